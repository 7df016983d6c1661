"""What a recording holds, found with no profile: its clock, its sensors and its buttons. All of it is a guess."""

import glob
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fmlib.events import runs
from fmlib.io import limits
from fmlib.io.contents import Contents, Floats, Trace, likely_time, looks_like_counter, split_unit
from fmlib.io.devices import PROFILE_UNITS, UNITS, ButtonProfile, ChannelProfile, Device, Place, known_unit
from fmlib.io.files import reading
from fmlib.io.formats.signatures import format_of
from fmlib.io.housekeeping import follows_the_rate, is_pin, named_as_a_rate, wraps
from fmlib.io.recordings import read_contents, reader_of, reading_recording, session_name
from fmlib.io.timestamps import counted_on
from fmlib.io.values import fold_name
from fmlib.problems import InputError

_MOST_BUTTON_LEVELS = 10
_LEAST_PRESS = 0.5
"""A button steps by a whole number or by volts. A dead channel flickers by less."""
_NEIGHBOURS_BYTES = 100_000_000
_KIND_WORDS = {
    "other": r"mag|temp|lux|light|batt|quat|euler|press|baro|orient|ecg|emg|eeg|rssi|checksum|crc"
    r"|^m_?[xyz]\d*$|^q_?[wxyz0-3]$",
    "angular_rate": r"gyr|angular|rotation|^[gw]_?[xyz]_?\d*$",
    "acoustic": r"mic|acou|sound|audio|phono",
    "piezo": r"piez|pvdf",
    "acceleration": r"acc|^a_?[xyz]_?\d*$",
}
_KIND_OF_UNIT = {"g": "acceleration", "deg/s": "angular_rate"}
_BUTTON_WORDS = re.compile(
    r"button|btn|marker|event|label|trigger|status|kick|press(?!ure)|switch|(?<![a-z])bp(?![a-z])"
)
_REFERENCE_WORDS = re.compile(r"(?<![a-z])ref|chest|thigh|back|stern|lumbar|wrist|matern")


class Series(NamedTuple):
    place: Place
    values: Floats
    unit: str
    """As the file states it."""


@dataclass
class Entry:
    """A line of a draft profile."""

    settings: dict[str, Any]
    guesses: list[str] = field(default_factory=list)
    series: list[str] = field(default_factory=list)


@dataclass
class Survey:
    format: str
    series: dict[str, Series]
    contents: Contents
    clock: dict[str, Entry] = field(default_factory=dict)
    """Each has one setting, under its own key."""
    channels: dict[str, Entry] = field(default_factory=dict)
    marks: dict[str, Entry] = field(default_factory=dict)
    others: dict[str, str] = field(default_factory=dict)
    """The series that are no sensor, each with what it seems to be."""
    steps_s: Floats | None = None
    """The time from row to row, if the draft's clock can be read."""


def survey(path: Path) -> Survey:
    found = _read(path)
    names, neighbours = [name for name in found.series if name != "date"], _neighbours(path)
    timed = any(trace.rate_hz or trace.times_s is not None for trace in found.contents.traces.values())
    if time := None if timed else _time_column(found):
        names = [name for name in names if name != time and not _named_as_time(name)]
    for name in names:
        if entry := _button(name, found.series[name], neighbours):
            found.marks[name if entry.settings.get("column") is None else f"button_{len(found.marks) + 1}"] = entry
    buttons = {name for entry in found.marks.values() for name in entry.series}
    signals = [n for n in names if n not in buttons and not _named_as_time(n) and _kind_named(n) != "other"]
    with reading(path):
        found.clock = {} if timed else dict(_clock(path, found, time, [*signals, *sorted(buttons)][:1]))
    found.others = {name: role for name in signals if (role := _housekeeping(name, found, signals))}
    signals = [name for name in signals if name not in found.others]
    if found.contents.turns:
        _add_each_in_turn(path, found, signals, *found.contents.turns)
    else:
        found.channels = dict(_channels({name: found.series[name] for name in signals}, set(found.marks)))
    if found.channels and not found.marks:
        found.marks = dict(_paired_buttons(path, found))
    return found


