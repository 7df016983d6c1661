"""The shipped weights on real signals. benchmarks/pretrained_accuracy.py cross-fits the recipe."""

import dataclasses

import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score

from fmlib import events as ev
from fmlib.detectors.pretrained import Pretrained, views
from fmlib.dsp.filters import resample
from fmlib.io.devices import load_device
from fmlib.io.recordings import read_recording
from fmlib.recording import Recording
from tools.pretrain import SUBJECTS

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("weights", [1, 2])
def test_it_agrees_with_the_mothers_button(real_data, weights):
    """A development figure, from one woman: an epoch of 10 s with no gap is positive when a press starts in it."""
    paths, pressed, fired = sorted((real_data / "four-imu").glob("Sub-dataset*/*.csv")), [], []
    if len(paths) != 12:
        pytest.skip("the target is set for 12 recordings of four-imu")
    for path in paths:
        recording, marks, *_ = read_recording(path, load_device("peradeniya-2021"))
        assert not Pretrained(weights).learned_from(recording)
        epochs = 10.0 * np.arange(recording.duration_s // 10)[:, None] + np.array([0, 10])
        epochs = epochs[~ev.overlaps(epochs, recording.gaps)]
        pressed += list(ev.overlaps(epochs, ev.to_spans(ev.movements(marks).assign(duration_s=0.0))))
        fired += list(ev.overlaps(epochs, ev.to_spans(Pretrained(weights).detect(recording).events, ev.MOVEMENT)))
    assert cohen_kappa_score(pressed, fired) >= 0.35


def test_a_real_heartbeat_is_not_counted(real_data):
    """No fetus lies under these phones. Their ten minutes hold some 700 heartbeats, and the phones' handling."""
    device = load_device("sensor-logger")
    recordings = [read_recording(path, device).recording for path in (real_data / "chest-controls").glob("*.csv")]
    found = [Pretrained().detect(recording).events for recording in recordings if recording.duration_s >= 30]
    assert len(found) == 6
    assert sum(len(ev.movements(events)) for events in found) <= 6


def test_it_knows_the_recordings_that_it_learned_from_and_no_others(real_data):
    """Each is also tried as part of one channel, in other units and at another rate, and played backwards."""
    paths = sorted((real_data / "imperial-2018").glob("*.mat"))
    assert paths
    for path in paths:
        learned = path.stem in SUBJECTS
        recording = read_recording(path, load_device("imperial-fmm")).recording
        assert Pretrained().learned_from(recording) == Pretrained(2).learned_from(recording) == learned, path.name
        channel = views.working(recording).select(site="abdomen")[2]
        values = np.round(-20_000 * resample(channel.values[100_300:500_000], channel.rate_hz, 50))
        for part, expected in ((values, learned), (values[::-1], False)):
            copy = Recording((dataclasses.replace(channel, name="x", values=part, rate_hz=50.0),))
            assert Pretrained().learned_from(copy) == expected, path.name
