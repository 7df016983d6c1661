"""What every report of a cohort says, whatever its protocol."""

from typing import Any

import pandas as pd

from fmlib.report import words
from fmlib.study import Cohort

NOTICE = "This is research software, not a medical device. Do not use it for diagnosis or to guide anyone's care."
SIMULATED = "Simulated data. Nothing here was measured in a person, and it is no evidence of clinical accuracy."

_MOST_NOTES = 5


def cautions(cohort: Cohort) -> list[str]:
    """Return what a reader must know before trusting any number."""
    unread = cohort.left_out[cohort.left_out["rater"] == ""]
    found = []
    if len(unread):
        found.append(
            f"{words.count(len(unread), 'session is', 'sessions are')} left out because the recording could not be "
            f"read: {words.listing(unread['session'])}."
        )
    return found + _first_few(cohort.notes[cohort.notes["caution"]], "cautions")


def _first_few(notes: pd.DataFrame, what: str) -> list[str]:
    """Give the first distinct notes, and say where the rest are."""
    found = _grouped(notes)
    rest = f"{len(found) - _MOST_NOTES} more {what} are in the data quality report and provenance.json."
    return found if len(found) <= _MOST_NOTES else [*found[:_MOST_NOTES], rest]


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
    return found + _first_few(cohort.notes[cohort.notes["topic"] == "detector"], "notes from detectors")


def detector_methods(cohort: Cohort) -> list[str]:
    """Return a paragraph for each detector: what it does, and what it learned from."""
    return [
        f"Detector {name}{'' if name == detector['method'] else ' (' + detector['method'] + ')'}. "
        f"{detector['summary']} {_training(detector['training'])}".strip()
        for name, detector in cohort.detectors.items()
        if name in cohort.raters
    ]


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
    return (
        f"It was trained on {marks} in {women}{cohort}. Each of them was scored by a model fitted without her "
        f"({training['folds']}-fold cross-fitting by woman), and any other woman by a model fitted on them all."
    )
