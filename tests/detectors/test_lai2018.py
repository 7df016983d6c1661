import dataclasses

import numpy as np
import pytest
from scipy import ndimage, signal

from fmlib.detectors.lai2018 import Lai2018
from fmlib.events import movements, to_spans
from fmlib.problems import InputError
from fmlib.recording import Channel, Recording

HUM_HZ = 39.1328


def acoustic(bursts_s=(), rate_hz=1024, noise_v=0.001, hum_v=0.0, seed=0, duration_s=60):
    """White noise on an offset, with a 0.4 s burst of 10 Hz, 50 times as strong, from each time."""
    time_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    values = 0.7 + noise_v * np.random.default_rng(seed).normal(size=len(time_s))
    values += hum_v * np.sin(np.pi * time_s / duration_s) * np.sin(2 * np.pi * HUM_HZ * time_s)
    for onset_s in bursts_s:
        during = (time_s >= onset_s) & (time_s < onset_s + 0.4)
        values += 50 * noise_v * during * np.sin(2 * np.pi * 10 * (time_s - onset_s))
    return Channel(f"mic{seed}", values, rate_hz, "acoustic", "abdomen", "V")


def reference(jolts_s=(), noise_g=0.008):
    values = 1 + noise_g * np.random.default_rng(9).normal(size=60 * 64)
    values[[round(64 * time_s) for time_s in jolts_s]] += 0.5
    return Channel("z", values, 64, "acceleration", "reference", "g")


def found(*channels, **recording):
    return to_spans(movements(Lai2018().detect(Recording(channels, **recording)).events))


@pytest.mark.parametrize("rate_hz", [64, 200, 333.3, 1024])
def test_a_burst_is_widened_by_the_dilation_at_any_rate(rate_hz):
    spans = found(acoustic([10, 30], rate_hz), hum_hz=HUM_HZ)
    np.testing.assert_allclose(spans, [[9.4, 11.0], [29.4, 31.0]], atol=0.04)


def test_channels_are_united():
    spans = found(acoustic([10, 30]), acoustic([11, 50], seed=1))
    np.testing.assert_allclose(spans, [[9.4, 12.0], [29.4, 31.0], [49.4, 51.0]], atol=0.02)


def test_the_hum_named_by_the_recording_no_longer_hides_a_burst():
    humming = acoustic([30], hum_v=0.05)
    assert len(found(humming)) == 0
    assert len(found(humming, hum_hz=HUM_HZ)) == 1


@pytest.mark.parametrize("rate_hz", [250, 1024])
def test_cleaning_equals_scipys_filters(rate_hz):
    channel = acoustic([20], rate_hz, hum_v=0.02)
    notches = [signal.iirnotch(f, f / 1.1264, rate_hz) for f in np.arange(HUM_HZ, rate_hz / 2, HUM_HZ)]
    smooth = ndimage.median_filter(signal.sosfiltfilt([np.concatenate(n) for n in notches], channel.values), 3)
    expected = smooth - ndimage.uniform_filter1d(smooth, 5 * rate_hz)
    level = np.abs(expected)

    cleaned = Lai2018().clean(channel, HUM_HZ)

    np.testing.assert_allclose(cleaned.values, expected, atol=1e-7)
    assert cleaned.noise == pytest.approx(np.median(level[level < np.quantile(level, 0.1)]), rel=0.001)


def test_a_burst_during_maternal_movement_is_rejected_with_a_reason():
    detection = Lai2018().detect(Recording((acoustic([10, 30]), reference([31.4]))))
    assert detection.events["label"].tolist() == ["movement", "maternal_movement"]
    assert "accelerometer" in detection.events["reason"][1]
    assert detection.notes == ()


@pytest.mark.parametrize(("others", "cause"), [((), "no reference"), ((reference(noise_g=0.001),), "under the floor")])
def test_it_says_when_maternal_movement_could_not_be_rejected(others, cause):
    (note,) = Lai2018().detect(Recording((acoustic([10]), *others))).notes
    assert cause in note


@pytest.mark.parametrize("noise_v", [0.0, 0.0001])
def test_it_says_when_no_channel_works(noise_v):
    detection = Lai2018(signal_quality=False).detect(Recording((acoustic([10], noise_v=noise_v), reference())))
    assert detection.events.empty
    assert "No acoustic channel was working" in detection.notes[0]


def test_a_channel_in_counts_has_no_floor():
    counts = dataclasses.replace(acoustic([10], noise_v=1e-5), unit="counts")
    assert len(found(counts)) == 1


def test_a_gap_neither_lowers_the_noise_level_nor_holds_a_burst():
    whole = acoustic([10, 30])
    values = whole.values.copy()
    values[20 * 1024 : 30 * 1024] = values[31 * 1024 : 45 * 1024] = 0.7
    bridged = dataclasses.replace(whole, values=values)
    gaps = np.array([[20.0, 45.0]])

    assert Lai2018().clean(bridged, gaps=gaps).noise == pytest.approx(Lai2018().clean(whole).noise, rel=0.1)
    np.testing.assert_allclose(found(bridged, gaps=gaps), [[9.4, 11.0]], atol=0.02)


def test_it_names_the_missing_sensor():
    with pytest.raises(InputError, match="acoustic"):
        Lai2018().detect(Recording((reference(),)))
