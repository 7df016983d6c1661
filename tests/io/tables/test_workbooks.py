"""Excel, SPSS, Stata and SAS files."""

import zipfile
from datetime import date, datetime, time, timedelta

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from tests.io.tables.files import cautions, notes, refused, rows

EVENTS = ["session", "rater", "onset_s"]


def edit_sheet(path, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert old in parts["xl/worksheets/sheet1.xml"]
    parts["xl/worksheets/sheet1.xml"] = parts["xl/worksheets/sheet1.xml"].replace(old, new)
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in parts.items():
            archive.writestr(name, data)
    return path


@pytest.mark.parametrize("change", [lambda book: None, lambda book: setattr(book, "epoch", CALENDAR_MAC_1904)])
def test_cells_are_read_as_excel_shows_them_at_full_precision(read, change):
    start = datetime(2025, 3, 15, 22, 45, 37)
    table = read.sessions(
        read.workbook(
            [
                ["Belt study"],
                [],
                ["session", "participant", "start", "duration_s", "gestational_age", "bmi"],
                [1, (7, "000"), (start, "d/m/yy h:mm"), timedelta(hours=26, seconds=1), "=32+4", (22.125, "0.0")],
                [2.0, "07", date(2025, 2, 1), time(0, 20), (32 + 4 / 7, "# ?/?"), 0.1 + 0.2],
                [3, (7, '"W"00'), None, (1.25, "h:mm:ss"), "32w4d", "19,5"],
            ],
            change,
        )
    )
    assert rows(table, "session", "participant", "start", "duration_s", "bmi") == [
        ["1", "007", start, 93601, "22.125"],
        ["2", "07", datetime(2025, 2, 1), 1200, "0.3"],
        ["3", "W07", None, 108000, "19.5"],
    ]
    assert list(table.frame["gestational_age"]) == pytest.approx([32 + 4 / 7] * 3)


def test_a_stored_number_ignores_the_studys_decimal_mark(read):
    book = read.workbook([EVENTS, ["s1", "a", 1.234], ["s1", "a", "2,5"]])
    assert (
        list(read.events(book, decimal=",").frame["onset_s"])
        == list(read.events(book).frame["onset_s"])
        == [1.234, 2.5]
    )


def test_minutes_and_seconds_typed_into_excel_are_recovered(read):
    typed = [(time(12, 30), "h:mm"), (timedelta(hours=25, minutes=10), "[h]:mm:ss")]
    book = read.workbook([EVENTS, *(["s", "a", cell] for cell in typed)])
    assert list(read.events(book, "session,participant\ns,w\n").frame["onset_s"]) == [750, 1510]
    book = read.workbook([EVENTS, ["s1", "a", (time(0, 12, 30, 500_000), "mm:ss.0")]])
    assert list(read.events(book).frame["onset_s"]) == [750.5]


def test_dates_that_excel_half_converted_get_a_caution(read):
    book = read.workbook([["session", "participant", "start"], ["a", "a", date(2025, 4, 3)], ["b", "b", "15/03/2025"]])
    assert "swaps day and month" in cautions(read.sessions(book))


def test_a_formula_gives_its_stored_result_and_is_refused_without_one(read):
    book = read.workbook([[*EVENTS, "duration_s"], ["s1", "a", 5, "=12+3"]])
    with refused("row 2, duration_s: .*no stored result") as error:
        read.events(book)
    assert len(error.value.problems) == 1
    assert list(read.events(edit_sheet(book, b"</f><v></v>", b"</f><v>15</v>")).frame["duration_s"]) == [15]


def test_a_cell_merged_downwards_stands_in_each_of_its_rows(read):
    def merge(book):
        for cells in ("A1:C1", "A3:A6", "B3:B4"):
            book.active.merge_cells(cells)

    book = read.workbook([["Marks"], EVENTS, ["s1", "a", 1], [None, None, 2], [None, "b", 3]], merge)
    assert rows(read.events(book), *EVENTS) == [["s1", "a", 1], ["s1", "a", 2], ["s1", "b", 3]]


def test_a_wrong_stored_size_loses_no_row(read):
    book = edit_sheet(read.workbook([EVENTS, ["s1", "a", 1], ["s1", "a", 2]]), b'ref="A1:C3"', b'ref="A1:A1"')
    assert list(read.events(book).frame["onset_s"]) == [1, 2]


def test_each_table_finds_its_own_sheet_and_messages_name_it(read):
    sheets = {
        "Notes": [["Read me"]],
        "Women": [["session", "participant"], ["s", "w"]],
        "Marks": [EVENTS, ["s", "a", 4]],
    }
    book = read.workbook(sheets)
    assert rows(read.events(book, book), *EVENTS) == [["s", "a", 4]]
    book = read.workbook(sheets | {"Marks": [EVENTS, ["s", "a", "#DIV/0!"]]})
    with refused('book.xlsx, row 2 of sheet "Marks", onset_s'):
        read.events(book, book)


def test_a_second_sheet_of_events_is_never_dropped_silently(read):
    sheets = {"North": [EVENTS, ["s1", "a", 1]], "South": [EVENTS, ["s2", "a", 2]]}
    with refused("several sheets could hold the events: North, South"):
        read.events(read.workbook(sheets))
    assert rows(read.events(read.workbook(sheets), sheets={"events": "south"}), "session") == [["s2"]]
    with refused('Did you mean "South"'):
        read.events(read.workbook(sheets), sheets={"events": "Suoth"})
    assert '"North"' in cautions(read.events(read.workbook({"North": sheets["North"], "Events": sheets["South"]})))


WRITERS = {
    "sav": pyreadstat.write_sav,
    "zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "dta": pyreadstat.write_dta,
    "xpt": pyreadstat.write_xport,
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_statistics_package_gives_the_same_sessions_as_text(read, tmp_path, suffix):
    start = datetime(2025, 3, 15, 22, 45, 37)
    frame = pd.DataFrame(
        {"SESSION": [1.0, 2.0], "participant": ["007", "NA"], "start": [start, None], "bmi": [22.125, np.nan]}
    )
    WRITERS[suffix](frame, path := tmp_path / f"sessions.{suffix}")
    assert rows(read.sessions(path), "session", "participant", "start", "bmi") == [
        ["1", "007", start, "22.125"],
        ["2", "NA", None, ""],
    ]


def test_spss_labels_missing_values_zeros_and_long_durations(read, tmp_path):
    frame = pd.DataFrame(
        {
            "session": [1, 2],
            "participant": [7, 8],
            "site": [1, 9],
            "pain": [0, 4],
            "ga": [32, -99],
            "duration_s": [93601, 60],
        }
    )
    pyreadstat.write_sav(
        frame,
        path := tmp_path / "sessions.sav",
        variable_value_labels={"site": {1: "Zürich", 9: "unknown"}, "pain": {0: "none"}, "ga": {-99: "not asked"}},
        missing_ranges={"site": [9], "ga": [{"lo": -99, "hi": -1}]},
        variable_format={"participant": "N3", "duration_s": "TIME8"},
    )
    table = read.sessions(path, columns={"gestational_age": "ga"})
    assert rows(table, "participant", "site", "pain", "duration_s") == [
        ["007", "Zürich", "0", 93601],
        ["008", "", "4", 60],
    ]
    assert list(table.frame["gestational_age"].isna()) == [False, True]
    assert "declares missing" in notes(table)


def test_an_spss_portable_file(read, tmp_path):
    pyreadstat.write_por(pd.DataFrame({"session": ["007"], "rater": "a", "onset_s": 12.3}), path := tmp_path / "e.por")
    assert rows(read.events(path), *EVENTS) == [["007", "a", 12.3]]


def test_stata_labels_and_single_precision(read, tmp_path):
    frame = pd.DataFrame({"session": "s1", "rater": pd.Categorical(["Mother"]), "onset_s": np.float32([12.3])})
    frame.to_stata(path := tmp_path / "events.dta", write_index=False)
    assert rows(read.events(path), *EVENTS) == [["s1", "mother", 12.3]]


def test_a_tallys_labelled_codes_stay_0_and_1(read, tmp_path):
    labels = {"mother": {0: "missed", 1: "felt"}}
    frame = pd.DataFrame({"mother": [1, 0], "count": [5, 2]})
    pyreadstat.write_sav(frame, path := tmp_path / "tally.sav", variable_value_labels=labels)
    assert rows(read.tally(path), "mother", "count") == [[1, 5], [0, 2]]


@pytest.mark.parametrize("suffix", ["sav", "dta", "xpt"])
def test_a_statistics_file_that_is_cut_short_is_refused(read, tmp_path, suffix):
    frame = pd.DataFrame({"session": "s1", "rater": "a", "onset_s": np.arange(500) + 0.5})
    WRITERS[suffix](frame, path := tmp_path / f"events.{suffix}")
    path.write_bytes(path.read_bytes()[:-3001])
    with refused("cut short"):
        read.events(path)
