"""A stale result is far worse than a slow one: each cause of change must be noticed."""

import os

import pytest

from fmlib.dependencies.states import DETECTING, is_within
from fmlib.problems import Problems
from fmlib.study import cache, load_cohort, steps
from fmlib.study.checks import load_analyses
from fmlib.study.definition import load_study
from fmlib.study.scoring import Scoring
from fmlib.study.workers import Workers
from fmlib.workbook.reuse import Keys
from tests.small_study import DEVICE, append, configure, contents, edit, run_here, write_notebook, write_recording

EPOCHS = {"protocol": "epoch_agreement", "reference": "ultrasound", "raters": ["device"]}
ANALYSES = {"epochs": EPOCHS, "count": {"protocol": "count.ipynb"}}
CORRECTION = "format,who,when,why,action,session,rater,onset_s\n1,AB,2026-01-05,missed,add,a,device,100\n"


def key(folder, analysis, cohort="north"):
    problems = Problems()
    study = load_study(folder, problems)
    analyses = load_analyses(study, [cohort], problems)
    problems.raise_any()
    return Keys(Scoring(study, cache.Cache.open(), Workers(1))).of_report(cohort, analyses[analysis])


def reconfigure(**changes):
    return lambda folder: configure(folder, **{"analyses": ANALYSES, **changes})


