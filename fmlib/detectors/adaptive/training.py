"""Training one network of the ensemble, and running it."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fmlib.detectors.adaptive.features import ABDOMEN_FEATURES, FEATURES, FRAME_HZ
from fmlib.detectors.interface import Arrays, Example, Progress
from fmlib.detectors.networks import Batch, load_network, run_network, train_network
from fmlib.events import Spans, overlaps, to_spans, union

_POINT_REACH_S = 1.0
_STRETCH_S = 96
_STRETCHES = 16
_PASSES = 45
_STEP_LIMITS = (200, 1500)
_STEPS_PER_ROUND = 10
_LEARNING_RATE = 8e-3
_WEIGHT_DECAY = 0.05
_JITTER = 0.2
_SHARE_WITHOUT_REFERENCE = 0.15
_MOST_SECONDS = 100 * 3600


class Labelled(NamedTuple):
    """A session, or a part of one, second by second."""

    participant: str
    features: NDArray[np.float32]
    target: NDArray[np.bool_]
    """What the network learns: the marked seconds, and those next to a mark that has no duration."""
    usable: NDArray[np.bool_]
    marks: Spans


def label_examples(examples: Sequence[Example], seed: int) -> list[Labelled]:
    """Label the sessions, in a fixed order. Beyond 100 hours in all, each gives one random part, to bound memory."""
    share = min(1.0, _MOST_SECONDS / max(sum(example.duration_s for example in examples), 1.0))
    random = np.random.default_rng(seed)
    labelled = []
    for example in sorted(examples, key=lambda example: (example.participant, example.session)):
        features = example.prepared["features"]
        whole = len(features) // FRAME_HZ
        length = math.ceil(share * whole)
        first = int(random.integers(whole - length + 1))
        seconds = np.arange(first, first + length)[:, None] + np.array([0.0, 1.0])
        usable = ~overlaps(seconds, union(example.excluded, example.prepared["gaps"], example.prepared["blind"]))
        marks = to_spans(example.targets)
        marks = marks[overlaps(marks + np.array([0, 1e-6]), seconds[usable])]
        points = marks[marks[:, 0] == marks[:, 1]]
        target = overlaps(seconds, np.concatenate([marks, points - _POINT_REACH_S, points + _POINT_REACH_S]))
        part = np.array(features[first * FRAME_HZ : (first + length) * FRAME_HZ], np.float32)
        if usable.any():
            labelled.append(Labelled(example.participant, part, target, usable, marks - first))
    return labelled


def usual_steps(sessions: Sequence[Labelled]) -> int:
    """Return the steps in which a network sees each second some 45 times, within limits."""
    seconds = sum(int(session.usable.sum()) for session in sessions)
    return int(np.clip(round(_PASSES * seconds / (_STRETCHES * _STRETCH_S), -1), *_STEP_LIMITS))


def train_member(
    sessions: Sequence[Labelled],
    used: NDArray[np.bool_],
    *,
    steps: int,
    seed: int,
    member: int,
    progress: Progress,
    start: Arrays | None = None,
) -> Arrays:
    """Train on random stretches, drawing every woman equally often. `start` is a set of weights of `pretrained`."""
    visits = Counter(session.participant for session in sessions)
    chances = np.array([1 / (visits[session.participant] * len(visits)) for session in sessions])
    rounds = math.ceil(steps / _STEPS_PER_ROUND)

    def batches(random: np.random.Generator) -> Iterator[Batch]:
        for _ in range(steps // rounds):
            chosen = random.choice(len(sessions), _STRETCHES, p=chances)
            yield _batch([sessions[index] for index in chosen], used, random)

    return train_network(
        lambda: _untrained(start, member),
        batches,
        epochs=rounds,
        learning_rate=_LEARNING_RATE,
        schedule=rise_and_fall,
        weight_decay=_WEIGHT_DECAY,
        seed=int(np.random.SeedSequence([seed, member]).generate_state(1)[0]),
        prefix=_prefix(member),
        progress=progress,
    ).weights


def member_logits(
    features: NDArray[np.floating],
    weights: Mapping[str, NDArray[Any]],
    used: NDArray[np.bool_],
    member: int,
    start: Arrays | None = None,
) -> NDArray[np.float64]:
    """Return one network's logit for each second. Features that it never saw in training are withheld."""
    network = load_network(lambda: _untrained(start, member), weights, _prefix(member))
    return run_network(network, [(features * used)[None]])[0].astype(float)


def _untrained(start: Arrays | None, member: int) -> Any:
    """Return a network with random weights, or each of those in `start` in turn, with only its output for movement."""
    from fmlib.detectors.adaptive.layers import Network

    if start is None:
        return Network()
    prefix = _prefix(member % sum(name.endswith(".output.bias") for name in start))
    weights = {name: values[:1] if ".output." in name else values for name, values in start.items()}
    units = [len(weights[f"{prefix}{layer}.bias"]) for layer in ("frame", "second")]
    return load_network(lambda: Network(*units), weights, prefix)


def _prefix(member: int) -> str:
    return f"network{member}."


def rise_and_fall(done: float) -> float:
    """Return the factor for the learning rate: a short warm-up, then half a cosine."""
    return done / 0.15 if done < 0.15 else 0.5 + 0.5 * math.cos(math.pi * (done - 0.15) / 0.85)


def _batch(sessions: Sequence[Labelled], used: NDArray[np.bool_], random: np.random.Generator) -> Batch:
    """Cut a stretch from each session, and disturb it as another woman, belt or clock would."""
    features = np.zeros((len(sessions), _STRETCH_S * FRAME_HZ, FEATURES), np.float32)
    target, weight = np.zeros((2, len(sessions), _STRETCH_S), np.float32)
    for row, session in enumerate(sessions):
        length = min(_STRETCH_S, len(session.target))
        first = int(random.integers(len(session.target) - length + 1))
        shifted = first * FRAME_HZ + int(random.integers(-1, 2))
        shifted = min(max(shifted, 0), len(session.features) - length * FRAME_HZ)
        features[row, : length * FRAME_HZ] = session.features[shifted : shifted + length * FRAME_HZ]
        target[row, :length], weight[row, :length] = (
            v[first : first + length] for v in (session.target, session.usable)
        )
    shown = np.tile(used, (len(sessions), 1, 1))
    shown[random.random(len(sessions)) < _SHARE_WITHOUT_REFERENCE, :, ABDOMEN_FEATURES:] = False
    features *= shown * np.exp(_JITTER * random.standard_normal(shown.shape, np.float32))
    features += shown * (_JITTER * random.standard_normal(shown.shape, np.float32))
    return features, target, weight
