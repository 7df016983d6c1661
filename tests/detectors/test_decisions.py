import numpy as np
import pytest

from fmlib.detectors.decisions import Decision, Trace, choose_decision, score_events
from fmlib.events import as_spans, make_events, to_spans
from fmlib.problems import InputError

TIME_S = np.arange(100) + 0.5


def trace(peaks, targets, excluded=()):
    score = np.zeros(100)
    score[list(peaks)] = list(peaks.values())
    return Trace(TIME_S, score, make_events(targets), as_spans(excluded))


def test_stretches_within_the_gap_are_one_event_with_their_highest_score():
    scores = trace({10: 0.5, 13: 0.9, 17: 0.6, 30: 0.49}, []).score
    events = score_events(TIME_S, scores, 1.0, Decision(0.5, 2.0))
    assert to_spans(events).tolist() == [[10, 14], [17, 18]]
    assert events["score"].tolist() == [0.9, 0.6]


def test_no_event_starts_in_excluded_time():
    scores = trace({10: 1, 11: 1, 12: 1}, []).score
    assert to_spans(score_events(TIME_S, scores, 1.0, Decision(0.5, 0), [[9, 11.2]])).tolist() == [[12, 13]]


def test_an_empty_trace_has_no_events():
    assert score_events([], [], 1.0, Decision(0.5, 0)).empty


def test_the_choice_drops_weak_peaks_and_joins_a_split_movement_but_not_two_movements():
    session = trace({10: 0.8, 13: 0.8, 40: 0.8, 44: 0.8, 70: 0.4}, [10, 40, 44])
    decision, f1 = choose_decision([session], 1.0, thresholds=[0.3, 0.5, 0.6, 0.7, 0.9])
    assert (decision, f1) == (Decision(0.6, 2.0), 1.0)


def test_f1_is_pooled_over_sessions_and_leaves_out_excluded_time():
    sessions = [trace({10: 1, 50: 1}, [10, 60], excluded=[[45, 65]]), trace({20: 1, 80: 1}, [20, 40, 60])]
    assert choose_decision(sessions, 1.0)[1] == pytest.approx(2 * 2 / (4 + 3))


def test_scores_that_crowd_together_are_still_told_apart():
    session = trace({10: 0.003, 40: 0.003, 70: 0.001}, [10, 40])
    assert choose_decision([session], 1.0)[1] == 1.0


def test_no_movement_to_choose_by_is_named():
    with pytest.raises(InputError, match="too few movements"):
        choose_decision([trace({10: 1}, [])], 1.0)


def test_a_decision_is_kept_among_the_weights():
    assert Decision.from_arrays(Decision(0.3, 2.0).arrays()) == (0.3, 2.0)
    with pytest.raises(InputError, match="model holds no threshold"):
        Decision.from_arrays({})
