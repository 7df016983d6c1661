"""The verdict on made-up signals whose faults are known. None of them comes from the simulator."""

from dataclasses import replace

import numpy as np
import pytest
import scipy

from fmlib.dsp.off_body import slow_frames
from fmlib.dsp.scorable import FLAT, MOVING, OFF_BODY, SATURATED, signal_quality, silent_shares
from fmlib.events import as_spans, covered_s, intersection, to_spans
from fmlib.recording import Channel, Recording

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

RATE_HZ = 128
TIME_S = np.arange(900 * RATE_HZ) / RATE_HZ
MIDDLE = (TIME_S >= 300) & (TIME_S < 600)
BREATHING = 0.003 * np.sin(2 * np.pi * 0.27 * TIME_S)
PULSE = 0.004 * np.exp(-(((TIME_S % 0.8 - 0.4) / 0.07) ** 2)) * np.sin(40 * (TIME_S % 0.8))


def white(seed=0):
    return np.random.default_rng(seed).normal(0, 0.001, len(TIME_S))


def bursts(every_s, size=0.05):
    return size * np.exp(-(((TIME_S % every_s - every_s / 2) / 0.2) ** 2)) * np.sin(25 * TIME_S)


def channel(values, kind="acceleration", unit="g", name="z", site="abdomen", sensor=None, rate_hz=RATE_HZ):
    return Channel(name, values, rate_hz, kind, site, unit, sensor)


def lost(*channels, **more):
    rows = signal_quality(Recording(channels, **more)).lost
    return {reason: to_spans(own) for reason, own in rows.groupby("reason")}


def assert_middle(found, reason, slack_s=20):
    assert list(found) == [reason]
    np.testing.assert_allclose(found[reason], [[300, 600]], atol=slack_s)


NOISES = {
    "white": white(1),
    "a random walk": np.cumsum(white(1)) / 100,
    "low-passed": scipy.signal.sosfilt(scipy.signal.butter(4, 4, fs=RATE_HZ, output="sos"), white(1)),
    "quantised": np.round(250 * white(1)) / 1000,
    "mains hum": white(1) / 10 + 0.002 * np.sin(2 * np.pi * 50 * TIME_S),
    "knocked": white(1) + bursts(40),
}


@pytest.mark.parametrize("level", [0.1, 10])
@pytest.mark.parametrize("noise", NOISES)
def test_noise_of_any_kind_and_level_is_off_the_body(noise, level):
    values = 1 + np.where(MIDDLE, level * NOISES[noise], white() + BREATHING)
    assert_middle(lost(channel(values)), OFF_BODY)


@pytest.mark.parametrize("sign", [BREATHING, PULSE], ids=["breathing", "pulse"])
@pytest.mark.parametrize(("gain", "unit"), [(1, "g"), (16384, "counts"), (1000, "g"), (1e-6, "g")])
def test_either_sign_of_life_keeps_a_still_baby_scorable_at_any_gain(sign, gain, unit):
    assert lost(channel(gain * (1 + white() + sign), unit=unit)) == {}
    assert_middle(lost(channel(gain * (1 + white() + sign * ~MIDDLE), unit=unit)), OFF_BODY, slack_s=35)


@pytest.mark.parametrize("rate_hz", [16, 25.6, 64])
def test_a_recording_that_is_all_noise_is_all_lost(rate_hz):
    noise = channel(white()[: round(400.5 * rate_hz)], rate_hz=rate_hz)
    assert lost(noise)[OFF_BODY].tolist() == [[0, noise.duration_s]]


def test_one_working_sensor_keeps_the_time_unless_the_method_does_not_read_it():
    worn, off = channel(white() + BREATHING, name="a", sensor="a"), channel(white(1), name="b", sensor="b")
    recording = Recording((worn, off))
    assert signal_quality(recording).lost.empty
    assert covered_s(signal_quality(recording, [off]).spans) == 900
    assert silent_shares(recording) == [0, 1]
    other_axis = replace(off, sensor="a")
    assert signal_quality(Recording((worn, other_axis)), [other_axis]).lost.empty


