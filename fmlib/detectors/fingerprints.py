"""Knowing a recording again by its content.

A channel's fingerprint is one bit a second: whether its power from 2 to 8 Hz rose or fell. That holds neither
waveform nor level, and outlasts a change of name, gain, sign, rate or file format.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import scipy
from numpy.typing import NDArray

from fmlib.dsp.filters import band_filter, resample
from fmlib.recording import Recording

_BAND_HZ = (2.0, 8.0)
_RATE_HZ = 32
_PROBE_S = 240
_PHASES = 4
"""An excerpt may start anywhere in a second, so each probe is tried at this many offsets."""
_LEAST_CORRELATION = 0.6
_LEAST_Z = 8.0
"""In standard deviations of chance. It takes some 70 s of signal to reach."""


def fingerprints(recordings: Iterable[Recording]) -> NDArray[np.uint8]:
    """Return the packed bits of every abdominal channel that is not flat, end to end."""
    channels = (channel for recording in recordings for channel in recording.select(site="abdomen"))
    return np.packbits(np.concatenate([_rises(_power(c.values, c.rate_hz)) for c in channels if np.ptp(c.values)]))


def is_among(recording: Recording, known: NDArray[np.uint8]) -> bool:
    """Tell whether a stretch of any abdominal channel matches some place in the `known` fingerprints."""
    signs = np.unpackbits(known).astype(np.float32) * 2 - 1
    size = scipy.fft.next_fast_len(len(signs) + _PROBE_S, real=True)
    spectrum = scipy.fft.rfft(signs, size)
    for bits in _probes(recording):
        probe = bits.astype(np.float32) * 2 - 1
        best = scipy.fft.irfft(spectrum * scipy.fft.rfft(probe[::-1], size), size).max()
        if best >= max(_LEAST_CORRELATION * len(probe), _LEAST_Z * len(probe) ** 0.5):
            return True
    return False


def _probes(recording: Recording) -> Iterator[NDArray[np.bool_]]:
    """Yield the bits of two stretches of each channel, a third and two thirds of the way through."""
    for channel in recording.select(site="abdomen"):
        length = round(_PROBE_S * channel.rate_hz)
        spare = max(0, len(channel.values) - length)
        for first in {spare // 3, 2 * spare // 3}:
            values = channel.values[first : first + length]
            if len(values) >= _LEAST_Z**2 * channel.rate_hz and np.ptp(values):
                power = _power(values, channel.rate_hz)
                yield from (_rises(power[phase * _RATE_HZ // _PHASES :]) for phase in range(_PHASES))


def _power(values: NDArray[np.floating], rate_hz: float) -> NDArray[np.float64]:
    return band_filter(resample(values, rate_hz, _RATE_HZ), _RATE_HZ, *_BAND_HZ) ** 2


def _rises(power: NDArray[np.float64]) -> NDArray[np.bool_]:
    return np.diff(power[: len(power) // _RATE_HZ * _RATE_HZ].reshape(-1, _RATE_HZ).sum(axis=1)) > 0
