"""A user's own detectors, which the contest's tests copy into a study."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fmlib.detectors import Detection
from fmlib.events import make_events


@dataclass(frozen=True)
class Column:
    """Takes one channel as its scores, and fires in the middle of each epoch that scores over a half."""

    name: str

    def detect(self, recording):
        [scores] = [channel.values for channel in recording.channels if channel.name == self.name]
        events = make_events(10 * np.flatnonzero(scores[::100] > 0.5) + 5)
        return Detection(events, pd.DataFrame({"time_s": np.arange(len(scores)) / 10, "score": scores}))


@dataclass(frozen=True)
class Trained(Column):
    def prepare(self, recording):
        return {"onsets_s": Column.detect(self, recording).events["onset_s"].to_numpy()}

    def fit(self, examples, progress=None):
        return {"nothing": np.zeros(1)}

    def predict(self, prepared, weights):
        return Detection(make_events(prepared["onsets_s"]))
