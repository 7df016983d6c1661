"""The tables of a shared lock. Each is named here, so that none comes along unexamined."""

import pandas as pd

from fmlib.io.tables.dates import split_times, written_days
from fmlib.problems import InputError
from fmlib.study.lock_tables import Tables, members_tables, table_path
from fmlib.study.own_detector import is_own
from fmlib.study.selection import is_blank
from fmlib.workbook.lock.sharing.choices import OWN_COLUMNS, WITHHELD, Choices
from fmlib.workbook.lock.sharing.free_text import Replacer
from fmlib.workbook.lock.sharing.new_names import NewNames

_WITHHELD_NOTE = "The words of note {number} on the original files ({topic}) are withheld, as they may name a woman."
_OF_DETECTORS = "what the detectors said"


def shared_tables(chosen: Choices) -> Tables:
    old, scrub, sessions = chosen.old.tables, chosen.scrub, chosen.sessions
    profiles = {name: f"profile {n}" for n, name in enumerate(sorted(set(sessions["device"]) - {""}), start=1)}
    channels, detections = old["recording-channels"].copy(), _with_safe_labels(old["detections"], scrub)
    for column in channels.select_dtypes("str").columns.drop("session"):
        channels[column] = scrub.cells(channels[column], "the channels")
    tables = {
        "participants": _kept_columns(chosen, old["participants"]),
        "sessions": _kept_columns(chosen, sessions.assign(device=sessions["device"].replace(profiles))),
        "events": _with_safe_labels(old["events"], scrub),
        "corrections": _with_safe_labels(_without_reviewers(old["corrections"]), scrub),
        "notes": old["notes"],
        "recordings": old["recordings"].assign(start=""),
        "recording-gaps": old["recording-gaps"],
        "recording-marks": _with_safe_labels(old["recording-marks"], scrub),
        "recording-channels": channels,
        "recording-notes": old["recording-notes"],
        "scored": _said_by_detectors(chosen, old["scored"], "refusal"),
        "detections": detections.assign(reason=scrub.cells(detections["reason"], _OF_DETECTORS)),
        "detector-notes": _said_by_detectors(chosen, old["detector-notes"], "text"),
    }
    for name, table in (members_tables(chosen.study, chosen.listed) if chosen.listed else {}).items():
        tables[name] = table.assign(cohort=scrub.cells(table["cohort"], ""))
    parameters = [value for name in chosen.analyses for value in chosen.old.settings["analyses"][name].values()]
    tables |= {
        name: tally for name, tally in old.items() if name.startswith("tally") and table_path(name) in parameters
    }

    tables = {name: _renamed(table, chosen.names) for name, table in tables.items()}
    _number_the_recordings(tables["sessions"], tables["recordings"])
    _withhold_the_notes([tables[name] for name in ("notes", "recording-notes", "member-notes") if name in tables])
    return tables


def _kept_columns(chosen: Choices, table: pd.DataFrame) -> pd.DataFrame:
    table = table[[name for name in table if name in OWN_COLUMNS or name in chosen.kept]].copy()
    for name in table:
        cells = table[name]
        if name in ("start", "due_date") or name in chosen.dates:
            order = chosen.old.origin.get("read_as", {}).get("date_order")
            dates = cells if name == "start" else _iso_days(cells, order)
            table[name] = pd.array(list(map(chosen.names.moved, dates, table["participant"])), dtype=str)
        elif name in (*chosen.kept, "gestation_at_birth") and _may_hold_names(chosen, name, cells):
            table[name] = chosen.scrub.cells(cells, f"the column {name}")
    return table


def _may_hold_names(chosen: Choices, name: str, cells: pd.Series) -> bool:
    """A measurement may equal some woman's number by chance, but not in half of its cells."""
    if pd.api.types.is_numeric_dtype(cells):
        return False
    distinct = cells.unique()
    return chosen.study.variables[name].type == "category" or 2 * sum(map(chosen.scrub.knows, distinct)) > len(distinct)


def _iso_days(cells: pd.Series, declared: str | None) -> pd.Series:
    """Return the day in each cell. One order of day and month must fit them all."""
    given = pd.Series(cells[~is_blank(cells)].unique(), dtype=str)
    readings = {cell: written_days(day or cell) for cell, day in zip(given, split_times(given).date, strict=True)}
    fitting = [order for order in ("ymd", "dmy", "mdy") if all(order in days for days in readings.values())]
    ways = {tuple(days[order] for days in readings.values()) for order in fitting}
    if declared not in fitting and len(ways) != 1:
        raise InputError(
            f"{cells.name}: its dates cannot all be read in one way, so they cannot be moved. Write each as "
            "2025-03-15, or declare the column `identifying` and use it in no analysis."
        )
    order = declared if declared and declared in fitting else fitting[0]
    return cells.map(lambda cell: readings[cell][order].isoformat() if cell in readings else "")


def _with_safe_labels(table: pd.DataFrame, scrub: Replacer) -> pd.DataFrame:
    for column in (column for column in ("label", "new_label") if column in table):
        labels = {label: scrub.label(label, "the events' labels") for label in table[column].unique()}
        table = table.assign(**{column: table[column].map(labels).astype(str)})
    return table


def _said_by_detectors(chosen: Choices, table: pd.DataFrame, column: str) -> pd.DataFrame:
    """fmlib's detectors speak only of signals. A user's may say anything."""
    own = [name for name, about in chosen.old.facts["detectors"].items() if is_own(about["method"])]
    texts = table[column].mask(table["detector"].isin(own) & (table[column] != ""), "what it said is withheld.")
    return table.assign(**{column: chosen.scrub.cells(texts, _OF_DETECTORS)})


def _withhold_the_notes(tables: list[pd.DataFrame]) -> None:
    """A note may quote any cell or file. That there was one, of which kind and in which session, is kept."""
    numbers: dict[str, int] = {}
    for notes in tables:
        pairs = zip(notes["topic"], notes["text"], strict=True)
        texts = [_WITHHELD_NOTE.format(number=numbers.setdefault(text, len(numbers) + 1), topic=t) for t, text in pairs]
        notes["text"] = pd.array(texts, dtype=str)


def _without_reviewers(corrections: pd.DataFrame) -> pd.DataFrame:
    """An id may be a hash of its session's name, so they are numbered anew, in their order."""
    old = sorted(set(corrections["id"]))
    new = {"": ""} | {name: f"c-{number:0{len(str(len(old)))}}" for number, name in enumerate(old, start=1)}
    ids = {column: corrections[column].map(new).astype(str) for column in ("id", "undoes")}
    return corrections.assign(**ids, **dict.fromkeys(("when", "who", "why"), WITHHELD))


def _renamed(table: pd.DataFrame, names: NewNames) -> pd.DataFrame:
    """Give the new names, and sort by them, since the order of the rows may be that of enrolment."""
    columns = {name: new for name, new in (("participant", names.women), ("session", names.sessions)) if name in table}
    table = table.assign(**{name: table[name].map(new).fillna("").astype(str) for name, new in columns.items()})
    return table.sort_values(next(iter(columns)), kind="stable", ignore_index=True) if columns else table


def _number_the_recordings(sessions: pd.DataFrame, recordings: pd.DataFrame) -> None:
    """Name each file after its session. A number stands for its hash, so that a copy is still seen to be one."""
    sessions["recording"] = ("recording of " + sessions["session"]).where(sessions["recording"] != "", "")
    recordings["file"] = "recording of " + recordings["session"]
    recordings["sha256"] = pd.array([f"{WITHHELD} {n + 1}" for n in pd.factorize(recordings["sha256"])[0]], dtype=str)
