"""Who came to which of the planned visits."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy

from fmlib.report import words
from fmlib.report.data.outcomes import Outcome
from fmlib.report.report import Report
from fmlib.stats.repeated.anova import missed_visit_gap
from fmlib.stats.repeated.visits import nearest_visit, usual_visits, visit_table
from fmlib.stats.sessions.description import covariate_names
from fmlib.stats.sessions.follow_up import weeks_at_cut


def at_visits(
    report: Report, outcome: Outcome, visits: Sequence[float], window_weeks: float, fate: str = ""
) -> pd.DataFrame:
    """Return the sessions that have an outcome and a `visit`, and record which have no visit."""
    sessions = outcome.sessions.dropna(subset="value")
    sessions = sessions.assign(visit=nearest_visit(sessions["gestational_age"], visits, window_weeks))
    undated = sessions["gestational_age"].isna()
    report.leave_out(sessions["session"][undated], "Its gestational age is not given.")
    outside = sessions[sessions["visit"].isna() & ~undated]
    report.leave_out(
        (f"{row.session} ({words.weeks_and_days(row.gestational_age)})" for row in outside.itertuples()),
        f"It is more than {words.weeks(window_weeks)} from every visit. {fate}".strip(),
    )
    return sessions.dropna(subset="visit")


def by_visit(
    report: Report, outcome: Outcome, visits: Sequence[float] | None, window_weeks: float = 2.0, *, fate: str = ""
) -> pd.DataFrame:
    """Return the outcome as a table of women by visits, with NaN for a missed visit, and say who came.

    A session goes to the nearest visit, or the earlier in a tie. A woman's sessions within a visit are averaged, and
    listed. So are the sessions that belong to no visit. A visit is not counted as missed if she gave birth before its
    window closed, or the data end before it did.

    Parameters
    ----------
    visits
        The planned visits, in weeks. None: every fourth week (…, 24, 28, …) that has a session near it.
    window_weeks
        How far from a visit a session may lie, ends included.
    fate
        A sentence to add to the reason why a session belongs to no visit, if it is still used elsewhere.

    Examples
    --------
    >>> from fmlib.report.data import measure
    >>> report = Report.start({"study": "example:made-up"})  # doctest: +ELLIPSIS
    {...}
    >>> by_visit(report, measure(report, "movements_per_hour"), [24, 28, 32, 36]).shape  # doctest: +ELLIPSIS
    {...(12, 4)
    """
    weeks = sorted(visits or usual_visits(outcome.rows["week"]))
    sessions = at_visits(report, outcome, weeks, window_weeks, fate)
    wide = visit_table(sessions, weeks)
    made, missed = int(wide.count().sum()), int(_missed(report, wide, window_weeks).sum(axis=None))
    report.numbers(participants=len(wide), sessions=len(sessions), visits_made=made, visits_missed=missed)
    report.analysed(
        f"{words.count(len(sessions), 'session')} of {words.women(len(wide))} had an outcome and belonged to a visit "
        f"at {words.week_list(weeks)}. They fill {made:,} of these women's {made + missed:,} possible visits."
    )
    if ahead := int(_not_yet_due(report, wide, window_weeks).sum(axis=None)):
        report.analysed(f"The data end too soon for {words.count(ahead, 'further visit')}, not counted as missed.")
    if born := wide.size - made - missed - ahead:
        report.numbers(visits_after_birth=born)
        report.analysed(f"Birth came first at {words.count(born, 'further visit')}. Those do not count as missed.")
    report.analysed(outcome.censored_by(sessions.assign(at=sessions["visit"].map("{:g} weeks".format)), "at"))
    if not visits:
        report.analysed("The study names no visits, so every fourth week with a session near it was taken as one.")
    report.methods(
        f"Each session went to the nearest of the visits at {words.week_list(weeks)}, if within "
        f"{words.weeks(window_weeks)} (the earlier, in a tie). A woman's sessions within one visit were averaged."
    )
    repeats = sessions[sessions.duplicated(["participant", "visit"], keep=False)].sort_values("gestational_age")
    if len(repeats):
        named = repeats["session"] + " (" + repeats["gestational_age"].map(words.weeks_and_days) + ")"
        listed = named.groupby([repeats["participant"], repeats["visit"]]).agg(list).reset_index()
        report.analysed(
            f"{words.count(len(listed), 'visit is', 'visits are')} the mean of several sessions, as listed."
        )
        table = listed.set_axis(["Woman", "Week", "Sessions"], axis=1)
        report.table(table, "Sessions averaged within a visit", {"Week": "g"})
    return wide


def describe_missed(report: Report, wide: pd.DataFrame, window_weeks: float = 2.0, alpha: float = 0.05) -> None:
    """Say whether the women who missed a visit were like the others, and caution if they were not.

    Their outcomes at the visits that they made are compared by `missed_visit_gap`. Missing the last visit is compared
    between the levels of each of the `traits` by a χ² test, with Bonferroni's correction. A visit is not missed if she
    gave birth before its window closed, or the data end before it did.

    Parameters
    ----------
    wide
        The outcome as a table of women by visits, from `by_visit`.
    window_weeks
        As given to `by_visit`.

    Examples
    --------
    >>> report = Report.start({"study": "example:made-up"})  # doctest: +ELLIPSIS
    {...}
    >>> describe_missed(report, pd.DataFrame({28: [70, 64], 36: [61, None]}))  # doctest: +ELLIPSIS
    {...1 of 2 women missed a visit...}
    """
    missed = _missed(report, wide, window_weeks)
    gap = missed_visit_gap(wide, missed.any(axis=1))
    report.result("missed_visit_gap", gap["value"], gap["low"], gap["high"])
    said = f"At the visits that they made, the women who missed one lay {words.effect(gap)} SDs from the others."
    if np.isnan(gap["p"]):
        how_many = f"{missed.any(axis=1).sum():,} of {words.women(len(wide))}"
        said = f"{how_many} missed a visit. A comparison needs three on each side."
    report.note(said)
    if gap["p"] < alpha:
        report.caution(f"{said} So visits may not have been missed at random, which can bias every result here.")
    if not wide.empty:
        last = wide.columns[-1]
        _compare_traits(report, missed[last][missed[last] | wide[last].notna()], last, alpha)


def _missed(report: Report, wide: pd.DataFrame, window_weeks: float) -> pd.DataFrame:
    births = report.data.participants.set_index("participant")["gestation_at_birth"].reindex(wide.index)
    born = births.to_numpy(float)[:, None] <= wide.columns.to_numpy(float) + window_weeks + 1e-9
    return wide.isna() & ~born & ~_not_yet_due(report, wide, window_weeks)


def _not_yet_due(report: Report, wide: pd.DataFrame, window_weeks: float) -> pd.DataFrame:
    pregnant = report.data.participants.set_index("participant")["gestation_at_birth"].isna()
    ages = weeks_at_cut(report.data.sessions).where(pregnant).reindex(wide.index)
    return wide.isna() & (ages.to_numpy(float)[:, None] < wide.columns.to_numpy(float) + window_weeks - 1e-9)


def _compare_traits(report: Report, left: pd.Series, week: float, alpha: float) -> None:
    known = traits(report).reindex(left.index).loc[:, lambda columns: columns.nunique() > 1]
    for column in known:
        counts = left.groupby(known[column]).agg(["sum", "size"])
        table = np.array([counts["sum"], counts["size"] - counts["sum"]])
        if not (table.sum(axis=1).all() and scipy.stats.chi2_contingency(table).pvalue < alpha / known.shape[1]):
            continue
        shares = words.listing(f"{gone} of {size} in {level}" for level, (gone, size) in counts.iterrows())
        who, label = f"women who missed the visit at {week:g} weeks", report.data.variable(column).label
        if len(only := counts.index[counts["sum"] == left.sum()]):
            report.caution(f"All {left.sum()} {who} are of the {label} “{only[0]}”: {shares}.")
        else:
            report.caution(f"The {who} are spread unevenly by “{label}”: {shares}.")


def traits(report: Report, most_levels: int = 8) -> pd.DataFrame:
    """Return what the study says of each woman: the columns that never change within her, as levels.

    The rows are the women. Only columns with from 2 to `most_levels` levels, and fewer than half as many as there are
    women, are taken.

    Examples
    --------
    >>> report = Report.start({"study": "example:made-up"})  # doctest: +ELLIPSIS
    {...}
    >>> sorted(traits(report)["site"].unique())
    ['north', 'south']
    """
    data, sessions = report.data, report.data.sessions
    names = [name for name in covariate_names(sessions) if data.variable(name).type != "weeks"]
    shown = [name for name in names if not data.variable(name).withheld]
    cells = pd.DataFrame({name: data.levels(name) for name in shown}, index=sessions.index)
    women = cells.groupby(sessions["participant"])
    most = min(most_levels, len(women) / 2)
    return women.first().loc[:, (women.nunique().max() <= 1) & cells.nunique().between(2, most)]
