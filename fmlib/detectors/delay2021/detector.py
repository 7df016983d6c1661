"""The settings of Delay's method, its training and its detection."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field

from fmlib.detectors.delay2021.images import FRAMES, ROWS, factorise, spectrograms
from fmlib.detectors.delay2021.realizations import (
    BREATHING,
    CLASSES,
    FETAL,
    FEWEST_LAUGHS,
    LAUGH,
    LAUGH_LABEL,
    Realizations,
    Trace,
    join_realizations,
    marked_realizations,
    other_peaks,
    peak_spans,
)
from fmlib.detectors.delay2021.signals import RATE_HZ, SAMPLES, describe_sensing, prepare_signals
from fmlib.detectors.folds import participant_folds
from fmlib.detectors.interface import Arrays, Detection, Example, Progress, no_progress
from fmlib.detectors.marks import FEWEST_IN_CLASS, SEARCH_S, above_chance, check_search
from fmlib.detectors.networks import Batch, load_network, run_network, shuffled_batches, train_network
from fmlib.detectors.screening import screened
from fmlib.events import MOVEMENT, Spans, from_spans, join_events, to_spans, union
from fmlib.problems import InputError
from fmlib.recording import Channel, Kind, Recording
from fmlib.settings import Count, NonNegative, Positive
from fmlib.stats.scoring.matching import count_matches

_MOST_PEAKS_PER_MARK = 5
_VALIDATION_FOLDS = 5
_FEWEST_BATCHES = 8
"""With fewer steps to an epoch, as from one woman, training would stop before it had left its random start."""
_CHUNK = 256
_SCORE_STEP_S = 0.5
_FORMAT = 1
_WEIGHTS = ("format", "pipeline", "sensing", "classes", "level", "spread", "threshold", "probability")
_OUTCOMES = {
    FETAL: (MOVEMENT, ""),
    LAUGH: (LAUGH_LABEL, "classed as a laugh"),
    BREATHING: ("maternal_breathing", "classed as breathing or other background"),
}


@screened
@dataclass(frozen=True)
class Delay2021:
    """Peaks classed as fetal movement, laugh or breathing (Delay et al. 2021, doi:10.1371/journal.pone.0254560).

    Needs one abdominal channel of `kind`: in the paper, acceleration normal to the skin.
    Algorithm 1 shows the network the spectrogram of the raw signal, and 2 that of the high-passed
    signal. Algorithms 3 and 4 show it the factors W and H of the latter.

    Notes
    -----
    The paper gives no cut-off, search window, STFT window, rank, threshold or rule for joining
    peaks: those values are ours. The network gets log magnitudes, not colour pictures of them.

    The defaults train a smaller network, with pooling, Adam and early stopping, as the paper's takes
    minutes for each fit. They also train on unmarked peaks: the paper's network learns only quiet
    breathing as background, and yet in use is shown nothing but peaks. Those peaks can outnumber the
    marks, so the probability that a movement needs is tuned. `PAPER` undoes all these.
    """

    algorithm: Literal[1, 2, 3, 4] = 2
    kind: Kind = "acceleration"
    axis: str = "z"
    high_pass_hz: Positive = 2.0
    search_s: tuple[float, float] = SEARCH_S
    breathing_per_movement: Positive = 1.5
    """The ratio of the paper's Table 1."""
    unmarked_peaks: bool = True
    stft_samples: Literal[25, 50, 75, 100] = 50
    """In samples. These are the lengths that give 26 frames."""
    rank: Annotated[int, Field(ge=1, le=FRAMES)] = 3
    threshold: Positive | None = None
    """The least amplitude of a peak. None chooses it by event F1 on the training women."""
    decision: Literal["tuned", "likeliest"] = "tuned"
    """Whether a movement needs a probability chosen along with the threshold, or is simply the likeliest class."""
    merge_gap_s: NonNegative = 1.0
    filters: tuple[Count, Count, Count] = (16, 16, 16)
    pooling: bool = True
    optimizer: Literal["adam", "sgd"] = "adam"
    learning_rate: Positive = 0.003
    batch_size: Count = 32
    epochs: Count = 30
    patience: Count | None = 5
    """Epochs without gain on a fifth of the training women before training stops. None holds nobody out."""
    seed: Annotated[int, Field(ge=0)] = 0
    signal_quality: bool = True

    PREPARE_SETTINGS: ClassVar[tuple[str, ...]] = ("kind", "axis", "high_pass_hz")
    PAPER: ClassVar[Mapping[str, Any]] = {
        "unmarked_peaks": False,
        "decision": "likeliest",
        "filters": (60, 50, 40),
        "pooling": False,
        "optimizer": "sgd",
        "learning_rate": 1e-4,
        "epochs": 300,
        "patience": None,
    }
    SUMMARY: ClassVar[str] = (
        "After Delay et al. 2021, peaks of the high-passed abdominal signal over an amplitude threshold were cut "
        "into realizations of 200 samples at 280 Hz. A network of three convolutions classed each as fetal movement, "
        "maternal laugh or breathing, from its log spectrogram (algorithm 1: unfiltered; 2: high-passed) or from a "
        "non-negative factor of it (3: spectra; 4: activations). Neighbouring realizations of fetal movement were "
        "joined into one event."
    )

    def __post_init__(self) -> None:
        check_search(self.search_s)

    def reads(self, recording: Recording) -> list[Channel]:
        """Return the channels in which this method looks for movements."""
        return recording.select(self.kind, "abdomen")

    def prepare(self, recording: Recording) -> Arrays:
        return prepare_signals(recording, self.kind, self.axis, self.high_pass_hz)

    def fit(self, examples: Sequence[Example], progress: Progress = no_progress) -> Arrays:
        examples = sorted(examples, key=lambda example: example.session)
        parts = [self.realizations(example) for example in examples]
        self._require_class(sum(int(np.count_nonzero(part.classes == FETAL)) for part in parts), FETAL)
        sensing = self._shared_sensing(examples)

        training = join_realizations(parts)
        heights = np.abs(training.filtered[training.classes == FETAL, SAMPLES // 2])
        thresholds = np.array([self.threshold]) if self.threshold else _thresholds_to_try(examples, heights)
        lowest = float(thresholds[0])
        if self.unmarked_peaks:
            pairs = zip(examples, parts, strict=True)
            training = join_realizations([training, *(other_peaks(e, lowest, self.search_s, p) for e, p in pairs)])
        weights = self.fit_classifier(training, lambda done: progress(0.9 * done))

        threshold, probability = self._best_decision(examples, weights, thresholds)
        progress(1.0)
        stamp = {"format": np.array([_FORMAT]), "pipeline": self._pipeline(), "sensing": sensing}
        return {**weights, **stamp, "threshold": np.array([threshold]), "probability": np.array([probability])}

    def predict(self, prepared: Mapping[str, NDArray[Any]], weights: Arrays) -> Detection:
        self._check_model(weights, prepared["sensing"])
        trace = Trace(prepared)
        peaks = trace.peaks(float(weights["threshold"][0]))
        chances = self.classify(trace.cut(peaks, self.signal), weights)
        classes = _decide(chances, float(weights["probability"][0]))

        tables = []
        for index, (label, reason) in _OUTCOMES.items():
            spans = self._joined(peaks[classes == index])
            best = np.zeros(len(spans))
            rows = np.searchsorted(spans[:, 0], peaks[classes == index] / RATE_HZ) - 1
            np.maximum.at(best, rows, chances[classes == index, FETAL])
            tables.append(from_spans(spans, label, score=best, reason=reason))

        steps = np.zeros(int(np.ceil(trace.duration_s / _SCORE_STEP_S)))
        np.maximum.at(steps, (peaks / RATE_HZ / _SCORE_STEP_S).astype(int), chances[:, FETAL])
        times_s = np.minimum((np.arange(len(steps)) + 0.5) * _SCORE_STEP_S, trace.duration_s)
        notes = []
        if LAUGH not in weights["classes"]:
            notes.append(
                f"delay2021 was trained with two classes, as fewer than {FEWEST_LAUGHS} laughs were marked, "
                "so it cannot name a laugh."
            )
        if prepared["dead_channels"][0]:
            notes.append("delay2021 left out channels that held no signal.")
        return Detection(join_events(*tables), pd.DataFrame({"time_s": times_s, "score": steps}), tuple(notes))

    @property
    def signal(self) -> Literal["raw", "filtered"]:
        """Which of a realization's two signals this algorithm takes."""
        return "raw" if self.algorithm == 1 else "filtered"

    def realizations(self, example: Example) -> Realizations:
        """Cut a session's marked movements and laughs, and breathing from its unmarked time."""
        return marked_realizations(example, self.search_s, self.breathing_per_movement, self.seed)

    def images(self, samples: NDArray[np.float32]) -> NDArray[np.float32]:
        """Turn realizations into what this algorithm's network sees, before the logarithm."""
        magnitudes = spectrograms(samples, self.stft_samples)
        return magnitudes if self.algorithm <= 2 else factorise(magnitudes, self.rank)[self.algorithm - 3]

    def fit_classifier(self, training: Realizations, progress: Progress = no_progress) -> Arrays:
        """Train the network and its scaler on these realizations alone. Too few laughs count as background."""
        labels = training.classes
        if np.count_nonzero(labels == LAUGH) < FEWEST_LAUGHS:
            labels = np.where(labels == LAUGH, BREATHING, labels)
        for index in (FETAL, BREATHING):
            self._require_class(int(np.count_nonzero(labels == index)), index)
        classes, targets = np.unique(labels, return_inverse=True)

        images = np.concatenate(list(map(self.images, _chunks(getattr(training, self.signal)))))
        level = np.array([max(np.median(images), 1e-3 * images.mean(), 1e-12)], np.float32)
        logs = np.log1p(images / level)
        scaler = {"level": level, "spread": np.array([logs.mean(), max(logs.std(), 1e-6)], np.float32)}
        inputs = _scaled(images, scaler)
        held_out = self._validation_rows(training.participant, targets)
        taught, checked = np.flatnonzero(~held_out), np.flatnonzero(held_out)
        batch_size = min(self.batch_size, max(len(taught) // _FEWEST_BATCHES, 2))

        def batches(shuffler: np.random.Generator) -> Iterator[Batch]:
            for rows in shuffled_batches(len(taught), batch_size, shuffler):
                yield inputs[taught[rows]], targets[taught[rows]]

        trained = train_network(
            lambda: self._network(len(classes)),
            batches,
            lambda: ((inputs[rows], targets[rows]) for rows in _chunks(checked)),
            epochs=self.epochs,
            patience=self.patience,
            optimizer=self.optimizer,
            learning_rate=self.learning_rate,
            seed=self.seed,
            progress=progress,
        )
        return {**trained.weights, **scaler, "classes": classes}

    def classify(self, samples: NDArray[np.float32], weights: Arrays) -> NDArray[np.float64]:
        """Return each realization's probability of each of `CLASSES`."""
        network = load_network(lambda: self._network(len(weights["classes"])), weights)
        chances = np.zeros((len(samples), len(CLASSES)))
        inputs = (_scaled(self.images(chunk), weights) for chunk in _chunks(samples))
        if len(samples):
            chances[:, weights["classes"]] = run_network(lambda batch: network(batch).softmax(dim=1), inputs)
        return chances

    def _network(self, classes: int) -> Any:
        from fmlib.detectors.delay2021.network import build_network

        shape = {3: (ROWS, self.rank), 4: (self.rank, FRAMES)}.get(self.algorithm, (ROWS, FRAMES))
        return build_network(shape, self.filters, classes, pooling=self.pooling)

    def _validation_rows(self, participants: NDArray[np.str_], targets: NDArray[np.intp]) -> NDArray[np.bool_]:
        """Hold out a fifth of the women or, where the rest would lack a class, a fifth of each class."""
        held_out = np.zeros(len(targets), dtype=bool)
        if self.patience is None:
            return held_out
        for women in participant_folds(participants.tolist(), _VALIDATION_FOLDS, self.seed):
            rows = np.isin(participants, women)
            if (2 * np.bincount(targets, rows) <= np.bincount(targets)).all():
                return rows
        shuffler = np.random.default_rng(self.seed)
        for target in np.unique(targets):
            held_out[shuffler.permutation(np.flatnonzero(targets == target))[::_VALIDATION_FOLDS]] = True
        return held_out

    def _best_decision(
        self, examples: Sequence[Example], weights: Arrays, thresholds: NDArray[np.float64]
    ) -> tuple[float, float]:
        """Return the amplitude and probability with the highest event F1; of equals, the lowest."""
        least = above_chance(examples, self.search_s)
        probabilities = least + (1 - least) * np.array([0, 0.1, 0.25, 0.5]) if self.decision == "tuned" else [0.0]
        choices = [(float(threshold), float(p)) for threshold in thresholds for p in probabilities]
        matched, events = np.zeros((2, len(choices)))
        for example in examples:
            trace, marks = Trace(example.prepared, example.excluded), to_spans(example.targets)
            peaks = trace.peaks(thresholds[0])
            chances = self.classify(trace.cut(peaks, self.signal), weights)
            for index, (threshold, probability) in enumerate(choices):
                kept = (trace.amplitude[peaks] >= threshold) & (_decide(chances, probability) == FETAL)
                found = self._joined(peaks[kept])
                matched[index] += count_matches(marks, found)[0]
                events[index] += len(marks) + len(found)
        return choices[np.argmax(matched / events)]

    def _joined(self, peaks: NDArray[np.intp]) -> Spans:
        return union(peak_spans(peaks), gap_s=self.merge_gap_s)

    def _pipeline(self) -> NDArray[np.float64]:
        """Return the settings that change the network's input without changing its shape."""
        return np.array([self.algorithm, self.high_pass_hz, self.stft_samples, self.rank], dtype=float)

    def _require_class(self, count: int, index: int) -> None:
        mend = (
            "Train on more sessions, or check the rater and labels under `train`."
            if index == FETAL
            else "It is cut from unmarked time: add sessions that have more of that, or narrow search_s."
        )
        if count < FEWEST_IN_CLASS:
            raise InputError(
                f'delay2021 has too few realizations of the class "{CLASSES[index]}" to learn from: {count}, '
                f"where it needs at least {FEWEST_IN_CLASS}. {mend}"
            )

    def _shared_sensing(self, examples: Sequence[Example]) -> NDArray[np.int64]:
        sessions = {describe_sensing(example.prepared["sensing"]): example.session for example in examples}
        if len(sessions) > 1:
            found = "; ".join(f'session "{session}" has {sensing}' for sensing, session in sessions.items())
            raise InputError(f"delay2021 cannot train one model on both: {found}. Give every channel a unit and scale.")
        return np.array(examples[0].prepared["sensing"])

    def _check_model(self, weights: Arrays, sensing: NDArray[np.int64]) -> None:
        if any(name not in weights for name in _WEIGHTS) or weights["format"][0] != _FORMAT:
            raise InputError("The model is not one of delay2021, or is of another version of it. Train it again.")
        if not np.array_equal(weights["sensing"], sensing):
            raise InputError(
                f"The model was trained on {describe_sensing(weights['sensing'])}, and this recording has "
                f"{describe_sensing(sensing)}. Train a model on recordings from this device."
            )
        if not np.array_equal(weights["pipeline"], self._pipeline()):
            names = ("algorithm", "high_pass_hz", "stft_samples", "rank")
            used = ", ".join(f"{name}: {value:g}" for name, value in zip(names, weights["pipeline"], strict=False))
            raise InputError(f"The model was trained with other settings ({used}). Use those, or train it again.")


def _thresholds_to_try(examples: Sequence[Example], heights: NDArray[np.float32]) -> NDArray[np.float64]:
    """Spread thresholds over the marked peaks' heights, from one that lets through at most five peaks a mark."""
    traces = (Trace(example.prepared, example.excluded) for example in examples)
    every = np.sort(np.concatenate([trace.amplitude[trace.peaks(0.0)] for trace in traces]))
    floor = every[-_MOST_PEAKS_PER_MARK * len(heights) :][:1].sum()
    deciles = np.quantile(heights, np.linspace(0.1, 0.9, 9))
    return np.unique(np.maximum(np.r_[0.75 * deciles[0], deciles], floor))


def _decide(chances: NDArray[np.float64], probability: float) -> NDArray[np.intp]:
    """Class as movement from this probability up or, where it is 0, wherever that is the likeliest class."""
    if not probability:
        return chances.argmax(axis=1)
    return np.where(chances[:, FETAL] >= probability, FETAL, LAUGH + chances[:, LAUGH:].argmax(axis=1))


def _chunks(rows: NDArray[Any]) -> Iterator[NDArray[Any]]:
    return (rows[first : first + _CHUNK] for first in range(0, len(rows), _CHUNK))


def _scaled(images: NDArray[np.float32], scaler: Arrays) -> NDArray[np.float32]:
    mean, deviation = scaler["spread"]
    return ((np.log1p(images / scaler["level"]) - mean) / deviation)[:, None]
