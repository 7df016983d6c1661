"""The shipped study on the real recordings, against figures measured with a plain SciPy version of the detector."""

import pandas as pd
import pytest
import yaml

from tests.helpers import ROOT, run_study

TYPES = ["startle", "general", "breathing"]
MEASURED = {
    33: {
        "marks": [678, 959, 3763],
        "detected": [0.80, 0.66, 0.42],
        "by chance": [0.69, 0.58, 0.50],
        "narrow window": [0.71, 0.51, 0.28],
    },
    44: {
        "marks": [779, 1351, 5243],
        "detected": [0.82, 0.69, 0.47],
        "by chance": [0.68, 0.61, 0.54],
        "narrow window": [0.73, 0.54, 0.33],
    },
}


@pytest.fixture(scope="module")
def files(real_data):
    return sorted((real_data / "imperial-2018").glob("*.mat"))


@pytest.fixture(scope="module")
def run(files, tmp_path_factory):
    study = yaml.safe_load((ROOT / "studies" / "imperial-2018" / "study.yml").read_text())
    study["detectors"] = {"lai2018": study["detectors"]["lai2018"]}
    study["analyses"] = {name: study["analyses"][name] for name in ("events", "merged", "epochs")}
    folder = tmp_path_factory.mktemp("imperial")
    (folder / "study.yml").write_text(yaml.safe_dump(study, sort_keys=False))
    (folder / "recordings").symlink_to(files[0].parent)
    run = run_study(folder, folder / "out", "--jobs", 1)
    assert run.status == 0, run.stderr
    return run


def test_candidates_per_file_are_those_of_the_plain_version(run, files):
    expected = pd.read_csv(files[0].parent / "lai2018_candidates.csv", index_col="session")["candidates"]
    events = pd.read_csv(run.out / "all" / "events.csv").query("rater == 'lai2018' and label == 'movement'")
    found = events["session"].value_counts()
    assert set(found.index) == {path.stem for path in files}
    listed = found.index.intersection(expected.index)
    assert len(listed)
    assert found[listed].to_dict() == pytest.approx(expected[listed].to_dict(), rel=0.03, abs=3)


def test_detection_rates_under_both_windows_and_by_chance(run, files):
    if len(files) not in MEASURED:
        pytest.skip("the rates were measured on 33 recordings and on all 44")

    def by_type(statistic, window=""):
        return [run.value("events", statistic, f"lai2018, {kind}{window}") for kind in TYPES]

    measured = MEASURED[len(files)]
    assert by_type("reference_events") == measured["marks"]
    assert by_type("sensitivity") == pytest.approx(measured["detected"], abs=0.02)
    assert by_type("chance_sensitivity") == pytest.approx(measured["by chance"], abs=0.02)
    assert by_type("sensitivity", ", window -2 to 0 s") == pytest.approx(measured["narrow window"], abs=0.02)
    assert by_type("published_sensitivity") == [0.78, 0.53, 0.41]


def test_the_epoch_benchmark(run, files):
    if len(files) != 33:
        pytest.skip("the benchmark was measured on 33 recordings")
    pooled = run.results().query("analysis == 'epochs' and term == 'lai2018' and participant == ''")
    pooled = pooled.set_index("statistic")[["value", "low", "high"]]
    value = pooled["value"]
    assert (value["epochs"], value["both"] + value["reference_only"]) == (4055, 957)
    assert list(pooled.loc["kappa"]) == pytest.approx([0.075, 0.03, 0.13], abs=0.02)
    assert (value["pabak"], value["silent_pabak"]) == pytest.approx((-0.13, 0.53), abs=0.02)


def test_each_woman_is_shown_under_both_windows(run, files):
    rows = run.results().query("analysis == 'events' and statistic == 'sensitivity' and participant != ''")
    for term in ("lai2018", "lai2018, window -2 to 0 s"):
        assert set(rows.loc[rows["term"] == term, "participant"]) == {path.stem for path in files}
    assert "Each woman's movements, matched/marked, by type and window" in run.text("events")


def test_startles_beat_chance_once_marks_are_merged_as_in_the_paper(run, files):
    if len(files) != 33:
        pytest.skip("the rates were measured on 33 recordings")
    found = [run.value("merged", name, "lai2018, startle") for name in ("sensitivity", "chance_sensitivity")]
    assert found == pytest.approx([0.87, 0.70], abs=0.02)
    assert "was better than chance for startle movements" in run.text("merged")
