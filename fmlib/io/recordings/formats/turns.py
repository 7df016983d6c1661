"""Several sensors that take turns in one file, with a column that says whose each row is."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fmlib.io.devices import Device
from fmlib.io.recordings.contents import Contents, Wanted
from fmlib.io.recordings.timestamps import Stamps, set_own_times, set_times
from fmlib.io.values import MISSING, fold_name, quoted
from fmlib.problems import InputError, Note, suggest

OPENING_ROWS = 1500

_MOST_SENSORS = 16
_FEWEST_TURNS = 6
_JUMP = 3
"""Sensors take turns if a row is this many times nearer to the last row of its own sensor than to the one before."""
_SENSOR = r"(device|sensor|node|imu|unit|tag|board|source|stream|channel|mac)"
_NAMES_A_SENSOR = re.compile(rf"{_SENSOR}_?(id|name|no|number|index|type|address)|id|address")


class Turns:
    """The rows that each `where` of a profile takes, gathered a piece at a time."""

    def __init__(self, wanted: Wanted) -> None:
        self._chosen = {name: next(iter(source.where.items())) for name, source in wanted.items() if source.where}
        self._taken = {choice: bytearray() for choice in self._chosen.values()}
        self._seen: dict[str, list[str]] = {column: [] for column, _ in self._taken}

    @property
    def columns(self) -> list[str]:
        return list(self._seen)

    def add(self, column: str, cells: pa.Array) -> None:
        texts = pc.utf8_trim(pc.cast(cells, pa.string()).fill_null(""), " '")
        self._seen[column] = self._seen[column] or pc.unique(texts[:OPENING_ROWS]).to_pylist()
        for (own, value), taken in self._taken.items():
            if own == column:
                taken += pc.equal(texts, value).to_numpy(zero_copy_only=False).tobytes()

    def split(self, contents: Contents, stamps: Stamps | None, device: Device) -> None:
        """Leave each trace its own rows, and give it their times."""
        if not self._chosen:
            return None if stamps is None else set_times(contents, stamps, device)
        own: dict[str, Stamps] = {}
        for name, trace in contents.traces.items():
            rows, whose = self._rows(name, len(trace.values))
            contents.traces[name] = trace._replace(values=trace.values[rows])
            if stamps is not None:
                own[name] = stamps._replace(name=whose + stamps.name, offsets=stamps.offsets[rows])
            if name == next(iter(contents.traces)):  # whose clock places the remarks, and is checked by the counter
                contents.comments = [(int(np.searchsorted(rows, row)), *rest) for row, *rest in contents.comments]  # type: ignore[misc]
        if stamps is not None and device.time is None:
            return set_times(contents, next(iter(own.values()))._replace(name=stamps.name), device)
        return set_own_times(contents, own, device) if own else None

    def _rows(self, name: str, count: int) -> tuple[np.ndarray, str]:
        if name not in self._chosen:
            return np.arange(count), ""
        column, value = self._chosen[name]
        if not len(rows := np.flatnonzero(np.frombuffer(self._taken[column, value], bool)[:count])):
            raise InputError(
                f"no row has {quoted(value)} under {quoted(column)}, which the device profile gives under `where`. "
                f"{suggest(value, filter(None, self._seen[column]))}"
            )
        return rows, f"{value}: "


def notice_turns(contents: Contents, opening: Mapping[str, Sequence[str]], signals: Collection[str]) -> None:
    """Caution if a column's few values alternate, and it is named for sensors or the signal jumps when it changes."""
    for name, cells in opening.items():
        if not 1 < len(values := set(cells)) <= _MOST_SENSORS or values & MISSING:
            continue
        labels = np.unique(cells, return_inverse=True)[1]
        turns = np.flatnonzero(np.diff(labels)) + 1
        if len(turns) < max(_FEWEST_TURNS, 2 * len(values)) or np.bincount(labels).min() < len(labels) / 50:
            continue
        worded = _numbers(values) is None
        named = _NAMES_A_SENSOR.fullmatch(fold_name(name)) or (worded and re.fullmatch(_SENSOR, fold_name(name)))
        frequent = name not in signals and (worded or len(turns) > len(labels) / 20)
        if named or (frequent and any(_jumps(_numbers(opening[signal]), labels, turns) for signal in signals)):
            contents.turns = name, sorted(values)
            text = (
                f"{len(values)} sensors seem to take turns, told apart by {quoted(name)}. They were read as one faster "
                "sensor that jumps between them. Give each an entry of its own in the device profile, with such as "
                f"`where: {{{name}: {quoted(min(values))}}}`. `fmlib inspect` drafts these."
            )
            contents.notes.append(Note("rate", text, caution=True))
            return


def _numbers(cells: Iterable[str]) -> np.ndarray | None:
    with suppress(ValueError):
        return np.array([float(cell.replace(",", ".") or "nan") for cell in cells])
    return None


def _jumps(values: np.ndarray | None, labels: np.ndarray, turns: np.ndarray) -> bool:
    if values is None:
        return False
    order = np.argsort(labels, kind="stable")
    own_step = np.empty(len(values))
    own_step[order] = np.abs(np.diff(values[order], prepend=np.nan))
    across, within = np.abs(values[turns] - values[turns - 1]), own_step[turns]
    return bool(np.mean(across > _JUMP * within) > 0.7 and (within > 0).any())
