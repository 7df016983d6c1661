"""Text tables, as spreadsheets, editors and other programs save them."""

import gzip
import subprocess
import sys

import pytest

from fmlib.io.tables import TableOptions, read_table
from tests.io.tables.files import cautions, notes, refused, rows

HEADER = "session,rater,onset_s,duration_s,label"
CLEAN = f"{HEADER}\ns1,mother,1234.5,0,stoß\n007,ultra_sound,12.125,1.5,movement\n"
MEANT = [["s1", "mother", 1234.5, 0, "stoss"], ["007", "ultra_sound", 12.125, 1.5, "movement"]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
QUOTED = "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines())
FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "Excel's Unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "Python's doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "semicolons and decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\u202f234"),
    "Swiss": CLEAN.replace(",", ";").replace("1234", "1'234"),
    "quoted thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "quoted decimal commas": QUOTED.replace(".", ","),
    "sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "aligned with spaces": CLEAN.replace(",", "   "),
    "spaces round quoted cells": QUOTED.replace('","', '" , "'),
    "title with commas over semicolons": "Belt study, north, 2025\n\n" + GERMAN,
    "title with a column's name": "Rater,AB\nSession,all\n" + CLEAN,
    "comments": "# made by hand\n" + CLEAN + "# checked, twice\n",
    "empty rows and columns": "".join(f",{line},,\n,,,\n" for line in CLEAN.splitlines()),
    "row names from R or pandas": "".join(f"{n or ''},{line}\n" for n, line in enumerate(CLEAN.splitlines())),
    "two files pasted together": CLEAN.replace("\n007", f"\n{HEADER}\n007"),
    "headers in words": CLEAN.replace(HEADER, " Session ID,RATER,Onset (s),duration.sec,Label "),
    "case and spacing": CLEAN.replace("mother", " MOTHER\xa0").replace("ultra_sound", "Ultra  Sound"),
    "zeros protected from Excel": CLEAN.replace("007", '="007"'),
    "R's NA": CLEAN.replace(",0,", ",NA,").replace("movement", "NA"),
    "short rows": CLEAN.replace(",movement", ""),
    "units": CLEAN.replace("1234.5", "1234.5 s").replace(",1.5", ",0.025 min"),
    "full-width digits": CLEAN.replace("1234.5", "１２３４．５"),
    "ends for durations": CLEAN.replace("duration_s", "end_s").replace(",0,", ",,").replace(",1.5", ",13.625"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_saved_form_gives_the_clean_result_without_a_caution(read, form):
    table = read.events(FORMS[form])
    assert rows(table) == MEANT
    assert not cautions(table)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (" \n,,\n", "is empty"),
        ("<html><table><tr><td>session", "web page"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "old xls"),
        (b"PK\x03\x04 cut", "damaged"),
        pytest.param(gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cut short", id="gzip cut short"),
        (CLEAN.replace("stoß", "толчок").encode("cp1251"), "line 2: .*encoding: cp1251"),
        (CLEAN.encode() + "s1,mère,1,0,\n".encode("cp1252"), "line 4: .*other parts of the file are"),
        (f"{HEADER}\ns1,mother,12,5,1,kick\n", "row 2: it has 6 cells, and the header has 5"),
        (f"{HEADER}\ns1,a,1,,\ns1,a,2,,\ns1,a,12,5,,\n", "row 4: it has 6 cells"),
        (f'{HEADER}\ns1,mother,1,0,"kick\ns1,mother,2,0,kick\n', "row 2: a quotation mark"),
        (f'{HEADER}\ns1,a,1,0,kick\ns1,a,2,0,"\ns1,a,3,0,"\n', "row 3: a quotation mark swallows"),
        (f'"{HEADER}"\n"s1,a,1,0,kick"\n', "single cell"),
        ("session rater onset_s label\ns1 a 1 big kick\n", "Spaces cannot show"),
        ("session,rater,onset_s,Onset_s\ns1,a,1,2\n", 'columns 3, 4 are all "onset_s"'),
        ("session;rater;onset_s\ns1;a;1.234\n", 'row 2, onset_s: "1.234" may hold a decimal mark'),
        ('session,rater,onset_s\ns1,a,"1,234"\n', "may hold a decimal mark"),
        ("session,rater,onset\ns1,a,1\n", 'no "onset_s" column. Did you mean "onset"'),
        ("session,rater,onset_s,lable\ns1,a,1,hiccup\n", 'Did you mean "lable"'),
        ("session,rater,onset_s,duration_ms\ns1,a,1,500\n", 'Did you mean "duration_ms"'),
        ("session,rater,onset_s\n7,a,1\n", '"7" is not in the sessions table. It has "007": .*zeros'),
        ("session,rater,onset_s\n=(formula),a,1\n", "not in the sessions table"),
        ("session,rater,onset_s\nS1,a,1\n", 'Did you mean "s1"'),
        ("session,rater,onset_s\n01-Feb,a,1\n", "turned the name into a date"),
        ("session,rater,onset_s\ns1,#REF!,1\n", "spreadsheet's error"),
        ('session,rater,onset_s\ns1,"a\nb",1\n', "line break"),
        ("session,rater,onset_s\ns1,a,-99\n", "before the start"),
        ("session,rater,onset_s\ns1,a,0.0087\ns1,a,0.01\ns1,a,0.012\n", "fraction of a day"),
        ("session,rater,onset_s,end_s\ns1,a,10,5\n", "before its onset"),
        ("session,rater,onset_s,end_s,duration_s\ns1,a,10,15,9\n", "not the onset plus the duration"),
    ],
)
def test_a_file_that_cannot_be_read_safely_is_refused_with_its_cause(read, content, message):
    with refused(f"^events.csv.*{message}"):
        read.events(content)


def test_every_problem_is_listed_in_one_pass_under_the_files_own_row_numbers(read):
    with refused("events.csv") as error:
        read.events("Title\n\nsession,onset_s,duration_s\n\ns9,1,1\ns1,soon,1\ns1,,-2\ns1,1,1,1\n")
    assert sorted(problem.split(": ")[0] for problem in error.value.problems) == [
        "events.csv",  # no rater column
        "events.csv, row 5, session",
        "events.csv, row 6, onset_s",
        "events.csv, row 7, duration_s",
        "events.csv, row 7, onset_s",
        "events.csv, row 8",
    ]


def test_a_fault_in_many_rows_is_counted_and_not_listed(read):
    with refused("995 more") as error:
        read.events("session,rater,onset_s\n" + "s1,a,x\n" * 1000)
    assert len(error.value.problems) == 5


@pytest.mark.parametrize(
    ("content", "options", "onset_s"),
    [
        ("s1;a;1.234;", {"decimal": ","}, 1234),
        ("s1;a;1.234;", {"decimal": "."}, 1.234),
        ("s1;a;1.234;0,5", {}, 1234),
        ("s1;a;1,234;0,5", {}, 1.234),
        ("s1;a;1.234;\ns1;a;2.5;", {"decimal": ","}, 1.234),
    ],
)
def test_a_thousand_is_told_from_a_decimal_by_the_column_the_option_or_the_table(read, content, options, onset_s):
    assert read.events(f"session;rater;onset_s;duration_s\n{content}", **options).frame["onset_s"].iloc[0] == onset_s


@pytest.mark.parametrize(("encoding", "label"), [("cp1251", "толчок"), ("shift_jis", "胎動"), ("mac_roman", "léger")])
def test_a_declared_code_page_is_used_only_for_files_that_are_not_utf8(read, encoding, label):
    for used in (encoding, "utf-8"):
        table = read.events(CLEAN.replace("stoß", label).encode(used), encoding=encoding)
        assert table.frame["label"].iloc[0] == label


def test_an_assumed_code_page_is_shown_with_a_word_to_check(read):
    assert '"stoß"' in notes(read.events(FORMS["Windows-1252"]))


def test_columns_maps_headers_and_messages_use_the_files_own(read):
    columns = {"session": ["Scan no.", "Visit"], "onset_s": "Time", "label": "Type", "start": "Time"}
    sessions = "Visit,participant,Time\ns1,a,2025-01-01\n"
    table = read.events("scan no,rater,TIME,Type\ns1,a,4,kick\n", sessions, columns=columns)
    assert rows(table) == [["s1", "a", 4, 0, "kick"]]
    with refused("row 2, TIME: "):
        read.events("scan no,rater,TIME,Type\ns1,a,x,kick\n", sessions, columns=columns)


def test_a_mapping_written_backwards_is_explained(read):
    with refused("put fmlib's name first: `onset_s: time`"):
        read.events("session,rater,time\ns1,a,4\n", columns={"time": "onset_s"})


@pytest.mark.parametrize(
    ("content", "caution"),
    [
        (f"{HEADER}\n", "no events"),
        (f"s1,a,1,0,kick\n{CLEAN}", "looks like data"),
        (f"{CLEAN}s1,mother,12", "cut short"),
        ("session,rater,onset_s,\ns1,a,1,hiccup\n", "has no header"),
        ("session,rater,onset_s,type\ns1,a,1,hiccup\n", 'columns: {label: "type"}'),
        ("session,rater,onset_s,stop\ns1,a,1,5\n", 'columns: {end_s: "stop"}'),
        (f"{HEADER}\ns1,a,1,9,Exclude\n", 'If "excluded" is meant'),
        (f"{HEADER}\ns1,a,1,9,hiccups\n", 'If "hiccup" is meant'),
        (f"{HEADER}\ns1,a,1,,excluded\n", "take no time out"),
        (f"{HEADER}\ns1,a,1,0,\ns1,a,1,0,\n", "repeat another exactly"),
        (f"{HEADER}\ns1,mother,1,0,\ns1,mother.,2,0,\n", "two raters"),
        (HEADER + "".join(f"\ns1,a,{k},0,{'general' if k else 'genral'}" for k in range(20)), "two labels"),
    ],
)
def test_what_is_readable_but_likely_wrong_gets_a_caution(read, content, caution):
    assert caution in cautions(read.events(content))


def test_numbered_raters_are_not_taken_for_slips(read):
    text = HEADER + "".join(f"\ns1,observer_{'a' if k else 'b'},{k},0,type_{1 if k else 2}" for k in range(20))
    assert not cautions(read.events(text))


def test_the_corrections_keep_their_text_and_lose_only_units_and_thousands_separators(read):
    path = read.file("c.csv", "ID;Action;Onset (s);session\nc-1;Add;1.234,5;007\nc-2;Add;12,5 s;NA\nc-3;Add;3.000;7\n")
    table = read_table(path, TableOptions(columns={"session": "ID"}))
    assert table.frame.to_dict("list") == {
        "id": ["c-1", "c-2", "c-3"],
        "action": ["Add"] * 3,
        "onset_s": ["1234.5", "12,5", "3000"],
        "session": ["007", "NA", "7"],
    }


def test_importing_the_reader_loads_no_library_for_another_format():
    script = "import sys, fmlib.io.tables; sys.exit(bool({'openpyxl', 'pyreadstat', 'scipy'} & sys.modules.keys()))"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
