"""Simulated cohorts for the detectors' tests, and the scoring of a detector on them."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from fmlib.detectors import Example
from fmlib.events import as_spans, is_reserved, make_events, movements, to_spans
from fmlib.simulate import Simulation, simulate_cohort
from fmlib.stats.scoring.matching import count_matches


@functools.lru_cache(maxsize=2)
def sessions(rig, women=10, duration_s=600, seed=0):
    """One session for each woman, with plain kicks and laughs. Nothing can write to the signals."""
    simulation = Simulation(rig=rig, women=women, duration_s=duration_s, seed=seed, plain=True, raters=("truth",))
    cohort = tuple(simulate_cohort(simulation))
    for session in cohort:
        for channel in session.recording.channels:
            channel.values.flags.writeable = False
    return cohort


def truth(session):
    return session.events[session.events["rater"] == "truth"].drop(columns="rater").reset_index(drop=True)


def frozen(arrays):
    for values in arrays.values():
        values.flags.writeable = False
    return arrays


def examples(learner, cohort):
    """What the learner gets from each session, with the truth as its marks."""
    return [
        Example(
            session.session,
            session.participant,
            session.recording.duration_s,
            frozen(learner.prepare(session.recording)),
            targets=movements(events := truth(session)),
            marks=events[events["label"].map(is_reserved).astype(bool)],
            excluded=as_spans(),
        )
        for session in cohort
    ]


def shuffled(example, seed):
    """The same marks at random times, so that they say nothing about the signals."""
    generator = np.random.default_rng(seed)

    def scattered(events):
        onset_s = generator.uniform(0, example.duration_s - events["duration_s"].to_numpy())
        return make_events(onset_s, events["duration_s"], events["label"].to_numpy(str))

    return dataclasses.replace(example, targets=scattered(example.targets), marks=scattered(example.marks))


class Score(NamedTuple):
    sensitivity: float
    ppv: float
    f1: float


def score(tested, detections):
    """Pool one-to-one matches over the sessions. Finding nothing scores 0 throughout."""
    marked = [to_spans(example.targets) for example in tested]
    found = [to_spans(movements(detection.events)) for detection in detections]
    matched = sum(count_matches(*pair)[0] for pair in zip(marked, found, strict=True))
    marks, events = sum(map(len, marked)), sum(map(len, found))
    return Score(matched / marks, matched / max(events, 1), 2 * matched / (marks + events))
