"""The count of `pretrained` after changes that should leave it alone, over the count before.

Usage: python benchmarks/steady_counts.py DATA PART... [--weights N]

DATA holds imperial-2018/ and four-imu/. The changes are made by tools/changed_signals.py, beside that folder.
The parts are:

    usual   real recordings, with the changes on which the design was checked
    other   the same kinds of change at other sizes, of which only the hum played a part in the design
    nights  simulated nights, with and without twenty turns in bed

The shipped weights learned from the Imperial recordings, so this shows steadiness and not accuracy. Ends with status 1
if a ratio on real recordings lies outside 0.85 to 1.15, or one on the nights outside 0.9 to 1.1.
"""

import argparse
import os
import runpy
import sys
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

from fmlib.threads import ONE_THREAD

os.environ.update(ONE_THREAD)

import numpy as np
import pandas as pd

from fmlib.detectors.pretrained import Pretrained
from fmlib.events import HICCUP, UNSCORABLE, covered_s, movements, to_spans
from fmlib.io.devices import load_device
from fmlib.io.recordings import read_recording
from fmlib.recording import Recording
from fmlib.simulate import Simulation, simulate_cohort

AIMS = ("agreement", "counting")
Change = Callable[[Recording], list[Recording]]


OTHER_SIZES = {
    "noisy": {"size": 4, "start": 0.25},
    "crackling": {"size": 10, "every_s": 60},
    "humming": {"volts": 0.005, "hz": 60},
    "turned": {"degrees": (100, 0, 30), "at": 0.3},
    "faster": {"up": 4, "down": 1},
    "in_pieces": {"piece_s": 150},
}
REAL = {
    "four-imu": ("*/record_*.csv", "peradeniya-2021", ("noisy", "crackling", "turned", "faster", "in_pieces")),
    "imperial-2018": ("*.mat", "imperial-fmm", ("noisy", "crackling", "humming", "in_pieces")),
}


def load_changes(data: Path, part: str) -> dict[str, Change]:
    """Return the changes that come with the data: as they are, or at other sizes and on another channel."""
    script = data.resolve().parent / "tools" / "changed_signals.py"
    if not script.is_file():
        sys.exit(f"{script} is not there. It comes with the real recordings, and makes the changes.")
    functions = runpy.run_path(str(script))
    if part == "usual":
        return {name: functions[name] for name in OTHER_SIZES}
    changes: dict[str, Change] = {name: partial(functions[name], **sizes) for name, sizes in OTHER_SIZES.items()}
    return changes | {name: partial(on_the_last_channel, changes[name]) for name in ("noisy", "crackling")}


def on_the_last_channel(change: Change, recording: Recording) -> list[Recording]:
    """Make a change that spoils the first working channel spoil the last."""
    (changed,) = change(replace(recording, channels=recording.channels[::-1]))
    return [replace(changed, channels=changed.channels[::-1])]


def totals(recordings: Iterable[Recording], weights: int) -> Counter[str]:
    """Return the count with each aim, and the seconds of hiccups and of scorable time."""
    found: Counter[str] = Counter()
    for recording in recordings:
        for aim in AIMS:
            events = Pretrained(weights, aim=aim).detect(recording).events  # type: ignore[arg-type]
            found[aim] += len(movements(events))
        found["hiccups_s"] += round(covered_s(to_spans(events, HICCUP)))
        found["scorable_s"] += round(recording.duration_s - covered_s(to_spans(events, UNSCORABLE)))
    return found


def real(data: Path, part: str, weights: int) -> bool:
    changes, steady = load_changes(data, part), True
    for folder, (pattern, profile, names) in REAL.items():
        found: dict[str, Counter[str]] = {name: Counter() for name in ("unchanged", *names)}
        for path in sorted((data / folder).glob(pattern)):
            recording = read_recording(path, load_device(profile)).recording
            for name, total in found.items():
                total.update(totals(changes[name](recording) if name in changes else [recording], weights))
        table = pd.DataFrame(found).T
        ratios = table[list(AIMS)] / table.loc["unchanged", list(AIMS)]
        print(f"{folder}\n{table.join(ratios.round(2).add_suffix(' ratio')).to_string()}\n", flush=True)
        steady &= bool(((ratios - 1).abs() <= 0.15).all(axis=None))
    return steady


def nights(weights: int) -> bool:
    """Nights of 4 h, so that the turns come twice as often as twenty would in a whole night."""
    steady = True
    for rig in ("nishihara", "qin"):
        rates = []
        for turns in (0, 20):
            simulation = Simulation(
                rig=rig,
                women=3,
                duration_s=4 * 3600,
                rate_hz=40,
                seed=3000,
                raters=("truth",),
                episodes_per_hour={"turning": 0},
                turns_in_bed=turns,
            )
            found = totals((night.recording for night in simulate_cohort(simulation)), weights)
            rates.append(np.array([found[aim] for aim in AIMS]) / found["scorable_s"])
        ratios = rates[1] / rates[0]
        print(f"{rig}, with twenty turns: {dict(zip(AIMS, ratios.round(2).tolist(), strict=True))}", flush=True)
        steady &= bool((np.abs(ratios - 1) < 0.1).all())
    return steady


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="+", choices=["usual", "other", "nights"])
    parser.add_argument("--weights", type=int, choices=[1, 2], default=2)
    arguments = parser.parse_args()
    parts = {
        "usual": partial(real, arguments.data, "usual"),
        "other": partial(real, arguments.data, "other"),
        "nights": nights,
    }
    passed = [parts[name](arguments.weights) for name in arguments.parts]
    sys.exit(not all(passed))
