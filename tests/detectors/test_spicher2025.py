import dataclasses

import numpy as np
import pytest
import scipy.signal
from scipy.spatial.transform import Rotation

from fmlib.detectors import Example, make_detector
from fmlib.detectors.networks import load_network, network_weights
from fmlib.detectors.spicher2025 import Spicher2025, cnn, evaluation
from fmlib.detectors.spicher2025.alignment import sensor_rotations
from fmlib.detectors.spicher2025.forest import describe_features, window_features
from fmlib.detectors.spicher2025.signals import notes_of, rows_of, window_spans
from fmlib.detectors.spicher2025.windows import Labelled, drop_negatives, label_windows
from fmlib.events import as_spans, make_events
from fmlib.problems import InputError
from fmlib.recording import Channel, Recording
from tests.detectors.cohorts import examples, sessions

QUICK = {"trees": 4, "searches": 1, "epochs": 1}
FOREST = make_detector("spicher2025", model="forest", **QUICK)


@pytest.fixture(scope="module")
def cohort():
    return sessions("spicher", women=4, duration_s=120)


@pytest.fixture(scope="module")
def taught(cohort):
    return examples(FOREST, cohort)


def bowing(mounting, lean_rad=0.6):
    """One sensor, turned by `mounting`, on a woman who stands, bows three times, and then twists about x."""
    time_s, noise = np.arange(128 * 30) / 128, np.random.default_rng(0)
    pitch = lean_rad * np.sin(np.pi * (time_s - 5) / 4) ** 2 * ((time_s > 5) & (time_s < 17))
    twist = 10 * np.sin(2 * np.pi * 5 * time_s) * (time_s > 20)
    gravity = Rotation.from_rotvec(np.outer(pitch, [0, 1, 0])).inv().apply([1, 0, 0])
    rates = np.column_stack([twist, np.degrees(np.gradient(pitch, time_s)), 0 * twist])
    sensed = {
        ("acceleration", "g"): mounting.inv().apply(gravity) + noise.normal(0, 0.002, gravity.shape),
        ("angular_rate", "deg/s"): mounting.inv().apply(rates) + noise.normal([0.5, -0.3, 0.2], 0.1, rates.shape),
    }
    channels = [
        Channel(f"{kind}_{axis}", column, 128.0, kind, "abdomen", unit, "belt", axis)
        for (kind, unit), columns in sensed.items()
        for axis, column in zip("xyz", columns.T, strict=True)
    ]
    postures = {"maternal_standing": as_spans([0, 5]), "maternal_hinge": as_spans([5, 17])}
    return Recording(tuple(channels), calibration=postures)


@pytest.mark.parametrize("seed", range(8))
def test_alignment_recovers_a_known_rotation(seed):
    mounting = Rotation.random(random_state=seed)
    recording = bowing(mounting)
    [found] = sensor_rotations(recording, [recording.select("angular_rate")])
    assert np.degrees((Rotation.from_matrix(found) * mounting.inv()).magnitude()) < 0.5


def test_angular_rates_are_turned_into_body_axes_and_accelerations_are_not():
    recording = bowing(Rotation.from_euler("xyz", [20, 50, 70], degrees=True))
    aligned, unaligned = (make_detector("spicher2025", align=a).prepare(recording)["signals"] for a in (True, False))
    twisting = slice(128 * 22, 128 * 28)
    np.testing.assert_allclose(aligned[3:, twisting].std(axis=1), [10 / np.sqrt(2), 0, 0], atol=0.1)
    assert unaligned[4:, twisting].std(axis=1).min() > 1
    np.testing.assert_array_equal(aligned[:3], unaligned[:3])


def test_without_a_sound_calibration_alignment_is_skipped_with_the_reason():
    unmarked = dataclasses.replace(bowing(Rotation.identity()), calibration={})
    for recording, reason in [(unmarked, "no maternal_standing mark"), (bowing(Rotation.identity(), 0), "level axis")]:
        [note] = [note for note in notes_of(FOREST.prepare(recording)) if "alignment was skipped" in note]
        assert reason in note


def test_a_window_is_positive_if_over_a_tenth_of_it_is_near_a_press():
    short, long = window_spans(128 * 40, 64, 64), window_spans(128 * 40, 1024, 128)
    press = make_events([20.04])  # near it is 16.54 to 21.54 s
    assert short[label_windows(short, press, (-3.5, 1.5), 0.1), 0].tolist() == np.arange(16.5, 21.5, 0.5).tolist()
    assert long[label_windows(long, press, (-3.5, 1.5), 0.1), 0].tolist() == list(range(10, 21))


