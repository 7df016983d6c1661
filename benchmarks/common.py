"""What several benchmarks share."""

import os
from pathlib import Path

from fmlib.detectors import Example, Learner
from fmlib.events import as_spans, is_reserved, movements
from fmlib.shipped import STUDIES
from fmlib.simulate import SimulatedSession


def imperial_files() -> list[Path]:
    """Return the real recordings under FMLIB_DATA, or else where `fmlib fetch imperial-2018` puts them."""
    data = os.environ.get("FMLIB_DATA")
    folder = Path(data, "imperial-2018") if data else STUDIES / "imperial-2018" / "recordings"
    return sorted(folder.glob("*.mat"))


def example(learner: Learner, session: SimulatedSession) -> Example:
    """Return what a learner gets from a session whose only rater is the truth."""
    events, recording = session.events.drop(columns="rater"), session.recording
    marks, prepared = events[events["label"].map(is_reserved).astype(bool)], learner.prepare(recording)
    return Example(
        session.session, session.participant, recording.duration_s, prepared, movements(events), marks, as_spans()
    )
