"""The CNN on spectrograms of 8 s windows, one every second.

Windows overlap eightfold. So each recording is transformed once, a window is a slice of that, and
neighbouring windows go through the network together, as one stretch.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy
from numpy.typing import NDArray

from fmlib.detectors.interface import Arrays
from fmlib.detectors.networks import Batch, load_network, run_network, shuffled_batches, train_network
from fmlib.detectors.spicher2025.windows import Labelled
from fmlib.dsp.spectrogram import frame_count, spectrogram

if TYPE_CHECKING:
    from fmlib.detectors.spicher2025.layers import Cnn

WINDOW, STEP = 1024, 128
_STFT_WINDOW = 16
_FREQUENCIES = 8
"""The ninth, at 64 Hz, cannot reach the output: pooling drops the only row of the first map that sees it."""
_FRAMES_AT_ONCE = 2048
_PREDICTED_TOGETHER = 96
_CHECKED_TOGETHER = 32


def transform(
    signals: NDArray[np.float32], scale: NDArray[np.float32], hop: int, compress: bool
) -> NDArray[np.float16]:
    """Return frames × frequencies × rows, in half precision so that a whole cohort fits in memory."""
    frames = np.empty((frame_count(signals.shape[1], _STFT_WINDOW, hop), _FREQUENCIES, len(signals)), dtype=np.float16)
    for first in range(0, len(frames), _FRAMES_AT_ONCE):
        piece = signals[:, first * hop : (first + _FRAMES_AT_ONCE - 1) * hop + _STFT_WINDOW] / scale[:, None]
        magnitudes = spectrogram(piece, _STFT_WINDOW, hop, bins=_FREQUENCIES)
        values = np.log1p(magnitudes) if compress else magnitudes.clip(max=np.finfo(np.float16).max)
        frames[first : first + _FRAMES_AT_ONCE] = values.T
    return frames


def build_cnn(rows: int, hop: int) -> Cnn:
    from fmlib.detectors.spicher2025.layers import Cnn

    return Cnn(rows, _FREQUENCIES, frame_count(WINDOW, _STFT_WINDOW, hop), STEP // hop)


def fit_cnn(
    training: Sequence[Labelled],
    validation: Sequence[Labelled],
    scale: NDArray[np.float32],
    *,
    hop: int,
    compress: bool,
    batch_size: int,
    negatives_kept: float,
    windows_together: int,
    **loop: Any,
) -> Arrays:
    """Train with early stopping, on stretches of `windows_together`. `loop` goes to `train_network`."""
    learned, checked = (_Stretches(sessions, scale, hop, compress) for sessions in (training, validation))

    def batches(shuffler: np.random.Generator) -> Iterator[Batch]:
        length = min(windows_together, learned.shortest)
        places = learned.places(length, offset=int(shuffler.integers(length)))
        for batch in shuffled_batches(len(places), max(batch_size // length, 1), shuffler):
            yield learned.batch([places[index] for index in batch], length)

    def checks() -> Iterator[Batch]:
        length = min(_CHECKED_TOGETHER, checked.shortest)
        for place in checked.places(length, offset=0):
            stretch, truth, counts = checked.batch([place], length)
            yield stretch, truth, counts * np.where(truth, 1.0, negatives_kept)

    trained = train_network(lambda: build_cnn(len(scale), hop), batches, checks, **loop)
    return {**trained.weights, "epochs": np.array([trained.epoch, len(trained.training_loss)])}


class _Stretches:
    """The spectrograms of some sessions, served as stretches of neighbouring windows."""

    def __init__(self, sessions: Sequence[Labelled], scale: NDArray[np.float32], hop: int, compress: bool) -> None:
        self.sessions = [session for session in sessions if session.used.any()]
        self.frames = [transform(session.prepared["signals"], scale, hop, compress) for session in self.sessions]
        self.shortest = min(len(session.used) for session in self.sessions)
        self.hop = hop

    def places(self, length: int, offset: int) -> list[tuple[int, int]]:
        """Tile the sessions, giving each tile's session and first window. Those at the ends may stick out."""
        return [
            (index, first)
            for index, session in enumerate(self.sessions)
            for first in range(-offset, len(session.used), length)
            if session.used[max(first, 0) : first + length].any()
        ]

    def batch(self, places: Sequence[tuple[int, int]], length: int) -> Batch:
        """Return the stretches, their windows' labels, and whether each window counts in the loss."""
        stretches, positive, counts = [], [], []
        for index, first in places:
            session = self.sessions[index]
            windows = np.arange(length) + np.clip(first, 0, len(session.used) - length)
            start, stop = windows[0] * STEP, windows[-1] * STEP + WINDOW
            stretches.append(self.frames[index][start // self.hop : frame_count(stop, _STFT_WINDOW, self.hop)])
            positive.append(session.positive[windows])
            counts.append(session.used[windows] & (windows >= first) & (windows < first + length))
        return np.array(stretches, dtype=np.float32), np.array(positive), np.array(counts)


def cnn_scores(signals: NDArray[np.float32], weights: Arrays, *, hop: int, compress: bool) -> NDArray[np.float64]:
    """Score every window, a long stretch at a time, so that memory does not grow with the recording."""
    network = load_network(lambda: build_cnn(len(signals), hop), weights)
    advance = _PREDICTED_TOGETHER * STEP
    last = (frame_count(signals.shape[1], WINDOW, STEP) - 1) * STEP
    pieces = (signals[:, first : min(first + advance - STEP, last) + WINDOW] for first in range(0, last + 1, advance))
    stretches = (transform(piece, weights["scale"], hop, compress)[None] for piece in pieces)
    return scipy.special.expit(run_network(lambda stretch: network(stretch)[0], stretches).astype(float))
