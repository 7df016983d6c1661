"""Everything that `fmlib demo` writes."""

import dataclasses
import json
import re

import pytest

from fmlib.shipped import DEMO, NOTEBOOKS
from tests.helpers import Run, assert_draws_offline, fmlib

PUBLISHED = ("delay-2021-table", "qin-2023-volunteers")


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    out = tmp_path_factory.mktemp("demo")
    done = fmlib("demo", "--out", out)
    return Run(out, done.returncode, done.stderr)


@pytest.mark.slow
def test_the_demo_ends_with_the_pages_to_open(demo):
    assert demo.status == 0, demo.stderr
    pages = [*(demo.out / name / "all" for name in DEMO), demo.out / "lessons"]
    assert demo.stderr.splitlines()[-len(pages) :] == [f"  {page / 'index.html'}" for page in pages]


@pytest.mark.slow
@pytest.mark.parametrize("name", DEMO)
def test_each_report_of_the_demo_draws_offline_and_says_what_it_is(name, demo, browser):
    run = dataclasses.replace(demo, out=demo.out / name)
    assert f"Done. Open {run.out / 'all' / 'index.html'}" in run.stderr.splitlines(), run.stderr
    analyses = json.loads((run.out / "all" / "provenance.json").read_text())["analyses"]
    assert set(run.results()["analysis"]) == set(analyses)
    for analysis in ["index", *analyses]:
        figures = assert_draws_offline(browser, run.out / "all" / f"{analysis}.html")
        assert figures or analysis == "index" or analyses[analysis]["protocol"] == "data_quality"
        text = run.text(analysis)
        assert "not a medical device" in text
        assert ("Simulated data" in text[:400]) == (name not in PUBLISHED)
        assert not re.search(r"\bnan\b|Messages from the code", text), analysis


@pytest.mark.slow
def test_the_lessons_run_and_draw_offline(demo, browser):
    done = fmlib("lessons", "--out", demo.out / "lessons")
    assert done.returncode == 0, done.stderr
    lessons = sorted((NOTEBOOKS / "lessons").glob("*.ipynb"))
    assert len(lessons) == 5
    for lesson in lessons:
        page = demo.out / "lessons" / f"{lesson.stem}.html"
        assert assert_draws_offline(browser, page) >= 2
        assert '"sliders"' in page.read_text() and "<details>" in page.read_text()


@pytest.mark.parametrize("notebook", sorted(NOTEBOOKS.rglob("*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_are_committed_without_outputs(notebook):
    assert not any(cell.get("outputs") for cell in json.loads(notebook.read_text())["cells"])
