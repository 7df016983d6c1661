"""Every series that a recording holds, read with no profile, and what its name and values suggest."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fmlib.io import limits
from fmlib.io.devices import ButtonProfile, ChannelProfile, Device, Place, known_unit
from fmlib.io.recordings import read_contents, reader_of, reading_recording
from fmlib.io.recordings.contents import Contents, Floats, Trace, likely_time, looks_like_counter, split_unit
from fmlib.io.recordings.formats.signatures import format_of
from fmlib.io.values import fold_name
from fmlib.problems import InputError

_KIND_WORDS = {
    "other": r"mag|temp|lux|light|batt|quat|euler|press|baro|orient|ecg|emg|eeg|rssi|checksum|crc"
    r"|^m_?[xyz]\d*$|^q_?[wxyz0-3]$",
    "angular_rate": r"gyr|angular|rotation|^[gw]_?[xyz]_?\d*$",
    "acoustic": r"mic|acou|sound|audio|phono",
    "piezo": r"piez|pvdf",
    "acceleration": r"acc|^a_?[xyz]_?\d*$",
}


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


def read_series(path: Path) -> Survey:
    with reading_recording(path):
        places = reader_of(name := format_of(path)).places(path)
        limits.CHANNELS.check(len(places))
        if not places:
            raise InputError("it holds no series of numbers. Check that it is the right file.")
        numeric = dict(places)
        if name in ("text", "parquet"):  # times and dates may not be numbers
            numeric = {n: p for n, p in places.items() if not named_as_time(n) and n != "date"}
        device = any_device(numeric or places)
        contents = read_contents(path, device.channels, device)
    traces = {n: contents.traces.get(n, Trace(np.empty(0))) for n in places}
    return Survey(
        name, {n: Series(places[n], t.values, known_unit(t.unit) or t.unit) for n, t in traces.items()}, contents
    )


def any_device(places: dict[str, Place], where: dict[str, str] | None = None, **settings: Any) -> Device:
    """Return a profile that reads these series as they are stored. As marks, TRUE and FALSE are read too."""
    own = {
        n: ChannelProfile(kind="piezo", site="abdomen", unit="counts", where=where, **p.model_dump())
        for n, p in places.items()
    }
    marks = dict.fromkeys(own, ButtonProfile(rater="any"))
    return Device(channels=own, **settings).model_copy(update={"marks": marks})


def named_as_time(name: str) -> bool:
    """A name such as `sample` may be that of a counter or of the signal, so only its values can tell."""
    return bool(likely_time([name])) and not looks_like_counter(name)


def kind_named(name: str) -> str | None:
    plain = fold_name(split_unit(name)[0].rpartition("/")[2])
    return next((kind for kind, words in _KIND_WORDS.items() if re.search(words, plain)), None)


def varies(values: Floats) -> bool:
    return bool(len(values) and np.fmin.reduce(values) < np.fmax.reduce(values))


def keeps_rising(values: Floats) -> bool:
    steps = np.diff(values[:100_000][np.isfinite(values[:100_000])])
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return bool(len(steps) > 5 and falls < min(len(steps) / 100, rises / 10) and rises > min(20, len(steps) / 2))


def place_settings(name: str, place: Place) -> dict[str, Any]:
    return {} if place == Place(source=name) else place.model_dump(exclude_none=True)
