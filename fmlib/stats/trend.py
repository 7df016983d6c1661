"""What pingouin and statsmodels leave out of a repeated-measures analysis.

`wide` is always a table of women by visits, with NaN for a missed visit.
"""

import warnings
from collections.abc import Callable
from itertools import combinations
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import scipy

from fmlib.stats.intervals import holm
from fmlib.stats.robust import Contrast, FTest, variance_components
from fmlib.stats.visits import FEWEST_WOMEN

_PAIR = ["term", "earlier", "later", "women", "difference", "low", "high", "p"]
_BOUNDARY = 1e-3


def obstacle(wide: pd.DataFrame) -> str:
    """Say why change within women cannot be tested on this table, or return "" if it can."""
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
    """Give each visit's women, mean with its 95 % t interval, SD and quartiles, from all who came."""
    women, mean, sd = wide.count(), wide.mean(), wide.std()
    reach = scipy.stats.t.ppf(0.975, women - 1) * sd / np.sqrt(women)
    quartiles = {name: wide.quantile(q) for name, q in (("median", 0.5), ("q1", 0.25), ("q3", 0.75))}
    return pd.DataFrame(
        {"women": women, "mean": mean, "low": mean - reach, "high": mean + reach, "sd": sd, **quartiles}
    )


def participant_effect(complete: pd.DataFrame) -> FTest:
    """Test whether women differ, against the error term of the repeated-measures ANOVA."""
    women, visits = complete.shape
    error, df2 = _error_term(complete)
    f = visits * float(complete.mean(axis=1).var()) / error
    return FTest(f, women - 1, df2, float(scipy.stats.f.sf(f, women - 1, df2)))


def scheffe(complete: pd.DataFrame) -> pd.DataFrame:
    """Compare each two visits (later minus earlier) on the pooled error term, with simultaneous 95 % intervals."""
    if obstacle(complete):
        return pd.DataFrame(columns=_PAIR)
    women, df1 = len(complete), complete.shape[1] - 1
    error, df2 = _error_term(complete)
    variance = 2 * error / women
    reach = np.sqrt(df1 * scipy.stats.f.ppf(0.95, df1, df2) * variance)
    rows = []
    for earlier, later in combinations(complete.columns, 2):
        change = (complete[later] - complete[earlier]).mean()
        p = scipy.stats.f.sf(change**2 / (variance * df1), df1, df2)
        rows.append((f"{earlier:g} vs {later:g}", earlier, later, women, change, change - reach, change + reach, p))
    return pd.DataFrame(rows, columns=_PAIR)


def paired_contrasts(wide: pd.DataFrame) -> pd.DataFrame:
    """Compare each two visits (later minus earlier) by a paired t test of the women who came to both.

    The 95 % intervals are each for one pair. `p_holm` is corrected for all pairs that could be tested.
    """
    rows = []
    for earlier, later in combinations(wide.columns, 2):
        changes = (wide[later] - wide[earlier]).dropna()
        low = high = p = np.nan
        if len(changes) >= FEWEST_WOMEN and changes.std() > 1e-9 * changes.abs().max():
            test = scipy.stats.ttest_1samp(changes, 0.0)
            (low, high), p = test.confidence_interval(), test.pvalue
        rows.append((f"{earlier:g} vs {later:g}", earlier, later, len(changes), changes.mean(), low, high, p))
    pairs = pd.DataFrame(rows, columns=_PAIR)
    return pairs.assign(p_holm=holm(pairs["p"]))


def missed_visit_gap(wide: pd.DataFrame) -> Contrast:
    """Compare the women who missed a visit with those who missed none, by Welch's test.

    A woman's score is the mean, over the visits that she made, of her distance from the visit's mean in its SDs.
    """
    spreads = wide.std()
    scores = ((wide - wide.mean()) / spreads.where(spreads > 1e-9 * wide.abs().max())).mean(axis=1)
    missed = wide.isna().any(axis=1)
    groups = [scores[missed].dropna(), scores[~missed].dropna()]
    if not all(len(group) >= FEWEST_WOMEN and group.std() > 1e-9 for group in groups):
        return Contrast()
    test = scipy.stats.ttest_ind(*groups, equal_var=False)
    low, high = test.confidence_interval()
    return Contrast(groups[0].mean() - groups[1].mean(), low, high, test.df, test.pvalue)


