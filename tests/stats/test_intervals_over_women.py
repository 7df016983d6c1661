import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from fmlib.problems import InputError
from fmlib.stats.confidence.over_women import (
    exact_proportion,
    exact_rate,
    mcnemar_p,
    paired_proportions,
    pooled,
    pooled_differences,
    pooled_rate,
    ratio,
    sign_flip_p,
)
from tests.stats.by_hand import by_hand

UNIT = {"share": (0, 1)}


def share(hits, trials, **options):
    counts = pd.DataFrame({"hits": hits, "trials": trials})
    return pooled(counts, lambda sums: {"share": ratio(sums["hits"], sums["trials"])}, **options).loc["share"]


def test_the_jackknife_of_a_mean_is_the_t_interval():
    values = [3, 9, 4, 7, 1, 8, 8, 2, 5]
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert list(share(values, 1)) == pytest.approx([np.mean(values), *expected])


def each_left_out(above, below):
    return (np.sum(above) - np.array(above)) / (np.sum(below) - np.array(below))


def rate(events, hours, women=None):
    sessions = pd.DataFrame({"participant": women or range(len(events)), "events": events, "hours": hours})
    return pooled_rate(sessions, "events", "hours")


def test_a_proportion_is_jackknifed_on_the_logit_scale_with_fewer_degrees_of_freedom_for_unequal_women():
    hits, trials = [150, 12, 30, 4, 22, 9, 61, 3, 17, 40, 8], [200, 30, 35, 20, 25, 10, 140, 9, 20, 44, 30]
    expected = by_hand(sum(hits) / sum(trials), each_left_out(hits, trials), trials, "logit")
    assert list(share(hits, trials, limits=UNIT)) == pytest.approx(expected)
    assert share(hits, trials, limits=UNIT, seed=5).equals(share(hits, trials, limits=UNIT))


def test_a_rate_is_jackknifed_on_the_log_scale_and_women_weigh_by_their_hours():
    events, hours = [400, 90, 310, 45, 700], [8, 2.5, 7, 0.5, 6]
    found = rate(events, hours)
    assert list(found.loc["rate"]) == pytest.approx(by_hand(1545 / 24, each_left_out(events, hours), hours, "log"))
    assert found.effective["rate"] == pytest.approx(24**2 / 155.5)
    assert "women as the units" in found.method


def test_where_leaving_one_woman_out_reaches_the_edge_the_plain_error_is_carried_over():
    error = np.sqrt(3 * np.var([0, 2, 2, 2])) / 1.5
    reach = np.exp(stats.t.ppf(0.975, 3) * error)
    assert list(rate([6, 0, 0, 0], 1).loc["rate"]) == pytest.approx([1.5, 1.5 / reach, 1.5 * reach])
    half = stats.t.ppf(0.975, 3) * np.sqrt(3 * np.var([1, 0.8, 0.8, 0.8])) / (0.85 * 0.15)
    expected = special.expit(special.logit(0.85) + np.array([0, -half, half]))
    assert list(share([4, 10, 10, 10], 10, limits=UNIT)) == pytest.approx(expected)


def test_women_who_are_alike_by_luck_get_the_interval_that_assumes_independence():
    exact = stats.binomtest(32, 40).proportion_ci()
    assert list(share([8] * 4, 10, limits=UNIT)) == pytest.approx([0.8, *exact])
    assert list(rate([5, 5], 1).loc["rate"]) == pytest.approx([5, 4.795 / 2, 18.39 / 2], rel=1e-3)


def test_none_or_all_counts_women_and_not_events_as_its_trials():
    assert list(share([50] * 6, 50, limits=UNIT)) == pytest.approx([1, *stats.binomtest(6, 6).proportion_ci()])
    assert list(share([0] * 6, 50, limits=UNIT)) == pytest.approx([0, *stats.binomtest(0, 6).proportion_ci()])
    none = rate([0, 0, 0], 2)
    assert list(none.loc["rate"]) == pytest.approx([0, 0, 3.689 / 6], rel=1e-3)
    assert "Garwood" in none.method
    assert "Garwood" not in rate([1, 0, 0], 2).method


