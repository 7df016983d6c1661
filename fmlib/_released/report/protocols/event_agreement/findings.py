"""The sentences of the `event_agreement` protocol. Each stays true when a statistic is undefined."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from fmlib._released.report.shared.agreement import describe_remaining, said, said_in_points, window_words
from fmlib.events import Timeline
from fmlib.report import Report, words
from fmlib.stats.agreement.event_scores import FEWEST_SHIFTS, MOST_SHIFTS, Pair
from fmlib.stats.agreement.lags import LagProfile
from fmlib.stats.scoring.timing import judged_spans

CHANCE = (
    "A score by chance is the same score with the rater's events shifted circularly within each session's analysed "
    f"time, averaged over {MOST_SHIFTS} seeded shifts (down to {FEWEST_SHIFTS} in sessions with many events)."
)


def definitions(false_events_recorded: bool) -> str:
    """Define the statistics, for the methods paragraph."""
    return "Sensitivity was the share of reference events that were matched. " + (
        "PPV was the share of a rater's events that were not false, and F1 the harmonic mean of the two."
        if false_events_recorded
        else "Only events that the reference confirmed were recorded, so false events, PPV and F1 are undefined."
    )


def rater_finding(rater: str, reference: str, estimates: pd.DataFrame) -> str:
    """Say what one rater caught, how that stands to chance, and what it added."""
    n = estimates["value"]
    if n["women"] == 0:
        return f"There is no time that both {rater} and {reference} scored, so they cannot be compared."
    if n["reference_events"] == 0:
        caught = f"No movement was marked by {reference}, so the sensitivity of {rater} is undefined."
    else:
        caught = (
            f"Of {words.count(n['reference_events'], 'movement')} marked by {reference}, {rater} caught "
            f"{n['matched']:,.0f}: a sensitivity of {said(estimates, 'sensitivity', percent=True)}."
        )
    if n["rater_events"] == 0:
        return f"{caught} There is no movement at all from {rater}, so PPV and F1 are undefined."
    if np.isnan(n["false_events"]):
        added = "False events were not recorded, so PPV and F1 are undefined."
    else:
        rate = n["false_events_per_hour"]
        added = (
            f"Of {words.count(n['rater_events'], 'event')} from {rater}, {n['false_events']:,.0f} "
            f"{'was' if n['false_events'] == 1 else 'were'} false"
            + ("" if np.isnan(rate) else f" ({words.number(rate, 1)} an hour)")
            + f": a positive predictive value (PPV) of {said(estimates, 'ppv', percent=True)}."
        )
        if n["matched"] + n["false_events"] != n["rater_events"]:
            added += " Caught and false do not add up to its events, since matches need not be one to one."
    return " ".join(filter(None, [caught, _against_chance(estimates), added]))


def strata_finding(rater: str, by_label: Mapping[str, pd.DataFrame], window_s: Sequence[float] | None) -> str:
    """Say what one rater caught of each type of movement, naming the window if it is given."""
    parts = []
    sides: dict[str, list[str]] = {"above chance": [], "below chance": [], "not distinguishable from chance": []}
    for label, table in by_label.items():
        n = table["value"]
        if not n["reference_events"]:
            continue
        chance = "" if np.isnan(n["chance_sensitivity"]) else f" (chance {words.percent(n['chance_sensitivity'])})"
        events = words.count(n["reference_events"], f"{label} event")
        parts.append(f"{words.percent(n['sensitivity'])} of {events}{chance}")
        low, high = table.loc["sensitivity_above_chance", ["low", "high"]]
        if not np.isnan(low):
            sides[list(sides)[0 if low > 0 else 1 if high < 0 else 2]].append(label)
    if not parts:
        return ""
    opening = "By type of movement" if window_s is None else f"With the window {window_words(window_s)}"
    verdicts = [f"{side} for {words.listing(labels)} events" for side, labels in sides.items() if labels]
    verdict = f" By the 95 % intervals over women, that is {'; '.join(verdicts)}." if verdicts else ""
    return f"{opening}, {rater} caught {words.listing(parts)}.{verdict}"


def comparison_finding(first: str, second: str, estimates: pd.DataFrame) -> str:
    """Say whether two raters differ in sensitivity, leading with the test over women."""
    n = estimates["value"]
    if n["reference_events"] == 0:
        return (
            f"There is no reference event that both {first} and {second} could have seen, so they cannot be compared."
        )
    counts = (
        f"Of {words.count(n['reference_events'], 'movement')} that both could have seen, {first} caught "
        f"{n['first_only']:,.0f} that {second} missed, and {second} {n['second_only']:,.0f} that {first} missed: "
        "a difference in sensitivity of "
        f"{said_in_points(estimates, 'sensitivity_difference')}."
    )
    mcnemar = f"McNemar's test, which treats movements as independent, gives {words.p_value(n['mcnemar_p'])}."
    if np.isnan(n["sign_flip_p"]):
        return f"{counts} {mcnemar} A test over women needs movements from at least two who are named."
    floor = f", and with so few it cannot go below {2 ** (1 - n['women']):.3g}" if n["women"] < 6 else ""
    over_women = f"A sign-flip test over the {n['women']:,.0f} women gives {words.p_value(n['sign_flip_p'])}{floor}."
    return f"{counts} {over_women} {mcnemar}"


def leave_out_excluded(report: Report, timelines: Mapping[str, Sequence[Timeline]]) -> dict[str, list[Timeline]]:
    """Return each rater's sessions without those that are wholly excluded, and tell the report of these."""
    every = {timeline.session: timeline for sessions in timelines.values() for timeline in sessions}
    lost = {name for name, timeline in every.items() if timeline.duration_s >= 0 and not len(judged_spans(timeline))}
    report.leave_out(sorted(lost), "All of its time is excluded.")
    kept = [timeline.participant for name, timeline in every.items() if name not in lost]
    describe_remaining(report, len(lost), "with no time that is not excluded", kept)
    return {rater: [one for one in sessions if one.session not in lost] for rater, sessions in timelines.items()}


