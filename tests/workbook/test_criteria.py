"""Criteria that a study states in advance, and the page that sets cohorts side by side."""

import math

import pytest

from fmlib.workbook import criteria
from tests.helpers import assert_draws_offline, run_study
from tests.small_study import COUNTING, append, configure, write_notebook

ESTIMATING = """
total = counts.sum()
report.result("gain", total, total - 2, total + 2, term="device vs mother")
report.main("gain", "device vs mother", label="Gain in movements", null=0)
report.finish()
"""
GAIN = {"analysis": "count", "term": "device vs mother", "statistic": "gain"}


@pytest.mark.parametrize(
    ("low", "high", "least", "most", "expected"),
    [
        (-0.1, 0.2, -0.1, None, "met"),
        (-0.11, 0.2, -0.1, None, "undecided"),
        (-0.3, -0.1, -0.1, None, "undecided"),
        (-0.3, -0.11, -0.1, None, "not met"),
        (1, 2, 0, None, "met"),
        (1, 2, None, 0, "not met"),
        (1, 2, 0, 3, "met"),
        (-1, 4, 0, 3, "undecided"),
        (4, 5, 0, 3, "not met"),
        (1, None, 0, None, "met"),
        (1, None, 0, 3, "undecided"),
        (None, None, 0, None, "undecided"),
    ],
)
def test_a_criterion_is_judged_by_the_whole_interval(low, high, least, most, expected):
    assert criteria.verdict(low, high, least, most) == expected


def test_an_end_that_just_misses_a_limit_is_not_rounded_onto_it():
    judged = {"criterion": {"min": -0.1, "max": None}, "value": 0.2, "low": -0.1004, "high": 0.5}
    assert criteria.evidence(judged) == "0.2000 (−0.1004 to 0.5000)"


def test_a_failed_analysis_passes_no_criterion():
    judged = criteria.judge({"gain": GAIN | {"min": 0, "max": None}}, {}, failed=["count"])
    assert judged["gain"]["verdict"] == "not judged" and criteria.result_rows(judged, "count") == []


@pytest.fixture
def estimating(small_study):
    write_notebook(small_study / "count.ipynb", COUNTING, ESTIMATING)
    return small_study


def test_criteria_are_judged_anew_with_no_notebook_run_and_a_missing_row_is_an_error(estimating, tmp_path):
    stated = {"some": GAIN | {"min": 1}, "many": GAIN | {"min": 7}, "few": GAIN | {"max": 3}}  # it is 6 (4 to 8)
    configure(estimating, detectors=None, criteria=stated)
    run = run_study(estimating, tmp_path, "--jobs", "1")
    assert run.status == 0, run.stderr
    some, many, few = (run.value("count", "criterion", name) for name in stated)
    assert (some, few) == (1, 0) and math.isnan(many)
    for shown in ("some met at least 1 6.0 (4.0 to 8.0)", "many undecided", "few not met at most 3"):
        assert shown in run.text("index")

    configure(estimating, detectors=None, criteria={"slip": GAIN | {"term": "mother vs device", "min": 1}})
    for _ in range(2):
        run = run_study(estimating, tmp_path, "--jobs", "1")
        assert run.status != 0 and "running" not in run.stderr
        assert 'The nearest are: term "device vs mother" and statistic "gain"' in " ".join(run.stderr.split())
    assert "criterion" not in set(run.results()["statistic"]) and "slip error" in run.text("index")


@pytest.mark.slow
def test_cohorts_stand_side_by_side_and_an_outdated_one_shows_no_numbers(estimating, tmp_path, browser):
    cohorts = {"north": {"site": ["north"]}, "south": {"site": ["south"]}}
    configure(estimating, detectors=None, cohorts=cohorts, criteria={"some": GAIN | {"min": 1}})
    run = run_study(estimating, tmp_path, "--jobs", "1", "--all-cohorts")
    assert run.status == 0, run.stderr
    page = run.text("index", cohort=".")
    for shown in ("north 2 2", "south 1 1", "north 5 (3 to 7)", "south 1 (−1 to 3)", "group_comparison"):
        assert shown in page
    assert "no test between cohorts" in page and "some met met undecided" in page
    assert assert_draws_offline(browser, tmp_path / "index.html") == 1

    append(estimating / "events.csv", "c,ultrasound,100,general\n")
    page = run_study(estimating, tmp_path, "--jobs", "1", "--cohort", "south").text("index", cohort=".")
    assert "south 2 (0 to 4)" in page and "since they were run: all." in page and "all 6 (" not in page
