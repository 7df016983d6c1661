"""Indices of fetal activity in one session, for any rater, on the time that it could score."""

from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

from fmlib.events import (
    HICCUP,
    UNSCORABLE,
    Spans,
    Timeline,
    contains,
    covered_s,
    difference,
    movements,
    overlaps,
    to_spans,
    union,
)
from fmlib.stats.scoring.epochs import positive_epochs

INDICES = {
    "movements_per_hour": "movements per hour",
    "movements": "movements in the session",
    "positive_epochs_pct": "10 s epochs with movement (%)",
    "still_periods_per_hour": "still periods over 5 min, per hour",
    "still_mean_min": "mean still period over 5 min (min)",
    "still_longest_min": "longest time without movement (min)",
    "hiccup_bouts": "hiccup bouts in the session",
    "hiccup_bouts_per_hour": "hiccup bouts per hour",
}
"""The name of each index, and what it is in words."""

_EPOCH_S = 10.0
_STILL_S = 300.0
_BRIDGED_S = 10.0
_BOUT_GAP_S = 60.0


def session_indices(timeline: Timeline, rater: str, labels: Collection[str] | None = None) -> dict[str, float]:
    """Return `scorable_h` and each of `INDICES`. What cannot be known is NaN.

    Scorable time is the session without excluded time and without the rater's own `unscorable` time.
    A movement counts if it starts in scorable time, and an epoch if all of it is scorable. `labels`
    narrows what counts as movement. A session of unknown length has counts, and nothing else.

    Notes
    -----
    The papers do not define these, so the rules are ours. A still period is stillness that was
    seen: it ends at a movement, at a hiccup (which hides movements), or where scoring stops for more
    than 10 s. Its length is its scorable time, so one that was cut short gives a lower bound.
    Hiccup marks within 60 s of each other are one bout.
    """
    events = timeline.events[rater]
    unscored = union(timeline.excluded, to_spans(events, UNSCORABLE))
    end_s = timeline.duration_s if np.isfinite(timeline.duration_s) else np.inf
    scorable = difference([0.0, end_s], unscored)
    found = dict.fromkeys(["scorable_h", *INDICES], np.nan)
    if not len(scorable):
        return found | {"scorable_h": 0.0}

    moved, hiccups = to_spans(movements(events, labels)), to_spans(events, HICCUP)
    # A mark at the session's very last instant still belongs to it.
    onset_s = np.where(moved[:, 0] == end_s, np.nextafter(end_s, 0.0), moved[:, 0])
    bouts = union(hiccups, gap_s=_BOUT_GAP_S)
    found["movements"] = float(contains(scorable, onset_s).sum())
    found["hiccup_bouts"] = float((overlaps(bouts, scorable) | contains(scorable, bouts[:, 0])).sum())
    if np.isinf(end_s):
        return found

    hours = covered_s(scorable) / 3600
    whole = ~positive_epochs(unscored[unscored[:, 1] > unscored[:, 0]], end_s, _EPOCH_S)
    positive = positive_epochs(moved, end_s, _EPOCH_S)[whole]
    quiet_s = _quiet_stretches_s(scorable, union(moved, bouts))
    still_s = quiet_s[quiet_s > _STILL_S]
    return found | {
        "scorable_h": hours,
        "movements_per_hour": found["movements"] / hours,
        "positive_epochs_pct": 100 * float(positive.mean()) if len(positive) else np.nan,
        "still_periods_per_hour": len(still_s) / hours,
        "still_mean_min": float(still_s.mean()) / 60 if len(still_s) else np.nan,
        "still_longest_min": float(quiet_s.max(initial=0.0)) / 60,
        "hiccup_bouts_per_hour": found["hiccup_bouts"] / hours,
    }


def index_table(timelines: Iterable[Timeline], rater: str, labels: Collection[str] | None = None) -> pd.DataFrame:
    """Return a row for each session: `session`, `participant`, `scorable_h` and each of `INDICES`."""
    rows = [
        {"session": line.session, "participant": line.participant, **session_indices(line, rater, labels)}
        for line in timelines
    ]
    types = {"session": str, "participant": str, "scorable_h": float, **dict.fromkeys(INDICES, float)}
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def _quiet_stretches_s(scorable: Spans, active: Spans) -> np.ndarray:
    """Return the scorable time in each stretch between activity and long breaks in scoring."""
    watched = union(scorable, gap_s=_BRIDGED_S)
    edges = np.unique(np.concatenate([watched, active]))
    is_quiet = contains(watched, edges[:-1]) & ~contains(active, edges[:-1])
    scored_by_end_s = np.cumsum(np.diff(scorable).ravel())
    clock_s = np.interp(edges, scorable.ravel(), np.r_[0.0, np.repeat(scored_by_end_s, 2)[:-1]])
    return np.diff(clock_s)[is_quiet]
