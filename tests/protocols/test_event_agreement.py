import re

import numpy as np
import pytest

from fmlib.problems import InputError
from tests.cells import run_cells
from tests.helpers import ROOT
from tests.studies import marks_study, women, write_study

GENERAL, STARTLE = "general", "startle"


def analysed(folder, sessions, **parameters):
    return run_cells("event_agreement", marks_study(folder, sessions), **parameters)


def test_each_type_is_given_for_each_woman_under_each_window_beside_the_paper(tmp_path):
    marks = [(10, 0, GENERAL), (30, 0, GENERAL), (50, 0, STARTLE)]
    sessions = {
        "a/1": {"ultrasound": marks, "device": [9, 27, 51]},
        "b/2": {"ultrasound": marks[:2], "device": [9, 29, 80]},
    }
    published = {"Device": {"Startle": {"sensitivity": 0.78}, "rolling": {"sensitivity": 0.5}}}
    shown = analysed(tmp_path, sessions, other_windows_s=[[-2, 0]], published=published, published_source="A paper")
    narrow = ", window -2 to 0 s"
    terms = ["device", "device, general", "device, startle"]
    assert [shown.value("matched", term) for term in terms] == [5, 4, 1]
    assert [shown.value("matched", term + narrow) for term in terms] == [3, 3, 0]
    assert [shown.value("sensitivity", "device, general" + narrow, woman) for woman in "ab"] == [0.5, 1]
    assert shown.value("women", "device, startle") == 1
    # Three points, each meeting a mark from 2 s of the 100.
    assert shown.value("chance_sensitivity", "device, general" + narrow) == pytest.approx(0.06, abs=0.005)
    assert shown.value("published_sensitivity", "device, startle") == 0.78
    assert '"device, rolling", but no result' in shown.cautions
    [table] = [block for block in shown.blocks if "matched/marked" in block.get("caption", "")]
    columns = {column["name"]: column["texts"] for column in table["columns"]}
    assert (columns["general" + narrow], columns["startle"]) == (["1/2", "2/2"], ["1/1", "–"])


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"published": {"device": {"all": {"ppv": 78}}}, "published_source": "A paper"}, "not a proportion"),
        ({"published": {"device": {"all": {"ppv": 0.7}}}}, "published_source: it is missing"),
        ({"published": {"devise": {"all": {"ppv": 0.7}}}, "published_source": "A paper"}, 'mean "device"'),
        ({"merge_gap_s": -5}, "merge_gap_s: -5 does not fit"),
    ],
)
def test_bad_settings_are_refused(tmp_path, parameters, message):
    with pytest.raises(InputError, match=message):
        analysed(tmp_path, women(1, ultrasound=[10], device=[10]), **parameters)


def test_marks_are_merged_only_when_asked(tmp_path):
    sessions = women(1, ultrasound=[10, 14, 18, 50], device=[10])
    assert analysed(tmp_path, sessions).value("sensitivity", "device") == 1 / 4
    assert analysed(tmp_path, sessions, merge_gap_s=5).value("sensitivity", "device") == 1 / 2


def test_a_late_rater_is_pointed_out_and_is_moved_only_when_asked(tmp_path):
    onsets = np.arange(20, 1000, 30)
    sessions = women(2, ultrasound=onsets, mother=onsets + 3, session={"duration_s": 1000})
    late = analysed(tmp_path, sessions)
    assert "The window cuts off the peak for mother" in late.cautions
    assert late.value("sensitivity", "mother") == 0
    moved = analysed(tmp_path, sessions, lag_s={"mother": 3})
    assert moved.value("sensitivity", "mother") == 1
    assert "cuts off" not in moved.cautions
    assert "mother 3 s earlier" in " ".join(moved.summary["methods"])


def test_a_rater_that_avoids_the_marks_is_said_to_be_worse_than_chance(tmp_path):
    sessions = {f"w{i}/s{i}": {"ultrasound": [10, 20], "device": list(range(40, 70 + 5 * i, 5))} for i in range(5)}
    assert "worse than chance" in analysed(tmp_path, sessions).findings


