"""Who saw what: the table of patterns over all raters, and paired comparisons between raters.

A pattern table has `participant`, `session` (empty in a tally), `seen_by` (a frozenset of raters, the reference among
them) and `count`.
"""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from fmlib.events import as_spans
from fmlib.stats.agreement.event_scores import COUNTS, TIMED, Pair
from fmlib.stats.confidence.jackknife import Scale
from fmlib.stats.confidence.over_women import (
    Estimates,
    mcnemar_p,
    paired_proportions,
    pooled,
    ratio,
    sign_flip_p,
    unit_labels,
)
from fmlib.stats.scoring.matching import Matching, match

_COLUMNS = ["participant", "session", "seen_by", "count"]


def timed_patterns(
    pairs: Mapping[str, Sequence[Pair]], reference: str, window_s: Sequence[float], matching: Matching
) -> pd.DataFrame:
    """Return the pattern table of the sessions that all these raters watched.

    False events of different raters are one event if they pair off, one to one, within a window
    as wide as `window_s` but centred, since neither rater is the late one. `pairs` has each rater's
    `pair_events`. A row gives the `count` of events in a session that just the raters in `seen_by` reported.

    >>> from fmlib.events import Timeline, make_events
    >>> from fmlib.stats.agreement import pair_events
    >>> scan = Timeline("s1", "A", 60.0, as_spans(), {"scan": make_events([5, 30]), "belt": make_events([4])})
    >>> found = timed_patterns({"belt": pair_events([scan], "scan", "belt")}, "scan", (-3.5, 1.5), "one_to_one")
    >>> found["seen_by"].map(sorted).tolist()
    [['belt', 'scan'], ['scan']]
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
                rows.append((first.participant, session, seen_by, count))
    return pd.DataFrame(rows, columns=_COLUMNS).astype({"count": int})


def tally_patterns(tally: pd.DataFrame, raters: Sequence[str]) -> pd.DataFrame:
    """Turn a tally, with one true-or-false column for each of `raters`, into a pattern table."""
    seen_by = [frozenset(np.compress(row, raters).tolist()) for row in tally[list(raters)].to_numpy(bool)]
    return tally[["participant", "count"]].assign(session="", seen_by=seen_by)[_COLUMNS].reset_index(drop=True)


def pattern_counts(patterns: pd.DataFrame, reference: str, rater: str) -> pd.DataFrame:
    """Return one rater's counts from a table of patterns, in the form of `event_counts`. A tally has no times.

    >>> seen = {"seen_by": [{"scan", "belt"}, {"scan"}], "count": [8, 2]}
    >>> tally = pd.DataFrame({"participant": "", "session": "", **seen})
    >>> pattern_counts(tally, "scan", "belt")[["reference_events", "matched"]].to_numpy()
    array([[10.,  8.]])
    """
    marked, fired = _saw(patterns, reference), _saw(patterns, rater)
    masks = dict(zip(COUNTS, (marked, marked & fired, fired, fired & ~marked), strict=True))
    women = _sum_by_session(patterns, masks).astype(float).reset_index()
    return women.assign(rater=rater, **dict.fromkeys(TIMED, np.nan))


def pattern_totals(patterns: pd.DataFrame, reference: str, raters: Sequence[str]) -> pd.DataFrame:
    """Sum a table of patterns, as in Table 2 of Delay et al. 2021.

    Each combination of raters is a `term`, with its `pattern_events` and its `pattern_share` of the reference's events.

    >>> tally = pd.DataFrame({"seen_by": [{"scan", "belt"}, {"scan"}, {"belt"}], "count": [8, 2, 5]})
    >>> pattern_totals(tally, "scan", ["belt"]).to_numpy().tolist()
    [['scan + belt', 8, 0.8], ['scan', 2, 0.2], ['belt', 5, nan]]
    """
    everyone = [reference, *raters]
    totals: Counter[tuple[bool, ...]] = Counter()
    for seen_by, count in zip(patterns["seen_by"], patterns["count"], strict=True):
        totals[tuple(rater in seen_by for rater in everyone)] += count
    rows = sorted((pattern for pattern, count in totals.items() if count and any(pattern)), reverse=True)
    counts, marked = np.array([totals[row] for row in rows], int), np.array([row[0] for row in rows], bool)
    shares = np.where(marked, ratio(counts, counts[marked].sum()), np.nan)
    terms = [" + ".join(np.compress(row, everyone)) for row in rows]
    return pd.DataFrame({"term": terms, "pattern_events": counts, "pattern_share": shares})


def compare_raters(patterns: pd.DataFrame, reference: str, first: str, second: str, *, seed: int = 0) -> Estimates:
    """Return `compare_sensitivity` with a woman's sessions taken as one, so that one woman gets the Wald interval."""
    return compare_sensitivity(patterns.assign(session=""), reference, first, second, seed=seed)


