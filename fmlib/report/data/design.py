"""Columns of the sessions table, made safe for a formula."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import permutations

import numpy as np
import pandas as pd

from fmlib.io.values import fold_name
from fmlib.report import words
from fmlib.report.report import Report
from fmlib.study.columns import covariate
from fmlib.study.selection import find_column

_AGE = "gestational_age"


@dataclass(frozen=True, eq=False)
class Design:
    """Rows for a model, in which each column of the sessions table has a name of our making. `model_frame` makes it.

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
        """Return statsmodels' name for each of a term's coefficients, with that in results.csv."""
        return self._coefficients(term, self.columns[term])

    @property
    def names(self) -> dict[str, str]:
        """What results.csv calls each coefficient, and each interaction of two. It is for `effects`."""
        return _with_interactions([self.coefficients(term) for term in self.terms])

    @property
    def titles(self) -> dict[str, str]:
        """What a page calls each of those, by its name in results.csv. It is for `Report.estimates`."""
        shown = _with_interactions([self._coefficients(term, self.title(term)) for term in self.terms])
        return {name: shown[coefficient] for coefficient, name in self.names.items()}

    def spell(self, text: str) -> str:
        """Put the columns' labels into a formula, for a sentence."""
        return re.sub(r"\w+", lambda word: (self.columns | self.labels).get(word[0], word[0]), text)

    def problem(self, terms: Sequence[str] | None = None) -> str:
        """Say why a model of these terms (by default all) cannot be fitted, for `checked_fit`, or return ""."""
        if self.frame.empty:
            return "no session has all that it needs"
        if "group" in self.columns and "group" not in self.terms:
            return f"every session left has the same “{self.columns['group']}”"
        blocks = {term: self._centred(term) for term in (self.terms if terms is None else terms)}
        between = [term for term in blocks if (self.frame.groupby("participant")[term].nunique() == 1).all()]
        women, needed = self.frame["participant"].nunique(), 2 + sum(blocks[term].shape[1] for term in between)
        if women < max(needed, 3) or len(self.frame) < 2 + sum(block.shape[1] for block in blocks.values()):
            return f"there are too few women ({women}) for its terms"
        lost = _redundancy(blocks.values())
        tangled = [t for t in blocks if lost and _redundancy(b for other, b in blocks.items() if other != t) < lost]
        named = words.listing(f"“{self.columns[term]}”" for term in tangled)
        return f"{named} are collinear, so their effects cannot be told apart" if tangled else ""

    def describe(self, by: str = "group") -> pd.DataFrame:
        """Return a table of text that describes the women, with a column for each level of `by`.

        A number is the median, with its range, of the women's own means. A level is the women who ever had it.
        """
        found = {}
        for level, rows in self.frame.groupby(by, observed=True):
            women = rows.groupby("participant")
            cells = {"Women": f"{len(women):,}", "Sessions": f"{len(rows):,}", "Sessions a woman": _range(women.size())}
            if "scorable_h" in rows and self.frame["scorable_h"].notna().any():
                cells["Scorable hours a session"] = _range(women["scorable_h"].mean())
            for term, column in self.columns.items():
                if not self.levels(term) and len(self.frame):
                    cells["Gestational age (weeks)" if term == "week" else column] = _range(women[term].mean())
                for value in self.levels(term) if term != by else ():
                    had = rows["participant"][rows[term] == value].nunique()
                    cells[f"{column}: {value}"] = f"{had:,} ({words.percent(had / len(women))})"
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
    """Join columns of the sessions table to some rows, under names that are safe in a formula.

    A column's name and levels never become code. A session that lacks a column is left out and listed. A column with
    one value throughout is left out of `terms`, with a caution. Text that differs only in case is one level.

    Parameters
    ----------
    rows
        Any frame with `session` and `participant`, such as `Outcome.rows`.
    columns
        Covariates, which become `x1`, `x2` and so on. "week" may stand for "gestational_age".
    baselines
        The level of a column that its others are compared with; by default the first in alphabetical order. A column of
        numbers that is named here is taken as levels.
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
    sessions = report.data.sessions.set_index("session", drop=False)
    chosen = {find_column(sessions, name): level for name, level in (baselines or {}).items()}
    sources, said = _sources(sessions, columns or (), group, week)
    if week and sessions[_AGE].isna().all():
        report.caution("No session has a gestational age, so the model cannot allow for it.")
        del sources["week"], said["week"]
    frame = rows.reset_index(drop=True)
    for term, column in sources.items():
        values = covariate(sessions, column, as_levels=term == "group" or column in chosen)
        frame[term] = frame["session"].map(values)
        what = "gestational age" if column == _AGE else f"“{column}”"
        report.leave_out(frame["session"][frame[term].isna()], f"Its {what} is not given.")
    frame = frame.dropna(subset=list(sources)).reset_index(drop=True)
    terms = [term for term in sources if frame[term].nunique() > 1]
    for term, column in sources.items():
        if not pd.api.types.is_numeric_dtype(frame[term]):
            frame[term] = pd.Categorical(frame[term], _ordered(report, frame[term], column, chosen.get(column)))
        if term not in (*terms, "group") and len(frame):
            report.caution(f"“{said[term]}” is the same in every session analysed, so it is left out of the model.")
    return Design(frame, said, terms)


def _with_interactions(parts: list[dict[str, str]]) -> dict[str, str]:
    crossed = {f"{a}:{b}": f"{x[a]} × {y[b]}" for x, y in permutations(parts, 2) for a in x for b in y}
    return {name: said for part in parts for name, said in part.items()} | crossed


def _sources(
    sessions: pd.DataFrame, columns: Sequence[str], group: str | None, week: bool
) -> tuple[dict[str, str], dict[str, str]]:
    """Return each term's column, and its name in the results. A column that is asked for twice is taken once."""
    sources = ({"group": find_column(sessions, group)} if group else {}) | ({"week": _AGE} if week else {})
    said = {term: "week" if term == "week" else column for term, column in sources.items()}
    for number, name in enumerate(columns, 1):
        is_age = fold_name(name) == "week" and "week" not in map(fold_name, sessions.columns)
        if (column := _AGE if is_age else find_column(sessions, name)) not in sources.values():
            sources[f"x{number}"], said[f"x{number}"] = column, "week" if is_age else column
    own = [term for term in said if week and term != "week" and said[term] == "week"]
    return sources, said | dict.fromkeys(own, "week (the column)")


def _ordered(report: Report, values: pd.Series, column: str, baseline: object) -> list[str]:
    levels = sorted(values.unique(), key=_key)
    if baseline is None or not levels:
        return levels
    spellings = {True: ("true", "yes", "on", 1), False: ("false", "no", "off", 0)}  # as YAML reads them
    wanted = [_key(name) for name in (spellings[baseline] if isinstance(baseline, bool) else [baseline])]
    if (first := next((level for level in levels if _key(level) in wanted), None)) is None:
        report.caution(f"No session analysed has the baseline “{baseline}” of “{column}”, so “{levels[0]}” is used.")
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
