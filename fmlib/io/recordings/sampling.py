"""The even rate that fits a series of timestamps, and the gaps in them."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fmlib.events import Spans, as_spans, union
from fmlib.io import limits
from fmlib.io.recordings.contents import Floats, counted
from fmlib.problems import InputError, Note

_LONGEST_BRIDGED_S = 0.1
RATE_TOLERANCE = 0.02
_EVEN_WITHIN_SAMPLES = 1.5
_LONGEST_OVERLAP_S = 1.0
_LONGEST_PACKET_S = 1.5
_COMPUTER_TICKS_S = (0.001, 1 / 64)
_ROUND_TICKS_S = (1e-4, 0.002, 0.004, 0.005, 0.01, 0.02, 0.05, 0.1, 1.0, *(2.0**-bits for bits in range(4, 11)))


def longest_bridged_s(rate_hz: float) -> float:
    """Missing time up to this is interpolated. More is a gap."""
    return max(_LONGEST_BRIDGED_S, 1.5 / rate_hz) + 1e-6


@dataclass(frozen=True, eq=False)
class Clock:
    rate_hz: float
    times_s: Floats | None = None
    """The time of each row kept. None where row k is simply at k / `rate_hz`."""
    rows: NDArray[np.intp] | None = None
    """The stored rows to keep, in order of time. None for all."""
    gaps: Spans = field(default_factory=as_spans)
    late_s: float = 0.0
    """How long after its stamp the first sample was taken, where stamps are coarse."""

    def times_of(self, rows: np.ndarray) -> Floats:
        return rows / self.rate_hz if self.times_s is None else self.times_s[rows]


class Sampled(NamedTuple):
    values: Floats
    clock: Clock

    @property
    def end_s(self) -> float:
        return float(self.clock.times_of(np.array([len(self.values) - 1]))[0]) + 1 / self.clock.rate_hz


def fit_clock(
    stamps_s: Floats, series: list[Floats], stated_hz: float | None, notes: list[Note], titled_hz: float | None = None
) -> Clock:
    """Order the rows, drop those written twice, and find the rate and the gaps.

    `stated_hz` is the profile's rate. `titled_hz`, the file's own, serves only to tell lost samples from a slow clock.
    """
    limits.DURATION_S.check(float(np.nanmax(stamps_s)))
    rows, times_s, overlaps = _in_order(stamps_s, series, notes)
    times_s, first_s, late_s = _join_bursts(times_s), times_s[0], 0.0
    if repeats := np.count_nonzero(times_s[1:] == times_s[:-1]):
        times_s = _spread_repeats(times_s, stated_hz, notes)
        late_s = times_s[0] - first_s
        times_s -= late_s
    rate_hz, slots = _even_rate(times_s, stated_hz, per_stamp=len(times_s) / (len(times_s) - repeats))
    if not repeats and (lossy := _lossy_rate(times_s, rate_hz, slots is not None, stated_hz or titled_hz, notes)):
        rate_hz, slots = lossy
    limits.RATE_HZ.check(rate_hz)
    limits.MISSING_SAMPLES.check((times_s[-1] * rate_hz - len(times_s)) * len(series))
    if stated_hz and abs(rate_hz / stated_hz - 1) > RATE_TOLERANCE:
        notes.append(wrong_rate("The timestamps give", rate_hz, stated_hz))
    elif rate_hz < 1:
        text = f"The timestamps give only {rate_hz:.3g} samples a second. Check `time_unit` in the device profile."
        notes.append(Note("rate", text, caution=True))
    if slots is None:
        notes.append(Note("timestamps", f"The samples are unevenly spaced, and were interpolated to {rate_hz:g} Hz."))
    elif slots[-1] == len(slots) - 1 and not len(overlaps):
        return Clock(rate_hz, None, rows, late_s=late_s)
    else:
        times_s = np.divide(slots, rate_hz, out=slots)
    after = np.flatnonzero(np.diff(times_s) > (2.5 if slots is None else 1.5) / rate_hz) + 1
    breaks = np.column_stack([np.append(0, times_s[after - 1] + 1 / rate_hz), np.append(times_s[0], times_s[after])])
    missing_s = np.diff(breaks)[:, 0]
    long = missing_s > longest_bridged_s(rate_hz)
    if lost := round(missing_s[~long].sum() * rate_hz):
        text = f"Interpolated: {counted(lost, 'sample')} that the timestamps skip, in breaks too short to be gaps."
        if many := lost > len(times_s) / 10:
            text += f" {lost / (lost + len(times_s)):.0%} of the samples are missing, as when a radio loses packets."
        notes.append(Note("missing values", text, caution=many))
    return Clock(rate_hz, times_s, rows, union(breaks[long], overlaps), late_s)


def wrong_rate(origin: str, rate_hz: float, stated_hz: float) -> Note:
    text = f"{origin} {rate_hz:.5g} Hz, which was used, but the device profile gives {stated_hz:g} Hz. Check both."
    return Note("rate", text, caution=True)


def _in_order(stamps_s: Floats, series: list[Floats], notes: list[Note]) -> tuple[np.ndarray | None, Floats, Spans]:
    """Return the rows to keep, their times, and the spans that the clock ran through twice."""
    if len(stamps_s) > 1 and (stamps_s[1:] > stamps_s[:-1]).all():
        return None, stamps_s, as_spans()
    rows = np.flatnonzero(np.isfinite(stamps_s))
    if untimed := len(stamps_s) - len(rows):
        text = f"Left out: {counted(untimed, 'row')} with no usable time."
        notes.append(Note("timestamps", text, caution=untimed > len(rows) / 10))
    times_s = stamps_s[rows] if untimed else stamps_s
    if np.count_nonzero(times_s[1:] < times_s[:-1]) > 9 * np.count_nonzero(times_s[1:] > times_s[:-1]):
        rows, times_s = rows[::-1], times_s[::-1]
        notes.append(Note("timestamps", "The rows run from last to first, and were turned round."))
    back = np.flatnonzero(times_s[1:] < times_s[:-1])
    leaps, leap_rows = as_spans(np.column_stack([times_s[back + 1], times_s[back]])), rows[back + 1]
    if len(back):
        rows = rows[np.argsort(times_s, kind="stable")]
        times_s = stamps_s[rows]
        notes.append(Note("timestamps", f"Rows were out of order in {counted(len(back), 'place')}, and were sorted."))
    tied = np.flatnonzero(times_s[1:] == times_s[:-1])
    same = np.ones(len(rows) - 1, bool)
    for values in series if len(tied) else []:
        ordered = values[rows] if untimed or len(back) or rows[0] else values
        same &= (ordered[1:] == ordered[:-1]) | (np.isnan(ordered[1:]) & np.isnan(ordered[:-1]))
    copies = tied[same[tied]]
    if len(copies) > 0.95 * len(tied) or (len(copies) and len(tied) < len(rows) / 100):  # else a coarse clock
        rows, times_s = np.delete(rows, copies + 1), np.delete(times_s, copies + 1)
        notes.append(Note("timestamps", f"Left out: {counted(len(copies), 'row')} written twice."))
    if len(rows) < 2:
        raise InputError("the times never change. Give `rate_hz` in place of `time` in the device profile.")
    if len(rows) == len(stamps_s) and not len(back) and not rows[0]:
        return None, stamps_s, as_spans()
    return rows, times_s, _overlaps(times_s, leaps, leap_rows, notes)


def _overlaps(times_s: Floats, leaps: Spans, leap_rows: np.ndarray, notes: list[Note]) -> Spans:
    """Where the clock was set back, two stretches of signal claim the same time, and neither can be placed."""
    if not len(leaps):
        return leaps
    held = np.searchsorted(times_s, leaps[:, 1], "right") - np.searchsorted(times_s, leaps[:, 0], "left")
    lengths_s = np.diff(leaps)[:, 0]
    outside = np.diff(times_s)[np.searchsorted(union(leaps).ravel(), times_s[:-1], "right") % 2 == 0]
    if len(leaps) > len(times_s) / 10:  # shuffled rows
        return as_spans()
    if len(outside) > 10:
        doubled = held > 1.5 * lengths_s / outside[outside <= np.quantile(outside, 0.99)].mean() + 4
    else:  # all of it is in doubt, and is sound only if the parts fit together evenly
        steps = np.diff(times_s)
        doubled = np.full(len(leaps), np.mean(np.abs(steps - np.median(steps)) < 0.3 * np.median(steps)) < 0.9)
    breaks_s = times_s[:-1][np.diff(times_s) > 2 * _LONGEST_OVERLAP_S]
    apart = np.searchsorted(breaks_s, leaps[:, 1]) > np.searchsorted(breaks_s, leaps[:, 0])  # a counter has wrapped
    if (bad := (doubled | apart) & (lengths_s > _LONGEST_OVERLAP_S)).any():
        raise InputError(
            f"the time goes back by {lengths_s[bad][0]:,.1f} s at sample {leap_rows[bad][0] + 1:,}, so the order is "
            "unknown. Split the file there or, if summer time ended, set `timezone` in the device profile."
        )
    if doubled.any():
        text = f"The clock was set back in {counted(doubled.sum(), 'place')}. The time that it repeats is a gap."
        notes.append(Note("timestamps", text))
    return leaps[doubled]


def _join_bursts(times_s: Floats) -> Floats:
    """A phone may stamp each sample as its packet arrives. Such stamps tell only the time of the packet."""
    steps = np.diff(times_s[:200_000])
    steps = steps[steps <= _LONGEST_PACKET_S]
    if len(steps) < 20 or not 0 < np.median(steps) < steps.mean() / 5 or np.sum(steps > steps.mean()) < 10:
        return times_s
    begins = np.append(True, np.diff(times_s) > steps.mean() / 2)
    return np.maximum.accumulate(np.where(begins, times_s, 0))


def _spread_repeats(times_s: Floats, stated_hz: float | None, notes: list[Note]) -> Floats:
    """Give their own times to samples that share a stamp: a packet's, or that of a coarse clock."""
    firsts = np.flatnonzero(np.append(True, times_s[1:] > times_s[:-1]))
    counts, stamps_s = np.diff(firsts, append=len(times_s)), times_s[firsts]
    steps = np.diff(stamps_s)
    tick_s = float(np.median(steps)) if len(steps) else np.inf
    usual = np.flatnonzero(steps[1:] < 1.75 * tick_s) + 1  # the first stamp may be partly used
    if tick_s > 2 or not len(usual):
        if stated_hz is None:
            raise InputError(
                "the times are too coarse to give the rate, as when a spreadsheet has cut them to minutes. "
                "Use the logger's own file, or give `rate_hz` in the device profile."
            )
        if len(usual) and abs(np.median(counts[usual]) / tick_s / stated_hz - 1) > RATE_TOLERANCE:
            raise InputError(
                f"the times change every {tick_s:g} s and give {np.median(counts[usual]) / tick_s:.4g} Hz, but the "
                f"device profile gives {stated_hz:g} Hz. Correct `rate_hz`, or remove `time`."
            )
        rate_hz = stated_hz
    else:
        usual = usual[counts[usual] >= 0.9 * np.median(counts[usual]) - 1]
        rate_hz = counts[usual].sum() / steps[usual].sum()
    regular = not len(steps) or np.mean(np.abs(steps / tick_s - np.round(steps / tick_s)) < 0.01) > 0.99
    room_s = np.append(steps, np.inf)
    short = room_s - counts / rate_hz > max(longest_bridged_s(rate_hz), 0 if regular else 0.75 * tick_s)
    short[0] |= regular
    spacing_s = np.where(short, np.minimum(1 / rate_hz, room_s / counts), room_s / counts)
    resumed = short & np.append(True, short[:-1]) & (room_s < 1.5 * tick_s)  # these end their tick
    begins_s = np.where(resumed, stamps_s + room_s - counts * spacing_s, stamps_s)
    text = f"{counted(len(times_s) - len(firsts), 'sample')} with the time of the one before got evenly spread times."
    doubt = tick_s > 2 and bool(short[1:-1].any())
    where = f" Samples are missing, so times near them may be out by up to {tick_s:g} s." if doubt else ""
    notes.append(Note("timestamps", text + where, caution=doubt))
    spread = np.arange(len(times_s), dtype=float)
    spread -= np.repeat(firsts, counts)
    spread *= np.repeat(spacing_s, counts)
    spread += np.repeat(begins_s, counts)
    return spread


