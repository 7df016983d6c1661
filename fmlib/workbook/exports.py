"""Results, events and cleaned data as CSV files, in which a spreadsheet takes no text for a formula."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from fmlib.io.formulas import guarded, guarded_frame

RESULT_COLUMNS = ("analysis", "participant", "session", "term", "statistic", "value", "low", "high")

Stored = Mapping[str, Mapping[str, Any]]
"""The `results`, `tables` and `methods` of each analysis."""


def result_rows(analyses: Stored) -> Iterator[list[Any]]:
    return ([name, *row] for name, stored in analyses.items() for row in stored["results"])


def pooled_rows(rows: Iterable[Sequence[Any]]) -> dict[tuple[str, str], Sequence[Any]]:
    """Return the value, low and high of one analysis's rows for the whole cohort, by term and statistic."""
    return {
        (term, statistic): numbers
        for participant, session, term, statistic, *numbers in rows
        if not participant and not session
    }


def results_csv(analyses: Stored) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(RESULT_COLUMNS)
    for row in result_rows(analyses):
        numbers = ["" if number is None else f"{number:z.12g}" for number in row[5:]]
        writer.writerow([*map(guarded, row[:5]), *numbers])
    return text.getvalue().encode()


def events_csv(events: pd.DataFrame) -> bytes:
    return table_csv(events.round({"onset_s": 6, "duration_s": 6, "score": 4}))


def table_csv(table: pd.DataFrame) -> bytes:
    return str(guarded_frame(table).to_csv(index=False, lineterminator="\n")).encode()


def table_label(analysis: str, table: Mapping[str, Any]) -> str:
    return f"{analysis}, table {table.get('number', '')}. {table['caption']}"
