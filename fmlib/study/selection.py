"""Which sessions a cohort's conditions select."""

import re
from collections import Counter
from collections.abc import Mapping
from datetime import date
from typing import Any

import pandas as pd

from fmlib.io.values import fold_name, parse_age, quoted, some
from fmlib.problems import InputError, Note, nearest, suggest

_IDENTIFIERS = ("session", "participant")
_BLANK = ("", "na", "n/a", "nan", "#n/a", ".")
_NO_NUMBER = "is not a number. Write a number, leave the cell empty, or list the code under `missing:` in study.yml."
_CENSORED = (
    "is censored, and only an outcome may be. Write the number that should stand for it, or take the column as "
    "categories."
)
_DAY = re.compile("[0-9]{4}-[0-9]{1,2}-[0-9]{1,2}")
_OF_A_SESSION = ("gestational_age", "duration_s", "start", "recording")


def find_column(table: pd.DataFrame, name: str) -> str:
    """Return the column of this name, in any case and spacing."""
    for column in table.columns:
        if fold_name(column) == fold_name(name):
            return str(column)
    raise InputError(f'the {_unit(table)}s table has no column "{name}". {suggest(name, table.columns)}')


def is_blank(cells: pd.Series) -> pd.Series:
    """Tell which cells hold no value."""
    return cells.isna() if pd.api.types.is_float_dtype(cells) else cells.fillna("").str.lower().isin(_BLANK)


def censored(table: pd.DataFrame, name: str) -> pd.Series:
    """Tell which cells of a column are only a lower limit, such as >120."""
    return table[find_column(table, name)].astype(str).str.fullmatch(r">-?[0-9.]+").fillna(False).astype(bool)


def numbers(table: pd.DataFrame, name: str, *, at_limit: bool = False) -> pd.Series:
    """Return a column as numbers, with NaN for an empty cell. Any other text is an error.

    So is a censored value such as >120, unless it is asked for `at_limit`.
    """
    cells = table[find_column(table, name)]
    if pd.api.types.is_numeric_dtype(cells):
        return cells.astype(float)
    text = cells.fillna("").astype(str)
    codes, distinct = pd.factorize(text.str.removeprefix(">") if at_limit else text)
    values = pd.Series(pd.to_numeric(distinct, errors="coerce").to_numpy(float)[codes], cells.index, name=cells.name)
    wrong = ~values.abs().lt(float("inf")) & ~is_blank(text)
    if wrong.any():
        unit = _unit(table)
        raise InputError(
            *(
                f'the {unit}s table, {unit} "{who}", {name}: "{cell}" {_CENSORED if over else _NO_NUMBER}'
                for who, cell, over in zip(
                    table[unit][wrong].head(10), text[wrong], censored(table, name)[wrong], strict=False
                )
            )
        )
    return values


def select_women(participants: pd.DataFrame, conditions: Mapping[str, Any]) -> tuple[list[str], list[Note]]:
    """Return the women who meet every condition. Those for whom that is not known are counted, and not named."""
    women, found = select_sessions(participants.assign(session=participants["participant"]), conditions)
    notes = [note._replace(text=note.text.replace("no session", "no woman")) for note in found if not note.session]
    for text, count in Counter(note.text for note in found if note.session).items():
        who = "1 woman is" if count == 1 else f"{count:,} women are"
        notes.append(Note("cohort", text.replace("Not in", f"{who} not in", 1).replace("because its", "as her", 1)))
    return women, notes


def _unit(table: pd.DataFrame) -> str:
    return "session" if "session" in table else "participant"


