import numpy as np
import pytest

from fmlib.dsp.quality import channel_health
from fmlib.events import as_spans
from fmlib.recording import Channel, Recording

RATE_HZ = 100


def noise(seed=0, seconds=100):
    return 0.7 + 0.01 * np.random.default_rng(seed).normal(size=seconds * RATE_HZ)


def health(*signals, kind="acoustic", gaps=()):
    channels = tuple(Channel(f"c{n}", values, RATE_HZ, kind, "abdomen", "V") for n, values in enumerate(signals))
    return channel_health(Recording(channels, as_spans(gaps)))


def held(start_s, stop_s):
    values = noise()
    values[start_s * RATE_HZ : stop_s * RATE_HZ] = 0.7
    return values


def test_each_fault_gets_its_name():
    blips = np.zeros(100 * RATE_HZ)
    blips[::700] = 0.003
    clipped = np.clip(noise() + np.sin(np.arange(100 * RATE_HZ) / 20), 0, 1.4)
    table = health(noise(1), noise(2), noise(3), np.zeros(10_000), blips, noise(4) + 0.87, held(20, 50), clipped)
    assert list(table["status"]) == [*["working"] * 3, "dead", "dead", "stuck", "intermittent", "saturated"]
    assert table["flat_share"][6] == pytest.approx(0.3)
    assert table["clipped_share"][7] == pytest.approx(1 - 2 * np.arcsin(0.7) / np.pi, abs=0.03)


def test_the_bridge_over_a_gap_is_no_fault():
    assert health(held(20, 50), gaps=[20, 50])["status"].item() == "working"


def test_a_channel_that_lies_wholly_in_a_gap_is_dead_and_has_no_figures():
    row = health(noise(), gaps=[0, 100]).iloc[0]
    assert row["status"] == "dead"
    assert np.isnan(row["sd"])


def test_gravity_on_one_axis_is_not_a_stuck_channel():
    assert set(health(noise(1), noise(2), noise(3), noise(4) + 1, kind="acceleration")["status"]) == {"working"}


def test_a_few_strong_peaks_are_not_saturation():
    values = noise()
    values[[100, 5000]] = 3.3
    assert health(values)["status"].item() == "working"


def test_a_fault_late_in_a_long_night_is_found():
    values = noise(seconds=4 * 3600)
    values[-3600 * RATE_HZ :] = 0
    row = health(values).iloc[0]
    assert (row["status"], row["flat_share"]) == ("intermittent", pytest.approx(0.25, abs=0.01))
