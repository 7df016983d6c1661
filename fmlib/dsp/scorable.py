"""When the abdominal sensors could not have shown a movement, and why. docs/signal-quality.md has the rules."""

import functools
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fmlib import events as ev
from fmlib.dsp.bad_channels import NOISY, ChannelFault, faults_in_words, is_counter
from fmlib.dsp.off_body import WINDOW_S, Floats, Slow, ever_rhythmic, lifeless, slow_frames
from fmlib.events import UNSCORABLE, Events, Spans
from fmlib.recording import Channel, Recording

FLAT, SATURATED = "the signal is flat", "the sensor is saturated"
OFF_BODY, MOVING = "the sensor is off the body", "the mother is moving"
REASONS = (FLAT, SATURATED, OFF_BODY, MOVING)
SUMMARY = (
    "Time was not scored when the abdominal sensors were flat or saturated for 10 s or more, when they showed only "
    "steady noise with no breathing or pulse for about 2 min or more, or when the mother moved for 45 s or more."
)
MOVING_G, MOVING_FACTOR = (0.025, 0.08), 10

_BROKEN_S = 10
_CLIPPED_SHARE = 0.1
_OFF_BODY_S = 112
_MOVING_S, _MOVING_SHARE, _PAUSE_S = 45, 0.6, 5
_BURST_FACTOR, _LONGEST_BURST_S, _BURSTS_PER_HOUR, _NO_BURST_S = 4, 15, 10, 600
_ISLAND_S = 30

Mask: TypeAlias = NDArray[np.bool_]
"""One value for each second of the recording."""


class Quality(NamedTuple):
    """The verdict on one recording."""

    spans: Spans
    """The lost time, sorted and disjoint. The recording's own gaps are no part of it."""
    reasons: NDArray[np.intp]
    """For each span, its place in `REASONS`."""
    only_bursts: bool = False
    """Whether time was kept for its bursts alone, from sensors that never show breathing or a pulse."""
    bad_channels: str = ""
    """Which channels were bad and when, in words."""

    @property
    def lost(self) -> Events:
        """The same as `unscorable` rows, each with its `reason`."""
        return ev.from_spans(self.spans, UNSCORABLE, reason=np.array(REASONS)[self.reasons])


def signal_quality(
    recording: Recording, channels: Sequence[Channel] | None = None, faults: Sequence[ChannelFault] = ()
) -> Quality:
    """Judge the abdominal channels of a recording, or those given. Time is lost when none of them is of use.

    `faults` are their bad channels, if those were sought.
    """
    channels = recording.select(site="abdomen") if channels is None else channels
    count = int(np.ceil(max((channel.duration_s for channel in channels), default=0)))
    if count < _BROKEN_S:
        return Quality(ev.as_spans(), np.empty(0, np.intp))
    gap = ev.contains(recording.gaps, np.arange(count) + 0.5)
    every = {id(channel): _Seconds(channel, gap) for channel in (*recording.channels, *channels)}
    read = [every[id(channel)] for channel in sorted(channels, key=_liveliness, reverse=True)]
    for fault in faults:
        if fault.fault == NOISY and len(channels) > 1:
            every[id(fault.channel)].noisy |= ev.contains([fault.start_s, fault.stop_s], np.arange(count) + 0.5)
    sensors = {channel.sensor for channel in channels} - {None}
    beside = [each for each in every.values() if each.channel.sensor in sensors and each not in read]

    flat, saturated = _broken(read, gap)
    off_body = _off_body(read + beside, gap, flat | saturated)
    bursting = _bursting(read + beside, off_body)
    off_body &= ~bursting
    moving, in_g = _moving(read, list(every.values()), gap | flat | saturated, off_body)
    # The first that holds is a second's reason. Only a known unit tells steady shaking from loud noise.
    verdicts = [(SATURATED, saturated), (FLAT, flat), (MOVING, moving & in_g), (OFF_BODY, off_body), (MOVING, moving)]
    reason = np.select([mask for _, mask in verdicts], [REASONS.index(name) for name, _ in verdicts], -1)
    quality = _as_quality(reason, ev.difference([0, max(c.duration_s for c in channels)], recording.gaps))
    bad = dict.fromkeys(fault.channel for fault in faults)
    words = "; ".join(f"{channel.name} was {faults_in_words(faults, channel)}" for channel in bad)
    return quality._replace(only_bursts=bool(bursting.any()), bad_channels=words)


