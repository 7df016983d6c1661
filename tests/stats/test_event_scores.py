import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fmlib.stats.agreement.baselines import never_fires, shifted
from fmlib.stats.agreement.event_scores import event_counts, pair_events, pooled_events, without_false_events
from fmlib.stats.agreement.lags import lag_profile
from fmlib.stats.agreement.patterns import compare_raters, timed_patterns
from fmlib.stats.agreement.rates import bland_altman, hourly_rates, rank_correlation
from fmlib.stats.confidence.over_women import pooled_differences
from fmlib.stats.scoring.epochs import CELLS, epoch_cells, epoch_counts
from tests.stats.by_hand import by_hand
from tests.stats.grid import timeline

WINDOW = (-3.5, 1.5)


def counted(*timelines, **rules):
    return event_counts(pair_events(timelines, "scan", "belt", **rules))


def values(*timelines, **rules):
    return pooled_events(counted(*timelines, **rules))["value"]


def test_events_are_lagged_and_then_dropped_if_they_start_in_excluded_time():
    session = timeline(excluded=[(20, 30)], scan=[10, 20, 30], belt=[14, 31, 34.5, 60])
    found = values(session, lag_s={"belt": 4})
    assert list(found[["reference_events", "matched", "rater_events", "false_events"]]) == [2, 2, 3, 1]
    assert found["false_events_per_hour"] == pytest.approx(3600 / 90)


def test_abstaining_costs_sensitivity_and_does_not_lower_the_false_rate():
    found = values(timeline(duration_s=3600, scan=[10, 2000], belt=[10, 50, (1800, 1800, "unscorable")]))
    assert (found["sensitivity"], found["false_events_per_hour"]) == (0.5, 2)


def test_rates_and_chance_come_only_from_sessions_of_known_duration():
    known = timeline("s1", duration_s=1800, scan=[10], belt=[10, 900])
    unknown = timeline("s2", "B", duration_s=np.nan, scan=[10, 20, 30], belt=[100, 200])
    both, alone = values(known, unknown), values(known)
    assert (both["sensitivity"], both["false_events"], both["false_events_per_hour"]) == (0.25, 3, 2)
    assert both["sensitivity_above_chance"] == alone["sensitivity_above_chance"] > 0.98
    assert values(unknown)[["chance_sensitivity", "false_events_per_hour", "hours"]].isna().all()


def test_silence_leaves_statistics_undefined_and_not_zero():
    silent_rater, silent_reference = values(timeline(scan=[10], belt=[])), values(timeline(scan=[], belt=[10]))
    assert silent_rater["sensitivity"] == silent_reference["ppv"] == 0
    assert silent_rater[["ppv", "f1"]].isna().all()
    assert silent_reference[["sensitivity", "chance_sensitivity", "f1"]].isna().all()


def test_unrecorded_false_events_are_undefined_and_not_perfect():
    counts = counted(timeline(scan=[10], belt=[10]), timeline("s2", "B", scan=[10, 50], belt=[10]))
    found = pooled_events(without_false_events(counts))
    assert found.loc[["false_events", "ppv", "f1", "false_events_per_hour"]].isna().all(axis=None)
    assert found.loc["mean_sensitivity", "value"] == 0.75


def test_a_rater_that_knows_nothing_scores_its_chance():
    random = np.random.default_rng(0)
    sessions = [
        timeline(
            f"s{i}", f"w{i}", 1000, [(200, 500)], scan=random.uniform(0, 1000, 90), belt=random.uniform(0, 1000, 150)
        )
        for i in range(30)
    ]
    found = pooled_events(counted(*sessions))
    assert found.loc["sensitivity", "value"] > 0.4
    assert (
        -0.05 < found.loc["sensitivity_above_chance", "low"] < 0 < found.loc["sensitivity_above_chance", "high"] < 0.05
    )
    assert found.loc["chance_ppv", "value"] == pytest.approx(found.loc["ppv", "value"], abs=0.02)
    assert found.equals(pooled_events(counted(*sessions[::-1])))


def test_the_pattern_table_joins_false_events_that_two_raters_share():
    session = timeline(scan=[10, 20, 30, 40], belt=[10, 20, 60, 70], mother=[20, 30, 62.5, 80])
    unshared = timeline("s2", scan=[10], belt=[10])
    pairs = {
        "belt": pair_events([session, unshared], "scan", "belt"),
        "mother": pair_events([session], "scan", "mother"),
    }
    patterns = timed_patterns(pairs, "scan", WINDOW, "one_to_one")
    expected = ["scan", "belt scan", "mother scan", "belt mother scan", "belt", "mother", "belt mother"]
    assert {" ".join(sorted(row.seen_by)): row.count for row in patterns.itertuples()} == dict.fromkeys(expected, 1)


