"""What `adaptive` promises beyond the contract that all detectors meet."""

import dataclasses
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from fmlib.detectors.adaptive import Adaptive
from fmlib.detectors.adaptive.features import ABDOMEN_BANDS_HZ, ABDOMEN_VIEWS, FRAME_HZ
from fmlib.detectors.adaptive.movements import (
    calibrate,
    choose_rule,
    choose_threshold,
    counting_threshold,
    movement_spans,
)
from fmlib.detectors.adaptive.training import Labelled, label_examples, member_logits
from fmlib.detectors.pretrained.network import ensemble_logits
from fmlib.detectors.shipped_weights import shipped_weights
from fmlib.dsp.filters import resample
from fmlib.events import UNSCORABLE, as_spans, join_events, make_events, movements, overlaps, to_spans
from fmlib.problems import InputError
from fmlib.recording import Channel, Recording
from tests.detectors.cohorts import examples, score, sessions

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

QUICK = Adaptive(networks=2, steps=100)
BRIEF = Adaptive(networks=2, steps=5)


@pytest.fixture(scope="module")
def cohort():
    return sessions("lai", women=5, duration_s=400)


@pytest.fixture(scope="module")
def learned(cohort):
    return examples(QUICK, cohort)


@pytest.fixture(scope="module")
def weights(learned):
    return QUICK.fit(learned[:4])


@pytest.fixture(scope="module")
def recording(cohort):
    return cohort[4].recording


@pytest.fixture(scope="module")
def detect(weights):
    def detect(channels, like):
        return QUICK.predict(QUICK.prepare(dataclasses.replace(like, channels=tuple(channels))), weights)

    return detect


def with_values(channel, values, **changes):
    return dataclasses.replace(channel, values=values, **changes)


def assert_alike(first, second):
    assert len(first.events) > 10
    np.testing.assert_allclose(first.scores, second.scores, atol=0.005)
    np.testing.assert_array_equal(to_spans(first.events), to_spans(second.events))


def test_it_starts_from_the_shipped_networks_in_turn_and_keeps_their_output_for_movement(learned, monkeypatch):
    monkeypatch.setattr("fmlib.detectors.adaptive.training._LEARNING_RATE", 0.0)
    started, shipped = Adaptive(networks=4, steps=1, pretrained_weights=1), shipped_weights(1)
    unchanged, features = started.fit(learned[:4]), learned[4].prepared["features"]
    for member, source in enumerate([0, 1, 2, 0]):
        own = {name: values for name, values in shipped.items() if name.startswith(f"network{source}.")}
        expected = ensemble_logits(features, own)[:, 0]
        np.testing.assert_allclose(member_logits(features, unchanged, True, member, shipped), expected, atol=1e-3)


def test_the_order_of_channels_changes_nothing(recording, detect):
    assert_alike(detect(recording.channels[::-1], recording), detect(recording.channels, recording))


def test_each_channels_gain_sign_and_offset_change_nothing(recording, detect):
    gains = np.geomspace(1e-6, 1e6, len(recording.channels)) * (-1) ** np.arange(len(recording.channels))
    scaled = [with_values(c, g * (c.values.astype(float) + 3)) for c, g in zip(recording.channels, gains, strict=True)]
    assert_alike(detect(scaled, recording), detect(recording.channels, recording))


def test_dead_channels_change_nothing_and_are_noted(recording, detect):
    working = [channel for channel in recording.channels if np.ptp(channel.values)]
    model = working[0]
    blips = np.zeros_like(model.values)
    blips[::50_000] = 0.003
    dead = [
        with_values(model, values, name=f"dead{k}") for k, values in enumerate((0 * blips, 0 * blips + 1.57, blips))
    ]
    alone, beside = detect(working, recording), detect(dead + working, recording)
    assert_alike(beside, alone)
    assert alone.notes == ()
    assert "left out" in beside.notes[0]


@pytest.mark.parametrize(
    "change", ["no reference", "half the channels", "one dies", "a copy", "at 99.7 Hz", "at 30 Hz"]
)
def test_it_still_finds_plain_kicks_after_a_change_of_sensors(recording, learned, detect, change):
    abdomen = [channel for channel in recording.select(site="abdomen") if np.ptp(channel.values)]
    reference, first = recording.select(site="reference"), abdomen[0]
    if change.startswith("at"):
        hz = float(change.split()[1])
        channels = [with_values(c, resample(c.values, c.rate_hz, hz), rate_hz=hz) for c in abdomen + reference]
    else:
        dying = with_values(first, np.where(np.arange(len(first.values)) < 200 * first.rate_hz, first.values, 0.7))
        channels = {
            "no reference": abdomen,
            "half the channels": abdomen[::2] + reference,
            "one dies": [dying, *abdomen[1:], *reference],
            "a copy": [dataclasses.replace(first, name="copy"), *abdomen, *reference],
        }[change]
    found = detect(channels, recording)
    assert score(learned[4:], [found]).f1 >= 0.8
    assert any("no working reference" in note for note in found.notes) == (change == "no reference")
    assert any("rate is too low" in note for note in found.notes) == (change == "at 30 Hz")


