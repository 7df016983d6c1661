"""Tests of change over visits that do not assume sphericity.

`values` is always women by visits, with NaN for a missed visit. A test that the data cannot
support has NaN for its p-value.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

from fmlib.stats.visits import FEWEST_WOMEN

_Array = NDArray[np.float64]
_TINY = 1e-10


class FTest(NamedTuple):
    f: float = np.nan
    df1: float = np.nan
    df2: float = np.nan
    p: float = np.nan


class Contrast(NamedTuple):
    """An estimate, its 95 % interval, and the t test of its being zero."""

    value: float = np.nan
    low: float = np.nan
    high: float = np.nan
    df: float = np.nan
    p: float = np.nan


def headline_test(values: ArrayLike) -> FTest:
    """Test equal means: by Greenhouse–Geisser if no visit is missed, and by `robust_test` if any is."""
    table = _attended(values)
    return robust_test(table) if np.isnan(table).any() else _greenhouse_geisser(table)


def robust_test(values: ArrayLike) -> FTest:
    """Test equal means on all visits, with the CR2 covariance and the approximate Hotelling (HTZ) reference.

    Means are estimated by generalised least squares with an exchangeable working correlation, on which
    the test's validity does not rest. With no visit missed this is exactly Hotelling's T².
    """
    fit = _fit(_attended(values))
    if fit is None:
        return FTest()
    df1 = len(fit.means) - 1
    estimate, covariance, wishart_df = fit.contrasts(np.diff(np.eye(df1 + 1), axis=0))
    df2 = wishart_df - df1 + 1
    if df2 < 1 - 1e-6 or np.linalg.eigvalsh(covariance)[0] <= _TINY * fit.spread:
        return FTest()
    f = float(estimate @ np.linalg.solve(covariance, estimate)) * df2 / (wishart_df * df1)
    return FTest(f, df1, df2, float(scipy.special.fdtrc(df1, df2, f)))


def robust_slope(values: ArrayLike, weeks: ArrayLike) -> Contrast:
    """Estimate the change per week: the least-squares line through the visits' means.

    The covariance is CR2 and the degrees of freedom are Satterthwaite's. With no visit missed this is
    exactly the one-sample t test of the women's own slopes.
    """
    fit = _fit(_attended(values))
    if fit is None:
        return Contrast()
    weights = slope_weights(weeks)
    slope = float(weights @ fit.means)
    _, covariance, df = fit.contrasts(weights[None])
    if covariance.item() <= _TINY * fit.spread:
        return Contrast(slope)
    error = float(np.sqrt(covariance.item() * (weights @ fit.bread @ weights)))
    reach = float(scipy.special.stdtrit(df, 0.975)) * error
    return Contrast(slope, slope - reach, slope + reach, df, float(2 * scipy.special.stdtr(df, -abs(slope) / error)))


def slope_weights(weeks: ArrayLike) -> _Array:
    """Return the weights that turn the visits' means into their least-squares slope."""
    centred = np.asarray(weeks, dtype=float) - np.mean(np.asarray(weeks, dtype=float))
    return centred / (centred @ centred)


def variance_components(values: ArrayLike) -> tuple[float, float]:
    """Estimate the variances between women and within a woman, by moments.

    Within is the residual mean square after visit and woman; between is what is added by leaving
    woman out, or zero if that is negative. Both are NaN if too few women came twice.
    """
    table = _attended(values)
    table = table[:, np.isfinite(table).any(axis=0)]
    seen = np.isfinite(table).astype(float)
    women, visits = table.shape
    if seen.sum() <= visits:
        return np.nan, np.nan
    from_visit = np.nan_to_num(table - np.nanmean(table, axis=0))
    attended = seen.sum(axis=1, keepdims=True)
    from_woman = (from_visit - from_visit.sum(axis=1, keepdims=True) / attended) * seen
    information = np.diag(seen.sum(axis=0)) - (seen / attended).T @ seen
    totals = from_woman.sum(axis=0)
    effects, _, rank, _ = np.linalg.lstsq(information, totals, rcond=_TINY)
    df = seen.sum() - women - rank
    if df < 1:
        return np.nan, np.nan
    within = max(float((from_woman**2).sum() - totals @ effects), 0.0) / df
    return max(float((from_visit**2).sum()) / (seen.sum() - visits) - within, 0.0), within


