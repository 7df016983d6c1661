"""The events table: what each rater marked, and when."""

import re
from collections.abc import Callable, Mapping
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

from fmlib.events import EXCLUDED, UNSCORABLE, is_reserved, movements
from fmlib.io import limits
from fmlib.io.tables.cells import Cells, Table, open_table
from fmlib.io.tables.dates import DAY_S, Floats
from fmlib.io.tables.headers import Names
from fmlib.io.tables.labels import MOST_COMPARED, read_labels, relabel
from fmlib.io.tables.missing import empty_declared_codes, notice_likely_codes
from fmlib.io.tables.options import TableOptions
from fmlib.io.tables.seconds import Timeline, read_durations
from fmlib.io.tables.states import SAME_S, notice_alternation, pair_rows, state_column
from fmlib.io.values import fold_name, is_missing, map_distinct, quoted, some
from fmlib.problems import InputError, nearest, suggest

_LONGEST_MOVEMENT_S = 900
_OVERRUN_S = 60
"""A movement may outlast its session by this much."""
_EARLY_SHARE = 1 / 50
"""Minutes that are read as seconds put every mark in the first sixtieth of its session."""
_ORDINAL = r"[0-9]+|_[a-z]{1,2}$"
"""What tells rater_1 from rater_2, and observer_a from observer_b."""
_COULD_HOLD = {
    "duration_s": r"dur|length|end|stop|offset|finish",
    "label": r"(.*_)?(type|class|category|kind|event|movement|annotation|behaviou?r|description|code)$",
}


def read_events(
    path: Path, sessions: pd.DataFrame, options: TableOptions, named: Mapping[str, str] | None = None
) -> Table:
    """Read session, rater, onset_s, duration_s and label, indexed by the row's number in the file.

    `named` holds the session and the rater, as far as the file's name gives them. Raters who only said that
    nothing moved have no row, so `frame.attrs["saw_nothing"]` lists those who said so anywhere.
    """
    named = named or {}
    given = {**({"rater": options.events_rater} if options.events_rater else {}), **named}
    names = Names("events", options, given=[*given, *(["rater"] if options.tiers else [])])
    with open_table(path, names, options) as table:
        _stack_tiers(table)
        _without_padding(table)
        _name_the_rater(table, given.get("rater"))
        for name, value in given.items():
            if name not in table.frame:
                table.frame[name] = pd.Series(value, table.frame.index, dtype=str)
            elif name in named:
                other = map_distinct(table.frame[name], fold_name) != fold_name(value)
                table.refuse(table.column(name), other, f'is not "{value}", as the file\'s name says. Correct one.')
        empty_declared_codes(table)
        table.require_columns()
        states = state_column(table)
        _check_other_columns(table, states)
        notice_likely_codes(table, "duration_s")
        session = table.identifiers("session")
        timeline = Timeline(table, sessions, _find_sessions(table, session, sessions["session"]))
        rater = map_distinct(table.identifiers("rater"), fold_name)
        onset_s = _onsets(table, timeline)
        columns = {"session": session, "rater": rater, "onset_s": onset_s}
        columns |= {"duration_s": _durations(table, timeline, onset_s), "label": read_labels(table)}
        frame = pd.DataFrame(columns).astype({"rater": str, "label": str})
        if not table.problems:
            if frame.empty:
                table.note("no events", "The table has a header, but no events.", caution="session" not in named)
            if states:
                frame = pair_rows(table, frame, states)
            else:
                notice_alternation(table, frame)
            frame, saw_nothing = relabel(table, frame)
            frame = _from_the_start(table, frame)
            _notice_doubts(table, frame)
            _notice_misfits(table, frame, sessions)
            frame.attrs = {"saw_nothing": saw_nothing} if saw_nothing else {}
        return table.table(frame)


def _stack_tiers(table: Cells) -> None:
    """Give each filled cell of a rater's own column a row, as ELAN's export with a column for each tier needs."""
    if not (tiers := list(dict.fromkeys(map(fold_name, table.options.tiers)))):
        return
    frame = table.frame
    for tier in tiers:
        if tier not in frame:
            raise InputError(f'there is no column "{tier}", which `tiers` lists. {suggest(tier, frame)}')
    if clash := [name for name in ("rater", "label") if name in frame]:
        raise InputError(f'it has a "{clash[0]}" column, which `tiers` would replace. Remove one of the two.')
    limits.TABLE_ROWS.check(int((frame[tiers] != "").sum(axis=None)))
    shared = frame.drop(columns=tiers)
    parts = [shared.assign(rater=tier, label=frame[tier])[frame[tier] != ""] for tier in tiers]
    table.frame = pd.concat(parts).astype(str).sort_index(kind="stable")
    if unmarked := int((frame[tiers] == "").all(axis=1).sum()):
        table.note("ignored rows", f"Rows with nothing under {some(tiers)} were not read: {unmarked:,}.", caution=True)


