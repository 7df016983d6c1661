import gzip
import re

import numpy as np
import pytest

from fmlib.io.recordings.formats import text
from fmlib.problems import InputError
from tests.io.recordings.making import MOTHER, cautions, csv_text, first, onsets, read, said, signal, write

X, Z = signal(400, 1) - 1, signal(400)
BUTTON = np.isin(np.arange(400), [100, 101, 300]).astype(int)
COLUMNS = {"time": [f"{k / 50:.2f}" for k in range(400)], "x": X.round(5), "button": BUTTON, "z": Z}
CLEAN = csv_text(COLUMNS)
HEADER, BODY = CLEAN.split("\n", 1)


def with_line(number, line, text=CLEAN):
    lines = text.split("\n")
    lines[number - 1] = line.format(lines[number - 1])
    return "\n".join(lines)


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "title in an unknown code page": ("Запись ночи\n" + CLEAN).encode("cp1251"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "doubled carriage returns": CLEAN.replace("\n", "\r\r\n"),
    "double spacing": CLEAN.replace("\n", "\n\n"),
    "no final newline": CLEAN.rstrip(),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": re.sub(r"([-\d]+)\.([-\de]+)", r'"\1,\2"', CLEAN),
    "aligned with spaces": "  " + CLEAN.replace(",", "   ").replace("\n", " \n  "),
    "space after each comma": CLEAN.replace(",", ", "),
    "comment header": "# Logger 2.1\n# columns: time, x, button, z\n# 50,4\n\n" + CLEAN,
    "header as a comment": "# Logger\n# " + CLEAN,
    "settings above the header": "Rate,50\nAxis,z\n2024-03-01,22:00\n\n" + CLEAN,
    "comment among the rows": with_line(200, "# battery, 80, per, cent\n{}"),
    "headers in capitals with units": "Time [s],X (g),BUTTON,Z (g)\n" + BODY,
    "row of units": HEADER + "\ns,g,,g\n" + BODY,
    "rule under the header": HEADER + "\n----,----,----,----\n" + BODY,
    "comma after each row": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "last column mostly left off": HEADER + ",remark\n" + with_line(9, '{},"turned, then slept"', BODY),
    "remark over two lines": HEADER + ",remark\n" + with_line(9, '{},"turned,\nthen slept"', BODY),
    "column of units": HEADER + ",unit\n" + BODY.replace("\n", ",g\n"),
    "full-width digits": CLEAN.replace("7", "７"),
    "empty rows at the end": CLEAN + ",,,\n,,,\n\n",
    "footer": CLEAN + "End of recording\n",
    "row of totals": CLEAN + f"Total,{X.sum()},3,{Z.sum()}\n",
    "button as words": csv_text(COLUMNS | {"button": np.where(BUTTON, "TRUE", "FALSE")}),
    "button blank at rest": csv_text(COLUMNS | {"button": np.where(BUTTON, "1", "")}),
    "typographic minus": CLEAN.replace(",-", ",−"),
    "gzip": gzip.compress(CLEAN.encode()),
    "unfilled space at the end": CLEAN + "\0" * 3000,
}


@pytest.mark.parametrize("clock", [{"time": "time"}, {"rate_hz": 50}], ids=["timed", "untimed"])
@pytest.mark.parametrize("form", FORMS)
def test_each_way_of_saving_gives_the_clean_result(tmp_path, form, clock):
    loaded = read(write(tmp_path, FORMS[form]), ["z", "x"], marks=MOTHER, **clock)
    np.testing.assert_allclose([c.values for c in loaded.recording.channels], [Z, X], atol=1e-12)
    assert first(loaded).rate_hz == 50
    assert onsets(loaded) == [2, 6]
    assert not len(loaded.recording.gaps)
    assert not cautions(loaded)


@pytest.mark.parametrize("form", ["clean", "UTF-16 with tabs", "semicolons and decimal commas", "footer", "gzip"])
def test_the_size_of_the_pieces_changes_nothing(tmp_path, monkeypatch, form):
    monkeypatch.setattr(text, "PIECE_BYTES", 701)
    np.testing.assert_array_equal(first(read(write(tmp_path, FORMS[form]), time="time")).values, Z)


def test_a_fault_in_a_later_piece_is_given_its_line(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "PIECE_BYTES", 701)
    loaded = read(write(tmp_path, "# title\n\n" + with_line(301, "5.98,0,0,ERR")), time="time")
    assert 'line 303: "ERR" under z is not a number' in cautions(loaded)


def test_columns_can_be_numbered_where_there_is_no_header(tmp_path):
    loaded = read(write(tmp_path, BODY), {"fetal": {"column": 4}}, time={"column": 1})
    np.testing.assert_array_equal(first(loaded).values, Z)
    assert first(loaded).rate_hz == 50


@pytest.mark.parametrize("tail", ["8.0", "8.00,0.01,", "8.00,0.01,0,", "8.00,0.01,0,0.", "8.00,0.01,0,0.98765\0\0\0"])
def test_a_cut_off_last_line_is_left_out_and_reported(tmp_path, tail):
    loaded = read(write(tmp_path, CLEAN + tail), rate_hz=50)
    np.testing.assert_array_equal(first(loaded).values, Z)
    assert "402" in said(loaded, "cut short")


