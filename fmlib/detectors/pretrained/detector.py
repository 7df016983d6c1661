"""The settings of `pretrained`, and the steps from a recording to events."""

from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np
import pandas as pd
import scipy

from fmlib.detectors.adaptive.features import FRAME_HZ, prepare_features
from fmlib.detectors.adaptive.movements import movement_spans
from fmlib.detectors.interface import Detection
from fmlib.detectors.pretrained.fingerprints import is_among
from fmlib.detectors.screening import screened
from fmlib.events import from_spans
from fmlib.recording import Recording


@screened
@dataclass(frozen=True)
class Pretrained:
    """Movements from any abdominal sensors, with no marks to train on."""

    SUMMARY: ClassVar[str] = (
        "Each channel was split into octave bands and scaled to its own background. In each band, the channels were "
        "mixed so as to cancel what they had in common, such as the mother's pulse. Bursts in those mixtures counted."
    )

    weights: Literal[1] = 1
    count_hiccups: bool = False
    signal_quality: bool = True

    def detect(self, recording: Recording) -> Detection:
        quiet = prepare_features(recording)["features"][:, 8:24:4].astype(float).mean(axis=1)
        logits = 4 * (quiet.reshape(-1, FRAME_HZ).max(axis=1) - 1.2)
        scores = pd.DataFrame({"time_s": np.arange(len(logits)) + 0.5, "score": scipy.special.expit(logits)})
        return Detection(from_spans(movement_spans(logits, 0, 10), reason=""), scores)

    def learned_from(self, recording: Recording) -> bool:
        """Tell, by its signals alone, whether a recording is one that the weights learned from."""
        from safetensors.numpy import load_file

        stored = load_file(Path(__file__).with_name(f"weights-{self.weights}.safetensors"))
        return is_among(recording, stored["fingerprints"])
