"""A study folder, read and checked as far as is possible without opening a recording."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from fmlib.detectors import Detector, Learner
from fmlib.detectors.model import Model
from fmlib.detectors.user_defined import Own
from fmlib.io.devices import Device, load_device
from fmlib.io.values import fold_name
from fmlib.problems import InputError, Note, Problems, nearest, suggest
from fmlib.shipped import example_folder
from fmlib.storage import file_digest, located
from fmlib.study.config import DetectorBlock, StudyFile, Train, read_block, read_config
from fmlib.study.corrections import corrections_file, read_corrections
from fmlib.study.methods import named_method, saved_model
from fmlib.study.selection import select_sessions
from fmlib.study.tables import load_events, load_sessions, misspelt_watchers, no_events, sessions_named


@dataclass(frozen=True)
class StudyDetector:
    """One entry of `detectors:`."""

    method: str
    settings: Detector | Learner
    train: Train | None = None
    model: Model | None = None
    model_path: Path | None = None
    other_women: bool = False


@dataclass
class Study:
    """What study.yml and its tables say. `load_study` builds it."""

    folder: Path
    config: StudyFile
    sessions: pd.DataFrame = field(default_factory=lambda: sessions_named({}))
    typed_events: pd.DataFrame = field(default_factory=no_events)
    corrections: pd.DataFrame = field(default_factory=pd.DataFrame)
    recordings: dict[str, tuple[Path, Device]] = field(default_factory=dict)
    missing: dict[str, str] = field(default_factory=dict)
    """For each session whose recording is not there, the message that says so."""
    detectors: dict[str, StudyDetector] = field(default_factory=dict)
    marks_raters: list[str] = field(default_factory=list)
    saw_nothing: set[str] = field(default_factory=set)
    """Raters whose rows say that nothing moved. They watched, even if they have no event."""
    cohorts: dict[str, tuple[list[str], list[Note]]] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    inputs: dict[Path, str] = field(default_factory=dict)
    """The SHA-256 of study.yml, the tables, the models and the user's detectors."""
    unsound: set[str] = field(default_factory=set)
    """Keys of study.yml that had a problem. What depends on them is not checked, to avoid echoes."""

    @property
    def title(self) -> str:
        return self.config.title or self.folder.name

    @property
    def simulated(self) -> bool:
        return self.config.simulated or self.config.simulate is not None

    @property
    def raters(self) -> list[str]:
        return [*self.marks_raters, *self.config.detectors]

    @property
    def typed_raters(self) -> set[str]:
        return {*self.typed_events["rater"].unique(), *self.saw_nothing}

    def rater(self, name: str) -> str:
        """Return the rater of this name, in any case and spacing."""
        for rater in self.raters:
            if fold_name(rater) == fold_name(name):
                return rater
        if self.unsound & {"sessions", "events", "device", "detectors", "simulate"}:
            return name
        raise InputError(f'"{name}" is not a rater in this study. {suggest(name, self.raters)}')

    def members(self, cohort: str) -> list[str]:
        """Return the sessions of a cohort, which must not be empty."""
        if cohort not in self.cohorts:
            if self.unsound & {"sessions", "cohorts", "simulate"}:
                return []
            raise InputError(f'"{cohort}" is not a cohort in study.yml. {suggest(cohort, self.cohorts)}')
        sessions, notes = self.cohorts[cohort]
        if not sessions and cohort != "all":
            hints = "".join(f" {note.text}" for note in notes if note.caution)
            raise InputError(
                f"study.yml, cohorts.{cohort}: the cohort is empty, as no session meets its conditions.{hints} "
                "Change the conditions, or add the sessions."
            )
        return sessions

    def training_sessions(self, detector: str) -> list[str]:
        train = self.detectors[detector].train
        return [] if train is None else self.members(train.cohort)

    def shown(self, path: Path) -> str:
        """Name a file without revealing the folders above the study."""
        return path.relative_to(self.folder).as_posix() if path.is_relative_to(self.folder) else path.name

    def file(self, place: str, name: str | Path) -> Path:
        """Return an input file that must be there, and record its hash."""
        path = located(self.folder, name)
        if not path.is_file():
            near = nearest(path.name, [other.name for other in path.parent.glob("[!.]*") if other.is_file()], 0.75)
            mend = f'Did you mean "{near}"?' if near else "Check the path, which starts at the study folder."
            raise InputError(f'{place}: there is no file "{self.shown(path)}". {mend}')
        self.inputs[path] = file_digest(path)
        return path

    def by_shown_name(self, sha256: Mapping[Path, str]) -> dict[str, str]:
        """Key hashes by their files' shown names, numbering outside files that share one."""
        count, named = Counter[str](), {}
        for path, value in sha256.items():
            count[name := self.shown(path)] += 1
            named[name if count[name] == 1 else f"{name} ({count[name]})"] = value
        return named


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
    for key, step in (
        ("sessions", load_sessions),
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
    for session, name, profile in study.sessions[["session", "recording", "device"]].itertuples(index=False):
        if not name:
            continue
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
    study.cohorts["all"] = (list(study.sessions["session"]), [])
    for name, conditions in study.config.cohorts.items():
        if name.casefold() == "all":
            problems.append('study.yml, cohorts: "all" always stands for every session. Choose another name.')
        elif not study.unsound & {"sessions", "simulate"}:
            with problems.gather(f"study.yml, cohorts.{name}"):
                study.cohorts[name] = select_sessions(study.sessions, conditions)
    if problems:
        study.unsound.add("cohorts")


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
