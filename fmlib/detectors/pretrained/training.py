"""The recipe for the weights of `pretrained`. tools/pretrain.py runs it."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fmlib import events as ev
from fmlib.detectors.adaptive.features import ABDOMEN_FEATURES, FEATURES, FRAME_HZ, prepare_features
from fmlib.detectors.adaptive.training import rise_and_fall
from fmlib.detectors.fingerprints import fingerprints
from fmlib.detectors.interface import Arrays
from fmlib.detectors.networks import Batch, train_network
from fmlib.detectors.pretrained.running_features import running_features
from fmlib.detectors.pretrained.scenes import random_scene
from fmlib.detectors.pretrained.views import more_views, views, working
from fmlib.events import Events, Spans
from fmlib.recording import Recording

LABELS = ("general", "startle")
NETWORKS, STEPS, SCENES = 3, 1600, 500
SIZE = (24, 32, 3)
"""Units for each frame and for each second, and outputs: fetal movement, hiccups and maternal movement."""

_FEATURES = {1: prepare_features, 2: running_features}
_VIEWS = {1: views, 2: more_views}
_STRETCH_S = 64
_REAL_STRETCHES, _SIMULATED_STRETCHES = 12, 4
_SIMULATED_WEIGHT = 0.7
_OUTPUT_WEIGHTS = np.array([1, 0.3, 0.3], np.float32)
_STEPS_PER_ROUND = 10
_JITTER = 0.15
_SHARE_WITHOUT_REFERENCE = 0.25
_BOUT_GAP_S, _BOUT_MARKS = 15, 15


class Lesson(NamedTuple):
    """The features of one or more views of a recording, and what to find in them."""

    features: list[NDArray[np.float16]]
    chances: NDArray[np.float64]
    targets: NDArray[np.float32]
    """Seconds × outputs: 1, 0, or NaN where it is not known."""


def real_lesson(recording: Recording, marks: Events, seed: int, weights: int = 1) -> Lesson:
    """Label a real recording. A long run of startles is a bout of hiccups. The mother's movements are not known."""
    versions, shares = zip(*_VIEWS[weights](recording, np.random.default_rng([0, seed])), strict=True)
    features = [_FEATURES[weights](version)["features"] for version in versions]
    seconds = min(map(len, features)) // FRAME_HZ
    moved, startles = ev.to_spans(ev.movements(marks, LABELS)), ev.to_spans(marks, "startle")
    runs = ev.union(startles, gap_s=_BOUT_GAP_S)
    bouts = runs[np.array([ev.touches(startles, run).sum() >= _BOUT_MARKS for run in runs], bool)]
    targets = _targets(seconds, np.concatenate([moved, moved - 1, moved + 1]), bouts, ev.as_spans())
    targets[_during(seconds, bouts + np.array([-120, 120])) & ~_during(seconds, bouts), 1] = np.nan
    targets[:, 2] = np.nan
    return Lesson(features, np.array(shares) / sum(shares), targets)


def simulated_lesson(seed: int, weights: int = 1) -> Lesson:
    """Draw a scene and label it. A movement's target lasts a second longer than it does, as a person's marks do."""
    scene = random_scene(np.random.default_rng([1, seed]))
    features = _FEATURES[weights](scene.recording)["features"]
    targets = _targets(len(features) // FRAME_HZ, scene.movements + np.array([0, 1]), scene.hiccups, scene.maternal)
    return Lesson([features], np.ones(1), targets)


def train_member(real: Sequence[Lesson], simulated: Sequence[Lesson], member: int, steps: int = STEPS) -> Arrays:
    """Train one network of the ensemble on random stretches."""
    from fmlib.detectors.adaptive.layers import Network

    def batches(random: np.random.Generator) -> Iterator[Batch]:
        for _ in range(_STEPS_PER_ROUND):
            chosen = [real[row] for row in random.integers(len(real), size=_REAL_STRETCHES)]
            chosen += [simulated[row] for row in random.integers(len(simulated), size=_SIMULATED_STRETCHES)]
            yield _batch(chosen, random)

    return train_network(
        lambda: Network(*SIZE),
        batches,
        epochs=steps // _STEPS_PER_ROUND,
        learning_rate=6e-3,
        schedule=rise_and_fall,
        weight_decay=0.1,
        seed=member,
        prefix=f"network{member}.",
    ).weights


def train(real: Sequence[Lesson], simulated: Sequence[Lesson]) -> Arrays:
    """Train the whole ensemble."""
    members = (train_member(real, simulated, member) for member in range(NETWORKS))
    return {name: values for member in members for name, values in member.items()}


def make_weights(sessions: Iterable[tuple[Recording, Events]], weights: int = 1) -> Arrays:
    """Return a set of weights learned from recordings and their marks, with the fingerprints of those recordings."""
    real, known = [], []
    for seed, (recording, marks) in enumerate(sessions):
        real.append(real_lesson(recording, marks, seed, weights))
        known.append(fingerprints([working(recording)]))
    simulated = [simulated_lesson(seed, weights) for seed in range(SCENES)]
    return train(real, simulated) | {"fingerprints": np.concatenate(known)}


def _during(seconds: int, spans: Spans) -> NDArray[np.bool_]:
    return ev.overlaps(np.arange(seconds)[:, None] + np.array([0, 1]), spans)


def _targets(seconds: int, movements: Spans, hiccups: Spans, maternal: Spans) -> NDArray[np.float32]:
    """Movements are not learned during hiccups, or the network would take any run of faint bursts for movement."""
    targets = np.column_stack([_during(seconds, spans) for spans in (movements, hiccups, maternal)]).astype(np.float32)
    targets[targets[:, 1] == 1, 0] = np.nan
    return targets


def _batch(lessons: Sequence[Lesson], random: np.random.Generator) -> Batch:
    """Cut a stretch from a view of each lesson, and disturb it as another woman, belt or clock would."""
    features = np.zeros((len(lessons), _STRETCH_S * FRAME_HZ, FEATURES), np.float32)
    targets = np.zeros((len(lessons), _STRETCH_S, len(_OUTPUT_WEIGHTS)), np.float32)
    for row, lesson in enumerate(lessons):
        view = lesson.features[random.choice(len(lesson.chances), p=lesson.chances)]
        first = random.integers(1, len(lesson.targets) - _STRETCH_S - 1)
        features[row] = view[first * FRAME_HZ + random.integers(-1, 2) :][: features.shape[1]]
        targets[row] = lesson.targets[first : first + _STRETCH_S]
    features[random.random(len(lessons)) < _SHARE_WITHOUT_REFERENCE, :, ABDOMEN_FEATURES:] = 0
    shown = features[:, ::16].any(axis=1, keepdims=True)
    features *= np.exp(_JITTER * random.standard_normal(shown.shape, np.float32))
    features += shown * (_JITTER * random.standard_normal(shown.shape, np.float32))
    weights = ~np.isnan(targets) * _OUTPUT_WEIGHTS
    weights[_REAL_STRETCHES:] *= _SIMULATED_WEIGHT
    return features, np.nan_to_num(targets), weights
