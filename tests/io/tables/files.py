"""Writes a table and reads it back, in one call."""

from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from fmlib.io.tables import TableOptions, read_events, read_sessions, read_tally
from fmlib.problems import InputError

CASES = Path(__file__).parent / "cases"
SESSIONS = pd.DataFrame({"session": ["007", "s1", "s2"], "recording": "", "duration_s": float("nan"), "start": None})


class Reader:
    """Each method takes text, bytes or a path, and the keys of study.yml."""

    def __init__(self, folder):
        self.folder = folder

    def file(self, name, content):
        if not isinstance(content, str | bytes):
            return content
        path = self.folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def sessions(self, content, **options):
        return read_sessions(self.file("sessions.csv", content), TableOptions(**options))

    def events(self, content, sessions=None, **options):
        listed = SESSIONS if sessions is None else self.sessions(sessions, **options).frame
        return read_events(self.file("events.csv", content), listed, TableOptions(**options))

    def tally(self, content, raters=None, **options):
        return read_tally(self.file("tally.csv", content), raters, TableOptions(**options))

    def workbook(self, sheets, change=lambda book: None):
        """Write rows, or a dict of sheets of rows. A cell may be (value, number format)."""
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in (sheets if isinstance(sheets, dict) else {"Sheet1": sheets}).items():
            sheet = book.create_sheet(title)
            for r, row in enumerate(rows, start=1):
                for c, cell in enumerate(row, start=1):
                    value, shape = cell if isinstance(cell, tuple) else (cell, None)
                    written = sheet.cell(r, c, value)
                    written.number_format = shape or written.number_format
        change(book)
        book.save(self.folder / "book.xlsx")
        return self.folder / "book.xlsx"


def rows(table, *columns):
    return table.frame[list(columns or table.frame)].to_numpy().tolist()


def cautions(table):
    return " ".join(note.text for note in table.notes if note.caution)


def notes(table):
    return " ".join(note.text for note in table.notes)


def refused(pattern):
    return pytest.raises(InputError, match=pattern)
