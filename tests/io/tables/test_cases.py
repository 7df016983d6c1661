"""Made-up studies, as the programs that studies use export them. The right values are worked by hand."""

import pytest

from tests.io.tables.files import cautions, refused


def marks(study, rater="ultrasound"):
    events = study.typed_events
    return events.loc[events["rater"] == rater, ["session", "onset_s", "duration_s", "label"]].to_numpy().tolist()


@pytest.mark.parametrize(
    ("name", "column", "values"),
    [
        ("stata-duration-format", "duration_s", [600, 450]),
        ("unit-not-last", "duration_s", [25200, 27900]),
        ("wide-minutes", "duration_s", [25200, 27000, 27900, 28800]),
        ("xlsx-strict", "duration_s", [600, 450]),
        ("xlsx-absent-style", "duration_s", [600, 450]),
        ("ga-in-days", "gestational_age", [32 + 4 / 7, 29 + 6 / 7]),
        ("ga-weeks-and-days", "gestational_age", [32 + 4 / 7, 29 + 6 / 7]),
        ("merged-visit-header", "session", ["W1-v1", "W1-v2"]),
        ("merged-visit-header", "per_hour", ["80", "70"]),
        ("redcap-age-on-event-row", "gestational_age", [28, 28, 28 + 3 / 7]),
        ("redcap-label-export", "site", ["North", "South"]),
        ("redcap-two-forms", "session", ["1-1", "1-2", "2-1"]),
        ("redcap-missed-visit", "participant", ["1", "2", "2", "3", "3", "4", "4"]),
        ("spss-year-typo", "session", ["S1", "S2"]),
    ],
)
def test_sessions_that_need_no_declaration(case, name, column, values):
    study = case(name)
    assert list(study.sessions[column]) == values
    assert not cautions(study)


def test_an_impossible_date_is_named_by_case_and_column(case):
    assert any("case 2, entered" in note.text for note in case("spss-year-typo").notes)


def test_cohorts(case):
    assert case("fullwidth-covariate").members("lean") == ["S1"]
    assert case("redcap-site-at-first-visit").members("north") == [f"1-visit_{k}_arm_1" for k in (1, 2, 3)]


def test_a_cohort_that_splits_a_woman_for_an_empty_cell_gets_a_caution(case):
    notes = case("redcap-site-at-first-visit", "per_woman: []").cohorts["north"][1]
    assert ["per_woman: [site]" in note.text for note in notes if note.caution] == [True]


def test_elans_seconds_and_datavyus_colons(case):
    assert [mark[1] for mark in marks(case("elan-ss-msec"))] == [20.5, 400.2, 900.1, 360, 1360]
    assert marks(case("datavyu-colon")) == [["S1", 20.5, 24.75, "movement"]]


def test_datavyus_milliseconds_get_a_caution_until_they_are_declared(case):
    assert "S1 at 20,500 s (for 24,750 s)" in (text := cautions(case("datavyu-ms"))) and "more than a day" in text
    study = case("datavyu-ms", "units: {onset_s: ms}")
    assert [mark[1:3] for mark in marks(study)] == [[20.5, 24.75], [100.2, 1.2], [360, 30.5]]
    assert not cautions(study)
    with refused('units: "move.onst" is no column.*Did you mean "move.onset"'):
        case("datavyu-ms", "units: {move.onst: ms}")


def test_boris_starts_and_stops_pair_up(case):
    study = case("start-stop-rows")
    assert [mark[1:3] for mark in marks(study)] == [[onset, 20] for onset in (20.5, 400.2, 900.1, 360, 1360)]
    assert len(marks(study, "mother")) == 5 and not cautions(study)


def test_rest_is_no_movement_and_an_unseen_baby_is_unscorable(case):
    right = [["S1", 20, 25, "general"], ["S1", 345, 55, "unscorable"]]
    study = case("rest-labels")
    assert marks(study) == right
    assert all(label in cautions(study) for label in ("no_movement", "rest", "still", "not_visible"))
    study = case("rest-labels", "labels: {No movement: ignore, rest: ignore, still: ignore, not visible: unscorable}")
    assert marks(study) == right and not cautions(study)