def test_training_drops_two_thirds_of_the_negative_windows_and_no_positive_one():
    positive, usable = np.arange(110) < 10, np.arange(110) < 100
    kept = drop_negatives(Labelled({}, positive, usable), 1 / 3, np.random.default_rng(0)).used
    assert (kept[:10].sum(), kept[10:100].sum(), kept[100:].sum()) == (10, 30, 0)


def test_the_forest_has_the_papers_75_features_for_each_kind_and_each_is_what_its_name_says(taught):
    rows, signals = rows_of(taught[0].prepared), taught[0].prepared["signals"]
    described = describe_features(rows)
    assert described["kind"].value_counts().to_dict() == {"acceleration": 75, "angular_rate": 75}
    features = dict(zip(described["feature"], window_features(signals, rows)[100], strict=True))
    window = {row.name: values[6400:6464] for row, values in zip(rows, signals, strict=True)}
    name, reference = "lower_left acceleration x", "chest acceleration x"
    expected = {
        "mean": window[name].mean(),
        "SD": window[name].std(),
        "range": np.ptp(window[name]),
        "correlation with z": np.corrcoef(window[name], window["lower_left acceleration z"])[0, 1],
        f"correlation with {reference}": np.corrcoef(window[name], window[reference])[0, 1],
    }
    assert {key: features[f"{name}: {key}"] for key in expected} == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("hop", "compress"), [(1, False), (8, True), (16, True)])
def test_the_cnns_shared_detection_equals_window_by_window(hop, compress):
    """The expected scores come from SciPy's STFT of each window alone, through the layers one by one."""
    import torch

    generator = np.random.default_rng(0)
    samples = 128 * 110 + 37  # more than one stretch, and not a whole number of steps
    signals = (generator.normal(size=(2, samples)) * generator.lognormal(1, 1, samples)).astype(np.float32)
    torch.manual_seed(0)
    weights = {**network_weights(cnn.build_cnn(2, hop)), "scale": np.float32([0.5, 2])}
    weights["network.output.weight"] *= 20
    net = load_network(lambda: cnn.build_cnn(2, hop), weights).cpu()

    expected = []
    for first in range(0, samples - 1023, 128):
        window = signals[:, first : first + 1024] / weights["scale"][:, None]
        image = np.abs(scipy.signal.stft(window, nperseg=16, noverlap=16 - hop, boundary=None, padded=False)[2])
        image = torch.tensor(np.log1p(image) if compress else image).mT[None]
        maps = net.second(torch.max_pool2d(net.first(image).relu(), 2)).relu()
        dense = net.dense(maps.permute(0, 2, 3, 1).flatten())
        expected.append(net.output(torch.maximum(dense, 0.1 * dense)).sigmoid().item())
    assert np.ptp(expected) > 0.05
    np.testing.assert_allclose(cnn.cnn_scores(signals, weights, hop=hop, compress=compress), expected, atol=1e-3)


def test_a_cnn_whose_dense_units_are_all_off_can_still_learn():
    import torch

    net = cnn.build_cnn(2, hop=8).eval()
    torch.nn.init.constant_(net.dense.bias, -100)
    net(torch.rand(1, 127, 8, 2)).sum().backward()
    assert net.dense.weight.grad.any()


@pytest.mark.parametrize("model", ["bilstm", "cnn"])
def test_the_papers_setting_trains_and_scores_every_window(cohort, model):
    paper = make_detector("spicher2025", model=model, signals="angular_rate", **Spicher2025.PAPER, **QUICK)
    first, second = examples(paper, cohort[:2])
    windows, scores = paper.score_windows(second.prepared, paper.fit_classifier([first], [second]))
    assert len(windows) == len(scores) == {"bilstm": 240, "cnn": 113}[model]
    assert np.ptp(scores) > 0


def test_a_missing_kind_a_missing_sensor_and_a_model_of_other_settings_are_named(cohort, taught):
    recording, weights = cohort[3].recording, FOREST.fit(taught[:3])
    with pytest.raises(InputError, match=r'kind angular_rate.*set "signals: acceleration"'):
        FOREST.prepare(Recording(tuple(recording.select("acceleration"))))
    fewer = FOREST.prepare(Recording(tuple(c for c in recording.channels if c.sensor != "upper_left")))
    with pytest.raises(InputError, match=r"trained on these channels: 12 acceleration.*recording has: 9 acceleration"):
        FOREST.predict(fewer, weights)
    with pytest.raises(InputError, match="same channels in every session"):
        FOREST.fit([*taught[:3], dataclasses.replace(taught[3], prepared=fewer)])
    with pytest.raises(InputError, match='"model: cnn"'):
        make_detector("spicher2025").predict(taught[3].prepared, weights)


