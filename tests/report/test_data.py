"""The tidy frames that notebooks start from."""

import pytest

from fmlib.problems import InputError
from fmlib.report import Report
from fmlib.report.data import measure, model_frame
from tests.studies import write_study

ODD = "np.log(y)+`a:b`"


def start(folder, **columns):
    plain = {"session": [*"abcdef"], "participant": [*"ABCDEF"], "gestational_age": [28, 30, 31, 35, 33, 29]}
    table = plain | {"y": [5, 3, 8, 1, 9, 4]} | columns
    rows = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
    report = Report.start({"study": str(write_study(folder, rows))})
    return report, measure(report, "y").rows


def test_names_and_levels_stay_out_of_the_formula_and_missing_cells_are_listed(tmp_path):
    report, rows = start(tmp_path, **{ODD: ["1/0", "b:c", "B:C", "b:c", "NA", "1/0"], "bmi": [20, "", 25, 31, 22, 27]})
    design = model_frame(report, rows, [ODD, "BMI", "gestational_age"], {ODD: "B:c"}, week=True)
    assert design.terms == ["week", "x1", "x2"]
    assert design.coefficients("x1") == {"x1[T.1/0]": f"{ODD}: 1/0 vs b:c"}
    assert list(design.frame["session"]) == [*"acdf"]
    assert report._left_out == {f"Its “{ODD}” is not given.": {"e": None}, "Its “bmi” is not given.": {"b": None}}


@pytest.mark.parametrize(
    ("cells", "baseline", "levels"),
    [
        ([10, 2, 1, 10, 2, 1], None, ["1", "2", "10"]),
        ([10, 2, 1, 10, 2, 1], 2.0, ["2", "1", "10"]),
        (["no", "yes"] * 3, True, ["yes", "no"]),
    ],
)
def test_a_group_is_levels_with_the_baseline_first(cells, baseline, levels, tmp_path):
    report, rows = start(tmp_path, arm=cells)
    assert model_frame(report, rows, baselines={"arm": baseline}, group="arm").levels("group") == levels


def test_text_among_numbers_is_an_error_that_names_the_session(tmp_path):
    report, rows = start(tmp_path, bmi=[20, 21, "high", 31, 22, 27])
    with pytest.raises(InputError, match='session "c", bmi: "high" is not a number'):
        model_frame(report, rows, ["bmi"])


def test_collinear_columns_are_named_and_a_constant_one_is_left_out_aloud(tmp_path):
    kg = [50, 61, 72, 58, 90, 66]
    report, rows = start(tmp_path, kg=kg, lb=[2 * x + 1 for x in kg], site=["x"] * 6)
    design = model_frame(report, rows, ["kg", "site", "lb"], week=True)
    assert design.problem().startswith("“kg” and “lb” are collinear")
    assert design.problem(["week", "x1"]) == ""
    assert "“site” is the same in every session" in next(iter(report._texts["caution"]))
