"""Matching a rater's events to a reference's, within one session.

Events are spans: n × 2 arrays of start and stop in seconds, in any order. A rater's event *meets* a
reference event if it touches the closed window from `window_s[0]` after that event's start to
`window_s[1]` after its end. Times are compared to the microsecond.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

from fmlib.events import Spans, as_spans, touches, union
from fmlib.problems import InputError, suggest
from fmlib.stats.confidence.over_women import ratio
from fmlib.stats.scoring.timing import circular_shifts, microseconds

Matching: TypeAlias = Literal["one_to_one", "any_overlap"]
_Indices: TypeAlias = NDArray[np.intp]

WINDOW_S = (-3.5, 1.5)


class Match(NamedTuple):
    """The outcome for each event, in the order given."""

    matched: NDArray[np.bool_]
    """For each reference event, whether the rater caught it."""
    false: NDArray[np.bool_]
    """For each of the rater's events, whether it is false."""
    pairs: _Indices
    """Rows of (reference event, rater's event): those paired, or under `any_overlap` all that meet."""


def match(
    reference: ArrayLike, rater: ArrayLike, window_s: Sequence[float] = WINDOW_S, matching: Matching = "one_to_one"
) -> Match:
    """Match a rater's events to the reference's.

    `one_to_one` makes as many pairs as can be made, and of all ways to do so takes the one with the least
    total distance between onsets. Under `any_overlap`, a reference event is matched if anything meets it,
    and a rater's event is false if it meets nothing.
    """
    reference, rater = microseconds(as_spans(reference)), microseconds(as_spans(rater))
    by_time, rater_by_time = np.lexsort(reference.T[::-1]), np.lexsort(rater.T[::-1])
    reference, rater = reference[by_time], rater[rater_by_time]
    rows, columns = _meetings(_windows(reference, window_s), rater)
    if _is_one_to_one(matching):
        rows, columns = _nearest_maximum(rows, columns, np.abs(reference[rows, 0] - rater[columns, 0]))
    pairs = np.column_stack([by_time[rows], rater_by_time[columns]])
    matched, false = np.zeros(len(reference), dtype=bool), np.ones(len(rater), dtype=bool)
    matched[pairs[:, 0]], false[pairs[:, 1]] = True, False
    return Match(matched, false, pairs)


def count_matches(
    reference: ArrayLike, rater: ArrayLike, window_s: Sequence[float] = WINDOW_S, matching: Matching = "one_to_one"
) -> tuple[int, int]:
    """Return the numbers of matched reference events and of false events. Faster than `match`."""
    windows, events = _windows(microseconds(as_spans(reference)), window_s), microseconds(as_spans(rater))
    if not _is_one_to_one(matching):
        return int(touches(windows, events).sum()), int((~touches(events, windows)).sum())
    matched = int(_maximum(*_meetings(windows, events), len(windows), len(events)).sum())
    return matched, len(events) - matched


def matched_at_lags(
    reference: Spans, rater: Spans, lags_s: ArrayLike, window_s: Sequence[float], matching: Matching
) -> NDArray[np.int64]:
    """Return the number of matched reference events with the rater's events moved earlier by each lag."""
    lags = np.asarray(lags_s, dtype=float)
    pieces = (rater - lags[:, None, None]).reshape(-1, 2)
    return _counts_in_copies(reference, pieces, np.arange(len(pieces)), len(lags), len(rater), window_s, matching)[0]


def count_by_chance(
    reference: Spans,
    rater: Spans,
    judged: Spans,
    fractions: ArrayLike,
    window_s: Sequence[float] = WINDOW_S,
    matching: Matching = "one_to_one",
) -> tuple[float, float]:
    """Return the means of `count_matches` with the rater's events shifted round the `judged` time.

    `fractions` are the shifts, as from `timing.shift_fractions`. NaN if there is no judged time.
    """
    if not len(judged):
        return np.nan, np.nan
    pieces, owners = circular_shifts(rater, judged, fractions)
    matched, false = _counts_in_copies(reference, pieces, owners, np.size(fractions), len(rater), window_s, matching)
    return float(matched.mean()), float(false.mean())


def offsets_s(reference: Spans, rater: Spans, reach_s: float) -> NDArray[np.float64]:
    """Return the rater's onset less the reference's, for every pair of onsets within `reach_s`."""
    reference_us, rater_us = microseconds(reference[:, [0, 0]]), microseconds(rater[:, [0, 0]])
    rows, columns = _meetings(_windows(reference_us, (-reach_s, reach_s)), rater_us)
    return (rater_us[columns, 0] - reference_us[rows, 0]) / 1e6


def merge_marks(spans: Spans, labels: ArrayLike, within_s: float) -> tuple[Spans, NDArray[np.object_]]:
    """Join marks of one label that follow each other within `within_s` into one event, as Lai et al. 2018 do."""
    labels = np.asarray(labels, dtype=object)
    names = np.array(sorted(set(labels)), dtype=object)
    parts = [union(microseconds(spans[labels == name]), gap_s=float(microseconds(within_s))) / 1e6 for name in names]
    merged = np.concatenate([as_spans(), *parts])
    order = np.lexsort(merged.T[::-1])
    return merged[order], np.repeat(names, np.array([len(part) for part in parts], dtype=int))[order]


