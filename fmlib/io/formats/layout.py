"""Where the header, the columns and the first row of a text recording are."""

import csv
import re
from collections import Counter
from dataclasses import dataclass, field, replace

from fmlib.io import limits
from fmlib.io.contents import (
    Wanted,
    find_index,
    find_name,
    likely_time,
    matching_names,
    named_places,
    split_unit,
    time_place,
)
from fmlib.io.devices import Device, Place, known_unit
from fmlib.io.timestamps import unused_time_column
from fmlib.io.values import MISSING, fold_name
from fmlib.problems import InputError

COMMENT = re.compile(r"[ \t]*(?!#(?:N/A|NV|[A-Z/0¡]+[!?]|#{3,}[,;\t]))(?:#+|%+|//+)")
"""The start of a comment, as opposed to a spreadsheet's #N/A, #DIV/0! or ####."""
SPACES = " "
MONITOR_STAMP = re.compile(r"(?m)^(?:([\d:.]{8,15}) -> ?|\[([-\d/ T]{0,11}\d\d:[\d:.]{5,12})\] ?)")
"""The time that a serial monitor puts before each line that it receives."""

_DELIMITERS = (";", "\t", "|", ",", SPACES)
_MOST_TITLE_LINES = 1000
_LATER_DATUM = re.compile(r"[,;\t| ][-+]?\d[\d.]{0,20}(?:[,;\t| ]|$)")
_LABEL = re.compile(r"[^\W\d_]{2}[^\d]{0,40}|\w+=")
_VALUES = MISSING | {"true", "false", "inf", "nat"}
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
    texts: dict[str, int] = field(default_factory=dict)
    """The columns of remarks that the profile names."""
    stamped: bool = False
    """Whether each line starts with a `MONITOR_STAMP`, which is then the first of the cells."""
    start_s: float | None = None
    """The epoch time that a row of bare numbers gives above the samples."""
    rate_hz: float | None = None
    """The rate that the row under that one gives."""


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|[^ \t]+', line)]
    if '"' not in line or len(line) > csv.field_size_limit():
        return line.split(delimiter)
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def find_layout(lines: list[str], wanted: Wanted, device: Device) -> Layout:
    """A monitor's stamp has no name and no number of its own: it is the time in column 1."""
    if not is_stamped(lines):
        return _find_layout(lines, wanted, device)
    layout = _find_layout([MONITOR_STAMP.sub("", line) for line in lines], wanted, device)
    timed = device.time_place == Place(column=1)
    return replace(
        layout,
        header=["", *layout.header] if layout.header else [],
        width=layout.width + 1,
        columns={name: index + 1 for name, index in layout.columns.items()},
        texts={name: index + 1 for name, index in layout.texts.items()},
        time=0 if timed else None if layout.time is None else layout.time + 1,
        time_name="column 1" if timed else layout.time_name,
        stamped=True,
    )


def is_stamped(lines: list[str]) -> bool:
    return sum(bool(MONITOR_STAMP.match(line)) for line in lines[:100]) > sum(map(bool, lines[:100])) / 2


def every_column(lines: list[str]) -> dict[str, Place]:
    """Return each column that holds numbers or times, by its name if a line above the rows gives one."""
    stamp = {"time": Place(column=1)} if is_stamped(lines) else {}
    lines = [MONITOR_STAMP.sub("", line) for line in lines] if stamp else lines
    delimiter, _, first = _find_first_row(lines)
    rows = [split(line, delimiter) for line in lines[first : first + 200] if line.strip()]
    width = Counter(map(len, rows)).most_common(1)[0][0]
    first += _labelled_lines(rows)
    rows, names = rows[_labelled_lines(rows) :], [""] * width
    for line in reversed(lines[max(first - 10, 0) : first]):
        cells = [
            cell.strip().strip("'")
            for cell in split(COMMENT.sub("", line, 1) if COMMENT.match(line) else line, delimiter)
        ]
        worded = [cell for cell in cells if cell and not (_DATUM.fullmatch(cell) or known_unit(cell.strip("()[]")))]
        titled = cells and cells[0].endswith(("=", ":"))
        if len(cells) == width and (cells[0] == "ChannelTitle=" or (len(worded) > width / 2 and not titled)):
            names = [cell * (not cell.endswith("=")) for cell in cells]
            if not {"ms", "s", "no_units", "cal"} & set(map(fold_name, cells)):  # else a row of units, with names above
                break
    cells_of = [[row[k].strip().lower() for row in rows if len(row) > k] for k in range(width)]
    return stamp | {
        name: place
        for (name, place), cells in zip(named_places(names).items(), cells_of, strict=False)
        if sum(not (_DATUM.fullmatch(cell) or cell in _VALUES) for cell in cells) <= len(cells) / 10
        and (place.source or any(cells) or name == likely_time(names))
    }


