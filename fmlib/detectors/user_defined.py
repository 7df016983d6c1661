"""Stand-ins for a detector in a user's own file. They hold no code of hers, and import it only when set to work."""

import dataclasses
import importlib
import inspect
import os
import sys
import traceback
import typing
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import chdir, contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fmlib.dependencies import Recorder, is_library, recorder_of
from fmlib.detectors.interface import Arrays, Detection, Example, Learner, Progress, no_progress
from fmlib.detectors.screening import SETTING, screened
from fmlib.events import EXCLUDED
from fmlib.problems import InputError, RunError, suggest
from fmlib.recording import Recording
from fmlib.settings import validate_settings
from fmlib.storage import digest, file_digest

TRAINED = ("prepare", "fit", "predict")

_modules: dict[str, tuple[Recorder, dict[str, ModuleType]]] = {}
"""For each version of a user's code, what it has used in this process, and the modules of hers that it imported."""


@dataclass(frozen=True)
class OwnCode:
    """A class in a user's file, and what could be learnt of it without running it."""

    path: Path
    name: str
    file_sha256: str
    libraries: str
    """A digest of what is installed."""
    summary: str = ""
    defaults: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    prepare_settings: tuple[str, ...] | None = None
    remembers: bool = False
    """Whether it may have `learned_from`."""

    @property
    def sha256(self) -> str:
        """A digest of the class's name and file, which is the same on any computer."""
        return digest(self.name, self.file_sha256)

    @property
    def version(self) -> str:
        """A digest of all that is known before it runs. What it opens and imports is recorded as it does."""
        return digest(self.sha256, self.path, self.libraries)

    @property
    def files(self) -> dict[Path, str]:
        return {self.path: self.file_sha256}

    def beside(self, files: Mapping[Path, str]) -> dict[str, str]:
        """Keep the files in or below its folder, by their paths from there."""
        folder = self.path.parent
        return {path.relative_to(folder).as_posix(): files[path] for path in files if path.is_relative_to(folder)}

    @contextmanager
    def running(self, settings: Iterable[object] = ()) -> Iterator[Any]:
        """Give the class, with what lies beside it in reach. Record what it uses, and name the line of any error."""
        folder = self.path.parent
        recorder = recorder_of(self.version, folder)
        if _modules.get(self.version, (None,))[0] is not recorder:  # then something that they read has changed
            _modules[self.version] = recorder, {}
        kept = _modules[self.version][1]
        others = _take_out(name for name in list(sys.modules) if _lies_in(name, folder) or name in kept)
        before = set(sys.modules)
        recorder.note_modules()
        sys.modules.update(kept)
        sys.path.append(str(folder))  # last, so that no file there can stand in for a library
        try:
            with chdir(folder), recorder.recording():
                recorder.note_names(settings)
                yield self._class()
        except (InputError, RunError, MemoryError):
            raise
        except (Exception, SystemExit) as error:
            raise RunError(f"{self._place(error)}: {type(error).__name__}: {error}") from error
        finally:
            kept.update(_take_out(name for name in sys.modules.keys() - before if _lies_in(name, None)))
            sys.path.remove(str(folder))
            sys.modules.update(others)

    def _class(self) -> Any:
        name = f"own_{self.path.stem}"
        if name not in sys.modules:
            if not self.path.is_file() or file_digest(self.path) != self.file_sha256:
                raise RunError(f"{self.path.name} changed during the run. Run again.")
            importlib.invalidate_caches()
            module = sys.modules[name] = ModuleType(name)
            module.__file__ = str(self.path)
            try:
                exec(compile(self.path.read_bytes(), self.path, "exec", dont_inherit=True), vars(module))
            except BaseException:
                del sys.modules[name]
                raise
        if not isinstance(found := getattr(sys.modules[name], self.name, None), type):
            classes = [key for key, value in vars(sys.modules[name]).items() if isinstance(value, type)]
            raise InputError(f'{self.path.name} has no class "{self.name}". {suggest(self.name, classes)}')
        return found

    def _place(self, error: BaseException) -> str:
        stack = traceback.extract_tb(error.__traceback__)
        frames = [frame for frame in stack if Path(frame.filename).is_absolute() and not is_library(frame.filename)]
        if not frames:
            return f"{self.path.name}, {self.name}"
        within = "" if frames[-1].name == "<module>" else f", in {frames[-1].name}"
        return f"{Path(frames[-1].filename).name}, line {frames[-1].lineno}{within}"


