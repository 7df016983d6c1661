"""`adaptive` against every paper's method that can run on each simulated rig, all with default settings.

Usage: python benchmarks/simulated_rigs.py [RIG]... [--seed N]

Learners train on the true movements of eight women, and all methods are scored against the truth of ten
others. Simulated data is no evidence of accuracy: this shows only that `adaptive` suits more than one device.
"""

import argparse
import os
from collections.abc import Sequence
from typing import Any, NamedTuple

from fmlib.threads import ONE_THREAD

os.environ.update(ONE_THREAD)

import pandas as pd
from common import example

from fmlib.detectors import Learner, make_detector
from fmlib.events import Timeline, as_spans
from fmlib.problems import InputError
from fmlib.simulate import SimulatedSession, Simulation, simulate_cohort
from fmlib.stats.agreement.event_scores import compare_events, event_counts, pair_events, pooled_events
from fmlib.stats.scoring.epochs import compare_epochs, epoch_counts, pooled_epochs

TRAINING_WOMEN, TESTED_WOMEN = 8, 10
DURATIONS_S = {"nishihara": 2400, "lai": 900, "delay": 900, "qin": 900, "spicher": 720}
PAPERS: list[tuple[str, dict[str, Any]]] = [
    ("nishihara2015", {}),
    ("lai2018", {}),
    ("delay2021", {}),
    ("qin2023", {}),
    *(("spicher2025", {"model": model}) for model in ("forest", "bilstm", "cnn")),
]


class Counts(NamedTuple):
    epochs: pd.DataFrame
    events: pd.DataFrame


def cohort(rig: Any, seed: int) -> list[SimulatedSession]:
    women = TRAINING_WOMEN + TESTED_WOMEN
    simulation = Simulation(rig=rig, women=women, duration_s=DURATIONS_S[rig], raters=("truth",), seed=seed)
    return list(simulate_cohort(simulation))


def count(sessions: Sequence[SimulatedSession], method: str, settings: dict[str, Any]) -> Counts:
    detector, tested = make_detector(method, **settings), sessions[TRAINING_WOMEN:]
    if isinstance(detector, Learner):
        weights = detector.fit([example(detector, session) for session in sessions[:TRAINING_WOMEN]])
        found = [detector.predict(detector.prepare(session.recording), weights) for session in tested]
    else:
        found = [detector.detect(session.recording) for session in tested]
    timelines = [
        Timeline(s.session, s.participant, s.recording.duration_s, as_spans(), {"truth": s.events, "found": d.events})
        for s, d in zip(tested, found, strict=True)
    ]
    return Counts(epoch_counts(timelines, "truth", ["found"]), event_counts(pair_events(timelines, "truth", "found")))


def shown(row: pd.Series, sign: str = "") -> str:
    return f"{row['value']:{sign}.2f} ({row['low']:.2f} to {row['high']:.2f})"


def show(rig: str, name: str, counts: Counts, ours: Counts) -> None:
    kappa, f1 = pooled_epochs(counts.epochs).loc["kappa"], pooled_events(counts.events).loc["f1"]
    line = f"{rig:10} {name:19} kappa {shown(kappa)}  F1 {shown(f1)}"
    if counts is not ours:
        kappa = compare_epochs(ours.epochs, counts.epochs).loc["kappa_difference"]
        f1 = compare_events(ours.events, counts.events).loc["f1_difference"]
        line += f"  adaptive's lead: kappa {shown(kappa, '+')}  F1 {shown(f1, '+')}"
    print(line, flush=True)


def contest(rig: str, seed: int) -> None:
    sessions = cohort(rig, seed)
    show(rig, "adaptive", ours := count(sessions, "adaptive", {}), ours)
    for method, settings in PAPERS:
        name = " ".join([method, *settings.values()])
        if method in ("delay2021", "spicher2025") and rig == "lai":
            settings = settings | {"kind": "acoustic"}
        elif method == "spicher2025" and rig != "spicher":
            settings = settings | {"signals": "acceleration"}
        try:
            show(rig, name, count(sessions, method, settings), ours)
        except InputError as error:
            print(f"{rig:10} {name:19} cannot run: {error}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rigs", nargs="*", metavar="RIG", help=f"any of {', '.join(DURATIONS_S)}; by default all")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if unknown := set(arguments.rigs) - set(DURATIONS_S):
        parser.error(f"there is no rig named {', '.join(sorted(unknown))}")
    for name in arguments.rigs or DURATIONS_S:
        contest(name, arguments.seed)
