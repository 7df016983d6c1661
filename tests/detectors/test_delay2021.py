import dataclasses

import numpy as np
import pandas as pd
import pytest

from fmlib.detectors import Example, make_detector
from fmlib.detectors.delay2021 import Delay2021, evaluation
from fmlib.detectors.delay2021.images import FREQUENCIES_HZ, factorise, spectrograms
from fmlib.detectors.delay2021.network import build_network
from fmlib.detectors.delay2021.realizations import BREATHING, FETAL, LAUGH, join_realizations
from fmlib.events import as_spans, make_events
from fmlib.problems import InputError
from fmlib.recording import Channel, Recording
from tests.detectors.cohorts import examples, sessions

QUICK = make_detector("delay2021", epochs=2)


@pytest.fixture(scope="module")
def taught():
    return examples(QUICK, sessions("delay", women=4, duration_s=240))


@pytest.fixture(scope="module")
def realizations(taught):
    return join_realizations([QUICK.realizations(example) for example in taught])


def test_a_realization_is_centred_on_the_peak_before_a_late_mark():
    values = np.random.default_rng(0).normal(1, 0.001, 280 * 120)
    values[[280 * 20, 280 * 50, 280 * 80, 280 * 100]] += 0.05
    recording = Recording((Channel("Az", values, 280.0, "acceleration", "abdomen", "g", axis="z"),))
    marks, laughs = make_events([22.0, 22.5, 51.0, 101.0]), make_events([81.5], label="maternal_laugh")
    cut = QUICK.realizations(Example("s", "w", 120, QUICK.prepare(recording), marks, laughs, as_spans([95, 105])))

    assert cut.time_s[cut.classes == FETAL].tolist() == [20, 50]
    assert cut.time_s[cut.classes == LAUGH].tolist() == [80]
    assert cut.filtered.shape == (6, 200)
    assert (np.abs(cut.filtered[cut.classes != BREATHING]).argmax(axis=1) == 100).all()
    assert np.abs(cut.filtered[cut.classes == BREATHING]).max() < 0.01


@pytest.mark.parametrize("window", [25, 50, 75, 100])
def test_the_image_has_the_papers_size_and_shows_a_tone_at_its_frequency(window):
    [image] = spectrograms(np.sin(2 * np.pi * 40 * np.arange(200) / 280).astype(np.float32)[None], window)
    assert image.shape == (64, 26)
    np.testing.assert_allclose(FREQUENCIES_HZ[image.argmax(axis=0)], 40)


def test_nmf_recovers_planted_components_strongest_first_and_on_one_scale():
    spectra, activations = np.zeros((64, 3)), np.zeros((3, 26))
    for k, strength in enumerate([2.0, 9.0, 5.0]):
        spectra[16 * k : 16 * k + 16, k], activations[k, 4 * k : 4 * k + 4] = 1 / 4, strength / 2
    [w], [h] = factorise((spectra @ activations).astype(np.float32)[None], rank=3)
    root = np.sqrt([9.0, 5.0, 2.0])
    np.testing.assert_allclose(w, spectra[:, [1, 2, 0]] * root, atol=1e-4)
    np.testing.assert_allclose(h, activations[[1, 2, 0]] / root[:, None], atol=1e-4)


def test_nmf_of_one_realization_does_not_depend_on_the_others_or_on_the_unit(realizations):
    images = spectrograms(realizations.filtered[:20], 50)
    w, h = factorise(images, 3)
    assert min(w.min(), h.min()) >= 0
    np.testing.assert_allclose(np.linalg.norm(w, axis=1), np.linalg.norm(h, axis=2), rtol=1e-4)
    assert (np.diff(np.linalg.norm(w, axis=1)) <= 0).all()
    for together, alone in zip((w, h), factorise(1024 * images[7:8], 3), strict=True):
        np.testing.assert_allclose(alone[0], 32 * together[7], atol=1e-5)


@pytest.mark.filterwarnings("ignore:Maximum number of iterations")
def test_nmf_fits_as_well_as_scikit_learns(realizations):
    from sklearn.decomposition import NMF

    images = spectrograms(realizations.filtered[:10], 50)
    w, h = factorise(images, 3)
    theirs = [NMF(3, init="nndsvd", random_state=0).fit(image).reconstruction_err_ for image in images]
    assert np.linalg.norm(images - w @ h, axis=(1, 2)).sum() < 1.05 * sum(theirs)


