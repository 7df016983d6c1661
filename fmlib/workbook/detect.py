"""`fmlib detect`: one method on some recordings, with no study and no cache."""

import sys
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from fmlib.detectors import Detector, Learner, make_detector
from fmlib.detectors.model import Model, load_model
from fmlib.events import EXCLUDED, Events, from_spans, join_events
from fmlib.io.devices import Device, load_device
from fmlib.io.recordings import read_recording, recording_files, session_name
from fmlib.io.yaml_files import read_yaml
from fmlib.problems import InputError, Note, Problems
from fmlib.storage import file_digest
from fmlib.study.progress import progress_bars
from fmlib.study.workers import Workers
from fmlib.workbook.exports import events_csv
from fmlib.workbook.messages import warn_of

_COLUMNS = ["session", "rater", "onset_s", "duration_s", "label", "score", "reason"]


def detect_files(files: Sequence[Path], method: str, profile: str, model_file: Path | None, jobs: int | None) -> None:
    """Write the events of all the files, or of none."""
    problems = Problems()
    with problems.gather():
        detector = _detector(method, model_file)
    with problems.gather("--device"):
        device = _device(profile)
    problems += [f"{path}: there is no such file. Check the path." for path in files if not path.exists()]
    problems += [f"{path}: this is a folder. Name its files, as in {path / '*'}" for path in files if path.is_dir()]
    problems.raise_any()
    companions = {other for path in files for other in recording_files(path, device) if other != path}
    sessions: dict[str, Path] = {}
    for path in (path for path in files if path not in companions):
        if (name := session_name(path)) in sessions:
            problems.append(f'{sessions[name]} and {path} would both be session "{name}". Rename or drop one.')
        sessions[name] = path
    problems.raise_any()

    with progress_bars(), Workers(jobs) as workers:
        outcomes = workers.map(_detect, [(path, device, detector) for path in sessions.values()], "Detecting")
    problems += [outcome for outcome in outcomes if isinstance(outcome, str)]
    problems.raise_any()
    found = {name: outcome for name, outcome in zip(sessions, outcomes, strict=True) if not isinstance(outcome, str)}
    warn_of(note._replace(session=name) for name, (_, notes) in found.items() for note in notes)
    events = pd.concat([events.assign(session=name, rater=method) for name, (events, _) in found.items()])
    events = events.reindex(columns=_COLUMNS)
    sys.stdout.buffer.write(events_csv(events.assign(reason=events["reason"].astype(str).fillna(""))))


def _device(profile: str) -> Device:
    """Load a profile, or the one that a study.yml gives."""
    if (path := Path(profile)).name != "study.yml":
        return load_device(profile)
    values = read_yaml(path)
    if not isinstance(values, dict) or not values.get("device"):
        raise InputError("study.yml has no `device`. Name a built-in profile, or a YAML file that holds one.")
    return load_device(values["device"], path.parent)


def _detector(method: str, model_file: Path | None) -> Detector:
    detector = make_detector(method)
    if not isinstance(detector, Learner):
        if model_file is not None:
            raise InputError(f"--model-file: {method} is not trained, so it takes no model. Remove the option.")
        return detector
    if model_file is None:
        raise InputError(f"--model-file: {method} needs a trained model. Make one with `fmlib train`, and name it.")
    if (model := load_model(model_file)).method != method:
        raise InputError(f"--model-file: {model_file.name} holds a {model.method} model. Use --method {model.method}.")
    return model


def _detect(path: Path, device: Device, detector: Detector) -> tuple[Events, list[Note]] | str:
    """Return a file's events and notes, or else the problem with it."""
    try:
        recording, _, notes = read_recording(path, device)
    except InputError as error:
        return str(error)
    try:
        found = detector.detect(recording)
    except InputError as error:
        return f"{path.name}: {error}"
    notes = [note for note in notes if note.topic != "ignored mark"] + [Note("detector", text) for text in found.notes]
    if isinstance(detector, Model) and file_digest(path) in detector.training.recordings_sha256:
        notes.append(Note("detector", "the model learned from this recording, so its events cannot show accuracy."))
    if isinstance(detector, Model) and detector.training.simulated:
        notes.append(Note("detector", "the model was trained on simulated data."))
    return join_events(found.events, from_spans(recording.gaps, EXCLUDED, reason="no signal")), notes
