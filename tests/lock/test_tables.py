"""What a lock stores comes back as it was. No notebook runs here."""

import dataclasses
import json
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from fmlib.problems import InputError, RunError
from fmlib.study import load_cohort
from fmlib.study.corrections import why_read_only
from fmlib.study.lock_files import FORMAT, RECORD, read_table, write_table
from fmlib.workbook.checksums import altered_files, write_checksums
from fmlib.workbook.lock.cut import take_cut
from tests.lock.planted import SCORING_DETECTOR, make_study, written
from tests.small_study import append, edit

AWKWARD = [
    "007",
    "NA",
    "",
    " padded ",
    "=1+1",
    "'=x",
    "'tis",
    "-",
    "a,b",
    'say "no"',
    "two\nlines",
    "cr\rhere",
    "é✓",
    "1e3",
]


def test_a_table_comes_back_to_the_last_bit(tmp_path):
    random = np.random.default_rng(0)
    numbers = random.normal(size=len(AWKWARD)) * 10.0 ** random.integers(-300, 300, len(AWKWARD))
    numbers[:3] = np.nan, np.inf, 0.1 + 0.2
    table = pd.DataFrame(
        {
            "=text": pd.array(AWKWARD, dtype=str),
            "number": numbers,
            "single": random.random(len(AWKWARD), dtype=np.float32),
            "whole": np.arange(len(AWKWARD)) + 2**60,
            "logical": numbers > 0,
        }
    )
    for name, part in {"a.csv": table, "b.csv.gz": table, "empty.csv": table[:0], "one.csv": table[["=text"]]}.items():
        pd.testing.assert_frame_equal(
            read_table(tmp_path, name, write_table(tmp_path, name, part)), part, check_exact=True
        )
    assert b"\n=1+1" not in (tmp_path / "a.csv").read_bytes()


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """A study with all that a lock stores, and its lock without reports."""
    above = tmp_path_factory.mktemp("tables")
    study = make_study(
        above,
        {"contest": {"protocol": "detector_comparison"}},
        women=3,
        timezone="Europe/London",
        detectors={"device": {"method": "nishihara2015"}, "own": {"method": "mine.py:Loud"}},
        cohorts={
            "early": {"enrolled": {"max": "2017-03-10"}},
            "left": {"posture": "left"},
            "odd": {"bmi": ["1e+3", 25]},
        },
    )
    (study / "mine.py").write_text(SCORING_DETECTOR)
    append(study / "zebramarks.csv", "zebravisit-1-28,mother,500,0,movement\n")  # after its end, which gives a note
    return study, written(take_cut(str(study), 1).cut, above / "lock")


@pytest.mark.parametrize("cohort", ["all", "early", "left"])
def test_a_notebook_gets_from_the_lock_what_it_got_from_the_study(pair, cohort, tmp_path, monkeypatch):
    original = load_cohort(pair[0], cohort)
    scores = original.scores("own", session := original.sessions["session"].iloc[0])
    monkeypatch.setenv("FMLIB_CACHE", str(tmp_path))
    locked = load_cohort(pair[1], cohort)

    elsewhere = {"folder", "table_options", "corrections_path", "sources", "_detection_keys", "cache"}
    for name in {field.name for field in dataclasses.fields(original)} - elsewhere:
        ours, theirs = getattr(locked, name), getattr(original, name)
        if isinstance(ours, pd.DataFrame):
            pd.testing.assert_frame_equal(ours, theirs, check_exact=True, obj=name)
        else:
            assert ours == theirs, name
    assert {s: one.sha256 for s, one in locked.sources.items()} == {
        s: one.sha256 for s, one in original.sources.items()
    }
    pd.testing.assert_frame_equal(locked.scores("own", session), scores, check_exact=True)
    assert locked.scores("device", session) is None
    with pytest.raises(RunError, match="cannot be rerun without them"):
        locked.recording(session)
    assert "is a lock" in why_read_only(locked.corrections_path)


@pytest.fixture
def lock(pair, tmp_path):
    return shutil.copytree(pair[1], tmp_path / "lock")


def test_a_lock_from_a_later_fmlib_is_refused(lock):
    record = json.loads((lock / RECORD).read_text())
    (lock / RECORD).write_text(json.dumps(record | {"format": FORMAT + 1}))
    with pytest.raises(InputError, match="Upgrade fmlib"):
        load_cohort(lock)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        (RECORD, '"columns"', '"colums"', "fmlib-lock.json.* damaged"),
        (RECORD, "{", "", "fmlib-lock.json: it is damaged"),
        ("tables/events.csv", "onset_s", "onset", "tables/events.csv: it is damaged"),
        ("tables/detections.csv", "movement", "move,ment", "tables/detections.csv: it is damaged"),
        ("study.yml", "method: nishihara2015", "method: lai2018", "detectors: this cannot be changed in a lock"),
        ("study.yml", "format: 1", "format: 1\nmissing: [99]", "missing: this cannot be changed in a lock"),
    ],
)
def test_damage_and_idle_edits_are_named(lock, name, old, new, message):
    edit(lock / name, old, new)
    with pytest.raises(InputError, match=message):
        load_cohort(lock)


def test_each_changed_missing_or_added_file_is_named_and_no_other(lock):
    write_checksums(lock)
    for path in sorted(path for path in lock.rglob("*") if path.is_file()):
        content = path.read_bytes()
        path.write_bytes(content[:-2] + bytes([content[-2] ^ 1]) + content[-1:])
        assert altered_files(lock) == {path.relative_to(lock).as_posix(): "changed"}
        path.write_bytes(content)
    (lock / "tables" / ".DS_Store").write_text("left by a file browser")
    assert altered_files(lock) == {}
    (lock / "tables" / "events.csv").rename(lock / "events.csv")
    assert altered_files(lock) == {"events.csv": "added", "tables/events.csv": "missing"}


@pytest.mark.skipif(not shutil.which("sha256sum"), reason="needs sha256sum")
def test_the_hashes_can_be_checked_without_fmlib(lock):
    write_checksums(lock)
    command = ["sha256sum", "--check", "--strict", "SHA256SUMS"]
    assert subprocess.run(command, cwd=lock, capture_output=True).returncode == 0
    append(lock / "study.yml", " ")
    assert subprocess.run(command, cwd=lock, capture_output=True).returncode == 1


def test_a_pattern_of_a_study_passes_over_a_lock_inside_it(pair, tmp_path):
    study = shutil.copytree(pair[0], tmp_path / "study")
    before = load_cohort(study).events
    shutil.copytree(pair[1], study / "cuts" / "first")
    (study / "zebramarks.csv").rename(study / "events.csv")
    edit(study / "study.yml", "events: zebramarks.csv", "events: '**/events.csv'")
    pd.testing.assert_frame_equal(load_cohort(study).events, before)
