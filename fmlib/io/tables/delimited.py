"""CSV, TSV and TXT, in any encoding and with any of the usual separators."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from fmlib.io import limits
from fmlib.io.files import blocks, decode
from fmlib.io.formulas import unguarded
from fmlib.io.tables.grid import Grid, make_grid, pack
from fmlib.io.tables.headers import HEADER_WITHIN_ROWS, Names
from fmlib.io.values import map_distinct
from fmlib.problems import InputError, Note

_DELIMITERS = ",;\t|"
_SAMPLE_CHARACTERS = 300_000
_ENCODING_MEND = 'Save it as "CSV UTF-8", or name its code page in study.yml, such as `encoding: cp1251`.'
_QUOTE_MEND = 'Remove the stray " or close it. Inside a quoted cell, write it twice.'


def read_delimited(path: Path, names: Names, encoding: str | None) -> Grid:
    text, assumed = decode(b"".join(blocks(path, limits.TABLE_BYTES)), encoding, _ENCODING_MEND)
    limits.TABLE_ROWS.check(text.count("\n") - 1)
    if re.match(r"\s*(<[?!a-zA-Z]|\{\\rtf|%PDF|\[?\s*\{\s*\")", text[:200]):
        raise InputError('this is a web page or a document, not a table. Open it, and save it as xlsx or "CSV UTF-8".')
    if declared := re.match(r'(?i)"?sep=([^\w\n"])"?[,;\t ]*\n', text):
        delimiter, text = declared[1], text[declared.end() - 1 :]
    else:
        delimiter = _delimiter(text[:_SAMPLE_CHARACTERS].lstrip("\n"), names)
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
    limits.TABLE_CELLS.check(text.count(delimiter))
    grid = make_grid(_split(text, delimiter))
    grid.delimiter, grid.ends_in_mid_line = delimiter, not text.endswith("\n")
    if '="' in text:  # how exports make Excel keep the zeros of 007
        grid.cells = grid.cells.apply(lambda cells: cells.str.replace(r'^="([^"]*)"$', r"\1", regex=True))
    if re.search(r"'\s*[=+\-@]", text):
        grid.cells = grid.cells.apply(lambda cells: map_distinct(cells, unguarded).astype(str))
    if assumed and (word := re.search(r"\w{0,20}[^\x00-\x7f\xa0]\w{0,20}", text)):
        said = f'It is not UTF-8, and was read as Windows-1252. If "{word[0]}" looks wrong, set `encoding:`.'
        grid.notes.append(Note("encoding", said))
    return grid


def _delimiter(sample: str, names: Names) -> str:
    """Choose the separator that gives the best header. Spaces count only if nothing else gives a known name."""

    def top_rows(delimiter: str) -> list[list[str]]:
        rows: list[list[str]] = []
        with suppress(csv.Error):
            reader = csv.reader(io.StringIO(sample), delimiter=delimiter, skipinitialspace=True)
            rows.extend(islice(filter(any, reader), HEADER_WITHIN_ROWS))
        return rows

    def merit(delimiter: str) -> tuple[int, int]:
        return max(((names.recognised(row), len(row)) for row in top_rows(delimiter)), default=(0, 0))

    def even(delimiter: str) -> bool:
        rows = [row for row in top_rows(delimiter) if not row[0].startswith("#")]
        widths = {len(list(filter(None, row)) if delimiter == " " else row) for row in rows}
        return len(rows) > 2 and len(widths) == 1 and min(widths) > 1

    merits = {delimiter: merit(delimiter) for delimiter in _DELIMITERS if delimiter in sample}
    best = max(merits, key=merits.__getitem__, default=",")
    known, width = merits.get(best, (0, 0))
    if not known and merits.get("\t", (0, 0))[1] > 1:
        return "\t"  # without a header, decimal commas can outnumber the tabs
    if names.declared_header and not merits:
        return " "
    if not merit(best)[0] and even(" ") and not even(best):
        return " "
    return " " if (known == 0 or width < 2) and merit(" ")[0] > max(known, 1 if merits else 0) else best


def _split(text: str, delimiter: str) -> pa.ListArray:
    """Use Arrow's quick splitting, unless a quotation mark does more than enclose a plain cell."""
    if delimiter != " ":
        lines = pc.split_pattern(pa.array([text], pa.large_string()), "\n").flatten()
        rows = pc.split_pattern(lines, delimiter)
        if '"' not in text:
            return rows
        if pc.all(pc.match_substring_regex(rows.values, '^(?:[^"]*|"[^"]*")$')).as_py():
            return pa.ListArray.from_arrays(rows.offsets, pc.ascii_trim(rows.values, '"'))
    if delimiter != " " and '" ' in text:
        text = re.sub(rf'(?m)(?<=[^"{re.escape(delimiter)}\n]") +(?={re.escape(delimiter)}|$)', "", text)
    return pack(_quoted_rows(text, delimiter))


def _quoted_rows(text: str, delimiter: str) -> Iterator[list[str]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    number = lines = 0
    try:
        for number, row in enumerate(reader, start=1):
            lines += 1
            if reader.line_num != lines:
                lines = reader.line_num
                if any("\n" in cell and _holds_rows(cell, delimiter, len(row)) for cell in row):
                    raise InputError(f"row {number}: a quotation mark swallows the rows below it. {_QUOTE_MEND}")
            yield row
    except csv.Error:
        raise InputError(
            f"row {number + 1}: a quotation mark is not closed where its cell ends. {_QUOTE_MEND}"
        ) from None


def _holds_rows(cell: str, delimiter: str, width: int) -> bool:
    """Two stray quotes in one column, such as ditto marks, enclose a whole number of rows."""
    return width > 1 and delimiter != " " and cell.count(delimiter) == cell.count("\n") * (width - 1)
