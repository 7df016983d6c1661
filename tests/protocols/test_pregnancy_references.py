"""The answers are from R and from brute-force counting. The trial is real."""

import shutil

import pytest

from tests.helpers import ROOT, run_study
from tests.reference.check_results import differences


def assert_gives_its_answers(study, out):
    run = run_study(study, out, "--jobs", 1)
    assert run.status == 0, run.stderr
    assert differences(study / "expected.csv", out / "all" / "results.csv") == []
    return run


@pytest.mark.slow
@pytest.mark.parametrize("study", ["diaries", "designs"])
def test_a_run_gives_the_reference_answers(study, tmp_path):
    assert_gives_its_answers(ROOT / "tests" / "reference" / study, tmp_path)


@pytest.mark.slow
def test_a_real_trial_with_no_sessions_gives_rs_answers(real_data, tmp_path):
    if not (real_data / "opt-trial").exists():
        pytest.skip("FMLIB_DATA has no opt-trial")
    (tmp_path / "trial").mkdir()
    for file in (real_data / "opt-trial").iterdir():
        shutil.copyfile(file, tmp_path / "trial" / file.name)
    run = assert_gives_its_answers(tmp_path / "trial", tmp_path / "out")
    assert "There were 823 women" in run.text("women")
    assert "do not show an association" in run.text("preterm")
