"""Which of a rater's events enter a comparison, and when: labels, lag, excluded time and circular shifts."""

import zlib
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from fmlib.events import UNSCORABLE, Spans, Timeline, as_spans, contains, difference, is_reserved, to_spans, union


class Counts(pd.DataFrame):
    """A table of counts, with a row for each rater and session. `method` says by what rules they were counted.

    Counts of matched events also know their `window_s` and `matching`.
    """

    _metadata = ["method", "window_s", "matching"]  # noqa: RUF012
    method: str
    window_s: tuple[float, ...]
    matching: str

    @classmethod
    def made(cls, table: pd.DataFrame, method: str) -> "Counts":
        counts = cls(table)
        counts.method = method
        return counts


def selection_method(reference: str, labels: Collection[str] | None, lag_s: Mapping[str, float]) -> str:
    """Say which events `rater_spans` gives a comparison."""
    kinds = f"events labelled {' or '.join(labels)}" if labels else "movements of every type"
    others = "Its other marks were ignored, so a rater's event at one of them earned nothing. " if labels else ""
    lags = [f"{rater} {abs(lag):g} s {'earlier' if lag > 0 else 'later'}" for rater, lag in lag_s.items() if lag]
    return (
        f"The reference was {reference} ({kinds}). Events labelled hiccup or maternal did not count. {others}"
        + (f"Lags were set to move the events of {', and of '.join(lags)}. " if lags else "No lag was applied. ")
        + "A rater who could not score some time was taken to have seen nothing in it."
    )


def microseconds(seconds: ArrayLike) -> NDArray[np.float64]:
    """Round times to whole microseconds, so that 0.1 + 0.2 and 0.3 are one instant."""
    return np.round(np.asarray(seconds, dtype=float) * 1e6)


def rater_spans(
    timeline: Timeline, rater: str, labels: Collection[str] | None = None, lag_s: float = 0.0
) -> tuple[Spans, NDArray[np.object_]]:
    """Return a rater's movements, moved `lag_s` earlier and sorted, and the label of each.

    A rater saw nothing in its own unscorable time or after the session's end, so events that start there are left out.
    """
    events = timeline.events[rater]
    codes, names = events["label"].factorize(sort=True)
    names = names.to_numpy(object)
    wanted = np.array([not is_reserved(name) and (labels is None or name in labels) for name in names], dtype=bool)
    spans = to_spans(events)
    onsets = microseconds(spans[:, 0])
    kept = wanted[codes] & ~(onsets > microseconds(timeline.duration_s))
    if UNSCORABLE in names:
        kept &= ~contains(microseconds(spans[(names == UNSCORABLE)[codes]]), onsets)
    spans, codes = spans[kept], codes[kept]
    order = np.lexsort((codes, spans[:, 1], spans[:, 0]))
    return spans[order] - lag_s, names[codes[order]]


def starts_excluded(timeline: Timeline, spans: Spans) -> NDArray[np.bool_]:
    """Tell for each event whether it starts in excluded time."""
    return contains(microseconds(timeline.excluded), microseconds(spans[:, 0]))


def judged_spans(timeline: Timeline) -> Spans:
    """Return the session less its excluded time; nothing, if its duration is unknown."""
    return difference([0, timeline.duration_s], timeline.excluded) if timeline.duration_s > 0 else as_spans()


def scorable_spans(timeline: Timeline, *raters: str) -> Spans:
    """Return the judged time that every one of these raters could score."""
    return difference(judged_spans(timeline), union(*(to_spans(timeline.events[name], UNSCORABLE) for name in raters)))


def shared_sessions(first: pd.DataFrame, second: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the rows of each for the sessions that both have, in one order."""
    keys = ["participant", "session"]
    shared = first[keys].merge(second[keys]).sort_values(keys)
    return shared.merge(first), shared.merge(second)


def shift_fractions(session: str, shifts: int, seed: int) -> NDArray[np.float64]:
    """Draw circular shifts as fractions of a session, one from each of `shifts` equal stretches.

    They depend on the session's name, and so not on which other sessions are analysed.
    """
    random = np.random.default_rng([seed, zlib.crc32(session.encode())])
    return (np.arange(shifts) + random.random(shifts)) / shifts


def circular_shifts(spans: Spans, judged: Spans, fractions: ArrayLike) -> tuple[Spans, NDArray[np.intp]]:
    """Shift events round the judged time, as if its stretches were joined in a ring.

    Returns pieces, and for each the number `shift * len(spans) + event`. An event that runs over the
    session's end makes two pieces. No event is lost to excluded time, which would understate chance.
    """
    lengths = judged[:, 1] - judged[:, 0]
    ends = np.cumsum(lengths)
    ring_s = ends[-1]
    on_ring = np.interp(spans, judged.ravel(), np.column_stack([ends - lengths, ends]).ravel())
    start = (on_ring[:, 0] + ring_s * np.asarray(fractions, dtype=float)[:, None]) % ring_s
    stop = (start + (on_ring[:, 1] - on_ring[:, 0])).ravel()
    wrapped = np.flatnonzero(stop > ring_s)
    pieces = np.column_stack(
        [np.r_[start.ravel(), np.zeros(len(wrapped))], np.r_[np.minimum(stop, ring_s), stop[wrapped] - ring_s]]
    )
    skipped_s = judged[:, 1] - ends
    pieces += skipped_s[np.searchsorted(ends[:-1], pieces, side="right")] if len(ends) > 1 else skipped_s[0]
    return pieces, np.r_[np.arange(len(stop)), wrapped]
