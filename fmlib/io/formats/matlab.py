"""MATLAB files: vectors and matrices, alone or in structs, and a cell array of marks."""

import re
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fmlib.io.contents import Annotation, Contents, Trace, Wanted, as_floats, find_path, pick_column, time_place
from fmlib.io.devices import Device
from fmlib.io.files import first_bytes
from fmlib.io.formats import mat5
from fmlib.io.timestamps import number_stamps, set_times
from fmlib.problems import InputError, Note

_CLOCK = re.compile(r"\d\s*:\s*\d")
_SECONDS = re.compile(r"\s*-?\d{1,9}(\.\d*)?\s*")
_RATE_NAMES = ("fs", "srate", "rate_hz", "samplerate", "sample_rate", "samplingrate", "sampling_rate")


def read(path: Path, wanted: Wanted, device: Device) -> Contents:
    if first_bytes(path, 128)[124:128] not in (b"\0\2IM", b"\2\0MI"):
        found = dict(_flatten(mat5.variables(path)))
        return _contents(found, found.__getitem__, wanted, device)
    from fmlib.io.formats import hdf5

    with hdf5.opened(path) as datasets:
        names = {name.replace("/", "."): name for name in datasets.names if not name.startswith("#")}
        return _contents(names, lambda name: datasets.matlab_value(names[name]), wanted, device)


def _flatten(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _contents(names: Collection[str], load: Callable[[str], Any], wanted: Wanted, device: Device) -> Contents:
    def variable(name: str) -> Any:
        try:
            return load(find_path(name, names, "variable", "."))
        except InputError as error:
            if not any(load(other) is None for other in list(names)[:20]):
                raise
            mend = "Tables, objects and arrays of structs are not read: save plain matrices."
            raise InputError(f"{error} {mend}") from None

    contents = Contents()
    for name, source in wanted.items():
        key = source.source or name
        contents.traces[name] = Trace(as_floats(pick_column(variable(key), key, source.column)))
    if place := time_place((name.rpartition(".")[2] for name in names), wanted, device):
        key = place.source or "time"
        set_times(contents, number_stamps(key, pick_column(variable(key), key, place.column)), device)
    elif device.rate_hz:
        _check_rate({n: load(n) for n in names if n.rpartition(".")[2].lower() in _RATE_NAMES}, device, contents.notes)
    if any(profile.source is None for profile in device.annotators):
        raise InputError("the device profile must name the cell array of marks, as `source:` under `annotations`.")
    for key in dict.fromkeys(str(profile.source) for profile in device.annotators):
        contents.annotations += _annotations(variable(key), key)
    return contents


def _check_rate(variables: dict[str, Any], device: Device, notes: list[Note]) -> None:
    rates_hz = np.array([channel.rate_hz or device.rate_hz for channel in device.channels.values()])
    for name, value in variables.items():
        if isinstance(stated := _plain(value), float) and not np.isclose(rates_hz, stated, rtol=0.02).any():
            text = f"The profile gives {device.rate_hz:g} Hz, which was used, but the file's {name} is {stated:g}."
            notes.append(Note("rate", f"{text} Check `rate_hz` in the device profile.", caution=True))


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
