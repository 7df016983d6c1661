"""Reading corrections as people save them, and adding to them without harm."""

import errno
import os
import subprocess
import sys
from datetime import datetime

import pandas as pd
import pytest

from fmlib.events import make_events
from fmlib.io.tables import TableOptions
from fmlib.problems import InputError
from fmlib.shipped import example_folder
from fmlib.study.corrections import append_correction, apply_corrections, read_corrections

OPTIONS = TableOptions()
ADD = {"action": "add", "session": "007", "rater": "device", "onset_s": 1234.567, "duration_s": 0.5}
HEADER = "when,who,why,action,session,rater,onset_s"
TYPED = f"{HEADER}\n1 May,AB,cough,delete,007,device,12.5\n"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "corrections.csv"


def test_with_no_file_there_are_no_corrections(path):
    events = make_events([1]).assign(session="s", rater="r")
    corrected, listing = apply_corrections(events, read_corrections(path, OPTIONS))
    assert (len(corrected), len(listing)) == (1, 0)
    assert {"session", "rater", "status"} <= set(listing)


def test_what_is_appended_is_read_back_with_who_when_and_why(path):
    append_correction(path, OPTIONS, ADD, who="AB", why='=1+1, "she said";\nkick 胎動')
    (row,) = read_corrections(path, OPTIONS).itertuples()
    assert (row.session, row.onset_s, row.label) == ("007", 1234.57, "movement")
    assert (row.who, row.why) == ("AB", '=1+1, "she said"; kick 胎動')
    assert abs(pd.Timestamp(row.when) - pd.Timestamp.now("UTC")) < pd.Timedelta(hours=1)
    assert "\"'=1+1" in path.read_text(encoding="utf-8")


FULL = "format,id,when,who,why,action,session,rater,onset_s,duration_s,label,new_label,undoes"
ROW = "1,c-1,01.05.2026 10:00,AB,Störung,delete,007,Device,12.5,1,movement,,"
SEMICOLONS = f"{FULL}\r\n{ROW}\r\n".replace(",", ";").replace("12.5", "12,5")
SAVED = {
    "German Excel": SEMICOLONS.encode("cp1252"),
    "French Excel, UTF-8": SEMICOLONS.encode("utf-8-sig"),
    "Unicode text": f"{FULL}\r\n{ROW}\r\n".replace(",", "\t").encode("utf-16"),
    "no last newline": f"{FULL}\n{ROW}".encode(),
    "old Mac": f"{FULL}\r{ROW}\r".encode(),
    "title, empty rows and a column of her own": f"My corrections\n\n{FULL},checked\n{ROW},yes\n,,,\n".encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_appending_keeps_a_resaved_file_readable_and_its_bytes_whole(path, form):
    path.write_bytes(SAVED[form])
    now = append_correction(path, OPTIONS, ADD, who="CD", why="spürbar; a, b")
    assert now[["onset_s", "why"]].to_numpy().tolist() == [[12.5, "Störung"], [1234.57, "spürbar; a, b"]]
    assert path.read_bytes().startswith(SAVED[form])
    assert (b";1234,57;" in path.read_bytes()) == (b";12,5;" in SAVED[form])


def test_a_letter_that_the_files_encoding_lacks_is_refused(path):
    path.write_bytes(SAVED["German Excel"])
    with pytest.raises(InputError, match="CSV UTF-8"):
        append_correction(path, OPTIONS, ADD, who="AB", why="胎動")
    assert path.read_bytes() == SAVED["German Excel"]


def test_a_typed_row_without_an_id_stays_undone_after_sorting_and_resaving(path):
    path.write_text(TYPED + "1 May,AB,cough,delete,007,device,50\n")
    undo = {"action": "undo", "undoes": read_corrections(path, OPTIONS)["id"].iloc[0]}
    append_correction(path, OPTIONS, undo, who="AB", why="no")
    header, *rows = path.read_text().replace(",", ";").replace("12.5", "12,50").replace("1 May", "01.05.").splitlines()
    path.write_text("\n".join([header, *reversed(rows)]))
    events = make_events([12.5, 50]).assign(session="007", rater="device")
    assert list(apply_corrections(events, read_corrections(path, OPTIONS))[0]["onset_s"]) == [12.5]


NIGHT = pd.DataFrame({"session": ["007"], "start": [datetime(2026, 5, 1, 22)], "duration_s": 8 * 3600, "recording": ""})


@pytest.mark.parametrize(
    ("typed", "options", "onset_s"),
    [
        ("12:05", {}, 725),
        ("1:02:05.5", {"onsets": "elapsed"}, 3725.5),
        ("23:02:05", {}, 3725),
        ("01:02:05", {"onsets": "clock"}, 10925),
        ("2026-05-02 01:02:05", {}, 10925),
    ],
)
def test_times_are_typed_as_those_of_events_are_and_seconds_can_be_added_to_them(path, typed, options, onset_s):
    path.write_text(f"{HEADER},duration_s\n1 May,AB,fell off,exclude,007,,{typed},1:30\n")
    now = append_correction(path, TableOptions(**options), ADD, who="AB", why="felt", sessions=NIGHT)
    assert now[["onset_s", "duration_s"]].to_numpy().tolist() == [[onset_s, 90], [1234.57, 0.5]]


def test_a_time_that_fits_both_the_clock_and_the_night_is_not_guessed(path):
    path.write_text(f"{HEADER}\n1 May,AB,felt,add,007,device,01:02:05\n")
    with pytest.raises(InputError, match=r"row 2, onset_s.*`onsets: clock` or `onsets: elapsed`"):
        read_corrections(path, OPTIONS, NIGHT)


def test_times_under_a_header_in_minutes_are_minutes_and_no_seconds_are_added_to_them(path):
    text = "when,who,why,action,session,rater,At (min)\n1 May,AB,felt,add,007,device,2.5\n"
    options, notes = TableOptions(columns={"onset_s": "At (min)"}), []
    path.write_text(text)
    assert list(read_corrections(path, options, NIGHT, notes)["onset_s"]) == [150]
    assert "read as minutes" in notes[0].text
    with pytest.raises(InputError, match=r"another unit\. Nothing was added"):
        append_correction(path, options, ADD, who="AB", why="felt")
    assert path.read_text() == text


def test_a_workbook_is_read_but_not_appended_to_nor_shadowed(path):
    typed = pd.DataFrame([["1 May", "AB", "cough", "delete", "007", "device", 12.5]], columns=HEADER.split(","))
    typed.to_excel(path.with_suffix(".xlsx"), index=False)
    assert list(read_corrections(path, OPTIONS)["onset_s"]) == [12.5]
    with pytest.raises(InputError, match=r"corrections\.xlsx.*text tables"):
        append_correction(path, OPTIONS, ADD, who="AB", why="felt")
    assert not path.exists()
    path.write_text(TYPED)
    with pytest.raises(InputError, match=r"corrections\.csv and corrections\.xlsx"):
        read_corrections(path, OPTIONS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"format,{HEADER}\n2,today,AB,x,merge,007,device,1", "format 2.*Upgrade"),
        (f"{HEADER}\ntoday,AB,x,delet,007,device,1", 'row 2: action.*Did you mean "delete"'),
        (f"{HEADER}\ntoday,,x,add,007,device,1\ntoday,AB,x,add,007,device,-1", "(?s)row 2: who.*row 3, onset_s"),
        (f"{HEADER}\ntoday,AB,x,add,007,device,soon", 'row 2, onset_s: "soon" is not a time'),
        (f"{HEADER}\ntoday,AB,x,add,007,device,2026-05-01 01:30:00", '"007" is not in the sessions table'),
        (f"{HEADER}\ntoday,AB,x,exclude,007,,1", "duration_s is empty"),
        (f"{HEADER},new_label\ntoday,AB,x,relabel,007,device,1, Excluded", 'use the action "exclude"'),
        (f"{HEADER},label\ntoday,AB,x,add,007,device,1,excluded", 'use the action "exclude"'),
        (f"{HEADER},lable\ntoday,AB,x,add,007,device,1,hiccup", 'Did you mean "label"'),
        (f"{HEADER},undoes\ntoday,AB,x,undo,,,,2", 'no correction has the id "2"'),
        (f"id,{HEADER},undoes\na,today,AB,x,undo,,,,a", "cannot be undone"),
        (f"id,{HEADER}\na,today,AB,x,add,007,device,1\na,today,AB,x,add,007,device,9", "row 3.*already names"),
    ],
)
def test_a_bad_file_is_explained_and_not_added_to(path, text, message):
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        read_corrections(path, OPTIONS)
    with pytest.raises(InputError, match=message):
        append_correction(path, OPTIONS, ADD, who="AB", why="felt")
    assert path.read_text() == text


