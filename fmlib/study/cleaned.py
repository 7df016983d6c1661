"""A cohort's tables as they were analysed, with their dictionary, for R or a repository."""

from collections.abc import Iterator
from datetime import datetime

import pandas as pd

from fmlib.io.tables.seconds import DateOnly
from fmlib.stats.sessions.follow_up import after_birth
from fmlib.stats.sessions.indices import INDICES, index_table
from fmlib.study.cohort import Cohort
from fmlib.study.variables import Variable

_NAMES = {"session": "the session's name", "participant": "the woman's name, for one pregnancy"}


def cleaned_tables(cohort: Cohort) -> dict[str, pd.DataFrame]:
    """Return `sessions`, `participants` and their `dictionary`, which has a row for each column of each.

    Numbers are numbers, ages are decimal weeks and categories have their labels. A censored value stands at its limit,
    beside a column NAME_censored. A column that is withheld is in the dictionary alone.
    """
    tables, entries = {}, []
    for name, frame in (("sessions", cohort.sessions), ("participants", cohort.participants)):
        columns = [(Variable(key, label, type="name"), frame[key]) for key, label in _NAMES.items() if key in frame]
        columns += _own_columns(cohort, frame, per_woman=name == "participants")
        columns += _worked_out(cohort) if name == "sessions" else []
        values: dict[str, pd.Series] = {}
        for variable, cells in columns:
            column = variable.name
            while column in values:  # a study's own column may have the name of one that is worked out
                column += "_"
            values[column] = cells.reset_index(drop=True)
            entries.append(_entry(name, column, variable, cells))
        tables[name] = pd.DataFrame(values)
    withheld = [variable for variable in cohort.variables.values() if variable.withheld]
    entries += [_entry(variable.table, variable.name, variable, pd.Series()) for variable in withheld]
    return {**tables, "dictionary": pd.DataFrame(entries)}


def _own_columns(cohort: Cohort, frame: pd.DataFrame, per_woman: bool) -> Iterator[tuple[Variable, pd.Series]]:
    for name in frame:
        if (variable := cohort.variables.get(name)) is None or variable.withheld:
            continue
        if name == "start":
            yield variable, pd.Series([_written(start) for start in frame[name]], dtype=str)
        elif variable.type in ("category", "date"):
            yield variable, cohort.levels(name, per_woman).fillna("")
        else:
            yield variable, cohort.numbers(name, per_woman, at_limit=True)
        if variable.censored:
            over = cohort.censored(name, per_woman).astype(int)
            yield Variable(f"{name}_censored", f"1 if {variable.label} is known only to be over its value"), over


def _written(start: object) -> str:
    if not isinstance(start, datetime) or pd.isna(start):
        return ""
    return start.date().isoformat() if isinstance(start, DateOnly) else start.isoformat()


def _worked_out(cohort: Cohort) -> Iterator[tuple[Variable, pd.Series]]:
    """Each rater's scorable time and indices. An index is empty where an analysis would leave the session out."""
    sessions = cohort.sessions
    born = after_birth(sessions, cohort.numbers("gestation_at_birth", per_woman=True))
    if born.any():
        yield Variable("after_birth", "1 if it comes after her birth, and is left out of analyses"), born.astype(int)
    for rater in cohort.raters:
        found = index_table(cohort.timelines([rater]), rater).set_index("session").reindex(sessions["session"])
        hours = found["scorable_h"].astype(float)
        too_short = (hours == 0) | ~(hours >= cohort.min_scorable_h - 1e-9) & (cohort.min_scorable_h > 0)
        yield Variable(f"{rater}_scorable_h", f"time that {rater} could score", "h"), hours
        for index, label in INDICES.items():
            values = found[index].astype(float).mask(too_short | born.to_numpy())
            yield Variable(f"{rater}_{index}", f"{label}, scored by {rater}"), values


def _entry(table: str, column: str, variable: Variable, cells: pd.Series) -> dict[str, str]:
    levels = [] if variable.type != "category" else list(variable.levels)
    if levels and not variable.codes:  # the rest belong to women of other cohorts
        levels = [level for level in levels if (cells == level).any()]
    return {
        "table": table,
        "column": column,
        "label": variable.label,
        "unit": variable.unit,
        "type": "withheld" if variable.withheld else variable.type,
        "levels": " | ".join(levels),
        "codes": " | ".join(f"{code} = {label}" for code, label in variable.codes.items() if code != label),
    }
