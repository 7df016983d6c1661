"""Does `adaptive` gain from starting with the weights of `pretrained`, in a small study on another device?

Usage: python benchmarks/adaptive_start.py FOLDER [SEED]...

FOLDER holds the 12 four-imu recordings, which are all of one woman. They are dealt into four parts. A model learns
from one part and scores the other three, or learns from three and scores the fourth. A seed takes three minutes.
These are development figures: the recordings shaped the design of `pretrained`, though not its weights.
"""

import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from fmlib.threads import ONE_THREAD

os.environ.update(ONE_THREAD)

import pandas as pd

from fmlib.detectors import Example
from fmlib.detectors.adaptive import Adaptive
from fmlib.events import Timeline, make_events, movements
from fmlib.io.devices import load_device
from fmlib.io.recordings import read_recording
from fmlib.stats.scoring.epochs import epoch_counts, pooled_epochs

PARTS = 4


def example(path: Path) -> Example:
    """Each session stands for a woman, as with `split: session`."""
    recording, marks, _ = read_recording(path, load_device("peradeniya-2021"))
    name, presses = f"{path.parent.name}/{path.stem}", movements(marks).assign(duration_s=0.0)
    prepared = Adaptive().prepare(recording)
    return Example(name, name, recording.duration_s, prepared, presses, make_events(), recording.gaps)


def scored(learner: Adaptive, examples: Sequence[Example], from_one_part: bool) -> Iterator[Timeline]:
    for part in range(PARTS):
        taught = {e.session: e for number, e in enumerate(examples) if (number % PARTS == part) == from_one_part}
        weights = learner.fit(list(taught.values()))
        for e in (e for e in examples if e.session not in taught):
            events = {"mother": e.targets, "ours": learner.predict(e.prepared, weights).events}
            yield Timeline(f"{e.session} {part}", e.session, e.duration_s, e.excluded, events)


if __name__ == "__main__":
    if len(sys.argv) < 2 or not (paths := sorted(Path(sys.argv[1]).glob("Sub-dataset*/*.csv"))):
        sys.exit(__doc__)
    sessions, rows = [example(path) for path in paths], []
    for seed in map(int, sys.argv[2:] or "012"):
        for parts in (1, PARTS - 1):
            for start, number in {"random": None, "pretrained": 1}.items():
                timelines = list(scored(Adaptive(seed=seed, pretrained_weights=number), sessions, parts == 1))
                kappa = pooled_epochs(epoch_counts(timelines, "mother", ["ours"])).loc["kappa"]
                rows.append({"seed": seed, "parts": parts, "start": start, **kappa[["value", "low", "high"]]})
    print((table := pd.DataFrame(rows)).round(3).to_string(index=False), end="\n\n")
    print(table.pivot_table("value", "parts", "start").round(3).to_string())