def _take_out(names: Iterable[str]) -> dict[str, ModuleType]:
    """Remove modules from Python's list, where they would outlive an edit or answer to another study."""
    return {name: sys.modules.pop(name) for name in list(names)}


def _lies_in(name: str, folder: Path | None) -> bool:
    """Tell whether an imported module is a user's Python source, or her folder of such, below `folder` or anywhere."""
    members = getattr(sys.modules.get(name), "__dict__", {})
    file = members.get("__file__")
    if name == "__main__" or not (file is None or str(file).endswith(".py")):
        return False
    places = [file] if file else getattr(members.get("__path__"), "_path", ())  # reading it whole needs its parent
    return any(place.startswith(f"{folder}{os.sep}" if folder else "") and not is_library(place) for place in places)


def build(bundle: Any, settings: Mapping[str, Any]) -> Any:
    """Make a user's class from checked settings. `signal_quality` reaches it only if it has that field."""
    if not dataclasses.is_dataclass(bundle):
        raise InputError(f"{bundle.__name__} is not a dataclass. Put `@dataclass(frozen=True)` above it.")
    hints = typing.get_type_hints(bundle, include_extras=True)
    fields = [field for field in dataclasses.fields(bundle) if field.init]
    types = {field.name: hints[field.name] for field in fields}
    given = {name: value for name, value in settings.items() if name != SETTING or name in types}
    for field in fields:
        if field.name not in given and field.default is field.default_factory is dataclasses.MISSING:
            raise InputError(f"{field.name}: this is missing, and {bundle.__name__} gives it no default. Add it.")  # type: ignore[union-attr]
    return bundle(**validate_settings(given, types, f"a setting of {bundle.__name__}"))  # type: ignore[operator,union-attr]


