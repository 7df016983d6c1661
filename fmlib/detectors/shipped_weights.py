"""The released weights of `pretrained`, from which `adaptive` can also start."""

import functools
import hashlib
from pathlib import Path

from fmlib.detectors.fingerprints import is_among
from fmlib.detectors.interface import Arrays
from fmlib.problems import InputError
from fmlib.recording import Recording

SHA256 = {
    1: "f94649f8d805a0993f49d82423d3b0eb97fc0e2ebe9cf0ea060b2cab211751e0",
    2: "ff18e0436dd659563828576b8211e7398ddba49cc564785e7eb215db8f4f5761",
}
"""Of each released file. A released set of weights never changes: new weights take a new number."""


def weights_path(number: int) -> Path:
    return Path(__file__).with_name("pretrained") / f"weights-{number}.safetensors"


@functools.cache
def shipped_weights(number: int) -> Arrays:
    """Return a released set of weights, with the `fingerprints` of the recordings that it learned from."""
    from safetensors.numpy import load

    path = weights_path(number)
    content = path.read_bytes() if path.is_file() else b""
    if hashlib.sha256(content).hexdigest() != SHA256[number]:
        raise InputError(f"{path}: the weights of pretrained are missing or have been changed. Install fmlib again.")
    return load(content)


def learned_from(number: int, recording: Recording) -> bool:
    """Tell, by its signals alone, whether a set of weights learned from a recording, or from one that holds it."""
    return is_among(recording, shipped_weights(number)["fingerprints"])
