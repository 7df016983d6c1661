"""The study's columns, made safe for a formula."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import permutations

import numpy as np
import pandas as pd

from fmlib.io.values import fold_name
from fmlib.report import words
from fmlib.report.data.slips import check_codes, check_repeats
from fmlib.report.report import Report
from fmlib.study import Cohort, Variable
from fmlib.study.columns import covariate

_AGE = "gestational_age"


@dataclass(frozen=True, eq=False)
class Design:
    """The data for a model, with the study's columns renamed to be safe in a formula. `model_frame` makes it.

    Attributes
    ----------
    frame
        The rows that have every column. Text is categorical, with the baseline first.
    columns
        The column that each name stands for: `group`, `week`, and then `x1`, `x2` and so on.
    terms
        The names to put in a formula: all but those that have one value throughout.
    labels, units
        Each name's label and unit, where the study's `variables` give them.

    Examples
    --------
    >>> frame = pd.DataFrame({"participant": [*"abcd"], "x1": pd.Categorical([*"ppaa"], ["p", "a"])})
    >>> design = Design(frame, {"x1": "placenta"}, ["x1"])
    >>> design.names, design.spell("value ~ x1")
    ({'x1[T.a]': 'placenta: a vs p'}, 'value ~ placenta')
    """

    frame: pd.DataFrame
    columns: dict[str, str]
    terms: list[str]
    labels: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)

    def label(self, term: str) -> str:
        """Return what a sentence calls a term."""
        column = self.columns.get(term, term)
        return self.labels.get(term, "gestational age" if column in ("week", _AGE) else column)

    def title(self, term: str) -> str:
        """Return what a table or an axis calls a term: its label, with the unit of a number."""
        if self.label(term) == "gestational age":
            return "Gestational age (weeks)"
        return f"{self.label(term)} ({self.units[term]})" if term in self.units else self.label(term)

    def levels(self, term: str) -> list[str]:
        """Return a term's levels, the baseline first. A number has none."""
        values = self.frame[term]
        return list(values.cat.categories) if values.dtype == "category" else []

    def coefficients(self, term: str) -> dict[str, str]:
        """Map statsmodels' name for each of a term's coefficients to its name in results.csv."""
        return self._coefficients(term, self.columns[term])

    @property
    def names(self) -> dict[str, str]:
        """What results.csv calls each coefficient, and each two-way interaction. Pass it to `effects`."""
        return _with_interactions([self.coefficients(term) for term in self.terms])

    @property
    def titles(self) -> dict[str, str]:
        """What the report calls each coefficient, by its name in results.csv. Pass it to `Report.estimates`."""
        shown = _with_interactions([self._coefficients(term, self.title(term)) for term in self.terms])
        return {name: shown[coefficient] for coefficient, name in self.names.items()}

    def spell(self, text: str) -> str:
        """Put the columns' labels into a formula, for a sentence."""
        return re.sub(r"\w+", lambda word: (self.columns | self.labels).get(word[0], word[0]), text)

    def problem(self, terms: Sequence[str] | None = None) -> str:
        """Say why a model of these terms (by default all) cannot be fitted, for `checked_fit`, or return ""."""
        if self.frame.empty:
            return f"no {_unit(self.frame)} has all that it needs"
        if "group" in self.columns and "group" not in self.terms:
            return f"every {_unit(self.frame)} left has the same “{self.label('group')}”"
        blocks = {term: self._centred(term) for term in (self.terms if terms is None else terms)}
        between = [term for term in blocks if (self.frame.groupby("participant")[term].nunique() == 1).all()]
        women, needed = self.frame["participant"].nunique(), 2 + sum(blocks[term].shape[1] for term in between)
        if women < max(needed, 3) or len(self.frame) < 2 + sum(block.shape[1] for block in blocks.values()):
            return f"there are too few women ({women}) for its terms"
        lost = _redundancy(blocks.values())
        tangled = [t for t in blocks if lost and _redundancy(b for other, b in blocks.items() if other != t) < lost]
        named = words.listing(f"“{self.label(term)}”" for term in tangled)
        return f"{named} are collinear, so their effects cannot be told apart" if tangled else ""

    def describe(self, by: str = "group", rows: pd.DataFrame | None = None) -> pd.DataFrame:
        """Return a table of text that describes the women, with a column for each level of `by`.

        For a numeric column it gives the median and range of the women's own means. For each level of a category, and
        for the 1 of a column of 0 and 1, it counts the women who ever had that value. `rows` are those to describe,
        such as a model's; by default all of `frame`.
        """
        found = {}
        for level, own in (self.frame if rows is None else rows).groupby(by, observed=True):
            women = own.groupby("participant")
            cells = {"Women": f"{len(women):,}", "Sessions": f"{len(own):,}", "Sessions a woman": _range(women.size())}
            if "scorable_h" in own and own["scorable_h"].notna().any():
                cells["Scorable hours a session"] = _range(women["scorable_h"].mean())
            for term in (term for term in self.columns if term != by):
                counted: Sequence[object] = self.levels(term) or ([1] if set(self.frame[term]) <= {0, 1} else [])
                if not counted:
                    cells[self.title(term)] = _range(women[term].mean())
                for value in counted:
                    had = own["participant"][own[term] == value].nunique()
                    cells[f"{self.label(term)}: {value}"] = f"{had:,} ({words.percent(had / len(women))})"
            found[level] = cells
        return pd.DataFrame(found)

    def _coefficients(self, term: str, name: str) -> dict[str, str]:
        if not (levels := self.levels(term)):
            return {term: name}
        return {f"{term}[T.{level}]": f"{name}: {level} vs {levels[0]}" for level in levels[1:]}

    def _centred(self, term: str) -> np.ndarray:
        values = pd.get_dummies(self.frame[[term]], drop_first=True).to_numpy(float)
        return (values - values.mean(axis=0)) / values.std(axis=0)


