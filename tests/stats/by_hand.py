"""The transformed jackknife in its plainest case, written out from its definition."""

import numpy as np
from scipy import special, stats

SCALES = {
    "none": (np.asarray, np.asarray),
    "log": (np.log, np.exp),
    "logit": (special.logit, special.expit),
    "atanh": (np.arctanh, np.tanh),
}


def by_hand(value, without, sizes, scale="none", independent=None):
    """Return the value and its interval, given the value without each woman, and each woman's denominator."""
    there, back = SCALES[scale]
    n, df = len(without), max(1, np.sum(sizes) ** 2 / np.sum(np.square(sizes)) - 1)
    half = stats.t.ppf(0.975, df) * np.sqrt((n - 1) / n * np.sum((there(without) - np.mean(there(without))) ** 2))
    low, high = back(there(value) - half), back(there(value) + half)
    if independent is not None:
        low, high = min(low, independent[0]), max(high, independent[1])
    return [float(value), float(low), float(high)]
