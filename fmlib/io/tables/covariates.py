"""A study's own columns, in the sessions or the participants table, read as `variables:` declares them."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import pandas as pd

from fmlib.io.tables.ages import read_ages
from fmlib.io.tables.cells import UNCLEAR_NUMBER, Cells
from fmlib.io.tables.missing import notice_likely_codes
from fmlib.io.tables.options import VariableBlock
from fmlib.io.values import (
    CENSORED,
    could_be_thousands,
    fold_name,
    is_missing,
    level_of,
    map_distinct,
    plain_digits,
    quoted,
    some,
)
from fmlib.problems import Note

_LOOSELY = str.maketrans("’‘–—", "''--", "_")
_LONG_NUMBER = r"(?:[0-9][ -]?){5,}[0-9](?:[.,]0+)?"
_NEARLY_ALL = 0.9


class StudyTable(NamedTuple):
    """The sessions or the participants, as they were read."""

    frame: pd.DataFrame
    notes: list[Note]
    rows: pd.Series
    """The row of the file that each row of the frame came from."""
    declared: dict[str, str]
    """For each column that `variables:` declares, its key there. An identifying one is not in the frame."""
    labels: dict[str, str]
    """The labels that an SPSS, Stata or SAS file gives its columns."""
    identifying: set[str]
    """What the identifying columns held, so that a package can be searched for it before it is shared."""


def declared_keys(table: Cells) -> dict[str, str]:
    """Return the key of `variables:` for each column that has one, by fmlib's name for it or by its header."""
    keys = {fold_name(key): key for key in table.options.variables}
    found = {name: keys.get(name, keys.get(fold_name(table.headers.get(name, name)))) for name in table.frame}
    return {str(name): key for name, key in found.items() if key is not None}


def drop_identifying(table: Cells, declared: Mapping[str, str], spared: Iterable[str] = ()) -> set[str]:
    """Remove the identifying columns before anything is said of them, and return their values.

    The caller answers for those that are `spared`.
    """
    values: set[str] = set()
    for name, key in declared.items():
        if not table.options.variables[key].identifying or name in spared:
            continue
        if name in table.names.known:
            table.problems.append(
                f"`variables` calls {quoted(key)} identifying, but the reports need it as the {name}. Give the table "
                "a column that may be shown, or share the study with `fmlib lock --deidentify`."
            )
        else:
            values |= set(table.frame.pop(name))
    return values - {""}


def read_covariate(table: Cells, name: str, key: str | None) -> pd.Series:
    """Return a column as text, with its levels' labels, and its numbers in the one form that Python reads."""
    block = VariableBlock() if key is None else table.options.variables[key]
    cells = table.column(name)
    if block.levels:
        return _labelled(table, name, block.levels)
    if block.type is None and is_identifying_number(cells, table.column("participant")):
        return cells
    notice_likely_codes(table, name)
    if block.type == "weeks":
        return as_text(read_ages(table, name))
    text = _plain(table, cells)
    if block.type in ("number", "count"):
        given = ~is_missing(text)
        numbers = pd.to_numeric(text.str.removeprefix(">"), errors="coerce").astype(float)
        mend = "Correct it, leave the cell empty, or list the code under `missing:` in study.yml."
        table.refuse(cells, given & numbers.isna(), f"is not a number, and `variables` calls it a {block.type}. {mend}")
        if block.type == "count":
            cause = (
                "is not a count, which is a whole number from 0 up. If the column is a rate, give it `type: number`."
            )
            table.refuse(cells, (numbers < 0) | (numbers % 1 > 0), cause)
        return text.where(given, "")
    return text


def as_text(numbers: pd.Series) -> pd.Series:
    """Write numbers so that they read back the same, with "" for NaN."""
    return numbers.astype(str).str.removesuffix(".0").fillna("")


