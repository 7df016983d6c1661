"""`fmlib inspect`: what a file holds, as comments, and then a draft of what describes it. All of it is YAML."""

import re
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from fmlib.io.devices import load_device
from fmlib.io.drafts.profile import draft_profile
from fmlib.io.drafts.survey import Entry, Series, Survey
from fmlib.io.drafts.table import draft_columns
from fmlib.io.files import first_bytes, marked_encoding, reading
from fmlib.io.recordings import FORMAT_NAMES, read_recording
from fmlib.io.recordings.contents import counted
from fmlib.io.recordings.formats.signatures import format_of
from fmlib.io.tables.formats import refuse_other_formats
from fmlib.io.values import quoted, some
from fmlib.problems import InputError
from fmlib.workbook.messages import say

_TABLE_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods", ".sav", ".zsav", ".dta", ".sas7bdat", ".xpt")
_TABLE_WORDS = re.compile(
    r"(?i)session|participant|subject|patient|woman|mother|record.?id|(?<![a-z])id(?![a-z])|onset|rater|observ|behavio"
    r"|gestation|week|visit|begin|duration|movement|kick|tier|birth|parity|(?<![a-z])(age|bmi|pid)(?![a-z])"
)
_COUNT_WORDS = re.compile(r"(?i)^(n|(total|number).*|count|.*(kick|movement|step)s.*|.*(onset|duration).*)$")
_ALSO_RECORDINGS = (".mat", ".parquet", ".feather", ".sqlite")
_SLOWEST_HZ = 2
_SMALL_COUNT = 32


def inspect_file(path: Path) -> None:
    """Print what a file holds, with a draft of the device profile or of the lines of study.yml that would read it."""
    found = None
    if path.suffix.lower() not in (*_TABLE_SUFFIXES, *_ALSO_RECORDINGS):
        with reading(path):
            refuse_other_formats(path)
    if path.suffix.lower() not in _TABLE_SUFFIXES:
        try:
            found = draft_profile(path)
        except InputError:
            if not _has_table_words(path):
                raise
    if found is not None and _is_recording(path, found):
        _inspect_recording(path, found)
    else:
        _show(draft_columns(path))


def _has_table_words(path: Path) -> bool:
    if not path.is_file() or not path.stat().st_size:
        return False
    try:
        head = first_bytes(path, 4096)
        return format_of(path) == "text" and bool(
            _TABLE_WORDS.search(head.decode(marked_encoding(head) or "utf-8", "ignore"))
        )
    except InputError:
        return False


def _is_recording(path: Path, found: Survey) -> bool:
    """Samples come fast and evenly. Counts come slowly, and marks at any time. Words decide only where times cannot."""
    if found.format != "text" or (found.channels and found.contents.stated_rates):
        return True
    rows = max(len(series.values) for series in found.series.values())
    if rows < 20 or not (found.channels or found.marks):
        return False
    names = [name for entry in found.channels.values() for name in entry.series]
    if found.steps_s is not None and len(steps_s := np.abs(found.steps_s)):
        if steps_s[steps_s <= np.quantile(steps_s, 0.99)].mean() > 1 / _SLOWEST_HZ:
            return False
        if not any(entry.guesses for entry in found.clock.values()):
            return True
        short_s, long_s = np.quantile(steps_s, [0.25, 0.75])
        if 0 < long_s < 2 * short_s:
            return not names or not all(map(_COUNT_WORDS.search, names))
        if short_s:
            return rows >= 50 and any(map(_is_plain_sensor, found.channels.values()))
    if rows >= 50 and any(map(_is_plain_sensor, found.channels.values())):
        return True
    if _has_table_words(path):
        return rows >= 5000 and any("axes" in entry.settings for entry in found.channels.values())
    return not any(_COUNT_WORDS.search(name) or _holds_small_counts(found.series[name]) for name in names)


def _is_plain_sensor(entry: Entry) -> bool:
    return "kind" not in entry.guesses and not _TABLE_WORDS.search(entry.series[0])


