"""The protocols' cluster-robust tests, made quick enough to apply to thousands of simulated studies.

`values` is always women by visits, with NaN for a missed visit. Women who attended the same visits share their
matrices. The variance between women is estimated by moments, not by REML, which changes no p-value unless a visit is
missed. A study that cannot be tested has NaN for its p-value.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

from fmlib.stats.repeated.visits import well_attended

_Array = NDArray[np.float64]


def headline_p(values: _Array) -> float:
    """Test equal means by Box's F on their CR2 covariance, as `models.headline_test` does."""
    if (fit := _fit_means(values)) is None:
        return np.nan
    means, pulls = fit.coefficients - fit.coefficients.mean(), fit.pulls - fit.pulls.mean(axis=1, keepdims=True)
    covariance = pulls.T @ pulls
    df1 = np.trace(covariance) ** 2 / (covariance**2).sum()
    df2 = df1 * fit.wishart_df(np.diff(np.eye(len(means)), axis=0))
    return float(scipy.special.fdtrc(df1, df2, means @ means / np.trace(covariance)))


def hotelling_p(values: _Array) -> float:
    """Test equal means as `models.robust_test` does. With no visit missed, this is Hotelling's T²."""
    fit = _fit_means(values)
    return np.nan if fit is None else fit.p(np.diff(np.eye(len(fit.coefficients)), axis=0))


def slope_p(values: _Array, weeks: ArrayLike) -> float:
    """Test a straight line in `weeks`. With no visit missed, this is the t test of the women's own slopes."""
    line = np.vander(np.asarray(weeks, float) - np.mean(np.asarray(weeks, float)), 2)
    fit = _fit(values, line)
    return np.nan if fit is None else fit.p(np.eye(2)[:1])


def group_p(values: _Array, group: NDArray[np.int64]) -> float:
    """Test the difference between the women of `group` 0 and 1.

    Only a woman's mean and her number of sessions bear on it, so CR2 needs no matrices, however many she has.
    """
    came = np.isfinite(values).any(axis=1)
    y, group = values[came], group[came]
    if len(y) <= 2 or len(set(group)) < 2:
        return np.nan
    sessions, own_mean = np.isfinite(y).sum(axis=1), np.nanmean(y, axis=1)
    raw_mean = np.bincount(group, sessions * own_mean) / np.bincount(group, sessions)
    total, within = np.nansum((y - raw_mean[group, None]) ** 2), np.nansum((y - own_mean[:, None]) ** 2)
    if not total > 1e-12 * np.nansum(y**2):
        return np.nan
    weight = 1 / (_variance_ratio(total, sessions.sum() - 2, within, sessions.sum() - len(y)) + 1 / sessions)
    mean_variance = 1 / np.bincount(group, weight)
    leverage = weight * mean_variance[group]
    means = np.bincount(group, leverage * own_mean)
    influence = leverage / np.sqrt(np.where(leverage < 1 - 1e-9, 1 - leverage, np.inf))
    # The sum over every pair of women in a group, and then each woman's term with herself put right.
    shared = influence**2 * mean_variance[group]
    squares = (np.bincount(group, shared) ** 2).sum() + ((influence**2 / weight - shared) ** 2 - shared**2).sum()
    f = (means[1] - means[0]) ** 2 / ((influence * (own_mean - means[group])) ** 2).sum()
    return float(scipy.special.fdtrc(1, mean_variance.sum() ** 2 / squares, f))


def _variance_ratio(total: float, df_total: int, within: float, df_within: int) -> float:
    """Estimate the variance between women over that within them, from two sums of squares."""
    return max(total / df_total / max(within / df_within, 1e-9 * total) - 1, 0) if df_within > 0 else 0.0


