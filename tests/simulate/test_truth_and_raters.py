import numpy as np
import pandas as pd
import pytest
import scipy

from fmlib.events import contains, movements, to_spans
from fmlib.problems import InputError
from fmlib.settings import validate_block
from fmlib.simulate import Simulation, simulate_cohort
from fmlib.simulate.raters import rate
from fmlib.simulate.truth import draw_truth
from fmlib.simulate.visits import plan_visits

DAY = {"duration_s": 86_400, "weeks_spread": 0, "spread_between_sessions": 0, "artefacts": ()}


def one(**settings):
    return next(simulate_cohort(Simulation(**{"women": 1, "duration_s": 600, **settings})))


def per_hour(visit):
    return len(movements(draw_truth(visit).fetal)) * 3600 / visit.simulation.session_s


def test_a_seed_fixes_signals_and_marks_and_another_seed_changes_them():
    first, again, other = one(seed=1), one(seed=1), one(seed=2)
    assert first.events.equals(again.events)
    assert np.array_equal(first.recording.channels[0].values, again.recording.channels[0].values)
    assert not first.events.equals(other.events)
    assert not np.array_equal(first.recording.channels[0].values, other.recording.channels[0].values)


def test_a_woman_is_the_same_in_a_larger_cohort():
    assert np.array_equal(one().recording.channels[0].values, one(women=9).recording.channels[0].values)


def test_every_rig_and_rate_sees_one_timeline():
    rigs = [{"rig": "nishihara"}, {"rig": "nishihara", "rate_hz": 128}, {"rig": "qin"}, {"rig": "lai", "rate_hz": 64}]
    first, *others = (movements(one(raters=["truth"], **rig).events).reset_index(drop=True) for rig in rigs)
    assert len(first) > 0
    assert all(first.equals(other) for other in others)


@pytest.mark.parametrize("change", [-0.05, 0.0])
def test_the_rate_follows_the_planted_change_by_week(change):
    simulation = Simulation(women=4, weeks=(24, 36), change_per_week=change, spread_between_women=0, **DAY)
    rates = pd.DataFrame([(v.gestational_age, per_hour(v)) for v in plan_visits(simulation)]).groupby(0)[1].mean()
    assert rates[24] == pytest.approx(105 * (1 + change) ** -6, rel=0.08)
    assert rates[36] == pytest.approx(105 * (1 + change) ** 6, rel=0.08)


def test_women_differ_by_the_stated_spread_and_keep_their_level():
    visits = plan_visits(Simulation(women=20, weeks=(28, 32), change_per_week=0, spread_between_women=0.4, **DAY))
    logs = np.log([per_hour(visit) for visit in visits]).reshape(20, 2)
    assert 0.25 < logs.mean(axis=1).std(ddof=1) < 0.55
    assert np.corrcoef(logs.T)[0, 1] > 0.9


def test_movements_come_in_cycles_of_rest_and_activity():
    onset_s = movements(draw_truth(plan_visits(Simulation(women=1, **DAY))[0]).fetal)["onset_s"]
    counts = np.histogram(onset_s, np.arange(0, 86_401, 300))[0]
    assert counts.var() / counts.mean() > 2  # 1 for a steady Poisson process
    assert np.corrcoef(counts[:-1], counts[1:])[0, 1] > 0.25


def test_missed_visits_are_counted_exactly_and_leave_every_woman_one():
    weeks = (24, 28, 32, 36)
    assert len(plan_visits(Simulation(women=12, weeks=weeks, missed_visits=4))) == 44
    assert len({visit.woman.name for visit in plan_visits(Simulation(women=5, weeks=weeks, missed_visits=15))}) == 5


@pytest.fixture(scope="module")
def marks():
    """A day of one woman, with every rater."""
    raters = ("truth", "ultrasound", "mother", "scorer", "observer")
    artefacts = ("laughs", "turning", "legs", "periodic_legs", "waking", "breathing")
    visit = plan_visits(
        Simulation(women=1, duration_s=86_400, raters=raters, artefacts=artefacts, movements_per_hour=40)
    )[0]
    truth = draw_truth(visit)
    return truth, dict(list(rate(visit, truth).groupby("rater")))


