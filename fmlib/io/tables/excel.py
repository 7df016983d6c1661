"""Excel workbooks: which sheet holds the table, and what its cells show."""

import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime, time
from itertools import islice
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import openpyxl
from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries
from openpyxl.utils.datetime import from_excel, to_excel

from fmlib.io import limits
from fmlib.io.files import damaged_as
from fmlib.io.tables.grid import NO_RESULT, Grid, make_grid, pack, stored_text
from fmlib.io.tables.headers import HEADER_WITHIN_ROWS, Names
from fmlib.io.tables.options import TableOptions
from fmlib.io.values import Decimal, fold_name, some
from fmlib.problems import InputError, Note, suggest

_WEEKS_PLUS_DAYS = re.compile(r"\+?([1-4][0-9]\+[0-6])")


def read_workbook(path: Path, names: Names, options: TableOptions) -> Grid:
    with damaged_as("an Excel workbook"), path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        archive = zipfile.ZipFile(file)
        limits.check_unpacked(path.stat().st_size, sum(i.file_size for i in archive.infolist()), limits.TABLE_BYTES)
        if not any(name.endswith("workbook.xml") for name in archive.namelist()):
            raise InputError('this is not an xlsx workbook. Unpack it, or open it and save it as xlsx or "CSV UTF-8".')
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)) as book:
            sheet, others = _choose_sheet(book.worksheets, names, getattr(options.sheets, names.kind))
            formulas, merged = _formulas_and_merges(archive.read(sheet._worksheet_path), names.kind == "sessions")
            grid = make_grid(pack(_rows(sheet, options.decimal, formulas, merged)))
    if len(book.worksheets) > 1:
        grid.sheet = sheet.title
    if others:
        text = f'Only sheet "{sheet.title}" was read. {some(others)} has the same columns, and was left out.'
        grid.notes.append(Note("sheet", text, caution=True))
    return grid


def _choose_sheet(sheets: list[Any], names: Names, wanted: str | None) -> tuple[Any, list[str]]:
    """Return the sheet to read, and the names of any others that could have been meant."""
    titles = {fold_name(sheet.title): sheet for sheet in sheets}
    if wanted is not None:
        if fold_name(wanted) not in titles:
            raise InputError(f'there is no sheet "{wanted}". {suggest(wanted, (sheet.title for sheet in sheets))}')
        return titles[fold_name(wanted)], []
    if len(sheets) == 1:
        return sheets[0], []
    tops = {sheet: list(islice(filter(any, _rows(sheet, None, {}, [])), HEADER_WITHIN_ROWS)) for sheet in sheets}
    fitting = [sheet for sheet, rows in tops.items() if any(map(names.complete, rows))]
    fitting = [sheet for sheet in fitting if any(map(names.complete, tops[sheet][:-1]))] or fitting
    fitting = [sheet for sheet in fitting if sheet.sheet_state == "visible"] or fitting
    if (named := titles.get(names.kind)) is not None and (named in fitting or not fitting):
        rivals = [s for s in fitting if s is not named and fold_name(s.title) not in ("sessions", "events", "tally")]
        return named, [f'"{sheet.title}"' for sheet in rivals]
    if len(fitting) > 1:
        raise InputError(
            f"several sheets could hold the {names.kind}: {some(sheet.title for sheet in fitting)}. "
            "Put all the rows on "
            f'one sheet, or choose one in study.yml: `sheets: {{{names.kind}: "{fitting[0].title}"}}`.'
        )
    return (fitting or [max(sheets, key=lambda sheet: max(map(names.recognised, tops[sheet]), default=-1))])[0], []


def _formulas_and_merges(xml: bytes, has_ages: bool) -> tuple[dict[int, dict[int, str]], list[Any]]:
    """Find what openpyxl's streaming reader hides: merged ranges, and formulas whose result is absent or misleading."""
    formulas: dict[int, dict[int, str]] = {}
    merged = [range_boundaries(ref.decode()) for ref in re.findall(rb'mergeCell\s+ref="([A-Z]+\d+:[A-Z]+\d+)"', xml)]
    limits.TABLE_CELLS.check(sum((right - left + 1) * (bottom - top + 1) for left, top, right, bottom in merged))
    if not re.search(rb"[<:]f[ >/]", xml):
        return formulas, merged
    parser: Any = ElementTree.XMLPullParser()
    for start in range(0, len(xml), 1 << 20):
        parser.feed(xml[start : start + (1 << 20)])
        for _, element in parser.read_events():
            if element.tag.endswith("}row"):
                for cell in element.iterfind("{*}c[@r][{*}f]"):
                    row, column = coordinate_to_tuple(cell.get("r"))
                    if has_ages and (age := _WEEKS_PLUS_DAYS.fullmatch(cell.findtext("{*}f"))):
                        formulas.setdefault(row, {})[column] = age[1]  # =32+4 is an age, not 36
                    elif not cell.findtext("{*}v") and cell.get("t") not in ("str", "inlineStr"):
                        formulas.setdefault(row, {})[column] = NO_RESULT
                element.clear()
    return formulas, merged


def _rows(
    sheet: Any, decimal: Decimal | None, formulas: dict[int, dict[int, str]], merged: list[Any]
) -> Iterator[list[str]]:
    """Yield each row's text. A cell that is merged downwards stands in each of its rows."""
    sheet.reset_dimensions()  # some programs store a wrong size
    last_rows: dict[int, dict[int, int]] = {}
    for left, top, _, bottom in merged:
        last_rows.setdefault(top, {})[left] = bottom
    carried: dict[int, tuple[int, str]] = {}
    seen = 0
    for number, cells in enumerate(sheet.iter_rows(), start=1):
        seen += len(cells) + 1
        limits.TABLE_CELLS.check(seen)
        row = ["" if cell.value is None else _shown(cell, decimal, sheet.parent.epoch) for cell in cells]
        carried = {column: held for column, held in carried.items() if held[0] >= number}
        inherited = {column: text for column, (_, text) in carried.items()} if any(row) else {}
        for column, text in (inherited | formulas.get(number, {})).items():
            row += [""] * (column - len(row))
            row[column - 1] = text
        carried |= {c: (bottom, row[c - 1]) for c, bottom in last_rows.get(number, {}).items() if c <= len(row)}
        yield row


def _shown(cell: Any, decimal: Decimal | None, epoch: datetime) -> str:
    """Write a cell at its full precision, but with the zeros and the parts of a time that its format shows."""
    value = cell.value
    if isinstance(value, str):
        return value if value.isascii() and "_x" not in value else _plain(value)
    shape = re.sub(r'"[^"]*"|\\.|\[\$[^]]*\]', "", cell.number_format or "").lower()
    if isinstance(value, int | float) and not isinstance(value, bool):
        text = stored_text(value, decimal)
        padded = re.fullmatch(r'(?:"([^"]*)"|\\(.))?(0+)', cell.number_format or "")
        if padded and text.isdigit():
            return (padded[1] or padded[2] or "") + text.zfill(len(padded[3]))
        return text
    if isinstance(value, datetime):
        if "d" not in shape and "y" not in shape and value.year <= epoch.year + 1:
            value = from_excel(to_excel(value, epoch), epoch, timedelta=True)  # a time of 24 hours or more
        elif "h" not in shape and value.time() == time():
            value = value.date()
    text = stored_text(value, decimal)
    return text.removesuffix(":00") if "h" in shape and "s" not in shape else text


def _plain(text: str) -> str:
    return unicodedata.normalize("NFC", text.replace("_x000D_", ""))
