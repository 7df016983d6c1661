"""Monte Carlo splits for Spicher's classifiers: by trial, as in the paper, and by woman."""

import math
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fmlib.detectors.interface import Example
from fmlib.detectors.spicher2025.detector import Spicher2025
from fmlib.detectors.spicher2025.forest import feature_importances
from fmlib.problems import InputError
from fmlib.stats.scoring.classification import Confusion, confusion

_DRAWS_PER_SPLIT = 200


class Split(NamedTuple):
    """The sessions in each role."""

    training: tuple[tuple[str, ...], ...]
    """In groups, each a trial or a woman, in random order, so that the first few are a random share."""
    validation: tuple[str, ...]
    test: tuple[str, ...]

    @property
    def learned(self) -> tuple[str, ...]:
        return _sessions(self.training)

    def reduced(self, share: float) -> "Split":
        """Keep the nearest number of training groups to a share of them, and at least one."""
        return self._replace(training=self.training[: _how_many(share, len(self.training))])


class Tested(NamedTuple):
    """One model's scores on the windows of its test sessions."""

    positive: NDArray[np.bool_]
    score: NDArray[np.float64]
    importances: pd.DataFrame | None
    """A forest's features, with the importance of each."""

    def confusion(self, threshold: float) -> Confusion:
        return confusion(self.positive, self.score >= threshold)

    def auroc(self) -> float:
        from sklearn.metrics import roc_auc_score

        return float(roc_auc_score(self.positive, self.score)) if self._has_both_classes else math.nan

    def roc(self, false_positive_rates: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the sensitivity at each of these rates."""
        from sklearn.metrics import roc_curve

        if not self._has_both_classes:
            return np.full(len(false_positive_rates), np.nan)
        return np.interp(false_positive_rates, *roc_curve(self.positive, self.score)[:2])

    @property
    def _has_both_classes(self) -> bool:
        return bool(self.positive.any() and not self.positive.all())


def monte_carlo_splits(
    examples: Sequence[Example], by: Literal["trial", "woman"], splits: int, held_out_share: float, seed: int
) -> list[Split]:
    """Draw splits that give `held_out_share` of the trials or women to the test, and as many to validation.

    A draw is passed over if one of its three parts has no mark, or if its test set has been used. So a
    small cohort may give fewer splits than were asked for. Where each woman has one trial, both
    kinds of split are the same.
    """
    grouped: dict[str, list[str]] = {}
    for example in examples:
        grouped.setdefault(example.session if by == "trial" else example.participant, []).append(example.session)
    groups = sorted(tuple(sorted(sessions)) for sessions in grouped.values())
    marked = {example.session for example in examples if len(example.targets)}
    held_out, generator = _how_many(held_out_share, len(groups)), np.random.default_rng(seed)

    found: dict[tuple[str, ...], Split] = {}
    for _ in range(_DRAWS_PER_SPLIT * splits):
        dealt = tuple(groups[index] for index in generator.permutation(len(groups)))
        split = Split(dealt[2 * held_out :], _sessions(dealt[held_out : 2 * held_out]), _sessions(dealt[:held_out]))
        if all(marked.intersection(part) for part in (split.learned, split.validation, split.test)):
            found.setdefault(split.test, split)
        if len(found) == splits:
            break
    if not found:
        units = "trials" if by == "trial" else "women"
        raise InputError(
            f"There are too few {units} to split into training, validation and test, with marks in each: "
            f"{sum(not marked.isdisjoint(group) for group in groups)} of the {len(groups)} {units} have marks. "
            "Use a larger cohort, more labels, or a smaller held_out_share."
        )
    return list(found.values())


def held_out_ratio(splits: Sequence[Split]) -> float:
    """Return the mean size of the test set over that of the training set, in sessions."""
    return float(np.mean([len(split.test) / len(split.learned) for split in splits]))


def run_split(learner: Spicher2025, examples: Sequence[Example], split: Split) -> Tested:
    """Train on a split's training sessions, stop or search on its validation sessions, and score its test sessions."""
    training, validation, test = (
        [example for example in examples if example.session in part]
        for part in (split.learned, split.validation, split.test)
    )
    weights = learner.fit_classifier(training, validation)
    positive, scores = [], []
    for example in test:
        labelled = learner.label(example)
        positive.append(labelled.positive[labelled.used])
        scores.append(learner.score_windows(example.prepared, weights)[1][labelled.used])
    importances = feature_importances(weights) if learner.model == "forest" else None
    return Tested(np.concatenate(positive), np.concatenate(scores), importances)


def _how_many(share: float, total: int) -> int:
    return max(math.floor(share * total + 0.5), 1)


def _sessions(groups: Iterable[Sequence[str]]) -> tuple[str, ...]:
    return tuple(sorted(session for group in groups for session in group))
