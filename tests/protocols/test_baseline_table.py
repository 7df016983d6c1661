"""Table 1, against sums made by hand."""

import pytest

from tests.cells import run_cells
from tests.protocols.births import birth_study, left_out, table
from tests.studies import write_study

WOMEN = {
    "arm": ["a", "a", "a", "b", "b", "b", ""],
    "bmi": [20, 24, 28, 26, 30, 34, ""],
    "smoker": [0, 0, "", 1, 1, 0, 1],
    "labour_h": [4, 6, 8, ">24", ">24", 30, 2],
    "hospital_no": [4399919191 + 7919 * n for n in range(7)],
    "birth_day": [280, 273, 266, 259, 252, 246, 280],
}


@pytest.fixture(scope="module")
def shown(tmp_path_factory):
    variables = {
        "bmi": {"label": "BMI", "unit": "kg/m²"},
        "smoker": {"label": "Smoking", "levels": {1: "yes", 0: "no"}},
    }
    return run_cells(
        "baseline_table", birth_study(tmp_path_factory.mktemp("t"), WOMEN, variables=variables), group="arm"
    )


def test_the_table_has_labels_shares_of_those_with_a_value_and_the_number_missing(shown):
    found = table(shown, "Characteristics")
    assert list(found.columns) == ["", "a (n = 3)", "b (n = 3)", "All women (n = 7)", "SMD, b vs a"]
    assert found.loc["BMI (kg/m²)"].tolist() == ["mean (SD)", "24.0 (4.0)", "30.0 (4.0)", "27.0 (4.9)", "1.50"]
    assert found.loc["Smoking"].tolist() == ["yes, n (%)", "0 (0.0 %)", "2 (66.7 %)", "3 (50.0 %)", "2.00"]
    assert found.iloc[5].tolist()[:4] == ["missing, n", "1", "0", "1"]
    assert shown.value("median", "gestation_at_birth, arm: a") == pytest.approx(39)
    assert shown.value("standardised_difference", "bmi, arm: b vs a") == pytest.approx(1.5)
    assert list(left_out(shown)) == ["w6"]


def test_a_centile_beyond_the_limit_is_over_it_and_no_p_value_is_given(shown):
    assert "over 24 (over 24 to over 24)" in table(shown, "Characteristics")["b (n = 3)"].tolist()
    assert "0 of 3 (0 %) in “a” and 3 of 3 (100 %) in “b”" in " ".join(shown.summary["analysed"])
    assert "In 3 of 7 women" in shown.cautions
    assert "p" not in {row[3] for row in shown.summary["results"]}


def test_a_number_unique_to_each_woman_is_not_described(shown):
    assert "hospital_no" in shown.notes
    assert not [row for row in shown.summary["results"] if "hospital_no" in row[2]]
    assert "4,399" not in shown.html


def test_a_woman_with_many_sessions_counts_once(tmp_path):
    sessions = {"session": [*"1234"], "participant": [*"aaab"], "bmi": [20, 20, 20, 30], "kicks": [1, 2, 3, 4]}
    shown = run_cells("baseline_table", write_study(tmp_path, sessions))
    assert shown.value("mean", "bmi") == 25
    assert "kicks" not in shown.html


def test_a_study_of_names_alone_says_so(tmp_path):
    shown = run_cells(
        "baseline_table", birth_study(tmp_path, {"participant": ["a", "b"], "arm": ["x", "x"]}), group="arm"
    )
    assert "no other column" in shown.findings
