"""The one way in for a study's tables: sessions, events, tallies and corrections."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field

from fmlib.io import limits
from fmlib.io.files import Encoding, blocks, decode, reading
from fmlib.io.values import Decimal, fold_name, map_distinct, parse_ages, parse_numbers, refuse_cells
from fmlib.problems import InputError, Note
from fmlib.settings import Settings


class TableOptions(Settings):
    """The keys of study.yml that say how its tables are written."""

    columns: dict[str, str] = Field(default_factory=dict)
    encoding: Encoding | None = None
    decimal: Decimal | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    timezone: str | None = None


class Table(NamedTuple):
    frame: pd.DataFrame
    notes: list[Note]


def read_table(path: Path, options: TableOptions) -> Table:
    """Read a table as text, indexed by the row's number in the file."""
    with reading(path):
        return Table(_cells(path, options), [])


def _cells(path: Path, options: TableOptions, needed: Sequence[str] = ()) -> pd.DataFrame:
    text, _ = decode(b"".join(blocks(path, limits.TABLE_BYTES)), options.encoding)
    rows = list(csv.reader(io.StringIO(text), delimiter=max(",;\t", key=text.partition("\n")[0].count)))
    renamed = {fold_name(theirs): ours for ours, theirs in options.columns.items()}
    names = [renamed.get(fold_name(name), fold_name(name)) for name in rows[0]]
    body = {n: [cell.strip() for cell in row] + [""] * len(names) for n, row in enumerate(rows[1:], 2) if any(row)}
    if absent := [name for name in needed if name not in names]:
        raise InputError(*(f'there is no "{name}" column. Add it to the header.' for name in absent))
    return pd.DataFrame([row[: len(names)] for row in body.values()], list(body), names, dtype=str)


def _column(cells: pd.DataFrame, name: str) -> pd.Series:
    return cells[name] if name in cells else pd.Series("", cells.index, dtype=str, name=name)


def read_sessions(path: Path, options: TableOptions) -> Table:
    with reading(path):
        cells = _cells(path, options, ["session", "participant"])
        refuse_cells(cells["session"], cells["session"].duplicated(), "is listed twice. Keep one row.")
        starts = [pd.Timestamp(text).to_pydatetime() if text else None for text in _column(cells, "start")]
        raters = [
            tuple(map(fold_name, text.replace(",", ";").split(";"))) if text else None
            for text in _column(cells, "raters")
        ]
        frame = cells[["session", "participant"]].assign(
            recording=_column(cells, "recording"),
            duration_s=parse_numbers(_column(cells, "duration_s"), options.decimal),
            start=pd.Series(starts, cells.index, dtype=object),
            gestational_age=parse_ages(_column(cells, "gestational_age")),
            device=_column(cells, "device"),
            raters=pd.Series(raters, cells.index, dtype=object),
        )
        frame = frame.join(cells[[name for name in cells if name not in frame]])
        return Table(frame.sort_values("session", ignore_index=True), [])


def read_events(path: Path, sessions: pd.DataFrame, options: TableOptions) -> Table:
    with reading(path):
        cells = _cells(path, options, ["session", "rater", "onset_s"])
        refuse_cells(cells["session"], ~cells["session"].isin(sessions["session"]), "is not in the sessions table.")
        frame = cells[["session"]].assign(
            rater=map_distinct(cells["rater"], fold_name).astype(str),
            onset_s=parse_numbers(cells["onset_s"], options.decimal),
            duration_s=parse_numbers(_column(cells, "duration_s"), options.decimal).fillna(0.0),
            label=map_distinct(_column(cells, "label"), lambda text: fold_name(text) or "movement").astype(str),
        )
        return Table(frame, [])


def read_tally(path: Path, raters: Sequence[str] | None, options: TableOptions) -> Table:
    with reading(path):
        names = None if raters is None else [fold_name(rater) for rater in raters]
        cells = _cells(path, options, ["count", *(names or [])])
        names = names or [str(name) for name in cells if name not in ("count", "participant")]
        frame = pd.DataFrame({name: parse_numbers(cells[name]).astype(np.int64) for name in [*names, "count"]})
        return Table(frame.assign(participant=_column(cells, "participant")), [])