def caught(real, marked, window_s):
    after_s = marked["onset_s"].to_numpy() - real["onset_s"].to_numpy()[:, None]
    meets = (after_s >= window_s[0]) & (after_s <= window_s[1])
    return meets.any(axis=1), meets.any(axis=0), after_s[meets]


@pytest.mark.parametrize(
    ("rater", "least", "most"), [("ultrasound", 0.75, 0.92), ("mother", 0.2, 0.7), ("scorer", 0.5, 0.97)]
)
def test_each_rater_misses_some_movements_and_marks_some_that_did_not_happen(marks, rater, least, most):
    truth, raters = marks
    found, real, _ = caught(movements(truth.fetal), movements(raters[rater]), (-1, 4))
    assert least < found.mean() < most
    assert 0.02 < 1 - real.mean() < 0.35


def test_the_mother_feels_the_strong_movements_and_presses_late(marks):
    truth, raters = marks
    real = movements(truth.fetal)
    found, _, after_s = caught(real, raters["mother"], (-2, 4))
    strong = (real["strength_g"] > real["strength_g"].median()).to_numpy()
    assert found[strong].mean() > found[~strong].mean() + 0.2
    assert 0.6 < np.median(after_s) < 2.5


def test_the_truth_has_every_type_and_disturbance(marks):
    fetal = {"general", "startle", "limb", "hiccup"}
    maternal = {f"maternal_{name}" for name in ("laugh", "turning", "leg", "waking", "movement", "irregular_breathing")}
    assert set(marks[1]["truth"]["label"]) == fetal | maternal


def test_the_scorer_does_not_score_waking(marks):
    truth, raters = marks
    awake = to_spans(truth.maternal, "maternal_waking")
    assert to_spans(raters["scorer"], "unscorable") == pytest.approx(awake, abs=0.002)
    assert not contains(awake, movements(raters["scorer"])["onset_s"]).any()


def power_peak_hz(values, rate_hz, band_hz):
    frequency_hz, power = scipy.signal.welch(values, rate_hz, nperseg=round(64 * rate_hz))
    inside = (frequency_hz > band_hz[0]) & (frequency_hz < band_hz[1])
    return frequency_hz[inside][power[inside].argmax()]


def test_breathing_and_the_heartbeat_have_human_rates():
    breathing = one(movement_types=(), artefacts=["breathing"]).recording.channels[0].values
    assert 12 < 60 * power_peak_hz(breathing, 40, (0.05, 2)) < 20
    beating = one(movement_types=(), artefacts=["heartbeat"]).recording.channels[0].values
    assert 55 < 60 * power_peak_hz(np.abs(beating - np.median(beating)), 40, (0.5, 1.8)) < 95


def swing(channel, spans):
    return np.array([np.ptp(channel.values[slice(*(span * channel.rate_hz).astype(int))]) for span in spans])


def test_the_baby_moves_the_abdomen_and_a_leg_moves_the_thigh():
    session = one(artefacts=(), movement_types=["limb", "general"], movements_per_hour=300, raters=["truth"])
    abdomen, thigh = (swing(channel, to_spans(session.events)) for channel in session.recording.channels)
    assert np.median(abdomen) > 0.01
    assert np.median(thigh / abdomen) < 0.05
    far = ~contains(to_spans(session.events) + np.array([-2, 2]), np.arange(600 * 40) / 40)
    assert np.ptp(session.recording.channels[0].values[far]) < 0.001

    session = one(artefacts=["legs"], movement_types=(), episodes_per_hour={"legs": 60}, raters=["truth"])
    abdomen, thigh = (swing(channel, to_spans(session.events)) for channel in session.recording.channels)
    assert np.median(thigh / abdomen) > 3


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"womn": 3}, 'Did you mean "women"'),
        ({"weeks": [28, 28]}, "names a week twice"),
        ({"women": 2, "weeks": [28, 32], "missed_visits": 3}, "at most 2"),
        ({"duration_s": 86_400, "rate_hz": 4096}, "Lower one of them"),
    ],
)
def test_impossible_settings_are_refused_with_the_cause(settings, message):
    with pytest.raises(InputError, match=message):
        validate_block(Simulation, settings)
