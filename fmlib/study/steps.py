"""The work done for one recording or one fold. Each step may run in another process, and caches its result."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from numpy.typing import NDArray

from fmlib.dependencies import Recorder, Uses, depend_on, recorder_of, unwatched
from fmlib.detectors import Detection, Detector, Example, Learner
from fmlib.detectors.interface import Arrays, Progress, no_progress
from fmlib.detectors.model import settings_of
from fmlib.detectors.user_defined import Own
from fmlib.dsp.bad_channels import fault_descriptions
from fmlib.dsp.quality import channel_health
from fmlib.dsp.scorable import silent_shares
from fmlib.events import Events, Spans
from fmlib.io.devices import Device
from fmlib.io.recordings import Loaded, read_recording, recording_files
from fmlib.problems import InputError, RunError
from fmlib.recording import Recording
from fmlib.storage import digest, file_digest, file_stamp
from fmlib.study.cache import Cache, code_digest
from fmlib.study.code_digests import value_digest
from fmlib.study.lock_files import NO_SIGNALS
from fmlib.study.methods import remembers

LEARNED_FROM = "it learned from a recording of this woman, so it may not score her."


def method_digest(detector: Detector | Learner) -> str:
    """Digest a detector's code, whether it is fmlib's, in a user's file, or in a notebook."""
    bundle = type(detector)
    if isinstance(detector, Own):
        return digest(bundle.__name__, detector.code.version, code_digest("detecting"))
    ours = bundle.__module__.startswith("fmlib.")
    return digest(bundle.__name__ if ours else value_digest(bundle), code_digest("detecting"))


@dataclass(frozen=True)
class Source:
    """A session's recording, as it was when its content was hashed."""

    path: Path
    device: Device
    sha256: str
    content: str
    """A digest of the file, its companions and its profile."""
    stamps: tuple[tuple[int, ...], ...]
    calibration: tuple[tuple[str, float, float], ...] = ()
    """Label, start and stop of the calibration postures that were typed rather than recorded."""

    @classmethod
    def of(cls, path: Path, device: Device, calibration: tuple[tuple[str, float, float], ...] = ()) -> "Source":
        files = [file for file in recording_files(path, device) if file.is_file()]
        stamps = tuple(map(file_stamp, files))
        content = digest(list(map(file_digest, files)), path.suffixes[-2:], device.model_dump(mode="json"), calibration)
        return cls(path, device, file_digest(path), content, stamps, calibration)

    def read(self) -> Loaded:
        if not self.stamps:  # a lock knows of the recording, and does not hold it
            raise RunError(NO_SIGNALS)
        loaded = read_recording(self.path, self.device)
        if self.stamps != tuple(file_stamp(f) for f in recording_files(self.path, self.device) if f.is_file()):
            raise RunError(f"{self.path.name} changed during the run. Wait until it is whole, and run again.")
        if not self.calibration:
            return loaded
        typed = pd.DataFrame(self.calibration).groupby(0)
        postures = {**loaded.recording.calibration, **{label: spans[[1, 2]].to_numpy(float) for label, spans in typed}}
        return loaded._replace(recording=Recording(**{**vars(loaded.recording), "calibration": postures}))

    @property
    def summary_key(self) -> str:
        return digest("summary", self.content, self.path.name, code_digest("reading"))

    def key(self, step: str, detector: Detector | Learner, *more: str) -> str:
        """Return the key of a detector's step on this recording, from the settings that the step uses."""
        settings = settings_of(detector)
        if step in ("prepared", "preparable"):
            own = isinstance(detector, Own)
            used = detector.code.prepare_settings if own else getattr(detector, "PREPARE_SETTINGS", None)  # type: ignore[union-attr]
            settings = {name: value for name, value in settings.items() if used is None or name in used}
        return digest(step, self.content, method_digest(detector), settings, more)

    def first_key(self, detector: Detector | Learner) -> str:
        """Return the key of what `examine` stores for a detector."""
        return self.key("preparable" if isinstance(detector, Learner) else "detection", detector)


@dataclass(frozen=True, eq=False)
class MarkedSession:
    """A session with the marks to learn from: an `Example` without its arrays, small enough to send to a worker."""

    session: str
    participant: str
    duration_s: float
    source: Source
    targets: Events
    marks: Events
    excluded: Spans

    def example(self, cache: Cache, learner: Learner) -> Example:
        arrays = prepared(cache, self.source, learner)
        return Example(self.session, self.participant, self.duration_s, arrays, self.targets, self.marks, self.excluded)


