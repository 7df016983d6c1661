"""What the reader of each format hands on: values as stored, before any unit or even grid."""

import re
from collections.abc import Iterable, Mapping, Sequence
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

_WITH_UNIT = re.compile(r"(.*\S)\s*[(\[]((?:[^()\[\]]|(?<=/)\([^()]{1,5}\)){1,20})[)\]]\s*")
_TIME_HEADER = re.compile(r"(t|time|timestamp|time_stamp|date_?time|seconds|seconds_elapsed|elapsed)(_[mun]?s|_sec)?")
_COUNTER_HEADER = re.compile(
    r"n?_?seq(uence)?(_?(no|number))?|counter|(packet|sample|frame)_?(counter|index|number|no|id)?"
)
_RATE_NAME = re.compile(r"(fs|sr|sfreq|srate|rate_hz|sampl(e|ing)_?(rate|freq|frequency))(_?hz)?")
_STEP_NAME = re.compile(r"(dt|isi|delta_?t|time_?step|interval|sampl(e|ing)_?(interval|period))(_?([mu]?s|sec))?")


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
    free_running: bool = False
    """Whether that clock counts a chip's ticks, and so says nothing of the time since the recording began."""
    unused_start: tuple[str, datetime] | None = None
    """The first of the dated timestamps that the profile does not name, by which a title's start can be checked."""
    turns: tuple[str, list[str]] | None = None
    """A column that tells apart several sensors which the profile takes for one, and its values."""
    unused_times: tuple[str, Floats] | None = None
    """A column of timestamps that the profile does not name, by which its rate can be checked."""
    unused_counter: tuple[str, Floats] | None = None
    """Likewise, a column that numbers the samples or their packets."""
    stated_rates: list[tuple[str, float]] = field(default_factory=list)
    """Rates that the file mentions without tying them to a trace, each with where it does so."""
    hinted_rates: list[tuple[str, float]] = field(default_factory=list)
    """Each rate that a number with no sure unit could mean, with its words. They check a rate, and never give one."""
    comments: list[tuple[int, str, str | None]] = field(default_factory=list)
    """Remarks beside the samples: the row, the text, and the column if it has a name."""
    notes: list[Note] = field(default_factory=list)

    @property
    def stated_hz(self) -> float | None:
        """The rate that the file mentions, if it mentions only one."""
        rates_hz = {rate_hz for _, rate_hz in self.stated_rates}
        return rates_hz.pop() if len(rates_hz) == 1 else None

    def mention(self, name: str, number: float, unit: str = "", *, sure: bool = True) -> None:
        """Keep a number whose name `bears_on_rate`. Its unit, or else its name, tells a step from a rate."""
        leaf = fold_name(name.rpartition(".")[2])
        if not 0 < number < np.inf:
            return
        is_step = unit.endswith("s") if unit else _STEP_NAME.fullmatch(leaf)
        if sure and not is_step and _RATE_NAME.fullmatch(leaf):
            self.stated_rates.append((f"the file's {name}", number))
        else:
            rates_hz = [per_s / number for per_s in (1, 1e3, 1e6)] if is_step else [number]  # in s, ms or µs
            self.hinted_rates += [(f"the file's {name} is {number:g}", rate_hz) for rate_hz in rates_hz]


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


def looks_like_counter(header: str) -> bool:
    return bool(_COUNTER_HEADER.fullmatch(fold_name(header)))


def likely_time(names: Sequence[str]) -> str | None:
    """Return the name that is most likely that of the times, or failing that, of a count of the samples."""
    tests = looks_like_time, re.compile("time(?!r|_?zone)|millis|micros", re.IGNORECASE).search, looks_like_counter
    return next((name for test in tests for name in names if test(name)), None)


def bears_on_rate(name: str) -> bool:
    folded = fold_name(name)
    return bool(folded == "rate" or _RATE_NAME.fullmatch(folded) or _STEP_NAME.fullmatch(folded))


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


def find_index(name: str, place: Place, names: Sequence[str], what: str) -> int:
    """Return where a series stands among `names`. Of several with its name, `column` says which."""
    wanted = place.source or name
    found = set(matching_names(wanted, names))
    indexes = [index for index, other in enumerate(names) if other in found]
    if not found and place.source is None and 0 < (place.column or 0) <= len(names):
        return (place.column or 1) - 1
    if len(indexes) < 2:
        return names.index(find_name(wanted, names, what))
    if not 0 < (place.column or 0) <= len(indexes):
        raise InputError(
            f'more than one {what} is named "{wanted}". Say which of the {len(indexes)} in the device profile: '
            f"`{{source: {wanted}, column: 1}}` is the first."
        )
    return indexes[(place.column or 1) - 1]


def named_places(names: Sequence[str]) -> dict[str, Place]:
    """Return the place of each name as `find_index` wants it, under a key of its own."""
    found = {}
    for index, name in enumerate(names):
        which = names[: index + 1].count(name) if names.count(name) > 1 else None
        place = Place(source=name, column=which) if name else Place(column=index + 1)
        found[f"{name}_{which}" if name and which else name or f"column_{index + 1}"] = place
    return found


def matrix_places(shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Place]:
    """Return the place of each vector, and of each column of each matrix, that is long enough to be a signal."""
    found: dict[str, Place] = {}
    for name, shape in shapes.items():
        if len(shape) in (1, 2) and max(shape) >= 10 and (width := min(shape) if len(shape) == 2 else 1) <= 64:
            columns = {f"{name}[{k}]": k for k in range(1, width + 1)} if width > 1 else {name: None}
            found |= {key: Place(source=name, column=column) for key, column in columns.items()}
    return found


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


def own_time(path: str, time_path: str, paths: Iterable[str], separator: str) -> str:
    """Return the times kept nearest to a series, where each sensor's group has its own under the same name."""
    leaf, groups, paths = time_path.rpartition(separator)[2], path.split(separator)[:-1], set(paths)
    nearest = (separator.join([*groups[:depth], leaf]) for depth in range(len(groups), 0, -1))
    return next((other for other in nearest if other in paths), time_path)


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
