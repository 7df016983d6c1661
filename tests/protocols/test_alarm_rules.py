"""What the alarm report says, of a study small enough to count by hand."""

import pytest

from fmlib.problems import InputError
from tests.cells import run_cells
from tests.protocols.births import birth_study, left_out, table

WOMEN = {
    "participant": ["caught", "silent", "false", "well", "no diary", "no endpoint", "no birth"],
    "stillbirth": ["yes", "yes", "no", "no", "yes", "", "no"],
    "birth_day": [250, 250, 280, 280, 260, 280, None],
}
DIARIES = {
    "caught": {240: 30, 244: 30, 246: 8, 249: 4, 251: 2},
    "silent": {200: 30, 201: 5},
    "false": {211: 9, 212: 9, 218: 9, 280: 30},
    "well": {211: 30, 245: 30, 280: 30},
    "no endpoint": {211: 1},
    "no birth": {211: 1},
}
RULE = {"outcome": "kicks", "endpoint": "stillbirth", "case": "yes", "rules": {"low": {"below": 10}}}


def study(folder, women=WOMEN, diaries=DIARIES, hours=2):
    rows = [
        {"session": f"{who} {day}", "participant": who, "day": day, "kicks": hours * rate, "duration_s": 3600 * hours}
        for who, days in diaries.items()
        for day, rate in days.items()
    ]
    return birth_study(folder, women, rows, variables={"kicks": {"type": "count"}})


@pytest.fixture(scope="module")
def shown(tmp_path_factory):
    return run_cells("alarm_rules", study(tmp_path_factory.mktemp("alarms")), **RULE)


def test_a_count_is_held_against_the_rule_per_hour_and_a_case_who_stopped_is_a_miss(shown):
    assert "“kicks per hour” is under 10" in shown.findings
    assert "caught 1 of 2 cases" in shown.findings
    assert "not shown to beat" in shown.findings
    assert shown.value("warning_days", "low") == 4
    assert shown.value("false_alarms_per_100_weeks", "low") == pytest.approx(100 * 2 / 20)
    assert shown.value("ppv", "low") == pytest.approx(1 / 4)
    assert "In 1 of the 2 cases" in shown.cautions


def test_all_who_are_left_out_are_listed_and_the_limits_are_stated(shown):
    assert set(left_out(shown)) == {"no diary", "no endpoint", "no birth", "caught 251"}
    for said in ("1 case had no session", "led to delivery", "Death comes before", "PPV holds only where 50.0 %"):
        assert said in shown.cautions


def test_counting_less_often_loses_the_warning(shown):
    assert shown.value("early_sensitivity", "low, every 2 days") == 0.5
    assert shown.value("early_sensitivity", "low, every 3 days") == 0  # days 240, 244 and 249 are kept
    assert shown.value("sensitivity", "low, every 3 days") == 0.5


def test_with_no_case_only_false_alarms_are_given(tmp_path):
    women = {**WOMEN, "stillbirth": ["no", "no", "no", "no", "yes", "no", "no"]}
    shown = run_cells("alarm_rules", study(tmp_path, women), **RULE)
    assert "only false alarms can be counted" in shown.findings
    assert shown.value("sensitivity", "low") is None
    assert "undefined" not in shown.findings


def test_times_are_never_capped_and_one_that_is_undecided_is_listed(tmp_path):
    sessions = {"session": [*"xyz"], "participant": ["caught", "false", "well"], "day": 249, "to_ten": [130, ">60", 50]}
    rule = RULE | {"outcome": "to_ten", "rules": {"slow": {"above": 120}}}
    shown = run_cells("alarm_rules", birth_study(tmp_path, WOMEN, sessions), **rule)
    assert (shown.value("sensitivity", "slow"), shown.value("others_alarmed", "slow")) == (1, 0)
    assert list(table(shown, "could not judge").index) == ["y"]


def test_sessions_of_one_day_are_taken_by_their_times_and_not_their_names(tmp_path):
    sessions = {"session": ["a", "b"], "participant": "caught", "day": 249, "kicks": [4, 30]}
    sessions["start"] = ["2025-03-01 21:00", "2025-03-01 09:00"]
    rule = RULE | {"rules": {"fell": {"ratio_below": 0.5, "baseline_sessions": 1}}}
    assert run_cells("alarm_rules", birth_study(tmp_path, WOMEN, sessions), **rule).value("caught", "fell") == 1


def test_a_misspelt_rule_is_refused_with_its_name(tmp_path):
    with pytest.raises(InputError, match=r'rules\.low: "bellow".*"below"'):
        run_cells("alarm_rules", study(tmp_path), **RULE | {"rules": {"low": {"bellow": 10}}})
