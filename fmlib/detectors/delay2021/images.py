"""What the network sees of a realization: its spectrogram, or one of that spectrogram's two factors."""

import numpy as np
from numpy.typing import NDArray

from fmlib.detectors.delay2021.signals import RATE_HZ, SAMPLES
from fmlib.dsp.spectrogram import spectrogram

ROWS, FRAMES = 64, 26
_FFT_SIZE = 2 * (ROWS - 1)
_SWEEPS = 25
_TINY = 1e-12

FREQUENCIES_HZ = np.fft.rfftfreq(_FFT_SIZE, 1 / RATE_HZ)


def spectrograms(realizations: NDArray[np.float32], window: int) -> NDArray[np.float32]:
    """Return the magnitude of each realization at 64 frequencies and 26 times."""
    return spectrogram(realizations, window, (SAMPLES - window) // (FRAMES - 1), fft_size=_FFT_SIZE)


def frame_times_s(window: int) -> NDArray[np.float64]:
    """Return the middle of each frame, from the realization's peak."""
    return np.linspace(window - SAMPLES, SAMPLES - window, FRAMES) / 2 / RATE_HZ


def factorise(magnitudes: NDArray[np.float32], rank: int) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Factorise each spectrogram V into non-negative spectra W and activations H, with V ≈ WH.

    A factorisation leaves the order and scale of its components open, and a network would have to
    learn to ignore both. Here the strongest comes first, and each has the same norm in W as in H.

    This is scikit-learn's default method (coordinate descent from a non-negative SVD), run on
    all the spectrograms at once: one by one, it takes longer than the network's training.
    """
    size = np.linalg.norm(magnitudes, axis=(1, 2), keepdims=True).astype(float)
    v = magnitudes / np.maximum(size, _TINY)
    spectra, activations = _non_negative_svd(v, rank)
    for _ in range(_SWEEPS):
        _descend(spectra, activations, activations @ v.mT)
        _descend(activations, spectra, spectra @ v)
    norms = [np.linalg.norm(factor, axis=2, keepdims=True) for factor in (spectra, activations)]
    strength = norms[0] * norms[1] * size
    order = np.argsort(-strength, axis=1, kind="stable")
    w, h = (
        np.take_along_axis(factor * np.sqrt(strength) / np.maximum(norm, _TINY), order, axis=1).astype(np.float32)
        for factor, norm in zip((spectra, activations), norms, strict=True)
    )
    return w.mT, h


def _non_negative_svd(v: NDArray[np.float64], rank: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Start from the larger of the positive and negative parts of each singular pair, so with no random choice."""
    right = np.linalg.eigh(v.mT @ v).eigenvectors.mT[:, : -rank - 1 : -1]
    left = right @ v.mT
    plus, minus = (
        np.linalg.norm((sign * left).clip(0), axis=2) * np.linalg.norm((sign * right).clip(0), axis=2)
        for sign in (1, -1)
    )
    sign = np.where(plus >= minus, 1, -1)[..., None]
    return (sign * left).clip(0), (sign * right).clip(0)


def _descend(factor: NDArray[np.float64], other: NDArray[np.float64], projection: NDArray[np.float64]) -> None:
    """Set each component of one factor, in turn and in place, to its best non-negative value."""
    gram = other @ other.mT
    for k in range(factor.shape[1]):
        step = (projection[:, k] - (gram[:, k, None] @ factor)[:, 0]) / np.maximum(gram[:, k, k, None], _TINY)
        np.maximum(factor[:, k] + step, 0, out=factor[:, k])
