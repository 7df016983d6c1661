"""Values so far from the rest of their column that they are probably slips, such as 34000 for 39.8."""

import numpy as np
from numpy.typing import NDArray

_FEWEST_OTHERS = 8
_LARGEST_SHARE = 0.15
_GAP_IN_RANGES = 3
"""A far value lies beyond the others by this many times their whole range."""
_MANY_LEVELS = 15
"""Among this many distinct values the range is well known, and half that gap will do for a high value."""
_GAP_IN_LOG_SD = 5
"""Counts and concentrations have long tails, so a high value must stand out on the log scale too."""
_SMALL_FACTOR = 8
"""A value that lost a digit, or is in a larger unit, is at least this many times smaller than its neighbour."""


def far_values(values: NDArray[np.float64], least_factor: float = 2) -> NDArray[np.float64]:
    """Return the few values beyond a gap that dwarfs the spread of all the others.

    Each must also differ from the nearest of the others by `least_factor`, so that a fever is no slip.

    >>> far_values(np.array([31, 17, 28, 20, 29, 44, 36, 25, 34000.0])).tolist()
    [34000.0]
    """
    ordered = np.sort(values)
    most = min(max(int(_LARGEST_SHARE * len(ordered)), 1), len(ordered) - _FEWEST_OTHERS)
    if most < 1:
        return ordered[:0]
    breaks = np.flatnonzero(np.abs(np.diff(ordered)) >= np.minimum(np.abs(ordered[:-1]), np.abs(ordered[1:]))) + 1
    highs, lows = breaks[breaks >= len(ordered) - most], breaks[breaks <= most][::-1]
    stop = next((at for at in highs if _far_above(ordered[at], ordered[:at], least_factor)), len(ordered))
    start = next((at for at in lows if _far_below(ordered[at - 1], ordered[at:stop], least_factor)), 0)
    return np.concatenate([ordered[:start], ordered[stop:]])


def _far_above(value: float, others: NDArray[np.float64], least_factor: float) -> bool:
    spread = np.ptp(others) / (2 if len(np.unique(others)) >= _MANY_LEVELS else 1)
    if not spread or value - others[-1] <= _GAP_IN_RANGES * spread or value < least_factor * others[-1]:
        return False
    if others[0] < 0:
        return True
    shift = 0 if others[0] else others[others > 0][0]
    logs = np.log(others + shift)
    return bool(np.log(value + shift) - logs.mean() > _GAP_IN_LOG_SD * logs.std(ddof=1))


def _far_below(value: float, others: NDArray[np.float64], least_factor: float) -> bool:
    spread = np.ptp(others)
    if not spread or value * least_factor > others[0]:
        return False
    if others[0] - value > _GAP_IN_RANGES * spread:
        return True
    if value <= 0 or value * _SMALL_FACTOR > others[0]:
        return False
    return bool(np.log(others[0] / value) > _GAP_IN_RANGES * np.ptp(np.quantile(np.log(others), [0.1, 0.9])))
