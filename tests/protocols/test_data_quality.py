import numpy as np
import pandas as pd
import pytest

from tests.cells import run_cells
from tests.helpers import assert_draws_offline, run_study
from tests.studies import write_study

QUALITY = {"quality": {"protocol": "data_quality"}}


def rows(header, *lines):
    return [dict(zip(header.split(","), line.split(","), strict=True)) for line in lines]


@pytest.fixture(scope="module")
def marks_only(tmp_path_factory):
    sessions = rows(
        "session,participant,duration_s,start,gestational_age,raters,age,site,weight,dose,remark",
        "a1,A,600,2025-01-13 10:00,28+0,ultrasound;mother,30,North,60,1,first private",
        "a2,A,600,2025-02-10 10:00,32+0,ultrasound;mother,30,north,64,2,second private",
        "a3,A,600,2025-02-10 10:05,32+0,ultrasound,,north,64,3,third private",
        "b1,B,1800,2025-01-13 10:00,30+6,ultrasound;mother,40,south,70,<0.5,fourth private",
        "b2,B,3600,2025-03-13 10:00,34+0,ultrasound;mother,40,south,,4,",
        "c1,C,3600,,,ultrasound,,,80,5,",
    )
    events = rows(
        "session,rater,onset_s,duration_s,label",
        *(f"a1,ultrasound,{onset_s},0,general" for onset_s in (10, 20, 30)),
        "b1,ultrasound,10,2,startle",
        "b1,ultrasound,100,120,excluded",
        "b1,mother,160,120,excluded",
        "b1,mother,250,210,unscorable",
        "b1,mother,1740,120,excluded",
        "a1,mother,12,0,",
    )
    folder = write_study(tmp_path_factory.mktemp("marks"), sessions, events, min_scorable_h=0.2)
    (folder / "corrections.csv").write_text(
        "when,who,why,action,session,rater,onset_s\n"
        "May,AB,a slip,delete,a1,ultrasound,30\nMay,AB,none,delete,a1,mother,99\n"
    )
    return run_cells("data_quality", folder)


def test_the_cohort_is_counted(marks_only):
    assert [marks_only.value(name) for name in ("sessions", "women", "hours")] == [6, 3, 3]
    assert "from 28+0 to 34+0 weeks (median 32+0), and is missing for 1 session" in marks_only.findings
    assert [marks_only.value("sessions", f"week {week}") for week in (28, 30, 32, 34)] == [1, 1, 2, 1]


def test_what_is_constant_within_a_woman_counts_once_for_her(marks_only):
    assert [marks_only.value(name, "covariate age") for name in ("mean", "known", "missing")] == [35, 2, 1]
    assert [marks_only.value(name, "covariate weight") for name in ("mean", "known", "missing")] == [67.6, 5, 1]
    assert [marks_only.value("count", f"covariate site: {site}") for site in ("north", "south")] == [1, 1]


def test_text_among_numbers_is_named_and_free_text_is_not_shown(marks_only):
    assert 'Most values of dose are numbers, but not "<0.5"' in marks_only.findings
    assert "private" not in marks_only.html + str(marks_only.summary)


def test_dates_that_cannot_all_be_right_are_pointed_out(marks_only):
    assert "more than a week apart: B." in marks_only.findings
    assert "may count twice: a3." in marks_only.findings


def test_time_is_excluded_once_and_only_inside_the_session(marks_only):
    assert marks_only.value("excluded_s", participant="B", session="b1") == 180 + 60
    assert marks_only.value("scorable_hours", "ultrasound") == pytest.approx(3 - 240 / 3600)
    assert marks_only.value("scorable_hours", "mother") == pytest.approx((6600 - 360 - 60) / 3600)
    assert "For mother, 2 sessions have less than the study's minimum of 0.2 h" in marks_only.findings


def test_a_rater_who_saw_nothing_differs_from_one_who_was_absent(marks_only):
    assert marks_only.value("sessions_watched", "mother") == 4
    assert marks_only.value("movements_marked", "mother", "A", "a2") == 0
    with pytest.raises(KeyError):
        marks_only.value("movements_marked", "mother", "A", "a3")
    assert "no movement from mother in 3 of 4 sessions (a2, b1 and b2)" in marks_only.findings


def test_events_are_counted_after_correction(marks_only):
    assert marks_only.value("events", "ultrasound: general") == 2
    assert [marks_only.value(f"corrections_{name}") for name in ("applied", "undone", "lapsed")] == [1, 0, 1]
    assert "a slip" in marks_only.html


def test_one_outcome_column_is_enough_and_what_is_unknown_is_not_zero(tmp_path):
    shown = run_cells("data_quality", write_study(tmp_path, rows("session,participant,kicks", "1,007,12", "2,7,")))
    assert (shown.value("women"), shown.value("mean", "covariate kicks")) == (2, 12)
    assert [shown.value("hours"), shown.value("sd", "covariate kicks"), shown.value("mean", "gestational_age")] == [
        None
    ] * 3
    assert "No rater watched" in shown.findings


def test_marks_with_no_durations_have_counts_and_no_hours(tmp_path):
    folder = write_study(tmp_path, rows("session,participant", "s,w"), rows("session,rater,onset_s", "s,mother,5"))
    shown = run_cells("data_quality", folder)
    assert (shown.value("movements_marked", "mother"), shown.value("hours_watched", "mother")) == (1, None)


