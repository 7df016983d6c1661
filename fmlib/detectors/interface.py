"""What every detector offers, and what a trainable one learns from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias, runtime_checkable

import pandas as pd
from numpy.typing import NDArray

from fmlib.events import Events, Spans
from fmlib.recording import Recording

Arrays: TypeAlias = dict[str, NDArray[Any]]
"""Named arrays of numbers or booleans, which can be stored in a format that runs no code."""

Progress: TypeAlias = Callable[[float], None]
"""Takes the fraction done, from 0 to 1."""

Aim: TypeAlias = Literal["agreement", "counting"]
"""What a threshold serves: agreement with a rater epoch by epoch, or a count that follows the true rate."""

CAUTION = "Caution: "
"""A note that starts so says that the count cannot be trusted, and reports show it beside their findings."""


def no_progress(fraction: float) -> None:
    """Ignore progress."""


class Detection(NamedTuple):
    """What a detector found in one recording."""

    events: Events
    """Rows labelled `movement`, and rows with a reserved label and a `reason` for what it rejected."""
    scores: pd.DataFrame | None = None
    """`time_s` and `score` (0 to 1, higher for movement) over the recording, if the method has them."""
    notes: tuple[str, ...] = ()
    """Sentences for the reports on what the detector had to do without, such as a reference channel."""


@dataclass(frozen=True, eq=False)
class Example:
    """One session to learn from."""

    session: str
    participant: str
    duration_s: float
    prepared: Mapping[str, NDArray[Any]]
    """What the learner's `prepare` gave. Each lookup may read from disk."""
    targets: Events
    """The movements to learn, none of which starts in excluded time."""
    marks: Events
    """The session's marks with reserved labels, such as `maternal_laugh` and `hiccup`."""
    excluded: Spans
    """Time to learn nothing from."""


@runtime_checkable
class Detector(Protocol):
    """A detector that needs no training: a frozen dataclass of its settings, with a `detect` method."""

    def detect(self, recording: Recording) -> Detection:
        """Find movements, or raise an `InputError` that says what the recording lacks."""
        ...


@runtime_checkable
class Learner(Protocol):
    """A detector that is trained: a frozen dataclass of its settings. `fit` returns what it learns, for `predict`."""

    def prepare(self, recording: Recording) -> Arrays:
        """Do the work that needs one recording alone, once for all folds.

        Raises an `InputError` that says what the recording lacks.
        """
        ...

    def fit(self, examples: Sequence[Example], progress: Progress = no_progress) -> Arrays:
        """Learn weights, scalers and thresholds from these examples and nothing else."""
        ...

    def predict(self, prepared: Mapping[str, NDArray[Any]], weights: Arrays) -> Detection:
        """Find movements in a prepared recording."""
        ...