def test_time_in_which_every_channel_is_flat_is_unscorable(recording, weights, detect):
    def held(channel):
        values = channel.values.copy()
        values[round(100 * channel.rate_hz) : round(250 * channel.rate_hz)] = 0.7
        return with_values(channel, values)

    screened = detect(map(held, recording.channels), recording).events
    assert to_spans(screened, UNSCORABLE).tolist() == [[99, 251]], "with the seconds of the two steps"
    alone, flat = Adaptive(signal_quality=False), Recording(tuple(map(held, recording.channels)))
    events, scores, _ = alone.predict(alone.prepare(flat), weights)
    assert to_spans(events, UNSCORABLE).tolist() == [[100, 250]]
    assert not overlaps(to_spans(movements(events)), [[100, 250]]).any()
    assert len(scores) == 250 and not scores["time_s"].between(100, 250).any()
    assert len(movements(events)) > 5


@pytest.mark.parametrize(("site", "words"), [("abdomen", "went flat for 30 s"), ("reference", "for part of the")])
def test_a_sensor_that_stops_for_a_while_is_noted(recording, detect, site, words):
    working = [channel for channel in recording.channels if np.ptp(channel.values)]
    stopping = recording.select(site="reference") if site == "reference" else working[:1]
    channels = [
        with_values(c, np.where(np.arange(len(c.values)) < 365 * c.rate_hz, c.values, 0.7)) if c in stopping else c
        for c in working
    ]
    (note,) = detect(channels, recording).notes
    assert words in note


def test_a_model_that_learned_without_a_reference_ignores_one(cohort, learned):
    def bare(session):
        return session._replace(recording=Recording(tuple(session.recording.select(site="abdomen"))))

    without = examples(BRIEF, map(bare, cohort[:2]))
    weights = BRIEF.fit(without)
    worn = dataclasses.replace(cohort[0].recording, hum_hz=None)
    found = BRIEF.predict(BRIEF.prepare(worn), weights)
    pd.testing.assert_frame_equal(found.scores, BRIEF.predict(without[0].prepared, weights).scores)
    assert any("trained without a reference" in note for note in found.notes)


def test_marks_in_excluded_time_teach_it_nothing(learned):
    honest = [dataclasses.replace(e, excluded=as_spans([[100, 200]])) for e in learned[:3]]
    wrong = [dataclasses.replace(e, targets=join_events(e.targets, make_events([120, 150, 180]))) for e in honest]
    first, second = BRIEF.fit(honest), BRIEF.fit(wrong)
    for name in first:
        np.testing.assert_array_equal(first[name], second[name], err_msg=name)


def test_a_point_mark_covers_three_seconds_and_a_span_its_own(learned):
    marked = dataclasses.replace(learned[0], targets=make_events([10.4, 20.5], [0, 1.0]))
    assert np.flatnonzero(label_examples([marked], seed=0)[0].target).tolist() == [9, 10, 11, 20, 21]


def test_a_model_that_learned_nothing_says_so(learned):
    """Two copies of one recording with opposite marks: whatever one teaches is wrong for the other."""
    opposed = [
        dataclasses.replace(learned[0], participant=str(first), targets=make_events(np.arange(first, 400, 20)))
        for first in (5, 15)
    ]
    found = BRIEF.predict(learned[4].prepared, Adaptive(networks=2, steps=30).fit(opposed))
    assert any("little better than chance" in note for note in found.notes)


@pytest.mark.parametrize("marks", [[[20, 45]], [[t, t] for t in range(21, 45, 2)]], ids=["one span", "twelve presses"])
def test_a_long_stretch_is_counted_as_the_rater_counts_it(marks):
    logits = np.where((np.arange(80) >= 20) & (np.arange(80) < 45), 3.0, -3.0)
    rule = choose_rule([Labelled("W1", np.zeros(0), logits > 0, np.ones(80, bool), as_spans(marks))], [logits], None)
    assert len(movement_spans(logits, rule.threshold, int(rule.longest_s))) == pytest.approx(len(marks), rel=0.2)


