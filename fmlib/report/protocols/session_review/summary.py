"""The numbers, tables and sentences of a session review."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fmlib.events import (
    EXCLUDED,
    UNSCORABLE,
    Timeline,
    contains,
    covered_s,
    is_reserved,
    movements,
    to_spans,
    union,
)
from fmlib.problems import InputError
from fmlib.report import Report, context, words
from fmlib.report.protocols.session_review.lanes import corrections_of
from fmlib.report.tables import Format, spreadsheet_csv
from fmlib.stats.scoring.spacing import SUSPECTS, interval_histogram, suspect_peaks
from fmlib.stats.sessions.indices import INDICES, index_table
from fmlib.stats.sessions.lost_time import MUCH_LOST
from fmlib.study import Cohort
from fmlib.study.corrections import APPLIED, STALE, UNDONE

_PEAKS = {"hiccups": "2 s", "breathing": "3–5 s"}
_LONG_TABLE = 100
_STATUSES = {APPLIED: "corrections_applied", UNDONE: "corrections_undone", STALE: "corrections_lapsed"}
_PER_SESSION = ["scorable_h", *INDICES, "uncorrected_movements", "peak_at_2_s", "peak_at_3_to_5_s", *_STATUSES.values()]
_COLUMNS = {
    "participant": "Woman",
    "session": "Session",
    "gestational_age": "Weeks+days",
    "recorded_h": "Length (h)",
    "scorable_h": "Scorable (h)",
    "movements": "Movements",
    "movements_per_hour": "Per hour",
    "uncorrected_movements": "Uncorrected",
    "hiccup_bouts": "Hiccup bouts",
    "warning": "Warning",
}


def narrowed(data: Cohort, sessions: Sequence[str] | None) -> Cohort:
    """Return the cohort with only these sessions, or whole if none are named."""
    if not sessions:
        return data
    tables = ("sessions", "watched", "events", "uncorrected_events", "corrections", "gaps", "left_out")
    kept = {name: getattr(data, name) for name in tables}
    return dataclasses.replace(data, **{name: table[table["session"].isin(sessions)] for name, table in kept.items()})


def sessions_to_review(report: Report, rater: str, sessions: Sequence[str] | None) -> list[Timeline]:
    """Return the named sessions, or all, that the rater scored, and record who is left out."""
    whole = report.data
    for session in (session for session in sessions or () if session not in set(whole.sessions["session"])):
        report.leave_out(session, "Named for review, but not in this cohort or not readable.")
    if sessions:
        report.analysed(f"The review was limited to named sessions. The cohort has {len(whole.sessions):,}.")
    report.data = narrowed(whole, sessions)
    try:
        timelines = report.timelines([rater])
    finally:
        report.data = whole
    if not timelines:
        which = "none of the named sessions" if sessions else "no session"
        why = "".join(f" {reason}" for reason in whole.left_out.loc[whole.left_out["rater"] == rater, "reason"][:1])
        raise InputError(f'{rater} scored {which} in cohort "{whole.name}".{why} Choose another rater or cohort.')
    return timelines


def unscored(timeline: Timeline, rater: str) -> NDArray[np.float64]:
    return union(timeline.excluded, to_spans(timeline.events[rater], UNSCORABLE))


def counted_onsets_s(timeline: Timeline, rater: str) -> NDArray[np.float64]:
    """Return the onsets of the movements that start in scorable time."""
    onset_s = movements(timeline.events[rater])["onset_s"].to_numpy(float)
    return onset_s[~contains(unscored(timeline, rater), onset_s) & (onset_s >= 0)]


def _peak_sentence(peak: str, by_detector: bool) -> str:
    """Say what a peak in the histogram suggests. A person may mark a rhythm on purpose."""
    if by_detector:
        return SUSPECTS[peak]
    return f"a peak at {_PEAKS[peak]}, overall or in a stretch, so hiccups or breaths may have been marked one by one"


def session_table(data: Cohort, timelines: Sequence[Timeline], rater: str) -> pd.DataFrame:
    """Return a row for each session, by woman and week: its indices, its corrections and its `warning`."""
    table = index_table(timelines, rater).set_index("session", drop=False).rename_axis(None)
    table["gestational_age"] = data.sessions.set_index("session")["gestational_age"].astype(float)
    table["recorded_h"] = [timeline.duration_s / 3600 for timeline in timelines]
    listing = corrections_of(data, rater)
    for status, column in _STATUSES.items():
        counts = listing.loc[listing["status"] == status, "session"].value_counts()
        table[column] = counts.reindex(table.index, fill_value=0)
    table["uncorrected_movements"] = table["movements"]
    if changed := list(table.index[table["corrections_applied"] > 0]):
        before = dataclasses.replace(narrowed(data, changed), events=data.uncorrected_events)
        table.loc[changed, "uncorrected_movements"] = (
            index_table(before.timelines([rater]), rater).set_index("session")["movements"].reindex(changed)
        )
    peaks = [suspect_peaks(counted_onsets_s(timeline, rater)) for timeline in timelines]
    table["peak_at_2_s"] = ["hiccups" in found for found in peaks]
    table["peak_at_3_to_5_s"] = ["breathing" in found for found in peaks]
    table["short"] = (table["scorable_h"] < data.min_scorable_h) | (table["scorable_h"] == 0)
    table["lost_caution"] = pd.Series(context.session_cautions(data, rater), dtype=str).reindex(
        table.index, fill_value=""
    )
    doubted = data.notes[(data.notes["topic"] == "detector") & data.notes["caution"]]
    doubted = doubted[doubted["text"].str.startswith((f"{rater}:", f"{rater} "))]
    flags = {
        f"{words.percent(MUCH_LOST)} or more lost": (table["lost_caution"] != "") & ~table["short"],
        "see the detector's caution": table["session"].isin(doubted["session"]),
        "peak at 2 s": table["peak_at_2_s"],
        "peak at 3–5 s": table["peak_at_3_to_5_s"],
        "too little scorable time": table["short"],
        "a correction no longer applies": table["corrections_lapsed"] > 0,
    }
    table["warning"] = [
        "; ".join(text for text, on in zip(flags, row, strict=True) if on) for row in zip(*flags.values(), strict=True)
    ]
    return table.sort_values(["participant", "gestational_age", "session"])


def most_in_need(table: pd.DataFrame, most: int) -> list[str]:
    """Choose sessions to look at: those with a warning, then by turns the least scorable, busiest and quietest."""
    ranks = pd.DataFrame(
        {
            "lost": (table["scorable_h"] / table["recorded_h"]).where(lambda share: share < 1),
            "busy": -table["movements_per_hour"].fillna(table["movements"]),
            "quiet": table["movements_per_hour"].fillna(table["movements"]),
        }
    ).rank(method="first")
    order = table.assign(fine=table["warning"] == "", rank=ranks.min(axis=1)).sort_values(["fine", "rank", "session"])
    return list(table.index[table.index.isin(order.index[:most])])


def state_findings(report: Report, table: pd.DataFrame, rater: str, rate: pd.Series) -> None:
    """Say what was counted, and which sessions need a look. `rate` is the pooled `value`, `low` and `high`."""
    sessions, timed = words.count(len(table), "session"), table.dropna(subset="movements_per_hour")
    women = words.women(table["participant"].nunique())
    text = f"In {sessions} of {women}, {rater} counted {words.count(table['movements'].sum(), 'movement')}."
    if applied := table["corrections_applied"].sum():
        before = words.number(table["uncorrected_movements"].sum(), 0)
        text = f"{text[:-1]} after {words.count(applied, 'manual correction')}, and {before} before."
    if table["movements"].isna().all():
        text = f"In {sessions} of {women}, {rater} had no scorable time, so there is no count."
    if len(timed):
        some = "" if len(timed) == len(table) else f" of the {words.count(len(timed), 'session')} with a rate"
        text += (
            f" Over the {timed['scorable_h'].sum():,.2f} scorable hours{some}, the rate per hour was "
            f"{words.estimate(rate['value'], rate['low'], rate['high'], digits=1)}."
        )
    if len(timed) > 1:
        low, middle, high = (words.number(x, 1) for x in timed["movements_per_hour"].quantile([0, 0.5, 1]))
        text += f" Sessions ranged from {low} to {high}, with a median of {middle}."
    report.finding(text)
    for peak, column in (("hiccups", "peak_at_2_s"), ("breathing", "peak_at_3_to_5_s")):
        if len(named := table.index[table[column]]):
            report.caution(
                f"In {_which(named, table)}, the intervals between movements have "
                f"{_peak_sentence(peak, rater in report.data.detectors)}."
            )
    if not table[["peak_at_2_s", "peak_at_3_to_5_s"]].any(axis=None):
        report.finding(
            "No session was flagged for a peak in its intervals at 2 s (hiccups) or 3–5 s (breathing). That check "
            "finds only runs of regular artefacts, and does not show that the scoring is right."
        )
    if len(short := table.index[table["short"]]):
        least = (
            f"under the study's minimum of {report.data.min_scorable_h:g} h" if report.data.min_scorable_h else "nil"
        )
        report.caution(f"Scorable time is {least} in {_which(short, table)}.")
    if lapsed := table["corrections_lapsed"].sum():
        report.caution(
            f"{words.count(lapsed, 'correction no longer applies', 'corrections no longer apply')}: see the list."
        )


def _which(named: pd.Index, table: pd.DataFrame) -> str:
    if len(table) == 1:
        return f"session {named[0]}"
    return f"{len(named):,} of {len(table):,} sessions ({words.listing(named, 6)})"


def record_sessions(report: Report, table: pd.DataFrame, rater: str) -> None:
    rows = table.astype(dict.fromkeys(_PER_SESSION, float)).melt(["participant", "session"], _PER_SESSION, "statistic")
    report.record(rows.assign(term=rater))
    totals = ["scorable_h", "movements", "uncorrected_movements", *_STATUSES.values()]
    for statistic, value in table[totals].sum(min_count=1).items():
        report.result(statistic, value, term=rater)
    report.result("median_movements_per_hour", table["movements_per_hour"].dropna().median(), term=rater)
    report.result("sessions", len(table), term=rater)
    report.result("women", table["participant"].nunique(), term=rater)
    report.result("sessions_with_warning", (table["warning"] != "").sum(), term=rater)


def show_sessions(report: Report, table: pd.DataFrame, rater: str) -> None:
    empty = {"uncorrected_movements": not table["corrections_applied"].any(), "warning": not table["warning"].any()}
    empty["hiccup_bouts"] = not table["hiccup_bouts"].fillna(0).any()  # most raters do not look for them
    columns = [name for name in _COLUMNS if table[name].notna().any() and not empty.get(name)]
    formats: dict[str, Format] = {"Weeks+days": words.weeks_and_days, "Per hour": ".1f"}
    formats |= dict.fromkeys(["Length (h)", "Scorable (h)"], ".2f")
    order = "by woman and week"
    if len(table) > _LONG_TABLE and table["warning"].any():
        table, order = table.sort_values("warning", key=lambda text: text == "", kind="stable"), "warnings first"
    shown = table[columns].rename(columns=_COLUMNS).reset_index(drop=True)
    note = "Scorable time leaves out excluded time and what the rater could not score. A dash is undefined."
    formats = {name: spec for name, spec in formats.items() if name in shown}
    report.table(shown, f"Each session as scored by {rater}, {order}", formats, note)


def show_rejected(report: Report, timelines: Sequence[Timeline], rater: str) -> None:
    """Show, and record, the events with reserved labels by their reason."""
    events = report.data.events
    events = events[(events["rater"] == rater) & events["session"].isin([line.session for line in timelines])]
    events = events[events["label"].isin([x for x in events["label"].unique() if is_reserved(x) and x != EXCLUDED])]
    if events.empty:
        report.note(f"No event of {rater} has a reserved label, so nothing was rejected.")
        return
    events = events.assign(reason=events["reason"].str.replace(r"(by) correction .*", r"\1 a correction", regex=True))
    table = events.groupby(["label", "reason"]).agg(
        Events=("onset_s", "size"), Minutes=("duration_s", lambda s: s.sum() / 60), Sessions=("session", "nunique")
    )
    for label, count in events["label"].value_counts().sort_index().items():
        report.result("rejected_events", count, term=f"{rater}: {label}")
        report.result("rejected_min", table.loc[label, "Minutes"].sum(), term=f"{rater}: {label}")
    note = "A detector may join a run of rejected signals into one event, whose minutes include the pauses."
    note *= rater in report.data.detectors
    table = table.rename_axis(["Label", "Reason"]).reset_index()
    report.table(table, f"What {rater} did not count as fetal movement, and why", {"Minutes": ",.1f"}, note)


def show_corrections(report: Report, table: pd.DataFrame, rater: str) -> None:
    """List the corrections, those that no longer apply first."""
    listing = corrections_of(report.data, rater)
    listing = listing[listing["session"].isin(table.index)]
    if listing.empty:
        report.note(f"There are no corrections to {rater} in these sessions.")
        return
    report.attach("corrections.csv", spreadsheet_csv(listing), "The corrections, each with its status")
    listing = listing.assign(fine=listing["status"] != STALE).sort_values(["fine", "session", "onset_s", "id"])
    what = (listing["label"] + (" → " + listing["new_label"]).where(listing["new_label"] != "", "")).str.strip()
    shown = pd.DataFrame(
        {
            "Id": listing["id"],
            "Session": listing["session"],
            "Action": (listing["action"] + " " + what.where(listing["action"] != "exclude", "") + listing["undoes"]),
            "Onset (s)": listing["onset_s"],
            "Length (s)": listing["duration_s"],
            "Who, when": listing["who"] + ", " + listing["when"].str.replace(r"T(\d\d:\d\d):.*", r" \1", regex=True),
            "Why": listing["why"],
            "Status": (listing["status"] + (". " + listing["detail"]).where(listing["detail"] != "", "")),
        }
    )
    formats = {"Onset (s)": ".2f", "Length (s)": ".2f"}
    report.table(shown.reset_index(drop=True), "Manual corrections", formats)


def attach_exports(report: Report, table: pd.DataFrame, timelines: Sequence[Timeline], rater: str) -> None:
    columns = ["participant", "session", "gestational_age", "recorded_h", *_PER_SESSION, "warning"]
    report.attach("sessions.csv", spreadsheet_csv(table[columns]), "Each session's indices and warnings")
    counts = {line.session: interval_histogram(counted_onsets_s(line, rater)) for line in timelines}
    intervals = pd.DataFrame(counts).T.add_suffix("_s").rename_axis("session").reset_index()
    report.attach("intervals.csv", spreadsheet_csv(intervals), "Each session's histogram of intervals")


def describe(row: pd.Series, timeline: Timeline, rater: str, by_detector: bool) -> str:
    """Say in a few sentences what one session holds."""
    week = "" if pd.isna(row["gestational_age"]) else f", at {words.weeks_and_days(row['gestational_age'])} weeks"
    text = f"Woman {row['participant']}{week}: "
    if row["scorable_h"] == 0:
        return text + (row["lost_caution"].replace("None", "none", 1) or "none of the session could be scored.")
    text += words.count(row["movements"], "movement")
    if pd.notna(row["movements_per_hour"]):
        text += f" in {row['scorable_h']:.2f} scorable hours of {row['recorded_h']:.2f}"
        text += f", or {row['movements_per_hour']:.1f} an hour"
    text += f". {row['lost_caution']}".rstrip()
    if hiccups_s := covered_s(to_spans(timeline.events[rater], "hiccup")):
        text += f" Hiccups took {hiccups_s / 60:.1f} min, which count as scorable but may hide movements."
    return " ".join([text, *interval_warnings(timeline, rater, by_detector)])


def interval_warnings(timeline: Timeline, rater: str, by_detector: bool) -> list[str]:
    return [
        f"The intervals have {_peak_sentence(peak, by_detector)}. Look near {time_s:.0f} s."
        for peak, time_s in suspect_peaks(counted_onsets_s(timeline, rater)).items()
    ]
