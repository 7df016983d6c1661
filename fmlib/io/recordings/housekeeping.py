"""Columns that a logger writes about itself, which look like signals: counters, pins and its own rate."""

import re

import numpy as np

from fmlib.io.recordings.contents import Floats
from fmlib.io.values import fold_name

_LOOKED_AT = 20_000
_FEWEST_CHANGES = 20
_RATE_WORDS = re.compile(r"(?<![a-z])(hz|fps|sps|odr|fs|rate|freq|frequency|dt|interval|period|loop)(?![a-z])")


def _opening(values: Floats) -> Floats:
    return values[:_LOOKED_AT][np.isfinite(values[:_LOOKED_AT])]


def wraps(values: Floats) -> bool:
    """Tell whether whole numbers climb in even steps, and fall only from near their top to near their bottom."""
    values = _opening(values)
    if (values[:50] % 1).any() or (values % 1).any():
        return False
    steps = np.diff(values)
    rises, falls, span = steps[steps > 0], steps[steps < 0], np.ptp(values) if len(values) else 0
    if len(rises) < max(_FEWEST_CHANGES, len(steps) / 50) or not 0 < len(falls) <= 0.4 * len(rises):
        return False
    step = np.median(rises)
    return bool(np.median(-falls) > span / 2 and step <= span / 3 and np.mean(np.abs(rises - step) <= step / 4) > 0.7)


def is_pin(values: Floats) -> bool:
    """Tell whether a column holds nothing but 0 and 1."""
    values = _opening(values)
    return bool(len(values) and np.isin(values, (0, 1)).all())


def follows_the_rate(values: Floats, rate_hz: float) -> bool:
    """Tell whether a column stays near the sampling rate, or near its step in s, ms or µs."""
    if not len(values := _opening(values)):
        return False
    low, middle, high = np.quantile(values, [0.1, 0.5, 0.9])
    near = np.isclose(middle, [rate_hz, 1 / rate_hz, 1e3 / rate_hz, 1e6 / rate_hz], rtol=0.02, atol=0).any()
    return bool(near and high - low < middle / 2)


def named_as_a_rate(name: str) -> bool:
    return bool(_RATE_WORDS.search(fold_name(re.sub("(?<=[a-z])(?=[A-Z])", "_", name))))
