"""The participants table: one row for each pregnancy, with its due date, its birth and what else is known of it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from fmlib.io.tables.ages import read_ages
from fmlib.io.tables.cells import Cells, open_table
from fmlib.io.tables.covariates import (
    StudyTable,
    as_text,
    declared_keys,
    drop_identifying,
    notice_dropped_limits,
    read_covariate,
    spelt_alike,
)
from fmlib.io.tables.dates import read_days, split_times
from fmlib.io.tables.headers import OPTIONAL, Names
from fmlib.io.tables.missing import empty_declared_codes, notice_likely_codes
from fmlib.io.tables.options import TableOptions
from fmlib.io.tables.redcap import is_long_export, one_row_a_record, take_record_id
from fmlib.io.values import is_missing, some
from fmlib.problems import InputError, Problems

BIRTH, DUE = OPTIONAL["participants"]

_OF_A_SESSION = ("session", *OPTIONAL["sessions"])


def read_participants(path: Path, options: TableOptions) -> StudyTable:
    """Read the participants, sorted by name. Every column is text, with "" for what is not given.

    `gestation_at_birth` is in decimal weeks, and `due_date` is written as 2025-03-15. The study's own columns keep
    their headers as they are written.
    """
    with open_table(path, Names("participants", options), options) as table:
        take_record_id(table)
        table.require_columns()
        table.problems.raise_any()
        table.refuse_totals()
        notice_dropped_limits(table)
        empty_declared_codes(table)
        if is_long_export(table):
            one_row_a_record(table)
        if table.frame.empty:
            raise InputError("the table has a header, but no woman. Add a row for each one.")
        declared = declared_keys(table)
        identifying = drop_identifying(table, declared, spared=[DUE])
        columns = {"participant": _women(table), **read_pregnancies(table)}
        columns |= {
            name: read_covariate(table, name, declared.get(name)) for name in table.frame if name not in columns
        }
        _notice_lookalikes(table)
        names = {name: _name(table, name) for name in [*columns, *declared]}
        frame = pd.DataFrame(columns).rename(columns=names).sort_values("participant")
        table.problems.raise_any()
        return StudyTable(
            frame.reset_index(drop=True),
            table.notes,
            pd.Series(frame.index),
            {names[name]: key for name, key in declared.items()},
            {names[name]: label for name, label in table.variable_labels.items() if name in names},
            identifying,
        )


def read_pregnancies(table: Cells) -> dict[str, pd.Series]:
    """Read whichever of `gestation_at_birth` and `due_date` a table has."""
    columns = {}
    if BIRTH in table.frame:
        notice_likely_codes(table, BIRTH)
        columns[BIRTH] = as_text(read_ages(table, BIRTH))
    if DUE in table.frame:
        columns[DUE] = _dates(table, table.column(DUE))
    return columns


def pregnancies_in_sessions(table: Cells) -> dict[str, pd.Series]:
    """A sessions table may give a woman's birth and due date too. If they cannot be read, they stay plain text."""
    trial = replace(table, notes=[], problems=Problems())
    columns = read_pregnancies(trial)
    if trial.problems:
        table.note("pregnancies", f"Births and due dates are not taken from it: {trial.problems[0]}", caution=True)
        return {}
    table.notes += trial.notes
    return columns


def _women(table: Cells) -> pd.Series:
    cells = table.identifiers("participant")
    first_rows = {name: row for row, name in cells.drop_duplicates().items()}
    table.refuse(
        cells,
        cells.duplicated() & (cells != ""),
        lambda name: (
            f"is listed twice: she is also in row {first_rows[name]}. Remove one row, or give each pregnancy a name "
            "of its own."
        ),
    )
    if alike := spelt_alike(cells.unique()):
        text = f"These count as different women: {some(alike)}. If they are one woman, remove a row."
        table.note("identifiers", text, caution=True)
    return cells


def _dates(table: Cells, cells: pd.Series) -> pd.Series:
    given = cells.mask(is_missing(cells), "")
    serial = given.str.fullmatch(r"[0-9]{5}(?:[.,]0+)?").to_numpy(bool)
    table.refuse(cells, serial, "is Excel's number for a date. Format the column as a date, and save it again.")
    times = split_times(given)
    days = read_days(table, cells, times.date.where(times.found | serial, given.array))
    dates = np.datetime_as_string(np.nan_to_num(days).astype(int).astype("datetime64[D]"))
    return pd.Series(np.where(np.isnan(days), "", dates), cells.index, dtype=str)


def _name(table: Cells, name: str) -> str:
    """A column that is named like one of a session's own could not be joined to the sessions under that name."""
    if name in _OF_A_SESSION:
        table.note("columns", f'Its "{name}" is called participants_{name}, since sessions have a {name} of their own.')
        return f"participants_{name}"
    if name in table.names.known or name in table.headers:
        return name
    header = " ".join(table.captions[name][0].split())
    return header if table.names.assign([header]).keys() == {name} else name


def _notice_lookalikes(table: Cells) -> None:
    for name in (BIRTH, DUE):
        if name not in table.frame and (near := table.names.lookalike(name, list(table.frame))):
            text = f'There is no "{name}" column. If "{near}" is meant as that, write `columns: {{{name}: "{near}"}}`.'
            table.note("columns", text, caution=True)
