"""The Excel and Word files, the figures' files, and CSV that a spreadsheet cannot take for formulas."""

import io
import shutil

import docx
import openpyxl
import pandas as pd
import pytest

from fmlib.report.tables import stored_table
from fmlib.workbook.excel import results_xlsx
from fmlib.workbook.exports import results_csv
from tests.helpers import run_study
from tests.small_study import COUNTING, configure, write_notebook

DRAWING = """
from fmlib.report import plots

report.figure(plots.bars(counts.reset_index(name="count"), "rater", "count"), "Movements by rater")
"""


def sheet_of(frame, **formats):
    table = {"caption": "A table", "note": "", **stored_table(frame, formats, {})}
    book = openpyxl.load_workbook(io.BytesIO(results_xlsx({"one": {"results": [], "tables": [table]}}, [])))
    return [list(row) for row in book["1 one"].iter_rows(min_row=4, values_only=True)]


@pytest.mark.parametrize(
    ("text", "cells"),
    [
        ("−1,204.5", {"x": -1204.5}),
        ("0.62 (−0.51 to 0.73)", {"x": 0.62, "x: low": -0.51, "x: high": 0.73}),
        ("81 % (70 to 90 %)", {"x": 0.81, "x: low": 0.7, "x: high": 0.9}),
        ("27.3 (4.1)", {"x": 27.3, "x: in brackets": 4.1}),
        ("12 of 30 (40 %)", {"x": 12, "x: of": 30, "x: in brackets": 0.4}),
        ("3 to 9", {"x: low": 3, "x: high": 9}),
        ("29.7 (SD 7.9)", {"x": 29.7, "x: SD": 7.9}),
        ("1 % (< 1 to 7 %)", {"x": 0.01, "x: low": "< 1%", "x: high": 0.07}),
        ("007", {"x": "007"}),
        ("32+4", {"x": "32+4"}),
        ("=1+1", {"x": "=1+1"}),
    ],
)
def test_numbers_that_a_page_writes_as_text_are_numbers_in_excel(text, cells):
    headings, row = sheet_of(pd.DataFrame({"Term": ["1"], "x": [text]}))
    assert dict(zip(headings, row, strict=True)) == {"Term": "1", **cells}


def test_names_stay_text_and_a_number_among_text_keeps_its_digits():
    frame = pd.DataFrame({"Site": "a", "Woman": ["12", "13"], "Value": [1.23456789, "not given"]})
    assert sheet_of(frame)[1:] == [["a", "12", 1.23456789], ["a", "13", "not given"]]


def test_a_list_is_shortened_on_the_page_and_whole_in_excel():
    names = [f"session-{number:05}" for number in range(3000)]  # more than one cell of Excel holds
    frame = pd.DataFrame({"Fault": ["flat"], "Sessions": [names]})
    assert stored_table(frame, {}, {})["columns"][1]["texts"][0].endswith("and 2,989 more")
    assert "".join(sheet_of(frame)[1][1:]).replace(" and ", ", ").split(", ") == names


def test_results_guard_text_and_leave_numbers_and_a_lone_sign_alone():
    rows = [["=A1", "-3", "+", "@x", -0.5, None, None]]
    assert results_csv({"one": {"results": rows}}).decode().splitlines()[1] == "one,'=A1,-3,+,'@x,-0.5,,"


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium on PATH")
def test_figures_are_saved_when_asked_for_and_a_lacking_browser_fails_nothing(small_study, tmp_path, monkeypatch):
    configure(small_study, detectors=None)
    write_notebook(small_study / "count.ipynb", COUNTING, DRAWING, "report.finish()")
    folder = tmp_path / "out" / "all"

    def word():
        document = docx.Document(folder / "tables.docx")
        return len(document.inline_shapes), " ".join(paragraph.text for paragraph in document.paragraphs)

    with monkeypatch.context() as without:
        without.setenv("BROWSER_PATH", str(tmp_path / "no-browser"))
        run = run_study(small_study, tmp_path / "out", "--jobs", "1", "--figures")
    assert run.status == 0 and "the figures of count were left out" in run.stderr
    assert word()[0] == 0 and "The figures of count are left out" in word()[1]
    assert not (folder / "figures").exists()

    run = run_study(small_study, tmp_path / "out", "--jobs", "1", "--figures")
    assert run.status == 0 and "running" not in run.stderr
    assert (folder / "figures" / "count-figure-1.png").read_bytes().startswith(b"\x89PNG")
    assert "ultrasound" in (folder / "figures" / "count-figure-1.svg").read_text()
    assert word()[0] == 1 and "count, figure 1. Movements by rater" in word()[1]

    configure(small_study, detectors=None, analyses={"count": {"protocol": "count.ipynb", "factor": 2}})
    run_study(small_study, tmp_path / "out", "--jobs", "1")
    assert word()[0] == 0 and not (folder / "figures").exists()  # they would show the earlier numbers
