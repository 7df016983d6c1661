"""One row for each woman: who she is, how her pregnancy ended, and her sessions up to then."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from fmlib.io.values import among
from fmlib.report import words
from fmlib.report.data.outcomes import Outcome
from fmlib.report.report import Report
from fmlib.stats.sessions.follow_up import in_whole_weeks, to_days
from fmlib.study import Cohort, Variable

_BIRTH = "gestation_at_birth"
_FEW_CODES = 6
"""So few different whole numbers may be codes for categories."""


@dataclass(frozen=True, eq=False)
class Endpoint:
    """How each pregnancy ended. `endpoints` makes it.

    Attributes
    ----------
    variable, case
        The column, and its level that counts as the event: None for a number.
    women
        Those with an endpoint: `participant`, `endpoint` (a number, or 1 for a case and 0 for another woman), and
        `birth_day`, the day of gestation at birth, which may be NaN.

    Examples
    --------
    >>> from fmlib.study import Variable
    >>> Endpoint(Variable("sga", "Small baby"), "yes", pd.DataFrame()).spell("endpoint ~ x1")
    '“Small baby: yes” ~ x1'
    """

    variable: Variable
    case: str | None
    women: pd.DataFrame

    @property
    def binary(self) -> bool:
        """Whether the endpoint divides the women into cases and others."""
        return self.case is not None

    @property
    def label(self) -> str:
        """The endpoint as an axis names it."""
        return f"{self.variable.label}: {self.case}" if self.binary else self.variable.title

    def spell(self, text: str) -> str:
        """Replace `endpoint` with the endpoint's name in a formula or its left side, to quote it in a sentence."""
        return re.sub(r"\bendpoint\b", lambda _: f"“{self.label}”", re.sub(r"\bnp\.", "", text))


def endpoints(report: Report, endpoint: str, case: str | None = None) -> Endpoint:
    """Find each enrolled woman's endpoint, and list those who have none.

    `endpoint` is a column with one value for each woman. `case` is its level that counts as the event, and all its
    other levels are the other women. Without `case`, the endpoint is a number.

    Examples
    --------
    >>> report = Report.start({"study": "example:diaries"})  # doctest: +ELLIPSIS
    {...}
    >>> endpoints(report, "sga", "yes").label  # doctest: +ELLIPSIS
    {...'Small for gestational age: yes'
    """
    data, variable = report.data, report.data.variable(endpoint)
    if case is None:
        values = _capped(report, variable)
        if values.nunique() == 2:
            report.caution(
                f"“{variable.label}” has only two values, and was analysed as a number. If it marks an event, give its "
                "level as `case`, for risks and for methods that suit rare events."
            )
    else:
        case, levels = variable.level(case) or case, data.levels(endpoint, per_woman=True).dropna()
        is_case = levels.str.casefold() == case.casefold()
        values = is_case.astype(float).reindex(data.participants["participant"])
        others = [f"“{level}” ({count:,})" for level, count in levels[~is_case].value_counts().sort_index().items()]
        report.methods(f"A case was a woman whose “{variable.label}” was “{case}”.")
        if len(others) > 1:
            report.caution(
                f"Every “{variable.label}” but “{case}” counts as no event: {words.listing(others)}. If one of these "
                "means that it is not known, list it under `missing` in study.yml."
            )
    women = pd.DataFrame({"participant": values.index, "endpoint": values.to_numpy(float)})
    women["birth_day"] = women["participant"].map(to_days(data.numbers(_BIRTH, per_woman=True)))
    report.numbers(enrolled=len(women))
    report.analysed(f"Of {words.women(len(women))} enrolled, {values.count():,} had a value for “{variable.label}”.")
    report.leave_out(women["participant"][women["endpoint"].isna()], f"Her “{variable.label}” is not given.")
    return Endpoint(variable, case, women.dropna(subset="endpoint").reset_index(drop=True))


