"""Leave-one-out probabilities of scaling, PCA and kNN, LDA or QDA, without thousands of refits.

The held-out row is subtracted from sums that are made once. The results are those of scikit-learn.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]


def quick_probabilities(model: Any, features: Floats, second: Flags) -> Floats | None:
    """Return each row's probability of the second class, or None if `model` is not exactly such a pipeline."""
    from sklearn.decomposition import PCA
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis
    from sklearn.neighbors import KNeighborsClassifier
    from sklearn.pipeline import Pipeline
    from sklearn.preprocessing import StandardScaler

    def plain(step: Any, kind: Any, *free: str) -> bool:
        usual = kind().get_params()
        return type(step) is kind and all(k in free or repr(v) == repr(usual[k]) for k, v in step.get_params().items())

    if type(model) is not Pipeline or len(model) != 3 or not plain(model[0], StandardScaler):
        return None
    pca, last = model[1], model[2]
    if not plain(pca, PCA, "n_components", "svd_solver") or pca.svd_solver not in ("auto", "full"):
        return None
    if type(pca.n_components) is not int or not 0 < pca.n_components <= features.shape[1]:
        return None
    if plain(last, KNeighborsClassifier, "n_neighbors"):
        return leave_one_out(features, second, pca.n_components, "kNN", last.n_neighbors)
    if plain(last, LinearDiscriminantAnalysis):
        return leave_one_out(features, second, pca.n_components, "LDA")
    if plain(last, QuadraticDiscriminantAnalysis, "tol"):
        return leave_one_out(features, second, pca.n_components, "QDA")
    return None


def leave_one_out(features: Floats, second: Flags, components: int, classifier: str, neighbours: int = 0) -> Floats:
    count, centred = len(second), features - features.mean(axis=0)
    classes = [centred[~second], centred[second]]
    sizes, means = np.array([len(own) for own in classes]), np.array([own.mean(axis=0) for own in classes])
    scatters = np.array([(own - mean).T @ (own - mean) for own, mean in zip(classes, means, strict=True)])
    whole = centred.T @ centred
    found = np.empty(count)
    for row, (point, own) in enumerate(zip(centred, second.astype(int), strict=True)):
        axes = _principal_axes(whole - np.outer(point, point) * count / (count - 1), whole, components)
        if classifier == "kNN":
            distances = np.square(centred @ axes - point @ axes).sum(axis=1)
            distances[row] = np.inf
            found[row] = second[np.argpartition(distances, neighbours - 1)[:neighbours]].mean()
            continue
        # Taking a point from its class moves the mean away from it, and takes its share from the scatter.
        left, offsets, spread = sizes - np.eye(2)[own], (point - means) @ axes, axes.T @ scatters @ axes
        spread[own] -= np.outer(offsets[own], offsets[own]) * sizes[own] / left[own]
        offsets[own] *= sizes[own] / left[own]
        shared = np.array([spread.sum(axis=0) / (count - 1)] * 2)
        found[row] = _posterior(left, offsets, shared if classifier == "LDA" else spread / left[:, None, None])
    return found


def _principal_axes(scatter: Floats, before: Floats, components: int) -> Floats:
    """Return the matrix that standardises the features and takes their first components, up to a common factor."""
    varies = scatter.diagonal() > 1e-12 * before.diagonal() + 1e-20
    scale = np.sqrt(np.where(varies, scatter.diagonal(), np.inf))
    return np.linalg.eigh(scatter / np.outer(scale, scale))[1][:, -components:] / scale[:, None]


def _posterior(sizes: Floats, offsets: Floats, covariances: Floats) -> float:
    distances = np.sum(offsets * np.linalg.solve(covariances, offsets[..., None])[..., 0], axis=1)
    first, second = np.log(sizes) - (np.linalg.slogdet(covariances)[1] + distances) / 2
    return float(np.exp(second - np.logaddexp(first, second)))
