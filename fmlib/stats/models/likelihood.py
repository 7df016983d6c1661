"""The likelihood of a linear mixed model, by which a statsmodels fit is checked and its intervals are found."""

from typing import Any, NamedTuple

import numpy as np
import scipy

from fmlib.stats.models.sandwich import Array, stacks

_CLOSE = 1e-3
"""A fit has converged if −2 log likelihood is within this of its least."""


class Solution(NamedTuple):
    coefficients: Array
    squares: float
    """The generalised residual sum of squares."""
    deviance: float
    """−2 log likelihood, but for a constant."""


class Likelihood:
    """That of a `MixedLM` fit's own design. Variances are given as multiples of the variance within a woman."""

    def __init__(self, fit: Any) -> None:
        model = fit.model
        self.rows, self.x, self.y, self.reml = stacks(model.groups), model.exog, model.endog, bool(fit.reml)
        self.z = model.exog_re if model.k_re else np.empty((len(self.y), 0))
        self.between = np.asarray(fit.cov_re_unscaled, dtype=float).reshape(model.k_re, model.k_re)
        self.components = np.asarray(fit.vcomp, dtype=float) / fit.scale
        place = {label: index for index, label in enumerate(model.group_labels)}
        self._shapes = [
            [np.array([_outer(own[place[woman]]) for woman in model.groups[stack[:, 0]]]) for own in model.exog_vc.mats]
            for stack in self.rows
        ]
        # An orthonormal design and least-squares residuals give the same answers, with far less rounding.
        basis, self._back = np.linalg.qr(self.x)
        self._plain = basis.T @ self.y
        both = np.column_stack([basis, self.y - basis @ self._plain])
        self._data = [both[stack] for stack in self.rows]

    @property
    def intercept_only(self) -> bool:
        return self.z.shape[1] == 1 and not len(self.components) and bool((self.z == 1).all())

    def working(self, between: Array, components: Array) -> list[Array]:
        """Return each stack's covariances."""
        return [
            np.eye(stack.shape[1]) + self.z[stack] @ between @ self.z[stack].mT + sum(map(np.multiply, components, own))
            for stack, own in zip(self.rows, self._shapes, strict=True)
        ]

    def solve(self, between: Array, components: Array) -> Solution:
        """Return the generalised least-squares solution for these variances."""
        n, p = self.x.shape
        products, volume = np.zeros((p + 1, p + 1)), 0.0
        for data, covariance in zip(self._data, self.working(between, components), strict=True):
            products += data.reshape(-1, p + 1).T @ np.linalg.solve(covariance, data).reshape(-1, p + 1)
            volume += np.linalg.slogdet(covariance)[1].sum()
        shift = np.linalg.solve(products[:p, :p], products[:p, p])
        squares = max(float(products[p, p] - shift @ products[:p, p]), 1e-300)
        restricted = np.linalg.slogdet(products[:p, :p])[1] - p * np.log(squares) if self.reml else 0.0
        coefficients = np.linalg.solve(self._back, self._plain + shift)
        return Solution(coefficients, squares, float(n * np.log(squares) + volume + restricted))

    def is_highest(self) -> bool:
        """Tell whether no other variances are likelier than the fit's. statsmodels' own verdict errs both ways."""
        k, found = len(self.between), self.solve(self.between, self.components).deviance
        if self.intercept_only:
            rivals = [0.0, *self.between.item() * np.array([0.9, 0.99, 1.01, 1.1]), *np.logspace(-3, 6, 19)]
            return found <= min(self.solve(np.array([[r]]), self.components).deviance for r in rivals) + _CLOSE / 10
        scale = np.linalg.qr(self.z / np.sqrt(len(self.z))).R
        back, lower = np.linalg.inv(scale), np.tril_indices(k)

        def deviance(roots: Array) -> float:
            factor = np.zeros((k, k))
            factor[lower] = roots[: len(lower[0])]
            return self.solve(back @ factor @ factor.T @ back.T, roots[len(lower[0]) :] ** 2).deviance

        near = np.linalg.cholesky(scale @ self.between @ scale.T + 0.01 * np.eye(k))
        start = np.concatenate([near[lower], np.sqrt(self.components + 0.01)])
        return found <= scipy.optimize.minimize(deviance, start, method="L-BFGS-B").fun + 10 * _CLOSE

    def on_boundary(self) -> bool:
        """Tell whether some variance is next to nil, or two random effects are all but perfectly correlated."""
        scale = np.linalg.qr(self.z / np.sqrt(len(self.z))).R
        return bool(min([*np.linalg.eigvalsh(scale @ self.between @ scale.T), *self.components]) < 1e-3)

    def within(self) -> tuple[float, int, int]:
        """Return the squares left once each woman has her own level, their df, and the df between women."""
        centred = np.concatenate([(d - d.mean(axis=1, keepdims=True)).reshape(-1, d.shape[2]) for d in self._data])
        axes, sizes, _ = np.linalg.svd(centred[:, :-1], full_matrices=False)
        axes = axes[:, sizes > 1e-8]
        left = centred[:, -1] - axes @ (axes.T @ centred[:, -1])
        used = sum(map(len, self.rows)) + axes.shape[1]
        return float(left @ left), len(self.y) - used, used - self.x.shape[1]


def _outer(design: Any) -> Array:
    dense = design.toarray() if hasattr(design, "toarray") else np.asarray(design)
    return dense @ dense.T
