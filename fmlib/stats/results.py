"""Tests and estimates that name their own method."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import scipy

FEWEST_DF = 4
"""Under this many degrees of freedom, a cluster-robust test is only approximate."""
_NULLS = {"difference": 0.0, "ratio": 1.0, "odds_ratio": 1.0}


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
        Why the test cannot be made, as a clause that can follow "because".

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
        """Return `f`, `df1`, `df2` and `p` for `Report.record`, with `prefix` and `suffix` added to their names."""
        names = [prefix + name + suffix for name in ("f", "df1", "df2", "p")]
        return pd.DataFrame({"term": term, "statistic": names, "value": [self.f, self.df1, self.df2, self.p]})


@dataclass(frozen=True)
class Estimate:
    """One effect with its 95 % interval. It knows its scale, so a sentence can take its words from it.

    `Estimates.at` gives it, and `words.effect` writes its numbers.

    Attributes
    ----------
    value, low, high, df, p
        NaN where they are undefined.
    statistic
        "difference", "ratio", "odds_ratio" or "mean".

    Examples
    --------
    >>> change = Estimate(0.53, 0.44, 0.63, statistic="ratio")
    >>> change.direction, change.null, f"36 {change.versus} 24 weeks"
    ('lower', 1.0, '36 over 24 weeks')
    """

    value: float = np.nan
    low: float = np.nan
    high: float = np.nan
    df: float = np.nan
    p: float = np.nan
    statistic: str = "difference"

    def __getitem__(self, name: str) -> float:
        return float(getattr(self, name))

    @property
    def null(self) -> float:
        """The value that means no effect: 0 for a difference, 1 for a ratio, and NaN for a mean."""
        return _NULLS.get(self.statistic, np.nan)

    @property
    def noun(self) -> str:
        """The statistic as a sentence names it."""
        return self.statistic.replace("_", " ")

    @property
    def direction(self) -> str:
        """Which side of `null` the value is on: "higher", "lower", "the same" or "undefined"."""
        return {1: "higher", -1: "lower", 0: "the same"}.get(np.sign(self.value - self.null), "undefined")

    @property
    def versus(self) -> str:
        """The word between the two things compared: "minus" or "over"."""
        return "over" if self.null == 1 else "minus"

    @property
    def by(self) -> str:
        """The words between "changes" and the numbers: "by", or for a ratio "by a factor of"."""
        return {"ratio": "by a factor of", "odds_ratio": "by an odds ratio of"}.get(self.statistic, "by")

    @property
    def f(self) -> float:
        """The F on 1 and `df` degrees of freedom that goes with a t interval. That of a ratio is of its logarithm."""
        value, high = np.log([self.value, self.high]) if self.null == 1 else (self.value, self.high)
        return float((value * scipy.special.stdtrit(self.df, 0.975) / (high - value)) ** 2)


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
    problem
        Why numbers are lacking, as a clause that can follow "because", or else empty.
    labels
        What a page calls those terms whose own names are not plain words.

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
    problem: str = ""
    labels: Mapping[str, str] = field(default_factory=dict)

    @property
    def null(self) -> float:
        """The value that means no effect: 0 for a difference, 1 for a ratio, and NaN for a mean."""
        return Estimate(statistic=self.statistic).null

    @property
    def noun(self) -> str:
        """The statistic as a sentence names it."""
        return Estimate(statistic=self.statistic).noun

    def at(self, term: str) -> Estimate:
        """Return one term's estimate. One that the model lacks has no numbers."""
        row = self.table.reindex(index=[term], columns=["value", "low", "high", "df", "p"]).to_numpy(float)[0]
        value, low, high, df, p = row.tolist()
        return Estimate(value, low, high, df, p, self.statistic)

    @property
    def caution(self) -> str:
        df = self.table.dropna(subset="value").get("df", pd.Series(dtype=float))
        few, none = self._quoted(df.index[df < FEWEST_DF - 1e-6]), self._quoted(df.index[df.isna()])
        said = []
        if few:
            said.append(f"Too few women inform {few}: under {FEWEST_DF} degrees of freedom, so the interval is rough.")
        if none:
            said.append(f"There is no interval for {none}: too few women inform it, or they do not vary.")
        return " ".join([*said, self.warning]).strip()

    def _quoted(self, terms: Iterable[str]) -> str:
        return ", ".join(f"“{self.labels.get(term, term)}”" for term in terms)

    def only(self, terms: Iterable[str]) -> "Estimates":
        """Return these terms alone. One that the model lacks has no numbers."""
        return replace(self, table=self.table.reindex(list(terms)), warning="")

    def rows(self, statistic: str | None = None, prefix: str = "") -> pd.DataFrame:
        """Return each term's estimate (named `statistic`), `df` and `p` for `Report.record`, named with `prefix`."""
        table = self.table.rename_axis("term").reset_index()
        parts = [table[["term", "value", "low", "high"]].assign(statistic=prefix + (statistic or self.statistic))]
        for name in () if self.statistic == "mean" else table.columns.intersection(["df", "p"]):
            parts.append(table[["term"]].assign(statistic=prefix + name, value=table[name]))
        return pd.concat(parts, ignore_index=True)
