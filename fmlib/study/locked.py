"""What was learnt from a study's recordings, as the tables of a lock, and a `Scoring` that gives it back."""

import dataclasses
import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from fmlib.problems import Note
from fmlib.storage import digest, file_digest
from fmlib.study.assembly import Scored
from fmlib.study.cache import Cache, table_digest
from fmlib.study.cohort import Cohort
from fmlib.study.contents import Study
from fmlib.study.lock_files import RECORD, damaged, is_lock, read_record, read_table
from fmlib.study.lock_tables import Tables, notes_table, stored_table
from fmlib.study.scoring import Scoring
from fmlib.study.steps import Source
from fmlib.study.workers import Workers

NO_SCORES, NOT_KEPT = "none", "not kept"
"""What the `scores` column of the table `scored` may hold, in place of a file."""

_SPAN = {"onset_s": float, "duration_s": float, "label": str}
_DETECTION = {**_SPAN, "score": float, "reason": str}
_SCORED = {"detector": str, "session": str, "refusal": str, "learned_from_her": bool, "scores": str}


def scoring_of(study: Study, cache: Cache, workers: Workers) -> Scoring:
    return (LockedScoring if is_lock(study.folder) else Scoring)(study, cache, workers)


def findings_tables(scoring: Scoring) -> tuple[Tables, dict[str, Any]]:
    """Return the tables of a study that has been read and scored, and each device's profile by its name in them.

    The `scores` column of the table `scored` holds keys of the cache, until the lock is written.
    """
    found, names, rows = scoring.found, dict[str, str](), []
    files = scoring.study.sessions.set_index("session")["recording"]
    summaries = {session: found.summaries[session] for session in files.index if session in found.summaries}
    profiles = {}
    for session, summary in summaries.items():
        source, file = found.sources[session], scoring.study.shown(scoring.study.folder / files[session])
        profile = source.device.model_dump(mode="json", exclude_defaults=True)
        profiles[device := names.setdefault(digest(profile), f"device {len(names) + 1}")] = profile
        rows.append((session, file, source.sha256, device, summary["duration_s"], summary["start"] or ""))
    about = {"session": str, "file": str, "sha256": str, "device": str, "duration_s": float, "start": str}
    gaps = [(session, *gap) for session, summary in summaries.items() for gap in summary["gaps"]]
    notes = (Note(*note)._replace(session=session) for session, s in summaries.items() for note in s["notes"])
    tables = {
        "recordings": _frame(rows, about),
        "recording-gaps": _frame(gaps, {"session": str, "start_s": float, "stop_s": float}),
        "recording-marks": _joined({s: summary["marks"] for s, summary in summaries.items()}, {"rater": str, **_SPAN}),
        "recording-channels": _joined({s: summary["channels"] for s, summary in summaries.items()}, {}),
        "recording-notes": notes_table(notes),
    }
    return tables | _detector_tables(
        {name: found.scored[name] for name in scoring.study.detectors}, summaries
    ), profiles


def _detector_tables(detectors: Mapping[str, Scored], sessions: Iterable[str]) -> Tables:
    pairs = [(name, scored, session) for name, scored in detectors.items() for session in sessions]
    rows = [(name, s, one.refusals.get(s, ""), s in one.same_women, one.keys.get(s, "")) for name, one, s in pairs]
    notes = [(name, session, text) for name, one, session in pairs for text in one.notes.get(session, ())]
    columns = {"detector": str, "session": str, **_DETECTION}
    events = [one.events[s].assign(detector=name, session=s) for name, one, s in pairs if s in one.events]
    detections = pd.concat([_frame([], columns), *events], ignore_index=True)[list(columns)].astype(columns)
    return {
        "scored": _frame(rows, _SCORED),
        "detections": detections.fillna({"reason": ""}),
        "detector-notes": _frame(notes, {"detector": str, "session": str, "text": str}),
    }


def _frame(rows: Sequence[Sequence[Any]], types: Mapping[str, type]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=list(types)).astype(dict(types))


