"""Signal quality for any detector: time in which it could not have seen a movement is `unscorable`."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fmlib import events as ev
from fmlib.detectors.interface import Arrays, Detection, Example
from fmlib.dsp.scorable import REASONS, signal_quality
from fmlib.events import UNSCORABLE, Events
from fmlib.recording import Recording

SETTING = "signal_quality"
_LOST, _NOTES = "signal_quality_lost", "signal_quality_notes"

Bundle = TypeVar("Bundle")


class _Screened(Recording):
    """A recording that has been through `_screen`, so that a detector built on another screens it once."""


def screened(bundle: type[Bundle]) -> type[Bundle]:
    """Make a detector's or a learner's class heed signal quality, unless its setting `signal_quality` is false.

    The method gets a recording in which the lost time is among the gaps, and a faulty sensor that others stand in
    for is flat throughout. Its events and scores in the lost time give way to `unscorable` rows with their reasons,
    and a learner learns nothing from that time. A method that reads only some abdominal channels says which with
    `reads(channel) -> bool`, so that no other channel can vouch for them.

    A class without the setting gives a subclass that has it. Any other is changed in place.
    """
    if SETTING not in {field.name for field in dataclasses.fields(bundle)}:  # type: ignore[arg-type]
        names = {name: getattr(bundle, name) for name in ("__module__", "__qualname__", "__doc__")}
        setting = {"__annotations__": {SETTING: bool}, SETTING: dataclasses.field(default=True, kw_only=True)}
        bundle = dataclasses.dataclass(frozen=True)(type(bundle.__name__, (bundle,), names | setting))
    for name, wrapper in {"detect": _detect, "prepare": _prepare, "fit": _fit, "predict": _predict}.items():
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
        return wrapper(functools.partial(method, self), getattr(self, "reads", None), *args, **kwargs)

    setattr(call, SETTING, True)
    return call


def _detect(detect: Callable[..., Detection], reads: Any, recording: Recording) -> Detection:
    recording, lost, notes = _screen(recording, reads)
    return _without(detect(recording), lost, notes)


def _prepare(prepare: Callable[..., Arrays], reads: Any, recording: Recording) -> Arrays:
    recording, lost, notes = _screen(recording, reads)
    arrays = dict(prepare(recording))
    if len(lost):
        arrays[_LOST] = np.column_stack([ev.to_spans(lost), lost["reason"].map(REASONS.index).to_numpy(float)])
    if notes:
        arrays[_NOTES] = np.frombuffer("\n".join(notes).encode(), np.uint8).copy()
    return arrays


def _fit(fit: Callable[..., Arrays], _: Any, examples: Sequence[Example], *args: Any, **kwargs: Any) -> Arrays:
    def heeding(example: Example) -> Example:
        if not len(lost := ev.to_spans(_stored(example.prepared)[0])):
            return example
        targets = example.targets[~ev.contains(lost, example.targets["onset_s"])].reset_index(drop=True)
        return dataclasses.replace(example, targets=targets, excluded=ev.union(example.excluded, lost))

    return fit([heeding(example) for example in examples], *args, **kwargs)


def _predict(predict: Callable[..., Detection], _: Any, prepared: Mapping[str, NDArray[Any]], weights: Arrays) -> Any:
    return _without(predict(prepared, weights), *_stored(prepared))


def _screen(recording: Recording, reads: Any) -> tuple[Recording, Events, tuple[str, ...]]:
    if isinstance(recording, _Screened):
        return recording, ev.make_events(), ()
    lost, left_out = signal_quality(recording, [c for c in recording.select(site="abdomen") if not reads or reads(c)])
    channels = tuple(
        dataclasses.replace(c, values=np.broadcast_to(c.values[0], c.values.shape)) if c.name in left_out else c
        for c in recording.channels
    )
    gaps = ev.union(recording.gaps, ev.to_spans(lost)) if len(lost) else recording.gaps
    if len(lost) and recording.duration_s - ev.covered_s(gaps) < 60:
        gaps = recording.gaps  # too little is left to take a background from, and a method might refuse it
    notes = tuple(
        f"Left out of detection, since other sensors worked when {reason}: "
        f"{', '.join(name for name in left_out if left_out[name] == reason)}."
        for reason in dict.fromkeys(left_out.values())
    )
    return _Screened(**{**vars(recording), "channels": channels, "gaps": gaps}), lost, notes


def _stored(prepared: Mapping[str, NDArray[Any]]) -> tuple[Events, tuple[str, ...]]:
    rows = prepared.get(_LOST, np.empty((0, 3)))
    lost = ev.from_spans(rows[:, :2], UNSCORABLE, reason=np.array(REASONS)[rows[:, 2].astype(int)])
    return lost, tuple(prepared[_NOTES].tobytes().decode().split("\n")) if _NOTES in prepared else ()


def _without(found: Detection, lost: Events, notes: tuple[str, ...]) -> Detection:
    """Put the lost time in place of what was found in it. A movement that reaches into it is cut short."""
    if not isinstance(found, Detection):
        return found
    found = found._replace(notes=(*found.notes, *(note for note in notes if note not in found.notes)))
    if not len(lost):
        return found
    spans, events = ev.to_spans(lost), found.events.reset_index(drop=True)
    hit = ev.overlaps(ev.to_spans(events), spans) | ev.contains(spans, events["onset_s"])
    parts = [events[~hit], lost]
    for index, row in events[hit].iterrows():
        pieces = ev.difference([row["onset_s"], row["onset_s"] + row["duration_s"]], spans)
        pieces = pieces if ev.is_reserved(row["label"]) else pieces[pieces[:, 0] == row["onset_s"]]
        parts.append(events.loc[[index] * len(pieces)].assign(onset_s=pieces[:, 0], duration_s=np.diff(pieces)[:, 0]))
    events = ev.join_events(*parts)
    events = events.reindex(columns=pd.Index(dict.fromkeys([*found.events.columns, "reason"])))
    scores = found.scores
    if scores is not None:
        scores = scores[~ev.contains(spans, scores["time_s"])].reset_index(drop=True)
    return found._replace(events=events.assign(reason=events["reason"].fillna("")), scores=scores)
