"""Dictionaries of waveforms, learned by K-SVD and matched by orthogonal matching pursuit."""

import warnings

import numpy as np
from numpy.typing import NDArray


def shapes(signals: NDArray[np.floating]) -> NDArray[np.float64]:
    """Turn each row until its peak is in the middle, and give it unit length.

    A kick may fall anywhere in its block. Unturned, a dictionary would need every waveform at every position.
    """
    width = signals.shape[1]
    columns = (np.abs(signals).argmax(axis=1)[:, None] + np.arange(width) - width // 2) % width
    turned = np.take_along_axis(signals, columns, axis=1).astype(float)
    return turned / np.maximum(np.linalg.norm(turned, axis=1, keepdims=True), 1e-30)


def sparse_codes(signals: NDArray[np.float64], atoms: NDArray[np.float64], sparsity: int) -> NDArray[np.float64]:
    """Return the weights, signals × atoms, of the few atoms that best rebuild each signal."""
    from sklearn import config_context
    from sklearn.linear_model import orthogonal_mp_gram

    with warnings.catch_warnings(), config_context(assume_finite=True, skip_parameter_validation=True):
        # Fewer atoms than allowed may rebuild a signal exactly, which is no fault.
        warnings.filterwarnings("ignore", "Orthogonal matching pursuit ended prematurely", RuntimeWarning)
        codes = orthogonal_mp_gram(atoms @ atoms.T, atoms @ signals.T, n_nonzero_coefs=min(sparsity, len(atoms)))
    return np.asarray(codes).reshape(len(atoms), len(signals)).T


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
