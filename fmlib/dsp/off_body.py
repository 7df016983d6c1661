"""Whether one channel shows a living body, or only an instrument's noise.

Noise has a smooth spectrum and a steady level, whatever its colour, gain or hum. A body adds a peak at the rate of
breathing, a beat in the level, or a level that changes from second to second. Each sign is a ratio, and so has no
unit. Knocks are too brief to give any of them.
"""

import functools
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

WINDOW_S = 80
"""The time over which signs of life are sought."""

_SLOW_HZ, _TAPS = 32, 8
_SEGMENT_S, _HOP_S = 32, 16
_TOP_HZ = 13
_BREATHING_HZ, _PULSE_HZ = (0.15, 0.72), (0.75, 2.6)
_PULSE_BANDS_HZ = ((1, 7), (5, 13))
# Noise of any colour passes each of these in about one window of a hundred, or fewer.
_BREATHING, _PULSE, _UNEVEN = 3.8, 3.6, 2.2
_PLAIN = 6.0
_BREATH_BINS = np.arange(2, 80)
_NEIGHBOURS = 6
_WINDOWS_AT_ONCE = 256

Floats = NDArray[np.floating]


class Slow(NamedTuple):
    """A channel at 32 to 64 Hz (or its own rate, if lower), in frames of about a second."""

    frames: Floats
    frame_s: float
    averaged: int
    """How many samples of the channel each of these stands for."""