def model_frame(
    report: Report,
    rows: pd.DataFrame,
    columns: Sequence[str] | None = None,
    baselines: Mapping[str, object] | None = None,
    *,
    group: str | None = None,
    week: bool = False,
) -> Design:
    """Join the study's columns to some rows, under names that are safe in a formula.

    A column's name and levels are never run as part of the formula. A row that lacks a column is left out and listed. A
    column with one value throughout is left out of `terms`. Text that differs only in case is one level. The report
    gives a caution for a constant column, for numbers that look like codes for categories, and for a covariate that
    repeats the rows' `value`.

    Parameters
    ----------
    rows
        Any frame with `session` and `participant`, such as `Outcome.rows`. Without `session`, each row is a woman.
    columns
        Covariates, which become `x1`, `x2` and so on. "week" may stand for "gestational_age".
    baselines
        The level of a column that its others are compared with; by default the first that `variables` declares, or else
        the first in alphabetical order. A column of numbers that is named here is taken as levels.
    group
        A column to take as levels, even if they are numbers. It becomes `group`.
    week
        Whether to add the term `week`: the gestational age in weeks.

    Examples
    --------
    >>> report = Report.start({"study": "example:made-up"})  # doctest: +ELLIPSIS
    {...}
    >>> model_frame(report, report.data.sessions[["session", "participant"]], week=True).terms
    ['week']
    """
    data, per_woman, key = report.data, "session" not in rows, "session" if "session" in rows else "participant"
    chosen = {data.variable(name).name: level for name, level in (baselines or {}).items()}
    sources, said = _sources(data, columns or (), group, week)
    if week and data.sessions[_AGE].isna().all():
        report.caution("No session has a gestational age, so the model cannot adjust for it.")
        del sources["week"], said["week"]
    variables, frame = {term: data.variable(column) for term, column in sources.items()}, rows.reset_index(drop=True)
    for term, variable in variables.items():
        values = _values(data, variable, per_woman, term == "group" or variable.name in chosen)
        frame[term] = values.reindex(frame[key]).set_axis(frame.index)
        what = "gestational age" if variable.name == _AGE else f"“{variable.label}”"
        report.leave_out(frame[key][frame[term].isna()], f"{'Her' if per_woman else 'Its'} {what} is not given.")
    frame = frame.dropna(subset=list(sources)).reset_index(drop=True)

    terms = [term for term in sources if frame[term].nunique() > 1]
    labels = {term: v.label for term, v in variables.items() if v.label != v.name and v.name != _AGE}
    design = Design(frame, said, terms, labels, {term: v.unit for term, v in variables.items() if v.unit})
    for term, variable in variables.items():
        if not pd.api.types.is_numeric_dtype(frame[term]):
            frame[term] = pd.Categorical(
                frame[term], _ordered(report, frame[term], variable, chosen.get(variable.name))
            )
            design.units.pop(term, None)
        elif term in terms and variable.name != _AGE:
            check_codes(report, frame, term, variable)
            check_repeats(report, frame, term, variable)
        if term not in (*terms, "group") and len(frame):
            same = f"“{labels.get(term, said[term])}” is the same in every {_unit(frame)} analysed"
            report.caution(f"{same}, so it is left out of the model.")
    return design


