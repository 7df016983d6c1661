"""Short-time Fourier magnitudes, laid out so that a slice of a signal's spectrogram is the slice's spectrogram."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

_BLOCK_VALUES = 2**19
"""Frames are copied a block at a time, as at a hop of 1 they take `window` times the signal's memory."""


def spectrogram(
    values: ArrayLike, window: int, hop: int = 1, *, fft_size: int | None = None, bins: int | None = None
) -> NDArray[np.float32]:
    """Return Hann-windowed magnitudes along the last axis, shaped (..., frequencies, frames).

    Frame k covers samples [k × hop, k × hop + window); the ends are not padded. Row j is at
    j / fft_size of the sampling rate, and `bins` keeps only the lowest rows. A sine at a row's
    frequency shows there with half its amplitude.
    """
    signals = np.asarray(values, dtype=np.float32)
    fft_size = window if fft_size is None else fft_size
    if not 2 <= window <= fft_size or hop < 1:
        raise ValueError(f"A spectrogram needs 2 ≤ window ≤ fft_size and hop ≥ 1, not {window}, {fft_size} and {hop}.")
    taper = np.hanning(window + 1)[:-1]
    # For such short windows, one matrix product is several times as fast as an FFT of each frame.
    basis = np.fft.rfft(np.diag(taper / taper.sum()), n=fft_size)[:, :bins].T
    rows = len(basis)
    parts = np.concatenate([basis.real, basis.imag]).astype(np.float32)

    count = frame_count(signals.shape[-1], window, hop)
    magnitudes = np.empty((*signals.shape[:-1], rows, count), dtype=np.float32)
    if not magnitudes.size:
        return magnitudes
    frames = sliding_window_view(signals, window, axis=-1)[..., ::hop, :].swapaxes(-1, -2)
    step = max(_BLOCK_VALUES // frames[..., 0].size, 64)
    for first in range(0, count, step):
        squares = np.square(parts @ np.ascontiguousarray(frames[..., first : first + step]))
        np.sqrt(squares[..., :rows, :] + squares[..., rows:, :], out=magnitudes[..., first : first + step])
    return magnitudes


def frame_count(samples: int, window: int, hop: int) -> int:
    """Return how many whole windows fit, one every `hop` samples."""
    return max((samples - window) // hop + 1, 0)
