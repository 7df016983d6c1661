"""Made-up files in other spellings and layouts than those of the cases. Each has its right value, or a caution."""

from datetime import datetime

import h5py
import numpy as np
import pandas as pd
import pyreadstat
import pytest
import scipy.io

from tests.io.recordings import making
from tests.io.tables.files import Reader, cautions, notes, refused, rows

Z = making.signal(200)


@pytest.fixture
def read(tmp_path):
    return Reader(tmp_path)


def turns(values, header="phase"):
    lines = "".join(f"s1,us,{20 + 10 * at},{value}\n" for at, value in enumerate(values))
    return f"session,rater,onset_s,{header}\n{lines}"


@pytest.mark.parametrize("words", [("on", "off"), ("Beginn", "Ende"), ("début", "fin"), ("1", "0")])
def test_starts_and_stops_in_unknown_words_get_a_caution(read, words):
    assert f'"{words[0]}" and "{words[1]}" take turns' in cautions(read.events(turns(words * 2)))
    assert "take turns" in cautions(read.events(turns(words * 4, "label")))


def test_two_values_that_do_not_take_turns_get_none(read):
    assert not cautions(read.events(turns(["left", "right", "right", "left"])))
    assert not cautions(read.events(turns(["kick", "roll"] * 2, "label")))


def test_started_and_stopped_pair_up(read):
    table = read.events(turns(["started", "stopped"] * 2, "state"))
    assert rows(table, "onset_s", "duration_s") == [[20, 10], [40, 10]]


@pytest.mark.parametrize(("code", "declared"), [("9.99E+02", 999), ("-9.9e+01", -99), ("-7", -7)])
def test_a_missing_code_is_noticed_and_can_be_declared_in_any_form(read, code, declared):
    text = "session,participant,bmi\n" + "".join(f"s{n},w{n},{v}\n" for n, v in enumerate([22, 25, code, 31]))
    assert f"missing: {{bmi: [{declared}]}}" in cautions(read.sessions(text))
    assert read.sessions(text, missing=[declared]).frame["bmi"].tolist() == ["22", "25", "", "31"]


def test_codes_that_spss_labels_are_heeded_in_categories_and_doubted_in_amounts(read):
    frame = pd.DataFrame(
        {"session": list("abc"), "participant": list("abc"), "arm": [1, -99, 2], "kicks": [40, 98, 120]}
    )
    labels = {"arm": {1: "fgr", 2: "unknown", -99: "missing"}, "kicks": {98: "device failed"}}
    pyreadstat.write_sav(frame, read.folder / "s.sav", variable_value_labels=labels)
    table = read.sessions(read.folder / "s.sav")
    assert table.frame["arm"].tolist() == ["fgr", "", "unknown"]
    assert "98 (device failed)" in cautions(table)


def test_a_statistical_file_that_is_not_known_to_be_damaged_gives_the_reader_s_cause(read):
    with refused(r"cannot be read as an SPSS file \(.+\)\. Export"):
        read.sessions(b"$FL2" + bytes(300))


def test_each_form_of_a_label_export_keeps_its_own_status(read):
    table = read.sessions(
        "Record ID,Event Name,Site,Complete?,duration_s,Complete?\n"
        "1,Week 28,north,Complete,600,Complete\n1,Week 32,,Complete,,Incomplete\n"
        "2,Week 28,south,Incomplete,500,Complete\n2,Week 32,,,400,Unverified\n"
    )
    assert rows(table, "session", "duration_s", "complete?_2") == [
        ["1-Week 28", 600, "Complete"],
        ["2-Week 28", 500, "Complete"],
        ["2-Week 32", 400, "Unverified"],
    ]
    assert "taken as missed: 1" in notes(table)


@pytest.mark.parametrize(
    "text",
    [
        "record_id,redcap_event_name,gestational_age,duration_s,scan_complete\n1,a,28,600,2\n1,b,32,,0\n2,b,32,600,2\n",
        "record_id,redcap_event_name,gestational_age,duration_s\n1,scan,28,600\n1,enrolment,20,\n",
        "record_id,session,duration_s,scan_complete\n1,a,600,2\n2,b,,0\n",
    ],
    ids=["booked", "enrolment", "no events"],
)
def test_a_visit_that_may_not_have_taken_place_gets_a_caution(read, text):
    assert "Rows 3 give no duration_s, and count as sessions" in cautions(read.sessions(text))


