"""Durations and onsets: seconds, mm:ss, h:mm:ss, or the time on a clock."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fmlib.io import limits
from fmlib.io.tables.cells import UNCLEAR_NUMBER, Cells
from fmlib.io.tables.dates import DAY_S, Floats, Times, instants_s, read_days, split_times
from fmlib.io.tables.units import (
    CHOICES,
    H_MM,
    H_MM_SS,
    HOURS,
    MM_SS,
    SECONDS,
    WEEKS,
    Unit,
    stem,
    unit_in,
    unit_of_word,
)
from fmlib.io.values import is_missing, quoted, some

Reading = Literal["elapsed", "clock", "shifted"]
"""`shifted` is mm:ss that a spreadsheet took for hours and minutes, and wrote as mm:ss:00."""

TIMING = ["session", "start", "duration_s", "recording"]
"""The columns of the sessions table by which times are placed."""

_LIKE_SECONDS = (None, SECONDS, MM_SS, H_MM, H_MM_SS)
_USUAL_LONGEST_S = 12 * 3600
"""Stands in for a length that only the recording knows, when judging which reading is plausible."""
_PLAUSIBLE_SHARE = 0.9
_SUMMER_TIME_ZONES = ("Europe/London", "Europe/Berlin", "America/New_York", "Australia/Sydney", "Pacific/Auckland")


class DateOnly(datetime):
    """The start of a session whose time of day is not given. Clock times cannot be counted from it."""


def _in_two_parts(table: Cells, cells: pd.Series, numbers: Floats, unit: Unit) -> Floats:
    """Read 12.30 as 12 minutes and 30 seconds, in minutes."""
    whole = np.trunc(numbers)
    smaller = ((numbers - whole) * 10 ** len(str(unit.parts))).round(6)
    table.refuse(cells, smaller >= unit.parts, f"cannot be {unit.name}. Correct it, or check its unit.")
    return whole + smaller / unit.parts


def _unit(table: Cells, name: str) -> tuple[Unit | None, str]:
    """An end that states no unit is counted as its onset is."""
    unit, source = table.unit(name)
    return (table.unit("onset_s")[0], "its onset's unit") if unit is None and name == "end_s" else (unit, source)


def _scaled(table: Cells, name: str, cells: pd.Series, numbers: Floats) -> Floats:
    """Turn a column's plain numbers into seconds. A unit that is named but not understood is never taken for them."""
    unit, source = _unit(table, name)
    given = np.abs(numbers) > 0
    if unit == SECONDS or not given.any():
        return numbers
    mend = f"State its unit in study.yml: `units: {{{quoted(cells.name)}: UNIT}}`, where UNIT is {CHOICES}."
    if unit is None:
        beside = name == "duration_s" and "onset_s" in table.frame and table.unit("onset_s")[0] not in _LIKE_SECONDS
        if beside or not table.has_formats or re.search(r"[(\[]", str(cells.name)):
            table.note("units", f"{cells.name} names no known unit, and was read as seconds. {mend}", caution=True)
        return numbers
    if unit.seconds is None or unit.seconds >= (WEEKS.seconds or 0):
        if unit in (MM_SS, H_MM_SS):
            given &= (numbers >= 60) | (numbers % 1 != 0)
        cause = f"is a plain number, but {source} says {unit.name}. {mend}"
        table.refuse_first(cells, given, cause)
        return np.where(given.any(), np.where(np.isnan(numbers), np.nan, np.inf), numbers)
    if unit.seconds > 1 and not (numbers[given] % 1).any():
        for other in (other for other in table.frame if other not in table.names.known):
            smaller = unit_in(other)
            if smaller and smaller.seconds == unit.seconds / 60 and stem(other) in ("", stem(str(cells.name))):
                text = f"{quoted(other)} was not added to {cells.name}. If they are one time, write it as h:mm:ss."
                table.note("units", text, caution=True)
    table.note("units", f"The numbers under {cells.name} were read as {unit.name}, as {source} says.")
    return ((_in_two_parts(table, cells, numbers, unit) if unit.parts else numbers) * unit.seconds).round(6)


