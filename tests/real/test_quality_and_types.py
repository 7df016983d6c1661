import json

import pandas as pd
import pytest

from fmlib.io.yaml_files import read_yaml
from fmlib.shipped import example_folder
from tests.cells import run_cells

# These have the stuck and the intermittent channel, and startles from several women.
WOMEN = [f"SUBJECT_{number:03}" for number in (17, 29, 33, 38, 39, 47)]


@pytest.fixture(scope="module")
def study(real_data, tmp_path_factory):
    folder, config = tmp_path_factory.mktemp("imperial"), read_yaml(example_folder("imperial-2018") / "study.yml")
    (folder / "recordings").mkdir()
    for woman in WOMEN:
        (folder / "recordings" / f"{woman}.mat").symlink_to(real_data / "imperial-2018" / f"{woman}.mat")
    config |= {
        "detectors": {"lai2018": config["detectors"]["lai2018"]},
        "analyses": {"types": config["analyses"]["types"]},
    }
    (folder / "study.yml").write_text(json.dumps(config))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LOKY_MAX_CPU_COUNT", "1")
        yield folder


def test_each_real_recording_has_four_to_six_working_acoustic_channels(study):
    shown = run_cells("data_quality", study)
    assert all(4 <= shown.value("channels_working", "", woman, woman) - 3 <= 6 for woman in WOMEN)  # and 3 of the IMU
    assert shown.value("channels_stuck") == 1


def test_movement_types_runs_on_real_recordings_and_accounts_for_every_candidate(study, real_data):
    parameters = read_yaml(study / "study.yml")["analyses"]["types"]
    shown = run_cells(parameters.pop("protocol"), study, **parameters)
    counts = {row[2]: row[4] for row in shown.summary["results"] if row[3] == "candidates" and not row[0]}
    expected = pd.read_csv(real_data / "imperial-2018" / "lai2018_candidates.csv", index_col="session")["candidates"]
    pairs = {term: counts.pop(term) for term in list(counts) if " vs " in term}
    assert sum(counts.values()) == pytest.approx(expected[WOMEN].sum(), rel=0.03)
    assert pairs["general vs startle"] == counts["general"] + counts["startle"]
    for split in ("by woman", "by candidate"):
        term = f"general vs startle, kNN, {split}"
        assert shown.value("second_as_first", term) + shown.value("second_as_second", term) == counts["startle"]
    assert shown.findings.count("kNN's balanced accuracy") == 3
