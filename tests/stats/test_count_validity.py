import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fmlib.events import Timeline, as_spans, join_events, make_events
from fmlib.stats.agreement import apparent_ratios, count_validity, session_counts
from tests.stats.by_hand import by_hand

COUNTS = ["reference_events", "rater_events", "hours", "still_events", "still_hours"]


def counted(marks, events, excluded=(), duration_s=1000.0, **options):
    timeline = Timeline("s", "A", duration_s, as_spans(excluded), {"scan": marks, "belt": events})
    row = session_counts([timeline], "scan", "belt", **options).iloc[0]
    return [row[name] * (3600 if "hours" in name else 1) for name in COUNTS]


def test_stillness_lies_more_than_still_s_from_either_end_of_a_movement():
    events = make_events([79.9, 80, 150, 150.1, 1000])
    assert counted(make_events([100], 30), events) == pytest.approx([1, 5, 1000, 3, 930])
    assert counted(make_events([100], 30), events, still_s=60) == pytest.approx([1, 5, 1000, 1, 850])


def test_only_time_that_both_could_score_counts_but_a_mark_outside_it_still_breaks_the_stillness():
    marks = join_events(make_events([195, 400]), make_events([800], 100, "unscorable"))
    events = join_events(make_events([205, 300, 550, 850]), make_events([100], 100, "unscorable"))
    # 700 s remain. The marks take 200 to 215 and 380 to 420 out of the stillness.
    assert counted(marks, events, excluded=[500, 600]) == pytest.approx([1, 2, 700, 1, 645])


def test_marks_of_other_labels_are_not_movement():
    marks = make_events([100, 500], label=["general", "breathing"])
    assert counted(marks, make_events([500]), reference_labels=["general"]) == pytest.approx([1, 1, 1000, 1, 960])


def test_a_session_of_unknown_duration_has_no_time():
    assert counted(make_events([100]), make_events([500]), duration_s=np.nan) == [0] * 5


def sessions(repeats, seed=0):
    random = np.random.default_rng(seed)
    women = np.repeat(np.arange(len(repeats)), repeats)
    hours = random.uniform(0.2, 1, len(women))
    marks = random.poisson(hours * random.gamma(4, 20, len(women)))
    events = random.binomial(marks, 0.5) + random.poisson(30 * hours)
    columns = marks, events, hours, random.poisson(10 * hours), hours / 3
    return pd.DataFrame({"participant": women.astype(str), **dict(zip(COUNTS, columns, strict=True))})


def written_out(rows):
    women = rows.groupby("participant").sum()
    x, y = women["reference_events"] / women["hours"], women["rater_events"] / women["hours"]
    own = [rows[name] / rows["hours"] for name in ("reference_events", "rater_events")]
    within = np.polyfit(*(rate - rate.groupby(rows["participant"]).transform("mean") for rate in own), 1)[0]
    found = {"within_halving_ratio": 1 - within * x.mean() / (2 * y.mean())}
    if len(women) > 1:
        found["halving_ratio"] = 1 - np.polyfit(x, y, 1)[0] * x.mean() / (2 * y.mean())
        found["rank_correlation"] = stats.spearmanr(x, y).statistic
    return found


@pytest.mark.parametrize(
    ("statistic", "units", "scale"),
    [("halving_ratio", 9, "none"), ("within_halving_ratio", 6, "none"), ("rank_correlation", 9, "atanh")],
)
def test_each_statistic_and_its_interval_follow_the_definition(statistic, units, scale):
    rows = sessions([1, 1, 1, 2, 2, 3, 3, 4, 5])
    without = [written_out(rows[rows["participant"] != woman])[statistic] for woman in rows["participant"].unique()]
    expected = by_hand(written_out(rows)[statistic], without, np.ones(units), scale)
    assert list(count_validity(rows).loc[statistic]) == pytest.approx(expected)


def test_one_woman_has_only_the_ratio_within_her_with_an_interval_over_her_sessions():
    rows = sessions([8])
    without = [written_out(rows.drop(index=row))["within_halving_ratio"] for row in rows.index]
    found = count_validity(rows)
    expected = by_hand(written_out(rows)["within_halving_ratio"], without, np.ones(8))
    assert list(found.loc["within_halving_ratio"]) == pytest.approx(expected)
    assert found.over == "sessions"
    assert found.value[["halving_ratio", "rank_correlation"]].isna().all()


@pytest.mark.parametrize(("events", "expected"), [([10, 20, 45, 70], 0.5), ([30] * 4, 1), ([0] * 4, np.nan)])
def test_a_share_of_the_movements_is_perfect_a_constant_blind_and_silence_undefined(events, expected):
    rows = sessions([1] * 4).assign(hours=1, reference_events=[20, 40, 90, 140], rater_events=events)
    found = count_validity(rows).value
    assert found["halving_ratio"] == pytest.approx(expected, nan_ok=True)
    assert np.isnan(found["within_halving_ratio"])


def test_a_reference_that_never_varies_gives_no_slope_and_no_sessions_give_nothing():
    rows = sessions([2] * 4)
    steady = count_validity(rows.assign(reference_events=rows["hours"] * 70.1)).value
    assert steady[["halving_ratio", "within_halving_ratio", "rank_correlation"]].isna().all()
    assert count_validity(rows[:0]).value[["halving_ratio", "still_rate_per_hour"]].isna().all()


def test_a_true_ratio_looks_as_it_does_on_the_line():
    # A count of 30 + x / 2 is 60 at x = 60, 45 at half of that, and 75 at one and a half times.
    found = apparent_ratios(pd.Series({"value": 0.75, "low": 0.5, "high": 1.0}), [0.5, 1.5])
    assert found.to_numpy().tolist() == [[0.5, 45 / 60, 0.5, 1], [1.5, 75 / 60, 1, 1.5]]
