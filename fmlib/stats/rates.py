"""Agreement of counts per hour, whatever the timing: Bland–Altman limits, and the ranking of women."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fmlib.stats.intervals import Estimates, LeftOut, estimated, pooled, ratio
from fmlib.stats.jackknife import CORRELATION, Scale


def hourly_rates(counts: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Return `reference_per_hour` and `rater_per_hour` over the same judged time, from rows of `event_counts`.

    Sessions with no known judged time are left out.
    """
    timed = counts[(counts["hours"] > 0) & counts["rater_events"].notna()]
    sums = timed.groupby(by)[["reference_events", "rater_events", "hours"]].sum()
    rates = {f"{who}_per_hour": sums[f"{who}_events"] / sums["hours"] for who in ("reference", "rater")}
    return pd.DataFrame(rates).reset_index()


def bland_altman(rates: pd.DataFrame, *, seed: int = 0) -> Estimates:
    """Return Bland and Altman's limits of agreement, from a row of `hourly_rates` for each session.

    `rate_bias` is the mean of rater less reference, per hour, and `rate_lower_limit` and `rate_upper_limit` lie
    1.96 SD either side. Intervals are over women. `seed` has no effect.

    >>> rates = {"participant": list("ABC"), "reference_per_hour": [20, 40, 80], "rater_per_hour": [16, 34, 72]}
    >>> bland_altman(pd.DataFrame(rates)).value.round(2).tolist()
    [3.0, -6.0, -9.92, -2.08]
    """
    gap = rates["rater_per_hour"] - rates["reference_per_hour"]
    found = _limits(gap, rates["participant"], ["rate_bias", "rate_lower_limit", "rate_upper_limit"])
    return found.with_counts({"rate_sessions": len(rates)})


def ratio_limits(rates: pd.DataFrame) -> Estimates:
    """Return the limits of agreement as ratios, rater over reference, from a row of `hourly_rates` for each session.

    They are those of the logarithms, turned back: `rate_ratio`, `rate_ratio_lower_limit` and `rate_ratio_upper_limit`.
    A session in which either rate is 0 has no ratio; `rate_ratio_sessions` counts the others. Intervals are over women.

    >>> rates = {"participant": list("ABC"), "reference_per_hour": [20, 40, 80], "rater_per_hour": [5, 20, 80]}
    >>> ratio_limits(pd.DataFrame(rates)).value.round(2).tolist()
    [3.0, 0.5, 0.13, 1.95]
    """
    kept = rates[(rates["rater_per_hour"] > 0) & (rates["reference_per_hour"] > 0)]
    names = ["rate_ratio", "rate_ratio_lower_limit", "rate_ratio_upper_limit"]
    logs = _limits(np.log(kept["rater_per_hour"] / kept["reference_per_hour"]), kept["participant"], names)
    with np.errstate(over="ignore"):
        return logs.holding(np.exp(logs)).with_counts({"rate_ratio_sessions": len(kept)})


def _limits(gaps: pd.Series, participants: pd.Series, names: list[str]) -> Estimates:
    gap = gaps.to_numpy(float)
    moments = pd.DataFrame({"n": np.ones(len(gap)), "sum": gap, "squares": gap**2}, index=participants)

    def statistics(sums: Mapping[str, Any]) -> dict[str, Any]:
        bias = ratio(sums["sum"], sums["n"])
        spread = 1.96 * np.sqrt(np.maximum(ratio(sums["squares"] - sums["sum"] * bias, sums["n"] - 1), 0))
        return dict(zip(names, (bias, bias - spread, bias + spread), strict=True))

    return pooled(moments, statistics, limits=dict.fromkeys(names, Scale(size=lambda sums: sums["n"])))


def rank_correlation(rates: pd.DataFrame, *, seed: int = 0) -> Estimates:
    """Return `count_spearman`, Spearman's correlation of the two rates, from a row of `hourly_rates` for each woman.

    It is undefined with fewer than three women. `seed` has no effect.

    >>> rates = {"participant": list("ABCD"), "reference_per_hour": [20, 40, 60, 80], "rater_per_hour": [9, 30, 25, 70]}
    >>> rank_correlation(pd.DataFrame(rates)).value.round(2).tolist()
    [0.8]
    """
    columns = rates.sort_values("participant")[["reference_per_hour", "rater_per_hour"]].to_numpy(float).round(9).T
    women = len(rates)

    def spearman(left_out: NDArray[np.intp]) -> Any:
        weights = (left_out[:, None] != np.arange(women)).astype(float)
        kept = weights.sum(axis=1, keepdims=True)
        x, y = (_mid_ranks(values, weights) - kept / 2 for values in columns)
        spread = np.sqrt((weights * x * x).sum(axis=1) * (weights * y * y).sum(axis=1))
        return np.where(kept[:, 0] >= 3, ratio((weights * x * y).sum(axis=1), spread), np.nan)

    found = np.concatenate([spearman(block) for block in np.array_split(np.arange(-1, women), 1 + women // 100)])
    statistic = LeftOut(found[0], found[1:], women, CORRELATION)
    return estimated({"count_spearman": statistic}, "women" if women > 1 else "observations")


def _mid_ranks(values: NDArray[np.float64], weights: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return, for each row of weights, the number of women with a lower value plus half of those with the same."""
    order = np.argsort(values)
    below = np.pad(weights[:, order].cumsum(axis=1), ((0, 0), (1, 0)))
    return (
        below[:, np.searchsorted(values[order], values)] + below[:, np.searchsorted(values[order], values, "right")]
    ) / 2
