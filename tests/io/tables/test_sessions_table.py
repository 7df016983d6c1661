"""Identifiers, ages, dates, covariates, and layouts other than a row for each session."""

from datetime import UTC, datetime

import pytest

from fmlib.io.tables import TableOptions
from fmlib.settings import validate_block
from tests.io.tables.files import cautions, notes, refused, rows


def column(name, *cells):
    return f"session;participant;{name}\n" + "".join(f"s{k};w{k};{cell}\n" for k, cell in enumerate(cells))


def test_007_07_7_and_na_are_four_women_sorted_by_session(read):
    table = read.sessions("session,participant\nd,NA\nc,7\nb,07\na,007\n")
    assert rows(table, "session", "participant") == [["a", "007"], ["b", "07"], ["c", "7"], ["d", "NA"]]
    assert (list(table.frame.index), table.notes) == ([0, 1, 2, 3], [])
    assert rows(table, "recording", "start", "device", "raters")[0] == ["", None, "", None]


@pytest.mark.parametrize(
    "age", ["32+4", "32 + 4", "32w4d", "32w 4d", "32 weeks, 4 days", "32 4/7", "32⁴⁄₇", "32+4/7", "32+4 SSW", "32週4日"]
)
def test_an_age_in_weeks_and_days(read, age):
    assert read.sessions(column("Gestational age (weeks)", age)).frame["gestational_age"][0] == 32 + 4 / 7


def test_decimal_ages_that_could_be_weeks_and_days_get_a_caution(read):
    table = read.sessions(column("gestational_age", "32.4", "28", "36,6"))
    assert list(table.frame["gestational_age"]) == [32.4, 28, 36.6]
    assert "write 32+4" in cautions(table)
    assert not read.sessions(column("gestational_age", "32.4", "28.7")).notes
    assert not read.sessions(column("gestational_age", "32.4", "28.14")).notes


@pytest.mark.parametrize(
    "cell",
    [
        "2025-03-15 22:45",
        "2025-03-15T22:45:00.000",
        "2025/3/15 22:45",
        "15/03/2025 22:45",
        "15.03.2025, 22:45 Uhr",
        "15.3.2025 22.45",
        "15/03/2025 22h45",
        "3/15/2025 10:45 PM",
        "3/15/25 10:45:00\u202fp.m.",
        "15-Mar-25 22:45",
        "Saturday, March 15th, 2025 22:45",
        "15. März 2025 22:45",
        "15MAR2025:22:45:00",
        "20250315T22:45",
        "2025年3月15日 22:45",
    ],
)
def test_a_start_that_can_mean_only_one_moment(read, cell):
    assert read.sessions(column("start", cell)).frame["start"][0] == datetime(2025, 3, 15, 22, 45)


def test_day_and_month_are_settled_by_another_row_or_by_the_option_and_never_guessed(read):
    def first(*cells, **options):
        return read.sessions(column("start", *cells), **options).frame["start"][0]

    assert first("01/02/2025", "13/02/2025") == first("01/02/2025", date_order="dmy") == datetime(2025, 2, 1)
    assert first("01/02/2025", "02/13/2025") == first("01/02/2025", date_order="mdy") == datetime(2025, 1, 2)
    assert first("02/02/2025") == datetime(2025, 2, 2)
    with refused("row 2, start: .*`date_order: dmy` or `date_order: mdy`"):
        first("01.02.2025", "03.04.2025")
    with refused("`date_order: dmy` or `date_order: ymd`"):
        first("25/03/15")
    with refused("is not in the order"):
        first("13/02/2025", "02/13/2025")
    with refused("`date_order` declares"):
        first("02/13/2025", date_order="dmy")


def test_a_time_takes_its_date_from_a_date_column(read):
    table = read.sessions("session,participant,date,start\ns,w,15/03/2025,9:05\n")
    assert table.frame["start"][0] == datetime(2025, 3, 15, 9, 5)


def test_starts_are_placed_in_the_studys_time_zone(read):
    starts = read.sessions(column("start", "2025-07-01 23:00", "2025-07-01T22:00Z"), timezone="Europe/London").frame
    assert [(start, start.hour) for start in starts["start"]] == [(datetime(2025, 7, 1, 22, tzinfo=UTC), 23)] * 2


def test_durations_and_raters(read):
    table = read.sessions(column("duration_s", "1200", "0:20:00", "20 min", "1.200,0", "8 h"))
    assert list(table.frame["duration_s"]) == [1200, 1200, 1200, 1200, 28800]
    table = read.sessions(column("raters", "Mother, Ultra Sound", '"ultra sound;mother"', "mother and AB", "NA"))
    assert list(table.frame["raters"]) == [("mother", "ultra_sound"), ("mother", "ultra_sound"), ("ab", "mother"), None]


def test_covariates_stay_text_with_a_decimal_point(read):
    table = read.sessions("session;participant;BMI;weight;code;site\na;a;22,5;3.250;007;NA\nb;b;-;980;07;Nord, Ost\n")
    assert rows(table, "bmi", "weight", "code", "site") == [
        ["22.5", "3250", "007", "NA"],
        ["", "980", "07", "Nord, Ost"],
    ]


