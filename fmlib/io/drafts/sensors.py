"""A guess at a recording's sensors: which series are none, which are axes of one, and their kinds and units."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fmlib.io.devices import PROFILE_UNITS, UNITS, Place, known_unit
from fmlib.io.drafts.survey import Entry, Series, Survey, any_device, keeps_rising, kind_named, place_settings, varies
from fmlib.io.recordings import read_contents, reading_recording
from fmlib.io.recordings.contents import Floats, split_unit
from fmlib.io.recordings.housekeeping import follows_the_rate, is_pin, named_as_a_rate, wraps

_KIND_OF_UNIT = {"g": "acceleration", "deg/s": "angular_rate"}
_REFERENCE_WORDS = re.compile(r"(?<![a-z])ref|chest|thigh|back|stern|lumbar|wrist|matern")


def housekeeping_role(name: str, found: Survey, signals: list[str]) -> str | None:
    """Say what a series is, if its values show that it is no sensor."""
    place, values, _ = found.series[name]
    if found.contents.turns and name == found.contents.turns[0]:
        return "whose row"
    if keeps_rising(values) or wraps(values):
        return "counter"
    if kind_named(name) or known_unit(found.series[name].unit):
        return None
    if is_pin(values) and (varies(values) or (place.source is None and len(signals) != 3)):  # or one dead axis
        return "switch"
    if len(signals) > 1 and named_as_a_rate(name):
        return "loop rate"
    rate_hz = found.contents.stated_hz if found.steps_s is None else 1 / np.mean(found.steps_s)
    beside_a_sensor = place.column is None and any(map(kind_named, signals))
    return "loop rate" if rate_hz and beside_a_sensor and follows_the_rate(values, float(rate_hz)) else None


def draft_channels(series: dict[str, Series], taken: set[str]) -> Iterator[tuple[str, Entry]]:
    for key, axes in _sensors({name: one.place for name, one in series.items()}):
        if any(varies(series[name].values) for name in axes):
            taken.add(key := key + "_" * (key in taken))
            yield key, _channel(axes, series)


def add_each_in_turn(path: Path, found: Survey, signals: list[str], column: str, values: list[str]) -> None:
    """Draft the sensors that take turns in a file, each from its own rows."""
    for value in values if signals else ():
        where = {column: value}
        device = any_device({name: found.series[name].place for name in signals}, where)
        with reading_recording(path):
            traces = read_contents(path, device.channels, device).traces
        own = {name: found.series[name]._replace(values=traces[name].values) for name in signals}
        for key, entry in draft_channels(own, set()):
            source = {} if entry.settings.keys() & {"axes", "source", "column"} else {"source": entry.series[0]}
            entry.settings = source | entry.settings | {"where": dict(where)}
            entry.guesses.append(f"that {column} tells the sensors apart")
            if "kind" in entry.guesses and kind_named(value) not in (None, "other"):
                entry.settings["kind"] = kind_named(value)
            if _REFERENCE_WORDS.search(value.lower()):
                entry.settings["site"] = "reference"
            found.channels[f"{_plain(value)}_{_plain(key)}" + "_" * key.endswith("_")] = entry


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
        if place.column and in_threes and kind_named(name) not in ("acoustic", "piezo"):
            at = fellows.index(name)
            key, axes = _plain(place.source or "") + f"_{at // 3 + 1}" * (len(fellows) > 3) + "_", fellows[at : at + 3]
        yield _plain(key) if place.column and len(axes) == 1 else key, axes
        waiting = [other for other in waiting if other not in axes]


def _plain(name: str) -> str:
    return re.sub(r"[\W_]+", "_", name).strip("_") or "sensor"


def _channel(axes: list[str], series: dict[str, Series]) -> Entry:
    name, first = axes[0], series[axes[0]]
    entry = Entry(place_settings(name, first.place), series=axes)
    if len(axes) == 3:
        source = {"source": first.place.source} if first.place.column and first.place.source else {}
        entry.settings = source | {"axes": [series[axis].place.column or axis for axis in axes]}
    stated = known_unit(first.unit) or known_unit(re.split("_", name)[-1] if "_" in name else "")
    standard = UNITS.get(stated or "", ("", 1))[0]
    kind = _KIND_OF_UNIT.get(standard) or kind_named(name)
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