def _joined(tables: Mapping[str, pd.DataFrame], types: Mapping[str, type]) -> pd.DataFrame:
    named = (table.assign(session=session) for session, table in tables.items() if len(table))
    return pd.concat([_frame([], {"session": str, **types}), *named], ignore_index=True)


class LockedScoring(Scoring):
    """Gives what a lock stored, and opens no recording. A `Source` with no stamps says so if it is read."""

    def __init__(self, study: Study, cache: Cache, workers: Workers) -> None:
        super().__init__(study, cache, workers)
        self._scores: dict[str, str] = {}
        """The file behind each key of the cache."""
        try:
            self._find_recordings()
            self._find_detections()
        except (KeyError, TypeError, FileNotFoundError) as error:
            raise damaged(f"{RECORD}, or a table of the lock", error) from None

    def read(self, sessions: Sequence[str], detectors: Sequence[str] = ()) -> None:
        pass

    def probe(self, name: str) -> str:
        scored = self.found.scored[name]
        return "" if scored.events else next(iter(scored.refusals.values()), "")

    def score(self, sessions: Sequence[str], detectors: Sequence[str]) -> None:
        """Put the detectors' scores in the cache, where a notebook looks for them."""
        for key in {self.found.scored[name].keys.get(session, "") for name in detectors for session in sessions}:
            if key and self.cache.load(key) is None:
                file = self._scores[key]
                scores = (
                    None if file == NO_SCORES else read_table(self.study.folder, file, self._record["scores"][file])
                )
                self.cache.save(key, {"scores": scores})

    def cohort(self, name: str, detectors: Sequence[str] = ()) -> Cohort:
        cohort = super().cohort(name, detectors)
        described = {
            detector: self._record["detectors"][detector] | ({"same_women": True} if "same_women" in now else {})
            for detector, now in cohort.detectors.items()
        }
        return dataclasses.replace(cohort, detectors=described)

    @functools.cached_property
    def _record(self) -> dict[str, Any]:
        return read_record(self.study.folder)

    def _table(self, name: str) -> pd.DataFrame:
        return stored_table(self.study.folder, self._record, name)

    def _find_recordings(self) -> None:
        parts = {part: self._table(f"recording-{part}") for part in ("gaps", "marks", "channels", "notes")}
        content = digest("a lock", [table_digest(table) for table in parts.values()])
        gaps, marks, channels, notes = (_Rows(table, "session") for table in parts.values())
        for row in self._table("recordings").itertuples(index=False):
            path, device = self.study.recordings[session := row.session]
            self.found.sources[session] = Source(path, device, row.sha256, digest(content, row), stamps=())
            self.found.summaries[session] = {
                "duration_s": row.duration_s,
                "start": row.start or None,
                "gaps": gaps.of(session).to_numpy(float),
                "marks": marks.of(session),
                "channels": channels.of(session),
                "notes": [(topic, text, session, caution) for topic, text, caution in notes.of(session).to_numpy()],
            }

    def _find_detections(self) -> None:
        for name, described in self._record["detectors"].items():
            self.found.scored[name] = Scored(training=described["training"])
        events, notes = (_Rows(self._table(name), "detector", "session") for name in ("detections", "detector-notes"))
        for name, session, refusal, learned_from_her, file in self._table("scored").itertuples(index=False):
            scored = self.found.scored[name]
            if learned_from_her:
                scored.same_women.add(session)
            if refusal:
                scored.refusals[session] = refusal
                continue
            scored.events[session] = events.of(name, session)
            scored.notes[session] = list(notes.of(name, session)["text"])
            sha256 = None if file in (NO_SCORES, NOT_KEPT) else file_digest(self.study.folder / file)
            scored.keys[session] = key = "" if file == NOT_KEPT else digest("the scores in a lock", sha256)
            self._scores[key] = file


class _Rows:
    """A table whose rows are looked up by some of its columns."""

    def __init__(self, table: pd.DataFrame, *keys: str) -> None:
        self._rest = table.drop(columns=list(keys))
        self._positions = table.groupby(list(keys)).indices

    def of(self, *key: str) -> pd.DataFrame:
        return self._rest.iloc[self._positions.get(key if len(key) > 1 else key[0], [])].reset_index(drop=True)