def test_marks_in_every_epoch_are_refused(learned):
    with pytest.raises(InputError, match="80 of the 80 whole epochs"):
        BRIEF.fit([dataclasses.replace(e, targets=make_events(np.arange(5, 400, 10))) for e in learned[:2]])


def test_a_burst_hidden_under_a_common_pulse_stands_out_in_the_quiet_directions():
    random, time_s = np.random.default_rng(0), np.arange(120 * 64) / 64
    values = np.outer([1.0, 0.6, -1.4], random.normal(size=len(time_s))) + 0.01 * random.normal(size=(3, len(time_s)))
    values[0] += 0.1 * np.sin(2 * np.pi * 5.6 * time_s) * (np.abs(time_s - 60.5) < 0.5)
    channels = tuple(Channel(str(k), row, 64, "piezo", "abdomen", "V") for k, row in enumerate(values))
    features = Adaptive().prepare(Recording(channels))["features"]
    band = features[:, len(ABDOMEN_VIEWS) * ABDOMEN_BANDS_HZ.index(5.6) :]
    peak_s = {view: band[:, column].argmax() / FRAME_HZ for column, view in enumerate(ABDOMEN_VIEWS)}
    assert 60 <= peak_s["quiet directions"] < 61
    assert not 59 <= peak_s["strongest channel"] < 62


def test_the_features_of_a_night_need_little_more_memory_than_those_of_an_hour():
    def peak_bytes(hours):
        values = np.random.default_rng(0).standard_normal(hours * 3600 * 64, np.float32)
        night = Recording((Channel("FM", values, 64, "acceleration", "abdomen", "g"),))
        tracemalloc.start()
        result = Adaptive(signal_quality=False).prepare(night)["features"].nbytes
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak - result

    assert peak_bytes(8) < 1.5 * peak_bytes(1)


def test_a_stretch_is_cut_at_a_deep_valley_but_not_at_a_shallow_one():
    logits = np.array([-5, 2, 1.5, 2, -5, 3, 0.5, 3, -5])
    assert movement_spans(logits, 0, longest_s=10).tolist() == [[1, 4], [5, 6], [6, 8]]


@pytest.mark.parametrize("longest_s", [2, 3, 10])
def test_a_long_stretch_becomes_movements_no_longer_than_the_limit(longest_s):
    spans = movement_spans(1 + 0.1 * np.random.default_rng(0).random(95), 0, longest_s)
    assert (spans[0, 0], spans[-1, 1]) == (0, 95)
    assert (spans[1:, 0] == spans[:-1, 1]).all()
    assert 1 <= np.diff(spans).min() <= np.diff(spans).max() <= longest_s


def test_calibration_recovers_a_planted_line():
    random = np.random.default_rng(0)
    peaks = random.normal(-2, 1, 20_000)
    marked = random.random(len(peaks)) < 1 / (1 + np.exp(-(1.5 * peaks + 2)))
    assert calibrate(peaks, marked) == pytest.approx((1.5, 2), abs=0.1)


def test_the_threshold_lies_midway_between_separate_classes():
    peaks = np.r_[np.linspace(-6, -4, 80), np.linspace(2, 3, 20)]
    assert choose_threshold(peaks, peaks > 0) == pytest.approx((-1, 1), abs=0.05)


def marked_session(true_heights, false_heights):
    """An hour in which the rater marks a movement every 100 s, and a false burst falls midway between each two."""
    onsets, logits = np.arange(10, 3600, 100), np.full(3600, -4.0)
    logits[onsets], logits[onsets + 50] = np.resize(true_heights, 36), np.resize(false_heights, 36)
    marks = as_spans(onsets.repeat(2).reshape(-1, 2))
    return [Labelled("a", np.zeros((0, 0)), np.zeros(3600, bool), np.ones(3600, bool), marks)], [logits]


def test_the_threshold_for_counting_rises_until_stillness_gives_few_events():
    assert counting_threshold(*marked_session([3.5, 1.5], [1.5, 0.5]), np.arange(5.0)) == 2


def test_the_threshold_for_counting_keeps_a_quarter_of_the_raters_count():
    assert counting_threshold(*marked_session([2.5, 1.5, 1.5], [2.5, 2.5, 2.5, 2.5, 2.5, 3.5]), np.arange(5.0)) == 2


def test_aiming_at_counting_raises_the_threshold_and_keeps_the_scores():
    session = marked_session([3.5, 1.5], [1.5, 0.5, 0.5, 0.5])
    agreeing, counting = (choose_rule(*session, None, aim) for aim in ("agreement", "counting"))
    assert agreeing.threshold < 1.5 < counting.threshold < 3.5
    assert (counting.slope, counting.intercept) == (agreeing.slope, agreeing.intercept)
