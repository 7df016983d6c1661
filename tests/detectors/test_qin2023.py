import dataclasses

import numpy as np
import pandas as pd
import pytest

from fmlib.detectors import make_detector
from fmlib.detectors.qin2023.blocks import Blocker
from fmlib.detectors.qin2023.dictionaries import learn_dictionary, sparse_codes
from fmlib.dsp.filters import resample
from fmlib.events import as_spans, contains, join_events, movements
from fmlib.problems import InputError
from tests.detectors.cohorts import examples, sessions

QIN = make_detector("qin2023")


@pytest.fixture(scope="module")
def cohort():
    return sessions("qin", women=4, duration_s=240)


@pytest.fixture(scope="module")
def weights(cohort):
    return QIN.fit(examples(QIN, cohort[:3]))


def changed(recording, **changes):
    channels = (dataclasses.replace(c, **{name: f(c) for name, f in changes.items()}) for c in recording.channels)
    return dataclasses.replace(recording, channels=tuple(channels))


def unit_rows(rows):
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


@pytest.mark.parametrize("cut", ["blocks", "uneven"])
@pytest.mark.parametrize(
    ("rate_hz", "offset"), [(100.0, "block"), (100.0, "initial"), (280.0, "block"), (64.0, "block")]
)
def test_samples_fed_in_pieces_give_the_events_of_the_whole_file(cohort, weights, rate_hz, offset, cut):
    learner = make_detector("qin2023", offset=offset)
    recording = changed(
        dataclasses.replace(cohort[3].recording, gaps=as_spans([100, 104.5])),
        values=lambda c: resample(c.values, c.rate_hz, rate_hz).astype(np.float32),
        rate_hz=lambda c: rate_hz,
    )
    whole = learner.predict(learner.prepare(recording), weights).events
    samples = np.column_stack([channel.values for channel in recording.channels])
    samples[contains(recording.gaps, np.arange(len(samples)) / rate_hz)] = np.nan
    edges = np.arange(256, len(samples), 256)
    if cut == "uneven":
        edges = np.sort(np.r_[0, 1, 2, np.random.default_rng(0).integers(len(samples), size=60)])

    stream = learner.stream(weights, rate_hz=rate_hz)
    pieces = [*map(stream.feed, np.split(samples, edges)), stream.close()]
    assert len(movements(whole)) >= 5
    assert "unscorable" in set(whole["label"])
    pd.testing.assert_frame_equal(join_events(*pieces), whole, check_exact=True)


def test_a_stream_gives_each_event_within_two_blocks_of_its_end(cohort, weights):
    samples = np.column_stack([channel.values for channel in cohort[3].recording.channels])
    stream, waits_s = QIN.stream(weights), []
    for first in range(0, len(samples), 256):
        events = stream.feed(samples[first : first + 256])
        waits_s += list((first + 256) / 100 - events["onset_s"] - events["duration_s"])
    assert len(waits_s) >= 5
    assert 0 <= min(waits_s) <= max(waits_s) <= 2 * 2.56


def test_a_stream_refuses_the_wrong_number_of_columns_and_use_after_closing(weights):
    stream = QIN.stream(weights)
    with pytest.raises(InputError, match=r"6 columns, and got shape \(10, 3\)"):
        stream.feed(np.zeros((10, 3)))
    stream.close()
    with pytest.raises(InputError, match="closed"):
        stream.feed(np.zeros((10, 6)))


def test_the_filter_is_the_textbook_kalman_filter_once_its_gain_has_settled():
    measured, (q, r) = np.random.default_rng(0).normal(size=512), (0.2, 2.0)
    estimate, variance, expected = measured[0], 1.0, []
    for value in measured:
        gain = (variance + q) / (variance + q + r)
        estimate, variance = estimate + gain * (value - estimate), (1 - gain) * (variance + q)
        expected.append(estimate)
    second = Blocker(1, 100.0, q / r, None).feed(measured[:, None])[1, 0]
    np.testing.assert_allclose(second, expected[256:] - np.mean(expected[256:]), atol=1e-6)


@pytest.mark.parametrize(
    ("peaks_g", "candidates", "maternal"),
    [
        ([0.010, 0.005, 0.014], [False, False, False], False),
        ([0.010, -0.030, 0.080], [False, True, False], False),
        ([0.070, 0.090, 0.080], [False, False, False], False),
        ([0.030, 0.030, -0.110], [False, False, False], True),
    ],
)
def test_the_gate_follows_the_papers_three_amplitudes(peaks_g, candidates, maternal):
    block = np.zeros((3, 256), np.float32)
    block[:, 40] = peaks_g
    found = QIN.gate(block)
    assert (found[0].tolist(), bool(found[1])) == (candidates, maternal)


@pytest.mark.parametrize("sparsity", [1, 3, 6])
def test_matching_pursuit_equals_scikit_learns(sparsity):
    from sklearn.linear_model import orthogonal_mp

    generator = np.random.default_rng(0)
    atoms, signals = unit_rows(generator.normal(size=(20, 30))), generator.normal(size=(50, 30))
    expected = orthogonal_mp(atoms.T, signals.T, n_nonzero_coefs=sparsity).T
    np.testing.assert_allclose(sparse_codes(signals, atoms, sparsity), expected, atol=1e-9)


def test_matching_pursuit_copes_with_repeated_atoms_and_an_exact_fit():
    atoms = np.eye(4)[[0, 0, 1]]
    signals = np.array([[2.0, 0, 0, 0], [0, 0, 0, 0]])
    np.testing.assert_allclose(sparse_codes(signals, atoms, 3) @ atoms, signals, atol=1e-6)


def test_dictionary_learning_finds_the_waveforms_behind_noisy_signals():
    generator = np.random.default_rng(1)
    planted = unit_rows(generator.normal(size=(3, 64)))
    signals = unit_rows(np.repeat(planted, 100, axis=0) + generator.normal(0, 0.1, (300, 64)))
    assert np.abs(signals @ planted.T).max() < 0.95
    learned = learn_dictionary(signals, size=6, sparsity=1, rounds=8, seed=0)
    assert np.abs(learned @ planted.T).max(axis=0).min() > 0.97


def test_counts_without_a_scale_and_a_model_of_other_settings_are_named(cohort, weights):
    with pytest.raises(InputError, match='"left_x" is in counts'):
        QIN.prepare(changed(cohort[3].recording, unit=lambda c: "counts"))
    with pytest.raises(InputError, match="noise_ratio: 1, sparsity: 3"):
        make_detector("qin2023", sparsity=2).predict(QIN.prepare(cohort[3].recording), weights)
