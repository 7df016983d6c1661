"""The folders here are made up, in the publisher's layout."""

import csv

import numpy as np
import pandas as pd
import pytest

from fmlib.io.devices import load_device
from fmlib.io.recordings import read_recording
from fmlib.problems import InputError
from fmlib.workbook.fetch import fetch_data

TABLE = "Record No.,POA,Start Time,End Time\n1,{},07:50 PM,08:30 PM\n2,39 weeks,11:50 AM,12:14 PM\n"


def publish(folder, part, numbers, age="28 weeks + 5 days"):
    (folder / f"Sub-dataset {part}").mkdir(parents=True)
    for number in numbers:
        names = [f"{kind}{axis}{unit}" for unit in "1234" for kind in "ag" for axis in "xyz"]
        frame = pd.DataFrame(np.random.default_rng(number).integers(-99, 99, (300, 24)), columns=names)
        frame.insert(0, "time", np.arange(300) / 30)
        frame["label"] = np.repeat([0, 1, 0, 2, 0, 3, 0, 0, 0, 0], 30)
        frame.to_csv(folder / f"Sub-dataset {part}/record_{number}.csv", index=False)
    if age:
        (folder / f"Additional Data - Sub-dataset {part}.csv").write_text(TABLE.format(age))


def fetched(source, to):
    fetch_data("peradeniya-2021", source, to)
    return {row["session"]: row for row in csv.DictReader((to / "sessions.csv").read_text().splitlines())}


def test_each_sub_dataset_keeps_its_own_records_ages_and_codes(tmp_path):
    for part, age in {"One": "28 weeks + 5 days", "Two": "26 weeks", "Three": "33 weeks + 1 days"}.items():
        publish(tmp_path / "download/inner", part, [1], age)
    rows = fetched(tmp_path / "download", study := tmp_path / "study")
    assert {name: row["gestational_age"] for name, row in rows.items()} == {
        "one-01": "28+5",
        "two-01": "26+0",
        "three-01": "33+1",
    }
    assert {(row["participant"], row["began_at"], row["ended_at"]) for row in rows.values()} == {
        ("woman-1", "19:50", "20:30")
    }
    labels = [
        read_recording(study / row["recording"], load_device(row["device"], study)).marks["label"].tolist()
        for row in rows.values()
    ]
    assert labels == [
        ["kick_quadrant_1", "kick_quadrant_2", "kick_quadrant_3"],
        ["quadrant_1", "quadrant_2", "quadrant_3"],
        ["trunk", "limb", "general"],
    ]


def test_parts_add_up_and_edits_survive(tmp_path, capsys):
    publish(tmp_path / "a", "Three", [2])
    publish(tmp_path / "b", "One", [2], age=None)
    study = tmp_path / "study"
    assert fetched(tmp_path / "a/Sub-dataset Three", study)["three-02"]["ended_at"] == "12:14"
    (study / "sessions.csv").write_text((study / "sessions.csv").read_text().replace("39+0", "39+1"))
    rows = fetched(tmp_path / "b", study)
    assert (rows["one-02"]["gestational_age"], rows["three-02"]["gestational_age"]) == ("", "39+1")
    assert "one-02: no gestational age" in capsys.readouterr().err
    assert fetched(tmp_path / "a", study) == rows


def test_a_file_unlike_our_copy_is_taken_with_a_warning(tmp_path, capsys):
    publish(tmp_path / "a", "Two", [3])
    assert list(fetched(tmp_path / "a", tmp_path / "study")) == ["two-03"]
    assert "two-03: its checksum" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda a: (a / "Sub-dataset One").rename(a / "records"), "its sub-dataset is unknown"),
        (lambda a: (a / "Sub-dataset One/record_1.csv").unlink(), "none of the recordings"),
        (lambda a: (a / "Sub-dataset One/record_1.csv").write_text("<html>"), "does not start with the columns"),
        (lambda a: next(a.glob("Add*")).write_text(TABLE.format("28 weeks + 9 days")), "row 2: it is not like"),
    ],
)
def test_a_doubtful_folder_is_refused_before_anything_is_written(tmp_path, spoil, said):
    publish(tmp_path / "a", "One", [1])
    spoil(tmp_path / "a")
    with pytest.raises(InputError, match=said):
        fetched(tmp_path / "a", tmp_path / "study")
    assert not (tmp_path / "study").exists()


def test_it_says_where_to_download_from(tmp_path):
    with pytest.raises(InputError, match=r"10\.17632/m873dbhy9j\.1.*--from"):
        fetch_data("peradeniya-2021", None, tmp_path)