def f1(sensitivity: ArrayLike, ppv: ArrayLike) -> NDArray[np.float64]:
    """Return the harmonic mean: 0 if both are 0, and NaN if either is undefined."""
    total = np.add(sensitivity, ppv)
    return np.where(total == 0, 0.0, ratio(2 * np.multiply(sensitivity, ppv), total))[()]


def window_words(window_s: Sequence[float]) -> str:
    """Name a window, as in "−3.5 to 1.5 s"."""
    return f"{window_s[0]:g} to {window_s[1]:g} s".replace("-", "−")


def matching_method(window_s: Sequence[float], matching: Matching) -> str:
    """Say how `match` pairs events."""
    start, stop = (f"{abs(edge):g} s {'before' if edge < 0 else 'after'} " if edge else "" for edge in window_s)
    rule = (
        "Events were paired one to one by a maximum matching, ties going to the nearest onsets; "
        "a rater's unpaired events were false."
        if _is_one_to_one(matching)
        else "A reference event was matched if any event met it, and a rater's event was false if it met none."
    )
    return (
        f"A rater's event met a reference event if it touched the window from {start}that event's onset to {stop}"
        f"its end. {rule}"
    )


def _is_one_to_one(matching: str) -> bool:
    choices = ("one_to_one", "any_overlap")
    if matching not in choices:
        raise InputError(f'matching: "{matching}" is not a rule for matching events. {suggest(matching, choices)}')
    return matching == "one_to_one"


def _windows(reference_us: Spans, window_s: Sequence[float]) -> Spans:
    if len(window_s) != 2 or not -np.inf < window_s[0] <= window_s[1] < np.inf:
        raise InputError(
            f"window_s: {list(window_s)} is not a window. Give its start and then its end, as [-3.5, 1.5]."
        )
    return reference_us + microseconds(window_s)


def _meetings(windows: Spans, events: Spans) -> tuple[_Indices, _Indices]:
    """List every (window, event) that touch: one of the two starts inside the other."""
    rows, columns = _starting_within(windows, events[:, 0], "left")
    more_columns, more_rows = _starting_within(events, windows[:, 0], "right")
    return np.r_[rows, more_rows], np.r_[columns, more_columns]


def _starting_within(
    spans: Spans, starts: NDArray[np.float64], side: Literal["left", "right"]
) -> tuple[_Indices, _Indices]:
    order = np.argsort(starts, kind="stable")
    ordered = starts[order]
    first = np.searchsorted(ordered, spans[:, 0], side=side)
    counts = np.searchsorted(ordered, spans[:, 1], side="right") - first
    within = np.arange(counts.sum()) + np.repeat(first - (np.cumsum(counts) - counts), counts)
    return np.repeat(np.arange(len(spans)), counts), order[within]


def _maximum(rows: _Indices, columns: _Indices, height: int, width: int) -> NDArray[np.bool_]:
    """Tell which rows one maximum matching uses."""
    if not len(rows):
        return np.zeros(height, dtype=bool)
    edges = (rows.astype(np.int32), columns.astype(np.int32))
    graph = scipy.sparse.csr_array((np.ones(len(rows), dtype=bool), edges), shape=(height, width))
    return np.asarray(scipy.sparse.csgraph.maximum_bipartite_matching(graph, perm_type="column") >= 0)


def _nearest_maximum(rows: _Indices, columns: _Indices, distance_us: NDArray[np.float64]) -> tuple[_Indices, _Indices]:
    if not len(rows):
        return rows, columns
    row_names, rows = np.unique(rows, return_inverse=True)
    column_names, columns = np.unique(columns, return_inverse=True)
    height, width = len(row_names), len(column_names)
    # Each row may go unpaired, through a column of its own that costs more than all real pairs together.
    # Costs are whole milliseconds, from 1: the solver's sums are then exact, and it reads 0 as no edge.
    cost = np.round(distance_us / 1e3) + 1
    unpaired = np.full(height, cost.max() * min(height, width) + 1)
    own = np.arange(height)
    edges = (np.r_[rows, own].astype(np.int32), np.r_[columns, width + own].astype(np.int32))
    graph = scipy.sparse.csr_array((np.r_[cost, unpaired], edges), shape=(height, width + height))
    rows, columns = scipy.sparse.csgraph.min_weight_full_bipartite_matching(graph)
    return row_names[rows[columns < width]], column_names[columns[columns < width]]


def _counts_in_copies(
    reference: Spans,
    pieces: Spans,
    owners: _Indices,
    copies: int,
    events: int,
    window_s: Sequence[float],
    matching: Matching,
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Count matched and false events for many moved copies of a rater at once. An owner is `copy * events + event`."""
    windows = _windows(microseconds(reference), window_s)
    rows, columns = _meetings(windows, microseconds(pieces))
    columns = owners[columns]
    rows = rows + len(windows) * (columns // max(events, 1))
    if _is_one_to_one(matching):
        matched = _maximum(rows, columns, copies * len(windows), copies * events)
        paired = matched.reshape(copies, len(windows)).sum(axis=1)
        return paired, events - paired
    met = np.bincount(rows, minlength=copies * len(windows)).reshape(copies, len(windows))
    meeting = np.bincount(columns, minlength=copies * events).reshape(copies, events)
    return (met > 0).sum(axis=1), (meeting == 0).sum(axis=1)