@dataclass(frozen=True)
class Own:
    """A user's class with its settings."""

    code: OwnCode
    given: Mapping[str, Any]
    signal_quality: bool = True

    @property
    def settings(self) -> dict[str, Any]:
        return {**self.code.defaults, **self.given, SETTING: self.signal_quality}

    def __getattr__(self, name: str) -> Any:
        if "given" not in vars(self) or name not in self.settings:
            raise AttributeError(name)
        return self.settings[name]

    def load(self) -> Any:
        """Import the class and make it, or raise an `InputError` that says why it cannot be."""
        try:
            with self._made() as made:
                pass
        except RunError as error:
            raise InputError(str(error)) from error
        name = f"{self.code.name} in {self.code.path.name}"
        if isinstance(self, OwnLearner) and not isinstance(made, Learner):
            lacking = [method for method in TRAINED if not hasattr(made, method)]
            raise InputError(f"{name} cannot be trained, as it has no `{lacking[0]}`. Add that, or remove `train`.")
        if isinstance(self, OwnDetector) and not hasattr(made, "detect"):
            mend = "Give either `train: {rater: …}` or `model_file:`" if isinstance(made, Learner) else "Add it"
            raise InputError(f"{name} has no method `detect`. {mend}.")
        return made

    @property
    def reads(self) -> Any:
        """Her own method of that name, if she has one, for the check of signal quality."""
        with self._made() as made:
            return self._reads if hasattr(made, "reads") else None

    def _reads(self, *arguments: Any) -> Any:
        with self._made() as made:
            return made.reads(*arguments)

    def learned_from(self, recording: Recording) -> bool:
        with self._made() as made:
            return bool(getattr(made, "learned_from", None) and made.learned_from(recording))

    @contextmanager
    def _made(self) -> Iterator[Any]:
        with self.code.running(self.given.values()) as bundle:
            yield build(bundle, {**self.given, SETTING: self.signal_quality})

    def _wrong(self, method: str, what: str) -> RunError:
        return RunError(f"{self.code.path.name}: {self.code.name}.{method} returned {what}")

    def _detection(self, method: str, found: Any) -> Detection:
        """Refuse what would be miscounted, or fail far from its cause."""
        events, scores, notes = found if isinstance(found, Detection) else (found, None, ())
        if not isinstance(events, pd.DataFrame) or not {"onset_s", "duration_s", "label"} <= set(events):
            what = "a table without onset_s, duration_s and label" if isinstance(events, pd.DataFrame) else None
            raise self._wrong(method, f"{what or type(events).__name__}. Return `Detection(make_events(onset_s))`.")
        times_s = events[["onset_s", "duration_s"]].apply(pd.to_numeric, errors="coerce").astype(float)
        if not np.isfinite(times_s.to_numpy()).all() or (times_s < 0).any(axis=None):
            raise self._wrong(method, "an onset or a duration that is negative or not a number. Give seconds.")
        if not all(isinstance(label, str) and label and label != EXCLUDED for label in events["label"].unique()):
            raise self._wrong(method, f'a label that is empty, not text, or "{EXCLUDED}". Use movement or unscorable.')
        if scores is not None:
            if not isinstance(scores, pd.DataFrame) or not {"time_s", "score"} <= set(scores):
                raise self._wrong(method, "scores that are not a table of time_s and score. Give that, or None.")
            scores = scores[["time_s", "score"]].astype(float).sort_values("time_s", kind="stable", ignore_index=True)
        columns = [name for name in ("onset_s", "duration_s", "label", "score", "reason") if name in events]
        events = events[columns].assign(**times_s).astype({"label": str})
        notes = (notes,) if isinstance(notes, str) else tuple(map(str, notes))
        return Detection(events.sort_values("onset_s", kind="stable", ignore_index=True), scores, notes)

    def _arrays(self, method: str, found: Any) -> Arrays:
        if not isinstance(found, Mapping):
            raise self._wrong(method, f"{type(found).__name__}. Return a dict of NumPy arrays.")
        arrays = {}
        for name, value in found.items():
            try:
                arrays[str(name)] = np.asarray(value)
            except ValueError:
                arrays[str(name)] = np.empty(0, object)
            if arrays[str(name)].dtype.kind not in "biuf":
                raise self._wrong(method, f'"{name}", which is not an array of numbers. Nothing else can be stored.')
        return arrays


@screened
@dataclass(frozen=True)
class OwnDetector(Own):
    def detect(self, recording: Recording) -> Detection:
        with self._made() as made:
            found = self._detection("detect", made.detect(recording))
        if (last_s := found.events["onset_s"].max()) > recording.duration_s + 1:
            late = f"an onset of {last_s:,.0f} in a recording of {recording.duration_s:,.0f} s"
            raise self._wrong("detect", f"{late}. Give seconds from its start, not samples.")
        return found


@screened
@dataclass(frozen=True)
class OwnLearner(Own):
    def prepare(self, recording: Recording) -> Arrays:
        with self._made() as made:
            return self._arrays("prepare", made.prepare(recording))

    def fit(self, examples: Sequence[Example], progress: Progress = no_progress) -> Arrays:
        with self._made() as made:
            follows = len(inspect.signature(made.fit).parameters) > 1
            return self._arrays("fit", made.fit(examples, progress) if follows else made.fit(examples))

    def predict(self, prepared: Mapping[str, NDArray[Any]], weights: Arrays) -> Detection:
        with self._made() as made:
            return self._detection("predict", made.predict(prepared, weights))
