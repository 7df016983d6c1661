"""The settings of `adaptive`, and the steps from a recording to events."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import pandas as pd
import scipy
from numpy.typing import NDArray
from pydantic import Field

from fmlib.detectors.adaptive.features import ABDOMEN_FEATURES, FEATURES, prepare_features, sensor_notes
from fmlib.detectors.adaptive.movements import Rule, choose_rule, movement_spans
from fmlib.detectors.adaptive.training import Labelled, label_examples, member_logits, train_member, usual_steps
from fmlib.detectors.folds import participant_folds
from fmlib.detectors.interface import Aim, Arrays, Detection, Example, Progress, no_progress
from fmlib.detectors.screening import screened
from fmlib.detectors.shipped_weights import learned_from, shipped_weights
from fmlib.events import UNSCORABLE, from_spans, join_events, overlaps, union
from fmlib.problems import InputError
from fmlib.recording import Recording
from fmlib.settings import Count

_FORMAT = 1
_FEWEST_MOVEMENTS = 5
_WEAKEST_KAPPA = 0.1


@screened
@dataclass(frozen=True)
class Adaptive:
    """An ensemble of small temporal networks on spatially whitened band powers.

    Needs one or more abdominal channels, of any kind, rate and gain, and at least 30 s of signal.
    Uses reference channels if there are any.

    Notes
    -----
    It learns where its rater puts marks, so its events are as late as that rater's. The background
    is measured on each recording, so it is not causal.
    """

    SUMMARY: ClassVar[str] = (
        "Each channel was split into octave bands and scaled to its own background. In each band, the channels were "
        "mixed so as to cancel what they had in common, such as the mother's pulse. An ensemble of small temporal "
        "convolutional networks turned the band powers into a score for each second. Each network was trained without "
        "some of the training women, and their scores set the calibration and the threshold, by epoch kappa."
    )
    PREPARE_SETTINGS: ClassVar[tuple[str, ...]] = ("pretrained_weights",)  # which decides whom it may score

    networks: Annotated[int, Field(ge=2)] = 5
    """The size of the ensemble, which is also the number of inner folds of women."""
    steps: Count | None = None
    """Training steps for each network. None is from 200 to 1500, by the hours of signal."""
    longest_s: Annotated[int, Field(ge=2)] | None = None
    """A longer stretch of movement is cut at its lowest scores. None chooses from 4 to 30 s, by event F1."""
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    signal_quality: bool = True
    """Whether time with a sensor off the body or saturated, or with the mother on the move, is `unscorable`."""
    pretrained_weights: Literal[1] | None = None
    """The set of weights of `pretrained` to start from, which may help a small study. None is random weights."""
    aim: Aim = "agreement"
    """`counting` takes a stricter threshold, which finds fewer movements and far fewer false ones."""

    @property
    def summary(self) -> str:
        sentences = [self.SUMMARY]
        if self.aim == "counting":
            sentences.append("That threshold was then raised, so that few events were found while the fetus was still.")
        if self.pretrained_weights:
            sentences.append(
                f"The networks started from fmlib's pretrained weights (set {self.pretrained_weights}), which learned "
                "from 33 acoustic recordings (Lai et al. 2018) and from simulated signals."
            )
        return " ".join(sentences)

    @property
    def learned_from(self) -> Callable[[Recording], bool] | None:
        """What tells the recordings that its first weights learned from, which it may not score, if there are any."""
        return functools.partial(learned_from, self.pretrained_weights) if self.pretrained_weights else None

    @property
    def _start(self) -> Arrays | None:
        return shipped_weights(self.pretrained_weights) if self.pretrained_weights else None

    def prepare(self, recording: Recording) -> Arrays:
        return prepare_features(recording)

    def fit(self, examples: Sequence[Example], progress: Progress = no_progress) -> Arrays:
        """Train each network without one fold of women, and choose the threshold on the scores that it gives them."""
        sessions = label_examples(examples, self.seed)
        folds = self._inner_folds(sessions)
        used = np.any([example.prepared["present"] for example in examples], axis=0)
        weights: Arrays = {"adaptive": np.array([_FORMAT, len(folds)]), "used": used}
        unseen: list[Labelled] = []
        logits = []
        for member, fold in enumerate(folds):

            def report(done: float, member: int = member) -> None:
                progress((member + done) / len(folds))

            training = [session for session in sessions if session.participant not in fold]
            steps = self.steps or usual_steps(training)
            weights |= train_member(
                training, used, steps=steps, seed=self.seed, member=member, progress=report, start=self._start
            )
            unseen += (held_out := [session for session in sessions if session.participant in fold])
            logits += [member_logits(session.features, weights, used, member, self._start) for session in held_out]
        return weights | {"rule": np.array(choose_rule(unseen, logits, self.longest_s, self.aim), dtype=float)}

    def predict(self, prepared: Mapping[str, NDArray[Any]], weights: Arrays) -> Detection:
        logits = self.logits(prepared, weights)
        rule = Rule(*weights["rule"])
        scores = scipy.special.expit(rule.slope * logits + rule.intercept)
        time_s = np.arange(len(logits)) + 0.5
        scored = ~overlaps(time_s[:, None] + np.array([-0.5, 0.5]), union(prepared["gaps"], prepared["blind"]))
        spans = movement_spans(np.where(scored, logits, -np.inf), rule.threshold, int(rule.longest_s))
        peaks = np.array([scores[first:stop].max() for first, stop in spans.astype(int)], dtype=float)
        found = from_spans(spans, score=peaks, reason="")
        blind = from_spans(prepared["blind"], UNSCORABLE, score=np.nan, reason="no abdominal channel was working")
        trace = pd.DataFrame({"time_s": time_s[scored], "score": scores[scored]})
        return Detection(join_events(found, blind) if len(blind) else found, trace, _notes(prepared, weights))

    def logits(self, prepared: Mapping[str, NDArray[Any]], weights: Arrays) -> NDArray[np.float64]:
        """Return the networks' mean logit for each second, before calibration."""
        header, used, rule = (np.asarray(weights.get(name, ())) for name in ("adaptive", "used", "rule"))
        shapes = header.shape, used.shape, rule.shape
        if shapes != ((2,), (FEATURES,), (len(Rule._fields),)) or header[0] != _FORMAT or header[1] < 1:
            raise InputError("The model was not trained by this version of adaptive. Train it again.")
        features, members = prepared["features"], range(int(header[1]))
        logits = np.mean([member_logits(features, weights, used, member, self._start) for member in members], axis=0)
        if not (np.isfinite(logits).all() and np.isfinite(rule).all() and Rule(*rule).longest_s >= 2):
            raise InputError(
                "The model gives scores or movements that make no sense, so it is damaged. Train it again."
            )
        return logits

    def _inner_folds(self, sessions: Sequence[Labelled]) -> list[set[str]]:
        """Deal the women with movements first, so that every network has some to learn from."""
        moving = {session.participant for session in sessions if len(session.marks)}
        marks = sum(len(session.marks) for session in sessions)
        if len(moving) < 2 or marks < _FEWEST_MOVEMENTS:
            raise InputError(
                f"There are too few movements to train adaptive: it needs {_FEWEST_MOVEMENTS}, from at least two "
                f"women (or two sessions, with `split: session`), and has {marks} from {len(moving)} in time that it "
                "can score. Train on more women or sessions, or on more labels."
            )
        folds = [set(fold) for fold in participant_folds(moving, self.networks, self.seed)]
        still = {session.participant for session in sessions} - moving
        for fold, women in zip(reversed(folds), participant_folds(still, len(folds), self.seed), strict=False):
            fold.update(women)
        return folds


def _notes(prepared: Mapping[str, NDArray[Any]], weights: Arrays) -> tuple[str, ...]:
    present, used = prepared["present"], weights["used"].astype(bool)
    notes = sensor_notes(prepared, uses_reference=bool(used[ABDOMEN_FEATURES:].any()))
    if not present.any():
        return tuple(notes)
    has_reference = present[ABDOMEN_FEATURES:].any()
    if (used & ~present)[: None if has_reference else ABDOMEN_FEATURES].any():
        notes.append(
            "The recording's rate is too low for some of the bands that the model learned from, so its scores and "
            "threshold may not hold."
        )
    if Rule(*weights["rule"]).kappa < _WEAKEST_KAPPA:
        notes.append(
            f"The model agreed with its rater little better than chance in training (epoch kappa under "
            f"{_WEAKEST_KAPPA:g} on women set aside), so its events may mean nothing."
        )
    return tuple(notes)
