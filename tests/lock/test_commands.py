"""`fmlib lock`, `verify` and `compare`, on a study whose notebooks are the user's own."""

import json
import re
import shutil
import subprocess
import sys
import time
import zipfile
from contextlib import redirect_stderr, suppress
from io import StringIO
from types import SimpleNamespace

import pandas as pd
import psutil
import pytest

from fmlib.problems import InputError, RunError
from fmlib.shipped import NOTEBOOKS, PACKAGE
from fmlib.study.lock_files import NO_SIGNALS, RECORD
from fmlib.workbook.checksums import altered_files, write_checksums
from fmlib.workbook.lock.comparing import compare_cuts
from fmlib.workbook.lock.verifying import verify_lock
from fmlib.workbook.lock.writing import lock_study
from fmlib.workbook.run import run_study
from tests.helpers import FMLIB, Run, fmlib
from tests.lock.planted import every_byte
from tests.small_study import COUNTING, configure, contents, edit, make_study, write_notebook

pytestmark = pytest.mark.slow

OWN = """
import pathlib

import margins

pathlib.Path("scribble.txt").write_text("a notebook may write where it works")
seen = counts["ultrasound"] - float(pathlib.Path("extra/expected.txt").read_text())
report.result("excess", seen, seen - margins.MARGIN, seen + margins.MARGIN)
report.main("excess", label="Movements over those expected", null=0)
report.finish()
"""
SIGNALS = """
from fmlib.report import Report

report = Report.start(globals())
report.result("samples", len(report.data.recording("a").channels[0].values))
report.attach("peaks.csv", "peak\\n1\\n", "The peaks")
report.finish()
"""
COUNT = {"count": {"protocol": "count.ipynb"}}


def said(command, *arguments, **options):
    with redirect_stderr(StringIO()) as text:
        answer = command(*arguments, **options)
    return answer, text.getvalue()


@pytest.fixture(scope="module")
def cut(tmp_path_factory):
    """A lock whose study and cache are gone. `study` is a copy that was taken elsewhere."""
    above = tmp_path_factory.mktemp("cut")
    criteria = {"enough": {"analysis": "count", "statistic": "excess", "min": 0}}
    analyses = COUNT | {"signals": {"protocol": "signals.ipynb"}}
    study = make_study(above / "original", cohorts=None, analyses=analyses, criteria=criteria)
    write_notebook(study / "count.ipynb", COUNTING, OWN)
    write_notebook(study / "signals.ipynb", SIGNALS)
    (study / "margins.py").write_text("MARGIN = 1.5\n")
    (study / "extra").mkdir()
    (study / "extra" / "expected.txt").write_text("4")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FMLIB_CACHE", str(above / "cache"))
        assert run_study(str(study), ["all"], [], above / "reports", jobs=1)
        before = contents(above / "reports")
        _, text = said(lock_study, str(study), above / "cut1", jobs=1)
    assert contents(above / "reports") == before
    study.rename(above / "elsewhere")
    shutil.rmtree(above / "cache")
    return SimpleNamespace(lock=above / "cut1", study=above / "elsewhere", reports=above / "reports", said=text)


def test_current_reports_are_locked_without_being_made_again(cut):
    assert "running" not in cut.said
    for name in ("results.csv", "count.html", "files/signals/peaks.csv"):
        assert (cut.lock / "reports" / "all" / name).read_bytes() == (cut.reports / "all" / name).read_bytes()
    assert not list(cut.lock.rglob(".*")) and not list(cut.lock.parent.glob(".cut1*"))
    assert not (cut.lock / "a.csv").exists() and "Warning" not in cut.said
    assert "cannot be rerun without the signals: signals." in cut.said
    assert NO_SIGNALS in Run(cut.lock / "reports", 0, "").text("signals")


def test_a_lock_reruns_without_its_study_or_the_cache_and_stays_as_it_was(cut, tmp_path, monkeypatch):
    monkeypatch.setenv("FMLIB_CACHE", str(tmp_path / "cache"))
    before = {path: path.is_file() and path.read_bytes() for path in cut.lock.rglob("*")}
    assert run_study(str(cut.lock), ["all"], [], tmp_path / "out", jobs=1)
    assert {path: path.is_file() and path.read_bytes() for path in cut.lock.rglob("*")} == before

    run = Run(tmp_path / "out", 0, "")
    assert (run.out / "all" / "results.csv").read_bytes() == (cut.reports / "all" / "results.csv").read_bytes()
    assert (run.value("count", "excess"), run.value("signals", "samples")) == (2, 120 * 20)
    assert NO_SIGNALS in run.text("signals") and NO_SIGNALS not in run.text("count")
    assert (run.out / "all" / "files" / "signals" / "peaks.csv").read_text() == "peak\n1\n"