def compare_sensitivity(patterns: pd.DataFrame, reference: str, first: str, second: str, *, seed: int = 0) -> Estimates:
    """Compare two raters' sensitivities on the same reference events, given a table of patterns.

    `sign_flip_p` is from a permutation test that flips the sign of each woman's difference in matched events. With one
    woman it is undefined, and `session_flip_p` flips each session's difference instead. `mcnemar_p` is exact, but
    treats events as independent. With too few women or sessions for a jackknife, the interval is an adjusted Wald one,
    which also treats events as independent.

    >>> tally = pd.DataFrame({"participant": "", "scan": True, "belt": [True, False], "mother": [False, True]})
    >>> patterns = tally_patterns(tally.assign(count=[12, 3]), ["scan", "belt", "mother"])
    >>> found = compare_sensitivity(patterns, "scan", "belt", "mother")
    >>> found.value[["sensitivity_difference", "mcnemar_p"]].round(3).tolist()
    [0.6, 0.035]
    """
    marked, one, other = (_saw(patterns, rater) for rater in (reference, first, second))
    masks = {"reference_events": marked, "first_only": marked & one & ~other, "second_only": marked & other & ~one}
    sessions = _sum_by_session(patterns, masks).droplevel("session")
    found = pooled(
        sessions,
        lambda n: {"sensitivity_difference": ratio(n["first_only"] - n["second_only"], n["reference_events"])},
        limits={"sensitivity_difference": Scale("none", -1.0, 1.0)},
        weights="reference_events",
    )
    totals = sessions.sum()
    if found.over == "observations":
        ends = paired_proportions(totals["first_only"], totals["second_only"], totals["reference_events"])
        found.loc["sensitivity_difference", ["low", "high"]] = ends
    informative = sessions[sessions["reference_events"] > 0]
    gains = (informative["first_only"] - informative["second_only"]).groupby(unit_labels(informative.index)[0]).sum()
    flip_p = sign_flip_p(gains, seed=seed)
    alone = informative.index.nunique() == 1
    tests = {
        "women": informative.index.nunique() if all(sessions.index) else np.nan,
        **totals,
        "sign_flip_p": np.nan if alone else flip_p,
        **({"session_flip_p": flip_p} if found.over == "sessions" else {}),
        "mcnemar_p": mcnemar_p(totals["first_only"], totals["second_only"]) if len(informative) else np.nan,
    }
    unit = "woman" if not np.isnan(tests["sign_flip_p"]) else "session" if found.over == "sessions" else ""
    flips = f"a two-sided sign-flip test of each {unit}'s difference in matched events, and by " if unit else ""
    found.sentences += (
        f"Raters' sensitivities were compared by {flips}the exact McNemar test, which treats events as independent.",
    )
    if found.over == "observations":
        found.sentences += ("The interval of their difference is an adjusted Wald one.",)
    return found.with_counts(tests)


def _saw(patterns: pd.DataFrame, rater: str) -> np.ndarray:
    return np.array([rater in seen_by for seen_by in patterns["seen_by"]], dtype=bool)


def _sum_by_session(patterns: pd.DataFrame, masks: Mapping[str, np.ndarray]) -> pd.DataFrame:
    counts = pd.DataFrame({name: patterns["count"] * mask for name, mask in masks.items()})
    return counts.groupby([patterns["participant"], patterns["session"]]).sum()
