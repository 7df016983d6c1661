"""Where the header, the columns and the first row of a text recording are."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import pairwise

from fmlib.io import limits
from fmlib.io.devices import Device, Place, known_unit
from fmlib.io.recordings.contents import (
    Wanted,
    find_index,
    find_name,
    likely_time,
    looks_like_counter,
    matching_names,
    named_places,
    split_unit,
    time_place,
)
from fmlib.io.recordings.formats.headings import (
    NumericHeader,
    labelled_lines,
    names_in,
    numeric_header,
    over_columns,
    units_in,
)
from fmlib.io.recordings.formats.lines import COMMENT, DATUM, MONITOR_STAMP, SPACES, WORDED_VALUES, is_stamped, split
from fmlib.io.values import MISSING, fold_name
from fmlib.problems import InputError

_DELIMITERS = (";", "\t", "|", ",", SPACES)
_MOST_TITLE_LINES = 1000
_LATER_DATUM = re.compile(r"[,;\t| ][-+]?\d[\d.]{0,20}(?:[,;\t| ]|$)")
_CLOCK = re.compile(r"\d:\d")
_DATE = re.compile(r"""["']?\d{1,4}([-/.])(\d\d?|[A-Za-z]{3})\1\d{1,4}["']?""")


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
    counter: int | None
    """A column that numbers the samples, and that the profile does not use."""
    texts: dict[str, int]
    """The columns of remarks that the profile names."""
    numeric: NumericHeader
    date: int | None = None
    """The column of dates that goes with the times of day."""
    whose: dict[str, int] = field(default_factory=dict)
    """The columns that `where` names."""
    stamped: bool = False
    """Whether each line starts with a `MONITOR_STAMP`, which is then the first of the cells."""


def find_layout(lines: list[str], wanted: Wanted, device: Device) -> Layout:
    """Find the layout. A serial monitor's timestamp is called column 1, and does not shift the others' numbers."""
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
        whose={name: index + 1 for name, index in layout.whose.items()},
        date=None if layout.date is None else layout.date + 1,
        time=0 if timed else None if layout.time is None else layout.time + 1,
        time_name="column 1" if timed else layout.time_name,
        counter=None if layout.counter is None else layout.counter + 1,
        stamped=True,
    )