def test_gzip_that_is_cut_short_is_read_as_far_as_it_goes(tmp_path):
    loaded = read(write(tmp_path, gzip.compress(CLEAN.encode())[:-900], "night.csv.gz"), time="time")
    values = first(loaded).values
    assert 100 < len(values) < 400
    np.testing.assert_array_equal(values, Z[: len(values)])
    assert "cut short" in cautions(loaded)


@pytest.mark.parametrize(
    "line", ["0.98,0.0", "0.98,0.01,0,1.00.98,0.02,0,1.0", "0.98,0.01,0,1\0\0\0", '0.98,0.01,"0,1.0']
)
def test_a_garbled_row_keeps_its_place_so_that_later_times_stay_right(tmp_path, line):
    loaded = read(write(tmp_path, with_line(51, line)), rate_hz=50, marks=MOTHER)
    np.testing.assert_array_equal(np.delete(first(loaded).values, 49), np.delete(Z, 49))
    assert first(loaded).values[49] == pytest.approx((Z[48] + Z[50]) / 2)
    assert onsets(loaded) == [2, 6]
    assert "line 51" in cautions(loaded)


@pytest.mark.parametrize("line", [2, 51])
@pytest.mark.parametrize("cell", ["#DIV/0!", "#N/A", "#WERT!", "#####", "# 0.98"])
def test_a_row_that_starts_like_a_comment_still_takes_its_time(tmp_path, cell, line):
    content = with_line(line, cell + ",0", csv_text({"z": Z, "button": BUTTON}))
    loaded = read(write(tmp_path, content), rate_hz=50, marks=MOTHER)
    assert onsets(loaded) == [2, 6]
    assert "1 in z" in said(loaded, "missing values")


def test_two_stray_quotes_do_not_swallow_the_rows_between(tmp_path):
    content = HEADER + ",remark\n" + with_line(12, '{}5"', with_line(9, '{}"odd', BODY.replace("\n", ",\n")))
    np.testing.assert_array_equal(first(read(write(tmp_path, content), rate_hz=50)).values, Z)


def test_a_zero_byte_spoils_only_its_own_row(tmp_path):
    loaded = read(write(tmp_path, with_line(2, "{}\0")), rate_hz=50)
    np.testing.assert_array_equal(first(loaded).values[1:], Z[1:])


def test_a_blank_line_in_a_single_column_is_a_missing_sample(tmp_path):
    loaded = read(write(tmp_path, {"z": [*Z[:100], *[""] * 50, *Z[150:], ""]}), rate_hz=50)
    assert loaded.recording.gaps.tolist() == [[2, 3]]
    assert loaded.recording.duration_s == 8


def test_joined_files_are_a_caution_only_without_timestamps(tmp_path):
    path = write(tmp_path, with_line(201, HEADER + "\n{}"))
    np.testing.assert_array_equal(first(read(path, time="time")).values, Z)
    assert not cautions(read(path, time="time"))
    assert "repeated on line 201" in cautions(read(path, rate_hz=50))


def test_thousands_are_not_guessed_from_decimals(tmp_path):
    path = write(tmp_path, csv_text({"n": range(4), "z": ["4.096", "987", "4.101", "1.002"]}, ";"))
    counts = {"z": {"unit": "counts"}}
    with pytest.raises(InputError, match="decimal mark or a thousands separator"):
        read(path, counts, rate_hz=50)
    assert first(read(path, counts, rate_hz=50, decimal=",")).values.tolist() == [4096, 987, 4101, 1002]


def test_the_decimal_mark_may_be_proved_by_the_times(tmp_path):
    path = write(tmp_path, "time;z\n0,00;1,001\n0,02;1,012\n")
    assert first(read(path, rate_hz=50)).values.tolist() == [1.001, 1.012]


def test_a_table_of_settings_is_not_taken_for_the_samples(tmp_path):
    loaded = read(write(tmp_path, "x,z\n1,2\n\n" + CLEAN), time="time")
    np.testing.assert_array_equal(first(loaded).values, Z)


def test_a_name_in_another_code_page_needs_its_encoding(tmp_path):
    path = write(tmp_path, csv_text({"n": range(400), "Ось z": Z}).encode("cp1251"))
    with pytest.raises(InputError, match="set `encoding`"):
        read(path, ["Ось z"], rate_hz=50)
    np.testing.assert_array_equal(first(read(path, ["Ось z"], rate_hz=50, encoding="cp1251")).values, Z)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEADER + "\n", "no rows of numbers"),
        (BODY, "no line names the column"),
        ("time,x,button,zz\n" + BODY, 'no column "z".*Did you mean "zz"'),
        ("time,z,button,z\n" + BODY, "more than one column"),
        (CLEAN.replace(".", ","), "line 2: the rows have 7 cells and the header 4"),
        ("x,button,z\n" + BODY, "the rows have 4 cells and the header 3"),
        (csv_text(COLUMNS | {"z": ["high"] * 400}), 'line 2: "high" under z is not a number'),
        (csv_text(COLUMNS | {"z": [*Z[:300], *["ERR"] * 100]}), "line 302.*100 of 400 rows"),
        (csv_text(COLUMNS | {"z": ["NaN"] * 400}), "no values in z"),
        (b"PK\x03\x04" + bytes(100), "spreadsheet"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not text|no column"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 50 else "",
)
def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"^night\.csv.*({message})"):
        read(write(tmp_path, content), rate_hz=50)
