"""Which sessions a cohort's conditions select."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from fmlib.io.values import fold_name, parse_age, some
from fmlib.problems import InputError, Note, nearest, suggest

_IDENTIFIERS = ("session", "participant")
_OF_A_SESSION = ("gestational_age", "duration_s", "start", "recording")


def find_column(sessions: pd.DataFrame, name: str) -> str:
    """Return the sessions column of this name, in any case and spacing."""
    for column in sessions.columns:
        if fold_name(column) == fold_name(name):
            return str(column)
    raise InputError(f'the sessions table has no column "{name}". {suggest(name, sessions.columns)}')


def numbers(sessions: pd.DataFrame, name: str) -> pd.Series:
    """Return a sessions column as numbers, with NaN for an empty cell. Any other text is an error."""
    cells = sessions[find_column(sessions, name)]
    if pd.api.types.is_numeric_dtype(cells):
        return cells.astype(float)
    text = cells.fillna("").astype(str)
    values = pd.to_numeric(text, errors="coerce").astype(float)
    wrong = ~values.abs().lt(float("inf")) & ~text.str.casefold().isin(["", "na", "n/a", "nan", "#n/a", "."])
    if wrong.any():
        raise InputError(
            *(
                f'the sessions table, session "{session}", {name}: "{cell}" is not a number. '
                "Write a number, leave the cell empty, or list the code under `missing:` in study.yml."
                for session, cell in zip(sessions["session"][wrong].head(10), text[wrong], strict=False)
            )
        )
    return values


def select_sessions(sessions: pd.DataFrame, conditions: Mapping[str, Any]) -> tuple[list[str], list[Note]]:
    """Return the sessions that meet every condition, with notes on what could not be decided."""
    chosen, notes = pd.Series(True, index=sessions.index), []
    for name, condition in conditions.items():
        column = find_column(sessions, name)
        if isinstance(condition, dict):
            bounds, values = _bounds(column, condition), numbers(sessions, column)
            meets, unknown = values.between(*bounds), values.isna()
        else:
            meets, unmet = _among(sessions[column], condition if isinstance(condition, list) else [condition])
            unknown = ~meets & (sessions[column].isna() | (sessions[column] == ""))
            notes += [Note("cohort", text, caution=True) for text in unmet]
        chosen &= meets
        if split := sorted(set(sessions["participant"][unknown]) & set(sessions["participant"][meets])):
            text = (
                f"The cohort leaves out sessions of {some(split)} whose {column} is empty, though others of hers meet "
                f"the condition. If it is entered once for a woman, write `per_woman: [{column}]` in study.yml."
            )
            notes += [] if column in _OF_A_SESSION else [Note("cohort", text, caution=True)]
        notes += [
            Note("cohort", f"Not in this cohort, because its {column} is not given.", session)
            for session in sessions["session"][unknown]
        ]
    return list(sessions["session"][chosen]), notes


def _bounds(column: str, condition: Mapping[str, Any]) -> tuple[float, float]:
    bounds = {"min": float("-inf"), "max": float("inf")}
    for key, value in condition.items():
        if key not in bounds:
            raise InputError(f'{column}: "{key}" is not a known key. {suggest(key, bounds)}')
        if column == "gestational_age" and isinstance(value, str):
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