@pytest.mark.parametrize(
    ("content", "caution"),
    [
        ("session,participant\na,W01\nb,w01\n", "different women"),
        ("session,participant\na,O'Neil\nb,O’Neil\n", "different women"),
        (column("weight", "3.250"), "thousands separator"),
        (column("gestational_aeg", "32+4"), "only a covariate"),
        (column("duration_min", "20"), "only a covariate"),
        (column("duration_s", "20:00:00", "30:00:00"), "read as hours"),
    ],
)
def test_a_doubtful_sessions_table_gets_a_caution(read, content, caution):
    assert caution in cautions(read.sessions(content))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("session,participant\n", "no session"),
        ("session,participant\ns1,a\ns2,a\ns1,b\n", 'row 4, session: "s1" is listed twice: it is also in row 2'),
        ("session,participant\ns1,\n", "row 2, participant: an empty cell"),
        ("session,participant\ns1,1.23457E+11\n", "spreadsheet has rounded"),
        ("session,site\ns1,a\n", "columns: {participant: session}"),
        (column("gestational_age", "32+9"), 'row 2, gestational_age: "32\\+9" has more than 6 days'),
        (column("gestational_age", "228"), "not days or months"),
        (column("duration_s", "8:00"), "hours or minutes"),
        (column("duration_s", "0"), "no time at all"),
        (column("duration_s", "0,3333"), "fraction of a day"),
        (column("start", "45731,95"), "Excel's number"),
        (column("start", "2025-02-30"), "not a date"),
        (column("start", "2025-02-03 25:00"), "no such time"),
        (column("start", "22:30"), "has no date"),
        (column("start", "2025-02-03 22:00Z", "2025-02-04 22:00"), "has no time zone"),
    ],
)
def test_a_faulty_sessions_table_is_refused(read, content, message):
    with refused(message):
        read.sessions(content)


def test_one_column_can_name_both_the_session_and_the_woman(read):
    for text, columns in [
        ("session\n007\n", {"participant": "session"}),
        ("Study no\n007\n", {"participant": "Study no", "session": "Study no"}),
    ]:
        assert rows(read.sessions(text, columns=columns), "session", "participant") == [["007", "007"]]


def test_an_unknown_time_zone_is_refused_with_the_nearest():
    with refused('Did you mean "Europe/London"'):
        validate_block(TableOptions, {"timezone": "london"})


def test_numbered_columns_are_split_into_visits_without_being_told(read):
    table = read.sessions(
        "participant,site,gestational_age_1,score_1,gestational_age_11,score_11\n007,north,24,5,28,6\n7,south,25,7,,\n"
    )
    assert rows(table, "session", "participant", "gestational_age", "site", "score", "visit") == [
        ["007-1", "007", 24, "north", "5", "1"],
        ["007-11", "007", 28, "north", "6", "11"],
        ["7-1", "7", 25, "south", "7", "1"],
    ]
    assert "taken as missed: 1" in notes(table)


def test_redcaps_wide_export(read):
    table = read.sessions(
        "record_id,early_arm_1_ga,early_arm_1_scan_complete,late_arm_1_ga,late_arm_1_scan_complete\n1,24,2,36,2\n2,25,2,,0\n",
        wide={"visits": ["early_arm_1", "late_arm_1"]},
        columns={"gestational_age": "ga"},
    )
    assert rows(table, "session", "gestational_age") == [
        ["1-early_arm_1", 24],
        ["1-late_arm_1", 36],
        ["2-early_arm_1", 25],
    ]
    assert not cautions(table)


def test_a_column_for_each_week(read):
    wide = {"visits": ["Week 24", "Week 28"], "visit_column": "gestational_age", "value_column": "per_hour"}
    table = read.sessions("participant;Week 24;Week 28\nA;84,5;NA\nB;70;60\n", wide=wide)
    assert rows(table, "participant", "gestational_age", "per_hour") == [
        ["A", 24, "84.5"],
        ["B", 24, "70"],
        ["B", 28, "60"],
    ]


def test_a_visit_that_is_listed_but_absent_or_present_but_unlisted_is_reported(read):
    text = "participant,n_v1,n_v2,n_v3\nA,1,2,3\n"
    assert "n_v3 may belong to a visit" in cautions(read.sessions(text, wide={"visits": ["v1", "v2"]}))
    with refused('no header starts or ends with "v4"'):
        read.sessions(text, wide={"visits": ["v1", "v4"]})


def test_a_fault_in_a_wide_table_names_the_files_row(read):
    with refused('row 3, gestational_age: "28\\+8"'):
        read.sessions("participant,v1_gestational_age,v2_gestational_age\nA,24,28\nB,24,28+8\n")


def test_redcaps_long_export_carries_enrolment_to_the_visits(read):
    table = read.sessions(
        "record_id,redcap_event_name,redcap_repeat_instance,site,gestational_age\n"
        "01,enrolment_arm_1,,north,\n01,scan_arm_1,1,,24\n01,scan_arm_1,2,,28\n02,enrolment_arm_1,,south,\n02,scan_arm_1,1,,\n"
    )
    assert rows(table, "session", "participant", "site") == [
        ["01-scan_arm_1-1", "01", "north"],
        ["01-scan_arm_1-2", "01", "north"],
        ["02-scan_arm_1-1", "02", "south"],
    ]
    assert "2 rows of enrolment_arm_1 describe no session" in notes(table)


@pytest.mark.parametrize(
    ("header", "cell", "seconds"),
    [
        ("Length (min)", "480", 28800),
        ("length_hours", "7.5", 27000),
        ("Length [ms]", "300000", 300),
        ("Length (min)", "90 s", 90),
        ("Length (min)", "0:20:00", 1200),
        ("Length", "480", 480),
    ],
)
def test_a_unit_in_a_mapped_header_is_heeded(read, header, cell, seconds):
    table = read.sessions(column(header, cell), columns={"duration_s": header})
    assert table.frame["duration_s"][0] == seconds and not cautions(table)
