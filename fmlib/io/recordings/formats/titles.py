"""What the lines above a text recording's samples say of its rate, its start and its units."""

import re
from datetime import datetime, timedelta

import numpy as np
import pyarrow as pa

from fmlib.io.devices import UNITS, Device, known_unit
from fmlib.io.recordings.contents import Contents, bears_on_rate
from fmlib.io.recordings.formats.cells import TimeColumn
from fmlib.io.recordings.timestamps import start_at
from fmlib.problems import InputError, Note
from fmlib.recording import STANDARD_UNIT

_LONGEST_LINE = 4000
_NUMBER = r"(?P<number>\d{1,9}(?:[.,]\d{1,12})?(?:e[-+]?\d{1,3})?)(?![\d:/-])"
_IS = r"""["'\s:=,;]{0,20}"""
_OPENS = r"""(?:^[\s#%/;*"']{0,20}|[,;\t{]\s?["']?)"""
_RATES = [
    r"(?:(?:sampl(?:e|ing)|measurement|acquisition|output|update|data|recording)[ _]?(?:data[ _]?)?"
    rf"(?:rate|freq(?:uency)?)|\b(?:fs|odr|srate|sps|samples per second)|{_OPENS}(?:rate|frequency)(?=[^a-z\n]*k?hz))"
    rf"[ _]?[(\[]?(?P<before>k?hz)?[)\]]?{_IS}{_NUMBER} ?(?P<unit>[a-z]*)",
    rf"(?:\b(?:sampled|recorded|logged)|yy) at {_NUMBER} ?(?P<unit>k?hz)",
    rf"{_NUMBER} ?(?P<unit>samples)(?:/| per )s",
    rf"(?:sampl(?:e|ing)[ _]?(?:interval|period)|{_OPENS}interval)"
    rf" ?[(\[]?(?P<before>[mu]?s)?[)\]]?{_IS}{_NUMBER} ?(?P<unit>[a-z]*)",
    rf"{_NUMBER} ?(?P<unit>[mu]?s)(?:ec)?/sample",
    rf"^delta_x\t{_NUMBER}(?P<unit>)",
]
_BARE_RATE = re.compile(rf"(?<![-–\w.]){_NUMBER} ?hz")
_NAMED_NUMBER = re.compile(
    rf"""{_OPENS}(?P<name>[a-z][a-z_ ]{{0,24}}?)["' ]*[:=,;\t]["' ]*{_NUMBER}"""
    r"""(?: ?(?P<unit>[mu]?s))?["' \r]*(?=[,;\t}]|$)""",
    re.M,
)
_NOT_THE_RATE = re.compile(
    r"filt|pass|cut|notch|mains|line|band|hum|[hl]pf|bw|tone|stim|video|camera|screen|range *[:=,]? *[\d.]+ ?(hz|-|to)"
)
_HZ = {"": 1.0, "hz": 1.0, "sps": 1.0, "samples": 1.0, "khz": 1e3}
_SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "msec": 1e-3, "us": 1e-6}
_EPOCH_LENGTH = re.compile(r"epoch period[^\n]{0,12}?(\d\d):(\d\d):(\d\d)")
_START = re.compile(
    rf"(?:\bstart(?:ed)?[ _]?(?:date[ _/]?time|date|time|at)?|{_OPENS}(?:date|time))(?: ?\([^()]{{1,20}}\))?{_IS}"
    r"(?P<date>\d{1,4}[-/.](?:\d\d?|[a-z]{3})[-/.]\d{1,4})?[ t,_]{0,2}"
    r"(?P<clock>\d\d?:\d\d?(?::\d\d?(?:[.:_]\d{1,9})?)?(?: ?[ap]m)?(?:z|[-+]\d\d:?\d\d)?)?"
)
_DAY_NUMBER = re.compile(r"exceldatetime=\s*([45](?:[.,]\d+e\+0*4|\d{4}(?:[.,]\d+)?))\s")
_UNITS = re.compile(r"""(?im)^[\s#%/;*"']{0,20}(?:\w+ )?units?["' ]*[:=,;\t]["'\s]*([^,;\t\n"']{1,20})["',;\t ]*$""")


