"""Agreement of counts per hour, whatever the timing: Bland–Altman limits, and the ranking of women."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fmlib.stats.intervals import over_women, pooled, ratio


def hourly_rates(counts: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Return `reference_per_hour` and `rater_per_hour` over the same judged time, from rows of `event_counts`.

    Sessions with no known judged time are left out.
    """
    timed = counts[(counts["hours"] > 0) & counts["rater_events"].notna()]
    sums = timed.groupby(by)[["reference_events", "rater_events", "hours"]].sum()
    rates = {f"{who}_per_hour": sums[f"{who}_events"] / sums["hours"] for who in ("reference", "rater")}
    return pd.DataFrame(rates).reset_index()


def bland_altman(rates: pd.DataFrame, *, seed: int = 0) -> pd.DataFrame:
    """Return the mean of rater less reference over sessions, and its limits at ± 1.96 SD. Intervals resample women."""
    gap = (rates["rater_per_hour"] - rates["reference_per_hour"]).to_numpy()
    moments = pd.DataFrame({"n": np.ones(len(gap)), "sum": gap, "squares": gap**2}, index=rates["participant"])

    def statistics(sums: Mapping[str, Any]) -> dict[str, Any]:
        bias = ratio(sums["sum"], sums["n"])
        spread = 1.96 * np.sqrt(np.maximum(ratio(sums["squares"] - sums["sum"] * bias, sums["n"] - 1), 0))
        return {"rate_bias": bias, "rate_lower_limit": bias - spread, "rate_upper_limit": bias + spread}

    table = pooled(moments, statistics, seed=seed)
    table.loc["rate_sessions", "value"] = len(gap)
    return table


def rank_correlation(rates: pd.DataFrame, *, seed: int = 0) -> pd.DataFrame:
    """Return Spearman's correlation of the two rates, given a row for each woman. NaN with fewer than three."""
    women = rates.sort_values("participant")
    columns = women[["reference_per_hour", "rater_per_hour"]].to_numpy(float).round(9).T

    def spearman(weights: NDArray[np.float64]) -> dict[str, Any]:
        drawn = weights.sum(axis=1, keepdims=True)
        x, y = (_mid_ranks(values, weights) - drawn / 2 for values in columns)
        spread = np.sqrt((weights * x * x).sum(axis=1) * (weights * y * y).sum(axis=1))
        return {"count_spearman": np.where(drawn[:, 0] >= 3, ratio((weights * x * y).sum(axis=1), spread), np.nan)}

    return over_women(spearman, len(women), seed=seed, limits={"count_spearman": (-1, 1)})


def _mid_ranks(values: NDArray[np.float64], weights: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return, in each resample, the number of women drawn with a lower value plus half of those with the same."""
    order = np.argsort(values)
    below = np.pad(weights[:, order].cumsum(axis=1), ((0, 0), (1, 0)))
    return (
        below[:, np.searchsorted(values[order], values)] + below[:, np.searchsorted(values[order], values, "right")]
    ) / 2
