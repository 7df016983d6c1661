"""Drafts the lines of study.yml that a table needs, for `fmlib inspect`."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd

from fmlib.io.files import reading
from fmlib.io.label_synonyms import is_doubtful, meaning
from fmlib.io.tables.cells import Cells, open_table
from fmlib.io.tables.dates import split_times
from fmlib.io.tables.formats import read_grid
from fmlib.io.tables.headers import TIME_OR_NUMBER, Names
from fmlib.io.tables.options import TableOptions
from fmlib.io.tables.redcap import is_long_export
from fmlib.io.tables.states import state_column
from fmlib.io.tables.units import SECONDS, unit_in, unit_of_word, words
from fmlib.io.tables.visits import evident_layout
from fmlib.io.values import fold_name, quoted, some

_LIKELY = {
    "events": {
        "session": ("observation( id)?", "(session|scan|visit|recording)( (id|no|name|number))?", "file( name)?"),
        "rater": ("(rater|observer|coder|annotator|scorer)( id| name)?", "tier( name)?", "subject"),
        "onset_s": (".*onset", "(begin|start)( time)?", "time relative", "time( ?stamp)?", "t"),
        "end_s": (".*offset(?<!time offset)", "(end|stop|finish)( time)?"),
        "duration_s": ("dur(ation)?", "length"),
        "label": ("behaviou?r", "trial type", "annotation", ".*code ?0?1?", "(movement )?(type|class)|event|movement"),
    },
    "sessions": {
        "session": ("(session|scan|recording)( (id|no|name|number))?",),
        "participant": ("(participant|subject|patient|woman|mother|study)( (id|no|number))?", "p?id"),
        "recording": ("(recording |data )?(file|path)( ?name)?",),
        "duration_s": ("((session|scan|recording) )?(dur(ation)?|length)", "recorded"),
        "start": ("start( date| time)*", "((session|scan|visit) )?date( ?time)?"),
        "gestational_age": ("ga|gest(ational)? ?age|gestation",),
    },
    "participants": {
        "participant": ("(participant|subject|patient|woman|mother|study)( (id|no|number))?", "p?id"),
        "gestation_at_birth": ("(ga|gest(ational)?( ?age)?|gestation)( at)? (birth|delivery)", "(birth|delivery) ga"),
        "due_date": ("edd|(expected |estimated )?(due|delivery) date(?<!^delivery date)",),
    },
}
"""For each of fmlib's columns, the headers that usually hold it once their unit is taken off, the likeliest first."""
_NOT_A_NAME = re.compile("hh?|mm|ss|hmsf?|in")
_COUNTS = (
    "# Its rows are evenly spaced in time, and too slow for samples. They seem to be counts for each interval.",
    "# As `events`, each row would be one movement. Add up each session's counts, and give the totals as a column",
    "# of the sessions table, with `duration_s`. Or export the raw signal, or the time of each movement.",
)


def draft_columns(path: Path) -> str:
    """Return lines for study.yml that read a table of events, sessions or participants, with each guess marked."""
    path, options = Path(path), TableOptions()
    with reading(path):
        found = read_grid(path, Names("events", options), options)
    grid = found.cells[~found.cells.iloc[:, 0].str.match(r"#|\\$")] if len(found.cells) else found.cells
    if len(grid) and grid.head(50).apply(lambda column: column.str.fullmatch(TIME_OR_NUMBER)).all().any():
        return "\n".join([f"events: {_yaml(path.name)}", *_headerless(grid)]) + "\n"
    top: list[list[str]] = grid.head(50).to_numpy().tolist()
    headers = {kind: max(top, key=lambda row: len(_guesses(kind, row)), default=[]) for kind in _LIKELY}
    guesses = {kind: _guesses(kind, headers[kind]) for kind in _LIKELY}
    marked = guesses["events"].keys() & {"rater", "label"} or "participant" not in guesses["sessions"]
    kind = (
        "events"
        if "onset_s" in guesses["events"] and marked and "gestational_age" not in guesses["sessions"]
        else "sessions"
    )
    if kind == "sessions" and guesses["participants"].keys() - {"participant"} and len(guesses["sessions"]) < 2:
        kind = "participants"
    own = Names(kind, options).assign(headers[kind])
    mapped = {name: header for name, header in guesses[kind].items() if name not in own}
    options = TableOptions.model_validate({"columns": mapped, "sheets": {kind: found.sheet or None}})
    with open_table(path, Names(kind, options), options) as table:
        lines = [f"# Rows: {len(table.frame):,}. Headers: {some((quoted(c[0]) for c in table.captions.values()), 30)}"]
        if kind == "events" and _counts_by_interval(table):
            return "\n".join([*lines, *_COUNTS]) + "\n"
        lines += [f"{kind}: {_yaml(path.name)}  # guess"]
        lines += [f"sheets: {{{kind}: {_yaml(found.sheet)}}}  # guess: it has other sheets too"] if found.sheet else []
        lines += _mapping(table, mapped) + _units(table)
        lines += _of_events(table) if kind == "events" else _of_sessions(table) if kind == "sessions" else []
    return "\n".join(lines) + "\n"


def _counts_by_interval(table: Cells) -> bool:
    if len(table.frame) < 20 or {"rater", "label", "duration_s", "end_s"} & set(table.frame):
        return False
    cells = table.column("onset_s").head(200)
    times = split_times(cells)
    steps = np.diff(times.clock_s if times.found.all() else table.numbers(cells)[0].to_numpy(float))
    return bool(np.median(steps) > 0 and np.isclose(steps, np.median(steps)).mean() > 0.9)


