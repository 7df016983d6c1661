"""The answers are from R, from brute-force counting and from the papers."""

import pytest

from tests.helpers import ROOT, run_study
from tests.reference.check_results import differences

REFERENCE = ROOT / "tests" / "reference"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "expected"),
    [
        ("marks", {"all": "expected.csv", "north": "expected-north.csv"}),
        ("delay-2021-table", {"all": "expected.csv"}),
        ("qin-2023-volunteers", {"all": "expected.csv"}),
    ],
)
def test_a_run_gives_the_reference_answers(study, expected, tmp_path):
    run = run_study(REFERENCE / study, tmp_path, "--jobs", 1, *(f"--cohort={cohort}" for cohort in expected))
    assert run.status == 0, run.stderr
    for cohort, name in expected.items():
        assert differences(REFERENCE / study / name, tmp_path / cohort / "results.csv") == []
