"""Filters and resampling that move nothing in time. Each works along the last axis, and returns float64."""

from fractions import Fraction

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

_LARGEST_POLYPHASE_FACTOR = 1000


def band_filter(
    values: ArrayLike, rate_hz: float, low_hz: float | None = None, high_hz: float | None = None, order: int = 4
) -> NDArray[np.float64]:
    """Keep what lies between `low_hz` and `high_hz`, with Butterworth filters run forwards and backwards.

    The two passes halve the amplitude at each edge. An edge of None is left open, and so is a
    `high_hz` at or above half the rate, where the signal holds nothing to remove.
    """
    nyquist_hz = rate_hz / 2
    if low_hz is not None and not 0 < low_hz < min(nyquist_hz, high_hz or np.inf):
        raise ValueError(f"A band from {low_hz:g} Hz up to {min(nyquist_hz, high_hz or np.inf):g} Hz is empty.")
    edges = {"highpass": low_hz, "lowpass": high_hz}
    used = {kind: hz for kind, hz in edges.items() if hz is not None and hz < nyquist_hz}
    sections = [scipy.signal.butter(order, hz, kind, fs=rate_hz, output="sos") for kind, hz in used.items()]
    return _both_ways(values, sections, settling=3 * rate_hz / min(used.values(), default=rate_hz))


def notch(values: ArrayLike, rate_hz: float, centres_hz: ArrayLike, width_hz: float) -> NDArray[np.float64]:
    """Remove a band round each centre that lies below half the rate. The amplitude is halved at its edges."""
    centres = [hz for hz in np.atleast_1d(np.asarray(centres_hz, dtype=float)) if hz < rate_hz / 2]
    sections = [np.concatenate(scipy.signal.iirnotch(hz, hz / width_hz, fs=rate_hz))[None] for hz in centres]
    return _both_ways(values, sections, settling=rate_hz / width_hz)


def without_hum(values: ArrayLike, rate_hz: float, hum_hz: float | None, width_hz: float = 1.0) -> NDArray[np.float64]:
    """Notch a device's interference and its multiples, if it has any."""
    return notch(values, rate_hz, np.arange(hum_hz, rate_hz / 2, hum_hz) if hum_hz else (), width_hz)


def resample(values: ArrayLike, rate_hz: float, to_hz: float) -> NDArray[np.float64]:
    """Change the rate without aliasing. Sample k of the result lies at k / `to_hz` seconds, whatever the rates."""
    signal = np.asarray(values, dtype=float)
    length = int(np.ceil(signal.shape[-1] * to_hz / rate_hz - 1e-6))
    if rate_hz == to_hz or signal.shape[-1] < 2:
        return signal if rate_hz == to_hz else np.repeat(signal, length, axis=-1)
    offset = signal.mean(axis=-1, keepdims=True)  # gravity would leak through the polyphase filter as ripple
    ratio = Fraction(to_hz / rate_hz).limit_denominator(_LARGEST_POLYPHASE_FACTOR)
    drift_samples = abs(float(ratio) - to_hz / rate_hz) * signal.shape[-1]
    if drift_samples < 1e-3 and 0 < ratio.numerator <= _LARGEST_POLYPHASE_FACTOR:
        result = scipy.signal.resample_poly(signal - offset, *ratio.as_integer_ratio(), axis=-1, padtype="edge")
        return np.asarray(result[..., :length] + offset)
    if to_hz < rate_hz:
        signal = band_filter(signal, rate_hz, high_hz=0.45 * to_hz, order=8)
    positions = np.arange(length)[None] * (rate_hz / to_hz)
    return np.apply_along_axis(scipy.ndimage.map_coordinates, -1, signal, positions, order=3, mode="nearest")


def _both_ways(values: ArrayLike, sections: list[NDArray[np.float64]], settling: float) -> NDArray[np.float64]:
    """Filter with enough mirrored samples at each end for the filter to settle, however short the signal."""
    signal = np.asarray(values, dtype=float)
    if not sections or not signal.size:
        return signal
    padding = min(int(settling), signal.shape[-1] - 1)
    return np.ascontiguousarray(scipy.signal.sosfiltfilt(np.vstack(sections), signal, padtype="even", padlen=padding))
