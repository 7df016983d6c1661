"""The rows that all three models see: chosen, put in order, filtered and aligned."""

import dataclasses
import itertools
import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fmlib.detectors.interface import Arrays
from fmlib.detectors.spicher2025.alignment import sensor_rotations
from fmlib.dsp.filters import band_filter, resample, without_hum
from fmlib.dsp.quality import DEAD, STUCK, channel_health
from fmlib.events import Spans, contains
from fmlib.problems import InputError
from fmlib.recording import Channel, Recording

RATE_HZ = 128
INERTIAL = ("acceleration", "angular_rate")
_DEAD_BELOW = 0.01
"""A channel is dead whose quiet level is under this share of the highest of its kind, where the gain is unknown."""


class Row(NamedTuple):
    """What one row of the signals holds."""

    kind: str
    site: str
    sensor: str
    axis: str
    unit: str

    @property
    def name(self) -> str:
        return " ".join(filter(None, (self.sensor or self.site, self.kind.replace("_", " "), self.axis)))


def prepare_signals(recording: Recording, kinds: Sequence[str], band_hz: tuple[float, float], align: bool) -> Arrays:
    """Return `signals` (rows × samples, at `RATE_HZ`), their `rows`, quiet `levels`, `gaps` and `notes`."""
    inertial = kinds[0] in INERTIAL
    channels = [c for kind in kinds for c in _abdominal(recording, kind)]
    references = [c for c in recording.select(site="reference") if c.kind in kinds or not inertial]
    channels = sorted(channels + references, key=lambda c: (c.kind, c.site, c.sensor or "", c.axis or "", c.name))
    notes = [] if references else ["There is no reference sensor, so the model has none to tell maternal movement by."]
    if slow := [c for c in channels if c.rate_hz <= 2 * band_hz[0]]:
        raise InputError(
            f'Channel "{slow[0].name}" is sampled at {slow[0].rate_hz:g} Hz, and so holds nothing of the band '
            f"{band_hz[0]:g}–{band_hz[1]:g} Hz. Check the rate in the device profile."
        )

    signals = np.zeros((len(channels), int(np.ceil(recording.duration_s * RATE_HZ - 1e-6))), dtype=np.float32)
    health = channel_health(dataclasses.replace(recording, channels=tuple(channels)))["status"]
    for row, channel, status in zip(signals, channels, health, strict=True):
        if status not in (DEAD, STUCK):
            values = without_hum(resample(channel.values, channel.rate_hz, RATE_HZ), RATE_HZ, recording.hum_hz)
            filtered = band_filter(values, RATE_HZ, *band_hz)
            row[: len(filtered)] = filtered[: len(row)]
    live = ~contains(recording.gaps, np.arange(signals.shape[1]) / RATE_HZ)
    levels = _levels(signals, live)
    abdominal = np.array([c.site == "abdomen" for c in channels])
    working = levels > (0 if inertial else _DEAD_BELOW * levels[abdominal].max() * abdominal)
    if not (working & abdominal).any():
        raise InputError(
            f"spicher2025 has nothing to work on: every {' and '.join(kinds)} channel on the abdomen is flat. "
            "Check the sensors and the device profile."
        )
    if dead := [c.name for c, works in zip(channels, working, strict=True) if not works]:
        handling = "The model saw them as silent" if inertial else "Working channels took their places"
        notes.append(f"These channels were flat or dead: {', '.join(dead)}. {handling}.")

    rows = [Row(c.kind, c.site, c.sensor or "", c.axis or "", c.unit) for c in channels]
    if not inertial:
        signals[abdominal] = _by_liveliness(signals[abdominal & working], live, abdominal.sum())
        ranks = itertools.count(1)
        rows = [Row(r.kind, r.site, f"rank {next(ranks)}", "", "") if r.site == "abdomen" else r for r in rows]
    elif align and "angular_rate" in kinds:
        notes.extend(_align(signals, channels, recording))
    return {
        "signals": signals,
        "levels": _levels(signals, live),
        "rows": _encode(rows),
        "notes": _encode(notes),
        "gaps": np.array(recording.gaps, dtype=float),
    }