def same_size_and_time(folder):
    before = (folder / "a.csv").stat()
    write_recording(folder / "a.csv", [20, 50], seed=1)
    assert (folder / "a.csv").stat().st_size == before.st_size
    os.utime(folder / "a.csv", ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize(
    ("analysis", "change", "cause"),
    [
        ("epochs", same_size_and_time, "the recordings"),
        ("epochs", reconfigure(device={**DEVICE, "rate_hz": 25}), "the recordings"),
        ("epochs", lambda f: edit(f / "events.csv", "a,ultrasound,20", "a,ultrasound,21"), "the marks"),
        ("epochs", lambda f: edit(f / "sessions.csv", "b,07,", "b,007,"), "the sessions"),
        ("epochs", reconfigure(cohorts={"north": {"site": ["south"]}}), "the sessions"),
        ("epochs", lambda f: (f / "corrections.csv").write_text(CORRECTION), "the corrections"),
        ("epochs", reconfigure(detectors={"device": {"method": "nishihara2015", "merge_gap_s": 0.1}}), "the detectors"),
        ("epochs", reconfigure(analyses={"epochs": {**EPOCHS, "epoch_s": 5}}), "its parameters"),
        ("epochs", reconfigure(simulated=False), "the study's settings"),
        ("epochs", reconfigure(min_scorable_h=1), "the study's settings"),
        ("count", lambda f: edit(f / "count.ipynb", "Counted", "Found"), "its notebook"),
    ],
)
def test_each_change_outdates_the_report(small_study, analysis, change, cause):
    configure(small_study, analyses=ANALYSES)
    before = key(small_study, analysis)
    change(small_study)
    assert key(small_study, analysis)[cause] != before[cause]


@pytest.mark.parametrize(
    "change",
    [
        lambda f: (f / "a.csv").touch(),
        lambda f: append(f / "study.yml", "# a comment\n"),
        lambda f: write_recording(f / "c.csv", [70]),
        lambda f: append(f / "events.csv", "c,ultrasound,100,general\n"),
        reconfigure(analyses={"epochs": EPOCHS}),
        lambda f: edit(f / "count.ipynb", "Counted", "Found"),
    ],
)
def test_what_a_report_does_not_use_leaves_it_current(small_study, change):
    configure(small_study, analyses=ANALYSES)
    before = key(small_study, "epochs")
    change(small_study)
    assert key(small_study, "epochs") == before


def test_the_cohort_that_a_report_is_fitted_on_counts(small_study):
    write_notebook(small_study / "count.ipynb", parameters='fit_on = "all"  # type: Cohort')
    before = key(small_study, "count")
    write_recording(small_study / "c.csv", [70])
    after = key(small_study, "count")
    assert [cause for cause in before if after[cause] != before[cause]] == ["another cohort that it reads"]


@pytest.fixture
def opened(monkeypatch):
    """The names of the recordings that get read."""
    names, read = [], steps.read_recording
    monkeypatch.setattr(steps, "read_recording", lambda path, device: names.append(path.stem) or read(path, device))
    monkeypatch.setattr(Workers, "_count", 1)
    return names


def test_only_what_is_new_is_detected(small_study, opened):
    load_cohort(small_study)
    load_cohort(small_study, "north")
    assert opened == ["a", "b", "c"]
    write_recording(small_study / "d.csv", [10, 100])
    append(small_study / "sessions.csv", "d,7,d.csv,north\n")
    load_cohort(small_study)
    assert opened == ["a", "b", "c", "d"]


def test_only_the_code_and_libraries_that_detect_make_it_detect_again(small_study, opened, monkeypatch, other_package):
    for name, source, reads_so_far in (
        ("detectors/method.py", "x = 1", 2),
        ("detectors/method.py", "x = 2", 4),
        ("detectors/__pycache__/method.cpython-311.pyc.1403", "Python is writing this.", 4),
        ("detectors/.ipynb_checkpoints/method-checkpoint.py", "x = 2", 4),
        ("stats/curves/centiles.py", "# a comment", 4),
        ("study/checks.py", "# a comment", 4),
        ("stats/scoring/matching.py", "x = 1", 6),
    ):
        other_package(name, source)
        load_cohort(small_study, "north")
        assert len(opened) == reads_so_far, name
    monkeypatch.setattr(cache, "versions", lambda step: {"scipy": "99"})
    other_package("nothing.txt", "")
    load_cohort(small_study, "north")
    assert len(opened) == 8


def test_detecting_imports_nothing_of_fmlib_that_its_digest_leaves_out():
    import grimp

    graph = grimp.build_graph("fmlib", cache_dir=None)
    used = graph.find_upstream_modules("fmlib.detectors", as_package=True)
    used |= graph.find_upstream_modules("fmlib.io.recordings", as_package=True)
    covered = (*DETECTING, "_released", "dependencies", "shipped", "storage")  # the last four compute nothing
    assert [name for name in used - {"fmlib"} if not is_within(name.removeprefix("fmlib."), covered)] == []


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:300] + b"!" + b[301:]])
def test_a_damaged_cache_entry_is_recomputed(small_study, opened, tmp_path, damage):
    before = load_cohort(small_study).events
    for entry in (tmp_path / "cache").rglob("*.npz"):
        entry.write_bytes(damage(entry.read_bytes()))
    assert load_cohort(small_study).events.equals(before)
    assert len(opened) == 6


@pytest.mark.slow
def test_a_run_says_what_it_reused_and_why_it_redid_the_rest(small_study, capsys, monkeypatch):
    out = small_study / "reports"
    monkeypatch.setenv("FMLIB_CACHE", str(small_study / "cache"))
    first = run_here(small_study, out, capsys)
    assert first.value("count", "movements", "device") == 6
    assert "count: running (new)" in first.stderr
    written = contents(out)
    assert "count: unchanged, reused" in run_here(small_study, out, capsys).stderr
    assert contents(out) == written

    (small_study / "corrections.csv").write_text(CORRECTION)
    corrected = run_here(small_study, out, capsys)
    assert "3 of 3 recordings reused" in corrected.stderr and "the corrections" in corrected.stderr
    assert corrected.value("count", "movements", "device") == 7
    assert "1 manual correction applied" in corrected.text("count")
    assert (out / "all" / "events-uncorrected.csv").read_bytes() == written[
        next(p for p in written if p.name == "events.csv")
    ]

    fresh = run_here(small_study, out, capsys, fresh=True)
    assert "0 of 3 recordings reused" in fresh.stderr and "running (--fresh)" in fresh.stderr
