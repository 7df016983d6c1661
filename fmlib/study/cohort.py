"""A cohort: the sessions, and every rater's events, as a notebook gets them."""

import dataclasses
import functools
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fmlib.detectors import Detector, Example, Learner
from fmlib.events import EXCLUDED, UNSCORABLE, Timeline, contains, is_reserved, movements, to_spans, union
from fmlib.io.devices import Device
from fmlib.io.tables import TableOptions, read_tally
from fmlib.io.tables.seconds import DateOnly
from fmlib.problems import InputError, RunError, suggest
from fmlib.recording import Recording
from fmlib.storage import located
from fmlib.study.cache import Cache
from fmlib.study.columns import levels
from fmlib.study.contents import no_participants
from fmlib.study.lock_files import NO_SIGNALS
from fmlib.study.methods import named_method
from fmlib.study.selection import censored, numbers
from fmlib.study.steps import MarkedSession, Source
from fmlib.study.variables import Variable, named_variable, weeks_of

_DATE_ONLY = "day "


@dataclass(frozen=True, eq=False)
class Cohort:
    """The sessions of one cohort, with every rater's events. It is `report.data`, and what `load_cohort` returns.

    Its public attributes are:

    - `sessions`: `session`, `participant`, `recording`, `duration_s`, `start`, `gestational_age`, and the study's own
      columns as text, with those of the participants table.
    - `participants`: every woman enrolled, with or without a session: `participant`, `gestation_at_birth` (weeks),
      `due_date`, and as text each column of either table that never changes within a woman.
    - `variables`: the `Variable` of each column, by its name.
    - `events` and `uncorrected_events`: as in events.csv.
    - `raters`: who can be compared. `watched`: each `session` and `rater` that go together.
    - `detectors`: each detector's method, settings and training.
    - `gaps`, `channels`, `notes`, `left_out` and `corrections`: what the data quality report lists.
    """

    title: str
    name: str
    simulated: bool
    folder: Path
    table_options: TableOptions
    min_scorable_h: float
    sessions: pd.DataFrame
    raters: list[str]
    """Those who can be compared: not a detector that could not run, nor one who marks only reserved labels."""
    watched: pd.DataFrame
    events: pd.DataFrame
    uncorrected_events: pd.DataFrame
    corrections: pd.DataFrame
    corrections_path: Path
    study_timing: pd.DataFrame
    """When every session of the study ran, as typed, so that the corrections are read as the run read them."""
    gaps: pd.DataFrame
    channels: pd.DataFrame
    notes: pd.DataFrame
    left_out: pd.DataFrame
    detectors: dict[str, dict[str, Any]]
    study_raters: list[str]
    """Those of every cohort, so that a rater keeps its colour."""
    sources: dict[str, Source]
    _detection_keys: dict[str, dict[str, str]]
    cache: Cache
    participants: pd.DataFrame = field(default_factory=no_participants)
    variables: dict[str, Variable] = field(default_factory=dict)
    count_checks: dict[str, str] = field(default_factory=dict)
    """The study's `count_validity` analyses, each with the rater that it names."""
    _load_other: "Callable[[Cohort, str], Cohort] | None" = None

    def timelines(self, raters: Sequence[str]) -> list[Timeline]:
        """Return the sessions that all of these raters watched, each with their events."""
        watched = set(self.watched.itertuples(index=False, name=None))
        columns = self.events.drop(columns=["session", "rater"])
        return [
            Timeline(
                session,
                participant,
                duration_s,
                self._excluded.get(session, union()),
                {r: columns.iloc[self._rows.get((session, r), slice(0))].reset_index(drop=True) for r in raters},
            )
            for session, participant, duration_s in self.sessions[["session", "participant", "duration_s"]].to_numpy()
            if all((session, rater) in watched for rater in raters)
        ]

    def other(self, name: str | None) -> "Cohort":
        """Return another cohort of the same study, scored by the same detectors. None gives this one."""
        if name in (None, self.name):
            return self
        if self._load_other is None:
            raise RuntimeError("Only a cohort from `load_cohort` or `Report.start` can load another.")
        return self._load_other(self, str(name))

    def variable(self, column: str) -> Variable:
        """Return what a column of either table is: its label, unit, type and levels."""
        if column in self.sessions and column not in self.variables:  # such as one that a notebook has added
            kind = "number" if pd.api.types.is_numeric_dtype(self.sessions[column]) else "category"
            return Variable(column, column, type=kind, per_woman=column == "participant")
        return named_variable(self.variables, column)

    def numbers(self, column: str, per_woman: bool = False, at_limit: bool = False) -> pd.Series:
        """Return a column as numbers, with NaN for an empty cell. Gestational ages are in decimal weeks.

        There is one for each row of `sessions` or, with `per_woman`, for each of `participants`, indexed by her name.
        A censored value such as ">120" is an error. With `at_limit`, it is replaced by its limit instead.
        """
        table, variable = self._table(column, per_woman), self.variable(column)
        if variable.type == "weeks":
            return weeks_of(table[variable.name])
        return numbers(table, column, at_limit=at_limit)

    def censored(self, column: str, per_woman: bool = False) -> pd.Series:
        """Tell for each value of `numbers` whether it is censored, as ">120" is."""
        return censored(self._table(column, per_woman), column)

    def levels(self, column: str, per_woman: bool = False) -> pd.Series:
        """Return a column as text, arranged as by `numbers`. Text that differs only in case is one level."""
        table, variable = self._table(column, per_woman), self.variable(column)
        found = levels(table, column).astype(str)
        if variable.codes:  # a label may be one that would otherwise stand for no value, such as "n/a"
            return table[variable.name].where(table[variable.name] != "")
        spelt = {level.casefold(): level for level in variable.levels}
        return found.replace(
            {text: spelt.get(text.casefold(), text) for text in found.dropna().unique()} if spelt else {}
        )

    def _table(self, column: str, per_woman: bool) -> pd.DataFrame:
        name = self.variable(column).name
        if per_woman:
            if name not in self.participants:
                raise InputError(f'"{name}" changes from session to session, so a woman has no one value of it.')
            return self.participants.set_index(self.participants["participant"])
        if name in self.sessions or name not in self.participants:
            return self.sessions
        return self.sessions.join(self.participants.set_index("participant")[name], on="participant")

    def tally(self, path: str, raters: Sequence[str] | None = None) -> pd.DataFrame:
        """Read a tally, and keep the rows of this cohort's women."""
        women = None if self.name == "all" else set(self.participants["participant"])
        return cohort_tally(located(self.folder, path), raters, self.table_options, women)

    def recording(self, session: str) -> Recording:
        """Read a session's signals."""
        if session not in self.sources:
            raise InputError(f'Session "{session}" has no recording in this cohort. {suggest(session, self.sources)}')
        return self.sources[session].read().recording

    def detector(self, rater: str) -> Detector | Learner:
        """Return the settings of one of the study's detectors."""
        if rater not in self.detectors:
            raise InputError(f'"{rater}" is not a detector in this study. {suggest(rater, self.detectors)}')
        described = self.detectors[rater]
        trained = described.get("own_code", {}).get("trained", False)
        return named_method(described["method"], self.folder, described["settings"], trained=trained)

    def scores(self, rater: str, session: str) -> pd.DataFrame | None:
        """Return `time_s` and `score` from the model that gave the session's events, if the detector has scores."""
        if (key := self._detection_keys.get(rater, {}).get(session)) is None:
            return None
        if not key:  # a lock that did not keep them
            raise RunError(NO_SIGNALS)
        return self.cache.require(key, "A detection")["scores"]

    def examples(self, learner: Learner, rater: str, labels: Collection[str] | None = None) -> list[Example]:
        """Return each recording that `rater` watched, prepared for a learner and with the rater's marks."""
        return [lesson.example(self.cache, learner) for lesson in self.lessons(rater, labels)]

    def lessons(self, rater: str, labels: Collection[str] | None) -> list[MarkedSession]:
        """Return what `examples` does, before any recording is prepared."""
        reserved = [label for label in self.events["label"].unique() if is_reserved(label)]
        marks = self.events[self.events["label"].isin(reserved) & ~self.events["rater"].isin(self.detectors)]
        lessons = []
        for timeline in self.timelines([rater]):
            if source := self.sources.get(timeline.session):
                events, columns = timeline.events[rater], ["onset_s", "duration_s", "label"]
                excluded = union(timeline.excluded, to_spans(events, UNSCORABLE))
                targets = movements(events, labels)[columns]
                targets = targets[~contains(excluded, targets["onset_s"])].reset_index(drop=True)
                own = marks.loc[marks["session"] == timeline.session, columns].sort_values(columns, ignore_index=True)
                session, woman = timeline.session, timeline.participant
                lessons.append(MarkedSession(session, woman, timeline.duration_s, source, targets, own, excluded))
        return lessons

    @functools.cached_property
    def _rows(self) -> dict[tuple[str, str], Any]:
        return dict(self.events.groupby(["session", "rater"], sort=False).indices)

    @functools.cached_property
    def _excluded(self) -> dict[str, Any]:
        marked = self.events[self.events["label"] == EXCLUDED]
        spans = np.concatenate([to_spans(marked), self.gaps[["start_s", "stop_s"]].to_numpy(float)])
        sessions = pd.Series([*marked["session"], *self.gaps["session"]], dtype=str)
        lasting = spans[:, 1] > spans[:, 0]
        return {name: union(spans[rows][lasting[rows]]) for name, rows in sessions.groupby(sessions).indices.items()}