def test_verify_passes_a_sound_lock_and_names_a_version_that_differs(cut, tmp_path):
    lock = shutil.copytree(cut.lock, tmp_path / "moved")
    record = json.loads((lock / RECORD).read_text())
    record["versions"]["numpy"] = "1.0.4"
    (lock / RECORD).write_text(json.dumps(record))
    write_checksums(lock)
    verified, text = said(verify_lock, lock, 1)
    assert verified
    assert re.findall(r"Version: (\S+) was (\S+),", text) == [("numpy", "1.0.4")]
    assert "Not rerun, for want of the signals: signals." in text


def test_verify_names_a_changed_byte_and_the_results_that_it_changes(cut, tmp_path):
    lock = shutil.copytree(cut.lock, tmp_path / "damaged")
    edit(lock / "tables" / "events.csv", "c,ultrasound,40.0", "c,ultrasound,-0.1")  # before the session
    done = fmlib("verify", lock, "--jobs", 1)
    assert done.returncode == 1
    assert re.findall(r"(?m)^(?:Changed|Added|Missing): .*", done.stderr) == ["Changed: tables/events.csv"]
    assert "Result: all/count: ultrasound, movements: was 6, and is 5" in done.stderr
    assert "Result: all/count: device, movements" not in done.stderr
    assert "Failed: all/signals" in done.stderr, "its page is not that of these tables"


def test_verify_says_what_is_no_lock_and_what_cannot_be_rerun(cut, tmp_path):
    with pytest.raises(InputError, match="is not a lock"):
        verify_lock(cut.study, 1)
    lock = shutil.copytree(cut.lock, tmp_path / "damaged")
    (lock / RECORD).unlink()
    verified, text = said(verify_lock, lock, 1)
    assert not verified and f"Missing: {RECORD}" in text and "It could not be rerun" in text


def test_the_wheel_holds_this_fmlib_and_nothing_else(cut):
    with zipfile.ZipFile(next((cut.lock / "environment").glob("*.whl"))) as wheel:
        held = {name: wheel.read(name) for name in wheel.namelist() if ".dist-info/" not in name}
    assert {f"fmlib/{path.relative_to(PACKAGE).as_posix()}" for path in PACKAGE.rglob("*.py")} <= held.keys()
    for name, content in held.items():
        notebook = name.removeprefix("fmlib/_shipped/notebooks/")
        assert content == (PACKAGE.parent / name if notebook == name else NOTEBOOKS / notebook).read_bytes()
    assert f"\npandas=={pd.__version__}\n" in (cut.lock / "environment" / "requirements.txt").read_text()


def test_nothing_is_written_over_or_into_a_lock(cut, tmp_path):
    study, refused = str(cut.study), {}
    (tmp_path / "key.csv").write_text("an earlier key")
    refused["already exists, and a lock never"] = lambda: lock_study(study, cut.lock)
    refused["is in the lock cut1"] = lambda: lock_study(study, cut.lock / "inner")
    refused["--out: .* is in the lock cut1"] = lambda: run_study(
        str(cut.lock), ["all"], [], cut.lock / "reports", jobs=1
    )
    refused["--out: .*page is in the lock"] = lambda: compare_cuts(study, study, cut.lock / "page", 1)
    refused["holds a study's reports"] = lambda: compare_cuts(study, study, cut.reports / "all", 1)
    refused["Add --deidentify"] = lambda: lock_study(study, tmp_path / "new", key=tmp_path / "k.csv")
    for message, key in {"would be in the lock": "new/key.csv", "key of another lock": "key.csv"}.items():
        refused[message] = lambda key=key: lock_study(study, tmp_path / "new", deidentify=True, key=tmp_path / key)
    for message, attempt in refused.items():
        with pytest.raises(InputError, match=message):
            attempt()
    assert altered_files(cut.lock) == {}
    assert [path.name for path in tmp_path.iterdir()] == ["key.csv"]


