"""Events that a coding tool writes as two rows, one for the start and one for the stop."""

import re

import numpy as np
import pandas as pd

from fmlib.events import MOVEMENT
from fmlib.io.tables.cells import Cells
from fmlib.io.values import MISSING, fold_name, map_distinct, quoted

START, STOP, WHOLE = "start", "stop", "whole"
SAME_S = 1.0
"""An end and a duration that agree this well are roundings of each other."""

_STATE_HEADER = re.compile(r"behaviou?r_type|status|event_type|state")
"""Those of BORIS 8, BORIS 7 and The Observer."""
_STATES = {
    **dict.fromkeys(("start", "state_start", "started", "begin", "onset"), START),
    **dict.fromkeys(("stop", "state_stop", "stopped", "end", "ended", "offset"), STOP),
    **dict.fromkeys(("point", "state_point", "point_event", "state", *MISSING), WHOLE),
}
_SWITCHES = {"on": START, "off": STOP}
_TELLS_APART = re.compile(r"subject|behaviou?r|modifier.*")
"""The columns by which those tools tell apart states that overlap."""


def state_column(table: Cells) -> str | None:
    """Return the column that says whether a row is a start or a stop, by its values."""
    for name in sorted(map(str, table.frame), key=lambda name: not _STATE_HEADER.fullmatch(name)):
        if name in {*table.names.known} - {"label"} or len(distinct := table.frame[name].unique()) > 20:
            continue
        states = {_state(text, name) for text in distinct}
        if name != "label" or None not in states:
            usual = _STATE_HEADER.fullmatch(name)
            if {START, STOP} <= states or (usual and None not in states and states & {START, STOP}):
                return name
    return None


def _state(text: str, header: str) -> str | None:
    return (_STATES | _SWITCHES if _STATE_HEADER.fullmatch(header) else _STATES).get(fold_name(text))


def pair_rows(table: Cells, events: pd.DataFrame, name: str) -> pd.DataFrame:
    """Make one event of each start and its stop. In time they must alternate, whatever the order of the rows."""
    cells = table.column(name)
    state = map_distinct(cells, lambda text: _state(text, name)).to_numpy(object)
    written = events
    events = events.assign(label=MOVEMENT) if name == "label" else events
    keys = [events[key].to_numpy() for key in ("session", "rater", "label")]
    keys += [table.frame[key].to_numpy() for key in table.frame if _TELLS_APART.fullmatch(key)]
    groups = events.groupby(keys, sort=False).ngroup().to_numpy()
    onset_s, duration_s = events["onset_s"].to_numpy(), events["duration_s"].to_numpy(copy=True)
    lone = np.zeros(len(events), bool)
    order = np.lexsort((onset_s, groups))
    for rows in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
        starts, stops = rows[state[rows] == START], rows[state[rows] == STOP]
        if not len(stops) and (duration_s[starts] > 0).all():
            continue  # The Observer gives each start its duration, so the stops may have been filtered out
        if (fault := _first_unpaired(onset_s, starts, stops)) is None:
            duration_s[starts] = (onset_s[stops] - onset_s[starts]).round(6)
        else:
            lone[fault] = True
    unknown = pd.isna(state)
    stated_s = written["duration_s"].to_numpy()
    differs = (state == START) & (stated_s > 0) & (np.abs(duration_s - stated_s) > SAME_S)
    usual = _STATE_HEADER.fullmatch(name)
    if (lone | unknown | differs).any() and not usual:
        text = (
            f"{quoted(name)} seems to mark starts and stops, but they do not pair up, so each row counts as an event. "
            'If they should pair up, head the column "state", and the faults will be listed.'
        )
        table.note("layout", text, caution=True)
        return written
    table.refuse(cells, unknown, "is neither a start, a stop nor a point. Correct it, or remove the row.")
    mend = "Add the stop." if (state == STOP).any() else "Add the stops, or map its duration under `columns:`."
    table.refuse(cells, lone & (state == START), f"has no stop of the same label before the next start. {mend}")
    table.refuse(cells, lone & (state == STOP), "has no start of the same label before it. Add the start.")
    table.refuse(cells, differs, "has a duration that does not reach to its stop. Correct one of them.")
    confirm = "" if usual else ' If that is right, head the column "state".'
    text = f"Each start and its stop under {quoted(name)} were read as one event.{confirm}"
    table.note("layout", text, caution=not usual)
    return events.assign(duration_s=duration_s)[state != STOP]


def notice_alternation(table: Cells, events: pd.DataFrame) -> None:
    """Starts and stops in any words give themselves away: two values take turns, the same one always first."""
    if len(events) < 4 or len(events) % 2 or events["duration_s"].any():
        return
    for name in table.frame:
        if (name in table.names.known and name != "label") or len(values := table.frame[name].unique()) != 2:
            continue
        keys = ["session", "rater", *["label"] * (name != "label")]
        rows = events.assign(value=table.frame[name].to_numpy()).sort_values([*keys, "onset_s"], kind="stable")
        opening, closing = rows.iloc[::2], rows.iloc[1::2]
        together = (opening[keys].to_numpy() == closing[keys].to_numpy()).all()
        if together and "" not in values and opening["value"].nunique() == closing["value"].nunique() == 1:
            text = (
                f"Under {quoted(name)}, {quoted(opening['value'].iloc[0])} and {quoted(closing['value'].iloc[0])} take "
                'turns, and each row counts as an event. If they are starts and stops, write "start" and "stop", in '
                'a column headed "state".'
            )
            table.note("layout", text, caution=name != "label" or len(events) >= 8)


def _first_unpaired(onset_s: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> int | None:
    for at, start in enumerate(starts):
        if at < len(stops) and onset_s[stops[at]] < onset_s[start]:
            return int(stops[at])
        if at == len(stops) or (at + 1 < len(starts) and onset_s[starts[at + 1]] < onset_s[stops[at]]):
            return int(start)
    return int(stops[len(starts)]) if len(stops) > len(starts) else None
