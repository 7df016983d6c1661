"""The overnight counter: each step by hand, then simulated nights. Seeds 1, 2 and 5 chose its defaults."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from fmlib.detectors import make_detector
from fmlib.detectors.nishihara2015 import Nishihara2015
from fmlib.events import as_spans, covered_s, intersection, movements, to_spans, touches
from fmlib.problems import InputError
from fmlib.recording import Channel, Recording
from fmlib.simulate import Simulation, simulate_cohort
from fmlib.stats.scoring.epochs import epoch_cells, epoch_statistics, positive_epochs
from fmlib.stats.scoring.spacing import interval_histogram, suspect_peaks

DETECTOR = Nishihara2015()


def channel(bursts=(), site="abdomen", rate_hz=50.0, size=0.03, name="FM", **more):
    """Five minutes of gravity, a heartbeat and noise, with a short 3 Hz burst at each time."""
    time_s = np.arange(round(300 * rate_hz)) / rate_hz
    values = 1 + np.random.default_rng(0).normal(0, 2e-4, len(time_s))
    for centres, peak, width_s in ((np.arange(0.3, 300, 0.85), 0.002, 0.08), (bursts, size, 0.12)):
        for centre in centres:
            near = slice(max(int((centre - 1) * rate_hz), 0), int((centre + 1) * rate_hz))
            values[near] += (
                peak * np.exp(-0.5 * ((time_s[near] - centre) / width_s) ** 2) * np.sin(19 * (time_s[near] - centre))
            )
    return Channel(name, values, rate_hz, "acceleration", site, "g", **more)


def thigh(bursts=(), **more):
    return channel(bursts, "reference", size=0.2, name="MM", **more)


def found(*channels, label="movement", detector=DETECTOR, **more):
    """The whole seconds at which events start."""
    events = detector.detect(Recording(channels, **more)).events
    return list(events.loc[events["label"] == label, "onset_s"].round())


@pytest.mark.parametrize("site", ["abdomen", "reference"])
@pytest.mark.parametrize("hz", [0.1, 0.3, 1.0, 2.5, 5.0])
def test_the_filters_have_the_papers_slopes_and_notches(site, hz):
    wave = np.sin(2 * np.pi * hz * np.arange(20_000) / 100)
    filtered = Nishihara2015(notch_q=10).filter(Channel("x", wave, 100, "acceleration", site, "g"))
    notched = hz == 1.0 or (hz == 0.3 and site == "abdomen")
    gain = 0 if notched else (1 + (0.5 / hz) ** 2) ** -0.5 * (1 + (hz / 2.5) ** 4) ** -0.5
    assert np.sqrt(2) * filtered.values[8000:14400].std() == pytest.approx(gain, abs=0.006)


def test_the_integral_is_the_rectified_mean_per_50_ms():
    filtered = Channel("x", np.array([1.0, -1, 3, -3, 0, 0, 0, -2, 9]), 80, "acceleration", "abdomen", "g")
    integral = DETECTOR.integrate(filtered)
    assert (list(integral.values), integral.rate_hz) == ([2, 0.5], 20)


def test_the_threshold_is_twice_the_mean_of_three_seconds_either_side():
    values = np.random.default_rng(0).random(400)
    threshold = DETECTOR.threshold(Channel("x", values, 20, "acceleration", "abdomen", "g"), gaps=[[15, 16]])
    assert threshold[[0, 100, 280]] == pytest.approx(
        [2 * values[:61].mean(), 2 * values[40:161].mean(), 2 * np.r_[values[220:300], values[320:341]].mean()]
    )


@pytest.mark.parametrize("rate_hz", [10, 40, 99.37, 256, 1000])
@pytest.mark.parametrize("gain", [1e-3, 16384])
def test_bursts_are_found_at_any_rate_and_gain(rate_hz, gain):
    fetal = channel([50, 120, 200, 290], rate_hz=rate_hz)
    assert found(replace(fetal, values=fetal.values * gain, unit="counts"), thigh([120])) == [50, 200, 290]


def test_an_absolute_level_rejects_what_lies_under_it():
    fetal = channel([50, 120])
    assert found(fetal, detector=Nishihara2015(level=0.002)) == [50, 120]
    assert found(fetal, detector=Nishihara2015(level=0.05), label="maternal_breathing") == [50, 120]


def test_each_signal_keeps_the_reason_for_its_verdict():
    fetal = channel([20, 50, *np.arange(100, 150, 2), 215])
    fetal.values[:] += channel([35], size=0.004).values - channel().values
    steps = DETECTOR.steps(Recording((fetal, thigh([50, 200, 210, 220, 230]))))
    expected = ["movement", "maternal_breathing", "maternal_movement", "hiccup", "unscorable"]
    assert list(steps.signals["label"]) == [*expected[:3], *["hiccup"] * 25, "unscorable"]
    events = steps.detection.events
    assert list(events["label"]) == expected
    assert events["reason"][1:].nunique() == 4
    np.testing.assert_allclose(to_spans(events)[3:], [[100, 148.3], [200, 232]], atol=1)


def test_waking_takes_four_maternal_movements_in_a_minute():
    assert found(channel([125]), thigh([100, 115, 135])) == [125]
    assert found(channel([125]), thigh([100, 115, 135, 165])) == [125]
    assert found(channel([125]), thigh([100, 115, 135, 155])) == []


def test_hiccups_take_over_fifteen_signals_a_minute_about_two_seconds_apart():
    assert len(found(channel(100 + 2.5 * np.arange(15)))) == 15
    assert found(channel(100 + 2.5 * np.arange(16)), label="hiccup") == [100]
    slower = DETECTOR.detect(Recording((channel(100 + 3.7 * np.arange(30)), thigh())))
    assert len(movements(slower.events)) == 30
    assert "peak at 3–5 s" in slower.notes[0]


def test_the_histogram_rounds_intervals_and_names_its_peaks():
    assert {k: n for k, n in enumerate(interval_histogram([0, 1.6, 4, 44, 90])) if n} == {2: 2, 40: 1}
    chance = np.cumsum(np.random.default_rng(0).exponential(15, 800))
    assert suspect_peaks(chance) == suspect_peaks([]) == suspect_peaks([1, 3]) == {}
    assert list(suspect_peaks(np.r_[chance, -2.2 * np.arange(300)])) == ["hiccups"]
    assert list(suspect_peaks(np.r_[chance, -4.0 * np.arange(600)])) == ["breathing"]


def test_a_short_rhythm_is_found_and_placed_in_a_long_night():
    chance = np.cumsum(np.random.default_rng(0).exponential(15, 800))
    ((name, time_s),) = suspect_peaks(np.r_[chance, 5000 + 4.0 * np.arange(40)]).items()
    assert name == "breathing"
    assert 5000 <= time_s <= 5160


def test_scattered_pairs_make_a_peak_without_any_run():
    first_s = 100.0 * np.arange(25)
    assert list(suspect_peaks(np.r_[first_s, first_s + 2, first_s + 50])) == ["hiccups"]


def test_hiccups_that_fill_most_of_a_recording_do_not_raise_the_level():
    fetal = channel([20, *np.arange(60, 260, 2.2), 285])
    assert (found(fetal), found(fetal, label="hiccup")) == ([20, 285], [60])


def test_hiccups_that_straddle_the_level_are_still_a_bout():
    fetal = channel(np.arange(100, 200, 6.6))
    fetal.values[:] += channel(np.arange(100, 200, 2.2)).values - channel().values  # every third is twice as high
    level = 0.7 * DETECTOR.steps(Recording((fetal,))).signals["peak"].max()
    assert found(fetal, detector=Nishihara2015(level=level)) == []
    assert found(fetal, detector=Nishihara2015(level=level), label="hiccup") == [100]


def test_a_long_gap_neither_lowers_the_level_nor_adds_a_movement():
    fetal = channel([20, 280])
    fetal.values[2000:13000] = 1
    fetal.values[13000:] += 0.5
    assert found(fetal, gaps=as_spans([40, 260])) == [20, 280]


def test_a_stuck_sensor_is_unscorable_and_not_still():
    fetal = channel([20, 280])
    fetal.values[2000:13000] = 2
    events = DETECTOR.detect(Recording((fetal,))).events
    assert list(movements(events)["onset_s"].round()) == [20, 280]
    assert covered_s(intersection(to_spans(events, "unscorable"), [40, 260])) == pytest.approx(220)


def test_a_missing_dead_or_failing_reference_is_said():
    dead, failing = replace(thigh(), values=np.zeros(15000)), replace(thigh(), values=thigh().values[:5000])
    for reference, words in (((), "no working"), ((dead,), "no working"), ((failing,), "nothing for 200 s")):
        (note,) = DETECTOR.detect(Recording((channel([50]), *reference))).notes
        assert words in note
    assert DETECTOR.detect(Recording((channel([50]), thigh()))).notes == ()


def test_three_axis_sensors_give_the_normal_axis_and_reject_on_any():
    belt = [channel(bursts, name=f"A{a}", axis=a) for a, bursts in zip("xyz", ([30], [60], [90, 120]), strict=True)]
    leg = [thigh(bursts, axis=a) for a, bursts in zip("xyz", ([120], [], []), strict=True)]
    assert found(*belt, *leg) == [90]
    assert found(*belt, *leg, detector=Nishihara2015(channel="Ay")) == [60]
    with pytest.raises(InputError, match='Did you mean "Ay"'):
        found(*belt, detector=Nishihara2015(channel="Ayy"))


def test_what_cannot_work_is_explained():
    with pytest.raises(InputError, match="at 2 Hz"):
        found(channel(rate_hz=2))
    with pytest.raises(InputError, match="low_hz"):
        make_detector("nishihara2015", low_hz=3)


def test_epoch_kappa_on_simulated_nights_is_at_least_080():
    cells = []
    for night in simulate_cohort(Simulation(women=6, weeks=(24, 36), duration_s=7200, seed=101, raters=["truth"])):
        events = DETECTOR.detect(night.recording).events
        cells.append(epoch_cells(*(positive_epochs(to_spans(movements(e)), 7200) for e in (night.events, events))))
        assert len(events) - len(movements(events)) < 2 * 150
    assert 0.80 <= epoch_statistics(pd.DataFrame(cells).sum())["kappa"] < 1


@pytest.mark.parametrize(
    ("artefact", "episodes", "rejected_as"),
    [
        ("noise", {}, None),
        ("heartbeat", {}, None),
        ("breathing", {"irregular_breathing": 2}, "maternal_breathing"),
        ("turning", {"turning": 20}, "maternal_movement"),
        ("legs", {"legs": 30}, "maternal_movement"),
        ("periodic_legs", {"periodic_legs": 4}, "maternal_movement"),
        ("laughs", {}, "maternal_movement"),
        ("waking", {"waking": 4}, "unscorable"),
        ("hiccup", {"hiccup": 2}, "hiccup"),
    ],
)
def test_each_artefact_alone_adds_almost_no_movements(artefact, episodes, rejected_as):
    alone = {"movement_types": [artefact]} if artefact == "hiccup" else {"artefacts": [artefact, "noise"]}
    settings = {"movement_types": [], "artefacts": ["noise"], **alone, "episodes_per_hour": episodes}
    false = 0
    for night in simulate_cohort(Simulation(women=4, duration_s=1800, seed=102, raters=["truth"], **settings)):
        # A body with no breathing or pulse would be called off the body, and test nothing.
        events = Nishihara2015(signal_quality=False).detect(night.recording).events
        false += len(movements(events))
        if rejected_as:
            assert touches(to_spans(night.events), to_spans(events, rejected_as)).mean() > 0.8
    assert false / 2 <= 3  # an hour, where a baby makes about 100
