"""Agreement of counts per hour, whatever the timing: Bland–Altman limits, and the ranking of women."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fmlib.stats.confidence.jackknife import CORRELATION
from fmlib.stats.confidence.over_women import Estimates, LeftOut, estimated, pooled, ratio


def hourly_rates(counts: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Return `reference_per_hour` and `rater_per_hour` over the same judged time, from rows of `event_counts`.

    There is a row for each value of the columns `by`. Sessions with no known judged time are left out.

    >>> counts = pd.DataFrame({"session": ["s1"], "reference_events": 20, "rater_events": 15, "hours": 0.5})
    >>> hourly_rates(counts, ["session"]).to_numpy().tolist()
    [['s1', 40.0, 30.0]]
    """
    timed = counts[(counts["hours"] > 0) & counts["rater_events"].notna()]
    sums = timed.groupby(by)[["reference_events", "rater_events", "hours"]].sum()
    rates = {f"{who}_per_hour": sums[f"{who}_events"] / sums["hours"] for who in ("reference", "rater")}
    return pd.DataFrame(rates).reset_index()


def bland_altman(rates: pd.DataFrame, *, seed: int = 0) -> Estimates:
    """Return Bland and Altman's limits of agreement, from a row of `hourly_rates` for each session.

    `rate_bias` is the mean of the rater's rate minus the reference's, per hour, and `rate_lower_limit` and
    `rate_upper_limit` lie 1.96 SD either side. Intervals are over women. `seed` has no effect.

    >>> rates = {"participant": list("ABC"), "reference_per_hour": [20, 40, 80], "rater_per_hour": [16, 34, 72]}
    >>> bland_altman(pd.DataFrame(rates)).value.round(2).tolist()
    [3.0, -6.0, -9.92, -2.08]
    """
    gap = rates["rater_per_hour"] - rates["reference_per_hour"]
    found = _limits(gap, rates["participant"], ["rate_bias", "rate_lower_limit", "rate_upper_limit"])
    return found.with_counts({"rate_sessions": len(rates)})


def ratio_limits(rates: pd.DataFrame) -> Estimates:
    """Return the limits of agreement as ratios, rater over reference, from a row of `hourly_rates` for each session.

    They are calculated on the log scale, and transformed back: `rate_ratio`, `rate_ratio_lower_limit` and
    `rate_ratio_upper_limit`. A session in which either rate is 0 has no ratio; `rate_ratio_sessions` counts the others.
    Intervals are over women.

    >>> rates = {"participant": list("ABC"), "reference_per_hour": [20, 40, 80], "rater_per_hour": [5, 20, 80]}
    >>> ratio_limits(pd.DataFrame(rates)).value.round(2).tolist()
    [3.0, 0.5, 0.13, 1.95]
    """
    kept = rates[(rates["rater_per_hour"] > 0) & (rates["reference_per_hour"] > 0)]
    names = ["rate_ratio", "rate_ratio_lower_limit", "rate_ratio_upper_limit"]
    logs = _limits(np.log(kept["rater_per_hour"] / kept["reference_per_hour"]), kept["participant"], names)
    with np.errstate(over="ignore"):
        return logs.holding(np.exp(logs)).with_counts({"rate_ratio_sessions": len(kept)})


def rate_dependence(rates: pd.DataFrame) -> Estimates:
    """Tell whether differences depend on the rate, from a row of `hourly_rates` for each session.

    `rate_bias_correlation` is Pearson's, of the difference with the mean of the two rates. `rate_spread_correlation` is
    Spearman's, of the size of the difference with that mean: it is above 0 if either the bias or the scatter grows.
    Intervals are over women, and take the ranks as given. Both are undefined with under four sessions.

    >>> rates = {"participant": list("ABCD"), "reference_per_hour": [20, 40, 60, 80], "rater_per_hour": [9, 30, 25, 40]}
    >>> rate_dependence(pd.DataFrame(rates)).value.round(2).tolist()
    [-0.84, 0.8]
    """
    gap = (rates["rater_per_hour"] - rates["reference_per_hour"]).round(9)
    mean = ((rates["rater_per_hour"] + rates["reference_per_hour"]) / 2).round(9)
    columns = {"rate_bias_correlation": (gap, mean), "rate_spread_correlation": (gap.abs().rank(), mean.rank())}
    moments = {"n": np.ones(len(rates))}
    for name, pair in columns.items():
        x, y = ((values - values.median()).to_numpy(float) for values in pair)
        moments |= {name + part: v for part, v in {"x": x, "y": y, "xx": x * x, "yy": y * y, "xy": x * y}.items()}

    def correlation(sums: Mapping[str, Any], name: str) -> Any:
        xx, yy, xy = (sums["n"] * sums[name + a + b] - sums[name + a] * sums[name + b] for a, b in ("xx", "yy", "xy"))
        defined = (sums["n"] >= 3) & (xx > 1e-9) & (yy > 1e-9) & (len(rates) >= 4)
        return ratio(xy, np.sqrt(np.where(defined, xx * yy, 0))).clip(-1, 1)

    return pooled(
        pd.DataFrame(moments, index=rates["participant"]),
        lambda sums: {name: correlation(sums, name) for name in columns},
        limits=dict.fromkeys(columns, CORRELATION),
        weights={},
    )


def _limits(gaps: pd.Series, participants: pd.Series, names: list[str]) -> Estimates:
    gap = gaps.to_numpy(float)
    moments = pd.DataFrame({"n": np.ones(len(gap)), "sum": gap, "squares": gap**2}, index=participants)

    def statistics(sums: Mapping[str, Any]) -> dict[str, Any]:
        bias = ratio(sums["sum"], sums["n"])
        spread = 1.96 * np.sqrt(np.maximum(ratio(sums["squares"] - sums["sum"] * bias, sums["n"] - 1), 0))
        return dict(zip(names, (bias, bias - spread, bias + spread), strict=True))

    return pooled(moments, statistics, weights="n")


def rank_correlation(rates: pd.DataFrame, *, seed: int = 0, name: str = "count_spearman") -> Estimates:
    """Return Spearman's correlation of the two rates, as `name`, from a row of `hourly_rates` for each woman.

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
    return estimated({name: statistic}, "women" if women > 1 else "observations")


def _mid_ranks(values: NDArray[np.float64], weights: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return, for each row of weights, the number of women with a lower value plus half of those with the same."""
    order = np.argsort(values)
    below = np.pad(weights[:, order].cumsum(axis=1), ((0, 0), (1, 0)))
    return (
        below[:, np.searchsorted(values[order], values)] + below[:, np.searchsorted(values[order], values, "right")]
    ) / 2