def followed_to_birth(report: Report, outcome: Outcome, ending: Endpoint) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the diary and the women that `raise_alarms` and `score_alarms` take, and list who is left out.

    The diary has each session with a value, up to and including the day of birth, in order. A woman needs such a
    session, an endpoint and a gestation at birth.

    Examples
    --------
    >>> from fmlib.report.data import measure
    >>> report = Report.start({"study": "example:diaries"})  # doctest: +ELLIPSIS
    {...}
    >>> kicks, ending = measure(report, "kicks", cap=False), endpoints(report, "sga", "yes")  # doctest: +ELLIPSIS
    {...}
    >>> list(followed_to_birth(report, kicks, ending)[1].columns)
    ['participant', 'case', 'birth_day']
    """
    women, rows = with_births(report, ending.women), with_days(report, outcome)
    late = rows["day"] > rows["participant"].map(women.set_index("participant")["birth_day"])
    report.leave_out(rows["session"][late], "It comes after her gestation at birth, as that is written.")
    rows = rows[~late & among(rows["participant"], women["participant"])]
    counted = among(women["participant"], rows["participant"])
    report.leave_out(women["participant"][~counted], f"She has no session with {outcome.subject} up to her birth.")
    women = women.assign(case=women["endpoint"] == 1)[counted].astype({"birth_day": int})
    if absent := int(ending.women["endpoint"].sum() - women["case"].sum()):
        report.caution(
            f"{words.count(absent, 'case')} had no session or no gestation at birth, and so no part in any result. In "
            "practice, a rule misses a case who never counts."
        )
    rows = rows.assign(clock=rows["start"].map(str, na_action="ignore"))
    rows = rows.sort_values(["participant", "day", "clock", "session"])
    if untold := rows.duplicated(["participant", "day", "clock"]).sum():
        report.caution(
            f"{words.count(untold, 'session')} fell on the same day as another of hers, with no time to order them by. "
            "They were taken in the order of their names. Give each a `start` if a rule looks at earlier sessions."
        )
    diary = rows[["session", "participant", "day", "value", "censored"]].reset_index(drop=True)
    return diary, women[["participant", "case", "birth_day"]].reset_index(drop=True)


def woman_columns(
    report: Report, columns: Sequence[str] | None = None, group: str | None = None
) -> tuple[pd.DataFrame, dict[str, float]]:
    """Return columns that have one value for each woman, as numbers or as categories, indexed by participant.

    By default they are all that the study has, except dates, identifiers and free text. `group` comes first, and is
    always a category. The second result gives the limit at which each censored column was capped.

    Examples
    --------
    >>> report = Report.start({"study": "example:diaries"})  # doctest: +ELLIPSIS
    {...}
    >>> woman_columns(report, ["bmi", "smoker"])[0].dtypes.astype(str).tolist()
    ['float64', 'category']
    """
    data, found, limits = report.data, {}, {}
    names = [*data.participants.columns.drop(["participant", _BIRTH]), _BIRTH] if columns is None else columns
    for name in dict.fromkeys([*([group] if group else []), *names]):
        variable, levels = data.variable(name), data.levels(name, per_woman=True)
        if name != group and (variable.withheld or variable.type == "date" or name == "participant"):
            if levels.count():
                report.note(
                    f"“{variable.label}” is not described, as it seems to hold dates, identifiers or free text. If it "
                    "does not, give its `type` under `variables` in study.yml."
                )
        elif name == group or variable.levels:
            found[name] = levels.astype(pd.CategoricalDtype(_order(variable, levels)))
        elif levels.count() or columns is not None:
            found[name] = values = _capped(report, variable)
            if (limit := _limit(data, variable)) is not None:
                limits[name] = limit
            if group:
                say_censored_by(report, variable, found[group])
            if not variable.declared and (values.dropna() % 1 == 0).all() and 2 <= values.nunique() <= _FEW_CODES:
                report.note(
                    f"“{variable.label}” holds only a few whole numbers, and is described as a number. If they are "
                    "codes, give it `levels` or `type: category` under `variables` in study.yml."
                )
    return pd.DataFrame(found, pd.Index(data.participants["participant"])), limits


def say_censored_by(report: Report, variable: Variable, groups: pd.Series) -> None:
    """Give the share of each group whose value is over the limit of censoring. `groups` is indexed by participant."""
    if (limit := _limit(report.data, variable)) is not None:
        by_group = _over(report.data, variable, limit).groupby(groups, observed=True)
        shares = (
            f"{own.sum():,} of {len(own):,} ({words.percent(own.mean())}) in “{level}”" for level, own in by_group
        )
        report.analysed(f"Women whose “{variable.label}” was over {limit:,g}: {words.listing(shares)}.")


def with_births(report: Report, women: pd.DataFrame) -> pd.DataFrame:
    """Keep the women who have a `birth_day`."""
    if in_whole_weeks(women["birth_day"] / 7):
        report.caution(
            "Every gestation at birth is a whole number of weeks, and was taken as that week's first day. If they are "
            "completed weeks, births were up to six days later, and results that depend on the day of birth are wrong. "
            "Give weeks and days, such as 39+4."
        )
    report.leave_out(women["participant"][women["birth_day"].isna()], "Her gestation at birth is not given.")
    return women.dropna(subset="birth_day")


def with_days(report: Report, outcome: Outcome) -> pd.DataFrame:
    """Return the sessions that have a value and an age, with their `day` of gestation."""
    rows = outcome.rows
    report.leave_out(rows["session"][rows["week"].isna()], "Its gestational age is not given.")
    rows = rows.dropna(subset="week")
    return rows.assign(day=to_days(rows["week"]).astype(int))


def _order(variable: Variable, levels: pd.Series) -> list[str]:
    others = set(levels.dropna()) - set(variable.levels)
    return [*variable.levels, *sorted(others, key=lambda level: (len(level), level))]


def _limit(data: Cohort, variable: Variable) -> float | None:
    if not variable.censored or not (over := data.censored(variable.name, per_woman=True)).any():
        return None
    return float(data.numbers(variable.name, per_woman=True, at_limit=True)[over].min())


def _over(data: Cohort, variable: Variable, limit: float) -> pd.Series:
    values = data.numbers(variable.name, per_woman=True, at_limit=True)
    return (data.censored(variable.name, per_woman=True) | (values > limit))[values.notna()]


def _capped(report: Report, variable: Variable) -> pd.Series:
    """Return a number for each woman. Where some are censored, none stays above the lowest limit."""
    values = report.data.numbers(variable.name, per_woman=True, at_limit=True)
    if (limit := _limit(report.data, variable)) is None:
        return values
    over = _over(report.data, variable, limit)
    report.caution(
        f"In {over.sum():,} of {words.women(values.count())}, “{variable.label}” was over {limit:,g}, the lowest limit "
        f"at which it is censored. They are kept at {limit:,g}, so means are of the value capped there."
    )
    return values.clip(upper=limit)
