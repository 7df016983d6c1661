"""MATLAB files: vectors and matrices, alone or in structs or cells, and a cell array of marks."""

import re
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fmlib.io import limits
from fmlib.io.devices import Device, Place
from fmlib.io.files import first_bytes
from fmlib.io.recordings.contents import (
    Annotation,
    Contents,
    Trace,
    Wanted,
    as_floats,
    bears_on_rate,
    find_name,
    find_path,
    matrix_places,
    own_time,
    pick_column,
    time_place,
)
from fmlib.io.recordings.formats import mat5
from fmlib.io.recordings.timestamps import keep_spare_times, number_stamps, set_own_times
from fmlib.problems import InputError

_CLOCK = re.compile(r"\d\s*:\s*\d")
_SECONDS = re.compile(r"\s*-?\d{1,9}(\.\d*)?\s*")
_CELL = re.compile(r"\{ *(\d{1,9}) *(?:, *(\d{1,9}) *)?\}")


def read(path: Path, wanted: Wanted, device: Device) -> Contents:
    with _opened(path) as (names, load):
        return _contents(names, load, wanted, device)


def places(path: Path) -> dict[str, Place]:
    """Return every series that a profile could name."""
    with _opened(path) as (names, load):
        found = [pair for name in names for pair in _within(name, load(name))]
    return matrix_places({name: v.shape for name, v in found if isinstance(v, np.ndarray) and v.dtype.kind in "fiub"})


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Collection[str], Callable[[str], Any]]]:
    if first_bytes(path, 128)[124:128] not in (b"\0\2IM", b"\2\0MI"):
        found = dict(_flatten(mat5.variables(path)))
        yield found, found.__getitem__
        return
    from fmlib.io.recordings.formats import hdf5

    with hdf5.opened(path) as datasets:
        names = {name.replace("/", "."): name for name in datasets.names if not name.startswith("#")}
        yield names, lambda name: datasets.matlab_value(names[name])


def _within(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Name all that a variable holds as MATLAB would, counting cells down the columns."""
    yield name, value
    if isinstance(value, dict):
        for field, inner in value.items():
            yield from _within(f"{name}.{field}", inner)
    elif _is_cells(value) and value.size <= limits.CHANNELS.most:
        for number, inner in enumerate(value.ravel("F"), start=1):
            yield from _within(f"{name}{{{number}}}", inner)


def _is_cells(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


def _inside(name: str, value: Any, steps: str) -> Any:
    """Follow steps such as {2}, {1,3} or {1}.acc into a cell array."""
    while steps:
        if (step := _CELL.match(steps)) and _is_cells(value):
            cells = value.reshape(
                len(value) if step[2] else value.size, value.size // max(len(value), 1) if step[2] else 1, order="F"
            )
            if not (0 < int(step[1]) <= cells.shape[0] and 0 < int(step[2] or 1) <= cells.shape[1]):
                size = " by ".join(map(str, value.shape))
                raise InputError(f'"{name}" has no cell {step[0]}: it is {size}. Check the device profile.')
            value = cells[int(step[1]) - 1, int(step[2] or 1) - 1]
        elif (step := re.match(r"\.(\w+)", steps)) and isinstance(value, dict):
            value = value[find_name(step[1], value, f'field of "{name}" named')]
        else:
            raise InputError(f'"{name}" has no {steps}. `fmlib inspect` lists what the file holds.')
        name, steps = name + step[0], steps[step.end() :]
    return value


def _flatten(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _contents(names: Collection[str], load: Callable[[str], Any], wanted: Wanted, device: Device) -> Contents:
    def full_name(name: str) -> str:
        try:
            return find_path(name.partition("{")[0], names, "variable", ".")
        except InputError as error:
            if not any(load(other) is None for other in list(names)[:20]):
                raise
            mend = "Tables, objects and arrays of structs are not read: save plain matrices."
            raise InputError(f"{error} {mend}") from None

    def variable(name: str) -> Any:
        return _inside(full_name(name), load(full_name(name)), "".join(name.partition("{")[1:]))

    def series(key: str, column: int | None) -> np.ndarray:
        if _is_cells(value := variable(key)):
            raise InputError(f'"{key}" is a cell array. Name one of its cells, as in `source: "{key}{{1}}"`.')
        return pick_column(value, key, column)

    contents = Contents()
    for name, source in wanted.items():
        contents.traces[name] = Trace(as_floats(series(source.source or name, source.column)))
    if place := time_place((name.rpartition(".")[2] for name in names), wanted, device):
        key = place.source or "time"
        keys = dict.fromkeys(wanted, key)
        if "{" not in key:
            keys = {n: own_time(full_name(s.source or n), full_name(key), names, ".") for n, s in wanted.items()}
        several = len(distinct := set(keys.values())) > 1
        stamps = {own: number_stamps(own if several else key, series(own, place.column)) for own in distinct}
        set_own_times(contents, {name: stamps[key] for name, key in keys.items()}, device)
    keep_spare_times(contents, names, load, device)
    for name in (name for name in names if bears_on_rate(name.rpartition(".")[2])):
        rates = value.ravel().tolist() if isinstance(value := load(name), np.ndarray) and value.size <= 64 else [value]
        for number in dict.fromkeys(map(_plain, rates)):  # there may be one for each channel
            if isinstance(number, float):
                contents.mention(name, number)
    if any(profile.source is None for profile in device.annotators):
        raise InputError("the device profile must name the cell array of marks, as `source:` under `annotations`.")
    for key in dict.fromkeys(str(profile.source) for profile in device.annotators):
        contents.annotations += _annotations(variable(key), key)
    return contents


def _annotations(cells: Any, name: str) -> Iterator[Annotation]:
    """Each row has seconds first, and then a code and perhaps a clock time, in either order."""
    if isinstance(cells, np.ndarray) and not cells.size:
        return
    if not isinstance(cells, np.ndarray) or cells.dtype != object or cells.ndim != 2 or cells.shape[1] < 2:
        raise InputError(f'"{name}" is not a cell array with a row of seconds and a code for each mark. Save it so.')
    for row in cells:
        seconds, *others = map(_plain, row)
        if isinstance(seconds, str):
            seconds = float(seconds) if _SECONDS.fullmatch(seconds) else np.nan
        texts = [cell for cell in others if isinstance(cell, str) and cell.strip()]
        codes = [text for text in texts if not _CLOCK.search(text)]
        codes = [text for text in codes if any(map(str.isalpha, text))] or codes
        codes = codes or [f"{cell:g}" for cell in others if isinstance(cell, float)][-1:] or texts[: len(texts) - 1]
        yield Annotation(seconds, 0.0, " ".join(codes), name)


def _plain(cell: Any) -> str | float:
    """Return a cell's text or its one number. Anything else counts as empty text."""
    while isinstance(cell, np.ndarray) and cell.size == 1:
        cell = cell.item()
    return cell if isinstance(cell, str) else float(cell) if isinstance(cell, int | float) else ""
