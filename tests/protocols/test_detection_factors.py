"""The reference answers are from R's glm, geepack and clubSandwich."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml

from fmlib.problems import InputError
from tests.cells import run_cells
from tests.helpers import ROOT
from tests.reference.check_results import differences
from tests.studies import marks_study

SCANS = ROOT / "tests" / "reference" / "models" / "scans"
MARKS = np.arange(20, 400, 20)


def scans(count=8, **columns):
    """The device catches fewer of each woman's 19 movements than of the last's, and adds up to two false events."""
    return {
        f"w{i}/s{i}": {
            "ultrasound": MARKS,
            "device": [*MARKS[: 16 - i - i % 2], *[10, 30][: i % 3]],
            "session": {"duration_s": 400, "bmi": 20 + 2 * i, **{name: own[i] for name, own in columns.items()}},
        }
        for i in range(count)
    }


def analysed(folder, sessions, factors=("bmi",), **parameters):
    shown = run_cells("detection_factors", marks_study(folder, sessions), factors=list(factors), **parameters)
    assert not re.search(r"\b(nan|inf|None)\b", shown.html)
    return shown


def test_the_reference_study_gives_rs_answers(tmp_path):
    parameters = yaml.safe_load((SCANS / "study.yml").read_text())["analyses"]["factors"]
    shown = run_cells(parameters.pop("protocol"), SCANS, **parameters)
    expected = pd.read_csv(SCANS / "expected.csv").query("analysis == 'factors'")
    found = pd.DataFrame([["factors", *row] for row in shown.summary["results"]], columns=expected.columns)
    for name, table in {"expected": expected, "found": found}.items():
        table.to_csv(tmp_path / name, index=False)
    assert len(expected) == 8
    assert differences(tmp_path / "expected", tmp_path / "found") == []
    said = shown.findings.replace("\xa0", " ")
    assert "each unit of “bmi”, sensitivity was lower: odds ratio 0.91 (95 % CI 0.83 to 0.99). That holds after" in said


def test_a_blind_detector_that_fires_less_in_some_women_is_not_said_to_miss_more(tmp_path):
    random, sessions = np.random.default_rng(0), {}
    for i in range(16):
        events = {"ultrasound": random.uniform(0, 1200, 60), "device": random.uniform(0, 1200, 300 - 17 * i)}
        sessions[f"w{i}/s{i}"] = events | {"session": {"duration_s": 1200, "bmi": 20 + i}}
    shown = analysed(tmp_path, sessions)
    assert max(shown.value("p", "bmi"), shown.value("chance_p", "bmi")) < 0.001
    assert shown.value("chance_odds_ratio", "bmi") == pytest.approx(shown.value("odds_ratio", "bmi"), abs=0.03)
    assert "may reflect only how often device fires" in shown.findings


def test_one_factor_of_two_levels_gives_the_ratio_of_the_pooled_odds_whatever_its_name(tmp_path):
    name, levels = "np.exp(1)+q('x')", ["a]:b", "1/0"] * 4
    sessions = scans(**{name: levels})
    shown = analysed(tmp_path, sessions, [name], baselines={name: "a]:b"})
    # Of 76 movements each: 16 + 14 + 12 + 10 and 14 + 12 + 10 + 8.
    assert shown.value("odds_ratio", f"{name}: 1/0 vs a]:b") == pytest.approx((44 / 32) / (52 / 24))
    assert shown.value("false_rate_ratio", f"{name}: 1/0 vs a]:b") == pytest.approx(4 / 3)
    assert shown.value("sensitivity", f"{name}: 1/0") == pytest.approx(44 / 76)


def test_sessions_that_lack_a_factor_a_movement_or_a_duration_are_listed(tmp_path):
    sessions = scans(10, site=[*"aabbccabca"])
    sessions["w0/s0"]["session"]["bmi"] = None
    sessions["w1/s1"] |= {"ultrasound": [(5, 0, "hiccup")]}
    sessions["w2/s2"]["session"]["duration_s"] = None
    shown = analysed(tmp_path, sessions, ["bmi", "site"])
    assert shown.summary["left_out"] == {"Its “bmi” is not given.": ["s0"]}
    said = " ".join(shown.summary["analysed"])
    assert "movement marked by ultrasound: s1" in said
    assert "scorable time: s2" in said
    assert [shown.value(f"{model}sessions", "model") for model in ("", "chance_", "false_rate_")] == [8, 7, 8]
    assert shown.value("joint_df1", "site") == 2


@pytest.mark.parametrize(
    ("sessions", "factors", "because"),
    [
        (scans(weight=[60 + 5 * i for i in range(8)]), ["bmi", "weight"], "“bmi” and “weight” are collinear"),
        (scans(2), ["bmi"], "there are too few women (2)"),
        (scans(site="aaaaaaaa"), ["site"], "no factor varies"),
        ({name: own | {"device": MARKS} for name, own in scans().items()}, ["bmi"], "the outcome has the same value"),
        ({name: own | {"ultrasound": [(0, 400, "excluded")]} for name, own in scans().items()}, ["bmi"], "no session"),
    ],
    ids=["collinear", "few", "constant", "perfect", "excluded"],
)
def test_a_model_that_cannot_be_fitted_gives_a_report_that_says_why(tmp_path, sessions, factors, because):
    shown = analysed(tmp_path, sessions, factors)
    assert f"No model of sensitivity could be fitted, because {because}" in shown.findings
    assert not [row for row in shown.summary["results"] if row[3] == "odds_ratio"]


def test_a_level_in_which_nothing_is_missed_gives_no_odds_ratio(tmp_path):
    sessions = scans(site="aaaabbbb")
    for name in list(sessions)[:4]:
        sessions[name]["device"] = MARKS
    assert "sensitivity could be fitted, because it did not converge" in analysed(tmp_path, sessions, ["site"]).findings


def test_false_events_that_were_not_recorded_get_no_model(tmp_path):
    shown = analysed(tmp_path, scans(), false_events_recorded=False)
    assert "No model of false events could be fitted, because they were not recorded" in shown.findings
    assert shown.value("odds_ratio", "bmi") < 1


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"factors": ["bim"]}, "bmi"),
        ({"factors": []}, "at least one"),
        ({"rater": "ultrasound"}, "cannot be compared with itself"),
        ({"factors": ["site"], "baselines": {"site": "c"}}, "baselines"),
    ],
)
def test_bad_settings_are_refused(tmp_path, parameters, message):
    with pytest.raises(InputError, match=message):
        analysed(tmp_path, scans(site="aaaabbbb"), **parameters)
