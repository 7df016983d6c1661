"""Signal quality as detectors meet it, on simulated faults."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

from fmlib import events as ev
from fmlib.detectors import Detection, Example, make_detector, screened
from fmlib.detectors.interface import CAUTION
from fmlib.dsp.scorable import FLAT, MOVING, OFF_BODY, SATURATED
from fmlib.recording import Channel, Recording
from fmlib.simulate import Simulation, simulate_cohort
from fmlib.simulate.truth import FAULT_LABELS
from tests.detectors.cohorts import examples, sessions

REASONS = {"off_body": OFF_BODY, "walking": MOVING, "saturated": SATURATED, "flat": FLAT}


def night(**settings):
    return next(simulate_cohort(Simulation(**{"women": 1, "duration_s": 1200, "raters": ["truth"], **settings})))


def marked(events, session, fault):
    """The share of a fault's time that is unscorable for the right reason."""
    truth = ev.to_spans(session.events, FAULT_LABELS[fault])
    rows = events[(events["label"] == ev.UNSCORABLE) & (events["reason"] == REASONS[fault])]
    return ev.covered_s(ev.intersection(ev.to_spans(rows), truth)) / ev.covered_s(truth)


@pytest.mark.parametrize("method", ["nishihara2015", "pretrained"])
@pytest.mark.parametrize("fault", REASONS)
@pytest.mark.parametrize("share", [0.5, 1.0])
def test_a_fault_is_unscorable_with_its_reason_and_holds_no_movement(method, fault, share):
    session = night(faults={fault: share})
    events = make_detector(method).detect(session.recording).events
    assert marked(events, session, fault) >= 0.9
    assert not ev.contains(ev.to_spans(events, ev.UNSCORABLE), ev.movements(events)["onset_s"]).any()


def test_the_rest_of_a_night_is_counted_as_if_nothing_had_been_lost():
    detector, settings = make_detector("nishihara2015"), {"duration_s": 7200, "seed": 3}
    whole, loose = (detector.detect(night(faults=f, **settings).recording).events for f in ({}, {"off_body": 0.7}))
    lost = ev.to_spans(loose, ev.UNSCORABLE)
    expected = (~ev.contains(lost, ev.movements(whole)["onset_s"])).sum()
    assert expected > 20
    assert len(ev.movements(loose)) == pytest.approx(expected, rel=0.1)


def test_it_can_be_turned_off_to_replicate_a_paper():
    recording = night(faults={"off_body": 0.5}).recording
    assert OFF_BODY not in set(make_detector("nishihara2015", signal_quality=False).detect(recording).events["reason"])


@pytest.mark.parametrize("rig", ["nishihara", "delay", "lai"])
def test_a_still_baby_and_a_mother_who_turns_lose_nothing(rig):
    session = night(rig=rig, duration_s=400, movement_types=[], episodes_per_hour={"turning": 20, "waking": 0})
    assert len(ev.to_spans(session.events, "maternal_turning"))
    assert Clock().detect(session.recording).events["label"].eq(ev.MOVEMENT).all()


@screened
@dataclass(frozen=True)
class Clock:
    """Fires for 20 s of every 50, and learns what it was given."""

    def detect(self, recording):
        onset_s = np.arange(0, recording.duration_s, 50)
        return Detection(ev.make_events(onset_s, 20), pd.DataFrame({"time_s": onset_s, "score": 1.0}))

    def prepare(self, recording):
        return {"duration_s": np.array(recording.duration_s), "gaps": recording.gaps}

    def fit(self, examples):
        return {"targets": examples[0].targets["onset_s"].to_numpy(), "excluded": examples[0].excluded}

    def predict(self, prepared, weights):
        return Detection(ev.make_events(np.arange(0, prepared["duration_s"], 50), 20))


