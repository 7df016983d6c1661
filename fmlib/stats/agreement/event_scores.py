"""Agreement event by event, over a cohort: counts for each session, and their pooled statistics."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fmlib.events import Spans, Timeline, covered_s
from fmlib.stats.confidence.jackknife import PROPORTION, RATE, SHARE, Scale
from fmlib.stats.confidence.over_women import (
    Estimates,
    exact_proportion,
    exact_rate,
    pooled,
    pooled_differences,
    ratio,
    with_intervals,
)
from fmlib.stats.scoring.matching import (
    WINDOW_S,
    Matching,
    count_by_chance,
    count_matches,
    f1,
    matching_method,
    merge_marks,
)
from fmlib.stats.scoring.timing import (
    Counts,
    judged_spans,
    rater_spans,
    scorable_spans,
    selection_method,
    shared_sessions,
    shift_fractions,
    starts_excluded,
)

COUNTS = ["reference_events", "matched", "rater_events", "false_events"]
TIMED = ["hours", "scorable_hours", "chance_matched", "chance_false"]
_AVERAGED = ["sensitivity", "chance_sensitivity", "ppv", "f1"]
LIMITS = {
    **dict.fromkeys(["sensitivity", "ppv"], PROPORTION),
    **dict.fromkeys(["chance_sensitivity", "chance_ppv", *(f"mean_{name}" for name in _AVERAGED)], SHARE),
    "f1": SHARE,
    "sensitivity_above_chance": Scale("none", -1.0, 1.0),
    "false_events_per_hour": RATE,
}
_WEIGHTS = {
    **dict.fromkeys(["sensitivity", "f1"], "reference_events"),
    **dict.fromkeys(["chance_sensitivity", "sensitivity_above_chance"], "timed_reference_events"),
    "ppv": "rater_events",
    "chance_ppv": "timed_rater_events",
    "false_events_per_hour": "scorable_hours",
}
FEWEST_SHIFTS, MOST_SHIFTS = 20, 200
_SHIFTED_EVENTS = 40_000  # a session with many events needs fewer shifts for the same precision
CHANCE = (
    "A score by chance is the same score with the rater's events shifted circularly within each session's analysed "
    f"time, averaged over {MOST_SHIFTS} seeded shifts (down to {FEWEST_SHIFTS} in sessions with many events)."
)


@dataclass(frozen=True, eq=False)
class Pair:
    """What the reference and one rater saw in one session, ready to be matched."""

    rater: str
    participant: str
    session: str
    marks: Spans
    labels: NDArray[np.object_]
    events: Spans
    judged: Spans
    hours: float
    """Judged time. NaN if the session's duration is unknown."""
    scorable_hours: float
    """Judged time less the rater's own unscorable time."""
    excluded_marks: int
    excluded_events: int
    method: str = ""
    """How the events were selected."""

    def only(self, label: str) -> "Pair":
        """Keep the reference's events of one label."""
        return replace(self, marks=self.marks[self.labels == label], labels=self.labels[self.labels == label])


def pair_events(
    timelines: Sequence[Timeline],
    reference: str,
    rater: str,
    *,
    reference_labels: Collection[str] | None = None,
    lag_s: Mapping[str, float] | None = None,
    merge_gap_s: float | None = None,
) -> list[Pair]:
    """Prepare events for matching: select by label, apply the lag, drop those that start in excluded time, and merge.

    `lag_s` moves a rater's events that many seconds earlier, and `merge_gap_s` joins the reference's marks of one label
    that lie that close. Each pair has the reference's `marks` and `labels` and the rater's `events`, as start and stop
    in seconds; `pair.only(label)` keeps one type of mark.

    >>> from fmlib.events import as_spans, make_events
    >>> scan = Timeline("s1", "A", 60.0, as_spans(), {"scan": make_events([5, 8, 30]), "belt": make_events([6])})
    >>> pair_events([scan], "scan", "belt", merge_gap_s=5)[0].marks.tolist()
    [[5.0, 8.0], [30.0, 30.0]]
    """
    lags = lag_s or {}
    method = selection_method(reference, reference_labels, lags)
    if merge_gap_s is not None:
        method += f" Reference marks of one label within {merge_gap_s:g} s of each other were joined into one event."
    pairs = []
    for timeline in sorted(timelines, key=lambda one: (one.participant, one.session)):
        marks, labels = rater_spans(timeline, reference, reference_labels, lags.get(reference, 0.0))
        events, _ = rater_spans(timeline, rater, lag_s=lags.get(rater, 0.0))
        lost_marks, lost_events = starts_excluded(timeline, marks), starts_excluded(timeline, events)
        marks, labels = marks[~lost_marks], labels[~lost_marks]
        if merge_gap_s is not None:
            marks, labels = merge_marks(marks, labels, merge_gap_s)
        judged = judged_spans(timeline)
        scorable = scorable_spans(timeline, rater)
        hours, scorable_hours = (
            covered_s(t) / 3600 if timeline.duration_s >= 0 else np.nan for t in (judged, scorable)
        )
        who = rater, timeline.participant, timeline.session
        lost = int(lost_marks.sum()), int(lost_events.sum())
        pairs.append(Pair(*who, marks, labels, events[~lost_events], judged, hours, scorable_hours, *lost, method))
    return pairs


