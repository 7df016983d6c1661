"""Counts, censored values and follow-up, as every protocol gets them."""

import pandas as pd
import pytest

from fmlib.report import Report
from fmlib.report.data import by_visit, follow_up, measure
from fmlib.study import load_cohort
from tests.cells import run_cells
from tests.small_study import configure
from tests.studies import write_study


def started(folder, sessions, women=None, cohort="all", **keys):
    if women is not None:
        pd.DataFrame(women).to_csv(folder / "women.csv", index=False)
        keys["participants"] = "women.csv"
    return Report(load_cohort(write_study(folder, sessions, **keys), cohort))


def said(report, kind):
    return " ".join(report._texts[kind])


WORN = {"participant": [*"ABC"], "duration_s": [1800, 7200, None], "kicks": [10, 30, 5]}


def test_a_declared_count_is_taken_per_hour_with_its_time_as_exposure(tmp_path):
    report = started(tmp_path, WORN, variables={"kicks": {"type": "count", "label": "Kicks"}})
    kicks = measure(report, "kicks")
    assert kicks.rows[["value", "exposure_h", "count"]].to_numpy().tolist() == [[20, 0.5, 10], [15, 2, 30]]
    assert (kicks.label, kicks.sessions["reason"][2]) == ("Kicks per hour", "Its length is not known.")
    assert said(report, "caution") == ""


@pytest.mark.parametrize(("variables", "cautioned"), [({}, True), ({"kicks": {"type": "number"}}, False)])
def test_whole_numbers_over_unequal_times_get_a_caution_until_they_have_a_type(tmp_path, variables, cautioned):
    report = started(tmp_path, WORN, variables=variables)
    assert measure(report, "kicks").rows["value"].tolist() == [10, 30, 5]
    assert ("from 30 to 120 min" in said(report, "caution")) == cautioned


def test_censored_values_are_kept_and_capped_at_the_lowest_limit(tmp_path):
    diary = {"participant": [*"ABCD"], "group": [*"xxyy"], "to_ten": [15, 90, ">60", ">120"]}
    report = started(tmp_path, diary)
    assert measure(report, "to_ten", cap=False).rows["value"].tolist() == [15, 90, 60, 120]
    capped = measure(report := Report(report.data), "to_ten")
    assert capped.rows["value"].tolist() == [15, 60, 60, 60]
    assert "capped at the lowest" in said(report, "caution")
    assert "1 of 2 (50 %) in “x” and 2 of 2 (100 %) in “y”" in capped.censored_by(report.data.sessions, "group")
    assert [capped.centile(value) for value in (15, 60)] == ["15.0", "over 60"]


def test_listing_the_limit_as_missing_gets_a_caution(tmp_path):
    report = started(tmp_path, {"participant": [*"AB"], "to_ten": [15, ">120"]}, missing=[">120"])
    assert "the highest values are dropped" in " ".join(report.data.notes["text"][report.data.notes["caution"]])


def test_another_cohorts_sessions_are_counted_and_not_named(tmp_path):
    sessions = {"session": ["here", "secret"], "participant": [*"AB"], "site": [*"ab"], "kicks": [None, None]}
    report = started(tmp_path, sessions, cohort="a", cohorts={"a": {"site": ["a"]}})
    measure(report, "kicks", cohort=report.data.other("all"))
    assert [list(who) for who in report._left_out.values()] == [["here", "1 session outside this cohort"]]


def test_a_detectors_count_points_to_the_studys_test_of_it(small_study):
    measure(report := Report(load_cohort(small_study)), "movements_per_hour", "ultrasound")
    assert "false events" not in said(report, "caution")
    measure(report, "movements_per_hour", "device")
    assert "false events shrink differences" in said(report, "caution")
    assert "no count_validity" in said(report, "caution")
    configure(small_study, analyses={"worth": {"protocol": "count_validity", "rater": "Device"}})
    measure(report := Report(load_cohort(small_study)), "movements_per_hour", "device")
    assert "The analysis “worth”" in said(report, "caution")


def visits(last_weeks, step):
    rows = [(woman, week) for woman, last in last_weeks.items() for week in range(24, last + 1, step)]
    return pd.DataFrame(rows, columns=["participant", "gestational_age"]).assign(kicks=20)