def every_column(lines: list[str]) -> dict[str, Place]:
    """Return each column that holds numbers, times or dates, by its name if a line above the rows gives one."""
    stamp = {"time": Place(column=1)} if is_stamped(lines) else {}
    lines = [MONITOR_STAMP.sub("", line) for line in lines] if stamp else lines
    delimiter, _, first = _find_first_row(lines, after_names=True)
    first += labelled_lines([split(line, delimiter) for line in lines[first : first + 60]])
    rows = [split(line, delimiter) for line in lines[first : first + 200] if line.strip()]
    width = Counter(map(len, rows)).most_common(1)[0][0]
    names = names_in([split(line, delimiter) for line in lines[max(first - 10, 0) : first]], width)
    found = dict(stamp)
    for index, (name, place) in enumerate(named_places(names).items()):
        cells = [row[index].strip() for row in rows[2:] or rows if len(row) > index]
        worded = [cell for cell in cells if not (DATUM.fullmatch(cell) or cell.lower() in WORDED_VALUES)]
        numeric = sum(not _CLOCK.search(cell) for cell in worded) <= len(cells) / 10
        clock = not likely_time([name]) and all(map(_CLOCK.search, cells[:5]))
        if all(map(_DATE.fullmatch, cells[:5])):
            if not re.search(r"(?i)birth|dob|due|edd|lmp|calib", name):
                found.setdefault("date", place)
        elif numeric and (any(cells) or (place.source and not likely_time([name]))):
            found.setdefault("time" if clock else name, place)
    return found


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
            below = below or ([cell.strip(" ()[]'") for cell in cells] if len(cells) >= len(header) else [])
            below = [] if cells[0].endswith("=") else below
        first += 1
    first += labelled_lines([split(line, delimiter) for line in lines[first : first + 60]])
    numeric = numeric_header([split(line, delimiter) for line in lines[first : first + 12]], device)
    above, first = [split(line, delimiter) for line in lines[max(first - 10, 0) : first]], first + numeric.rows
    rows = [split(line, delimiter) for line in lines[first : first + 200] if line.strip() and not COMMENT.match(line)]
    if not rows:
        raise InputError("there are no rows of numbers under the header. Check that it is the right file.")
    width = Counter(map(len, rows)).most_common(1)[0][0]
    header = over_columns(header, width)
    headings = [units_in(row, width) for row in reversed(above) if row != header]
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
        own = [split_unit(cell)[1] for cell in header[index : index + 1]]
        return next(
            filter(None, [*own, *(row[index] for row in headings if index < width), *below[index : index + 1]]), ""
        )

    columns = {name: column(name, source) for name, source in wanted.items()}
    place = time_place(header, wanted, device)
    time = column("time", place) if place else None
    spare, counter = _spare_clocks(header or [""], rows, {time, *columns.values()})
    if time is not None:
        counter = (
            counter if counter is not None and looks_like_counter("".join(header[counter : counter + 1])) else None
        )
        _require_one_clock(header or names_in(above, width), rows, time, columns)
    elif device.time is None:
        time = spare
    time_name = "" if time is None else header[time] if time < len(header) else f"column {time + 1}"
    if time is not None and unit(time) and not split_unit(time_name)[1]:
        time_name += f" ({unit(time)})"
    units = {name: unit(index) for name, index in columns.items()}
    sources = [profile.source for profile in device.annotators if profile.source]
    texts = {name: header.index(found[0]) for name in sources if (found := matching_names(name, header))}
    date = column("date", device.date_place) if place and device.date_place else None
    whose = {key: column(key, _named_place(key, header)) for source in wanted.values() for key in source.where or ()}
    return Layout(
        delimiter, header, first, width, columns, units, time, time_name, counter, texts, numeric, date, whose
    )


def opening_columns(lines: list[str], layout: Layout) -> dict[int, tuple[str, list[str]]]:
    """Return the name and the first cells of each column."""
    rows = [split(MONITOR_STAMP.sub("", line), layout.delimiter) for line in lines[layout.first_line :]]
    columns = zip(*(row for row in rows if len(row) == layout.width - layout.stamped), strict=True)
    return {
        index: ("".join(layout.header[index : index + 1]) or f"column_{number}", [cell.strip(" '") for cell in cells])
        for number, cells in enumerate(columns, start=1)
        for index in [number - 1 + layout.stamped]
    }


def _named_place(name: str, header: list[str]) -> Place:
    """A column with no header goes by the name that `fmlib inspect` lists it under."""
    number = re.fullmatch(r"column_([1-9]\d{0,3})", name)
    return Place(column=int(number[1])) if number and name not in header else Place(source=name)


def _spare_clocks(header: list[str], rows: list[list[str]], used: set[int | None]) -> tuple[int | None, int | None]:
    """Return an unused column of times and one that counts the samples, by their names or their values."""
    free = {
        name: k
        for k, name in enumerate(header)
        if k not in used and any(row[k : k + 1] not in ([], [""]) for row in rows)
    }
    counter = next((k for name, k in free.items() if looks_like_counter(name)), None)
    time = free.get(likely_time([name for name in free if not looks_like_counter(name)]) or "?")
    for k in sorted(set(range(len(rows[0]))) - {*used, time, counter}) if len(rows) >= 20 else ():
        try:
            steps = [b - a for a, b in pairwise(float(row[k]) for row in rows)]
        except (ValueError, IndexError):
            time = k if time is None and k == 0 and _CLOCK.search(rows[0][0]) else time
            continue
        if steps.count(1) > len(steps) / 2 and steps.count(-1) < len(steps) / 10:
            counter = k if counter is None else counter
        elif time is None and k == 0 and min(steps) > 0:
            time = k
    return time, counter


