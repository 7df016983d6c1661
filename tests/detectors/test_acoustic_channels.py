"""Delay's and Spicher's methods on channels of unknown gain, some dead, in changing columns, and with hum."""

import numpy as np
import pytest

from fmlib.detectors import make_detector
from fmlib.recording import Channel, Recording

TIME_S = np.arange(1024 * 40) / 1024
HUM_HZ = 39.1328
LEARNERS = {
    "filtered": make_detector("delay2021", kind="acoustic"),
    "signals": make_detector("spicher2025", kind="acoustic", band_hz=(1, 60)),
}


def membranes(columns=(0, 1, 2, 3, 4, 5), gain=1.0, hum_v=0.0):
    """Four working channels with bursts of different heights, one at zero and one stuck high."""
    noise = np.random.default_rng(0).normal(0, 0.001, (5, len(TIME_S)))
    bursts = np.sin(2 * np.pi * 8 * TIME_S) * (TIME_S % 10 < 0.5)
    hum = hum_v * (np.sin(2 * np.pi * HUM_HZ * TIME_S) + np.sin(2 * np.pi * 2 * HUM_HZ * TIME_S))
    working = [0.7 + gain ** (k / 3) * (noise[k] + 0.002 * (k + 1) * bursts) + hum for k in range(4)]
    signals = [*working, 0 * TIME_S, 1.57 + noise[4]]
    channels = [Channel(f"ADC{n}", signals[k], 1024.0, "acoustic", "abdomen", "V") for n, k in enumerate(columns)]
    return Recording(tuple(channels), hum_hz=HUM_HZ)


def seen(name, recording):
    """What the network gets, away from the ends. Delay's method takes the loudest channel, so order means nothing."""
    rows = LEARNERS[name].prepare(recording)[name]
    rows = rows[:, rows.shape[1] // 8 : -rows.shape[1] // 8]
    return rows[np.argsort(rows.std(axis=1))] if name == "filtered" else rows


@pytest.mark.parametrize("name", LEARNERS)
def test_neither_column_nor_gain_changes_what_the_network_sees(name):
    np.testing.assert_allclose(seen(name, membranes((5, 2, 4, 0, 3, 1), gain=3)), seen(name, membranes()), atol=1e-3)


@pytest.mark.parametrize("name", LEARNERS)
def test_the_devices_hum_is_removed(name):
    quiet = seen(name, membranes())
    assert np.std(seen(name, membranes(hum_v=0.003)) - quiet) < 0.05 * quiet.std()


@pytest.mark.parametrize("name", LEARNERS)
def test_dead_and_stuck_channels_are_left_out(name):
    assert len(np.unique(seen(name, membranes()), axis=0)) == 4
