import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fmlib.events import as_spans
from fmlib.problems import InputError
from fmlib.stats.scoring.matching import (
    count_by_chance,
    count_matches,
    f1,
    match,
    matched_at_lags,
    merge_marks,
    offsets_s,
)
from fmlib.stats.scoring.timing import judged_spans, rater_spans, shift_fractions
from tests.stats.grid import seconds, seeded, tenths, timeline

RULES = ["one_to_one", "any_overlap"]
windows = st.tuples(st.integers(-12, 4), st.integers(0, 12)).map(lambda pair: (pair[0], sum(pair)))


def points(*times):
    return as_spans([(time, time) for time in times])


def meets(mark, event, window):
    return event[0] <= mark[1] + window[1] and event[1] >= mark[0] + window[0]


def best_by_brute_force(marks, events, window):
    """Return (pairs, −distance) of the best of all matchings."""
    if not marks:
        return 0, 0
    options = [best_by_brute_force(marks[1:], events, window)]
    for i, event in enumerate(events):
        if meets(marks[0], event, window):
            pairs, nearness = best_by_brute_force(marks[1:], events[:i] + events[i + 1 :], window)
            options.append((pairs + 1, nearness - abs(event[0] - marks[0][0])))
    return max(options)


@seeded
@given(tenths(end=30), tenths(end=30), windows)
def test_one_to_one_is_the_nearest_of_the_largest_matchings(marks, events, window):
    found = match(seconds(marks), seconds(events), np.divide(window, 10))
    pairs, nearness = best_by_brute_force(marks, events, window)
    assert all(meets(marks[i], events[j], window) for i, j in found.pairs)
    assert len(found.pairs) == found.matched.sum() == (~found.false).sum() == pairs
    assert sum(abs(marks[i][0] - events[j][0]) for i, j in found.pairs) == -nearness
    assert count_matches(seconds(marks), seconds(events), np.divide(window, 10)) == (pairs, len(events) - pairs)


@seeded
@given(tenths(), tenths(), windows)
def test_any_overlap_credits_everything_that_meets(marks, events, window):
    arguments = seconds(marks), seconds(events), np.divide(window, 10), "any_overlap"
    found = match(*arguments)
    assert list(found.matched) == [any(meets(mark, event, window) for event in events) for mark in marks]
    assert list(found.false) == [not any(meets(mark, event, window) for mark in marks) for event in events]
    assert count_matches(*arguments) == (found.matched.sum(), found.false.sum())


@seeded
@given(tenths(end=12), tenths(end=12))
def test_the_order_of_rows_does_not_choose_between_equal_matchings(marks, events):
    def paired(marks, events):
        return sorted((marks[i], events[j]) for i, j in match(seconds(marks), seconds(events), (-0.5, 0.5)).pairs)

    assert paired(marks, events) == paired(marks[::-1], events[::-1])


@seeded
@given(tenths(), tenths(), st.sampled_from(RULES))
def test_lags_and_offsets_agree_with_moving_the_events(marks, events, rule):
    lags = [-7, 0, 3]
    expected = [match(marks, as_spans(events) - lag, (-4, 2), rule).matched.sum() for lag in lags]
    assert list(matched_at_lags(seconds(marks), seconds(events), np.divide(lags, 10), (-0.4, 0.2), rule)) == expected
    offsets = [(event[0] - mark[0]) / 10 for mark in marks for event in events if abs(event[0] - mark[0]) <= 9]
    assert sorted(offsets_s(seconds(marks), seconds(events), 0.9)) == sorted(offsets)


def test_matching_is_not_greedy():
    # The event at 10 is nearest to the mark at 10, but it alone can serve the mark at 13.
    assert match(points(10, 13), points(7, 10)).pairs.tolist() == [[0, 0], [1, 1]]


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(("excluded", "judged_s"), [((), 100), ([(0, 10), (40, 70)], 60)])
def test_chance_is_the_share_of_judged_time_in_which_an_event_would_meet(rule, excluded, judged_s):
    judged = judged_spans(timeline(excluded=excluded))
    chance = count_by_chance(points(20), as_spans([80, 83]), judged, shift_fractions("s", 2000, 0), matching=rule)
    assert chance == pytest.approx((8 / judged_s, 1 - 8 / judged_s), abs=0.002)


@pytest.mark.parametrize(("rule", "expected"), [("one_to_one", 1), ("any_overlap", 3)])
def test_an_event_that_fills_the_session_does_no_better_than_chance(rule, expected):
    whole = as_spans([0, 100])
    shifts = shift_fractions("s", 50, 0)
    assert count_by_chance(points(1, 50, 99), whole, whole, shifts, matching=rule) == (expected, 0)


def test_chance_is_undefined_without_a_duration():
    assert np.isnan(count_by_chance(points(1), points(1), judged_spans(timeline(duration_s=np.nan)), [0.5])).all()


def test_only_marks_of_one_label_are_merged():
    spans, labels = merge_marks(points(0.1, 2, 5.1, 10.1, 15.2), ["g", "s", "g", "g", "g"], 5)
    assert spans.tolist() == [[0.1, 10.1], [2, 2], [15.2, 15.2]]
    assert list(labels) == ["g", "s", "g"]


def test_a_rater_sees_nothing_in_its_own_unscorable_time_or_after_the_end():
    rows = [5, (10, 10, "unscorable"), 10, 20, (30, 0, "hiccup"), (40, 0, "maternal_laugh"), 101]
    spans, _ = rater_spans(timeline(device=rows), "device", lag_s=2)
    assert spans[:, 0].tolist() == [3, 18]


def test_f1_is_zero_when_nothing_matches_and_undefined_when_a_part_is():
    np.testing.assert_allclose(f1([0.5, 0, 0], [1, 0, np.nan]), [2 / 3, 0, np.nan])


def test_a_reversed_window_and_an_unknown_rule_are_refused():
    with pytest.raises(InputError, match="not a window"):
        match([], [], (1.5, -3.5))
    with pytest.raises(InputError, match='Did you mean "any_overlap"'):
        match([], [], matching="any overlap")
