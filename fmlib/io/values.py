"""Names, numbers and gestational ages, as people type them."""

import re
import unicodedata
import zoneinfo
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Annotated, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pydantic import AfterValidator

from fmlib.problems import InputError, nearest

Decimal: TypeAlias = Literal[".", ","]

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "#null!", ".", "-", "–", "—"})
"""What stands for "no value" in a column of numbers or times. In a column of names these are names."""

NINES = re.compile(r"-9{2,}|9{3,}")
"""The numbers that most often stand for "no value"."""

CENSORED = r"^(?:>=?|≥) ?"
"""What stands before a number that is only a lower limit."""

_MOST_LISTED = 5
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_GROUPING = "[ '’\u00a0\u202f\u2009]"
_EXPONENT = "(?:[eE][-+]?[0-9]+)?"
_EITHER = r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}"


def _known_zone(name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        zones = sorted(zoneinfo.available_timezones())
        cities = {zone.rpartition("/")[2]: zone for zone in zones if "/" in zone}
        near = nearest(name, zones, 0.8) or cities.get(nearest(name, cities, 0.8) or "")
        mend = f'Did you mean "{near}"?' if near else "Write one such as Europe/London or America/New_York."
        raise ValueError(f'"{name}" is not a known time zone. {mend}') from None
    return name


TimeZone: TypeAlias = Annotated[str, AfterValidator(_known_zone)]


def fold_name(text: str) -> str:
    """Return a rater, label or header in lower case, with one underscore for each run of spaces."""
    plain = unicodedata.normalize("NFKC", str(text)).replace("\u200b", "").casefold()
    return "_".join(plain.split())


def map_distinct(cells: pd.Series, function: Callable[[str], object]) -> pd.Series:
    """Apply a function once to each distinct cell."""
    codes, distinct = pd.factorize(cells)
    return pd.Series(
        pd.Series([function(cell) for cell in distinct.tolist()]).array.take(codes), cells.index, name=cells.name
    )


def among(cells: pd.Series, names: Collection[str] | pd.Series) -> pd.Series:
    """Tell which cells are among many names. `Series.isin` takes seconds over the sessions of a long diary."""
    known = pd.Index(names if isinstance(names, pd.Series) else list(names), dtype=str).unique()
    return pd.Series(known.get_indexer(pd.Index(cells)) >= 0, cells.index)


def plain_digits(cells: pd.Series) -> pd.Series:
    """Turn the full-width digits and signs of East Asian keyboards into plain ones."""
    return (
        map_distinct(cells, lambda text: text.translate(_FULL_WIDTH)) if cells.str.contains("[！-～]").any() else cells
    )


def is_missing(cells: pd.Series) -> pd.Series:
    return cells.str.lower().isin(MISSING)


def level_of(text: str, levels: Mapping[str, str]) -> str | None:
    """Return the label for a code or a label of `levels`, in any case. 1, 01 and 1.0 are one code."""

    def key(written: str) -> str:
        return re.sub(r"^(-?)0*([0-9]+?)(?:[.,]0+)?$", r"\1\2", " ".join(written.replace("−", "-").casefold().split()))

    known = {key(label): label for label in levels.values()} | {key(code): label for code, label in levels.items()}
    return levels.get(text) or known.get(key(text))


def cell_problems(cells: pd.Series, wrong: ArrayLike, cause: str | Callable[[str], str]) -> list[str]:
    """Describe the first few wrong cells of a column, and count the rest. `cause` follows the cell's text."""
    found = cells[np.asarray(wrong, dtype=bool)]
    problems = [
        f"row {row}, {cells.name}: {quoted(text)} {cause if isinstance(cause, str) else cause(text)}"
        for row, text in found.head(_MOST_LISTED).items()
    ]
    if len(found) > _MOST_LISTED:
        problems[-1] += f" {len(found) - _MOST_LISTED:,} more of the rows below have this fault."
    return problems


def _refuse_cells(cells: pd.Series, wrong: ArrayLike, cause: str | Callable[[str], str]) -> None:
    if problems := cell_problems(cells, wrong, cause):
        raise InputError(*problems)


def quoted(text: object) -> str:
    shown = "".join(letter if letter.isprintable() else " " for letter in str(text)[:61])
    return "an empty cell" if not shown else f'"{shown}"' if len(shown) <= 60 else f'"{shown[:57]}…"'


def some(items: Iterable[object], most: int = _MOST_LISTED) -> str:
    """List the first few items."""
    names = [str(item) for item in items]
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def _number_pattern(decimal: str) -> str:
    point, group = re.escape(decimal), rf"(?:{_GROUPING}|{re.escape(',' if decimal == '.' else '.')})"
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+)"
    return rf"[-+−]?(?:{whole}(?:{point}[0-9]*)?|{point}[0-9]+){_EXPONENT}"


