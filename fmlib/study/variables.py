"""What each column of the sessions and the participants is: its label, unit, type and levels."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from fmlib.io.tables.covariates import is_identifying_number
from fmlib.io.tables.options import VariableBlock
from fmlib.io.tables.participants import BIRTH, DUE
from fmlib.io.values import fold_name, level_of, map_distinct, parse_age
from fmlib.problems import InputError, suggest
from fmlib.study.columns import levels
from fmlib.study.selection import is_blank

_OWN = {
    "gestational_age": ("gestational age", "weeks", "weeks"),
    "duration_s": ("length of the session", "s", "number"),
    BIRTH: ("gestation at birth", "weeks", "weeks"),
    DUE: ("due date", "", "date"),
    "start": ("start of the session", "", "date"),
}
"""The label, unit and type of fmlib's own columns."""
_DATE = r"[0-9]{1,4}[-/.](?:[0-9]{1,2}|[A-Za-z]{3})[-/.][0-9]{1,4}(?:[ T].*)?"
_FEW_LEVELS = 10
_PERSONAL_HEADER = re.compile(
    "(?:mothers?|maternal|patients?|participants?|womans?|home)?"
    "(?:(?:first|last|sur|fore|full|family|given|maiden)name|initials|address|post(?:al)?code|zip(?:code)?"
    "|(?:tele|mobile)?phone(?:no|number)?|email(?:address)?|dob|dateofbirth)"
)
"""Headers, as their letters alone, of what points to a person even if several women share a value."""


@dataclass(frozen=True)
class Variable:
    """One column of the sessions or the participants, as `variables:` declares it or its cells show it to be.

    Attributes
    ----------
    name, label, unit
        Its name in results.csv, and what pages call it.
    type
        "number", "count", "weeks", "category" or "date". `declared` tells whether study.yml says so.
    levels
        Of a category, or of a column of 0 and 1: in the declared order, or else sorted. `codes` are the declared ones.
    table, per_woman
        "sessions" or "participants", and whether it never changes within a woman.
    censored
        Whether any cell holds a censored value, such as ">120".
    withheld, identifying
        Whether its values are kept out of descriptions and exports, and whether that is because study.yml says so.

    Examples
    --------
    >>> Variable("bmi", "BMI", "kg/m²").title
    'BMI (kg/m²)'
    >>> Variable("smoker", "Smoking", levels=("never", "current"), codes={"0": "never", "1": "current"}).level(1)
    'current'
    """

    name: str
    label: str
    unit: str = ""
    type: str = "number"
    declared: bool = False
    levels: tuple[str, ...] = ()
    codes: dict[str, str] = field(default_factory=dict)
    table: str = "sessions"
    per_woman: bool = False
    censored: bool = False
    withheld: bool = False
    identifying: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "levels", tuple(self.levels))  # JSON gives them back as a list

    @property
    def title(self) -> str:
        """The label with the unit, for an axis or the heading of a column."""
        return f"{self.label} ({self.unit})" if self.unit else self.label

    @property
    def binary(self) -> bool:
        """Whether it has two levels, or is a number that is only ever 0 or 1."""
        return len(self.levels) == 2

    def level(self, written: object) -> str | None:
        """Return the level that a code or a label stands for, in any case, or None if there is no such level."""
        spellings = {True: ("true", "yes", "1"), False: ("false", "no", "0")}
        known = self.codes or {level: level for level in self.levels}
        texts = spellings[written] if isinstance(written, bool) else [str(written)]
        return next(filter(None, (level_of(text, known) for text in texts)), None)


