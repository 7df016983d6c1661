"""Sessions at planned visits."""

from collections.abc import Sequence

import pandas as pd

from fmlib.report import words
from fmlib.report.data.outcomes import Outcome
from fmlib.report.report import Report
from fmlib.stats.visits import nearest_visit


def at_visits(report: Report, outcome: Outcome, visits: Sequence[float], window_weeks: float) -> pd.DataFrame:
    """Return the sessions that have an outcome and a `visit`, and record which have no visit."""
    sessions = outcome.sessions.dropna(subset="value")
    sessions = sessions.assign(visit=nearest_visit(sessions["gestational_age"], visits, window_weeks))
    undated = sessions["gestational_age"].isna()
    report.leave_out(sessions["session"][undated], "Its gestational age is not given.")
    outside = sessions[sessions["visit"].isna() & ~undated]
    report.leave_out(
        (f"{row.session} ({words.weeks_and_days(row.gestational_age)})" for row in outside.itertuples()),
        f"It is more than {words.weeks(window_weeks)} from every visit.",
    )
    return sessions.dropna(subset="visit")
