"""Overnight counting with one sensor on the abdomen and one on the thigh."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

from fmlib import events as ev
from fmlib.detectors.interface import CAUTION, Detection
from fmlib.detectors.screening import screened
from fmlib.dsp.filters import resample
from fmlib.events import HICCUP, MOVEMENT, UNSCORABLE, Events, Spans
from fmlib.problems import InputError, suggest
from fmlib.recording import Channel, Recording
from fmlib.settings import Count, NonNegative, Positive
from fmlib.stats.scoring.spacing import SUSPECTS, suspect_peaks

_FILTER_HZ = 80.0
_INTEGRAL_HZ = 20.0
_QUIET_WINDOW_S = 3.0
_STEADY_CREST = 5.0
_BACKGROUND = 1.4
_ONE_SIGNAL_S = 0.5
_ONE_MATERNAL_S = 2.0
_RESTLESS_S = 30.0
_HICCUP_SPACING_S = (1.4, 2.9)
_HICCUP_SLOWEST_S = 5.0
_HICCUP_LONGEST_S = 1.0
_BREATH_S = 6.0
_BREATHS_PER_MIN = 8
_FLAT_S = 10.0
_HIGHEST_LEVEL_G = 0.01  # about what the filters leave of a movement of 0.015 g, the weakest that Qin et al. count
_FEWEST_PER_HOUR = 15
_BARELY = 1.75  # where most signals pass the level by less than this factor, more must fall short of it
_SETTLING_S = (-0.5, 2.0)

_WEAK = ("maternal_breathing", "under the minimum level")
_MATERNAL = ("maternal_movement", "the reference sensor moved too")
_HICCUPS = (HICCUP, "a run of signals about 2 s apart")
_AWAKE = (UNSCORABLE, "the mother is awake")
_FLAT = (UNSCORABLE, "the signal is flat")
_GAP = (UNSCORABLE, "a signal at the edge of a gap")


class Trace(NamedTuple):
    """One sensor through steps 1 to 3."""

    filtered: Channel
    integral: Channel
    level: float


class Steps(NamedTuple):
    """Everything that the detector worked out for one recording, for plotting."""

    fetal: Trace
    maternal: Trace | None
    signals: Events
    """Each signal of step 2, with its `peak`, the `level` that it had to reach, and its `label` and `reason`."""
    detection: Detection


@screened
@dataclass(frozen=True)
class Nishihara2015:
    """Fetal movements during the mother's sleep (Nishihara et al. 2015, doi:10.1371/journal.pone.0130503).

    Needs abdominal acceleration; uses reference acceleration if present. Any rate from 5 Hz and any gain will do.

    Notes
    -----
    The filters, `ratio`, `surround_s`, `maternal_s`, `waking_per_min` and `hiccups_per_min` are the
    paper's. It gives no notch widths or merging rule, and its levels are in its recorder's units, so
    `notch_q`, `merge_gap_s` and the three factors are ours. docs/methods/nishihara2015.md has each departure.
    """

    SUMMARY: ClassVar[str] = (
        "Movements were detected after Nishihara et al. (2015). Abdominal acceleration was band-pass and notch "
        "filtered, rectified and integrated per 50 ms, and signals were taken where the integral exceeded a "
        "multiple of its mean over the surrounding seconds. Signals under a minimum level, those that coincided with "
        "movement of the reference sensor, and bouts of hiccups were rejected. Time with frequent maternal "
        "movement was taken as waking, and was not scored."
    )

    channel: str | None = None
    low_hz: Positive = 0.5
    high_hz: Positive = 2.5
    heartbeat_hz: Positive = 1.0
    breathing_hz: Positive = 0.3
    notch_q: Positive = 1.0
    ratio: Positive = 2.0
    surround_s: Positive = 3.0
    level_factor: Positive = 3.5
    breathing_factor: NonNegative = 3.0
    level: Positive | None = None
    maternal_level_factor: Positive = 4.0
    maternal_level: Positive | None = None
    maternal_s: NonNegative = 1.0
    waking_per_min: Count = 4
    hiccups_per_min: Count = 15
    merge_gap_s: NonNegative = 1.5
    signal_quality: bool = True

    def __post_init__(self) -> None:
        if self.low_hz >= self.high_hz:
            raise InputError(f"low_hz: {self.low_hz:g} is not under high_hz, {self.high_hz:g}. Lower it.")
        if max(self.high_hz, self.heartbeat_hz, self.breathing_hz) > _INTEGRAL_HZ:
            raise InputError(f"high_hz, heartbeat_hz and breathing_hz can be at most {_INTEGRAL_HZ:g}. Lower them.")
        if self.notch_q < 0.6:
            raise InputError(f"notch_q: {self.notch_q:g} makes a notch too wide to be one. Write 0.6 or more.")

    def reads(self, recording: Recording) -> list[Channel]:
        """Return the channels in which this method looks for movements."""
        return [self._abdominal(recording)[0]]

    def detect(self, recording: Recording) -> Detection:
        return self.steps(recording).detection

    def steps(self, recording: Recording) -> Steps:
        """Run the five steps, and keep what each gave."""
        abdominal, reference, notes = self._choose(recording)
        flat = ev.difference(_flat(abdominal), recording.gaps)
        blind = ev.union(recording.gaps, flat)
        fetal = self._trace([abdominal], blind)
        maternal = self._trace(reference, ev.union(blind, _flat(reference[0]))) if reference else None
        signals = self.signals(fetal.integral, blind)
        moves = self.maternal_movements(maternal.integral, maternal.level) if maternal else ev.as_spans()
        awake = ev.intersection(self.waking(moves), [0, abdominal.duration_s])

        signals["level"] = self.breathing_levels(signals, fetal.level)
        spans, strong = ev.to_spans(signals), (signals["peak"] >= signals["level"]).to_numpy()
        hers = ev.touches(spans, moves)
        bouts = ev.difference(self.hiccup_bouts(signals[~hers], fetal.level), awake)
        verdicts = {  # the first that holds is a signal's reason
            _AWAKE: ev.touches(spans, awake),
            _GAP: ev.touches(spans, blind + _SETTLING_S),
            _MATERNAL: hers,
            _HICCUPS: ev.touches(spans, bouts),
            _WEAK: ~strong,
            (MOVEMENT, ""): strong,
        }
        first = np.argmax(list(verdicts.values()), axis=0)
        signals[["label", "reason"]] = np.array(list(verdicts))[first]
        found = {verdict: spans[first == k] for k, verdict in enumerate(verdicts)}

        kept = self._movements(found[MOVEMENT, ""], found[_WEAK])
        rows = {
            (MOVEMENT, ""): kept,
            _WEAK: _runs_between(found[_WEAK], _BREATH_S, kept),
            _MATERNAL: _runs_between(found[_MATERNAL], _ONE_MATERNAL_S, kept),
            _HICCUPS: bouts,
            _AWAKE: ev.union(awake, found[_AWAKE]),
            _GAP: ev.union(found[_GAP]),
            _FLAT: flat,
        }
        events = ev.join_events(*(ev.from_spans(s, label, reason=why) for (label, why), s in rows.items()))
        seen_s = ev.covered_s(ev.difference([0, abdominal.duration_s], blind))
        notes += self.warnings(kept[:, 0]) + _out_of_reach(abdominal, fetal.level, signals[~hers], seen_s)
        return Steps(fetal, maternal, signals, Detection(events, notes=tuple(notes)))

    def filter(self, channel: Channel) -> Channel:
        """Step 1: keep the band, and notch out the heartbeat and, on the abdomen, breathing. Gives 80 Hz."""
        notches_hz = [self.heartbeat_hz, self.breathing_hz] if channel.site == "abdomen" else [self.heartbeat_hz]
        sections = [
            scipy.signal.butter(1, self.low_hz, "highpass", fs=_FILTER_HZ, output="sos"),
            scipy.signal.butter(2, self.high_hz, "lowpass", fs=_FILTER_HZ, output="sos"),
            *(np.concatenate(scipy.signal.iirnotch(hz, self.notch_q, fs=_FILTER_HZ)) for hz in notches_hz),
        ]
        values = resample(channel.values, channel.rate_hz, _FILTER_HZ)
        resting = values[: int(_FILTER_HZ / 2)].mean()  # or gravity would arrive as a step
        filtered = scipy.signal.sosfilt(np.vstack(sections), values - resting)
        return replace(channel, values=filtered.astype(np.float32), rate_hz=_FILTER_HZ)

    def integrate(self, *filtered: Channel) -> Channel:
        """Step 2: average the rectified signal over each 50 ms. Several axes give the length of their vector."""
        width = round(_FILTER_HZ / _INTEGRAL_HZ)
        length = min(len(axis.values) for axis in filtered) // width * width
        rectified = np.sqrt(sum(axis.values[:length].astype(float) ** 2 for axis in filtered))
        return replace(filtered[0], values=rectified.reshape(-1, width).mean(axis=1), rate_hz=_INTEGRAL_HZ)

    def threshold(self, integral: Channel, gaps: ArrayLike = ()) -> NDArray[np.float64]:
        """Step 2: `ratio` times the integral's mean over the `surround_s` before and after, gaps aside."""
        seen = _seen(integral, gaps).astype(float)
        width = 2 * round(self.surround_s * _INTEGRAL_HZ) + 1
        total, share = scipy.ndimage.uniform_filter1d([integral.values * seen, seen], width, mode="constant")
        return np.where(seen > 0, self.ratio * total / np.maximum(share, 0.5 / width), np.inf)

    def signals(self, integral: Channel, gaps: ArrayLike = ()) -> Events:
        """Step 2: where the integral exceeds its threshold and stands clear of the heartbeat, with each `peak`."""
        floor = min(_BACKGROUND * quiet_level(integral, gaps), self.minimum_level(integral, gaps))
        above = integral.values > np.maximum(self.threshold(integral, gaps), floor)
        edges = ev.union(ev.runs(above), gap_s=_ONE_SIGNAL_S * _INTEGRAL_HZ).astype(int)
        peaks = np.maximum.reduceat(np.r_[integral.values, 0], edges.ravel())[::2]
        return ev.from_spans(edges / _INTEGRAL_HZ, peak=peaks)

    def minimum_level(self, integral: Channel, gaps: ArrayLike = ()) -> float:
        """Step 3: the level given for this site, or else its multiple of the quiet level."""
        if integral.site == "abdomen":
            return self.level or self.level_factor * quiet_level(integral, gaps)
        return self.maternal_level or self.maternal_level_factor * quiet_level(integral, gaps)

    def breathing_levels(self, signals: Events, level: float) -> NDArray[np.float64]:
        """Step 3: the level for each signal. Amid a run of weak ones it is `breathing_factor` times their median."""
        onset_s, peak = signals["onset_s"].to_numpy(), signals["peak"].to_numpy()
        levels, weak = np.full(len(signals), level), peak < 1.5 * level
        first, after = np.searchsorted(onset_s[weak], [onset_s - 30, onset_s + 30])
        if self.level is None:
            weak_peak = peak[weak]
            for k in np.flatnonzero((after - first >= _BREATHS_PER_MIN) & (peak >= level)):
                levels[k] = max(level, self.breathing_factor * np.median(weak_peak[first[k] : after[k]]))
        return levels

    def maternal_movements(self, integral: Channel, level: float) -> Spans:
        """Step 4: where the reference sensor is over its level, and for `maternal_s` after."""
        spans = ev.union(ev.runs(integral.values > level, _INTEGRAL_HZ), gap_s=_ONE_MATERNAL_S)
        return ev.union(spans + np.array([0, self.maternal_s]))

    def waking(self, maternal: Spans) -> Spans:
        """Step 4: from the first to the last of maternal movements that come `waking_per_min` in a minute."""
        first, last = _minutes_with(maternal[:, 0], self.waking_per_min)
        unbroken = maternal[maternal[:, 1] - maternal[:, 0] > _RESTLESS_S]
        return ev.union(np.column_stack([maternal[first, 0], maternal[last, 1]]), unbroken, gap_s=_RESTLESS_S)

    def hiccup_bouts(self, signals: Events, level: float) -> Spans:
        """Step 4: where over `hiccups_per_min` signals come in a minute, most of them brief and about 2 s apart.

        Hiccups about as high as `level` pass it only now and then, so those of half that height are tried too.
        """
        _, rhythm = self._rhythm(ev.to_spans(signals[signals["peak"] >= level]))
        faint = ev.intersection(*self._rhythm(ev.to_spans(signals[signals["peak"] >= level / 2])))
        faint = ev.union(faint, gap_s=_RESTLESS_S)
        faint = faint[faint[:, 1] - faint[:, 0] >= 60]  # uneven breathing can keep the beat for less
        return ev.union(rhythm, faint, gap_s=_RESTLESS_S)

    def warnings(self, onset_s: ArrayLike) -> list[str]:
        """Step 5: what the histogram of intervals between movements suggests."""
        peaks = suspect_peaks(onset_s)
        return [f"Before any correction, the intervals between movements have {SUSPECTS[peak]}." for peak in peaks]

    def _rhythm(self, signals: Spans) -> tuple[Spans, Spans]:
        """Return the minutes that hold hiccups, and the unbroken runs of signals that they belong to."""
        spacing_s = np.diff(signals[:, 0])
        in_step = np.r_[0, np.cumsum((spacing_s >= _HICCUP_SPACING_S[0]) & (spacing_s <= _HICCUP_SPACING_S[1]))]
        first, last = _minutes_with(signals[:, 0], self.hiccups_per_min + 1)
        brief = np.r_[0, np.cumsum(signals[:, 1] - signals[:, 0] <= _HICCUP_LONGEST_S)]
        regular = np.minimum(in_step[last] - in_step[first], brief[last] - brief[first]) >= 0.6 * self.hiccups_per_min
        cores = np.column_stack([signals[first, 0], signals[last, 1]])[regular]
        runs = ev.union(signals, gap_s=_HICCUP_SLOWEST_S)  # hiccups slow down as a bout ends
        return cores, runs[ev.touches(runs, cores) & (runs[:, 1] - runs[:, 0] > _HICCUP_SLOWEST_S)]

    def _trace(self, axes: Sequence[Channel], blind: Spans) -> Trace:
        filtered = [self.filter(axis) for axis in axes]
        integral = self.integrate(*filtered)
        return Trace(filtered[-1], integral, self.minimum_level(integral, blind))

    def _movements(self, strong: Spans, weak: Spans) -> Spans:
        """Join signals within `merge_gap_s`. Weak ones count only as part of a movement that has a strong one."""
        beside = weak[ev.touches(weak, strong + np.array([-self.merge_gap_s, self.merge_gap_s]))]
        return ev.union(strong, beside, gap_s=self.merge_gap_s)

    def _abdominal(self, recording: Recording) -> tuple[Channel, list[str]]:
        """Return the abdominal channel, and a note on the choice."""
        offered, notes = recording.require("acceleration", "abdomen", "nishihara2015"), []
        if self.channel is not None and self.channel not in (names := [c.name for c in offered]):
            raise InputError(
                f'channel: "{self.channel}" is not an abdominal acceleration. {suggest(self.channel, names)}'
            )
        normal = [c for c in offered if c.name == self.channel] or [c for c in offered if c.axis == "z"] or offered
        abdominal = next((c for c in normal if np.ptp(c.values)), normal[0])
        if len(normal) > 1 or (len(offered) > 1 and abdominal.axis != "z" and self.channel is None):
            notes.append(f"Of the abdominal channels, only {abdominal.name} was used. Set `channel` to choose another.")
        if abdominal.rate_hz < 2 * self.high_hz or abdominal.duration_s < 2 * self.surround_s:
            raise InputError(
                f"nishihara2015 needs at least {2 * self.surround_s:g} s at {2 * self.high_hz:g} Hz, and "
                f"{abdominal.name} has {abdominal.duration_s:g} s at {abdominal.rate_hz:g} Hz. "
                "Check the device profile."
            )
        return abdominal, notes

    def _choose(self, recording: Recording) -> tuple[Channel, list[Channel], list[str]]:
        """Return the abdominal channel, the reference sensor's axes, and notes on the choice."""
        abdominal, notes = self._abdominal(recording)
        alive = [c for c in recording.select("acceleration", "reference") if np.ptp(c.values)]
        reference = [c for c in alive if c.sensor == alive[0].sensor]
        if not reference:
            notes.append(
                "There is no working reference channel, so maternal movement and waking could not be rejected."
            )
        elif (lost_s := _lost_s(reference[0], abdominal, recording.gaps)) >= _FLAT_S:
            notes.append(
                f"The reference sensor gave nothing for {lost_s:.0f} s, when maternal movement could not be rejected."
            )
        return abdominal, reference, notes


