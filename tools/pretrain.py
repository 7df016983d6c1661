"""Remake the weights of `pretrained`.

Usage: python tools/pretrain.py FOLDER FILE [SET]

FOLDER holds the imperial-2018 recordings, and FILE is the safetensors file to write. SET is the number of the recipe,
by default the latest. Another processor or version of torch rounds differently, and gives weights that are as good but
not the same. Never replace a released file.
"""

import os
import sys
from collections.abc import Iterator
from pathlib import Path

from fmlib.threads import ONE_THREAD

os.environ.update(ONE_THREAD)

from safetensors.numpy import save

from fmlib.detectors.pretrained.training import make_weights
from fmlib.events import Events
from fmlib.io.devices import load_device
from fmlib.io.recordings import read_recording
from fmlib.problems import InputError
from fmlib.recording import Recording
from fmlib.storage import written_whole

_NUMBERS = "8 10 12 13 15 16 17 18 19 21 22 29 31 33 34 35 37 38 39 40 41 43 44 45 46 47 49 50 51 54 55 56 57"
SUBJECTS = [f"SUBJECT_{int(number):03}" for number in _NUMBERS.split()]
"""The 33 of the 44 published files to learn from. The rest are kept for independent checks."""


def read_imperial(folder: Path) -> Iterator[tuple[Recording, Events]]:
    """Yield the signals and marks of each of `SUBJECTS`."""
    for path in (folder / f"{name}.mat" for name in SUBJECTS):
        if not path.is_file():
            raise InputError(f"{path}: there is no such file. Get the recordings with `fmlib fetch imperial-2018`.")
        recording, marks, *_ = read_recording(path, load_device("imperial-fmm"))
        yield recording, marks


if __name__ == "__main__":
    if len(sys.argv) < 3 or sys.argv[3:] not in ([], ["1"], ["2"]):
        sys.exit(__doc__)
    try:
        weights = make_weights(read_imperial(Path(sys.argv[1])), int(sys.argv[3]) if sys.argv[3:] else 2)
    except InputError as error:
        sys.exit(str(error))
    with written_whole(Path(sys.argv[2])) as file:
        file.write(save(weights))
