"""What pingouin leaves out of a classical repeated-measures analysis.

`wide` is always a table of women by visits (in weeks), with NaN for a missed visit. `complete` is one with none missed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from fmlib.stats.confidence.over_women import holm
from fmlib.stats.repeated.visits import FEWEST_WOMEN
from fmlib.stats.results import Estimates, FTest

_PAIR = ["term", "earlier", "later", "women", "value", "low", "high", "p"]
_GAP = ["value", "low", "high", "df", "p"]


def long_form(wide: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each visit made. The columns are always `participant`, `visit` and `value`.

    >>> long_form(pd.DataFrame({28: [70, 64], 36: [61, None]}))["value"].tolist()
    [70.0, 61.0, 64.0]
    """
    woman, visit = np.nonzero(wide.notna().to_numpy())
    values = wide.to_numpy(float)[woman, visit]
    return pd.DataFrame({"participant": wide.index[woman], "visit": wide.columns[visit], "value": values})


def obstacle(wide: pd.DataFrame) -> str:
    """Say why change within women cannot be tested on this table, or return "" if it can.

    >>> obstacle(pd.DataFrame({28: [70, 64], 36: [61, 50]}))
    'fewer than 3 women came to every visit'
    """
    values = wide.to_numpy(float)
    seen = np.isfinite(values)
    if wide.shape[1] < 2:
        return f"fewer than two visits have at least {FEWEST_WOMEN} women"
    if not len(wide):
        return "no woman came to every visit"
    if (seen.sum(axis=1) > 1).sum() < FEWEST_WOMEN:
        return f"fewer than {FEWEST_WOMEN} women came to {'every' if seen.all() else 'more than one'} visit"
    if np.ptp(values[seen]) == 0:
        return "the outcome has the same value throughout"
    within = variance_components(values)[1]
    if np.isnan(within):
        return "too few women came to the same two visits"
    if within <= 1e-10 * values[seen].var():
        return "all women change by exactly the same amount, which leaves no error to test against"
    return ""


def describe_visits(wide: pd.DataFrame) -> pd.DataFrame:
    """Give each visit's women, mean with its 95 % t interval, SD and quartiles, from all who came.

    >>> wide = pd.DataFrame({28: [70, 64, 55], 36: [61, 50, 48]})
    >>> describe_visits(wide)["mean"].tolist()
    [63.0, 53.0]
    """
    women, mean, sd = wide.count(), wide.mean(), wide.std()
    reach = scipy.stats.t.ppf(0.975, women - 1) * sd / np.sqrt(women)
    quartiles = {name: wide.quantile(q) for name, q in (("median", 0.5), ("q1", 0.25), ("q3", 0.75))}
    return pd.DataFrame(
        {"women": women, "mean": mean, "low": mean - reach, "high": mean + reach, "sd": sd, **quartiles}
    )


@dataclass(frozen=True)
class Anova:
    """A one-way repeated-measures ANOVA, or the reason why there is none. `checked_anova` makes it.

    Attributes
    ----------
    uncorrected, corrected
        The test of visits that assumes sphericity, and that with the Greenhouse–Geisser correction.
    sizes
        `gg_epsilon`, `mauchly_w`, `mauchly_p`, `partial_eta_squared` and `generalised_eta_squared`: NaN if undefined.
    problem
        Why there are no numbers, as a clause that can follow "because", or else empty.
    """

    uncorrected: FTest
    corrected: FTest
    sizes: dict[str, float]
    problem: str = ""


def checked_anova(run: Callable[[], pd.DataFrame], complete: pd.DataFrame) -> Anova:
    """Run pingouin's `rm_anova` if this table allows it, and read its result.

    The corrected test is always worked out from ε, although pingouin leaves it out when Mauchly's test passes.
    That test is undefined with two visits, or with fewer women than visits.

    >>> import pingouin as pg
    >>> complete = pd.DataFrame({28: [70, 64, 55], 36: [61, 50, 48]})
    >>> print(checked_anova(lambda: pg.rm_anova(complete), complete).corrected)
    Greenhouse–Geisser test: F(1, 2) = 23.08, p = 0.041
    """
    problem, wanted = obstacle(complete), ["F", "ddof1", "ddof2", "eps", "ng2", "W_spher", "p_spher"]
    table = pd.DataFrame() if problem else run()
    f, df1, df2, epsilon, general, w, w_p = table.reindex(index=[0], columns=wanted).to_numpy(float)[0].tolist()
    if not 2 < complete.shape[1] <= len(complete):
        w = w_p = np.nan
    sizes = {"gg_epsilon": epsilon, "mauchly_w": w, "mauchly_p": w_p}
    sizes |= {"partial_eta_squared": f * df1 / (f * df1 + df2), "generalised_eta_squared": general}
    uncorrected = FTest("repeated-measures ANOVA", f, df1, df2, problem=problem)
    return Anova(
        uncorrected, FTest("Greenhouse–Geisser test", f, epsilon * df1, epsilon * df2, "", problem), sizes, problem
    )


def participant_effect(complete: pd.DataFrame) -> FTest:
    """Test whether women differ, against the error term of the repeated-measures ANOVA.

    >>> print(participant_effect(pd.DataFrame({28: [70, 64, 55], 36: [61, 50, 48]})))
    repeated-measures ANOVA: F(2, 2) = 15.31, p = 0.061
    """
    name, (women, visits) = "repeated-measures ANOVA", complete.shape
    if problem := obstacle(complete):
        return FTest(name, problem=problem)
    error, df2 = _error_term(complete)
    return FTest(name, visits * float(complete.mean(axis=1).var()) / error, women - 1, df2)


