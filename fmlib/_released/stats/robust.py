"""Tests of change over visits that do not assume sphericity.

`values` is always women by visits, with NaN for a missed visit. A test that the data cannot
support has NaN for its p-value.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

from fmlib.stats.repeated.anova import variance_components
from fmlib.stats.repeated.visits import FEWEST_WOMEN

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
    """Test equal means by Box's F on their CR2 covariance. With no visit missed, this is Greenhouse–Geisser."""
    table = _attended(values)
    if not np.isnan(table).any():
        return _greenhouse_geisser(table)
    if (fit := _fit(table, reml=True)) is None:
        return FTest()
    means, pulls = fit.means - fit.means.mean(), fit.pulls - fit.pulls.mean(axis=1, keepdims=True)
    covariance = pulls.T @ pulls
    if (error := float(np.trace(covariance))) <= _TINY * fit.spread / len(table):
        return FTest()
    f, df1 = float(means @ means) / error, error**2 / float((covariance**2).sum())
    df2 = df1 * fit.contrasts(np.diff(np.eye(len(means)), axis=0))[2]
    return FTest(f, df1, df2, float(scipy.special.fdtrc(df1, df2, f)))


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


def fitted_means(values: ArrayLike) -> _Array:
    """Return the visits' means as the headline test estimates them, which allows for who missed each."""
    table = _attended(values)
    return np.nanmean(table, axis=0) if (fit := _fit(table, reml=True)) is None else fit.means


def slope_weights(weeks: ArrayLike) -> _Array:
    """Return the weights that turn the visits' means into their least-squares slope."""
    centred = np.asarray(weeks, dtype=float) - np.mean(np.asarray(weeks, dtype=float))
    return centred / (centred @ centred)


class _Gls(NamedTuple):
    means: np.ndarray
    covariance: np.ndarray
    within: float
    deviance: float
    """−2 × the restricted log likelihood, but for a constant."""


def gls_means(values: np.ndarray, ratio: float) -> _Gls:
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


def _fit(table: _Array, reml: bool = False) -> _Fit | None:
    seen = np.isfinite(table)
    if table.shape[1] < 2 or seen.sum(axis=0).min() < FEWEST_WOMEN or np.ptp(table[seen]) == 0:
        return None
    between, within = variance_components(table)
    ratio = between / max(within, 1e-4 * between) if between > 0 else 0.0
    if reml and within > _TINY * table[seen].var():
        best = scipy.optimize.minimize_scalar(lambda x: gls_means(table, np.exp(x)).deviance, bounds=(-16, 16))
        ratio = float(np.exp(best.x))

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
