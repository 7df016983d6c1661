"""The network of `adaptive.layers` in NumPy, so that detecting needs no torch."""

import numpy as np
from numpy.typing import NDArray

from fmlib.detectors.adaptive.features import FRAME_HZ
from fmlib.detectors.interface import Arrays

_DILATIONS_S = (1, 2, 4, 8)
_CONTEXT_S = 30

Floats = NDArray[np.float32]


def ensemble_logits(features: NDArray[np.floating], weights: Arrays) -> Floats:
    """Return the networks' mean logits: seconds × outputs."""
    prefixes = sorted({name.partition(".")[0] for name in weights if name.startswith("network")})
    frames = features.astype(np.float32)
    return np.asarray(np.mean([_logits(frames, weights, prefix) for prefix in prefixes], axis=0))


def _logits(features: Floats, weights: Arrays, prefix: str) -> Floats:
    def layer(name: str, values: Floats) -> Floats:
        return np.asarray(values @ weights[f"{prefix}.{name}.weight"].T + weights[f"{prefix}.{name}.bias"])

    frames = _relu(layer("burst", _with_neighbours(_relu(layer("frame", features)), 1)))
    seconds = frames.reshape(-1, FRAME_HZ, frames.shape[1])
    state = layer("second", np.hstack([seconds.mean(axis=1), seconds.max(axis=1)]))
    for number, dilation in enumerate(_DILATIONS_S):
        state = state + layer(f"rhythm.{number}", _with_neighbours(_relu(state), dilation))
    state = _relu(state)
    return layer("output", state + _relu(layer("context", _running_mean(state, _CONTEXT_S))))


def _relu(values: Floats) -> Floats:
    return np.maximum(values, 0)


def _with_neighbours(values: Floats, distance: int) -> Floats:
    padded = np.pad(values, ((distance, distance), (0, 0)))
    return np.hstack([padded[: -2 * distance], values, padded[2 * distance :]])


def _running_mean(values: Floats, reach: int) -> Floats:
    totals = np.pad(values.cumsum(axis=0, dtype=float), ((1, 0), (0, 0)))
    index = np.arange(len(values))
    first, stop = np.maximum(index - reach, 0), np.minimum(index + reach + 1, len(index))
    return np.asarray((totals[stop] - totals[first]) / (stop - first)[:, None], np.float32)
