"""Keeps a spreadsheet from taking text in a CSV file for a formula, by an apostrophe that reading removes again."""

import re

import pandas as pd

_NUMBER = r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?"
# Text that already has apostrophes in that place gets one more, so that taking one away always restores it.
_FORMULA = re.compile(rf"(?!{_NUMBER}\Z)'*\s*[=+\-@].", re.DOTALL)


def guarded(text: str) -> str:
    """Put an apostrophe before text that starts with `=`, `+`, `-` or `@`, unless it is a number or a lone sign.

    >>> [guarded(text) for text in ("=1+1", "-0.5", "+", "kick")]
    ["'=1+1", '-0.5', '+', 'kick']
    """
    return "'" + text if _FORMULA.match(text) else text


def unguarded(text: str) -> str:
    """Undo `guarded`.

    >>> [unguarded(text) for text in ("'=1+1", "'tis")]
    ['=1+1', "'tis"]
    """
    return text[1:] if text.startswith("'") and _FORMULA.match(text, 1) else text


def guarded_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """Guard the headers and every cell of text, before `to_csv`."""
    safe = frame.copy()
    for place, (_, column) in enumerate(frame.items()):
        if pd.api.types.is_numeric_dtype(column):
            continue
        changes = {cell: guarded(cell) for cell in column.unique() if isinstance(cell, str) and _FORMULA.match(cell)}
        if changes:
            safe.isetitem(place, column.astype(object).replace(changes))
    return safe.rename(columns=lambda name: guarded(name) if isinstance(name, str) else name)
