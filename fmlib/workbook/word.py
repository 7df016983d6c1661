"""tables.docx: each analysis's tables, figures and methods, laid out for a manuscript."""

import io
import re
from collections.abc import Mapping, Sequence
from typing import Any

from fmlib.workbook.exports import Stored, table_label
from fmlib.workbook.figure_files import Picture

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_MOST_ROWS = 60
_FIGURE_WIDTH_CM, _FIGURE_HEIGHT_CM = 20, 14


def tables_docx(analyses: Stored, pictures: Mapping[str, Sequence[Picture]], about: Sequence[str]) -> bytes:
    import docx
    from docx.enum.section import WD_ORIENT
    from docx.shared import Cm, Pt

    document = docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    page = document.sections[0]
    page.orientation, page.page_width, page.page_height = WD_ORIENT.LANDSCAPE, Cm(29.7), Cm(21)
    page.left_margin = page.right_margin = Cm(2)
    document.styles["Normal"].font.size = Pt(9)
    for line in about:
        document.add_paragraph(_plain(line))
    for name, stored in analyses.items():
        document.add_heading(_plain(name))
        for table in stored["tables"]:
            if table["columns"]:
                _add_table(document, name, table)
        for picture in pictures.get(name, ()):
            _add_figure(document, name, picture)
        if stored["methods"]:
            document.add_paragraph(_plain(f"Methods. {' '.join(stored['methods'])}"))
    file = io.BytesIO()
    document.save(file)
    return file.getvalue()


def _add_table(document: Any, analysis: str, table: Mapping[str, Any]) -> None:
    caption = document.add_paragraph()
    caption.add_run(_plain(table_label(analysis, table))).bold = True
    caption.paragraph_format.keep_with_next = True
    rows = list(zip(*([column["name"], *column["texts"][:_MOST_ROWS]] for column in table["columns"]), strict=True))
    grid = document.add_table(len(rows), len(table["columns"]), document.styles["Light List"])
    for row, texts in zip(grid.rows, rows, strict=True):
        for cell, text in zip(row.cells, texts, strict=True):
            cell.paragraphs[0].add_run(_plain(text))
    note = table["note"]
    if table["rows"] > _MOST_ROWS:
        note = f"The first {_MOST_ROWS} of {table['rows']:,} rows; results.xlsx has them all. {note}"
    document.add_paragraph(_plain(note))


def _add_figure(document: Any, analysis: str, picture: Picture) -> None:
    from docx.shared import Cm

    paragraph = document.add_paragraph()
    paragraph.paragraph_format.keep_with_next = True
    shape = paragraph.add_run().add_picture(io.BytesIO(picture.png), width=Cm(_FIGURE_WIDTH_CM))
    if shape.height > Cm(_FIGURE_HEIGHT_CM):
        shape.width, shape.height = int(shape.width * Cm(_FIGURE_HEIGHT_CM) / shape.height), Cm(_FIGURE_HEIGHT_CM)
    caption = f"{analysis}, figure {picture.number}. {picture.caption}"
    document.add_paragraph().add_run(_plain(caption)).bold = True


def _plain(text: str) -> str:
    return _NOT_XML.sub("\ufffd", text)