def _named_as_time(name: str) -> bool:
    """A name such as `sample` may be that of a counter or of the signal, so only its values can tell."""
    return bool(likely_time([name])) and not looks_like_counter(name)


def _housekeeping(name: str, found: Survey, signals: list[str]) -> str | None:
    """Say what a series is, if its values show that it is no sensor."""
    place, values, _ = found.series[name]
    if found.contents.turns and name == found.contents.turns[0]:
        return "whose row"
    if _rises(values) or wraps(values):
        return "counter"
    if _kind_named(name) or known_unit(found.series[name].unit):
        return None
    if is_pin(values) and (_varies(values) or (place.source is None and len(signals) != 3)):  # or one dead axis
        return "switch"
    if len(signals) > 1 and named_as_a_rate(name):
        return "loop rate"
    rate_hz = found.contents.stated_hz if found.steps_s is None else 1 / np.mean(found.steps_s)
    beside_a_sensor = place.column is None and any(map(_kind_named, signals))
    return "loop rate" if rate_hz and beside_a_sensor and follows_the_rate(values, float(rate_hz)) else None


def _channels(series: dict[str, Series], taken: set[str]) -> Iterator[tuple[str, Entry]]:
    for key, axes in _sensors({name: one.place for name, one in series.items()}):
        if any(_varies(series[name].values) for name in axes):
            taken.add(key := key + "_" * (key in taken))
            yield key, _channel(axes, series)


def _add_each_in_turn(path: Path, found: Survey, signals: list[str], column: str, values: list[str]) -> None:
    """Draft the sensors that take turns in a file, each from its own rows."""
    for value in values if signals else ():
        where = {column: value}
        device = _any_device({name: found.series[name].place for name in signals}, where)
        with reading_recording(path):
            traces = read_contents(path, device.channels, device).traces
        own = {name: found.series[name]._replace(values=traces[name].values) for name in signals}
        for key, entry in _channels(own, set()):
            source = {} if entry.settings.keys() & {"axes", "source", "column"} else {"source": entry.series[0]}
            entry.settings = source | entry.settings | {"where": dict(where)}
            entry.guesses.append(f"that {column} tells the sensors apart")
            if "kind" in entry.guesses and _kind_named(value) not in (None, "other"):
                entry.settings["kind"] = _kind_named(value)
            if _REFERENCE_WORDS.search(value.lower()):
                entry.settings["site"] = "reference"
            found.channels[f"{_plain(value)}_{_plain(key)}" + "_" * key.endswith("_")] = entry


def _any_device(places: dict[str, Place], where: dict[str, str] | None = None, **settings: Any) -> Device:
    """Return a profile that reads these series as they are stored. As marks, TRUE and FALSE are read too."""
    own = {
        n: ChannelProfile(kind="piezo", site="abdomen", unit="counts", where=where, **p.model_dump())
        for n, p in places.items()
    }
    marks = dict.fromkeys(own, ButtonProfile(rater="any"))
    return Device(channels=own, **settings).model_copy(update={"marks": marks})


def _read(path: Path) -> Survey:
    with reading_recording(path):
        places = reader_of(name := format_of(path)).places(path)
        limits.CHANNELS.check(len(places))
        if not places:
            raise InputError("it holds no series of numbers. Check that it is the right file.")
        numeric = dict(places)
        if name in ("text", "parquet"):  # times and dates may not be numbers
            numeric = {n: p for n, p in places.items() if not _named_as_time(n) and n != "date"}
        device = _any_device(numeric or places)
        contents = read_contents(path, device.channels, device)
    traces = {n: contents.traces.get(n, Trace(np.empty(0))) for n in places}
    return Survey(
        name, {n: Series(places[n], t.values, known_unit(t.unit) or t.unit) for n, t in traces.items()}, contents
    )


def _varies(values: Floats) -> bool:
    return bool(len(values) and np.fmin.reduce(values) < np.fmax.reduce(values))


def _rises(values: Floats) -> bool:
    steps = np.diff(values[:100_000][np.isfinite(values[:100_000])])
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return bool(len(steps) > 5 and falls < min(len(steps) / 100, rises / 10) and rises > min(20, len(steps) / 2))


