"""Joins the tables, what the recordings held, the detections and the corrections into a cohort."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from fmlib.detectors.interface import CAUTION
from fmlib.detectors.model import settings_of
from fmlib.detectors.user_defined import Own, OwnLearner
from fmlib.events import EXCLUDED, contains, is_reserved, movements, union
from fmlib.io.tables import TableOptions
from fmlib.io.tables.seconds import TIMING
from fmlib.io.values import among, fold_name, map_distinct
from fmlib.problems import Note
from fmlib.storage import located
from fmlib.study.cache import Cache
from fmlib.study.cohort import Cohort
from fmlib.study.contents import EVENT_COLUMNS, Study, no_events
from fmlib.study.corrections import STALE, apply_corrections, misplaced
from fmlib.study.own_notes import of_cohort
from fmlib.study.steps import Source

_SPLIT_BY_SESSION = (
    "Split by session: {} scored each session after learning from other sessions of the same woman. Its figures are "
    "for these women only, and are likely to be better than it would reach on a new one."
)
_SAME_MARK_S = 0.5
_SAME_DURATION_S = 1.0
"""A typed duration this near the recording's is taken as a rounding of it."""


@dataclass
class Scored:
    """What one detector gave, by session."""

    events: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: dict[str, list[str]] = field(default_factory=dict)
    refusals: dict[str, str] = field(default_factory=dict)
    keys: dict[str, str] = field(default_factory=dict)
    training: dict[str, Any] | None = None
    same_women: set[str] = field(default_factory=set)
    """The sessions whose model learned from the same woman's other sessions."""


@dataclass
class Findings:
    """What has been learnt from the recordings so far, by session."""

    sources: dict[str, Source] = field(default_factory=dict)
    summaries: dict[str, dict[str, Any]] = field(default_factory=dict)
    unreadable: dict[str, str] = field(default_factory=dict)
    scored: dict[str, Scored] = field(default_factory=dict)


def assemble(study: Study, name: str, detectors: Sequence[str], found: Findings, cache: Cache) -> Cohort:
    """Build a cohort whose recordings have been read, and scored by `detectors`."""
    members, cohort_notes = study.cohorts[name]
    readable = set(members) - found.unreadable.keys()
    sessions = study.sessions[among(study.sessions["session"], readable)].reset_index(drop=True)
    summaries = {session: found.summaries[session] for session in sessions["session"] if session in found.summaries}
    sources = {session: found.sources[session] for session in summaries}
    personal = [detector for detector in detectors if found.scored[detector].same_women & readable]
    notes = [Note("training", _SPLIT_BY_SESSION.format(detector), caution=True) for detector in personal]
    of_the_study = [note for note in study.notes if note.session in readable or not note.session]
    notes += of_cohort(study, name, of_the_study + cohort_notes)
    notes += [Note(*note)._replace(session=session) for session, s in summaries.items() for note in s["notes"]]
    notes += _copies(sources)
    taught = {session for detector in detectors for session in study.training_sessions(detector)}
    if untaught := len(taught.difference(members) & found.unreadable.keys()):
        text = f"Left out of training: {untaught:,} unreadable of other cohorts' recordings. `fmlib check` names them."
        notes.append(Note("unreadable", text, caution=True))
    sessions, gaps = _timed(study, sessions, summaries, notes)

    left_out = [(session, "", found.unreadable[session]) for session in members if session in found.unreadable]
    watched = _watched(study, sessions, detectors, found, left_out, notes)
    events = _events(study, sessions, summaries, {d: found.scored[d] for d in detectors}, watched, notes)
    notes += [
        _detectors_note(detector, text, session)
        for detector in detectors
        for session in sessions["session"]
        for text in found.scored[detector].notes.get(session, ())
    ]
    present = ["", *study.marks_raters, *detectors]
    corrections = study.corrections[
        among(study.corrections["session"], readable) & study.corrections["rater"].isin(present)
    ]
    refused = misplaced(corrections, sessions, set(watched)) if len(corrections) else {}
    corrected, listing = apply_corrections(events, corrections, refused)
    for row in listing[listing.index.isin(list(refused)) & (listing["status"] == STALE)].itertuples():
        text = f'The "{row.action}" in row {row.Index} of the corrections is not counted. {row.detail} Undo or mend it.'
        notes.append(Note("correction", text, row.session, caution=True))
    raters = _comparable(study, detectors, events, watched, notes)
    return Cohort(
        title=study.title,
        name=name,
        simulated=study.simulated,
        folder=study.folder,
        table_options=TableOptions.model_validate({k: getattr(study.config, k) for k in TableOptions.model_fields}),
        min_scorable_h=study.config.min_scorable_h,
        sessions=sessions.drop(columns=["raters", "device"]),
        raters=raters,
        watched=_text_table(watched, ["session", "rater"]),
        events=_ordered(corrected) if len(corrections) else events,
        uncorrected_events=events,
        corrections=listing.reset_index(drop=True),
        corrections_path=located(study.folder, study.config.corrections),
        study_timing=study.sessions[[*TIMING, "participant"]],
        gaps=gaps,
        channels=_by_session({session: summary["channels"] for session, summary in summaries.items()}),
        notes=pd.DataFrame(notes, columns=Note._fields)[["session", "topic", "text", "caution"]].astype(
            {"session": str, "topic": str, "text": str, "caution": bool}
        ),
        left_out=_text_table(left_out, ["session", "rater", "reason"]),
        detectors={detector: _described(study, detector, found.scored[detector], personal) for detector in detectors},
        study_raters=study.raters,
        sources=sources,
        _detection_keys={
            d: {session: key for session, key in found.scored[d].keys.items() if session in readable} for d in detectors
        },
        cache=cache,
        participants=study.women_of(name),
        variables=study.variables,
        count_checks=study.count_checks,
    )


