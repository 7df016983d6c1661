"""A trained detector, and its file: safetensors with a JSON header, which cannot run code."""

import dataclasses
import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fmlib import __version__
from fmlib.detectors import make_detector
from fmlib.detectors.interface import Arrays, Detection, Learner
from fmlib.detectors.screening import screened
from fmlib.detectors.user_defined import Own, build
from fmlib.problems import InputError
from fmlib.recording import Recording
from fmlib.settings import Settings, validate_block
from fmlib.storage import written_whole

__all__ = ["load_model"]

FORMAT = 1


class TrainedChannel(Settings):
    name: str
    kind: str
    site: str
    unit: str
    rate_hz: float


class Training(Settings):
    """What a model learned from."""

    rater: str
    labels: tuple[str, ...] | None
    participants: tuple[str, ...]
    recordings_sha256: tuple[str, ...]
    channels: tuple[TrainedChannel, ...]
    simulated: bool


class Header(Settings):
    format: int
    fmlib: str
    method: str
    settings: dict[str, Any]
    training: Training
    weights_sha256: str
    code_sha256: str | None = None
    """Of a user's own method, as it was when trained."""
    code_inputs: dict[str, str] | None = None
    """The SHA-256 of each file that it read in its folder. Release 0.2.0 stored none."""


@dataclass(frozen=True, eq=False)
class Model:
    """A learner with what it learned. It detects as an untrained detector does."""

    method: str
    learner: Learner
    weights: Arrays
    training: Training
    code_inputs: dict[str, str] | None = None

    def detect(self, recording: Recording) -> Detection:
        found = self.learner.predict(self.learner.prepare(recording), self.weights)
        trained, present = (
            sorted({channel.kind for channel in channels if channel.site == "abdomen"})
            for channels in (self.training.channels, recording.channels)
        )
        if set(trained).isdisjoint(present):
            raise InputError(
                f"the model learned from {' and '.join(trained)} channels, and this recording has "
                f"{' and '.join(present) or 'none'} on the abdomen. Train a model on recordings from this device."
            )
        return found

    def save(self, path: Path) -> None:
        from safetensors.numpy import save

        weights = {name: np.asarray(values, order="C") for name, values in self.weights.items()}
        header = Header(
            format=FORMAT,
            fmlib=__version__,
            method=self.method,
            settings=settings_of(self.learner),
            training=self.training,
            weights_sha256=_checksum(weights),
            code_sha256=self.learner.code.sha256 if isinstance(self.learner, Own) else None,
            code_inputs=(self.code_inputs or {}) if isinstance(self.learner, Own) else None,
        )
        with written_whole(path) as file:
            file.write(save(weights, metadata={"fmlib": header.model_dump_json(exclude_defaults=True)}))


def settings_of(detector: Any) -> dict[str, Any]:
    """Return every setting of a detector, defaults included, as JSON would hold them."""
    values = detector.settings if isinstance(detector, Own) else dataclasses.asdict(detector)
    settings: dict[str, Any] = json.loads(json.dumps(values, default=str))
    return settings


def load_model(path: Path | str, own: type | None = None) -> Model:
    """Read a file that `fmlib train` wrote, and return a detector with `detect(recording)`.

    A model file never causes an import. For a model of your own detector, import the class and pass it as `own`.

    >>> load_model("belt.safetensors")  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    fmlib.problems.InputError: belt.safetensors: there is no such model file...
    """
    header, weights = read_model(path := Path(path))
    if ":" not in header.method:
        learner = make_detector(header.method, **header.settings)
    elif own is None or own.__name__ != header.method.rpartition(":")[2].strip():
        raise InputError(
            f'{path.name}: this is a model of "{header.method}", and a model file cannot import code. Name that method '
            "beside it, or in Python pass the class: `load_model(path, own=TheClass)`."
        )
    else:
        learner = build(screened(own), header.settings)
    if not isinstance(learner, Learner):
        raise InputError(f"{path.name}: it names {header.method}, which is not trained. Make it with `fmlib train`.")
    return Model(header.method, learner, weights, header.training)


def read_model(path: Path) -> tuple[Header, Arrays]:
    """Return what a model file holds, without making its learner."""
    from safetensors import SafetensorError, safe_open

    if not path.is_file():
        raise InputError(f"{path.name}: there is no such model file. Check the path, or make it with `fmlib train`.")
    damaged = InputError(f"{path.name}: this is not a whole fmlib model. Copy it again, or make it with `fmlib train`.")
    try:
        with safe_open(path, framework="numpy") as file:
            stored = json.loads((file.metadata() or {})["fmlib"])
            weights = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118 (not a dict)
        newer = stored["format"] > FORMAT
        header = None if newer else validate_block(Header, stored)
    except (SafetensorError, OSError, KeyError, TypeError, ValueError):
        raise damaged from None
    if header is None:
        raise InputError(
            f"{path.name}: the model has format {stored['format']}, and this fmlib reads up to {FORMAT}. Upgrade fmlib."
        )
    if _checksum(weights) != header.weights_sha256:
        raise damaged
    return header, weights


def _checksum(weights: Arrays) -> str:
    checksum = hashlib.sha256()
    for name, values in sorted(weights.items()):
        checksum.update(f"{name}{values.dtype.str}{values.shape}".encode() + values.tobytes())
    return checksum.hexdigest()
