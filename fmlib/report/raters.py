"""The sessions and events on which raters are compared with a reference. Each function says who was left out."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from fmlib.events import UNSCORABLE, Timeline, covered_s, difference, movements, to_spans
from fmlib.problems import InputError
from fmlib.report import words
from fmlib.report.report import Report
from fmlib.stats.agreement.event_scores import Pair, pair_events
from fmlib.stats.agreement.patterns import tally_patterns
from fmlib.stats.scoring.epochs import kept_epochs, whole_epochs
from fmlib.stats.scoring.timing import judged_spans, scorable_spans

__all__ = ["compared_sessions", "paired_events", "scored_by_both", "tallied", "why_undefined"]


def compared_sessions(
    report: Report,
    reference: str,
    raters: Sequence[str] | None = None,
    *,
    reference_labels: Sequence[str] | None = None,
    epoch_s: float | None = None,
    together: bool = False,
) -> dict[str, list[Timeline]]:
    """Return for each rater (by default, all but the reference) the sessions that it and the reference both watched.

    A session whose time is all excluded is left out. So is one with no whole epoch of `epoch_s` seconds, if that is
    given. `together` gives all raters the same sessions, and leaves out a rater that has none. `reference_labels`
    are the reference's labels that will count, so that the report can name those that will not.

    >>> from fmlib.study import load_cohort
    >>> report = Report(load_cohort("example:made-up"))  # doctest: +ELLIPSIS
    {...}
    >>> list(compared_sessions(report, "ultrasound", ["mother"]))  # doctest: +ELLIPSIS
    {...}
    ['mother']
    """
    data = report.data
    raters = _others(reference, [*data.raters, *data.detectors] if raters is None else raters)
    watched = data.watched.groupby("rater")["session"].agg(frozenset)
    marked = watched.get(reference, frozenset())
    shared = {rater: watched.get(rater, frozenset()) & marked for rater in raters}
    if together:
        groups = [able] if (able := _able(report, reference, shared, marked)) else []
    else:
        groups = [[rater for rater in raters if shared[rater] == own] for own in dict.fromkeys(shared.values())]
        if len(set(filter(None, shared.values()))) > 1:
            report.caution("The raters did not all watch the same sessions, so their results rest on different data.")
    found: dict[str, list[Timeline]] = {}
    for group in groups:
        found |= dict.fromkeys(group, report.timelines([reference, *group]))
    every = {one.session: one for timelines in found.values() for one in timelines}
    kept = _usable(report, list(every.values()), epoch_s)
    found = {rater: [one for one in found[rater] if one.session in kept] for rater in raters if rater in found}
    _describe_unscorable(report, {reference: [every[session] for session in kept], **found})
    _describe_labels(report, reference, reference_labels)
    return found


def scored_by_both(
    report: Report, reference: str, rater: str | None = None, *, reference_labels: Sequence[str] | None = None
) -> tuple[str, list[Timeline]]:
    """Return the rater, and the sessions with time that it and the reference could both score, for comparing counts.

    If no rater is named, it takes the only one besides the reference, or else the one that `Report.rater` chooses.
    `reference_labels` are as in `compared_sessions`.

    >>> from fmlib.study import load_cohort
    >>> report = Report(load_cohort("example:made-up"))  # doctest: +ELLIPSIS
    {...}
    >>> scored_by_both(report, "ultrasound")[0]  # doctest: +ELLIPSIS
    {...}
    'device'
    """
    others = [name for name in report.data.raters if name != reference]
    [rater] = _others(reference, others if rater is None and len(others) < 2 else [report.rater(rater)])
    watched, kept, lost_s = report.timelines([reference, rater]), [], 0.0
    for one in watched:
        if np.isnan(one.duration_s):
            report.leave_out(one.session, "Its duration is unknown, so it has no rate.")
        elif scored_s := covered_s(scorable_spans(one, reference, rater)):
            kept.append(one)
            lost_s += one.duration_s - scored_s
        else:
            report.leave_out(one.session, f"It has no time that both {reference} and {rater} could score.")
    if len(kept) < len(watched):
        left = f"{words.count(len(kept), 'session')} of {words.women(len({one.participant for one in kept}))}"
        report.analysed(f"Leaving out {words.count(len(watched) - len(kept), 'session')} with no rate leaves {left}.")
    if lost_s > 1e-6:
        report.analysed(
            f"{_length(lost_s)} that was excluded, or that one of the two could not score, counts for neither."
        )
    _describe_labels(report, reference, reference_labels)
    return rater, kept


def why_undefined(found: pd.DataFrame, reference: str, rater: str) -> str:
    """Return the finding for a comparison that has too little to score, or empty text in the usual case.

    `found` is from `pooled_events`, `pooled_epochs` or `count_validity` in `fmlib.stats.agreement`.

    >>> found = pd.DataFrame({"value": {"women": 3, "reference_events": 0, "rater_events": 12}})
    >>> why_undefined(found, "ultrasound", "belt")
    'No movement was marked by ultrasound, so the agreement of belt with it is undefined.'
    """
    n = found["value"]
    if n["women"] == 0:
        time = "whole epoch" if "epochs" in n else "time"
        return f"There is no {time} that both {rater} and {reference} scored, so they cannot be compared."
    if "epochs" in n:
        if np.isnan(n["kappa"]):
            every = (
                f"All epochs were positive for {rater} and" if n["both"] else f"No epoch was positive for {rater} or"
            )
            return f"{every} {reference}, so kappa is undefined."
        if n["prevalence"] == 0 or n["rater_prevalence"] == 0:
            return f"There is no movement from {rater if n['prevalence'] else reference}, so the kappa of {rater} is 0."
    elif n["reference_events"] == 0:
        return f"No movement was marked by {reference}, so the agreement of {rater} with it is undefined."
    elif n["rater_events"] == 0:
        return f"There is no movement at all from {rater}, where {reference} marked {n['reference_events']:,.0f}."
    return ""


def paired_events(
    report: Report,
    sessions: Mapping[str, Sequence[Timeline]],
    reference: str,
    *,
    reference_labels: Sequence[str] | None = None,
    lag_s: Mapping[str, float] | None = None,
    merge_gap_s: float | None = None,
) -> dict[str, list[Pair]]:
    """Return `agreement.pair_events` for each rater of `compared_sessions`, and report the events that it drops.

    >>> from fmlib.study import load_cohort
    >>> report = Report(load_cohort("example:made-up"))  # doctest: +ELLIPSIS
    {...}
    >>> sessions = {"mother": report.data.timelines(["ultrasound", "mother"])}
    >>> print(paired_events(report, sessions, "ultrasound")["mother"][0].rater)  # doctest: +ELLIPSIS
    {...}
    mother
    """
    found = {}
    for rater, timelines in sessions.items():
        found[rater] = pairs = pair_events(
            timelines, reference, rater, reference_labels=reference_labels, lag_s=lag_s, merge_gap_s=merge_gap_s
        )
        marks, events = sum(pair.excluded_marks for pair in pairs), sum(pair.excluded_events for pair in pairs)
        report.result("excluded_reference_events", marks, term=rater)
        report.result("excluded_rater_events", events, term=rater)
        if marks or events:
            report.analysed(
                f"Dropped from the comparison of {rater} with {reference}, because they start in excluded time: "
                f"{words.count(events, 'event')} of {rater} and {marks:,} of {reference}."
            )
        if unknown := sum(np.isnan(pair.hours) for pair in pairs):
            effect = "are undefined" if unknown == len(pairs) else "come from the other sessions alone"
            report.caution(
                f"The duration of {unknown:,} of {words.count(len(pairs), 'session')} is unknown, so for {rater} the "
                f"scores by chance and the rates per hour {effect}. Give duration_s in the sessions table."
            )
    return found


def tallied(
    report: Report,
    path: str,
    reference: str,
    raters: Sequence[str] | None = None,
    false_events_recorded: bool = True,
    *,
    unused: Mapping[str, object] | None = None,
) -> tuple[list[str], pd.DataFrame]:
    """Read a tally of the study, and return the raters to judge and its table of patterns.

    The report says what the tally holds, and gives a caution if the tally seems to contradict `false_events_recorded`.
    `unused` are the parameters that need times or labels, which a tally lacks. The report warns of any that is set.

    >>> from fmlib.study import load_cohort
    >>> report = Report(load_cohort("example:delay-2021-table"))  # doctest: +ELLIPSIS
    {...}
    >>> tallied(report, "tally.csv", "ultrasound", false_events_recorded=False)[0]  # doctest: +ELLIPSIS
    {...}
    ['device', 'mother']
    """
    table = report.data.tally(path, None if raters is None else [reference, *raters])
    raters = _others(reference, table.columns.drop(["participant", "count"]) if raters is None else raters)
    patterns = tally_patterns(table, [reference, *raters])
    seen = patterns[patterns["seen_by"].map(len) > 0]
    women = seen["participant"][seen["participant"] != ""].nunique()
    whose = f" from {words.women(women)}" if women else ", which names no women"
    report.analysed(f"A tally of {words.count(seen['count'].sum(), 'event')}{whose}.")
    if unseen := patterns["count"].sum() - seen["count"].sum():
        report.analysed(f"Left out: {words.count(unseen, 'event')} in the tally that none of these raters reported.")
    unconfirmed = sum(count for saw, count in zip(seen["seen_by"], seen["count"], strict=True) if reference not in saw)
    if false_events_recorded and all(reference in saw for saw in patterns["seen_by"]):
        report.caution(
            f"The tally has no row that {reference} did not confirm. If such events were not counted, the PPV is "
            "unknown and not 100 %: set false_events_recorded to false."
        )
    if unconfirmed and not false_events_recorded:
        report.caution(
            f"false_events_recorded is false, yet the tally has {words.count(unconfirmed, 'event')} that {reference} "
            "did not confirm. They stand in the table of patterns, and give no PPV."
        )
    if given := [name for name, value in (unused or {}).items() if value]:
        report.caution(f"A tally has neither times nor labels, so these had no effect: {words.listing(given)}.")
    return raters, patterns


def _others(reference: str, raters: Iterable[str]) -> list[str]:
    if not (chosen := [rater for rater in dict.fromkeys(raters) if rater != reference]):
        raise InputError(f'raters: there is no rater here but "{reference}" to compare. Add marks or a detector.')
    return chosen


def _able(report: Report, reference: str, shared: Mapping[str, frozenset[str]], marked: frozenset[str]) -> list[str]:
    """Return the raters that share a session with the reference, and say what comparing them together costs."""
    able, left_out = [rater for rater in shared if shared[rater]], report.data.left_out
    unable = [rater for rater in shared if rater not in able]
    for rater in unable:
        reasons = left_out.loc[left_out["rater"] == rater, "reason"].value_counts()
        reason = reasons.sort_index().idxmax() if len(reasons) else f"it shares no session with {reference}."
        report.leave_out(rater, f"Could not run on this study: {reason}")
        report.result("sessions", 0, term=rater)
    if unable:
        report.caution(f"Not compared, for the reasons given below: {words.listing(unable)}.")
    if lacking := [rater for rater in able if shared[rater] != marked]:
        common = marked.intersection(*(shared[rater] for rater in able))
        report.caution(
            f"All are compared on the same {len(common):,} of the {words.count(len(marked), 'session')} that "
            f"{reference} watched, since {words.listing(lacking)} did not score the rest. To use more, leave them out "
            "of raters."
        )
    return able


def _usable(report: Report, timelines: Sequence[Timeline], epoch_s: float | None) -> dict[str, str]:
    """Return the woman of each session that has time to judge."""
    kept, epochs, dropped = {}, 0, 0
    for one in timelines:
        if epoch_s is None:
            reason = "All of its time is excluded." if one.duration_s >= 0 and not len(judged_spans(one)) else ""
        else:
            free = kept_epochs(one, epoch_s)
            epochs, dropped = epochs + len(free), dropped + int((~free).sum())
            reason = "" if free.any() else _why_no_epoch(one.duration_s, epoch_s)
        if reason:
            report.leave_out(one.session, reason)
        else:
            kept[one.session] = one.participant
    if dropped:
        report.analysed(
            f"Of {words.count(epochs, 'whole epoch')}, {dropped:,} {'was' if dropped == 1 else 'were'} dropped for "
            "overlapping excluded time or a gap in the recording."
        )
    if lost := len(timelines) - len(kept):
        left = f"{words.count(len(kept), 'session')} of {words.women(len(set(kept.values())))}"
        why = "with no time that is not excluded" if epoch_s is None else "with no epoch"
        report.analysed(f"Leaving out {words.count(lost, 'session')} {why} leaves {left}.")
    return kept


def _why_no_epoch(duration_s: float, epoch_s: float) -> str:
    if np.isnan(duration_s):
        return "Its duration is unknown, so it cannot be cut into epochs."
    if whole_epochs(duration_s, epoch_s):
        return "Every epoch overlaps excluded time."
    return f"It is shorter than one epoch of {epoch_s:g} s."


def _describe_labels(report: Report, reference: str, labels: Sequence[str] | None) -> None:
    moved = movements(report.data.events)
    unused = set(moved.loc[moved["rater"] == reference, "label"]) - set(labels or ())
    if labels and unused:
        report.finding(
            f"Only the {words.listing(labels)} marks of {reference} count as movement here, and not its "
            f"{words.listing(sorted(unused))} marks."
        )


def _length(seconds: float) -> str:
    return f"{words.number(seconds / 60, 1)} min" if seconds >= 60 else f"{words.number(seconds, 1)} s"


def _describe_unscorable(report: Report, timelines: Mapping[str, Sequence[Timeline]]) -> None:
    events = report.data.events
    abstaining = set(events.loc[events["label"] == UNSCORABLE, "rater"])
    for rater in (name for name in timelines if name in abstaining):
        spans = (difference(to_spans(one.events[rater], UNSCORABLE), one.excluded) for one in timelines[rater])
        if lost_s := sum(map(covered_s, spans)):
            report.analysed(
                f"For {_length(lost_s)}, {rater} could not score. That time stays in the comparison, "
                f"and {rater} is taken to have seen nothing in it."
            )
