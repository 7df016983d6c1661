"""Everything that `make demo` writes."""

import json
import re

import pytest

from fmlib.shipped import DEMO, NOTEBOOKS, STUDIES
from tests.helpers import assert_draws_offline, fmlib, run_study

PUBLISHED = ("delay-2021-table", "qin-2023-volunteers")


@pytest.mark.parametrize("name", DEMO)
def test_each_report_of_the_demo_draws_offline_and_says_what_it_is(name, tmp_path, browser):
    run = run_study(STUDIES / name, tmp_path)
    assert run.status == 0, run.stderr
    assert run.stderr.splitlines()[-1] == f"Done. Open {tmp_path / 'all' / 'index.html'}"
    analyses = json.loads((tmp_path / "all" / "provenance.json").read_text())["analyses"]
    assert set(run.results()["analysis"]) == set(analyses)
    for analysis in ["index", *analyses]:
        figures = assert_draws_offline(browser, tmp_path / "all" / f"{analysis}.html")
        assert figures or analysis == "index" or analyses[analysis]["protocol"] == "data_quality"
        text = run.text(analysis)
        assert "not a medical device" in text
        assert ("Simulated data" in text[:400]) == (name not in PUBLISHED)
        assert not re.search(r"\bnan\b|Messages from the code", text), analysis


def test_the_lessons_run_and_draw_offline(tmp_path, browser):
    done = fmlib("lessons", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    lessons = sorted((NOTEBOOKS / "lessons").glob("*.ipynb"))
    assert len(lessons) == 4
    for lesson in lessons:
        page = tmp_path / f"{lesson.stem}.html"
        assert assert_draws_offline(browser, page) >= 2
        assert '"sliders"' in page.read_text() and "<details>" in page.read_text()


@pytest.mark.parametrize("notebook", sorted(NOTEBOOKS.rglob("*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_are_committed_without_outputs(notebook):
    assert not any(cell.get("outputs") for cell in json.loads(notebook.read_text())["cells"])
