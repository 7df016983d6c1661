"""What every file format is turned into: trimmed text, by row and column, with no header yet."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fmlib.io import limits
from fmlib.io.values import Decimal
from fmlib.problems import Note

NO_RESULT = "=(formula)"
"""Stands for a formula whose result the workbook does not hold."""

_ROWS = pa.list_(pa.large_string())
_PADDING = " \t\n\r\v\f\xa0\u2007\u2009\u200b\u200e\u200f\u202f\u2060\u3000\ufeff"


@dataclass
class Grid:
    cells: pd.DataFrame
    """Indexed by row number and column position. Empty rows and columns are left out."""
    widths: pd.Series
    """How many cells each row was written with, empty ones included."""
    delimiter: str = ""
    """Empty unless the file is text."""
    ends_in_mid_line: bool = False
    sheet: str = ""
    """Empty unless the workbook has several."""
    value_labels: dict[int, dict[str, str]] = field(default_factory=dict)
    missing_codes: dict[int, set[str]] = field(default_factory=dict)
    """The codes that the file declares missing."""
    captions: dict[int, set[str]] = field(default_factory=dict)
    """What the file shows beside a column's numbers: a variable's label, or the text in a number format."""
    variable_labels: dict[int, str] = field(default_factory=dict)
    has_formats: bool = True
    """False for a workbook whose number formats and formulas cannot be seen."""
    notes: list[Note] = field(default_factory=list)


class Sheet(NamedTuple):
    title: str
    visible: bool
    rows: Callable[[], Iterator[list[str]]]


def pack(rows: Iterable[Sequence[str]]) -> pa.ListArray:
    """Gather rows a few at a time, so that a long table never exists as Python strings."""
    rest, parts, count, cells = iter(rows), [pa.array([], _ROWS)], 0, 0
    while some := list(islice(rest, 500)):
        count, cells = count + len(some), cells + sum(map(len, some))
        limits.TABLE_ROWS.check(count)
        limits.TABLE_CELLS.check(cells)
        parts.append(pa.array(some, _ROWS))
    return pa.concat_arrays(parts)


def make_grid(rows: pa.ListArray, first_row: int = 1) -> Grid:
    """Lay out rows of any lengths."""
    offsets = rows.offsets.to_numpy()
    texts = pc.utf8_trim(rows.flatten().cast(pa.large_string()), _PADDING)
    filled = np.flatnonzero(pc.binary_length(texts).to_numpy())
    widths = np.diff(offsets)
    row_of = np.repeat(np.arange(len(rows), dtype=np.int32), widths)[filled]
    used_rows = np.flatnonzero(np.bincount(row_of))
    used_columns = np.flatnonzero(np.bincount(filled - offsets[row_of]))
    limits.TABLE_COLUMNS.check(len(used_columns))
    limits.TABLE_CELLS.check(len(used_rows) * len(used_columns))
    starts, widths = offsets[used_rows], widths[used_rows]
    texts = pa.concat_arrays([texts, pa.array([""], pa.large_string())])
    columns = {
        int(column): pd.array(texts.take(np.where(column < widths, starts + column, len(texts) - 1)), dtype="str")
        for column in used_columns
    }
    index = pd.Index(used_rows + first_row)
    return Grid(pd.DataFrame(columns, index), pd.Series(widths, index))


def stored_text(value: object, decimal: Decimal | None) -> str:
    """Write a value that a file stores with its type, as text that can be read in only one way."""
    match value:
        case None:
            return ""
        case bool():
            return str(value).upper()
        case float() if value != value:
            return ""
        case float():
            text = str(int(value)) if value.is_integer() and abs(value) < 1e18 else f"{value:.15g}"
            whole, _, fraction = text.lstrip("-").partition(".")
            could_be_thousands = len(fraction) == 3 and len(whole) <= 3 and whole != "0"
            return (text + "0" * could_be_thousands).replace(".", decimal or ".")
        case datetime():
            return "" if value is pd.NaT else value.isoformat(" ")
        case date() | time():
            return value.isoformat()
        case timedelta():
            minutes, milliseconds = divmod(round(abs(value.total_seconds()) * 1000), 60_000)
            seconds = f"{milliseconds / 1000:06.3f}".removesuffix(".000")
            return f"{'-' * (value.days < 0)}{minutes // 60:02}:{minutes % 60:02}:{seconds}"
    return str(value)
