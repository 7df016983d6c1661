"""The answers are from R, from brute-force counting and from the papers."""

import pytest

from tests.helpers import ROOT, run_study
from tests.reference.check_results import differences

REFERENCE = ROOT / "tests" / "reference"


@pytest.mark.parametrize(
    ("study", "cohort", "expected"),
    [
        ("marks", "all", "expected.csv"),
        ("marks", "north", "expected-north.csv"),
        ("delay-2021-table", "all", "expected.csv"),
        ("qin-2023-volunteers", "all", "expected.csv"),
    ],
)
def test_a_run_gives_the_reference_answers(study, cohort, expected, tmp_path):
    run = run_study(REFERENCE / study, tmp_path, "--cohort", cohort, "--jobs", 1)
    assert run.status == 0, run.stderr
    assert differences(REFERENCE / study / expected, tmp_path / cohort / "results.csv") == []