def silent_shares(recording: Recording) -> list[float]:
    """Return for each channel the share of the time in which its sensor is flat, saturated or shows only noise.

    It is NaN at a reference site, where a working sensor may show no breathing or pulse.
    """
    gap = ev.contains(recording.gaps, np.arange(np.ceil(recording.duration_s)) + 0.5)
    sensors: dict[str, list[_Seconds]] = {}
    for channel in recording.select(site="abdomen") if (~gap).sum() >= _BROKEN_S else ():
        sensors.setdefault(channel.sensor or channel.name, []).append(_Seconds(channel, gap))
    shares: dict[str, float] = {}
    while sensors:
        _, axes = sensors.popitem()
        broken = np.logical_or(*_broken(axes, gap))
        share = float((broken | _off_body(axes, gap, broken))[~gap].mean())
        shares |= {axis.channel.name: share for axis in axes}
    return [shares.get(channel.name, np.nan) for channel in recording.channels]


class _Seconds:
    """What one channel does in each second. Nothing is worked out until it is needed, as one good channel will do."""

    def __init__(self, channel: Channel, gap: Mask) -> None:
        self.channel, self._gap = channel, gap
        self.noisy = np.zeros_like(gap)
        """When its own noise would pass for the mother's movement."""
        edges = np.rint(np.arange(len(gap)) * channel.rate_hz).astype(int)
        self._edges = np.minimum(edges, len(channel.values) - 1)

    @functools.cached_property
    def _range(self) -> tuple[Floats, Floats]:
        values = self.channel.values
        return np.minimum.reduceat(values, self._edges), np.maximum.reduceat(values, self._edges)

    @functools.cached_property
    def _step(self) -> Floats:
        """The least change in each second's extremes, which is a multiple of the converter's step."""
        low, high = self._range
        changes = np.abs([high - low, np.diff(low, prepend=low[0]), np.diff(high, prepend=high[0])], dtype=float)
        return np.asarray(np.where(changes > 0, changes, np.inf).min(axis=0))

    @functools.cached_property
    def flat(self) -> Mask:
        low, high = self._range
        return _lasting((low == high) & ~self._gap, min(_BROKEN_S - 1, int((~self._gap).sum())), bridge=self._gap)

    @functools.cached_property
    def saturated(self) -> Mask:
        (low, high), values = self._range, self.channel.values
        least, most = float(low.min()), float(high.max())
        if most - least < 8 * self._step.min():  # a signal of a few steps is always at its extremes
            return np.zeros_like(self._gap)
        bottom, top = least + (most - least) / 1000, most - (most - least) / 1000
        # Held at the value farthest from zero, it is pinned. Held at any other, it is merely flat.
        pinned = self.flat & (np.abs(low) >= max(-least, most))
        clipped = ((low <= bottom) | (high >= top)) & (low < high) & ~self._gap
        edges = np.r_[self._edges, len(values)]
        for start, stop in ev.runs(_lasting(clipped, _BROKEN_S, pause_s=3)).astype(int):
            part = values[edges[start] : edges[stop] + 1]
            held = ((part <= bottom) | (part >= top))[1:] & (part[1:] == part[:-1])
            share = np.add.reduceat(np.r_[held, False], edges[start:stop] - edges[start], dtype=np.int32)
            clipped[start:stop] &= share >= _CLIPPED_SHARE * self.channel.rate_hz
        at_a_rail = (low == high) & ((low <= bottom) | (high >= top)) & ~self.flat & ~self._gap
        return _lasting(clipped | pinned | at_a_rail, _BROKEN_S, pause_s=3, share=0.5)

    @property
    def broken(self) -> Mask:
        return self.flat | self.saturated

    @functools.cached_property
    def _slow(self) -> Slow:
        return slow_frames(self.channel.values, self.channel.rate_hz)

    def _by_second(self, by_frame: NDArray[np.generic]) -> NDArray[np.generic]:
        frame = ((np.arange(len(self._gap)) + 0.5) / self._slow.frame_s).astype(int)
        return by_frame[np.minimum(frame, len(by_frame) - 1)]

    def lifeless(self, asked: Mask) -> Mask:
        """Tell in which seconds it is broken or shows no life. Only those `asked` about are sure to be judged."""
        if not (asked & ~self.broken).any() or not len(self._slow.frames):
            return self.broken
        if is_counter(self.channel):
            return np.ones_like(asked)
        second = self._second_of_frame
        found = lifeless(self._slow, ~(self.broken | self._gap)[second], asked[second], self._step[second])
        return self.broken | self._by_second(found).astype(bool)

    def ever_rhythmic(self) -> bool:
        return not is_counter(self.channel) and ever_rhythmic(
            self._slow, ~(self.broken | self._gap)[self._second_of_frame]
        )

    @property
    def _second_of_frame(self) -> NDArray[np.intp]:
        second = ((np.arange(len(self._slow.frames)) + 0.5) * self._slow.frame_s).astype(int)
        return np.minimum(second, len(self._gap) - 1)

    def bursts(self, during: Mask) -> Mask:
        """Tell which of these seconds have several times their usual amplitude, and more than a converter's step."""
        variance = self.variance()
        usual = max(np.median(variance[during]), self._step[during].min() ** 2 / 12)
        return np.asarray(during & (variance > _BURST_FACTOR**2 * usual))

    def variance(self) -> Floats:
        if not len(self._slow.frames):
            return np.zeros(len(self._gap))
        return self._by_second(self._slow.frames.var(axis=1, dtype=float)).astype(float)


