"""Sessions set against the birth that ends each woman's follow-up."""

import numpy as np
import pandas as pd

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
