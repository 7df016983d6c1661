"""`adaptive` on the epoch benchmark, cross-fitted by woman, as `fmlib run` does it."""

import pandas as pd
import pytest
import yaml
from scipy.io import loadmat, savemat

from tests.helpers import run_study


def write_study(folder, sessions, **settings):
    folder.mkdir(exist_ok=True)
    labels = ["general", "startle"]
    epochs = {"protocol": "epoch_agreement", "reference": "ultrasound", "reference_labels": labels}
    study = {
        "format": 1,
        "title": "The epoch benchmark",
        "sessions": str(sessions),
        "device": "imperial-fmm",
        "detectors": {
            "adaptive": {"method": "adaptive", "train": {"rater": "ultrasound", "labels": labels}, **settings}
        },
        "analyses": {"epochs": epochs | {"raters": ["adaptive"]}},
    }
    (folder / "study.yml").write_text(yaml.safe_dump(study))
    return folder


def events_of(run, rater):
    assert run.status == 0, run.stderr
    events = pd.read_csv(run.out / "all" / "events.csv")
    return events[events["rater"] == rater]


def test_kappa_on_unseen_women_reaches_the_target_with_movements_of_realistic_length(real_data, tmp_path):
    """With under half the default training, to fit the time for tests. benchmarks/adaptive_folds.py has it all."""
    if len(list((real_data / "imperial-2018").glob("*.mat"))) < 33:
        pytest.skip("the target is set for 33 recordings or more")
    study = write_study(tmp_path / "study", real_data / "imperial-2018" / "*.mat", steps=300)
    run = run_study(study, tmp_path / "out")
    duration_s = events_of(run, "adaptive")["duration_s"]
    assert run.value("epochs", "kappa", "adaptive") >= 0.30
    assert duration_s.max() <= 10
    assert 1 <= duration_s.median() <= 6


def test_a_recordings_events_do_not_change_when_its_own_marks_are_removed(real_data, tmp_path):
    """Her marks do change the models that score the other women, which shows that they were really removed."""
    study = write_study(tmp_path / "study", "*.mat", networks=2, steps=20)
    paths = sorted((real_data / "imperial-2018").glob("*.mat"))[:4]
    if len(paths) < 4:
        pytest.skip("needs four recordings")
    for path in paths:
        (study / path.name).write_bytes(path.read_bytes())
    marked = run_study(study, tmp_path / "marked", "--jobs", 1)

    hers = paths[0].stem
    struct = loadmat(paths[0])[hers]
    struct["US"][0, 0] = struct["US"][0, 0][:0]
    savemat(study / paths[0].name, {hers: struct})
    unmarked = run_study(study, tmp_path / "unmarked", "--jobs", 1)
    assert hers in set(events_of(marked, "ultrasound")["session"])
    assert hers not in set(events_of(unmarked, "ultrasound")["session"])

    before, after = (events_of(run, "adaptive").set_index("session") for run in (marked, unmarked))
    assert len(before.loc[[hers]]) > 0
    pd.testing.assert_frame_equal(before.loc[[hers]], after.loc[[hers]], check_exact=True)
    assert not before.drop(hers).equals(after.drop(hers))
