"""A trained detector never scores a woman it learned from."""

import io
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import yaml

from fmlib.detectors import Detection, model
from fmlib.events import make_events
from fmlib.problems import InputError
from fmlib.study import load_cohort, methods
from fmlib.study.workers import Workers
from fmlib.workbook import detect
from fmlib.workbook.check import check_study
from fmlib.workbook.train import train_detector
from tests.small_study import DEVICE, append, configure, edit, write_recording

WOMEN = ["007", "07", "NA", "7"]


@dataclass(frozen=True)
class Telltale:
    """Gives one event for each woman that it learned from, at her place in WOMEN."""

    def prepare(self, recording):
        return {"signal": recording.channels[0].values}

    def fit(self, examples, progress=None):
        return {"women": np.unique([WOMEN.index(example.participant) for example in examples])}

    def predict(self, prepared, weights):
        return Detection(make_events(weights["women"]))


@pytest.fixture
def study(small_study, monkeypatch):
    for module in (methods, model, detect):
        monkeypatch.setattr(module, "make_detector", lambda method: Telltale())
    monkeypatch.setattr(Workers, "_count", 1)
    write_recording(small_study / "a2.csv", [25])
    write_recording(small_study / "d.csv", [35])
    append(small_study / "sessions.csv", "a2,007,a2.csv,south\nd,7,d.csv,north\n")
    return small_study


def use(study, **block):
    configure(study, detectors={"learned": {"method": "telltale", **block}})


def teachers(study, cohort="all"):
    events = load_cohort(study, cohort).events.query("rater == 'learned'")
    return {session: {WOMEN[int(x)] for x in onsets} for session, onsets in events.groupby("session")["onset_s"]}


def test_each_woman_is_scored_by_a_model_fitted_on_the_other_folds(study):
    use(study, train={"rater": "ultrasound", "folds": 2})
    found = teachers(study)
    for session, woman in {"a": "007", "a2": "007", "b": "07", "c": "NA", "d": "7"}.items():
        assert len(found[session]) == 2 and woman not in found[session]
    assert teachers(study, "north") == {session: found[session] for session in "abd"}


def test_outside_the_training_cohort_only_new_women_get_the_whole_model(study):
    use(study, train={"rater": "ultrasound", "cohort": "north"})
    found = teachers(study)
    assert found["c"] == {"007", "07", "7"}
    assert found["a2"] == found["a"] == {"07", "7"}


def test_a_change_to_the_training_data_of_another_cohort_trains_again(study):
    use(study, train={"rater": "ultrasound"})
    assert teachers(study, "north")["a"] == {"07", "7", "NA"}
    edit(study / "sessions.csv", "c,NA,", "c,07,")
    assert teachers(study, "north")["a"] == {"07", "7"}


def test_one_recording_under_two_women_cannot_be_split(study):
    use(study, train={"rater": "ultrasound"})
    (study / "d.csv").write_bytes((study / "b.csv").read_bytes())
    with pytest.raises(InputError, match="both sides of a split"):
        load_cohort(study)


def test_a_saved_model_scores_only_women_it_never_saw(study, capsys):
    use(study, train={"rater": "ultrasound", "cohort": "north"})
    train_detector(str(study), "learned", study / "north.model", jobs=1)
    training = model.load_model(study / "north.model").training
    assert training.participants == ("007", "07", "7")
    assert [(channel.name, channel.rate_hz) for channel in training.channels] == [("belly", 20), ("thigh", 20)]

    use(study, model_file="north.model")
    assert teachers(study) == {"c": {"007", "07", "7"}}
    assert set(load_cohort(study).left_out["session"]) == {"a", "a2", "b", "d"}
    edit(study / "sessions.csv", "b,07,", "b,renamed,")
    assert set(teachers(study)) == {"c"}

    (study / "device.yml").write_text(yaml.safe_dump(DEVICE))
    capsys.readouterr()
    detect.detect_files(
        [study / "a.csv", study / "c.csv"], "telltale", str(study / "device.yml"), study / "north.model", 1
    )
    written = capsys.readouterr()
    assert pd.read_csv(io.StringIO(written.out)).groupby("session").size().to_dict() == {"a": 3, "c": 3}
    assert "session a: the model learned from this recording" in written.err


def test_training_never_overwrites_a_file_that_is_no_model(study):
    use(study, train={"rater": "ultrasound"})
    with pytest.raises(InputError, match="not an fmlib model"):
        train_detector(str(study), "learned", study / "events.csv", jobs=1)


def test_a_renamed_woman_is_known_by_a_recording_outside_the_cohort(study):
    use(study, train={"rater": "ultrasound", "cohort": "north"})
    train_detector(str(study), "learned", study / "north.model", jobs=1)
    edit(study / "sessions.csv", ",007,", ",renamed,")
    detectors = {"learned": {"method": "telltale", "model_file": "north.model"}}
    configure(study, detectors=detectors, cohorts={"south": {"site": ["south"]}})
    assert set(teachers(study, "south")) == {"c"}


def test_training_can_make_the_model_that_another_detector_names(study):
    learned = {"method": "telltale", "train": {"rater": "ultrasound"}}
    configure(study, detectors={"learned": learned, "saved": {"method": "telltale", "model_file": "all.model"}})
    train_detector(str(study), "learned", study / "all.model", jobs=1)
    with pytest.raises(InputError, match=r"detectors\.saved.*learned from this woman"):
        check_study(str(study), jobs=1)
