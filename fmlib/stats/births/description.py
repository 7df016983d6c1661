"""The numbers of a Table 1, in which each woman counts once."""

import numpy as np
import pandas as pd

_STATISTICS = ["participants", "missing", "mean", "sd", "median", "q1", "q3", "share"]


def describe_women(women: pd.DataFrame) -> pd.DataFrame:
    """Describe each column of a frame that has a row for each woman.

    The result is indexed by `column` and `level`. Each column has a row with an empty level, which gives the
    `participants` with a value and those `missing`, and for numbers their `mean`, `sd`, `median`, `q1` and `q3` (R's
    type 7). Each level of a categorical column has a row with its `participants`, and their `share` of the women with a
    value.

    Examples
    --------
    >>> women = pd.DataFrame({"smoker": pd.Categorical(["yes", "no", "no", "no", None])})
    >>> describe_women(women)["share"].dropna().to_dict()
    {('smoker', 'no'): 0.75, ('smoker', 'yes'): 0.25}
    """
    rows = []
    for column, values in women.items():
        known = values.dropna()
        rows.append({"column": column, "level": "", "participants": len(known), "missing": len(values) - len(known)})
        if not pd.api.types.is_numeric_dtype(values):
            for level, count in known.astype("category").value_counts(sort=False).items():
                share = count / len(known) if len(known) else np.nan
                rows.append({"column": column, "level": str(level), "participants": count, "share": share})
        elif len(known):
            q1, median, q3 = known.quantile([0.25, 0.5, 0.75])
            rows[-1] |= {"mean": known.mean(), "sd": known.std(), "median": median, "q1": q1, "q3": q3}
    return pd.DataFrame(rows, columns=["column", "level", *_STATISTICS]).set_index(["column", "level"]).astype(float)


def standardised_differences(group: pd.DataFrame, baseline: pd.DataFrame) -> pd.Series:
    """Compare two results of `describe_women`: each difference, divided by the square root of the mean variance.

    A share p has the variance p(1 − p). The result is NaN where neither group varies.

    Examples
    --------
    >>> heavy, light = (describe_women(pd.DataFrame({"bmi": bmi})) for bmi in ([26, 30, 34], [20, 24, 28]))
    >>> standardised_differences(heavy, light).tolist()
    [1.5]
    """
    means = [one["mean"].fillna(one["share"]) for one in (group, baseline)]
    variances = [(one["sd"] ** 2).fillna(one["share"] * (1 - one["share"])) for one in (group, baseline)]
    spread = ((variances[0] + variances[1]) / 2) ** 0.5
    return (means[0] - means[1]) / spread.where(spread > 0)
