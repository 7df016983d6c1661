"""Who came to which of the planned visits."""

from collections.abc import Sequence

import pandas as pd

from fmlib.report import words
from fmlib.report.data.outcomes import Outcome
from fmlib.report.report import Report
from fmlib.stats.repeated.visits import nearest_visit, usual_visits, visit_table
from fmlib.stats.sessions.description import covariate_names
from fmlib.study.columns import levels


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
    listed. So are the sessions that belong to no visit.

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
    made = int(wide.count().sum())
    report.numbers(participants=len(wide), sessions=len(sessions), visits_made=made, visits_missed=wide.size - made)
    report.analysed(
        f"{words.count(len(sessions), 'session')} of {words.women(len(wide))} had an outcome and belonged to a visit "
        f"at {words.week_list(weeks)}. They fill {made:,} of these women's {wide.size:,} possible visits."
    )
    if not visits:
        report.analysed("The study names no visits, so every fourth week with a session near it was taken as one.")
    report.methods(
        f"Each session went to the nearest of the visits at {words.week_list(weeks)}, if within "
        f"{words.weeks(window_weeks)} (the earlier, in a tie). A woman's sessions within one visit were averaged."
    )
    repeats = sessions[sessions.duplicated(["participant", "visit"], keep=False)].sort_values("gestational_age")
    if len(repeats):
        named = repeats["session"] + " (" + repeats["gestational_age"].map(words.weeks_and_days) + ")"
        listed = named.groupby([repeats["participant"], repeats["visit"]]).agg(", ".join).reset_index()
        report.analysed(
            f"{words.count(len(listed), 'visit is', 'visits are')} the mean of several sessions, as listed."
        )
        table = listed.set_axis(["Woman", "Week", "Sessions"], axis=1)
        report.table(table, "Sessions averaged within a visit", {"Week": "g"})
    return wide


def traits(report: Report, most_levels: int = 8) -> pd.DataFrame:
    """Return what the sessions table says of each woman: its columns that never change within her, as levels.

    The rows are the women. Only columns with from 2 to `most_levels` levels, and fewer than half as many as there are
    women, are taken.

    Examples
    --------
    >>> report = Report.start({"study": "example:made-up"})  # doctest: +ELLIPSIS
    {...}
    >>> sorted(traits(report)["site"].unique())
    ['north', 'south']
    """
    sessions = report.data.sessions
    cells = pd.DataFrame({name: levels(sessions, name) for name in covariate_names(sessions)}, index=sessions.index)
    women = cells.groupby(sessions["participant"])
    most = min(most_levels, len(women) / 2)
    return women.first().loc[:, (women.nunique().max() <= 1) & cells.nunique().between(2, most)]
