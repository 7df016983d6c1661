"""The events table: what each rater marked, and when."""

import re
from collections.abc import Callable
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

from fmlib.events import EXCLUDED, HICCUP, MOVEMENT, UNSCORABLE, is_reserved
from fmlib.io.tables.cells import Cells, Table, open_table
from fmlib.io.tables.dates import Floats
from fmlib.io.tables.headers import Names
from fmlib.io.tables.options import TableOptions
from fmlib.io.tables.seconds import Timeline, read_durations
from fmlib.io.values import MISSING, fold_name, is_missing, map_distinct, quoted, some
from fmlib.problems import nearest

_SAME_S = 1.0
"""An end and a duration that agree this well are roundings of each other."""
_MOST_COMPARED = 100
_ORDINAL = r"[0-9]+|_[a-z]{1,2}$"
"""What tells rater_1 from rater_2, and observer_a from observer_b."""
_COULD_HOLD = {
    "duration_s": r"dur|length|end|stop|offset|finish",
    "label": r"(.*_)?(type|class|category|kind|event|movement|annotation|behaviou?r|description|code)$",
}


def read_events(path: Path, sessions: pd.DataFrame, options: TableOptions) -> Table:
    """Read session, rater, onset_s, duration_s and label, indexed by the row's number in the file."""
    with open_table(path, Names("events", options), options) as table:
        table.require_columns()
        _check_other_columns(table)
        session = table.identifiers("session")
        timeline = Timeline(table, sessions, _find_sessions(table, session, sessions["session"]))
        rater = map_distinct(table.identifiers("rater"), fold_name)
        onset_s = _onsets(table, timeline)
        columns = {"session": session, "rater": rater, "onset_s": onset_s}
        columns |= {"duration_s": _durations(table, timeline, onset_s), "label": _labels(table)}
        frame = pd.DataFrame(columns).astype({"rater": str, "label": str})
        if not table.problems:
            _notice_doubts(table, frame)
        return table.table(frame)


def _check_other_columns(table: Cells) -> None:
    """A label or a duration under another header would leave every event a point of plain movement."""
    others = [str(name) for name in table.frame if name not in table.names.known]
    for name, pattern in _COULD_HOLD.items():
        if name in table.frame or name in table.names.mapped or (name == "duration_s" and "end_s" in table.frame):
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
        table.refuse(cells, np.arange(len(cells)) == 0, cause)
    return onset_s


def _durations(table: Cells, timeline: Timeline, onset_s: Floats) -> Floats:
    duration_s = read_durations(table, timeline.reading)
    if "end_s" in table.frame:
        cells, span_s = table.column("end_s"), (timeline.read("end_s") - onset_s).round(6)
        table.refuse(cells, span_s < 0, "comes before its onset. Correct one of them.")
        wrong = (span_s >= 0) & (np.abs(span_s - duration_s) > _SAME_S)
        table.refuse(cells, wrong, "is not the onset plus the duration. Correct one of the three.")
        duration_s = np.where(np.isnan(duration_s), span_s, duration_s)
    return np.nan_to_num(duration_s)


def _labels(table: Cells) -> pd.Series:
    cells = table.column("label")
    broken = [text for text in cells.unique() if re.fullmatch(r"#[A-Z/0]+[!?]|###+", text) and text != "#NULL!"]
    table.refuse(cells, cells.isin(broken), "is a spreadsheet's error, not a label. Mend the cell.")
    return map_distinct(cells, lambda text: MOVEMENT if text.lower() in MISSING - {"none"} else fold_name(text))


def _notice_slips(table: Cells, names: pd.Series) -> None:
    """A slip of the keyboard makes a rater or a label of its own, and takes marks from the right one."""
    counts = names.value_counts().sort_index().sort_values(ascending=False, kind="stable").head(_MOST_COMPARED)
    for (usual, many), (rare, few) in combinations(counts.items(), 2):
        series = re.sub(_ORDINAL, "", usual) == re.sub(_ORDINAL, "", rare)
        alike = few * 10 <= many and not series and not is_reserved(rare) and nearest(rare, [usual], 0.85)
        if alike or re.sub("[-_.,;:'’]", "", usual) == re.sub("[-_.,;:'’]", "", rare):
            text = (
                f"{quoted(rare)} and {quoted(usual)} count as two {names.name}s. If they are one, spell it in one way."
            )
            table.note("identifiers", text, caution=True)


def _notice_doubts(table: Cells, events: pd.DataFrame) -> None:
    if events.empty:
        table.note("no events", "The table has a header, but no events.", caution=True)
    _notice_slips(table, events["rater"])
    _notice_slips(table, events["label"])
    for label in sorted(events["label"].unique())[:_MOST_COMPARED]:
        near = nearest(label, (EXCLUDED, UNSCORABLE, HICCUP), 0.7) or nearest(label[:8], ["maternal"], 0.85)
        if label == "none" or (near and not is_reserved(label) and label not in ("included", "scorable")):
            mend = f'If "{near}" is meant, write that.' if near else "If nothing was seen, remove those rows."
            table.note("labels", f"The label {quoted(label)} counts as fetal movement. {mend}", caution=True)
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
