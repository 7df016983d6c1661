import numpy as np
import pytest

from fmlib.dsp.filters import band_filter, notch, resample


def sine(hz, rate_hz, duration_s=60):
    return np.sin(2 * np.pi * hz * np.arange(round(duration_s * rate_hz)) / rate_hz)


def middle(values):
    return values[len(values) // 4 : -len(values) // 4]


@pytest.mark.parametrize(("hz", "gain"), [(0.1, 0), (1, 0.5), (5, 1), (20, 0.5), (50, 0)])
def test_a_band_keeps_its_middle_halves_its_edges_and_delays_nothing(hz, gain):
    wave = sine(hz, 128)
    np.testing.assert_allclose(middle(band_filter(wave + 1, 128, 1, 20)), gain * middle(wave), atol=0.002)


def test_an_upper_edge_above_half_the_rate_is_left_open():
    np.testing.assert_allclose(middle(band_filter(sine(9, 20), 20, 1, 20)), middle(sine(9, 20)), atol=1e-6)


def test_an_empty_band_is_refused():
    with pytest.raises(ValueError, match="empty"):
        band_filter(sine(1, 20), 20, low_hz=10)


def test_notches_remove_their_centres_and_keep_the_rest():
    mixed = sine(7, 256) + sine(50, 256) + sine(100, 256)
    np.testing.assert_allclose(middle(notch(mixed, 256, [50, 100, 150], 1)), middle(sine(7, 256)), atol=0.001)


@pytest.mark.parametrize(("rate_hz", "to_hz"), [(256, 20), (40, 128), (99.3712, 20), (99.3712, 280), (502.77, 128)])
def test_resampling_keeps_time_and_offset_to_the_end(rate_hz, to_hz):
    result = resample(9.8 + sine(2, rate_hz, 600), rate_hz, to_hz)
    assert len(result) / to_hz == pytest.approx(600, abs=1.01 / min(rate_hz, to_hz))
    expected = 9.8 + np.sin(2 * np.pi * 2 * np.arange(len(result)) / to_hz)
    np.testing.assert_allclose(result[to_hz:-to_hz], expected[to_hz:-to_hz], atol=0.005)


@pytest.mark.parametrize("rate_hz", [256, 99.3712])
def test_resampling_does_not_fold_fast_waves_into_slow_ones(rate_hz):
    assert np.abs(middle(resample(sine(19, rate_hz), rate_hz, 20))).max() < 0.005


@pytest.mark.parametrize("length", [0, 1, 2, 5])
def test_very_short_rows_of_signals_are_filtered(length):
    rows = np.ones((3, length))
    np.testing.assert_allclose(band_filter(rows, 100, 1, 20), 0 * rows, atol=1e-9)
    np.testing.assert_allclose(notch(rows, 100, 10, 1), rows)
    np.testing.assert_allclose(resample(rows, 100, 200), np.ones((3, 2 * length)))