def _time_column(found: Survey) -> str | None:
    leaves = {
        re.split(r"[/.]", name)[-1] if found.format in ("hdf5", "matlab") else name: name
        for name in reversed(found.series)
    }
    if named := likely_time([leaf for leaf in reversed(leaves) if _named_as_time(leaf)]):
        return leaves[named]
    rising = [name for name, one in found.series.items() if _rises(one.values) or _counts_rows(one.values)]
    return min(rising, key=lambda name: not looks_like_counter(name), default=None)


def _counts_rows(values: Floats) -> bool:
    opening = values[:1000][np.isfinite(values[:1000])]
    return (wraps(values) or _rises(values)) and bool(np.median(np.diff(counted_on(opening, 0))) == 1)


def _clock(path: Path, found: Survey, time: str | None, signal: list[str]) -> Iterator[tuple[str, Entry]]:
    """Yield the settings that give the rate. One whose value is None is for the user to fill in."""
    rate_hz = found.contents.stated_hz
    rate_entry = Entry({"rate_hz": rate_hz}, [] if rate_hz else ["the file does not give its sampling rate"])
    if time is None:
        if rate_hz is None:
            yield "rate_hz", rate_entry
        return
    place = found.series[time].place
    named = _as_setting(place)
    yield "time", Entry({"time": named}, [] if likely_time([time]) else ["this column keeps rising"], [time])
    if looks_like_counter(time) or (not likely_time([time]) and _counts_rows(found.series[time].values)):
        yield "time_unit", Entry({"time_unit": "samples"}, ["it numbers the samples"])
        yield "rate_hz", rate_entry
        return
    if not signal:
        return

    def attempt(**settings: Any) -> Contents:
        device = _any_device({name: found.series[name].place for name in signal}, time=named, **settings)
        contents = read_contents(path, device.channels, device)
        if (times_s := contents.traces[signal[0]].times_s) is not None:
            found.steps_s = np.diff(times_s[np.isfinite(times_s)][:100_000])
        return contents

    date = _as_setting(found.series["date"].place) if "date" in found.series else None
    for dated in [{"date_column": date}, {}] if date else [{}]:
        try:
            attempt(**dated)
        except InputError as error:
            if "`date_order" not in str(error):
                yield from () if dated else _time_unit(str(error), attempt)
                continue
            yield "date_order", Entry({"date_order": None}, ["dmy or mdy, which the dates do not prove"])
        yield from ((key, Entry(dict(dated), series=["date"])) for key in dated)
        return


def _time_unit(refusal: str, attempt: Callable[..., Contents]) -> Iterator[tuple[str, Entry]]:
    """The reader has said what rate the times would give as seconds. Find the unit that gives a sensor's."""
    if not (rate := re.search(r"gives (\S+) samples a second", refusal)):
        return
    units = {"d": 1 / 86_400, "min": 1 / 60, "h": 1 / 3600, "ms": 1e3, "us": 1e6, "ns": 1e9}
    fitting = [unit for unit, factor in units.items() if 4 <= float(rate[1]) * factor < 4000]
    with suppress(InputError):
        if fitting[:1] == ["d"] and attempt(time_unit="d").start:
            yield "time_unit", Entry({"time_unit": "d"}, ["these are the day numbers of a spreadsheet or MATLAB"])
        elif len(fitting) == 1 and attempt(time_unit=fitting[0]):
            yield "time_unit", Entry({"time_unit": fitting[0]}, ["the only unit that gives 4 to 4,000 Hz"])
        else:
            yield "time_unit", Entry({"time_unit": None}, [f"one of {', '.join(fitting or ['s', *units])}"])


def _as_setting(place: Place) -> str | dict[str, Any] | None:
    return place.source if place.column is None else place.model_dump(exclude_none=True)


def _where(name: str, place: Place) -> dict[str, Any]:
    return {} if place == Place(source=name) else place.model_dump(exclude_none=True)


def _neighbours(path: Path) -> list[Path]:
    """Return some other files of its sort from the same folder, few enough to read at once."""
    others = [other for other in sorted(path.parent.glob(f"*{glob.escape(path.suffix)}")) if other != path][:20]
    sizes = np.cumsum([other.stat().st_size if other.is_file() else 0 for other in others])
    return [other for other, size in zip(others, sizes, strict=True) if size < _NEIGHBOURS_BYTES]