def _even_rate(times_s: Floats, stated_hz: float | None, per_stamp: float) -> tuple[float, Floats | None]:
    """Return the rate and, if every sample lies near its own point of that grid, the number of each point."""
    skips, measured_hz = _skips(np.diff(times_s), stated_hz, exact=per_stamp < 1.1)
    skipped_s = times_s[skips + 1] - times_s[skips]
    slots = np.empty(len(times_s))
    within = _EVEN_WITHIN_SAMPLES + (per_stamp > 1.1) * min(per_stamp, _LONGEST_BRIDGED_S * measured_hz)

    def spread(rate_hz: float) -> float:
        """Fill `slots`, and return how far the times wander about them, in samples."""
        slots[:] = 1
        slots[0], slots[skips + 1] = round(times_s[0] * rate_hz), np.round(skipped_s * rate_hz).clip(1)
        np.cumsum(slots, out=slots)
        errors = times_s * rate_hz
        errors -= slots
        return float(np.ptp(errors))

    neat = [rate for rate in (stated_hz, *(round(measured_hz, digits) for digits in range(7))) if rate]
    if (least := spread(measured_hz)) <= 2 * within:
        for rate_hz in dict.fromkeys(neat):
            if abs(rate_hz / measured_hz - 1) < 0.01 and spread(rate_hz) <= min(within, 1.5 * least + 0.05):
                return rate_hz, slots
    return next((rate_hz for rate_hz in neat if abs(rate_hz / measured_hz - 1) < 0.002), measured_hz), None


