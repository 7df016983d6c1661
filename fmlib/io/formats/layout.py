"""Where the header, the columns and the first row of a text recording are."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from fmlib.io import limits
from fmlib.io.contents import Wanted, find_name, matching_names, split_unit, time_place
from fmlib.io.devices import Device, Place, known_unit
from fmlib.io.timestamps import unused_time_column
from fmlib.io.values import MISSING, fold_name
from fmlib.problems import InputError

COMMENT = re.compile(r"[ \t]*(?!#(?:N/A|NV|[A-Z/0¡]+[!?]|#{3,}[,;\t]))(?:#+|%+|//+)")
"""The start of a comment, as opposed to a spreadsheet's #N/A, #DIV/0! or ####."""
SPACES = " "

_DELIMITERS = (";", "\t", "|", ",", SPACES)
_MOST_TITLE_LINES = 1000
_DATUM = re.compile(r"""["' ]*[-+−]?[.,]?\d[-+\d.,:/ '’\xa0\u202feETZ]*(?: ?[AaPp][Mm])?["' ]*""")


@dataclass(frozen=True)
class Layout:
    delimiter: str
    header: list[str]
    """Empty where the file has none."""
    first_line: int
    """How many lines stand before the first row."""
    width: int
    """The number of cells in a row."""
    columns: dict[str, int]
    units: dict[str, str]
    time: int | None
    time_name: str


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|[^ \t]+', line)]
    if '"' not in line or len(line) > csv.field_size_limit():
        return line.split(delimiter)
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def find_layout(lines: list[str], wanted: Wanted, device: Device) -> Layout:
    """Take as the header the line that names the profile's columns, whatever stands above it."""
    names = [source.source or name for name, source in wanted.items() if not _by_number(source)]
    if (place := device.time_place) and place.source and any(name in device.channels for name in wanted):
        names.append(place.source)
    delimiter, header, first = _find_header(lines, names) if names else _find_first_row(lines)
    limits.TABLE_COLUMNS.check(len(header))
    below: list[str] = []  # a row of units, if there is one
    passed = 0
    while first < len(lines) and names and passed < 2 and not _is_row(lines[first], delimiter, len(header)):
        if lines[first].strip() and not COMMENT.match(lines[first]):
            cells, passed = split(lines[first], delimiter), passed + 1
            below = below or ([cell.strip(" ()[]") for cell in cells] if len(cells) >= len(header) else [])
        first += 1
    rows = [split(line, delimiter) for line in lines[first : first + 200] if line.strip() and not COMMENT.match(line)]
    if not rows:
        raise InputError("there are no rows of numbers under the header. Check that it is the right file.")
    width = Counter(map(len, rows)).most_common(1)[0][0]
    filled = Counter(max((k + 1 for k, cell in enumerate(row) if cell.strip()), default=0) for row in rows)
    if header and sum(count for cells, count in filled.items() if cells > len(header)) > len(rows) / 2:
        raise InputError(
            f"line {first + 1}: the rows have {max(filled)} cells and the header {len(header)}. Name every column, "
            "and if decimals are commas, separate the columns with semicolons or tabs."
        )

    def column(name: str, place: Place) -> int:
        if not _by_number(place):
            return header.index(find_name(place.source or name, header, "column"))
        if (place.column or 1) > width:
            raise InputError(f"there is no column {place.column} for {name}, only {width}. Check the device profile.")
        return (place.column or 1) - 1

    def unit(index: int) -> str:
        return "".join(split_unit(cell)[1] for cell in header[index : index + 1]) or "".join(below[index : index + 1])

    columns = {name: column(name, source) for name, source in wanted.items()}
    spare = unused_time_column(header, device)
    place = time_place(header, wanted, device)
    time = column("time", place) if place else header.index(spare) if spare else None
    time_name = "" if time is None else header[time] if time < len(header) else f"column {time + 1}"
    if time is not None and unit(time) and not split_unit(time_name)[1]:
        time_name += f" ({unit(time)})"
    units = {name: unit(index) for name, index in columns.items()}
    return Layout(delimiter, header, first, width, columns, units, time, time_name)


