"""results.xlsx: every result, and each table on a sheet of its own, with numbers as numbers and lists in full."""

import io
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from fmlib.report.tables import UNDEFINED
from fmlib.workbook.exports import RESULT_COLUMNS, Stored, result_rows, table_label

_SHEET_ROWS = 1_000_000
_CELL_CHARACTERS = 32_767
_HEADER_ROW = 3

_NUMBER = r"[−+-]?(?:0|[1-9]\d{0,2}(?:,\d{3})+|[1-9]\d{0,14})(?:\.\d+)?(?: ?%)?"
_FRACTION = rf"(?P<count>{_NUMBER}) of (?P<of>{_NUMBER})"
_ENDS = rf"(?P<low>(?:< )?{_NUMBER}) to (?P<high>(?:> )?{_NUMBER})"
_WRITTEN_FORMS = [
    re.compile(form)
    for form in (
        rf"(?P<value>{_NUMBER})",
        rf"(?P<value>{_NUMBER}) \((?:95 % CI )?{_ENDS}\)",
        rf"(?P<value>{_NUMBER}) \((?P<in_brackets>{_NUMBER})\)",
        rf"(?P<value>{_NUMBER}) \(SD (?P<SD>{_NUMBER})\)",
        rf"(?P<value>{_NUMBER}) \({_FRACTION}\)",
        rf"(?P<value>{_NUMBER}) of (?P<of>{_NUMBER})(?: \((?P<in_brackets>{_NUMBER})\))?",
        _ENDS,
    )
]
_PARTS = ("value", "low", "high", "SD", "count", "of", "in_brackets")
_NAMES_SOMEONE = re.compile(r"(?i)participant|session|woman|rater|reviewer|channel|file|recording|level|label|code")


class _Number(NamedTuple):
    value: float
    excel_format: str


_Cell = _Number | float | str | None


def results_xlsx(analyses: Stored, about: Sequence[str]) -> bytes:
    """Write one sheet of all results, one that lists the rest, and one for each table."""
    import xlsxwriter

    file = io.BytesIO()
    as_text = {"strings_to_formulas": False, "strings_to_urls": False, "in_memory": True}
    with xlsxwriter.Workbook(file, as_text) as book:
        writer = _Writer(book)
        writer.results(list(result_rows(analyses)))
        contents, lines = book.add_worksheet("about"), [*about, ""]
        tables = [(name, table) for name, stored in analyses.items() for table in stored["tables"]]
        for position, (name, table) in enumerate(tables, start=1):
            sheet = book.add_worksheet(f"{position} {name}"[:31].strip())
            lines.append(f'Sheet "{sheet.name}": {table_label(name, table)}')
            writer.table(sheet, table_label(name, table), table)
        for number, line in enumerate(lines):
            contents.write_string(number, 0, line)
    return file.getvalue()


class _Writer:
    def __init__(self, book: Any) -> None:
        self._book = book
        self._bold = book.add_format({"bold": True})
        self._styles: dict[str, Any] = {}

    def results(self, rows: Sequence[Sequence[_Cell]]) -> None:
        for part, first in enumerate(range(0, max(len(rows), 1), _SHEET_ROWS)):
            sheet = self._book.add_worksheet(f"results {part + 1}" if part else "results")
            sheet.write_row(0, 0, RESULT_COLUMNS, self._bold)
            sheet.set_column(0, 4, 22)
            sheet.freeze_panes(1, 0)
            for number, row in enumerate(rows[first : first + _SHEET_ROWS], start=1):
                self._row(sheet, number, row)

    def table(self, sheet: Any, label: str, table: Mapping[str, Any]) -> None:
        sheet.write_string(0, 0, label, self._bold)
        sheet.write_string(1, 0, table["note"])
        columns = [part for place, column in enumerate(table["columns"]) for part in _columns(column, place)]
        for place, (heading, cells) in enumerate(columns):
            widest = max(len(text) for text in [heading, *(cell for cell in cells[:200] if isinstance(cell, str))])
            sheet.set_column(place, place, min(max(widest + 2, 10), 60))
            sheet.write_string(_HEADER_ROW, place, heading, self._bold)
        for number, row in enumerate(zip(*(cells for _, cells in columns), strict=True), start=_HEADER_ROW + 1):
            self._row(sheet, number, row)

    def _row(self, sheet: Any, number: int, cells: Sequence[_Cell]) -> None:
        """Text that is too long for one cell goes on to the right of the table."""
        beyond = len(cells)
        for place, cell in enumerate(cells):
            if isinstance(cell, _Number):
                sheet.write_number(number, place, cell.value, self._style(cell.excel_format))
            elif isinstance(cell, int | float):
                sheet.write_number(number, place, cell)
            elif cell:
                sheet.write_string(number, place, cell[:_CELL_CHARACTERS])
                for start in range(_CELL_CHARACTERS, len(cell), _CELL_CHARACTERS):
                    sheet.write_string(number, beyond, cell[start : start + _CELL_CHARACTERS])
                    beyond += 1

    def _style(self, excel_format: str) -> Any:
        if excel_format not in self._styles:
            self._styles[excel_format] = self._book.add_format({"num_format": excel_format})
        return self._styles[excel_format]


def _columns(column: Mapping[str, Any], place: int) -> list[tuple[str, list[_Cell]]]:
    """Return the headings and cells that stand for one column of a page. An estimate with its interval makes three."""
    name = column["name"]
    if column["values"]:
        excel_format = _excel_format(column["format"])
        return [(name, [None if value is None else _Number(value, excel_format) for value in column["values"]])]
    cells = [None if cell in (UNDEFINED, "undefined") else cell for cell in column.get("whole") or column["texts"]]
    if place == 0 or _NAMES_SOMEONE.fullmatch(name):
        return [(name, cells)]
    rows = [_parts(cell) for cell in cells]
    present = [part for part in _PARTS if any(row.get(part) is not None for row in rows)] or ["value"]
    return [
        (name if part == "value" else f"{name}: {part.replace('_', ' ')}", [row.get(part) for row in rows])
        for part in present
    ]


def _parts(cell: _Cell) -> dict[str, _Cell]:
    """Take apart text such as "0.62 (0.51 to 0.73)". An end such as "< 1", and any other text, stays whole."""
    if isinstance(cell, str):
        for form in _WRITTEN_FORMS:
            if found := form.fullmatch(cell.replace("\xa0", " ")):
                written = {part: text for part, text in found.groupdict().items() if text}
                if written.get("high", "").endswith("%") and not written["low"].endswith("%"):
                    written["low"] += "%"  # "51 to 73 %"
                return {part: text if text[0] in "<>" else _number(text) for part, text in written.items()}
    return {"value": cell}


def _number(text: str) -> _Number:
    digits = text.removesuffix("%").strip().replace(",", "").replace("−", "-")
    decimals = len(digits.partition(".")[2])
    if text.endswith("%"):
        return _Number(float(f"{digits}e-2"), _excel_format(f".{decimals}%"))
    return _Number(float(digits), _excel_format(f".{decimals}f"))


def _excel_format(spec: str | None) -> str:
    if not (fixed := re.search(r"\.(\d)([f%])$", spec or "")):
        return "General"
    return f"0.{'0' * int(fixed[1])}".rstrip(".") + fixed[2].replace("f", "")