def describe(frame: pd.DataFrame, name: str, table: str, block: VariableBlock | None, label: str = "") -> Variable:
    """Describe a column of a frame that has `participant`. `label` is the one that the file gives it."""
    block = block or VariableBlock()
    own_label, own_unit, own_type = _OWN.get(name, (name, "", ""))
    if name in _OWN:  # the file's label may name the unit in which the column was written, such as days
        label = ""
    label, unit = block.label or label or own_label, own_unit if block.unit is None else block.unit
    if block.identifying:
        return Variable(name, label, unit, "category", table=table, withheld=True, identifying=True)
    if name not in frame or name in ("gestational_age", "duration_s", "start"):
        return Variable(name, label, unit, own_type or "number", table=table)
    given = frame.loc[~is_blank(frame[name]), ["participant", name]]
    text = levels(given, name)
    distinct = pd.Series(text.unique(), dtype=str)
    pairs = pd.DataFrame({"woman": given["participant"], "value": text}).drop_duplicates()
    per_woman = not pairs["woman"].duplicated().any()
    kind = "category" if block.levels else block.type or _evident_type(distinct, name)
    declared = bool(block.levels or block.type)
    zero_or_one = kind == "number" and set(pd.to_numeric(distinct, errors="coerce")) == {0, 1}
    personal = bool(_PERSONAL_HEADER.fullmatch(re.sub(r"[\W_]", "", name.casefold()))) and not zero_or_one
    withheld = not declared and name not in _OWN and (personal or _may_identify(given, distinct, kind, per_woman))
    found = tuple(dict.fromkeys(block.levels.values()))
    if not found and not withheld and (kind == "category" or zero_or_one):
        found = tuple(sorted(distinct, key=_by_value))
    return Variable(
        name,
        label,
        "weeks" if kind == "weeks" and block.unit is None else unit,
        kind,
        declared,
        found,
        dict(block.levels),
        table,
        per_woman,
        censored=kind in ("number", "count") and bool(distinct.str.startswith(">").any()),
        withheld=withheld,
    )


def weeks_of(cells: pd.Series) -> pd.Series:
    """Return a column of type "weeks" in decimal weeks."""
    return cells if pd.api.types.is_float_dtype(cells) else map_distinct(cells, parse_age).astype(float)


def named_variable(variables: Mapping[str, Variable], name: str) -> Variable:
    """Return the variable of this name, in any case and spacing. An identifying one is refused."""
    folded = {fold_name(variable.name): variable for variable in variables.values()}
    if (found := folded.get(fold_name(name))) is None:
        if fold_name(name) in ("session", "participant", "recording"):
            return Variable(fold_name(name), fold_name(name), type="category", per_woman=name == "participant")
        raise InputError(f'the study has no column "{name}". {suggest(name, variables)}')
    if found.identifying:
        raise InputError(f'"{found.name}" is identifying, as `variables` says, so no report or cohort may use it.')
    return found


def _may_identify(given: pd.DataFrame, distinct: pd.Series, kind: str, per_woman: bool) -> bool:
    """Tell whether a column is a long number for each woman, or text or dates that seldom repeat."""
    women, cells = given["participant"], given.iloc[:, 1]
    if is_identifying_number(cells, women):
        return True
    if kind not in ("category", "date") or pd.to_numeric(distinct, errors="coerce").notna().mean() > 0.5:
        return False
    units = women.nunique() if per_woman else len(given)
    return len(distinct) == units > 2 or len(distinct) > max(_FEW_LEVELS, units / 2)


def _evident_type(distinct: pd.Series, name: str) -> str:
    if name == DUE and distinct.empty:
        return "date"
    numeric = np.isfinite(pd.to_numeric(distinct.str.removeprefix(">"), errors="coerce").astype(float)).all()
    if numeric and name != BIRTH:
        return "number"
    if not numeric and distinct.str.fullmatch(_DATE).all():
        return "date"
    try:
        weeks_of(distinct)
    except InputError:
        return "number" if numeric else "category"
    return "weeks" if numeric or distinct.str.contains(r"\+[0-6]|[0-6] ?d").any() else "category"


def _by_value(level: str) -> tuple[float, str]:
    number = float(pd.to_numeric(level, errors="coerce"))
    return (number, "") if np.isfinite(number) else (np.inf, level.casefold())
