"""A column's unit, and codes for missing values."""

from datetime import date, datetime

import pandas as pd
import pyreadstat
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from fmlib.io.tables import TableOptions, read_correction_times
from fmlib.settings import validate_block
from tests.io.tables.files import cautions, notes, refused, rows

few = settings(max_examples=6, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))


def length(read, header, cell, **options):
    return read.sessions(f"session;participant;{header}\ns;w;{cell}\n", columns={"duration_s": header}, **options)


def column(name, cells):
    return f"session;participant;{name}\n" + "".join(f"s{k:02};w{k};{cell}\n" for k, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("header", "cell", "seconds"),
    [
        *((h, "420", 25200) for h in ("DurationMin", "Dauer (Minuten)", "DURMIN", "mins_worn", "LengthInMinutes")),
        *((h, "420", 420) for h in ("Duration - ss.msec", "duration_ss_msec", "Duration_sf", "length_us")),
        *((h, "420", 420) for h in ("Length of 20 min scan", "Minute scan (s)", "Length at 28 weeks")),
        ("Duration - msec", "420000", 420),
        ("Hours of recording", "7,5", 27000),
        ("Length (h:mm)", "7:30", 27000),
        ("Length (mm:ss)", "7:30", 450),
        ("Length", "450000 ms", 450),
    ],
)
def test_a_unit_is_found_wherever_the_header_names_it(read, header, cell, seconds):
    table = length(read, header, cell)
    assert table.frame["duration_s"][0] == seconds and not cautions(table)


@pytest.mark.parametrize(
    "header",
    ["Length (frames)", "frame_count", "Length (min.sec)", "len_mmss", "Length (10 ms)", "Length (m)", "Len (h:mm)"],
)
def test_an_unfamiliar_unit_is_never_taken_for_seconds(read, header):
    with refused("row 2, .*State its unit") as error:
        length(read, header, "420.3")
    assert len(error.value.problems) == 1


@pytest.mark.parametrize(("header", "cell"), [("Length (beats)", "420"), ("Length", "45"), ("Length", "600000")])
def test_a_doubtful_length_gets_a_caution_until_its_unit_is_declared(read, header, cell):
    assert "units:" in cautions(length(read, header, cell))
    assert not cautions(length(read, header, cell, units={header: "s"}))


WRITTEN = {
    "s": str,
    "ms": lambda s: str(s * 1000),
    "min": lambda s: f"{s / 60:.10f}",
    "h": lambda s: f"{s / 3600:.12f}",
    "25 fps": lambda s: str(s * 25),
    "min.sec": lambda s: f"{s // 60}.{s % 60:02}".rstrip("0"),
}


@few
@given(st.lists(st.integers(1, 80_000), min_size=1, max_size=5))
def test_onsets_come_back_from_every_declared_unit(read, seconds):
    for unit, write in WRITTEN.items():
        text = "session,rater,T\n" + "".join(f"s1,a,{write(s)}\n" for s in seconds)
        assert list(read.events(text, columns={"onset_s": "T"}, units={"T": unit}).frame["onset_s"]) == seconds


def test_a_declared_unit_keeps_the_limits_and_stays_with_its_own_column(read):
    with refused("over the limit"):
        length(read, "L", "800", units={"L": "h"})
    with refused("cannot be min.sec"):
        length(read, "L", "12.75", units={"L": "min.sec"})
    with refused("not a known unit"):
        validate_block(TableOptions, {"units": {"onset_s": "frames"}})
    options = {"columns": {"duration_s": "L"}, "units": {"duration_s": "min", "onset_s": "ms"}}
    table = read.events("session,rater,onset_s,duration_s\ns,a,90000,3\n", "session,participant,L\ns,w,20\n", **options)
    assert rows(table, "onset_s", "duration_s") == [[90, 3]]
    path = read.file("corrections.csv", "action,session,onset_s\nadd,s,90\n")
    assert read_correction_times(path, None, TableOptions(**options)).frame["onset_s"].tolist() == [90]


def test_a_timecode_needs_its_frame_rate(read):
    text = "session,rater,onset_s\ns1,a,00:01:20:12\n"
    with refused("may end in frames"):
        read.events(text)
    assert rows(read.events(text, units={"onset_s": "25 fps"}), "onset_s") == [[80.48]]


def test_minutes_that_were_read_as_seconds_get_a_caution(read):
    text, sessions = "session,rater,T\ns,a,2\ns,a,11\ns,a,28\n", "session,participant,duration_s\ns,w,1800\n"
    assert "first 2%" in cautions(read.events(text, sessions, columns={"onset_s": "T"}))


@pytest.mark.parametrize("shape", ['0 "min"', r"0\ \m\i\n", '#,##0.0" Minuten"'])
def test_excels_number_format_gives_the_unit(read, shape):
    book = read.workbook([["session", "participant", "L"], ["s", "w", (420, shape)]])
    assert rows(read.sessions(book, columns={"duration_s": "L"}), "duration_s") == [[25200]]
    book = read.workbook([["participant", "L_v1", "L_v2"], ["w", (420, shape), (10, shape)]])
    assert rows(read.sessions(book, columns={"duration_s": "L"}), "duration_s") == [[25200], [600]]
    book = read.workbook([["session", "participant", "duration_s"], ["s", "w", (420, shape)]])
    assert "shows it as minutes" in cautions(read.sessions(book))


def test_visits_in_different_units_are_refused(read):
    with refused("differ in unit"):
        read.sessions("participant,l_min_1,l_h_2\nw,20,1\n", columns={"duration_s": ["l_min", "l_h"]})


