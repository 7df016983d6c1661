import numpy as np
import pandas as pd
import pytest

from fmlib.events import contains, covered_s, movements, to_spans
from fmlib.simulate import Simulation, simulate_cohort
from fmlib.simulate.truth import FAULT_LABELS

SHARES = {"off_body": 0.3, "walking": 0.2, "saturated": 0.1, "flat": 0.05}


@pytest.mark.parametrize("rig", ["nishihara", "lai", "delay", "qin", "spicher"])
def test_faults_take_their_share_and_change_nothing_else(rig):
    settings = {"rig": rig, "women": 1, "duration_s": 100, "raters": ["truth"], "plain": True}
    whole, faulty = (next(simulate_cohort(Simulation(faults=faults, **settings))) for faults in ({}, SHARES))
    spans = {fault: to_spans(faulty.events, label) for fault, label in FAULT_LABELS.items()}
    assert {fault: covered_s(own) / 100 for fault, own in spans.items()} == pytest.approx(SHARES, abs=1e-4)
    every = np.concatenate(list(spans.values()))
    assert covered_s(every) == pytest.approx(65, abs=0.01)
    np.testing.assert_array_equal(to_spans(movements(faulty.events)), to_spans(movements(whole.events)))
    for before, after in zip(whole.recording.channels, faulty.recording.channels, strict=True):
        time_s = np.arange(len(before.values)) / before.rate_hz
        touched = every if before.site == "abdomen" else spans["walking"]
        changed = before.values != after.values
        assert not changed[~contains(touched + np.array([-0.03, 0.03]), time_s)].any()
        assert changed.any() or not np.ptp(before.values)


def test_only_some_sessions_need_have_them():
    simulation = Simulation(women=20, duration_s=60, raters=["truth"], faults={"flat": 0.5}, faulty_sessions=0.5)
    labels = pd.concat(session.events for session in simulate_cohort(simulation))["label"]
    assert 4 <= (labels == FAULT_LABELS["flat"]).sum() <= 16


def test_faults_cannot_take_more_than_the_session():
    with pytest.raises(ValueError, match="whole session"):
        Simulation(faults={"flat": 0.6, "walking": 0.6})


def test_each_turn_in_bed_is_marked_and_tips_gravity_and_the_baby_moves_as_ever():
    settings = {"rig": "qin", "women": 1, "duration_s": 600, "raters": ["truth"], "plain": True}
    still, turning = (next(simulate_cohort(Simulation(turns_in_bed=count, **settings))) for count in (0, 4))
    turns = to_spans(turning.events, "maternal_turning")
    assert len(turns) == 4
    np.testing.assert_array_equal(to_spans(movements(turning.events)), to_spans(movements(still.events)))
    axes = np.array([channel.values for channel in turning.recording.channels[:3]])
    for start, stop in (100 * turns).astype(int):
        before, after = np.median(axes[:, start - 300 : start], axis=1), np.median(axes[:, stop : stop + 300], axis=1)
        assert before @ after < np.cos(np.radians(60))


def test_the_scorer_loses_no_time_to_one_bad_channel():
    simulation = Simulation(women=1, duration_s=300, raters=["scorer"], artefacts=["noise"], faults={"noisy": 0.5})
    assert "unscorable" not in set(next(simulate_cohort(simulation)).events["label"])