def event_counts(
    pairs: Sequence[Pair], window_s: Sequence[float] = WINDOW_S, matching: Matching = "one_to_one", *, seed: int = 0
) -> Counts:
    """Match the events of each pair from `pair_events`, and count them. The table's `method` gives the rules.

    An event must touch `window_s`, in seconds from a mark's onset and from its end. `matching` is "one_to_one" or
    "any_overlap". Each session's row has `reference_events`, `matched`, `rater_events` and `false_events`. If its
    duration is known it also has `hours` and `scorable_hours`, and `chance_matched` and `chance_false`, which are means
    over circular shifts of the rater's events, drawn from `seed`.

    >>> from fmlib.events import as_spans, make_events
    >>> scan = Timeline("s1", "A", 60.0, as_spans(), {"scan": make_events([5, 30]), "belt": make_events([4, 50])})
    >>> event_counts(pair_events([scan], "scan", "belt"))[["matched", "false_events"]].to_numpy()
    array([[1., 1.]])
    """
    rows = []
    for pair in pairs:
        matched, false = count_matches(pair.marks, pair.events, window_s, matching)
        shifts = np.clip(_SHIFTED_EVENTS // (1 + len(pair.marks) + len(pair.events)), FEWEST_SHIFTS, MOST_SHIFTS)
        fractions = shift_fractions(pair.session, int(shifts), seed)
        chance = count_by_chance(pair.marks, pair.events, pair.judged, fractions, window_s, matching)
        counts = len(pair.marks), matched, len(pair.events), false
        rows.append((pair.rater, pair.participant, pair.session, *counts, pair.hours, pair.scorable_hours, *chance))
    table = pd.DataFrame(rows, columns=["rater", "participant", "session", *COUNTS, *TIMED])
    selection = " ".join(dict.fromkeys(pair.method for pair in pairs))
    dropped = "Events that started in excluded time were dropped."
    method = f"{selection} {dropped} {matching_method(window_s, matching)} {CHANCE}" if pairs else ""
    made = Counts.made(table.astype(dict.fromkeys(COUNTS + TIMED, float)), method)
    made.window_s, made.matching = tuple(window_s), matching
    return made


def stratum_counts(
    pairs: Mapping[str, Sequence[Pair]],
    windows_s: Sequence[Sequence[float]],
    matching: Matching = "one_to_one",
    *,
    most_types: int = 8,
    seed: int = 0,
) -> Counts:
    """Return `event_counts` for each type of movement, and under each further window, from each rater's `pair_events`.

    Each of the reference's commonest types is matched as if it were the only one, in the sessions that have it. Rows
    gain their `type`, which is empty for all types together, a `stratum` that names the type and any window but the
    first, and a `term` that adds the rater. All types under the first window are `event_counts` itself, and left out.

    >>> from fmlib.events import as_spans, make_events
    >>> marks = make_events([5, 30], label=["general", "startle"])
    >>> scan = Timeline("s1", "A", 60.0, as_spans(), {"scan": marks, "belt": make_events([4])})
    >>> found = stratum_counts({"belt": pair_events([scan], "scan", "belt")}, [(-3.5, 1.5)])
    >>> found[["term", "matched"]].to_numpy().tolist()
    [['belt, general', 1.0], ['belt, startle', 0.0]]
    """
    labels = {pair.session: pair.labels for own in pairs.values() for pair in own}
    marks = Counter(sorted(label for own in labels.values() for label in own if label != "all"))
    types = sorted(label for label, _ in marks.most_common(most_types)) if len(marks) > 1 else []
    first, *further = dict.fromkeys(map(tuple, windows_s))
    windows = {"": first} | {f"window {start:g} to {stop:g} s": (start, stop) for start, stop in further}
    tables = [event_counts([]).assign(type="", stratum="", term="")]
    for rater, label, window in product(pairs, ["", *types], windows):
        if stratum := ", ".join(filter(None, [label, window])):
            chosen = [pair.only(label) for pair in pairs[rater] if label in pair.labels] if label else pairs[rater]
            counts = event_counts(chosen, windows[window], matching, seed=seed)
            tables.append(counts.assign(type=label, stratum=stratum, term=f"{rater}, {stratum}"))
    method = []
    if types:
        which = (
            "type of movement" if len(types) == len(marks) else f"of the {len(types)} commonest of {len(marks)} types"
        )
        method += [
            f"Each {which} was also matched on its own, among the women who have it, so one event may serve two."
        ]
    method += [f"Sensitivity was also worked out with the {window}." for window in windows if window]
    return Counts.made(pd.concat(tables, ignore_index=True), " ".join(method))


def event_sums(counts: pd.DataFrame, by: str | list[str] = "participant") -> pd.DataFrame:
    """Add up rows of `event_counts`, into what `event_statistics` takes. A sum of unknowns stays unknown.

    The `timed_` columns count only sessions of known duration, which alone give rates and chance.
    """
    timed = {f"timed_{name}": counts[name].where(counts["chance_matched"].notna()) for name in COUNTS}
    return counts.assign(**timed).groupby(by)[[*COUNTS, *TIMED, *timed]].sum(min_count=1)


def event_statistics(sums: Any) -> dict[str, Any]:
    """Return every statistic of `event_sums`, given as a mapping or frame. NaN if undefined."""
    sensitivity = ratio(sums["matched"], sums["reference_events"])
    ppv = ratio(sums["rater_events"] - sums["false_events"], sums["rater_events"])
    above_chance = sums["timed_matched"] - sums["chance_matched"]
    return {
        "sensitivity": sensitivity,
        "chance_sensitivity": ratio(sums["chance_matched"], sums["timed_reference_events"]),
        "sensitivity_above_chance": ratio(above_chance, sums["timed_reference_events"]),
        "ppv": ppv,
        "chance_ppv": ratio(sums["timed_rater_events"] - sums["chance_false"], sums["timed_rater_events"]),
        "f1": f1(sensitivity, ppv),
        "false_events_per_hour": ratio(sums["timed_false_events"], sums["scorable_hours"]),
    }


def pooled_events(counts: pd.DataFrame, *, seed: int = 0) -> Estimates:
    """Pool one rater's rows of `event_counts`: totals, and every statistic of them with intervals over women.

    The statistics that start with `mean_` weigh each woman equally. `seed` has no effect.

    >>> found = {"reference_events": [20, 30], "matched": [15, 20], "rater_events": [18, 22], "false_events": [3, 2]}
    >>> counts = pd.DataFrame({"participant": ["A", "B"], "session": ["a", "b"], **found, **dict.fromkeys(TIMED, 1)})
    >>> pooled_events(counts).value[["sensitivity", "ppv", "false_events_per_hour"]].tolist()
    [0.7, 0.875, 2.5]
    """
    sessions = _by_session(counts)
    women = sessions.groupby(level=0).sum(min_count=1)
    totals = women.sum(min_count=1 if len(women) else 0)
    each = pd.DataFrame(event_statistics(women), index=women.index)[_AVERAGED]
    if len(women) > 1:
        sessions = women.join([each.add_prefix("sum_"), each.notna().add_prefix("has_")])
    averaged = _AVERAGED if len(women) > 1 else []

    def statistics(sums: Mapping[str, Any]) -> dict[str, Any]:
        return event_statistics(sums) | {f"mean_{n}": ratio(sums[f"sum_{n}"], sums[f"has_{n}"]) for n in averaged}

    weights = _WEIGHTS | {f"mean_{name}": f"has_{name}" for name in averaged}
    found = pooled(_unless_unrecorded(sessions), statistics, limits=LIMITS, weights=weights)
    named = len(women) if any(women.index) or not len(women) else np.nan
    if len(women) <= 1:
        alone = each.mean().add_prefix("mean_") * (np.nan if np.isnan(named) else 1)
        found = found.holding(pd.concat([found, alone.to_frame("value")]))
    sizes = {"women": named, "effective_women": found.effective_women("sensitivity")}
    return found.with_counts({**sizes, **totals[[*COUNTS, "hours", "scorable_hours"]]})


def events_by(counts: pd.DataFrame, unit: Literal["participant", "session"]) -> pd.DataFrame:
    """Return the counts and statistics of each rater in each woman or each session, from rows of `event_counts`.

    Intervals, in columns that end `_low` and `_high`, are exact, and treat events as independent.

    >>> found = {"reference_events": [20, 30], "matched": [15, 20], "rater_events": [18, 22], "false_events": [3, 2]}
    >>> counts = pd.DataFrame({"rater": "belt", "participant": "A", **found, **dict.fromkeys(TIMED, 1)})
    >>> events_by(counts, "participant")[["sensitivity", "sensitivity_low"]].round(2).to_numpy()
    array([[0.7 , 0.55]])
    """
    keys = list(dict.fromkeys(["rater", "participant", unit]))
    sums = event_sums(counts, keys).reindex(pd.MultiIndex.from_frame(counts[keys].drop_duplicates()))
    rows = sums[[*COUNTS, "hours", "scorable_hours"]].assign(**event_statistics(sums))
    return with_intervals(rows, independent_intervals(sums)).reset_index()


def compare_events(first: pd.DataFrame, second: pd.DataFrame, *, seed: int = 0) -> Estimates:
    """Return one rater's sensitivity, PPV, F1 and false events per hour less another's, from rows of `event_counts`.

    They are compared on the sessions that both have, and intervals leave the same woman out of both. `seed` has no
    effect.

    >>> columns = ["participant", "session", *COUNTS, *TIMED]
    >>> one = pd.DataFrame([["A", "s1", 20, 15, 18, 3, 1, 1, 2, 16]], columns=columns)
    >>> compare_events(one, one.assign(matched=10, false_events=8)).value["sensitivity_difference"].item()
    0.25
    """
    one, other = (_unless_unrecorded(_by_session(rows)) for rows in shared_sessions(first, second))
    found = pooled_differences(one, other, event_statistics, limits=LIMITS, weights=_WEIGHTS)
    compared = ["sensitivity", "ppv", "f1", "false_events_per_hour"]
    return found.holding(found.loc[compared].add_suffix("_difference", axis=0))


def _by_session(counts: pd.DataFrame) -> pd.DataFrame:
    return event_sums(counts, ["participant", "session"]).droplevel("session")


def _unless_unrecorded(sums: pd.DataFrame) -> pd.DataFrame:
    """Hours in which nobody counted false events must not give a rate of 0."""
    return sums.assign(scorable_hours=sums["scorable_hours"].where(sums["timed_false_events"].notna()))


def independent_intervals(sums: Any) -> dict[str, tuple[Any, Any]]:
    """Return exact intervals, binomial and Poisson, which treat events as independent."""
    return {
        "sensitivity": exact_proportion(sums["matched"], sums["reference_events"]),
        "ppv": exact_proportion(sums["rater_events"] - sums["false_events"], sums["rater_events"]),
        "false_events_per_hour": exact_rate(sums["timed_false_events"], sums["scorable_hours"]),
    }


def without_false_events(counts: pd.DataFrame) -> pd.DataFrame:
    """In rows of `event_counts`, set the counts that need false events to unknown, for data that record none.

    >>> without_false_events(pd.DataFrame({"matched": [8], "false_events": [0]}))["false_events"].tolist()
    [nan]
    """
    return counts.assign(false_events=np.nan, rater_events=np.nan, chance_false=np.nan)
