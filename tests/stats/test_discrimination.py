import numpy as np
import pandas as pd
import pytest
import scipy
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.model_selection import LeaveOneGroupOut, LeaveOneOut, cross_val_predict
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from fmlib.detectors.lai2018_features import FEATURES, SPECTRUM_HZ, describe_candidates, describe_signal
from fmlib.events import Timeline, as_spans, make_events
from fmlib.recording import Channel, Recording
from fmlib.stats.agreement.candidates import typed_candidates
from fmlib.stats.classifiers.correlation import spearman
from fmlib.stats.classifiers.held_out import Calls, by_name, confusion_by_woman, held_out_calls, too_few, training_share
from fmlib.stats.classifiers.leave_one_out import quick_probabilities

CLASSIFIERS = [KNeighborsClassifier(5), LinearDiscriminantAnalysis(), QuadraticDiscriminantAnalysis(tol=1e-10)]


def reduced(classifier, **pca):
    return make_pipeline(StandardScaler(), PCA(3, **pca), classifier)


def made(count=48, women=6, seed=0):
    random = np.random.default_rng(seed)
    second = random.random(count) < 0.4
    features = (
        (random.normal(size=(count, 6)) + second[:, None]) @ random.normal(size=(6, 6)) * 10.0 ** np.arange(-3, 3)
    )
    return features, second, np.arange(count) % women


@pytest.mark.parametrize("classifier", CLASSIFIERS)
def test_the_quick_leave_one_out_equals_scikit_learn_refitted_for_every_candidate(classifier):
    features, second, _ = made()
    features = np.column_stack([features, np.full(len(second), 1.2), np.arange(len(second)) == 3])  # constant; nearly
    slow = cross_val_predict(
        reduced(classifier, svd_solver="full"), features, second, cv=LeaveOneOut(), method="predict_proba"
    )
    np.testing.assert_allclose(quick_probabilities(reduced(classifier), features, second), slow[:, 1], atol=1e-8)


@pytest.mark.parametrize(
    "model",
    [
        reduced(KNeighborsClassifier(5, weights="distance")),
        reduced(KNeighborsClassifier(5), whiten=True),
        reduced(QuadraticDiscriminantAnalysis(reg_param=0.5)),
        reduced(LinearDiscriminantAnalysis(priors=[0.5, 0.5])),
        KNeighborsClassifier(5),
    ],
)
def test_any_other_setting_is_fitted_by_scikit_learn_itself(model):
    assert quick_probabilities(model, *made()[:2]) is None


@pytest.mark.parametrize(
    ("ours", "theirs", "equal_priors", "words"),
    [
        (LogisticRegression(), LogisticRegression(), False, "training-set priors"),
        (RidgeClassifier(), RidgeClassifier(class_weight="balanced"), True, "both classes weighing the same"),
        (LinearDiscriminantAnalysis(), None, True, "equal priors"),
        (LogisticRegression(class_weight={0: 1, 1: 9}), LogisticRegression(class_weight={0: 1, 1: 9}), True, "its own"),
        (RandomForestClassifier(3), RandomForestClassifier(3, random_state=7), False, "n_estimators=3"),
    ],
)
def test_the_calls_are_those_of_scikit_learn_with_each_woman_held_out(ours, theirs, equal_priors, words):
    features, second, women = made(120)
    features = features + np.random.default_rng(1).normal(size=features.shape) * features.std(axis=0)
    calls = held_out_calls(reduced(ours), features, second, women, equal_priors=equal_priors, seed=7)
    options = {"groups": women, "cv": LeaveOneGroupOut()}
    if theirs is None:  # Bayes's rule, with the priors divided out
        first, other = cross_val_predict(reduced(ours), features, second, method="predict_proba", **options).T
        share = np.array([second[women != woman].mean() for woman in women])
        called = other / share > first / (1 - share)
    else:
        called = cross_val_predict(reduced(theirs), features, second, **options)
    pd.testing.assert_frame_equal(calls.counts, confusion_by_woman(second, called, women))
    assert words in calls.method
    assert training_share(second, women)[0] == second[women != 0].mean()


def test_two_classifiers_never_share_a_name():
    models = [reduced(KNeighborsClassifier(3)), reduced(KNeighborsClassifier(9)), KNeighborsClassifier(9)]
    assert len(by_name(models)) == 3


def test_only_the_papers_split_is_fooled_when_the_features_merely_identify_the_woman():
    random = np.random.default_rng(1)
    women = np.arange(600) // 15
    features, second = random.normal(size=(40, 3))[women] + random.normal(0, 0.01, (600, 3)), women % 2 == 1
    by_woman, by_candidate = (
        held_out_calls(reduced(CLASSIFIERS[0]), features, second, women, groups=groups).scores()["value"]
        for groups in (None, np.arange(600))
    )
    assert by_candidate["balanced_accuracy"] > 0.99
    assert by_woman["balanced_accuracy"] < 0.7


def test_a_few_women_who_hold_most_candidates_count_as_few():
    counts = pd.DataFrame({"first_as_first": [400, 300, *[3] * 8], "first_as_second": [100, 200, *[2] * 8]})
    counts[["second_as_second", "second_as_first"]] = counts
    effective = Calls(counts, "").scores().effective
    assert effective["balanced_accuracy"] == pytest.approx(1040**2 / (2 * 500**2 + 8 * 5**2))
    assert effective["mean_balanced_accuracy"] == pytest.approx(10)


