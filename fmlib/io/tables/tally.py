"""The tally: how many movements each combination of raters caught."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from fmlib.io import limits
from fmlib.io.tables.cells import UNCLEAR_NUMBER, Cells, Table, open_table
from fmlib.io.tables.headers import Names
from fmlib.io.tables.options import TableOptions
from fmlib.io.values import could_be_thousands, fold_name, map_distinct, plain_digits, quoted, some
from fmlib.problems import InputError

_YES = ("1", "true", "yes", "y", "x", "✓", "✔", "checked", "wahr", "ja", "vrai", "oui", "verdadero", "sí", "si", "sim")
_NO = ("0", "false", "no", "n", "unchecked", "falsch", "nein", "nee", "faux", "non", "falso", "não")
_ANSWERS = dict.fromkeys(_YES, 1.0) | dict.fromkeys(_NO, 0.0)


def read_tally(path: Path, raters: Sequence[str] | None, options: TableOptions) -> Table:
    """Read a 0/1 column for each rater, count and participant, indexed by the row's number in the file.

    The raters' columns have folded names. Without `raters`, every column that is mostly 0 and 1 is a rater.
    """
    wanted = list(dict.fromkeys(map(fold_name, raters or ())))
    with open_table(path, Names("tally", options, wanted), options) as table:
        table.require_columns()
        if table.frame.empty and not table.problems:
            raise InputError("the table has a header, but no counts. Add a row for each pattern of raters.")
        others = [str(name) for name in table.frame if name not in table.names.known]
        if raters is None:
            wanted = [name for name in others if _is_rater(table.column(name))]
            if not wanted:
                table.problems.append("no column holds only 0 and 1. Add one for each rater.")
        if unread := [name for name in others if name not in wanted]:
            near = None if "participant" in table.frame else table.names.lookalike("participant", unread)
            advice = f' If {quoted(near)} names the women, write `columns: {{participant: "{near}"}}`.' if near else ""
            table.note(
                "ignored column", f"These columns were not read: {some(unread, 12)}.{advice}", caution=bool(near)
            )
        columns = {name: _caught(table, name) for name in wanted if name in table.frame}
        columns |= {"count": _counts(table), "participant": _participants(table)}
        return table.table(pd.DataFrame(columns))


def _answers(cells: pd.Series) -> pd.Series:
    plain = plain_digits(cells).str.lower().str.replace(r"^([01])(?:[.,]0+)?(?:e\+?0+)?$", r"\1", regex=True)
    return map_distinct(plain, lambda text: _ANSWERS.get(text, np.nan)).astype(float)


def _is_rater(cells: pd.Series) -> bool:
    return bool(_answers(cells[cells != ""]).notna().mean() > 0.5)


def _caught(table: Cells, name: str) -> pd.Series:
    """In a column of ticks an empty cell is a miss. Beside a written 0 it is a gap, and is refused."""
    cells = table.column(name)
    answers = _answers(cells)
    if (cells != "").any() and cells.str.lower().isin(["", "x", "✓", "✔"]).all():
        answers = answers.fillna(0)
    cause = "is neither 0 nor 1. Write 1 if this rater caught the movements and 0 if not, and remove a row of totals."
    table.refuse(cells, answers.isna(), cause)
    return answers.fillna(0).astype(np.int64)


def _counts(table: Cells) -> pd.Series:
    cells = table.column("count")
    counts, unclear = table.numbers(cells)
    grouped = could_be_thousands(cells) & ~cells.str.endswith("000") & (unclear | (counts % 1 != 0))
    if grouped.any() and not (counts[~could_be_thousands(cells)] % 1 > 0).any() and not table.options.decimal:
        whole = pd.to_numeric(cells.where(grouped).str.replace("[.,]", "", regex=True))  # a count has no decimals
        counts, unclear = counts.mask(grouped, whole), unclear & ~grouped
    if "count" in table.frame:
        table.refuse(cells, unclear, UNCLEAR_NUMBER)
        wrong = ~unclear & ~((counts >= 0) & (counts % 1 == 0))
        table.refuse(cells, wrong, "is not a count. Write a whole number, 0 or more.")
        counts = counts.mask(wrong).fillna(0)
        with table.problems.gather():
            limits.TALLY_COUNT.check(counts.sum())
    return counts.fillna(0).clip(upper=limits.TALLY_COUNT.most).astype(np.int64)


def _participants(table: Cells) -> pd.Series:
    cells = table.column("participant")
    if (cells == "").all():
        return cells
    table.refuse_totals()
    return table.identifiers("participant")
