"""Conditions within a woman, against SciPy's paired t test."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.cells import run_cells
from tests.protocols.births import left_out
from tests.studies import write_study

ASKED = {"outcome": "y", "condition": "posture", "baselines": {"posture": "left"}}


def postures():
    """Ten women, with two sessions on the left. The first is never supine, and the second never sits."""
    random, effects = np.random.default_rng(0), [("left", 0), ("left", 0), ("supine", -8), ("sitting", 0)]
    rows = [
        (f"w{i}", posture, round(40 + 5 * i + gain + random.normal(0, 3), 1))
        for i in range(10)
        for posture, gain in effects
    ]
    return pd.DataFrame(rows, columns=["participant", "posture", "y"]).drop([2, 7]).assign(gestational_age="33+1")


def test_each_condition_is_the_paired_t_test_of_the_women_seen_in_it_and_the_baseline(tmp_path):
    rows = postures()
    shown = run_cells("condition_comparison", write_study(tmp_path, rows), **ASKED)
    means = rows.pivot_table("y", "participant", "posture")
    for level in ("supine", "sitting"):
        both, term = means[[level, "left"]].dropna(), f"posture: {level} vs left"
        test = stats.ttest_rel(both[level], both["left"])
        assert shown.row("difference", term)[1:] == pytest.approx(list(test.confidence_interval()))
        assert (shown.value("p", term), shown.value("participants", term)) == (pytest.approx(test.pvalue), 9)
    assert "was lower in “supine” than in “left”" in shown.findings
    assert "not shown to be higher or lower in “sitting”" in shown.findings
    assert set(left_out(shown)) == {"w0", "w1"}


def test_before_and_after_on_one_day_is_no_dropout(tmp_path):
    rows = postures().query("posture != 'sitting'")
    shown = run_cells("condition_comparison", write_study(tmp_path, rows), **ASKED, scale="ratio")
    assert "stopped" not in shown.html
    assert shown.cautions == ""
    assert "was lower" in shown.findings


def test_an_edited_model_changes_the_sentences(tmp_path):
    edits = {'"value ~ group"': '"np.log(value) ~ group"'}
    shown = run_cells("condition_comparison", write_study(tmp_path, postures()), **ASKED, edits=edits)
    assert "log(“y”) was lower" in shown.findings
    assert -0.3 < shown.value("difference", "posture: supine vs left") < 0


def test_conditions_that_are_weeks_apart_get_a_caution(tmp_path):
    rows = postures().assign(gestational_age=lambda own: np.where(own["posture"] == "supine", "37+1", "33+1"))
    assert "4.0 weeks apart" in run_cells("condition_comparison", write_study(tmp_path, rows), **ASKED).cautions


@pytest.mark.parametrize(
    ("women", "values", "said"),
    [
        ("abcdef", [1, 2, 3, 4, 5, 7], "No woman was seen in the baseline and in another"),
        ("aabcde", [1, 2, 3, 4, 5, 7], "cannot be compared"),
        ("aabbcc", [1, 2, 3, 4, 7, 8], "cannot be tested"),
    ],
)
def test_where_there_can_be_no_test_the_report_says_why(women, values, said, tmp_path):
    rows = {"participant": [*women], "posture": ["left", "supine"] * 3, "y": values}
    shown = run_cells("condition_comparison", write_study(tmp_path, rows), **ASKED)
    assert said in shown.findings
    assert "undefined" not in shown.findings
