"""Marks that a recording holds, beside those of the events table."""

import pandas as pd
import pytest

from fmlib.study import load_cohort
from fmlib.study.workers import CORES
from tests.small_study import DEVICE, append, configure


@pytest.fixture
def study(small_study, monkeypatch):
    monkeypatch.setenv(CORES, "1")
    for name in "abc":
        signals = pd.read_csv(small_study / f"{name}.csv").assign(button=0, remark="")
        signals.loc[[10 * 20, 40 * 20, 70 * 20], "button"] = 1
        signals.to_csv(small_study / f"{name}.csv", index=False)
    device = DEVICE | {
        "marks": {"button": {"rater": "mother"}},
        "annotations": {"rater": "midwife", "source": "remark"},
    }
    configure(small_study, device=device, detectors=None)
    return small_study


def test_presses_that_were_also_typed_count_once_and_other_typed_marks_get_a_caution(study):
    append(study / "events.csv", "a,mother,10.2,movement\na,mother,39.8,movement\nb,mother,55,movement\n")
    cohort = load_cohort(study)
    onsets = cohort.events.query("rater == 'mother'").groupby("session")["onset_s"].apply(list).to_dict()
    assert onsets == {"a": [10.2, 39.8, 70], "b": [10, 40, 55, 70], "c": [10, 40, 70]}
    assert cohort.notes.query("topic == 'duplicate'")[["session", "caution"]].to_numpy().tolist() == [
        ["a", False],
        ["b", True],
    ]


def test_an_annotator_of_no_recording_is_not_compared_by_default(study):
    cohort = load_cohort(study)
    assert cohort.raters == ["mother", "ultrasound"]
    assert cohort.notes["text"].str.contains("No recording has an annotation by midwife").any()
