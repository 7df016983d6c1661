"""The rows of a model of birth outcomes: each woman's endpoint, predictor and covariates."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from fmlib.problems import InputError
from fmlib.report import words
from fmlib.report.data.design import Design, model_frame
from fmlib.report.data.outcomes import Outcome, measure
from fmlib.report.data.pregnancies import Endpoint, say_censored_by, with_births, with_days
from fmlib.report.data.slips import check_missing
from fmlib.report.report import Report
from fmlib.stats.births import summarise_sessions
from fmlib.stats.models import Model
from fmlib.stats.sessions.follow_up import to_days

Summary = Literal["mean", "slope"]


def predictor_frame(
    report: Report,
    ending: Endpoint,
    predictor: str,
    covariates: Sequence[str] | None = None,
    baselines: Mapping[str, object] | None = None,
    *,
    rater: str | None = None,
    labels: Sequence[str] | None = None,
    weeks: Sequence[float] | None = None,
    summary: Summary = "mean",
) -> Design:
    """Give each woman a row, with `endpoint`, `predictor` and the covariates `x1`, `x2` and so on. List who lacks one.

    Parameters
    ----------
    predictor, rater, labels
        A column with one value for each woman, or anything that `measure` takes.
    covariates, baselines
        As for `model_frame`.
    weeks, summary
        For a predictor from sessions: the first and last age of those to summarise, and how. Only women still pregnant
        after the last age are kept. The rows then also have the other columns of `summarise_sessions`.

    Examples
    --------
    >>> from fmlib.report.data import endpoints
    >>> report = Report.start({"study": "example:diaries"})  # doctest: +ELLIPSIS
    {...}
    >>> ending = endpoints(report, "weight_g")  # doctest: +ELLIPSIS
    {...}
    >>> predictor_frame(report, ending, "kicks", ["bmi"], weeks=[28, 32]).terms  # doctest: +ELLIPSIS
    {...['predictor', 'x1']
    """
    if predictor == ending.variable.name:
        raise InputError(f'predictor: "{predictor}" is already the endpoint. Name another column.')
    if not _from_sessions(report, predictor, weeks):
        if weeks is not None or summary != "mean":
            report.caution("The predictor has one value for each woman, so `weeks` and `summary` play no part.")
        design = model_frame(report, ending.women, [predictor, *(covariates or ())], baselines)
        design = _renamed(design, ["predictor", *(f"x{number}" for number in range(1, len(design.columns)))])
        _describe_groups(report, ending, design, predictor)
        return design
    if weeks is None:
        raise InputError(
            f'weeks: "{predictor}" was measured in sessions at different ages, so give the weeks to use, such as '
            "[28, 32]. If it does not change with age, move it to the participants table."
        )
    outcome = measure(report, predictor, rater, labels)
    women, span = _summarised(report, ending, outcome, weeks, summary)
    design = model_frame(report, women, covariates, baselines)
    label = f"{outcome.label}, {'mean' if summary == 'mean' else 'change a week'} at {span}"
    return replace(
        design,
        columns={"predictor": predictor} | design.columns,
        terms=["predictor", *design.terms] if design.frame["predictor"].nunique() > 1 else design.terms,
        labels={"predictor": label} | design.labels,
    )


def predictor_terms(design: Design, model: Model) -> pd.DataFrame:
    """List the coefficients of a fitted model that hold the predictor alone, indexed by their terms in results.csv.

    `phrase` completes "the odds ratio for …". `rises` tells whether the term grows with the predictor, which a formula
    such as `I(predictor / -10)` reverses.

    Examples
    --------
    >>> from fmlib.stats.births import firth
    >>> women = pd.DataFrame({"participant": [*"abcde"], "endpoint": [1, 0, 1, 0, 0], "predictor": [9, 14, 15, 22, 30]})
    >>> design = Design(women, {"predictor": "kicks"}, ["predictor"])
    >>> predictor_terms(design, firth("endpoint ~ predictor", women))["phrase"].to_dict()
    {'kicks': 'each unit more of “kicks”'}
    """
    found, fitted = {}, () if model.problem else zip(model.fit.model.exog_names, model.fit.model.exog.T, strict=True)
    levels = design.levels("predictor")
    phrases = {f"predictor[T.{level}]": f"“{level}” against “{levels[0]}”" for level in levels[1:]}
    for name, column in fitted:
        code = re.sub(r"\[T\..*?\](?=:|$)", "", name)
        if re.search(r"\bpredictor\b", code) and ":" not in code:
            spelt = re.sub(r"\bpredictor\b", lambda _: f"“{design.title('predictor')}”", name.replace("np.", ""))
            rises = bool(levels) or np.cov(column, model.rows["predictor"])[0, 1] > 0
            found[design.names.get(name, name)] = (phrases.get(name, f"each unit more of {spelt}"), rises)
    return pd.DataFrame.from_dict(found, orient="index", columns=["phrase", "rises"])


def _from_sessions(report: Report, predictor: str, weeks: Sequence[float] | None) -> bool:
    """With one session each, a count never changes within a woman, and yet it belongs to the age of that session."""
    data = report.data
    if predictor not in data.participants:
        return True
    variable, sessions = data.variable(predictor), data.sessions
    if variable.table == "participants" or variable.levels or variable.type not in ("number", "count"):
        return False
    measured = sessions[data.numbers(predictor, at_limit=True).notna()]
    if measured["participant"].duplicated().any() or measured["gestational_age"].isna().all():
        return False
    return weeks is not None or measured["gestational_age"].nunique() > 1


def _summarised(
    report: Report, ending: Endpoint, outcome: Outcome, weeks: Sequence[float], summary: Summary
) -> tuple[pd.DataFrame, str]:
    if report.data.participants["gestation_at_birth"].isna().all():
        raise InputError(
            "A predictor from sessions needs to know who was still pregnant after `weeks`. Add a gestation_at_birth "
            "column to the participants table."
        )
    first_day, last_day = to_days(pd.Series(weeks))
    first, last = (words.weeks_and_days(week) for week in weeks)
    span = f"{first} to {last} weeks"
    women, rows = with_births(report, ending.women), with_days(report, outcome)
    born = women["birth_day"] <= last_day
    report.leave_out(women["participant"][born], f"She gave birth by {last} weeks.")
    if ending.binary and (early := women["endpoint"][born].sum()):
        report.caution(f"The results say nothing of births by {last} weeks, which had {words.count(early, 'case')}.")
    rows = rows[rows["day"].between(first_day, last_day)]
    women = women[~born].join(summarise_sessions(rows, summary), on="participant")
    unseen, lacking = women["sessions"].isna(), women["predictor"].isna()
    report.leave_out(women["participant"][unseen], f"She has no session with {outcome.subject} at {span}.")
    report.leave_out(women["participant"][lacking & ~unseen], f"A slope needs two days, and she has one at {span}.")
    if ending.binary:
        kind = rows["participant"].map(women.set_index("participant")["endpoint"].map({1: "cases", 0: "others"}))
        report.analysed(outcome.censored_by(rows.assign(kind=kind), "kind"))
    how = "mean" if summary == "mean" else "least-squares slope, for each week of age,"
    report.methods(
        f"The predictor was each woman's {how} of {outcome.subject} over her sessions at {span}. Only women still "
        "pregnant after that entered."
    )
    return women[~lacking], span


def _renamed(design: Design, terms: Sequence[str]) -> Design:
    new = dict(zip(design.columns, terms, strict=True))
    return replace(
        design,
        frame=design.frame.rename(columns=new),
        terms=[new[term] for term in design.terms],
        columns={new[term]: column for term, column in design.columns.items()},
        labels={new[term]: label for term, label in design.labels.items()},
        units={new[term]: unit for term, unit in design.units.items()},
    )


def _describe_groups(report: Report, ending: Endpoint, design: Design, predictor: str) -> None:
    """Say how many of each group were analysed, since a trial that loses more from one arm is biased."""
    if design.levels("predictor"):
        enrolled = report.data.levels(predictor, per_woman=True).value_counts().sort_index()
        entered = design.frame["predictor"].astype(str).value_counts()
        shares = (f"{entered.get(level, 0):,} of {count:,} in “{level}”" for level, count in enrolled.items())
        report.analysed(f"The women analysed, by “{design.label('predictor')}”: {words.listing(shares)}.")
        check_missing(report, design.frame, predictor)
        say_censored_by(report, ending.variable, design.frame.set_index("participant")["predictor"])
    elif design.frame["predictor"].nunique() == 2:
        report.caution(
            f"“{design.label('predictor')}” has only two values, and was taken as a number. To compare them as groups"
            f"{', with the difference in risk' if ending.binary else ''}, name one under `baselines`."
        )