def test_a_reference_sensor_does_not_vouch_for_the_abdomen():
    assert list(lost(channel(white()), channel(white(1) + PULSE, name="chest", site="reference"))) == [OFF_BODY]


def test_bursts_from_a_sensor_that_never_feels_breathing_are_kept_and_doubted():
    kept = signal_quality(Recording((channel(white() + bursts(40)),)))
    assert (kept.lost.empty, kept.only_bursts) == (True, True)
    stopped = signal_quality(Recording((channel(white() + bursts(40) * (TIME_S < 200)),)))
    np.testing.assert_allclose(stopped.spans, [[180, 900]], atol=3)
    assert covered_s(signal_quality(Recording((channel(white() + bursts(500)),))).spans) == 900


@pytest.mark.parametrize(
    ("fault", "reason"),
    [(0.0, FLAT), (2.0, SATURATED), (np.clip(6 * np.sin(2 * TIME_S), -2, 2), SATURATED)],
    ids=["zeros", "pinned", "rail to rail"],
)
def test_a_lost_or_saturated_sensor_is_named(fault, reason):
    assert_middle(lost(channel(np.where(MIDDLE, fault, 1 + white() + BREATHING))), reason, slack_s=1)


def test_a_kick_that_clips_is_still_scorable():
    assert lost(channel(np.clip(white() + BREATHING + bursts(20, size=1), -0.05, 0.05), "piezo", "V")) == {}


@pytest.mark.parametrize(("kind", "unit"), [("acceleration", "g"), ("acceleration", "counts"), ("piezo", "V")])
def test_walking_is_lost_and_a_turn_in_bed_is_not(kind, unit):
    steps = 0.2 * np.sin(2 * np.pi * 1.8 * TIME_S) * (1 + 0.2 * np.sin(TIME_S))
    moving = MIDDLE | ((TIME_S > 100) & (TIME_S < 112))
    assert_middle(lost(channel(1 + white() + BREATHING + steps * moving, kind, unit)), MOVING, slack_s=2)


def test_a_whole_recording_of_shaking_is_lost_if_it_is_in_g():
    assert lost(channel(1 + 400 * white()))[MOVING].tolist() == [[0, 900]]


def test_a_still_reference_accelerometer_shows_that_long_activity_is_not_the_mothers():
    busy = channel(white() + BREATHING + MIDDLE * (bursts(1.7, 0.3) + bursts(2.9, 0.3)), "acoustic", "V")
    assert list(lost(busy)) == [MOVING]
    assert lost(busy, channel(1 + white(1), name="chest", site="reference")) == {}


def test_gaps_neither_hide_a_fault_nor_count_as_one():
    gaps = as_spans([[start_s, start_s + 15] for start_s in range(20, 900, 50)])
    values = white() + BREATHING * ~MIDDLE
    values[(TIME_S % 50 >= 20) & (TIME_S % 50 < 35)] = 0
    found = lost(channel(values), gaps=gaps)
    assert list(found) == [OFF_BODY]
    assert covered_s(intersection(found[OFF_BODY], gaps)) == 0
    assert covered_s(found[OFF_BODY]) == pytest.approx(300 * 0.7, abs=25)


@pytest.mark.parametrize("samples", [0, 1, 3, 12 * RATE_HZ, 60 * RATE_HZ])
def test_too_short_a_recording_gets_no_verdict(samples):
    assert lost(channel(white()[:samples])) == {}


def test_decimation_keeps_the_band_and_drops_mains_hum():
    time_s = np.arange(20 * 1024) / 1024
    slow, hum = (slow_frames(np.sin(2 * np.pi * hz * time_s), 1024).frames[1:-1].std() * 2**0.5 for hz in (10, 50))
    assert slow == pytest.approx(1, abs=0.03)
    assert hum < 10 ** (-50 / 20)
