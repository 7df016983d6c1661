"""The instant answer of an unchanged command must never outlive a change."""

import os
import shutil
import subprocess
import sys

import pytest
import yaml

from fmlib import shipped
from fmlib.storage import file_digest
from fmlib.workbook import cli
from fmlib.workbook.unchanged_run import Receipt
from tests.small_study import DEVICE, append, configure, edit, make_study, write_recording
from tests.workbook.test_reuse import CORRECTION, same_size_and_time
from tests.workbook.test_waiting import LEARNER, TRAINED


def checked(study):
    """Check a study, and return whether the next check would be answered from the receipt."""
    cli.check(str(study), jobs=1)
    return lambda: Receipt("check", str(study)).replay()


@pytest.mark.parametrize(
    "change",
    [
        same_size_and_time,
        lambda f: (f / "c.csv").unlink(),
        lambda f: edit(f / "events.csv", "a,ultrasound,20", "a,ultrasound,21"),
        lambda f: edit(f / "study.yml", "Small", "Large"),
        lambda f: edit(f / "count.ipynb", "factor: float", "factor: bool"),
        lambda f: (f / "corrections.csv").write_text(CORRECTION),
        lambda f: (f / "Corrections.xlsx").touch(),
    ],
)
def test_a_change_to_the_study_ends_the_receipt(small_study, change):
    holds = checked(small_study)
    assert holds()
    change(small_study)
    assert not holds()


def test_files_outside_the_study_count_even_before_they_exist(small_study, tmp_path):
    for folder in ("profiles", "nights"):
        (tmp_path / folder).mkdir()
    (profile := tmp_path / "profiles" / "device.yml").write_text(yaml.safe_dump(DEVICE))
    write_recording(tmp_path / "nights" / "a.csv", [20])
    files = {"device": str(profile), "sessions": "../nights/*.csv", "corrections": "../later/corrections.csv"}
    configure(small_study, **files, events=None, cohorts=None)
    for change in (
        lambda: append(profile, "# a comment\n"),
        lambda: write_recording(tmp_path / "nights" / "b.csv", [30]),
        lambda: (tmp_path / "later").mkdir() or (tmp_path / "later" / "corrections.csv").write_text(CORRECTION),
    ):
        holds = checked(small_study)
        assert holds()
        change()
        assert not holds()


def test_a_sessions_own_file_counts_when_it_appears_deep_in_its_folder(small_study):
    for session in "ab":
        (small_study / "marks" / session / "typed").mkdir(parents=True)
    (small_study / "marks/a/typed/marks.csv").write_text("rater,onset_s\nultrasound,20\n")
    configure(small_study, events="marks/{session}/typed/marks.csv")
    holds = checked(small_study)
    assert holds()
    shutil.copy(small_study / "marks/a/typed/marks.csv", small_study / "marks/b/typed")
    assert not holds()


def test_her_own_detector_counts(small_study):
    (small_study / "echo.py").write_text(LEARNER)
    configure(small_study, detectors={"learnt": TRAINED})
    holds = checked(small_study)
    assert holds()
    append(small_study / "echo.py", "\nMORE = 1")
    assert not holds()


def test_a_link_that_now_leads_to_another_study_counts(small_study, tmp_path):
    other = make_study(tmp_path / "others" / "other")
    (tmp_path / "links").mkdir()
    (link := tmp_path / "links" / "current").symlink_to(small_study)
    holds = checked(link)
    assert holds()
    link.unlink()
    link.symlink_to(other)
    assert not holds()


def test_other_code_or_libraries_end_the_receipt(small_study, tmp_path, monkeypatch, other_package):
    (site := tmp_path / "site-packages" / "scipy-1.0.dist-info").mkdir(parents=True)
    (site / "direct_url.json").write_text("{}")
    monkeypatch.setattr(sys, "path", [*sys.path, str(site.parent)])
    for change in (
        lambda: other_package("method.py", "x = 2"),
        lambda: monkeypatch.setattr(shipped, "PACKAGE", shutil.copytree(shipped.PACKAGE, tmp_path / "checkout")),
        lambda: (site / "RECORD").write_text("installed again from its folder, under the same number"),
        lambda: site.rename(site.with_stem("scipy-2.0")),
    ):
        holds = checked(small_study)
        assert holds()
        change()
        assert not holds()


@pytest.mark.parametrize("change", [lambda path: path.write_text("22"), lambda path: path.with_name("new").touch()])
def test_no_receipt_is_kept_if_an_input_changed_during_the_command(small_study, change):
    (path := small_study / "table.csv").write_text("1")
    kept = Receipt("command")
    with kept.recording():
        file_digest(path)
    change(path)
    kept.keep(["Done."])
    assert not Receipt("command").replay()


def test_the_warnings_are_said_again_and_a_damaged_receipt_says_nothing(small_study, tmp_path, capsys):
    append(small_study / "events.csv", "a,ultrasound,500,general\n")
    holds = checked(small_study)
    said = [line for line in capsys.readouterr().err.splitlines() if "━" not in line]
    assert holds() and capsys.readouterr().err.splitlines() == said and "outside the session" in " ".join(said)
    (path,) = (tmp_path / "cache" / "receipts").iterdir()
    edit(path, "sessions: 3", "sessions: 4")
    assert not holds()


@pytest.mark.slow
def test_the_run_after_a_run_loads_no_library_and_notices_its_outputs(small_study, monkeypatch):
    monkeypatch.chdir(small_study)
    (norms := small_study.parent / "norms" / "norms.csv").parent.mkdir()
    edit(small_study / "count.ipynb", "report.finish()", "import os; os.path.exists(word); report.finish()")
    configure(small_study, analyses={"count": {"protocol": "count.ipynb", "word": "../norms/norms.csv"}})

    def run():
        command = [sys.executable, "-X", "importtime", "-m", "fmlib", "run", "."]
        lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
        imported = {line.split("|")[-1].strip() for line in lines if line.startswith("import time")}
        return "numpy" in imported, [line for line in lines if not line.startswith("import time")]

    assert run()[0]
    assert run() == (False, ["all/count: unchanged, reused", "Done. Open reports/study/all/index.html"])
    holds, out = Receipt("run", ".", ["all"], [], None).replay, small_study / "reports" / "study"
    assert holds()
    for path in (out / "all" / name for name in ("count.html", "results.csv", "events.csv", ".fmlib/manifest.json")):
        before = path.read_bytes()
        path.write_bytes(before + b" ")
        assert not holds(), path
        path.write_bytes(before)
    for path in (norms, small_study / "weights.txt"):
        path.touch()
        assert not holds(), path
        path.unlink()
    os.utime(small_study / "a.csv")
    assert holds()
    shutil.copytree(out / "all", out / "north")
    assert not holds()
