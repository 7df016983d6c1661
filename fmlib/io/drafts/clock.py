"""A guess at a recording's clock: its column of times, their unit, and the dates that go with them."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from fmlib.io.devices import Place
from fmlib.io.drafts.survey import Entry, Survey, any_device, keeps_rising, named_as_time
from fmlib.io.recordings import read_contents
from fmlib.io.recordings.contents import Contents, Floats, likely_time, looks_like_counter
from fmlib.io.recordings.housekeeping import wraps
from fmlib.io.recordings.timestamps import counted_on
from fmlib.problems import InputError


def time_column(found: Survey) -> str | None:
    leaves = {
        re.split(r"[/.]", name)[-1] if found.format in ("hdf5", "matlab") else name: name
        for name in reversed(found.series)
    }
    if named := likely_time([leaf for leaf in reversed(leaves) if named_as_time(leaf)]):
        return leaves[named]
    rising = [name for name, one in found.series.items() if keeps_rising(one.values) or _counts_rows(one.values)]
    return min(rising, key=lambda name: not looks_like_counter(name), default=None)


def _counts_rows(values: Floats) -> bool:
    opening = values[:1000][np.isfinite(values[:1000])]
    return (wraps(values) or keeps_rising(values)) and bool(np.median(np.diff(counted_on(opening, 0))) == 1)


def draft_clock(path: Path, found: Survey, time: str | None, signal: list[str]) -> Iterator[tuple[str, Entry]]:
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
        device = any_device({name: found.series[name].place for name in signal}, time=named, **settings)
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