def scheffe(complete: pd.DataFrame) -> Estimates:
    """Compare each pair of visits (later minus earlier) on the pooled error term, with simultaneous 95 % intervals.

    >>> complete = pd.DataFrame({28: [70, 64, 55], 36: [61, 50, 48]})
    >>> scheffe(complete).table.loc["28 vs 36", ["value", "p"]].round(3).tolist()
    [-10.0, 0.041]
    """
    women, df1 = len(complete), complete.shape[1] - 1
    error, df2 = (np.nan, np.nan) if obstacle(complete) else _error_term(complete)
    variance = 2 * error / max(women, 1)
    reach = np.sqrt(df1 * scipy.stats.f.ppf(0.95, df1, df2) * variance)
    rows = []
    for earlier, later in combinations(complete.columns, 2):
        change = (complete[later] - complete[earlier]).mean() if error > 0 else np.nan
        p = scipy.stats.f.sf(change**2 / (variance * df1), df1, df2)
        rows.append((f"{earlier:g} vs {later:g}", earlier, later, women, change, change - reach, change + reach, p))
    return _pairs(rows, "Scheffé's contrasts use the ANOVA's pooled error term.")


def paired_contrasts(wide: pd.DataFrame) -> Estimates:
    """Compare each pair of visits (later minus earlier) by a paired t test of the women who came to both.

    The 95 % intervals are each for one pair. The table also has `women`, and `p_holm`, which is corrected for all pairs
    that could be tested.

    >>> paired_contrasts(pd.DataFrame({28: [70, 64, 55], 36: [61, 50, 48]})).table["p_holm"].round(3).to_dict()
    {'28 vs 36': 0.041}
    """
    rows = []
    for earlier, later in combinations(wide.columns, 2):
        changes = (wide[later] - wide[earlier]).dropna()
        low = high = p = np.nan
        if len(changes) >= FEWEST_WOMEN and changes.std() > 1e-9 * changes.abs().max():
            test = scipy.stats.ttest_1samp(changes, 0.0)
            (low, high), p = test.confidence_interval(), test.pvalue
        rows.append((f"{earlier:g} vs {later:g}", earlier, later, len(changes), changes.mean(), low, high, p))
    found = _pairs(rows, "Visits were compared in pairs by paired t tests, with Holm's correction.")
    found.table["p_holm"] = holm(found.table["p"])
    return found


def missed_visit_gap(wide: pd.DataFrame, missed: pd.Series | None = None) -> pd.Series:
    """Compare the women who missed a visit with those who missed none, by Welch's test.

    A woman's score is the mean, over the visits that she made, of her distance from the visit's mean in its SDs.
    The result has `value`, `low`, `high`, `df` and `p`, which are NaN without three women on each side.
    `missed` tells which women missed a visit; by default those with any NaN.

    >>> wide = pd.DataFrame({28: [1, 2, 3, 7, 8, 9], 36: [None, None, None, 5, 6, 7]})
    >>> round(float(missed_visit_gap(wide)["value"]), 2)
    -1.32
    """
    spreads = wide.std()
    scores = ((wide - wide.mean()) / spreads.where(spreads > 1e-9 * wide.abs().max())).mean(axis=1)
    missed = wide.isna().any(axis=1) if missed is None else missed
    groups = [scores[missed].dropna(), scores[~missed].dropna()]
    if not all(len(group) >= FEWEST_WOMEN and group.std() > 1e-9 for group in groups):
        return pd.Series(np.nan, _GAP)
    test = scipy.stats.ttest_ind(*groups, equal_var=False)
    return pd.Series([groups[0].mean() - groups[1].mean(), *test.confidence_interval(), test.df, test.pvalue], _GAP)


def variance_components(values: ArrayLike) -> tuple[float, float]:
    """Estimate the variances between women and within a woman, by moments.

    Within is the residual mean square after visit and woman; between is what is added by leaving
    woman out, or zero if that is negative. Both are NaN if too few women came twice.
    """
    table = np.asarray(values, dtype=float)
    table = table[np.isfinite(table).any(axis=1)][:, np.isfinite(table).any(axis=0)]
    seen = np.isfinite(table).astype(float)
    women, visits = table.shape
    if seen.sum() <= visits:
        return np.nan, np.nan
    from_visit = np.nan_to_num(table - np.nanmean(table, axis=0))
    attended = seen.sum(axis=1, keepdims=True)
    from_woman = (from_visit - from_visit.sum(axis=1, keepdims=True) / attended) * seen
    information = np.diag(seen.sum(axis=0)) - (seen / attended).T @ seen
    totals = from_woman.sum(axis=0)
    effects, _, rank, _ = np.linalg.lstsq(information, totals, rcond=1e-10)
    df = seen.sum() - women - rank
    if df < 1:
        return np.nan, np.nan
    within = max(float((from_woman**2).sum() - totals @ effects), 0.0) / df
    return max(float((from_visit**2).sum()) / (seen.sum() - visits) - within, 0.0), within


def _error_term(complete: pd.DataFrame) -> tuple[float, int]:
    return variance_components(complete)[1], (len(complete) - 1) * (complete.shape[1] - 1)


def _pairs(rows: Sequence[tuple[object, ...]], method: str) -> Estimates:
    table = pd.DataFrame(rows, columns=_PAIR).set_index("term").astype(float)
    return Estimates(table, "difference", method if table["p"].notna().any() else "")
