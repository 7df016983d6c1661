"""Cross-validation of Delay's classifier: by realization, as in the paper, and by woman."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fmlib.detectors.delay2021.detector import Delay2021
from fmlib.detectors.delay2021.realizations import CLASSES, FETAL, Realizations
from fmlib.detectors.folds import participant_folds
from fmlib.stats.confidence.over_women import ratio

_CELLS = {(real, said): f"{true} as {given}" for real, true in enumerate(CLASSES) for said, given in enumerate(CLASSES)}


def folds_by_realization(realizations: Realizations, folds: int, seed: int) -> NDArray[np.intp]:
    """Deal each class at random, whoever its realizations came from. Five folds are five of the paper's 80/20 split."""
    shuffled = np.random.default_rng(seed).permutation(len(realizations.classes))
    by_class = shuffled[np.argsort(realizations.classes[shuffled], kind="stable")]
    return np.argsort(by_class) % folds


def folds_by_woman(realizations: Realizations, folds: int, seed: int) -> NDArray[np.intp]:
    """Give all of a woman's realizations to one fold."""
    dealt = participant_folds(realizations.participant.tolist(), folds, seed)
    fold_of = {woman: fold for fold, women in enumerate(dealt) for woman in women}
    return np.array([fold_of[woman] for woman in realizations.participant], dtype=np.intp)


def held_out_classes(learner: Delay2021, realizations: Realizations, fold: NDArray[np.intp]) -> NDArray[np.intp]:
    """Return each realization's likeliest class, from a network and scaler fitted on the other folds alone."""
    classed = np.empty(len(fold), dtype=np.intp)
    for tested in (fold == number for number in np.unique(fold)):
        training = realizations.take(~tested)
        if np.isin(realizations.participant[tested], training.participant).any():
            # The split ignores women, so early stopping must too, or some would be held out after all.
            training = training._replace(participant=np.full(len(training.classes), ""))
        weights = learner.fit_classifier(training)
        classed[tested] = learner.classify(getattr(realizations, learner.signal)[tested], weights).argmax(axis=1)
    return classed


def confusion_counts(realizations: Realizations, classed: NDArray[np.intp]) -> pd.DataFrame:
    """Return a row for each woman, and a column for each pair of the true class and the class given."""
    cells = {name: (realizations.classes == real) & (classed == said) for (real, said), name in _CELLS.items()}
    return pd.DataFrame(cells).groupby(realizations.participant).sum().rename_axis("participant")


def confusion_matrix(counts: pd.DataFrame) -> NDArray[np.int64]:
    """Sum `confusion_counts` over women, into true classes × classes given."""
    return counts.sum().to_numpy().reshape(len(CLASSES), len(CLASSES))


def rates(sums: Mapping[Any, Any]) -> dict[str, Any]:
    """Score sums of `confusion_counts`. The positive class is fetal movement; accuracy is over all classes."""
    cells = {cell: sums[name] for cell, name in _CELLS.items()}
    hits, total = cells[FETAL, FETAL], sum(cells.values())
    missed = sum(count for (real, said), count in cells.items() if real == FETAL != said)
    false = sum(count for (real, said), count in cells.items() if real != FETAL == said)
    return {
        "true_positive_rate": ratio(hits, hits + missed),
        "false_positive_rate": ratio(false, total - hits - missed),
        "ppv": ratio(hits, hits + false),
        "accuracy": ratio(sum(count for (real, said), count in cells.items() if real == said), total),
    }


def correct(counts: pd.DataFrame) -> pd.Series:
    """Return how many of each woman's realizations were given their true class."""
    return counts[[name for (real, said), name in _CELLS.items() if real == said]].sum(axis=1)
