"""From features and the networks' logits to the movements of the fetus and of the mother.

These values belong to the released sets of weights as much as the weights do, and must not change.
docs/methods/pretrained.md says how they were chosen.
"""

import numpy as np
import scipy
from numpy.typing import NDArray

from fmlib import events as ev
from fmlib.detectors.adaptive.features import ABDOMEN_FEATURES, ABDOMEN_VIEWS, FRAME_HZ
from fmlib.detectors.adaptive.movements import movement_spans
from fmlib.events import Spans

Floats = NDArray[np.floating]
Mask = NDArray[np.bool_]

QUIET, LOUD, MEDIAN, STRONGEST = range(len(ABDOMEN_VIEWS))
_SWAY_BANDS, _BURST_BANDS = slice(0, 2), slice(2, 6)
_SWAY_WEIGHT = 0.4
_LARGEST_BURST = 3.0
_BURST_BACKGROUND_S, _LOGIT_BACKGROUND_S = 181, 1201
_LOWEST_BACKGROUND = -3.3
"""The threshold follows a recording's background up, but not down, or a quiet recording would yield its noise."""
_LONGEST_S = 10
_SURELY_MATERNAL = 2.0
"""A logit. With any lower bar, the strongest kicks were taken for the mother."""
_COUNTING_MARGINS = {1: (0.62, 0.62), 2: (0.7, 0.5)}
"""For each set of weights, the evidence that `aim: counting` asks of membranes, and of inertial sensors."""


def evidence(features: Floats, logits: Floats, scorable: Mask, membrane_share: float) -> Floats:
    """Return each second's evidence of movement. From 0 up it counts, and it is minus infinity where not scorable.

    The networks learned from real acoustic sensors, so for membranes they decide, and only a clear burst adds to them.
    They learned from no real inertial sensor, so there the burst leads. Mixed sensors take a share of each.
    """
    above = logits - np.maximum(_running(logits, scorable, 25, _LOGIT_BACKGROUND_S), _LOWEST_BACKGROUND)
    burst = bursts(features, scorable)
    membrane = above + 1.5 * np.maximum(burst - 1.5, 0) - 2.0
    inertial = 0.7 * above + burst - 2.5
    return np.where(scorable, membrane_share * membrane + (1 - membrane_share) * inertial, -np.inf)


def steady_evidence(features: Floats, logits: Floats, scorable: Mask, membrane_share: float) -> Floats:
    """Return `evidence` for the second set of weights, whose logits are taken as they are.

    The first set's are taken over their own background, which rises with the baby's activity and so hides some of it.
    """
    burst = bursts(features, scorable)
    membrane = logits + 1.5 * np.maximum(burst - 1.5, 0) + 1.2
    inertial = 0.4 * logits + burst - 0.8
    return np.where(scorable, membrane_share * membrane + (1 - membrane_share) * inertial, -np.inf)


def counting_margin(weights: int, membrane_share: float) -> float:
    """Return the evidence from which a second counts with `aim: counting`."""
    membrane, inertial = _COUNTING_MARGINS[weights]
    return membrane_share * membrane + (1 - membrane_share) * inertial


def bursts(features: Floats, scorable: Mask) -> Floats:
    """The plain rule: log power from 1 to 16 Hz over that of the minutes round it, less any slow sway of the mother.

    It is capped, since size alone cannot outvote the networks: the largest bursts are the mother's.
    """
    power = level(features, _BURST_BANDS, [QUIET, MEDIAN, STRONGEST], 3).reshape(-1, FRAME_HZ).max(axis=1)
    sway = level(features, _SWAY_BANDS, [LOUD], 2 * FRAME_HZ).reshape(-1, FRAME_HZ).max(axis=1)
    rise = np.minimum(power - _running(power, scorable, 50, _BURST_BACKGROUND_S), _LARGEST_BURST)
    return np.asarray(scipy.ndimage.maximum_filter1d(rise - _SWAY_WEIGHT * np.maximum(sway, 0), 2))


def fetal_and_maternal(total: Floats, maternal_logits: Floats) -> tuple[Spans, Spans]:
    """Return the fetal movements and the mother's. One that lies mostly in time that is surely hers is hers."""
    hers = (maternal_logits > 0) & np.isfinite(total)
    found = movement_spans(total.astype(float), 0, _LONGEST_S)
    near = scipy.ndimage.binary_dilation(maternal_logits > _SURELY_MATERNAL)
    rejected = np.array([near[first:stop].mean() > 0.5 for first, stop in found.astype(int)], bool)
    return found[~rejected], ev.difference(ev.union(ev.runs(hers), found[rejected]), found[~rejected])


def level(features: Floats, bands: slice, views: list[int], frames: int) -> Floats:
    """Return each frame's mean log power over some bands and views, each first smoothed over so many frames."""
    chosen = features[:, :ABDOMEN_FEATURES].reshape(len(features), -1, len(ABDOMEN_VIEWS))[:, bands][:, :, views]
    power = scipy.ndimage.convolve1d(np.exp(np.sinh(chosen.astype(np.float32))), np.ones(frames) / frames, axis=0)
    return np.asarray(np.log(power).mean(axis=(1, 2)))


def _running(values: Floats, scorable: Mask, percentile: int, seconds: int) -> Floats:
    """Return a running percentile of the scorable seconds alone."""
    result = np.zeros(len(values))
    if scorable.any():
        size = min(seconds, int(scorable.sum()))
        result[scorable] = scipy.ndimage.percentile_filter(values[scorable], percentile, size)
    return result
