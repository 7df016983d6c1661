"""Faults of one channel, against the simulator's truth and against signals made here."""

import dataclasses
import functools

import numpy as np
import pytest

from fmlib import events as ev
from fmlib.detectors import make_detector
from fmlib.detectors.interface import CAUTION
from fmlib.dsp.bad_channels import COUNTER, CRACKLING, HUM, NOISY, channel_faults, fault_descriptions
from fmlib.recording import Channel, Recording
from fmlib.simulate import Simulation, simulate_cohort
from fmlib.simulate.truth import CHANNEL_FAULT_LABELS

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@functools.cache
def session(rig="qin", fault=None, **settings):
    faults = {fault: 0.5} if fault else {}
    simulation = Simulation(rig=rig, women=1, duration_s=900, rate_hz=80, raters=["truth"], faults=faults, **settings)
    return next(simulate_cohort(simulation))


def with_added(recording, rows, added):
    channels = list(recording.channels)
    for row in rows:
        channels[row] = dataclasses.replace(channels[row], values=channels[row].values + added())
    return dataclasses.replace(recording, channels=tuple(channels))


def late_noise(seed=0):
    """Noise of 0.05 g from 300 s to 600 s."""
    random, time_s = np.random.default_rng(seed), np.arange(900 * 80) / 80
    return lambda: random.normal(0, 0.05, len(time_s)) * ((time_s >= 300) & (time_s < 600))


@pytest.mark.parametrize("rig", ["nishihara", "lai", "qin"])
@pytest.mark.parametrize(("fault", "name"), [("noisy", NOISY), ("crackling", CRACKLING), ("hum", HUM)])
def test_a_fault_is_found_on_its_own_channel_and_at_its_own_time(rig, fault, name):
    whole, faulty = session(rig), session(rig, fault)
    pairs = zip(whole.recording.channels, faulty.recording.channels, strict=True)
    (spoilt,) = [after for before, after in pairs if not np.array_equal(before.values, after.values)]
    found, true = channel_faults(faulty.recording), ev.to_spans(faulty.events, CHANNEL_FAULT_LABELS[fault])
    assert {each.channel for each in found} == {spoilt}
    spans = ev.as_spans([(each.start_s, each.stop_s) for each in found if each.fault == name])
    assert ev.covered_s(ev.intersection(spans, true)) > 0.7 * 450
    assert ev.covered_s(ev.difference(spans, true)) < 70


@pytest.mark.parametrize("rig", ["nishihara", "lai", "qin", "spicher"])
def test_kicks_and_turns_in_bed_accuse_no_channel(rig):
    assert not channel_faults(session(rig, turns_in_bed=5, movements_per_hour=300).recording)


def test_noise_on_every_channel_is_no_fault_of_one():
    assert not channel_faults(with_added(session().recording, range(6), late_noise()))


def test_hum_on_a_working_channel_is_no_fault():
    hum = 0.05 * np.sin(2 * np.pi * 30 * np.arange(900 * 80) / 80)
    assert not channel_faults(with_added(session().recording, range(6), lambda: hum))


def test_a_gap_is_not_a_quiet_time_against_which_the_rest_is_noisy():
    recording = session("nishihara").recording
    values = recording.channels[0].values.copy()
    values[100 * 80 : 400 * 80] *= 1e-3
    channel = dataclasses.replace(recording.channels[0], values=values)
    assert not channel_faults(Recording((channel,), ev.as_spans([100, 400])))


def test_the_words_and_a_detectors_caution_say_which_channel_and_when():
    recording = with_added(session().recording, [2], late_noise())
    assert fault_descriptions(recording) == ["", "", "noisy from 0:05:00 to 0:10:00", "", "", ""]
    said = f"{CAUTION}Channel left_z was noisy from 0:05:00 to 0:10:00."
    found = make_detector("pretrained").detect(recording)
    assert any(note.startswith(said) for note in found.notes)
    assert ev.UNSCORABLE not in set(found.events["label"]), "one axis's noise is not the mother's movement"
    assert not any("left_z" in n for n in make_detector("pretrained", signal_quality=False).detect(recording).notes)


def test_a_counter_of_rows_is_named_and_cannot_show_that_a_sensor_is_worn():
    noise = np.random.default_rng(0).normal(600, 3, 12_000).round()
    columns = {"row": np.arange(12_000.0) % 16, "sensor": noise}
    recording = Recording(tuple(Channel(name, v, 40, "piezo", "abdomen", "counts") for name, v in columns.items()))
    assert [(fault.channel.name, fault.fault) for fault in channel_faults(recording)] == [("row", COUNTER)]
    events = make_detector("pretrained").detect(recording).events
    assert events[["onset_s", "duration_s", "reason"]].values.tolist() == [[0, 300, "the sensor is off the body"]]


@pytest.mark.parametrize("volts", [0.001, 0.005, 0.05])
def test_flicker_under_hum_is_only_hum_and_a_weak_sensors_bursts_are_not(volts):
    random, time_s = np.random.default_rng(0), np.arange(300 * 512) / 512
    hum, flicker = volts * np.sin(2 * np.pi * 60 * time_s), 0.003 * (random.random(len(time_s)) < 0.001)
    kicks = 0.02 * np.exp(-(((time_s % 30 - 15) / 0.2) ** 2)) * np.sin(30 * time_s)
    columns = {"unplugged": hum + flicker, "weak": hum + kicks + random.normal(0, 0.0003, len(time_s))}
    recording = Recording(tuple(Channel(name, v, 512, "acoustic", "abdomen", "V") for name, v in columns.items()))
    assert [(fault.channel.name, fault.fault) for fault in channel_faults(recording)] == [("unplugged", HUM)]
