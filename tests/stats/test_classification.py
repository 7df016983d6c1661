import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fmlib.stats.scoring.classification import confusion, resampled_t_test, split_means


def test_metrics_equal_a_count_by_hand():
    counts = confusion([1] * 4 + [0] * 6, [1, 1, 1, 0, 1, 1, 0, 0, 0, 0])
    assert counts == (3, 1, 2, 4)
    expected = {"accuracy": 0.7, "sensitivity": 0.75, "specificity": 4 / 6, "ppv": 0.6, "f1": 2 / 3}
    assert counts.metrics() == pytest.approx(expected)


def test_a_classifier_that_never_fires_has_no_ppv():
    metrics = confusion([1, 0], [0, 0]).metrics()
    assert math.isnan(metrics["ppv"])
    assert metrics["sensitivity"] == metrics["f1"] == 0


def test_without_correction_the_test_is_the_paired_t_test():
    first, second = np.random.default_rng(0).normal(size=(2, 10))
    expected, found = stats.ttest_rel(first, second), resampled_t_test(first - second, 0)
    assert (found.t, found.p, found.low, found.high) == pytest.approx((*expected, *expected.confidence_interval()))


def test_the_correction_equals_a_calculation_by_hand():
    # Mean 2 and variance 1, so the standard error is √(1/3 + 2/3); with 2 df, p = 1 − t / √(2 + t²).
    found = resampled_t_test([1, 2, np.nan, 3], 2 / 3)
    assert (found.t, found.df, found.p) == pytest.approx((2, 2, 1 - 2 / math.sqrt(6)))


@pytest.mark.parametrize("differences", [[], [0.1], [0.1, 0.1, 0.1]])
def test_too_few_or_constant_differences_give_no_test(differences):
    assert math.isnan(resampled_t_test(differences, 0.2).p)


def test_a_mean_over_splits_has_the_corrected_interval_and_stays_a_proportion():
    table = split_means(pd.DataFrame({"f1": [0.5, 0.6, 0.7], "auroc": [0.8, 1.0, 0.9], "ppv": [np.nan] * 3}), 1 / 6)
    margin = 4.302653 * 0.1 * math.sqrt(1 / 3 + 1 / 6)
    np.testing.assert_allclose(table, [[0.6, 0.6 - margin, 0.6 + margin], [0.9, 0.9 - margin, 1], [np.nan] * 3], 1e-5)
