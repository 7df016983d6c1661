"""Gestational ages: in weeks, in days, or in a column for each."""

import re

import numpy as np
import pandas as pd

from fmlib.io.tables.cells import Cells
from fmlib.io.tables.units import DAYS, MONTHS, WEEKS_DAYS, stem, unit_in
from fmlib.io.values import is_missing, look_like_weeks_and_days, parse_ages, plain_digits, quoted, some

_WHOLE = r"[0-9]+(?:[.,]0+)?"
_AGE_STEMS = ("ga", "gestationalage", "gestage", "gestation")


def read_ages(table: Cells, name: str = "gestational_age") -> pd.Series:
    """Return a column of gestational ages in decimal weeks."""
    cells = table.column(name)
    weeks = pd.Series(np.nan, cells.index)
    if name not in table.frame:
        return weeks
    unit, source = table.unit(name)
    numbers = table.numbers(cells)[0]
    if unit == MONTHS and numbers.max() <= 10:
        table.refuse(cells, numbers.notna(), f"is in months, as {source} says. Write weeks, such as 32+4.")
    if unit == DAYS and (source == "`units:`" or numbers.max() > 46):
        days = numbers[numbers.between(4 * 7, 46 * 7)]
        table.refuse(cells, numbers.notna() & ~numbers.between(4 * 7, 46 * 7), "is not between 28 and 322 days.")
        with table.problems.gather():
            weeks = parse_ages(cells.mask(numbers.notna(), ""))
        table.note("units", f"The numbers under {cells.name} were read as days, as {source} says.")
        return weeks.mask(numbers.notna(), numbers // 7 + numbers % 7 / 7) if len(days) else weeks
    if unit == WEEKS_DAYS and (source == "`units:`" or look_like_weeks_and_days(cells)):
        cells = cells.str.replace(r"^([0-9]+)[.,]([0-9]+?)0*$", r"\1+\2", regex=True)
        table.note("units", f"Under {cells.name}, an age such as 32.4 was read as 32+4, as {source} says.")
    with table.problems.gather():
        weeks = parse_ages(cells)
    if source != "`units:`" and look_like_weeks_and_days(cells):
        week, days_text = re.split("[.,]", cells[cells.str.match("[0-9]+[.,][1-6]")].min())[:2]
        text = (
            f"Ages such as {week}.{days_text[0]} were read as decimal weeks, but none ends in .7, .8 or .9, so they "
            f"may be weeks and days. If so, write {week}+{days_text[0]}, or set "
            f"`units: {{{name}: weeks.days}}`."
        )
        table.note("gestational age", text, caution=True)
    whole = cells.str.fullmatch(_WHOLE)
    if not table.has_formats and whole.any() and source != "`units:`":
        text = (
            f"Formulas cannot be seen in this workbook, so an age typed as =32+4 would be read as 36. If those under "
            f"{cells.name} are weeks, write `units: {{{name}: weeks}}`."
        )
        table.note("gestational age", text, caution=True)
    return weeks + _days_beside(table, name, whole) / 7 if whole.any() else weeks


def _days_beside(table: Cells, of: str, whole: pd.Series) -> pd.Series | int:
    """Return the days, from 0 to 6, that a second column adds to whole weeks."""
    own = table.captions.get(of, [""])[0]
    stems, found = {stem(own), stem(of), *(_AGE_STEMS if of == "gestational_age" else ())}, {}
    for name in (name for name in table.frame if name not in (*table.names.known, of)):
        header = name if name in table.headers else table.captions.get(name, [name])[0]
        twin = len(own) > 2 and header[:-1].lower() == own[:-1].lower()  # as gaw and gad
        if twin or (unit_in(header) == DAYS and stem(header) in (*stems, "")):
            cells = plain_digits(table.column(name))
            if (days := table.numbers(cells)[0]).median() <= 7:  # more is the whole age again, in days
                found[name] = (unit_in(header) == DAYS and stem(header) in stems, cells, days)
    if not found:
        return 0
    sure, cells, days = next(iter(found.values()))
    if not sure or len(found) > 1:
        text = (
            f"{some(map(quoted, found))} was not added to the gestational age. If it holds the days beyond the whole "
            f'weeks, write `columns: {{{of}_days: "{next(iter(found))}"}}`.'
        )
        table.note("gestational age", text, caution=True)
        return 0
    wrong = whole & ~is_missing(cells) & ~days.isin(range(7))
    table.refuse(cells, wrong, "is not the days beyond the whole weeks. Write 0 to 6.")
    lacking = whole & days.isna()
    rest = f" Rows {some(cells.index[lacking])} give none, and have whole weeks." if lacking.any() else ""
    table.note("gestational age", f"The days under {cells.name} were added to the whole weeks.{rest}")
    return days.where(whole).fillna(0)
