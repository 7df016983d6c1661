"""Tests and intervals from a statsmodels fit, against R's clubSandwich, nlme and geepack and against textbook tests."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

from benchmarks.trend_error_rate import SPREADS, Scenario, p_values, rejection_rates
from fmlib.problems import InputError
from fmlib.stats.models import (
    checked_fit,
    effects,
    exchangeable,
    headline_test,
    mean_slope,
    model_means,
    pairwise,
    robust_test,
    variances,
    wald_test,
)
from fmlib.stats.models.influence import far_rows
from tests.helpers import ROOT
from tests.studies import WEEKS, cohort

MODELS = ROOT / "tests" / "reference" / "models"


def mixed(formula, rows, **more):
    return checked_fit(lambda: smf.mixedlm(formula, rows, groups="participant", **more).fit(method="powell"))


def gee(formula, rows):
    model = smf.gee(formula, "participant", rows, family=sm.families.Poisson(), cov_struct=exchangeable())
    return checked_fit(lambda: model.fit(ddof_scale=0))


def long(values):
    wide = pd.DataFrame(values, columns=pd.Index(WEEKS[: values.shape[1]], name="visit")).rename_axis("participant")
    return wide.stack().dropna().rename("value").reset_index()


@pytest.mark.parametrize(("scale", "fit"), [("difference", mixed), ("ratio", gee)])
def test_effects_and_the_joint_test_agree_with_clubsandwich(scale, fit):
    rows = pd.read_csv(MODELS / "three-groups" / "sessions.csv")
    rows["week"] = [int(weeks) + int(days) / 7 for weeks, days in rows["gestational_age"].str.split("+")]
    rows["group"] = pd.Categorical(rows["group"], ["normal", "fgr", "diabetes"])
    model = fit("per_hour ~ group + week + bmi + placenta", rows)
    expected = pd.read_csv(MODELS / "three-groups" / "expected.csv").set_index(["analysis", "term", "statistic"])
    expected = expected.sort_index().loc[scale]
    found = effects(model, {"group[T.fgr]": "group: fgr vs normal"})
    assert found.statistic == scale
    for term in ("group: fgr vs normal", "week", "bmi"):
        own = expected.loc[term]
        wanted = [*own.loc[scale, ["value", "low", "high"]], *own.loc[["df", "p"], "value"]]
        assert list(found.table.loc[term]) == pytest.approx(wanted, rel=5e-4)
    test = robust_test(model, "group")
    assert [test.df2, test.f, test.p] == pytest.approx(list(expected.loc["group", "value"]), rel=5e-4)


def test_on_complete_data_the_tests_are_the_classical_ones():
    values = cohort() * np.array([1, 1, 1.5, 2]) - np.array([0, 5, 60, 110])
    model, (n, k) = mixed("value ~ C(visit)", long(values)), values.shape
    own = values - values.mean(axis=1, keepdims=True)
    spread = np.cov(own.T)
    f, epsilon = (
        n * (own.mean(axis=0) ** 2).sum() / np.trace(spread),
        np.trace(spread) ** 2 / (spread**2).sum() / (k - 1),
    )
    steps = np.diff(values)
    t2 = n * steps.mean(axis=0) @ np.linalg.solve(np.cov(steps.T), steps.mean(axis=0))
    assert wald_test(model, "visit").p == pytest.approx(stats.f.sf(f, 3, 33), rel=1e-3)
    assert headline_test(model, "visit").p == pytest.approx(stats.f.sf(f, 3 * epsilon, 33 * epsilon))
    assert robust_test(model, "visit").p == pytest.approx(stats.f.sf(t2 * (n - 3) / (3 * (n - 1)), 3, n - 3))
    assert pairwise(model, "visit").table.loc["24 vs 36", "p"] == pytest.approx(stats.ttest_rel(*values.T[::3]).pvalue)
    assert list(model_means(model, visit=WEEKS).table["value"]) == pytest.approx(values.mean(axis=0))


def test_only_a_complete_table_earns_the_name_greenhouse_geisser():
    rows = long(cohort())
    assert "Greenhouse" in str(headline_test(mixed("value ~ C(visit)", rows), "visit"))
    assert "Greenhouse" not in str(headline_test(mixed("value ~ C(visit)", rows[1:]), "visit"))


def test_the_iccs_interval_on_balanced_data_is_shrout_and_fleisss():
    values = cohort()
    f = stats.f_oneway(*values).statistic
    ends = f / stats.f.ppf([0.975, 0.025], 11, 36)
    found = variances(mixed("value ~ 1", long(values))).table.loc["icc", ["value", "low", "high"]]
    assert list(found) == pytest.approx([(x - 1) / (x + 3) for x in (f, *ends)], rel=1e-3)


def test_a_saturated_quasi_binomial_model_gives_the_pooled_odds_ratio():
    rows = pd.DataFrame({"participant": range(6), "fat": [0, 0, 0, 1, 1, 1], "n": [10, 20, 30, 10, 20, 10]})
    rows["share"] = np.array([8, 15, 22, 5, 8, 7]) / rows["n"]
    found = effects(smf.glm("share ~ fat", rows, family=sm.families.Binomial(), var_weights=rows["n"]).fit())
    assert found.statistic == "odds_ratio"
    assert found.table.loc["fat", "value"] == pytest.approx((20 / 20) / (45 / 15))


@pytest.mark.parametrize(
    ("formula", "why"),
    [
        ("value ~ visit + I(2 * visit)", "collinear"),
        ("np.log(value * (visit > 24)) ~ visit", "logarithm of 0"),
        ("np.log(value - 100) ~ visit", "logarithm of 0"),
        ("I(0 * value) ~ visit", "same value"),
    ],
)
def test_a_fit_that_cannot_be_used_says_why_and_gives_no_numbers(formula, why):
    model = mixed(formula, long(cohort()))
    assert why in model.problem
    assert effects(model).table.empty
    assert np.isnan(headline_test(model, "visit").p)


def test_a_fit_that_stopped_short_is_refused():
    model = smf.mixedlm("value ~ visit", long(cohort()), groups="participant")
    start = sm.regression.mixed_linear_model.MixedLMParams.from_components(np.zeros(2), np.array([[50.0]]))
    assert checked_fit(lambda: model.fit(start, method="nm", maxiter=1)).problem == "it did not converge"


def test_a_group_with_only_zeros_has_no_ratio():
    rows = long(cohort()).assign(quiet=lambda rows: rows["participant"] < 4)
    assert "only zeros" in gee("I(value * ~quiet) ~ quiet", rows).problem


def test_a_level_with_one_woman_has_no_interval():
    rows = long(cohort()).assign(alone=lambda rows: 1.0 * (rows["participant"] == 0))
    found = effects(mixed("value ~ alone + visit", rows))
    assert list(found.table["low"].isna()) == [True, False]
    assert "no interval for “alone”" in found.caution
    assert "“On her own”" in effects(mixed("value ~ alone", rows), labels={"alone": "On her own"}).caution


def test_the_slope_of_a_curve_is_its_average_and_an_interaction_is_warned_of():
    rows = long(cohort()).assign(odd=lambda rows: rows["participant"] % 2)
    slope = mean_slope(mixed("value ~ visit + I(visit**2)", rows), "visit").table.loc["visit"]
    test = stats.ttest_1samp(np.polyfit(WEEKS, cohort().T, 1)[0], 0)
    assert [slope["low"], slope["high"]] == pytest.approx(test.confidence_interval())
    assert "interaction" in effects(mixed("value ~ visit * odd", rows)).caution


@pytest.mark.slow
@pytest.mark.parametrize("missed", [0.0, 0.1])
def test_a_true_null_is_rejected_about_5_percent_of_the_time_with_spreads_that_differ_threefold(missed):
    headline, slope, uncorrected = rejection_rates(p_values(Scenario("", missed=missed), SPREADS["last 3:1"], 2000))
    assert 0.035 < headline < 0.07
    assert 0.035 < slope < 0.07
    assert uncorrected > 0.08  # so these cohorts can tell a sound test from an unsound one


def test_a_term_that_the_formula_lacks_is_an_error():
    with pytest.raises(InputError, match="does not use `visit`"):
        wald_test(mixed("value ~ 1", long(cohort())), "visit")


COUNTS = pd.read_csv(ROOT / "tests" / "cases" / "edits" / "counts.csv")
POISSON, BINOMIAL = sm.families.Poisson(), sm.families.Binomial()


def exchangeable_fit(formula, rows=COUNTS, **more):
    return smf.gee(formula, "participant", rows, cov_struct=exchangeable(), **more).fit(ddof_scale=0)


def test_a_gee_that_drops_rows_knows_which_and_agrees_with_geepack():
    fit = exchangeable_fit("count ~ group + week + bmi", family=POISSON, offset=np.log(COUNTS["hours"]))
    assert effects(fit).at("group[T.healthy]").value == pytest.approx(1.41745, abs=1e-5)
    assert list(checked_fit(fit).rows["session"]) == list(COUNTS.dropna(subset="bmi")["session"])


@pytest.mark.parametrize(
    ("weights", "why"), [("var_weights", "ignores `var_weights`"), ("weights", "same in all rows")]
)
def test_weights_that_a_gee_cannot_use_are_refused_with_the_true_reason(weights, why):
    with pytest.raises(InputError, match=why):
        checked_fit(lambda: exchangeable_fit("pr ~ group", family=BINOMIAL, **{weights: COUNTS["n"].to_numpy()}))


@pytest.mark.parametrize(
    ("fit", "formula", "family"),
    [(smf.poisson, "count ~ group + week", POISSON), (smf.logit, "I(1 * (value > 70)) ~ group + week", BINOMIAL)],
)
def test_a_discrete_model_gives_what_its_glm_does(fit, formula, family):
    found, wanted = effects(fit(formula, COUNTS).fit(disp=0)), effects(smf.glm(formula, COUNTS, family=family).fit())
    assert len(found.table) == 2
    np.testing.assert_allclose(found.table, wanted.table, rtol=1e-5)


def test_what_cannot_be_read_is_never_said_not_to_converge():
    penalised = checked_fit(lambda: smf.glm("count ~ week", COUNTS, family=POISSON).fit_constrained("week = 0"))
    assert "constrained" in penalised.problem
    with pytest.raises(InputError, match="A Probit model cannot be used"):
        checked_fit(lambda: smf.probit("I(1 * (value > 70)) ~ week", COUNTS).fit(disp=0))
    with pytest.raises(InputError, match='missing="drop"'):
        mixed("value ~ bmi", COUNTS)
    with pytest.raises(InputError, match="changes with the other rows"):
        model_means(mixed("value ~ I((week - week.mean()) ** 2)", COUNTS), week=[24])


def test_the_formulaic_engine_is_refused_plainly(monkeypatch):
    pytest.importorskip("formulaic")
    monkeypatch.setattr("statsmodels.formula.options.formula_engine", "formulaic")
    with pytest.raises(InputError, match="SM_FORMULA_ENGINE"):
        checked_fit(lambda: smf.ols("value ~ week", COUNTS).fit())


@pytest.mark.parametrize(
    "fit",
    [
        lambda rows: smf.wls("value ~ group + week", rows, weights=rows["n"]).fit(),
        lambda rows: smf.glm("I(k * value / 70) ~ week", rows, family=POISSON, exposure=rows["hours"]).fit(),
        lambda rows: exchangeable_fit("value ~ group", rows, family=POISSON, offset=np.log(rows["hours"])),
        lambda rows: smf.mixedlm("value ~ group + week", rows, groups="participant").fit(method="powell", ftol=1e-10),
    ],
    ids=["wls", "glm", "gee", "mixed"],
)
def test_the_model_without_a_far_woman_is_the_one_that_the_others_alone_give(fit):
    rows = COUNTS.assign(value=COUNTS["value"].where(COUNTS["session"] != "W22-36", 9000))
    (far,) = far_rows(checked_fit(lambda: fit(rows)))
    assert far.row["session"] == "W22-36"
    wanted = effects(lambda: fit(rows[rows["participant"] != "W22"]))
    np.testing.assert_allclose(effects(far.without).table, wanted.table, rtol=1e-4)


def test_nobody_is_far_in_normal_data():
    assert list(far_rows(mixed("value ~ visit", long(cohort(40))))) == []