@pytest.mark.parametrize(("step", "born"), [(1, "32+3"), (4, "35+5")])
def test_birth_is_not_dropout_however_far_apart_the_visits_are(tmp_path, step, born):
    sessions = visits({"born": 32, "left": 32, "unknown": 32, **dict.fromkeys("abcde", 36)}, step)
    births = {"born": born, "left": "40+1", "unknown": "", **dict.fromkeys("abcde", "41+2")}
    women = {"participant": list(births), "gestation_at_birth": list(births.values())}
    report = started(tmp_path, sessions, women)
    assert list(follow_up(report, report.data.sessions).query("stopped").index) == ["left", "unknown"]


def interim_cut(folder, dated=True):
    """On the day of the cut, "early" is at 28 weeks and "later" at 32. "left" is at 38, and was last seen at 28."""
    weeks_now = {"early": 28, "later": 32, "left": 38, **dict.fromkeys("abcde", 44)}
    sessions = visits({"early": 28, "later": 32, "left": 28, **dict.fromkeys("abcde", 36)}, 4)
    ago = sessions["participant"].map(weeks_now) - sessions["gestational_age"]
    if dated:
        sessions["start"] = (pd.Timestamp("2025-06-02") - pd.to_timedelta(7 * ago, "D")).dt.strftime("%Y-%m-%d")
    women = {"participant": list(weeks_now), "gestation_at_birth": [""] * 3 + ["39+2"] * 5}
    return started(folder, sessions, women)


def test_a_woman_who_is_still_followed_at_a_data_cut_has_not_stopped_or_missed_a_visit(tmp_path):
    report = interim_cut(tmp_path)
    assert list(follow_up(report, report.data.sessions).query("stopped").index) == ["left"]
    by_visit(report, measure(report, "kicks"), [24, 28, 32, 36])
    assert "Not counted: 2 women who had missed no visit" in said(report, "analysed")
    assert "fill 27 of these women's 29 possible visits" in said(report, "analysed")
    assert "too soon for 3 further visits" in said(report, "analysed")
    assert "Birth came first" not in said(report, "analysed")


def test_without_dates_the_report_doubts_dropouts_whose_birth_is_unknown(tmp_path):
    follow_up(report := interim_cut(tmp_path, dated=False), report.data.sessions)
    assert "3 of 8. The birth of 3 of them is not known" in said(report, "analysed")


def test_a_postcode_is_withheld_although_women_share_it(tmp_path):
    columns = {"Post code": ["QZ1", "QZ2"], "Mother's ZIP": [10001, 10002], "Site name": ["N", "S"], "Phone": [0, 1]}
    women = {"participant": [*"abcdef"]} | {name: 3 * cells for name, cells in columns.items()}
    variables = started(tmp_path, visits(dict.fromkeys("abcdef", 28), 4), women).data.variables
    assert [name for name, variable in variables.items() if variable.withheld] == ["Post code", "Mother's ZIP"]


def test_nobody_stops_in_a_study_of_one_day_or_of_a_fixed_length(tmp_path):
    for weeks in (0, 4):
        ages = [(f"W{first}", first + later) for first in range(26, 36) for later in (0, weeks)]
        report = started(tmp_path, pd.DataFrame(ages, columns=["participant", "gestational_age"]))
        assert not follow_up(report, report.data.sessions)["stopped"].any()


def test_the_flow_starts_from_every_woman_enrolled_and_no_identifier_is_shown(tmp_path):
    women = {
        "participant": [*"ABCD"],
        "gestation_at_birth": ["39+1", "27+6", "40+2", ""],
        "smoker": [0, 1, 1, 0],
        "hospital_no": [4857773456, 9434765919, 4010232137, 6012345678],
    }
    sessions = {"participant": [*"AABC"], "gestational_age": [28, 29, 28, 28], "kicks": [5, 6, 7, None]}
    started(tmp_path, sessions, women, variables={"smoker": {"levels": {0: "never", 1: "current"}}})
    shown = run_cells("data_quality", tmp_path, outcome="kicks", group="smoker")
    terms = ["enrolled", "left out: No session", "left out: After her birth", "left out", "analysed"]
    assert [shown.value("flow_women", term) for term in terms] == [4, 1, 1, 3, 1]
    assert shown.value("count", "covariate smoker: current") == 2
    assert shown.value("median", "covariate gestation_at_birth") == pytest.approx(39 + 1 / 7)
    assert not any(text in str(shown.blocks) for text in ("9434765919", "9,434,765,919"))
