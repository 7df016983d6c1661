"""Signal quality for any detector: time in which it could not have seen a movement is `unscorable`."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fmlib import events as ev
from fmlib.detectors.interface import CAUTION, Arrays, Detection, Example
from fmlib.dsp.bad_channels import channel_faults
from fmlib.dsp.scorable import Quality, signal_quality
from fmlib.recording import Recording

SETTING = "signal_quality"
_LOST, _BURSTS = "signal_quality_lost", "signal_quality_only_bursts"
_BAD = "signal_quality_bad_channels"
_ONLY_BURSTS = (
    f"{CAUTION}The sensors show only noise and bursts, and never breathing or a pulse. So a sensor off the body cannot "
    "be told from a still baby, and the bursts may be knocks. Only 10 min or more without one is left unscored."
)
_LEAST_LEFT_S = 20

Bundle = TypeVar("Bundle")


class _Screened(Recording):
    """A recording that has been through `screen`, so that a detector built on another screens it once."""


def screened(bundle: type[Bundle]) -> type[Bundle]:
    """Add the check of signal quality to a detector's class, unless its setting `signal_quality` is false.

    The method gets a recording in which the lost time is among the gaps. Its events and scores in that time are
    replaced by `unscorable` rows with their reasons, and a learner learns nothing from it. A method that reads only
    some abdominal channels returns them from `reads(recording)`, so that a good signal on a channel that it does not
    read cannot hide a fault on those that it does.

    For a class without that setting, this returns a subclass that has it. Any other is changed in place.

    >>> from dataclasses import dataclass
    >>> from fmlib.recording import Channel
    >>> @screened
    ... @dataclass(frozen=True)
    ... class Clock:
    ...     def detect(self, recording):
    ...         return Detection(ev.make_events([100, 200]))
    >>> noise = Channel("z", np.random.default_rng(0).normal(size=12_000), 40, "piezo", "abdomen", "V")
    >>> Clock().detect(Recording((noise,))).events.values.tolist()
    [[0.0, 300.0, 'unscorable', 'the sensor is off the body']]
    >>> len(Clock(signal_quality=False).detect(Recording((noise,))).events)
    2
    """
    if SETTING not in {field.name for field in dataclasses.fields(bundle)}:  # type: ignore[arg-type]
        names = {name: getattr(bundle, name) for name in ("__module__", "__qualname__", "__doc__")}
        setting = {"__annotations__": {SETTING: bool}, SETTING: dataclasses.field(default=True, kw_only=True)}
        bundle = dataclasses.dataclass(frozen=True)(type(bundle.__name__, (bundle,), names | setting))
    wrappers: dict[str, Callable[..., Any]] = {"detect": _detect, "prepare": _prepare, "fit": _fit, "predict": _predict}
    for name, wrapper in wrappers.items():
        if (method := getattr(bundle, name, None)) and not hasattr(method, SETTING):
            setattr(bundle, name, _wrapped(method, wrapper))
    if SETTING not in (used := getattr(bundle, "PREPARE_SETTINGS", (SETTING,))):
        bundle.PREPARE_SETTINGS = (*used, SETTING)  # type: ignore[attr-defined]
    return bundle


def _wrapped(method: Callable[..., Any], wrapper: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(method)
    def call(self: Any, *args: Any, **kwargs: Any) -> Any:
        if not getattr(self, SETTING):
            return method(self, *args, **kwargs)
        return wrapper(functools.partial(method, self), self, *args, **kwargs)

    setattr(call, SETTING, True)
    return call


def screen(detector: Any, recording: Recording) -> tuple[Recording, Quality]:
    """Return the recording as a detector's method gets it, and the verdict."""
    if isinstance(recording, _Screened) or not getattr(detector, SETTING, False):
        return recording, signal_quality(recording, ())
    reads = getattr(detector, "reads", None)
    channels = reads(recording) if callable(reads) else None
    quality = signal_quality(recording, channels, channel_faults(recording, channels))
    gaps = ev.union(recording.gaps, quality.spans) if len(quality.spans) else recording.gaps
    if recording.duration_s - ev.covered_s(gaps) < _LEAST_LEFT_S and len(quality.spans):
        gaps = recording.gaps  # too little is left to take a background from, and a method might refuse it
    return _Screened(**{**vars(recording), "gaps": gaps}), quality