def test_a_difference_takes_the_smaller_degrees_of_freedom_and_is_cut_to_its_range():
    def difference(first, second):
        sides = (pd.DataFrame(side, index=["k", "n"]).T for side in (first, second))
        return list(pooled_differences(*sides, lambda n: {"share": ratio(n["k"], n["n"])}, limits=UNIT).loc["share"])

    even, uneven = ([5, 6, 7, 5, 6], [10] * 5), ([20, 4, 5, 3, 6], [40, 10, 10, 10, 10])
    without = each_left_out(*even) - each_left_out(*uneven)
    assert difference(even, uneven) == pytest.approx(by_hand(29 / 50 - 38 / 80, without, uneven[1]))
    assert difference(([9, 1], [10, 10]), ([2, 6], [10, 10])) == pytest.approx([0.1, -1, 1])
    assert np.isnan(difference(even, ([4, 5, 6, 4, 5], [10] * 5))[1:]).all()


def test_one_woman_gets_intervals_over_her_sessions_that_say_so_and_with_few_the_exact_ones():
    events, hours = [400, 90, 310, 45], [8, 2.5, 7, 0.5]
    hers = rate(events, hours, ["A"] * 4)
    assert list(hers.loc["rate"]) == pytest.approx(by_hand(845 / 18, each_left_out(events, hours), hours, "log"))
    assert "for her alone" in hers.method
    few = rate([4, 6], 1, ["A"] * 2)
    assert list(few.loc["rate"]) == pytest.approx([5, 4.795 / 2, 18.39 / 2], rel=1e-3)
    assert "as independent" in few.method


def test_rows_are_summed_by_woman_in_any_order():
    hits = pd.Series(np.arange(36) % 7, index=[f"w{i % 12}" for i in range(36)])
    assert share(hits, 9).equals(share(hits[::-1], 9))
    assert share(hits, 9).equals(share(hits.groupby(level=0).sum(), 27))


@pytest.mark.parametrize("women", [4, 12])
def test_there_is_no_interval_where_leaving_out_shows_nothing(women):
    others = [0] * (women - 1)
    for found in (share([5] * women, 5), share([3, *others], [8, *others]), share([3], [8])):
        assert found.isna().tolist() == [False, True, True]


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


UNEVEN = pd.DataFrame({"k": [180, 4, 7, 22, 9], "n": [300, 9, 10, 40, 14]})
FORMS = {
    "ratio": lambda n: {"share": ratio(n["k"], n["n"])},
    "complement": lambda n: {"share": 1 - ratio(n["n"] - n["k"], n["n"])},
    "division": lambda n: {"share": n["k"] / n["n"]},
}


@pytest.mark.parametrize(
    ("form", "weights"),
    [*((form, "n") for form in FORMS), ("division", lambda n: n["n"]), ("ratio", None), ("complement", None)],
)
def test_an_interval_follows_the_weights_and_not_how_the_statistic_is_written(form, weights):
    exact = stats.binomtest(222, 373).proportion_ci()
    expected = by_hand(222 / 373, each_left_out(UNEVEN["k"], UNEVEN["n"]), UNEVEN["n"], "logit", exact)
    assert list(pooled(UNEVEN, FORMS[form], limits=UNIT, weights=weights).loc["share"]) == pytest.approx(expected)


def test_women_weigh_equally_in_a_statistic_that_the_weights_leave_out():
    assert pooled(UNEVEN, FORMS["ratio"], limits=UNIT, weights={}).effective["share"] == 5


@pytest.mark.parametrize(("weights", "message"), [("m", "not a column"), ({"shares": "n"}, 'mean "share"')])
def test_misspelt_weights_are_refused(weights, message):
    with pytest.raises(InputError, match=message):
        pooled(UNEVEN, FORMS["ratio"], weights=weights)
