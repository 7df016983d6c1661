"""Whether a column of the sessions table enters a model as numbers or as levels."""

import pandas as pd

from fmlib.io.values import map_distinct
from fmlib.problems import InputError
from fmlib.study.selection import find_column, numbers

_BLANK = ("", "na", "n/a", "nan", "#n/a", ".")
_MOST_BANDS = 8


def levels(sessions: pd.DataFrame, name: str) -> pd.Series:
    """Return a column as text, with NaN for an empty cell. Spellings that differ only in case take the commonest."""
    cells = sessions[find_column(sessions, name)]
    if pd.api.types.is_numeric_dtype(cells):
        cells = cells.map("{:g}".format)
    text = map_distinct(cells.astype(str).fillna(""), lambda cell: " ".join(cell.split())).astype(str)
    counts = text.value_counts().sort_index().sort_values(ascending=False, kind="stable")
    spelt = {written.casefold(): written for written in reversed(counts.index)}
    return map_distinct(text, lambda cell: None if cell.casefold() in _BLANK else spelt[cell.casefold()]).astype(str)


def covariate(sessions: pd.DataFrame, name: str, *, as_levels: bool = False) -> pd.Series:
    """Return a column as numbers or, where it is text or `as_levels`, as levels. A mixture is an error."""
    if as_levels:
        return levels(sessions, name)
    try:
        return numbers(sessions, name)
    except InputError as error:
        found = levels(sessions, name)
        given = found.dropna()
        numeric = pd.to_numeric(given, errors="coerce").notna().mean() >= 0.5
        measured = given.str.match(r"[-+<>~]?\s*\.?\d").mean() >= 0.5 and given.nunique() > _MOST_BANDS
        if numeric or measured:
            *others, last = error.problems
            raise InputError(*others, f"{last} If {name} holds categories, give it a baseline.") from None
        return found
