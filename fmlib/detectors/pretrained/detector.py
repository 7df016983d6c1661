"""The settings of `pretrained`, and the steps from a recording to events."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
import pandas as pd
import scipy

from fmlib import events as ev
from fmlib.detectors.adaptive.features import FRAME_HZ, prepare_features, sensor_notes
from fmlib.detectors.interface import CAUTION, Aim, Arrays, Detection
from fmlib.detectors.pretrained import rule
from fmlib.detectors.pretrained.hiccups import hiccup_bouts, jerks
from fmlib.detectors.pretrained.network import ensemble_logits
from fmlib.detectors.pretrained.running_features import running_features
from fmlib.detectors.screening import screened
from fmlib.detectors.shipped_weights import learned_from, shipped_weights
from fmlib.problems import InputError
from fmlib.recording import Channel, Recording

_LOWEST_RATE_HZ = 24
"""A nominal 25 Hz may run a little slow."""
_FEWEST_PER_HOUR = 15
"""Half the usual rate at term in Ryo et al. 2018 (doi:10.1038/pr.2017.328). It is no clinical limit."""
_MEMBRANES = ("acoustic", "piezo")


@screened
@dataclass(frozen=True)
class Pretrained:
    """Small shipped networks, joined with a plain rule for bursts. It needs no marks.

    Needs one or more abdominal channels of any kind and gain, at 25 Hz or more, and at least 30 s of signal.
    Uses reference channels if there are any.

    Notes
    -----
    `detect` scores whatever it is given. Studies and `fmlib detect` first ask `learned_from`, and so should a program.
    The background is measured on each recording, so it is not causal.
    """

    SUMMARY: ClassVar[str] = (
        "Each channel was split into octave bands and scaled to its own background. In each band, the channels were "
        "mixed so as to cancel what they had in common, such as the mother's pulse. Small temporal convolutional "
        "networks, trained beforehand on 33 acoustic recordings with ultrasound marks (Lai et al. 2018) and on "
        "simulated signals, scored each second, and named bouts of hiccups and maternal movement. A movement was "
        "counted where their score and the rise in band power together passed a threshold. Nothing was fitted to "
        "this study's marks."
    )

    weights: Literal[1, 2] = 1
    """The number of a shipped set of weights. The second gives steadier counts. The first stays the default."""
    count_hiccups: bool = False
    """Whether each hiccup of a bout is also a movement, for comparison with a rater who marked them so."""
    signal_quality: bool = True
    """Whether time with a sensor off the body or saturated, or with the mother on the move, is `unscorable`."""
    aim: Aim = "agreement"
    """`counting` takes a stricter threshold, which finds fewer movements and far fewer false ones."""

    @property
    def summary(self) -> str:
        sentences = [self.SUMMARY]
        if self.weights == 2:
            sentences.append(
                "With the second set of weights, the background was that of the surrounding minutes, and a channel "
                "that turned noisy, crackled or carried only hum was set aside."
            )
        if self.aim == "counting":
            sentences.append("The threshold was the stricter one, which is meant for counting.")
        return " ".join(sentences)

    def detect(self, recording: Recording) -> Detection:
        """Find movements, bouts of hiccups and the mother's movements."""
        rates_hz = [channel.rate_hz for channel in recording.select(site="abdomen")]
        if rates_hz and max(rates_hz) < _LOWEST_RATE_HZ:
            raise InputError(
                f"pretrained needs an abdominal channel at 25 Hz or more, and the fastest here has {max(rates_hz):.3g} "
                "Hz. Check the rate in the device profile, or train adaptive on this device."
            )
        prepared = prepare_features(recording, "pretrained") if self.weights == 1 else running_features(recording)
        features, logits = prepared["features"], ensemble_logits(prepared["features"], self._arrays())
        time_s = np.arange(len(logits)) + 0.5
        scorable = ~ev.overlaps(time_s[:, None] + np.array([-0.5, 0.5]), ev.union(prepared["gaps"], prepared["blind"]))
        kinds = [channel.kind for channel in recording.select(site="abdomen") if _alive(channel)]
        membrane_share = sum(kind in _MEMBRANES for kind in kinds) / max(len(kinds), 1)

        evidence = rule.evidence if self.weights == 1 else rule.steady_evidence
        total = evidence(features, logits[:, 0], scorable, membrane_share)
        bouts = hiccup_bouts(features, logits[:, 1], scorable)
        in_bout = ev.contains(bouts, time_s)
        outside = np.where(in_bout, -np.inf, total)
        moved, maternal = rule.fetal_and_maternal(outside, logits[:, 2])
        found_leniently = len(moved) + (len(jerks(features, bouts)) if self.count_hiccups else 0)
        if self.aim == "counting":
            margin = rule.counting_margin(self.weights, membrane_share)
            moved, maternal = rule.fetal_and_maternal(outside - margin, logits[:, 2])
        scores = np.where(in_bout, 0.0, scipy.special.expit(total))
        if self.count_hiccups:
            moved = np.concatenate([moved, jerks(features, bouts)])
            scores = np.where(in_bout, scipy.special.expit(np.maximum(logits[:, 1], 0)), scores)
        peaks = [scores[int(start) : int(stop - 0.5 / FRAME_HZ) + 1].max() for start, stop in moved]

        found = ev.from_spans(moved, score=np.array(peaks, float), reason="")
        named = (
            ev.from_spans(spans, label, score=np.nan, reason=reason)
            for spans, label, reason in (
                (bouts, ev.HICCUP, "a long run of like jerks"),
                (maternal, "maternal_movement", "a burst like the mother's own"),
                (prepared["blind"], ev.UNSCORABLE, "no abdominal channel was working"),
            )
        )
        events = ev.join_events(found, *named)
        trace = pd.DataFrame({"time_s": time_s[scorable], "score": scores[scorable]})
        notes = _notes(prepared, len(kinds), found_leniently, np.count_nonzero(scorable & ~in_bout) / 3600)
        return Detection(events if len(events) else found, trace, notes)

    def learned_from(self, recording: Recording) -> bool:
        """Tell, by its signals alone, whether a recording is one that the weights learned from, or part of one."""
        return learned_from(self.weights, recording)

    def _arrays(self) -> Arrays:
        return shipped_weights(self.weights)


def _alive(channel: Channel) -> bool:
    """An unplugged input may still flicker now and then."""
    each_second = channel.values[:: max(1, round(channel.rate_hz))]
    return bool(np.count_nonzero(np.diff(each_second)) > 0.02 * len(each_second))


def _notes(prepared: Arrays, channels: int, movements: int, hours: float) -> tuple[str, ...]:
    notes = sensor_notes(prepared)
    if "set_aside" in prepared and prepared["set_aside"][0]:
        notes.append("Each bad channel was set aside for the half hour in which it was bad.")
    if channels == 1 and prepared["present"].any():
        notes.append(
            f"{CAUTION}With one abdominal channel the mother's pulse cannot be cancelled. On real recordings cut to "
            "one channel, pretrained agreed poorly with ultrasound."
        )
    if movements < _FEWEST_PER_HOUR * hours:
        notes.append(
            f"{CAUTION}pretrained found under {_FEWEST_PER_HOUR} movements an hour. From the signal alone it cannot "
            "tell a baby that moved little from sensors too weak to feel the movements. Compare with the mother's "
            "own marks, and with other recordings from this device."
        )
    return tuple(notes)
