"""The comparison of groups: against R and textbook tests, and on awkward data."""

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats

from fmlib.problems import InputError
from tests.cells import run_cells
from tests.helpers import ROOT
from tests.reference.check_results import differences
from tests.studies import cohort, visits_made, write_study

REFERENCE = ROOT / "tests" / "reference"


def compare(folder, rows, **parameters):
    return run_cells("group_comparison", write_study(folder, rows), **{"outcome": "y"} | parameters)


def nights(women=16, **columns):
    rows = pd.DataFrame(visits_made(cohort(women)))
    woman = rows.index // 4
    return rows.assign(group=np.where(woman % 2, "b", "a"), **{k: np.asarray(v)[woman] for k, v in columns.items()})


@pytest.mark.parametrize(
    ("study", "analysis"),
    [
        ("three-groups", "difference"),
        ("three-groups", "ratio"),
        ("scans", "counts"),
        ("any-age", "trend"),
        ("any-age", "nights"),
    ],
)
def test_the_reference_models_agree_with_r(study, analysis, tmp_path):
    folder = REFERENCE / "models" / study
    parameters = yaml.safe_load((folder / "study.yml").read_text())["analyses"][analysis]
    shown = run_cells(protocol := parameters.pop("protocol"), folder, **parameters)
    expected = pd.read_csv(folder / "expected.csv")
    expected[expected["analysis"] == analysis].to_csv(tmp_path / "expected.csv", index=False)
    results = pd.DataFrame([[analysis, *row] for row in shown.summary["results"]], columns=expected.columns)
    results.to_csv(tmp_path / "results.csv", index=False)
    assert differences(tmp_path / "expected.csv", tmp_path / "results.csv") == []
    manual = (ROOT / "docs" / "protocols" / f"{protocol}.md").read_text()
    own = results["statistic"][results["session"] == ""].str.replace(
        r"^(unadjusted|pair)_|^\w+_scored$", "", regex=True
    )
    assert [name for name in own.unique() if name and f"`{name}`" not in manual] == []


@pytest.mark.slow
def test_the_notebook_as_it_stands_finds_the_fall_with_age_that_was_planted():
    shown = run_cells("group_comparison")
    assert shown.row("difference", "week")[2] < 0
    assert "restricted minus healthy" in shown.findings


def test_groups_are_compared_although_one_leaves_and_so_are_their_slopes():
    study = REFERENCE / "statistics" / "two-groups-dropout"
    shown = run_cells("group_comparison", study, outcome="rate", baselines={"group": "normal"}, compare_slopes=True)
    assert shown.row("difference", "group: fgr vs normal") == pytest.approx([-45.1, -53.0, -37.2], abs=0.05)
    assert shown.row("difference", "group: fgr vs normal × week") == pytest.approx([0.39, -0.65, 1.44], abs=0.005)
    assert [shown.value("stopped", f"group: {level}") for level in ("fgr", "normal")] == [16, 0]
    assert "slopes with age were not shown to differ" in shown.findings
    assert "stopped coming unequally" in shown.cautions


@pytest.mark.parametrize("ages", [{"gestational_age": 32}, {}], ids=["one age", "no ages"])
def test_one_session_each_in_equal_groups_gives_the_t_test(ages, tmp_path):
    values = cohort()[:, 0]
    rows = pd.DataFrame({"session": range(12), "participant": range(12), "arm": [0, 1] * 6, "y": values, **ages})
    shown, test = compare(tmp_path, rows, group="arm", compare_slopes=True), stats.ttest_ind(values[1::2], values[::2])
    assert shown.row("difference", "arm: 1 vs 0")[1:] == pytest.approx(test.confidence_interval())
    assert shown.value("joint_p", "arm") == pytest.approx(test.pvalue)
    assert "least squares" in " ".join(shown.summary["methods"])
    assert "slopes cannot be compared" in shown.findings


@pytest.mark.parametrize("outcome", ["movements_per_hour", "movements"])
def test_a_ratio_weighs_sessions_by_their_hours_and_takes_a_zero(outcome, tmp_path):
    counts, hours = [0, 30, 12, 9, 4, 20, 1, 5], [1, 4, 2, 1, 2, 8, 1, 3]
    rows = pd.DataFrame({"session": [*"abcdefgh"], "participant": [*"abcdefgh"], "group": [*"ppppqqqq"]})
    events = [
        {"session": s, "rater": "belt", "onset_s": i} for s, n in zip("abcdefgh", counts, strict=True) for i in range(n)
    ]
    study = write_study(tmp_path, rows.assign(duration_s=3600 * np.array(hours)), events)
    shown = run_cells("group_comparison", study, outcome=outcome, scale="ratio")
    assert shown.value("ratio", "group: q vs p") == pytest.approx((30 / 14) / (51 / 8))