def _detectors_note(detector: str, note: str, session: str) -> Note:
    text = note.removeprefix(CAUTION)
    return Note("detector", text if text.startswith(f"{detector} ") else f"{detector}: {text}", session, text != note)


def _text_table(rows: Sequence[tuple[str, ...]], columns: list[str]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=columns, dtype=str)


def _by_session(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    if not tables:
        return _text_table([], ["session", "channel", "kind", "site", "unit", "rate_hz", "status"])
    joined = pd.concat(tables.values(), ignore_index=True)
    joined.insert(0, "session", pd.array(np.repeat(list(tables), [len(table) for table in tables.values()]), dtype=str))
    return joined


def _copies(sources: Mapping[str, Source]) -> Iterator[Note]:
    first: dict[str, str] = {}
    for session, source in sources.items():
        if (twin := first.setdefault(source.sha256, session)) != session:
            text = (
                f'One recording is listed twice: {source.path.name} is identical to that of session "{twin}", so it '
                "counts twice. Remove one of the sessions, or give it its own recording."
            )
            yield Note("duplicate", text, session, caution=True)


def _timed(
    study: Study, sessions: pd.DataFrame, summaries: Mapping[str, Any], notes: list[Note]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Take each session's length and start from its recording, where the table gives none, and list the gaps."""
    durations, starts, gaps = [], [], []
    for session, typed_s, start in sessions[["session", "duration_s", "start"]].to_numpy(object):
        summary = summaries.get(session)
        duration_s = typed_s
        if summary is not None:
            recorded_s = summary["duration_s"]
            gaps += [(session, *gap) for gap in summary["gaps"]]
            if pd.isna(start) and summary["start"]:
                start = datetime.fromisoformat(summary["start"])
            if np.isnan(typed_s):
                duration_s = recorded_s
            elif abs(typed_s - recorded_s) > _SAME_DURATION_S:
                short = recorded_s < typed_s
                gaps += [(session, recorded_s, typed_s)] if short else []
                text = (
                    f"The sessions table says {typed_s:,.0f} s and the recording lasts {recorded_s:,.0f} s, so "
                    f"{'the time without signal is excluded' if short else 'the rest of the recording is not used'}. "
                    "If they should agree, check duration_s and the device's sampling rate."
                )
                notes.append(Note("duration", text, session, caution=abs(typed_s / recorded_s - 1) > 0.05))
        durations.append(duration_s)
        starts.append(None if pd.isna(start) else start)
    timed = sessions.assign(
        duration_s=np.array(durations, float),
        start=pd.Series(starts, dtype=object),
        recording=map_distinct(sessions["recording"], lambda n: n and study.shown(located(study.folder, n))).astype(
            str
        ),
    )
    types = {"session": str, "start_s": float, "stop_s": float}
    return timed, pd.DataFrame(gaps, columns=list(types)).astype(types)


def _watched(
    study: Study,
    sessions: pd.DataFrame,
    detectors: Sequence[str],
    found: Findings,
    left_out: list[tuple[str, str, str]],
    notes: list[Note],
) -> list[tuple[str, str]]:
    """A detector watches each recording that it can score, unless the `raters` column lists it for only some.

    A rater whose marks come only from recordings watches those that can hold them, unless that column says otherwise.
    """
    if not (study.marks_raters or detectors):
        return []
    recorded = {rater for _, device in study.recordings.values() for rater in device.raters}
    recorded -= study.typed_raters
    listed = {rater for raters in study.sessions["raters"] for rater in raters or ()}
    silent = {session: _silent(study, session, found) for session in sessions["session"]}
    read = [found.summaries[s] for s in silent if s in found.summaries] if any(silent.values()) else []
    heard = {rater for summary in read for rater in summary["marks"]["rater"].unique()}
    watched = []
    for session, raters in sessions[["session", "raters"]].itertuples(index=False):
        held = study.recordings[session][1].raters if session in study.recordings else ()
        for rater in study.marks_raters:
            if raters is None and rater in recorded and rater not in held:
                left_out.append((session, rater, "the session has no recording that could hold these marks."))
            elif raters is None and rater in recorded and rater in silent[session]:
                left_out.append((session, rater, "the recording has no annotation by this rater."))
                text = (
                    f"The recording has no annotation by {rater}, who may have had no button, and is left out there. "
                    "If no movement was felt, list the rater in the session's `raters`."
                )
                if rater in heard:
                    notes.append(Note("annotations", text, session, caution=True))
            elif raters is None or rater in raters:
                watched.append((session, rater))
        for detector in detectors:
            if fold_name(detector) in listed and raters is not None and fold_name(detector) not in raters:
                continue
            if session in found.scored[detector].events:
                watched.append((session, detector))
            else:
                reason = found.scored[detector].refusals.get(session, "the session has no recording.")
                left_out.append((session, detector, reason))
    return watched


def _silent(study: Study, session: str, found: Findings) -> set[str]:
    """Return the raters of `optional` annotations, of which this recording has none."""
    if session not in study.recordings or session not in found.summaries:
        return set()
    optional = {annotator.rater for annotator in study.recordings[session][1].annotators if annotator.optional}
    return optional and optional - set(found.summaries[session]["marks"]["rater"])


def _events(
    study: Study,
    sessions: pd.DataFrame,
    summaries: Mapping[str, Any],
    scored: Mapping[str, Scored],
    watched: Sequence[tuple[str, str]],
    notes: list[Note],
) -> pd.DataFrame:
    pairs = set(watched)
    tables = [study.typed_events[among(study.typed_events["session"], sessions["session"])]]
    marks = {}
    for session, summary in summaries.items():
        marks[session] = held = summary["marks"]
        for rater in held["rater"].unique():
            if (session, rater) not in pairs and (
                unwatched := (held["rater"] == rater) & (held["label"] != EXCLUDED)
            ).any():
                text = f"{unwatched.sum()} marks by {rater} are not counted: the session's `raters` omits it."
                notes.append(Note("ignored mark", text, session, caution=True))
                marks[session] = held = held[~unwatched]
    typed = dict(iter(tables[0].groupby("session"))) if any(map(len, marks.values())) else {}
    marks |= {s: _not_typed(held, typed[s], s, notes) for s, held in marks.items() if s in typed}
    tables.append(_by_session(marks) if marks else no_events())
    for detector, result in scored.items():
        found = {session: result.events[session] for session in summaries if (session, detector) in pairs}
        tables += [_by_session(found).assign(rater=detector)] if found else []
    events = pd.concat([no_events(), *(table for table in tables if len(table))], ignore_index=True)

    end_s = events["session"].map(sessions.set_index("session")["duration_s"]).astype(float)
    outside = (events["onset_s"] > end_s) | (events["onset_s"] + events["duration_s"] < 0)
    for (session, rater), count in events[outside].groupby(["session", "rater"]).size().items():
        if rater not in scored:
            text = f"{count} of the marks by {rater} lie outside the session and are not counted. Check their onsets."
            notes.append(Note("ignored mark", text, session, caution=True))
    return _ordered(events[~outside])


def _not_typed(held: pd.DataFrame, typed: pd.DataFrame, session: str, notes: list[Note]) -> pd.DataFrame:
    """Drop a recording's marks where the events table plainly has a copy of them, and caution where it has others."""
    for rater, own in movements(held).groupby("rater"):
        if len(onsets_s := movements(typed[typed["rater"] == rater])["onset_s"].to_numpy()):
            copied = contains(union(onsets_s[:, None] + [-_SAME_MARK_S, _SAME_MARK_S]), own["onset_s"])
            if copied.mean() >= 0.5:
                held = held.drop(own.index[copied])
                text = (
                    f"{copied.sum()} marks by {rater} are in both the events table and the recording, and count once."
                )
            else:
                text = f"{rater} has marks in both the events table and the recording, and both were counted."
            notes.append(Note("duplicate", text, session, caution=bool(copied.mean() < 0.5)))
    return held


def _ordered(events: pd.DataFrame) -> pd.DataFrame:
    events = events.reindex(columns=[*EVENT_COLUMNS, "score", "reason"])
    events = events.assign(score=events["score"].astype(float), reason=events["reason"].astype(str).fillna(""))
    return events.astype({"session": str, "rater": str, "label": str}).sort_values(EVENT_COLUMNS, ignore_index=True)


def _comparable(
    study: Study, detectors: Sequence[str], events: pd.DataFrame, watched: Sequence[tuple[str, str]], notes: list[Note]
) -> list[str]:
    given = pd.concat([table[["rater", "label"]].drop_duplicates() for table in (study.typed_events, events)])
    counting = {rater for rater, label in given.itertuples(index=False) if not is_reserved(label)} | study.saw_nothing
    only_reserved = set(given["rater"]) - counting - set(detectors)
    watching = {rater for _, rater in watched}
    devices = {id(device): device for _, device in study.recordings.values()}.values()
    annotators = {annotator.rater for device in devices for annotator in device.annotators}
    listed = {rater for raters in study.sessions["raters"] for rater in raters or ()}
    for rater in sorted(watching & annotators - set(given["rater"]) - counting - listed):
        text = f"No recording has an annotation by {rater}, who is therefore compared only where an analysis names it."
        notes.append(Note("annotations", text))
        watching.remove(rater)
    return [rater for rater in [*study.marks_raters, *detectors] if rater in watching - only_reserved]


def _described(study: Study, name: str, scored: Scored, personal: Sequence[str]) -> dict[str, Any]:
    detector = study.detectors[name]
    own = detector.settings if isinstance(detector.settings, Own) else None
    summary = getattr(detector.settings, "SUMMARY", "")
    return {
        "method": detector.method,
        "settings": settings_of(detector.settings),
        "summary": own.code.summary if own else getattr(detector.settings, "summary", summary),
        "training": scored.training,
        **({"same_women": True} if name in personal else {}),
        **({"own_code": {"sha256": own.code.sha256, "trained": isinstance(own, OwnLearner)}} if own else {}),
    }
