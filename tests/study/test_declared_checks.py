"""The checks that a notebook declares, applied without running it."""

import papermill
import pytest

from fmlib.problems import InputError, Problems
from fmlib.report import Report
from fmlib.study import load_cohort
from fmlib.study.checks import load_analyses
from fmlib.study.columns import covariate, levels
from fmlib.study.definition import load_study
from tests.small_study import configure, make_study, write_notebook

SESSIONS = """session,participant,recording,site,Group,BMI,parity,rate,empty
a,007,a.csv,north,Normal,21.5,0,0,
b,07,b.csv,north,normal,30,1,12,
c,NA,c.csv,south,FGR,,2+,-3,
"""
MODEL = """
outcome = "rate"  # type: Outcome[rater]
rater = None  # type: Rater | None
group = "group"  # type: Group
scale = "difference"  # type: Literal["difference", "ratio"]
covariates = []  # type: Covariates
baselines = {}  # type: Baselines[group, covariates]
fit_on = None  # type: Cohort | None
# fmlib: needs sessions
# fmlib: needs outcome >= 0 if scale == "ratio"
# fmlib: detectors rater
"""
AGREEMENT = """
reference = "ultrasound"  # type: Rater
raters = None  # type: Raters[reference] | None
lag_s = None  # type: dict[Rater, float] | None
low = 1  # type: Positive
high = 2  # type: Between[1, 9]
# fmlib: detectors raters
# fmlib: check low < high,
#   "low: {low} is not under high."
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = make_study(tmp_path_factory.mktemp("declared"))
    (folder / "sessions.csv").write_text(SESSIONS)
    return folder


def checked(folder, cell, code="raise SystemExit", on="all", **given):
    write_notebook(folder / "own.ipynb", code, parameters=cell)
    detectors = {name: {"method": "nishihara2015"} for name in ("device", "spare")}
    configure(folder, detectors=detectors, analyses={"own": {"protocol": "own.ipynb", **given}})
    problems = Problems()
    study = load_study(folder, problems)
    return study, load_analyses(study, [on], problems).get("own"), problems


@pytest.mark.parametrize(
    ("cell", "given", "message"),
    [
        ('who = "ultrasound"  # type: Rater', {"who": "devise"}, 'who: "devise" is not a rater in this study. Did'),
        ('who = "mother"  # type: Rater', {}, 'who (not given, so the default): "mother" is not a rater'),
        ("step_s = 1.0  # type: Positive", {"step_s": 0}, "step_s: 0 does not fit. It should be greater than 0."),
        ("step_s: Positive = -1", {}, "step_s (not given, so the default): -1 does not fit"),
        ("p = 0.5  # type: Probability", {"p": 1}, "less than 1"),
        ("w = (0, 1)  # type: Window", {"w": [2, 1]}, "is not a window"),
        ('who = "ultrasound"  # type: Detector', {}, "is not a key of `detectors`"),
        ('who = "device"  # type: Person', {}, "is a detector"),
        ('x = ["hiccup"]  # type: Labels', {}, "reserved label"),
        ('x = ["7"]  # type: list[Participant]', {}, 'there is no participant "7"'),
        ('x = "site"  # type: NumericColumn', {}, '"north" is not a number'),
        ("# fmlib: needs ages", {}, "no session has a gestational_age"),
        (AGREEMENT, {"raters": ["Ultrasound"]}, "is the reference, and cannot be compared with itself"),
        (AGREEMENT, {"lag_s": {"devise": 1}}, 'Did you mean "device"?'),
        (AGREEMENT, {"low": 3}, "low: 3.0 is not under high."),
        (AGREEMENT, {"high": 2.5}, "whole number"),
        (MODEL, {"outcome": "rat"}, 'Did you mean "rate"?'),
        (MODEL, {"group": "grup"}, 'no column "grup". Did you mean'),
        (MODEL, {"on": "north"}, 'of cohort "north" that has a group is "Normal", so there is nothing to compare'),
        (MODEL, {"covariates": ["parity"]}, 'session "c", parity: "2+" is not a number'),
        (MODEL, {"covariates": ["empty"]}, "empty for every session"),
        (MODEL, {"covariates": ["GROUP"]}, "is already the group"),
        (MODEL, {"baselines": {"group": "normall"}}, 'Did you mean "Normal"?'),
        (MODEL, {"baselines": {"site": "north"}}, '"site" is not in the model. Add it to covariates'),
        (
            MODEL,
            {"scale": "ratio"},
            "session \"c\", rate: -3 does not fit. It should be 0 or more where scale is 'ratio'",
        ),
        (MODEL, {"scale": "ratios"}, 'Did you mean "ratio"?'),
        (MODEL, {"fit_on": "nort"}, 'Did you mean "north"?'),
        ('who = "device"  # type: Raterr', {}, 'parameters cell, who: "Raterr" is not a type that fmlib knows. Did'),
        ("x = None  # type: Labels[whom]", {}, 'names "whom", which is not a parameter'),
        ("x = 1\n# fmlib: need ages", {}, 'line 2: "need" is not a kind of rule. Did you mean "needs"?'),
        ("x = 1\n# fmlib: check x > 0", {}, "it cannot be read"),
        ('x = None\n# fmlib: check x > 0, "no"', {}, "fails on these parameters"),
    ],
)
def test_a_fault_is_found_from_the_declarations_alone(folder, cell, given, message):
    [problem] = checked(folder, cell, **given)[2]
    assert message.casefold() in problem.casefold()


@pytest.mark.parametrize("condition", ['open("made", "w")', "x.real", "any(len() for len in [x])", "(lambda: 1)()"])
def test_a_condition_cannot_call_code(folder, condition):
    [problem] = checked(folder, f'x = 1\n# fmlib: check {condition}, "no"')[2]
    assert "more than a condition may do" in problem


def test_names_take_the_studys_spelling_and_a_baseline_makes_a_column_categorical(folder):
    given = {"covariates": ["bmi", "Parity"], "baselines": {"GROUP": "NORMAL", "parity": 0}, "fit_on": "north"}
    study, analysis, problems = checked(folder, MODEL, **given)
    assert problems == []
    values = analysis.values
    assert {*values["covariates"], values["group"]} <= set(study.sessions)
    assert values["baselines"] == {values["group"]: "Normal", "parity": "0"}
    assert analysis.other_cohorts == ["north"]
    assert levels(study.sessions, "group").tolist() == ["Normal", "Normal", "FGR"]
    assert covariate(study.sessions, "bmi").tolist() == pytest.approx([21.5, 30, float("nan")], nan_ok=True)


def test_a_zero_is_in_a_ratio_models_range_and_only_the_cohorts_analysed_count(folder):
    cell = MODEL.replace('group = "group"  # type: Group', "group = None")
    assert checked(folder, cell, on="north", scale="ratio")[2] == []
    assert "-3 does not fit" in checked(folder, cell, on="north", scale="ratio", fit_on="all")[2][0]


@pytest.mark.parametrize(
    ("cell", "given", "expected"),
    [
        ('who = "ultrasound"  # type: Rater', {}, ["device", "spare"]),
        (AGREEMENT, {}, ["device", "spare"]),
        (AGREEMENT, {"raters": ["Spare"]}, ["spare"]),
        (AGREEMENT, {"raters": ["ultrasound"], "reference": "device"}, ["device"]),
        (AGREEMENT, {"raters": ["spare"], "code": 'report.timelines(["device"])'}, ["device", "spare"]),
        (MODEL, {}, []),
        (MODEL, {"outcome": "movements"}, ["device", "spare"]),
        (MODEL, {"outcome": "movements", "rater": "ultrasound"}, []),
        ("# fmlib: detectors none", {}, []),
        ("pilot = False\nwho = None  # type: Rater\n# fmlib: detectors who if pilot", {}, []),
    ],
)
def test_a_notebook_waits_only_for_the_detectors_that_it_declares(folder, cell, given, expected):
    study, analysis, problems = checked(folder, cell, **given)
    assert (analysis.detectors(study), problems) == (expected, [])


def test_papermill_reads_every_declared_parameter(folder):
    assert list(checked(folder, MODEL)[1].protocol.types) == list(papermill.inspect_notebook(folder / "own.ipynb"))


def test_by_hand_the_cell_that_ran_last_is_checked(folder):
    configure(folder)
    cell = 'study = "."  # type: str\nwho = "x"  # type: Rater\nwindow_s = (0, 1)  # type: Window'
    namespace = {"study": str(folder), "who": "Ultrasound", "window_s": [0, 2]}
    namespace["In"] = ["", cell.replace("Rater", "Detector"), "def (", cell, "n = 1  # type: int"]
    Report.start(namespace)
    assert (namespace["who"], namespace["window_s"]) == ("ultrasound", (0, 2))
    with pytest.raises(InputError, match='Did you mean "ultrasound"'):
        Report.start(namespace | {"who": "ultrasond"})


def test_a_cohort_gives_another_of_its_study(folder):
    configure(folder, detectors=None)
    north = load_cohort(folder, "north")
    assert north.other(None) is north
    assert list(north.other("all").sessions["session"]) == ["a", "b", "c"]
