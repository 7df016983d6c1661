"""The time and memory that `pretrained` and `adaptive` take on one night: 8 h, 24 channels, 128 Hz, simulated.

Usage: python benchmarks/pretrained_speed.py [HOURS]

Each scores the same signals in a fresh process, imports included, and the faster of two runs counts. `pretrained`
also checks that it did not learn from the recording. Ends with status 1 if the second set is slower than the
first, the first is slower than `adaptive`, or either takes 1 GB or more.
"""

import dataclasses
import multiprocessing
import os
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

from fmlib.threads import ONE_THREAD

os.environ.update(ONE_THREAD)

import numpy as np
from common import example

from fmlib.detectors.adaptive import Adaptive
from fmlib.detectors.interface import Arrays
from fmlib.detectors.pretrained import Pretrained
from fmlib.recording import Recording
from fmlib.simulate import Simulation, simulate_cohort

MOST_MEMORY_MB = 1000
PIECE_S = 900


def night(hours: float) -> Recording:
    """Repeat a quarter of an hour, so that the simulator's own memory does not count."""
    (session,) = simulate_cohort(Simulation(rig="spicher", women=1, duration_s=PIECE_S, raters=("truth",)))
    channels = session.recording.select(site="abdomen")
    assert len(channels) == 24 and {channel.rate_hz for channel in channels} == {128}
    repeats = round(hours * 3600 / PIECE_S)
    return Recording(tuple(dataclasses.replace(c, values=np.tile(c.values, repeats)) for c in channels))


def brief_model() -> Arrays:
    """Five networks, as by default. How well they learned does not change how long they take."""
    learner = Adaptive(steps=50)
    cohort = simulate_cohort(Simulation(rig="qin", women=5, duration_s=300, plain=True, raters=("truth",)))
    return learner.fit([example(learner, session) for session in cohort])


def score(hours: float, model: Arrays | int) -> tuple[float, float]:
    """Take a model of `adaptive`, or the number of a set of weights."""
    recording, start_s = night(hours), time.process_time()
    if isinstance(model, int):
        Pretrained(model).learned_from(recording)
        Pretrained(model).detect(recording)
    else:
        Adaptive().predict(Adaptive().prepare(recording), model)
    return time.process_time() - start_s, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


if __name__ == "__main__":
    length_h = float(sys.argv[1]) if len(sys.argv) > 1 else 8
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        weights = pool.submit(brief_model).result()
        runs = [pool.submit(score, length_h, model).result() for model in (weights, 1, 2) * 2]
    (adaptive_s, adaptive_mb), (first_s, first_mb), (second_s, second_mb) = (min(runs[k::3]) for k in range(3))
    print(f"adaptive: {adaptive_s:.1f} CPU s, {adaptive_mb:.0f} MB with the signals")
    print(f"weights 1: {first_s:.1f} CPU s, or {first_s / adaptive_s:.2f} of adaptive's; {first_mb:.0f} MB")
    print(f"weights 2: {second_s:.1f} CPU s, or {second_s / first_s:.2f} of the first set's; {second_mb:.0f} MB")
    sys.exit(not second_s <= first_s <= adaptive_s or max(first_mb, second_mb) >= MOST_MEMORY_MB)
