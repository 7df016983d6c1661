"""Spearman's correlation with an interval, and with a p-value that holds for few women."""

import numpy as np
import pandas as pd
import scipy

FEWEST_WOMEN = 5
_PERMUTED_UP_TO = 30


def spearman(first: pd.Series, second: pd.Series, seed: int = 0) -> dict[str, float]:
    """Return `women`, `rho`, its 95 % `low` and `high`, and `p`, over the women for whom both are known.

    The interval is Fisher's, with Bonett and Wright's variance. Up to 30 women the p-value is from
    permutations, and beyond that from Student's t. With under five women, or no variation, all are NaN.

    >>> round(spearman(pd.Series([1, 2, 3, 4, 5]), pd.Series([10, 20, 30, 900, 40]))["rho"], 2)
    0.9
    """
    ranks = pd.concat([first, second], axis=1).dropna().rank()
    found = {"women": len(ranks), **dict.fromkeys(["rho", "low", "high", "p"], np.nan)}
    if len(ranks) < FEWEST_WOMEN or (ranks.nunique() < 2).any():
        return found
    method = None
    if len(ranks) <= _PERMUTED_UP_TO:
        method = scipy.stats.PermutationMethod(random_state=np.random.default_rng(seed))
    rho, p = scipy.stats.pearsonr(*ranks.to_numpy().T, method=method)
    if abs(rho) < 1 - 1e-12:
        half = scipy.special.ndtri(0.975) * np.sqrt((1 + rho**2 / 2) / (len(ranks) - 3))
        found["low"], found["high"] = np.tanh(np.arctanh(rho) + np.array([-half, half]))
    return found | {"rho": float(rho), "p": float(p)}
