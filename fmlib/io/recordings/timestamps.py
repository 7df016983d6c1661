"""Timestamps as loggers write them become elapsed seconds, across midnight and changes of the clock."""

import re
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, datetime, timedelta
from typing import Literal, NamedTuple, TypeAlias
from zoneinfo import ZoneInfo

import numpy as np

from fmlib.io.devices import Device
from fmlib.io.recordings.contents import Contents, Floats, likely_time, looks_like_counter, looks_like_time, split_unit
from fmlib.io.values import fold_name
from fmlib.problems import InputError, Note

Style: TypeAlias = Literal["number", "elapsed", "minutes", "time of day", "local", "utc"]

_UNIT_S = {"d": 86_400.0, "h": 3600.0, "min": 60.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_UNIT_WORDS = {
    "d": "days?", "h": "h|hrs?|hours?", "min": "mins?|minutes?", "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis|milliseconds?", "us": "us|μs|usecs?|micros|microseconds?", "ns": "ns|nanos|nanoseconds?",
}  # fmt: skip
_USUAL_HZ = (4, 4000)
"""The rates that sensors have. Only one of s, ms, us and ns can give a rate in this range."""
_EPOCH_S = (1e9, 4e9)
_LATEST_YEAR = 2060
"""A later start means that the clock counts from another year than 1970, as LabVIEW does from 1904."""
_DAY_OF_1970 = {(36_526, 58_441): 25_569, (730_486, 752_401): 719_529}
"""For the day numbers of 2000 to 2060 in spreadsheets and in MATLAB, the number that each gives 1 January 1970."""
_CLOCKS_AGREE_S = 3600
_HOUR_S, _DAY_S = 3600, 86_400
_1970 = datetime(1970, 1, 1)


class Stamps(NamedTuple):
    """Timestamps as stored. Each is `base` plus its offset, so that epoch nanoseconds lose no digit."""

    name: str
    offsets: Floats
    base: int = 0
    style: Style = "number"
    """The unit of a "number" is not yet known. Other styles are in seconds, from 1970 if they have a date."""


def number_stamps(name: str, numbers: np.ndarray) -> Stamps:
    if numbers.dtype.kind == "f" or not len(numbers):
        return Stamps(name, numbers.astype(float))
    whole = numbers.astype(np.int64)
    return Stamps(name, (whole - whole[0]).astype(float), int(whole[0]))


def set_times(contents: Contents, stamps: Stamps, device: Device) -> None:
    """Give every trace these timestamps or, if the profile has no `time`, keep them to check its rate by."""
    if device.time is None and looks_like_counter(stamps.name):
        contents.unused_counter = stamps.name, counted_on(stamps.offsets[np.isfinite(stamps.offsets)], stamps.base)
        return
    if device.time is None and not looks_like_time(stamps.name) and (np.diff(stamps.offsets[:1000]) < 0).sum() > 10:
        return  # not timestamps after all
    if device.time is None:
        try:
            contents.unused_times = stamps.name, elapsed(stamps, device, own := Contents())
            contents.unused_start = (stamps.name, own.start) if own.start else None
        except InputError:
            contents.unused_times = None  # not timestamps after all
        return
    times_s = elapsed(stamps, device, contents)
    for name, trace in contents.traces.items():
        if len(trace.values) == len(times_s):
            contents.traces[name] = trace._replace(times_s=times_s)


def set_own_times(contents: Contents, stamps: Mapping[str, Stamps], device: Device) -> None:
    """Give each trace the timestamps of its own sensor. The session starts with the earliest."""
    clocks = {}
    for key, own_stamps in {one.name: one for one in stamps.values()}.items():
        own = Contents(notes=contents.notes)
        times_s = elapsed(own_stamps, device, own)
        contents.free_running |= own.free_running
        clocks[key] = own.zero_s or 0.0, own.start, times_s
    zero_s, contents.start, _ = min(clocks.values(), key=lambda clock: clock[0])
    contents.zero_s = zero_s
    for key, (own_zero_s, start, times_s) in clocks.items():
        if own_zero_s - zero_s > _CLOCKS_AGREE_S:
            raise InputError(f'"{key}" starts over an hour after another sensor. Check that their clocks were set.')
        late = start - contents.start if start and contents.start else timedelta(seconds=own_zero_s - zero_s)
        times_s += late.total_seconds()
    for name, one in stamps.items():
        if len(contents.traces[name].values) == len(times_s := clocks[one.name][2]):
            contents.traces[name] = contents.traces[name]._replace(times_s=times_s)


def keep_spare_times(contents: Contents, names: Iterable[str], load: Callable[[str], object], device: Device) -> None:
    """Keep a vector such as `t` that the profile omits, to check its rate by."""
    lengths = {len(trace.values) for trace in contents.traces.values()}
    for name in (name for name in names if device.time is None and looks_like_time(re.split("[./]", name)[-1])):
        try:
            times = load(name)
        except InputError:
            continue  # the profile does not need it
        if isinstance(times, np.ndarray) and times.dtype.kind in "fiu" and times.size in lengths & {*times.shape}:
            return set_times(contents, number_stamps(name, times.ravel()), device)
    return None


def unused_time_column(names: list[str], device: Device) -> str | None:
    return likely_time(names) if device.time is None else None


def counted_on(offsets: Floats, base: int) -> Floats:
    """Let a counter run on where it wraps, as one of 4, 8 or 16 bits does."""
    steps = np.diff(offsets)
    if not (steps < 0).any() or not 0 <= base + offsets.min() <= base + offsets.max() < 2**32:
        return offsets
    least, most = int(base + offsets.min()), int(base + offsets.max())
    period = 1 << most.bit_length()
    if np.count_nonzero(steps < 0) >= 20 or (least <= 1 and most < 0.9 * period):  # both of its ends have been seen
        period = most + 1 - least
    wraps = steps < -period / 2 if period > 256 else steps < 0
    return offsets + period * np.append(0, np.cumsum(wraps))


def elapsed(stamps: Stamps, device: Device, contents: Contents) -> Floats:
    """Return seconds from the earliest stamp, with NaN for the unusable, and set the start of `contents`."""
    known = np.isfinite(stamps.offsets)
    offsets = stamps.offsets if known.all() else stamps.offsets[known]
    if len(offsets) < 2:
        raise InputError(f'"{stamps.name}" holds fewer than two times. Check the file and `time` in the profile.')
    if device.time_unit == "samples" and stamps.style == "number":
        contents.free_running = bool((np.diff(offsets) < 0).any())
        offsets, unit_s = counted_on(offsets, stamps.base), 1 / (device.rate_hz or 1)
    else:
        offsets = _past_32_bits(offsets, stamps.base) if stamps.style == "number" else offsets
        unit_s = _UNIT_S[_unit(stamps, offsets, device, contents.notes)] if stamps.style == "number" else 1.0
        contents.free_running = unit_s < _UNIT_S["ms"]
    times_s, base_s = (offsets - offsets[0]) * unit_s, (stamps.base + offsets[0]) * unit_s
    for (first, last), day_of_1970 in _DAY_OF_1970.items():
        if unit_s == _DAY_S and first <= base_s / _DAY_S < last:
            stamps, base_s = stamps._replace(style="local"), round(base_s - day_of_1970 * _DAY_S, 3)
    if stamps.style in ("minutes", "time of day"):
        _unwrap(times_s, _HOUR_S if stamps.style == "minutes" else _DAY_S)
    if stamps.style in ("time of day", "local"):
        _undo_clock_changes(times_s, base_s, device.timezone if stamps.style == "local" else None, contents.notes)
    times_s[_strays(times_s)] = np.nan
    first_s = float(np.nanmin(times_s))
    times_s -= first_s
    contents.zero_s = base_s + first_s
    contents.start = start_at(contents.zero_s, stamps.style, device.timezone)
    if contents.start and contents.start.year >= _LATEST_YEAR:
        text = (
            f'"{stamps.name}" would start on {contents.start:%Y-%m-%d}, so the start is not known. The clock was not '
            "set, or counts from another year than 1970. Give `start` in the sessions table."
        )
        contents.notes.append(Note("timestamps", text, caution=True))
        contents.start = None
    elif contents.start is None and stamps.style in ("number", "elapsed") and abs(contents.zero_s) > 1:
        text = f'"{stamps.name}" starts at {contents.zero_s:,.1f} s. Onsets count from the first sample, not from 0.'
        contents.notes.append(Note("timestamps", text))
    if known.all():
        return times_s
    every = np.full(len(known), np.nan)
    every[known] = times_s
    return every


def _unit(stamps: Stamps, offsets: Floats, device: Device, notes: list[Note]) -> str:
    """Take the profile's unit or the header's. Infer one only where two signs agree."""
    for text in (split_unit(stamps.name)[1], stamps.name):
        words = re.split(r"[\W_]+", fold_name(text))
        if named := [unit for unit, spelt in _UNIT_WORDS.items() if any(re.fullmatch(spelt, word) for word in words)]:
            break
    if device.time_unit:
        last = [unit for unit in named if re.fullmatch(_UNIT_WORDS[unit], words[-1])]
        if last and last[0] != device.time_unit and not device.rate_hz:  # a rate would show which is right
            text = f'"{stamps.name}" is named as if in {last[0]}, and was read in {device.time_unit} by the profile.'
            notes.append(Note("timestamps", f"{text} Check `time_unit`, and confirm it with `rate_hz`.", caution=True))
        return device.time_unit
    if len(named) == 1:
        return named[0]
    steps = np.diff(np.sort(offsets[:200_000]))
    if not steps.any():
        return "s"
    rising = np.sort(steps[steps > 0])
    step = float(steps[steps <= 5 * rising[max(len(rising) - 10, (len(rising) - 1) // 2)]].mean())  # less a few gaps
    rates_hz = {unit: 1 / (step * _UNIT_S[unit]) for unit in ("s", "ms", "us", "ns")}
    if device.time is None and step == 1:
        raise InputError(f'"{stamps.name}" counts samples.')
    for unit, rate_hz in rates_hz.items():
        fits = device.rate_hz is not None and abs(rate_hz / device.rate_hz - 1) < 0.1
        dated = _EPOCH_S[0] < (stamps.base + offsets[0]) * _UNIT_S[unit] < _EPOCH_S[1]
        if fits or (_USUAL_HZ[0] <= rate_hz < _USUAL_HZ[1] and (unit == "s" or dated or device.time is None)):
            if unit != "s":
                notes.append(Note("timestamps", f'"{stamps.name}" was read in {unit}, which gives {rate_hz:.4g} Hz.'))
            return unit
    raise InputError(
        f'read as seconds, "{stamps.name}" gives {rates_hz["s"]:.3g} samples a second. Set `time_unit` in the device '
        f"profile ({', '.join(_UNIT_S)}) or, if the column counts samples, give `time_unit: samples` and `rate_hz`."
    )


def _past_32_bits(offsets: Floats, base: int) -> Floats:
    """A clock of 32 bits starts again every 72 minutes if it counts microseconds."""
    if not 2**32 - 1e6 < base + offsets.max() < 2**32:
        return offsets
    return offsets + 2.0**32 * np.append(0, np.cumsum(np.diff(offsets) < 1e6 - 2**32))


def _unwrap(times_s: Floats, period_s: int) -> None:
    steps = np.diff(times_s)
    turns = (steps < -period_s / 2).astype(np.int8)
    if turns.any():
        turns -= steps > period_s - 2  # a row out of order, just at the turn
        times_s[1:] += period_s * np.cumsum(turns)


def _undo_clock_changes(times_s: Floats, base_s: float, zone: str | None, notes: list[Note]) -> None:
    """Undo changes of summer time. Only jumps in the times count, since some loggers never change their clock."""
    steps = np.diff(times_s)
    leaps = np.flatnonzero((steps > 60.5) | (steps < -60.5))
    if len(leaps) > 1000:
        return
    slack_s = 2 + 60 * (not np.any(np.round(base_s + times_s[:100_000]) % 60))  # times cut to minutes
    clock = [[_1970 + timedelta(seconds=base_s + times_s[row + k]) for k in (0, 1)] for row in leaps]
    for row, (before, after) in zip(leaps, clock, strict=True):
        if zone:
            local = (
                before.replace(tzinfo=ZoneInfo(zone)),
                after.replace(tzinfo=ZoneInfo(zone), fold=int(after < before)),
            )
            change_s = steps[row] - (local[1].timestamp() - local[0].timestamp())
        else:
            on_the_hour = after.hour <= 4 and after.minute * 60 + after.second <= slack_s
            change_s = np.sign(steps[row]) * _HOUR_S * (on_the_hour and abs(abs(steps[row]) - _HOUR_S) <= slack_s)
        if change_s := round(change_s):
            times_s[row + 1 :] -= change_s
            text = (
                f"The clock goes from {before:%H:%M:%S} to {after:%H:%M:%S}, which was read as a change of summer time."
            )
            mend = "" if zone else " Set `timezone` in the device profile, with dated times, to be sure."
            notes.append(Note("timestamps", text + mend, caution=not zone))


def _strays(times_s: Floats) -> np.ndarray:
    """Find single stamps far from two neighbours that agree. Left in, one would move the start or add a long gap."""
    steps = np.diff(times_s)
    if len(steps) < 10 or np.count_nonzero(steps < -1) > 2 + len(steps) / 100:
        return np.empty(0, int)
    rows = np.flatnonzero(np.abs(steps[:-1]) > 1) + 1
    rows = rows[(steps[rows - 1] * steps[rows] < 0) & (np.abs(times_s[rows + 1] - times_s[rows - 1]) <= 1)]
    unset = [0] * bool(abs(steps[0]) > _DAY_S and abs(steps[1]) <= 1)
    unfinished = [len(steps)] * bool((steps[-1] < -1 or steps[-1] > _DAY_S) and abs(steps[-2]) <= 1)
    return np.array([*unset, *rows, *unfinished], int)


def start_at(zero_s: float, style: Style, zone: str | None) -> datetime | None:
    if style == "local":
        return _1970 + timedelta(seconds=zero_s)
    if style == "utc" or (style == "number" and _EPOCH_S[0] < zero_s < _EPOCH_S[1]):
        return (_1970.replace(tzinfo=UTC) + timedelta(seconds=zero_s)).astimezone(ZoneInfo(zone) if zone else UTC)
    return None