def _without_padding(table: Cells) -> None:
    """An export with several coders' columns side by side fills the shorter ones with empty cells."""
    if "onset_s" not in table.headers:
        return
    used = table.frame[[name for name in table.frame if name in table.names.known]]
    if (empty := (used == "").all(axis=1)).any():
        text = f"Rows with nothing under {some(map(str, map(table.headers.get, used, used)))} were not read"
        table.note("ignored rows", f"{text}: {empty.sum():,}.", caution=not empty.is_monotonic_increasing)
        table.frame = table.frame[~empty]


def _name_the_rater(table: Cells, rater: str | None) -> None:
    """A column of raters that names nobody, as when no subject was set in BORIS, is as good as none."""
    if "rater" not in table.frame or not len(cells := table.column("rater")):
        return
    if not cells.str.lower().isin(["", "no focal subject"]).all():
        return
    if rater:
        table.frame = table.frame.drop(columns="rater")
        table.note("columns", f"{cells.name} names nobody, so every mark was read as made by {quoted(rater)}.")
    elif len(cells) > 1 and (cells == "").all():
        raise InputError(f"{cells.name} is empty in every row. Fill it in, or write `events_rater: NAME` in study.yml.")


def _from_the_start(table: Cells, events: pd.DataFrame) -> pd.DataFrame:
    """Leave out the movements that begin before their session, and cut other marks at its start."""
    if not (early := events["onset_s"] < 0).any():
        return events
    end_s = events["onset_s"] + events["duration_s"]
    dropped = early & ~((end_s > 0) & events["label"].map(is_reserved).astype(bool))
    for session, marks in events[dropped].groupby("session"):
        onsets = some(f"{onset_s:g}" for onset_s in sorted(marks["onset_s"]))
        text = f"Marks that begin before the start of the session are not counted: at {onsets} s."
        far = bool(marks["onset_s"].min() < -_OVERRUN_S)
        table.note("ignored mark", text, session=str(session), caution=far)
    cut = events.assign(onset_s=events["onset_s"].clip(lower=0), duration_s=events["duration_s"].mask(early, end_s))
    return cut[~dropped]


def _check_other_columns(table: Cells, states: str | None) -> None:
    """A label or a duration under another header would leave every event a point of plain movement."""
    others = [str(name) for name in table.frame if name not in (*table.names.known, states)]
    for name, pattern in _COULD_HOLD.items():
        ended = name == "duration_s" and (states or "end_s" in table.frame)
        if name in table.frame or name in table.names.mapped or ended:
            continue
        if table.names.lookalike(name, others):
            table.problems.append(table.names.absence(name, others))
        elif likely := [header for header in others if re.match(pattern, header)]:
            target = "end_s" if re.match("end|stop|offset|finish", likely[0]) and name != "label" else name
            text = (
                f'There is no "{name}" column, and {quoted(likely[0])} was not read. If it is needed, write '
                f'`columns: {{{target}: "{likely[0]}"}}`.'
            )
            table.note("ignored column", text, caution=True)
            others.remove(likely[0])
    if "label" in table.headers and (unlabelled := table.frame["label"] == "").any():
        for name in (name for name in others if ((table.frame[name] != "") >= unlabelled).all()):
            if table.options.events_rater and table.numbers(table.frame[name])[0].isna().all():
                text = f"Rows with no label count as movements. If {quoted(name)} holds labels too, use `tiers`."
                table.note("labels", text, caution=True)
    if others:
        table.note("ignored column", f"These columns were not read: {some(others, 12)}.")


def _find_sessions(table: Cells, cells: pd.Series, known: pd.Series) -> np.ndarray:
    codes, names = pd.factorize(cells)
    found = pd.Index(known).get_indexer(names)
    unknown = (found < 0) & (names != "")
    if unknown.any():
        table.refuse(cells, unknown[codes] & ~cells.duplicated().to_numpy(bool), _why_unknown(known.tolist()))
    return found[codes]


def _why_unknown(known: list[str]) -> Callable[[str], str]:
    def bare(name: str) -> str:
        return re.sub(r"^0+(?=[0-9])|[.,]0+$", "", name)

    def cause(name: str) -> str:
        if twins := [other for other in known if bare(other) == bare(name)]:
            mend = (
                f"It has {some(map(quoted, twins))}: "
                "a spreadsheet may have dropped or added zeros in one of the tables. "
                "Format the column as text, and write the names alike."
            )
        elif re.fullmatch(r"[0-9]{4}-[0-9]{2}-[0-9]{2}|[0-9]{1,2}[-. ]+[A-Z][a-z]{2}|[A-Z][a-z]{2}-[0-9]{2}", name):
            mend = "A spreadsheet may have turned the name into a date. Format the column as text, and enter it again."
        elif near := nearest(name, known, 0.75):
            mend = f"Did you mean {quoted(near)}? If not, add the session there."
        else:
            mend = "Add it there, or correct the rows that name it."
        return f"is not in the sessions table. {mend}"

    return cause