def test_a_users_own_detector_is_screened_in_detection_and_in_training():
    values = np.sin(np.arange(3000) / 6.0) + np.random.default_rng(0).normal(0, 0.1, 3000)
    values[1110:1690] = 0  # from 111 to 169 s
    recording = Recording((Channel("belt", values, 10, "piezo", "abdomen", "V"),))
    expected = [[0, 20], [50, 70], [100, 110], [110, 170], [200, 220], [250, 270]]
    found, prepared = Clock().detect(recording), Clock().prepare(recording)
    assert ev.to_spans(found.events).tolist() == expected
    assert found.events["reason"].tolist() == ["", "", "", FLAT, "", ""]
    assert 150 not in set(found.scores["time_s"])
    assert prepared["gaps"].tolist() == [[110, 170]]
    assert ev.to_spans(Clock().predict(prepared, {}).events).tolist() == expected
    example = Example("s", "w", 300, prepared, ev.make_events([60, 140]), ev.make_events(), ev.as_spans())
    assert {k: v.tolist() for k, v in Clock().fit([example]).items()} == {"targets": [60], "excluded": [[110, 170]]}
    assert len(Clock(signal_quality=False).detect(recording).events) == 6


def test_bursts_in_bare_noise_are_counted_with_a_caution():
    time_s = np.arange(300 * 40) / 40
    values = np.random.default_rng(0).normal(0, 5e-4, len(time_s))
    values += 0.05 * np.exp(-(((time_s % 60 - 30) / 0.15) ** 2)) * np.sin(4 * np.pi * time_s)
    found = make_detector("nishihara2015").detect(
        Recording((Channel("z", values, 40, "acceleration", "abdomen", "g"),))
    )
    assert len(ev.movements(found.events)) == 5
    assert any(note.startswith(CAUTION) and "never breathing" in note for note in found.notes)


@pytest.mark.parametrize(("unit", "gain"), [("g", 1), ("counts", 16384)])
def test_nishihara_cautions_where_noise_puts_movements_out_of_reach(unit, gain):
    def cautions(noise_g):
        belly, thigh = night(artefacts=["heartbeat", "breathing", "noise"]).recording.channels
        deep_breaths = 0.02 * np.sin(1.7 * np.arange(len(belly.values)) / belly.rate_hz) * (noise_g > 0)
        values = gain * (belly.values + deep_breaths + np.random.default_rng(0).normal(0, noise_g, len(belly.values)))
        found = make_detector("nishihara2015").detect(Recording((replace(belly, values=values, unit=unit), thigh)))
        return [note for note in found.notes if note.startswith(CAUTION) and "too noisy" in note]

    assert (len(cautions(0)), len(cautions(0.015))) == (0, 1)


def test_lai_gives_no_rate_where_every_channel_is_under_its_floor():
    quiet = Channel("a", np.random.default_rng(0).normal(0.7, 1e-5, 30 * 1024), 1024, "acoustic", "abdomen", "V")
    assert ev.to_spans(make_detector("lai2018").detect(Recording((quiet,))).events, ev.UNSCORABLE).tolist() == [[0, 30]]


@pytest.fixture(scope="module")
def qin():
    learner = make_detector("qin2023", rounds=1, threshold=0.5)
    return learner, learner.fit(examples(learner, sessions("qin", women=4, duration_s=240)[:2]))


@pytest.mark.slow
@pytest.mark.parametrize("fault", REASONS)
def test_qin_marks_faults_as_they_arrive_and_never_looks_ahead(qin, fault):
    learner, weights = qin
    session = night(rig="qin", duration_s=900, faults={fault: 0.5}, plain=True)
    whole = learner.predict(learner.prepare(session.recording), weights).events
    assert marked(whole, session, fault) >= 0.85
    assert len(ev.movements(whole)) > 10
    assert (ev.to_spans(whole)[1:, 0] >= ev.to_spans(whole)[:-1, 1] - 1e-9).all()

    samples, stream = np.column_stack([c.values for c in session.recording.channels]), learner.stream(weights)
    edges = np.sort(np.random.default_rng(0).integers(len(samples), size=40))
    pieces = [*map(stream.feed, np.split(samples, edges)), stream.close()]
    pd.testing.assert_frame_equal(ev.join_events(*pieces), whole, check_exact=True)
