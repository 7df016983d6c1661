"""Estimates in sentences, tables, figures and results.csv. Nothing here computes a statistic.

`results` are either a table of `value`, `low` and `high` by statistic for each term, such as
`{"device": pooled_epochs(counts)}`, or one frame with a row for each woman or session and a column for each statistic.
Such a frame names its rows in `rater` (or `term`), `participant` and `session`, and has any interval in columns that
end `_low` and `_high`.

`statistics` are names. The usual ones have a heading and a style already. Give your own as
`{"share": ("Share caught", "percent")}`; the styles are count, number, fine, rate, percent, points and p.
"""

from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from fmlib.report import words
from fmlib.report.glossary import GLOSSARY
from fmlib.report.report import Report
from fmlib.report.tables import UNDEFINED

__all__ = ["plotted", "record", "said", "show"]

Results: TypeAlias = Mapping[str, pd.DataFrame] | pd.DataFrame
Statistics: TypeAlias = Iterable[str] | Mapping[str, tuple[str, str]]

_ENDS = ["value", "low", "high"]
_KEYS = {"term": "", "rater": "", "participant": "Woman", "session": "Session"}
_STYLES = {  # what to multiply by, and the decimals
    "count": (1, 0),
    "number": (1, 2),
    "fine": (1, 3),
    "rate": (1, 1),
    "percent": (100, 1),
    "points": (100, 1),
    "p": (1, 3),
}


def said(result: pd.DataFrame, statistic: str, style: str | None = None) -> str:
    """Write one estimate and its interval for a sentence, in the statistic's usual style or in `style`.

    >>> found = pd.DataFrame({"value": 0.684, "low": 0.53, "high": 0.8}, index=["sensitivity", "kappa"])
    >>> said(found, "sensitivity"), said(found, "kappa")
    ('68 % (95 % CI 53 to 80 %)', '0.68 (95 % CI 0.53 to 0.80)')
    >>> said(found.assign(low=-0.003), "kappa")
    '0.684 (95 % CI −0.003 to 0.800)'
    """
    style = style or _described([statistic])[statistic][1]
    value, low, high = result.loc[statistic, _ENDS]
    if style in ("p", "percent"):
        return words.p_value(value) if style == "p" else words.estimate(value, low, high, percent=True)
    scale, digits = (100, 0) if style == "points" else _STYLES[style]
    nearest = scale * min(abs(low), abs(high))
    digits += sum(1e-9 < nearest < 0.5 * 10.0 ** -(digits + more) for more in range(2))  # to show its side of 0
    number, bracket, interval = words.estimate(scale * value, scale * low, scale * high, digits=digits).partition(" (")
    unit = " percentage points" if style == "points" and not np.isnan(value) else ""
    return number + unit + bracket + interval


def record(report: Report, results: Results, statistics: Iterable[str] | None = None) -> None:
    """Write `results` to results.csv: every statistic, or only those named.

    >>> from fmlib.study import load_cohort
    >>> report = Report(load_cohort("example:delay-2021-table"))  # doctest: +ELLIPSIS
    {...}
    >>> record(report, pd.DataFrame({"rater": "device", "participant": ["A", "B"], "kappa": [0.4, 0.6]}))
    >>> report.results[["participant", "term", "statistic", "value"]].to_numpy().tolist()
    [['A', 'device', 'kappa', 0.4], ['B', 'device', 'kappa', 0.6]]
    """
    if not isinstance(results, pd.DataFrame):
        for term, table in results.items():
            rows = table if statistics is None else table.loc[list(statistics)]
            for statistic, value, low, high in rows[_ENDS].itertuples():
                report.result(statistic, value, low, high, term=term)
        return
    keys = results.filter(["term" if "term" in results else "rater", "participant", "session"])
    who = keys.rename(columns={"rater": "term"}).to_dict("records")
    every = [name for name in results if name not in _KEYS and not name.endswith(("_low", "_high"))]
    for name in every if statistics is None else statistics:
        ends = [results[column].tolist() for column in (f"{name}_low", f"{name}_high") if column in results]
        for key, *numbers in zip(who, results[name].tolist(), *ends, strict=True):
            report.result(name, *numbers, **key)