@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_names_and_levels_are_only_ever_text(scale, tmp_path):
    rows = nights(bmi=np.arange(16) ** 2 % 11)
    plain = compare(tmp_path / "plain", rows, covariates=["bmi"], scale=scale, compare_slopes=True)
    odd = rows.replace({"group": {"a": "1/0]:week", "b": "<img>+'x'"}})
    odd = odd.rename(columns={"group": "c(x)~", "bmi": "week", "y": "count"})
    shown = compare(
        tmp_path, odd, outcome="count", group="c(x)~", covariates=["week"], scale=scale, compare_slopes=True
    )
    term = "c(x)~: <img>+'x' vs 1/0]:week"
    for ours, theirs in {
        term: "group: b vs a",
        "week (the column)": "bmi",
        f"{term} × week": "group: b vs a × week",
    }.items():
        assert shown.row(scale, ours) == pytest.approx(plain.row(scale, theirs))
    assert "<img" not in shown.html


def test_a_group_of_one_woman_has_no_interval_and_the_others_keep_theirs(tmp_path):
    shown = compare(tmp_path, nights(arm=[*"ab" * 7, "a", "c"]), group="arm")
    assert "no overall test" in shown.findings
    assert [shown.value("p", f"arm: {level} vs a") is None for level in "bc"] == [False, True]
    assert "no interval for “arm: c vs a”" in shown.cautions


@pytest.mark.parametrize("again", [28, 33], ids=["at the same age", "later"])
def test_one_woman_who_came_twice_does_not_stop_the_model(again, tmp_path):
    rows = nights(20).iloc[np.arange(20) * 4 + (np.arange(20) // 2 + 1) % 4]
    rows = pd.concat([rows, rows[:1].assign(session="again", gestational_age=again, y=rows["y"].iloc[0] + 12)])
    assert compare(tmp_path, rows).value("joint_p", "group") is not None


def test_a_session_that_lacks_a_covariate_is_listed_and_is_in_neither_model(tmp_path):
    rows = nights(bmi=[np.nan, *np.arange(15) ** 2 % 11])
    shown = compare(tmp_path, rows, covariates=["bmi"])
    means = rows.dropna().groupby("group")["y"].mean()
    assert shown.summary["left_out"] == {"Its “bmi” is not given.": ["W00-24", "W00-28", "W00-32", "W00-36"]}
    assert shown.value("unadjusted_difference", "group: b vs a") == pytest.approx(means["b"] - means["a"])


@pytest.mark.parametrize(
    ("rows", "parameters", "why"),
    [
        (nights(kg=range(16), lb=2.2 * np.arange(16)), {"covariates": ["kg", "lb"]}, "“kg” and “lb” are collinear"),
        (nights(site=[*"xy"] * 8), {"covariates": ["site"]}, "“group” and “site” are collinear"),
        (nights(2), {}, "too few women"),
        (nights().assign(y=3), {}, "same value throughout"),
        (nights().assign(y=lambda rows: rows["y"] * (rows["group"] == "a")), {"scale": "ratio"}, "only zeros"),
        (nights(bmi=[np.nan, 20, np.nan, 25] * 4), {"covariates": ["bmi"]}, "has the same “group”"),
        (nights().assign(y=""), {}, "no session has all that it needs"),
    ],
    ids=["collinear", "with the group", "two women", "constant", "a silent group", "one group left", "no outcome"],
)
def test_what_cannot_be_fitted_gives_a_report_that_says_why(rows, parameters, why, tmp_path):
    shown = compare(tmp_path, rows, compare_slopes=True, **parameters)
    assert "cannot be compared" in shown.summary["finding"][0]
    assert why in shown.summary["finding"][0]
    assert shown.value("joint_p", "group") is None


@pytest.mark.parametrize(
    ("rows", "parameters", "message"),
    [
        (nights(), {"group": "grp"}, 'no column "grp"'),
        (nights(), {"baselines": {"group": "c"}}, '"c"'),
        (nights().assign(group="a"), {}, "group"),
        (nights(bmi=[*range(15), "high"]), {"covariates": ["bmi"]}, '"high" is not a number'),
        (nights().assign(y=-1), {"scale": "ratio"}, "outcome"),
    ],
    ids=["column", "baseline", "one group", "text", "negative"],
)
def test_bad_input_is_refused_before_any_model(rows, parameters, message, tmp_path):
    with pytest.raises(InputError, match=message):
        compare(tmp_path, rows, **parameters)