def test_a_few_women_with_most_of_the_events_are_pointed_out(tmp_path):
    sessions = women(5, ultrasound=[10], device=[10])
    assert "mostly describes" not in analysed(tmp_path, sessions).cautions
    sessions["w0/s0"]["ultrasound"] = list(range(0, 90, 3))
    assert "the 5 women count as 2.0" in analysed(tmp_path, sessions).cautions


def test_a_tally_of_confirmed_events_has_no_ppv_and_is_doubted_if_it_claims_one(tmp_path):
    write_study(tmp_path)
    (tmp_path / "tally.csv").write_text("ultrasound,device,count\n1,1,8\n1,0,2\n")
    honest = run_cells("event_agreement", tmp_path, tally="tally.csv", false_events_recorded=False)
    assert [honest.value(name, "device") for name in ("sensitivity", "false_events", "ppv", "f1")] == [0.8, *[None] * 3]
    assert "set false_events_recorded to false" in run_cells("event_agreement", tmp_path, tally="tally.csv").cautions


def test_an_interval_that_is_narrow_by_luck_is_widened():
    # Each of Qin's four women has one false event. The exact interval for 35 of 39 is 75.8 to 97.1 %.
    shown = run_cells("event_agreement", "example:qin-2023-volunteers", tally="tally.csv", reference="mother")
    assert shown.row("ppv", "device") == pytest.approx([35 / 39, 0.758, 0.971], abs=5e-4)
    assert not shown.cautions


def test_a_type_whose_gain_has_no_interval_gets_no_verdict():
    study = ROOT / "tests" / "reference" / "statistics" / "one-woman-type-verdict"
    shown = run_cells("event_agreement", study, reference="mother")
    assert shown.value("sensitivity", "belt, rare") == pytest.approx(6 / 9)
    assert shown.row("sensitivity_above_chance", "belt, rare")[1:] == [None, None]
    assert "no verdict for rare movements" in shown.findings
    assert "belt was not shown to be better than chance for common" in shown.findings
    assert "was better than chance" not in shown.findings


def test_a_type_that_one_of_several_women_has_gets_no_verdict_from_her_sessions(tmp_path):
    general = [(10, 0, GENERAL), (30, 0, GENERAL)]
    sessions = women(4, ultrasound=general, device=[10])
    for i in range(6):
        startles = [(50 + 5 * k, 0, STARTLE) for k in range(3 + i % 2)]
        sessions[f"her/x{i}"] = {"ultrasound": startles, "device": [onset_s for onset_s, _, _ in startles]}
    shown = analysed(tmp_path, sessions)
    assert shown.row("sensitivity_above_chance", "device, startle")[1] > 0
    assert "no verdict for general and startle movements" in shown.findings


@pytest.mark.parametrize("protocol", ["event_agreement", "epoch_agreement", "detector_comparison"])
def test_one_session_earns_no_verdict_against_chance(tmp_path, protocol):
    marks = np.arange(5, 1000, 40)
    study = marks_study(tmp_path, women(1, ultrasound=marks, device=marks[2:], session={"duration_s": 1000}))
    findings = run_cells(protocol, study).findings
    assert "no verdict" in findings
    assert not re.search("better than chance|beats chance|Landis", findings)


def test_the_findings_say_how_the_counts_agree(tmp_path):
    sessions = {f"w{i}/s{i}": {"ultrasound": [10, 30, 50, 70], "device": [10, 30, 50][:i]} for i in (1, 2, 3)}
    findings = analysed(tmp_path, sessions).findings  # differences of -108, -72 and -36 an hour, whose SD is 36
    assert "the count of device less that of ultrasound was −72.0 (95 % CI" in findings
    assert "The limits of agreement were −142.6 and −1.4 an hour" in findings
