"""Lost time, the flow diagram and the rate by hour. The expected values are worked out by hand."""

import runpy

import pandas as pd
import pytest

from fmlib.report import context
from fmlib.shipped import STUDIES
from fmlib.study import load_cohort
from tests.cells import run_cells
from tests.protocols.test_data_quality import rows
from tests.studies import write_study


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    sessions = rows(
        "session,participant,duration_s,start,raters,arm,weight",
        "a1,A,7200,2025-01-13 23:30,device,x,60",
        "a2,A,7200,2025-01-20 23:00,device,x,",
        "b1,B,3600,2025-01-14 00:00,device,y,70",
        "b2,B,3600,2025-01-21,device,y,71",
        "c1,C,3600,2025-01-13 23:00,mother,y,",
        "c2,C,3600,2025-01-20 23:00,device,y,",
        "d1,D,3600,2025-01-13 23:00,device,x,80",
    )
    events = rows(
        "session,rater,onset_s,duration_s,label",
        *(f"a1,device,{onset_s},1,movement" for onset_s in (10, 1799, 1800, 2000, 3000, 6000)),
        "a1,device,2700,1800,unscorable",
        "a2,device,0,6000,unscorable",
        *(f"b1,device,{onset_s},1,movement" for onset_s in (100, 200, 300, 3600)),
        "b2,device,0,360,unscorable",
        "b2,device,500,1,movement",
        "c1,mother,5,0,movement",
        "c2,device,0,3600,unscorable",
        "d1,device,0,3000,unscorable",
    )
    return write_study(tmp_path_factory.mktemp("lost"), sessions, events, min_scorable_h=0.5)


@pytest.fixture(scope="module")
def quality(study):
    return run_cells("data_quality", study, group="arm")


def flow(shown):
    terms = dict.fromkeys(row[2] for row in shown.summary["results"] if row[3] == "flow_women")
    return {term: (shown.value("flow_women", term), shown.value("flow_sessions", term)) for term in terms}


def test_the_flow_accounts_for_every_woman_and_session_once(quality):
    assert flow(quality) == {
        "enrolled": (4, 7),
        "left out": (2, 4),
        "left out: Not scored by device": (0, 1),
        "left out: No scorable time": (1, 1),
        "left out: Less than the study's minimum of 0.5 h of scorable time": (1, 2),
        "analysed": (2, 3),
        "analysed: x": (1, 1),
        "analysed: y": (1, 2),
    }


def test_the_flow_can_follow_a_column(study):
    found = flow(run_cells("data_quality", study, outcome="weight"))
    assert (found["left out"], found["analysed"]) == ((1, 3), (3, 4))


def test_each_hours_rate_is_over_its_scorable_time(quality):
    # a1 has 2 in 0.5 h, 2 in 0.5 h and 1 in 0.5 h; b1 has 4 in the hour from midnight; b2 has no clock time.
    hours = [f"device: {hour}:00" for hour in ("23", "00", "01")]
    assert [quality.value("scorable_h", term) for term in hours] == [0.5, 1.5, 0.5]
    assert [quality.value("movements_per_hour", term) for term in hours] == pytest.approx([4, 4, 2])
    assert quality.value("ratio_to_own_rate", hours[1]) == pytest.approx(6 / (5 / 3 + 4))
    assert "hour of the night" in quality.notes
    assert "clock time or a length: b2" in quality.notes


def test_lost_time_is_given_for_the_rater_and_each_session(quality):
    assert quality.value("lost_h", "device") == pytest.approx((1800 + 6000 + 360 + 3600 + 3000) / 3600)
    assert quality.value("sessions_with_much_lost", "device") == 4
    assert quality.value("lost_share", "device", "B", "b2") == pytest.approx(0.1)


def test_a_session_that_loses_much_is_named_in_every_report_and_beside_its_rate(study):
    cohort = load_cohort(study)
    (caution,) = context.cautions(cohort)
    assert "c2 (100 %), a2 (83 %), d1 (83 %) and a1 (25 %)" in caution
    beside = context.session_cautions(cohort, "device")
    assert set(beside) == {"a1", "a2", "c2", "d1"}
    assert beside["a1"].startswith("25 % of the session could not be scored")
    review = run_cells("session_review", study, rater="device", sessions=["a1", "b1"])
    assert "a1 (25 %)" in review.html
    assert beside["a1"] in review.notes
    assert review.value("sessions_with_warning", "device") == 1


@pytest.mark.slow
@pytest.mark.parametrize("detectors", ["{device: {method: nishihara2015}}", "{}"])
def test_a_sensor_that_comes_off_shows_with_or_without_a_detector(tmp_path, detectors):
    simulate = "{women: 2, duration_s: 900, raters: [truth], faults: {off_body: 0.5}}"
    (tmp_path / "study.yml").write_text(f"format: 1\nsimulate: {simulate}\ndetectors: {detectors}\n")
    shown = run_cells("data_quality", tmp_path)
    assert "In 2 recordings, every abdominal sensor was" in shown.findings
    if "device" in detectors:
        assert shown.value("lost_h", "device: the sensor is off the body") == pytest.approx(0.25, rel=0.1)
        assert "because the sensor is off the body" in shown.html


def test_the_growth_restriction_tables_hold_what_their_script_plants():
    folder = STUDIES / "growth-restriction"
    sessions, events = runpy.run_path(str(folder / "make_tables.py"))["make_tables"]()
    assert list(pd.read_csv(folder / "sessions.csv")["session"]) == list(sessions["session"])
    assert list(pd.read_csv(folder / "events.csv.gz")["onset_s"]) == list(events["onset_s"])
