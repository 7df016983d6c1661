"""Workbooks: which sheet holds the table, and what its cells show."""

import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime, time
from functools import lru_cache, partial
from itertools import islice
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import openpyxl
from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries
from openpyxl.utils.datetime import from_excel, to_excel

from fmlib.io import limits
from fmlib.io.files import first_bytes, unreadable_as
from fmlib.io.tables.grid import NO_RESULT, Grid, Sheet, make_grid, pack, stored_text
from fmlib.io.tables.headers import HEADER_WITHIN_ROWS, Names
from fmlib.io.tables.options import TableOptions
from fmlib.io.values import Decimal, fold_name, some
from fmlib.problems import InputError, Note, suggest

_WEEKS_PLUS_DAYS = re.compile(r"\+?([1-4][0-9]\+[0-6])")


def read_workbook(path: Path, names: Names, options: TableOptions) -> Grid:
    """Use openpyxl, which sees formats and formulas. That it raises proves no damage, so calamine is tried next."""
    kind = "a workbook" if first_bytes(path, 2) == b"PK" else "an old xls workbook"
    with unreadable_as(kind), warnings.catch_warnings(action="ignore"):
        if _is_xlsx(path):
            try:
                return _read_xlsx(path, names, options)
            except (InputError, MemoryError):
                raise
            except Exception:
                pass
        from fmlib.io.tables.calamine import calamine_sheets

        sheets = calamine_sheets(path, options.decimal)
        sheet, others = _choose_sheet(sheets, names, getattr(options.sheets, names.kind))
        grid = _titled(make_grid(pack(sheet.rows())), sheet, len(sheets), others)
    text = "Its formats and formulas cannot be seen, so 7 shown as 007 is 7, and an error such as #DIV/0! is empty."
    grid.has_formats = False
    grid.notes.append(Note("sheet", f"{text} An ordinary xlsx workbook keeps them."))
    return grid


def _is_xlsx(path: Path) -> bool:
    """Check the size of a workbook that is a zip archive, and tell xlsx from ods."""
    if first_bytes(path, 2) != b"PK":
        return False
    if not zipfile.is_zipfile(path):
        raise InputError("this workbook is damaged or cut short: its list of contents is gone. Save or copy it again.")
    with zipfile.ZipFile(path) as archive:
        limits.check_unpacked(path.stat().st_size, sum(i.file_size for i in archive.infolist()), limits.TABLE_BYTES)
        if any(name.endswith("workbook.xml") for name in archive.namelist()):
            return True
        if "mimetype" not in archive.namelist() or b"spreadsheet" not in archive.read("mimetype"):
            raise InputError('this is not an xlsx workbook. Unpack it, or open it and save it as xlsx or "CSV UTF-8".')
    return False


def _read_xlsx(path: Path, names: Names, options: TableOptions) -> Grid:
    with (
        path.open("rb") as file,
        closing(openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)) as book,
    ):
        sheets = [
            Sheet(s.title, s.sheet_state == "visible", partial(_rows, s, None, {}, [], {})) for s in book.worksheets
        ]
        if not sheets:
            raise ValueError("openpyxl finds no sheet in Excel's strict form")
        sheet, others = _choose_sheet(sheets, names, getattr(options.sheets, names.kind))
        xml = zipfile.ZipFile(file).read(book[sheet.title]._worksheet_path)
        formulas, merged = _formulas_and_merges(xml, names.kind in ("sessions", "participants"))
        captions: dict[int, set[str]] = {}
        grid = make_grid(pack(_rows(book[sheet.title], options.decimal, formulas, merged, captions)))
    grid.captions = captions
    return _titled(grid, sheet, len(sheets), others)


def _titled(grid: Grid, sheet: Sheet, sheets: int, others: list[str]) -> Grid:
    grid.sheet = sheet.title if sheets > 1 else ""
    if others:
        text = f'Only sheet "{sheet.title}" was read. {some(others)} has the same columns, and was left out.'
        grid.notes.append(Note("sheet", text, caution=True))
    return grid


def _choose_sheet(sheets: list[Sheet], names: Names, wanted: str | None) -> tuple[Sheet, list[str]]:
    """Return the sheet to read, and the names of any others that could have been meant."""
    titles = {fold_name(sheet.title): sheet for sheet in sheets}
    if wanted is not None:
        if fold_name(wanted) not in titles:
            raise InputError(f'there is no sheet "{wanted}". {suggest(wanted, (sheet.title for sheet in sheets))}')
        return titles[fold_name(wanted)], []
    if len(sheets) == 1:
        return sheets[0], []
    tops = {sheet: list(islice(filter(any, sheet.rows()), HEADER_WITHIN_ROWS)) for sheet in sheets}
    merits = {sheet: [names.merit(row) for row in rows] for sheet, rows in tops.items()}
    best = max([1, *(merit for own in merits.values() for merit in own)])
    fitting = [sheet for sheet in sheets if best in merits[sheet]]
    fitting = [sheet for sheet in fitting if best in merits[sheet][:-1]] or fitting
    fitting = [sheet for sheet in fitting if sheet.visible] or fitting
    if (named := titles.get(names.kind)) is not None and (named in fitting or best < 3 or names.kind == "participants"):
        rivals = [
            s
            for s in fitting
            if s is not named and fold_name(s.title) not in ("sessions", "participants", "events", "tally")
        ]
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
    sheet: Any,
    decimal: Decimal | None,
    formulas: dict[int, dict[int, str]],
    merged: list[Any],
    captions: dict[int, set[str]],
) -> Iterator[list[str]]:
    """Yield each row's text. A cell that is merged downwards stands in each of its rows.

    `captions` gathers, by column, the text that number formats such as 0 "min" show.
    """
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
        for position, cell in enumerate(cells):
            if isinstance(cell.value, int | float) and (caption := _caption(cell.number_format or "")):
                captions.setdefault(position, set()).add(caption)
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


@lru_cache(maxsize=256)
def _caption(number_format: str) -> str:
    return "".join(quoted or escaped for quoted, escaped in re.findall(r'"([^"]*)"|\\(.)', number_format)).strip()


def _plain(text: str) -> str:
    return unicodedata.normalize("NFC", text.replace("_x000D_", ""))