def _yaml(text: str) -> str:
    return (
        text
        if re.fullmatch(r"[A-Za-z][\w.-]*( [\w.-]+)*", text) and text.lower() not in ("null", "true", "false")
        else json.dumps(text, ensure_ascii=False)
    )


def _guesses(kind: str, headers: list[str]) -> dict[str, str]:
    """Choose a header for each column. Among those that differ only in unit, one with a usable unit comes first."""

    def bare(header: str) -> str:
        found = re.findall(r"[^\W_]+", words(header))
        return " ".join(word for word in found if not unit_of_word(word) and not _NOT_A_NAME.fullmatch(word)) or header

    def unusable(header: str) -> tuple[bool, bool]:
        unit = unit_in(header)
        return not (unit and unit.seconds), not (unit and unit.name in (SECONDS.name, "weeks"))

    own = Names(kind, TableOptions()).assign(headers)
    guesses = {name: headers[own[name][0]] for name in _LIKELY[kind] if name in own}
    for name, patterns in _LIKELY[kind].items():
        fitting = (
            header
            for pattern in patterns
            for header in sorted(filter(None, headers), key=unusable)
            if re.fullmatch(pattern, bare(header)) and header not in guesses.values()
        )
        if name not in guesses and not (name == "duration_s" and "end_s" in guesses) and (found := next(fitting, None)):
            guesses[name] = found
    return guesses


def _mapping(table: Cells, mapped: dict[str, str]) -> list[str]:
    lines = []
    for name, header in mapped.items():
        examples = some(map(quoted, table.column(name).loc[lambda cells: cells != ""].unique()[:3])) or "nothing"
        lines.append(f"  {name}: {_yaml(header)}  # guess: it holds {examples}")
    return ["columns:", *lines] if lines else ["# No header suggests a line under `columns:`."]


def _units(table: Cells) -> list[str]:
    """A unit that nothing states is left for the user to fill in, so that the draft is refused until she does."""
    lines = []
    for name in ("onset_s", "end_s", "duration_s"):
        if name in table.headers and (numbers := table.numbers(table.column(name))[0]).notna().any():
            unit = table.unit(name)[0]
            if unit is None and ("behavior_type" in table.frame or table.headers.get("label") == "trial_type"):
                lines.append(f"  {_yaml(table.headers[name])}: s  # guess: BORIS and BIDS write seconds")
            elif unit is None or unit.seconds is None:
                hint = f"its numbers run up to {numbers.max():,.10g}. Write s, ms, min, h, min.sec or such as 25 fps"
                lines.append(f"  {_yaml(table.headers[name])}: UNIT  # fill in: {hint}")
    for name in ("gestational_age", "gestation_at_birth"):
        ages = table.numbers(table.column(name))[0].dropna()
        if len(ages) and ages.between(47, 322).all() and table.unit(name)[0] is None:
            lines.append(
                f"  {_yaml(table.headers.get(name, name))}: days  # guess: its numbers run up to {ages.max():g}"
            )
    return ["units:", *lines] if lines else []


def _of_events(table: Cells) -> list[str]:
    lines = []
    if "session" not in table.frame:
        lines.append("# It names no session. With a file for each, write such as `events: marks/{session}.txt`.")
    if "rater" not in table.frame:
        lines.append("# It names no rater. Add `events_rater: NAME`, or `tiers: [NAME, NAME]` if each has a column.")
    if states := state_column(table):
        lines.append(f"# The starts and stops under {quoted(states)} will be paired.")
    labels = sorted({fold_name(label) for label in table.column("label").unique()} - {""})[:100]
    doubted = {label: meaning(label) or "ignore" for label in labels if meaning(label) or is_doubtful(label)}
    return lines + ["labels:"] * bool(doubted) + [f"  {_yaml(k)}: {meant}  # guess" for k, meant in doubted.items()]


def _of_sessions(table: Cells) -> list[str]:
    if is_long_export(table):
        return ["# This is a REDCap export: its sessions are named by record, event and instance."]
    if "participant" in table.frame and (wide := evident_layout(table)):
        return [f"# Each row will be split into the visits {some(wide.visits, 12)}."]
    if "participant" not in table.frame:
        return ["# Nothing looks like `participant`. Map it under `columns:`."]
    if "session" not in table.frame:
        return ["# Nothing looks like `session`, so each row will get a name. If it holds several visits, use `wide:`."]
    return []


def _headerless(grid: pd.DataFrame) -> list[str]:
    """Audacity writes onset, end and label; ELAN writes the tier first, and may give each time in several forms."""
    times = [place for place in grid if grid[place].str.fullmatch(TIME_OR_NUMBER).all()]
    texts = [place for place in grid if place not in times]
    step = max(len(times) // 3, 1)
    names = dict(zip(times[::step], ("onset_s", "end_s"), strict=False))
    names |= dict.fromkeys([p for p in texts if p < times[0]][:1], "rater")
    names |= dict.fromkeys([p for p in texts if p > times[-1]][:1], "label")
    header = ", ".join(names.get(place, "null") for place in range(max(grid.columns) + 1))
    return [
        f"# It has no header. Its first row is {some(map(quoted, grid.iloc[0]), 12)}.",
        f"events_header: [{header}]  # guess, with times in seconds or h:mm:ss",
        "# With a file for each session, write such as `events: marks/{session}.txt`.",
        *([] if "rater" in names.values() else ["# It names no rater. Add `events_rater: NAME`."]),
    ]