def select_sessions(sessions: pd.DataFrame, conditions: Mapping[str, Any]) -> tuple[list[str], list[Note]]:
    """Return the sessions that meet every condition, with notes on what could not be decided."""
    chosen, notes = pd.Series(True, index=sessions.index), []
    for name, condition in conditions.items():
        column = find_column(sessions, name)
        if isinstance(condition, dict) and any(_DAY.fullmatch(str(bound)) for bound in condition.values()):
            values = _days(sessions, column)
            meets, unknown = values.between(*_bounds(column, _as_days(column, condition))), values.isna()
        elif isinstance(condition, dict):
            bounds, values = _bounds(column, condition), numbers(sessions, column)
            meets, unknown = values.between(*bounds), values.isna()
        else:
            meets, unmet = _among(sessions[column], condition if isinstance(condition, list) else [condition])
            unknown = ~meets & (sessions[column].isna() | (sessions[column] == ""))
            notes += [Note("cohort", text, caution=True) for text in unmet]
        chosen &= meets
        if split := sorted(set(sessions["participant"][unknown]) & set(sessions["participant"][meets])):
            text = (
                f"The cohort leaves out sessions of {some(map(quoted, split))} whose {column} is empty, though others "
                f"of hers meet the condition. If it is entered once for a woman, write `per_woman: [{column}]` in "
                "study.yml."
            )
            notes += [] if column in _OF_A_SESSION else [Note("cohort", text, caution=True)]
        notes += [
            Note("cohort", f"Not in this cohort, because its {column} is not given.", session)
            for session in sessions["session"][unknown]
        ]
    return list(sessions["session"][chosen]), notes


def _days(table: pd.DataFrame, column: str) -> pd.Series:
    """Return the day of each date in a column, counted as `date.toordinal` counts."""
    text = pd.Series(["" if pd.isna(cell) else str(cell)[:10] for cell in table[column]], table.index, dtype=str)
    days = pd.to_datetime(text, format="%Y-%m-%d", errors="coerce")
    if (wrong := days.isna() & ~is_blank(text)).any():
        raise InputError(
            f"{column}: a range of dates needs a column of dates such as 2025-03-15, and this holds "
            f'"{text[wrong].iloc[0]}". Name `start` or `due_date`, or list the values.'
        )
    return days.dropna().map(pd.Timestamp.toordinal).reindex(table.index).astype(float)


def _as_days(column: str, condition: Mapping[str, Any]) -> dict[str, int]:
    try:
        return {key: date.fromisoformat(str(bound)).toordinal() for key, bound in condition.items()}
    except ValueError:
        raise InputError(f"{column}: write both ends as dates, such as {{min: 2025-01-01, max: 2025-06-30}}.") from None


def _bounds(column: str, condition: Mapping[str, Any]) -> tuple[float, float]:
    bounds = {"min": float("-inf"), "max": float("inf")}
    for key, value in condition.items():
        if key not in bounds:
            raise InputError(f'{column}: "{key}" is not a known key. {suggest(key, bounds)}')
        if column in ("gestational_age", "gestation_at_birth") and isinstance(value, str):
            try:
                value = parse_age(value)
            except InputError as error:
                raise InputError(f'{column}.{key}: "{value}" {error}') from None
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise InputError(f'{column}.{key}: "{value}" is not a number. Write a range such as {{min: 32, max: 36}}.')
        bounds[key] = value
    return bounds["min"] - 1e-9, bounds["max"] + 1e-9


def _among(cells: pd.Series, wanted: list[Any]) -> tuple[pd.Series, list[str]]:
    """Identifiers match exactly. Other text matches in any case, and numbers by value."""
    text = cells.fillna("").astype(str)
    meets, unmet = pd.Series(False, index=cells.index), []
    for value in wanted:
        if isinstance(value, dict | list):
            raise InputError(f"{cells.name}: write a list of values, such as [north, south], or {{min: …, max: …}}.")
        written = "" if value is None else str(value)
        if cells.name in _IDENTIFIERS:
            hits = text == written
        else:
            hits = text.str.casefold() == written.strip().casefold()
            if isinstance(value, int | float) and not isinstance(value, bool):
                hits |= pd.to_numeric(text, errors="coerce") == value
        if not hits.any():
            near = nearest(written, text.unique())
            hint = f' Did you mean "{near}"?' if near else ""
            unmet.append(f'The cohort asks for {cells.name} "{written}", which no session has.{hint}')
        meets |= hits
    return meets, unmet
