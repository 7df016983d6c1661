"""Labels for windows, and the windows that a model learns from."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fmlib.events import Events, Spans, to_spans, union


class Labelled(NamedTuple):
    """One session's windows. Its signals stay in `prepared`, which may be on disk."""

    prepared: Mapping[str, NDArray[Any]]
    positive: NDArray[np.bool_]
    used: NDArray[np.bool_]
    """False for a window in excluded time, and for a negative one dropped from training."""


def label_windows(
    windows: Spans, targets: Events, label_window_s: Sequence[float], min_overlap: float
) -> NDArray[np.bool_]:
    """Call a window positive if more than `min_overlap` of it lies within `label_window_s` of a target."""
    edges = union(to_spans(targets) + np.asarray(label_window_s))
    covered_s = np.zeros(len(windows))
    if len(edges):
        total_s = np.cumsum(np.diff(edges).ravel())
        so_far_s = np.column_stack([np.r_[0, total_s[:-1]], total_s])
        covered_s = np.diff(np.interp(windows, edges.ravel(), so_far_s.ravel())).ravel()
    return covered_s > min_overlap * np.diff(windows).ravel() + 1e-9


def drop_negatives(session: Labelled, kept: float, rng: np.random.Generator) -> Labelled:
    """Keep a random share of the negative windows, and all positive ones."""
    negatives = rng.permutation(np.flatnonzero(session.used & ~session.positive))
    used = session.used.copy()
    used[negatives[int(np.ceil(kept * len(negatives) - 1e-9)) :]] = False
    return session._replace(used=used)


def training_scale(sessions: Sequence[Labelled]) -> NDArray[np.float32]:
    """Return each row's typical quiet level: the median over the sessions in which it works."""
    levels = np.array([session.prepared["levels"] for session in sessions]).T
    return np.array([np.median(row[row > 0]) if row.any() else 1.0 for row in levels], dtype=np.float32)


def short_windows(signals: NDArray[np.float32], length: int) -> NDArray[np.float32]:
    """Cut rows × samples into windows × rows × `length`, with no overlap."""
    count = signals.shape[1] // length
    return signals[:, : count * length].reshape(len(signals), count, length).swapaxes(0, 1)
