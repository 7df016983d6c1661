import dataclasses
import getpass
import json
from pathlib import Path

import docx
import openpyxl
import pandas as pd
import pytest

from fmlib.problems import Problems
from fmlib.report import context
from fmlib.report.tables import stored_table
from fmlib.storage import file_digest
from fmlib.study import load_cohort
from fmlib.study.definition import load_study
from fmlib.workbook.document import Document
from fmlib.workbook.outsiders import without_outsiders
from fmlib.workbook.pages import render
from tests.helpers import assert_draws_offline
from tests.small_study import COUNTING, append, configure, edit, run_here, write_notebook

TWO = {"count": {"protocol": "count.ipynb"}, "double": {"protocol": "count.ipynb", "factor": 2}}
MARKUP = '=1+1 <img src=x onerror=alert(1)> </script> **b** {{7*7}} $x$ "q" \\n'


@pytest.mark.slow
def test_only_keeps_current_results_and_never_shows_outdated_ones(small_study, tmp_path, capsys):
    out = tmp_path / "out"
    configure(small_study, analyses=TWO)
    run_here(small_study, out, capsys, only=["count"])
    run = run_here(small_study, out, capsys, only=["double"])
    assert (run.value("count", "movements", "ultrasound"), run.value("double", "movements", "ultrasound")) == (6, 12)

    run_here(small_study, out, capsys, cohorts=["north"], only=["count"])
    earlier = (out / "all" / "double.html").read_bytes()
    append(small_study / "events.csv", "a,ultrasound,100,general\n")
    run = run_here(small_study, out, capsys, only=["count"])
    assert run.value("count", "movements", "ultrasound") == 7
    assert set(run.results()["analysis"]) == {"count"}
    assert not (out / "all" / "double.html").exists()
    assert (out / "all" / "outdated" / "double.html").read_bytes() == earlier
    assert "Not run for the study as it now stands" in run.text("index")
    assert "Out of date" in run.text("index", "north") and "Counted" not in run.text("index", "north")


@pytest.mark.parametrize(
    ("last_cell", "said"),
    [
        ("import sys; sys.exit(0)", "stopped early"),
        ("import os; os._exit(0)", "kernel died"),
        ("1 / 0", "ZeroDivisionError"),
        ("pass", "never called report.finish()"),
    ],
)
def test_a_notebook_that_fails_or_stops_never_looks_like_a_success(small_study, tmp_path, capsys, last_cell, said):
    configure(small_study, detectors=None)
    write_notebook(small_study / "count.ipynb", COUNTING, last_cell, *["report.finish()"] * (last_cell != "pass"))
    run = run_here(small_study, tmp_path / "out", capsys)
    assert run.status == 1 and said in run.stderr and "Done" not in run.stderr
    assert run.results().empty
    for page in ("count", "index"):
        assert "Failed" in run.text(page) and "Counted" not in run.text(page)


@pytest.mark.slow
def test_a_plain_notebook_is_a_protocol_and_gets_its_parameters_unchanged(small_study, tmp_path, capsys, browser):
    cells = [
        "print(repr((code, flag, text, cohort)))",
        "import plotly.graph_objects as go\ngo.Figure(go.Bar(y=[1])).show()",
    ]
    write_notebook(small_study / "count.ipynb", *cells, parameters='code = ""\nflag = True\ntext = ""\ncohort = ""')
    given = {"code": "007", "flag": False, "text": '"; import os # {x}\\'}
    configure(small_study, detectors=None, analyses={"plain": {"protocol": "count.ipynb", **given}})
    run = run_here(small_study, tmp_path / "out {x}", capsys)
    assert repr((*given.values(), "all")) in run.text("plain")
    assert "Simulated data" in run.text("plain") and "not a medical device" in run.text("plain")
    assert assert_draws_offline(browser, run.out / "all" / "plain.html") == 1


