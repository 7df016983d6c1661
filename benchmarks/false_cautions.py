"""Count the readers' cautions on input that is sound, and the planted slips that they catch.

    python benchmarks/false_cautions.py [FOLDER ...]

It reads the real recordings under FMLIB_DATA, the tables of every study under studies/, tests/reference and each
FOLDER, one recording of each simulated study, and columns drawn from the distributions that clinical tables have.
"""

import os
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from fmlib.io.devices import load_device
from fmlib.io.recordings import read_recording
from fmlib.io.tables import TableOptions, read_sessions
from fmlib.problems import Note, Problems
from fmlib.shipped import STUDIES
from fmlib.simulate import Simulation, write_study
from fmlib.study.definition import load_study

REAL = {
    "imperial-2018/*.mat": "imperial-fmm",
    "four-imu/Sub*/**/*.csv": "peradeniya-2021",
    "chest*/*.csv": "sensor-logger",
}
TABLE_TOPICS = ("far value", "missing values", "duplicate", "layout", "ignored rows")
COLUMNS, WOMEN = 100, (12, 30, 100, 500)
CHANCE = np.random.default_rng(0)
DRAWS: dict[str, Callable[[tuple[int, int]], np.ndarray]] = {
    "normal": lambda size: CHANCE.normal(165, 7, size).round(),
    "lognormal, SD 0.4": lambda size: CHANCE.lognormal(3.6, 0.4, size).round(1),
    "lognormal, SD 1.5": lambda size: CHANCE.lognormal(5, 1.5, size).round(1),
    "negative binomial": lambda size: CHANCE.negative_binomial(3, 0.1, size),
    "parity (geometric)": lambda size: CHANCE.geometric(0.5, size) - 1,
    "mostly zero": lambda size: CHANCE.negative_binomial(0.4, 0.5, size),
    "scale of 0 to 10": lambda size: CHANCE.binomial(10, CHANCE.beta(2, 3, size)),
    "birth weight": lambda size: np.where(
        CHANCE.random(size) < 0.04, CHANCE.uniform(400, 2200, size), CHANCE.normal(3400, 480, size)
    ).round(),
}
SLIPS = {"times 10": 10, "times 1,000": 1000, "over 1,000": 1e-3}


def count(what: str, notes: Iterable[list[Note]]) -> None:
    each = [[note.text for note in own if note.caution] for own in notes]
    print(f"{what}: {sum(map(len, each))} cautions in {len(each)}", *(text for own in each for text in own), sep="\n  ")


def studies(folders: Iterable[Path], recordings: list[list[Note]]) -> Iterator[list[Note]]:
    """Yield the notes on each study's tables. Of a study that is simulated on demand, add one recording's instead."""
    for file in sorted(file for folder in folders for file in folder.rglob("study.yml")):
        if settings := yaml.safe_load(file.read_text()).get("simulate"):
            with tempfile.TemporaryDirectory() as folder:
                write_study(Simulation(**settings | {"women": 1, "weeks": [32], "missed_visits": 0}), folder)
                sources = load_study(folder, Problems()).recordings.values()
                recordings += [read_recording(*source).notes for source in sources]
            continue
        study = load_study(file.parent, Problems())
        yield [note for note in study.notes if note.topic in TABLE_TOPICS]


def doubted_share(values: np.ndarray, path: Path) -> float:
    frame = pd.DataFrame(values).add_prefix("x").add_suffix("_")
    frame.assign(session=frame.index, participant=frame.index).to_csv(path, index=False)
    said = " ".join(note.text for note in read_sessions(path, TableOptions()).notes if note.caution)
    return float(np.mean([f"{{{name}:" in said for name in frame]))


def main() -> None:
    if data := os.environ.get("FMLIB_DATA"):
        files = [(file, name) for pattern, name in REAL.items() for file in sorted(Path(data).glob(pattern))]
        count("real recordings", (read_recording(file, load_device(name)).notes for file, name in files))
    simulated: list[list[Note]] = []
    folders = [STUDIES, Path(__file__).parents[1] / "tests/reference", *map(Path, sys.argv[1:])]
    count("studies", studies(folders, simulated))
    count("simulated recordings", simulated)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "sessions.csv")
        sound = {name: {n: doubted_share(draw((n, COLUMNS)), path) for n in WOMEN} for name, draw in DRAWS.items()}
        caught: dict[str, dict[str, float]] = {}
        for name in ("normal", "lognormal, SD 0.4", "negative binomial", "birth weight"):
            for slip, factor in SLIPS.items():
                values = DRAWS[name]((100, COLUMNS)).astype(float)
                values[0] = (values[0] * factor).round(4)
                caught.setdefault(name, {})[slip] = doubted_share(values, path)
    print(f"\nSound columns with a caution, % of {COLUMNS}, by the number of women\n{100 * pd.DataFrame(sound).T}")
    print(f"In all: {100 * pd.DataFrame(sound).to_numpy().mean():.2f} %")
    print(f"\nOne slip among 100 women caught, %\n{100 * pd.DataFrame(caught).T}")


if __name__ == "__main__":
    main()