def _lossy_rate(
    times_s: Floats, mean_hz: float, even: bool, stated_hz: float | None, notes: list[Note]
) -> tuple[float, Floats] | None:
    """Return the true rate and each sample's slot, if so many samples are lost that the mean rate misleads.

    Every step is then a whole number of the shortest. But so it is on a clock that only ticks that often, which is the
    likelier cause if the step is a computer's tick, or a round one and the samples are even on the whole. Where jitter
    leaves the slots in doubt, there is only a caution.
    """
    if len(times_s) < 20 or (stated_hz and abs(mean_hz / stated_hz - 1) <= RATE_TOLERANCE):
        return None
    steps = np.diff(times_s[:200_000])
    step_s = float(np.quantile(steps, 0.05))
    for _ in range(3):
        step_s = float(steps[steps < 1.5 * step_s].mean())
    ratios = steps[steps < 8.5 * step_s] / step_s
    errors = np.abs(ratios - np.round(ratios).clip(1))
    if mean_hz * step_s > 1 - RATE_TOLERANCE or np.mean(errors < 0.3) < 0.95 or not (ratios > 1.5).any():
        return None
    as_stated = stated_hz and abs(stated_hz * step_s - 1) <= RATE_TOLERANCE
    ticks_s = (*_COMPUTER_TICKS_S, *(_ROUND_TICKS_S if even else ()))
    if not as_stated and np.isclose(step_s, ticks_s, rtol=0.005).any():
        return None
    counts = np.round((steps := np.diff(times_s)) / step_s).clip(1)
    measured_hz = counts[counts < 9].sum() / steps[counts < 9].sum()
    neat = [stated_hz] * bool(as_stated) + [round(measured_hz, digits) for digits in range(7)]
    for rate_hz in filter(None, neat if as_stated or not even else ()):
        slots = round(times_s[0] * rate_hz) + np.append(0, np.cumsum(np.round(steps * rate_hz).clip(1)))
        if np.ptp(times_s * rate_hz - slots) <= 1:
            return float(rate_hz), slots
    if (share := 1 - len(ratios) / np.round(ratios).clip(1).sum()) > 0.1:
        text = f"The times step in multiples of {1000 * step_s:.3g} ms, as if {share:.0%} of the samples at"
        notes.append(Note("missing values", f"{text} {measured_hz:.3g} Hz are missing.", caution=True))
    return None


def _skips(steps: Floats, stated_hz: float | None, *, exact: bool) -> tuple[np.ndarray, float]:
    """Return the steps that pass over samples, and the rate of the rest."""
    some = steps[:: 1 + len(steps) // 200_000 * 2]
    middle = np.sort(some)[(len(some) - 1) // 2]
    typical = float(some[(some > 0.5 * middle) & (some < 1.5 * middle)].mean())
    ratio = some / typical
    tidy = exact and np.mean(np.abs(ratio - np.round(ratio).clip(1)) < 0.3) > 0.98 and np.mean(ratio > 1.5) < 0.1
    if exact and stated_hz and abs(typical * stated_hz - 1) < 0.005:  # the rate is as stated, but rows may be lost
        tidy = tidy or ratio[ratio < 4].mean() > 1.01
    longest = 1.5 * typical if tidy else max(4 * typical, min(_LONGEST_BRIDGED_S, 2 * float(np.quantile(some, 0.99))))
    skipping = steps > longest  # with jitter, a long step is no sign of a lost sample
    return np.flatnonzero(skipping), float(1 / steps.mean(where=~skipping))