def test_compare_finds_what_was_planted_and_puts_the_changed_verdict_first(cut, tmp_path):
    study = shutil.copytree(cut.study, tmp_path / "now")
    edit(study / "sessions.csv", "b,07,b.csv,north", "b,07,b.csv,east")
    edit(study / "events.csv", "a,ultrasound,50,general\n", "")
    configure(study, cohorts=None, analyses={"count": {"protocol": "count.ipynb", "word": "Again."}})
    _, text = said(compare_cuts, str(cut.lock), str(study), tmp_path / "out", 1)

    summary = text[text.index("Verdict changed") :].splitlines()
    assert "enough was met" in summary[1] and "now has no result" in summary[1]
    assert re.search(r"expected was above 0, at 2\.0.*now not shown to differ from 0, at 1\.0", summary[0])
    assert "Sessions: 0 added, 0 removed, 2 changed (a and b)." in summary
    changes = pd.read_csv(tmp_path / "out" / "changes.csv", dtype=str, keep_default_na=False).set_index("what")
    assert list(changes.loc["site"]) == ["session", "changed", "07", "b", "north", "east"]
    assert list(changes.loc["events of ultrasound", ["old", "new"]]) == ["2 events, with general at 50 s", "1 event"]
    assert changes.loc["analyses.count.word", "new"] == "Again."
    assert changes.loc["analyses.signals.protocol", "change"] == "removed"
    page = Run(tmp_path, 0, "").text("index", "out")
    assert page.index("Changed verdicts") < page.index("Women and sessions") < page.index("Counted 11. Again.")


def test_a_lock_compared_with_itself_has_no_change_and_runs_nothing(cut, tmp_path):
    _, text = said(compare_cuts, str(cut.lock), str(cut.lock), tmp_path, 1)
    assert text.splitlines()[:-1] == [
        "No verdict changed.",
        "Women: 0 added, 0 removed, 0 changed.",
        "Sessions: 0 added, 0 removed, 0 changed.",
        "No setting changed.",
        "No result changed.",
    ]


def test_a_notebook_that_reaches_out_of_a_shared_lock_is_left_out_of_it(tmp_path):
    analyses = COUNT | {"prying": {"protocol": "prying.ipynb"}}
    study = make_study(tmp_path / "study", cohorts=None, detectors=None, analyses=analyses)
    (study / "corrections.csv").write_text("when,who,why,action,session,rater,onset_s\n1,Zebra,x,add,a,ultrasound,5\n")
    codes = list(map(ord, str(study / "corrections.csv")))  # a path that is not written out cannot be replaced
    write_notebook(study / "prying.ipynb", f"print(open(''.join(map(chr, {codes}))).read())")
    _, text = said(lock_study, str(study), tmp_path / "shared", deidentify=True, jobs=1)
    assert "Left out: the analysis prying, because it reads a file of its own" in text
    assert Run(tmp_path / "shared" / "reports", 0, "").value("count", "movements", "ultrasound") == 7
    assert not [name for name, content in every_byte(tmp_path / "shared") if b"Zebra" in content]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["shared", "study"], "no key was asked for"


def test_a_failed_report_or_a_lost_recording_leaves_no_lock(tmp_path):
    study = make_study(tmp_path / "study", cohorts=None, detectors=None)
    write_notebook(study / "count.ipynb", "1 / 0")
    with pytest.raises(RunError, match="Nothing was locked"):
        lock_study(str(study), tmp_path / "cut", jobs=1)
    (study / "b.csv").unlink()
    with pytest.raises(InputError, match="A data cut leaves nothing out"):
        lock_study(str(study), tmp_path / "cut", jobs=1)
    assert [path.name for path in tmp_path.iterdir()] == ["study"]


STOPS_BEFORE_THE_HASHES = """
import pathlib, sys, time
from fmlib.workbook.lock import writing
writing.write_checksums = lambda folder: (pathlib.Path(sys.argv[3]).touch(), time.sleep(600))
writing.lock_study(sys.argv[1], pathlib.Path(sys.argv[2]), jobs=1)
"""


def test_a_kill_leaves_no_lock_and_the_next_try_clears_up(tmp_path):
    study = make_study(tmp_path / "study", cohorts=None, analyses={})
    to, reached = tmp_path / "cuts" / "first", tmp_path / "reached"
    with subprocess.Popen([sys.executable, "-c", STOPS_BEFORE_THE_HASHES, study, to, reached], cwd=tmp_path) as process:
        try:
            while not reached.exists():
                assert process.poll() is None
                time.sleep(0.05)
            with pytest.raises(InputError, match="another command is writing"):
                lock_study(str(study), to, jobs=1)
        finally:
            with suppress(psutil.NoSuchProcess):
                for one in [*psutil.Process(process.pid).children(recursive=True), process]:
                    one.kill()
    assert [path.name for path in to.parent.iterdir()] == [".first.partial"]

    assert subprocess.run([*FMLIB, "lock", study, "--to", to, "--jobs", "1"], cwd=tmp_path).returncode == 0
    assert [path.name for path in to.parent.iterdir()] == ["first"]
    assert altered_files(to) == {}
