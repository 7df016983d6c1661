"""What every report of a cohort says, whatever its protocol."""

from typing import Any

import pandas as pd

from fmlib.dsp.scorable import SUMMARY as SIGNAL_QUALITY
from fmlib.events import UNSCORABLE, to_spans
from fmlib.io.values import among
from fmlib.report import words
from fmlib.stats.sessions.lost_time import MUCH_LOST, lost_in_spans, lost_time_caution, reasons_of
from fmlib.study import Cohort

NOTICE = "This is research software, not a medical device. Do not use it for diagnosis or to guide anyone's care."
SIMULATED = "Simulated data. Nothing here was measured in a person, and it is no evidence of clinical accuracy."

_MOST_NOTES = 5
_MOST_SESSIONS = 12


def cautions(cohort: Cohort) -> list[str]:
    """Return what a reader must know before trusting any number."""
    unread = cohort.left_out[cohort.left_out["rater"] == ""]
    found = []
    if len(unread):
        found.append(
            f"{words.count(len(unread), 'session is', 'sessions are')} left out because the recording could not be "
            f"read: {words.listing(unread['session'])}."
        )
    return found + _first_few(cohort.notes[cohort.notes["caution"]], "cautions") + much_lost(cohort)


def lost_time(cohort: Cohort) -> pd.DataFrame:
    """Return `session`, `rater`, `reason`, `lost_s` and `share` of the session, for gaps and unscorable time.

    A session's largest loss comes first. Sessions of unknown length have no rate, and no rows.
    """
    timed = cohort.sessions[among(cohort.sessions["session"], cohort.watched["session"])]
    durations_s = timed.set_index("session")["duration_s"].dropna().to_dict()
    marks = cohort.events[cohort.events["label"] == UNSCORABLE]
    own, gaps = marks.groupby(["session", "rater"]).indices, cohort.gaps.groupby("session").indices
    gap_spans = cohort.gaps[["start_s", "stop_s"]].to_numpy(float)
    spans, reasons, rows = to_spans(marks), reasons_of(marks), []
    for session, rater in cohort.watched[cohort.watched["rater"].isin(cohort.raters)].to_numpy():
        if session in durations_s and (session in gaps or (session, rater) in own):
            at, duration_s = own.get((session, rater), []), durations_s[session]
            lost = lost_in_spans(spans[at], reasons[at], gap_spans[gaps.get(session, [])], duration_s)
            rows += [(session, rater, reason, lost_s, lost_s / duration_s) for reason, lost_s in lost.items()]
    types = {"session": str, "rater": str, "reason": str, "lost_s": float, "share": float}
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def session_cautions(cohort: Cohort, rater: str) -> dict[str, str]:
    """Return a sentence for each session of which a rater lost much, to stand beside its rate. It names no other."""
    lost = lost_time(cohort)
    sentences = {
        str(session): lost_time_caution(dict(zip(own["reason"], own["share"], strict=True)), 1.0)
        for session, own in lost[lost["rater"] == rater].groupby("session", sort=False)
    }
    return {session: text for session, text in sentences.items() if text}


def much_lost(cohort: Cohort) -> list[str]:
    """Return a caution naming the sessions that lose much time, one for each set of raters that lose the same."""
    lost, raters_of = lost_time(cohort), dict[str, list[str]]()
    lost["total"] = lost.groupby(["session", "rater"])["share"].transform("sum")
    for rater, own in lost[lost["total"] >= MUCH_LOST].groupby("rater", sort=False):
        shares = own.groupby("session", sort=False)["total"].first().sort_values(ascending=False, kind="stable")
        named = words.listing((f"{name} ({words.percent(share)})" for name, share in shares.items()), _MOST_SESSIONS)
        reasons = own.groupby("reason")["lost_s"].sum()
        because = "mostly because" if len(reasons) > 1 else "because"
        text = (
            f"could not score {words.percent(MUCH_LOST)} or more of {words.count(len(shares), 'session')}, "
            f"{because} {reasons.idxmax()}: {named}. Rates there are for the rest of the "
            "time alone, and counts and still periods may be cut short."
        )
        raters_of.setdefault(text, []).append(str(rater))
    return [f"Rater{'s' if len(who) > 1 else ''} {words.listing(who)} {text}" for text, who in raters_of.items()]


