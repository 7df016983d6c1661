"""The count of `pretrained` after changes that should leave it alone, over the count before.

Usage: python benchmarks/steady_counts.py DATA PART... [--weights N]

DATA holds imperial-2018/ and four-imu/. The parts are:

    usual   real recordings, with the changes on which the design was checked
    other   the same kinds of change at other sizes, of which only the hum played a part in the design
    nights  simulated nights, with and without twenty turns in bed

The shipped weights learned from the Imperial recordings, so this shows steadiness and not accuracy. Ends with status 1
if a ratio on real recordings lies outside 0.85 to 1.15, or one on the nights outside 0.9 to 1.1.
"""

import argparse
import itertools
import os
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

from fmlib.threads import ONE_THREAD

os.environ.update(ONE_THREAD)

import numpy as np
import pandas as pd
from scipy.signal import resample_poly
from scipy.spatial.transform import Rotation

from fmlib.detectors.pretrained import Pretrained
from fmlib.events import HICCUP, UNSCORABLE, covered_s, movements, to_spans
from fmlib.io.devices import load_device
from fmlib.io.recordings import read_recording
from fmlib.recording import Channel, Recording
from fmlib.simulate import Simulation, simulate_cohort

AIMS = ("agreement", "counting")
Change = Callable[[Recording], list[Recording]]


def with_values(recording: Recording, changed: Mapping[str, np.ndarray]) -> list[Recording]:
    channels = (replace(c, values=changed.get(c.name, c.values).astype(c.values.dtype)) for c in recording.channels)
    return [replace(recording, channels=tuple(channels))]


def working(recording: Recording) -> list[Channel]:
    return [
        c
        for c in recording.select(site="abdomen")
        if c.kind != "acoustic" or (c.values.std() > 1e-3 and 0.4 < np.median(c.values) < 1.1)
    ]


def noisy(recording: Recording, size: float = 10, start: float = 0.5, which: int = 0) -> list[Recording]:
    """One channel turns noisy part of the way through."""
    channel = working(recording)[which]
    values, first = channel.values.copy(), int(start * len(channel.values))
    values[first:] += np.random.default_rng(0).normal(0, size * values.std(), len(values) - first)
    return with_values(recording, {channel.name: values})


def crackling(recording: Recording, size: float = 20, every_s: float = 30, which: int = 0) -> list[Recording]:
    """One lead is loose."""
    channel, random = working(recording)[which], np.random.default_rng(0)
    values, length, sd = channel.values.copy(), int(0.3 * channel.rate_hz), channel.values.std()
    for first in random.integers(0, len(values) - length, int(channel.duration_s / every_s)):
        values[first : first + length] += random.normal(0, size * sd, length)
    return with_values(recording, {channel.name: values})


def humming(recording: Recording, volts: float = 0.02, hz: float = 50) -> list[Recording]:
    """Mains hum reaches every abdominal input, the unplugged ones too."""
    abdomen = recording.select(site="abdomen")
    hum = volts * np.sin(2 * np.pi * hz * np.arange(len(abdomen[0].values)) / abdomen[0].rate_hz)
    return with_values(recording, {channel.name: channel.values + hum for channel in abdomen})


def turned(recording: Recording, degrees: tuple[float, ...] = (0, 70, 0), at: float = 0.5) -> list[Recording]:
    """Every three axes are rotated over 4 s, as when she turns over. The push of the turn itself is left out."""
    changed = {}
    for first in range(0, len(recording.channels), 3):
        axes = recording.channels[first : first + 3]
        done = np.clip((np.arange(len(axes[0].values)) / axes[0].rate_hz - at * recording.duration_s) / 4, 0, 1)
        rotation = Rotation.from_rotvec(np.outer(done * done * (3 - 2 * done), degrees), degrees=True)
        rotated = rotation.apply(np.column_stack([axis.values for axis in axes]).astype(float))
        changed |= zip([axis.name for axis in axes], rotated.T, strict=True)
    return with_values(recording, changed)


def faster(recording: Recording, up: int = 5, down: int = 3) -> list[Recording]:
    """The same band-limited signal at a higher rate."""
    channels = []
    for channel in recording.channels:
        values = resample_poly(channel.values - channel.values.mean(), up, down) + channel.values.mean()
        channels.append(replace(channel, rate_hz=channel.rate_hz * up / down, values=values))
    return [replace(recording, channels=tuple(channels))]


def in_pieces(recording: Recording, piece_s: float = 300) -> list[Recording]:
    """The logger starts a new file every few minutes."""
    pieces, count = [], max(1, round(recording.duration_s / piece_s))
    for start, stop in itertools.pairwise(np.linspace(0, recording.duration_s, count + 1)):
        cut = (
            replace(c, values=c.values[round(start * c.rate_hz) : round(stop * c.rate_hz)]) for c in recording.channels
        )
        gaps = np.clip(recording.gaps, start, stop) - start
        pieces.append(replace(recording, channels=tuple(cut), gaps=gaps[gaps[:, 1] > gaps[:, 0]]))
    return pieces


USUAL: dict[str, Change] = {
    change.__name__: change for change in (noisy, crackling, humming, turned, faster, in_pieces)
}
OTHER: dict[str, Change] = {
    "noisy": partial(noisy, size=4, start=0.25, which=-1),
    "crackling": partial(crackling, size=10, every_s=60, which=-1),
    "humming": partial(humming, volts=0.005, hz=60),
    "turned": partial(turned, degrees=(100, 0, 30), at=0.3),
    "faster": partial(faster, up=4, down=1),
    "in_pieces": partial(in_pieces, piece_s=150),
}
REAL = {
    "four-imu": ("*/record_*.csv", "peradeniya-2021", ("noisy", "crackling", "turned", "faster", "in_pieces")),
    "imperial-2018": ("*.mat", "imperial-fmm", ("noisy", "crackling", "humming", "in_pieces")),
}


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


def real(data: Path, changes: Mapping[str, Change], weights: int) -> bool:
    steady = True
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
        "usual": partial(real, arguments.data, USUAL),
        "other": partial(real, arguments.data, OTHER),
        "nights": nights,
    }
    passed = [parts[name](arguments.weights) for name in arguments.parts]
    sys.exit(not all(passed))