def _onsets(table: Cells, timeline: Timeline) -> Floats:
    cells, onset_s = table.column("onset_s"), timeline.read("onset_s")
    if "onset_s" in table.frame and np.isnan(onset_s).any():
        unread = cells[np.isnan(onset_s)]
        cause = "gives no onset. Write one, or remove the row: a rater who saw nothing needs none."
        table.refuse(unread, is_missing(unread), cause)
    if (onset_s < 1).all() and len(np.unique(onset_s)) >= 3:
        cause = "looks like Excel's fraction of a day, as no onset reaches 1 s. Format it as h:mm:ss, or write seconds."
        table.refuse_first(cells, onset_s < 1, cause)
    return onset_s


def _durations(table: Cells, timeline: Timeline, onset_s: Floats) -> Floats:
    duration_s = read_durations(table, timeline.reading)
    if "end_s" in table.frame:
        cells, span_s = table.column("end_s"), (timeline.read("end_s") - onset_s).round(6)
        table.refuse(cells, span_s < 0, "comes before its onset. Correct one of them.")
        wrong = (span_s >= 0) & (np.abs(span_s - duration_s) > SAME_S)
        table.refuse(cells, wrong, "is not the onset plus the duration. Correct one of the three.")
        duration_s = np.where(np.isnan(duration_s), span_s, duration_s)
    return np.nan_to_num(duration_s)


def _notice_slips(table: Cells, names: pd.Series) -> None:
    """A slip of the keyboard makes a rater or a label of its own, and takes marks from the right one."""
    counts = names.value_counts().sort_index().sort_values(ascending=False, kind="stable").head(MOST_COMPARED)
    for (usual, many), (rare, few) in combinations(counts.items(), 2):
        series = re.sub(_ORDINAL, "", usual) == re.sub(_ORDINAL, "", rare)
        alike = few * 10 <= many and not series and not is_reserved(rare) and nearest(rare, [usual], 0.85)
        if alike or re.sub("[-_.,;:'’]", "", usual) == re.sub("[-_.,;:'’]", "", rare):
            text = (
                f"{quoted(rare)} and {quoted(usual)} count as two {names.name}s. If they are one, spell it in one way."
            )
            table.note("identifiers", text, caution=True)


def _notice_doubts(table: Cells, events: pd.DataFrame) -> None:
    _notice_slips(table, events["rater"])
    _notice_slips(table, events["label"])
    instant = events[(events["duration_s"] == 0) & events["label"].isin([EXCLUDED, UNSCORABLE])]
    for session, count in instant.groupby("session").size().items():
        text = f"Excluded or unscorable marks without a duration take no time out. This session has {count:,}."
        table.note("labels", text, session=str(session), caution=True)
    if len(copies := events[events.duplicated()]):
        text = (
            f"Rows that repeat another exactly count as events of their own: {len(copies):,}, in "
            f"{some(sorted(copies['session'].unique()))}. Remove any that was entered twice."
        )
        table.note("duplicate", text, caution=len(copies) > 0.01 * len(events))


def _notice_misfits(table: Cells, events: pd.DataFrame, sessions: pd.DataFrame) -> None:
    """Times that cannot fit their session give a wrong unit or a code away. Onsets past its end are told of later."""
    moves = movements(events)
    codes, names = pd.factorize(moves["session"])
    timing = sessions.set_index("session").loc[names]
    onset_s, duration_s = moves["onset_s"].to_numpy(float), moves["duration_s"].to_numpy(float)
    length_s = timing["duration_s"].to_numpy(float)[codes]
    mend = "Check the times. If they are not seconds, state their unit in study.yml, such as `units: {onset_s: ms}`."
    overrun = (onset_s <= length_s) & ((onset_s + duration_s > length_s + _OVERRUN_S) | (duration_s > length_s))
    unbounded = np.isnan(length_s) & (timing["recording"] == "").to_numpy(bool)[codes]
    for cause, wrong in (
        ("last beyond the end of their session", overrun),
        (f"last over {_LONGEST_MOVEMENT_S // 60} minutes", (duration_s > _LONGEST_MOVEMENT_S) & ~overrun),
        ("begin more than a day after their session's start", unbounded & (onset_s > DAY_S)),
    ):
        if wrong.any():
            found = sorted(zip(moves["session"][wrong], onset_s[wrong], duration_s[wrong], strict=True))
            places = some(
                (f"{session} at {onset:,.0f} s (for {lasting:,.0f} s)" for session, onset, lasting in found), 3
            )
            table.note("times", f"Some movements {cause}: {places}. {mend}", caution=True)
    known = ~np.isnan(length_s)
    early = (onset_s[known] < length_s[known] * _EARLY_SHARE).all()
    if early and len(np.unique(onset_s[known])) >= (3 if "onset_s" in table.headers else 10):
        table.note("times", f"Every mark lies in the first {_EARLY_SHARE:.0%} of its session. {mend}", caution=True)