def _holds_small_counts(series: Series) -> bool:
    """A sensor may rest on a few levels too, but not at the very bottom of its range."""
    known = series.values[np.isfinite(series.values)]
    return bool(series.place.source and np.isin(known, np.arange(_SMALL_COUNT)).all() and not series.unit)


def _inspect_recording(path: Path, found: Survey) -> None:
    if texts := Counter(mark.text for mark in found.contents.annotations) + Counter(
        text for _, text, _ in found.contents.comments
    ):
        listed = some(f"{quoted(text)} ({count:,})" for text, count in texts.most_common())
        guess = f"whose they are. Each of {listed} counts as movement: list those that should under `codes`"
        annotations = [_line("annotations", Entry({"rater": "mother"}, [guess]))]
    else:
        annotations = []
    draft = [_line(key, entry, entry.settings[key]) for key, entry in found.clock.items()]
    for block, entries in {"channels": found.channels, "marks": found.marks}.items():
        draft += [f"{block}:"] * bool(entries) + [f"  {_line(key, entry)}" for key, entry in entries.items()]
    draft += annotations
    about = [f"{path.name} is {FORMAT_NAMES[found.format]}, and holds:", *_listing(found), ""]
    about += _as_read(path, found, draft)
    _show("\n".join([*(f"# {_printable(line)}".rstrip() for line in about), "format: 1", *draft]))
    if found.channels:
        say(
            "This is a draft. Save it as device.yml, and check each line marked GUESS or FILL IN. No file says where "
            "a sensor was worn: `site` is abdomen, or reference for one that only feels the mother."
        )


def _show(text: str) -> None:
    """Write UTF-8 whatever the console's code page, since the draft is saved and read back."""
    sys.stdout.flush()
    sys.stdout.buffer.write(f"{text.rstrip()}\n".encode())
    sys.stdout.flush()


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _flow(value: Any) -> str:
    return yaml.safe_dump([value], default_flow_style=True, sort_keys=False, width=10**6, allow_unicode=True)[1:-2]


def _line(key: str, entry: Entry, *value: Any) -> str:
    remark = _printable("; ".join(entry.guesses))
    if value == (None,):
        return f"{key}:  # FILL IN: {remark}"
    return f"{_flow(key)}: {_flow(value[0] if value else entry.settings)}" + f"  # GUESS: {remark}" * bool(remark)


def _listing(found: Survey) -> Iterator[str]:
    roles = found.others | {name: "times" for entry in found.clock.values() for name in entry.series}
    roles |= {name: entry.settings["kind"] for entry in found.channels.values() for name in entry.series}
    roles |= {name: "button" for entry in found.marks.values() for name in entry.series}
    width = min(max(map(len, found.series)), 40)
    for name, (_, values, unit) in found.series.items():
        known = values[np.isfinite(values)]
        held = f"{len(values):,} values from {known.min():.6g} to {known.max():.6g} {unit}" if len(known) else ""
        yield f"  {name:<{width}}  {roles.get(name, 'not used'):<12}  {held}"


def _as_read(path: Path, found: Survey, draft: list[str]) -> list[str]:
    """Try the draft on the file, so that the rate, the length and the marks shown are those that a study would get."""
    if not found.channels:
        return ["None of these looks like a sensor's signal. If this is a file of buttons, inspect its recording."]
    if blank := [key for key, entry in found.clock.items() if entry.settings[key] is None]:
        return [f"Its rate and length are not known until {' and '.join(blank)} is filled in."]
    try:
        recording, marks, notes = read_recording(path, load_device(yaml.safe_load("\n".join(draft))))
    except InputError as error:
        return ["The draft does not yet read it:", *error.problems]
    rates = some(f"{rate_hz:g}" for rate_hz in dict.fromkeys(channel.rate_hz for channel in recording.channels))
    start = f", from {recording.start:%Y-%m-%d %H:%M:%S %Z}".rstrip() if recording.start else ""
    return [
        f"Read with this draft, it has {counted(len(recording.channels), 'channel')} at {rates} Hz, lasts "
        f"{recording.duration_s:,.1f} s{start}, and has {counted(len(marks), 'mark')}.",
        *(f"{'Caution' if note.caution else 'Note'}: {note.text}" for note in notes),
    ]