@pytest.mark.slow
def test_text_stays_text_and_no_folder_is_revealed(small_study, tmp_path, capsys, browser, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    shown = """
import os, warnings, pandas as pd, plotly.graph_objects as go
print(os.getcwd(), os.path.expanduser("~/notes"), pd.__file__)
warnings.warn("careful")
report.result("markup", 1, term=word)
report.table(pd.DataFrame({word: [word], "share": [0.256]}), word, formats={"share": ".1%"})
report.figure(go.Figure(go.Bar(x=[word], y=[1]), {"yaxis": {"title": word}}), word)
report.attach("../../" + word + ".txt", "attached", label=word)
report.finish()
"""
    write_notebook(small_study / "count.ipynb", COUNTING, shown)
    analyses = {"count": {"protocol": str(small_study / "count.ipynb"), "word": MARKUP}}
    configure(small_study, title=MARKUP, sessions=str(small_study / "sessions.csv"), analyses=analyses)
    run = run_here(small_study, tmp_path / "out", capsys)
    folder = run.out / "all"

    assert run.value("count", "markup", "'" + MARKUP) == 1  # or a spreadsheet would run it
    assert MARKUP in run.text("count") and MARKUP in run.text("index")
    assert assert_draws_offline(browser, folder / "count.html") == 1
    page = browser.new_page()
    page.goto((folder / "count.html").as_uri(), timeout=120_000)
    page.wait_for_selector("body[data-drawn]", timeout=120_000)
    assert page.locator("img").count() == 0
    assert page.locator(".ytitle").text_content() == MARKUP
    assert not page.locator("pre.code").first.is_visible()
    with page.expect_download() as saved:
        page.click("button.svg")
    assert saved.value.suggested_filename == "figure-1.svg"
    assert Path(saved.value.path()).read_text().startswith("<svg")

    cells = [cell for sheet in openpyxl.load_workbook(folder / "results.xlsx") for row in sheet for cell in row]
    assert [cell.data_type for cell in cells if cell.value == MARKUP] == ["s"] * 3
    assert [cell.number_format for cell in cells if cell.value == 0.256] == ["0.0%"]
    assert [cell.text for cell in docx.Document(folder / "tables.docx").tables[1].rows[1].cells] == [MARKUP, "25.6 %"]
    (attached,) = tmp_path.rglob("*.txt")
    assert attached.parent == folder / "files" / "count"

    for path in (folder / name for name in ("count.html", "count.ipynb", "index.html", "provenance.json")):
        text = path.read_text()
        for private in (str(tmp_path), str(Path(pd.__file__).parent), f"/{getpass.getuser()}/"):
            assert private not in text, path.name
    provenance = json.loads((folder / "provenance.json").read_text())
    assert provenance["recordings_sha256"]["a.csv"] == file_digest(small_study / "a.csv")
    assert provenance["detectors"]["device"]["method"] == "nishihara2015"


@pytest.mark.slow
def test_results_do_not_depend_on_the_order_of_rows_or_on_jobs(small_study, tmp_path, capsys):
    events = {"protocol": "event_agreement", "reference": "ultrasound"}
    configure(small_study, analyses={"events": events})
    edit(small_study / "events.csv", "b,ultrasound,60", "b,ultrasound,75")
    run_here(small_study, tmp_path / "one", capsys)
    for table in (small_study / "sessions.csv", small_study / "events.csv"):
        header, *rows = table.read_text().splitlines(keepends=True)
        table.write_text(header + "".join(reversed(rows)))
    run = run_here(small_study, tmp_path / "two", capsys, jobs=2, fresh=True)
    assert run.value("events", "sensitivity", "device") == pytest.approx(5 / 6)
    for name in ("results.csv", "events.csv"):
        assert (tmp_path / "one" / "all" / name).read_bytes() == (tmp_path / "two" / "all" / name).read_bytes()


@pytest.mark.slow
def test_a_figure_that_cannot_be_drawn_says_so_and_stops_no_other(tmp_path, browser):
    figure = {"kind": "figure", "caption": "", "figure": {"data": [{"type": "bar", "y": [1]}], "layout": {}}}
    html = render("lesson.html", document=Document(blocks=[figure, figure])).decode()
    first_fails = (
        "<script>const draw = Plotly.newPlot;"
        "Plotly.newPlot = () => { Plotly.newPlot = draw; throw new Error('bad axis'); };</script>"
    )
    at = html.rindex("<script", 0, html.rindex('document.getElementById("show-code")'))
    (tmp_path / "page.html").write_text(html[:at] + first_fails + html[at:], "utf-8")
    page = browser.new_page()
    page.goto((tmp_path / "page.html").as_uri(), timeout=120_000)
    page.wait_for_selector("body[data-drawn]", timeout=120_000)
    assert page.locator(".plot").first.text_content() == "This figure could not be drawn: Error: bad axis"
    assert page.locator(".plot").last.locator(".barlayer .point").count() == 1


def test_a_line_never_breaks_inside_a_percentage_a_p_value_or_a_tables_interval():
    table = stored_table(pd.DataFrame({"Session": ["W01-24"], "PPV": ["81.0 % (70.2 to 88.9)"]}), {}, {})
    blocks = [
        {"kind": "note", "text": "It was 81 % (95 % CI 70 to 89 %), p < 0.001."},
        {"kind": "markdown", "text": "About 5 % of `7 % 2`."},
        {"kind": "table", "caption": "", "note": "", **table},
    ]
    page = render("lesson.html", document=Document(blocks=blocks)).decode().replace("\xa0", "~")
    assert "It was 81~% (95~%~CI 70 to 89~%), p~&lt;~0.001." in page
    assert "About 5~% of <code>7 % 2</code>." in page
    assert '<td class="name">W01-24</td><td class="n">81.0~% (70.2~to~88.9)</td>' in page


def test_notes_beyond_the_first_five_are_counted_not_dropped(small_study):
    configure(small_study, detectors=None)
    notes = pd.DataFrame({"session": "a", "topic": "detector", "text": list("1234567")})
    notes = pd.concat([notes.assign(caution=True), notes.assign(caution=False)], ignore_index=True)
    cohort = dataclasses.replace(load_cohort(small_study), notes=notes)
    for said, what in (
        (context.cautions(cohort), "cautions"),
        (context.about_the_data(cohort), "notes from detectors"),
    ):
        assert said[-2] == "Session a: 5"
        assert said[-1].startswith(f"2 more {what} are in")


def test_provenance_names_no_file_of_a_woman_outside_the_cohort(small_study):
    inputs = {"sessions.csv": "1", "marks/a.csv": "2", "marks/night_C.csv": "3", "marks/na.csv": "4"}
    study = load_study(str(small_study), Problems())
    kept = without_outsiders(inputs, study, "north")
    assert list(kept) == ["sessions.csv", "marks/a.csv", "files of women outside this cohort (2)"]
    assert without_outsiders(inputs, study, "all") == inputs