def _without_fourth_part(table: Cells, cells: pd.Series, unit: Unit | None) -> pd.Series:
    """Write Datavyu's 0:00:20:500, and a timecode's 0:00:20:12, with a decimal point."""
    if not (four := cells.str.fullmatch(r"[0-9]{1,3}:[0-9]{2}:[0-9]{2}[:;][0-9]{1,3}")).any():
        return cells
    whole, last = cells.str.replace(r"[:;][0-9]+$", "", regex=True), cells.str.extract("([0-9]*)$", expand=False)
    if unit and unit.seconds and unit.name.startswith("frames"):
        fraction = last.where(four, "0").astype(float) * unit.seconds
        table.refuse(cells, fraction >= 1, "has more frames than a second holds. Check the rate under `units:`.")
        if abs(1 / unit.seconds - round(1 / unit.seconds)) > 1e-6:
            cause = "is a timecode at a rate that is no whole number, which drifts from the clock. Export seconds."
            table.refuse_first(cells, four, cause)
        last = fraction.map("{:.6f}".format).astype(str).str[2:]
    else:
        unclear = four & (last.str.len() != 3)
        cause = f"may end in frames. If so, give their rate: `units: {{{quoted(cells.name)}: 25 fps}}`."
        table.refuse_first(cells, unclear, cause)
    return cells.mask(four, whole + "." + last)


def _numbers_and_times(table: Cells, name: str) -> tuple[Floats, NDArray[np.intp], Times | None]:
    """Return the seconds of the cells that are numbers, and the positions and parts of those that are times."""
    cells = table.column(name)
    numbers, unclear = table.numbers(cells)
    table.refuse(cells, unclear, UNCLEAR_NUMBER)
    seconds = _scaled(table, name, cells, numbers.to_numpy(float, copy=True))
    rest = np.flatnonzero(np.isnan(seconds) & ~unclear.to_numpy(bool))
    seconds[np.isinf(seconds)] = np.nan  # refused for their unit
    rest = rest[~is_missing(cells.iloc[rest]).to_numpy(bool)] if len(rest) else rest
    if not len(rest):
        return seconds, rest, None
    timed = cells.iloc[rest].str.contains(":", regex=False).to_numpy(bool)
    if len(worded := cells.iloc[rest[~timed]].str.lower()):
        parts = worded.str.extract(r"^(.*[0-9]) ?([^\W0-9]+)\.?$").fillna("")
        units = {word: unit.seconds for word in parts[1].unique() if (unit := unit_of_word(word))}
        seconds[rest[~timed]] = (table.numbers(parts[0])[0] * parts[1].map(units).astype(float)).round(6)
    unit = _unit(table, name)[0]
    written = _without_fourth_part(table, cells.iloc[rest[timed]], unit)
    if unit in (H_MM, HOURS):
        written = written.str.replace(r"^([0-9]+:[0-9]{2})$", r"\1:00", regex=True)
    times = split_times(written)
    unread = np.zeros(len(cells), bool)
    unread[rest] = np.isnan(seconds[rest])
    unread[rest[timed]] = ~times.found
    table.refuse(cells, unread, "is not a time. Write seconds, such as 75.5, or h:mm:ss, such as 0:01:15.5.")
    at = rest[timed][times.found]
    return seconds, at, None if not len(at) else times if times.found.all() else split_times(written[times.found])


def _in_range(table: Cells, cells: pd.Series, seconds: Floats, negative: str) -> Floats:
    table.refuse(cells, seconds < 0, negative)
    limit = limits.DURATION_S
    table.refuse(
        cells, seconds > limit.most, f"is over the limit of {limit.most:,} {limit.unit}. State its unit under `units:`."
    )
    return np.where((seconds < 0) | (seconds > limit.most), np.nan, seconds) + 0.0  # -0 becomes 0


def _shifted_s(times: Times) -> Floats:
    return np.where(times.bare & ~(times.third > 0), times.minutes_and_seconds_s, np.nan)


