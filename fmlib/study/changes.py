"""What a cohort's data depends on, and what has changed since the last run."""

from collections.abc import Collection, Sequence

from fmlib.detectors.model import settings_of
from fmlib.detectors.user_defined import Own
from fmlib.events import is_reserved
from fmlib.io.values import among
from fmlib.storage import digest, file_digest
from fmlib.study.cache import Cache, code_digest, table_digest
from fmlib.study.contents import StudyDetector
from fmlib.study.lock_files import is_lock
from fmlib.study.own_notes import of_cohort
from fmlib.study.scoring import Scoring


def fingerprint(scoring: Scoring, cohort: str, detectors: Sequence[str]) -> dict[str, str]:
    """Digest all that a cohort's data depends on, by cause, without scoring anything."""
    study, (members, notes) = scoring.study, scoring.study.cohorts[cohort]
    described = []
    for name in detectors:
        detector = study.detectors[name]
        training = detector.train and (
            detector.train.model_dump(),
            _inputs(scoring, scoring.study.training_sessions(name), ()),
        )
        model = detector.model_path and (file_digest(detector.model_path), scoring.barred(name, members))
        theirs = [
            (session, source.sha256) for session, source in scoring.recordings_of_the_women(name, members).items()
        ]
        described.append(
            (name, detector.method, _own_code(detector), settings_of(detector.settings), training, model, theirs)
        )
    concerned = {"", *members}
    relevant = of_cohort(study, cohort, [note for note in study.notes if note.session in concerned])
    raters = study.typed_events[["rater", "label"]].drop_duplicates().itertuples(index=False)
    counting = sorted({(rater, is_reserved(label)) for rater, label in raters})
    listed = sorted({rater for raters in study.sessions["raters"] for rater in raters or ()})
    settings = study.config.model_dump(
        exclude={"analyses", "cohorts", "detectors", "sessions", "events", "device", "participants", "criteria"}
    )
    return {
        **_inputs(scoring, members, detectors),
        "the participants": digest(table_digest(study.women_of(cohort)), repr(study.variables)),
        "the detectors": digest(described, study.count_checks if detectors else None),
        "the study's settings": digest(
            study.title, study.config.cohorts.get(cohort), settings, study.raters, counting, listed, relevant, notes
        ),
    }


def describe_reuse(scoring: Scoring, name: str) -> str:
    """Say what was reused of a detector's events, and why the rest was not."""
    if is_lock(scoring.study.folder):
        return f"{name}: its events are those that were locked."
    keys = scoring.found.scored[name].keys.values()
    new = sum(key in scoring.computed for key in keys)
    record, now = _record_of_last_run(scoring, name)
    before = Cache(scoring.cache.folder).load(record)
    if before != now:
        scoring.cache.save(record, now)
    reused = f"{len(keys) - new} of {len(keys)} recordings reused from the cache"
    if not keys:
        return f"{name}: it could score no recording."
    if not new:
        return f"{name}: {reused}."
    causes = ["not scored before"] if before is None else [cause for cause in now if before.get(cause) != now[cause]]
    why = "--fresh" if scoring.cache.fresh_since_ns else causes[0] if causes else _other_causes(scoring, name)
    return f"{name}: {reused}; {new} scored ({why})."


def _other_causes(scoring: Scoring, name: str) -> str:
    also = ", or a file that it reads changed" if isinstance(scoring.study.detectors[name].settings, Own) else ""
    return f"new, changed or not in the cache{also}"


def scored_before(scoring: Scoring, name: str) -> bool:
    """Tell whether a detector stands as it did in the last run, so that the cache is likely to have its results."""
    record, now = _record_of_last_run(scoring, name)
    return scoring.cache.load(record) == now and not scoring.cache.fresh_since_ns


def _record_of_last_run(scoring: Scoring, name: str) -> tuple[str, dict[str, str]]:
    """Return the key of a detector's record of the last run, and what that record would now hold."""
    detector = scoring.study.detectors[name]
    return digest("last run", scoring.study.folder, name), {
        "fmlib or a library changed": code_digest("detecting"),
        "its code changed": _own_code(detector),
        "its settings changed": digest(settings_of(detector.settings), detector.train),
        "its model changed": digest(detector.model_path and file_digest(detector.model_path)),
        "its training data changed": digest(_inputs(scoring, scoring.study.training_sessions(name), ())),
    }


def _own_code(detector: StudyDetector) -> str:
    return detector.settings.code.version if isinstance(detector.settings, Own) else ""


def _inputs(scoring: Scoring, sessions: Collection[str], detectors: Sequence[str]) -> dict[str, str]:
    study, sources = scoring.study, scoring.sources(sessions)
    rows, marks, corrections = (
        table[among(table["session"], sessions)] for table in (study.sessions, study.typed_events, study.corrections)
    )
    corrections = corrections[corrections["rater"].isin(["", *study.marks_raters, *detectors])]
    return {
        "the sessions": table_digest(rows.astype(str)),
        "the marks": table_digest(marks),
        "the corrections": table_digest(corrections.astype(str)),
        "the recordings": digest(
            [(s, s in sources and sources[s].content, scoring.found.unreadable.get(s)) for s in sorted(sessions)]
        ),
    }
