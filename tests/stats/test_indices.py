"""Each expected value is counted by hand from the marks in the test."""

import math

import pytest

from fmlib.events import Timeline, as_spans, make_events
from fmlib.stats.sessions.indices import INDICES, index_table, session_indices


def timeline(*marks, duration_s=3600.0, excluded=()):
    events = make_events(*zip(*marks, strict=True)) if marks else make_events()
    return Timeline("s", "w", duration_s, as_spans(excluded), {"rater": events})


def indices(*marks, labels=None, **session):
    return session_indices(timeline(*marks, **session), "rater", labels)


def test_rates_are_per_hour_of_scorable_time():
    found = indices(
        (10, 0, "movement"),
        (700, 1, "movement"),  # in excluded time
        (1000, 0, "movement"),  # in unscorable time
        (900, 900, "unscorable"),  # overlaps the excluded time by 100 s
        (2000, 2, "general"),
        (2100, 2, "maternal_laugh"),
        (3600, 0, "movement"),
        excluded=[600, 1000],
    )
    assert found["scorable_h"] == pytest.approx(2400 / 3600)
    assert found["movements"] == 3
    assert found["movements_per_hour"] == pytest.approx(4.5)


def test_labels_narrow_what_counts():
    assert indices((1, 0, "general"), (20, 0, "breathing"), labels=["general"])["movements"] == 1


def test_only_whole_scorable_epochs_count():
    # Ten whole epochs; 3 and 4 are cut by unscorable time. Of the other eight, 0, 1 and 6 hold movement.
    marks = [(8, 4, "movement"), (31, 0, "movement"), (38, 4, "unscorable"), (60, 10, "movement"), (102, 0, "movement")]
    assert indices(*marks, duration_s=105.0)["positive_epochs_pct"] == pytest.approx(100 * 3 / 8)


def test_still_periods_run_from_the_end_of_one_movement_to_the_next():
    # Stretches of 300 (not over 5 min), 600, 90 and 2600 s.
    found = indices((300, 10, "movement"), (910, 0, "movement"), (1000, 0, "movement"))
    assert found["still_periods_per_hour"] == 2
    assert found["still_mean_min"] == pytest.approx(1600 / 60)
    assert found["still_longest_min"] == pytest.approx(2600 / 60)


@pytest.mark.parametrize("label", ["unscorable", "hiccup"])
def test_time_in_which_movement_could_not_be_seen_is_never_stillness(label):
    found = indices((200, 3200, label))
    assert found["still_periods_per_hour"] == 0
    assert math.isnan(found["still_mean_min"])
    assert found["still_longest_min"] == pytest.approx(200 / 60)


def test_brief_gaps_do_not_end_a_still_period_nor_add_to_it():
    found = indices(duration_s=600.0, excluded=[[100, 102], [200, 210], [400, 401]])
    assert found["still_longest_min"] == pytest.approx(587 / 60)


def test_a_movement_marked_in_a_brief_gap_still_ends_the_stillness():
    found = indices((205, 0, "movement"), duration_s=600.0, excluded=[200, 210])
    assert found["still_longest_min"] == pytest.approx(390 / 60)


def test_hiccups_count_as_bouts_whether_marked_singly_or_as_a_span():
    singly = [(100 + 2 * beat, 0, "hiccup") for beat in range(50)]
    found = indices(*singly, (1000, 400, "hiccup"), (2100, 300, "hiccup"), (3300, 0, "hiccup"), excluded=[2000, 2900])
    assert (found["hiccup_bouts"], found["movements"]) == (3, 0)
    assert found["hiccup_bouts_per_hour"] == pytest.approx(4)


def test_a_session_with_no_scorable_time_has_no_index_rather_than_zero():
    found = indices((0, 3600, "unscorable"))
    assert found["scorable_h"] == 0
    assert all(math.isnan(found[name]) for name in INDICES)


def test_a_session_of_unknown_length_has_counts_only():
    found = indices((5, 0, "movement"), (50, 0, "movement"), duration_s=math.nan, excluded=[40, 60])
    assert {name: value for name, value in found.items() if not math.isnan(value)} == {
        "movements": 1,
        "hiccup_bouts": 0,
    }


def test_the_table_keeps_its_columns_when_empty():
    assert list(index_table([], "rater")) == list(index_table([timeline()], "rater"))