def describe_pairs(report: Report, reference: str, rater: str, pairs: Sequence[Pair]) -> None:
    """Say what was dropped from one rater's comparison, and which sessions have no duration."""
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


def describe_tally(report: Report, patterns: pd.DataFrame, reference: str, false_events_recorded: bool) -> None:
    """Say what a tally holds, and doubt a setting that it belies."""
    seen = patterns[patterns["seen_by"].map(len) > 0]
    women = seen["participant"][seen["participant"] != ""].nunique()
    whose = f" from {words.women(women)}" if women else ", which names no women"
    report.analysed(f"A tally of {words.count(seen['count'].sum(), 'event')}{whose}.")
    if unseen := patterns["count"].sum() - seen["count"].sum():
        report.analysed(f"Left out: {words.count(unseen, 'event')} in the tally that none of these raters reported.")
    unconfirmed = sum(count for saw, count in zip(seen["seen_by"], seen["count"], strict=True) if reference not in saw)
    if false_events_recorded and not any(reference not in saw for saw in patterns["seen_by"]):
        report.caution(
            f"The tally has no row that {reference} did not confirm. If such events were not counted, the PPV is "
            "unknown and not 100 %: set false_events_recorded to false."
        )
    if unconfirmed and not false_events_recorded:
        report.caution(
            f"false_events_recorded is false, yet the tally has {words.count(unconfirmed, 'event')} that {reference} "
            "did not confirm. They stand in the table of patterns, and give no PPV."
        )


def describe_unused(report: Report, **settings: object) -> None:
    """Say which of the settings that need timed events were given with a tally."""
    if given := [name for name, value in settings.items() if value]:
        report.caution(
            f"A tally has neither times nor labels, so these settings had no effect: {words.listing(given)}."
        )


def describe_timing(report: Report, rater: str, profile: LagProfile, lag_s: float) -> None:
    """Record the curve of sensitivity across lags, and say if the window cuts off its peak."""
    terms = [f"{rater}, lag {lag:g} s" for lag in profile.lags_s]
    for name, values in (("lagged_sensitivity", profile.sensitivity), ("offset_pairs", profile.offsets)):
        report.record(pd.DataFrame({"term": terms, "statistic": name, "value": values.astype(float)}))
    report.result("best_lag_s", profile.best_lag_s, term=rater)
    report.result("window_cuts_peak", float(profile.cut_off), term=rater)
    if profile.cut_off:
        now, best = profile.sensitivity[profile.lags_s == 0][0], profile.sensitivity.max()
        report.caution(
            f"The window cuts off the peak for {rater}, so one movement can count as both a miss and a false event. "
            f"With its events {abs(profile.best_lag_s):g} s {'earlier' if profile.best_lag_s > 0 else 'later'} "
            f"(a lag_s of {lag_s + profile.best_lag_s:g}), sensitivity would be {words.percent(best, 0)} in place of "
            f"{words.percent(now, 0)}. That lag was not applied: chosen on these data, it would flatter the rater."
        )


def describe_concentration(report: Report, women: pd.DataFrame, label: str = "reference") -> None:
    """Warn when at most a fifth of the women hold two thirds of the events."""
    events = women.groupby("participant")["reference_events"].max()
    events = events[events > 0].sort_values(ascending=False).cumsum()
    if len(events) >= 5 and events.iloc[-1] >= 30:
        few = int(np.searchsorted(events, 2 / 3 * events.iloc[-1])) + 1
        if few <= len(events) / 5:
            report.caution(
                f"Of the {len(events)} women with {label} events, {few} {'has' if few == 1 else 'have'} "
                f"{events.iloc[few - 1]:,.0f} of all {events.iloc[-1]:,.0f}, so the pooled sensitivity for {label} "
                f"events mostly describes {'her' if few == 1 else 'them'}, and its interval is rough. See also the "
                "mean over women, and each woman's results."
            )


def _against_chance(estimates: pd.DataFrame) -> str:
    value, low, high = estimates.loc["sensitivity_above_chance", ["value", "low", "high"]]
    if np.isnan(value):
        return ""
    chance = words.percent(estimates.loc["chance_sensitivity", "value"], 0)
    verdict = ", so this is worse than chance" if high < 0 else ", so no gain is shown" if low <= 0 else ""
    gain = said_in_points(estimates, "sensitivity_above_chance")
    return f"Chance alone would give {chance}; the gain over chance is {gain}{verdict}."
