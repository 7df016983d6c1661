"""The released notebook's tests, against classical tests that they must equal and against their definition."""

import numpy as np
import pandas as pd
import pytest
from fmlib.stats.robust import headline_test, robust_slope, robust_test, variance_components
from scipy import linalg, stats

WEEKS = np.array([24.0, 28.0, 32.0, 36.0])


def cohort(seed=0, women=12, missed=0.0):
    random = np.random.default_rng(seed)
    values = 100 + (random.normal(size=(women, 1)) + random.normal(size=(women, 4))) * [30, 25, 20, 10]
    return np.where(random.random(values.shape) < missed, np.nan, values)


def by_definition(values):
    """CR2 and HTZ with the whole N × N matrices, a woman at a time."""
    woman, visit = np.nonzero(np.isfinite(values))
    y, x = values[woman, visit], np.eye(4)[visit]
    between, within = variance_components(values)
    phi = within * np.eye(len(y)) + between * (woman[:, None] == woman)
    w = np.linalg.inv(phi)
    m = np.linalg.inv(x.T @ w @ x)
    beta, annihilator = m @ x.T @ w @ y, np.eye(len(y)) - x @ m @ x.T @ w
    c = np.array([[1, -1, 0, 0], [1, 0, -1, 0], [1, 0, 0, -1]])
    c = linalg.sqrtm(np.linalg.inv(c @ m @ c.T)) @ c
    pulls = []
    for i in np.unique(woman):
        own = np.ix_(woman == i, woman == i)
        d, rows = linalg.cholesky(phi[own]), annihilator[woman == i]
        a = d.T @ np.linalg.inv(linalg.sqrtm(d @ rows @ phi @ rows.T @ d.T)) @ d
        pulls.append(c @ m @ x[woman == i].T @ w[own] @ a @ rows)
    covariance = sum(np.outer(p @ y, p @ y) for p in pulls)
    blocks = [p @ phi @ q.T for p in pulls for q in pulls]
    eta = 12 / sum(np.trace(b @ b) + np.trace(b) ** 2 for b in blocks)
    return (eta - 2) / (3 * eta) * (c @ beta) @ np.linalg.solve(covariance, c @ beta), eta - 2


@pytest.mark.parametrize("seed", range(3))
def test_with_missed_visits_it_equals_its_definition(seed):
    values = cohort(seed, missed=0.25)
    found = robust_test(values)
    assert (found.f, found.df2) == pytest.approx(by_definition(values))


def test_with_no_visit_missed_the_robust_test_is_hotellings():
    changes = np.diff(cohort())
    t2 = 12 * changes.mean(axis=0) @ np.linalg.solve(np.cov(changes.T), changes.mean(axis=0))
    f = t2 * 9 / (11 * 3)
    assert robust_test(cohort()) == pytest.approx((f, 3, 9, stats.f.sf(f, 3, 9)))


def test_with_no_visit_missed_the_slope_is_the_t_test_of_each_womans_slope():
    slopes = np.polyfit(WEEKS, cohort().T, 1)[0]
    test = stats.ttest_1samp(slopes, 0)
    assert robust_slope(cohort(), WEEKS) == pytest.approx((slopes.mean(), *test.confidence_interval(), 11, test.pvalue))


def test_where_each_woman_comes_once_the_statistic_is_welchs():
    first, second = cohort()[:7, 0], cohort()[7:, 3]
    values = np.full((12, 2), np.nan)
    values[:7, 0], values[7:, 1] = first, second
    assert headline_test(values).f == pytest.approx(stats.ttest_ind(first, second, equal_var=False).statistic ** 2)


def test_with_no_visit_missed_the_headline_is_pingouins_greenhouse_geisser():
    import pingouin

    anova = pingouin.rm_anova(pd.DataFrame(cohort()), correction=True).iloc[0]
    assert headline_test(cohort()) == pytest.approx(
        (anova["F"], 3 * anova["eps"], 33 * anova["eps"], anova["p_GG_corr"])
    )


def test_variances_equal_those_of_least_squares_with_and_without_women():
    values = cohort(missed=0.2)
    woman, visit = np.nonzero(np.isfinite(values))

    def mean_square(x):
        y = values[woman, visit]
        return np.sum((y - x @ np.linalg.lstsq(x, y)[0]) ** 2) / (len(y) - np.linalg.matrix_rank(x))

    within = mean_square(np.hstack([np.eye(4)[visit], np.eye(12)[woman]]))
    assert variance_components(values) == pytest.approx((mean_square(np.eye(4)[visit]) - within, within))


@pytest.mark.parametrize("scale", [1e-9, 1e9])
@pytest.mark.parametrize("missed", [0, 0.2])
def test_units_and_order_change_nothing(scale, missed):
    values = cohort(missed=missed)
    assert headline_test((values[::-1, [2, 0, 3, 1]] + 1e4) * scale) == pytest.approx(headline_test(values), rel=1e-4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("missed", [False, True])
@pytest.mark.parametrize(
    "values",
    [
        np.full((8, 4), 0.1),
        np.add.outer(np.arange(8.0) / 3, WEEKS),
        np.tile(WEEKS / 7, (8, 1)),
        cohort(women=2),
        cohort()[:, :1],
    ],
    ids=["constant", "parallel", "identical women", "two women", "one visit"],
)
def test_what_cannot_be_tested_has_no_p_value(values, missed):
    values = values.copy()
    if missed:
        values[0, 0] = np.nan
    assert np.isnan(headline_test(values).p)
    assert np.isnan(robust_slope(values, WEEKS[: values.shape[1]]).p)


def test_a_planted_decline_is_found_and_measured():
    cohorts = [cohort(seed, women=20, missed=0.1) - 4 * (WEEKS - 24) for seed in range(200)]
    slopes = [robust_slope(values, WEEKS) for values in cohorts]
    assert np.mean([headline_test(values).p < 0.05 for values in cohorts]) > 0.95
    assert np.mean([slope.low < -4 < slope.high for slope in slopes]) == pytest.approx(0.95, abs=0.04)
