"""realization_classifiers and window_classifiers, run as a user runs them, at a tiny setting."""

import re

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import yaml

from fmlib.problems import Problems
from fmlib.shipped import STUDIES
from fmlib.simulate import Simulation, write_study
from fmlib.study.checks import load_analyses
from fmlib.study.definition import load_study
from tests.helpers import assert_draws_offline, run_study

ANALYSES = {
    "realizations": {"protocol": "realization_classifiers", "folds": 2, "own_networks": 1, "settings": {"epochs": 2}},
    "windows": {
        "protocol": "window_classifiers",
        "signals": ["angular_rate", "both"],
        "splits": 2,
        "training_shares": [0.5],
        "settings": {"trees": 4, "searches": 1, "epochs": 1},
    },
}
UNRECORDED = "sim04-32w-2"


def write(folder, analyses):
    detectors = {"unused": {"method": "qin2023", "train": {"rater": "mother"}}}
    study = {"format": 1, "sessions": "sessions.csv", "events": "events.csv", "detectors": detectors}
    (folder / "study.yml").write_text(yaml.safe_dump({**study, "simulated": True, "analyses": analyses}))


def checked(folder):
    problems = Problems()
    study = load_study(folder, problems)
    return study, load_analyses(study, ["all"], problems), problems


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("classifiers") / "study"
    cohort = {"women": 4, "sessions_per_visit": 2, "duration_s": 120, "weeks_spread": 0, "movements_per_hour": 400}
    write_study(Simulation(rig="spicher", plain=True, raters=("mother", "observer"), **cohort), folder)
    sessions = pd.read_csv(folder / "sessions.csv", dtype=str)
    sessions.loc[sessions["session"] == UNRECORDED, "recording"] = ""
    sessions.loc[sessions["participant"] == "sim01", "gestational_age"] = "31+6"
    sessions.to_csv(folder / "sessions.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def run(folder):
    write(folder, ANALYSES)
    (folder / "random.py").write_text("raise SystemExit('A file in the study stood in for a library.')")
    run = run_study(folder, folder.parent / "out", "--jobs", 2)
    assert run.status == 0, run.stderr
    return run


@pytest.fixture(scope="module")
def value(run):
    table = run.results().set_index(["term", "statistic", "participant"])["value"].to_dict()
    return lambda statistic, term="", participant="": table[term, statistic, participant]


@pytest.mark.parametrize("analysis", ANALYSES)
@pytest.mark.slow
def test_the_page_draws_offline_and_labels_the_papers_split_and_figures(run, browser, analysis):
    assert assert_draws_offline(browser, run.out / "all" / f"{analysis}.html") >= 3
    text = run.text(analysis)
    assert "On women it had not learned from" in text
    assert "Under the paper's split" in text
    assert "These are not results of this cohort" in text
    assert "7 sessions of 4 women" in text
    assert UNRECORDED in text and "No recording." in text


@pytest.mark.slow
def test_the_run_shows_the_progress_of_the_fits_and_the_page_does_not(run):
    for bar in ("Running all/windows", "Cross-validating (8 fits)", "Training on 50% (12 fits)"):
        assert re.search(rf"{re.escape(bar)} .* 100%", run.stderr), run.stderr
    assert "<progress" not in (run.out / "all" / "windows.html").read_text()


def test_the_studys_own_detectors_are_not_scored_for_them(folder):
    write(folder, ANALYSES)
    study, analyses, problems = checked(folder)
    assert not problems
    assert [analysis.detectors(study) for analysis in analyses.values()] == [[], []]


@pytest.mark.slow
def test_every_mark_is_accounted_for_and_falls_in_its_band(folder, value):
    events = pd.read_csv(folder / "events.csv")
    pressed = events[(events["rater"] == "mother") & (events["session"] != UNRECORDED) & (events["onset_s"] >= 26)]
    early = pressed["session"].str.startswith("sim01").sum()
    assert value("movement_marks") == len(pressed)
    assert (value("women", "27–31 weeks"), value("women", "32–35 weeks")) == (1, 3)
    assert early - 2 <= value("movement_realizations", "27–31 weeks") <= early


@pytest.mark.parametrize("split", ["by woman", "by realization"])
@pytest.mark.parametrize("algorithm", [1, 2, 3, 4])
@pytest.mark.slow
def test_each_realization_is_tested_once_and_the_rates_follow_from_the_matrix(value, algorithm, split):
    classes, term = ["movement", "laugh", "breathing"], f"algorithm {algorithm}, {split}"
    matrix = np.array([[value(f"{real}_as_{said}", term) for said in classes] for real in classes])
    assert matrix.sum(axis=1).tolist() == [value(f"{name}_realizations", "all") for name in classes]
    assert value("true_positive_rate", term) == pytest.approx(matrix[0, 0] / matrix[0].sum())
    assert value("false_positive_rate", term) == pytest.approx(matrix[1:, 0].sum() / matrix[1:].sum())


@pytest.mark.slow
def test_each_rate_of_realizations_has_its_own_denominator(run, value):
    moved, laughs, breaths = (int(value(f"{name}_realizations", "all")) for name in ("movement", "laugh", "breathing"))
    text = run.text("realizations")
    assert f"of {moved} marked movements" in text and f"of {laughs + breaths} other realizations" in text
    assert "Woman Movements" in text and "Woman Other realizations" in text


@pytest.mark.slow
def test_one_mother_has_networks_of_her_own_for_algorithms_2_to_4(run):
    rows = run.results().query("participant != '' and statistic == 'true_positive_rate'")
    assert rows["participant"].nunique() == 1
    assert set(rows["term"]) == {f"algorithm {n}, {how}" for n in (2, 3, 4) for how in ("by woman", "within woman")}


@pytest.mark.slow
def test_the_listed_splits_by_woman_keep_each_woman_in_one_part(run, value):
    [path] = (run.out / "all").rglob("splits*.csv")
    roles = pd.read_csv(path).groupby(["split", "number", "participant"])["role"].nunique()
    assert roles["by woman"].max() == 1 < roles["by trial"].max()
    assert value("test_sessions_of_known_women", "by woman") == 0 < value("test_sessions_of_known_women", "by trial")


@pytest.mark.parametrize("split", ["by woman", "by trial"])
@pytest.mark.slow
def test_means_and_paired_tests_follow_from_each_splits_own_auroc(value, split):
    cnn, forest = (
        np.array([value("auroc", f"{model}, both, {split}, split {n}") for n in (1, 2)]) for model in ("cnn", "forest")
    )
    pair, plain = f"cnn, both less forest, both, {split}", scipy.stats.ttest_rel(cnn, forest)
    assert value("auroc", f"cnn, both, {split}") == pytest.approx(cnn.mean())
    assert value("auroc", f"cnn, both, {split}, share 1") == pytest.approx(cnn.mean())
    assert value("auroc_difference", pair) == pytest.approx((cnn - forest).mean(), abs=1e-6)
    assert value("auroc_p_plain", pair) == pytest.approx(plain.pvalue, rel=1e-3)
    assert value("auroc_p_plain", pair) < value("auroc_p", pair) <= value("auroc_p_holm", pair)


@pytest.mark.slow
def test_the_sweep_trades_sensitivity_for_specificity_and_importances_sum_to_one(run, value):
    terms = [f"forest, both, by woman, threshold 0.{n}" for n in range(1, 10)]
    sensitivity, specificity = ([value(name, term) for term in terms] for name in ("sensitivity", "specificity"))
    assert sensitivity == sorted(sensitivity, reverse=True) != sorted(sensitivity)
    assert specificity == sorted(specificity)
    features = run.results().query("statistic == 'importance' and not term.str.startswith('all ')")["value"]
    assert (len(features), features.sum()) == (150, pytest.approx(1))


@pytest.mark.parametrize(
    ("analysis", "given", "message"),
    [
        (
            "realizations",
            {"algorithms": [2, 5]},
            "algorithms.item 2: 5 does not fit. It should be less than or equal to 4.",
        ),
        ("realizations", {"folds": 1}, "folds: 1 does not fit"),
        ("realizations", {"band_edges_weeks": [36, 32]}, "in rising order"),
        ("realizations", {"settings": {"epoch": 3}}, 'Did you mean "epochs"?'),
        ("realizations", {"settings": {"algorithm": 3}}, "use the parameter algorithms"),
        ("windows", {"models": ["lstm"]}, 'Did you mean "bilstm"?'),
        ("windows", {"signals": []}, "signals: list each once, and at least one."),
        ("windows", {"training_shares": [50]}, "training_shares.item 1: 50 does not fit"),
        ("windows", {"settings": {"kind": "acoustic"}}, "use the parameter signals"),
        ("windows", {"settings": {"hop_samples": 8}}, "the BiLSTM cannot see up to 20 Hz"),
    ],
)
def test_a_parameter_that_would_stop_training_is_refused_beforehand(folder, analysis, given, message):
    write(folder, {analysis: ANALYSES[analysis] | given})
    [problem] = checked(folder)[2]
    assert message in problem


@pytest.mark.parametrize("name", ["delay", "qin", "spicher"])
def test_the_example_studies_are_sound(name, tmp_path):
    settings = yaml.safe_load((STUDIES / f"simulated-{name}" / "study.yml").read_text())
    Simulation(**settings["simulate"])
    settings["simulate"] |= {"women": 3, "duration_s": 60}
    (tmp_path / "study.yml").write_text(yaml.safe_dump(settings))
    assert checked(tmp_path)[2] == []
