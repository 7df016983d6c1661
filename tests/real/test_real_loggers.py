"""From the real loggers' files to marks, by the fetch command and by a drafted profile."""

import csv

import pytest
import yaml

from fmlib.io.devices import load_device
from fmlib.io.recordings import read_recording
from fmlib.workbook.fetch import fetch_data
from fmlib.workbook.inspection import inspect_file
from fmlib.workbook.repairs import grouped

pytestmark = pytest.mark.slow


def present(path):
    if not path.exists():
        pytest.skip(f"FMLIB_DATA has no {path.name}")
    return path


def test_the_four_imu_folder_becomes_a_study_with_one_line_of_repairs(real_data, tmp_path, capsys):
    fetch_data("peradeniya-2021", present(real_data / "four-imu"), tmp_path)
    assert "Warning" not in capsys.readouterr().err
    rows = {row["session"]: row for row in csv.DictReader((tmp_path / "sessions.csv").read_text().splitlines())}
    names = ["one-06", "one-07", "one-08", "one-09", "one-11", "one-16", "one-17", "one-25"]
    rows = [rows[name] for name in [*names, "two-03", "two-11", "two-36", "two-38"]]
    assert all(row["gestational_age"] for row in rows)
    read = {r["session"]: read_recording(tmp_path / r["recording"], load_device(r["device"], tmp_path)) for r in rows}
    assert sum(len(loaded.marks) for loaded in read.values()) == 178
    assert round(sum(loaded.recording.duration_s for loaded in read.values()) / 60) == 143
    assert len(grouped(note._replace(session=name) for name, loaded in read.items() for note in loaded.notes)) == 1


def test_the_adxl355_draft_lacks_only_the_rate(real_data, capsys):
    inspect_file(path := present(real_data / "adxl355") / "154100_signal.mat")
    recording, marks, _ = read_recording(path, load_device(yaml.safe_load(capsys.readouterr().out) | {"rate_hz": 500}))
    assert [channel.axis for channel in recording.channels] == ["x", "y", "z"]
    assert marks["onset_s"].round(1).tolist() == [240.2]
