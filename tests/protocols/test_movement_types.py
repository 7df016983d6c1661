import json

import numpy as np
import pandas as pd
import pytest

from fmlib.problems import InputError, Problems
from fmlib.settings import validate_block
from fmlib.shipped import example_folder
from fmlib.simulate import Simulation
from fmlib.study.config import read_config
from tests.cells import run_cells
from tests.helpers import assert_draws_offline, run_study
from tests.studies import write_study

RATE_HZ = 128
WOMEN = 6


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Startles ring at 7.5 Hz; general and breathing movements are alike, at 2.6 Hz. Woman n has 5 + n of breathing."""
    folder, random = tmp_path_factory.mktemp("types"), np.random.default_rng(0)
    time_s, sessions, events = np.arange(400 * RATE_HZ) / RATE_HZ, [], []
    for woman in range(WOMEN):
        signal = random.normal(0.7, 0.001, len(time_s))
        labels = random.permutation(["startle"] * 6 + ["general"] * 8 + ["breathing"] * (5 + woman) + ["limb", ""])
        for position, label in enumerate(labels, start=1):
            after_s, frequency_hz = time_s - 12 * position, random.normal(7.5 if label == "startle" else 2.6, 0.1)
            signal += (
                random.uniform(0.04, 0.08)
                * np.sin(2 * np.pi * frequency_hz * after_s)
                * np.exp(-((after_s / 0.4) ** 2))
            )
            events += [{"session": woman, "rater": "ultrasound", "onset_s": 12 * position + 1, "label": label}] * bool(
                label
            )
        pd.DataFrame({"mic": signal}).to_parquet(folder / f"{woman}.parquet")
        sessions.append(
            {
                "session": woman,
                "participant": f"={woman}+0",
                "recording": f"{woman}.parquet",
                "gestational_age": 26 + woman,
            }
        )
    device = {"rate_hz": RATE_HZ, "channels": {"mic": {"kind": "acoustic", "site": "abdomen", "unit": "V"}}}
    analyses = {"types": {"protocol": "movement_types"}}
    detectors = {"sounds": {"method": "lai2018", "signal_quality": False}}  # these signals have no breathing or pulse
    return write_study(folder, sessions, events, device=device, detectors=detectors, analyses=analyses)


@pytest.fixture(scope="module")
def run(study):
    done = run_study(study, study / "out", "--jobs", 1)
    assert done.status == 0, done.stderr
    return done


@pytest.mark.slow
def test_every_candidate_is_accounted_for(run):
    counts = {
        name: run.value("types", "candidates", name)
        for name in ("startle", "general", "breathing", "limb", "(no mark)")
    }
    assert counts == {"startle": 36, "general": 48, "breathing": 45, "limb": 6, "(no mark)": 6}


@pytest.mark.parametrize("classifier", ["kNN", "LDA", "QDA"])
@pytest.mark.parametrize("split", ["by woman", "by candidate"])
@pytest.mark.slow
def test_types_that_differ_are_told_apart_and_types_that_do_not_are_not(run, classifier, split):
    assert run.value("types", "balanced_accuracy", f"general vs startle, {classifier}, {split}") > 0.95
    assert 0.3 < run.value("types", "balanced_accuracy", f"breathing vs general, {classifier}, {split}") < 0.7


@pytest.mark.slow
def test_an_identifier_in_the_list_of_candidates_is_no_formula(run):
    [path] = (run.out / "all").rglob("candidates.csv")
    assert set(pd.read_csv(path)["participant"]) == {f"'={woman}+0" for woman in range(WOMEN)}


@pytest.mark.slow
def test_the_spectra_and_correlations_show_what_was_planted(run):
    spectra = run.results().query("statistic == 'mean_power_density'").set_index("term")["value"]
    assert spectra.filter(like="general").idxmax() == "general, 2.75 Hz"
    assert spectra.filter(like="startle").idxmax() in ("startle, 7.25 Hz", "startle, 7.75 Hz")
    assert run.value("types", "spearman_rho", "breathing, gestational_age") == pytest.approx(1)
    assert run.value("types", "p", "breathing, gestational_age") == pytest.approx(2 / 720)
    assert np.isnan(run.value("types", "spearman_rho", "startle, gestational_age"))


@pytest.mark.slow
def test_the_published_figures_stand_as_the_papers(run):
    assert "The paper, on its own data general 72.1 % 27.9 % 1,010" in run.text("types")
    assert "The paper, on its own data startle 34.8 % 65.2 % 649" in run.text("types")


@pytest.mark.slow
def test_the_page_draws_offline(run, browser):
    assert assert_draws_offline(browser, run.out / "all" / "types.html") == 4


@pytest.mark.slow
def test_a_classifier_of_her_own_is_fitted_and_named(study):
    imports = "from sklearn.dummy import DummyClassifier\nfrom sklearn.svm import SVC"
    edits = {
        "classifiers = [KNeighborsClassifier(neighbours), ": "classifiers = [DummyClassifier(), SVC(C=2), ",
        "import pandas as pd": "import pandas as pd\n" + imports,
        ', "by candidate": typed.index.to_series()': "",
    }
    shown = run_cells("movement_types", study, edits=edits, reference_labels=["general", "startle"])
    assert shown.value("balanced_accuracy", "general vs startle, DummyClassifier, by woman") == pytest.approx(
        0.5, abs=0.1
    )
    assert shown.value("balanced_accuracy", "general vs startle, SVC, by woman") > 0.95
    assert "DummyClassifier's balanced accuracy" in shown.findings
    methods = " ".join(shown.summary["methods"])
    assert "SVC(C=2), with both classes weighing the same" in methods
    assert "kNN" not in methods + shown.findings
    assert "held out, by woman." in methods


def test_a_class_too_small_gets_its_cause_and_no_score(study):
    shown = run_cells("movement_types", study, reference_labels=["limb", "startle", "rolling"])
    assert "Limb vs startle could not be analysed: the class limb is too small, with 6 of the 10" in shown.findings
    assert "the class rolling is too small, with 0 of" in shown.findings
    assert not [row for row in shown.summary["results"] if "accuracy" in row[3]]


def test_a_window_that_no_candidate_meets_gives_a_report_that_says_so(study):
    shown = run_cells("movement_types", study, window_s=(4, 5))
    assert shown.findings.count("could not be analysed") == 3


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"reference_labels": ["startle"]}, "two or more different types"),
        ({"reference_labels": ["general", "startel"]}, 'Did you mean "startle"'),
        ({"components": 13}, "less than or equal to 12"),
        ({"neighbours": 0}, "greater than or equal to 1"),
        ({"reference": "sounds"}, "is a detector, and gives no marks"),
        ({"study": "example:made-up"}, "Add `lai2018"),
    ],
)
def test_bad_parameters_are_refused_with_the_mend(study, parameters, message):
    with pytest.raises(InputError, match=message):
        run_cells("movement_types", **{"study": study} | parameters)


@pytest.mark.slow
def test_the_shipped_example_runs_at_a_lower_rate(tmp_path, monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    config, _ = read_config(example_folder("simulated-lai") / "study.yml", problems := Problems())
    assert (problems, validate_block(Simulation, config.simulate).rig) == ([], "lai")
    write_study(tmp_path, simulate=config.simulate | {"rate_hz": 128}, detectors=config.detectors)
    parameters = dict(config.analyses["types"])
    shown = run_cells(parameters.pop("protocol"), tmp_path, **parameters)
    assert shown.findings.count("kNN's balanced accuracy") == 3
    assert shown.value("women", "general, bmi") == 12


def test_mixed_sampling_rates_get_a_caution(study, tmp_path, monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    sessions = []
    for woman, rate_hz in enumerate([128, 256]):
        channels = "{mic: {kind: acoustic, site: abdomen, unit: V}}"
        (tmp_path / f"{rate_hz}.yml").write_text(f"rate_hz: {rate_hz}\nchannels: {channels}")
        recording = study / f"{woman}.parquet"
        sessions.append({"session": woman, "participant": woman, "recording": recording, "device": f"{rate_hz}.yml"})
    events = [{"session": 0, "rater": "ultrasound", "onset_s": 13, "label": "general"}]
    shown = run_cells("movement_types", write_study(tmp_path, sessions, events, detectors={"a": {"method": "lai2018"}}))
    assert "sampled at 128 to 256 Hz" in shown.cautions
    assert "No correlations can be given" in shown.notes


def test_covariates_follow_their_declared_types_and_labels(study, tmp_path):
    sessions = pd.read_csv(study / "sessions.csv", dtype=str)
    sessions["recording"] = [study / name for name in sessions["recording"]]
    sessions = sessions.assign(bmi=range(30, 24, -1), hospital=[1, 1, 2, 2, 3, 3])
    keys = json.loads((study / "study.yml").read_text()) | {
        "sessions": sessions,
        "events": pd.read_csv(study / "events.csv"),
    }
    variables = {"bmi": {"label": "Body mass index"}, "hospital": {"type": "category"}}
    shown = run_cells("movement_types", write_study(tmp_path, **keys, variables=variables), window_s=(4, 5))
    assert shown.value("spearman_rho", "breathing, bmi") == pytest.approx(-1)
    assert "breathing with Body mass index" in shown.findings
    assert not [row for row in shown.summary["results"] if "hospital" in row[2]]