def examine(cache: Cache, source: Source, summarise: bool, detectors: Sequence[Detector | Learner]) -> str | None:
    """Read a recording once, and summarise, detect and prepare. Return why it is unreadable, if it is."""
    try:
        recording, marks, notes = source.read()
    except InputError as error:
        return str(error)
    if summarise:
        summary = {
            "duration_s": recording.duration_s,
            "start": recording.start and recording.start.isoformat(),
            "gaps": recording.gaps,
            "marks": marks,
            "notes": notes,
            "channels": channel_health(recording).assign(
                silent_share=silent_shares(recording), faults=fault_descriptions(recording)
            ),
        }
        cache.save(source.summary_key, summary)
    for detector in detectors:
        with _at_work_on(source):
            _store(cache, source.first_key(detector), detector, _first_step, cache, source, detector, recording)
    return None


def _first_step(cache: Cache, source: Source, detector: Detector | Learner, recording: Recording) -> Detection | None:
    if _recognise(cache, source, detector, recording):
        raise InputError(LEARNED_FROM)
    if not isinstance(detector, Learner):
        return detector.detect(recording)
    _prepare(cache, source.key("prepared", detector), detector, recording)
    return None


@contextmanager
def _recording_uses(detector: Detector | Learner) -> Iterator[Uses]:
    """Give what a user's detector uses in the block, and has used before. fmlib's own use nothing but their key."""
    if isinstance(detector, Own):
        recorder = Recorder([detector.code.path.parent])  # it passes on what its modules have used
    elif not type(detector).__module__.startswith("fmlib."):
        recorder = recorder_of(method_digest(detector), Path.cwd())
    else:
        yield {}
        return
    with recorder.recording():
        yield recorder.uses


def recognise(cache: Cache, source: Source, detector: Detector | Learner) -> None:
    """Store whether a detector learned from a recording that is not to be scored, if it can be read."""
    with suppress(InputError), _at_work_on(source):
        _recognise(cache, source, detector, source.read().recording)


def _recognise(cache: Cache, source: Source, detector: Any, recording: Recording) -> bool:
    if not remembers(detector):
        return False
    learned = False
    with _recording_uses(detector) as uses, suppress(InputError):  # a recording that it cannot read is none of its own
        learned = bool(detector.learned_from(recording))
    cache.save(source.key("learned from", detector), {"learned": learned}, uses)
    return learned


@contextmanager
def _at_work_on(source: Source) -> Iterator[None]:
    try:
        yield
    except RunError as error:
        raise RunError(f"{error}\nThe recording was {source.path.name}.") from error.__cause__


def _prepare(cache: Cache, key: str, learner: Learner, recording: Recording) -> None:
    with _recording_uses(learner) as uses:
        arrays = learner.prepare(recording)
    cache.save(key, arrays, uses)


def _store(
    cache: Cache, key: str, detector: Detector | Learner, work: Callable[..., Detection | None], *arguments: Any
) -> None:
    """Store a detection or, since it is as repeatable, the reason that there can be none."""
    entry: dict[str, Any] = {}
    with _recording_uses(detector) as uses:
        try:
            if (found := work(*arguments)) is not None:
                entry = {"events": found.events, "notes": found.notes, "scores": found.scores}
        except InputError as error:
            entry = {"refusal": str(error)}
    cache.save(key, entry, uses)


def prepared(cache: Cache, source: Source, learner: Learner) -> Mapping[str, NDArray[Any]]:
    """Return a learner's arrays for a recording, preparing them if the cache has none."""
    key = source.key("prepared", learner)
    if cache.load(key) is None:
        with unwatched():  # the key stands for the recording
            recording = source.read().recording
        _prepare(cache, key, learner, recording)
        cache.require(key, "A prepared recording")
    return cache.arrays_on_disk(key)


def fit(
    cache: Cache, key: str, learner: Learner, marked: Sequence[MarkedSession], progress: Progress = no_progress
) -> None:
    """Train one model, unless the cache has it."""
    if cache.load(key) is None:
        weights: Mapping[str, Any]
        with _recording_uses(learner) as uses:
            try:
                weights = learner.fit([one.example(cache, learner) for one in marked], progress)
            except InputError as error:
                weights = {"refusal": str(error)}
        cache.save(key, weights, uses)


def predict(cache: Cache, learner: Learner, model: str | Arrays, sources: Mapping[str, Source]) -> None:
    """Detect in recordings with one model, given as weights or by its key, and store each under its key."""
    weights = cache.require(model, "A model") if isinstance(model, str) else model
    used_in_training = cache.uses(model) if isinstance(model, str) else {}

    def detect(source: Source) -> Detection:
        depend_on(used_in_training)
        if isinstance(weights.get("refusal"), str):
            raise InputError(f"it could not be trained: {weights['refusal']}")
        return learner.predict(prepared(cache, source, learner), weights)

    for key, source in sources.items():
        with _at_work_on(source):
            _store(cache, key, learner, detect, source)