def quiet_level(integral: Channel, gaps: ArrayLike = ()) -> float:
    """Return the height that the integral usually reaches within 3 s, which is that of the mother's heartbeat.

    Hiccups can fill most of a short recording, so it is capped by the windows in which nothing stands out.
    """
    values, width = integral.values[_seen(integral, gaps)], round(_QUIET_WINDOW_S * _INTEGRAL_HZ)
    if len(values) < width:
        return np.inf
    windows = values[: len(values) // width * width].reshape(-1, width)
    heights = windows.max(axis=1)
    steady = heights < _STEADY_CREST * np.median(windows, axis=1)
    return float(min(np.median(heights), 1.25 * np.median(heights[steady]) if steady.mean() >= 0.1 else np.inf))


def _out_of_reach(abdominal: Channel, level: float, signals: Events, seen_s: float) -> list[str]:
    """Caution where movements could not have reached the minimum level. The paper's sensor was a very quiet one."""
    mend = "A low count here says nothing about the fetus. Try the method pretrained."
    heights = signals.loc[signals["peak"] >= level, "peak"].to_numpy() / max(level, np.finfo(float).tiny)
    if abdominal.unit == "g" and abs(np.median(abdominal.values[::97])) < 1.5:
        if _HIGHEST_LEVEL_G < level < np.inf:
            return [
                f"{CAUTION}To be counted, a movement must exceed {_HIGHEST_LEVEL_G:g} g after filtering, and many do "
                f"not: the signal is too noisy for this method, or its level is set too high. {mend}"
            ]
    elif len(heights) < _FEWEST_PER_HOUR * seen_s / 3600 or (len(heights) and np.median(heights) < _BARELY):
        return [
            f"{CAUTION}Few movements stand clear of the background. Without a scale in g, a still baby cannot be "
            f"told from a sensor that is too noisy for this method. {mend}"
        ]
    return []


def _seen(integral: Channel, gaps: ArrayLike) -> NDArray[np.bool_]:
    seen = np.ones(len(integral.values), dtype=bool)
    for start_s, stop_s in ev.as_spans(gaps) * integral.rate_hz:
        seen[int(start_s) : int(np.ceil(stop_s))] = False
    return seen


def _flat(channel: Channel) -> Spans:
    """Return where a channel does not change at all, as a sensor that is unplugged or stuck."""
    spans = ev.runs(channel.values[1:] == channel.values[:-1])
    spans[:, 1] += 1
    return spans[spans[:, 1] - spans[:, 0] >= min(_FLAT_S * channel.rate_hz, len(channel.values))] / channel.rate_hz


def _lost_s(reference: Channel, abdominal: Channel, gaps: Spans) -> float:
    working = ev.difference([0, reference.duration_s], _flat(reference))
    return ev.covered_s(ev.difference([0, abdominal.duration_s], ev.union(working, gaps)))


def _minutes_with(onset_s: NDArray[np.float64], count: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return the first and last of each `count` successive onsets that lie within a minute."""
    first = np.arange(max(len(onset_s) - count + 1, 0))
    first = first[onset_s[first + count - 1] - onset_s[first] < 60]
    return first, first + count - 1


def _runs_between(signals: Spans, gap_s: float, movements: Spans) -> Spans:
    """Join rejected signals within `gap_s` into one row, unless a movement lies between them."""
    signals = signals[~ev.touches(signals, movements)]
    stretch = np.searchsorted(movements[:, 0], signals[:, 0])
    breaks = (signals[1:, 0] - signals[:-1, 1] > gap_s) | (np.diff(stretch) > 0)
    return np.column_stack(
        [signals[np.r_[True, breaks][: len(signals)], 0], signals[np.r_[breaks, True][: len(signals)], 1]]
    )
