"""What every detector must do, each on the simulated rig of its own paper.

A learner is trained once, with default settings, on seven women of ten minutes, and tested on three others.
"""

import dataclasses

import numpy as np
import pandas as pd
import pytest

from fmlib.detectors import METHODS, Detector, Learner, make_detector
from fmlib.detectors.model import load_model
from fmlib.events import MOVEMENT, as_spans, contains, is_reserved, movements, to_spans
from fmlib.problems import InputError
from tests.detectors.cases import CASES, LEARNERS
from tests.detectors.cohorts import score

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module", params=CASES, ids=str)
def case(request):
    """A copy, so that what one case prepared is freed before the next begins."""
    return dataclasses.replace(request.param)


# The learners come first in CASES: pytest groups tests by the position of their parameter, and so trains each once.
learners_only = pytest.mark.parametrize("case", LEARNERS, indirect=True, ids=str)


def changed(recording, change):
    return dataclasses.replace(recording, channels=tuple(change(channel) for channel in recording.channels))


def cut(recording, duration_s):
    short = changed(recording, lambda c: dataclasses.replace(c, values=c.values[: round(duration_s * c.rate_hz)]))
    return dataclasses.replace(short, calibration={})


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.events, second.events, check_exact=True)
    assert first.notes == second.notes
    assert (first.scores is None) == (second.scores is None)
    if first.scores is not None:
        pd.testing.assert_frame_equal(first.scores, second.scores, check_exact=True)


def assert_well_formed(detection, duration_s):
    events, scores, notes = detection
    assert list(events.columns[:3]) == ["onset_s", "duration_s", "label"]
    assert set(events.columns[3:]) <= {"score", "reason"}
    assert events["onset_s"].is_monotonic_increasing
    start_s, stop_s = to_spans(events).T
    assert ((start_s >= 0) & (start_s <= stop_s) & (stop_s <= duration_s + 1e-6)).all()
    moved = to_spans(events, MOVEMENT)
    assert (moved[1:, 0] >= moved[:-1, 1] - 1e-9).all(), "movements overlap"
    for row in events[events["label"] != MOVEMENT].itertuples():
        assert is_reserved(row.label)
        assert isinstance(row.reason, str) and row.reason
    if scores is not None:
        assert scores["time_s"].is_monotonic_increasing
        assert scores["time_s"].between(0, duration_s).all()
        assert scores["score"].between(0, 1).all()
    assert all(isinstance(note, str) and note.endswith(".") for note in notes)


def test_every_method_has_a_case():
    assert {case.method for case in CASES} == set(METHODS)


def test_a_method_is_a_frozen_bundle_of_checked_settings(case):
    assert isinstance(case.detector, Learner if case.method in {c.method for c in LEARNERS} else Detector)
    assert case.detector == make_detector(case.method, **dataclasses.asdict(case.detector))
    assert len(case.detector.SUMMARY.split()) > 20
    name = dataclasses.fields(case.detector)[0].name
    with pytest.raises(dataclasses.FrozenInstanceError):
        setattr(case.detector, name, None)
    with pytest.raises(InputError, match=f'Did you mean "{name}"'):
        make_detector(case.method, **{name + "x": 1})


def test_events_and_scores_are_well_formed(case):
    assert len(movements(case.detection.events)) > 0
    assert_well_formed(case.detection, case.recording.duration_s)


def test_detection_is_repeatable_and_leaves_the_recording_unchanged(case):
    copy = changed(case.recording, lambda channel: dataclasses.replace(channel, values=channel.values.copy()))
    assert_same(case.detect(copy), case.detection)
    for before, after in zip(case.recording.channels, copy.channels, strict=True):
        np.testing.assert_array_equal(after.values, before.values)


def test_a_missing_channel_is_named(case):
    elsewhere = changed(cut(case.recording, 60), lambda channel: dataclasses.replace(channel, site="reference"))
    with pytest.raises(InputError, match=case.needs):
        case.detect(elsewhere)


@pytest.mark.parametrize("fault", ["zero", "stuck", "half a second", "one sample"])
def test_a_flat_or_very_short_recording_gives_no_movement_or_a_message(case, fault):
    if fault in ("zero", "stuck"):
        level = 0.7 * (fault == "stuck")
        recording = changed(cut(case.recording, 60), lambda c: dataclasses.replace(c, values=0 * c.values + level))
    else:
        slowest_hz = min(channel.rate_hz for channel in case.recording.channels)
        recording = cut(case.recording, 0.5 if fault == "half a second" else 1 / slowest_hz)
    try:
        detection = case.detect(recording)
    except InputError as error:
        assert len(str(error).split()) > 8
    else:
        assert movements(detection.events).empty
        assert_well_formed(detection, recording.duration_s)


def test_no_movement_starts_in_a_gap_and_the_rest_are_still_found(case):
    gaps = as_spans([[200, 320], [400, 400.5]])
    before = movements(case.detection.events)["onset_s"]
    detection = case.detect(dataclasses.replace(case.recording, gaps=gaps))
    after = movements(detection.events)["onset_s"]
    assert contains(gaps, before).any()
    assert not contains(gaps, after).any()
    assert len(after) >= 0.7 * np.count_nonzero(~contains(gaps, before))
    assert_well_formed(detection, case.recording.duration_s)


@learners_only
def test_a_learner_finds_plain_kicks_in_unseen_women(case):
    assert {e.participant for e in case.training}.isdisjoint(e.participant for e in case.unseen)
    found = score(case.unseen, [case.detector.predict(example.prepared, case.weights) for example in case.unseen])
    print(f"{case}: sensitivity {found.sensitivity:.2f}, PPV {found.ppv:.2f}")
    assert found.sensitivity >= 0.80
    assert found.ppv >= 0.80


@learners_only
def test_training_reports_its_progress(case):
    fractions = case.trained[1]
    assert fractions == sorted(fractions)
    assert 0 <= fractions[0] < fractions[-1] == pytest.approx(1)


@learners_only
def test_training_is_repeatable_in_any_order_of_examples(case):
    learner = make_detector(case.method, **case.settings, **case.quick)
    first, second = learner.fit(case.training[:3]), learner.fit(case.training[2::-1])
    assert first.keys() == second.keys()
    for name in first:
        np.testing.assert_array_equal(first[name], second[name], err_msg=name)


@learners_only
def test_a_saved_model_detects_as_before(case, tmp_path):
    case.model.save(tmp_path / "model")
    assert_same(load_model(tmp_path / "model").detect(case.recording), case.detection)


@learners_only
@pytest.mark.parametrize("marks", [0, 1])
def test_a_class_too_small_to_learn_is_named(case, marks):
    first, second = case.training[:2]
    few = [dataclasses.replace(e, targets=e.targets[:count]) for e, count in ((first, marks), (second, 0))]
    with pytest.raises(InputError, match="too few"):
        case.detector.fit(few)


@learners_only
@pytest.mark.parametrize("weights", [{}, {"format": np.array([1]), "threshold": np.array([0.5])}], ids=["no", "other"])
def test_weights_of_another_method_are_refused(case, weights):
    with pytest.raises(InputError, match="model"):
        case.detector.predict(case.unseen[0].prepared, weights)


@learners_only
def test_a_recording_of_another_kind_than_the_model_is_refused(case):
    other = changed(cut(case.recording, 60), lambda channel: dataclasses.replace(channel, kind="piezo", unit="V"))
    with pytest.raises(InputError, match="piezo"):
        case.model.detect(other)