def _require_one_clock(names: list[str], rows: list[list[str]], time: int, columns: dict[str, int]) -> None:
    """Some programs give each channel a column of times, on its left and under the same name."""
    clocks = [k for k, name in enumerate(names) if name and [name] == names[time : time + 1]]
    for name, index in columns.items():
        own = max((k for k in clocks if k < index), default=time)
        if any(row[own : own + 1] != row[time : time + 1] for row in rows):
            raise InputError(
                f"{name} has times of its own, in column {own + 1}, which differ from those in column {time + 1}. "
                "Export the channels at one rate, or leave it out of the device profile."
            )


def _by_number(place: Place) -> bool:
    return place.column is not None and place.source is None


def _is_row(line: str, delimiter: str, width: int) -> bool:
    """Tell a row of samples, even of missing ones, from units, comments and rules under the header."""
    cells = [cell.strip() for cell in split(line, delimiter)]
    if COMMENT.match(line) or not line.strip():
        return is_commented_row(line, delimiter, width)
    worded = [cell for cell in cells if cell.lower() not in (MISSING - {"-"}) | {"true", "false"}]
    lone = width == 1 and not known_unit(line) and not re.search(r"[(\[]|--", line)
    return any(map(DATUM.fullmatch, cells)) or not worded or lone


def is_commented_row(line: str, delimiter: str, width: int) -> bool:
    """A sample that somebody commented out still took its time."""
    if not (comment := COMMENT.match(line)):
        return False
    cells = split(line[comment.end() :], delimiter)
    return len(cells) == width and all(map(DATUM.fullmatch, cells))


def _find_header(lines: list[str], names: list[str]) -> tuple[str, list[str], int]:
    best: tuple[tuple[int, int], str, list[str], int] = (0, 0), ",", [], 0
    fallback: list[str] = []
    folded, rows = [fold_name(name) for name in names], 0
    for number, line in enumerate(lines[:_MOST_TITLE_LINES]):
        plain = fold_name(line)
        if not rows and line.strip() and not DATUM.match(line):
            fallback = max((split(line, delimiter) for delimiter in _DELIMITERS[:-1]), key=len)
        if not any(name in plain for name in folded):
            rows += bool(DATUM.match(line))
            if best[0][0] == len(names) and DATUM.match(line):
                break
            continue
        comment = COMMENT.match(line)
        bare = line[comment.end() :] if comment else line
        for delimiter in _DELIMITERS:
            # "#" before a delimiter heads a column of row numbers
            for text in dict.fromkeys([line] if bare.startswith(delimiter) and delimiter != SPACES else [bare, line]):
                cells = [cell.strip().strip("'") for cell in split(text, delimiter)[: limits.TABLE_COLUMNS.most + 1]]
                found = sum(bool(matching_names(name, cells)) for name in names)
                following = next((row for row in lines[number + 1 : number + 50] if DATUM.match(row)), line)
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


def _find_first_row(lines: list[str], *, after_names: bool = False) -> tuple[str, list[str], int]:
    """Find where the samples start with no header: at the first line with the usual number of cells."""
    rows = [(number, line) for number, line in enumerate(lines) if DATUM.match(line)][:_MOST_TITLE_LINES]
    if not rows and after_names:
        rows = [(number, line) for number, line in enumerate(lines) if _LATER_DATUM.search(line)][:_MOST_TITLE_LINES]
    if not rows:
        raise InputError("there are no rows of numbers. Check that it is the right file.")
    rows = [(number, re.sub(r"(?<=\d)[ \t]+#[* \d].*", "", line[:100_000])) for number, line in rows]  # less any remark
    delimiter = next((d for d in _DELIMITERS if sum(d in line.strip() for _, line in rows) > len(rows) / 2), ";")
    width = Counter(len(split(line, delimiter)) for _, line in rows).most_common(1)[0][0]
    first = next(number for number, line in rows if len(split(line, delimiter)) == width)
    while first and len(split(lines[first - 1], delimiter)) == width and _is_row(lines[first - 1], delimiter, 0):
        first -= 1  # rows that start with a missing value
    return delimiter, [], first