def _find_layout(lines: list[str], wanted: Wanted, device: Device) -> Layout:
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
            below = [] if cells[0].endswith("=") else below
        first += 1
    first += _labelled_lines([split(line, delimiter) for line in lines[first : first + 60]])
    skipped, start_s, rate_hz = _numeric_header([split(line, delimiter) for line in lines[first : first + 50]], device)
    above, first = [split(line, delimiter) for line in lines[max(first - 10, 0) : first]], first + skipped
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
            return find_index(name, place, header, "column")
        if (place.column or 1) > width:
            raise InputError(f"there is no column {place.column} for {name}, only {width}. Check the device profile.")
        return (place.column or 1) - 1

    def unit(index: int) -> str:
        own = "".join(split_unit(cell)[1] for cell in header[index : index + 1]) or "".join(below[index : index + 1])
        stated = (_units_in(row)[index] for row in reversed(above) if len(row) == width > index and row != header)
        return own or next(filter(None, stated), "")

    columns = {name: column(name, source) for name, source in wanted.items()}
    spare = unused_time_column([name for k, name in enumerate(header) if k not in columns.values()], device)
    place = time_place(header, wanted, device)
    time = column("time", place) if place else header.index(spare) if spare else None
    time_name = "" if time is None else header[time] if time < len(header) else f"column {time + 1}"
    if time is not None and unit(time) and not split_unit(time_name)[1]:
        time_name += f" ({unit(time)})"
    units = {name: unit(index) for name, index in columns.items()}
    sources = [profile.source for profile in device.annotators if profile.source]
    texts = {name: header.index(found[0]) for name in sources if (found := matching_names(name, header))}
    return Layout(delimiter, header, first, width, columns, units, time, time_name, texts, False, start_s, rate_hz)


def _labelled_lines(rows: list[list[str]]) -> int:
    """Count the opening lines such as "Gain,2,2", which start with a word where the rows start with a number."""
    opening = [row[0].strip() if row else "" for row in rows]
    count = next((k for k, cell in enumerate(opening) if not _LABEL.fullmatch(cell) or cell.lower() in _VALUES), 0)
    numbers = sum(bool(_DATUM.fullmatch(cell)) for cell in opening[count:])
    return count if numbers > 0.9 * sum(map(bool, opening[count:])) else 0


def _units_in(row: list[str]) -> list[str]:
    """Return the unit that a line of titles gives for each column. A lone g or V may be a name, and is not taken."""
    cells = [cell.split()[-1] if row[0] == "Range=" and cell.strip() else cell.strip() for cell in row]  # LabChart's
    bare = [cell.strip("()[]") if known_unit(cell) or cell.strip("()[]") in ("s", "ms", "us") else "" for cell in cells]
    if sum(map(bool, bare)) > 1 or (any(bare) and re.search("unit|^range=", row[0].lower())):
        return bare
    return [unit if known_unit(unit := split_unit(cell)[1]) or unit in ("s", "ms", "us") else "" for cell in cells]


def _numeric_header(rows: list[list[str]], device: Device) -> tuple[int, float | None, float | None]:
    """Count the opening rows that are numbers but not samples, and return the start and the rate that they give.

    Those are the columns' own numbers, or an epoch time in every column and perhaps the rate under it.
    """
    try:
        first, second, *rest = ([float(cell) for cell in row if cell.strip()] for row in rows[:6] if row != [""])
    except ValueError:
        return 0, None, None
    if not (first and second and rest and all(rest)):
        return 0, None, None
    numbered = first in (list(range(len(first))), list(range(1, len(first) + 1))) and "." not in "".join(rows[0])
    if (
        numbered
        and len(first) > 1
        and all(max(row) > 100 or sum(v % 1 > 0 for v in row) > 1 for row in (second, *rest))
    ):
        return 1, None, None
    if len(set(first)) > 1 or not 1e9 < first[0] < 4e9 or max(map(max, (second, *rest))) > 1e8:
        return 0, None, None
    apart = len(second) > 1 or second[0] == device.rate_hz or all(row[0] != second[0] for row in rest)
    is_rate = len(set(second)) == 1 and second[0] >= 1 and not second[0] % 1 and apart
    return 1 + is_rate, first[0], second[0] if is_rate else None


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
        if matching_names(name, header):
            continue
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
    if not rows:  # each may start with a name
        rows = [(number, line) for number, line in enumerate(lines) if _LATER_DATUM.search(line)][:_MOST_TITLE_LINES]
    if not rows:
        raise InputError("there are no rows of numbers. Check that it is the right file.")
    delimiter = next((d for d in _DELIMITERS if sum(d in line.strip() for _, line in rows) > len(rows) / 2), ";")
    width = Counter(len(split(line, delimiter)) for _, line in rows).most_common(1)[0][0]
    first = next(number for number, line in rows if len(split(line, delimiter)) == width)
    while first and len(split(lines[first - 1], delimiter)) == width and _is_row(lines[first - 1], delimiter, 0):
        first -= 1  # rows that start with a missing value
    return delimiter, [], first
