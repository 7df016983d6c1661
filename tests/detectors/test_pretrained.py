"""What `pretrained` promises beyond the contract that all detectors meet. All signals here are simulated."""

import dataclasses
import functools
import hashlib
import subprocess
import sys

import numpy as np
import pytest

from fmlib import events as ev
from fmlib.detectors import make_detector
from fmlib.detectors import shipped_weights as shipped
from fmlib.detectors.adaptive.features import FEATURES
from fmlib.detectors.fingerprints import fingerprints, is_among
from fmlib.detectors.interface import CAUTION
from fmlib.detectors.networks import load_network, run_network
from fmlib.detectors.pretrained import Pretrained, network, training
from fmlib.dsp.filters import resample
from fmlib.problems import InputError
from fmlib.recording import Recording
from fmlib.simulate import Simulation, simulate_cohort
from fmlib.simulate.truth import FAULT_LABELS
from fmlib.stats.scoring.matching import count_matches
from tests.detectors.cohorts import truth

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

RESTING = ("heartbeat", "breathing", "noise")
KICKS = ("general", "startle", "limb")
RIGS = ["nishihara", "lai", "delay", "qin", "spicher"]
TURNS = {"turning": 12}


def session(rig="qin", duration_s=900, **settings):
    settings = {"movement_types": KICKS, "artefacts": RESTING, "raters": ("truth",)} | settings
    return next(iter(simulate_cohort(Simulation(rig=rig, women=1, duration_s=duration_s, rate_hz=64, **settings))))


@functools.cache
def plain(rig="qin"):
    return session(rig, 600, plain=True, movement_types=("limb",))


def changed(recording, change):
    return Recording(tuple(dataclasses.replace(c, **change(c)) for c in recording.channels))


def moved(recording, **settings):
    return ev.to_spans(Pretrained(**settings).detect(recording).events, ev.MOVEMENT)


def f1(simulated, recording, weights=1):
    marked, found = ev.to_spans(ev.movements(truth(simulated))), moved(recording, weights=weights)
    return 2 * count_matches(marked, found)[0] / (len(marked) + len(found))


@pytest.mark.parametrize(
    ("weights", "sha256"),
    [
        (1, "f94649f8d805a0993f49d82423d3b0eb97fc0e2ebe9cf0ea060b2cab211751e0"),
        (2, "ff18e0436dd659563828576b8211e7398ddba49cc564785e7eb215db8f4f5761"),
    ],
)
def test_the_released_weights_never_change_and_are_small(weights, sha256):
    content = shipped.weights_path(weights).read_bytes()
    assert hashlib.sha256(content).hexdigest() == sha256
    assert len(content) < 1e6


def test_changed_or_unknown_weights_are_refused(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="weights"):
        make_detector("pretrained", weights=3)
    (tmp_path / "other").write_bytes(shipped.weights_path(1).read_bytes()[:-1] + b"?")
    monkeypatch.setattr(shipped, "weights_path", lambda _: tmp_path / "other")
    with pytest.raises(InputError, match="Install fmlib again"):
        shipped.shipped_weights.__wrapped__(1)


