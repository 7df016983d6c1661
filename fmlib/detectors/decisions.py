"""From a trace of scores to events, and the choice of the threshold and merging gap that do it.

A trace has one score every `step_s` seconds. Each stands for the `step_s` seconds centred on its time.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fmlib.detectors.interface import Arrays
from fmlib.events import Events, Spans, as_spans, contains, from_spans, overlaps, runs, to_spans, union
from fmlib.problems import InputError
from fmlib.stats.scoring.matching import WINDOW_S, count_matches

_GAPS_S = (0.0, 0.5, 1.0, 2.0, 3.0, 5.0)
_NAME = "decision"
_HIGHEST_THRESHOLD = 0.99
"""Above this, a saturated network's scores follow the signal's strength, which differs from woman to woman."""


class Decision(NamedTuple):
    """Scores of at least `threshold` are movement, and stretches of it within `gap_s` are one event."""

    threshold: float
    gap_s: float

    def arrays(self) -> Arrays:
        """Return the entry to keep among a model's weights."""
        return {_NAME: np.array(self, dtype=float)}

    @classmethod
    def from_arrays(cls, weights: Mapping[str, NDArray[Any]]) -> "Decision":
        values = np.asarray(weights.get(_NAME, ()))
        if values.shape != (2,) or not np.isfinite(values).all():
            raise InputError("The model holds no threshold and merging gap. Train it again with this method.")
        return cls(*map(float, values))


class Trace(NamedTuple):
    """A session's scores, from a model that did not learn from this woman, beside the movements to find."""

    time_s: NDArray[np.floating]
    score: NDArray[np.floating]
    targets: Events
    excluded: Spans


def score_events(
    time_s: ArrayLike, score: ArrayLike, step_s: float, decision: Decision, excluded: ArrayLike = ()
) -> Events:
    """Return the movements in a trace, each with its highest `score`. Scores in `excluded` time are ignored."""
    times = np.asarray(time_s, dtype=float)
    scores = _outside(times, score, step_s, excluded)
    steps = _stretches(scores >= decision.threshold, decision.gap_s / step_s)
    peaks = [np.nanmax(scores[first:stop]) for first, stop in steps]
    return from_spans(_in_seconds(steps, times, step_s), score=np.array(peaks, dtype=float))


def choose_decision(
    traces: Sequence[Trace],
    step_s: float,
    *,
    thresholds: ArrayLike | None = None,
    gaps_s: Sequence[float] = _GAPS_S,
    window_s: Sequence[float] = WINDOW_S,
) -> tuple[Decision, float]:
    """Return the decision with the best pooled one-to-one event F1, and that F1.

    By default the thresholds tried are an even grid and the scores' own quantiles, up to 0.99. Among
    equals, it takes the gap at which most thresholds do best, and the middle one of those thresholds,
    as the choice least likely to fail on the next woman. The F1 is optimistic: never report it as accuracy.
    """
    scores = [_outside(trace.time_s, trace.score, step_s, trace.excluded) for trace in traces]
    targets = [to_spans(trace.targets) for trace in traces]
    targets = [spans[~contains(trace.excluded, spans[:, 0])] for trace, spans in zip(traces, targets, strict=True)]
    wanted = sum(map(len, targets))
    if not wanted:
        raise InputError(
            "There are too few movements to choose a threshold: the validation women have none. "
            "Train on more women, or on more labels."
        )
    levels = _candidates(np.concatenate(scores)) if thresholds is None else np.unique(thresholds)
    matched, found = np.zeros((2, len(gaps_s), len(levels)))
    for trace, score, spans in zip(traces, scores, targets, strict=True):
        counted: dict[bytes, int] = {}
        for column, level in enumerate(levels):
            above = score >= level
            for row, gap_s in enumerate(gaps_s):
                steps = _stretches(above, gap_s / step_s)
                if (key := steps.tobytes()) not in counted:
                    counted[key] = count_matches(spans, _in_seconds(steps, trace.time_s, step_s), window_s)[0]
                matched[row, column] += counted[key]
                found[row, column] += len(steps)
    f1 = 2 * matched / (wanted + found)
    best = f1 == f1.max()
    row = int(best.sum(axis=1).argmax())
    equals = levels[best[row]]
    return Decision(float(equals[len(equals) // 2]), float(gaps_s[row])), float(f1.max())


def _candidates(scores: NDArray[np.float64]) -> NDArray[np.float64]:
    """An even grid misses scores that crowd together, so add quantiles, closer spaced towards the top."""
    known = scores[~np.isnan(scores)]
    quantiles: ArrayLike = np.quantile(known, 1 - np.geomspace(0.7, 0.002, 30)) if len(known) else []
    return np.unique(np.r_[np.arange(1, 20) / 20, quantiles].clip(max=_HIGHEST_THRESHOLD))


def _outside(time_s: NDArray[np.floating], score: ArrayLike, step_s: float, excluded: ArrayLike) -> NDArray[np.float64]:
    """Return the scores, with NaN for those whose step overlaps excluded time."""
    steps = np.column_stack([time_s - step_s / 2, time_s + step_s / 2])
    return np.where(overlaps(steps, excluded), np.nan, np.asarray(score, dtype=float))


def _stretches(above: NDArray[np.bool_], gap_steps: float) -> NDArray[np.intp]:
    return union(runs(above), gap_s=gap_steps + 1e-9).astype(np.intp)


def _in_seconds(steps: NDArray[np.intp], time_s: NDArray[np.floating], step_s: float) -> Spans:
    return as_spans(np.column_stack([time_s[steps[:, 0]] - step_s / 2, time_s[steps[:, 1] - 1] + step_s / 2])).clip(0)
