"""Real sensors that were worn throughout."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from fmlib.detectors import make_detector
from fmlib.detectors.interface import CAUTION
from fmlib.dsp.scorable import signal_quality
from fmlib.events import covered_s, intersection, union
from fmlib.io.devices import load_device
from fmlib.io.recordings import read_recording

pytestmark = pytest.mark.slow
SETS = {
    "imperial-2018": ("*.mat", "imperial-fmm"),
    "chest-controls": ("*.csv", "sensor-logger"),
    "four-imu": ("Sub*/*.csv", "peradeniya-2021"),
}


def recordings(name, every=1):
    pattern, profile = SETS[name]
    if not (paths := sorted(Path(os.environ.get("FMLIB_DATA", "absent"), name).glob(pattern))):
        pytest.skip(f"FMLIB_DATA has no {name}")
    return (read_recording(path, load_device(profile)).recording for path in paths[::every])


@pytest.mark.parametrize(("name", "most"), [("imperial-2018", 0), ("chest-controls", 0.05), ("four-imu", 0.05)])
def test_worn_sensors_are_scorable(name, most):
    lost_s, total_s = np.sum([(covered_s(signal_quality(r).spans), r.duration_s) for r in recordings(name)], axis=0)
    assert lost_s <= most * total_s


@pytest.mark.parametrize("name", ["imperial-2018", "four-imu"])
def test_a_stretch_replaced_by_noise_of_the_same_size_is_found(name):
    random, shares = np.random.default_rng(0), []
    for recording in recordings(name, every=6):
        channels = [replace(channel, values=channel.values.copy()) for channel in recording.select(site="abdomen")]
        for channel in channels:
            part = channel.values[round(100 * channel.rate_hz) : round(400 * channel.rate_hz)]
            part[:] = random.normal(part.mean(), part.std(), len(part))
        lost = union(signal_quality(replace(recording, channels=tuple(channels))).spans, recording.gaps)
        shares.append(covered_s(intersection(lost, [100, 400])) / 300)
    assert np.mean(shares) >= 0.9


def test_nishihara_says_that_the_four_inertial_units_are_too_noisy_for_it():
    for recording in recordings("four-imu"):
        notes = make_detector("nishihara2015").detect(recording).notes
        assert any(note.startswith(CAUTION) and "too noisy" in note for note in notes)
