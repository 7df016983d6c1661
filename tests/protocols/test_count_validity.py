import numpy as np
import pandas as pd
import pytest

from fmlib.problems import InputError
from tests.cells import run_cells
from tests.helpers import ROOT, assert_draws_offline, run_study
from tests.reference.check_results import differences
from tests.studies import marks_study, women

STUDY = ROOT / "tests" / "reference" / "counts"
HOUR = {"duration_s": 3600, "raters": "ultrasound, device"}


def scan(marks, false=0):
    """An hour whose marks lie 10 s apart from its start. The device catches every second, and fires late in it too."""
    onsets_s = 10.0 * np.arange(marks)
    return {"ultrasound": onsets_s, "device": [*onsets_s[::2], *(3000.0 + np.arange(false))], "session": HOUR}


def analysed(folder, sessions, protocol="count_validity", **parameters):
    shown = run_cells(protocol, marks_study(folder, sessions), **parameters)
    assert "undefined" not in shown.findings.replace("with it is undefined", "")
    return shown


@pytest.mark.slow
def test_a_run_gives_the_reference_answers(tmp_path, browser):
    run = run_study(STUDY, tmp_path, "--jobs", 1)
    assert run.status == 0, run.stderr
    assert differences(STUDY / "expected.csv", tmp_path / "all" / "results.csv") == []
    assert assert_draws_offline(browser, tmp_path / "all" / "validity.html") == 3


@pytest.mark.parametrize("protocol", ["count_validity", "detector_comparison"])
def test_the_findings_give_the_reference_answers_in_words(protocol):
    shown = run_cells(protocol, STUDY)
    expected = pd.read_csv(STUDY / "expected.csv").set_index("statistic")["value"]
    for statistic in ("halving_ratio", "within_halving_ratio", "still_rate_per_hour"):
        assert shown.value(statistic, "device") == pytest.approx(expected[statistic])
    for words in ("by 0.71 (95 % CI", "by 0.76 (95 % CI", "counted 30.7 (95 % CI", "correlation of 0.62"):
        assert words in shown.findings


def test_false_events_shrink_a_true_difference_as_the_line_says(tmp_path):
    # The count is 30 + x / 2, so 60 at the mean x of 60, 45 at half of that, and 51 at 30 % less.
    sessions = {f"w{i}/s{i}": scan(marks, 30) for i, marks in enumerate([20, 40, 60, 80, 100])}
    shown = analysed(tmp_path, sessions)
    assert shown.value("halving_ratio", "device") == pytest.approx(45 / 60)
    assert shown.value("apparent_ratio", "device, true ratio 0.7") == pytest.approx(51 / 60)
    assert "truly move 30 % less would seem to move 15 %" in shown.findings
    assert "No woman has two sessions" in shown.findings
    assert "look worse than they are" in shown.findings
    assert shown.value("still_events", "device", "w0") == 30
    assert shown.value("still_hours", "device", "w0") == pytest.approx((3600 - 210) / 3600)
    assert shown.summary["main"][0]["statistic"] == "halving_ratio"
    manual = (ROOT / "docs" / "protocols" / "count_validity.md").read_text()
    assert [row[3] for row in shown.summary["results"] if f"`{row[3]}`" not in manual] == []


def test_a_count_that_ignores_the_baby_is_not_said_to_follow_it(tmp_path):
    counts = zip([20, 40, 60, 80, 100], [30, 50, 20, 50, 30], strict=True)
    sessions = {
        f"w{i}/s{i}": scan(marks) | {"device": scan(0, false)["device"]} for i, (marks, false) in enumerate(counts)
    }
    shown = analysed(tmp_path, sessions)
    assert shown.value("halving_ratio", "device") == pytest.approx(1)
    assert "not shown to follow movement" in shown.findings
    assert "would seem to move" not in shown.findings


def test_a_woman_who_decides_the_line_is_named(tmp_path):
    sessions = {f"w{i}/s{i}": scan(20 + 2 * i) for i in range(8)}
    assert analysed(tmp_path, sessions).cautions == ""
    shown = analysed(tmp_path, sessions | {"hiccups/x": scan(280) | {"device": [5]}})
    assert "One woman (hiccups, with 280 movements an hour)" in shown.cautions
    assert shown.value("halving_ratio", "device, without the farthest woman") == pytest.approx(0.5)


def test_one_woman_gets_only_what_her_sessions_can_show(tmp_path):
    shown = analysed(tmp_path, {f"her/s{marks}": scan(marks, 30) for marks in (20, 40, 80, 100)})
    assert shown.value("within_halving_ratio", "device") == pytest.approx(0.75)
    assert shown.value("halving_ratio", "device") is None
    assert "fewer than three women" in shown.findings
    assert "for her alone" in shown.cautions


def test_time_that_the_rater_could_not_score_is_neither_movement_nor_stillness(tmp_path):
    sessions = {f"w{marks}/s{marks}": scan(marks) for marks in (20, 40, 60)}
    sessions["w60/s60"]["device"].append((1800, 1800, "unscorable"))
    sessions["off/off"] = scan(20) | {"device": [(0, 3600, "unscorable")]}
    sessions["untimed/untimed"] = scan(20) | {"session": {"duration_s": None}}
    shown = analysed(tmp_path, sessions)
    assert [shown.value(name, "device", "w60") for name in ("reference_per_hour", "rater_per_hour")] == [120, 60]
    assert sorted(who for names in shown.summary["left_out"].values() for who in names) == ["off", "untimed"]
    assert "leaves 3 sessions of 3 women" in " ".join(shown.summary["analysed"])
    assert "30.0 min" in " ".join(shown.summary["analysed"])


@pytest.mark.parametrize(
    ("marks", "said"),
    [
        ({"ultrasound": [15, 35]}, "no movement at all from device"),
        ({"device": [15, 35]}, "No movement was marked by ultrasound"),
        ({"ultrasound": [15, (0, 100, "excluded")], "device": [15]}, "cannot be compared"),
        ({"ultrasound": [15, 50, 85], "device": [15]}, "Every woman has the same rate"),
        ({"ultrasound": [15, 50, 85], "device": [15]}, "never still"),
    ],
)
def test_data_that_cannot_show_it_get_no_ratio_and_the_reason(tmp_path, marks, said):
    shown = analysed(tmp_path, women(3, **marks, session={"raters": "ultrasound, device"}))
    assert said in shown.findings
    assert shown.value("halving_ratio", "device") is None


def test_the_only_other_rater_need_not_be_named_and_the_reference_cannot_judge_itself(tmp_path):
    sessions = women(3, ultrasound=[15], belt=[15, 80])
    assert analysed(tmp_path, sessions).value("still_events", "belt") == 3
    with pytest.raises(InputError, match="it is the reference itself"):
        analysed(tmp_path, sessions, rater="ultrasound")
