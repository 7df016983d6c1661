import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fmlib.stats.intervals import (
    exact_proportion,
    exact_rate,
    mcnemar_p,
    paired_proportions,
    pooled,
    ratio,
    sign_flip_p,
)


def share(hits, trials, **options):
    counts = pd.DataFrame({"hits": hits, "trials": trials})
    return pooled(counts, lambda sums: {"share": ratio(sums["hits"], sums["trials"])}, **options).loc["share"]


def test_the_jackknife_of_a_mean_is_the_t_interval():
    values = [3, 9, 4, 7, 1, 8, 8, 2, 5]
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert list(share(values, 1)) == pytest.approx([np.mean(values), *expected])


def test_ten_women_are_bootstrapped():
    # Resampled, the number of women with a hit is binomial(10, 0.2): 0 in 11 % of draws, and over 4 in 3.3 %.
    assert list(share([1, 1] + [0] * 8, 1)) == pytest.approx([0.2, 0, 0.5])


@pytest.mark.parametrize("women", [6, 25])
def test_intervals_cover_the_truth_when_women_differ(women):
    random = np.random.default_rng(1)
    studies = [share(random.binomial(60, random.beta(3, 3, women)), 60) for _ in range(120)]
    assert 0.88 <= np.mean([study.low <= 0.5 <= study.high for study in studies]) < 1


def test_rows_are_summed_by_woman_in_any_order():
    hits = pd.Series(np.arange(36) % 7, index=[f"w{i % 12}" for i in range(36)])
    assert share(hits, 9).equals(share(hits[::-1], 9))
    assert share(hits, 9).equals(share(hits.groupby(level=0).sum(), 27))


@pytest.mark.parametrize("women", [4, 12])
def test_there_is_no_interval_where_resampling_shows_nothing(women):
    others = [0] * (women - 1)
    for found in (share([5] * women, 5), share([3, *others], [8, *others]), share([3], [8])):
        assert found.isna().tolist() == [False, True, True]


def test_a_bootstrap_that_two_women_alone_define_gives_no_interval():
    assert share([3, 5] + [0] * 10, [8, 8] + [0] * 10).isna().tolist() == [False, True, True]


def test_a_bootstrap_in_blocks_gives_the_normal_interval_of_a_large_mean():
    values = np.random.default_rng(0).normal(size=900)
    assert list(share(values, 1))[1:] == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval(), abs=0.006)


def test_a_jackknife_interval_stays_within_its_limits():
    assert share([10, 9, 2], 10, limits={"share": (0, 1)})[["low", "high"]].tolist() == [0, 1]


@pytest.mark.parametrize(("hits", "trials"), [(73, 90), (0, 7), (7, 7)])
def test_exact_intervals_agree_with_scipy(hits, trials):
    assert exact_proportion(hits, trials) == pytest.approx(tuple(stats.binomtest(hits, trials).proportion_ci()))


def test_the_poisson_interval_agrees_with_the_tables():
    assert exact_rate(10, 2) == pytest.approx((4.795 / 2, 18.39 / 2), rel=1e-3)
    assert np.isnan([*exact_rate(0, 0), *exact_proportion(0, 0)]).all()


@pytest.mark.parametrize(("women", "tolerance"), [(3, 1e-12), (11, 1e-12), (30, 0.015)])
def test_the_sign_flip_test_agrees_with_scipy(women, tolerance):
    differences = np.random.default_rng(women).integers(-3, 7, women)
    expected = stats.permutation_test([differences], np.sum, permutation_type="samples", n_resamples=40_000, rng=0)
    assert sign_flip_p(differences / 10) == pytest.approx(expected.pvalue, abs=tolerance)


def test_tests_of_no_difference_and_of_one_woman():
    assert sign_flip_p([0, 0, 0]) == mcnemar_p(0, 0) == mcnemar_p(4, 4) == 1
    assert np.isnan(sign_flip_p([5]))
    assert mcnemar_p(3, 12) == pytest.approx(stats.binomtest(3, 15).pvalue)


@pytest.mark.parametrize(("trials", "first_only", "second_only"), [(30, 0.2, 0.05), (90, 0.15, 0.01), (500, 0.1, 0.1)])
def test_the_interval_of_paired_proportions_holds_the_truth_95_times_in_100(trials, first_only, second_only):
    shares, truth = [first_only, second_only, 1 - first_only - second_only], first_only - second_only
    b, c, _ = np.random.default_rng(0).multinomial(trials, shares, 20_000).T
    low, high = paired_proportions(b, c, trials)
    assert np.mean((low <= truth) & (truth <= high)) == pytest.approx(0.95, abs=0.015)
    assert np.isnan(paired_proportions(0, 0, 0)).all()
