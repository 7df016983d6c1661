"""The BiLSTM on the samples of half-second windows."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from fmlib.detectors.interface import Arrays
from fmlib.detectors.networks import Batch, load_network, run_network, shuffled_batches, train_network
from fmlib.detectors.spicher2025.windows import Labelled, short_windows

WINDOW = STEP = 64
_PREDICTED_TOGETHER = 512


def _sequences(
    signals: NDArray[np.float32], scale: NDArray[np.float32], hop: int, compress: bool
) -> NDArray[np.float32]:
    """Return windows × steps × rows, a step for every `hop` samples, in which quiet signal is well below 1."""
    scaled = short_windows(signals, WINDOW)[..., ::hop].swapaxes(1, 2) / (4 * scale)
    return np.ascontiguousarray(np.arcsinh(scaled) if compress else scaled)


def fit_bilstm(
    training: Sequence[Labelled],
    validation: Sequence[Labelled],
    scale: NDArray[np.float32],
    *,
    hop: int,
    compress: bool,
    batch_size: int,
    negatives_kept: float,
    **loop: Any,
) -> Arrays:
    """Train with early stopping. `loop` goes to `train_network`."""
    from fmlib.detectors.spicher2025.layers import BiLstm

    def table(sessions: Sequence[Labelled]) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
        windows = [_sequences(s.prepared["signals"], scale, hop, compress)[s.used] for s in sessions]
        return np.concatenate(windows), np.concatenate([s.positive[s.used] for s in sessions])

    (windows, positive), (unseen, truth) = table(training), table(validation)

    def batches(shuffler: np.random.Generator) -> Iterator[Batch]:
        for batch in shuffled_batches(len(windows), batch_size, shuffler):
            yield windows[batch], positive[batch]

    def checks() -> Iterator[Batch]:
        for first in range(0, len(unseen), _PREDICTED_TOGETHER):
            batch = slice(first, first + _PREDICTED_TOGETHER)
            yield unseen[batch], truth[batch], np.where(truth[batch], 1.0, negatives_kept)

    trained = train_network(lambda: BiLstm(len(scale)), batches, checks, **loop)
    return {**trained.weights, "epochs": np.array([trained.epoch, len(trained.training_loss)])}


def bilstm_scores(signals: NDArray[np.float32], weights: Arrays, *, hop: int, compress: bool) -> NDArray[np.float64]:
    from fmlib.detectors.spicher2025.layers import BiLstm

    network = load_network(lambda: BiLstm(len(signals)), weights)
    block = WINDOW * _PREDICTED_TOGETHER
    starts = range(0, signals.shape[1] - WINDOW + 1, block)
    blocks = (_sequences(signals[:, first : first + block], weights["scale"], hop, compress) for first in starts)
    return scipy.special.expit(run_network(network, blocks).astype(float))
