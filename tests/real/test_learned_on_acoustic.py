"""Delay's and Spicher's methods run on the real acoustic recordings. How well is for the contest to say."""

import dataclasses

import pytest

from fmlib.detectors import Example, make_detector
from fmlib.events import as_spans, make_events, movements
from fmlib.io.devices import load_device
from fmlib.io.recordings import read_recording

DURATION_S = 400


@pytest.fixture(scope="module")
def openings(real_data):
    """The start of the first four recordings that have five general or startle marks there, with those marks."""
    found = {}
    for path in sorted((real_data / "imperial-2018").glob("*.mat")):
        recording, marks, _ = read_recording(path, load_device("imperial-fmm"))
        marks = movements(marks[marks["onset_s"] < DURATION_S], ["general", "startle"])
        if len(marks) >= 5 and recording.duration_s > DURATION_S:
            cut = (dataclasses.replace(c, values=c.values[: round(DURATION_S * c.rate_hz)]) for c in recording.channels)
            found[path.stem] = dataclasses.replace(recording, channels=tuple(cut)), marks
        if len(found) == 4:
            return found
    pytest.skip("needs four recordings with marks in their first minutes")


@pytest.mark.parametrize(
    ("method", "settings"),
    [
        ("delay2021", {"epochs": 2}),
        ("spicher2025", {"model": "forest", "trees": 8, "searches": 1}),
        ("spicher2025", {"model": "bilstm", "epochs": 1}),
        ("spicher2025", {"model": "cnn", "epochs": 1}),
    ],
)
def test_it_learns_from_three_women_and_scores_a_fourth(openings, method, settings):
    learner = make_detector(method, kind="acoustic", **settings)
    *training, unseen = (
        Example(name, name, DURATION_S, learner.prepare(recording), marks, make_events(), as_spans())
        for name, (recording, marks) in openings.items()
    )
    _, scores, notes = learner.predict(unseen.prepared, learner.fit(training))
    assert scores["time_s"].max() - scores["time_s"].min() >= DURATION_S - 8
    assert scores["score"].between(0, 1).all()
    assert scores["score"].nunique() > 10
    assert any("no signal" in note or "flat or dead" in note for note in notes)
