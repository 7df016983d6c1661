"""The bias-reduced (CR2) covariance of regression coefficients, clustered by woman, with its degrees of freedom.

The formulas are those of R's clubSandwich (Pustejovsky and Tipton 2018, doi:10.1080/07350015.2016.1247004). Women with
equally many rows are stacked and handled at once, and no matrix spans two women, so the cost grows with their number.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Stack = NDArray[np.intp]
"""The row numbers of women who have equally many rows: women by rows."""


def stacks(women: ArrayLike) -> list[Stack]:
    """Sort rows by whose they are."""
    codes = pd.factorize(np.asarray(women))[0]
    order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
    starts = np.cumsum(sizes) - sizes
    return [order[starts[sizes == size, None] + np.arange(size)] for size in np.unique(sizes)]


class Spread(NamedTuple):
    """How uncertain some contrasts are. Both are NaN where a single woman decides one of them."""

    covariance: Array
    df: float
    """Of the Wishart distribution that matches `covariance`: Satterthwaite's, for one contrast."""


class Sandwich:
    """A model's estimating equations, at its own estimates.

    `slopes` is the derivative of each row's mean by each coefficient, `residuals` are from the fixed effects, and
    `working` holds each stack's working covariances, on any common scale.
    """

    def __init__(self, rows: Sequence[Stack], slopes: Array, residuals: Array, working: Sequence[Array]) -> None:
        # In batches, since each step copies a stack's matrices, and those of 5,000 diaries of 80 days take 256 MB.
        rows, working = ([part for whole in given for part in _batches(whole)] for given in (rows, working))
        spectra = [np.linalg.eigh(covariance) for covariance in working]
        roots, whiteners = ([_compose(sizes**power, axes) for sizes, axes in spectra] for power in (0.5, -0.5))
        white = [whitener @ slopes[stack] for whitener, stack in zip(whiteners, rows, strict=True)]
        # Coefficients are turned so that their working covariance is the identity, which keeps the sums well scaled.
        self._turn = np.linalg.inv(np.linalg.qr(np.concatenate([d.reshape(-1, d.shape[2]) for d in white]), mode="r"))
        self.bread: Array = self._turn @ self._turn.T
        """The coefficients' covariance if the working model is true, on its scale."""
        parts = []
        for stack, root, whitener, covariance, d in zip(rows, roots, whiteners, working, white, strict=True):
            d = d @ self._turn
            remaining = np.eye(stack.shape[1]) - d @ d.mT
            sizes, axes = np.linalg.eigh(covariance @ remaining @ covariance)
            kept = (np.linalg.eigvalsh(remaining) > 1e-9) & (sizes > 0)
            adjusted = d.mT @ _compose(np.where(kept, sizes, np.inf) ** -0.5, axes) @ root
            e, own = residuals[stack][..., None], adjusted @ root
            parts.append((adjusted @ e, own @ own.mT, own @ d, d.mT @ whitener @ e))
        pulls, self._own, self._shared, scores = (np.concatenate(part) for part in zip(*parts, strict=True))
        self._pulls = pulls[..., 0]
        self.step: Array = self._turn @ scores.sum(axis=0)[:, 0]
        """How far the coefficients are from solving the equations."""

    def spread(self, contrasts: Array) -> Spread:
        """Return the CR2 covariance of linearly independent contrasts, one a row, and its degrees of freedom."""
        turned, q = contrasts @ self._turn, len(contrasts)
        unit = np.linalg.qr(turned.T)[0].T
        own, shared = unit @ self._own @ unit.T, unit @ self._shared
        through_fit = shared @ shared.mT
        sizes, axes = np.linalg.eigh((own - through_fit).sum(axis=0))
        # Each size is 1 unless the fit passes through some woman's data. CR2 then cannot see her share of the variance.
        if sizes[0] < 0.8:
            return Spread(np.full((q, q), np.nan), np.nan)
        standard = _compose(sizes**-0.5, axes)
        own, through_fit, shared = standard @ own @ standard, standard @ through_fit @ standard, standard @ shared
        flat = shared.reshape(len(shared), -1)
        pairs = (flat.T @ flat).reshape(2 * shared.shape[1:])
        # The sum over every pair of women, and then each woman's term with herself put right.
        total = (pairs**2).sum() + np.einsum("satb,tasb->", pairs, pairs)
        total += _squares(own - through_fit) - _squares(through_fit)
        pulls = self._pulls @ turned.T
        return Spread(pulls.T @ pulls, float(q * (q + 1) / total))


def _batches(women: NDArray[Any], most: int = 200) -> list[NDArray[Any]]:
    return [women[start : start + most] for start in range(0, len(women), most)]


def _squares(blocks: Array) -> float:
    return float((blocks**2).sum() + (np.einsum("iss->i", blocks) ** 2).sum())


def _compose(sizes: Array, axes: Array) -> Array:
    return (axes * sizes[..., None, :]) @ axes.mT