def test_changes_are_written_all_or_none(path):
    with pytest.raises(InputError, match="no correction has the id"):
        append_correction(path, OPTIONS, ADD, {"action": "undo", "undoes": "c-0"}, who="AB", why="felt")
    assert not path.exists()


def writer(path, body):
    """Start another process, in which `add(onset_s)` appends a correction."""
    script = f"""
import os, pathlib, sys
from fmlib.io.tables import TableOptions
from fmlib.study.corrections import append_correction
def add(onset_s):
    change = {ADD!r} | {{"onset_s": onset_s}}
    append_correction(pathlib.Path({str(path)!r}), TableOptions(), change, who="AB", why="felt")
{body}
"""
    return subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE)


def test_two_processes_writing_at_once_lose_no_row(path):
    body = "print(flush=True); sys.stdin.read(); [add(k) for k in range({}, 10, 2)]"
    with writer(path, body.format(0)) as even, writer(path, body.format(1)) as odd:
        even.stdout.readline(), odd.stdout.readline()
        even.stdin.close(), odd.stdin.close()
    assert (even.returncode, odd.returncode) == (0, 0)
    assert sorted(read_corrections(path, OPTIONS)["onset_s"]) == list(range(10))


def test_a_shipped_example_is_never_written_to():
    folder = example_folder("made-up")
    before = sorted(folder.iterdir())
    with pytest.raises(InputError, match="fmlib new mine --example made-up"):
        append_correction(folder / "corrections.csv", OPTIONS, ADD, who="AB", why="felt")
    assert sorted(folder.iterdir()) == before


def test_a_full_disk_leaves_the_earlier_rows_whole(path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    path.write_text(TYPED)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="Nothing was added"):
        append_correction(path, OPTIONS, ADD, who="AB", why="felt")
    assert path.read_text() == TYPED


def test_a_writer_that_dies_leaves_the_earlier_rows_whole_and_the_file_usable(path):
    path.write_text(TYPED)
    with writer(path, "os.fsync = lambda file: (os.ftruncate(file, 20), os._exit(9)); add(1)") as dying:
        assert dying.wait() == 9
    assert path.read_text() == TYPED
    assert len(append_correction(path, OPTIONS, ADD, who="AB", why="felt")) == 2