def could_be_thousands(cells: pd.Series) -> pd.Series:
    """Find the cells such as 1,234 and 1.234, whose value depends on the decimal mark."""
    return cells.str.fullmatch(_EITHER)


def decimal_marks(cells: pd.Series) -> set[str]:
    """Return the decimal marks that these cells prove: 1,5 proves the comma, and 1,500 proves nothing."""
    marked = cells[cells.str.contains("[.,]")]
    point, comma = (marked.str.fullmatch(_number_pattern(mark)) for mark in ".,")
    return {mark for mark, proof in ((".", point & ~comma), (",", comma & ~point)) if proof.any()}


def try_numbers(cells: pd.Series, decimal: Decimal | None = None) -> tuple[pd.Series, pd.Series]:
    """Return the numbers, with NaN for any other cell, and which cells could be either of two numbers.

    1,234 and 1.234 follow `decimal`, or else the mark that the column proves, or else the one that
    its table does (`cells.attrs["decimal"]`).
    """
    either = could_be_thousands(cells)
    mark: str | None = decimal
    if mark is None and either.any():
        proved = decimal_marks(cells)
        mark = None if len(proved) > 1 else proved.pop() if proved else cells.attrs.get("decimal", ".")
    numbers = np.full(len(cells), np.nan)
    waiting = ~either.to_numpy(bool) if mark is None else np.ones(len(cells), bool)
    for point in [decimal] if decimal else [",", "."] if mark == "," else [".", ","]:
        fits = waiting & cells.str.fullmatch(_number_pattern(point)).to_numpy(bool)
        text = cells[fits]
        if point == "," or text.str.contains("[^-+.0-9eE]").any():
            text = text.str.replace("−", "-").str.replace(f"[^-+0-9eE{point}]", "", regex=True).str.replace(",", ".")
        numbers[fits] = text.astype("float64[pyarrow]").to_numpy(float)
        waiting &= ~fits
        if not waiting.any():
            break
    numbers[np.isinf(numbers)] = np.nan
    return pd.Series(numbers, cells.index, name=cells.name), either & (mark is None)


_WEEKS = r"(?:weeks?|wks?|w|ssw|sa|sem|週)\.?"
_DAYS = r"(?:days?|d|j|t|日)\.?"
_AGE_WITH_DAYS = re.compile(
    rf"([0-9]{{1,2}}) ?(?:(?:{_WEEKS})? ?\+|{_WEEKS},?(?: and)?| (?=[0-9]+ ?/ ?7)) ?([0-9]{{1,2}})"
    rf"(?: ?/ ?7)? ?(?:{_DAYS}|{_WEEKS})?"
)
_FRACTION = re.compile("⅐|[⁰¹²³⁴⁵⁶⁷⁸⁹]+(?=[/⁄])")
_AGE_IN_WEEKS = re.compile(rf"([0-9]{{1,3}}(?:[.,][0-9]+)?) ?(?:{_WEEKS}|/ ?40)?")
_AGE_RANGE_WEEKS = (4, 46)


def parse_age(text: str) -> float:
    """Return decimal weeks from 32+4, 32w 4d, 32 4/7 or 32.57, and NaN for a missing value."""
    plain = " ".join(unicodedata.normalize("NFKC", _FRACTION.sub(r" \g<0>", text)).casefold().replace("⁄", "/").split())
    if plain in MISSING:
        return np.nan
    plain = plain[:40]  # longer than any age
    if found := _AGE_WITH_DAYS.fullmatch(plain):
        if int(found[2]) > 6:
            raise InputError("has more than 6 days. Write weeks+days, such as 33+2.")
        weeks = int(found[1]) + int(found[2]) / 7
    elif found := _AGE_IN_WEEKS.fullmatch(plain):
        weeks = float(found[1].replace(",", "."))
    else:
        raise InputError("is not a gestational age. Write 32+4, 32w4d or decimal weeks.")
    if not _AGE_RANGE_WEEKS[0] <= weeks <= _AGE_RANGE_WEEKS[1]:
        raise InputError("is not between {} and {} weeks. Give weeks, not days or months.".format(*_AGE_RANGE_WEEKS))
    return weeks


def parse_ages(cells: pd.Series) -> pd.Series:
    causes: dict[str, str] = {}

    def attempt(text: str) -> float:
        try:
            return parse_age(text)
        except InputError as error:
            causes[text] = str(error)
            return np.nan

    weeks = map_distinct(cells, attempt).astype(float)
    _refuse_cells(cells, cells.isin(list(causes)), causes.__getitem__)
    return weeks


def look_like_weeks_and_days(cells: pd.Series) -> bool:
    """Tell whether ages such as 32.4 could all mean 32+4: one digit after the mark, and never 7, 8 or 9."""
    digits = cells.str.extract(r"^[0-9]+[.,]([0-9]+)", expand=False).dropna().str.rstrip("0")
    digits = digits[digits != ""]
    return bool(len(digits) and digits.str.fullmatch("[1-6]").all())