def is_identifying_number(cells: pd.Series, women: pd.Series) -> bool:
    """Tell whether each woman has a long whole number of her own, such as a hospital number."""
    given = ~is_missing(cells).to_numpy(bool)
    if not given.any() or cells[given].str.fullmatch(_LONG_NUMBER).mean() < 0.5:
        return False
    pairs = pd.DataFrame({"woman": women.to_numpy()[given], "number": cells.to_numpy()[given]}).drop_duplicates()
    numbers = pairs["number"].astype(str)
    measured = (
        numbers.str.contains("000(?:[.,]0+)?$").all() or numbers.str.fullmatch("[0-9]{4}-[0-9]{2}-[0-9]{2}").all()
    )
    shares = pairs.nunique() / len(pairs)
    # A woman may be in a study with two pregnancies, so her number need not be unique.
    return bool(not measured and shares["woman"] >= _NEARLY_ALL and shares["number"] >= 0.5)


def spelt_alike(names: Iterable[str]) -> list[str]:
    """Find names that differ only in case, spacing, a last full stop, or the shape of an apostrophe or a dash."""
    spellings: dict[str, list[str]] = {}
    for name in sorted(names):
        spellings.setdefault(fold_name(name).translate(_LOOSELY).removesuffix("."), []).append(name)
    return [" and ".join(map(quoted, group)) for group in spellings.values() if len(group) > 1]


def _labelled(table: Cells, name: str, levels: Mapping[str, str]) -> pd.Series:
    """A cell may hold a code, its label, or the label that an SPSS or Stata file has already put for the code."""
    cells = table.column(name)
    codes = {label: code for code, label in table.value_labels.get(name, {}).items()}

    def label(text: str) -> str:
        return level_of(codes.get(text, text), levels) or level_of(text, levels) or ""

    labels = map_distinct(plain_digits(cells), label).astype(str)
    cause = (
        f"is none of the levels that `variables` lists ({some(levels, 12)}). Add it there, correct it, or list it "
        "under `missing:` in study.yml."
    )
    table.refuse(cells, (labels == "") & ~is_missing(cells), cause)
    return labels


def _plain(table: Cells, cells: pd.Series) -> pd.Series:
    """Keep text and codes such as 007 as they are. Among numbers, every way of writing "over 120" becomes >120."""
    digits = plain_digits(cells)
    censored = digits.str.match(CENSORED).to_numpy(bool)
    bare = digits.str.replace(CENSORED, "", regex=True) if censored.any() else digits
    numbers, unclear = table.numbers(bare)
    if censored.any() and (numbers.notna() | is_missing(cells)).mean() < _NEARLY_ALL:  # bands, such as <25 and ≥30
        numbers = numbers.mask(censored)
    if unclear.any():
        table.note("numbers", f"In {cells.name}, {quoted(cells[unclear].min())} {UNCLEAR_NUMBER}", caution=True)
    if alike := spelt_alike(cells[numbers.isna() & ~is_missing(cells)].str.lower().unique()):
        table.note("identifiers", f"In {cells.name}, these count as different values: {some(alike)}.")
    if numbers.notna().sum() * 2 <= (~is_missing(cells)).sum():
        return cells
    text = cells.mask(is_missing(cells), "") if (numbers.notna() | is_missing(cells)).all() else cells
    plain = cells.str.fullmatch(r"[-+]?[0-9]*\.?[0-9]*(?:[eE][-+]?[0-9]+)?")
    thousands = could_be_thousands(cells) & (numbers.abs() >= 1000)
    rewritten = (numbers.notna() & (~plain | thousands | cells.str.fullmatch(r"-?[0-9]+\.[0-9]{3}0"))).to_numpy(bool)
    values = text.to_numpy(object, copy=True)
    values[rewritten] = [repr(number).removesuffix(".0") for number in numbers[rewritten].tolist()]
    values[rewritten & censored] = [f">{limit}" for limit in values[rewritten & censored]]
    return pd.Series(values, cells.index, dtype=str)


def notice_dropped_limits(table: Cells) -> None:
    """Listing >120 under `missing:` removes exactly the worst values. Call this before they are emptied."""
    declared = table.options.missing
    codes = [code for codes in declared.values() for code in codes] if isinstance(declared, dict) else declared
    for code in (code for code in codes if re.fullmatch(rf"{CENSORED}[0-9.,]+", code)):
        if (table.frame == code).any(axis=None):
            text = (
                f"`missing:` lists {quoted(code)}, so the highest values are dropped, and results are too low. Remove "
                "it from that list, and they are read as censored at their limit."
            )
            table.note("missing values", text, caution=True)