def _detect(detect: Callable[..., Detection], detector: Any, recording: Recording) -> Detection:
    recording, quality = screen(detector, recording)
    return _without(detect(recording), quality)


def _prepare(prepare: Callable[..., Arrays], learner: Any, recording: Recording) -> Arrays:
    recording, quality = screen(learner, recording)
    arrays = prepare(recording)
    if quality.bad_channels:
        arrays = {**arrays, _BAD: np.frombuffer(quality.bad_channels.encode(), np.uint8)}
    if len(quality.spans):
        arrays = {**arrays, _LOST: np.column_stack([quality.spans, quality.reasons])}
    return {**arrays, _BURSTS: np.array([True])} if quality.only_bursts else arrays


def _fit(fit: Callable[..., Arrays], _: Any, examples: Sequence[Example], *args: Any, **kwargs: Any) -> Arrays:
    return fit([heeding(example, _stored(example.prepared).spans) for example in examples], *args, **kwargs)


def heeding(example: Example, lost: ev.Spans) -> Example:
    """Return an example that teaches nothing in the lost time."""
    if not len(lost):
        return example
    targets = example.targets[~ev.contains(lost, example.targets["onset_s"])].reset_index(drop=True)
    return dataclasses.replace(example, targets=targets, excluded=ev.union(example.excluded, lost))


def _predict(predict: Callable[..., Detection], _: Any, prepared: Mapping[str, NDArray[Any]], weights: Arrays) -> Any:
    return _without(predict(prepared, weights), _stored(prepared))


def _stored(prepared: Mapping[str, NDArray[Any]]) -> Quality:
    rows = prepared.get(_LOST, np.empty((0, 3)))
    bad_channels = prepared[_BAD].tobytes().decode() if _BAD in prepared else ""
    return Quality(rows[:, :2], rows[:, 2].astype(int), _BURSTS in prepared, bad_channels)


def _without(found: Detection, quality: Quality) -> Detection:
    """Put the lost time in place of what was found in it. A movement that reaches into it is cut short."""
    if not isinstance(found, Detection):
        return found
    if quality.only_bursts:
        found = found._replace(notes=(*found.notes, _ONLY_BURSTS))
    if quality.bad_channels:
        text = f"{CAUTION}Channel {quality.bad_channels}. A bad channel can add false movements and hide real ones."
        found = found._replace(notes=(*found.notes, text))
    if not len(quality.spans):
        return found
    spans, events = quality.spans, found.events.reset_index(drop=True)
    own = ev.to_spans(events)
    hit = ev.overlaps(own, spans) | ev.contains(spans, own[:, 0])
    rows, pieces = [], [ev.as_spans()]
    for row in np.flatnonzero(hit):
        left = ev.difference(own[row], spans)
        pieces.append(left if ev.is_reserved(events["label"][row]) else left[left[:, 0] == own[row, 0]])
        rows += [row] * len(pieces[-1])
    start_s, stop_s = np.concatenate(pieces).T
    cut = events.iloc[rows].assign(onset_s=start_s, duration_s=stop_s - start_s)
    events = ev.join_events(events[~hit], cut, quality.lost)
    events = events.reindex(columns=pd.Index(dict.fromkeys([*found.events.columns, "reason"])))
    scores = found.scores
    if scores is not None:
        scores = scores[~ev.contains(spans, scores["time_s"])].reset_index(drop=True)
    return found._replace(events=events.assign(reason=events["reason"].fillna("")), scores=scores)