def read_titles(lines: list[str], contents: Contents, device: Device) -> None:
    """Add to `contents` what the titles state and the rows do not."""
    text = "\n".join(line[:_LONGEST_LINE] for line in lines)
    contents.stated_rates += [("the rate in the file's title", rate_hz) for rate_hz in _rates_hz(text.lower())]
    for found in () if contents.stated_rates else _NAMED_NUMBER.finditer(text.lower()):
        if bears_on_rate(found["name"]):
            contents.mention(found["name"], float(found["number"].replace(",", ".")), found["unit"] or "", sure=False)
    if contents.start is None and (contents.free_running or abs(contents.zero_s or 0) <= 1):
        contents.start = _start(text.lower(), device, contents.notes)
        _compare_starts(contents)
    units = set(filter(None, map(known_unit, _UNITS.findall(text))))
    for name, trace in contents.traces.items():
        channel = device.channels.get(name)
        if channel and channel.unit != "counts" and not trace.unit:
            fitting = [unit for unit in units if unit in UNITS and UNITS[unit][0] == STANDARD_UNIT[channel.kind]]
            contents.traces[name] = trace._replace(unit=fitting[0] if len(fitting) == 1 else "")


def _compare_starts(contents: Contents) -> None:
    """A title may say when the logger was set going, and the rows be a later part. Time zones differ by half hours."""
    if not (contents.start and contents.unused_start):
        return
    name, first = contents.unused_start
    apart_s = abs(first.replace(tzinfo=None) - contents.start.replace(tzinfo=None)).total_seconds()
    if first.tzinfo != contents.start.tzinfo and apart_s <= 14 * 3600:
        apart_s = min(apart_s % 1800, -apart_s % 1800)
    if apart_s > 60:
        text = (
            f"The title gives the start as {contents.start:%Y-%m-%d %H:%M:%S}, which was used, but the column "
            f'"{name}" begins at {first:%Y-%m-%d %H:%M:%S}. Add `time: {name}` to the device profile.'
        )
        contents.notes.append(Note("timestamps", text, caution=True))


def with_date_order(lines: list[str], device: Device) -> Device:
    """Follow a title that gives the order of day and month, as ActiGraph's does."""
    form = re.search(r"(?i)date format:? ?([md])", "\n".join(lines))
    return device.model_copy(update={"date_order": "mdy" if form[1] in "Mm" else "dmy"}) if form else device


def _rates_hz(text: str) -> list[float]:
    if (epoch := _EPOCH_LENGTH.search(text)) and (length_s := np.dot(list(map(int, epoch.groups())), [3600, 60, 1])):
        return [1 / float(length_s)]  # the rows are sums, whatever rate the device sampled at
    rates_hz = []
    for number, pattern in enumerate(_RATES):
        for found in re.finditer(pattern, text, re.MULTILINE):
            value = float(re.sub(r"^([1-9]\d*),(000)$", r"\1\2", found["number"]).replace(",", "."))
            unit = found.groupdict().get("before") or found["unit"]
            if not 0 < value < np.inf or re.search("filter|pass|cut", text[max(found.start() - 12, 0) : found.start()]):
                continue
            if number < 3 and unit in _HZ:
                rates_hz.append(value * _HZ[unit])
            elif number >= 3 and (unit := unit or "s" * (number == 5)) in _SECONDS:
                rates_hz.append(1 / (value * _SECONDS[unit]))
    if not rates_hz:
        lines = (line for line in text.split("\n") if not _NOT_THE_RATE.search(line))
        bare = {float(number.replace(",", ".")) for line in lines for number in _BARE_RATE.findall(line)}
        return list(bare) if len(bare) == 1 and 0 < min(bare) < np.inf else []
    return list(dict.fromkeys(round(rate_hz, 9) for rate_hz in rates_hz))


def _start(text: str, device: Device, notes: list[Note]) -> datetime | None:
    if found := _DAY_NUMBER.search(text):
        return datetime(1899, 12, 30) + timedelta(milliseconds=round(float(found[1].replace(",", ".")) * 86_400_000))
    every = [found for line in text.split("\n") for found in _START.finditer(line)]
    every = [found for found in every if "start" in found[0]] + every
    named = [found for found in every if found["date"] and found["clock"]][:1] + every
    dates, clocks = ([found[part] for found in named if found[part]] for part in ("date", "clock"))
    if not (dates and clocks):
        return None
    column = TimeColumn("the title", with_date_order([text], device))
    try:
        column.add(pa.array([f"{dates[0]} {clocks[0].replace('_', '.')}"]))
    except InputError as error:
        notes.append(Note("timestamps", f"The start is not known: {error}"))
        return None
    _, offsets, base, style = column.stamps()
    return start_at(base + offsets[0], style, device.timezone) if 0 < base + offsets[0] < 1e10 else None
