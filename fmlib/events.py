"""The events table and interval arithmetic.

Times are seconds from the start of a session. An events table is a DataFrame with `onset_s`,
`duration_s` and `label`; a detector may add `score` and `reason`. An event of no duration is a
point. Spans are an n × 2 array of half-open intervals, [start, stop).
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

__all__ = ["Timeline", "contains", "covered_s", "make_events", "movements", "to_spans", "touches", "union"]

Events: TypeAlias = pd.DataFrame
Spans: TypeAlias = NDArray[np.float64]

MOVEMENT = "movement"
EXCLUDED = "excluded"
UNSCORABLE = "unscorable"
HICCUP = "hiccup"


def make_events(
    onset_s: ArrayLike = (), duration_s: ArrayLike = 0.0, label: ArrayLike = MOVEMENT, **extra: ArrayLike
) -> Events:
    """Build an events table, sorted by onset. A single value stands for every row, and `extra` names more columns.

    >>> make_events([30, 12.5], 2).values.tolist()
    [[12.5, 2.0, 'movement'], [30.0, 2.0, 'movement']]
    """
    onsets = np.asarray(onset_s, dtype=float).reshape(-1)
    columns = {"duration_s": np.asarray(duration_s, dtype=float), "label": label, **extra}
    table = pd.DataFrame({"onset_s": onsets, **{name: np.broadcast_to(v, onsets.shape) for name, v in columns.items()}})
    return table.astype({"label": str}).sort_values("onset_s", kind="stable", ignore_index=True)


def join_events(*tables: Events) -> Events:
    """Put events tables together, sorted by onset."""
    filled = [table for table in tables if len(table)]
    if not filled:
        return make_events()
    return pd.concat(filled).sort_values("onset_s", kind="stable", ignore_index=True)


def from_spans(spans: ArrayLike, label: ArrayLike = MOVEMENT, **extra: ArrayLike) -> Events:
    start, stop = as_spans(spans).T
    return make_events(start, stop - start, label, **extra)


def to_spans(events: Events, label: str | None = None) -> Spans:
    """Return the start and stop in seconds of each event, or of each that has `label`.

    >>> to_spans(make_events([10, 60], [2, 300], ["movement", "hiccup"]), "hiccup").tolist()
    [[60.0, 360.0]]
    """
    chosen = slice(None) if label is None else _labelled(events, lambda name: name == label)
    if not isinstance(chosen, slice) and not chosen.any():
        return as_spans()
    onset_s = events["onset_s"].to_numpy(float)
    return np.column_stack([onset_s, onset_s + events["duration_s"].to_numpy(float)])[chosen]


def _labelled(events: Events, wanted: Callable[[str], bool]) -> NDArray[np.bool_]:
    """On one session's few rows, plain Python is several times as quick as pandas."""
    labels = events["label"].tolist()
    verdicts = {name: wanted(name) for name in set(labels)}
    return np.fromiter(map(verdicts.__getitem__, labels), bool, len(labels))


def is_reserved(label: str) -> bool:
    """Tell whether a label is one of those that never count as fetal movement."""
    return label in (EXCLUDED, UNSCORABLE, HICCUP) or label.startswith("maternal")


def movements(events: Events, labels: Collection[str] | None = None) -> Events:
    """Keep the events that count as fetal movement: those of `labels`, or by default all whose label is not reserved.

    >>> movements(make_events([10, 60, 90], label=["startle", "hiccup", "maternal_laugh"]))["label"].tolist()
    ['startle']
    """
    wanted = None if labels is None else set(labels)
    kept = _labelled(events, lambda name: (wanted is None or name in wanted) and not is_reserved(name))
    return events.copy(deep=False) if kept.all() else events[kept]


@dataclass(frozen=True, eq=False)
class Timeline:
    """One session as its raters saw it."""

    session: str
    participant: str
    duration_s: float
    """NaN where the study does not say."""
    excluded: Spans
    """Time that nobody is judged on: `excluded` marks and gaps. Sorted and disjoint."""
    events: Mapping[str, Events]
    """Each rater's events, sorted by onset, reserved labels included."""


def as_spans(spans: ArrayLike = ()) -> Spans:
    return np.asarray(spans, dtype=float).reshape(-1, 2)


def runs(mask: NDArray[np.bool_], rate_hz: float = 1.0) -> Spans:
    """Return the spans during which a sampled mask is true."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2) / float(rate_hz)


def union(*spans: ArrayLike, gap_s: float = 0.0) -> Spans:
    """Merge spans that overlap, abut or lie within `gap_s`. The result is sorted and disjoint.

    >>> union([[0, 5], [20, 25]], [[6, 8]], gap_s=1).tolist()
    [[0.0, 8.0], [20.0, 25.0]]
    """
    every = np.concatenate([as_spans(), *map(as_spans, spans)])
    if len(every) < 2:
        return every
    start, stop = every[np.argsort(every[:, 0], kind="stable")].T
    reach = np.maximum.accumulate(stop)
    breaks = start[1:] > reach[:-1] + gap_s
    return np.column_stack([start[np.append(True, breaks)], reach[np.append(breaks, True)]])


def intersection(first: ArrayLike, second: ArrayLike) -> Spans:
    """Return the time that both cover."""
    return _pieces(first, second, in_second=True)


def difference(first: ArrayLike, second: ArrayLike) -> Spans:
    """Return the time that `first` covers and `second` does not."""
    return _pieces(first, second, in_second=False)


def _pieces(first: ArrayLike, second: ArrayLike, *, in_second: bool) -> Spans:
    edges = np.unique(np.concatenate([as_spans(first), as_spans(second)]))
    start, stop = edges[:-1], edges[1:]
    kept = contains(first, start) & (contains(second, start) == in_second)
    return union(np.column_stack([start, stop])[kept])


def covered_s(spans: ArrayLike) -> float:
    """Return the seconds covered, counting overlaps once.

    >>> covered_s([[0, 10], [5, 12]])
    12.0
    """
    return float(np.diff(union(spans)).sum())


def contains(spans: ArrayLike, times_s: ArrayLike) -> NDArray[np.bool_]:
    """Tell for each time whether it lies in one of the half-open spans.

    >>> contains([[10, 20]], [10, 15, 20]).tolist()
    [True, True, False]
    """
    return np.asarray(np.searchsorted(union(spans).ravel(), times_s, side="right") % 2 == 1)


def touches(spans: ArrayLike, others: ArrayLike) -> NDArray[np.bool_]:
    """Tell for each span whether it shares an instant with any of `others`, ends included.

    >>> touches([[0, 10], [30, 40]], [[10, 20]]).tolist()
    [True, False]
    """
    start, stop = as_spans(spans).T
    other_start, other_stop = union(others).T
    return np.searchsorted(other_start, stop, side="right") > np.searchsorted(other_stop, start, side="left")


def overlaps(spans: ArrayLike, others: ArrayLike) -> NDArray[np.bool_]:
    """Tell for each half-open span whether one of `others` overlaps it or, as a point, lies in it."""
    start, stop = as_spans(spans).T
    others = as_spans(others)
    is_point = others[:, 0] == others[:, 1]
    points = np.sort(others[is_point, 0])
    other_start, other_stop = union(others[~is_point]).T
    crossed = np.searchsorted(other_start, stop, side="left") > np.searchsorted(other_stop, start, side="right")
    return crossed | (np.searchsorted(points, stop) > np.searchsorted(points, start))
