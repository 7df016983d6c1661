import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

from fmlib.stats.agreement.epoch_scores import calibration, ranking_statistics, score_epochs, threshold_curve
from tests.stats.by_hand import by_hand
from tests.stats.grid import timeline


def made_up(epochs, digits):
    random = np.random.default_rng(0)
    score = random.beta(1, 3, epochs).round(digits)
    women = [f"w{i}" for i in random.integers(0, 12, epochs)]
    return pd.DataFrame(
        {"participant": women, "session": women, "positive": random.random(epochs) < score, "score": score}
    )


@pytest.mark.parametrize(("epochs", "digits", "tolerance"), [(900, 1, 1e-12), (900, 9, 1e-12), (20_000, 9, 1e-3)])
def test_ranking_statistics_agree_with_scikit_learn(epochs, digits, tolerance):
    table = made_up(epochs, digits)
    scorers = metrics.roc_auc_score, metrics.average_precision_score, metrics.brier_score_loss
    expected = [scorer(table["positive"], table["score"]) for scorer in scorers]
    found = ranking_statistics({"a": table})["a"]
    assert list(found["value"]) == pytest.approx(expected, abs=tolerance)
    assert (found["low"] < found["value"]).all()
    assert (found["value"] < found["high"]).all()


def test_a_constant_score_ranks_at_one_half_and_differences_are_first_less_second():
    table = made_up(900, 2)
    found = ranking_statistics({"a": table, "flat": table.assign(score=0.2)})
    assert found["flat"].loc["auroc", "value"] == 0.5
    without = [table[table["participant"] != woman] for woman in table["participant"].unique()]
    areas = [metrics.roc_auc_score(rows["positive"], rows["score"]) - 0.5 for rows in [table, *without]]
    expected = by_hand(areas[0], areas[1:], table.groupby("participant")["positive"].sum())
    assert list(found["a vs flat"].loc["auroc_difference"]) == pytest.approx(expected)


def test_the_curve_agrees_with_scikit_learn_and_is_thinned_without_losing_its_area():
    table = made_up(900, 2)
    false_rate, sensitivity, _ = metrics.roc_curve(table["positive"], table["score"], drop_intermediate=False)
    np.testing.assert_allclose(
        threshold_curve(table)[["false_positive_rate", "sensitivity"]].T, [false_rate[1:], sensitivity[1:]]
    )
    table = made_up(20_000, 9)
    curve = threshold_curve(table)
    area = np.trapezoid(curve["sensitivity"], curve["false_positive_rate"])
    assert len(curve) <= 300
    assert area == pytest.approx(metrics.roc_auc_score(table["positive"], table["score"]), abs=0.002)


def test_true_probabilities_are_calibrated():
    found = calibration(made_up(20_000, 3))
    assert found["epochs"].sum() == 20_000
    assert (found["value"] - found["mean_score"])[found["epochs"] > 500].abs().max() < 0.04


@pytest.mark.parametrize(("summary", "first"), [("max", 0.9), ("mean", 0.5)])
def test_a_trace_becomes_epoch_scores_and_abstention_scores_zero(summary, first):
    session = timeline(duration_s=55, excluded=[(12, 13)], scan=[3], belt=[(30, 10, "unscorable")])
    trace = pd.DataFrame({"time_s": [1, 6, 11, 16, 21, 31, 36], "score": [0.1, 0.9, 1, 1, 0.3, 0.8, 0.8]})
    found = score_epochs(session, "scan", "belt", trace, lag_s={"belt": 1}, summary=summary)
    assert found[["positive", "score", "scored"]].to_numpy().tolist() == [
        [True, first, True],
        [False, 0.3, True],
        [False, 0, True],
        [False, 0, False],
    ]


def test_epochs_shorter_than_the_step_take_the_nearest_score():
    trace = pd.DataFrame({"time_s": [2.0, 6.0], "score": [0.2, 0.6]})
    found = score_epochs(timeline(duration_s=10, scan=[], belt=[]), "scan", "belt", trace, epoch_s=1)
    assert list(found["score"]) == [0.2] * 4 + [0.6] * 4 + [0, 0]
