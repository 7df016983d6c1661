"""Time the reading of 1,000 simulated nights of events, against `pandas.read_csv` on the plain file."""

import csv
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from fmlib.io.tables import TableOptions, read_events, read_sessions

NIGHTS, EVENTS_A_NIGHT, NIGHT_S = 1_000, 600, 28_800
START = pd.Timestamp("2025-01-10 22:00:10")


def cpu_s(work: Callable[[], object]) -> float:
    """The least of two tries."""
    taken = []
    for _ in range(2):
        before = time.process_time()
        work()
        taken.append(time.process_time() - before)
    return min(taken)


def main(folder: Path) -> None:
    random, rows, options = np.random.default_rng(0), NIGHTS * EVENTS_A_NIGHT, TableOptions()
    names = [f"n{night:04}" for night in range(NIGHTS)]
    listed = pd.DataFrame({"session": names, "participant": names, "start": START, "duration_s": NIGHT_S})
    listed.to_csv(folder / "sessions.csv", index=False)
    sessions = read_sessions(folder / "sessions.csv", options).frame
    events = pd.DataFrame(
        {
            "session": np.repeat(names, EVENTS_A_NIGHT),
            "rater": random.choice(["device", "mother"], rows),
            "onset_s": random.uniform(0, NIGHT_S, rows).round(3),
            "duration_s": random.uniform(0, 5, rows).round(2),
            "label": "movement",
        }
    )
    clock = pd.date_range(START, periods=NIGHT_S + 1, freq="s").strftime("%H:%M:%S")
    forms = {
        "plain": events.to_csv,
        "semicolons and decimal commas": partial(events.to_csv, sep=";", decimal=","),
        "quoted, as R writes": partial(events.to_csv, quoting=csv.QUOTE_NONNUMERIC),
        "clock times": events.assign(onset_s=clock[events["onset_s"].astype(int)]).to_csv,
    }
    path, baseline_s = folder / "events.csv", None
    for form, write in forms.items():
        write(path, index=False)
        baseline_s = baseline_s or cpu_s(partial(pd.read_csv, path))
        taken_s = cpu_s(partial(read_events, path, sessions, options))
        print(f"{form}: {taken_s:.1f} CPU s, {taken_s / baseline_s:.0f} times pandas.read_csv")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
