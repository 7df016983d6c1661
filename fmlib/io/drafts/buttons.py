"""A guess at a recording's buttons, in its own columns or in a file beside it."""

import glob
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from fmlib.events import runs
from fmlib.io.devices import Place
from fmlib.io.drafts.survey import Entry, Series, Survey, any_device, kind_named, place_settings, read_series
from fmlib.io.files import reading
from fmlib.io.recordings import read_contents, session_name
from fmlib.problems import InputError

_MOST_BUTTON_LEVELS = 10
_LEAST_PRESS = 0.5
"""A button steps by a whole number or by volts. A dead channel flickers by less."""
_NEIGHBOURS_BYTES = 100_000_000
_BUTTON_WORDS = re.compile(
    r"button|btn|marker|event|label|trigger|status|kick|press(?!ure)|switch|(?<![a-z])bp(?![a-z])"
)


def neighbouring_files(path: Path) -> list[Path]:
    """Return some other files of its sort from the same folder, few enough to read at once."""
    others = [other for other in sorted(path.parent.glob(f"*{glob.escape(path.suffix)}")) if other != path][:20]
    sizes = np.cumsum([other.stat().st_size if other.is_file() else 0 for other in others])
    return [other for other, size in zip(others, sizes, strict=True) if size < _NEIGHBOURS_BYTES]


def _levels_in(files: Sequence[Path], name: str, place: Place) -> Iterator[float]:
    """Yield the codes that the same button has in other files, since one recording seldom has them all."""
    device = any_device({name: place})
    for file in files:
        with suppress(InputError), reading(file), np.errstate(all="ignore"):
            levels = np.unique(np.nan_to_num(read_contents(file, device.channels, device).traces[name].values))
            yield from levels.tolist() if len(levels) <= _MOST_BUTTON_LEVELS else ()


def draft_button(name: str, series: Series, neighbours: Sequence[Path] = ()) -> Entry | None:
    """A button rests on one of a few levels, and holds each press for a while unless it has only two."""
    values, named = np.nan_to_num(series.values), bool(_BUTTON_WORDS.search(name.lower()))
    if not len(values) or len(np.unique(values[:5000])) > _MOST_BUTTON_LEVELS or (kind_named(name) and not named):
        return None
    levels, counts = np.unique(values, return_counts=True)
    rest = levels[counts.argmax()]
    presses = runs(values != rest)
    if len(levels) > _MOST_BUTTON_LEVELS or counts.max() < 0.6 * len(values) or len(presses) > len(values) / 20:
        return None
    if np.ptp(levels) < _LEAST_PRESS and not named:
        return None
    entry = Entry(place_settings(name, series.place) | {"rater": "mother"}, ["that it is a button, and whose"], [name])
    levels = np.union1d(levels, list(_levels_in(neighbours if series.place.source else (), name, series.place)))
    if len(levels) > 2 and not (levels % 1).any():
        codes = range(int(levels[-1]) + 1) if levels[0] == 0 and levels[-1] < _MOST_BUTTON_LEVELS else levels
        entry.settings["codes"] = {int(code): f"button_{code:.0f}" for code in codes if code != rest}
        entry.guesses.append("each code counts as movement, and any other is reported")
    return entry


def paired_buttons(path: Path, found: Survey) -> Iterator[tuple[str, Entry]]:
    """Look in the files whose names differ only after this one's name, or in its last word."""
    name = session_name(path)
    stem = re.sub(r"(?<=.)[-_ .][^\W\d_]+$", "", name)
    others = [o for o in sorted(path.parent.glob(f"{glob.escape(stem)}[-_ .]*")) if o != path and o.is_file()]
    for other in [o for o in others if not re.search(r"\d", session_name(o).removeprefix(stem))][:5]:
        try:
            theirs = read_series(other).series
        except InputError:
            continue
        for key, series in theirs.items():
            if (entry := draft_button(key, series)) and key not in found.channels:
                entry.settings["file"] = other.name.replace(stem, "{stem}", 1)
                entry.settings |= {"beside": path.name.replace(stem, "{stem}", 1)} if stem != name else {}
                entry.guesses.append(f"that {other.name} goes with this file")
                yield key, entry
