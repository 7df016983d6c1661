"""95 % intervals and tests that take the woman, not the event, as the independent unit."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike, NDArray

Statistics: TypeAlias = Callable[[Any], Mapping[str, Any]]
Limits: TypeAlias = Mapping[str, tuple[float, float]]

BOOTSTRAP_FROM_WOMEN = 10
RESAMPLES = 2000
_EXACT_FLIPS_UP_TO = 18
_RANDOM_FLIPS = 20_000


def ratio(numerator: ArrayLike, denominator: ArrayLike) -> Any:
    """Divide, giving NaN where the denominator is zero."""
    below = np.asarray(denominator, dtype=float)
    return np.asarray(numerator, dtype=float) / np.where(below == 0, np.nan, below)


def pooled(
    counts: pd.DataFrame, statistics: Statistics, *, seed: int = 0, limits: Limits | None = None
) -> pd.DataFrame:
    """Work out statistics of summed counts, with intervals over women.

    `counts` is indexed by participant; a woman may have many rows. `statistics` takes a mapping from
    column to an array of sums, and returns a mapping from name to an array of values.
    The result is that of `over_women`.
    """
    women = counts.groupby(level=0, sort=True).sum()
    totals = women.to_numpy(float)

    def weighted(weights: NDArray[np.float64]) -> Mapping[str, Any]:
        return statistics(dict(zip(women.columns, (weights @ totals).T, strict=True)))

    return over_women(weighted, len(women), seed=seed, limits=limits)


def pooled_differences(
    first: pd.DataFrame, second: pd.DataFrame, statistics: Statistics, *, seed: int = 0, limits: Limits | None = None
) -> pd.DataFrame:
    """Return each statistic of `first` less that of `second`. Every resample draws the same women for both.

    `limits` are those of the statistics themselves, not of their differences.
    """
    sides = pd.concat([counts.groupby(level=0).sum() for counts in (first, second)], axis=1, keys=[0, 1]).fillna(0)

    def differences(sums: Mapping[Any, Any]) -> dict[str, Any]:
        ours, theirs = (statistics({name: sums[side, name] for name in first.columns}) for side in (0, 1))
        return {name: ours[name] - theirs[name] for name in ours}

    widest = {name: (least - most, most - least) for name, (least, most) in (limits or {}).items()}
    return pooled(sides, differences, seed=seed, limits=widest)


def over_women(weighted: Statistics, women: int, *, seed: int = 0, limits: Limits | None = None) -> pd.DataFrame:
    """Return `value`, `low` and `high` for each statistic, resampling women.

    `weighted` takes a resamples × women array that says how often each woman was drawn, and returns
    a mapping from name to one value for each resample. Put the women in order of name.

    From ten women up this is a percentile bootstrap; below that, a leave-one-out jackknife with t, cut
    to the statistic's `limits`. There is no interval where resampling shows nothing: with one woman, where
    the statistic is the same in every resample, or where so few women define it that it is undefined without
    one of them (jackknife) or in more resamples than a tail holds (bootstrap).
    """

    def evaluate(weights: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.array(list(weighted(weights).values()), dtype=float)

    whole = weighted(np.ones((1, women)))
    value = np.array(list(whole.values()), dtype=float)[:, 0]
    ends = np.full((2, len(value)), np.nan)
    if women >= BOOTSTRAP_FROM_WOMEN:
        resampled = np.hstack([evaluate(weights) for weights in _draws(women, seed)])
        if (enough := np.isnan(resampled).mean(axis=1) <= 0.025).any():
            ends[:, enough] = np.nanquantile(resampled[enough], [0.025, 0.975], axis=1)
    elif women >= 2:
        error = np.sqrt((women - 1) * evaluate(1 - np.eye(women)).var(axis=1))
        ends = value + np.outer([-1, 1], scipy.special.stdtrit(women - 1, 0.975) * error)
    ends[:, np.isnan(value) | (ends[1] - ends[0] <= 1e-12)] = np.nan
    low, high = ends.clip(*np.array([(limits or {}).get(name, (-np.inf, np.inf)) for name in whole]).T)
    return pd.DataFrame({"value": value, "low": low, "high": high}, index=pd.Index(list(whole), name="statistic"))


def _draws(women: int, seed: int) -> Iterator[NDArray[np.float64]]:
    """Yield how often each woman is drawn in each resample, in blocks so that memory stays small."""
    random = np.random.default_rng(seed)
    for block in np.array_split(np.arange(RESAMPLES), min(RESAMPLES, 1 + RESAMPLES * women // 250_000)):
        drawn = random.integers(0, women, (len(block), women)) + women * np.arange(len(block))[:, None]
        yield np.bincount(drawn.ravel(), minlength=drawn.size).reshape(drawn.shape).astype(float)


def exact_proportion(successes: ArrayLike, trials: ArrayLike) -> tuple[Any, Any]:
    """Return the Clopper–Pearson interval, which treats trials as independent. NaN with no trials."""
    k, n = np.asarray(successes, dtype=float), np.asarray(trials, dtype=float)
    low = np.where(k > 0, scipy.special.betaincinv(k, n - k + 1, 0.025), 0.0)
    high = np.where(k < n, scipy.special.betaincinv(k + 1, n - k, 0.975), 1.0)
    return np.where(n > 0, low, np.nan)[()], np.where(n > 0, high, np.nan)[()]


def exact_rate(events: ArrayLike, exposure: ArrayLike) -> tuple[Any, Any]:
    """Return Garwood's interval for a Poisson rate, which treats events as independent."""
    k = np.asarray(events, dtype=float)
    low = np.where(k == 0, 0.0, scipy.special.gammaincinv(k, 0.025))
    return ratio(low, exposure), ratio(scipy.special.gammaincinv(k + 1, 0.975), exposure)