def _by_number(place: Place) -> bool:
    return place.column is not None and place.source is None


def _is_row(line: str, delimiter: str, width: int) -> bool:
    """Tell a row of samples, even of missing ones, from units, comments and rules under the header."""
    cells = [cell.strip() for cell in split(line, delimiter)]
    if COMMENT.match(line) or not line.strip():
        return is_commented_row(line, delimiter, width)
    worded = [cell for cell in cells if cell.lower() not in (MISSING - {"-"}) | {"true", "false"}]
    lone = width == 1 and not known_unit(line) and not re.search(r"[(\[]|--", line)
    return any(map(_DATUM.fullmatch, cells)) or not worded or lone


def is_commented_row(line: str, delimiter: str, width: int) -> bool:
    """A sample that somebody commented out still took its time."""
    if not (comment := COMMENT.match(line)):
        return False
    cells = split(line[comment.end() :], delimiter)
    return len(cells) == width and all(map(_DATUM.fullmatch, cells))


def _find_header(lines: list[str], names: list[str]) -> tuple[str, list[str], int]:
    best: tuple[tuple[int, int], str, list[str], int] = (0, 0), ",", [], 0
    fallback: list[str] = []
    folded, rows = [fold_name(name) for name in names], 0
    for number, line in enumerate(lines[:_MOST_TITLE_LINES]):
        plain = fold_name(line)
        if not rows and line.strip() and not _DATUM.match(line):
            fallback = max((split(line, delimiter) for delimiter in _DELIMITERS[:-1]), key=len)
        if not any(name in plain for name in folded):
            rows += bool(_DATUM.match(line))
            if best[0][0] == len(names) and _DATUM.match(line):
                break
            continue
        comment = COMMENT.match(line)
        bare = line[comment.end() :] if comment else line
        for delimiter in _DELIMITERS:
            # "#" before a delimiter heads a column of row numbers
            for text in dict.fromkeys([line] if bare.startswith(delimiter) and delimiter != SPACES else [bare, line]):
                cells = [cell.strip().strip("'") for cell in split(text, delimiter)[: limits.TABLE_COLUMNS.most + 1]]
                found = sum(bool(matching_names(name, cells)) for name in names)
                following = next((row for row in lines[number + 1 : number + 50] if _DATUM.match(row)), line)
                score = found, int(len(cells) > 1 and len(split(following, delimiter)) == len(cells))
                if found and (score > best[0] or (found == best[0][0] and number + 1 > best[3] and not rows)):
                    best = score, delimiter, cells, number + 1
    header = best[2] or [cell.strip() for cell in fallback]
    if not header:
        raise InputError(
            f'no line names the column "{names[0]}". Add a header, or give each channel a `column:` number in the '
            "device profile."
        )
    problems = []
    for name in names:
        try:
            find_name(name, header, "column")
        except InputError as error:
            unread = not name.isascii() and not "".join(header).isascii()
            problems.append(
                f"{error} If the file is not UTF-8, set `encoding` in the profile." if unread else str(error)
            )
    if problems:
        raise InputError(*problems[:5])
    return best[1], header, best[3]


def _find_first_row(lines: list[str]) -> tuple[str, list[str], int]:
    """With no names to look for, the rows start at the first line that is shaped like most."""
    rows = [(number, line) for number, line in enumerate(lines) if _DATUM.match(line)][:_MOST_TITLE_LINES]
    if not rows:
        raise InputError("there are no rows of numbers. Check that it is the right file.")
    delimiter = next((d for d in _DELIMITERS if sum(d in line.strip() for _, line in rows) > len(rows) / 2), ";")
    width = Counter(len(split(line, delimiter)) for _, line in rows).most_common(1)[0][0]
    first = next(number for number, line in rows if len(split(line, delimiter)) == width)
    while first and len(split(lines[first - 1], delimiter)) == width and _is_row(lines[first - 1], delimiter, 0):
        first -= 1  # rows that start with a missing value
    return delimiter, [], first
