"""Hours of signal that each detector scores in a second of one core, on the simulated rig of its paper.

Reading and training are not timed. The models are trained briefly, since only their size matters here.
"""

import os
import time
from typing import Any

from fmlib.threads import ONE_THREAD

os.environ.update(ONE_THREAD)

from common import example

from fmlib.detectors import Learner, make_detector
from fmlib.simulate import SimulatedSession, Simulation, simulate_cohort

ENTRIES: list[tuple[str, str, dict[str, Any]]] = [
    ("nishihara", "nishihara2015", {}),
    ("lai", "lai2018", {}),
    ("delay", "delay2021", {}),
    ("qin", "qin2023", {}),
    ("spicher", "spicher2025", {"model": "forest"}),
    ("spicher", "spicher2025", {"model": "bilstm", "epochs": 1}),
    ("spicher", "spicher2025", {"model": "cnn", "epochs": 1}),
    ("nishihara", "adaptive", {}),
    ("lai", "adaptive", {}),
]


def hours_per_second(rig: Any, method: str, settings: dict[str, Any]) -> float:
    def cohort(**size: int) -> list[SimulatedSession]:
        return list(simulate_cohort(Simulation(rig=rig, plain=True, raters=("truth",), **size)))

    detector, few = make_detector(method, **settings), cohort(women=5, duration_s=300)
    weights = detector.fit([example(detector, session) for session in few]) if isinstance(detector, Learner) else {}
    for session in (few[0], *cohort(women=1, duration_s=3600, seed=1)):  # the first pays for the imports
        start_s = time.process_time()
        if isinstance(detector, Learner):
            detector.predict(detector.prepare(session.recording), weights)
        else:
            detector.detect(session.recording)
    return 1 / (time.process_time() - start_s)


if __name__ == "__main__":
    for rig, method, settings in ENTRIES:
        name = f"{method} {settings.get('model', '')}"
        print(f"{name:20} {rig:10} {hours_per_second(rig, method, settings):8.2f} h/s", flush=True)
