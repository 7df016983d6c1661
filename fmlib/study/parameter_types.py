"""The types that a notebook may give its parameters, and what each asks of the study.

A type is checked twice: alone, and then in a `Scope`, which also gives a name the study's spelling.
"""

import ast
import builtins
import typing
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, NamedTuple

import pandas as pd
from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo

from fmlib.events import is_reserved
from fmlib.io.values import fold_name
from fmlib.problems import InputError, nearest, suggest
from fmlib.settings import Count, NonNegative, Positive
from fmlib.stats.sessions.indices import INDICES
from fmlib.study.annotations import build_type
from fmlib.study.contents import SESSION_COLUMNS, Study
from fmlib.study.selection import numbers


class Word(NamedTuple):
    """One of fmlib's types as a notebook wrote it, such as `Labels[rater]`."""

    name: str
    arguments: tuple[Any, ...]
    """What stood in its brackets. Another parameter is given by its name."""


@dataclass
class Scope:
    """What a parameter is checked against."""

    study: Study
    tallied: bool = False
    """Whether the raters are a tally's columns, which reading the tally checks."""
    raters: list[str] = field(default_factory=list)
    """Those that the parameter has named so far."""


def _in_scope(check: Callable[[Scope, Any], Any]) -> AfterValidator:
    def validate(value: Any, info: ValidationInfo) -> Any:
        return value if info.context is None else check(info.context, value)

    return AfterValidator(validate)


def _rater(scope: Scope, name: str) -> str:
    if scope.tallied:
        return fold_name(name)
    scope.raters.append(rater := scope.study.rater(name))
    return rater


def _raters(scope: Scope, names: Sequence[str]) -> list[str]:
    raters = [_rater(scope, name) for name in names]
    if not raters or len(set(raters)) < len(raters):
        raise InputError("list each rater once, and at least one.")
    return raters


def _person(scope: Scope, name: str) -> str:
    if (rater := _rater(scope, name)) in scope.study.config.detectors:
        raise InputError(f'"{rater}" is a detector, and gives no marks of its own. Name a person.')
    return rater


def _detector(scope: Scope, name: str) -> str:
    if (rater := _rater(scope, name)) not in (detectors := scope.study.config.detectors):
        raise InputError(f'"{name}" is not a key of `detectors`. {suggest(name, detectors)}')
    return rater


def _labels(labels: Sequence[str]) -> list[str]:
    folded = [fold_name(label) for label in labels]
    if reserved := [label for label in folded if is_reserved(label)]:
        raise InputError(f'"{reserved[0]}" is a reserved label, which never counts as fetal movement. Remove it.')
    if not folded:
        raise InputError("the list is empty. Name at least one label, or remove the key to count them all.")
    return folded


def _proportion(value: float) -> float:
    if not 0 <= value <= 1:
        raise InputError(f"{value:g} is not a proportion. Write 78 % as 0.78.")
    return value


def _window(window_s: Sequence[float]) -> Sequence[float]:
    if window_s[0] > window_s[1]:
        raise InputError(f"{list(window_s)} is not a window. Give its start and then its end, such as [-3.5, 1.5].")
    return window_s


def _weeks(weeks: Sequence[float]) -> Sequence[float]:
    if len(set(weeks)) < max(len(weeks), 2):
        raise InputError(f"{list(weeks)} does not fit. List two or more different weeks, such as [28, 32, 36].")
    return weeks


def _distinct(items: Sequence[Any]) -> Sequence[Any]:
    if not items or any(item in items[:position] for position, item in enumerate(items)):
        raise InputError("list each once, and at least one.")
    return items


def _column(scope: Scope, name: str) -> str:
    study = scope.study
    if not study.has_tables:
        return name
    return fold_name(name) if fold_name(name) in SESSION_COLUMNS else study.variable(name).name


def _numeric_column(scope: Scope, name: str, at_limit: bool = False) -> str:
    study, column = scope.study, _column(scope, name)
    if study.has_tables and (column not in study.variables or study.variable(column).type != "weeks"):
        listed = column in study.variables and study.variable(column).table == "participants"
        numbers(study.participants if listed else study.sessions, column, at_limit=at_limit)
    return column


def _participant_column(scope: Scope, name: str) -> str:
    if (column := _column(scope, name)) not in scope.study.participants and scope.study.has_tables:
        raise InputError(
            f'"{column}" changes from session to session. Name a column that has one value for each woman, such as '
            "one of the participants table."
        )
    return column


def _each_once(check: Callable[[Scope, str], str]) -> AfterValidator:
    def check_all(scope: Scope, names: Sequence[str]) -> list[str]:
        columns = [check(scope, name) for name in names]
        if len(set(columns)) < len(columns):
            raise InputError("list each column once.")
        return columns

    return _in_scope(check_all)


def _column_or_index(scope: Scope, name: str) -> str:
    study = scope.study
    if not study.has_tables or is_index(name, study.sessions):
        return name
    if fold_name(name) not in map(fold_name, [*study.sessions, *study.variables]):
        choices = [*study.sessions.columns, *INDICES]
        raise InputError(f'"{name}" is neither a column of the study\'s tables nor an index. {suggest(name, choices)}')
    return _column(scope, name)


def _outcome(scope: Scope, name: str) -> str:
    name = _column_or_index(scope, name)
    return name if is_index(name, scope.study.sessions) else _numeric_column(scope, name, at_limit=True)


def is_index(outcome: str | None, sessions: pd.DataFrame) -> bool:
    """Tell whether an outcome is counted from events. A column of the same name comes first."""
    return outcome in INDICES and outcome not in map(fold_name, sessions.columns)


