"""How well any scikit-learn classifier tells two classes apart in what it has not learned from."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from fmlib.stats.classifiers.leave_one_out import Flags, Floats, quick_probabilities
from fmlib.stats.confidence.jackknife import PROPORTION, SHARE
from fmlib.stats.confidence.over_women import Estimates, Weight, pooled, pooled_differences, ratio

_SHORT = {"KNeighborsClassifier": "kNN", "LinearDiscriminantAnalysis": "LDA", "QuadraticDiscriminantAnalysis": "QDA"}
_FEWEST_TO_LEARN = 10
_RATES = ("balanced_accuracy", "first_correct", "second_correct")
_LIMITS = {
    **dict.fromkeys(_RATES[1:], PROPORTION),
    **dict.fromkeys([_RATES[0], *(f"mean_{name}" for name in _RATES)], SHARE),
}


@dataclass(frozen=True, eq=False)
class Calls:
    """How a classifier classified the rows that were held out of its training. `held_out_calls` makes it.

    `counts` has each woman's `first_as_first`, `first_as_second`, `second_as_first` and `second_as_second`. `method`
    says in words what was fitted, and how it chose between the classes.

    >>> cells = {"first_as_first": [8, 1], "first_as_second": [2, 1], "second_as_first": 1, "second_as_second": 3}
    >>> float(Calls(pd.DataFrame(cells, index=["A", "B"]), "").scores().loc["balanced_accuracy", "value"])
    0.75
    """

    counts: pd.DataFrame
    method: str

    def scores(self) -> Estimates:
        """Return `first_correct`, `second_correct` and their mean, `balanced_accuracy`, with intervals over women.

        The same three with `mean_` in front give equal weight to each woman who has rows of that class. The table
        starts with the four counts.
        """
        found = pooled(_with_shares(self.counts), _rates, limits=_LIMITS, weights=_weights())
        return found.with_counts(self.counts.sum())

    def less(self, other: "Calls") -> Estimates:
        """Return the six rates of `scores` minus another classifier's, with intervals over women."""
        ours, theirs = _with_shares(self.counts), _with_shares(other.counts)
        return pooled_differences(ours, theirs, _rates, limits=_LIMITS, weights=_weights())


def by_name(models: Iterable[Any]) -> dict[str, Any]:
    """Name each classifier or pipeline after its last step: by its class, and by its settings where two share one.

    >>> from sklearn.neighbors import KNeighborsClassifier
    >>> from sklearn.svm import SVC
    >>> list(by_name([KNeighborsClassifier(15), SVC(), SVC(C=10)]))
    ['kNN', 'SVC()', 'SVC(C=10)']
    """
    models = list(models)
    names = [_SHORT.get(name, name) for name in (type(_steps(model)[-1]).__name__ for model in models)]
    for longer in (lambda model: _written(_steps(model)[-1]), lambda model: " + ".join(map(_written, _steps(model)))):
        names = [longer(model) if names.count(name) > 1 else name for name, model in zip(names, models, strict=True)]
    return dict(zip(names, models, strict=True))


def held_out_calls(
    model: Any,
    features: ArrayLike,
    second: ArrayLike,
    women: ArrayLike,
    *,
    groups: ArrayLike | None = None,
    equal_priors: bool = True,
    seed: int = 0,
) -> Calls:
    """Cross-validate `model`: classify each row with a copy whose every step was fitted without the row's group.

    `features` has a row for each observation, `second` says whether it is of the second class, and `women` whose it is.
    `groups` are held out in turn, and are by default the women. `equal_priors` makes both classes count the same,
    unless the model has `class_weight` or `priors` of its own. `seed` fills any `random_state` that is not set.

    >>> from sklearn.linear_model import LogisticRegression
    >>> calls = held_out_calls(LogisticRegression(), [[0], [9], [1], [8], [2], [7]], [0, 1] * 3, list("AABBCC"))
    >>> calls.counts.sum().tolist()
    [3, 0, 0, 3]
    """
    from sklearn.base import clone
    from sklearn.utils.validation import has_fit_parameter

    x, y, women = np.asarray(features, float), np.asarray(second, bool), np.asarray(women)
    groups = women if groups is None else np.asarray(groups)
    settings, last = model.get_params(), _steps(model)[-1]
    unseeded = [key for key, value in settings.items() if key.endswith("random_state") and value is None]
    weighted = any(key.endswith(("class_weight", "prior", "priors")) and v is not None for key, v in settings.items())
    if weighted:
        rule = "its own class weights"
    elif equal_priors and hasattr(model, "predict_proba"):
        rule = "equal priors"
    elif equal_priors and has_fit_parameter(last, "sample_weight"):
        rule = "both classes weighing the same"
    else:
        rule = "training-set priors"
    threshold = training_share(y, groups) if rule == "equal priors" else np.full(len(y), 0.5)
    found = quick_probabilities(model, x, y) if len(np.unique(groups)) == len(y) else None
    if found is None:
        found = np.empty(len(y))
        for held in (groups == group for group in np.unique(groups)):
            weights = {}
            if rule == "both classes weighing the same":
                step = f"{model.steps[-1][0]}__" if hasattr(model, "steps") else ""
                weights[f"{step}sample_weight"] = (0.5 * (~held).sum() / np.bincount(y[~held]))[y[~held].astype(int)]
            fitted = clone(model).set_params(**dict.fromkeys(unseeded, seed)).fit(x[~held], y[~held], **weights)
            found[held] = fitted.predict_proba(x[held])[:, 1] if rule == "equal priors" else fitted.predict(x[held])
    steps = ", ".join(map(_written, _steps(model)))
    return Calls(confusion_by_woman(y, found > threshold, women), f"{steps}, with {rule}")


def _steps(model: Any) -> list[Any]:
    return [inner for _, step in model.steps for inner in _steps(step)] if hasattr(model, "steps") else [model]


def _written(step: Any) -> str:
    """Write a step as code, without the address of any function in it."""
    return re.sub(r"<function (\S+) at 0x\w+>", r"\1", " ".join(repr(step).split()))


def too_few(candidates: pd.DataFrame, pair: Sequence[str], components: int = 0, neighbours: int = 0) -> str | None:
    """Say why two classes cannot be learnt with each woman held out in turn, or return None if they can.

    `candidates` has `participant` and `type`. Each type must keep 10 rows, and two more than PCA's `components`, and
    both together more than kNN's `neighbours`.

    >>> too_few(pd.DataFrame({"participant": list("ABC"), "type": "general"}), ["general", "startle"])
    'the class general is too small, with 3 of the 10 candidates that learning needs.'
    """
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


def _weights() -> dict[str, Weight]:
    """In a class's rate a woman weighs by her rows of it, and in the mean of the two by her share of each class."""

    def rows(own: Mapping[str, Any], side: str) -> Any:
        return own[f"{side}_as_first"] + own[f"{side}_as_second"]

    def shares(own: Mapping[str, Any], prefix: str) -> Any:
        sides = (rows(own, prefix + side) for side in ("first", "second"))
        return sum(side / max(side.sum(), 1) for side in sides)

    found: dict[str, Weight] = {}
    for prefix in ("", "mean_"):
        found[f"{prefix}balanced_accuracy"] = partial(shares, prefix=prefix)
        found |= {f"{prefix}{side}_correct": partial(rows, side=prefix + side) for side in ("first", "second")}
    return found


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