@pytest.mark.parametrize(
    ("write", "shape", "stored"),
    [
        (pyreadstat.write_dta, "%tcMM:SS.s", 93_600_500),
        (pyreadstat.write_dta, "%tchh:MM", 93_600_500),
        (pyreadstat.write_sav, "DTIME14.1", 93_600.5),
        (pyreadstat.write_xport, "MMSS8.1", 93_600.5),
    ],
)
def test_a_packages_time_format_gives_the_unit(read, tmp_path, write, shape, stored):
    frame = pd.DataFrame({"session": ["s"], "participant": "w", "l": float(stored)})
    write(frame, path := tmp_path / "s.dat", variable_format={"l": shape})
    assert rows(read.sessions(path, columns={"duration_s": "l"}), "duration_s") == [[93_600.5]]


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta, pyreadstat.write_xport])
def test_a_variables_label_gives_the_unit_and_a_date_stays_a_date(read, tmp_path, write):
    frame = pd.DataFrame({"session": ["s"], "participant": "w", "l": 20.0, "start": date(2025, 3, 15)})
    write(frame, path := tmp_path / "s.dat", column_labels={"l": "Length of scan, in minutes"})
    table = read.sessions(path, columns={"duration_s": "l"})
    assert rows(table, "duration_s", "start") == [[1200, datetime(2025, 3, 15)]]


@few
@given(st.lists(st.integers(12 * 7, 42 * 7), min_size=1, max_size=4))
def test_an_age_is_the_same_in_days_in_two_columns_and_as_weeks_point_days(read, days):
    def ages(header, cells, name, **options):
        table = read.sessions(column(header, cells), columns={"gestational_age": name}, **options)
        return list(table.frame["gestational_age"])

    right = [d // 7 + d % 7 / 7 for d in days]
    assert ages("GA", days, "GA", units={"GA": "days"}) == ages("ga_days", days, "ga_days") == right
    assert ages("GA (wk);GA (d)", [f"{d // 7};{d % 7}" for d in days], "GA (wk)") == right
    assert ages("GA", [f"{d // 7}.{d % 7}" for d in days], "GA", units={"GA": "weeks.days"}) == right


def test_days_are_added_only_where_they_are_surely_the_rest_of_the_age(read):
    assert rows(read.sessions(column("gestational_age;ga_days", ["32;228"])), "gestational_age") == [[32]]
    assert rows(read.sessions(column("gestational_age;ga_days", ["32+4;4"])), "gestational_age") == [[32 + 4 / 7]]
    text = column("gestational_age;days", ["32;4"])
    assert "was not added" in cautions(read.sessions(text))
    assert rows(read.sessions(text, columns={"gestational_age_days": "days"}), "gestational_age") == [[32 + 4 / 7]]
    assert "was not added" in cautions(read.sessions(column("gaw;gad", ["32;4"]), columns={"gestational_age": "gaw"}))


@pytest.mark.parametrize(
    ("cells", "doubted"),
    [
        ([22, 25, 31, 99], True),
        ([22, 25, 31, "-9"], True),
        ([22, 25, 31, "-99.0"], True),
        ([22, 25, 31, "999,9"], True),
        ([2900, 3400, 9999], True),
        (["north", "south", "UNK"], True),
        ([61, 80, 88, 99], False),
        ([-1, 0, 1, 2], False),
        ([400, 999, 1500], False),
        (["NI", "England"], False),
    ],
)
def test_a_code_is_doubted_only_where_it_stands_apart(read, cells, doubted):
    assert ("missing-value code" in cautions(read.sessions(column("x", cells)))) == doubted
    assert not cautions(read.sessions(column("x", cells), missing={"x": []}))


@few
@given(st.lists(st.none() | st.integers(0, 500), min_size=1, max_size=6), st.sampled_from(["-99", "999", "UNK"]))
def test_a_declared_code_reads_as_an_empty_cell_does(read, values, code):
    coded, empty = ([blank if value is None else value for value in values] for blank in (code, ""))
    for missing in ([code], {"X": [code]}):
        assert rows(read.sessions(column("x", coded), missing=missing), "x") == rows(
            read.sessions(column("x", empty)), "x"
        )


def test_codes_for_all_columns_spare_names_and_onsets(read):
    table = read.events(
        "session,rater,onset_s,duration_s\n999,a,999,999\n", "session,participant\n999,999\n", missing=[999]
    )
    assert rows(table, "session", "onset_s", "duration_s") == [["999", 999, 0]]


def test_codes_that_the_file_labels_are_heeded(read, tmp_path):
    frame = pd.DataFrame({"session": ["a", "b"], "participant": "w", "bmi": [22, 77], "duration_s": [600, 9999]})
    labels = {"bmi": {77: "Not recorded"}, "duration_s": {9999: "ontbreekt"}}
    pyreadstat.write_sav(frame, path := tmp_path / "s.sav", variable_value_labels=labels)
    table = read.sessions(path)
    assert table.frame[["bmi", "duration_s"]].astype(object).fillna("").to_numpy().tolist() == [["22", 600], ["", ""]]
    assert "77 (Not recorded)" in notes(table)


def test_statas_lettered_missing_values(read, tmp_path):
    frame = pd.DataFrame(
        {"session": "s1", "rater": "r", "onset_s": [1, 2, 3], "duration_s": [4, 5, "a"], "label": [1, "a", "b"]}
    )
    pyreadstat.write_dta(
        frame,
        path := tmp_path / "e.dta",
        variable_value_labels={"label": {1: "general", "a": "unscorable", "b": "unsure"}},
        missing_user_values={"label": ["a", "b"], "duration_s": ["a"]},
    )
    table = read.events(path)
    assert rows(table, "duration_s", "label") == [[4, "general"], [5, "unscorable"], [0, "movement"]]
    assert "b (unsure)" in cautions(table)
