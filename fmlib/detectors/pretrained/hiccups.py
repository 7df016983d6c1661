"""Bouts of hiccups: faint ones by the networks, and clear ones by their rhythm."""

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from fmlib import events as ev
from fmlib.detectors.adaptive.features import FRAME_HZ
from fmlib.detectors.pretrained.rule import QUIET, STRONGEST, Floats, Mask, level
from fmlib.events import Spans

_BANDS = slice(3, 6)
_SMOOTHING_S, _SHORTEST_S, _GAP_S = 31, 45, 30
_CORE, _EDGE = 1.5, -1.5
"""Logits. A bout reaches the first somewhere, and lasts while it stays above the second."""
_SPACING_S = (1.5, 3.0)
"""Slower than the mother's pulse, and faster than her breathing."""
_RUN, _IN_STEP = 20, 17
_CLEAR, _BOUT, _FAINT = 1.5, 1.0, 0.5
"""Log power over the background: of a clear jerk, of a bout's usual jerk, and of the least that counts in a bout."""


def hiccup_bouts(features: Floats, logits: Floats, scorable: Mask) -> Spans:
    """Return the bouts, from the features and each second's logit of hiccups."""
    steady = np.where(scorable, scipy.ndimage.median_filter(logits, _SMOOTHING_S), -np.inf)
    rhythmic = _rhythmic(features)
    bouts = ev.union(ev.runs(steady > _EDGE), rhythmic, gap_s=_GAP_S)
    sure = ev.overlaps(bouts, ev.union(ev.runs(steady > _CORE), rhythmic))
    loud = np.array([_height(features[first:stop]) >= _BOUT for first, stop in (bouts * FRAME_HZ).astype(int)], bool)
    return ev.intersection(bouts[sure & loud & (np.diff(bouts)[:, 0] >= _SHORTEST_S)], ev.runs(scorable))


def jerks(features: Floats, bouts: Spans) -> Spans:
    """Return a frame for each single hiccup of the bouts."""
    heights = level(features, _BANDS, [QUIET, STRONGEST], 1), level(features, _BANDS, [QUIET], 1)
    frames = scipy.signal.find_peaks(np.maximum(*heights), height=_FAINT, distance=_SPACING_S[0] * FRAME_HZ)[0]
    return ev.as_spans(frames[ev.contains(bouts, frames / FRAME_HZ), None] + np.array([0, 1])) / FRAME_HZ


def _height(features: Floats) -> float:
    """Return the level of the loudest tenth. The mother's breathing can leave a faint ripple at a hiccup's pace."""
    return max(float(np.quantile(level(features, _BANDS, [view], 1), 0.9)) for view in (QUIET, STRONGEST))


def _rhythmic(features: Floats) -> Spans:
    """Return the whole seconds in which nearly all of a run of clear jerks follow each other at a hiccup's pace."""
    peaks = scipy.signal.find_peaks(level(features, _BANDS, [STRONGEST], 1), height=_CLEAR, prominence=_CLEAR)[0]
    if len(times_s := peaks / FRAME_HZ) <= _RUN:
        return ev.as_spans()
    steps_s = np.diff(times_s)
    in_step = (steps_s >= _SPACING_S[0]) & (steps_s <= _SPACING_S[1])
    regular = sliding_window_view(in_step, _RUN).sum(axis=1) >= _IN_STEP
    kept = in_step & (np.convolve(regular, np.ones(_RUN)) > 0)
    return ev.union(np.column_stack([np.floor(times_s[:-1][kept]), np.floor(times_s[1:][kept]) + 1]))
