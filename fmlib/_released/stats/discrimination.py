"""Telling two types of movement apart, as Lai et al. 2018 do: PCA, then kNN, LDA and QDA on held-out candidates."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fmlib.stats.agreement.candidates import NO_MARK, SEVERAL_TYPES, typed_candidates
from fmlib.stats.classifiers import leave_one_out as quick
from fmlib.stats.classifiers.held_out import Calls, confusion_by_woman, too_few, training_share
from fmlib.stats.classifiers.leave_one_out import Flags, Floats

__all__ = ["NO_MARK", "SEVERAL_TYPES", "confusion_by_woman", "too_few", "training_share", "typed_candidates"]

CLASSIFIERS = ("kNN", "LDA", "QDA")


def leave_women_out(
    features: Floats, second: Flags, women: NDArray[Any], components: int, neighbours: int
) -> dict[str, Floats]:
    """Return each candidate's probability of the second type, with everything fitted to the other women alone."""
    from sklearn.decomposition import PCA
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis
    from sklearn.neighbors import KNeighborsClassifier
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    models = KNeighborsClassifier(neighbours), LinearDiscriminantAnalysis(), QuadraticDiscriminantAnalysis(tol=1e-10)
    found = {name: np.empty(len(second)) for name in CLASSIFIERS}
    for woman in np.unique(women):
        held = women == woman
        points = (
            make_pipeline(StandardScaler(), PCA(components, svd_solver="full")).fit(features[~held]).transform(features)
        )
        for name, model in zip(CLASSIFIERS, models, strict=True):
            found[name][held] = model.fit(points[~held], second[~held]).predict_proba(points[held])[:, 1]
    return found


def leave_one_out(features: Floats, second: Flags, components: int, neighbours: int) -> dict[str, Floats]:
    """Return each candidate's probability of the second type, with everything fitted to all the other candidates."""
    return {name: quick.leave_one_out(features, second, components, name, neighbours) for name in CLASSIFIERS}


def discrimination_scores(counts: pd.DataFrame, seed: int = 0) -> pd.DataFrame:
    return Calls(counts, "").scores()


def score_differences(first: pd.DataFrame, second: pd.DataFrame, seed: int = 0) -> pd.DataFrame:
    return Calls(first, "").less(Calls(second, ""))
