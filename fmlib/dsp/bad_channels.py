"""Channels that turn noisy, crackle or carry only hum, and when. docs/signal-quality.md has the rules.

A fault of one lead is told from the body in two ways. It is rough, where the body's signals are smooth from one sample
to the next. And it is on that channel alone, where the body reaches the others at least a little.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from fmlib import events as ev
from fmlib.events import Spans
from fmlib.recording import Channel, Recording

NOISY, CRACKLING, HUM, COUNTER = "noisy", "crackling", "only hum", "a counter"

_LOWEST_RATE_HZ = 10
_FRAME_S = 0.5
_BLOCK_FRAMES = 20
_BLOCK_S = _FRAME_S * _BLOCK_FRAMES
_USUAL_BLOCKS = 7
_SHORTEST_S = 60
_DIFFERENCES = 30
"""So many in each frame are enough to measure its roughness."""
_WHITE = 0.6
"""Roughness over variance, which is 1 for white noise."""

# These factors are of power, not amplitude.
_NOISY_RISE, _NOISY_OVER_ALIKE = 10, 4
_CRACKLE_RISE, _CRACKLE_OVER_OTHERS = 20, 10
_FEWEST_CRACKLES, _CRACKLE_GAP_S, _LONGEST_CRACKLE_S = 4, 300, 3

_PROBE_S, _PROBE_EVERY_S = 4, 30
_LOWEST_HUM_HZ, _BODY_HZ = 3, (0.5, 3)
_LINE_OVER_FLOOR, _LINE_SHARE, _BODY_OVER_FLOOR, _LEAKAGE = 100, 0.6, 2.2, 1e-7
_HUM_PROBES, _CLEAR_BODY, _PURE = 9, 6.6, 1e-10
_BURST_HZ, _BURST_RISE, _BURST_EVERY_S = (2, 12), 4, 300
_SECONDS_AT_ONCE = 600
_COUNTER_SHARE = 0.7
"""A counter of two bits wraps at every fourth step."""

Floats = NDArray[np.floating]


class ChannelFault(NamedTuple):
    """One stretch of time in which one channel is bad."""

    channel: Channel
    fault: str
    """`NOISY`, `CRACKLING`, `HUM` or `COUNTER`."""
    start_s: float
    stop_s: float


def channel_faults(recording: Recording, channels: Sequence[Channel] | None = None) -> list[ChannelFault]:
    """Return the faults of the abdominal channels, or of those given, by channel and then by time."""
    abdomen = recording.select(site="abdomen")
    asked = abdomen if channels is None else list(channels)
    every = [c for c in dict.fromkeys([*asked, *abdomen]) if c.rate_hz >= _LOWEST_RATE_HZ]
    blocks = int(max((c.duration_s for c in every), default=0) / _BLOCK_S)
    if blocks * _BLOCK_S < _SHORTEST_S:
        return []
    start_s = np.arange(blocks * _BLOCK_FRAMES) * _FRAME_S
    in_gap = ev.overlaps(np.column_stack([start_s - _FRAME_S, start_s + 2 * _FRAME_S]), recording.gaps)
    roughness = np.array([_roughness(channel, len(start_s)) for channel in every])
    roughness[:, in_gap] = 0
    floors = np.sort(roughness.reshape(len(every), blocks, -1), axis=2)[:, :, _BLOCK_FRAMES // 2]
    by_fault = {
        COUNTER: [ev.as_spans([0, c.duration_s] if is_counter(c) else ()) for c in every],
        HUM: [_humming(channel, recording.gaps) for channel in every],
        NOISY: _noisy(every, floors),
        CRACKLING: _crackling(every, roughness, floors),
    }
    faults = []
    for row, channel in enumerate(every):
        taken = ev.as_spans()
        for fault, found in by_fault.items() if channel in asked else ():
            spans = _to_the_ends(found[row], channel.duration_s)
            faults += [ChannelFault(channel, fault, *map(float, span)) for span in ev.difference(spans, taken)]
            taken = ev.union(taken, spans)
    return sorted(faults, key=lambda fault: (asked.index(fault.channel), fault.start_s))


def faults_in_words(faults: Sequence[ChannelFault], channel: Channel) -> str:
    """Say what is wrong with one channel and when, or return "" if nothing is."""
    own = [fault for fault in faults if fault.channel is channel]
    return ", ".join(f"{fault.fault} from {_clock(fault.start_s)} to {_clock(fault.stop_s)}" for fault in own)


def fault_descriptions(recording: Recording) -> list[str]:
    """Return `faults_in_words` for each channel of a recording."""
    faults = channel_faults(recording)
    return [faults_in_words(faults, channel) for channel in recording.channels]


def _clock(time_s: float) -> str:
    minutes, seconds = divmod(round(time_s), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def _to_the_ends(spans: Spans, duration_s: float) -> Spans:
    """Take a fault that comes within a minute of either end of the recording to reach it."""
    start_s = np.where(spans[:, 0] < _SHORTEST_S, 0, spans[:, 0])
    stop_s = np.where(spans[:, 1] > duration_s - _SHORTEST_S, duration_s, spans[:, 1])
    return ev.union(np.column_stack([start_s, stop_s]))


def _roughness(channel: Channel, frames: int) -> Floats:
    """Return each frame's mean squared second difference, scaled to equal the variance of white noise.

    A fast channel gives only some of its differences, evenly spaced.
    """
    values, stride = channel.values, max(1, int(channel.rate_hz * _FRAME_S / _DIFFERENCES))
    bends = values[:-2:stride] + values[2::stride] - 2 * values[1:-1:stride]
    edges = np.rint(np.arange(frames + 1) * _FRAME_S * channel.rate_hz / stride).astype(int)
    edges = np.minimum(edges[edges <= len(bends) + 2], len(bends))
    found = np.zeros(frames)
    found[: len(edges) - 1] = np.add.reduceat(bends[: edges[-1]] ** 2, edges[:-1]) / (6 * np.diff(edges))
    return found


def _are_white(channel: Channel, spans: Spans) -> NDArray[np.bool_]:
    """Tell in which spans the channel is nearly as rough as white noise."""
    parts = (channel.values[first:stop].astype(float) for first, stop in np.rint(spans * channel.rate_hz).astype(int))
    return np.array([np.mean(np.diff(part, 2) ** 2) / 6 > _WHITE * part.var() for part in parts], bool)


def is_counter(channel: Channel) -> bool:
    """Tell whether a channel rises by the same step in most samples, as a logger's count of its rows does."""
    middle = len(channel.values) // 2
    steps = np.diff(channel.values[max(0, middle - 200) : middle + 200])
    if len(steps) < 20 or (step := np.sort(steps)[len(steps) // 2]) <= 0:
        return False
    return bool(np.mean(np.abs(steps - step) < 1e-3 * step) > _COUNTER_SHARE)


def _noisy(channels: Sequence[Channel], floors: Floats) -> list[Spans]:
    """Find where a channel's floor stays far over its own lowest, while most of the others' floors do not.

    A channel that was quiet because it was off the skin has such a rise too. So it must also be louder than the
    channels like it or, if it has none, be white.
    """
    steady = scipy.ndimage.median_filter(floors, (1, 3), mode="mirror")
    rises = steady / np.where(steady > 0, steady, np.inf).min(axis=1, keepdims=True)
    found = [ev.as_spans() for _ in channels]
    for row in np.flatnonzero((rises > _NOISY_RISE).any(axis=1)).tolist():
        channel, others = channels[row], (np.arange(len(channels)) != row) & (steady > 0).any(axis=1)
        alike = others & [
            (c.kind, c.unit, c.rate_hz) == (channel.kind, channel.unit, channel.rate_hz) for c in channels
        ]
        loud = rises[row] > _NOISY_RISE * (np.maximum(np.median(rises[others], axis=0), 1) if others.any() else 1)
        if alike.any():
            loud &= steady[row] > _NOISY_OVER_ALIKE * np.median(steady[alike], axis=0)
        spans = ev.union(ev.runs(loud) * _BLOCK_S, gap_s=2 * _BLOCK_S)
        spans = spans[np.diff(spans)[:, 0] >= _SHORTEST_S]
        if not alike.any():
            seconds = (np.linspace(start, stop - 1, 15)[:, None] + np.array([0, 1]) for start, stop in spans)
            spans = spans[np.array([_are_white(channel, each).mean() > 0.5 for each in seconds], bool)]
        found[row] = spans
    return found


def _crackling(channels: Sequence[Channel], roughness: Floats, floors: Floats) -> list[Spans]:
    """Find runs of brief, white bursts that no other channel shares."""
    usual = scipy.ndimage.median_filter(floors, (1, _USUAL_BLOCKS), mode="mirror")
    rises = roughness / np.where(usual > 0, usual, np.inf).repeat(_BLOCK_FRAMES, axis=1)
    found = [ev.as_spans() for _ in channels]
    for row in np.flatnonzero((rises > _CRACKLE_RISE).sum(axis=1) >= _FEWEST_CRACKLES).tolist():
        frames, others = np.flatnonzero(rises[row] > _CRACKLE_RISE), np.arange(len(channels)) != row
        alone = rises[row, frames] > _CRACKLE_OVER_OTHERS * rises[:, frames][others].max(axis=0, initial=0)
        bursts = ev.union((frames[alone, None] + np.array([0, 1])) * _FRAME_S, gap_s=2 * _FRAME_S)
        bursts = bursts[np.diff(bursts)[:, 0] <= _LONGEST_CRACKLE_S]
        bursts = bursts[_are_white(channels[row], bursts)]
        spans = ev.union(bursts, gap_s=_CRACKLE_GAP_S)
        counts = np.diff(np.searchsorted(bursts[:, 0], spans))[:, 0]
        found[row] = spans[(counts >= _FEWEST_CRACKLES) & (np.diff(spans)[:, 0] >= _SHORTEST_S)]
    return found


def _humming(channel: Channel, gaps: Spans) -> Spans:
    """Find where pure tones hold most of a channel's power, and the body's frequencies hold no more than noise does.

    A few seconds of every half minute are tried. One such probe cannot tell a weak sensor from none, so several
    minutes of them must agree.
    """
    start_s = np.arange(0, channel.duration_s - _PROBE_S - 1, _PROBE_EVERY_S)
    start_s = start_s[~ev.overlaps(np.column_stack([start_s, start_s + _PROBE_S]), gaps)]
    if len(start_s) < 2 or not _probe(channel, start_s[:: _HUM_PROBES // 2]).likely.any():
        return ev.as_spans()
    likely, body, pure = _probe(channel, start_s)
    sure = likely & (scipy.ndimage.uniform_filter1d(body, _HUM_PROBES) < _BODY_OVER_FLOOR)
    runs = ev.union(ev.runs(likely), gap_s=1)
    runs = runs[ev.overlaps(runs, ev.runs(scipy.ndimage.median_filter(sure, _HUM_PROBES, mode="mirror")))]
    found = []
    for first, stop in runs.astype(int):
        span = np.array([start_s[first], start_s[stop - 1] + _PROBE_S])
        if pure[first:stop].mean() > 0.5 or not _bursts(channel, span):
            found.append(span)
    return ev.as_spans(found)


class _Probes(NamedTuple):
    likely: NDArray[np.bool_]
    """Whether each may hold only hum."""
    body: Floats
    """Its power at the body's frequencies over its noise floor, up to `_CLEAR_BODY`."""
    pure: NDArray[np.bool_]
    """Whether it lacks even a sensor's own noise."""


def _probe(channel: Channel, start_s: Floats) -> _Probes:
    power = _spectra(channel, start_s, _PROBE_S)
    hz = np.arange(power.shape[1]) / _PROBE_S
    high = np.sort(power[:, hz > _LOWEST_HUM_HZ], axis=1)
    noise, tone = high[:, high.shape[1] // 2], high[:, -1]
    floor = np.maximum(noise, _LEAKAGE * tone) + 1e-30
    tones = (high * (high > _LINE_OVER_FLOOR * floor[:, None])).sum(axis=1)
    body = np.minimum(power[:, (hz >= _BODY_HZ[0]) & (hz <= _BODY_HZ[1])].mean(axis=1) / floor, _CLEAR_BODY)
    return _Probes((tones > _LINE_SHARE * power.sum(axis=1)) & (body < _CLEAR_BODY), body, noise < _PURE * tone)


def _bursts(channel: Channel, span: Floats) -> bool:
    """Tell whether a channel has bursts under its hum, as a sensor does that is too weak to feel breathing.

    An unplugged input may flicker. But flicker is white, so it raises the floor of a second's spectrum as well.
    """
    start_s, bands, floors = np.arange(span[0], span[1] - 1), [], []
    for some_s in np.array_split(start_s, len(start_s) // _SECONDS_AT_ONCE + 1):
        power = _spectra(channel, some_s, 1)
        bands.append(power[:, _BURST_HZ[0] : _BURST_HZ[1] + 1].mean(axis=1))
        floors.append(np.maximum(np.median(power, axis=1), _LEAKAGE * power.max(axis=1)))
    band, floor = np.concatenate(bands), np.concatenate(floors)
    return len(ev.runs(band > _BURST_RISE * (np.median(band) + floor))) > len(band) / _BURST_EVERY_S


def _spectra(channel: Channel, start_s: Floats, length_s: int) -> Floats:
    """Return the power spectrum of a stretch from each of these times."""
    size = round(length_s * channel.rate_hz)
    parts = np.lib.stride_tricks.sliding_window_view(channel.values, size)[(start_s * channel.rate_hz).astype(int)]
    parts = (parts - parts.mean(axis=1, keepdims=True)).astype(np.float32)
    return np.asarray(np.abs(scipy.fft.rfft(parts * np.blackman(size).astype(np.float32))) ** 2)