def test_a_finished_visit_or_a_plain_session_without_a_length_gets_none(read):
    assert not cautions(read.sessions("record_id,session,duration_s,scan_complete\n1,a,600,2\n2,b,,2\n"))
    assert not read.sessions("session,participant,duration_s,rate\na,1,600,40\nb,2,,50\n").notes


@pytest.mark.parametrize(("header", "seconds"), [("TOTALMINUTES", 25_200), ("Seconds scanned that day", 420)])
def test_units_in_headers(read, header, seconds):
    table = read.sessions(f"session,participant,{header}\na,w,420\n", columns={"duration_s": header})
    assert rows(table, "duration_s") == [[seconds]]


def test_a_prime_is_minutes_and_months_are_not_weeks(read):
    book = read.workbook([["session", "participant", "length"], ["a", "w", (420, "0\\'")]])
    assert rows(read.sessions(book, columns={"duration_s": "length"}), "duration_s") == [[25_200]]
    with refused("is in months"):
        read.sessions("session,participant,GA (months)\na,w,7\n", columns={"gestational_age": "GA (months)"})


def test_codes_of_a_button_may_be_ignored_and_may_name_its_rest(tmp_path):
    button = np.zeros(200, int)
    button[50:55], button[100:105], button[150:170] = 1, 2, 3
    marks = {"b": {"rater": "mother", "codes": {0: "rest", 1: "kick", 2: "ignore", 3: "not visible"}}}
    loaded = making.read(making.write(tmp_path, {"z": Z, "b": button}), rate_hz=10, marks=marks)
    assert loaded.marks.to_numpy().tolist() == [["mother", 5, 0, "kick"], ["mother", 15, 2, "unscorable"]]
    assert "at 10.0 s" in making.said(loaded, "ignored mark")


def test_an_annotation_that_says_rest_is_no_movement(tmp_path):
    path = making.write(tmp_path, {"z": Z, "note": [{50: "kick", 90: "Rest"}.get(row, "") for row in range(200)]})
    loaded = making.read(path, rate_hz=10, annotations={"rater": "mother", "source": "note"})
    assert making.onsets(loaded) == [5]
    assert '"rest" are not counted' in making.cautions(loaded)


@pytest.mark.parametrize(("title", "doubted"), [("Samples per second: 100", True), ("Video frame rate: 25 Hz", False)])
def test_a_rate_in_a_title(tmp_path, title, doubted):
    loaded = making.read(making.write(tmp_path, f"# {title}\n" + making.csv_text({"z": Z})), rate_hz=50)
    assert bool(making.cautions(loaded)) == doubted


def test_a_title_s_date_format_settles_the_timestamps(tmp_path):
    stamps = [f"3/4/2024 10:00:{row / 10:06.3f}" for row in range(200)]
    title = "--- Data File Created By ActiGraph date format M/d/yyyy at 10 Hz ---\n"
    loaded = making.read(
        making.write(tmp_path, title + making.csv_text({"Timestamp": stamps, "z": Z})), time="Timestamp"
    )
    assert loaded.recording.start == datetime(2024, 3, 4, 10)


@pytest.mark.parametrize("beside", [{"t": np.arange(200) / 100}, {"SR": 100.0}, {"samplerate": np.full((2, 1), 100.0)}])
def test_what_a_matlab_file_says_of_its_rate_is_checked(tmp_path, beside):
    scipy.io.savemat(tmp_path / "a.mat", {"z": Z, **beside})
    assert "100" in making.cautions(making.read(tmp_path / "a.mat", rate_hz=50))
    assert not making.read(tmp_path / "a.mat", rate_hz=100).notes


def test_times_in_hdf5_that_the_profile_omits_check_its_rate(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["belt/z"], file["belt/time"], file["other/time"] = Z, np.arange(200) / 100, np.arange(200) / 5
    assert "100" in making.cautions(making.read(tmp_path / "a.h5", rate_hz=50))
    assert not making.read(tmp_path / "a.h5", rate_hz=100).notes
