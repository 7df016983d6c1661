import numpy as np
import pytest
from scipy import signal

from fmlib.dsp.spectrogram import spectrogram


@pytest.mark.parametrize(("window", "hop", "fft_size"), [(16, 1, 16), (50, 6, 126), (15, 4, 15)])
def test_magnitudes_equal_scipys(window, hop, fft_size):
    values = np.random.default_rng(0).normal(size=(2, 3, 12000))
    *_, expected = signal.stft(
        values, nperseg=window, noverlap=window - hop, nfft=fft_size, boundary=None, padded=False
    )
    np.testing.assert_allclose(spectrogram(values, window, hop, fft_size=fft_size), np.abs(expected), atol=1e-6)


def test_a_slice_of_the_spectrogram_is_the_spectrogram_of_the_slice():
    values = np.random.default_rng(0).normal(size=500)
    whole = spectrogram(values, 16, 4)
    np.testing.assert_allclose(spectrogram(values[40:168], 16, 4, bins=3), whole[:3, 10:39], atol=1e-6)


def test_a_signal_shorter_than_the_window_has_no_frames():
    assert spectrogram(np.ones((2, 15)), 16).shape == (2, 9, 0)