def read_durations(table: Cells, reading: Reading | None = None) -> Floats:
    """Read duration_s. For an event 1:30 is mm:ss; for a session it could as well be h:mm, and is refused."""
    cells = table.column("duration_s")
    seconds, at, times = _numbers_and_times(table, "duration_s")
    if times is not None:
        shifted = reading == "shifted" and not np.isnan(_shifted_s(times)).any()
        seconds[at] = (_shifted_s(times) if shifted else times.elapsed_s).round(6)
        cause = "is a date or a time of day, not a duration. Write seconds or h:mm:ss."
        table.refuse(cells.iloc[at], ~times.bare, cause)
        if table.names.kind == "sessions":
            _check_hours(table, cells.iloc[at], times)
    return _in_range(table, cells, seconds, "is negative. Write how many seconds it lasted, or leave it empty.")


def _check_hours(table: Cells, cells: pd.Series, times: Times) -> None:
    short = times.bare & np.isnan(times.third) & np.isnan(times.fraction) & (table.unit("duration_s")[0] != MM_SS)
    table.refuse(cells, short, "could be hours or minutes. Write seconds, or h:mm:ss such as 0:20:00.")
    if (times.third == 0).all() and (times.first >= 15).all():
        text = (
            f'{cells.name} "{cells.min()}" was read as hours. A spreadsheet makes this of minutes and seconds too; '
            "if minutes were meant, write the durations in seconds."
        )
        table.note("times", text, caution=True)


@dataclass
class Timeline:
    """The session of each row of an events table, which its times are counted from."""

    table: Cells
    sessions: pd.DataFrame
    session_at: NDArray[np.intp]
    """The position of each row's session, or -1 if it is unknown."""
    reading: Reading | None = None
    """How the table's bare times are read, once a column has settled it."""

    def read(self, name: str) -> Floats:
        """Return a column of onsets or ends, in seconds from the start of the session."""
        cells = self.table.column(name)
        seconds, at, times = _numbers_and_times(self.table, name)
        if times is not None:
            seconds[at] = _Timed(self, cells.iloc[at], times, self.session_at[at]).seconds().round(6)
        early = self._early(name, cells, seconds)
        early[at] = False  # a time of day before the start belongs to another session
        cause = "lies before the start of its session. Correct it, or remove the row."
        return np.where(early, seconds, _in_range(self.table, cells, np.where(early, 0, seconds), cause))

    def _early(self, name: str, cells: pd.Series, seconds: Floats) -> NDArray[np.bool_]:
        """Another program's export may go back before the start, as BIDS allows. In fmlib's own column it is a slip."""
        exported = self.table.names.kind == "events" and (
            name in self.table.headers or self.table.options.events_header
        )
        if not exported or not (seconds < 0).any():
            return np.zeros(len(seconds), bool)
        return (seconds < 0) & (seconds > -DAY_S) & ~cells.str.fullmatch(r"[-−]9{2,}(?:[.,]0+)?").to_numpy(bool)


