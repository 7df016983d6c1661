"""The planning simulations, against closed forms and textbook sample sizes."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fmlib.events import Timeline, as_spans, make_events
from fmlib.problems import InputError
from fmlib.settings import validate_block
from fmlib.stats.power.pilot import agreement_variances, binary_icc, count_dispersion, group_variances, trend_variances
from fmlib.stats.power.precision import KappaDesign, SensitivityDesign, simulated_precision, women_for_precision
from fmlib.stats.power.simulation import (
    Attendance,
    GroupDesign,
    TrendDesign,
    exact_power,
    simulated_power,
    women_for_power,
)

TREND = {
    "visits": (24, 28, 32, 36),
    "rates_per_hour": (110, 105, 100, 80),
    "session_min": 60,
    "between_sd": 30,
    "within_sd": 20,
    "dispersion": 3,
}
SENSITIVITY = {
    "visits": 2,
    "session_min": 30,
    "rate_per_hour": 60,
    "rate_cv": 0.3,
    "sensitivity": 0.7,
    "sensitivity_icc": 0.08,
}
KAPPA = {"visits": 2, "session_min": 30, "prevalence": 0.15, "kappa": 0.6, "kappa_sd": 0.1}


def paired(effect_size, **others):
    """Two visits whose difference has an SD of 1."""
    two = {"visits": (24, 36), "rates_per_hour": (0, effect_size), "within_sd": 0.5**0.5, "dispersion": 0}
    return TrendDesign(**TREND | two | others)


def test_exact_power_equals_statsmodels_for_a_paired_t_test():
    from statsmodels.stats.power import TTestPower

    for test in ("robust", "slope"):
        assert exact_power(paired(0.5), 34, test) == pytest.approx(TTestPower().power(0.5, 34, 0.05))


@pytest.mark.parametrize("test", ["robust", "slope"])
def test_simulated_power_agrees_with_the_noncentral_f(test):
    design = TrendDesign(**TREND, slope_sd=2)
    assert simulated_power(design, 14, 1500, test=test) == pytest.approx(exact_power(design, 14, test), abs=0.035)


@pytest.mark.parametrize(("effect_size", "textbook"), [(0.2, 199), (0.5, 34), (1.0, 10)])
@pytest.mark.slow
def test_the_women_needed_are_those_of_the_paired_t_test(effect_size, textbook):
    needed = women_for_power(paired(effect_size), 0.8, 4000)
    assert needed.women == pytest.approx(textbook, rel=0.06, abs=1)
    assert needed.low <= needed.women <= needed.high


def test_dropout_raises_the_women_needed_by_the_share_lost():
    # Women differ so much that one with a single visit adds nothing.
    assert women_for_power(paired(0.5, dropout=0.3), 0.8, 1500).women == pytest.approx(34 / 0.7, rel=0.1)


def test_no_number_of_women_finds_no_change():
    assert math.isnan(women_for_power(paired(0), 0.8, 200).women)


def test_a_huge_change_still_asks_for_six_women():
    assert women_for_power(paired(10), 0.8, 500).women == 6


def test_women_who_leave_do_not_come_back():
    came = Attendance(dropout=0.2).draw((20_000, 3), np.random.default_rng(0))
    assert came.mean(axis=0) == pytest.approx([1, 0.8, 0.64], abs=0.01)
    assert not (came[:, 2] & ~came[:, 1]).any()
    assert Attendance(dropout=0.2, missed=0.5).expected_visits(3) == pytest.approx(1.22)


@pytest.mark.parametrize(
    "design", [SensitivityDesign(**SENSITIVITY), KappaDesign(**KAPPA)], ids=["sensitivity", "kappa"]
)
def test_simulated_precision_agrees_with_the_closed_form(design):
    found = simulated_precision(design, 40, 4000)
    assert found.sd == pytest.approx(design.closed_form_sd(40), rel=0.04)
    assert found.half_width == pytest.approx(stats.t.ppf(0.975, 39) * design.closed_form_sd(40), rel=0.04)
    assert found.coverage == pytest.approx(0.95, abs=0.015)


def test_without_clustering_sensitivity_needs_the_binomial_number_of_events():
    # The exact binomial interval is ±0.02 at 2,066 events, which is 10 a woman. The reports' is never narrower.
    assert np.diff(stats.binomtest(1446, 2066).proportion_ci()) == pytest.approx(0.04, abs=5e-5)
    design = SensitivityDesign(**SENSITIVITY | {"visits": 1, "session_min": 10, "rate_cv": 0, "sensitivity_icc": 0})
    assert women_for_precision(design, 0.02, 500).women == pytest.approx(207, rel=0.03)


def test_kappas_closed_form_equals_statsmodels_on_the_expected_table():
    from statsmodels.stats.inter_rater import cohens_kappa

    expected = 3600 * np.array([[0.099, 0.051], [0.051, 0.799]])
    assert KappaDesign(**KAPPA | {"kappa_sd": 0}).closed_form_sd(10) == pytest.approx(cohens_kappa(expected).std_kappa)


@pytest.mark.parametrize(
    ("block", "values", "message"),
    [
        (TrendDesign, TREND | {"rates_per_hour": (1, 2)}, "4 visits but 2 rates_per_hour"),
        (TrendDesign, TREND | {"visits": (24, 24, 32, 36)}, "each week once"),
        (TrendDesign, TREND | {"within_sd": 0, "dispersion": 0}, "nothing varies"),
        (TrendDesign, TREND | {"dropout": 10}, "dropout: 10 does not fit"),
        (KappaDesign, KAPPA | {"kappa_sd": 0.6}, "kappa_sd under 0.49"),
    ],
)
def test_an_impossible_design_is_refused(block, values, message):
    with pytest.raises(InputError, match=message):
        validate_block(block, values)


def test_a_pilot_gives_back_the_variances_that_made_it():
    design = TrendDesign(**TREND, missed=0.1, slope_sd=3)
    wide = pd.DataFrame(design.cohort(10_000, np.random.default_rng(0)), columns=design.visits)
    found = trend_variances(wide, counting_variance=3 * 98.75)
    assert found == pytest.approx({"between_sd": 30, "within_sd": 20, "slope_sd": 3}, rel=0.05)
    assert "slope_sd" not in trend_variances(wide[[24, 36]])
    assert math.isnan(trend_variances(wide.head(2))["between_sd"])


def test_a_pilot_reproduces_the_spread_of_its_womens_slopes_whatever_its_covariance():
    weeks = np.array([24, 28, 32, 36])
    wide = pd.DataFrame(np.random.default_rng(0).normal(0, 10, (30, 4)).cumsum(axis=1), columns=weeks)  # a random walk
    found = trend_variances(wide)
    slopes = np.polyfit(weeks, wide.T, 1)[0]
    assert found["slope_sd"] ** 2 + found["within_sd"] ** 2 / 80 == pytest.approx(slopes.var(ddof=1))


def test_a_pilots_own_groups_and_ages_are_not_counted_as_spread():
    random = np.random.default_rng(0)
    woman, week = np.arange(1000).repeat(3), random.uniform(28, 40, 3000)
    value = 100 * (woman % 2) - 5 * week + random.normal(0, 20, 1000)[woman] + random.normal(0, 13, 3000)
    nights = pd.DataFrame({"participant": woman, "week": week, "group": woman % 2, "value": value})
    assert group_variances(nights, 25) == pytest.approx({"between_sd": 20, "within_sd": 12}, rel=0.06)
    once = group_variances(nights.drop_duplicates("participant"), 25)
    assert once == pytest.approx({"between_sd": math.hypot(20, 12), "within_sd": 0}, rel=0.06)


@pytest.mark.parametrize(("share", "textbook"), [(0.5, 128), (0.25, 170)])
@pytest.mark.slow
def test_two_groups_need_the_women_of_the_two_sample_t_test(share, textbook):
    from statsmodels.stats.power import TTestIndPower

    spread = {"between_sd": 12, "within_sd": 16 * 2**0.5, "dispersion": 0}  # a mean of two sessions has an SD of 20
    design = GroupDesign(visits=2, session_min=60, rates_per_hour=(100, 90), group_share=share, **spread)
    first, second = design.sizes(textbook)
    expected = TTestIndPower().power(0.5, first, 0.05, ratio=second / first)
    assert expected == pytest.approx(0.8, abs=0.01)
    assert exact_power(design, textbook, "groups") == pytest.approx(expected, abs=0.01)
    assert women_for_power(design, 0.8, 2500, test="groups").women == pytest.approx(textbook, rel=0.06)


@pytest.mark.parametrize("burst", [1, 4])
def test_movements_in_bursts_of_four_have_a_dispersion_of_four(burst):
    random = np.random.default_rng(0)
    timelines = []
    for _ in range(400):
        events = make_events(np.repeat(random.uniform(0, 3600, random.poisson(30)), burst))
        timelines.append(Timeline("s", "w", 3600.0, as_spans([100, 1300]), {"device": events}))
    assert count_dispersion(timelines, "device") == pytest.approx(burst, rel=0.2)


def test_the_icc_of_beta_binomial_counts_is_recovered():
    random = np.random.default_rng(0)
    trials = random.poisson(30, 2000)
    assert binary_icc(random.binomial(trials, random.beta(6, 3, 2000)), trials) == pytest.approx(1 / 10, rel=0.1)


def test_a_pilots_agreement_is_counted_as_by_hand():
    marks = 5.0 + 20 * np.arange(30)  # every other epoch of ten minutes
    timelines = [
        Timeline(f"s{n}", f"w{n}", 600.0, as_spans(), {"scan": make_events(marks), "belt": make_events(marks[:n])})
        for n in (6, 15, 24)
    ]
    found = agreement_variances(timelines, "scan", "belt")
    assert [
        found[name] for name in ("rate_per_hour", "rate_cv", "sensitivity", "prevalence", "kappa")
    ] == pytest.approx([180, 0, 0.5, 0.375, 0.5])
    assert 0.25 < found["kappa_sd"] < 0.3  # their kappas are 0.2, 0.5 and 0.8, less the noise of 60 epochs
    assert found["sensitivity_icc"] == pytest.approx((2.7 - 17.1 / 87) / (2.7 + 29 * 17.1 / 87))