def _levels_in(files: Sequence[Path], name: str, place: Place) -> Iterator[float]:
    """Yield the codes that the same button has in other files, since one recording seldom has them all."""
    device = _any_device({name: place})
    for file in files:
        with suppress(InputError), reading(file), np.errstate(all="ignore"):
            levels = np.unique(np.nan_to_num(read_contents(file, device.channels, device).traces[name].values))
            yield from levels.tolist() if len(levels) <= _MOST_BUTTON_LEVELS else ()


def _button(name: str, series: Series, neighbours: Sequence[Path] = ()) -> Entry | None:
    """A button rests on one of a few levels, and holds each press for a while unless it has only two."""
    values, named = np.nan_to_num(series.values), bool(_BUTTON_WORDS.search(name.lower()))
    if not len(values) or len(np.unique(values[:5000])) > _MOST_BUTTON_LEVELS or (_kind_named(name) and not named):
        return None
    levels, counts = np.unique(values, return_counts=True)
    rest = levels[counts.argmax()]
    presses = runs(values != rest)
    if len(levels) > _MOST_BUTTON_LEVELS or counts.max() < 0.6 * len(values) or len(presses) > len(values) / 20:
        return None
    if np.ptp(levels) < _LEAST_PRESS and not named:
        return None
    entry = Entry(_where(name, series.place) | {"rater": "mother"}, ["that it is a button, and whose"], [name])
    levels = np.union1d(levels, list(_levels_in(neighbours if series.place.source else (), name, series.place)))
    if len(levels) > 2 and not (levels % 1).any():
        codes = range(int(levels[-1]) + 1) if levels[0] == 0 and levels[-1] < _MOST_BUTTON_LEVELS else levels
        entry.settings["codes"] = {int(code): f"button_{code:.0f}" for code in codes if code != rest}
        entry.guesses.append("each code counts as movement, and any other is reported")
    return entry


def _paired_buttons(path: Path, found: Survey) -> Iterator[tuple[str, Entry]]:
    """Look in the files whose names differ only after this one's name, or in its last word."""
    name = session_name(path)
    stem = re.sub(r"(?<=.)[-_ .][^\W\d_]+$", "", name)
    others = [o for o in sorted(path.parent.glob(f"{glob.escape(stem)}[-_ .]*")) if o != path and o.is_file()]
    for other in [o for o in others if not re.search(r"\d", session_name(o).removeprefix(stem))][:5]:
        try:
            theirs = _read(other).series
        except InputError:
            continue
        for key, series in theirs.items():
            if (entry := _button(key, series)) and key not in found.channels:
                entry.settings["file"] = other.name.replace(stem, "{stem}", 1)
                entry.settings |= {"beside": path.name.replace(stem, "{stem}", 1)} if stem != name else {}
                entry.guesses.append(f"that {other.name} goes with this file")
                yield key, entry


def _kind_named(name: str) -> str | None:
    plain = fold_name(split_unit(name)[0].rpartition("/")[2])
    return next((kind for kind, words in _KIND_WORDS.items() if re.search(words, plain)), None)


def _sensors(places: dict[str, Place]) -> Iterator[tuple[str, list[str]]]:
    """Group the x, y and z of each sensor: names that differ in that letter alone, or numbered columns in threes."""
    waiting = list(places)
    while waiting:
        name, place = waiting[0], places[waiting[0]]
        key, axes = name, [name]
        for at in (found.start() for found in re.finditer("[xX]", name)):
            spelt = [name[:at] + (axis.upper() if name[at] == "X" else axis) + name[at + 1 :] for axis in "xyz"]
            if set(spelt) <= set(waiting) and place.column is None:
                key, axes = _plain(split_unit(name[:at] + name[at + 1 :])[0]), spelt
        fellows = [other for other in places if places[other].source == place.source]
        numbers = [places[other].column or 0 for other in fellows]
        in_threes = not len(fellows) % 3 and all(c - a == 2 for a, c in zip(numbers[::3], numbers[2::3], strict=True))
        if place.column and in_threes and _kind_named(name) not in ("acoustic", "piezo"):
            at = fellows.index(name)
            key, axes = _plain(place.source or "") + f"_{at // 3 + 1}" * (len(fellows) > 3) + "_", fellows[at : at + 3]
        yield _plain(key) if place.column and len(axes) == 1 else key, axes
        waiting = [other for other in waiting if other not in axes]


