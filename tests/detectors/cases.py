"""Each detector on the simulated rig of its own paper, for the contract tests."""

import functools
from dataclasses import dataclass, field

from fmlib.detectors import Learner, make_detector
from fmlib.detectors.model import Model, TrainedChannel, Training
from tests.detectors.cohorts import examples, frozen, sessions

TRAINING_WOMEN = 7


@dataclass(eq=False)
class Case:
    method: str
    rig: str
    needs: str
    """A kind of channel, which the message for a recording without it must name."""
    settings: dict = field(default_factory=dict)
    quick: dict = field(default_factory=dict)
    """Settings that shorten training, for tests that do not depend on how well it goes."""

    def __str__(self):
        return "-".join([self.method, *map(str, self.settings.values())])

    @functools.cached_property
    def detector(self):
        return make_detector(self.method, **self.settings)

    @functools.cached_property
    def examples(self):
        return examples(self.detector, sessions(self.rig))

    @property
    def training(self):
        return self.examples[:TRAINING_WOMEN]

    @property
    def unseen(self):
        return self.examples[TRAINING_WOMEN:]

    @property
    def recording(self):
        return sessions(self.rig)[-1].recording

    @functools.cached_property
    def trained(self):
        fractions = []
        return frozen(self.detector.fit(self.training, fractions.append)), fractions

    @property
    def weights(self):
        return self.trained[0]

    @property
    def model(self):
        channels = [{name: getattr(c, name) for name in TrainedChannel.model_fields} for c in self.recording.channels]
        training = Training(
            rater="truth", labels=None, participants=(), recordings_sha256=(), channels=channels, simulated=True
        )
        return Model(self.method, self.detector, self.weights, training)

    @functools.cached_property
    def detection(self):
        return self.detect(self.recording)

    def detect(self, recording):
        if isinstance(self.detector, Learner):
            return self.detector.predict(frozen(self.detector.prepare(recording)), self.weights)
        return self.detector.detect(recording)


LEARNERS = [
    *(Case("delay2021", "delay", "acceleration", {"algorithm": number}, {"epochs": 1}) for number in (1, 2, 3, 4)),
    Case("qin2023", "qin", "acceleration", quick={"rounds": 1}),
    Case("spicher2025", "spicher", "acceleration", {"model": "forest"}, {"trees": 5, "searches": 1}),
    Case("spicher2025", "spicher", "acceleration", {"model": "bilstm"}, {"epochs": 1}),
    Case("spicher2025", "spicher", "acceleration", {"model": "cnn"}, {"epochs": 1}),
    Case("adaptive", "lai", "abdom", quick={"steps": 10}),
]
CASES = [
    *LEARNERS,
    Case("lai2018", "lai", "acoustic"),
    Case("nishihara2015", "nishihara", "acceleration"),
    Case("pretrained", "qin", "abdom"),
    Case("pretrained", "qin", "abdom", {"weights": 2}),
]
