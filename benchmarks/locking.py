"""The cost of locking a study whose reports are current, against one fresh run of its notebooks.

    python benchmarks/locking.py [nights] [diaries]

The baseline makes every cohort's reports in a new folder, with the detections already cached. The data is simulated.
"""

import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from targets import EPOCHS, FMLIB, TREND, cost, show, simulated_nights

from fmlib.shipped import STUDIES


def nights(folder: Path) -> Path:
    """48 recorded nights of 2 h, with a detector and three reports."""
    analyses = {"quality": {"protocol": "data_quality"}, "epochs": EPOCHS, "trend": TREND}
    return simulated_nights(folder, 12, 7200, analyses)


def diaries(folder: Path) -> Path:
    """300 women's diaries, with five reports."""
    return Path(shutil.copytree(STUDIES / "diaries", folder))


def measure(make: Callable[[Path], Path], scratch: Path) -> None:
    name, study, lock = make.__name__, make(scratch / "study"), scratch / "lock"
    cost(*FMLIB, "run", study, "--all-cohorts", "--out", scratch / "first")
    baseline_s = cost(*FMLIB, "run", study, "--all-cohorts", "--out", scratch / "second").taken_s
    show(f"{name}: lock", cost(*FMLIB, "lock", study, "--to", lock).taken_s, baseline_s, 1)
    shared = cost(*FMLIB, "lock", study, "--to", scratch / "shared", "--deidentify")
    show(f"{name}: lock --deidentify", shared.taken_s, baseline_s, None)
    show(f"{name}: verify", cost(*FMLIB, "verify", lock).taken_s, baseline_s, None)
    show(f"{name}: compare", cost(*FMLIB, "compare", lock, study, "--out", scratch / "page").taken_s, baseline_s, None)
    print(f"  the lock: {sum(path.stat().st_size for path in lock.rglob('*')) / 1e6:.0f} MB")


if __name__ == "__main__":
    chosen = [make for make in (nights, diaries) if make.__name__ in sys.argv] or [nights, diaries]
    for make in chosen:
        with tempfile.TemporaryDirectory() as temporary:
            os.environ["FMLIB_CACHE"] = str(Path(temporary, "cache"))
            measure(make, Path(temporary))
