"""Tables as a report stores them: each cell's value, for Excel, and its text, for the page and for Word."""

import html
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fmlib.io.formulas import guarded_frame
from fmlib.report import words

Format = str | Callable[[Any], str]

UNDEFINED = "–"


def stored_table(
    frame: pd.DataFrame, formats: Mapping[Any, Format], links: Mapping[str, Sequence[str]]
) -> dict[str, Any]:
    if unknown := [column for column in [*formats, *links] if column not in frame.columns]:
        raise KeyError(f"The table has no column {unknown[0]!r} to format.")
    specs = [formats.get(column) for column in frame.columns]
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        specs = [None] * frame.index.nlevels + specs
        frame = frame.reset_index(names=[name or "" for name in frame.index.names], allow_duplicates=True)
    columns = []
    for position, (label, spec) in enumerate(zip(frame.columns, specs, strict=True)):
        values = [_value(cell) for cell in frame.iloc[:, position]]
        known = [value for value in values if value is not None]
        numeric = bool(known) and all(isinstance(value, int | float) for value in known)
        spec = spec or (_default_format(known) if numeric else None)
        cells = zip(frame.iloc[:, position], values, strict=True)
        texts = [UNDEFINED if value is None else _text(cell, value, spec) for cell, value in cells]
        whole = [_whole(cell, text) for cell, text in zip(frame.iloc[:, position], texts, strict=True)]
        columns.append(
            {
                "name": " · ".join(filter(None, map(str, label))) if isinstance(label, tuple) else str(label),
                "texts": texts,
                "values": values if numeric else None,
                "whole": None if numeric or whole == texts else whole,
                "format": spec if isinstance(spec, str) else None,
                "links": list(links[label]) if label in links else None,
            }
        )
    return {"columns": columns, "rows": len(frame)}


def _whole(cell: Any, text: str) -> int | float | str:
    """Return what Excel gets from a column of text: a list with nothing cut, and a number with nothing rounded."""
    if isinstance(cell, list):
        return words.listing(cell, most=len(cell))
    value = _value(cell)
    return value if isinstance(value, int | float) else text


def _value(cell: Any) -> int | float | str | None:
    if isinstance(cell, list):
        return words.listing(cell)
    if isinstance(cell, bool | np.bool_):
        return "yes" if cell else "no"
    if isinstance(cell, numbers.Integral):
        return int(cell)
    if isinstance(cell, numbers.Real):
        return float(cell) if math.isfinite(cell) else None
    return None if cell is None or cell is pd.NA or cell is pd.NaT else str(cell)


def _default_format(values: Sequence[Any]) -> str:
    largest = max(abs(value) for value in values)
    if all(value == int(value) for value in values):
        return ",.0f"
    return ",.1f" if largest >= 10 else ".2f" if largest >= 0.1 else ".2g"


def _text(cell: Any, value: int | float | str, spec: Format | None) -> str:
    if callable(spec):
        return str(spec(cell))
    if isinstance(value, str):
        return value
    text = format(int(value) if spec and spec.endswith("d") else value, spec or ",.6g")
    text = text.removeprefix("-") if not text.strip("-0.,%") else text
    return text.replace("-", "−").replace("%", " %")


def table_html(table: Mapping[str, Any], most_rows: int) -> str:
    """Return the first rows as an HTML table, in which all text is escaped."""
    columns = table["columns"]
    numeric = [c["values"] or (place and _looks_numeric(c["texts"])) for place, c in enumerate(columns)]
    kinds = [' class="n"' if is_numeric else "" for is_numeric in numeric]
    head = "".join(f"<th{kind}>{html.escape(c['name'])}</th>" for c, kind in zip(columns, kinds, strict=True))
    kinds = [kind or ' class="name"' * _looks_like_names(c["texts"]) for c, kind in zip(columns, kinds, strict=True)]
    rows = [
        "".join(f"<td{kind}>{_cell_html(column, row)}</td>" for column, kind in zip(columns, kinds, strict=True))
        for row in range(min(table["rows"], most_rows))
    ] or [f'<td colspan="{max(len(columns), 1)}">None.</td>']
    return f"<table><thead><tr>{head}</tr></thead><tbody><tr>{'</tr><tr>'.join(rows)}</tr></tbody></table>"


def _looks_numeric(texts: Sequence[str]) -> bool:
    """Tell an estimate with its interval, which aligns with numbers, from prose."""
    figures = set("0123456789 \xa0.,%()−–-+<>=/±")
    cells = [text.replace(" to ", " ").replace(" of ", " ") for text in texts[:50] if text not in ("", "undefined")]
    return bool(cells) and all(set(cell) <= figures for cell in cells)


def _looks_like_names(texts: Sequence[str]) -> bool:
    """Tell short identifiers, such as W01-24, which should not wrap at their hyphens."""
    return any("-" in text for text in texts) and all(len(text) <= 20 and " " not in text for text in texts)


def _cell_html(column: Mapping[str, Any], row: int) -> str:
    text = html.escape(column["texts"][row])
    link = column["links"] and column["links"][row]
    return f'<a href="./{html.escape(link)}">{text}</a>' if link else text


def spreadsheet_csv(table: pd.DataFrame) -> bytes:
    """Write a table so that Excel reads it as UTF-8, and runs none of its text as a formula."""
    return str(guarded_frame(table).to_csv(index=False, float_format="%.10g")).encode("utf-8-sig")
