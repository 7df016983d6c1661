"""Rows that describe a table's columns, as a survey's questions do, and would otherwise be read as data."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fmlib.io.tables.headers import squash
from fmlib.io.values import MISSING

_SAMPLE_ROWS = 200
_FEWEST_CELLS = 3
_USUAL_SHARE = 0.9
_NUMBER_OR_DATE = r"[-+−<>≥≤ ]*[.,]?[0-9].*"
_CODE = r"[^\s{\"]*[0-9][^\s{\"]*"


def label_rows(body: pd.DataFrame, header: Sequence[str]) -> np.ndarray:
    """Find the rows in which at least two cells are out of place in their columns, and none is like the data.

    A cell is out of place if it repeats its header, or holds words where the column holds numbers, dates or codes.
    """
    rows, misplaced = np.arange(len(body)), np.zeros(len(body), int)
    sampled = np.arange(0, len(body), 1 + len(body) // _SAMPLE_ROWS)
    for position, name in enumerate(header[: body.shape[1]]):
        if not name or not len(rows):
            continue
        column = body.iloc[:, position]
        cells, form = column.iloc[rows], _usual_form(column.iloc[sampled].tolist())
        filled = ~cells.str.lower().isin(MISSING).to_numpy(bool)
        if form:
            like_data = cells.str.fullmatch(form).to_numpy(bool)
            misplaced[rows[filled & ~like_data]] += 1
        else:
            heading = np.array([squash(cell) == squash(name) or cell.startswith('{"') for cell in cells.tolist()])
            like_data = ~heading & column.duplicated(keep=False).to_numpy(bool)[rows]
            misplaced[rows[filled & heading]] += 1
        rows = rows[~(filled & like_data)]
    return rows[misplaced[rows] >= 2]


def _usual_form(cells: list[str]) -> str | None:
    """Return the pattern that a column's cells follow, allowing for a few rows of labels."""
    filled = [cell for cell in cells if cell.lower() not in MISSING]
    for form in (_NUMBER_OR_DATE, _CODE):
        count = sum(bool(re.fullmatch(form, cell)) for cell in filled)
        if count >= max(_FEWEST_CELLS, min(_USUAL_SHARE * len(filled), len(filled) - _FEWEST_CELLS)):
            return form
    return None