def _plain(name: str) -> str:
    return re.sub(r"[\W_]+", "_", name).strip("_") or "sensor"


def _channel(axes: list[str], series: dict[str, Series]) -> Entry:
    name, first = axes[0], series[axes[0]]
    entry = Entry(_where(name, first.place), series=axes)
    if len(axes) == 3:
        source = {"source": first.place.source} if first.place.column and first.place.source else {}
        entry.settings = source | {"axes": [series[axis].place.column or axis for axis in axes]}
    stated = known_unit(first.unit) or known_unit(re.split("_", name)[-1] if "_" in name else "")
    standard = UNITS.get(stated or "", ("", 1))[0]
    kind = _KIND_OF_UNIT.get(standard) or _kind_named(name)
    if standard == "V" and kind not in ("acoustic", "piezo"):
        kind = None
    unit, reason = (
        _unit_of_acceleration([series[axis].values for axis in axes])
        if not stated and kind in (None, "acceleration")
        else ({}, "")
    )
    if not (kind or unit):
        entry.guesses.append("kind")
    kind = kind or ("acceleration" if unit or (len(axes) == 3 and standard != "V") else "piezo")
    if stated in UNITS and stated not in PROFILE_UNITS:
        stated = standard  # the file's own outranks it
    entry.guesses += [f"unit, as {reason}"] if unit else [] if stated else ["unit is unknown, so left as counts"]
    site = "reference" if _REFERENCE_WORDS.search(name.lower()) else "abdomen"
    entry.guesses.insert(0, "site")
    entry.settings |= {"kind": kind, "site": site, "unit": stated or "counts"} | unit
    return entry


def _unit_of_acceleration(axes: list[Floats]) -> tuple[dict[str, Any], str]:
    """A converter of 8 to 16 bits that gives no negative counts has its zero halfway up."""
    counts = np.concatenate([values[:5000][np.isfinite(values[:5000])] for values in axes])
    if len(axes) == 3 and len(counts) and counts.min() > 0 and not (counts % 1).any():
        zero = next((2 ** (bits - 1) for bits in (8, 10, 12, 16) if counts.max() < 2**bits), 0)
        unit, reason = _from_gravity(_steady_size([values - zero for values in axes]), whole=True)
        if zero and "scale" in unit:
            return unit | {"offset": zero}, f"{reason}, from a zero at {zero:,}"
    return _from_gravity(_steady_size(axes), whole=len(axes) == 3)


def _steady_size(axes: list[Floats]) -> float:
    """Return the usual length of the vector, or NaN if it wanders too much to be gravity."""
    count = min(map(len, axes))
    sizes = np.linalg.norm(np.array([values[: count : 1 + count // 5000] for values in axes], float), axis=0)
    if not len(sizes := sizes[np.isfinite(sizes)]):
        return np.nan
    low, size, high = np.quantile(sizes, [0.25, 0.5, 0.75])
    return float(size) if high - low < 0.1 * size else np.nan


def _from_gravity(size: float, *, whole: bool) -> tuple[dict[str, Any], str]:
    """One axis holds only a part of gravity, so it can suggest g or m/s2 and no more."""
    reason = f"gravity would be {size:,.5g}"
    for unit in ("g", "m/s2"):
        if abs(size * UNITS[unit][1] - 1) < 0.12:
            return {"unit": unit}, reason
    if whole and abs(size / 1000 - 1) < 0.12:
        return {"unit": "mg"}, f"{reason}; it may be 1,024 counts a g"
    if whole and size > 50 and abs(size / (per_g := 2 ** round(np.log2(size))) - 1) < 0.12:
        return {"unit": "counts", "scale": 1 / per_g}, f"{reason}, near {per_g:,} counts a g"
    return {}, ""
