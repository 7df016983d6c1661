"""The settings of `spicher2025`, and the steps from a recording to events."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field

from fmlib.detectors.decisions import Decision, Trace, choose_decision, score_events
from fmlib.detectors.folds import participant_folds
from fmlib.detectors.interface import Arrays, Detection, Example, Progress, no_progress
from fmlib.detectors.screening import screened
from fmlib.detectors.spicher2025 import bilstm, cnn, forest
from fmlib.detectors.spicher2025.signals import (
    INERTIAL,
    RATE_HZ,
    describe_layout,
    notes_of,
    prepare_signals,
    rows_of,
    same_layout,
    window_spans,
)
from fmlib.detectors.spicher2025.windows import Labelled, drop_negatives, label_windows, training_scale
from fmlib.events import Spans, overlaps, union
from fmlib.problems import InputError
from fmlib.recording import Channel, Kind, Recording
from fmlib.settings import Count, Positive

_FORMAT = 1
_MODELS = ("forest", "bilstm", "cnn")
_LEAST_MOVEMENTS = 3


@screened
@dataclass(frozen=True)
class Spicher2025:
    """A window classifier for inertial sensors (Spicher et al. 2025, doi:10.3390/s25092944).

    Needs abdominal channels of the kinds that `signals` or `kind` names. Uses a reference sensor
    if there is one, and the marks `maternal_standing` and `maternal_hinge` to align angular rates.

    Notes
    -----
    The paper stops at windows. Here each score stands at its window's centre, and a threshold and
    merging gap, chosen by event F1 on validation women, make events.

    To train in seconds, the networks by default see fewer steps (`hop_samples`) and compressed amplitudes
    (`compress`), and the CNN learns from runs of neighbouring windows (`windows_together`). To tell
    neighbouring kicks apart, it is taught whether its window's centre is near a mark (`label_by`).
    `PAPER` undoes all these. The paper gives no values for `trees`, `searches`, `epochs`, `patience`,
    `batch_size` and `learning_rate`, so these are ours. The mask of the BiLSTM's recurrent dropout
    is drawn for each batch, not each window, so that torch's fast LSTM can run. The CNN's dense
    layer has leaky ReLUs, as plain ones can all die and leave a constant score.
    """

    SUMMARY: ClassVar[str] = (
        "Signals were resampled to 128 Hz and band-passed, and angular rates were rotated into body axes where a "
        "calibration allowed. Windows were classified after Spicher et al. (2025): by a random forest on statistics "
        "of 0.5 s windows, a bidirectional LSTM on their samples, or a convolutional network on spectrograms of 8 s "
        "windows. Scores were placed at the windows' centres, and turned into events by a threshold and a merging gap "
        "chosen by event F1 on validation women set aside from the training women."
    )
    PREPARE_SETTINGS: ClassVar[tuple[str, ...]] = ("signals", "kind", "band_hz", "align")
    PAPER: ClassVar[Mapping[str, Any]] = {
        "label_by": "window",
        "hop_samples": 1,
        "compress": False,
        "windows_together": 1,
    }

    model: Literal["forest", "bilstm", "cnn"] = "cnn"
    signals: Literal["acceleration", "angular_rate", "both"] = "both"
    kind: Kind | None = None
    """A kind of channel to use in place of `signals`, such as acoustic."""
    band_hz: tuple[Positive, Positive] = (1.0, 20.0)
    align: bool = True
    label_window_s: tuple[float, float] = (-3.5, 1.5)
    min_overlap: Annotated[float, Field(ge=0, lt=1)] = 0.1
    label_by: Literal["centre", "window"] = "centre"
    """Whether the CNN's label is that of its window's central second or, as in the paper, of all 8 s."""
    negatives_kept: Annotated[float, Field(gt=0, le=1)] = 1 / 3
    validation_share: Annotated[float, Field(gt=0, le=0.5)] = 0.25
    trees: Count = 100
    searches: Count = 5
    hop_samples: Literal[1, 2, 4, 8, 16] | None = None
    """Samples between the BiLSTM's steps or the spectrogram's frames. None is 2 and 8."""
    compress: bool = True
    windows_together: Count = 8
    epochs: Count = 15
    patience: Count = 3
    batch_size: Count = 64
    learning_rate: Positive = 0.002
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    signal_quality: bool = True

    def __post_init__(self) -> None:
        if not self.band_hz[0] < self.band_hz[1] <= RATE_HZ / 2:
            raise InputError(f"band_hz: {list(self.band_hz)} is not a band below 64 Hz. Write it as [1, 20].")
        if self.label_window_s[0] >= self.label_window_s[1]:
            raise InputError(f"label_window_s: {list(self.label_window_s)} is empty. Write it as [-3.5, 1.5].")
        if self.kind is not None and self.signals not in ("both", self.kind):
            raise InputError(f'kind: "{self.kind}" contradicts signals: "{self.signals}". Give only one of them.')
        if self.model == "bilstm" and self.band_hz[1] > RATE_HZ / self._hop / 2:
            raise InputError(
                f"hop_samples: at one step in {self._hop} samples, the BiLSTM cannot see up to {self.band_hz[1]:g} Hz. "
                "Lower hop_samples, or the top of band_hz."
            )

    def reads(self, recording: Recording) -> list[Channel]:
        """Return the channels in which this method looks for movements."""
        return recording.select(self._kinds(), "abdomen")

    def prepare(self, recording: Recording) -> Arrays:
        """Choose, filter and align the channels. All three models take the result."""
        return prepare_signals(recording, self._kinds(), self.band_hz, self.align)

    def _kinds(self) -> Sequence[str]:
        return (self.kind,) if self.kind else INERTIAL if self.signals == "both" else (self.signals,)

    def fit(self, examples: Sequence[Example], progress: Progress = no_progress) -> Arrays:
        """Learn from most of the women, and choose the threshold and merging gap on the others."""
        validating = self.validation_women(examples)
        training = [example for example in examples if example.participant not in validating]
        validation = [example for example in examples if example.participant in validating]
        weights, traces = self.fit_classifier(training, validation, progress), []
        for example in validation:
            windows, scores = self.score_windows(example.prepared, weights)
            traces.append(Trace(windows.mean(axis=1), scores, example.targets, _unusable(example)))
        return weights | choose_decision(traces, self.step_s)[0].arrays()

    def validation_women(self, examples: Sequence[Example]) -> set[str]:
        """Choose them so that women with movements, and women without, are on both sides where they can be."""
        moving = {example.participant for example in examples if len(example.targets)}
        if len(moving) < 2:
            raise InputError(
                "There are too few women with movements to train spicher2025: it needs one to learn from and another "
                f"to choose its threshold on, and has {len(moving)}. Train on more women, or on more labels."
            )
        chosen: set[str] = set()
        for women, least in ((moving, 1), ({example.participant for example in examples} - moving, 0)):
            dealt = [woman for (woman,) in participant_folds(women, len(women), self.seed)]
            chosen.update(dealt[: max(round(self.validation_share * len(women)), least)])
        return chosen

    def fit_classifier(
        self, training: Sequence[Example], validation: Sequence[Example], progress: Progress = no_progress
    ) -> Arrays:
        """Learn scales and weights from `training`. Stop early, or search, on `validation`."""
        training, validation = (sorted(group, key=lambda e: e.session) for group in (training, validation))
        rng = np.random.default_rng(self.seed)
        learned = [drop_negatives(self.label(example), self.negatives_kept, rng) for example in training]
        checked = [self.label(example) for example in validation]
        self._require_both_classes(training, learned, "training", _LEAST_MOVEMENTS)
        self._require_both_classes(validation, checked, "validation", 1)
        _require_one_layout([*training, *validation])

        weights = {"rows": np.array(training[0].prepared["rows"]), "spicher2025": self._signature}
        if self.model == "forest":
            search = {"trees": self.trees, "searches": self.searches, "seed": self.seed}
            weights |= forest.fit_forest(learned, checked, **search, progress=progress)
        else:
            weights["scale"] = training_scale(learned)
            names = ("compress", "batch_size", "negatives_kept", "epochs", "patience", "learning_rate", "seed")
            loop = {"hop": self._hop, "progress": progress, **{name: getattr(self, name) for name in names}}
            if self.model == "bilstm":
                weights |= bilstm.fit_bilstm(learned, checked, weights["scale"], **loop)
            else:
                weights |= cnn.fit_cnn(
                    learned, checked, weights["scale"], windows_together=self.windows_together, **loop
                )
        return weights

    def predict(self, prepared: Mapping[str, NDArray[Any]], weights: Arrays) -> Detection:
        windows, scores = self.score_windows(prepared, weights)
        if not len(windows):
            raise InputError(
                f"The recording is shorter than one window of the {self.model} model, "
                f"{self._window_and_step[0] / RATE_HZ:g} s. Use a longer recording."
            )
        time_s, gaps = windows.mean(axis=1), prepared["gaps"]
        events = score_events(time_s, scores, self.step_s, Decision.from_arrays(weights), gaps)
        in_gap = overlaps(self._steps(windows), gaps)
        return Detection(
            events, pd.DataFrame({"time_s": time_s[~in_gap], "score": scores[~in_gap]}), notes_of(prepared)
        )

    def label(self, example: Example) -> Labelled:
        """Tell which of a session's windows are positive, and which lie clear of excluded time."""
        windows = window_spans(example.prepared["signals"].shape[1], *self._window_and_step)
        judged = windows if self.label_by == "window" else self._steps(windows)
        positive = label_windows(judged, example.targets, self.label_window_s, self.min_overlap)
        return Labelled(example.prepared, positive, ~overlaps(windows, _unusable(example)))

    def score_windows(self, prepared: Mapping[str, NDArray[Any]], weights: Arrays) -> tuple[Spans, NDArray[np.float64]]:
        """Return each window's start and stop, and its score from 0 to 1."""
        self._require_fit(prepared, weights)
        signals = prepared["signals"]
        windows = window_spans(signals.shape[1], *self._window_and_step)
        if self.model == "forest":
            return windows, forest.forest_scores(signals, weights)
        score = bilstm.bilstm_scores if self.model == "bilstm" else cnn.cnn_scores
        scores = score(signals, weights, hop=self._hop, compress=self.compress)
        if not np.isfinite(scores).all():
            raise InputError("The model gives scores that are not numbers, so it is damaged. Train it again.")
        return windows, scores

    @property
    def step_s(self) -> float:
        """The time from one window to the next."""
        return self._window_and_step[1] / RATE_HZ

    def _steps(self, windows: Spans) -> Spans:
        """Return the time at each window's centre that its score stands for."""
        return windows.mean(axis=1, keepdims=True) + np.array([-0.5, 0.5]) * self.step_s

    @property
    def _window_and_step(self) -> tuple[int, int]:
        module = {"forest": forest, "bilstm": bilstm, "cnn": cnn}[self.model]
        return module.WINDOW, module.STEP

    @property
    def _hop(self) -> int:
        return self.hop_samples or (8 if self.model == "cnn" else 2 if self.band_hz[1] <= RATE_HZ / 4 else 1)

    @property
    def _signature(self) -> NDArray[np.float64]:
        """The settings that change what a model sees, without always changing the shape of its weights."""
        inputs = (0, 0) if self.model == "forest" else (self._hop, self.compress)
        return np.array([_FORMAT, _MODELS.index(self.model), *self.band_hz, *inputs], dtype=float)

    def _require_fit(self, prepared: Mapping[str, NDArray[Any]], weights: Arrays) -> None:
        if not np.array_equal(weights.get("spicher2025", ()), self._signature):
            raise InputError(
                f'The model was not trained as spicher2025 with "model: {self.model}" and these values of band_hz, '
                "hop_samples and compress. Use the settings that it was trained with, or train it again."
            )
        wanted, found = rows_of(weights), rows_of(prepared)
        if not same_layout(wanted, found):
            raise InputError(
                f"The model was trained on these channels: {describe_layout(wanted)}. The recording has: "
                f"{describe_layout(found)}. Train a model on recordings from this device."
            )
        scale = np.asarray(weights.get("scale", ()))
        if self.model != "forest" and (scale.shape != (len(found),) or not (scale > 0).all()):
            raise InputError("The model has no scale for each channel, so it is damaged. Train it again.")

    def _require_both_classes(
        self, examples: Sequence[Example], sessions: Sequence[Labelled], role: str, least: int
    ) -> None:
        marked = sum(len(example.targets) for example in examples)
        positive = sum(int((s.used & s.positive).sum()) for s in sessions)
        negative = sum(int((s.used & ~s.positive).sum()) for s in sessions)
        if marked < least or not positive:
            raise InputError(
                f"There are too few movements for the {self.model} model: its {role} sessions have {marked}, which "
                f"give {positive} positive windows, and it needs {least}. Train on more women, or on more labels."
            )
        if not negative and role == "training":
            raise InputError(
                f"There are too few windows without movement for the {self.model} model: every training window is "
                "near a mark. Train on fewer labels, or narrow label_window_s."
            )


def _unusable(example: Example) -> Spans:
    return union(example.excluded, example.prepared["gaps"])


def _require_one_layout(examples: Sequence[Example]) -> None:
    wanted = rows_of(examples[0].prepared)
    for example in examples:
        if not same_layout(wanted, found := rows_of(example.prepared)):
            raise InputError(
                f'spicher2025 needs the same channels in every session. Session "{examples[0].session}" has: '
                f'{describe_layout(wanted)}. Session "{example.session}" has: {describe_layout(found)}. '
                "Train on a cohort from one device."
            )