def test_the_papers_setting_builds_its_table_3_and_trains(realizations):
    paper = make_detector("delay2021", **{**Delay2021.PAPER, "epochs": 1})
    layers = build_network((64, 26), paper.filters, 3, pooling=paper.pooling)
    assert [(c.out_channels, *c.kernel_size) for c in layers[:6:2]] == [(60, 5, 3), (50, 5, 2), (40, 5, 2)]
    few = realizations.take(realizations.participant == "sim01")
    np.testing.assert_allclose(paper.classify(few.filtered[:4], paper.fit_classifier(few)).sum(axis=1), 1, rtol=1e-5)


def test_without_laugh_marks_it_learns_two_classes_and_says_so(taught):
    weights = QUICK.fit([dataclasses.replace(example, marks=make_events()) for example in taught[:3]])
    detection = QUICK.predict(taught[3].prepared, weights)
    assert "maternal_laugh" not in set(detection.events["label"])
    assert "two classes" in detection.notes[0]


def test_a_wrong_axis_and_a_model_of_other_settings_or_units_are_named(taught):
    recording, weights = sessions("delay", women=4, duration_s=240)[3].recording, QUICK.fit(taught[:3])
    with pytest.raises(InputError, match=r"needs the w axis.*only x, y, z"):
        make_detector("delay2021", axis="w").prepare(recording)
    with pytest.raises(InputError, match="algorithm: 2"):
        make_detector("delay2021", algorithm=1).predict(taught[3].prepared, weights)
    in_counts = Recording(tuple(dataclasses.replace(channel, unit="counts") for channel in recording.channels))
    with pytest.raises(InputError, match=r"in physical units.*of unknown gain"):
        QUICK.predict(QUICK.prepare(in_counts), weights)


def test_the_papers_split_tests_a_fifth_of_each_class_and_ours_never_divides_a_woman(realizations):
    by_class = pd.crosstab(realizations.classes, evaluation.folds_by_realization(realizations, 5, seed=0))
    assert by_class.shape == (3, 5)
    assert (by_class.max(axis=1) - by_class.min(axis=1) <= 1).all()
    by_woman = pd.crosstab(realizations.participant, evaluation.folds_by_woman(realizations, 2, seed=0))
    assert (by_woman > 0).sum(axis=1).tolist() == [1, 1, 1, 1]
    assert (by_woman > 0).sum(axis=0).tolist() == [2, 2]


def test_only_the_papers_split_rewards_a_classifier_that_remembers_women(realizations):
    """Each woman's realizations are all alike and of one class, so nothing carries over to another woman."""

    class Memory:
        signal = "raw"

        def fit_classifier(self, training):
            return dict(zip(training.raw[:, 0], training.classes, strict=True))

        def classify(self, samples, weights):
            return np.eye(3)[[weights.get(value, LAUGH) for value in samples[:, 0]]]

    woman = np.unique(realizations.participant, return_inverse=True)[1]
    tagged = realizations._replace(raw=woman[:, None], classes=np.where(woman % 2, FETAL, BREATHING))
    for deal, accuracy in [(evaluation.folds_by_woman, 0), (evaluation.folds_by_realization, 1)]:
        classed = evaluation.held_out_classes(Memory(), tagged, deal(tagged, 2, 0))
        assert (classed == tagged.classes).mean() == accuracy


def test_rates_equal_a_count_by_hand(realizations):
    matrix = np.array([[8, 1, 1], [2, 3, 0], [1, 0, 14]])
    real, said = (np.repeat(index.ravel(), matrix.ravel()) for index in np.indices((3, 3)))
    rows = realizations._replace(classes=real, participant=np.resize(["a", "b"], 30))
    counts = evaluation.confusion_counts(rows, said)
    np.testing.assert_array_equal(evaluation.confusion_matrix(counts), matrix)
    assert evaluation.correct(counts).sum() == 25
    assert evaluation.rates(counts.sum()) == pytest.approx(
        {"true_positive_rate": 8 / 10, "false_positive_rate": 3 / 20, "ppv": 8 / 11, "accuracy": 25 / 30}
    )
