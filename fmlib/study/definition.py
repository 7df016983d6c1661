"""A study folder, read and checked as far as is possible without opening a recording."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fmlib.detectors import Learner
from fmlib.detectors.user_defined import Own
from fmlib.io.devices import Device, load_device
from fmlib.io.values import among, fold_name
from fmlib.problems import InputError, Note, Problems, nearest, suggest
from fmlib.shipped import example_folder
from fmlib.storage import located
from fmlib.study.config import DetectorBlock, read_block, read_config
from fmlib.study.contents import Study, StudyDetector
from fmlib.study.corrections import corrections_file, read_corrections
from fmlib.study.lock_files import is_lock
from fmlib.study.lock_tables import fill_from_lock
from fmlib.study.methods import named_method, saved_model
from fmlib.study.participants import load_participants
from fmlib.study.selection import select_sessions, select_women
from fmlib.study.tables import load_events, load_sessions, misspelt_watchers


def study_folder(study: str | Path) -> Path:
    """Find the folder of a study, given as a path or as `example:NAME`."""
    if isinstance(study, str) and study.startswith("example:"):
        return example_folder(study.removeprefix("example:"))
    path = located(Path(), study).resolve()
    folder = path.parent if path.name == "study.yml" else path
    if not (folder / "study.yml").is_file():
        for other in ("study.yaml", "study.yml.txt", "study.txt", "Study.yml"):
            if (folder / other).is_file():
                raise InputError(f'"{study}" holds no study.yml. Rename "{other}" to that.')
        raise InputError(
            f'"{study}" is not a folder that holds a study.yml. Name such a folder, or start one with `fmlib new`.'
        )
    return folder


def load_study(study: str | Path, problems: Problems) -> Study:
    """Read a study, adding to `problems` all that is wrong with it. It is fit for use only if nothing is."""
    folder = study_folder(study)
    config, unsound = read_config(folder / "study.yml", problems)
    loaded = Study(folder, config, unsound=unsound)
    loaded.file("study.yml", "study.yml")
    loaded.notes += [Note("study", config.caveat, caution=True)] if config.caveat.strip() else []
    if is_lock(folder):
        problems.raise_any()
        fill_from_lock(loaded)
        _load_cohorts(loaded, problems)
        return loaded
    for key, step in (
        ("sessions", load_sessions),
        ("participants", load_participants),
        ("events", load_events),
        ("device", _load_recordings),
        ("cohorts", _load_cohorts),
        ("detectors", _load_detectors),
        ("corrections", _load_corrections),
    ):
        found = Problems()
        with found.gather():
            step(loaded, found)
        problems += found
        if found:
            unsound.add(key)
    if not unsound:
        loaded.notes += misspelt_watchers(loaded)
    return loaded


def _load_recordings(study: Study, problems: Problems) -> None:
    devices: dict[str, Device | None] = {"": None}
    if study.config.device is not None:
        with problems.gather("study.yml, device"):
            devices[""] = load_device(study.config.device, study.folder)
    listed: dict[Path, str] = {}
    root = Path(study.config.sessions or "").parent if study.config.simulate is not None else study.folder
    recorded = study.sessions[study.sessions["recording"] != ""]
    for session, name, profile in recorded[["session", "recording", "device"]].itertuples(index=False):
        place = f'the sessions table, session "{session}"'
        if profile not in devices:
            devices[profile] = None
            with problems.gather(f"{place}, device"):
                devices[profile] = load_device(profile, root)
        if not profile and study.config.device is None and "device" not in study.unsound:
            problems.append("study.yml, device: this is missing. Name the profile that says what the recordings hold.")
        path = located(root, name)
        if not path.is_file():
            study.missing[session] = (
                f'{place}, recording: there is no file "{study.shown(path)}". Check the path, which starts at the '
                "study folder."
            )
        elif (first := listed.setdefault(path.resolve(), session)) != session:
            problems.append(
                f'{place}, recording: "{study.shown(path)}" is listed twice, as session "{first}" has the same '
                "recording. Give each session its own file."
            )
        elif device := devices[profile]:
            study.recordings[session] = (path, device)
    buttons = {rater for device in devices.values() if device for rater in device.raters}
    detectors = {fold_name(name): name for name in study.config.detectors}
    for clash in sorted(buttons & detectors.keys()):
        problems.append(
            f'study.yml, detectors.{detectors[clash]}: the device profile already gives a rater "{clash}". '
            "Give the detector another name."
        )
    study.marks_raters = sorted({*study.marks_raters, *buttons} - detectors.keys())


def _load_cohorts(study: Study, problems: Problems) -> None:
    study.cohorts["all"] = (study.sessions["session"].tolist(), [])
    study.women["all"] = list(study.participants["participant"])
    for name, conditions in study.config.cohorts.items():
        if name.casefold() == "all":
            problems.append('study.yml, cohorts: "all" always stands for every session. Choose another name.')
        elif study.has_tables and name not in study.cohorts:  # a lock may list its members
            with problems.gather(f"study.yml, cohorts.{name}"):
                _select(study, name, conditions)
    if problems:
        study.unsound.add("cohorts")


def _select(study: Study, name: str, conditions: Mapping[str, Any]) -> None:
    """A woman with no session is in a cohort if every condition is on the participants table, and she meets them."""
    wanted, of_women = {}, study.config.participants is not None
    for column, condition in conditions.items():
        if fold_name(column) in ("device", "raters"):
            wanted[column], of_women = condition, False
            continue
        variable = study.variable(column)
        of_women &= variable.table == "participants" or variable.name == "participant"
        if variable.codes and not isinstance(condition, dict):
            values = condition if isinstance(condition, list) else [condition]
            condition = [variable.level(value) or value for value in values]
        wanted[variable.name] = condition
    if of_women:
        women, notes = select_women(study.participants, wanted)
        sessions = list(study.sessions["session"][study.sessions["participant"].isin(women)])
    else:
        sessions, notes = select_sessions(study.sessions, wanted)
        women = sorted(study.sessions["participant"][among(study.sessions["session"], sessions)].unique())
    study.cohorts[name], study.women[name] = (sessions, notes), women


def _load_detectors(study: Study, problems: Problems) -> None:
    for name, values in study.config.detectors.items():
        with problems.gather(f"study.yml, detectors.{name}"):
            if not name.strip():
                raise InputError("it has no name. Give it one, such as `device`.")
            if sum(fold_name(name) == fold_name(other) for other in study.config.detectors) > 1:
                raise InputError("another detector's name differs only in case or spacing. Rename one.")
            study.detectors[name] = detector = _detector(study, name, read_block(DetectorBlock, values))
            study.inputs.update(detector.settings.code.files if isinstance(detector.settings, Own) else ())
    if study.detectors and not (study.recordings or study.missing or study.unsound):
        problems.append("study.yml, detectors: no session has a recording. Add a `recording` column to the sessions.")


def _detector(study: Study, name: str, block: DetectorBlock) -> StudyDetector:
    given = block.model_extra or {}
    if block.model_file is not None and block.train is None:
        path = study.file("model_file", block.model_file)
        model, caution = saved_model(block.method, study.folder, given, path)
        study.notes += [Note("detector", f"{name}: {caution}", caution=True)] if caution else []
        return StudyDetector(block.method, model.learner, None, model, path, block.other_women)
    settings = named_method(block.method, study.folder, given, trained=block.train is not None)
    if not isinstance(settings, Learner):
        if block.train:
            raise InputError(f"{block.method} is not trained. Remove `train`.")
        return StudyDetector(block.method, settings)
    if block.train is None or block.model_file is not None:
        raise InputError(f"{block.method} learns from marks. Give either `train: {{rater: …}}` or `model_file:`.")
    rater = study.rater(block.train.rater)
    if rater in study.config.detectors:
        raise InputError(f'train.rater: "{rater}" is a detector. Train on a person\'s marks.')
    study.members(block.train.cohort)
    labels = block.train.labels and tuple(map(fold_name, block.train.labels))
    return StudyDetector(block.method, settings, block.train.model_copy(update={"rater": rater, "labels": labels}))


def _note_stray_corrections(study: Study, path: Path) -> None:
    """A study need have no corrections, so a file that is named almost right would be passed over in silence."""
    if not corrections_file(path).exists():
        names = {other.name.partition(".")[0]: other.name for other in path.parent.glob("[!.~]*") if other.is_file()}
        if near := nearest(path.stem, names, 0.88):
            text = f'"{names[near]}" is not read. If it holds corrections, rename it to {path.name}.'
            study.notes.append(Note("correction", text, caution=True))


def _load_corrections(study: Study, problems: Problems) -> None:
    path = located(study.folder, study.config.corrections)
    study.corrections = corrections = read_corrections(path, study.config, study.sessions, study.notes)
    if not len(corrections):
        _note_stray_corrections(study, path)
        return
    name = study.file("study.yml, corrections", corrections_file(path) or path).name
    known = set(study.sessions["session"])
    for row, session, rater in corrections[["session", "rater"]].itertuples():
        if session not in known and not study.unsound & {"sessions", "simulate"}:
            problems.append(f'{name}, row {row}, session: there is no session "{session}". {suggest(session, known)}')
        if rater:
            with problems.gather(f"{name}, row {row}, rater"):
                corrections.loc[row, "rater"] = study.rater(rater)