def test_a_label_that_spss_declares_missing_keeps_its_meaning(case):
    assert [mark[3] for mark in marks(case("spss-missing-label"))] == ["general", "unscorable", "general"]


def test_likely_codes_get_a_caution_until_they_are_declared(case):
    assert '"-99" in row 3, "999" in row 17' in cautions(case("missing-code-outcome"))
    study = case("missing-code-outcome", "missing: [-99, 999]")
    assert list(study.sessions["session"][study.sessions["per_hour"] == ""]) == ["W0-28", "W3-36"]
    assert not cautions(study)
    text = cautions(case("missing-code-duration"))
    assert "beyond the end of their session: S1 at 20 s (for 999 s)" in text and '"9999"' in text and '"-99"' in text


def test_redcaps_codes_are_refused_until_they_are_declared(case):
    with refused(r"`missing: {duration_s: \[NASK\]}`"):
        case("redcap-missing-codes")
    sessions = case("redcap-missing-codes", "missing: [UNK, NASK]").sessions
    values = sessions[["duration_s", "gestational_age", "per_hour"]].astype(object).fillna("").to_numpy().tolist()
    assert values == [[600, "", "80"], ["", 32 + 4 / 7, ""]]


def test_two_pregnancies_get_a_caution_on_that_womans_sessions(case):
    notes = [note for note in case("two-pregnancies").notes if note.caution and '"W1"' in note.text]
    assert [note.session for note in notes] == ["S1", "S2", "S3", "S4"] and "one pregnancy" in notes[0].text


AUDACITY = ("events_header: [onset_s, end_s, label]", "events_rater: ultrasound")


def test_audacitys_labels(case):
    with refused("S1.txt: it has no header row.*events_header"):
        case("audacity-labels")
    study = case("audacity-labels", *AUDACITY, events="marks/{session}.txt")
    assert marks(study) == [["S1", 20.5, 24.75, "general"], ["S1", 100.2, 0, "startle"], ["S2", 60, 30.5, "general"]]
    assert not study.notes and {"S1.txt", "S2.txt"} <= {path.name for path in study.inputs}


def test_bids_events(case):
    with refused(r"S1_events.tsv, S2_events.tsv: .*marks/\{session\}"):
        case("file-per-session")
    study = case("file-per-session", "events_rater: Ultrasound", events="marks/{session}_events.tsv")
    assert marks(study) == [["S1", 20.5, 3, "general"], ["S1", 100, 0, "startle"], ["S2", 60, 3, "general"]]


def test_a_session_without_a_file_gets_a_caution_and_an_empty_file_means_no_marks(case):
    files = {"sessions.csv": "session,participant\nS1,W1\nS2,W2\nS3,W3\n"}
    study = case("audacity-labels", *AUDACITY, events="marks/{session}.txt", files=files)
    assert [note.session for note in study.notes if note.caution] == ["S3"]
    study = case("audacity-labels", *AUDACITY, events="marks/{session}.txt", files=files | {"marks/S3.txt": ""})
    assert not cautions(study) and len(marks(study)) == 3


def test_a_files_name_gives_its_session_and_rater_and_never_a_near_one(case):
    files = {"sessions.csv": "session,participant\nS_1,W1\n", "marks/S_1_dr_a.tab": "1\t2\n", "marks/S_1_b.tab": "3\t4"}
    study = case("audacity-labels", AUDACITY[0], events="marks/{session}_{rater}.tab", files=files)
    assert study.typed_events[["session", "rater", "onset_s"]].to_numpy().tolist() == [
        ["S_1", "b", 3],
        ["S_1", "dr_a", 1],
    ]
    with refused('S10.txt: its name gives the session "S10", which is not in the sessions table'):
        case("audacity-labels", *AUDACITY, events="marks/{session}*.txt", files={"marks/S10.txt": "1\t2\n"})