@pytest.mark.slow
def test_it_detects_without_torch():
    code = """
import sys
from fmlib.detectors import make_detector
from fmlib.simulate import Simulation, simulate_cohort
(session,) = simulate_cohort(Simulation(rig="qin", women=1, duration_s=120, plain=True))
detector = make_detector("pretrained")
assert len(detector.detect(session.recording).events) and not detector.learned_from(session.recording)
assert "torch" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.slow
def test_numpy_gives_the_logits_of_torch():
    from fmlib.detectors.adaptive.layers import Network

    weights = shipped.shipped_weights(1)
    features = np.random.default_rng(0).standard_normal((600, FEATURES), np.float32)
    members = [load_network(lambda: Network(*training.SIZE), weights, f"network{n}.") for n in range(training.NETWORKS)]
    expected = np.mean([run_network(member, [features[None]])[0] for member in members], axis=0)
    np.testing.assert_allclose(network.ensemble_logits(features, weights), expected, atol=1e-3)


@pytest.mark.slow
def test_the_recipe_is_repeatable_and_gives_networks_of_the_shipped_shape():
    simulated = plain("lai")
    marks = ev.make_events(ev.movements(truth(simulated))["onset_s"], label="general")
    lessons = [training.real_lesson(simulated.recording, marks, 0)], [training.simulated_lesson(0)]
    first, second = (training.train_member(*lessons, member=0, steps=10) for _ in range(2))
    released = shipped.shipped_weights(1)
    assert first.keys() == {name for name in released if name.startswith("network0.")}
    for name, values in first.items():
        assert values.shape == released[name].shape
        np.testing.assert_array_equal(values, second[name])


@pytest.mark.parametrize("rig", RIGS)
@pytest.mark.parametrize("weights", [1, 2])
def test_it_finds_plain_kicks_on_every_rig(rig, weights):
    assert f1(plain(rig), plain(rig).recording, weights) >= 0.8


@pytest.mark.parametrize("rig", RIGS)
@pytest.mark.parametrize(("weights", "aim"), [(1, "agreement"), (2, "counting")])
def test_a_still_baby_gives_nothing_and_stays_scorable(rig, weights, aim):
    """With `aim: agreement`, the second set finds three false movements on the rig `lai`, as its page says."""
    events = Pretrained(weights, aim=aim).detect(session(rig, movement_types=()).recording).events
    assert set(events["label"]) <= {"maternal_movement"}


@pytest.mark.parametrize("weights", [1, 2])
def test_white_noise_gives_nothing_even_unscreened(weights):
    random = np.random.default_rng(0)
    noise = changed(plain().recording, lambda c: {"values": random.standard_normal(len(c.values))})
    for channels in (1, 3, 6):
        assert not len(moved(Recording(noise.channels[:channels]), weights=weights, signal_quality=False))


@pytest.mark.parametrize("weights", [1, 2])
def test_order_gain_sign_offset_and_dead_channels_change_nothing(weights):
    recording, gains = plain().recording, iter([1e3, -1, 1e-3, 7, -50, 0.2])
    other = changed(recording, lambda c: {"values": (c.values.astype(float) + 2) * next(gains)})
    dead = dataclasses.replace(other.channels[0], name="dead", values=np.zeros_like(other.channels[0].values))
    found = moved(Recording((dead, *other.channels[::-1])), weights=weights, signal_quality=False)
    assert len(found) > 20
    np.testing.assert_array_equal(found, moved(recording, weights=weights))


@pytest.mark.parametrize("kind", ["acceleration", "angular_rate", "acoustic", "piezo"])
@pytest.mark.parametrize("weights", [1, 2])
def test_any_kind_of_sensor_serves_at_25_hz(kind, weights):
    slow = changed(plain().recording, lambda c: {"values": resample(c.values, 64, 25), "rate_hz": 25, "kind": kind})
    assert f1(plain(), slow, weights) >= 0.8


def test_a_rate_too_low_is_refused():
    slow = changed(plain().recording, lambda c: {"values": c.values[::4], "rate_hz": 16})
    with pytest.raises(InputError, match=r"25 Hz or more.* 16 Hz"):
        Pretrained().detect(slow)


def test_one_channel_gives_a_caution():
    for rig, expected in (("nishihara", True), ("qin", False)):
        assert any(note.startswith(CAUTION) for note in Pretrained().detect(plain(rig).recording).notes) == expected


def test_kicks_drowned_in_a_sensors_noise_give_a_caution():
    random = np.random.default_rng(0)
    weak = changed(plain().recording, lambda c: {"values": c.values + random.normal(0, 0.1, len(c.values))})
    notes = Pretrained(signal_quality=False).detect(weak).notes
    assert any(note.startswith(CAUTION) and "too weak" in note for note in notes)


@pytest.mark.parametrize("rig", ["nishihara", "qin"])
@pytest.mark.parametrize("weights", [1, 2])
def test_halving_the_true_rate_about_halves_the_count(rig, weights):
    sessions = [session(rig, 7200, movements_per_hour=rate) for rate in (120, 60)]
    true = [len(ev.movements(truth(one))) for one in sessions]
    found = [len(moved(one.recording, weights=weights)) for one in sessions]
    assert true[1] < 0.65 * true[0]
    assert found[1] / found[0] == pytest.approx(true[1] / true[0], rel=0.2)


@pytest.mark.parametrize("rig", ["nishihara", "qin"])
@pytest.mark.parametrize("weights", [1, 2])
def test_a_bout_of_hiccups_is_named_and_not_counted(rig, weights):
    simulated = session(rig, 3600, movement_types=(*KICKS, "hiccup"), episodes_per_hour={"hiccup": 2})
    bouts, events = ev.to_spans(truth(simulated), ev.HICCUP), Pretrained(weights).detect(simulated.recording).events
    named, length_s = ev.to_spans(events, ev.HICCUP), ev.covered_s(bouts)
    assert length_s > 200
    assert ev.covered_s(ev.intersection(named, bouts)) > 0.9 * length_s
    assert ev.covered_s(ev.difference(named, bouts)) < 0.1 * length_s
    assert ev.contains(bouts, ev.movements(events)["onset_s"]).sum() < length_s / 60
    counted = ev.contains(bouts, moved(simulated.recording, weights=weights, count_hiccups=True)[:, 0]).sum()
    assert length_s / 3 < counted < length_s / 1.5, "hiccups come about 2 s apart"


@pytest.mark.parametrize("weights", [1, 2])
def test_a_turn_of_the_mother_is_named_and_costs_only_its_own_seconds(weights):
    still = session("spicher", 1200, movements_per_hour=200)
    turning = session("spicher", 1200, movements_per_hour=200, artefacts=(*RESTING, "turning"), episodes_per_hour=TURNS)
    turns, events = (
        ev.to_spans(truth(turning), "maternal_turning"),
        Pretrained(weights).detect(turning.recording).events,
    )
    assert len(turns) >= 2
    assert ev.overlaps(turns, ev.to_spans(events, "maternal_movement")).all()
    assert ev.UNSCORABLE not in set(events["label"])
    before, after = moved(still.recording, weights=weights), ev.to_spans(events, ev.MOVEMENT)
    assert not ev.contains(turns, after[:, 0]).any()
    away = before[~ev.touches(before, turns + np.array([-3, 3]))]
    assert ev.touches(away, after).mean() >= 0.9


@pytest.mark.parametrize("fault", FAULT_LABELS)
@pytest.mark.parametrize("weights", [1, 2])
def test_lost_time_is_marked_and_the_rest_keeps_its_count(fault, weights):
    whole, faulty = (session("qin", 2400, movements_per_hour=200, faults=faults) for faults in ({}, {fault: 0.5}))
    lost, events = ev.to_spans(truth(faulty), FAULT_LABELS[fault]), Pretrained(weights).detect(faulty.recording).events
    unscorable = ev.to_spans(events, ev.UNSCORABLE)
    assert ev.covered_s(ev.intersection(unscorable, lost)) >= 0.9 * ev.covered_s(lost) > 1000
    expected = np.count_nonzero(~ev.contains(unscorable, moved(whole.recording, weights=weights)[:, 0]))
    assert len(ev.movements(events)) == pytest.approx(expected, rel=0.15, abs=2)


@pytest.mark.parametrize("fault", ["noisy", "crackling", "hum"])
def test_the_second_set_names_a_bad_channel_and_keeps_its_count(fault):
    whole, faulty = (session("qin", 2400, movements_per_hour=200, faults=faults) for faults in ({}, {fault: 0.6}))
    found, before = Pretrained(2).detect(faulty.recording), len(moved(whole.recording, weights=2))
    assert before > 30
    assert len(ev.movements(found.events)) == pytest.approx(before, rel=0.15)
    assert any(note.startswith(f"{CAUTION}Channel") for note in found.notes)
    assert any("set aside" in note for note in found.notes)


def test_the_second_set_ignores_an_unplugged_input_that_flickers():
    recording, random = plain("lai").recording, np.random.default_rng(0)
    flickering = changed(
        recording, lambda c: {} if np.ptp(c.values) else {"values": 0.003 * (random.random(len(c.values)) < 0.002)}
    )
    np.testing.assert_array_equal(moved(flickering, weights=2), moved(recording, weights=2))


def test_the_second_set_keeps_its_count_through_turns_in_bed():
    still, turning = (session("qin", 3600, movements_per_hour=200, turns_in_bed=count) for count in (0, 5))
    assert len(moved(turning.recording, weights=2)) == pytest.approx(len(moved(still.recording, weights=2)), rel=0.1)


def test_the_second_set_takes_channels_of_unequal_rates_and_lengths():
    first, second, *rest = plain().recording.channels
    slower = dataclasses.replace(first, values=resample(first.values, 64, 29.3), rate_hz=29.3)
    shorter = dataclasses.replace(second, values=second.values[: 64 * 580])
    assert f1(plain(), Recording((slower, shorter, *rest)), 2) >= 0.8


@pytest.mark.parametrize("weights", [1, 2])
def test_counting_keeps_only_the_surer_events_and_the_same_scores(weights):
    recording = session("qin", 1200, movements_per_hour=200).recording
    agreeing, counting = (Pretrained(weights, aim=aim).detect(recording) for aim in ("agreement", "counting"))
    lenient, strict = (ev.movements(found.events) for found in (agreeing, counting))
    assert 10 < len(strict) < len(lenient)
    assert ev.overlaps(ev.to_spans(strict), ev.to_spans(lenient)).all()
    assert lenient["score"].min() < 0.62 < strict["score"].min()
    assert agreeing.scores.equals(counting.scores)


@pytest.mark.parametrize(
    "change",
    [
        lambda c: {"name": "other", "values": np.round(-4000 * c.values), "kind": "piezo"},
        lambda c: {"values": resample(c.values, 64, 25), "rate_hz": 25},
        lambda c: {"values": c.values[6_410:20_000]},
    ],
    ids=["counts", "slower", "excerpt"],
)
def test_a_fingerprint_knows_one_changed_channel_of_its_recording_and_no_other(change):
    hers, other = (session(seed=seed).recording for seed in (1, 2))
    known = fingerprints([hers])
    assert is_among(changed(Recording(hers.channels[2:3]), change), known)
    assert not is_among(changed(other, change), known)
