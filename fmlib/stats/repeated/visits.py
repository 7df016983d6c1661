"""From sessions at any gestational age to a table of women by visits."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from fmlib.problems import InputError

FEWEST_WOMEN = 3
"""A visit with fewer women says too little about its own spread to enter a test."""


def nearest_visit(age_weeks: ArrayLike, visits: Sequence[float], window_weeks: float) -> NDArray[np.float64]:
    """Give each age the nearest visit within the window, ends included, or else NaN. A tie goes to the earlier."""
    if not len(visits) or len(set(visits)) < len(visits):
        raise InputError("visits: give each week once, such as [24, 28, 32, 36].")
    if window_weeks < 0:
        raise InputError(f"visit_window_weeks: {window_weeks:g} is negative. Give a number of weeks, such as 2.")
    weeks = np.sort(np.asarray(visits, dtype=float))
    # Rounding keeps days, which are sevenths, from falling either side of a tie by accident.
    away = np.abs(np.asarray(age_weeks, dtype=float)[:, None] - weeks).round(9)
    return np.where(away.min(axis=1) <= round(window_weeks, 9), weeks[away.argmin(axis=1)], np.nan)


def usual_visits(age_weeks: ArrayLike) -> list[float]:
    """Return every fourth week (…, 24, 28, …) that is nearest to one of the ages."""
    nearest = nearest_visit(age_weeks, range(4, 49, 4), 2.0)
    return np.unique(nearest[np.isfinite(nearest)]).tolist() or [24.0, 28.0, 32.0, 36.0]


def visit_table(sessions: pd.DataFrame, visits: Sequence[float]) -> pd.DataFrame:
    """Turn rows of `participant`, `visit` and `value` into women by visits. Repeats are averaged."""
    means = sessions.groupby(["participant", "visit"])["value"].mean().unstack()
    return means.reindex(columns=pd.Index(sorted(visits), dtype=float, name="visit")).astype(float)


def well_attended(values: ArrayLike) -> NDArray[np.bool_]:
    """Tell for each column of women by visits whether it has enough women to enter a test, by the trend's rule."""
    women = np.isfinite(np.asarray(values, dtype=float)).sum(axis=0)
    return np.asarray(women >= fewest_tested(women.max(initial=0)))


def fewest_tested(fullest: int) -> int:
    """Return how many women a visit needs, given the most at any: 3 or more, and either 20 or a fifth of those."""
    return max(FEWEST_WOMEN, min(20, -(-int(fullest) // 5)))
