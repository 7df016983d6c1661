"""The features of `weights: 2`: those of `adaptive`, made steady against changes that are no movement.

- The background follows time, so that neither a turn in bed nor the length of a file changes it for long.
- A channel is set aside for the half hour in which it turns noisy, crackles or carries only hum.
- Nothing over 16 Hz is used, so that the rate of sampling matters little.

The released weights read these features, which must not change.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import scipy
from numpy.typing import NDArray

from fmlib import events as ev
from fmlib.detectors.adaptive.features import (
    ABDOMEN_VIEWS,
    FRAME_HZ,
    Segment,
    describe_segments,
    equal_parts,
    whole_seconds,
)
from fmlib.detectors.interface import Arrays
from fmlib.dsp.bad_channels import channel_faults
from fmlib.recording import Channel, Recording

_TOP_HZ = 16
_BAND_SD_OCTAVES = 0.4
_HUM_HALF_WIDTH_HZ = 0.6
_MARGIN_S = 20
_BLOCK_S = 30
_BACKGROUND_BLOCKS = 7
_COVARIANCE_ROUNDS = 3
_LEAST_CHANGING_SHARE = 0.05

Complex = NDArray[np.complex64]


def running_features(recording: Recording) -> Arrays:
    """Return the arrays of `prepare_features`, and `set_aside`, which tells whether a bad channel was left out."""
    abdomen, faults = recording.select(site="abdomen"), channel_faults(recording)
    segments, set_aside, unplugged = [], False, False
    for start, stop in equal_parts(0, whole_seconds(recording, "pretrained")):
        plugged = [channel for channel in abdomen if _changes_often(channel, start, stop, recording.gaps)] or abdomen
        bad = [fault.channel for fault in faults if fault.start_s < stop and fault.stop_s > start]
        good = [channel for channel in plugged if channel not in bad] or plugged
        segments.append(Segment(start, stop, good))
        set_aside, unplugged = set_aside or len(good) < len(plugged), unplugged or len(plugged) < len(abdomen)
    prepared = describe_segments(recording, segments, _describe)
    return prepared | {"left_out": prepared["left_out"] | unplugged, "set_aside": np.array([set_aside])}


def _changes_often(channel: Channel, start: int, stop: int, gaps: ev.Spans) -> bool:
    """An unplugged input may still flicker now and then, and each flicker would look like a burst."""
    time_s = np.arange(start, min(stop, channel.duration_s - 1))
    each_second = channel.values[(time_s[~ev.contains(gaps, time_s)] * channel.rate_hz).astype(int)]
    return bool(np.count_nonzero(np.diff(each_second)) > _LEAST_CHANGING_SHARE * len(each_second))


def _describe(
    channels: Sequence[Channel], start: int, usable: NDArray[np.bool_], bands_hz: Sequence[float], hum_hz: float | None
) -> NDArray[np.float32]:
    """Return frames × bands × views for one segment. Zero stands for the background, and for what was not measured.

    The usable frames are dealt into blocks of about half a minute. Each block has the background of those round it.
    """
    described = np.zeros((len(usable) * FRAME_HZ, len(bands_hz), len(ABDOMEN_VIEWS)), np.float32)
    frames = np.flatnonzero(usable.repeat(FRAME_HZ))
    count = max(1, round(len(frames) / (_BLOCK_S * FRAME_HZ)))
    size = math.ceil(len(frames) / count)
    blocks = frames[np.linspace(0, len(frames) - size, count).round().astype(int)[:, None] + np.arange(size)]
    near = _neighbours(count)
    for band, signals in _bands(channels, start, len(usable), bands_hz, hum_hz):
        by_frame = signals.reshape(len(signals), len(described), -1).take(blocks, axis=1).swapaxes(0, 1)
        mixing, levels = _whitening(np.ascontiguousarray(by_frame[..., 0]), near)
        samples = by_frame.reshape(count, len(signals), -1)
        by_channel = np.sort((_power(samples, size) / levels[:, :, None]).swapaxes(1, 2), axis=2)
        quiet = max(1, min(len(signals) - 1, max(2, len(signals) // 3)))
        by_direction = _power(mixing[:, [*range(quiet), -1]] @ samples, size)
        middle = (by_channel[..., (len(signals) - 1) // 2] + by_channel[..., len(signals) // 2]) / 2
        power = np.stack(
            [by_direction[:, :quiet].sum(axis=1), by_direction[:, -1], middle, by_channel[..., -1]], axis=2
        )
        background = np.median(np.median(power, axis=1)[near], axis=1)[:, None] + 1e-12
        described[blocks, band] = np.arcsinh(np.log((power / background + 0.05) / 1.05))
    return described


def _neighbours(count: int) -> NDArray[np.intp]:
    """Return the blocks that give each block its background. At either end there are as many, all on one side."""
    width = min(_BACKGROUND_BLOCKS, count)
    return np.asarray(np.clip(np.arange(count) - width // 2, 0, count - width)[:, None] + np.arange(width))


def _bands(
    channels: Sequence[Channel], start: int, seconds: int, bands_hz: Sequence[float], hum_hz: float | None
) -> Iterator[tuple[int, Complex]]:
    """Yield each band's number and analytic signals, for the channels that are fast enough to hold it."""
    padded_s = scipy.fft.next_fast_len(seconds + 2 * _MARGIN_S, real=True)
    spectra = np.array([_spectrum(channel, start, seconds, padded_s) for channel in channels])
    hz = np.arange(spectra.shape[1]) / padded_s
    if hum_hz is not None:
        spectra[:, np.abs(hz - hum_hz * np.maximum(np.rint(hz / hum_hz), 1)) < _HUM_HALF_WIDTH_HZ] = 0
    for band, centre_hz in enumerate(bands_hz):
        if centre_hz < _TOP_HZ and any(fast := [channel.rate_hz > 2 * centre_hz for channel in channels]):
            rate_hz = int(np.clip(2 ** math.ceil(math.log2(2 * centre_hz)), FRAME_HZ, _TOP_HZ))
            bins = slice(rate_hz * padded_s)
            gain = np.exp(-0.5 * (np.log2(np.maximum(hz[bins], 1e-6) / centre_hz) / _BAND_SD_OCTAVES) ** 2)
            gain *= np.clip(_TOP_HZ - hz[bins], 0, 1)  # a sharp edge would ring
            signals = scipy.fft.ifft(spectra[fast, bins] * np.where(gain > 1e-9, gain, 0).astype(np.float32))
            yield band, signals[:, _MARGIN_S * rate_hz : (_MARGIN_S + seconds) * rate_hz]


