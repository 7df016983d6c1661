"""The sessions table: who was recorded, when, for how long, and what else is known of them."""

import re
from collections.abc import Collection
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from fmlib.io import limits
from fmlib.io.tables.ages import read_ages
from fmlib.io.tables.cells import Cells, open_table
from fmlib.io.tables.copies import notice_copies
from fmlib.io.tables.covariates import (
    StudyTable,
    declared_keys,
    drop_identifying,
    notice_dropped_limits,
    read_covariate,
    spelt_alike,
)
from fmlib.io.tables.dates import DAY_S, instants_s, read_days, split_times
from fmlib.io.tables.headers import OPTIONAL, Names
from fmlib.io.tables.missing import notice_likely_codes
from fmlib.io.tables.options import TableOptions
from fmlib.io.tables.participants import DUE, pregnancies_in_sessions
from fmlib.io.tables.seconds import DateOnly, read_durations
from fmlib.io.tables.visits import one_row_a_session
from fmlib.io.values import fold_name, is_missing, quoted, some
from fmlib.problems import InputError

_EPOCH = datetime(1970, 1, 1)
_SHORTEST_USUAL_S = 120
_LONGEST_PREGNANCY_WEEKS = 44
_REDATED_WEEKS = 4
"""Dating a pregnancy again seldom moves its due date further."""


def read_sessions(
    path: Path, options: TableOptions, outcomes: Collection[str] = (), *, dated: bool = False
) -> StudyTable:
    """Read the sessions, sorted by name.

    The columns are session, participant, recording, duration_s, start, gestational_age, device and raters, and
    then the covariates as text. What is not given is "", NaN or None. `outcomes` are columns that are measured at
    each session, and so are never carried from one to another. `dated` takes a `date` column for the start where
    there is no other, as it always is in a diary, whose sessions have no names.
    """
    with open_table(path, Names("sessions", options), options) as table:
        notice_dropped_limits(table)
        one_row_a_session(table, outcomes)
        unnamed = "session" not in table.frame and "session" not in table.names.mapped
        if unnamed:
            table.names.needed = ("participant",)
        if (dated or unnamed) and "date" in table.frame and "start" not in table.frame:
            table.frame = table.frame.rename(columns={"date": "start"})
            table.headers["start"] = table.headers.get("date", "date")
        limits.SESSIONS.check(len(table.frame))
        table.require_columns()
        if table.frame.empty and not table.problems:
            raise InputError("the table has a header, but no session. Add a row for each one.")
        declared = declared_keys(table)
        identifying = drop_identifying(table, declared, spared=[DUE])
        for name in ("duration_s", "start", "gestational_age", "raters"):
            notice_likely_codes(table, name)
        columns = {
            "session": _sessions(table),
            "participant": _participants(table),
            "recording": _optional(table, "recording"),
            "duration_s": _durations(table),
            "start": pd.Series(_starts(table), dtype=object),
            "gestational_age": read_ages(table),
            "device": _optional(table, "device"),
            "raters": pd.Series(
                [_raters(text) if text else None for text in _optional(table, "raters").tolist()], dtype=object
            ),
        }
        pregnancies = pregnancies_in_sessions(table)
        for name in table.frame.columns.drop(list(columns), errors="ignore"):
            columns[name] = (
                pregnancies[name] if name in pregnancies else read_covariate(table, name, declared.get(name))
            )
        _notice_lookalikes(table)
        frame = pd.DataFrame({name: column.reset_index(drop=True) for name, column in columns.items()})
        if unnamed:
            frame["session"] = _made_names(table, frame)
        _notice_pregnancies(table, frame)
        notice_copies(table, frame, outcomes)
        table.problems.raise_any()
        frame = frame.sort_values("session")
        rows = pd.Series(table.frame.index[frame.index])
        return StudyTable(frame.reset_index(drop=True), table.notes, rows, declared, table.variable_labels, identifying)


def _optional(table: Cells, name: str) -> pd.Series:
    cells = table.column(name)
    return cells if name not in table.frame else cells.mask(is_missing(cells), "")


