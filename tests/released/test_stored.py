"""A study, device profile, corrections, model and output folder that a release stored open whole."""

import shutil

import pytest

from tests.helpers import Run, run_study
from tests.released.cases import RELEASES

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("version", "corrections"), [("0.1.0", 4), ("0.2.0", 5)])
def test_a_stored_study_gives_its_stored_results_in_its_stored_folder(version, corrections, tmp_path):
    release, out = RELEASES[version], tmp_path / "out"
    # A later release keeps only those files of its study that differ from the first release's.
    study = shutil.copytree(RELEASES["0.1.0"] / "study", tmp_path / "study")
    shutil.copytree(release / "study", study, dirs_exist_ok=True)
    shutil.unpack_archive(release / "output.zip", out)
    stored = {name: (out / "all" / name).read_bytes() for name in ("events.csv", "events-uncorrected.csv")}
    before = Run(out, 0, "").results()
    counted = Run(out, 0, "").text("twice").partition("Counted ")[2].partition(".")[0]

    partly = run_study(study, out, "--only", "count", "--jobs", "1")
    assert partly.status == 0, partly.stderr
    assert f"Counted {int(counted)}." in partly.text("outdated/twice")
    assert [note.read_text() for note in out.rglob("twice/note.txt")] == ["kept"]

    run = run_study(study, out, "--jobs", "1")
    assert run.status == 0, run.stderr
    assert run.results().equals(before)
    assert f"{corrections} manual corrections applied, 1 undone" in run.text("count")
    for name, events in stored.items():
        assert (out / "all" / name).read_bytes() == events
    assert (study / "corrections.csv").read_bytes() == (release / "study" / "corrections.csv").read_bytes()