def _spectrum(channel: Channel, start: int, seconds: int, padded_s: int) -> Complex:
    """Transform a segment, mirrored at its ends. Cutting the spectrum short lowers the rate, and lets no hum alias."""
    first, stop, lead, size = (round(s * channel.rate_hz) for s in (start, start + seconds, _MARGIN_S, padded_s))
    values = channel.values[first:stop]
    values = ((values - values.mean()) / (np.ptp(values) or 1.0)).astype(np.float32)
    spectrum = scipy.fft.rfft(np.pad(values, (lead, size - lead - len(values)), "reflect"), norm="forward")
    return np.pad(spectrum[: _TOP_HZ * padded_s], (0, max(0, _TOP_HZ * padded_s - len(spectrum)))) * np.float32(
        padded_s
    )


def _whitening(sample: Complex, near: NDArray[np.intp]) -> tuple[Complex, NDArray[np.float32]]:
    """Return each block's rows that mix the channels into uncorrelated signals, the quietest first, and their levels.

    `sample` is blocks × channels × instants. As in Tyler's estimate of scatter, loud instants are weighted down, so
    that the background sets the directions and the movements do not.
    """
    channels, adjoint = sample.shape[1], sample.conj().swapaxes(1, 2)
    power = _power(sample, sample.shape[2])
    levels = np.sort(power, axis=2)[:, :, power.shape[2] // 2]
    levels = np.maximum(np.median(levels[near], axis=1), 1e-8 * levels.max(axis=0) + 1e-30)
    distances = (power / levels[:, :, None]).sum(axis=1)
    for done in range(1, _COVARIANCE_ROUNDS + 1):
        weights = 1 / (1 + distances)
        totals = _near_sum((sample * weights[:, None]) @ adjoint, near)
        scatter = totals / _near_sum(weights.sum(axis=1), near)[:, None, None]
        levels = np.einsum("bcc->bc", scatter).real + 1e-30
        scale = levels[:, None] ** -0.5
        correlation = scatter * scale * scale.swapaxes(1, 2) + 1e-4 * np.eye(channels, dtype=np.float32)
        if done < _COVARIANCE_ROUNDS:
            mixing = np.linalg.inv(np.linalg.cholesky(correlation)) * scale
            distances = _power(mixing @ sample, sample.shape[2]).sum(axis=1)
    variances, directions = np.linalg.eigh(correlation)
    return (directions / np.sqrt(variances[:, None])).conj().swapaxes(1, 2) * scale, levels


def _near_sum(values: NDArray[np.inexact], near: NDArray[np.intp]) -> NDArray[np.inexact]:
    return np.asarray(sum(values[column] for column in near.T))


def _power(signals: Complex, frames: int) -> NDArray[np.float32]:
    """Return the mean power in each of so many frames, along the last axis."""
    power = signals.real**2 + signals.imag**2
    each = power.shape[-1] // frames
    return np.asarray(sum(power[..., offset::each] for offset in range(each)) / each)