def _greenhouse_geisser(table: _Array) -> FTest:
    """Agrees with `pingouin.rm_anova`, and is quick enough to simulate with."""
    women, visits = table.shape
    if women < FEWEST_WOMEN or visits < 2:
        return FTest()
    own = table - table.mean(axis=1, keepdims=True)
    means = own.mean(axis=0)
    covariance = (own - means).T @ (own - means) / (women - 1)
    error = float(np.trace(covariance))
    if error <= _TINY * table.var() or np.ptp(table) == 0:
        return FTest()
    f, df1 = women * float(means @ means) / error, error**2 / float((covariance**2).sum())
    return FTest(f, df1, df1 * (women - 1), float(scipy.special.fdtrc(df1, df1 * (women - 1), f)))


@dataclass(frozen=True)
class _Fit:
    """Women who attended the same visits share their matrices, which are padded with zeros to visits × visits."""

    means: _Array
    bread: _Array
    """The covariance of `means` under the working model."""
    women: _Array
    """How many have each pattern of attendance."""
    working: _Array
    """Each pattern's working covariance."""
    influence: _Array
    """For each pattern, what takes a woman's residuals to her CR2-adjusted pull on `means`."""
    pulls: _Array
    spread: float
    """The variance of all values, against which another is judged to be nil."""

    def contrasts(self, weights: _Array) -> tuple[_Array, _Array, float]:
        """Return standardised contrasts, their CR2 covariance, and the df of the Wishart that matches it."""
        standard = _power(weights @ self.bread @ weights.T, -0.5) @ weights
        pulls = self.pulls @ standard.T
        own = standard @ self.influence
        through_means = own @ _power(self.bread, 0.5)
        shared = through_means @ through_means.swapaxes(1, 2)
        flat = through_means.reshape(len(own), -1)
        pairs = ((flat.T * self.women) @ flat).reshape(2 * through_means.shape[1:])

        def within_woman(blocks: _Array) -> float:
            return float(self.women @ ((blocks**2).sum(axis=(1, 2)) + np.einsum("pss->p", blocks) ** 2))

        # The total variance of the covariance's entries: every pair of women, and then each woman's own term put right.
        variance = float((pairs**2).sum() + np.einsum("satb,tasb->", pairs, pairs))
        variance += within_woman(own @ self.working @ own.swapaxes(1, 2) - shared) - within_woman(shared)
        return standard @ self.means, pulls.T @ pulls, len(weights) * (len(weights) + 1) / variance


def _fit(table: _Array) -> _Fit | None:
    seen = np.isfinite(table)
    if table.shape[1] < 2 or seen.sum(axis=0).min() < FEWEST_WOMEN or np.ptp(table[seen]) == 0:
        return None
    between, within = variance_components(table)
    ratio = between / max(within, 1e-4 * between) if between > 0 else 0.0

    keys = np.ascontiguousarray(seen).view(f"V{seen.shape[1]}").ravel()
    _, first, pattern, women = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
    came = seen[first].astype(float)
    eye, ones = came[:, :, None] * np.eye(seen.shape[1]), came[:, :, None] * came[:, None, :]
    attended = came.sum(axis=1)[:, None, None]
    working = eye + ratio * ones
    inverse = eye - ratio / (1 + ratio * attended) * ones
    root = eye + (np.sqrt(1 + ratio * attended) - 1) / attended * ones

    bread = np.linalg.inv(np.einsum("p,pab->ab", women, inverse))
    filled = np.where(seen, table, 0.0)
    means = bread @ np.einsum("iab,ib->a", inverse[pattern], filled)
    adjustment = root @ _power(root @ (working - bread) @ root, -0.5) @ root
    influence = bread @ inverse @ adjustment
    pulls = np.einsum("iab,ib->ia", influence[pattern], (filled - means) * seen)
    return _Fit(means, bread, women.astype(float), working, influence, pulls, float(table[seen].var()))


def _attended(values: ArrayLike) -> _Array:
    table = np.asarray(values, dtype=float)
    return table[np.isfinite(table).any(axis=1)]


def _power(matrices: _Array, exponent: float) -> _Array:
    """Raise symmetric matrices to a power, leaving their null spaces alone."""
    sizes, axes = np.linalg.eigh(matrices)
    kept = sizes > 1e-13 * sizes[..., -1:]
    return (axes * (np.where(kept, sizes, 1.0) ** exponent * kept)[..., None, :]) @ axes.swapaxes(-1, -2)
