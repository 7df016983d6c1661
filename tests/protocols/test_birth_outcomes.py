"""What the report of birth outcomes claims, and of whom. R's numbers are in test_pregnancy_references.py."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import birth_error_rates as benchmark
from fmlib.problems import InputError
from tests.cells import run_cells
from tests.protocols.births import DIARIES, birth_study, left_out, table
from tests.studies import write_study

SMALL = {"endpoint": "sga", "case": "yes", "predictor": "kicks", "weeks": [28, 32], "covariates": ["bmi", "smoker"]}
FEW = {"endpoint": "sga", "case": "yes", "predictor": "kicks", "weeks": [28, 32]}


def test_four_of_forty_against_none_of_160_gets_counts_and_exact_methods(tmp_path):
    names = [f"W{number}" for number in range(200)]
    rows = {"session": names, "participant": names, "group": ["low"] * 40 + ["normal"] * 160}
    study = write_study(tmp_path, rows | {"stillbirth": [1] * 4 + [0] * 196})
    asked = {"endpoint": "stillbirth", "case": "1", "predictor": "group", "baselines": {"group": "normal"}}
    shown = run_cells("birth_outcomes", study, **asked)
    assert shown.value("fisher_p", "group: low vs normal") == pytest.approx(40 * 39 * 38 * 37 / (200 * 199 * 198 * 197))
    assert "0/160 (0.0 %) in “normal” and 4/40 (10.0 %) in “low”" in shown.findings
    assert "under ten events for each term" in shown.cautions


def test_only_sessions_in_the_weeks_and_women_still_pregnant_after_them_enter(tmp_path):
    women = {"sga": ["yes", "yes", "yes", "no", "no", "no"], "birth_day": [224, 225, 260, 270, 280, None]}
    days = {"w0": [200], "w1": [195, 196, 224], "w2": [225], "w3": [200, 210], "w4": [201], "w5": [200]}
    sessions = [{"participant": who, "day": day, "kicks": day - 190} for who in days for day in days[who]]
    study = birth_study(tmp_path, women, sessions)
    shown = run_cells("birth_outcomes", study, **FEW)
    assert sorted(left_out(shown)) == ["w0", "w2", "w5"]
    means = table(shown, "The risk of").set_index("Lowest")["Cases/women"]
    assert means.to_dict() == {"11": "0/1", "15": "0/1", "20": "1/1"}
    assert "births by 32+0 weeks, which had 1 case" in shown.cautions
    assert shown.value("auroc", "kicks") == 0  # the direction is the one stated, however badly it fits
    assert "A slope needs two days" in left_out(run_cells("birth_outcomes", study, **FEW, summary="slope"))["w4"]


@pytest.mark.parametrize("sessions_each", [1, 2])
def test_a_predictor_from_sessions_needs_weeks(sessions_each, tmp_path):
    days = [(f"w{who}", 200 + 9 * who + n) for who in range(3) for n in range(sessions_each)]
    sessions = [{"participant": who, "day": day, "kicks": day % 17} for who, day in days]
    study = birth_study(tmp_path, {"sga": ["yes", "no", "no"], "birth_day": 275}, sessions)
    with pytest.raises(InputError, match=r"\[28, 32\]"):
        run_cells("birth_outcomes", study, **FEW | {"weeks": None})


def test_no_association_is_claimed_from_the_noise_of_cases_who_count_seldom(tmp_path):
    habits = benchmark.Habits(cases_count=0.15)
    studies = (benchmark.simulate(seed, habits) for seed in range(20))
    diary, women = next(study for study in studies if benchmark.verdicts(*study, "slope") == (True, False))
    sessions = diary[diary["day"] <= 230].rename(columns={"value": "kicks"})
    study = birth_study(tmp_path, women.assign(sga=np.where(women.pop("case"), "yes", "no")), sessions)
    shown = run_cells("birth_outcomes", study, **FEW, summary="slope")
    assert shown.value("p", "kicks") < 0.05
    assert shown.value("association", "kicks") == 0
    assert "Welch's test, which allows for age and for unequal counting, does not agree" in shown.findings
    assert "differ in their number of sessions" in shown.cautions


def test_the_sentences_follow_an_edited_formula():
    edits = {'" + ".join(design.terms)': '"I(predictor / -10) + x2"'}
    edited, shown = (run_cells("birth_outcomes", DIARIES, **SMALL, edits=some) for some in (edits, None))
    for one in (shown, edited):
        assert "There was an association" in one.findings
    assert "The risk was lower for each unit more" in shown.findings
    assert "The risk was higher for each unit more" in edited.findings
    assert "adjusted for BMI and Smoking" in shown.findings
    assert "adjusted for Smoking." in edited.findings
    assert edited.value("odds_ratio", "I(predictor / -10)") > 2
    assert "/ -10)" in edited.findings


def test_a_slip_in_the_predictor_is_named(tmp_path):
    random = np.random.default_rng(0)
    case = np.arange(80) < 25
    crp = (random.normal(10, 2, 80) + 2 * case).round(1)
    study = birth_study(tmp_path, {"sga": np.where(case, "yes", "no"), "crp": np.r_[crp[:-1], 1000]})
    assert (
        "rests on one woman, w79"
        in run_cells("birth_outcomes", study, endpoint="sga", case="yes", predictor="crp").cautions
    )


def test_three_arms_are_each_set_against_the_baseline(tmp_path):
    weights = [3000, 3100, 3200, 3300, 3050, 3150, 3250, 3350, 2500, 2600, 2700, 2800]
    study = birth_study(tmp_path, {"arm": np.repeat(["control", "a", "b"], 4), "weight_g": weights})
    shown = run_cells("birth_outcomes", study, baselines={"arm": "control"})
    assert [shown.value("difference", f"arm: {arm} vs control") for arm in "ab"] == pytest.approx([50, -500])
    assert shown.value("mean", "arm: b") == 2650
    assert "There was an association" in shown.findings


@pytest.mark.parametrize(
    ("women", "said"),
    [
        ({"sga": ["no"] * 7 + ["yes"], "arm": [*"abababa", ""]}, "no woman in it is a case"),
        ({"sga": ["no", "yes"] * 4, "arm": ["a"] * 8}, "no two women"),
        ({"sga": ["no", "yes", "", ""], "arm": ["", "", "a", "b"]}, "no two women"),
    ],
)
def test_where_there_can_be_no_model_the_report_says_why(women, said, tmp_path):
    shown = run_cells("birth_outcomes", birth_study(tmp_path, pd.DataFrame(women)), endpoint="sga", case="yes")
    assert "No model of “sga: yes” on “arm”" in shown.findings
    assert said in shown.findings
    assert "undefined" not in shown.findings


def test_a_censored_endpoint_is_capped_and_a_loss_from_one_arm_is_named(tmp_path):
    hours = [4, 6, 8, 10, 12, 14, 16, 18, 20, ">24", ">24", 30, *[""] * 6]
    study = birth_study(tmp_path, {"arm": ["a"] * 8 + ["b"] * 10, "labour_h": hours})
    shown = run_cells("birth_outcomes", study, endpoint="labour_h")
    assert shown.value("difference", "arm: b vs a") == pytest.approx(23 - 11)
    assert "0 of 8 (0 %) in “a” and 3 of 4 (75 %) in “b”" in " ".join(shown.summary["analysed"])
    assert "missing mostly in one group" in shown.cautions


def test_an_index_of_a_rater_is_a_predictor(tmp_path):
    counts, women = [3, 6, 9, 12, 15], [f"w{number}" for number in range(5)]
    sessions = {"session": women, "participant": women, "day": 200, "duration_s": 1800}
    events = [
        {"session": w, "rater": "belt", "onset_s": 60 * n} for w, k in zip(women, counts, strict=True) for n in range(k)
    ]
    births = {"weight_g": [2500, 2900, 3000, 3100, 3500], "birth_day": 275}
    study = birth_study(tmp_path, births, sessions, events=events)
    shown = run_cells("birth_outcomes", study, predictor="movements_per_hour", rater="belt", weeks=[28, 32])
    slope = np.polyfit(2 * np.array(counts), births["weight_g"], 1)[0]
    assert shown.value("difference", "movements_per_hour") == pytest.approx(slope)
