"""A study folder, read and checked as far as is possible without opening a recording."""

import functools
import glob
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from fmlib.detectors import Detector, Learner, make_detector
from fmlib.detectors.model import Model, load_model, settings_of
from fmlib.events import make_events
from fmlib.io.devices import Device, load_device
from fmlib.io.recordings import recording_files, session_name
from fmlib.io.tables import read_events, read_sessions
from fmlib.io.values import fold_name
from fmlib.problems import InputError, Note, Problems, nearest, suggest
from fmlib.shipped import example_folder
from fmlib.storage import OWN, file_digest, located
from fmlib.study.config import DetectorBlock, StudyFile, Train, read_block, read_config
from fmlib.study.corrections import corrections_file, read_corrections
from fmlib.study.selection import select_sessions

EVENT_COLUMNS = ["session", "rater", "onset_s", "duration_s", "label"]


def no_events() -> pd.DataFrame:
    return make_events(session="", rater="").astype({"session": str, "rater": str})[EVENT_COLUMNS]


def _sessions_named(recordings: Mapping[str, str]) -> pd.DataFrame:
    names = pd.Series(list(recordings), dtype=str)
    unknown = {"duration_s": float("nan"), "start": None, "gestational_age": float("nan"), "device": "", "raters": None}
    files = pd.Series(list(recordings.values()), dtype=str)
    return pd.DataFrame({"session": names, "participant": names, "recording": files, **unknown})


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
    sessions: pd.DataFrame = field(default_factory=lambda: _sessions_named({}))
    typed_events: pd.DataFrame = field(default_factory=no_events)
    corrections: pd.DataFrame = field(default_factory=pd.DataFrame)
    recordings: dict[str, tuple[Path, Device]] = field(default_factory=dict)
    missing: dict[str, str] = field(default_factory=dict)
    """For each session whose recording is not there, the message that says so."""
    detectors: dict[str, StudyDetector] = field(default_factory=dict)
    marks_raters: list[str] = field(default_factory=list)
    cohorts: dict[str, tuple[list[str], list[Note]]] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    inputs: dict[Path, str] = field(default_factory=dict)
    """The SHA-256 of study.yml, the tables and the models."""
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
    for key, step in (
        ("sessions", _load_sessions),
        ("events", _load_events),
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
        loaded.notes += _misspelt_watchers(loaded)
    return loaded


def _misspelt_watchers(study: Study) -> Iterable[Note]:
    """A slip in the `raters` column makes a rater who never marks, and takes the session from the real one."""
    real = {*study.typed_events["rater"].unique(), *map(fold_name, study.detectors)}
    real |= {rater for _, device in study.recordings.values() for rater in device.raters}
    for rater in study.marks_raters:
        if rater not in real and (near := nearest(rater, sorted(real), 0.8)):
            text = f'The `raters` column names "{rater}", who has no marks. If it means "{near}", correct it.'
            yield Note("identifiers", text, caution=True)


def _is_pattern(folder: Path, text: str) -> bool:
    return any(sign in text for sign in "*?[") and not (folder / text).is_file()


def _matches(study: Study, key: str, pattern: str) -> list[Path]:
    found = glob.glob(str(located(Path(), pattern)), root_dir=study.folder, recursive=True)  # noqa: PTH207 (may be absolute)
    paths = [study.folder / name for name in sorted(found)]
    config = study.config
    tables = {located(study.folder, name) for name in ("study.yml", config.sessions, config.events) if name}
    tables.add(corrections_file(located(study.folder, config.corrections)))
    is_output = functools.cache(lambda folder: any((above / OWN).is_dir() for above in (folder, *folder.parents[:2])))
    paths = [path for path in paths if path not in tables and not is_output(path.parent)]
    if paths := [path for path in paths if path.is_file() and not path.name.startswith("~$")]:
        return paths
    fetch = study.config.device == "imperial-fmm" and key == "sessions"
    mend = (
        "`fmlib fetch imperial-2018 --to THIS_STUDY` downloads the public recordings." if fetch else "Check the path."
    )
    raise InputError(f'study.yml, {key}: no file matches "{pattern}". {mend}')


def _load_sessions(study: Study, problems: Problems) -> None:
    config = study.config
    if config.simulate is not None:
        from fmlib.study.simulated import simulated_tables

        study.config = config = simulated_tables(config)
    if config.sessions is None:
        if (config.events or config.detectors) and not study.unsound & {"sessions", "simulate"}:
            raise InputError("study.yml, sessions: this is missing. Name a table of sessions, or a glob of recordings.")
    elif _is_pattern(study.folder, config.sessions):
        study.sessions = _sessions_named(_globbed_recordings(study, config.sessions))
    else:
        table = read_sessions(study.file("study.yml, sessions", config.sessions), config)
        study.sessions = table.frame
        study.notes += table.notes


def _globbed_recordings(study: Study, pattern: str) -> dict[str, str]:
    paths = _matches(study, "sessions", pattern)
    if study.config.device is not None:
        with Problems().gather():  # a faulty profile is reported with the recordings
            device = load_device(study.config.device, study.folder)
            companions = {other for path in paths for other in recording_files(path, device) if other != path}
            paths = [path for path in paths if path not in companions]
    named: dict[str, str] = {}
    for path in paths:
        if (name := session_name(path)) in named:
            raise InputError(
                f'study.yml, sessions: two recordings would both be session "{name}" ({study.shown(Path(named[name]))} '
                f"and {study.shown(path)}). Rename one, or list them in a sessions table."
            )
        named[name] = str(path)
    return dict(sorted(named.items()))


def _load_events(study: Study, problems: Problems) -> None:
    name, tables = study.config.events, [no_events()]
    study.marks_raters = sorted({rater for raters in study.sessions["raters"] for rater in raters or ()})
    if name is None or study.unsound & {"sessions", "simulate"} or study.config.sessions is None:
        return
    globbed = _is_pattern(study.folder, name)
    for path in _matches(study, "events", name) if globbed else [Path(name)]:
        with problems.gather():
            table = read_events(study.file("study.yml, events", path), study.sessions, study.config)
            problems += _unwatched(study, table.frame, path.name)
            tables.append(table.frame[EVENT_COLUMNS])
            study.notes += table.notes
    study.typed_events = pd.concat(tables).sort_values(EVENT_COLUMNS, ignore_index=True)
    study.marks_raters = sorted({*study.marks_raters, *study.typed_events["rater"].unique()})
    for detector in study.config.detectors:
        if fold_name(detector) in set(study.typed_events["rater"].unique()):
            problems.append(
                f'study.yml, detectors.{detector}: the events table already has a rater "{detector}". '
                "Give the detector another name."
            )


def _unwatched(study: Study, events: pd.DataFrame, file_name: str) -> Iterable[str]:
    watchers = dict(zip(study.sessions["session"], study.sessions["raters"], strict=True))
    firsts = events[events["label"] != "excluded"].drop_duplicates(["session", "rater"])
    for row, session, rater in firsts[["session", "rater"]].itertuples():
        if watchers[session] is not None and rater not in watchers[session]:
            yield (
                f'{file_name}, row {row}, rater: "{rater}" did not watch session "{session}", by the sessions table. '
                "Add the rater to that session's `raters`, or correct this row."
            )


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
            study.detectors[name] = _detector(study, read_block(DetectorBlock, values))
    if study.detectors and not (study.recordings or study.missing or study.unsound):
        problems.append("study.yml, detectors: no session has a recording. Add a `recording` column to the sessions.")


def _detector(study: Study, block: DetectorBlock) -> StudyDetector:
    given = block.model_extra or {}
    settings = make_detector(block.method, **given)
    if not isinstance(settings, Learner):
        if block.train or block.model_file:
            raise InputError(f"{block.method} is not trained. Remove `{'train' if block.train else 'model_file'}`.")
        return StudyDetector(block.method, settings)
    if block.model_file is not None and block.train is None:
        path = study.file("model_file", block.model_file)
        model = load_model(path)
        if model.method != block.method:
            raise InputError(f"model_file: {path.name} holds a {model.method} model. Write `method: {model.method}`.")
        trained = settings_of(model.learner)
        if changed := [key for key in given if settings_of(settings)[key] != trained[key]]:
            raise InputError(
                f"{changed[0]}: the model was trained with {trained[changed[0]]}. Remove this setting, or train again."
            )
        return StudyDetector(block.method, model.learner, None, model, path, block.other_women)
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
