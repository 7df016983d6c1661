"""Who saw what: the table of patterns over all raters, and paired comparisons between raters.

A pattern table has `participant`, `seen_by` (a frozenset of raters, the reference among them) and `count`.
"""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from fmlib.events import as_spans
from fmlib.stats.event_scores import COUNTS, TIMED, Pair
from fmlib.stats.intervals import mcnemar_p, paired_proportions, pooled, ratio, sign_flip_p
from fmlib.stats.matching import Matching, match

_COLUMNS = ["participant", "seen_by", "count"]


def timed_patterns(
    pairs: Mapping[str, Sequence[Pair]], reference: str, window_s: Sequence[float], matching: Matching
) -> pd.DataFrame:
    """Return the pattern table of the sessions that all these raters watched.

    False events of different raters are one event if they pair off, one to one, within a window
    as wide as `window_s` but centred, since neither rater is the late one.
    """
    raters = sorted(pairs)
    by_session = [{pair.session: pair for pair in pairs[rater]} for rater in raters]
    half_s = (window_s[1] - window_s[0]) / 2
    rows = []
    for session in sorted(set.intersection(*map(set, by_session))) if raters else []:
        first = by_session[0][session]
        caught = np.zeros((len(first.marks), len(raters)), dtype=bool)
        unconfirmed, claimed = as_spans(), np.zeros((0, len(raters)), dtype=bool)
        for column, sessions in enumerate(by_session):
            found = match(first.marks, sessions[session].events, window_s, matching)
            caught[:, column] = found.matched
            false = sessions[session].events[found.false]
            shared = match(unconfirmed, false, (-half_s, half_s))
            unconfirmed = np.concatenate([unconfirmed, false[shared.false]])
            claimed = np.concatenate([claimed, np.zeros((shared.false.sum(), len(raters)), dtype=bool)])
            claimed[:, column] = np.r_[shared.matched, np.ones(shared.false.sum(), dtype=bool)]
        for names, table in (({reference}, caught), (set(), claimed)):
            for pattern, count in Counter(map(tuple, table.tolist())).items():
                seen_by = frozenset(names | {rater for rater, saw in zip(raters, pattern, strict=True) if saw})
                rows.append((first.participant, seen_by, count))
    return pd.DataFrame(rows, columns=_COLUMNS).astype({"count": int})


def tally_patterns(tally: pd.DataFrame, raters: Sequence[str]) -> pd.DataFrame:
    """Turn a tally, with one true-or-false column for each of `raters`, into a pattern table."""
    seen_by = [frozenset(np.compress(row, raters).tolist()) for row in tally[list(raters)].to_numpy(bool)]
    return tally[["participant", "count"]].assign(seen_by=seen_by)[_COLUMNS].reset_index(drop=True)


def pattern_counts(patterns: pd.DataFrame, reference: str, rater: str) -> pd.DataFrame:
    """Return one rater's counts for each woman, in the form of `event_counts`. A tally has no times."""
    marked, fired = _saw(patterns, reference), _saw(patterns, rater)
    masks = dict(zip(COUNTS, (marked, marked & fired, fired, fired & ~marked), strict=True))
    women = _sum_by_woman(patterns, masks).astype(float).reset_index()
    return women.assign(rater=rater, session="", **dict.fromkeys(TIMED, np.nan))


def compare_raters(patterns: pd.DataFrame, reference: str, first: str, second: str, *, seed: int = 0) -> pd.DataFrame:
    """Compare two raters' sensitivities on the same reference events: `value`, `low` and `high` by statistic."""
    marked, one, other = (_saw(patterns, rater) for rater in (reference, first, second))
    masks = {"reference_events": marked, "first_only": marked & one & ~other, "second_only": marked & other & ~one}
    women = _sum_by_woman(patterns, masks)
    totals = women.sum()
    difference = pooled(
        women,
        lambda n: {"sensitivity_difference": ratio(n["first_only"] - n["second_only"], n["reference_events"])},
        seed=seed,
        limits={"sensitivity_difference": (-1, 1)},
    )
    if len(women) == 1:
        ends = paired_proportions(totals["first_only"], totals["second_only"], totals["reference_events"])
        difference.loc["sensitivity_difference", ["low", "high"]] = ends
    informative = women[women["reference_events"] > 0]
    tests = {
        "women": len(informative) if all(women.index) else np.nan,
        **totals,
        "sign_flip_p": sign_flip_p(informative["first_only"] - informative["second_only"], seed=seed),
        "mcnemar_p": mcnemar_p(totals["first_only"], totals["second_only"]) if len(informative) else np.nan,
    }
    return pd.concat([pd.Series(tests, dtype=float).to_frame("value"), difference]).rename_axis("statistic")


def _saw(patterns: pd.DataFrame, rater: str) -> np.ndarray:
    return np.array([rater in seen_by for seen_by in patterns["seen_by"]], dtype=bool)


def _sum_by_woman(patterns: pd.DataFrame, masks: Mapping[str, np.ndarray]) -> pd.DataFrame:
    counts = pd.DataFrame({name: patterns["count"] * mask for name, mask in masks.items()})
    return counts.groupby(patterns["participant"]).sum()
