"""`--all-cohorts` and `--only`: what does not suit one cohort, or was not asked for, stops nothing else."""

import pytest

from fmlib.problems import InputError
from fmlib.study import steps
from fmlib.workbook.request import checked_request
from fmlib.workbook.unchanged_run import Receipt
from tests.helpers import fmlib
from tests.small_study import COUNTING, PARAMETERS, configure, contents, edit, run_here, write_notebook

COHORTS = {"north": {"site": ["north"]}, "south": {"site": ["south"]}, "west": {"site": ["west"]}}
COUNT = {"protocol": "count.ipynb"}
NEEDS_TWO = """
from fmlib.problems import InputError
if len(report.data.sessions) < 2:
    raise InputError("One woman is too few.")
"""


def request(study, only=(), all_cohorts=False, cohorts=("all",)):
    return checked_request(str(study), cohorts, only, all_cohorts=all_cohorts, keep_going=False)


@pytest.fixture
def sites(small_study):
    write_notebook(small_study / "sites.ipynb", parameters=PARAMETERS + '\ngroup = "site"  # type: Group')
    configure(small_study, cohorts=COHORTS, analyses={"count": COUNT, "sites": {"protocol": "sites.ipynb"}})
    return small_study


def test_a_comparison_of_sites_is_passed_over_in_one_site_only_when_all_cohorts_are_asked_for(sites):
    asked = request(sites, all_cohorts=True)
    assert (asked.cohorts, asked.empty_cohorts) == (["all", "north", "south"], ["west"])
    assert {cohort: list(whys) for cohort, whys in asked.cannot_run.items()} == {"north": ["sites"], "south": ["sites"]}
    assert "nothing to compare" in asked.cannot_run["north"]["sites"]
    with pytest.raises(InputError, match="nothing to compare"):
        request(sites, cohorts=["north"])


def test_a_slip_in_an_analysis_is_still_an_error(small_study):
    configure(small_study, analyses={"count": {**COUNT, "factr": 2}})
    with pytest.raises(InputError, match='Did you mean "factor"'):
        request(small_study, all_cohorts=True)


def test_only_checks_nothing_that_it_does_not_name(small_study):
    write_notebook(small_study / "marks.ipynb", parameters=PARAMETERS + "\n# fmlib: detectors none")
    analyses = {"count": COUNT, "marks": {"protocol": "marks.ipynb"}, "slip": {"protocol": "gone.ipynb"}}
    configure(small_study, analyses=analyses)
    assert list(request(small_study, ["count"]).analyses) == ["count", "marks"]
    with pytest.raises(InputError, match="there is no notebook"):
        request(small_study, ["slip"])
    configure(small_study, analyses=analyses, detectors={"device": {"method": "adaptive", "model_file": "gone"}})
    assert request(small_study, ["marks"]).wants("marks")
    with pytest.raises(InputError, match='there is no file "gone"'):
        request(small_study, ["count"])


def test_the_two_ways_to_choose_cohorts_exclude_each_other(small_study):
    done = fmlib("run", small_study, "--all-cohorts", "--cohort", "north")
    assert done.returncode == 2 and "Leave out either" in done.stderr


@pytest.mark.slow
def test_only_runs_no_other_detector_even_when_fresh(small_study, tmp_path, capsys, monkeypatch):
    rules = PARAMETERS + "\n# fmlib: detectors none"
    write_notebook(small_study / "marks.ipynb", COUNTING, "report.finish()", parameters=rules)
    configure(small_study, analyses={"count": COUNT, "marks": {"protocol": "marks.ipynb"}})
    run_here(small_study, out := tmp_path / "out", capsys)
    written = contents(out)
    assert "marks: unchanged" in run_here(small_study, out, capsys, only=["marks"]).stderr
    assert contents(out) == written
    monkeypatch.delattr(steps, "_store")
    run = run_here(small_study, out, capsys, only=["marks"], fresh=True)
    assert (run.status, run.value("count", "movements", "device")) == (0, 6)


@pytest.mark.slow
def test_every_cohort_gets_the_reports_that_suit_it(sites, tmp_path, capsys):
    write_notebook(sites / "count.ipynb", COUNTING, NEEDS_TWO, "report.finish()")
    run = run_here(sites, out := tmp_path / "out", capsys, all_cohorts=True, receipt=Receipt("run"))
    assert run.status == 0 and Receipt("run").replay()
    assert [run.value("count", "movements", "ultrasound", cohort=name) for name in ("all", "north")] == [6, 5]
    assert run.results("south").empty and not (out / "north" / "sites.html").exists()
    assert "west: not run, as nobody meets its conditions" in run.stderr

    written, again = contents(out), run_here(sites, out, capsys, all_cohorts=True)
    assert "running" not in again.stderr and contents(out) == written
    for said in (run.stderr, again.stderr):
        assert "south/count: cannot run in this cohort: One woman is too few." in said
    assert "One woman is too few." in run.text("index", cohort=".")
    assert "Counted 10." in run.text("index", cohort=".")  # the north's, which the next edit outdates

    edit(sites / "events.csv", "a,ultrasound,20,general\n", "")
    run_here(sites, out, capsys, only=["count"])
    assert "Counted 10." not in run.text("index", cohort=".") and "Counted 11." in run.text("index", cohort=".")
