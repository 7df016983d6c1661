"""A number for each woman from her sessions, and how well a number tells cases from others."""

from typing import Literal

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from fmlib.stats.confidence.jackknife import SHARE, jackknife
from fmlib.stats.results import Estimates


def summarise_sessions(sessions: pd.DataFrame, summary: Literal["mean", "slope"] = "mean") -> pd.DataFrame:
    """Give each woman the mean of her sessions, or their least-squares slope for each week of age.

    Parameters
    ----------
    sessions
        Rows with `participant`, `day` (of gestation) and `value`.

    Returns
    -------
    women
        Indexed by participant: her `predictor`; `for_age`, which is the same after subtracting from each session all
        women's mean on that day of gestation; her number of `sessions`; and their `mean_week`. A slope needs two days,
        or is NaN.

    Examples
    --------
    >>> sessions = pd.DataFrame({"participant": [*"aabb"], "day": [200, 207, 200, 207], "value": [30, 26, 20, 18]})
    >>> summarise_sessions(sessions, "slope")[["predictor", "for_age"]].to_numpy().tolist()
    [[-4.0, -1.0], [-2.0, 1.0]]
    """
    value, day, woman = sessions["value"].astype(float), sessions["day"], sessions["participant"]
    values = pd.DataFrame({"predictor": value, "for_age": value - value.groupby(day).transform("mean")})
    if summary == "slope":
        weeks = (day - day.groupby(woman).transform("mean")) / 7
        squares = (weeks**2).groupby(woman).sum()
        found = values.mul(weeks, axis=0).groupby(woman).sum().div(squares.where(squares > 0), axis=0)
    else:
        found = values.groupby(woman).mean()
    return found.assign(sessions=day.groupby(woman).size(), mean_week=day.groupby(woman).mean() / 7)


def welch_tests(women: pd.DataFrame, case: ArrayLike) -> Estimates:
    """Compare the cases with the others in each column, by Welch's t test. The difference is cases minus others.

    There is no test where a group has one woman, or neither varies.

    Examples
    --------
    >>> women = pd.DataFrame({"kicks": [7, 8, 9, 4, 5, 6]})
    >>> welch_tests(women, [0, 0, 0, 1, 1, 1]).table.round(2).loc["kicks"].tolist()
    [-3.0, -5.27, -0.73, 4.0, 0.02]
    """
    from statsmodels.stats.weightstats import CompareMeans

    table = pd.DataFrame(np.nan, women.columns, ["value", "low", "high", "df", "p"])
    is_case = np.asarray(case, dtype=bool)
    for column, values in women.items():
        cases, others = values[is_case], values[~is_case]
        table.loc[column, "value"] = cases.mean() - others.mean()
        if cases.var() + others.var() > 1e-20 * max((values**2).mean(), 1):
            test = CompareMeans.from_data(cases, others)
            _, p, df = test.ttest_ind(usevar="unequal")
            table.loc[column, ["low", "high", "df", "p"]] = [*test.tconfint_diff(usevar="unequal"), df, p]
    return Estimates(table, "difference", "Cases and others were compared by Welch's t test.")


def auroc(case: ArrayLike, score: ArrayLike) -> pd.Series:
    """Return the area under the ROC curve as `value`, `low` and `high`: the chance that a case outscores another woman.

    Each woman has one score, and a tie counts half. The 95 % interval is a leave-one-woman-out jackknife on the logit
    scale, with one degree of freedom fewer than the smaller of the two groups has women.

    Examples
    --------
    >>> float(auroc([True, True, False, False], [9, 4, 4, 1])["value"])
    0.875
    """
    is_case, scores = np.asarray(case, dtype=bool), np.asarray(score, dtype=float)
    cases, others = int(is_case.sum()), int((~is_case).sum())
    value = low = high = np.nan
    if cases and others:
        rank = scipy.stats.rankdata(scores)
        wins = rank[is_case] - scipy.stats.rankdata(scores[is_case])
        losses = cases - (rank[~is_case] - scipy.stats.rankdata(scores[~is_case]))
        value = wins.sum() / (cases * others)
        if min(cases, others) > 1:
            without = np.r_[
                (wins.sum() - wins) / ((cases - 1) * others), (wins.sum() - losses) / (cases * (others - 1))
            ]
            low, high = jackknife(value, without, min(cases, others), SHARE)
    return pd.Series({"value": value, "low": low, "high": high}, dtype=float)
