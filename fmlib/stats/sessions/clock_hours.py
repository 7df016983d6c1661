"""Movements and scorable time in each hour of the clock."""

from collections.abc import Iterable, Mapping
from datetime import datetime

import numpy as np
import pandas as pd

from fmlib import events as ev
from fmlib.events import UNSCORABLE, Timeline


def by_clock_hour(timelines: Iterable[Timeline], rater: str, starts: Mapping[str, datetime]) -> pd.DataFrame:
    """Return `session`, `participant`, `hour` (0 to 23), `movements`, `scorable_h` and `expected` movements.

    There is a row for each hour with scorable time, in the sessions of known length that `starts` has. `expected` is
    what the session's own rate gives in that time. The clock runs on from the start, through any change for summer.
    """
    rows = []
    for line in timelines:
        if (start := starts.get(line.session)) is None or not np.isfinite(line.duration_s):
            continue
        events, start_s = line.events[rater], 3600 * start.hour + 60 * start.minute + start.second
        scorable = ev.difference([0, line.duration_s], ev.union(line.excluded, ev.to_spans(events, UNSCORABLE)))
        if not len(scorable):
            continue
        onset_s = ev.movements(events)["onset_s"].to_numpy(float)
        onset_s = np.where(onset_s == line.duration_s, line.duration_s - 1e-6, onset_s)
        counts = np.bincount(
            ((start_s + onset_s[ev.contains(scorable, onset_s)]) // 3600 % 24).astype(int), minlength=24
        )
        hours = np.arange(start.hour, (start_s + line.duration_s) // 3600 + 2).astype(int)
        so_far_s = np.r_[0, np.cumsum(np.diff(scorable)).repeat(2)[:-1]]
        each_s = np.diff(np.interp(3600 * hours - start_s, scorable.ravel(), so_far_s))
        scorable_h = np.bincount(hours[:-1] % 24, each_s, 24) / 3600
        rate = counts.sum() / scorable_h.sum()
        rows += [
            (line.session, line.participant, hour, counts[hour], scorable_h[hour], rate * scorable_h[hour])
            for hour in np.flatnonzero(scorable_h > 0)
        ]
    return pd.DataFrame(rows, columns=["session", "participant", "hour", "movements", "scorable_h", "expected"])