def test_scores_match_a_hand_count_pooled_and_with_women_weighing_the_same():
    # A: 8 of 10 of the first type are right, and 0 of 1 of the second. B: 1 of 2, and 3 of 3. C: 1 of 1 of the second.
    cells = [
        ("A", 0, 0, 8),
        ("A", 0, 1, 2),
        ("A", 1, 0, 1),
        ("B", 0, 0, 1),
        ("B", 0, 1, 1),
        ("B", 1, 1, 3),
        ("C", 1, 1, 1),
    ]
    women, second, called = (np.repeat(column, [c[3] for c in cells]) for column in list(zip(*cells, strict=True))[:3])
    scores = Calls(confusion_by_woman(second == 1, called == 1, women), "").scores()["value"]
    assert list(scores[["first_as_first", "first_as_second", "second_as_first", "second_as_second"]]) == [9, 3, 1, 4]
    assert scores["balanced_accuracy"] == pytest.approx((9 / 12 + 4 / 5) / 2)
    assert scores["mean_balanced_accuracy"] == pytest.approx(((0.8 + 0.5) / 2 + 2 / 3) / 2)


def test_a_candidate_takes_the_type_of_the_marks_whose_window_it_touches():
    marks = make_events([10, 30, 31, 50, 70, 90], 0, ["startle", "general", "startle", "general", "hiccup", "general"])
    candidates = make_events([5.5, 11.6, 29, 51.5, 69, 89], 1)
    timeline = Timeline("s", "w", 100, as_spans([85, 95]), {"us": marks, "device": candidates})
    types = typed_candidates(timeline, "us", "device", (-3.5, 1.5))["type"]
    assert list(types) == ["startle", "(no mark)", "(several types)", "general", "(no mark)"]


@pytest.mark.parametrize(
    ("startles", "neighbours", "cause"),
    [
        ("", 5, "startle is too small, with 0 of the 10"),
        ("AAAABBBBC", 5, "startle is too small, with 9 of the 10"),
        ("A" * 50 + "BC", 5, "She has 50 of its 52 candidates, which leaves 2"),
        ("ABC" * 5, 30, "only 30 candidates remain once one woman is held out"),
    ],
)
def test_a_class_too_small_to_learn_is_named_with_the_cause(startles, neighbours, cause):
    table = pd.DataFrame(
        {"participant": [*"ABC" * 10, *startles], "type": ["general"] * 30 + ["startle"] * len(startles)}
    )
    assert cause in too_few(table, ("general", "startle"), 3, neighbours)


@pytest.mark.parametrize(
    ("frequency_hz", "band"), [(1.3, "power_1.1_1.5_hz"), (2.6, "power_2.2_3_hz"), (7.2, "power_6_9_hz")]
)
def test_the_features_of_a_sine_are_those_of_theory(frequency_hz, band):
    values, spectrum = describe_signal(0.1 * np.sin(2 * np.pi * frequency_hz * np.arange(20_480) / 1024), 1024)
    features = dict(zip(FEATURES, values, strict=True))
    assert (features["duration_s"], features["energy"]) == (20, pytest.approx(0.1**2 / 2 * 20))
    assert features["entropy_bits"] == pytest.approx(np.log2(20_480) - (1 - np.log(2)) / np.log(2), abs=1e-3)
    assert features[band] > 0.95
    assert abs(SPECTRUM_HZ[spectrum.argmax()] - frequency_hz) < 0.25
    assert spectrum.sum() * 0.5 == pytest.approx(0.1**2 / 2, rel=0.01)


@pytest.mark.parametrize(("frequency_hz", "level"), [(380, 1), (46, 4), (11.5, 6)])
def test_each_wavelet_level_holds_its_octave(frequency_hz, level):
    values, _ = describe_signal(np.sin(2 * np.pi * frequency_hz * np.arange(4096) / 1024), 1024)
    assert values[FEATURES.index(f"wavelet_{level}")] > 0.8


def test_a_candidate_is_described_where_it_stands_highest_above_the_noise_not_where_it_is_largest():
    time_s, random = np.arange(60 * 128) / 128, np.random.default_rng(0)
    burst = np.sin(2 * np.pi * 7 * time_s) * (np.abs(time_s - 30) < 1)
    signals = {
        "loud": 0.2 * burst + random.normal(0, 0.02, len(time_s)),
        "clear": 0.1 * burst + random.normal(0, 0.002, len(time_s)),
    }
    recording = Recording(tuple(Channel(name, v, 128, "acoustic", "abdomen", "V") for name, v in signals.items()))
    features = describe_candidates(recording, [[29, 31], [40, 40.1]]).features
    assert list(features["channel"]) == ["clear", ""]
    assert features["power_6_9_hz"][0] > 0.9  # rectifying would move the power to 0 and 14 Hz
    assert features.loc[1, list(FEATURES)].isna().all()


def test_spearman_is_exact_for_few_women():
    found = spearman(pd.Series([1, 2, 3, 4, 5, np.nan]), pd.Series([10, 20, 30, 900, 40, 7]))
    # One swap of neighbours: rho = 1 − 6 × 2 / 120. Five of the 120 orders are as extreme, on each side.
    assert (found["women"], found["rho"], found["p"]) == (5, pytest.approx(0.9), pytest.approx(10 / 120))
    assert found["low"] == pytest.approx(np.tanh(np.arctanh(0.9) - 1.96 * np.sqrt(1.405 / 2)), abs=1e-4)


def test_spearman_agrees_with_scipy_on_many_women_with_ties_and_is_undefined_without_variation():
    first, second = (pd.Series(row) for row in np.random.default_rng(0).poisson(3, (2, 44)))
    found = spearman(first, second)
    assert (found["rho"], found["p"]) == pytest.approx(tuple(scipy.stats.spearmanr(first, second)))
    assert np.isnan(spearman(first, 0 * second)["rho"])
    assert np.isnan(spearman(first[:4], second[:4])["rho"])