def _unit(rows: pd.DataFrame) -> str:
    return "session" if "session" in rows else "woman"


def _values(data: Cohort, variable: Variable, per_woman: bool, as_levels: bool) -> pd.Series:
    """Return a column as numbers or as levels, indexed by the woman's name or by the session's."""
    if not as_levels and variable.type in ("number", "count", "weeks"):
        values = data.numbers(variable.name, per_woman)
    else:
        values = data.levels(variable.name, per_woman).astype(str)
        table = data.participants if per_woman else data.sessions
        if not (as_levels or variable.declared) and variable.name in table:
            covariate(table, variable.name)  # refuses a column of numbers with a stray word in it
    return values if per_woman else values.set_axis(data.sessions["session"])


def _with_interactions(parts: list[dict[str, str]]) -> dict[str, str]:
    crossed = {f"{a}:{b}": f"{x[a]} × {y[b]}" for x, y in permutations(parts, 2) for a in x for b in y}
    return {name: said for part in parts for name, said in part.items()} | crossed


def _sources(
    data: Cohort, columns: Sequence[str], group: str | None, week: bool
) -> tuple[dict[str, str], dict[str, str]]:
    """Return each term's column, and its name in the results. A column that is asked for twice is taken once."""
    sources = ({"group": data.variable(group).name} if group else {}) | ({"week": _AGE} if week else {})
    said = {term: "week" if term == "week" else column for term, column in sources.items()}
    for number, name in enumerate(columns, 1):
        is_age = fold_name(name) == "week" and "week" not in map(fold_name, data.variables)
        if (column := _AGE if is_age else data.variable(name).name) not in sources.values():
            sources[f"x{number}"], said[f"x{number}"] = column, "week" if is_age else column
    own = [term for term in said if week and term != "week" and said[term] == "week"]
    return sources, said | dict.fromkeys(own, "week (the column)")


def _ordered(report: Report, values: pd.Series, variable: Variable, baseline: object) -> list[str]:
    declared = {level: place for place, level in enumerate(variable.levels)} if variable.codes else {}
    levels = sorted(values.unique(), key=lambda level: (declared.get(level, len(declared)), _key(level)))
    if baseline is None or not levels:
        return levels
    baseline = variable.level(baseline) or baseline
    spellings = {True: ("true", "yes", "on", 1), False: ("false", "no", "off", 0)}  # as YAML reads them
    wanted = [_key(name) for name in (spellings[baseline] if isinstance(baseline, bool) else [baseline])]
    if (first := next((level for level in levels if _key(level) in wanted), None)) is None:
        report.caution(
            f"Nobody analysed has the baseline “{baseline}” of “{variable.label}”, so “{levels[0]}” is used."
        )
    return sorted(levels, key=lambda level: level != first)


def _range(values: pd.Series) -> str:
    digits = 0 if (values % 1 == 0).all() and values.median() % 1 == 0 else words.digits_for(values)
    return str(words.interval(values.median(), values.min(), values.max(), digits=digits))


def _key(level: object) -> tuple[float, str]:
    """Order and compare numbers by value, and text in any case."""
    number = float(pd.to_numeric(str(level), errors="coerce"))
    return (number, "") if np.isfinite(number) else (np.inf, str(level).strip().casefold())


def _redundancy(blocks: Iterable[np.ndarray]) -> int:
    """Return how many columns of standardised blocks add nothing to the others."""
    if not (parts := list(blocks)):
        return 0
    matrix = np.hstack(parts)
    return int(matrix.shape[1] - np.linalg.matrix_rank(matrix / np.sqrt(len(matrix)), tol=1e-7))