def cohort_tally(
    path: Path, raters: Sequence[str] | None, options: TableOptions, women: set[str] | None
) -> pd.DataFrame:
    """Read a tally, keeping only `women` if they are given."""
    tally = read_tally(path, raters, options).frame
    if women is None:
        return tally
    if (tally["participant"] == "").any():
        raise InputError(f"{path.name}: it names no participants, so no cohort can be taken from it. Add that column.")
    if not (kept := tally["participant"].isin(women)).any():
        raise InputError(f"{path.name}: none of its participants is in this cohort. Choose another cohort.")
    return tally[kept]


def _written(start: object) -> str:
    if not isinstance(start, datetime) or start is pd.NaT:
        return ""
    return _DATE_ONLY + start.isoformat() if isinstance(start, DateOnly) else start.isoformat()


def _start(text: str) -> datetime | None:
    kind = DateOnly if text.startswith(_DATE_ONLY) else datetime
    return kind.fromisoformat(text.removeprefix(_DATE_ONLY)) if text else None


def store_cohort(cohort: Cohort, key: str) -> None:
    """Put a cohort in the cache, so that a notebook in another process sees just what the run saw."""
    entry = {part.name: getattr(cohort, part.name) for part in dataclasses.fields(cohort) if part.name != "_load_other"}
    starts = {
        name: [_written(start) for start in entry[name]["start"].tolist()] for name in ("sessions", "study_timing")
    }
    sources = {
        session: {**vars(source), "path": str(source.path), "device": source.device.model_dump(mode="json")}
        for session, source in cohort.sources.items()
    }
    entry |= {
        "folder": str(cohort.folder),
        "corrections_path": str(cohort.corrections_path),
        "table_options": cohort.table_options.model_dump(mode="json"),
        **{name: entry[name].assign(start=None) for name in starts},
        "starts": starts,
        "variables": [dataclasses.asdict(variable) for variable in cohort.variables.values()],
        "sources": sources,
        "cache": cohort.cache.fresh_since_ns,
    }
    cohort.cache.save(key, entry)


def restore_cohort(cache: Cache, key: str) -> Cohort:
    entry = cache.require(key, "The cohort")
    for name, written in entry.pop("starts").items():
        read = {text: _start(text) for text in set(written)}
        starts = [read[text] for text in written]
        entry[name] = entry[name].assign(start=pd.Series(starts, dtype=object))
    sources = {
        session: Source(
            Path(stored["path"]),
            Device.model_validate(stored["device"]),
            stored["sha256"],
            stored["content"],
            tuple(map(tuple, stored["stamps"])),
            tuple(map(tuple, stored["calibration"])),
        )
        for session, stored in entry["sources"].items()
    }
    entry |= {
        "folder": Path(entry["folder"]),
        "corrections_path": Path(entry["corrections_path"]),
        "table_options": TableOptions.model_validate(entry["table_options"]),
        "sources": sources,
        "variables": {stored["name"]: Variable(**stored) for stored in entry["variables"]},
        "cache": Cache(cache.folder, entry["cache"]),
    }
    return Cohort(**entry)
