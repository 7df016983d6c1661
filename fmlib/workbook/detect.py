"""`fmlib detect`: one method on some recordings, with no study and no cache."""

import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

import pandas as pd
import yaml

from fmlib.detectors import Detector, Learner, make_detector
from fmlib.detectors.interface import CAUTION
from fmlib.detectors.model import Model
from fmlib.detectors.screening import SETTING
from fmlib.detectors.user_defined import Own
from fmlib.events import EXCLUDED, UNSCORABLE, Events, from_spans, join_events, make_events
from fmlib.io.devices import Device, load_device
from fmlib.io.recordings import read_recording, recording_files, session_name
from fmlib.io.yaml_files import read_yaml
from fmlib.problems import InputError, Note, Problems
from fmlib.stats.sessions.lost_time import lost_by_reason, lost_time_caution
from fmlib.storage import file_digest
from fmlib.study.methods import named_method, remembers, saved_model
from fmlib.study.own_detector import is_own
from fmlib.study.progress import progress_bars
from fmlib.study.workers import Workers
from fmlib.workbook.exports import events_csv
from fmlib.workbook.messages import warn_of

_COLUMNS = ["session", "rater", "onset_s", "duration_s", "label", "score", "reason"]


def detect_files(
    files: Sequence[Path],
    method: str,
    profile: str,
    model_file: Path | None,
    jobs: int | None,
    *,
    signal_quality: bool = True,
    settings: Sequence[str] = (),
) -> None:
    """Write the events of all the files, or of none. Each of `settings` is `KEY=VALUE`."""
    problems = Problems()
    with problems.gather():
        detector = _detector(method, model_file, _settings(settings, signal_quality))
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
    events = pd.concat(
        [events.assign(session=name, rater=method.rpartition(":")[2]) for name, (events, _) in found.items()]
    )
    events = events.reindex(columns=_COLUMNS)
    sys.stdout.buffer.write(events_csv(events.assign(reason=events["reason"].astype(str).fillna(""))))


def _settings(pairs: Sequence[str], signal_quality: bool) -> dict[str, Any]:
    """Read the options `--set` and `--no-signal-quality`. Each value is YAML."""
    settings: dict[str, Any] = {}
    for pair in pairs:
        key, _, value = (part.strip() for part in pair.partition("="))
        if not (key and value):
            raise InputError(f'--set: "{pair}" is not a setting and its value. Write KEY=VALUE, such as weights=2.')
        if key in settings:
            raise InputError(f"--set: {key} is given twice. Remove one.")
        try:
            settings[key] = yaml.safe_load(value)
        except (yaml.YAMLError, ValueError):
            raise InputError(f'--set {key}: "{value}" cannot be read. Write it as you would in study.yml.') from None
    if not signal_quality and settings.setdefault(SETTING, False):
        raise InputError(f"--set: {SETTING} is turned on, and --no-signal-quality turns it off. Remove one.")
    return settings


def _device(profile: str) -> Device:
    """Load a profile, or the one that a study.yml gives."""
    if (path := Path(profile)).name != "study.yml":
        return load_device(profile)
    values = read_yaml(path)
    if not isinstance(values, dict) or not values.get("device"):
        raise InputError("study.yml has no `device`. Name a built-in profile, or a YAML file that holds one.")
    return load_device(values["device"], path.parent)


def _detector(method: str, model_file: Path | None, settings: dict[str, Any]) -> Detector:
    if not is_own(method) and isinstance(make_detector(method), Learner) != (model_file is not None):
        raise InputError(
            f"--model-file: {method} is not trained, so it takes no model. Remove the option."
            if model_file
            else f"--model-file: {method} needs a trained model. Make one with `fmlib train`, and name it."
        )
    detector: Any
    try:
        if model_file is None:
            own = detector = named_method(method, Path(), settings, trained=False)
        else:
            detector, caution = saved_model(method, Path(), settings, model_file)
            own = detector.learner
            warn_of([Note("detector", caution, caution=True)] if caution else [])
        if isinstance(own, Own):
            own.load()
    except InputError as error:
        raise InputError(*map(_as_options, error.problems)) from None
    return cast(Detector, detector)


def _as_options(problem: str) -> str:
    """Reword what names the keys of study.yml."""
    problem = problem.replace("Give either `train: {rater: …}` or `model_file:`", "Give its model with --model-file")
    problem = re.sub(r"Write `method: (.*)`", r"Use --method \1", problem)
    return re.sub(r"^method:", "--method:", re.sub(r"^model_file:", "--model-file:", problem))


def _detect(path: Path, device: Device, detector: Detector) -> tuple[Events, list[Note]] | str:
    """Return a file's events and notes, or else the problem with it."""
    try:
        recording, _, notes = read_recording(path, device)
    except InputError as error:
        return str(error)
    try:
        method: Any = detector.learner if isinstance(detector, Model) else detector
        if remembers(method) and method.learned_from(recording):
            text = (
                "left out, and written as unscorable: the detector learned from this recording, so it may not score it."
            )
            whole = make_events([0], recording.duration_s, UNSCORABLE, reason="the detector learned from it")
            return whole, [Note("detector", text, caution=True)]
        found = detector.detect(recording)
    except InputError as error:
        return f"{path.name}: {error}"
    notes = [note for note in notes if note.topic != "ignored mark"]
    notes += [Note("detector", text.removeprefix(CAUTION), caution=text.startswith(CAUTION)) for text in found.notes]
    lost = lost_by_reason(found.events, recording.gaps, recording.duration_s)
    if warning := lost_time_caution(lost, recording.duration_s):
        notes.append(Note("detector", warning, caution=True))
    if isinstance(detector, Model) and file_digest(path) in detector.training.recordings_sha256:
        notes.append(Note("detector", "the model learned from this recording, so its events cannot show accuracy."))
    if isinstance(detector, Model) and detector.training.simulated:
        notes.append(Note("detector", "the model was trained on simulated data."))
    return join_events(found.events, from_spans(recording.gaps, EXCLUDED, reason="no signal")), notes
