"""Trying something in a shipped notebook never changes a study, and `fmlib copy` makes one that does."""

import json
import runpy
import shutil
import subprocess

import pytest

from fmlib import shipped
from fmlib.problems import InputError
from fmlib.study import parameters
from fmlib.study.parameters import find_protocol
from fmlib.study.shipped_protocols import cells_digest
from fmlib.workbook.check import check_study
from fmlib.workbook.copying import copy_protocol
from tests.helpers import ROOT, fmlib
from tests.small_study import COUNTING, configure, edit, run_here, write_notebook

TRIED = ("factor: float = 1.0", "factor: float = 7.0")


@pytest.fixture
def notebook(small_study, tmp_path, monkeypatch):
    """The one shipped protocol of a download of fmlib, which the small study names."""
    (folder := tmp_path / "notebooks").mkdir()
    write_notebook(path := folder / "tally.ipynb", COUNTING, "report.finish()")
    (folder / "digests.json").write_text(json.dumps({"tally": cells_digest(path.read_bytes())}))
    for module in (shipped, parameters):
        monkeypatch.setattr(module, "NOTEBOOKS", folder)
    monkeypatch.setattr(shipped, "DIGESTS", folder / "digests.json")
    monkeypatch.delenv(shipped.DEVELOP)
    configure(small_study, analyses={"count": {"protocol": "tally"}})
    return path


def commit(folder):
    if not shutil.which("git"):
        pytest.skip("needs git")
    author = ["-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
    for command in (["init"], ["add", "."], [*author, "commit", "-m", "Ship"]):
        subprocess.run(["git", *command], cwd=folder, check=True, capture_output=True)


def test_the_list_of_digests_is_current():
    current = runpy.run_path(str(ROOT / "tools" / "notebook_digests.py"))["digests"]()
    assert json.loads(shipped.DIGESTS.read_bytes()) == current, "Run: python tools/notebook_digests.py"


def test_without_git_an_edited_protocol_is_refused_and_the_edit_can_be_kept(notebook, small_study, monkeypatch):
    edit(notebook, *TRIED)
    with pytest.raises(InputError, match=r"tally.ipynb has been edited.*fmlib copy tally STUDY --with-edits"):
        check_study(str(small_study), 1)
    copy_protocol("tally", str(small_study), with_edits=True)
    assert find_protocol("tally.ipynb", small_study).defaults["factor"] == 7
    monkeypatch.setenv(shipped.DEVELOP, "1")
    assert find_protocol("tally", small_study).defaults["factor"] == 7


def test_running_and_saving_is_no_edit_and_its_outputs_reach_no_study(notebook, small_study):
    saved = json.loads(notebook.read_text())
    saved["cells"][1].update(execution_count=2, outputs=[{"output_type": "stream", "name": "stdout", "text": "W-0417"}])
    saved["cells"].append({"cell_type": "code", "source": [], "metadata": {}, "outputs": [], "execution_count": None})
    notebook.write_text(json.dumps(saved, indent=1))
    protocol = find_protocol("tally", small_study)
    assert (protocol.shipped, protocol.warning, protocol.name) == (True, "", "tally")
    assert "W-0417" not in protocol.path.read_text() + copy_protocol("tally", str(small_study)).read_text()


def test_a_notebook_that_she_saved_among_ours_is_her_own(notebook, small_study):
    shutil.copy(notebook, notebook.with_stem("mine"))
    assert not find_protocol("mine", small_study).shipped


def test_a_committed_edit_is_what_that_checkout_ships(notebook, small_study):
    edit(notebook, *TRIED)
    commit(notebook.parent)
    protocol = find_protocol("tally", small_study)
    assert (protocol.defaults["factor"], protocol.warning) == (7, "")


@pytest.mark.slow
def test_in_a_checkout_the_study_gets_the_original_until_it_names_a_copy(notebook, small_study, tmp_path, capsys):
    commit(notebook.parent)
    edit(notebook, *TRIED)
    run = run_here(small_study, tmp_path / "out", capsys)
    assert run.value("count", "movements", "ultrasound") == 6
    assert "tally.ipynb has been edited" in run.stderr and "uses it as it was shipped" in run.stderr

    copy_protocol("tally", str(small_study), with_edits=True)
    run = run_here(small_study, tmp_path / "out", capsys)
    assert "own tally.ipynb is not used" in run.stderr and "unchanged, reused" in run.stderr

    configure(small_study, analyses={"count": {"protocol": "tally.ipynb"}})
    run = run_here(small_study, tmp_path / "out", capsys)
    assert run.value("count", "movements", "ultrasound") == 42 and "Warning" not in run.stderr


@pytest.mark.parametrize("name", shipped.protocol_names())
def test_a_copy_opens_its_own_study_and_declares_the_same(name, small_study):
    copied = copy_protocol(name, str(small_study))
    ours, hers = find_protocol(name, small_study), find_protocol(copied.name, small_study)
    assert hers.defaults == {**ours.defaults, "study": "."} and hers.rules == ours.rules
    assert "as it was shipped" not in copied.read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["reliabilty", "."], 'Did you mean "reliability"'),
        (["reliability", "example:made-up"], "fmlib new DIR --example made-up"),
        (["reliability", "elsewhere"], "is not a folder that holds a study.yml"),
        (["reliability", ".", "count"], "count.ipynb already exists"),
        (["reliability", ".", "../mine"], "is not a plain name"),
    ],
)
def test_copy_refuses_and_overwrites_nothing(small_study, monkeypatch, arguments, message):
    monkeypatch.chdir(small_study)
    before = (small_study / "count.ipynb").read_bytes()
    with pytest.raises(InputError, match=message):
        copy_protocol(*arguments)
    assert (small_study / "count.ipynb").read_bytes() == before


def test_the_command_says_how_to_use_the_copy(small_study):
    done = fmlib("copy", "reliability", small_study, "--as", "mine")
    assert (small_study / "mine.ipynb").is_file() and "`protocol: mine.ipynb`" in done.stderr
