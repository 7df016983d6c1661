"""Whom a detector may score: one that came trained, and one that is split by session."""

import shutil

import pytest

from fmlib.detectors.model import load_model
from fmlib.problems import InputError, Problems
from fmlib.report import context
from fmlib.study import load_cohort
from fmlib.study.cache import Cache
from fmlib.study.changes import fingerprint
from fmlib.study.definition import load_study
from fmlib.study.scoring import Scoring
from fmlib.study.steps import LEARNED_FROM
from fmlib.study.workers import CORES, Workers
from fmlib.workbook.detect import detect_files
from fmlib.workbook.train import train_detector
from tests.small_study import append, configure, edit, write_recording
from tests.study.test_own_detector import MINE, onsets


@pytest.fixture
def study(small_study, monkeypatch):
    monkeypatch.setenv(CORES, "1")
    (small_study / "mine.py").write_text(MINE)
    (small_study / "beat.py").write_text("")
    return small_study


@pytest.fixture
def knows_short_ones(study, monkeypatch):
    """Stands in for the Imperial recordings: `pretrained` learned from any recording of 100 s."""
    monkeypatch.setattr("fmlib.detectors.shipped_weights.is_among", lambda one, _: round(one.duration_s) == 100)
    monkeypatch.setattr("fmlib.detectors.pretrained.detector._LOWEST_RATE_HZ", 20)  # the small study's rate
    configure(study, detectors={"ready": {"method": "pretrained"}})
    (study / "short.txt").write_text("".join((study / "c.csv").read_text().splitlines(True)[:2001]))


def test_a_woman_is_left_out_if_it_learned_from_any_recording_of_hers_in_any_cohort(study, knows_short_ones):
    def key():
        return fingerprint(Scoring(load_study(study, Problems()), Cache.open(), Workers(1)), "north", ["ready"])

    edit(study / "sessions.csv", "c,NA", "c,007")
    assert load_cohort(study, "north").left_out.empty
    before = key()
    shutil.copy(study / "short.txt", study / "c.csv")
    assert key() != before
    for name, expected in {"north": ["a"], "all": ["a", "c"]}.items():
        cohort = load_cohort(study, name)
        assert list(cohort.left_out["session"]) == expected
        assert cohort.left_out["reason"].str.contains("learned from a recording of this woman").all()
        assert [timeline.session for timeline in cohort.timelines(["ready"])] == ["b"]
    assert cohort.detectors["ready"]["settings"]["weights"] == 1


def test_detect_says_so_and_gives_no_count_for_such_a_recording(study, knows_short_ones, capfd):
    shutil.copy(study / "short.txt", study / "c.csv")
    detect_files([study / "c.csv"], "pretrained", str(study / "study.yml"), None, 1)
    shown = capfd.readouterr()
    assert shown.out.splitlines()[1:] == ["c,pretrained,0.0,100.0,unscorable,,the detector learned from it"]
    assert "left out" in shown.err


def test_adaptive_leaves_out_whom_its_first_weights_learned_from_and_so_does_its_model(study, knows_short_ones, capfd):
    plain = {"method": "adaptive", "steps": 2, "networks": 2, "train": {"rater": "ultrasound", "split": "session"}}
    configure(study, detectors={"plain": plain, "started": plain | {"pretrained_weights": 1}})
    append(study / "sessions.csv", "d,dee,d.csv,south\ne,eve,e.csv,south\n")
    append(study / "events.csv", "".join(f"d,ultrasound,{kick_s},general\n" for kick_s in (15, 45, 75)))
    write_recording(study / "d.csv", [15, 45, 75])
    shutil.copy(study / "short.txt", study / "e.csv")
    cohort = load_cohort(study, "all")
    assert cohort.left_out.values.tolist() == [["e", "started", LEARNED_FROM]]
    assert ["pretrained weights" in text for text in context.detector_methods(cohort)] == [False, True]

    train_detector(str(study), "started", study / "model.safetensors", 1)
    detect_files([study / "e.csv"], "adaptive", str(study / "study.yml"), study / "model.safetensors", 1)
    assert capfd.readouterr().out.splitlines()[1:] == ["e,adaptive,0.0,100.0,unscorable,,the detector learned from it"]
    assert len(load_model(study / "model.safetensors").detect(cohort.recording("a")).scores) == 120


def test_a_users_subclass_of_adaptive_runs_with_no_first_weights(study):
    imports = "from dataclasses import dataclass\nfrom fmlib.detectors.adaptive import Adaptive\n"
    (study / "hers.py").write_text(f"{imports}@dataclass(frozen=True)\nclass Hers(Adaptive):\n    pass\n")
    hers = {"method": "hers.py:Hers", "steps": 2, "networks": 2, "train": {"rater": "ultrasound"}}
    configure(study, detectors={"hers": hers})
    assert "c" in [timeline.session for timeline in load_cohort(study, "all").timelines(["hers"])]


def personal(study, women=("ann", "ann", "ann"), **train):
    rows = (f"{s},{woman},{s}.csv,{'south' if s == 'c' else 'north'}\n" for s, woman in zip("abc", women, strict=True))
    (study / "sessions.csv").write_text("session,participant,recording,site\n" + "".join(rows))
    block = {"method": "mine.py:Total", "train": {"rater": "ultrasound", "split": "session", **train}}
    configure(study, detectors={"mine": block})


def test_split_by_session_never_scores_a_session_that_it_learned_from_and_is_labelled(study):
    personal(study)
    assert onsets(study) == {"a": [3 + 1], "b": [2 + 1], "c": [2 + 3]}  # the marks of her other two sessions
    cohort = load_cohort(study)
    assert context.cautions(cohort)[0].startswith("Split by session: mine scored each session after learning from")
    training = cohort.detectors["mine"]["training"]
    assert (training["split_by"], training["women"], training["sessions"], training["folds"]) == ("session", 1, 3, 3)


def test_her_later_sessions_are_scored_by_a_model_of_all_the_earlier(study):
    personal(study, cohort="north")
    assert onsets(study) == {"a": [3], "b": [2], "c": [2 + 3]}


def test_a_copy_of_a_recording_stays_on_its_side_of_the_split(study):
    personal(study)
    shutil.copy(study / "a.csv", study / "d.csv")
    append(study / "sessions.csv", "d,ann,d.csv,south\n")
    append(study / "events.csv", "d,ultrasound,20,general\n")
    assert onsets(study) == {"a": [4], "b": [2 + 1 + 1], "c": [2 + 3 + 1], "d": [4]}


def test_there_is_no_label_where_no_woman_is_on_both_sides(study):
    personal(study, women=("ann", "bea", "cat"))
    assert context.cautions(load_cohort(study)) == []


def test_a_learner_that_wants_more_women_is_explained_to_want_more_sessions(study):
    personal(study)
    append(study / "mine.py", "from fmlib.problems import InputError")
    edit(study / "mine.py", 'return {"marks":', 'raise InputError("It needs three women.")\n        return {"marks":')
    assert load_cohort(study).left_out["reason"].iloc[0].endswith("each session counts as a woman here.")


def test_one_woman_is_told_of_the_pilots_split_and_one_session_cannot_be_split(study):
    personal(study, split="participant")
    assert "`split: session`" in load_cohort(study).left_out["reason"].iloc[0]
    personal(study, cohort="north")
    edit(study / "sessions.csv", "b.csv,north", "b.csv,south")
    assert list(load_cohort(study).left_out["session"]) == ["a"]
    personal(study, split="night")
    with pytest.raises(InputError, match="'participant' or 'session'"):
        load_cohort(study)
