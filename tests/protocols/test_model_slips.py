"""Ordinary studies that a model can misread. The right values are those that the made-up data were given."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats

from fmlib.problems import InputError
from fmlib.shipped import NOTEBOOKS
from tests.cells import run_cells
from tests.helpers import ROOT
from tests.reference.check_results import differences
from tests.studies import WEEKS, cohort, visits_made, write_study

CASES = ROOT / "tests" / "cases"


def case(name, analysis, folder=None, keys=None, **changes):
    """Run an analysis of a case. `keys` change its study.yml, in a copy in `folder`."""
    study = CASES / name
    config = yaml.safe_load((study / "study.yml").read_text())
    parameters = config.pop("analyses")[analysis]
    if keys:
        sessions = pd.read_csv(study / config.pop("sessions"), dtype=str, keep_default_na=False)
        study = write_study(folder, sessions, **config | keys)
    shown = run_cells(parameters.pop("protocol"), study, **parameters | changes)
    assert not re.search(r"\b(nan|inf|None)\b", shown.html)
    return shown


def with_women(folder, sessions, women, **keys):
    pd.DataFrame(women).to_csv(folder / "women.csv", index=False)
    return write_study(folder, sessions, participants="women.csv", **keys)


def test_counts_and_censored_times_agree_with_r(tmp_path):
    study, rows = ROOT / "tests" / "reference" / "designs", []
    for name in ("counts", "capped"):
        parameters = yaml.safe_load((study / "study.yml").read_text())["analyses"][name]
        rows += [[name, *row] for row in run_cells(parameters.pop("protocol"), study, **parameters).summary["results"]]
    expected = pd.read_csv(study / "expected.csv").query("analysis in ('counts', 'capped')")
    expected.to_csv(tmp_path / "expected", index=False)
    pd.DataFrame(rows, columns=expected.columns).to_csv(tmp_path / "found", index=False)
    assert differences(tmp_path / "expected", tmp_path / "found") == []


def test_a_declared_count_is_compared_over_its_wear_time(tmp_path):
    name = "designs/count-ignores-wear-time"
    assert "lengths were ignored" in case(name, "counts").cautions
    shown = case(name, "counts", tmp_path, {"variables": {"count": {"type": "count"}}})
    assert shown.row("ratio", "group: sga vs aga") == pytest.approx([0.72, 0.65, 0.79], abs=0.01)
    assert shown.cautions == ""


def test_censored_times_are_compared_capped_and_dropping_them_is_cautioned(tmp_path):
    name = "designs/count-to-ten-censored"
    assert "0 of 60 in aga and 21 of 60 in sga" in case(name, "diary").cautions
    shown = case(name, "diary", tmp_path, {"missing": []}, adjust_for_age=False)
    rows = pd.read_csv(CASES / name / "sessions.csv")
    capped = rows["true_minutes"].clip(upper=120).groupby(rows["group"]).mean()
    assert shown.value("difference", "group: sga vs aga") == pytest.approx(capped["sga"] - capped["aga"])
    assert [shown.value("share_censored", f"group: {level}") for level in ("aga", "sga")] == [0, 21 / 60]
    assert "21 of 60" in shown.findings
    assert "missing mostly" not in shown.cautions


def test_a_trend_in_censored_times_gives_each_visits_share_and_no_median_at_the_limit(tmp_path):
    values = cohort().clip(max=119).astype(object)
    values[:8, 3] = ">120"
    rows = [row | {"y": value} for row, value in zip(visits_made(cohort()), values.ravel(), strict=True)]
    shown = run_cells("gestational_trend", write_study(tmp_path, rows), outcome="y")
    assert re.search(r"8 of 12 \(67\s%\) in “36 weeks”", " ".join(shown.summary["analysed"]))
    assert ">over 120<" in shown.html


def test_a_paired_design_is_named_and_has_no_dropout():
    shown = case("designs/crossover-phantom-dropout", "glucose")
    assert "`condition_comparison`" in shown.cautions
    assert shown.value("ratio", "condition: after vs before") == pytest.approx(1.18, abs=0.005)
    assert "none can be said to have stopped" in shown.notes


def test_a_covariate_that_repeats_the_outcome_is_cautioned():
    name = "designs/rct-baseline-rows"
    assert "“baseline” repeats the outcome in each woman's first session" in case(name, "ancova").cautions
    later = case(name, "ancova", cohort="fu")
    assert later.row("difference", "arm: active vs control") == pytest.approx([7.3, 4.6, 10.1], abs=0.05)
    assert "repeats" not in later.cautions


def test_age_can_be_left_out_of_a_trial_and_adjusting_for_it_is_cautioned():
    name = "designs/rct-forced-age"
    cautions = case(name, "bw").cautions
    assert all(text in cautions for text in ("changes the conclusion", "−308.9", "adjust_for_age", "`birth_outcomes`"))
    shown = case(name, "bw", adjust_for_age=False)
    assert shown.row("difference", "arm: active vs control") == pytest.approx([-308.9, -395.9, -221.8], abs=0.05)
    assert shown.findings.startswith("The groups differed in “birthweight” (")
    assert "changes the conclusion" not in shown.cautions
    assert [(main["term"], main["null"]) for main in shown.summary["main"]] == [("arm: active vs control", 0)]
    with pytest.raises(InputError, match="compare_slopes needs age"):
        case(name, "bw", adjust_for_age=False, compare_slopes=True)


def test_stillbirths_are_not_dropouts_and_a_zero_one_column_is_counted():
    shown = case("designs/table1-and-births", "groups")
    assert shown.value("stopped", "stillbirth: 1") == 0
    assert "stopped coming unequally" not in shown.cautions
    assert "smoker: 1" in shown.html
    assert "“ethnicity” has only the values" in shown.cautions


@pytest.mark.parametrize("analysis", ["ratio", "diff"])
def test_a_binary_outcome_gets_its_counts_and_an_exact_test(analysis):
    shown = case("designs/zero-events", analysis)
    assert shown.value("fisher_p", "group") == pytest.approx(0.0014, abs=5e-5)
    assert re.search(r"0/160 \(0\s%\) in normal and 4/40 \(10\s%\) in low", shown.findings)
    assert "`birth_outcomes`" in shown.cautions


def test_codes_fitted_as_a_line_are_cautioned_until_their_type_is_given(tmp_path):
    name = "tables/coded-presentation"
    assert "“presentation” has only the values 1, 2 and 3" in case(name, "g").cautions
    levels, line = (
        case(name, "g", tmp_path, {"variables": {"presentation": {"type": kind}}}) for kind in ("category", "number")
    )
    assert levels.value("difference", "group: b vs a") == pytest.approx(1.20, abs=0.005)
    assert line.value("difference", "group: b vs a") == pytest.approx(-3.93, abs=0.005)
    assert "straight line" not in levels.cautions + line.cautions


def test_a_finding_that_rests_on_one_slip_names_the_woman_and_her_session(tmp_path):
    name = "tables/outlier-ratio"
    shown = case(name, "g")
    assert shown.value("ratio", "group: b vs a") == pytest.approx(28.8, abs=0.05)
    assert "rests on one woman, W03. Her session W03-1" in shown.cautions
    rows = pd.read_csv(CASES / name / "sessions.csv")
    others = run_cells(
        "group_comparison", write_study(tmp_path, rows[rows["participant"] != "W03"]), outcome="kicks", scale="ratio"
    )
    assert f"“group: b vs a” is {others.value('ratio', 'group: b vs a'):.2f} (" in shown.cautions
    assert "one woman" not in others.cautions


@pytest.mark.parametrize("protocol", ["gestational_trend", "reliability"])
def test_the_other_models_name_her_too(protocol, tmp_path):
    values = cohort() - 2 * np.array(WEEKS)
    values[5, 3] = 34000
    shown = run_cells(protocol, write_study(tmp_path, visits_made(values)), outcome="y")
    assert "rests on one woman, W05" in shown.cautions


def test_a_far_woman_who_changes_nothing_is_not_named(tmp_path):
    values = cohort(40) + 60 * (np.arange(40) % 2)[:, None]
    values[1] += 160
    rows = pd.DataFrame(visits_made(values)).assign(group=np.arange(160) // 4 % 2)
    assert "one woman" not in run_cells("group_comparison", write_study(tmp_path, rows), outcome="y").cautions


def test_a_slip_in_a_covariate_that_hides_its_effect_names_her(tmp_path):
    bmi = 20.5 + np.arange(30) * 7 % 15
    rows = pd.DataFrame(visits_made(cohort(30, between_sd=5) - 3 * bmi[:, None])).assign(group=np.arange(120) // 4 % 2)
    bmi[7] = 275
    study = write_study(tmp_path, rows.assign(bmi=np.repeat(bmi, 4)))
    cautions = run_cells("group_comparison", study, outcome="y", covariates=["bmi"]).cautions
    assert re.search(r"one woman, W07\. .* in a covariate", cautions)


def test_the_womens_own_columns_are_terms_and_pages_use_their_labels(tmp_path):
    women = {
        "participant": [f"W{i:02}" for i in range(16)],
        "smoker": [0, 1] * 8,
        "bmi": 20.5 + np.arange(16) ** 2 % 11,
    }
    variables = {
        "y": {"label": "Time to ten", "unit": "min"},
        "bmi": {"label": "BMI", "unit": "kg/m²"},
        "smoker": {"label": "Smoking", "levels": {"0": "never", "1": "current"}},
    }
    study = with_women(tmp_path, visits_made(values := cohort(16)), women, variables=variables)
    shown = run_cells("group_comparison", study, outcome="y", group="smoker", covariates=["bmi"])
    means = values.mean(axis=1)
    assert shown.value("unadjusted_difference", "smoker: current vs never") == pytest.approx(
        means[1::2].mean() - means[::2].mean()
    )
    assert shown.value("difference", "bmi") is not None
    assert "“Time to ten (min)”, adjusted for gestational age and BMI" in shown.findings
    assert "BMI (kg/m²)" in shown.html
    assert "Smoking: current vs never" in shown.html
    assert not re.search(r"\b(smoker|bmi|x1)\b", shown.html)


def test_a_visit_after_her_birth_is_not_missed(tmp_path):
    values = cohort(30)
    quiet = np.argsort(values[:, 0])[:10]
    values[[*quiet, np.argmax(values[:, 0])], 3] = np.nan
    early = np.isin(np.arange(30), quiet)
    women = {"participant": [f"W{i:02}" for i in range(30)], "fgr": np.where(early, "yes", "no")}
    unknown = run_cells("gestational_trend", with_women(tmp_path, visits_made(values), women), outcome="y")
    assert "missed the visit at 36 weeks are spread unevenly by “fgr”" in unknown.cautions
    women["gestation_at_birth"] = np.where(early, "34+2", "40+1")
    shown = run_cells("gestational_trend", with_women(tmp_path, visits_made(values), women), outcome="y")
    assert [shown.value("visits_missed"), shown.value("visits_after_birth")] == [1, 10]
    assert "missed" not in shown.cautions


def test_the_lessons_third_exercise_gives_its_answer_when_pasted(monkeypatch, capsys):
    cells = json.loads((NOTEBOOKS / "lessons" / "3_repeated_measures.ipynb").read_text())["cells"]
    monkeypatch.setattr("plotly.io.show", lambda *_, **__: None)
    namespace = {}
    for cell in cells:
        text = "".join(cell["source"])
        if "**Exercise 3.**" in text:
            break
        exec(text if cell["cell_type"] == "code" else "", namespace)
    capsys.readouterr()
    exec(re.search(r"(?s)```python\n(.*?)```", text)[1], namespace)
    assert capsys.readouterr().out == f"p = {stats.f.sf(3.68, 2.1, 23.1):.3f}\n"
    assert "At 0.7, p = 0.039" in text