def test_a_channel_that_turns_noisy_is_named_with_its_time(tmp_path):
    time_s, random = np.arange(900 * 50) / 50, np.random.default_rng(0)
    signals = {name: 1 + 0.002 * np.sin(1.6 * time_s) + random.normal(0, 0.0005, len(time_s)) for name in "abcd"}
    signals["c"] += random.normal(0, 0.02, len(time_s)) * (time_s >= 600)
    pd.DataFrame(signals).to_csv(tmp_path / "night.csv", index=False, float_format="%.5f")
    device = {
        "rate_hz": 50,
        "channels": {key: {"kind": "acceleration", "site": "abdomen", "unit": "g"} for key in "abcd"},
    }
    sessions = rows("session,participant,recording", "night,A,night.csv")
    shown = run_cells("data_quality", write_study(tmp_path, sessions, device=device))
    assert "1 channel is disturbed: c in night (noisy from 0:10:00 to 0:15:00)" in shown.cautions


def test_a_trial_with_no_sessions_is_described_by_its_women(real_data):
    shown = run_cells("data_quality", real_data / "opt-trial", group="Group")
    assert "823 women, and no session" in shown.findings
    assert shown.value("births_known") == 823 - 9  # nine were lost to follow-up
    assert [shown.value("count", f"covariate Group: {arm}") for arm in "CT"] == [410, 413]


def test_a_tally_is_enough():
    assert "no sessions" in run_cells("data_quality", "example:qin-2023-volunteers").findings
    shown = run_cells("data_quality", "example:qin-2023-volunteers", tally="tally.csv")
    assert [shown.value("events", "tally: mother"), shown.value("women", "tally")] == [39, 4]  # Qin et al., section 4.2


@pytest.fixture(scope="module")
def faulty(tmp_path_factory):
    """One sound recording, one with a gap, one with a dead sensor, one unreadable, and a session with none."""
    folder, time_s = tmp_path_factory.mktemp("faulty"), np.arange(6000) / 50
    random = np.random.default_rng(0)
    for name in ("sound", "gap", "dead"):
        table = pd.DataFrame({"t": time_s, "fm": random.normal(1, 0.01, 6000), "mm": random.normal(1, 0.01, 6000)})
        table["fm"] = 1.0 if name == "dead" else table["fm"] + 0.02 * np.sin(1.6 * time_s)  # breathing
        table[~table["t"].between(30, 49.99) | (name != "gap")].to_csv(folder / f"{name}.csv", index=False)
    (folder / "broken.csv").write_text("not,a\nrecording,at all\n")
    sessions = [{"session": s, "participant": s, "recording": f"{s}.csv"} for s in ("sound", "gap", "dead", "broken")]
    sessions.append({"session": "<b>none</b>", "participant": "none", "duration_s": 120})
    channel = {"kind": "acceleration", "unit": "g"}
    device = {"time": "t", "channels": {"fm": {"site": "abdomen", **channel}, "mm": {"site": "reference", **channel}}}
    events = rows("session,rater,onset_s", "sound,mother,5", "sound,mother,500")
    write_study(
        folder, sessions, events, device=device, detectors={"sounds": {"method": "nishihara2015"}}, analyses=QUALITY
    )
    return run_study(folder, folder / "out", "--keep-going", "--jobs", 1)


@pytest.mark.slow
def test_faults_in_recordings_are_counted_and_named(faulty):
    text = faulty.text("quality")
    assert [faulty.value("quality", f"recordings_{name}") for name in ("read", "unreadable")] == [3, 1]
    assert [faulty.value("quality", f"channels_{name}") for name in ("working", "dead")] == [5, 1]
    assert faulty.value("quality", "gap_s", participant="gap", session="gap") == pytest.approx(20, abs=0.05)
    assert "Every abdominal channel is faulty in 1 recording: dead." in text
    assert "1 of 4 recordings could not be read" in text
    assert "1 session has no recording: <b>none</b>" in text
    assert "Sessions that a detector could not score" in text
    assert "sounds has no scorable time in 1 session: dead." in text
    assert faulty.value("quality", "sessions_with_ignored_marks") == 1
    terms = ["enrolled", "left out: The recording could not be read", "left out: No scorable time", "analysed"]
    assert [faulty.value("quality", "flow_women", term) for term in terms] == [5, 1, 1, 2]


@pytest.mark.slow
def test_the_page_of_faults_draws_offline(faulty, browser):
    assert assert_draws_offline(browser, faulty.out / "all" / "quality.html") == 2


@pytest.mark.slow
def test_ten_thousand_sessions_give_a_short_page(tmp_path):
    number = np.arange(10_000)
    sessions = {
        "session": number,
        "participant": number // 4,
        "duration_s": 600,
        "gestational_age": 24 + number % 4 * 4,
    }
    events = {"session": number[::2], "rater": "mother", "onset_s": 5}
    folder = write_study(tmp_path / "large", sessions | {"record": [f"R{n}" for n in number]}, events, analyses=QUALITY)
    run = run_study(folder, tmp_path / "out", "--jobs", 1)
    assert run.status == 0, run.stderr
    assert (run.value("quality", "women"), run.value("quality", "sessions_without_movement", "mother")) == (2500, 5000)
    assert (run.out / "all" / "quality.html").stat().st_size < 8_000_000
    assert len(run.text("quality")) < 30_000
