"""A rater who saw nothing is not the same as one who was not there."""

import pandas as pd
import pytest

from fmlib.io.devices import load_device
from fmlib.study import load_cohort
from fmlib.study.workers import CORES
from tests.small_study import DEVICE, append, configure


@pytest.fixture
def study(small_study, monkeypatch):
    monkeypatch.setenv(CORES, "1")
    configure(small_study, detectors=None)
    return small_study


def watched(cohort, rater):
    return cohort.watched.query("rater == @rater")["session"].tolist()


def annotate(study, sessions):
    for name in "abc":
        signals = pd.read_csv(study / f"{name}.csv").assign(remark="")
        signals.loc[200, "remark"] = "kick" * (name in sessions)
        signals.to_csv(study / f"{name}.csv", index=False)
    opal = load_device("spicher-opal").annotations.model_dump()
    configure(study, device=DEVICE | {"annotations": opal | {"source": "remark"}})


@pytest.mark.parametrize("more", ["", "b,midwife,5,unscorable\n"])
def test_a_rater_who_only_says_rest_watched_and_saw_nothing(study, more):
    append(study / "events.csv", "a,midwife,0,rest\n" + more)
    cohort = load_cohort(study)
    assert "midwife" in cohort.raters
    assert watched(cohort, "midwife") == ["a", "b", "c"]
    assert cohort.events.query("rater == 'midwife' and label != 'unscorable'").empty


def test_with_no_annotation_at_all_the_opal_s_mother_watched_nothing(study):
    annotate(study, "")
    cohort = load_cohort(study)
    assert "mother" not in cohort.raters
    assert not watched(cohort, "mother")
    assert not cohort.notes.query("topic == 'annotations'")["caution"].any()


def test_a_recording_without_annotations_is_left_out_until_raters_lists_her(study):
    annotate(study, "a")
    sessions = pd.read_csv(study / "sessions.csv", dtype=str, keep_default_na=False)
    sessions.assign(raters=sessions["session"].map({"b": "mother; ultrasound"})).to_csv(
        study / "sessions.csv", index=False
    )
    cohort = load_cohort(study)
    assert watched(cohort, "mother") == ["a", "b"]
    assert cohort.notes.query("topic == 'annotations' and caution")["session"].tolist() == ["c"]
