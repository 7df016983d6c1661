"""Risks in groups of women, by methods that hold when events are few or absent."""

import pandas as pd
import scipy

from fmlib.stats.confidence.over_women import exact_proportion


def risks(case: pd.Series, group: pd.Series) -> pd.DataFrame:
    """Return each group's `cases`, `participants`, and risk as `value`, with its Clopper–Pearson `low` and `high`.

    Examples
    --------
    >>> risks(pd.Series([1, 0, 0, 0]), pd.Series([*"aabb"])).loc["b"].round(2).tolist()
    [0.0, 2.0, 0.0, 0.0, 0.84]
    """
    counts = case.astype(int).groupby(group, observed=True).agg(cases="sum", participants="size")
    low, high = exact_proportion(counts["cases"], counts["participants"])
    return counts.assign(value=counts["cases"] / counts["participants"], low=low, high=high)


def risk_differences(groups: pd.DataFrame) -> pd.DataFrame:
    """Compare each group that `risks` returns with its first, in rows named such as "b vs a".

    The difference is `value`. `low` and `high` are Newcombe's 95 % interval, from Wilson's, and `p` is from Fisher's
    exact test.

    Examples
    --------
    >>> groups = pd.DataFrame({"cases": [0, 4], "participants": [160, 40]}, index=["usual", "low"])
    >>> risk_differences(groups).loc["low vs usual", ["value", "p"]].round(4).tolist()
    [0.1, 0.0014]
    """
    from statsmodels.stats.proportion import confint_proportions_2indep

    found, counts = {}, list(zip(groups.index, groups["cases"], groups["participants"], strict=True))
    for (level, k, n), (baseline, k0, n0) in ((later, counts[0]) for later in counts[1:]):
        low, high = confint_proportions_2indep(k, n, k0, n0, method="newcomb")
        fisher = scipy.stats.fisher_exact([[k, n - k], [k0, n0 - k0]])
        found[f"{level} vs {baseline}"] = (k / n - k0 / n0, low, high, fisher.pvalue)
    return pd.DataFrame.from_dict(found, orient="index", columns=["value", "low", "high", "p"], dtype=float)