def show(
    report: Report,
    results: Results,
    statistics: Statistics,
    caption: str,
    *,
    note: str = "",
    first: str = "Rater",
    down: bool = False,
) -> None:
    """Show a table with a row for each term, woman or session, and a column for each statistic that has any value.

    `first` is the heading of the column of terms. `down` lists the statistics down the page instead, with a column for
    each term. For a frame of women or sessions, a name such as `kappa_interval` adds that statistic's interval. An
    empty table is not shown.

    >>> from fmlib.study import load_cohort
    >>> report = Report(load_cohort("example:delay-2021-table"))  # doctest: +ELLIPSIS
    {...}
    >>> found = pd.DataFrame({"value": 0.68, "low": 0.53, "high": 0.8}, index=["kappa"])
    >>> show(report, {"device": found}, ["kappa"], "Agreement, with 95 % intervals")  # doctest: +ELLIPSIS
    {...0.68 (0.53 to 0.80)...}
    """
    formats: dict[str, str] = {}
    if isinstance(results, pd.DataFrame):
        table, formats = _rows_table(results, _described(statistics), first)
    else:
        cells = {
            heading: [cell(one, name, style) for one in results.values()]
            for name, (heading, style) in _described(statistics).items()
        }
        table = pd.DataFrame({heading: texts for heading, texts in cells.items() if set(texts) - {UNDEFINED}})
        table = table.set_axis(pd.Index(list(results)[: len(table)], name=first))
        table = table.T.rename_axis("Statistic") if down else table
    if not table.empty:
        undefined = table.isna().any(axis=None) or (table == UNDEFINED).any(axis=None)
        notes = [note.strip(), "A dash is undefined." if undefined else ""]
        report.table(table, caption, formats, " ".join(notes).strip())


def plotted(
    results: Mapping[str, pd.DataFrame], statistics: Statistics, beside: Mapping[str, str] | None = None
) -> pd.DataFrame:
    """Return a frame for `plots.forest`: `term`, the statistic's `heading`, `value`, `low`, `high` and `beside`.

    `beside` maps a statistic to a second one to mark next to it, such as its chance level. Proportions become
    percentages, and a statistic that no term has is left out.

    >>> found = pd.DataFrame({"value": [0.7, 0.2], "low": 0.1, "high": 0.8}, ["sensitivity", "chance_sensitivity"])
    >>> plotted({"device": found}, ["sensitivity"], {"sensitivity": "chance_sensitivity"}).iloc[0, 1:].to_dict()
    {'heading': 'Sensitivity (%)', 'value': 70.0, 'low': 10.0, 'high': 80.0, 'beside': 20.0}
    """
    rows = []
    for name, (heading, style) in _described(statistics).items():
        for term, table in results.items():
            numbers = np.r_[table.loc[name, _ENDS], table["value"].get((beside or {}).get(name), np.nan)]
            rows.append((term, f"{heading} (%)" if style == "percent" else heading, *(_STYLES[style][0] * numbers)))
    frame = pd.DataFrame(rows, columns=["term", "heading", *_ENDS, "beside"])
    return frame[frame.groupby("heading")["value"].transform("count") > 0]


def cell(result: pd.DataFrame, statistic: str, style: str = "number") -> str:
    """Write an estimate and any interval for a table."""
    value, low, high = result.loc[statistic, _ENDS] if statistic in result.index else [np.nan] * 3
    if np.isnan(value):
        return UNDEFINED
    if style == "p":
        return words.p_cell(value)
    scale, digits = _STYLES[style]
    text = words.percent(value, digits) if style == "percent" else words.number(scale * value, digits)
    return text if np.isnan(low) else f"{text} ({_span(low, high, style)})"


def _span(low: float, high: float, style: str) -> str:
    scale, digits = _STYLES[style]
    return f"{words.number(scale * low, digits)} to {words.number(scale * high, digits)}"


def _rows_table(
    rows: pd.DataFrame, statistics: Mapping[str, tuple[str, str]], first: str
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Numbers stay numbers, for the export to Excel."""
    columns, formats = {heading or first: rows[key] for key, heading in _KEYS.items() if key in rows}, {}
    for name, (heading, style) in statistics.items():
        if name.endswith("_interval"):
            ends = rows[[name.removesuffix("interval") + side for side in ("low", "high")]].to_numpy(float)
            if not np.isnan(ends).all():
                columns[heading] = [None if np.isnan(low) else _span(low, high, style) for low, high in ends]
        elif rows[name].notna().any():
            scale, digits = _STYLES[style]
            columns[heading] = rows[name] * (scale if style == "points" else 1)
            formats[heading] = f",.{digits}{'%' if style == 'percent' else 'f'}"
    return pd.DataFrame(columns).reset_index(drop=True), formats


def _described(statistics: Statistics) -> dict[str, tuple[str, str]]:
    if isinstance(statistics, Mapping):
        return dict(statistics)
    found = {}
    for name in statistics:
        stem, _, kind = name.rpartition("_")
        heading, style = GLOSSARY.get(stem, (stem, "number"))
        derived = {
            "interval": (f"{heading}, 95 % CI", style),
            "difference": (f"{heading} (points)", "points") if style == "percent" else (heading, style),
        }
        found[name] = GLOSSARY.get(name) or derived.get(kind, (name, "number"))
    return found