def test_one_busy_woman_convinces_mcnemar_but_not_the_test_over_women():
    rows = [("A", {"scan", "belt"}, 40), ("B", {"scan", "mother"}, 1), ("C", {"scan", "mother"}, 1), ("C", {"belt"}, 9)]
    patterns = pd.DataFrame(rows, columns=["participant", "seen_by", "count"]).assign(session="")
    found = compare_raters(patterns, "scan", "belt", "mother")["value"]
    assert found["mcnemar_p"] == pytest.approx(stats.binomtest(2, 42).pvalue)
    assert (found["sign_flip_p"], found["sensitivity_difference"]) == (1, 38 / 42)


@pytest.mark.parametrize(("delay_s", "cut_off"), [(-1, False), (2, True), (-6, True)])
def test_a_window_that_cuts_off_the_peak_is_noticed(delay_s, cut_off):
    marks = np.arange(30, 3000, 30.0)
    presses = marks + np.random.default_rng(0).normal(delay_s, 0.7, len(marks))
    profile = lag_profile(
        pair_events([timeline(duration_s=3100, scan=marks, belt=presses)], "scan", "belt"), WINDOW, "one_to_one"
    )
    assert profile.cut_off == cut_off
    assert profile.lags_s[profile.offsets.argmax()] == pytest.approx(delay_s, abs=0.5)
    assert profile.best_lag_s == pytest.approx(delay_s + 1, abs=0.5)


def test_a_rater_that_knows_nothing_is_seldom_said_to_have_a_peak():
    random = np.random.default_rng(0)
    sessions = [
        timeline(duration_s=1200, scan=random.uniform(0, 1200, 60), belt=random.uniform(0, 1200, 90)) for _ in range(60)
    ]
    assert sum(lag_profile(pair_events([one], "scan", "belt"), WINDOW, "one_to_one").cut_off for one in sessions) <= 6


def test_bland_altman_and_spearman_agree_with_scipy():
    marks, events = [10, 20, 20, 45, 31, 8], [12, 30, 18, 30, 50, 2]
    sessions = [
        timeline(f"s{i}", f"w{i}", 1800, scan=np.arange(n) * 9.0, belt=np.arange(m) * 9.0)
        for i, (n, m) in enumerate(zip(marks, events, strict=True))
    ]
    rates = hourly_rates(counted(*sessions), ["participant"])
    gap = 2 * np.subtract(events, marks)
    found = bland_altman(rates)
    assert list(found.loc["rate_bias"]) == pytest.approx([gap.mean(), *stats.ttest_1samp(gap, 0).confidence_interval()])
    assert found.loc["rate_upper_limit", "value"] == pytest.approx(gap.mean() + 1.96 * gap.std(ddof=1))

    without = [stats.spearmanr(np.delete(marks, i), np.delete(events, i)).statistic for i in range(6)]
    expected = by_hand(stats.spearmanr(marks, events).statistic, without, [1] * 6, "atanh")
    assert list(rank_correlation(rates).iloc[0]) == pytest.approx(expected)
    assert rank_correlation(rates[:2]).isna().all(axis=None)


def test_baselines_equal_a_silent_rater_and_the_mean_over_every_shift():
    def counts(belt):
        session = timeline(scan=[5, 15, 55], belt=belt)
        return epoch_counts([session], "scan", ["belt"]).merge(counted(session))

    pd.testing.assert_frame_equal(never_fires(counts([5, 35])), counts([]), check_dtype=False)
    truth, fired = np.isin(range(10), [0, 1, 5]), np.isin(range(10), [0, 3])
    every = pd.DataFrame([epoch_cells(truth, np.roll(fired, k)) for k in range(10)])
    assert list(shifted(counts([5, 35]))[CELLS].iloc[0]) == pytest.approx(list(every.mean()))


def test_paired_differences_remove_what_women_share():
    first = pd.DataFrame({"x": [10, 52, 93, 31], "n": 1}, index=list("ABCD"))
    second = pd.DataFrame({"x": [30, 90, 50, 8], "n": 1}, index=list("DCBA"))
    found = pooled_differences(first, second, lambda sums: {"mean": sums["x"] / sums["n"]})
    assert list(found.iloc[0]) == pytest.approx([2, *stats.ttest_1samp([2, 2, 3, 1], 0).confidence_interval()])