def _liveliness(channel: Channel) -> float:
    """Guess how likely a channel is to show life. Trying the likeliest first spares most of the others."""
    sample = channel.values[:: max(1, len(channel.values) // 1000)]
    return float(np.abs(np.diff(sample)).sum())


def _broken(read: Sequence[_Seconds], gap: Mask) -> tuple[Mask, Mask]:
    """Return when every channel is flat, and when some are saturated and the rest flat."""
    broken, saturated = ~gap, np.zeros_like(gap)
    for each in read:
        broken, saturated = broken & each.broken, saturated | each.saturated
        if not broken.any():
            break
    return broken & ~saturated, broken & saturated


def _off_body(channels: Sequence[_Seconds], gap: Mask, broken: Mask) -> Mask:
    silent, least_s = ~gap, min(_OFF_BODY_S, max(WINDOW_S, int((~gap).sum())))
    for each in channels:
        silent = _lasting(silent & (each.lifeless(silent & ~broken) | broken), least_s, bridge=gap)
        if not (silent & ~broken).any():
            break
    # Among many channels, noise passes for life now and then.
    return _lasting(silent, least_s, pause_s=WINDOW_S, bridge=gap) & ~broken


def _bursting(channels: Sequence[_Seconds], silent: Mask) -> Mask:
    """Return the silent time that may be worn after all, by a sensor too coarse to feel breathing or a pulse.

    Bursts must come as often as a quiet baby's. Where a sensor ever shows either rhythm, they are knocks.
    """
    if not silent.any():
        return silent.copy()
    bursts = ev.union(ev.runs(np.any([each.bursts(silent) for each in channels], axis=0)), gap_s=2)
    bursts = bursts[np.diff(bursts)[:, 0] <= _LONGEST_BURST_S]
    near = silent & ~_lasting(~ev.contains(bursts, np.arange(len(silent))), _NO_BURST_S)
    fewest = max(min(3, silent.sum() / 120), _BURSTS_PER_HOUR * silent.sum() / 3600)
    if len(bursts) < fewest or any(each.ever_rhythmic() for each in channels):
        return np.zeros_like(silent)
    return near


def _moving(read: Sequence[_Seconds], every: Sequence[_Seconds], blind: Mask, off_body: Mask) -> tuple[Mask, bool]:
    """Return when the mother moves for long, and whether that was measured in g.

    The best witnesses decide: accelerometers in g on the abdomen, else those at a reference site, else the channels
    that are read, against their own quiet level.
    """
    in_g = [each for each in every if (each.channel.kind, each.channel.unit) == ("acceleration", "g")]
    choices = [([each for each in in_g if each.channel.site == site], True) for site in ("abdomen", "reference")]
    for witnesses, absolute in [*choices, (list(read), False)]:
        sensors: dict[object, list[_Seconds]] = {}
        for each in witnesses:
            if not absolute or abs(np.median(each.channel.values[:: -(-len(each.channel.values) // 99)])) < 1.5:
                sensors.setdefault((each.channel.sensor or each.channel.name, each.channel.kind), []).append(each)
        votes, voters = np.zeros((2, len(blind)))
        for axes in sensors.values():
            level = np.sqrt(sum(axis.variance() * ~axis.noisy for axis in axes))
            working = ~blind & ~np.all([axis.flat | axis.noisy for axis in axes], axis=0)
            calm = level[working & ~off_body & (level > 0)]
            limit = MOVING_FACTOR * np.quantile(calm, 0.1) if len(calm) else np.inf
            if absolute and limit < MOVING_FACTOR * 2e-5:  # quieter than any accelerometer, so this is not g
                continue
            votes += working & (level > (np.clip(limit, *MOVING_G) if absolute else limit))
            voters += working
        if voters.any():
            return _lasting((votes > 0) & (2 * votes >= voters), _MOVING_S, _PAUSE_S, _MOVING_SHARE, blind), absolute
    return np.zeros_like(blind), False


def _lasting(mask: Mask, least_s: int, pause_s: int = 0, share: float = 0.0, bridge: Mask | None = None) -> Mask:
    """Keep the runs that last `least_s`, joined over pauses, and true for `share` of it. `bridge` is skipped."""
    found = np.zeros_like(mask)
    if mask.any():
        kept = np.arange(len(mask)) if bridge is None else np.flatnonzero(~bridge)
        start, stop = ev.union(ev.runs(mask[kept]), gap_s=pause_s).astype(int).T
        total = np.r_[0, np.cumsum(mask[kept])]
        lasts = (stop - start >= least_s) & (total[stop] - total[start] >= share * (stop - start))
        found[kept] = ev.contains(np.column_stack([start, stop])[lasts], np.arange(len(kept)))
    return found


def _as_quality(reason: NDArray[np.intp], recorded: Spans) -> Quality:
    """Widen the lost time by a second for the jolt at each end, and over islands too short to find a background in."""
    lost = np.flatnonzero(reason >= 0)
    if not len(lost):
        return Quality(ev.as_spans(), np.empty(0, np.intp))
    seconds = np.arange(len(reason))
    nearest = reason[lost[np.rint(np.interp(seconds, lost, np.arange(len(lost)))).astype(int)]]
    widened = ev.contains(ev.union(ev.runs(reason >= 0) + np.array([-1, 1]), gap_s=_ISLAND_S), seconds)
    parts = [ev.intersection(ev.runs(widened & (nearest == k)), recorded) for k in range(len(REASONS))]
    spans, reasons = np.concatenate(parts), np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    order = np.argsort(spans[:, 0])
    return Quality(spans[order], reasons[order])
