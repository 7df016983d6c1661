"""Results and tables as CSV, Excel and Word files, in which a user's text stays text."""

import csv
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

_RESULT_COLUMNS = ("analysis", "participant", "session", "term", "statistic", "value", "low", "high")

Stored = Mapping[str, Mapping[str, Any]]
"""The `results` and `tables` of each analysis."""

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_SHEET_ROWS = 1_000_000
_WORD_ROWS = 60


def _results(analyses: Stored) -> Iterator[list[Any]]:
    return ([name, *row] for name, stored in analyses.items() for row in stored["results"])


def results_csv(analyses: Stored) -> bytes:
    text = io.StringIO()
    rows = ([*row[:5], *("" if x is None else f"{x:z.12g}" for x in row[5:])] for row in _results(analyses))
    csv.writer(text, lineterminator="\n").writerows([_RESULT_COLUMNS, *rows])
    return text.getvalue().encode()


def events_csv(events: pd.DataFrame) -> bytes:
    rounded = events.round({"onset_s": 6, "duration_s": 6, "score": 4})
    return rounded.to_csv(index=False, lineterminator="\n").encode()


def _label(name: str, table: Mapping[str, Any]) -> str:
    return f"{name}, table {table.get('number', '')}. {table['caption']}"


def results_xlsx(analyses: Stored, about: Sequence[str]) -> bytes:
    """One sheet of all results, one that lists the rest, and one for each table."""
    import xlsxwriter

    file = io.BytesIO()
    as_text = {"strings_to_formulas": False, "strings_to_urls": False, "in_memory": True}
    with xlsxwriter.Workbook(file, as_text) as book:
        bold = book.add_format({"bold": True})
        rows = list(_results(analyses))
        for part, first in enumerate(range(0, max(len(rows), 1), _SHEET_ROWS)):
            sheet = book.add_worksheet(f"results {part + 1}" if part else "results")
            sheet.write_row(0, 0, _RESULT_COLUMNS, bold)
            sheet.set_column(0, 4, 22)
            sheet.freeze_panes(1, 0)
            for number, row in enumerate(rows[first : first + _SHEET_ROWS], start=1):
                _write_row(sheet, number, row)
        contents, lines = book.add_worksheet("about"), [*about, ""]
        tables = [(name, table) for name, stored in analyses.items() for table in stored["tables"]]
        for position, (name, table) in enumerate(tables, start=1):
            sheet = book.add_worksheet(f"{position} {name}"[:31].strip())
            lines.append(f'Sheet "{sheet.name}": {_label(name, table)}')
            sheet.write_string(0, 0, _label(name, table), bold)
            sheet.write_string(1, 0, table["note"])
            for place, column in enumerate(table["columns"]):
                widest = max(len(text) for text in [column["name"], *column["texts"][:200]])
                style = book.add_format({"num_format": _excel_format(column["format"])})
                sheet.set_column(place, place, min(widest + 2, 60), style)
                sheet.write_string(3, place, column["name"], bold)
            for number, cells in enumerate(zip(*(c["values"] or c["texts"] for c in table["columns"]), strict=True), 4):
                _write_row(sheet, number, cells)
        for number, line in enumerate(lines):
            contents.write_string(number, 0, line)
    return file.getvalue()


def _write_row(sheet: Any, number: int, cells: Sequence[Any]) -> None:
    for place, cell in enumerate(cells):
        if cell not in (None, ""):
            (sheet.write_string if isinstance(cell, str) else sheet.write_number)(number, place, cell)


def _excel_format(spec: str | None) -> str:
    if not (fixed := re.search(r"\.(\d)([f%])$", spec or "")):
        return "General"
    return f"0.{'0' * int(fixed[1])}".rstrip(".") + fixed[2].replace("f", "")


def tables_docx(analyses: Stored, about: Sequence[str]) -> bytes:
    """Each analysis's tables and methods, laid out for a manuscript."""
    import docx
    from docx.enum.section import WD_ORIENT
    from docx.shared import Cm, Pt

    def plain(text: str) -> str:
        return _NOT_XML.sub("\ufffd", text)

    document = docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    page = document.sections[0]
    page.orientation, page.page_width, page.page_height = WD_ORIENT.LANDSCAPE, Cm(29.7), Cm(21)
    page.left_margin = page.right_margin = Cm(2)
    document.styles["Normal"].font.size = Pt(9)
    grid_style = document.styles["Light List"]
    for line in about:
        document.add_paragraph(plain(line))
    for name, stored in analyses.items():
        document.add_heading(plain(name))
        for table in (table for table in stored["tables"] if table["columns"]):
            caption = document.add_paragraph()
            caption.add_run(plain(_label(name, table))).bold = caption.paragraph_format.keep_with_next = True
            rows = list(zip(*([c["name"], *c["texts"][:_WORD_ROWS]] for c in table["columns"]), strict=True))
            grid = document.add_table(len(rows), len(table["columns"]), grid_style)
            for row, texts in zip(grid.rows, rows, strict=True):
                for cell, text in zip(row.cells, texts, strict=True):
                    cell.paragraphs[0].add_run(plain(text))
            cut = f"The first {_WORD_ROWS} of {table['rows']:,} rows; results.xlsx has them all. "
            document.add_paragraph(plain(cut * (table["rows"] > _WORD_ROWS) + table["note"]))
        if stored["methods"]:
            document.add_paragraph(plain(f"Methods. {' '.join(stored['methods'])}"))
    file = io.BytesIO()
    document.save(file)
    return file.getvalue()