def _identifier(column: str) -> AfterValidator:
    def check(scope: Scope, name: str) -> str:
        if scope.study.has_tables and name not in (known := set(scope.study.sessions[column])):
            raise InputError(f'there is no {column} "{name}". {suggest(name, sorted(known))}')
        return name

    return _in_scope(check)


def _cohort(scope: Scope, name: str) -> str:
    scope.study.members(name)
    return name


def _alarm_rule(settings: Any) -> Any:
    from fmlib.stats.births import AlarmRule  # slow to import, and seldom needed

    AlarmRule.of(settings)
    return settings


def _as_written(level: Any) -> Any:
    return str(level).lower() if isinstance(level, bool) else level


_WORDS: dict[str, Any] = {
    "Positive": Positive,
    "NonNegative": NonNegative,
    "Count": Count,
    "Seed": Annotated[int, Field(ge=0)],
    "Fraction": Annotated[float, AfterValidator(_proportion)],
    "Probability": Annotated[float, Field(gt=0, lt=1)],
    "Window": Annotated[tuple[float, float], AfterValidator(_window)],
    "Weeks": Annotated[list[float], AfterValidator(_weeks)],
    "Rater": Annotated[str, _in_scope(_rater)],
    "Person": Annotated[str, _in_scope(_person)],
    "Detector": Annotated[str, _in_scope(_detector)],
    "Raters": Annotated[list[str], _in_scope(_raters)],
    "Entrants": Annotated[list[str], _in_scope(_raters)],
    "Label": Annotated[str, AfterValidator(fold_name)],
    "Labels": Annotated[list[str], AfterValidator(_labels)],
    "Tally": str,
    "Session": Annotated[str, _identifier("session")],
    "Participant": Annotated[str, _identifier("participant")],
    "Cohort": Annotated[str, _in_scope(_cohort)],
    "Column": Annotated[str, _in_scope(_column)],
    "NumericColumn": Annotated[str, _in_scope(_numeric_column)],
    "Outcome": Annotated[str, _in_scope(_outcome)],
    "Group": Annotated[str, _in_scope(_column)],
    "Covariates": Annotated[list[str], _each_once(_column)],
    "ParticipantColumn": Annotated[str, _in_scope(_participant_column)],
    "ParticipantColumns": Annotated[list[str], _each_once(_participant_column)],
    "Predictor": Annotated[str, _in_scope(_column_or_index)],
    "Level": Annotated[str, BeforeValidator(_as_written)],
    "Baselines": dict[Annotated[str, _in_scope(_column)], Annotated[str, BeforeValidator(_as_written)]],
    "SettingsOf": dict[str, Any],
    "AlarmRule": Annotated[Any, AfterValidator(_alarm_rule)],
}
_BOUNDED = {"AtLeast": ("ge",), "Between": ("ge", "le")}
NAMES = (*_WORDS, *_BOUNDED, "Distinct")
TEXT = ("Rater", "Person", "Detector", "Raters", "Entrants", "Session", "Participant", "Cohort", "Column", "Group")
"""The types of names, in which a number may have lost its leading zeros."""


def read_type(node: ast.expr | None, parameters: Sequence[str]) -> tuple[Any, list[Word]]:
    """Build a type from an annotation without evaluating it, and list fmlib's words in it.

    What is not understood allows any value, unless it looks like a slip for one of those words.
    """
    words: list[Word] = []

    def named(name: str, members: list[ast.expr]) -> Any:
        if name == "Distinct" and len(members) == 1:
            words.append(Word(name, ()))
            return Annotated[list[build_type(members[0], named)], AfterValidator(_distinct)]  # type: ignore[misc]
        if name in NAMES:
            words.append(word := Word(name, tuple(_argument(member, name, parameters) for member in members)))
            return _WORDS[name] if name in _WORDS else _bounded(word)
        known = hasattr(typing, name) or hasattr(builtins, name)
        if name[0].isupper() and not known and (near := nearest(name, NAMES, 0.85)):
            raise InputError(f'"{name}" is not a type that fmlib knows. Did you mean "{near}"?')
        return Any

    try:
        return build_type(node, named), words
    except InputError:
        raise
    except (SyntaxError, ValueError, TypeError):
        return Any, []


def _argument(node: ast.expr, word: str, parameters: Sequence[str]) -> Any:
    if isinstance(node, ast.Dict):
        pairs = zip(node.keys, node.values, strict=True)
        return {ast.literal_eval(key): _argument(value, word, parameters) for key, value in pairs if key}
    if isinstance(node, ast.Name):
        if node.id not in parameters:
            raise InputError(f'{word} names "{node.id}", which is not a parameter. {suggest(node.id, parameters)}')
        return node.id
    return ast.literal_eval(node)


def _bounded(word: Word) -> Any:
    """Bounds that are written as whole numbers allow only whole numbers."""
    bounds, keys = word.arguments, _BOUNDED.get(word.name, ("",))
    if word.name == "Distinct" or len(bounds) != len(keys) or not all(isinstance(b, int | float) for b in bounds):
        raise InputError(f"{word.name} lacks what it needs. Write AtLeast[2], Between[0.5, 0.99] or Distinct[Rater].")
    kind = int if all(isinstance(bound, int) for bound in bounds) else float
    return Annotated[kind, Field(**dict(zip(keys, bounds, strict=True)))]


def named_by(word: Word, values: Mapping[str, Any]) -> Iterator[Any]:
    """Yield the values of the parameters in a word's brackets: the items of a list, and nothing for None."""
    for name in word.arguments:
        if value := values.get(name):
            yield from value if isinstance(value, list | tuple) else [value]
