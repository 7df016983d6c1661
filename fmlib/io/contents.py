"""What the reader of each format hands on: values as stored, before any unit or even grid."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fmlib.io.devices import Device, Place, Source
from fmlib.io.values import fold_name, quoted
from fmlib.problems import InputError, Note, suggest

Wanted: TypeAlias = Mapping[str, Source]
Floats: TypeAlias = NDArray[np.floating]

_WITH_UNIT = re.compile(r"(.*\S)\s*[(\[]([^()\[\]]{1,20})[)\]]\s*")
_TIME_HEADER = re.compile(r"(t|time|timestamp|time_stamp|date_?time|seconds|seconds_elapsed|elapsed)(_[mun]?s|_sec)?")


class Trace(NamedTuple):
    values: Floats
    """NaN where a value is missing."""
    rate_hz: float | None = None
    """Where the file states it."""
    times_s: Floats | None = None
    """Where the file has timestamps, from its earliest. Traces on one clock share one array."""
    unit: str = ""
    """Where the file states it."""


class Annotation(NamedTuple):
    onset_s: float
    """NaN where a mark has no time."""
    duration_s: float
    text: str
    source: str | None = None


@dataclass
class Contents:
    traces: dict[str, Trace] = field(default_factory=dict)
    annotations: list[Annotation] = field(default_factory=list)
    start: datetime | None = None
    zero_s: float | None = None
    """What the file's own clock read at its earliest sample. It lines up a second file."""
    unused_times: tuple[str, Floats] | None = None
    """A column of timestamps that the profile does not name, by which its rate can be checked."""
    notes: list[Note] = field(default_factory=list)


def counted(count: float, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def time_place(names: Iterable[str], wanted: Wanted, device: Device) -> Place | None:
    """Return where the profile says the times are. A second file of buttons need not have them."""
    place = device.time_place
    if place is None or any(name in device.channels for name in wanted):
        return place
    return place if place.source and matching_names(place.source, names) else None


def split_unit(header: str) -> tuple[str, str]:
    """Take apart a header such as "Az (g)" or "time [ms]"."""
    found = _WITH_UNIT.fullmatch(header) if len(header) < 200 else None
    return (found[1], found[2]) if found else (header, "")


def looks_like_time(header: str) -> bool:
    return bool(_TIME_HEADER.fullmatch(fold_name(split_unit(header)[0])))


def matching_names(wanted: str, names: Iterable[str]) -> list[str]:
    """Return the names that are `wanted`, or else differ in case and spacing alone, or else add a unit to it."""
    names, folded = list(names), fold_name(wanted)
    return (
        [name for name in names if name == wanted]
        or [name for name in names if fold_name(name) == folded]
        or [name for name in names if fold_name(split_unit(name)[0]) == folded]
    )


def find_name(wanted: str, names: Iterable[str], what: str) -> str:
    names = list(names)
    found = matching_names(wanted, names)
    if len(found) > 1:
        raise InputError(f'more than one {what} is named "{wanted}". Rename all but one.')
    if not found:
        shown = (quoted(name)[1:-1] for name in names[:1000] if name)
        raise InputError(f'there is no {what} "{wanted}", which the device profile names. {suggest(wanted, shown)}')
    return found[0]


def find_path(wanted: str, paths: Iterable[str], what: str, separator: str) -> str:
    """Return the one path that is `wanted` or ends with it, so that the outer names may vary between files."""
    paths, wanted = list(paths), wanted.strip(separator)
    if wanted in paths:
        return wanted
    ends = {path: separator.join(path.split(separator)[-1 - wanted.count(separator) :]) for path in paths}
    end = find_name(wanted, dict.fromkeys(ends.values()), what)
    found = [path for path in paths if ends[path] == end]
    if len(found) > 1:
        raise InputError(
            f'"{wanted}" could be {quoted(found[0])} or {quoted(found[1])}. '
            "Save one recording in each file, or give the whole name as `source:` in the device profile."
        )
    return found[0]


def pick_column(matrix: object, name: str, column: int | None) -> np.ndarray:
    """Return one series from a vector, or from a matrix whose longer side is time. It is not copied."""
    if not isinstance(matrix, np.ndarray) or matrix.dtype.kind not in "fiub" or matrix.ndim > 2:
        raise InputError(f'"{name}" is not a vector or matrix of real numbers. Save it as one.')
    if matrix.size < 2:
        raise InputError(f'"{name}" holds no signal. Check that it is the right file.')
    table = np.atleast_2d(matrix)
    series = table.T if table.shape[0] >= table.shape[1] else table
    if column is None and len(series) > 1:
        raise InputError(f'"{name}" has {len(series)} columns. Say which with `column:` in the device profile.')
    if (column or 1) > len(series):
        raise InputError(f'"{name}" has no column {column}, only {len(series)}. Check the device profile.')
    return series[(column or 1) - 1]


def as_floats(series: np.ndarray) -> Floats:
    """Return contiguous floats, in single precision where that loses nothing."""
    narrow = series.dtype.itemsize <= (4 if series.dtype.kind == "f" else 2)
    return np.require(series, np.float32 if narrow else np.float64, ["C", "A", "W"])
