"""Sessions set against the birth that ends each woman's follow-up."""

import numpy as np
import pandas as pd

WELL_BEFORE_WEEKS = 3.0

_LATE_WEEKS = 1.0
"""How late a woman may be for a visit without having missed it."""
_FEWEST_TO_TELL = 5
"""Five births all fall on a whole week by chance once in 17,000 studies."""


def to_days(weeks: pd.Series) -> pd.Series:
    """Return gestational ages in whole days, in which they can be compared exactly. Half a day rounds up."""
    return pd.Series(np.floor(7 * weeks.astype(float) + 0.5), weeks.index)


def in_whole_weeks(births: pd.Series) -> bool:
    """Tell whether gestations at birth are evidently given in completed weeks."""
    return bool(births.count() >= _FEWEST_TO_TELL and (births.dropna() % 1 == 0).all())


def after_birth(sessions: pd.DataFrame, births: pd.Series) -> pd.Series:
    """Tell which sessions are later than the day of birth. `births` is in weeks, and indexed by participant."""
    last_day = to_days(births) + (6 if in_whole_weeks(births) else 0)
    return to_days(sessions["gestational_age"]) > sessions["participant"].map(last_day).astype(float)


def weeks_at_cut(sessions: pd.DataFrame) -> pd.Series:
    """Return each woman's gestational age on the day of the latest session of anyone, where the dates tell it.

    They do not if all began on one day, as in a de-identified lock.
    """
    weeks = [np.nan if pd.isna(start) else start.toordinal() / 7 for start in sessions["start"]]
    calendar, women = pd.Series(weeks, sessions.index, dtype=float), sessions["participant"]
    ages = (sessions["gestational_age"].astype(float) + calendar.max() - calendar).groupby(women).median()
    return ages if calendar.groupby(women).min().nunique() > 1 else ages * np.nan


def last_sessions(sessions: pd.DataFrame, births: pd.Series, at_cut: pd.Series) -> tuple[pd.DataFrame, float]:
    """Return each woman's `last_week`, `gestation_at_birth` and whether she `stopped`, and the end of follow-up.

    That end is three weeks before the 90th centile of the last sessions. A woman stopped if her last session came
    before it, she was followed for less long than others, and she missed a visit before any birth that is known.
    She is `ongoing` instead if no birth is known, and she had missed no visit by her age `at_cut`. Where women were
    not followed over weeks, nobody stopped, and the end is NaN.
    """
    dated = sessions.dropna(subset="gestational_age").drop_duplicates(["participant", "gestational_age"])
    ages = dated.sort_values("gestational_age").groupby("participant")["gestational_age"]
    last, span = ages.max(), ages.max() - ages.min()
    women = pd.DataFrame({"last_week": last, "gestation_at_birth": births.reindex(last.index).astype(float)})
    if not span.quantile(0.9) >= WELL_BEFORE_WEEKS:
        return women.assign(stopped=False, ongoing=False), np.nan
    end = float(last.quantile(0.9) - WELL_BEFORE_WEEKS)
    next_due = last + max(WELL_BEFORE_WEEKS, ages.diff().median() + _LATE_WEEKS)
    delivered = women["gestation_at_birth"] <= next_due + 1e-9
    short = (last < end) & (span < span.quantile(0.9) - _LATE_WEEKS) & ~delivered
    ongoing = short & women["gestation_at_birth"].isna() & (at_cut.reindex(last.index) <= next_due + 1e-9)
    return women.assign(stopped=short & ~ongoing, ongoing=ongoing), end
