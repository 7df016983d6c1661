"""Telling two types of movement apart, as Lai et al. 2018 do: PCA, then kNN, LDA and QDA on held-out candidates."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fmlib.events import Timeline
from fmlib.stats.intervals import pooled, pooled_differences, ratio
from fmlib.stats.matching import match
from fmlib.stats.timing import rater_spans, starts_excluded

Floats: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]

NO_MARK, SEVERAL_TYPES = "(no mark)", "(several types)"
CLASSIFIERS = ("kNN", "LDA", "QDA")

_FEWEST_TO_LEARN = 10
_RATES = ("balanced_accuracy", "first_correct", "second_correct")


def typed_candidates(timeline: Timeline, reference: str, rater: str, window_s: Sequence[float]) -> pd.DataFrame:
    """Give each of a rater's events the type of the reference's marks that it meets, or say why it has none."""
    spans, _ = rater_spans(timeline, rater)
    marks, labels = rater_spans(timeline, reference)
    spans, counted = spans[~starts_excluded(timeline, spans)], ~starts_excluded(timeline, marks)
    types = np.full(len(spans), NO_MARK, object)
    for label in np.unique(labels[counted]):
        meets = ~match(marks[counted & (labels == label)], spans, window_s, "any_overlap").false
        types[meets] = np.where(types[meets] == NO_MARK, label, SEVERAL_TYPES)
    table = pd.DataFrame({"start_s": spans[:, 0], "stop_s": spans[:, 1], "type": pd.array(types, dtype="str")})
    return table.assign(session=timeline.session, participant=timeline.participant)


def too_few(candidates: pd.DataFrame, pair: Sequence[str], components: int, neighbours: int) -> str | None:
    """Say why two types cannot be learnt with each woman held out in turn, if they cannot."""
    needed = max(_FEWEST_TO_LEARN, components + 2)
    for name in pair:
        women = candidates.loc[candidates["type"] == name, "participant"].value_counts()
        if women.sum() < needed:
            return f"the class {name} is too small, with {women.sum()} of the {needed} candidates that learning needs."
        if (left := women.sum() - women.max()) < needed:
            return (
                f"the class {name} is too small once one woman is held out. She has {women.max():,} of its "
                f"{women.sum():,} candidates, which leaves {left} of the {needed} that learning needs."
            )
    women = candidates.loc[candidates["type"].isin(pair), "participant"].value_counts()
    if (left := women.sum() - women.max()) <= neighbours:
        return f"only {left} candidates remain once one woman is held out, so neighbours must be less than {left}."
    return None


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
    """Return each candidate's probability of the second type, with everything fitted to all the other candidates.

    This is `leave_women_out` with each candidate as a woman of her own. Thousands of refits are too
    slow in scikit-learn, so the held-out candidate is subtracted from sums that are made once.
    """
    count, centred = len(second), features - features.mean(axis=0)
    classes = [centred[~second], centred[second]]
    sizes, means = np.array([len(own) for own in classes]), np.array([own.mean(axis=0) for own in classes])
    scatters = np.array([(own - mean).T @ (own - mean) for own, mean in zip(classes, means, strict=True)])
    whole = centred.T @ centred
    found = np.empty((len(CLASSIFIERS), count))
    for row, (point, own) in enumerate(zip(centred, second.astype(int), strict=True)):
        axes = _principal_axes(whole - np.outer(point, point) * count / (count - 1), whole, components)
        distances = np.square(centred @ axes - point @ axes).sum(axis=1)
        distances[row] = np.inf
        found[0, row] = second[np.argpartition(distances, neighbours - 1)[:neighbours]].mean()

        # Taking a point from its class moves the mean away from it, and takes its share from the scatter.
        left, offsets, spread = sizes - np.eye(2)[own], (point - means) @ axes, axes.T @ scatters @ axes
        spread[own] -= np.outer(offsets[own], offsets[own]) * sizes[own] / left[own]
        offsets[own] *= sizes[own] / left[own]
        found[1, row] = _posterior(left, offsets, np.array([spread.sum(axis=0) / (count - 1)] * 2))
        found[2, row] = _posterior(left, offsets, spread / left[:, None, None])
    return dict(zip(CLASSIFIERS, found, strict=True))


def _principal_axes(scatter: Floats, before: Floats, components: int) -> Floats:
    """Return the matrix that standardises the features and takes their first components, up to a common factor."""
    varies = scatter.diagonal() > 1e-12 * before.diagonal() + 1e-20
    scale = np.sqrt(np.where(varies, scatter.diagonal(), np.inf))
    return np.linalg.eigh(scatter / np.outer(scale, scale))[1][:, -components:] / scale[:, None]


def _posterior(sizes: Floats, offsets: Floats, covariances: Floats) -> float:
    distances = np.sum(offsets * np.linalg.solve(covariances, offsets[..., None])[..., 0], axis=1)
    first, second = np.log(sizes) - (np.linalg.slogdet(covariances)[1] + distances) / 2
    return float(np.exp(second - np.logaddexp(first, second)))


def training_share(second: Flags, held_out_with: NDArray[Any]) -> Floats:
    """Return the second type's share of what remains when each candidate's group is held out.

    Calling the second type where its probability exceeds this gives both types the same prior.
    """
    groups = pd.Series(second).groupby(held_out_with)
    return ratio(second.sum() - groups.transform("sum"), len(second) - groups.transform("size"))


def confusion_by_woman(second: Flags, called_second: Flags, women: NDArray[Any]) -> pd.DataFrame:
    cells = {
        "first_as_first": ~second & ~called_second,
        "first_as_second": ~second & called_second,
        "second_as_first": second & ~called_second,
        "second_as_second": second & called_second,
    }
    return pd.DataFrame(cells).groupby(women).sum()


def discrimination_scores(counts: pd.DataFrame, seed: int = 0) -> pd.DataFrame:
    """Return each type's rate of correct calls and their mean, with intervals over women, and the four counts.

    In the rates that start with `mean_`, each woman who has a type weighs the same, however many candidates she has.
    """
    limits = {f"{prefix}{name}": (0.0, 1.0) for prefix in ("", "mean_") for name in _RATES}
    rates = pooled(_with_shares(counts), _rates, seed=seed, limits=limits)
    return pd.concat([rates, counts.sum().to_frame("value")]).rename_axis("statistic")


def score_differences(first: pd.DataFrame, second: pd.DataFrame, seed: int = 0) -> pd.DataFrame:
    """Return the rates of one set of calls less those of another, with intervals over women."""
    return pooled_differences(_with_shares(first), _with_shares(second), _rates, seed=seed)


def _with_shares(counts: pd.DataFrame) -> pd.DataFrame:
    """Add each count as a share of the woman's candidates of that type; none where she has none."""
    shares = [counts.filter(like=f"{side}_as_") for side in ("first", "second")]
    return counts.join([own.div(own.sum(axis=1), axis=0).fillna(0).add_prefix("mean_") for own in shares])


def _rates(sums: Mapping[str, Any]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for prefix in ("", "mean_"):
        first, second = (
            ratio(
                sums[f"{prefix}{side}_as_{side}"], sums[f"{prefix}{side}_as_first"] + sums[f"{prefix}{side}_as_second"]
            )
            for side in ("first", "second")
        )
        found |= {prefix + name: rate for name, rate in zip(_RATES, ((first + second) / 2, first, second), strict=True)}
    return found
