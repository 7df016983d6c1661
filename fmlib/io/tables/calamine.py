"""The workbooks that openpyxl does not read: xls, ods, and xlsx in Excel's strict form or with faulty styles."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any
from xml.etree import ElementTree

import python_calamine
from openpyxl.utils.cell import column_index_from_string

from fmlib.io import limits
from fmlib.io.files import first_bytes
from fmlib.io.tables.grid import Sheet, stored_text
from fmlib.io.values import Decimal
from fmlib.problems import InputError

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_PASSWORD = "this workbook has a password. Save it without one."


def calamine_sheets(path: Path, decimal: Decimal | None) -> list[Sheet]:
    """Return a workbook's sheets, with the values that they store. Their number formats are not seen."""
    limits.TABLE_BYTES.check(path.stat().st_size)
    if first_bytes(path, 2) == b"PK":
        _check_extents(path)
    with _plain_errors(), path.open("rb") as file:
        book = python_calamine.CalamineWorkbook.from_filelike(file)

    def rows(title: str) -> Iterator[list[str]]:
        with _plain_errors():
            sheet = book.get_sheet_by_name(title)
            values = sheet.to_python(skip_empty_area=False)
        texts = [[stored_text(value, decimal) for value in row] for row in values]
        for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
            for row in texts[top + 1 : bottom + 1]:
                if any(row) and left < len(row):
                    row[left] = texts[top][left]
        yield from texts

    def sheet(about: Any) -> Sheet:
        return Sheet(about.name, about.visible == python_calamine.SheetVisibleEnum.Visible, lambda: rows(about.name))

    return [sheet(about) for about in book.sheets_metadata if about.typ == python_calamine.SheetTypeEnum.WorkSheet]


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except python_calamine.PasswordError:
        raise InputError(_PASSWORD) from None
    except BaseException as error:
        if type(error).__name__ == "PanicException":  # Rust's, which is no Exception and cannot be imported
            raise ValueError(str(error)) from error
        raise


def _check_extents(path: Path) -> None:
    """calamine builds the whole rectangle down to a sheet's last cell, so its size is checked first."""
    with zipfile.ZipFile(path) as archive:
        if "META-INF/manifest.xml" in archive.namelist() and b"encryption-data" in archive.read(
            "META-INF/manifest.xml"
        ):
            raise InputError(_PASSWORD)
        for name in archive.namelist():
            if name == "content.xml":
                with archive.open(name) as file:
                    limits.TABLE_CELLS.check(_ods_cells(file))
            elif name.endswith(".xml"):
                cells = re.findall(
                    rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]{1,3})([0-9]+)[^>]*(?<!/)>""", archive.read(name)
                )
                width = max(map(column_index_from_string, {letters.decode() for letters, _ in cells}), default=0)
                limits.TABLE_CELLS.check(width * max((int(row) for _, row in cells), default=0))


def _ods_cells(file: IO[bytes]) -> int:
    """Count the cells down to the last filled one of each sheet. One element may stand for many rows or columns."""
    total = rows = height = width = 0
    for _, element in ElementTree.iterparse(file):
        if element.tag == f"{_TABLE}table-row":
            rows += int(element.get(f"{_TABLE}number-rows-repeated", 1))
            columns = 0
            for cell in element:
                columns += int(cell.get(f"{_TABLE}number-columns-repeated", 1))
                if len(cell) or any(key.endswith(("value", "}formula")) for key in cell.attrib):
                    height, width = rows, max(width, columns)
            element.clear()
        elif element.tag == f"{_TABLE}table":
            total, rows, height, width = total + height * width, 0, 0, 0
    return total
