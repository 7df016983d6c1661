"""What a study holds once its folder has been read."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from fmlib.detectors import Detector, Learner
from fmlib.detectors.model import Model
from fmlib.events import make_events
from fmlib.io.devices import Device
from fmlib.io.tables.covariates import StudyTable
from fmlib.io.values import fold_name
from fmlib.problems import InputError, Note, nearest, suggest
from fmlib.storage import file_digest, located
from fmlib.study.config import StudyFile, Train
from fmlib.study.variables import Variable, named_variable

SESSION_COLUMNS = ["session", "participant", "recording", "duration_s", "start", "gestational_age", "device", "raters"]
EVENT_COLUMNS = ["session", "rater", "onset_s", "duration_s", "label"]


def no_events() -> pd.DataFrame:
    return make_events(session="", rater="").astype({"session": str, "rater": str})[EVENT_COLUMNS]


def sessions_named(recordings: Mapping[str, str]) -> pd.DataFrame:
    names = pd.Series(list(recordings), dtype=str)
    unknown = {"duration_s": float("nan"), "start": None, "gestational_age": float("nan"), "device": "", "raters": None}
    files = pd.Series(list(recordings.values()), dtype=str)
    return pd.DataFrame({"session": names, "participant": names, "recording": files, **unknown})


def no_participants() -> pd.DataFrame:
    types = {"participant": str, "gestation_at_birth": float, "due_date": str}
    return pd.DataFrame(columns=list(types)).astype(types)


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
    """With the columns of the participants table."""
    participants: pd.DataFrame = field(default_factory=no_participants)
    """Every woman, with the columns of the sessions that never change within her."""
    variables: dict[str, Variable] = field(default_factory=dict)
    sessions_table: StudyTable | None = None
    """How the sessions table was read, where there is one."""
    identifying_values: set[str] = field(default_factory=set, repr=False)
    """What the identifying columns held. It goes into no cohort and no file."""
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
    """Each cohort's sessions, and the notes on choosing them."""
    women: dict[str, list[str]] = field(default_factory=dict)
    """Each cohort's women, who may have no session."""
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
    def has_tables(self) -> bool:
        """Whether the sessions and the participants were read, so that a column's name can be checked."""
        return not self.unsound & {"sessions", "simulate", "participants", "variables"}

    @property
    def count_checks(self) -> dict[str, str]:
        """The analyses that test whether a count follows movement, each with its rater, or "" if it names none."""
        blocks = {name: block for name, block in self.config.analyses.items() if isinstance(block, dict)}
        return {
            name: fold_name(block.get("rater") or "")
            for name, block in blocks.items()
            if Path(str(block.get("protocol"))).stem == "count_validity"
        }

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
        """Return the sessions of a cohort, which must have a session or a woman."""
        if cohort not in self.cohorts:
            if "cohorts" in self.unsound or not self.has_tables:
                return []
            raise InputError(f'"{cohort}" is not a cohort in study.yml. {suggest(cohort, self.cohorts)}')
        sessions, notes = self.cohorts[cohort]
        if not (sessions or self.women.get(cohort)) and cohort != "all":
            hints = "".join(f" {note.text}" for note in notes if note.caution)
            raise InputError(
                f"study.yml, cohorts.{cohort}: the cohort is empty, as no session meets its conditions.{hints} "
                "Change the conditions, or add the sessions."
            )
        return sessions

    def women_of(self, *cohorts: str) -> pd.DataFrame:
        """Return the rows of `participants` that are in any of these cohorts."""
        names = {woman for cohort in cohorts for woman in self.women.get(cohort, ())}
        return self.participants[self.participants["participant"].isin(names)].reset_index(drop=True)

    def variable(self, name: str) -> Variable:
        """Return the column of this name, in any case and spacing."""
        return named_variable(self.variables, name)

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
