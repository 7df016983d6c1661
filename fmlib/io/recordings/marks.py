"""The marks that a recording holds: their table, and those from annotations."""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from fmlib.events import MOVEMENT, is_reserved, make_events
from fmlib.io.devices import Device
from fmlib.io.label_synonyms import IGNORE, meaning
from fmlib.io.recordings.contents import Annotation, counted
from fmlib.io.values import fold_name, quoted, some
from fmlib.problems import Note

_IGNORED = "ignored mark"

_MOVEMENT_WORDS = {MOVEMENT, "general", "startle", "breathing", "kick", "fetal_movement"}
_PATH = re.compile(r"(\\|/(home|Users)/).*", re.DOTALL)
"""A pasted command may name somebody's home folder, which a report must not."""
_MOST_NOTES = 30


class Mark(NamedTuple):
    rater: str
    onset_s: float
    duration_s: float
    label: str


def marks_table(marks: list[Mark]) -> pd.DataFrame:
    rater, onset_s, duration_s, label = zip(*marks, strict=True) if marks else ((), (), (), ())
    events = make_events(onset_s, duration_s, np.array(label, object), rater=np.array(rater, object))
    return events.astype({"rater": str})[list(Mark._fields)]


def as_meant(marks: list[Mark], notes: list[Note]) -> list[Mark]:
    """Leave out the marks labelled `ignore`, and read labels such as "rest" as an events table's are read."""
    evident = {label: meant for label in sorted({mark.label for mark in marks}) if (meant := meaning(label))}
    for label, meant in evident.items():
        outcome = "are not counted as movement" if meant == IGNORE else "were read as unscorable"
        mend = f"To confirm that, give them `{meant}` under `codes` in the device profile."
        notes.append(Note("marks", f"Marks labelled {quoted(label)} {outcome}. {mend}", caution=True))
    marks = [mark._replace(label=evident.get(mark.label, mark.label)) for mark in marks]
    if onsets_s := [mark.onset_s for mark in marks if mark.label == IGNORE]:
        notes.append(ignored_note("that stand for no movement", sorted(onsets_s)))
    return [mark for mark in marks if mark.label != IGNORE]


def annotation_marks(annotations: list[Annotation], device: Device, end_s: float, notes: list[Note]) -> list[Mark]:
    """Count the annotations that have a rater, a known code and a time inside the signal. Report the rest."""
    marks, unlisted = [], set()
    ignored: dict[str, list[float]] = defaultdict(list)
    for onset_s, duration_s, text, source in annotations:
        text = text.strip()
        claims = [
            profile
            for profile in device.annotators
            if source in (None, profile.source) and text.casefold().startswith(profile.prefix.casefold())
        ]
        if not claims:
            ignored["that no rater under `annotations` in the device profile takes"].append(onset_s)
        for profile in claims:
            if len(profile.prefix) < max(len(other.prefix) for other in claims):
                continue
            written = text[len(profile.prefix) :].strip()
            code = fold_name(written)
            label = code if profile.codes is None else profile.codes.get(code)
            if not code:
                ignored[f"of {profile.rater} with no code"].append(onset_s)
            elif not label:
                ignored[f"of {profile.rater} with the unknown code {quoted(_PATH.sub('…', written))}"].append(onset_s)
            elif np.isnan(onset_s):
                ignored[f"of {profile.rater} with no time"].append(onset_s)
            elif onset_s >= end_s:
                ignored[f"of {profile.rater} after the end of the signal ({end_s:,.1f} s)"].append(onset_s)
            elif onset_s < 0 and not (is_reserved(label) and onset_s + duration_s > 0):
                ignored[f"of {profile.rater} before the start of the signal"].append(onset_s)
            else:
                inside_s = duration_s + min(onset_s, 0.0)
                marks.append(Mark(profile.rater, max(onset_s, 0.0), min(inside_s, end_s - max(onset_s, 0.0)), label))
                if profile.codes is None and not (is_reserved(label) or meaning(label) or label in _MOVEMENT_WORDS):
                    unlisted.add(label)
    causes = list(ignored.items())
    if others := [onset_s for _, onsets in causes[_MOST_NOTES:] for onset_s in onsets]:
        causes = [*causes[:_MOST_NOTES], ("for other causes of these kinds", others)]
    notes += [ignored_note(cause, onsets) for cause, onsets in causes]
    if unlisted:
        text = f"These annotations count as fetal movement: {some(map(quoted, sorted(unlisted)))}."
        notes.append(Note("marks", f"{text} List those that should under `codes` in the device profile.", caution=True))
    return marks


def ignored_note(cause: str, onsets_s: list[float]) -> Note:
    times = some(f"{onset_s:.1f}" for onset_s in onsets_s if not np.isnan(onset_s))
    return Note(_IGNORED, f"Not counted: {counted(len(onsets_s), 'mark')} {cause}{f', at {times} s' if times else ''}.")