def slow_frames(values: Floats, rate_hz: float) -> Slow:
    """Decimate in one pass, as a product of matrices. Mains hum falls by 50 dB or more before it can alias."""
    factor = max(1, int(rate_hz // _SLOW_HZ))
    if factor > 1 and len(values) >= factor:
        parts = values[: len(values) // factor * factor].reshape(-1, factor) @ _kernel(factor, values.dtype.str)
        padded = np.pad(parts, ((_TAPS // 2, _TAPS // 2), (0, 0)), "edge")
        values = functools.reduce(np.add, (padded[k : k + len(parts), k] for k in range(_TAPS)))
    size = max(1, round(rate_hz / factor))
    return Slow(values[: len(values) // size * size].reshape(-1, size), size * factor / rate_hz, factor)


@functools.lru_cache(maxsize=8)
def _kernel(factor: int, dtype: str) -> Floats:
    taps = np.sinc((np.arange(_TAPS * factor) + 0.5) / factor - _TAPS / 2) * np.kaiser(_TAPS * factor, 5)
    return np.ascontiguousarray((taps / taps.sum()).reshape(_TAPS, factor).T, dtype)


def lifeless(slow: Slow, usable: NDArray[np.bool_], asked: NDArray[np.bool_], step: Floats) -> NDArray[np.bool_]:
    """Tell which frames lie in a window with no sign of life.

    Frames that are not `usable` are skipped, and windows that hold none of those `asked` about are not judged.
    `step` is a change in each frame that is no smaller than the converter's step, or infinity.
    """
    found = np.zeros(len(usable), bool)
    changes, windows = _windows(slow, usable)
    windows = windows[asked[windows].any(axis=1)]
    for first in range(0, len(windows), _WINDOWS_AT_ONCE):
        some = windows[first : first + _WINDOWS_AT_ONCE]
        steps = np.nan_to_num(step[some].min(axis=1), posinf=0)
        some = some[unevenness(changes, some, steps / slow.averaged**0.35) < _UNEVEN]
        if len(some):
            spectra = _spectra(changes[some])
            peaks = breathing(spectra)
            silent = _peak(peaks, _BREATH_BINS, _BREATHING_HZ) < _BREATHING
            silent[silent] = pulse(spectra[silent]) < _PULSE
            found[some[silent][~_faint_breathing(peaks[silent])]] = True
    return found


def show_life(frames: Floats, steps: Floats) -> NDArray[np.bool_]:
    """Tell which windows show life, each judged alone. `frames` is windows × `WINDOW_S` × samples."""
    values = frames.reshape(len(frames), -1)
    changes = np.diff(values, prepend=values[:, :1]).reshape(frames.shape)
    windows = np.arange(len(frames) * WINDOW_S).reshape(-1, WINDOW_S)
    alive = unevenness(changes.reshape(-1, frames.shape[2]), windows, steps) >= _UNEVEN
    if not alive.all():
        spectra = _spectra(changes[~alive])
        rhythmic = _peak(breathing(spectra), _BREATH_BINS, _BREATHING_HZ) >= _BREATHING
        rhythmic[~rhythmic] = pulse(spectra[~rhythmic]) >= _PULSE
        alive[~alive] = rhythmic
    return alive


def ever_rhythmic(slow: Slow, usable: NDArray[np.bool_]) -> bool:
    """Tell whether breathing or a pulse is plain at any time: far past what noise gives in a whole night."""
    changes, windows = _windows(slow, usable)
    for first in range(0, len(windows), _WINDOWS_AT_ONCE):
        spectra = _spectra(changes[windows[first : first + _WINDOWS_AT_ONCE]])
        if max(_peak(breathing(spectra), _BREATH_BINS, _BREATHING_HZ).max(), pulse(spectra).max()) > _PLAIN:
            return True
    return False


def _windows(slow: Slow, usable: NDArray[np.bool_]) -> tuple[Floats, NDArray[np.intp]]:
    """Return the changes from sample to sample, which whiten drift and hide joins, and each window's frames."""
    kept, values = np.flatnonzero(usable), slow.frames.ravel()
    if len(kept) < WINDOW_S or slow.frames.shape[1] < 5:
        return slow.frames, np.empty((0, WINDOW_S), np.intp)
    starts = np.r_[0 : len(kept) - WINDOW_S : _HOP_S, len(kept) - WINDOW_S]
    return np.diff(values, prepend=values[0]).reshape(slow.frames.shape), kept[starts[:, None] + np.arange(WINDOW_S)]


def unevenness(changes: Floats, windows: NDArray[np.intp], steps: Floats) -> Floats:
    """Return the 80th centile of the frames' power at 1–13 Hz, over its 20th.

    Each frequency is set against its own median. Rounding to a converter's `steps` makes faint noise come and go,
    so power of that size does not count, and nor does what leaks into frequencies that hold next to nothing.
    """
    size, first = changes.shape[1], windows.min()
    hz = np.arange(1, min(_TOP_HZ, int(0.45 * size)) + 1)
    tapered = changes[first : windows.max() + 1] * _taper(size, 0.5)
    power = np.square(np.abs(scipy.fft.rfft(tapered)[:, hz]), dtype=float).T[:, windows - first]
    usual = np.sort(power[..., ::2], axis=2)[..., WINDOW_S // 4]
    rounding = (0.12 * size**2 * np.sin(np.pi * hz / size) ** 2 / hz)[:, None] * steps**2
    floor = rounding + 0.01 * np.sort(usual, axis=0)[-len(hz) // 4] + np.finfo(float).tiny
    level = np.einsum("fwt,fw->wt", power, 1 / (usual + floor)) + (floor / (usual + floor)).sum(axis=0)[:, None]
    level.sort(axis=1)
    return np.asarray(level[:, WINDOW_S * 4 // 5] / level[:, WINDOW_S // 5])


def breathing(spectra: NDArray[np.complexfloating]) -> Floats:
    """Return each window's spectrum up to 2.5 Hz, over a parabola through its logarithm."""
    bins = _BREATH_BINS
    power = np.square(np.abs(spectra[..., bins])) + 1e-12
    power = (power / np.exp(np.log(power).mean(axis=2, keepdims=True))).mean(axis=1)
    terms, weights = np.vander(np.log(bins), 3), bins**-0.25
    smooth = np.log(power) @ (terms @ np.linalg.pinv(terms * weights[:, None]) * weights).T
    return np.asarray(power / np.exp(smooth))


def _faint_breathing(peaks: Floats) -> NDArray[np.bool_]:
    """Tell where a peak that is too low for one window stays in its place for some minutes."""
    near = np.abs(np.subtract.outer(*[np.arange(len(peaks))] * 2)) <= _NEIGHBOURS
    count = near.sum(axis=1)
    height = _peak(near @ peaks / count[:, None], _BREATH_BINS, _BREATHING_HZ)
    return np.asarray(height > 1 + (_BREATHING - 1) * (4 / (count + 3)) ** 0.4)


def pulse(spectra: NDArray[np.complexfloating]) -> Floats:
    """Return the highest peak at 45–156 beats a minute in the spectrum of the level, over that spectrum's median."""
    found, beats = np.zeros(len(spectra)), np.arange(16, 112)
    whitened = spectra / np.sqrt(np.abs(scipy.ndimage.uniform_filter1d(np.square(np.abs(spectra)), 41)) + 1e-12)
    whitened /= np.maximum(1, np.abs(whitened) / 2)  # or two lines of hum would beat
    for low_hz, high_hz in _PULSE_BANDS_HZ:
        band = whitened[..., low_hz * _SEGMENT_S : high_hz * _SEGMENT_S]
        if len(spectra) and band.shape[-1] >= 4 * _SEGMENT_S:
            level = np.square(np.abs(scipy.fft.ifft(band, 320)))
            power = np.square(np.abs(scipy.fft.rfft(level)[..., beats])) / (band.shape[-1] - beats)
            power *= np.log(2) / (np.median(power, axis=2, keepdims=True) + 1e-30)
            found = np.maximum(found, _peak(power.mean(axis=1), beats, _PULSE_HZ))
    return found


def _spectra(windows: Floats) -> NDArray[np.complexfloating]:
    """Return windows × segments × frequencies, with loud seconds turned down so that they hide nothing."""
    segments = windows[:, np.arange(0, WINDOW_S - _SEGMENT_S + 1, _HOP_S)[:, None] + np.arange(_SEGMENT_S)]
    level = np.sqrt(np.square(segments, dtype=float).mean(axis=3, keepdims=True))
    ceiling = np.maximum(level, 1.5 * np.median(level, axis=2, keepdims=True))
    segments = (segments / np.where(ceiling > 0, ceiling, 1)).astype(np.float32).reshape(*segments.shape[:2], -1)
    spectra = scipy.fft.rfft(segments * _taper(segments.shape[-1], 1.0))
    return np.asarray(spectra[..., : (_TOP_HZ + 1) * _SEGMENT_S])


def _taper(size: int, share: float) -> NDArray[np.float32]:
    """Return a Tukey window, which with a share of 1 is Hann's."""
    from_end = np.minimum(np.arange(size), size - np.arange(size)) / size
    return (np.sin(np.pi * np.minimum(from_end / share, 0.5)) ** 2).astype(np.float32)


def _peak(ratios: Floats, bins: NDArray[np.integer], band_hz: tuple[float, float]) -> Floats:
    hz = bins[1:-1] / _SEGMENT_S
    threes = (ratios[:, :-2] + ratios[:, 1:-1] + ratios[:, 2:]) / 3
    return np.asarray(threes[:, (hz >= band_hz[0]) & (hz <= band_hz[1])].max(axis=1))