class MixedModel(NamedTuple):
    """A random-intercept model. Unless it converged, inside or on the boundary, it holds no numbers."""

    status: Literal["converged", "boundary", "not converged", "not fitted"]
    test: FTest = FTest()
    between_sd: float = np.nan
    within_sd: float = np.nan
    means: pd.DataFrame | None = None
    """`mean`, `low` and `high` for each visit."""
    residuals: pd.DataFrame | None = None
    """`participant`, `visit`, `fitted` and `residual`, each after the woman's own predicted level."""


def long_form(wide: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each visit made. The columns are always `participant`, `visit` and `value`."""
    woman, visit = np.nonzero(wide.notna().to_numpy())
    values = wide.to_numpy(float)[woman, visit]
    return pd.DataFrame({"participant": wide.index[woman], "visit": wide.columns[visit], "value": values})


def mixed_model(wide: pd.DataFrame, fit: Callable[[], Any]) -> MixedModel:
    """Run `fit`, a REML fit of statsmodels' `MixedLM` to `wide`, check it, and test the visits as nlme does.

    statsmodels can call a fit converged that is not, and the reverse, so its variance ratio is accepted
    only if no other gives a higher restricted likelihood. The Wald F uses the GLS covariance
    (X'V⁻¹X)⁻¹, not `cov_params`, and N − women − (visits − 1) denominator degrees of freedom.
    """
    wide = wide.dropna(how="all")
    df1 = wide.shape[1] - 1
    df2 = int(wide.count().sum()) - len(wide) - df1
    if obstacle(wide) or df2 < 1:
        return MixedModel("not fitted")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they are about convergence and the boundary, both judged below
            ratio = float(np.asarray(fit().cov_re_unscaled).item())
    except np.linalg.LinAlgError:
        return MixedModel("not converged")
    values = wide.to_numpy(float)
    rivals = [0.0, 0.97 * ratio, 1.03 * ratio, *np.logspace(-3, 6, 37)]
    if not np.isfinite(ratio) or _gls(values, ratio).deviance > min(_gls(values, r).deviance for r in rivals) + 1e-4:
        return MixedModel("not converged")

    gls = _gls(values, ratio)
    steps = np.diff(np.eye(df1 + 1), axis=0)
    f = float(steps @ gls.means @ np.linalg.solve(steps @ gls.covariance @ steps.T, steps @ gls.means)) / df1
    reach = scipy.stats.t.ppf(0.975, df2) * np.sqrt(np.diag(gls.covariance))
    levels = ratio * (wide - gls.means).sum(axis=1) / (1 + ratio * wide.count(axis=1))
    residuals = long_form((wide - gls.means).sub(levels, axis=0)).rename(columns={"value": "residual"})
    return MixedModel(
        "boundary" if ratio < _BOUNDARY else "converged",
        FTest(f, df1, df2, float(scipy.stats.f.sf(f, df1, df2))),
        float(np.sqrt(ratio * gls.within)),
        float(np.sqrt(gls.within)),
        pd.DataFrame({"mean": gls.means, "low": gls.means - reach, "high": gls.means + reach}, index=wide.columns),
        residuals.assign(fitted=long_form(wide)["value"] - residuals["residual"]),
    )


class _Gls(NamedTuple):
    means: np.ndarray
    covariance: np.ndarray
    within: float
    deviance: float
    """−2 × the restricted log likelihood, but for a constant."""


def _gls(values: np.ndarray, ratio: float) -> _Gls:
    """Fit the visits' means, given the ratio of the variance between women to that within."""
    seen = np.isfinite(values).astype(float)
    plain = np.nanmean(values, axis=0)
    centred = np.nan_to_num(values - plain)
    inflation = 1 + ratio * seen.sum(axis=1)
    information = np.diag(seen.sum(axis=0)) - (seen.T * ratio / inflation) @ seen
    shift = np.linalg.solve(information, -seen.T @ (ratio / inflation * centred.sum(axis=1)))
    residuals = (centred - shift) * seen
    df = seen.sum() - values.shape[1]
    within = float((residuals**2).sum() - ratio / inflation @ residuals.sum(axis=1) ** 2) / df
    deviance = df * np.log(within) + np.log(inflation).sum() + np.linalg.slogdet(information)[1]
    return _Gls(plain + shift, within * np.linalg.inv(information), within, float(deviance))


def _error_term(complete: pd.DataFrame) -> tuple[float, int]:
    return variance_components(complete)[1], (len(complete) - 1) * (complete.shape[1] - 1)