def paired_proportions(first_only: ArrayLike, second_only: ArrayLike, trials: ArrayLike) -> tuple[Any, Any]:
    """Return the adjusted Wald interval (half added to each cell) for a difference of paired proportions.

    It treats trials as independent. NaN with no trials.
    """
    b, c, n = (np.asarray(count, dtype=float) for count in (first_only, second_only, trials))
    n = np.where(n > 0, n + 2, np.nan)
    half = scipy.special.ndtri(0.975) * np.sqrt(b + c + 1 - (b - c) ** 2 / n)
    return np.maximum((b - c - half) / n, -1), np.minimum((b - c + half) / n, 1)


def sign_flip_p(differences: ArrayLike, *, seed: int = 0) -> float:
    """Test whether paired differences, one for each woman, are symmetric about zero. Two-sided, on their sum.

    Exact up to 18 women who differ, and from 20,000 seeded flips beyond. NaN with fewer than two women.
    """
    given = np.asarray(differences, dtype=float)
    given = given[~np.isnan(given)]
    if len(given) < 2:
        return float("nan")
    sizes = np.sort(np.abs(given[given != 0]))
    observed = abs(given.sum()) - 1e-9 * sizes.sum()
    if len(sizes) <= _EXACT_FLIPS_UP_TO:
        sums = np.zeros(1)
        for size in sizes:
            sums = np.concatenate([sums + size, sums - size])
        return float(np.mean(np.abs(sums) >= observed))
    random = np.random.default_rng(seed)
    sums = np.zeros(_RANDOM_FLIPS)
    for size in sizes:
        sums += size * (2 * random.integers(0, 2, _RANDOM_FLIPS, dtype=np.int8) - 1)
    return float((1 + np.sum(np.abs(sums) >= observed)) / (1 + _RANDOM_FLIPS))


def mcnemar_p(first_only: int, second_only: int) -> float:
    """Return the two-sided p of the exact McNemar test, which treats events as independent."""
    fewer, discordant = int(min(first_only, second_only)), int(first_only + second_only)
    return float(min(1.0, 2 * scipy.special.bdtr(fewer, discordant, 0.5))) if discordant else 1.0


def holm(p: pd.Series) -> pd.Series:
    """Correct p-values for their number. Those that are undefined stay so, and are not counted."""
    from statsmodels.stats.multitest import multipletests

    tested = p.dropna()
    corrected = multipletests(tested, method="holm")[1] if len(tested) else []
    return pd.Series(corrected, tested.index, float).reindex(p.index)