@dataclass
class _Timed:
    """The cells of one column that hold a colon."""

    timeline: Timeline
    cells: pd.Series
    times: Times
    session_at: NDArray[np.intp]

    def seconds(self) -> Floats:
        table, bare = self.timeline.table, self.times.bare
        reading = self.timeline.reading or table.options.onsets or self._settle()
        if reading is None:
            return np.full(len(self.cells), np.nan)
        if bare.any():
            self.timeline.reading = reading
        seconds = _shifted_s(self.times) if reading == "shifted" else self.times.elapsed_s
        if reading == "shifted":
            table.refuse(self.cells, bare & np.isnan(seconds), "is not in mm:ss, as the onsets are. Write seconds.")
        on_clock = (~bare | (reading == "clock")) & (self.session_at >= 0)
        if on_clock.any():
            seconds = np.where(on_clock, self._clock[0], seconds)
            for cause, wrong in self._clock[1].items():
                table.refuse(self.cells, wrong & on_clock, cause)
            self._note_clock(on_clock, seconds)
        if reading != "clock" and bare.any():
            self._note_elapsed(reading, seconds)
        return seconds

    def _each(self, values: object) -> Floats:
        """Spread one value for each session over the rows."""
        return np.append(np.asarray(values, dtype=float), np.nan)[self.session_at]

    @cached_property
    def _duration_s(self) -> Floats:
        return self._each(self.timeline.sessions["duration_s"])

    @cached_property
    def _starts(self) -> list[datetime | None]:
        starts = self.timeline.sessions["start"]
        return [None if pd.isna(start) or isinstance(start, DateOnly) else start for start in starts]

    @cached_property
    def _start_wall_s(self) -> Floats:
        return self._each([start.replace(tzinfo=UTC).timestamp() if start else np.nan for start in self._starts])

    def _settle(self) -> Reading | None:
        """Choose the one reading under which the marks lie in their sessions."""
        table, judged = self.timeline.table, self.times.bare & (self.session_at >= 0)
        if not judged.any():
            return "elapsed"
        longest_s = np.nan_to_num(self._duration_s, nan=_USUAL_LONGEST_S)
        elapsed_s, clock_s = self.times.elapsed_s, self._clock[0]
        readings: dict[Reading, Floats] = {"elapsed": elapsed_s, "clock": clock_s, "shifted": _shifted_s(self.times)}
        inside = {name: ((s >= 0) & (s <= longest_s))[judged] for name, s in readings.items()}
        plausible = [name for name in readings if inside[name].mean() >= _PLAUSIBLE_SHARE]
        two_parts = np.isnan(self.times.third)
        converted = judged & ~two_parts & (self.times.first >= 24)
        if "shifted" in plausible and not np.isnan(readings["shifted"][judged]).any():
            if two_parts[judged].any() and (two_parts | converted)[judged].all() and not inside["elapsed"].all():
                plausible = [name for name in plausible if name != "elapsed"]  # 23:10 beside 25:10:00
            plausible = [name for name in plausible if name != "shifted"] or ["shifted"]
        else:
            plausible = [name for name in plausible if name != "shifted"]
        if len(plausible) == 1 or (plausible and np.array_equal(elapsed_s[judged], clock_s[judged])):
            return plausible[0]
        if plausible:
            cause = (
                "could be a time of day, or the time since the session's start: both fit the sessions. "
                "Set `onsets: clock` or `onsets: elapsed` in study.yml."
            )
            table.refuse_first(self.cells, judged, cause)
            return None
        on_clock = inside["clock"].sum() > inside["elapsed"].sum()
        outside = judged.copy()
        outside[judged] = ~inside["clock" if on_clock else "elapsed"]
        cause = (
            f"lies outside its session, read as {'a time of day' if on_clock else 'the time since the start'}. Check "
            "the session's duration_s, and its `start`, which clock times need with date and time. If they are right, "
            "set `onsets: clock` or `onsets: elapsed`."
        )
        table.refuse(self.cells, outside, cause)
        return None

    @cached_property
    def _clock(self) -> tuple[Floats, dict[str, NDArray[np.bool_]]]:
        """Read every cell as a time of day. Also return, by cause, the cells that cannot be read so."""
        times, zone, start_wall_s = self.times, self.timeline.table.options.timezone, self._start_wall_s
        offsets = [start.utcoffset() if start else None for start in self._starts]
        start_offset_s = self._each([np.nan if offset is None else offset.total_seconds() for offset in offsets])
        start_s = start_wall_s - np.nan_to_num(start_offset_s)
        dated, zoned, clock_s = (times.date != "").to_numpy(bool), ~np.isnan(times.offset_s), times.clock_s
        days = read_days(self.timeline.table, self.cells, times.date)
        longest_s = np.nan_to_num(self._duration_s, nan=np.inf)
        longest_s[np.isinf(longest_s) & ~dated] = DAY_S - 7200

        candidates = []
        for later in range(-1 if zoned.any() else 0, 3 if (longest_s[~dated] > DAY_S).any() else 2):
            wall_s = np.where(dated, days, start_wall_s // DAY_S + later) * DAY_S + clock_s
            local_s = instants_s(wall_s, zone) if zone else [wall_s - np.nan_to_num(start_offset_s)]
            candidates += [np.where(zoned, wall_s - times.offset_s, instant_s) - start_s for instant_s in local_s]
        all_s = np.array(candidates)
        distance_s = np.nan_to_num(np.maximum(0, np.maximum(-all_s, all_s - longest_s)), nan=np.inf)
        seconds = np.take_along_axis(all_s, distance_s.argmin(axis=0)[None], axis=0)[0]
        apart_s = np.where(distance_s == 0, np.abs(all_s - seconds), 0).max(axis=0)

        started, readable = ~np.isnan(start_s), ~np.isnan(clock_s) & ~(dated & np.isnan(days))
        faults = {
            "is not a time of day. Write one such as 22:15:30.": np.isnan(clock_s),
            "is a time of day, but its session has no `start` with a date and a time. Add that, or write seconds.": (
                ~started & readable
            ),
            "has a time zone, and its session's start has none. Set `timezone:` in study.yml.": (
                started & zoned & np.isnan(start_offset_s)
            ),
            "never showed on the clock, which went forward that night. Correct it, or check `timezone:`.": (
                started & readable & np.isnan(all_s).any(axis=0) & (distance_s.min(axis=0) > 0)
            ),
            "came twice, as the clocks went back that night. "
            "Add its offset, such as 01:30:00+01:00, or write seconds.": ((apart_s > 0) & (apart_s <= 7200)),
            "came more than once in a session this long. Write the date with it.": apart_s > 7200,
        }
        return seconds, faults

    def _note_clock(self, on_clock: NDArray[np.bool_], seconds: Floats) -> None:
        table, name, sessions = self.timeline.table, self.cells.name, self.timeline.sessions
        table.note("times", f"{name} was read as the time of day, and counted from each session's start.")
        start_wall_s = self._start_wall_s[on_clock]
        if self._whole_minutes(on_clock, np.nan_to_num(self.times.third[on_clock])):
            return
        if (start_wall_s % 60 == 0).all():
            text = (
                "Every session's start is a whole minute. If a spreadsheet cut off the seconds, these marks lie up to "
                "a minute late against a recording, or against marks given in seconds."
            )
            recorded = (sessions["recording"].iloc[np.unique(self.session_at[on_clock])] != "").any()
            table.note("times", text, caution=bool(recorded or on_clock.sum() < len(table.frame)))
        if table.options.timezone is None:
            rows = on_clock & np.isnan(self.times.offset_s) & ~np.isnan(seconds)
            last_s = pd.Series(seconds[rows]).groupby(self.session_at[rows]).max()
            first_s = pd.Series(self._start_wall_s[rows]).groupby(self.session_at[rows]).first().to_numpy()
            changed = np.zeros(len(last_s), bool)
            for zone in _SUMMER_TIME_ZONES:
                before, after = instants_s(first_s, zone), instants_s(first_s + last_s.to_numpy(), zone)
                changed |= ~(np.abs(after - before - last_s.to_numpy()) < 1).all(axis=0)
            if changed.any():
                text = (
                    "Many countries changed their clocks during "
                    f"{some(sessions['session'].iloc[last_s.index[changed]])}, "
                    "so the later marks may be an hour out. Set `timezone:` in study.yml."
                )
                table.note("times", text, caution=True)

    def _note_elapsed(self, reading: Reading, seconds: Floats) -> None:
        table, name, bare = self.timeline.table, self.cells.name, self.times.bare
        if reading == "shifted":
            text = (
                f'{name} such as "{self.cells[bare].max()}" was read as minutes and seconds: as hours it lies outside '
                "the session, and a spreadsheet turns 25:10 into 25:10:00. Write seconds to leave no doubt."
            )
            table.note("times", text, caution=True)
        elif not np.isnan(self.times.third[bare]).all():
            self._whole_minutes(bare, seconds[bare] % 60)
        elif bare.sum() >= 3 and seconds[bare].max() < 3600 and (self._duration_s[bare] > 5400).any():
            text = (
                f"{name} was read as minutes and seconds, which puts every mark in the first hour of a longer session. "
                "If it holds hours and minutes, or a spreadsheet dropped the hours, write h:mm:ss or seconds."
            )
            table.note("times", text, caution=True)

    def _whole_minutes(self, rows: NDArray[np.bool_], past_minute_s: Floats) -> bool:
        """Warn of times that have lost their seconds. Three on the minute by chance are one in 216,000."""
        cut = not past_minute_s.any() and (len(past_minute_s) >= 3 or np.isnan(self.times.third[rows]).all())
        if cut:
            text = (
                f"Every time in {self.cells.name} is a whole minute. A spreadsheet cuts off the seconds when it saves "
                "dates as CSV. Matching and epochs need them, so use the original file if it has them."
            )
            self.timeline.table.note("times", text, caution=True)
        return bool(cut)
