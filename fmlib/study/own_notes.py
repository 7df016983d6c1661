"""Keeps the names and values of women outside a cohort out of its notes, and so out of its reports."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator

import pandas as pd

from fmlib.io.tables.covariates import StudyTable
from fmlib.io.values import quoted, some
from fmlib.problems import Note
from fmlib.study.contents import Study

_WHOSE = " This concerns "


def naming_women(table: StudyTable) -> list[Note]:
    """Return a table's notes, adding to any that quotes cells by their row whose cells they are."""
    women = pd.Series(table.frame["participant"].array, table.rows)
    notes = []
    for note in table.notes:
        rows = [] if note.session else [int(row) for row in re.findall(r"(?i)\bin row ([0-9]+)", note.text)]
        whose = some(map(quoted, women[women.index.isin(rows)].unique())) if rows else ""
        notes.append(note._replace(text=f"{note.text}{_WHOSE}{whose}.") if whose else note)
    return notes


def of_cohort(study: Study, cohort: str, notes: Iterable[Note]) -> list[Note]:
    """Count the notes on outsiders' sessions, and hold back the text of any other that names an outsider."""
    if cohort == "all":
        return list(notes)
    women, sessions = set(study.women[cohort]), study.sessions
    inside = women | set(sessions["session"][sessions["participant"].isin(women)])
    outside = (set(study.participants["participant"]) | set(sessions["session"])) - inside
    kept, counted = [], Counter[Note]()
    for note in notes:
        if note.session in outside:
            counted[note._replace(session="")] += 1
        elif note.session or note.topic == "study" or outside.isdisjoint(_names_in(note.text)):
            kept.append(note)
        elif not _only_of_outsiders(note.text, inside):
            text = (
                f"A note on {note.topic} names women outside this cohort, so it is not shown. `fmlib check` gives it."
            )
            kept.append(note._replace(text=text))
    for note, count in counted.items():
        kept.append(note._replace(text=f"For {count:,} of other women's sessions: {note.text}"))
    return list(dict.fromkeys(kept))


def _names_in(text: str) -> Iterator[str]:
    """Yield whatever could be a name. A bare number is taken for one only in quotes."""
    yield from re.findall(r'"([^"]*)"', text)
    yield from (word for word in re.findall(r"[\w+-]{2,}", text) if not word.isdigit())


def _only_of_outsiders(text: str, inside: set[str]) -> bool:
    whose = text.partition(_WHOSE)[2]
    return bool(whose) and inside.isdisjoint(_names_in(whose)) and not re.search(r"[0-9] more\b", text)
