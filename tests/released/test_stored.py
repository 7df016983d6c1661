"""A study, device profile, corrections, model and output folder that version 0.1.0 stored open whole."""

import shutil

import pytest

from tests.helpers import Run, run_study
from tests.released.cases import RELEASE

pytestmark = pytest.mark.slow


def test_a_stored_study_gives_its_stored_results_in_its_stored_folder(tmp_path):
    study, out = shutil.copytree(RELEASE / "study", tmp_path / "study"), tmp_path / "out"
    shutil.unpack_archive(RELEASE / "output.zip", out)
    stored = {name: (out / "all" / name).read_bytes() for name in ("events.csv", "events-uncorrected.csv")}
    before = Run(out, 0, "").results()

    partly = run_study(study, out, "--only", "count", "--jobs", "1")
    assert partly.status == 0, partly.stderr
    assert "Counted 430." in partly.text("outdated/twice")
    assert [note.read_text() for note in out.rglob("twice/note.txt")] == ["kept"]

    run = run_study(study, out, "--jobs", "1")
    assert run.status == 0, run.stderr
    assert run.results().equals(before)
    assert "4 manual corrections applied, 1 undone" in run.text("count")
    for name, events in stored.items():
        assert (out / "all" / name).read_bytes() == events
    assert (study / "corrections.csv").read_bytes() == (RELEASE / "study" / "corrections.csv").read_bytes()
