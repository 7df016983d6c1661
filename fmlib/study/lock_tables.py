"""A loaded study as the tables of a lock, and back.

A lock holds what was read, after every unit, code and date was settled. So no later change to a reader can alter it.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from fmlib.io.devices import Device
from fmlib.io.tables import TableOptions
from fmlib.io.tables.seconds import DateOnly
from fmlib.problems import InputError, Note, RunError
from fmlib.recording import Recording
from fmlib.study.contents import Study, StudyDetector
from fmlib.study.lock_files import NO_SIGNALS, RECORD, TABLES, damaged, read_record, read_table
from fmlib.study.variables import Variable

Tables = dict[str, pd.DataFrame]

HOW_FILES_WERE_READ = (*TableOptions.model_fields, "device", "simulate")
"""The keys of study.yml that have done their work once the files are read."""
LISTED = {"listed in": f"{TABLES}/members.csv"}
"""Stands in study.yml for conditions that a lock could not keep, such as dates that it has moved."""
_FIXED = ("sessions", "participants", "events", "corrections", "detectors")


@dataclass(frozen=True)
class StoredEvents:
    """Stands for a detector in a lock, which has its events and never runs it."""

    sha256: str
    """Of what the lock holds of it, so that an edit to that makes the reports run again."""

    def detect(self, recording: Recording) -> Any:
        raise RunError(NO_SIGNALS)


def table_path(name: str) -> str:
    return f"{TABLES}/{name}.csv"


def study_tables(study: Study) -> Tables:
    sessions = study.sessions.assign(
        start=written_starts(study.sessions["start"]),
        raters=pd.array([";".join(raters or ()) for raters in study.sessions["raters"]], dtype=str),
        recording=[study.shown(study.folder / name) if name else "" for name in study.sessions["recording"]],
        device=[study.shown(study.folder / name) if name else "" for name in study.sessions["device"]],
    )
    caveat = Note("study", study.config.caveat, caution=True)  # study.yml gives it again
    listed = [name for name, conditions in study.config.cohorts.items() if conditions == LISTED]
    return (members_tables(study, listed) if listed else {}) | {
        "participants": study.participants,
        "sessions": sessions.astype({"recording": str, "device": str}),
        "events": study.typed_events,
        "corrections": study.corrections,
        "notes": notes_table(note for note in study.notes if note != caveat),
    }


def study_facts(study: Study) -> dict[str, Any]:
    """Return what a loaded study knows besides its tables, as JSON holds it."""
    variables = {name: asdict(one) | {"levels": list(one.levels)} for name, one in study.variables.items()}
    return {"raters": study.marks_raters, "saw_nothing": sorted(study.saw_nothing), "variables": variables}


def members_tables(study: Study, cohorts: Sequence[str]) -> Tables:
    """Return who is in these cohorts, a woman with no session too, and the notes on choosing them."""
    members, notes = [], []
    for cohort in cohorts:
        sessions = study.sessions[study.sessions["session"].isin(study.cohorts[cohort][0])]
        women = pd.DataFrame({"cohort": cohort, "participant": study.women[cohort]}, dtype=str)
        members.append(women.merge(sessions[["participant", "session"]], how="left").fillna(""))
        notes.append(notes_table(study.cohorts[cohort][1]).assign(cohort=cohort))
    return {"members": pd.concat(members, ignore_index=True), "member-notes": pd.concat(notes, ignore_index=True)}


def notes_table(notes: Iterable[Note]) -> pd.DataFrame:
    types = {"topic": str, "text": str, "session": str, "caution": bool}
    return pd.DataFrame(list(notes), columns=list(types)).astype(types)


def written_starts(starts: Iterable[Any]) -> Any:
    """Write each start as ISO 8601: only the date if it has no time of day, and nothing if it is unknown."""
    texts = ["" if pd.isna(s) else s.date().isoformat() if isinstance(s, DateOnly) else s.isoformat() for s in starts]
    return pd.array(texts, dtype=str)


def fill_from_lock(study: Study) -> None:
    """Give a study, whose study.yml has been read, all that its lock holds. Cohorts with conditions are left."""
    record = read_record(study.folder)
    try:
        _refuse_idle_edits(study, record["settings"])
        _fill(study, record)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise damaged(f"{RECORD}, or a table of the lock", error) from None


def stored_table(folder: Path, record: Mapping[str, Any], name: str) -> pd.DataFrame:
    return read_table(folder, table_path(name), record["columns"][name])


def _fill(study: Study, record: Mapping[str, Any]) -> None:
    def table(name: str) -> pd.DataFrame:
        return stored_table(study.folder, record, name)

    for name in record["columns"]:
        study.file("the lock", table_path(name))
    sessions = table("sessions")
    starts = [(DateOnly if len(s) == 10 else datetime).fromisoformat(s) if s else None for s in sessions["start"]]
    study.sessions = sessions.assign(
        start=pd.Series(starts, dtype=object),
        raters=pd.Series([tuple(text.split(";")) if text else None for text in sessions["raters"]], dtype=object),
    )
    study.participants, study.typed_events = table("participants"), table("events")
    study.variables = {name: Variable(**fields) for name, fields in record["variables"].items()}
    study.corrections = table("corrections").rename(index=lambda position: position + 2)  # as a spreadsheet counts
    study.notes += [Note(*note) for note in table("notes").itertuples(index=False)]
    study.marks_raters, study.saw_nothing = list(record["raters"]), set(record["saw_nothing"])

    devices = {name: Device.model_validate(profile) for name, profile in record["devices"].items()}
    for session, file, device in table("recordings")[["session", "file", "device"]].itertuples(index=False):
        study.recordings[session] = (study.folder / file, devices[device])
    stored = "".join(study.inputs[study.folder / table_path(name)] for name in ("scored", "detections"))
    for name, described in record["detectors"].items():
        study.detectors[name] = StudyDetector(described["method"], StoredEvents(stored))
    if "members" in record["columns"]:
        _fill_listed_cohorts(study, table("members"), table("member-notes"))


def _fill_listed_cohorts(study: Study, members: pd.DataFrame, notes: pd.DataFrame) -> None:
    for cohort in (name for name, conditions in study.config.cohorts.items() if conditions == LISTED):
        own, own_notes = (table[table["cohort"] == cohort].drop(columns="cohort") for table in (members, notes))
        sessions = list(study.sessions["session"][study.sessions["session"].isin(own["session"])])
        study.cohorts[cohort] = (sessions, [Note(*note) for note in own_notes.itertuples(index=False)])
        study.women[cohort] = list(own["participant"].unique())


def _refuse_idle_edits(study: Study, locked: Mapping[str, Any]) -> None:
    """Analyses and cohorts may be added to a copy of a lock. A change to how its data arose would do nothing."""
    now = study.config.model_dump(mode="json", exclude_defaults=True)
    if edited := [key for key in (*HOW_FILES_WERE_READ, *_FIXED) if now.get(key) != locked.get(key)]:
        raise InputError(
            f"study.yml, {edited[0]}: this cannot be changed in a lock, whose tables and events are already read. "
            f'Put it back as it is under "settings" in {RECORD}, and make the change in the original study.'
        )