def _sessions(table: Cells) -> pd.Series:
    cells = table.identifiers("session")
    first_rows = {name: row for row, name in cells.drop_duplicates().items()}
    table.refuse(
        cells,
        cells.duplicated() & (cells != ""),
        lambda name: f"is listed twice: it is also in row {first_rows[name]}. Give each session a name of its own.",
    )
    return cells


def _made_names(table: Cells, frame: pd.DataFrame) -> pd.Series:
    """Name each session by its woman and its date, or else its age. Any that then share a name are numbered.

    They are numbered by their start, and then by their cells, so that the order of the rows plays no part.
    """
    starts = pd.Series([start.isoformat() if start else "" for start in frame["start"]], dtype=str)
    days = np.floor(7 * frame["gestational_age"] + 0.5).astype("Int64")
    ages = ((days // 7).astype(str) + "+" + (days % 7).astype(str)).where(days.notna(), "")
    when = starts.str[:10].where(starts != "", ages)
    names = frame["participant"] + ("-" + when).where(when != "", "")
    if (names + starts).duplicated().any():
        text = "Some sessions of one woman and day have no time of their own, so their order is not known."
        table.note("layout", f"{text} If it matters, give each a `start` with its time of day.")
    while (shared := names.duplicated(keep=False)).any():
        cells = frame[shared].assign(start=starts).astype(str)
        order = cells.sort_values(["start", *sorted(cells.columns.drop("start"))]).index
        sharing = names[order].groupby(names[order])
        numbers = (sharing.cumcount() + 1).astype(str).str.zfill(len(str(sharing.size().max())))
        names[order] = names[order] + "-" + numbers
    table.note("layout", "It has no session column, so each is named by its participant and its date or age.")
    if near := table.names.lookalike("session", list(table.frame)):
        text = f'If {quoted(near)} names the sessions, write `columns: {{session: "{near}"}}`.'
        table.note("columns", text, caution=True)
    return names


def _participants(table: Cells) -> pd.Series:
    cells = table.identifiers("participant")
    if alike := spelt_alike(cells.unique()):
        text = f"These count as different women: {some(alike)}. If they are one woman, spell her in one way."
        table.note("identifiers", text, caution=True)
    return cells


def _durations(table: Cells) -> pd.Series:
    seconds, cells = read_durations(table), table.column("duration_s")
    table.refuse(cells, seconds == 0, "is no time at all. Write the session's length, or leave it empty.")
    given = seconds[seconds > 0]
    if len(given) and given.max() < 1:
        table.refuse(
            cells, seconds > 0, "looks like Excel's fraction of a day. Format it as [h]:mm:ss, or write seconds."
        )
    elif len(given) and table.unit("duration_s")[0] is None and table.numbers(cells)[0].notna().any():
        for odd, outcome, unit in (
            (given.max() < _SHORTEST_USUAL_S, "no session lasts two minutes", "min"),
            (np.median(given) > DAY_S, "most sessions last over a day", "ms"),
        ):
            if odd:
                mend = f"State its unit in study.yml, such as `units: {{{quoted(cells.name)}: {unit}}}`."
                table.note("units", f"{cells.name} was read as seconds, so {outcome}. {mend}", caution=True)
    return pd.Series(seconds)


def _starts(table: Cells) -> list[datetime | None]:
    """Read dates with or without a time. A time alone takes its date from a `date` column."""
    cells, zone = _optional(table, "start"), table.options.timezone
    if (cells == "").all():
        return [None] * len(cells)
    plain = cells.str.replace(r"(^|[0-9],? +)([0-9]{1,2})h([0-9]{2})$", r"\1\2:\3", regex=True)
    for dotted, colons in ((r"\.([0-9]{2})\.([0-9]{2})", r":\3:\4"), (r"\.([0-9]{2})", r":\3")):
        plain = plain.str.replace(rf"([0-9]{{4}} +)([0-9]{{1,2}}){dotted}$", rf"\1\2{colons}", regex=True)
    times = split_times(plain)
    undated = times.found & (times.date == "").to_numpy(bool)
    serial = cells.str.fullmatch(r"[0-9]{5}(?:[.,][0-9]+)?|0[.,][0-9]+").to_numpy(bool)
    table.refuse(
        cells, serial, "is Excel's number for a date or a time. Format the column as a date, and save it again."
    )
    days = read_days(table, cells, times.date.where(times.found | serial, cells.array))
    if undated.any():
        dates = _optional(table, "date").str.replace(r"[ T]00:00(?::00)?$", "", regex=True).where(undated, "")
        days = np.where(undated, read_days(table, table.column("date"), dates), days)
        cause = "has no date. Write one such as 2025-03-15 22:30, or add a `date` column."
        table.refuse(cells, undated & (dates == "").to_numpy(bool), cause)
    table.refuse(cells, times.found & np.isnan(times.clock_s), "has no such time of day. Write one such as 22:30:00.")
    wall_s = days * DAY_S + np.where(times.found, times.clock_s, 0)
    zoned, known = ~np.isnan(times.offset_s), ~np.isnan(wall_s)
    instant_s = wall_s - times.offset_s
    if zone:
        early_s, late_s = instants_s(wall_s, zone)
        local = known & times.found & ~zoned
        table.refuse(cells, local & np.isnan(early_s), f"never showed on the clocks of {zone}. Correct it.")
        cause = "came twice, as the clocks went back that night. Add its offset, such as +01:00."
        table.refuse(cells, local & (np.abs(early_s - late_s) > 0), cause)
        instant_s = np.where(zoned, instant_s, early_s)
    elif zoned.any():
        table.refuse(cells, known & ~zoned, "has no time zone, and other rows have one. Set `timezone:` in study.yml.")

    def start(wall_s: float, instant_s: float, offset_s: float, timed: bool) -> datetime | None:
        if np.isnan(wall_s):
            return None
        wall = _EPOCH + timedelta(seconds=wall_s)
        if not timed:
            return DateOnly(wall.year, wall.month, wall.day, tzinfo=ZoneInfo(zone) if zone else None)
        if np.isnan(instant_s):
            return wall
        instant = _EPOCH.replace(tzinfo=UTC) + timedelta(seconds=instant_s)
        return instant.astimezone(ZoneInfo(zone) if zone else timezone(timedelta(seconds=offset_s)))

    return list(map(start, wall_s, instant_s, times.offset_s, times.found))


def _raters(text: str) -> tuple[str, ...] | None:
    return tuple(sorted({fold_name(name) for name in re.split(r"(?i)[,;|/+&\n]| and ", text)} - {""})) or None


def _notice_lookalikes(table: Cells) -> None:
    """A misspelt header would pass for a covariate, and its column would silently go unused."""
    for name in OPTIONAL["sessions"]:
        if name not in table.frame and name not in table.names.mapped:
            near = table.names.lookalike(name, list(table.frame))
            if near and near not in ("rate", "rates"):
                text = (
                    f'There is no "{name}" column, and {quoted(near)} is only a covariate. If it is meant as {name}, '
                    f'rename it or write `columns: {{{name}: "{near}"}}`.'
                )
                table.note("columns", text, caution=name in ("duration_s", "gestational_age") or near == "rater")


def _notice_pregnancies(table: Cells, sessions: pd.DataFrame) -> None:
    """Every analysis takes a participant for one pregnancy."""
    week = pd.Series([start.toordinal() / 7 if start else np.nan for start in sessions["start"]])
    weeks = pd.DataFrame({"seen": week, "due": week - sessions["gestational_age"]}).groupby(sessions["participant"])
    spans = weeks.max() - weeks.min()
    spans = spans[(spans["seen"] > _LONGEST_PREGNANCY_WEEKS) | (spans["due"] > _REDATED_WEEKS)]
    for session, woman in sessions.loc[
        sessions["participant"].isin(spans.index), ["session", "participant"]
    ].to_numpy():
        seen, due = spans.loc[woman]
        cause = f"imply due dates {due:,.0f} weeks apart" if due > _REDATED_WEEKS else f"span {seen:,.0f} weeks"
        text = (
            f"The sessions of {quoted(woman)} {cause}, yet are analysed as one pregnancy. Check their dates and ages, "
            "or give each pregnancy a participant name of its own."
        )
        table.note("pregnancies", text, session=session, caution=True)
