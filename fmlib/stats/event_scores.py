"""Agreement event by event, over a cohort: counts for each session, and their pooled statistics."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fmlib.events import UNSCORABLE, Spans, Timeline, covered_s, difference, to_spans
from fmlib.stats.intervals import exact_proportion, exact_rate, pooled, pooled_differences, ratio
from fmlib.stats.matching import WINDOW_S, Matching, count_by_chance, count_matches, f1, merge_marks
from fmlib.stats.timing import judged_spans, rater_spans, shift_fractions, starts_excluded

COUNTS = ["reference_events", "matched", "rater_events", "false_events"]
TIMED = ["hours", "scorable_hours", "chance_matched", "chance_false"]
LIMITS = {
    **dict.fromkeys(["sensitivity", "ppv", "f1", "chance_sensitivity", "chance_ppv"], (0.0, 1.0)),
    **dict.fromkeys(["mean_sensitivity", "mean_chance_sensitivity", "mean_ppv", "mean_f1"], (0.0, 1.0)),
    "sensitivity_above_chance": (-1.0, 1.0),
    "false_events_per_hour": (0.0, np.inf),
}
FEWEST_SHIFTS, MOST_SHIFTS = 20, 200
_SHIFTED_EVENTS = 40_000  # a session with many events needs fewer shifts for the same precision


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
    """Select each session's events: by label, then lag, then drop those that start in excluded time, then merge."""
    lags = lag_s or {}
    pairs = []
    for timeline in sorted(timelines, key=lambda one: (one.participant, one.session)):
        marks, labels = rater_spans(timeline, reference, reference_labels, lags.get(reference, 0.0))
        events, _ = rater_spans(timeline, rater, lag_s=lags.get(rater, 0.0))
        lost_marks, lost_events = starts_excluded(timeline, marks), starts_excluded(timeline, events)
        marks, labels = marks[~lost_marks], labels[~lost_marks]
        if merge_gap_s is not None:
            marks, labels = merge_marks(marks, labels, merge_gap_s)
        judged = judged_spans(timeline)
        scorable = difference(judged, to_spans(timeline.events[rater], UNSCORABLE))
        hours, scorable_hours = (
            covered_s(t) / 3600 if timeline.duration_s >= 0 else np.nan for t in (judged, scorable)
        )
        who = rater, timeline.participant, timeline.session
        lost = int(lost_marks.sum()), int(lost_events.sum())
        pairs.append(Pair(*who, marks, labels, events[~lost_events], judged, hours, scorable_hours, *lost))
    return pairs


def event_counts(
    pairs: Sequence[Pair], window_s: Sequence[float] = WINDOW_S, matching: Matching = "one_to_one", *, seed: int = 0
) -> pd.DataFrame:
    """Return a row for each pair: `rater`, `participant`, `session`, `COUNTS` and `TIMED`.

    The `TIMED` columns are NaN where a session's duration is unknown.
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
    return table.astype(dict.fromkeys(COUNTS + TIMED, float))


def event_sums(counts: pd.DataFrame, by: str | list[str] = "participant") -> pd.DataFrame:
    """Add up rows of `event_counts`, into what `event_statistics` takes. A sum of unknowns stays unknown.

    The `timed_` columns count only sessions of known duration, which alone give rates and chance.
    """
    timed = {f"timed_{name}": counts[name].where(counts["chance_matched"].notna()) for name in COUNTS}
    return counts.assign(**timed).groupby(by)[[*COUNTS, *TIMED, *timed]].sum(min_count=1)


def event_statistics(sums: Any) -> dict[str, Any]:
    """Return every statistic of `event_sums`, given as a mapping or frame. NaN if undefined."""
    sensitivity = ratio(sums["matched"], sums["reference_events"])
    ppv = 1 - ratio(sums["false_events"], sums["rater_events"])
    above_chance = sums["timed_matched"] - sums["chance_matched"]
    return {
        "sensitivity": sensitivity,
        "chance_sensitivity": ratio(sums["chance_matched"], sums["timed_reference_events"]),
        "sensitivity_above_chance": ratio(above_chance, sums["timed_reference_events"]),
        "ppv": ppv,
        "chance_ppv": 1 - ratio(sums["chance_false"], sums["timed_rater_events"]),
        "f1": f1(sensitivity, ppv),
        "false_events_per_hour": ratio(sums["timed_false_events"], sums["scorable_hours"]),
    }


def pooled_events(counts: pd.DataFrame, *, seed: int = 0) -> pd.DataFrame:
    """Pool one rater's rows of `event_counts`: `value`, `low` and `high` by statistic, totals included.

    Intervals resample women. With one woman, or none named, they are exact and treat events as independent.
    """
    women = event_sums(counts)
    totals = women.sum(min_count=1 if len(women) else 0)
    each = event_statistics(women)
    averaged = ["sensitivity", "chance_sensitivity", "ppv", "f1"]
    for name in averaged:
        women[f"sum_{name}"], women[f"has_{name}"] = each[name], ~np.isnan(each[name])

    def statistics(sums: Mapping[str, Any]) -> dict[str, Any]:
        means = {f"mean_{name}": ratio(sums[f"sum_{name}"], sums[f"has_{name}"]) for name in averaged}
        return event_statistics(sums) | means

    table = pooled(women, statistics, seed=seed, limits=LIMITS)
    if len(women) == 1:
        for name, ends in independent_intervals(totals).items():
            table.loc[name, ["low", "high"]] = ends
    if np.isnan(totals["false_events"]):
        table.loc["false_events_per_hour"] = np.nan
    named = len(women) if any(women.index) else np.nan if len(women) else 0
    if np.isnan(named):
        table.loc[[f"mean_{name}" for name in averaged]] = np.nan
    sizes = pd.Series({"women": named, **totals[[*COUNTS, "hours", "scorable_hours"]]}, dtype=float)
    return pd.concat([sizes.to_frame("value"), table]).rename_axis("statistic")


def compare_events(first: pd.DataFrame, second: pd.DataFrame, *, seed: int = 0) -> pd.DataFrame:
    """Return one rater's statistics less another's, given counts of the same sessions. Intervals resample women."""
    table = pooled_differences(event_sums(first), event_sums(second), event_statistics, seed=seed, limits=LIMITS)
    return table.loc[["sensitivity", "ppv", "f1", "false_events_per_hour"]].add_suffix("_difference", axis=0)


def independent_intervals(sums: Any) -> dict[str, tuple[Any, Any]]:
    """Return exact intervals, binomial and Poisson, which treat events as independent."""
    return {
        "sensitivity": exact_proportion(sums["matched"], sums["reference_events"]),
        "ppv": exact_proportion(sums["rater_events"] - sums["false_events"], sums["rater_events"]),
        "false_events_per_hour": exact_rate(sums["timed_false_events"], sums["scorable_hours"]),
    }


def without_false_events(counts: pd.DataFrame) -> pd.DataFrame:
    """Mark as unknown all that needs a rater's unconfirmed events, for data that lists none."""
    return counts.assign(false_events=np.nan, rater_events=np.nan, chance_false=np.nan)
