"""The random forest on statistics of half-second windows."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fmlib.detectors.interface import Arrays, Progress
from fmlib.detectors.spicher2025.signals import Row, rows_of
from fmlib.detectors.spicher2025.windows import Labelled, short_windows
from fmlib.detectors.trees import predict_trees, tree_arrays
from fmlib.stats.scoring.classification import confusion

WINDOW = STEP = 64
_SEARCH_SPACE: Mapping[str, list[Any]] = {
    "max_depth": [6, 10, 16, None],
    "min_samples_leaf": [3, 5, 10, 20],
    "max_features": ["sqrt", "log2"],
    "max_samples": [0.5, 0.75, None],
}
"""The paper does not give its own."""

_PREFIX = "forest."
_STATISTICS = ("mean", "SD", "range")
_BLOCK_WINDOWS = 2048


def window_features(signals: NDArray[np.float32], rows: Sequence[Row]) -> NDArray[np.float32]:
    """Return windows × features, in the order of `describe_features`. A flat window correlates 0 with anything."""
    pairs = np.array([pair[:2] for pair in _pairs(rows)], dtype=int).reshape(-1, 2)
    windows = short_windows(signals, WINDOW)
    features = np.empty((len(windows), len(_STATISTICS) * len(rows) + len(pairs)), dtype=np.float32)
    for first in range(0, len(windows), _BLOCK_WINDOWS):
        block = windows[first : first + _BLOCK_WINDOWS].astype(float)
        mean, sd = block.mean(axis=2), block.std(axis=2)
        standard = (block - mean[..., None]) / np.where(sd > 0, sd, np.inf)[..., None]
        correlation = (standard @ standard.swapaxes(1, 2))[:, pairs[:, 0], pairs[:, 1]] / WINDOW
        features[first : first + _BLOCK_WINDOWS] = np.hstack([mean, sd, np.ptp(block, axis=2), correlation])
    return features


def describe_features(rows: Sequence[Row]) -> pd.DataFrame:
    """Return each feature's name, its `family`, and the `kind` and `sensor` that it comes from."""
    features = [(f"{row.name}: {statistic}", statistic, row) for statistic in _STATISTICS for row in rows]
    for first, second, family in _pairs(rows):
        other = rows[second].axis if family == "correlation between axes" else rows[second].name
        features.append((f"{rows[first].name}: correlation with {other}", family, rows[first]))
    return pd.DataFrame(
        [(name, family, row.kind, row.sensor or row.site) for name, family, row in features],
        columns=["feature", "family", "kind", "sensor"],
    )


def _pairs(rows: Sequence[Row]) -> list[tuple[int, int, str]]:
    """List the rows to correlate. The reference is paired with itself too, which makes the paper's 75 features."""
    between_axes = [
        (i, j, "correlation between axes")
        for (i, first), (j, second) in itertools.combinations(enumerate(rows), 2)
        if first[:3] == second[:3] and first.axis != second.axis
    ]
    with_reference = [
        (i, j, "correlation with the reference")
        for (i, first), (j, second) in itertools.product(enumerate(rows), repeat=2)
        if second.site == "reference" and (first.kind, first.axis) == (second.kind, second.axis)
    ]
    return between_axes + with_reference


def fit_forest(
    training: Sequence[Labelled],
    validation: Sequence[Labelled],
    *,
    trees: int,
    searches: int,
    seed: int,
    progress: Progress,
) -> Arrays:
    """Try `searches` random settings with a quarter of the trees, and grow on that with the best validation F1."""
    from sklearn.ensemble import RandomForestClassifier
    from sklearn.model_selection import ParameterGrid, ParameterSampler

    (features, positive), (unseen, truth) = _table(training), _table(validation)
    searches = min(searches, len(ParameterGrid(_SEARCH_SPACE)))
    best, best_f1 = None, -1.0
    for done, settings in enumerate(ParameterSampler(_SEARCH_SPACE, searches, random_state=seed), start=1):
        forest = RandomForestClassifier(math.ceil(trees / 4), random_state=seed, **settings).fit(features, positive)
        f1 = confusion(truth, forest.predict_proba(unseen)[:, 1] >= 0.5).metrics()["f1"]
        if best is None or f1 > best_f1:
            best, best_f1 = forest, f1
        progress(done / (searches + 3))
    assert best is not None
    if trees > best.n_estimators:
        best.set_params(n_estimators=trees, warm_start=True).fit(features, positive)
    progress(1.0)
    return {**tree_arrays(best, _PREFIX), "importances": best.feature_importances_}


def _table(sessions: Sequence[Labelled]) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
    features = [window_features(s.prepared["signals"], rows_of(s.prepared))[s.used] for s in sessions]
    return np.concatenate(features), np.concatenate([s.positive[s.used] for s in sessions])


def forest_scores(signals: NDArray[np.float32], weights: Arrays) -> NDArray[np.float64]:
    return predict_trees(weights, window_features(signals, rows_of(weights)), _PREFIX).clip(0, 1)


def feature_importances(weights: Arrays) -> pd.DataFrame:
    """Return `describe_features` with each feature's share of the trained forest's decrease in impurity."""
    return describe_features(rows_of(weights)).assign(importance=weights["importances"])
