"""Dictionaries of waveforms, learned by K-SVD and matched by orthogonal matching pursuit."""

import numpy as np
from numpy.typing import NDArray

_RIDGE = 1e-12
"""Keeps the least squares solvable where two atoms are the same."""


def shapes(signals: NDArray[np.floating]) -> NDArray[np.float64]:
    """Turn each row until its peak is in the middle, and give it unit length.

    A kick may fall anywhere in its block. Unturned, a dictionary would need every waveform at every position.
    """
    width = signals.shape[1]
    columns = (np.abs(signals).argmax(axis=1)[:, None] + np.arange(width) - width // 2) % width
    turned = np.take_along_axis(signals, columns, axis=1).astype(float)
    return turned / np.maximum(np.linalg.norm(turned, axis=1, keepdims=True), 1e-30)


def sparse_codes(signals: NDArray[np.float64], atoms: NDArray[np.float64], sparsity: int) -> NDArray[np.float64]:
    """Return the weights, signals × atoms, of the few atoms that best rebuild each signal.

    This is orthogonal matching pursuit on all the signals at once. scikit-learn's gives the same
    weights, but takes the signals one by one, and so most of the training time.
    """
    gram, projections = atoms @ atoms.T, signals @ atoms.T
    rows, chosen = np.arange(len(signals))[:, None], np.empty((len(signals), 0), dtype=np.intp)
    codes = np.zeros_like(projections)
    for count in range(1, min(sparsity, len(atoms)) + 1):
        unexplained = np.abs(projections - codes @ gram)
        unexplained[rows, chosen] = -1
        chosen = np.column_stack([chosen, unexplained.argmax(axis=1)])
        overlaps = gram[chosen[:, :, None], chosen[:, None, :]] + _RIDGE * np.eye(count)
        codes[rows, chosen] = np.linalg.solve(overlaps, projections[rows, chosen, None])[..., 0]
    return codes


def residuals(signals: NDArray[np.float64], atoms: NDArray[np.float64], sparsity: int) -> NDArray[np.float64]:
    """Return the energy of each signal that its sparse code leaves unexplained."""
    return np.square(signals - sparse_codes(signals, atoms, sparsity) @ atoms).sum(axis=1)


def learn_dictionary(
    signals: NDArray[np.float64], size: int, sparsity: int, rounds: int, seed: int
) -> NDArray[np.float64]:
    """Learn `size` atoms of unit length by K-SVD, starting from some of the signals.

    Each round codes every signal, then refits each atom to what its users leave unexplained
    without it. One power iteration stands in for the SVD, as is usual.
    """
    atoms = signals[np.random.default_rng(seed).choice(len(signals), size, replace=False)]
    for _ in range(rounds):
        codes = sparse_codes(signals, atoms, sparsity)
        error = signals - codes @ atoms
        for atom, weights in zip(atoms, codes.T, strict=True):
            users = np.flatnonzero(weights)
            wanted = error[users] + np.outer(weights[users], atom)
            direction = weights[users] @ wanted
            if (length := np.linalg.norm(direction)) > 0:
                atom[:] = direction / length
                error[users] = wanted - np.outer(wanted @ atom, atom)
    return atoms
