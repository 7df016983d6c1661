"""Is a rater early or late? Offsets from the reference, and sensitivity across lags."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fmlib.stats.agreement.event_scores import Pair
from fmlib.stats.confidence.over_women import mcnemar_p, ratio
from fmlib.stats.scoring.matching import Matching, match, matched_at_lags, offsets_s

_STEPS = 20


class LagProfile(NamedTuple):
    """One rater's timing. Lags are further to any already applied; a positive one means that the rater is late."""

    lags_s: NDArray[np.float64]
    offsets: NDArray[np.int64]
    """Pairs of onsets, the rater's less the reference's, in the bin centred on each lag."""
    sensitivity: NDArray[np.float64]
    """With the rater's events moved earlier by each lag."""
    best_lag_s: float
    cut_off: bool
    """Whether the window misses the peak: the best lag gains clearly."""

    @property
    def rows(self) -> pd.DataFrame:
        columns = {"lag_s": self.lags_s, "offset_pairs": self.offsets, "lagged_sensitivity": self.sensitivity}
        return pd.DataFrame(columns)


def lag_profile(
    pairs: Sequence[Pair], window_s: Sequence[float], matching: Matching, *, gain: float = 0.05, p: float = 0.01
) -> LagProfile:
    """Tell whether a rater is early or late, from its `pair_events`. This describes the data, and changes no result.

    It looks 10 s either way, or further for a wide window. The result's `rows` give, for each further `lag_s`, the
    `offset_pairs` of onsets that far apart and the `lagged_sensitivity`. `best_lag_s` is the lag with the most matches.
    `cut_off` is true if at least the share `gain` of those matches would be lost without the lag, with McNemar's p
    under `p`.

    >>> from fmlib.events import Timeline, as_spans, make_events
    >>> from fmlib.stats.agreement import pair_events
    >>> marks = np.arange(20, 600, 30)
    >>> scan = Timeline("s1", "A", 600.0, as_spans(), {"scan": make_events(marks), "mother": make_events(marks + 3)})
    >>> found = lag_profile(pair_events([scan], "scan", "mother"), (-1, 1), "one_to_one")
    >>> found.best_lag_s, found.cut_off
    (3.0, True)
    """
    step_s = 0.5 * max(1, np.ceil(max(map(abs, window_s)) / 5))
    lags_s: NDArray[np.float64] = np.arange(-_STEPS, _STEPS + 1, dtype=np.float64) * step_s
    edges_s = np.r_[lags_s - step_s / 2, lags_s[-1] + step_s / 2]
    matched, offsets = np.zeros((2, len(lags_s)), dtype=np.int64)
    for pair in pairs:
        matched += matched_at_lags(pair.marks, pair.events, lags_s, window_s, matching)
        offsets += np.histogram(offsets_s(pair.marks, pair.events, edges_s[-1]), edges_s)[0]
    sensitivity = ratio(matched, sum(len(pair.marks) for pair in pairs))
    if not matched.any():
        return LagProfile(lags_s, offsets, sensitivity, np.nan, False)

    tied = lags_s[matched == matched.max()]
    best_s = 0.0 if 0 in tied else float(tied[len(tied) // 2])
    gained = matched.max() - matched[_STEPS]
    cut_off = gained >= gain * matched.max() and _gain_p(pairs, best_s, window_s, matching) < p
    return LagProfile(lags_s, offsets, sensitivity, best_s, bool(cut_off))


def _gain_p(pairs: Sequence[Pair], lag_s: float, window_s: Sequence[float], matching: Matching) -> float:
    gained = lost = 0
    for pair in pairs:
        now, moved = (match(pair.marks, pair.events - lag, window_s, matching).matched for lag in (0, lag_s))
        gained, lost = gained + int((moved & ~now).sum()), lost + int((now & ~moved).sum())
    return mcnemar_p(gained, lost)
