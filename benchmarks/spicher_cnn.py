"""What sharing work between overlapping windows saves in Spicher's CNN, and the memory that training it takes.

Usage: python benchmarks/spicher_cnn.py

It exits with status 1 if a target is missed. It takes about two minutes, and 0.6 GB of temporary files.
"""

import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from unittest import mock

import numpy as np
import scipy
from numpy.typing import NDArray

from fmlib.detectors import Example
from fmlib.detectors.interface import Arrays
from fmlib.detectors.networks import load_network, run_network, shuffled_batches
from fmlib.detectors.spicher2025 import Spicher2025, cnn
from fmlib.events import EXCLUDED, make_events, movements, to_spans
from fmlib.simulate import Simulation, simulate_cohort
from fmlib.study.cache import Cache

TRIALS, TRIAL_S, STEPS = 49, 720, 20
LEAST_RATIO, MOST_DIFFERENCE, MOST_GB = 4.0, 1e-4, 4.0


def cohort(cache: Cache) -> list[Example]:
    """Simulate trials of the paper's size. Their prepared signals stay on disk, as they do in a study."""
    examples = []
    for trial in simulate_cohort(Simulation(rig="spicher", women=TRIALS, duration_s=TRIAL_S)):
        cache.save(trial.session, Spicher2025().prepare(trial.recording))
        prepared, events = cache.arrays_on_disk(trial.session), trial.events
        pressed, excluded = movements(events[events["rater"] == "mother"]), to_spans(events, EXCLUDED)
        examples.append(Example(trial.session, trial.participant, TRIAL_S, prepared, pressed, make_events(), excluded))
    return examples


def trained(learner: Spicher2025, examples: list[Example]) -> Arrays:
    """Fit as usual, but end the one epoch after `STEPS` batches. A step keeps nothing, so more would add only time."""
    with mock.patch.object(cnn, "shuffled_batches", lambda *arguments: shuffled_batches(*arguments)[:STEPS]):
        return learner.fit(examples)


def window_by_window(signals: NDArray, weights: Arrays, *, hop: int, compress: bool) -> NDArray:
    """Transform and classify each window for itself, in batches of about as many frames as the shared way takes."""
    network = load_network(lambda: cnn.build_cnn(len(signals), hop), weights)
    starts = np.arange(0, signals.shape[1] - cnn.WINDOW + 1, cnn.STEP)
    batches = (
        np.array([cnn.transform(signals[:, k : k + cnn.WINDOW], weights["scale"], hop, compress) for k in batch])
        for batch in np.array_split(starts, len(starts) // 12)
    )
    return scipy.special.expit(run_network(network, batches)[:, 0].astype(float))


def fastest(work: Callable[..., NDArray], *arguments: object, **options: object) -> tuple[float, NDArray]:
    seconds = []
    for _ in range(3):
        start = time.process_time()
        result = work(*arguments, **options)
        seconds.append(time.process_time() - start)
    return min(seconds), result


def peak_gb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def main() -> int:
    met = True
    with tempfile.TemporaryDirectory() as folder:
        examples = cohort(Cache(Path(folder)))
        signals = examples[0].prepared["signals"]
        print(f"{TRIALS} simulated trials of {TRIAL_S // 60} min and {len(signals)} channels; {STEPS} training steps")
        for name, settings in {"default": {"hop_samples": 8}, "paper": Spicher2025.PAPER}.items():
            learner = Spicher2025(epochs=1, **settings)
            weights = trained(learner, examples)
            memory_gb, inputs = peak_gb(), {"hop": learner.hop_samples, "compress": learner.compress}
            shared_s, shared = fastest(cnn.cnn_scores, signals, weights, **inputs)
            plain_s, plain = fastest(window_by_window, signals, weights, **inputs)
            difference = np.abs(shared - plain).max()
            print(
                f"{name}: peak memory {memory_gb:.2f} GB. One trial takes {shared_s:.2f} CPU s shared and "
                f"{plain_s:.2f} window by window, a ratio of {plain_s / shared_s:.1f}. The scores span "
                f"{np.ptp(plain):.2f}, and differ by at most {difference:.0e}."
            )
            met &= memory_gb < MOST_GB and plain_s >= LEAST_RATIO * shared_s and difference < MOST_DIFFERENCE
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
