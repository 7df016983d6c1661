"""From a logit for each second to scores and movements, and the choice of the calibration and threshold that do it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from fmlib.detectors.adaptive.training import Labelled
from fmlib.detectors.interface import Aim
from fmlib.events import Spans, as_spans, contains, runs
from fmlib.problems import InputError
from fmlib.stats.scoring.epochs import epoch_cells, epoch_statistics, positive_epochs
from fmlib.stats.scoring.matching import count_matches

_EPOCH_S = 10
_LONGEST_S = (30, 20, 10, 6, 4)
_VALLEY = 1.0
"""The fall in logit, from the lower of two peaks, that makes them two movements."""
_STILL_S = 20
_MOST_STILL_SHARE, _FEWEST_SHARE = 0.25, 0.25
"""For counting: the rate in stillness as a share of the whole rate, and the events as a share of the rater's."""


class Rule(NamedTuple):
    """What turns logits into scores and movements."""

    slope: float
    intercept: float
    threshold: float
    longest_s: float
    kappa: float
    """On the women who set the threshold. It is optimistic: never report it as accuracy."""


def choose_rule(
    sessions: Sequence[Labelled], logits: Sequence[NDArray[np.float64]], longest_s: int | None, aim: Aim = "agreement"
) -> Rule:
    """Choose from each session's logits, which must come from a network that did not learn from that woman."""
    peaks, marked = _epoch_peaks(sessions, logits)
    if marked.all() or not marked.any():
        raise InputError(
            f"There are too few epochs to choose the threshold of adaptive: {marked.sum()} of the {len(marked)} "
            f"whole epochs of {_EPOCH_S} s hold a mark, and it needs some with and some without. Check the labels "
            "and the excluded time."
        )
    threshold, kappa = choose_threshold(peaks, marked)
    if aim == "counting":
        threshold = counting_threshold(sessions, logits, np.linspace(threshold, peaks.max(), 60))

    def event_f1(limit_s: int) -> float:
        matched = events = 0
        for session, values in zip(sessions, logits, strict=True):
            spans = movement_spans(np.where(session.usable, values, -np.inf), threshold, limit_s)
            matched += count_matches(session.marks, spans)[0]
            events += len(session.marks) + len(spans)
        return 2 * matched / events

    return Rule(*calibrate(peaks, marked), threshold, longest_s or max(_LONGEST_S, key=event_f1), kappa)


def movement_spans(logits: NDArray[np.float64], threshold: float, longest_s: int) -> Spans:
    """Return the stretches above the threshold, cut at deep valleys and then wherever they are too long."""
    spans = []
    for first, stop in runs(logits >= threshold).astype(int):
        valleys = scipy.signal.find_peaks(-logits[first:stop], prominence=_VALLEY)[0] + first
        pending = list(zip([first, *valleys], [*valleys, stop], strict=True))
        while pending:
            start, end = pending.pop()
            if end - start <= longest_s:
                spans.append((start, end))
            else:
                rim = max(1, longest_s // 3)
                cut = start + rim + int(logits[start + rim : end - rim + 1].argmin())
                pending += [(start, cut), (cut, end)]
    return as_spans(sorted(spans))


def _epoch_peaks(
    sessions: Sequence[Labelled], logits: Sequence[NDArray[np.float64]]
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Return the highest logit of each wholly usable epoch, and whether the rater marked that epoch."""
    peaks, marked = [], []
    for session, values in zip(sessions, logits, strict=True):
        whole = slice(len(values) // _EPOCH_S * _EPOCH_S)
        kept = session.usable[whole].reshape(-1, _EPOCH_S).all(axis=1)
        peaks.append(values[whole].reshape(-1, _EPOCH_S).max(axis=1)[kept])
        marked.append(positive_epochs(session.marks, len(values), _EPOCH_S)[kept])
    return np.concatenate(peaks), np.concatenate(marked)


def calibrate(peaks: NDArray[np.float64], marked: NDArray[np.bool_]) -> tuple[float, float]:
    """Return the slope and intercept that turn an epoch's peak into the log odds of a mark (Platt's scaling).

    The slope is kept positive, so that a higher score always means more like a movement.
    """
    positives, negatives = marked.sum(), (~marked).sum()
    wanted = np.where(marked, (positives + 1) / (positives + 2), 1 / (negatives + 2))

    def loss(line: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
        odds = line[0] * peaks + line[1]
        error = scipy.special.expit(odds) - wanted
        return np.mean(np.logaddexp(0, odds) - wanted * odds), np.array([np.mean(error * peaks), error.mean()])

    slope, intercept = scipy.optimize.minimize(loss, [1.0, 0.0], jac=True, bounds=[(0.01, None), (None, None)]).x
    return float(slope), float(intercept)


def choose_threshold(peaks: NDArray[np.float64], marked: NDArray[np.bool_]) -> tuple[float, float]:
    """Return the middle of the thresholds whose epoch kappa is within 0.02 of the best, and its kappa.

    The best alone would follow the noise.
    """
    levels = np.linspace(np.quantile(peaks, 0.02), peaks.max(), 400)
    cells = [epoch_cells(marked, peaks >= level) for level in levels]
    kappas = np.nan_to_num(epoch_statistics({name: [c[name] for c in cells] for name in cells[0]})["kappa"])
    good = np.flatnonzero(kappas >= kappas.max() - 0.02)
    chosen = good[len(good) // 2]
    return float(levels[chosen]), float(kappas[chosen])


def counting_threshold(
    sessions: Sequence[Labelled], logits: Sequence[NDArray[np.float64]], levels: NDArray[np.float64]
) -> float:
    """Return the lowest of some rising levels at which the rate in stillness is at most a quarter of the whole rate.

    False events add to every count alike, and so shrink each ratio between counts. But a count must keep enough
    events to be precise, so the search ends before they fall under a quarter of the rater's.
    """
    scores = np.concatenate(
        [np.r_[np.where(s.usable, v, -np.inf), -np.inf] for s, v in zip(sessions, logits, strict=True)]
    )
    near = (contains(s.marks + np.array([-_STILL_S, _STILL_S]), np.arange(len(s.usable) + 1)) for s in sessions)
    usable = np.isfinite(scores)
    still = usable & ~np.concatenate(list(near))
    fewest, chosen = _FEWEST_SHARE * sum(len(session.marks) for session in sessions), levels[0]
    for level in levels:
        onsets = movement_spans(scores, level, _EPOCH_S)[:, 0].astype(int)
        if len(onsets) < fewest:
            break
        chosen = level
        if still[onsets].sum() * usable.sum() <= _MOST_STILL_SHARE * len(onsets) * still.sum():
            break
    return float(chosen)
