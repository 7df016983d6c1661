"""The transformed jackknife: one statistic's 95 % interval, from its values with each unit left out in turn."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

_TINY = 1e-12


@dataclass(frozen=True)
class Scale:
    """What kind of statistic an interval is for."""

    transform: Literal["logit", "log", "none"] = "none"
    """`logit` is of the place between `least` and `most`, so between −1 and 1 it gives the same interval as atanh."""
    least: float = -np.inf
    most: float = np.inf
    counted: bool = False
    """Whether it is a count over its weight, and so has an exact interval, binomial or Poisson."""
    independent: Callable[[Any], tuple[Any, Any]] | None = None
    """The interval that assumes independence, from the totals, for a statistic that is not `counted`."""

    @property
    def is_proportion(self) -> bool:
        return self.transform == "logit" and (self.counted or self.least == 0)

    def of_difference(self) -> "Scale":
        return Scale("none", self.least - self.most, self.most - self.least)


PROPORTION = Scale("logit", 0.0, 1.0, counted=True)
SHARE = Scale("logit", 0.0, 1.0)
"""Between 0 and 1 with no binomial count behind it, as F1, AUROC or a mean of proportions."""
CORRELATION = Scale("logit", -1.0, 1.0)
RATE = Scale("log", 0.0, np.inf, counted=True)
DIFFERENCE = Scale()


def effective_units(sizes: ArrayLike) -> Any:
    """Return (Σm)² / Σm² over the last axis, and at least 2: one more than the degrees of freedom."""
    m = np.asarray(sizes, dtype=float)
    return np.maximum(m.sum(axis=-1) ** 2 / np.maximum((m**2).sum(axis=-1), np.finfo(float).tiny), 2.0)


def jackknife(
    value: ArrayLike,
    without: ArrayLike,
    effective: ArrayLike,
    scale: Scale,
    independent: tuple[Any, Any] = (np.nan, np.nan),
    present: ArrayLike = True,
) -> tuple[Any, Any]:
    """Return the interval's two ends, which are NaN where there is none.

    `without` has the statistic with each unit left out, along its last axis; any other axes are separate studies, and
    `present` is false for a unit that a study lacks. `effective` is from `effective_units`. The result never lies
    inside `independent`. There is no interval for a statistic that is undefined without one of the units, nor for one
    that is the same without each, unless it is a proportion or a rate.
    """
    value, without, effective = (np.asarray(given, dtype=float) for given in (value, without, effective))
    present = np.broadcast_to(np.asarray(present, dtype=bool), without.shape)
    with np.errstate(all="ignore"):
        plain = _standard_error(without, present)
        centre, slope = _transformed(value, scale)
        some_on_edge = (_on_edge(without, scale) & present).any(axis=-1)
        error = np.where(some_on_edge, plain * slope, _standard_error(_transformed(without, scale)[0], present))
        half = scipy.special.stdtrit(effective - 1, 0.975) * error
        low, high = _restored(centre - half, scale), _restored(centre + half, scale)
    on_edge, varies = _on_edge(value, scale), plain > _TINY * np.maximum(np.abs(value), 1)
    exact = scale.counted & ~np.isnan(independent[0])
    known = np.where(on_edge, exact | scale.is_proportion, varies | (exact & ~np.isnan(plain)))
    low, high = np.where(on_edge, value, low), np.where(on_edge, value, high)
    if scale.is_proportion:  # Clopper–Pearson, for none or all of `effective` trials
        reach = (scale.most - scale.least) * (1 - 0.025 ** (1 / effective))
        low = np.where(on_edge, np.maximum(value - reach, scale.least), low)
        high = np.where(on_edge, np.minimum(value + reach, scale.most), high)
    ends = np.fmin(low, independent[0]), np.fmax(high, independent[1])
    low, high = (np.where(known & ~np.isnan(value), end, np.nan).clip(scale.least, scale.most)[()] for end in ends)
    return low, high


def _standard_error(without: NDArray[np.float64], present: NDArray[np.bool_]) -> Any:
    n = present.sum(axis=-1)
    mean = without.sum(axis=-1, where=present) / n
    spread = ((without - mean[..., None]) ** 2).sum(axis=-1, where=present)
    return np.where(n > 1, np.sqrt((n - 1) / n * spread), np.nan)


def _on_edge(values: NDArray[np.float64], scale: Scale) -> Any:
    return ((values <= scale.least + _TINY) | (values >= scale.most - _TINY)) & (scale.transform != "none")


def _transformed(values: NDArray[np.float64], scale: Scale) -> tuple[Any, Any]:
    """Return g and its derivative."""
    if scale.transform == "none":
        return values, 1.0
    if scale.transform == "log":
        return np.log(values), 1 / values
    above, below = values - scale.least, scale.most - values
    return np.log(above / below), 1 / above + 1 / below


def _restored(values: NDArray[np.float64], scale: Scale) -> Any:
    if scale.transform == "logit":
        return scale.least + (scale.most - scale.least) * scipy.special.expit(values)
    return np.exp(values) if scale.transform == "log" else values