def _abdominal(recording: Recording, kind: str) -> list[Channel]:
    try:
        return recording.require(kind, "abdomen", "spicher2025")
    except InputError as error:
        present = [c.kind for c in recording.select(site="abdomen")]
        if not present:
            raise
        setting = "signals" if present[0] in INERTIAL else "kind"
        raise InputError(f'{error} To use the channels that it has, set "{setting}: {present[0]}".') from None


def _levels(signals: NDArray[np.float32], live: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Return each row's median magnitude outside the gaps, which brief movements hardly raise."""
    return np.array([np.median(np.abs(row[live][::3])) if live.any() else 0.0 for row in signals], dtype=float)


def _by_liveliness(signals: NDArray[np.float32], live: NDArray[np.bool_], places: int) -> NDArray[np.float32]:
    """Make channels of unknown gain and changing position comparable between recordings.

    Each is divided by its own quiet level. Those whose bursts stand highest come first, and the
    order repeats to fill the places of dead channels.
    """
    scaled = (signals / _levels(signals, live)[:, None]).astype(np.float32)
    order = np.argsort([-np.quantile(np.abs(row[live]), 0.99) for row in scaled], kind="stable")
    return scaled[np.resize(order, places)]


def _align(signals: NDArray[np.float32], channels: Sequence[Channel], recording: Recording) -> list[str]:
    """Rotate the angular rates of all sensors in place, or of none, with a note that says why."""
    sensors: dict[tuple[str, str | None], list[int]] = {}
    for index, channel in enumerate(channels):
        if channel.kind == "angular_rate":
            sensors.setdefault((channel.site, channel.sensor), []).append(index)
    try:
        rotations = sensor_rotations(recording, [[channels[i] for i in axes] for axes in sensors.values()])
    except InputError as error:
        return [f"Functional alignment was skipped, and angular rates stay in each sensor's own axes: {error}."]
    for axes, rotation in zip(sensors.values(), rotations, strict=True):
        signals[axes] = rotation @ signals[axes]
    return []


def rows_of(arrays: Mapping[str, NDArray[Any]]) -> list[Row]:
    """Return the rows of a prepared recording, or those that a model was trained on."""
    try:
        return [Row(*map(str, row)) for row in json.loads(arrays["rows"].tobytes())]
    except (KeyError, TypeError, ValueError):
        raise InputError("The model does not list its channels as spicher2025 does. Train it again.") from None


def notes_of(prepared: Mapping[str, NDArray[Any]]) -> tuple[str, ...]:
    return tuple(json.loads(prepared["notes"].tobytes()))


def same_layout(first: Sequence[Row], second: Sequence[Row]) -> bool:
    """Compare all but the sensors' names, which may be serial numbers."""
    return [row._replace(sensor="") for row in first] == [row._replace(sensor="") for row in second]


def describe_layout(rows: Sequence[Row]) -> str:
    parts = []
    for (kind, site, unit), group in itertools.groupby(rows, lambda row: (row.kind, row.site, row.unit)):
        axes = [row.axis for row in group]
        details = ", ".join(filter(None, ("".join(dict.fromkeys(axes)), unit)))
        parts.append(f"{len(axes)} {kind} at the {site} site" + (f" ({details})" if details else ""))
    return ", ".join(parts)


def window_spans(samples: int, length: int, step: int) -> Spans:
    """Return the start and stop, in seconds, of each whole window of `length` samples."""
    starts = np.arange(0, samples - length + 1, step)
    return np.column_stack([starts, starts + length]) / RATE_HZ


def _encode(value: object) -> NDArray[np.uint8]:
    """Prepared arrays and weights hold only numbers, so text is kept as the bytes of its JSON."""
    return np.frombuffer(json.dumps(value).encode(), dtype=np.uint8).copy()