def trials(per_woman, unmarked=()):
    marks = {True: make_events(), False: make_events([10.0])}
    return [
        Example(f"{woman}-{trial}", str(woman), 60, {}, marks[woman in unmarked], make_events(), as_spans())
        for woman, count in enumerate(per_woman)
        for trial in range(count)
    ]


def women(part):
    return {session.split("-")[0] for session in part}


def test_splits_by_trial_have_the_papers_sizes_and_only_those_by_woman_keep_her_in_one_part():
    cohort = trials([2] * 14 + [3] * 7)
    paper, ours = (evaluation.monte_carlo_splits(cohort, by, 10, 0.125, seed=0) for by in ("trial", "woman"))
    assert [(len(s.learned), len(s.validation), len(s.test)) for s in paper] == [(37, 6, 6)] * 10
    assert evaluation.held_out_ratio(paper) == pytest.approx(6 / 37)
    assert all(women(split.test) & women(split.learned) for split in paper)
    for split in ours:
        assert [len(women(part)) for part in (split.learned, split.validation, split.test)] == [15, 3, 3]
        assert sorted(split.learned + split.validation + split.test) == sorted(e.session for e in cohort)
        quarter, half = (women(split.reduced(share).learned) for share in (0.25, 0.5))
        assert (len(quarter), len(half)) == (4, 8)
        assert quarter < half < women(split.learned)
    assert ours == evaluation.monte_carlo_splits(cohort[::-1], "woman", 10, 0.125, seed=0)


def test_a_small_cohort_repeats_no_test_set_and_one_too_small_is_named():
    splits = evaluation.monte_carlo_splits(trials([1] * 5, unmarked=[4]), "woman", 10, 0.125, seed=0)
    assert sorted(split.test for split in splits) == [("0-0",), ("1-0",), ("2-0",), ("3-0",)]
    with pytest.raises(InputError, match=r"too few women.*2 of the 3 women have marks"):
        evaluation.monte_carlo_splits(trials([2] * 3, unmarked=[0]), "woman", 10, 0.125, seed=0)


@pytest.mark.parametrize("model", ["forest", "bilstm", "cnn"])
def test_a_test_womans_marks_and_signals_reach_no_other_test_womans_scores(taught, model):
    learner = make_detector("spicher2025", model=model, **QUICK)
    names = [example.session for example in taught]
    split = evaluation.Split(((names[0],),), (names[1],), (names[2], names[3]))

    def scores(altered=None):
        louder = [{**e.prepared, **{k: 9 * e.prepared[k] for k in ("signals", "levels")}} for e in taught]
        cohort = [
            dataclasses.replace(e, prepared=loud, targets=e.targets[1:]) if e.session == altered else e
            for e, loud in zip(taught, louder, strict=True)
        ]
        return evaluation.run_split(learner, cohort, split).score[: learner.label(taught[2]).used.sum()]

    before = scores()
    np.testing.assert_array_equal(scores(altered=names[3]), before)
    assert not np.array_equal(scores(altered=names[0]), before)


def test_the_validation_women_shape_no_scale_and_are_not_learned_from(taught):
    learner = make_detector("spicher2025", model="cnn", **QUICK)
    [validating] = learner.validation_women(taught)
    louder = [
        dataclasses.replace(e, prepared={**e.prepared, **{k: 9 * e.prepared[k] for k in ("signals", "levels")}})
        if e.participant == validating
        else e
        for e in taught
    ]
    before, after = learner.fit(taught), learner.fit(louder)
    assert [name for name in before if not np.array_equal(before[name], after[name])] == ["decision"]


def test_auroc_and_confusion_equal_a_count_by_hand():
    tested = evaluation.Tested(np.array([True, True, False, False, False]), np.array([0.9, 0.4, 0.5, 0.4, 0.1]), None)
    assert tested.auroc() == pytest.approx((3 + 1.5) / 6)
    assert tested.confusion(0.5) == (1, 1, 1, 2)
    assert np.isnan(tested._replace(positive=np.zeros(5, bool)).auroc())