@dataclass(frozen=True)
class _Fit:
    coefficients: _Array
    pulls: _Array
    """Each woman's CR2-adjusted pull on the coefficients."""
    bread: _Array
    """Their covariance under the working model."""
    women: NDArray[np.int64]
    """How many have each pattern of attendance."""
    own: _Array
    """For each pattern, the covariance that a pull would have if the coefficients were known."""
    through_fit: _Array
    """For each pattern, how a pull follows an error in the coefficients, in units of their spread."""

    def p(self, contrasts: _Array) -> float:
        q, df = len(contrasts), self.wishart_df(contrasts)
        found, pulls = contrasts @ self.coefficients, self.pulls @ contrasts.T
        if not df - q + 1 > 1e-6:
            return np.nan
        f = found @ np.linalg.lstsq(pulls.T @ pulls, found)[0] * (df - q + 1) / (df * q)
        return float(scipy.special.fdtrc(q, df - q + 1, f))

    def wishart_df(self, contrasts: _Array) -> float:
        standard = _power(contrasts @ self.bread @ contrasts.T, -0.5) @ contrasts
        through = standard @ self.through_fit
        shared, flat = through @ through.mT, through.reshape(len(through), -1)
        pairs = ((flat.T * self.women) @ flat).reshape(2 * through.shape[1:])

        def squares(blocks: _Array) -> float:
            return float(self.women @ ((blocks**2).sum(axis=(1, 2)) + np.einsum("pss->p", blocks) ** 2))

        # The sum over every pair of women, and then each woman's term with herself put right.
        total = float((pairs**2).sum() + np.einsum("satb,tasb->", pairs, pairs))
        total += squares(standard @ self.own @ standard.T - shared) - squares(shared)
        return len(contrasts) * (len(contrasts) + 1) / total


def _fit_means(values: _Array) -> _Fit | None:
    kept = values[:, well_attended(values)]
    return _fit(kept, np.eye(kept.shape[1])) if kept.shape[1] > 1 else None


def _fit(values: _Array, design: _Array) -> _Fit | None:
    """Fit a random intercept. `design` is visits × coefficients."""
    came = np.isfinite(values).any(axis=1)
    seen, y, visits = np.isfinite(values[came]), np.nan_to_num(values[came]), values.shape[1]
    keys = seen @ 2 ** np.arange(visits, dtype=np.int64 if visits < 63 else object)  # Python's integers never overflow
    _, first, pattern, women = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
    mask = seen[first, :, None].astype(float)
    x, eye, ones = design * mask, mask * np.eye(visits), mask @ mask.mT
    attended, totals = mask.sum(axis=1, keepdims=True), (pattern == np.arange(len(first))[:, None]) @ y

    def solve(shrink: _Array | float) -> tuple[_Array, _Array, float, int]:
        """Least squares, with the inverse covariance I − shrink × 11′."""
        weighted = x.mT @ (eye - shrink * ones)
        information, score = (
            np.tensordot(1.0 * women, weighted @ x, 1),
            (weighted @ totals[..., None]).sum(axis=0)[:, 0],
        )
        inverse = _power(information, -1.0, nil=1e-9)
        squares = (y**2).sum() - (shrink + 0 * attended).ravel()[pattern] @ y.sum(axis=1) ** 2
        return inverse @ score, inverse, squares - score @ inverse @ score, round((inverse * information).sum())

    (*_, total, rank), (*_, within, rank_within) = solve(0.0), solve(1 / attended)
    if rank < x.shape[2] or len(y) <= 2 or not total > 1e-12 * (y**2).sum():
        return None
    ratio = _variance_ratio(total, seen.sum() - rank, within, seen.sum() - len(y) - rank_within)
    shrink = ratio / (1 + ratio * attended)
    coefficients, bread, *_ = solve(shrink)
    working, root = eye + ratio * ones, eye + (np.sqrt(1 + ratio * attended) - 1) / attended * ones
    adjustment = root @ _power(root @ (working - x @ bread @ x.mT) @ root, -0.5, nil=1e-9) @ root
    influence = bread @ x.mT @ (eye - shrink * ones) @ adjustment
    pulls = np.einsum("iab,ib->ia", influence[pattern], y - (x @ coefficients)[pattern])
    own, through_fit = influence @ working @ influence.mT, influence @ x @ _power(bread, 0.5)
    return _Fit(coefficients, pulls, bread, women, own, through_fit)


def _power(matrices: _Array, exponent: float, nil: float = 0.0) -> _Array:
    """Raise symmetric matrices to a power, leaving their null spaces alone."""
    sizes, axes = np.linalg.eigh(matrices)
    kept = sizes > np.maximum(1e-14 * sizes[..., -1:], nil)
    return (axes * (np.where(kept, sizes, 1.0) ** exponent * kept)[..., None, :]) @ axes.mT
