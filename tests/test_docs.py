"""The manual's commands and code work, and its links lead somewhere."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main
import yaml

from fmlib import __version__
from fmlib.problems import Problems
from fmlib.shipped import protocol_names
from fmlib.study.config import StudyFile, read_config
from fmlib.study.parameters import SET_BY_THE_RUN, find_protocol
from fmlib.workbook.cli import app
from tests.helpers import ROOT
from tests.small_study import configure, run_here, write_notebook

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text())


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "written"),
    [("your-study", "reports/mine/late/index.html"), ("commands", "events.csv"), ("extending", "epochs.ipynb")],
)
def test_the_walkthroughs_run_as_shown(tmp_path, page, written):
    for folder in ("notebooks", "studies/made-up"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    script = "".join(blocks(ROOT / "docs" / f"{page}.md", "sh"))
    done = subprocess.run(["bash", "-ec", script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "movement" in (tmp_path / written).read_text()


def test_the_example_protocol_and_python_code_run(small_study, tmp_path, capsys):
    parameters, *cells = blocks(ROOT / "docs" / "extending.md", "python")
    write_notebook(small_study / "count.ipynb", *cells, "assert len(events)", parameters=parameters)
    configure(small_study, analyses={"count": {"protocol": "count.ipynb", "rater": "ultrasound"}})
    run = run_here(small_study, tmp_path / "out", capsys)
    assert run.status == 0, run.stderr
    assert run.value("count", "movements", "ultrasound", participant="07", session="b") == 3


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_commands_that_take_minutes_or_a_network_at_least_exist(page):
    commands = typer.main.get_command(app).commands
    lines = "".join(blocks(page, "(?:sh|bash|console|shell)")).replace("\\\n", " ").splitlines()
    for words in (shlex.split(part, comments=True) for line in lines for part in re.split("&&| > ", line)):
        if words[:1] == ["fmlib"]:
            commands[words[1]].make_context(words[1], words[2:])
        if words[:1] == ["make"]:
            assert f"\n{words[1]}:" in (ROOT / "Makefile").read_text()
    for path in re.findall(
        r"\b(?:benchmarks/\w+\.py|tests/[\w/]+\.py|studies/[\w-]+|notebooks/[\w/]+\.ipynb)", page.read_text()
    ):
        assert (ROOT / path).exists(), path


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("protocol", protocol_names())
def test_each_parameter_of_a_protocol_is_documented(protocol):
    page = (ROOT / "docs" / "protocols" / f"{protocol}.md").read_text()
    names = find_protocol(protocol, ROOT).types.keys() - set(SET_BY_THE_RUN)
    assert [name for name in names if f"`{name}`" not in page] == []


def test_the_study_format_is_documented_with_a_sound_example(tmp_path):
    page, problems = ROOT / "docs" / "study.md", Problems()
    (tmp_path / "study.yml").write_text(blocks(page, "yaml")[0])
    read_config(tmp_path / "study.yml", problems)
    assert problems == []
    assert [key for key in StudyFile.model_fields if f"`{key}`" not in page.read_text()] == []


def test_the_citation_names_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == __version__
