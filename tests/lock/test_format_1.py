"""Every later fmlib must open a lock in format 1. format-1.zip is never made again, and never edited.

It holds a lock of a simulated study, and the shared lock that was made from it. To keep it small, the wheel, the Office
files and the page of cohorts were removed, and the hashes written again.
"""

import zipfile
from datetime import datetime
from pathlib import Path

import pytest

from fmlib.study import load_cohort
from fmlib.workbook.checksums import altered_files
from fmlib.workbook.lock.comparing import compare_cuts
from fmlib.workbook.lock.cut import take_cut
from fmlib.workbook.lock.sharing.deidentify import deidentified
from fmlib.workbook.lock.verifying import verify_lock


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("format-1")
    with zipfile.ZipFile(Path(__file__).with_name("format-1.zip")) as archive:
        archive.extractall(folder)
    return folder


@pytest.mark.parametrize(("name", "first_day"), [("cut", datetime(2017, 2, 24)), ("shared", datetime(2000, 1, 1))])
def test_it_opens_whole(stored, name, first_day):
    assert altered_files(stored / name) == {}
    data, early = load_cohort(stored / name), load_cohort(stored / name, "early")
    assert (len(data.participants), len(data.sessions), len(early.participants), len(early.sessions)) == (4, 9, 2, 6)
    assert min(data.sessions["start"]).date() == first_day.date()
    assert sorted(data.raters) == ["device", "mother", "own", "ultrasound"]
    assert sorted(data.corrections["status"]) == ["applied", "applied", "undo", "undone"]
    assert data.variable("bmi").label == "BMI"
    assert len(data.scores("own", data.sessions["session"].iloc[0])) == 60


def test_it_can_be_compared_and_shared(stored, tmp_path, capsys):
    compare_cuts(str(stored / "cut"), str(stored / "shared"), tmp_path, 1)
    said = capsys.readouterr().err
    assert "cannot be matched" in said and "No verdict changed." in said and "No result changed." in said
    assert deidentified(take_cut(str(stored / "cut"), 1), {}, []).columns == ["bmi"]


@pytest.mark.slow
def test_a_rerun_gives_its_results(stored):
    assert verify_lock(stored / "cut", 1)
