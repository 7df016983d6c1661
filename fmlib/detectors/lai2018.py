"""Candidate movements from acoustic sensors, after Lai et al. 2018."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from fmlib.detectors.interface import Detection
from fmlib.detectors.screening import screened
from fmlib.events import UNSCORABLE, Spans, as_spans, difference, from_spans, join_events, make_events, overlaps, union
from fmlib.recording import Channel, Recording
from fmlib.settings import NonNegative, Positive

_QUIET_SHARE = 0.1
_RINGING_TIME_CONSTANTS = 14
_BLOCKS_AT_ONCE = 8


class Cleaned(NamedTuple):
    """A channel without its hum and drift, not yet rectified."""

    channel: Channel
    values: NDArray[np.floating]
    noise: float
    """The median of the lowest tenth of the rectified values outside gaps, in the channel's unit."""


@screened
@dataclass(frozen=True)
class Lai2018:
    """Candidate movements from acoustic sensors (Lai et al. 2018, doi:10.1371/journal.pone.0195728).

    Needs one or more abdominal acoustic channels; uses reference acceleration if present. The
    paper leaves its values to a supplement, so the defaults are those of the authors' software.

    Notes
    -----
    Unlike the authors' software, this ignores the physician's disturbance marks, so that it can
    run where there is no ultrasound. Gaps are left out of the noise level. The two floors are
    in volts and g, so a channel in bare counts has none.
    """

    noise_factor: Positive = 150.0
    floor_v: NonNegative = 0.004
    reference_noise_factor: Positive = 200.0
    reference_floor_g: NonNegative = 0.05
    dilation_s: NonNegative = 1.2
    drift_s: Positive = 5.0
    notch_width_hz: Positive = 1.1264
    signal_quality: bool = True

    SUMMARY: ClassVar[str] = (
        "Candidate movements were segmented as by Lai et al. (2018). Each abdominal acoustic channel was cleared of "
        "the device's hum and of drift, rectified, and thresholded at a multiple of its own noise level. Segments "
        "that overlapped movement of the reference accelerometer, where there was one, were rejected as maternal, "
        "and the rest were united across channels."
    )

    def reads(self, recording: Recording) -> list[Channel]:
        """Return the channels in which this method looks for movements."""
        return recording.select("acoustic", "abdomen")

    def detect(self, recording: Recording) -> Detection:
        bursts = [self.bursts(cleaned, recording.gaps) for cleaned in self.working_channels(recording)]
        maternal = self.maternal_movement(recording)
        every = np.concatenate([as_spans(), *bursts])
        rejected = overlaps(every, as_spans() if maternal is None else maternal)
        events = join_events(
            from_spans(union(every[~rejected]), reason=""),
            from_spans(union(every[rejected]), "maternal_movement", reason="the reference accelerometer moved"),
        )
        if self.signal_quality and not bursts:
            deaf = difference([0, recording.duration_s], recording.gaps)
            events = from_spans(deaf, UNSCORABLE, reason="no acoustic channel is working")
        notes = self._notes(recording, any_working=bool(bursts), has_reference=maternal is not None)
        return Detection(events if len(events) else make_events(reason=""), notes=notes)

    def working_channels(self, recording: Recording) -> list[Cleaned]:
        """Clean the abdominal acoustic channels, and keep those that are not off."""
        channels = recording.require("acoustic", "abdomen", "lai2018")
        channels = [c for c in channels if self._can_reach_floor(c) and not self._surely_off(c, recording)]
        cleaned = (self.clean(channel, recording.hum_hz, recording.gaps) for channel in channels)
        return [each for each in cleaned if self.threshold(each) is not None]

    def clean(self, channel: Channel, hum_hz: float | None = None, gaps: ArrayLike = ()) -> Cleaned:
        """Remove hum and spikes (from an acoustic channel) and drift, and measure the noise."""
        values = channel.values
        if channel.kind == "acoustic":
            # Single precision halves the work, and is ample once the resting voltage is gone.
            values = np.subtract(values, values[len(values) // 2], out=np.empty(len(values), np.float32))
            if hum_hz is not None and len(values) > 1:
                values = _without_hum(values, channel.rate_hz, hum_hz, self.notch_width_hz)
            values = _median_of_three(values)
        values = _without_drift(values, max(1, round(self.drift_s * channel.rate_hz)))
        return Cleaned(channel, values, _noise(_rectified(values, channel.rate_hz, gaps, in_gaps=np.inf)))

    def threshold(self, cleaned: Cleaned) -> float | None:
        """Return the level that a burst must pass, or None for a channel that is off."""
        factor = self.noise_factor if cleaned.channel.kind == "acoustic" else self.reference_noise_factor
        level = factor * cleaned.noise
        return level if level > 0 and level >= self._floor(cleaned.channel) else None

    def bursts(self, cleaned: Cleaned, gaps: ArrayLike = ()) -> Spans:
        """Return the dilated spans during which a channel is above its threshold."""
        threshold, rate_hz = self.threshold(cleaned), cleaned.channel.rate_hz
        if threshold is None:
            return as_spans()
        above = np.flatnonzero(_rectified(cleaned.values, rate_hz, gaps, in_gaps=0.0) > threshold)
        if not len(above):
            return as_spans()
        width = max(1, round(self.dilation_s * rate_hz))
        breaks = np.diff(above) > width
        start = above[np.r_[True, breaks]] - (width - 1) // 2
        stop = above[np.r_[breaks, True]] + width // 2 + 1
        return difference(np.clip(np.column_stack([start, stop]), 0, len(cleaned.values)) / rate_hz, gaps)

    def maternal_movement(self, recording: Recording) -> Spans | None:
        """Return when any reference axis moved, or None where no axis is above its floor."""
        channels = recording.select("acceleration", "reference")
        axes = [self.clean(c, gaps=recording.gaps) for c in channels if self._can_reach_floor(c)]
        working = [axis for axis in axes if self.threshold(axis) is not None]
        return union(*(self.bursts(axis, recording.gaps) for axis in working)) if working else None

    def _floor(self, channel: Channel) -> float:
        if channel.unit == "counts":
            return 0.0
        return self.floor_v if channel.kind == "acoustic" else self.reference_floor_g

    def _can_reach_floor(self, channel: Channel) -> bool:
        """Spare the filters a channel whose whole range is too small to hold a burst."""
        ranges = (float(np.ptp(channel.values[::every])) for every in (997, 1))  # a thin sample mostly settles it
        return len(channel.values) > 2 and any(each > self._floor(channel) / 4 for each in ranges)

    def _surely_off(self, channel: Channel, recording: Recording) -> bool:
        """Spare the filters most of a channel whose stillest eighth is enough to put its threshold under the floor."""
        eighths = channel.values[: len(channel.values) // 8 * 8].reshape(8, -1)
        margin = round((self.drift_s + _RINGING_TIME_CONSTANTS / (np.pi * self.notch_width_hz)) * channel.rate_hz)
        if len(recording.gaps) or eighths.shape[1] < 4 * margin:
            return False
        still = (np.diff(eighths[:, ::97]) == 0).mean(axis=1)
        if still.max() < 0.9:
            return False
        inner = self.clean(replace(channel, values=eighths[still.argmax()]), recording.hum_hz).values[margin:-margin]
        under = np.count_nonzero(np.abs(inner) < 0.9 * self._floor(channel) / self.noise_factor)
        return bool(under > _QUIET_SHARE / 2 * len(channel.values) + 1)

    def _notes(self, recording: Recording, *, any_working: bool, has_reference: bool) -> tuple[str, ...]:
        references = recording.select("acceleration", "reference")
        notes = []
        if not any_working:
            notes.append(
                "No acoustic channel was working: each was flat or had its threshold under the floor of "
                f"{self.floor_v:g} V. That no movement was found says nothing about the fetus."
            )
        if not references:
            notes.append("There is no reference accelerometer, so maternal movement could not be rejected.")
        elif not has_reference:
            notes.append(
                "Every axis of the reference accelerometer was flat or had its threshold under the floor of "
                f"{self.reference_floor_g:g} g, so maternal movement could not be rejected."
            )
        if any(channel.unit == "counts" for channel in [*recording.select("acoustic", "abdomen"), *references]):
            notes.append("Channels in bare counts have no floor, so only a flat one is recognised as off.")
        return tuple(notes)


def _without_hum(values: NDArray[np.float32], rate_hz: float, hum_hz: float, width_hz: float) -> NDArray[np.float32]:
    """Apply a zero-phase notch at each multiple of the hum, as a product of spectra, block by block.

    This gives what `scipy.signal.sosfiltfilt` does, ends included, at a fraction of the cost.
    """
    harmonics = int(np.ceil(rate_hz / 2 / hum_hz)) - 1
    if harmonics < 1:
        return values
    margin = int(np.ceil(_RINGING_TIME_CONSTANTS * rate_hz / (np.pi * width_hz)))
    size = 1 << (8 * margin - 1).bit_length()
    step, count = size - 2 * margin, len(values)
    response, gain = _comb(size, rate_hz, hum_hz, width_hz, harmonics)

    # Each end gets a short odd reflection, and then holds its value.
    edge = min(3 * (2 * harmonics + 1), count - 1, margin)
    head, tail = 2 * values[0] - values[edge:0:-1], 2 * values[-1] - values[-2 : -edge - 2 : -1]
    head, tail = np.pad(head, (margin - edge, 0), "edge"), np.pad(tail, (0, -count % step + margin - edge), "edge")
    padded = np.concatenate([head, values, tail])

    blocks = sliding_window_view(padded, size)[::step]
    filtered = np.empty((len(blocks), step), np.float32)
    for first in range(0, len(blocks), _BLOCKS_AT_ONCE):
        some = slice(first, first + _BLOCKS_AT_ONCE)
        spectra = scipy.fft.rfft(blocks[some])
        spectra *= gain
        filtered[some] = scipy.fft.irfft(spectra, size, overwrite_x=True)[:, margin:-margin]
    result = filtered.ravel()[:count]

    # The backward pass starts from rest, so the last samples need the two passes taken apart.
    last = min(margin, count)
    ending = padded[count - last : margin + count + edge]
    forward = scipy.fft.irfft(scipy.fft.rfft(ending - ending[0], size) * response, size)[: len(ending)]
    backward = scipy.fft.irfft(scipy.fft.rfft(forward - forward[-1], size) * response.conj(), size)
    result[-last:] = backward[margin : margin + last] + forward[-1] + ending[0]
    return result


@lru_cache(maxsize=4)
def _comb(
    size: int, rate_hz: float, hum_hz: float, width_hz: float, harmonics: int
) -> tuple[NDArray[np.complex128], NDArray[np.complex64]]:
    """Return the response of second-order notches on the grid of a real FFT, and its squared magnitude."""
    angle = 2 * np.pi * np.arange(size // 2 + 1) / size
    cosine, skirt = np.cos(angle), 1j * np.tan(np.pi * width_hz / rate_hz) * np.sin(angle)
    response = np.ones_like(skirt)
    for harmonic in range(1, harmonics + 1):
        distance = cosine - np.cos(2 * np.pi * harmonic * hum_hz / rate_hz)
        response *= distance / (distance + skirt)
    return response, (np.abs(response) ** 2).astype(np.complex64)


def _median_of_three(values: NDArray[np.floating]) -> NDArray[np.floating]:
    median = np.empty_like(values)
    median[0], median[-1] = values[0], values[-1]
    before, here, after, inner = values[:-2], values[1:-1], values[2:], median[1:-1]
    np.maximum(before, here, out=inner)
    np.minimum(inner, after, out=inner)
    np.maximum(inner, np.minimum(before, here), out=inner)
    return median


def _without_drift(values: NDArray[np.floating], width: int) -> NDArray[np.floating]:
    """Subtract a centred moving average, reflecting the signal at its ends.

    A running sum rounds as `scipy.ndimage.uniform_filter1d` does, and takes a third of its time.
    """
    padded = np.pad(values, (width // 2, (width - 1) // 2), mode="symmetric")
    total = np.empty(len(padded))
    total[:width] = padded[:width]
    np.subtract(padded[width:], padded[:-width], out=total[width:])
    mean = np.cumsum(total, out=total)[width - 1 :]
    mean /= width
    return np.subtract(values, mean, out=padded[: len(values)])


def _rectified(values: NDArray[np.floating], rate_hz: float, gaps: ArrayLike, in_gaps: float) -> NDArray[np.floating]:
    level = np.abs(values)
    for start, stop in np.maximum(np.ceil(as_spans(gaps) * rate_hz), 0).astype(int):
        level[start:stop] = in_gaps
    return level


def _noise(level: NDArray[np.floating]) -> float:
    """Return the median of the lowest tenth of the finite levels."""
    rank = int(np.ceil(_QUIET_SHARE * (np.count_nonzero(level < np.inf) - 1)))
    if rank < 1:
        return 0.0
    # A bound taken from a thin sample nearly always spares sorting the upper seven eighths.
    sample = np.sort(level[::97])
    low = np.compress(level <= sample[int(1.2 * rank / len(level) * len(sample))], level)
    low = np.partition(low if len(low) > rank else level, rank)
    quiet = low[:rank][low[:rank] < low[rank]]
    return float(np.median(quiet)) if len(quiet) else 0.0
