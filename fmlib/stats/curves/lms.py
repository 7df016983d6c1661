"""Centile curves that are smooth in gestational age: Cole and Green's Box–Cox normal (LMS) model."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike, NDArray

from fmlib.problems import InputError

_Array: TypeAlias = NDArray[np.float64]

_FEWEST_WOMEN = 10
_FEWEST_DIFFERENT = 5
_SESSIONS_FOR_A_DF = (10, 40, 150)
"""For the median, the spread and the skew: a curve may bend no more than its share of the sessions can show."""
_ENOUGH_WOMEN = 100
_SKEW_CENTRE, _SKEW_SD = 0.5, 2.0
"""A weak pull on the Box–Cox power, which values of little spread would leave undetermined."""


@dataclass(frozen=True, eq=False)
class CentileCurves:
    """What `fit_centiles` returns. `df` is the degrees of freedom of the median, the spread and the skew, `women` and
    `sessions` count the data, and `ages_weeks` is their range. `method` is a paragraph for a manuscript.
    `limit` is the value at which the data were censored, or None.

    >>> random = np.random.default_rng(0)
    >>> week = np.linspace(28, 40, 200)
    >>> value = 60 * np.exp(random.normal(0, 0.3, 200))
    >>> curves = fit_centiles(pd.DataFrame({"participant": range(200), "week": week, "value": value}))
    >>> curves.at([32], [50])["value"].round(-1).tolist()
    [60.0]
    >>> curves.centile([32, 44], [200, 60]).round().tolist()
    [100.0, nan]
    """

    df: tuple[int, ...]
    women: int
    sessions: int
    ages_weeks: tuple[float, float]
    method: str
    _fits: tuple["_Fit", ...]
    """The chosen fit, and then a freer one, whose intervals allow for a curve that was smoothed too much."""
    _floor: float
    _origin: float
    limit: float | None = None

    @property
    def weeks(self) -> _Array:
        """The whole weeks within the fitted ages, or else their two ends."""
        whole = np.arange(np.ceil(self.ages_weeks[0]), np.floor(self.ages_weeks[1]) + 1)
        return whole if len(whole) else np.unique(self.ages_weeks)

    @property
    def caution(self) -> str:
        """What a reader should know before trusting the curves, or ""."""
        texts = []
        if self._origin:
            texts.append("Some values are negative. If they are codes for a missing value, the curves are wrong.")
        if self.women < _ENOUGH_WOMEN:
            texts.append(f"With only {self.women} women, the outer centiles are rough. Quote their intervals.")
        slopes = np.diff(self.at(np.linspace(*self.ages_weeks, 60), [50])["value"].dropna())
        if (turns := np.count_nonzero(np.diff(np.sign(slopes[abs(slopes) > 1e-9])))) > 2:
            texts.append(
                f"The median changes direction {turns} times, which may be chance and not physiology. A lower "
                "`max_df`, such as 3, gives smoother curves."
            )
        return " ".join(texts)

    def written(self, row: Any, number: Callable[[float], str]) -> str:
        """Write a row of `at` as text. A centile beyond the limit of censoring is written as "over" that limit."""
        unknown = "undefined" if self.limit is None else f"over {self.limit:,g}"
        value, low, high = (unknown if math.isnan(end) else number(end) for end in (row.value, row.low, row.high))
        if math.isnan(row.value) or (self.limit is None and unknown in (low, high)):
            return value
        return f"{value} ({low} to {high})"

    def at(self, weeks: ArrayLike, centiles: Sequence[float] = (3, 10, 50, 90, 97)) -> pd.DataFrame:
        """Return `week`, `centile`, and its `value` with a 95 % interval over women from `low` to `high`.

        They are NaN outside the fitted ages, beyond the limit of censoring, and where the model puts the centile
        beyond every value.
        """
        ages = np.atleast_1d(np.asarray(weeks, float))
        found = []
        for centile in centiles:
            value, low, high = np.stack([self._ends(fit, self._inside(ages), centile) for fit in self._fits], axis=1)
            ends = {"value": value[0], "low": np.fmin.reduce(low), "high": np.fmax.reduce(high)}
            table = pd.DataFrame(ends).add(self._origin)
            table = table if self.limit is None else table.where(table < self.limit)
            found.append(table.assign(week=ages, centile=centile))
        return pd.concat(found, ignore_index=True).replace(np.inf, np.nan)[["week", "centile", *ends]]

    def centile(self, weeks: ArrayLike, values: ArrayLike, censored: ArrayLike = False) -> _Array:
        """Return each value's centile at its age, from 0 to 100, or NaN outside the fitted ages.

        A zero gets the middle of the centiles that zeros span, and a `censored` value the middle of those above it.
        """
        ages, values = np.atleast_1d(np.asarray(weeks, float), np.asarray(values, float) - self._origin)
        curves = _curves(_designs(self._fits[0].knots, self._inside(ages)), self._fits[0].coefficients)
        share = scipy.special.ndtr(_z(curves, np.where(values <= 0, self._floor, values)))
        return 100 * np.where(values <= 0, share / 2, np.where(censored, (1 + share) / 2, share))

    def _ends(self, fit: "_Fit", ages: _Array, centile: float) -> _Array:
        """The interval is of the z score that the value has, so that it stays among the possible values."""
        designs, z = _designs(fit.knots, ages), scipy.special.ndtri(centile / 100)
        curves = _curves(designs, fit.coefficients)
        value = _value(curves, z)
        known = np.where(np.isfinite(value), np.maximum(value, self._floor), np.nan)
        slopes = _gradient(designs, _derivatives(lambda moved: _z(moved, known), curves))
        error = np.sqrt(np.einsum("ia,ab,ib->i", slopes, fit.covariance, slopes))
        reach = scipy.special.stdtrit(self.women - 1, 0.975) * error
        return np.array([value, _value(curves, z - reach), _value(curves, z + reach)])

    def _inside(self, ages: _Array) -> _Array:
        return np.where((ages >= self.ages_weeks[0] - 1e-9) & (ages <= self.ages_weeks[1] + 1e-9), ages, np.nan)


def fit_centiles(
    sessions: pd.DataFrame,
    median_df: Sequence[int] = range(1, 11),
    spread_df: Sequence[int] = range(1, 5),
    skew_df: Sequence[int] = (1, 2),
    penalty: float = 2.0,
) -> CentileCurves:
    """Fit the curves to `participant`, `week` and `value`, choosing their smoothness from the data.

    Each `_df` lists the degrees of freedom to try: 1 is constant, 2 a line, and more a natural cubic spline. The choice
    minimises the deviance plus `penalty` times the effective parameters, which allow for a woman's repeated sessions.
    Where a column `censored` is true, the value is known only to be over the one given.
    Raises an `InputError` that says why, if the data cannot give curves.

    >>> fit_centiles(pd.DataFrame({"participant": ["a", "b"], "week": [30, 32], "value": [70, 55]}))
    Traceback (most recent call last):
    fmlib.problems.InputError: Centile curves need 10 women with a value and a gestational age, and there are 2.
    """
    rows = sessions.dropna(subset=["week", "value"]).sort_values(["week", "value"])
    ages, values = rows["week"].to_numpy(float), rows["value"].to_numpy(float)
    censored = rows["censored"].to_numpy(bool) if "censored" in rows else np.zeros(len(rows), bool)
    limit = float(values[censored].max()) if censored.any() else None
    woman, names = pd.factorize(rows["participant"])
    if len(names) < _FEWEST_WOMEN:
        raise InputError(
            f"Centile curves need {_FEWEST_WOMEN} women with a value and a gestational age, and there are {len(names)}."
        )
    origin = float(values.min() - np.ptp(values)) if values.min() < 0 else 0.0
    values = values - origin
    if len(set(values)) < _FEWEST_DIFFERENT or np.median(values) == 0:
        raise InputError(f"Centile curves need {_FEWEST_DIFFERENT} different values, and most of them above 0.")

    floor = float(values[values > 0].min() / 2)
    choices = [
        [df for df in tried if df <= min(len(rows) / needed, len(set(ages)))] or [min(tried)]
        for tried, needed in zip((median_df, spread_df, skew_df), _SESSIONS_FOR_A_DF, strict=True)
    ]
    fits: dict[tuple[int, ...], _Fit | None] = {}

    def criterion(df: tuple[int, ...]) -> float:
        if df not in fits:
            fits[df] = _fit(tuple(_knots(ages, each) for each in df), ages, values, censored, woman, floor)
        return math.inf if (fit := fits[df]) is None else fit.deviance + penalty * fit.parameters

    best = tuple(min(tried) for tried in choices)
    for curve in (0, 1, 2, 0, 1):
        best = min(((*best[:curve], df, *best[curve + 1 :]) for df in choices[curve]), key=criterion)
    if (fit := fits[best]) is None:
        raise InputError("The centile curves could not be fitted: the likelihood has no maximum for these values.")
    df, models = tuple(map(len, fit.knots)), len(fits)
    freer = tuple(min(each + 1, max(tried)) for each, tried in zip(best, choices, strict=True))
    criterion(freer)
    method = (
        "Centiles came from a Box–Cox normal (LMS) model (Cole and Green 1992), fitted by maximum likelihood. The log "
        "median, the log coefficient of variation and the Box–Cox power were natural cubic splines of gestational age "
        f"with {df[0]}, {df[1]} and {df[2]} degrees of freedom (1 is a constant and 2 a line). These were the best of "
        f"{models} models by the deviance plus {penalty:g} times the effective number of parameters, with women as "
        f"the units. The power had a weak normal penalty (mean {_SKEW_CENTRE:g}, SD {_SKEW_SD:g}). "
    )
    if (values == 0).any():
        method += "A zero counted as some value under half the least positive one. "
    if origin:
        method += "Since some values were negative, all were measured from one range below the least. "
    if limit is not None:
        method += "In the curves' likelihood, a censored value counted as some value over its limit. "
    method += (
        "Any intervals of the curves are from a one-step jackknife over women, widened to hold those of a model with "
        "one more degree of freedom in each curve, where that was allowed."
    )
    ends = (float(ages[0]), float(ages[-1]))
    fitted = ((fit, fits[freer] or fit), floor, origin, limit)
    return CentileCurves(df, len(names), len(rows), ends, method, *fitted)


def held_out_centiles(
    sessions: pd.DataFrame,
    fit: Callable[[pd.DataFrame], CentileCurves],
    folds: int = 5,
    *,
    order: Literal["names", "values"] = "names",
) -> pd.Series:
    """Return each session's centile on curves that `fit` made without that woman, as a check of calibration.

    Women are assigned to the `folds` in turn, in the order of their names, or with `order="values"` in that of their
    ages and values, so that renaming them changes nothing. It is NaN where the others give no curve at that age.

    >>> week, value = np.tile([28, 36], 20), np.arange(20.0, 60.0)
    >>> nights = pd.DataFrame({"participant": np.arange(40) // 2, "week": week, "value": value})
    >>> bool(held_out_centiles(nights, fit_centiles, folds=2).between(0, 100).all())
    True
    """
    women = sorted(set(sessions["participant"]))
    if order == "values":
        own = {
            woman: sorted(rows.to_numpy().tolist())
            for woman, rows in sessions.groupby("participant")[["week", "value"]]
        }
        women.sort(key=own.__getitem__)
    fold = pd.Index(women).get_indexer(sessions["participant"]) % folds
    centiles = np.full(len(sessions), np.nan)
    for held in (fold == number for number in np.unique(fold)):
        try:
            centiles[held] = fit(sessions[~held]).centile(sessions["week"][held], sessions["value"][held])
        except InputError:
            continue
    return pd.Series(centiles, index=sessions.index)


class _Fit(NamedTuple):
    knots: tuple[_Array, ...]
    coefficients: _Array
    covariance: _Array
    deviance: float
    parameters: float
    """Takeuchi's effective number, with women as the units."""


def _fit(
    knots: tuple[_Array, ...],
    ages: _Array,
    values: _Array,
    censored: NDArray[np.bool_],
    woman: NDArray[np.intp],
    floor: float,
) -> _Fit | None:
    designs, positive, zero = _designs(knots, ages), np.maximum(values, floor), values == 0

    def log_likelihood(curves: _Array) -> _Array:
        z = _z(curves, positive)
        each = curves[2] * (np.log(positive) - curves[0]) - curves[1] - z**2 / 2
        each[zero] = scipy.special.log_ndtr(z[zero])
        each[censored] = scipy.special.log_ndtr(-z[censored])
        return each - ((curves[2] - _SKEW_CENTRE) / _SKEW_SD) ** 2 / (2 * len(z))

    def deviance(coefficients: _Array) -> float:
        return float(np.nan_to_num(-2 * log_likelihood(_curves(designs, coefficients)).sum(), nan=np.inf))

    def information(curves: _Array) -> _Array:
        """Cole and Green's expected information, which is approximate, and only steers the steps."""
        variance, power = np.exp(2 * curves[1]), curves[2]
        terms = [1 / variance + 2 * power**2, 2 + 0 * power, 1.75 * variance + 1 / (_SKEW_SD**2 * len(power))]
        across = {(0, 1): 2 * power, (0, 2): -0.5 + 0 * power, (1, 2): power * variance}
        return np.array([[terms[a] if a == b else across[min(a, b), max(a, b)] for b in range(3)] for a in range(3)])

    design, curve = np.hstack(designs), np.repeat(range(3), [len(each) for each in knots])
    pairs = np.ix_(curve, curve)
    median = np.linalg.lstsq(designs[0], np.log(positive))[0]
    spread = np.log(max((np.log(positive) - designs[0] @ median).std(), 1e-6))
    coefficients = np.concatenate([median, np.full(len(knots[1]), spread), np.zeros(len(knots[2]))])
    with np.errstate(all="ignore"):
        best = deviance(coefficients)
        for _ in range(200):
            curves = _curves(designs, coefficients)
            scores = _gradient(designs, _derivatives(log_likelihood, curves))
            weights = information(curves)
            expected = np.block(
                [
                    [(a.T * w) @ b for b, w in zip(designs, row, strict=True)]
                    for a, row in zip(designs, weights, strict=True)
                ]
            )
            if not np.isfinite(expected).all() or not np.isfinite(scores).all():
                return None
            sizes, axes = np.linalg.eigh(expected)
            step = axes @ (axes.T @ scores.sum(axis=0) / np.maximum(abs(sizes), 1e-9))
            tried = (coefficients + step / 2**halvings for halvings in range(25))
            coefficients = next((each for each in tried if deviance(each) < best), coefficients)
            if best - (best := deviance(coefficients)) < 1e-7:
                break
        else:
            return None
        observed = -_derivatives(lambda moved: _derivatives(log_likelihood, moved), curves)
    own_scores, own = np.zeros((woman.max() + 1, len(curve))), np.zeros((woman.max() + 1, len(curve), len(curve)))
    np.add.at(own_scores, woman, scores)
    np.add.at(own, woman, np.moveaxis(observed[pairs], -1, 0) * design[:, :, None] * design[:, None, :])
    total = own.sum(axis=0)
    if not np.isfinite(total).all() or np.linalg.eigvalsh(total)[0] <= 0 or curves[1].min() < np.log(1e-4):
        return None
    try:
        shifts = np.linalg.solve(total - own, own_scores[..., None])[..., 0]
    except np.linalg.LinAlgError:  # one woman alone fixes part of a curve
        return None
    covariance = shifts.T @ shifts * (1 - 1 / len(shifts))
    return _Fit(knots, coefficients, covariance, best, float(np.sum(total * covariance)))


def _knots(ages: _Array, df: int) -> _Array:
    """Halfway between even spacing and the ages' quantiles, so that crowded and sparse weeks both get some."""
    shares = np.linspace(0, 1, df)
    return np.unique(np.quantile(ages, shares) + ages.min() + shares * np.ptp(ages)) / 2


def _designs(knots: Sequence[_Array], ages: _Array) -> list[_Array]:
    """A curve's coefficients are its heights at its knots."""
    return [
        scipy.interpolate.CubicSpline(each, np.eye(len(each)), bc_type="natural")(ages)
        if len(each) > 1
        else 1 + 0 * ages[:, None]
        for each in knots
    ]


def _curves(designs: Sequence[_Array], coefficients: _Array) -> _Array:
    """Return the log median, the log coefficient of variation and the Box–Cox power, for each row."""
    parts = np.split(coefficients, np.cumsum([design.shape[1] for design in designs])[:-1])
    return np.array([design @ part for design, part in zip(designs, parts, strict=True)])


def _z(curves: _Array, values: _Array) -> _Array:
    return np.asarray(scipy.special.boxcox(values / np.exp(curves[0]), curves[2]) / np.exp(curves[1]))


def _value(curves: _Array, z: _Array | float) -> _Array:
    beyond = 1 + curves[2] * (transformed := z * np.exp(curves[1])) <= 0
    value = np.exp(curves[0]) * scipy.special.inv_boxcox(transformed, curves[2])
    return np.where(beyond, np.where(curves[2] > 0, 0.0, np.inf), value)


def _derivatives(function: Callable[[_Array], _Array], curves: _Array) -> _Array:
    """Differentiate each row by its three curves, along a new first axis."""
    steps = 1e-4 * np.eye(3)[:, :, None]
    return np.array([function(curves + step) - function(curves - step) for step in steps]) / 2e-4


def _gradient(designs: Sequence[_Array], derivatives: _Array) -> _Array:
    return np.hstack([design * each[:, None] for design, each in zip(designs, derivatives, strict=True)])
