"""The lines between a text recording's titles and its samples, which have a cell for each column."""

import re
from datetime import datetime
from typing import NamedTuple

from fmlib.io.devices import Device, known_unit
from fmlib.io.recordings.contents import split_unit
from fmlib.io.recordings.formats.lines import COMMENT, DATUM, WORDED_VALUES
from fmlib.io.recordings.timestamps import start_at

_LABEL = re.compile(r"[^\W\d_]{2}[^\d]{0,40}|\w+=")
_TIME_UNIT = re.compile(r"(?i)[muμµn]?s(ecs?)?|(milli|micro)?seconds")
_DATE_AND_TIME = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(\.\d+)?Z?")


class NumericHeader(NamedTuple):
    """Opening rows that are numbers but not samples."""

    rows: int = 0
    start: datetime | None = None
    rate_hz: float | None = None


def labelled_lines(rows: list[list[str]]) -> int:
    """Count the opening lines such as "Gain,2,2", which start with a word where the rows start with a number."""
    opening = [row[0].strip() if row else "" for row in rows]
    count = next(
        (k for k, cell in enumerate(opening) if not _LABEL.fullmatch(cell) or cell.lower() in WORDED_VALUES), 0
    )
    numbers = sum(bool(DATUM.fullmatch(cell)) for cell in opening[count:])
    return count if numbers > 0.9 * sum(map(bool, opening[count:])) else 0


def over_columns(cells: list[str], width: int) -> list[str]:
    """LabChart starts each heading with its name, as in "Range=", even where no column of times stands under that."""
    return cells[1:] if len(cells) == width + 1 and cells[0].endswith("=") else cells


def units_in(row: list[str], width: int) -> list[str]:
    """Return the unit that a heading gives for each column. A lone g or V may be a name, and is not taken."""
    cells = [cell.split()[-1] if row[0] == "Range=" and cell.strip() else cell.strip().strip("'") for cell in row]
    if len(cells := over_columns(cells, width)) != width:
        return [""] * width
    bare = [cell.strip("()[]") * _is_unit(cell.strip("()[]")) for cell in cells]
    if sum(map(bool, bare)) > 1 or (any(bare) and re.search("unit|^range=", row[0].lower())):
        return bare
    return [unit * _is_unit(unit) for _, unit in map(split_unit, cells)]


def _is_unit(text: str) -> bool:
    return bool(known_unit(text) or _TIME_UNIT.fullmatch(text))


def names_in(rows: list[list[str]], width: int) -> list[str]:
    """Return the columns' names from the last heading that is mostly words and not units. They may all be empty."""
    for row in reversed(rows):
        cells = [cell.strip().strip("'") for cell in row]
        cells[:1] = [COMMENT.sub("", cell, 1).strip() if COMMENT.match(cell) else cell for cell in cells[:1]]
        if cells[:1] == ["ChannelTitle="] and len(cells := over_columns(cells, width)) == width:
            return [cell * (not cell.endswith("=")) for cell in cells]
        worded = {cell for cell in cells if cell and not (DATUM.fullmatch(cell) or _is_unit(cell.strip("()[]")))}
        fits = cells[width:] in ([], [""], ["Comment"]) and len(cells) >= width and not cells[0].endswith(("=", ":"))
        if fits and len(worded - {"CAL", "RAW", "UNCAL", "no_units"}) >= min(width / 2, 2):
            return cells[:width]
    return [""] * width


def numeric_header(rows: list[list[str]], device: Device) -> NumericHeader:
    """Find the columns' own numbers, or rows that repeat the start or the rate in every column."""
    filled = [[cell.strip() for cell in row if cell.strip()] for row in rows[:12]]
    try:
        later = [[float(cell) for cell in row] for row in filled[2:]]
    except ValueError:
        return NumericHeader()
    if not later or not all(filled):
        return NumericHeader()
    if len(filled[0]) > 1 and filled[0] in ([str(k + at) for k in range(len(filled[0]))] for at in (0, 1)):
        return NumericHeader(all(max(row) > 100 or sum(value % 1 > 0 for value in row) > 1 for row in later))
    same = [row[0] if len(set(row)) == 1 else "" for row in filled[:2]]
    starts = [_start(cell, device) if max(map(max, later)) < 1e8 else None for cell in same]
    rates_hz = [float(cell) if re.fullmatch(r"[1-9]\d{0,5}(\.0*)?", cell) else None for cell in same]
    rates_hz = [rate_hz if rate_hz and any(rate_hz not in row for row in later) else None for rate_hz in rates_hz]
    if len(filled[1]) == 1 and rates_hz[1] != device.rate_hz and all(row[0] % 1 == 0 for row in later):
        rates_hz[1] = rates_hz[1] if "." in same[1] else None  # one column of counts: it may be the first of them
    if starts[0]:
        return NumericHeader(1 + bool(rates_hz[1]), starts[0], rates_hz[1])
    apart = len(filled[0]) > 1 and all(len(set(row)) > 1 for row in later)
    if rates_hz[0] and (starts[1] or (apart and rates_hz[0] == device.rate_hz)):
        return NumericHeader(1 + bool(starts[1]), starts[1], rates_hz[0])
    return NumericHeader()


def _start(cell: str, device: Device) -> datetime | None:
    try:
        if _DATE_AND_TIME.fullmatch(cell):
            return datetime.fromisoformat(cell)
        return start_at(float(cell), "number", device.timezone) or start_at(
            float(cell) / 1e3, "number", device.timezone
        )
    except ValueError:
        return None
