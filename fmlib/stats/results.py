"""Tests and estimates that name their own method."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

FEWEST_DF = 4
"""Under this many degrees of freedom, a cluster-robust test is only approximate."""


@dataclass(frozen=True)
class FTest:
    """An F test. As text it gives its name and its numbers.

    Attributes
    ----------
    name, method
        What to call it in a finding, and a sentence for the methods.
    f, df1, df2, p
        All NaN where the test cannot be made.
    caution
        A sentence if `df2` is under 4, or else empty.
    problem
        Why it cannot, as a clause that can follow "because".

    Examples
    --------
    >>> print(FTest("repeated-measures ANOVA", 3.68, 3, 33))
    repeated-measures ANOVA: F(3, 33) = 3.68, p = 0.022
    """

    name: str
    f: float = np.nan
    df1: float = np.nan
    df2: float = np.nan
    method: str = ""
    problem: str = ""

    @property
    def p(self) -> float:
        return float(scipy.special.fdtrc(self.df1, self.df2, self.f))

    @property
    def caution(self) -> str:
        few = f"The {self.name} has under {FEWEST_DF} degrees of freedom, so its p-value is rough."
        return few if self.df2 < FEWEST_DF - 1e-6 else ""

    def __str__(self) -> str:
        if np.isnan(p := self.p):
            return f"{self.name}: not made"
        df1, df2 = (f"{df:.1f}".removesuffix(".0") for df in (self.df1, self.df2))
        chance = "< 0.001" if p < 0.001 else f"= {p:.{4 if 0.0495 <= p < 0.0505 else 3 if p < 0.1 else 2}f}"
        return f"{self.name}: F({df1}, {df2}) = {self.f:,.2f}, p {chance}"

    def rows(self, term: str, prefix: str = "", suffix: str = "") -> pd.DataFrame:
        """Return `f`, `df1`, `df2` and `p` for `Report.record`, each between `prefix` and `suffix`."""
        names = [prefix + name + suffix for name in ("f", "df1", "df2", "p")]
        return pd.DataFrame({"term": term, "statistic": names, "value": [self.f, self.df1, self.df2, self.p]})


@dataclass(frozen=True, eq=False)
class Estimates:
    """Estimates from one model, with 95 % intervals.

    Attributes
    ----------
    table
        Indexed by `term`, with `value`, `low`, `high`, `df` and `p`. It has no rows where the model failed.
    statistic
        What the values are: "difference", "ratio", "odds_ratio" or "mean".
    method
        A sentence for the methods.
    caution
        Sentences that name the terms with under 4 degrees of freedom or with no interval, and any other `warning`.

    Examples
    --------
    >>> table = pd.DataFrame({"value": 0.9, "low": 0.8, "high": 1.1, "df": 12, "p": 0.3}, index=["bmi"])
    >>> list(Estimates(table, "ratio").rows(prefix="unadjusted_")["statistic"])
    ['unadjusted_ratio', 'unadjusted_df', 'unadjusted_p']
    """

    table: pd.DataFrame
    statistic: str
    method: str = ""
    warning: str = ""

    @property
    def caution(self) -> str:
        df = self.table.dropna(subset="value").get("df", pd.Series(dtype=float))
        few, none = (", ".join(f"“{term}”" for term in df.index[rows]) for rows in (df < FEWEST_DF - 1e-6, df.isna()))
        said = [
            few and f"Too few women inform {few}: under {FEWEST_DF} degrees of freedom, so the interval is rough.",
            none and f"There is no interval for {none}: too few women inform it, or they do not vary.",
            self.warning,
        ]
        return " ".join(filter(None, said))

    def only(self, terms: Iterable[str]) -> "Estimates":
        """Return these terms alone. One that the model lacks has no numbers."""
        return Estimates(self.table.reindex(list(terms)), self.statistic, self.method)

    def rows(self, statistic: str | None = None, prefix: str = "") -> pd.DataFrame:
        """Return each term's estimate (named `statistic`), `df` and `p` for `Report.record`, each after `prefix`."""
        table = self.table.rename_axis("term").reset_index()
        parts = [table[["term", "value", "low", "high"]].assign(statistic=prefix + (statistic or self.statistic))]
        for name in () if self.statistic == "mean" else table.columns.intersection(["df", "p"]):
            parts.append(table[["term"]].assign(statistic=prefix + name, value=table[name]))
        return pd.concat(parts, ignore_index=True)
