"""The readers on the real files, against counts and values obtained without them."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
import scipy.io

from fmlib.io.devices import load_device
from fmlib.io.recordings import read_recording

MARKS_INSIDE_THE_SIGNAL = {33: (678, 959, 3763), 44: (779, 1351, 5243)}
"""Startle, general and breathing marks, counted by a plain SciPy script, for each number of files."""


def test_the_imperial_marks_add_up_to_the_independent_counts(real_data):
    paths, labels = sorted((real_data / "imperial-2018").glob("*.mat")), Counter()
    if len(paths) not in MARKS_INSIDE_THE_SIGNAL:
        pytest.skip("the counts are known for 33 files and for all 44")
    for path in paths:
        recording, marks, notes = read_recording(path, load_device("imperial-fmm"))
        labels.update(marks["label"])
        assert not len(recording.gaps)
        assert all(note.topic == "ignored mark" and not note.caution and "\\" not in note.text for note in notes)
    assert (labels["startle"], labels["general"], labels["breathing"]) == MARKS_INSIDE_THE_SIGNAL[len(paths)]
    assert set(labels) == {"startle", "general", "breathing", "maternal_disturbance"}


def test_an_imperial_file_gives_the_samples_that_scipy_does(real_data):
    path = min((real_data / "imperial-2018").glob("*.mat"))
    theirs = scipy.io.loadmat(path, simplify_cells=True)[path.stem]
    channels = read_recording(path, load_device("imperial-fmm")).recording.channels
    for channel, values in zip(channels, [*theirs["ADC"].T, *theirs["IMU"].T], strict=True):
        assert np.array_equal(channel.values, values)


def test_the_chest_controls_keep_their_samples_their_rate_and_their_start(real_data):
    paths = sorted((real_data / "chest-controls").glob("*.csv"))
    assert paths
    for path in paths:
        frame = pd.read_csv(path)
        recording, _, notes = read_recording(path, load_device("sensor-logger"))
        z = recording.channels[2]
        np.testing.assert_allclose(z.values * 9.80665, frame["z"])
        elapsed_s = frame["seconds_elapsed"] - frame["seconds_elapsed"][0]
        assert np.abs(np.arange(len(frame)) / z.rate_hz - elapsed_s).max() < 1.5 / z.rate_hz
        assert abs(recording.start.timestamp() - frame["time"][0] / 1e9) < 1e-5
        assert not notes