def _first_few(notes: pd.DataFrame, what: str) -> list[str]:
    """Give the first distinct notes, and say where the rest are."""
    found = _grouped(notes)
    rest = f"{len(found) - _MOST_NOTES} more {what} are in the data quality report and provenance.json."
    return found if len(found) <= _MOST_NOTES + 1 else [*found[:_MOST_NOTES], rest]


def _grouped(notes: pd.DataFrame) -> list[str]:
    found = []
    for text, sessions in notes.groupby("text", sort=False)["session"]:
        named = [session for session in sessions.unique() if session]
        where = f"Session{'s' if len(named) > 1 else ''} {words.listing(named, most=6)}: " if named else ""
        found.append(where + text)
    return found


def about_the_data(cohort: Cohort) -> list[str]:
    """Return sentences on corrections, on marks that were not counted, and on what a detector lacked."""
    found = []
    if len(cohort.corrections):
        status = cohort.corrections["status"].value_counts()
        sentence = f"{words.count(status.get('applied', 0), 'manual correction')} applied"
        sentence += f", {status['undone']} undone" if "undone" in status else ""
        lapsed = cohort.corrections[cohort.corrections["status"] == "no longer applies"]
        if len(lapsed):
            which = (f"{row.action} at {row.onset_s:,.1f} s in {row.session}" for row in lapsed.itertuples())
            sentence += f"; {words.count(len(lapsed), 'no longer applies', 'no longer apply')} ({words.listing(which)})"
        found.append(f"{sentence}. The uncorrected events are in events-uncorrected.csv.")
    else:
        found += ["No manual corrections applied."] if cohort.detectors else []
    if ignored := cohort.notes.loc[cohort.notes["topic"] == "ignored mark", "session"].nunique():
        found.append(
            f"Some marks in {words.count(ignored, 'session')} had an unknown code or lay outside the session, and are "
            "not counted. The data quality report and provenance.json list them."
        )
    notes = cohort.notes[(cohort.notes["topic"] == "detector") & ~cohort.notes["caution"]]
    return found + _first_few(notes, "notes from detectors")


def detector_methods(cohort: Cohort) -> list[str]:
    """Return a paragraph for each detector: what it does, and what it learned from."""
    return [
        f"Detector {name}{'' if name == detector['method'] else ' (' + detector['method'] + ')'}. "
        f"{detector['summary']} {_training(detector['training'])}".strip()
        + _signal_quality(detector["settings"].get("signal_quality"))
        for name, detector in cohort.detectors.items()
        if name in cohort.raters
    ]


def _signal_quality(setting: bool | None) -> str:
    off = " Signal quality was not checked, so time with the sensor off the body counts as time without movement."
    return "" if setting is None else f" {SIGNAL_QUALITY}" if setting else off


def _training(training: dict[str, Any] | None) -> str:
    if training is None:
        return ""
    marks = f"the {words.listing(training['labels']) + ' ' if training['labels'] else ''}marks of {training['rater']}"
    if "model_file" in training:
        women = words.women(training["women"])
        source = f"simulated data for {women}" if training["simulated"] else f"{women}, none of whom it scored here"
        return f"Its model ({training['model_file']}) had been trained on {marks} in {source}."
    women = words.women(training["women"])
    cohort = "" if training["cohort"] == "all" else f" (cohort {training['cohort']})"
    if training.get("split_by") == "session":
        return (
            f"It was trained on {marks} in {words.count(training['sessions'], 'session')} of {women}{cohort}. Each "
            f"session was scored by a model fitted without it ({training['folds']}-fold cross-fitting by session), but "
            "with the same woman's other sessions, so the results do not show how it would do in a new woman."
        )
    return (
        f"It was trained on {marks} in {women}{cohort}. Each of them was scored by a model fitted without her "
        f"({training['folds']}-fold cross-fitting by woman), and any other woman by a model fitted on them all."
    )
