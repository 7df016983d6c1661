"""Scores of a two-class classifier, and tests between classifiers over shared splits."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike


class Confusion(NamedTuple):
    """The four counts of a two-class confusion matrix."""

    true_positives: int
    false_negatives: int
    false_positives: int
    true_negatives: int

    def metrics(self) -> dict[str, float]:
        """Return accuracy, sensitivity, specificity, ppv and f1. A ratio of nothing is NaN."""
        tp, fn, fp, tn = self
        return {
            "accuracy": _ratio(tp + tn, tp + fn + fp + tn),
            "sensitivity": _ratio(tp, tp + fn),
            "specificity": _ratio(tn, tn + fp),
            "ppv": _ratio(tp, tp + fp),
            "f1": _ratio(2 * tp, 2 * tp + fp + fn),
        }


def confusion(truth: ArrayLike, predicted: ArrayLike) -> Confusion:
    """Count the agreements and disagreements of two boolean arrays of one shape."""
    real, said = np.asarray(truth, dtype=bool), np.asarray(predicted, dtype=bool)
    if real.shape != said.shape:
        raise ValueError(f"The truth has shape {real.shape} and the prediction {said.shape}.")
    return Confusion(*(int(cell.sum()) for cell in (real & said, real & ~said, ~real & said, ~real & ~said)))


class PairedTest(NamedTuple):
    """A mean difference over splits, with its 95 % interval and two-sided test. NaN where undefined."""

    difference: float
    low: float
    high: float
    t: float
    df: float
    p: float


def resampled_t_test(differences: ArrayLike, test_to_train: float) -> PairedTest:
    """Test the mean of two classifiers' differences over random splits of the same data.

    Such splits overlap, so the plain paired t-test (`test_to_train=0`) rejects far too often. The
    correction of Nadeau and Bengio (2003, doi:10.1023/A:1024068626366) puts 1/splits + `test_to_train`
    in place of 1/splits in the variance, `test_to_train` being the test set's size over the training
    set's. Splits with an undefined difference are not counted. With fewer than two splits, or with
    differences that do not vary, there is no test.
    """
    values = np.asarray(differences, dtype=float)
    values = values[~np.isnan(values)]
    mean = float(values.mean()) if len(values) else math.nan
    if len(values) < 2 or np.ptp(values) < 1e-12:
        return PairedTest(mean, math.nan, math.nan, math.nan, math.nan, math.nan)
    df = len(values) - 1
    error = math.sqrt(values.var(ddof=1) * (1 / len(values) + test_to_train))
    margin = float(scipy.stats.t.ppf(0.975, df)) * error
    t = mean / error
    return PairedTest(mean, mean - margin, mean + margin, t, df, float(2 * scipy.stats.t.sf(abs(t), df)))


def split_means(scores: pd.DataFrame, test_to_train: float) -> pd.DataFrame:
    """Return `value`, `low` and `high` for each column of proportions, which has a row for each split.

    The interval is that of `resampled_t_test`, cut to the range from 0 to 1.
    """
    rows = {name: resampled_t_test(column, test_to_train)[:3] for name, column in scores.items()}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["value", "low", "high"]).clip(0, 1)


def _ratio(part: int, whole: int) -> float:
    return part / whole if whole else math.nan
