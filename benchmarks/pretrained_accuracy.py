"""`pretrained` on the real recordings. These are development figures: all three sets shaped its design.

Usage: python benchmarks/pretrained_accuracy.py DATA PART... [--weights N] [--keep FOLDER]

DATA holds imperial-2018/, four-imu/ and chest-controls/. The parts are:

    folds    the recipe, cross-fitted by woman, on the epoch and count benchmarks (about ten minutes)
    button   the shipped weights against the mother's button
    chest    the shipped weights where there is no fetus

--keep stores each fold's weights in FOLDER, and takes them from there if they exist.
"""

import argparse
import dataclasses
import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

from fmlib.threads import ONE_THREAD

os.environ.update(ONE_THREAD)

import numpy as np
import pandas as pd
from safetensors.numpy import load_file, save_file

from fmlib.detectors import Detection
from fmlib.detectors.folds import participant_folds
from fmlib.detectors.interface import Arrays
from fmlib.detectors.pretrained import Pretrained, training, views
from fmlib.events import HICCUP, UNSCORABLE, Events, Timeline, covered_s, movements, to_spans
from fmlib.io.devices import load_device
from fmlib.io.recordings import read_recording
from fmlib.recording import Recording
from fmlib.stats.agreement import count_validity, session_counts
from fmlib.stats.agreement.event_scores import event_counts, pair_events, pooled_events
from fmlib.stats.scoring.epochs import epoch_counts, pooled_epochs
from tools.pretrain import SUBJECTS, read_imperial

FOLDS = 5
MOST_STARTLES_WITHOUT_HICCUPS = 100


@dataclasses.dataclass(frozen=True, eq=False)
class Refitted(Pretrained):
    """The same detector with a fold's weights."""

    arrays: Arrays = dataclasses.field(default_factory=dict)

    def _arrays(self) -> Arrays:
        return self.arrays


def timeline(session: str, woman: str, recording: Recording, marks: Events, found: Detection) -> Timeline:
    return Timeline(session, woman, recording.duration_s, recording.gaps, {"marks": marks, "ours": found.events})


def figures(timelines: Sequence[Timeline]) -> dict[str, float]:
    epochs = pooled_epochs(epoch_counts(timelines, "marks", ["ours"]))
    events = pooled_events(event_counts(pair_events(timelines, "marks", "ours")))["value"]
    seconds = sum(one.duration_s for one in timelines)
    return {
        **dict(zip(("kappa", "low", "high"), epochs.loc["kappa", ["value", "low", "high"]], strict=True)),
        **epochs.loc[["chance_kappa", "pabak"], "value"],
        **events[["sensitivity", "chance_sensitivity", "ppv", "false_events_per_hour"]],
        **{
            f"{label}_share": sum(covered_s(to_spans(one.events["ours"], label)) for one in timelines) / seconds
            for label in (HICCUP, "maternal_movement", UNSCORABLE)
        },
    }


def show(rows: Mapping[str, Sequence[Timeline]]) -> None:
    table = pd.DataFrame({name: figures(timelines) for name, timelines in rows.items()})
    print(table.round(3).to_string(), end="\n\n", flush=True)


def show_counts(rows: Mapping[str, Sequence[Timeline]]) -> None:
    for name, timelines in rows.items():
        found = count_validity(session_counts(timelines, "marks", "ours"))
        print(name, found[["value", "low", "high"]].dropna(how="all").round(2).to_string(), "", sep="\n", flush=True)


def fold_weights(folder: Path, number: int, keep: Path | None) -> dict[str, Arrays]:
    """Return, for each woman, weights that did not learn from her."""
    folds = participant_folds(SUBJECTS, FOLDS)
    paths = [keep / f"weights-{number}-fold-{fold}.safetensors" for fold in range(FOLDS)] if keep else []
    if paths and all(path.is_file() for path in paths):
        fitted = [load_file(path) for path in paths]
    else:
        real = {
            SUBJECTS[seed]: training.real_lesson(*read, seed, number) for seed, read in enumerate(read_imperial(folder))
        }
        simulated = [training.simulated_lesson(seed, number) for seed in range(training.SCENES)]
        fitted = [training.train([real[name] for name in real if name not in fold], simulated) for fold in folds]
        for path, weights in zip(paths, fitted, strict=False):
            path.parent.mkdir(parents=True, exist_ok=True)
            save_file(weights, path)
    return {name: weights for fold, weights in zip(folds, fitted, strict=True) for name in fold}


def folds(data: Path, number: int, keep: Path | None) -> None:
    """The physician marked hiccups as startles, so they count unless a row says otherwise."""
    weights, rows = fold_weights(data / "imperial-2018", number, keep), defaultdict(list)
    random = np.random.default_rng(0)
    for name, (recording, marks) in zip(SUBJECTS, read_imperial(data / "imperial-2018"), strict=True):
        detector, working = Refitted(number, count_hiccups=True, arrays=weights[name]), views.working(recording)
        found = {
            "all": detector.detect(recording),
            "hiccups apart": dataclasses.replace(detector, count_hiccups=False).detect(recording),
            "no reference": detector.detect(dataclasses.replace(working, channels=(*working.select(site="abdomen"),))),
            "3 channels": detector.detect(views.fewer(working, 3, random)),
            "1 channel": detector.detect(views.fewer(working, 1, random)),
        }
        if (marks["label"] == "startle").sum() <= MOST_STARTLES_WITHOUT_HICCUPS:
            found["30 women"] = found["all"]
            found["30, agreement"] = found["hiccups apart"]
            found["30, counting"] = Refitted(number, aim="counting", arrays=weights[name]).detect(recording)
        for row, detection in found.items():
            rows[row].append(timeline(name, name, recording, movements(marks, training.LABELS), detection))
    show(rows)
    show_counts({name: rows[name] for name in ("30, agreement", "30, counting")})


def button(data: Path, number: int) -> None:
    """An epoch is positive when a press starts in it. The recordings are all of one woman."""
    rows = defaultdict(list)
    for path in sorted((data / "four-imu").glob("Sub-dataset*/*.csv")):
        recording, marks, *_ = read_recording(path, load_device("peradeniya-2021"))
        presses, session = movements(marks).assign(duration_s=0.0), f"{path.parent.name}/{path.stem}"
        for row, kind in {"all 24": None, "gyroscopes": "angular_rate", "accelerometers": "acceleration"}.items():
            found = Pretrained(number).detect(dataclasses.replace(recording, channels=tuple(recording.select(kind))))
            rows[row].append(timeline(session, "her", recording, presses, found))
        counted = Pretrained(number, aim="counting").detect(recording)
        rows["counting"].append(timeline(session, "her", recording, presses, counted))
    show(rows)
    show_counts({name: rows[name] for name in ("all 24", "counting")})


def chest(data: Path, detector: Pretrained) -> None:
    false, seconds = 0, 0.0
    for path in sorted((data / "chest-controls").glob("*.csv")):
        recording = read_recording(path, load_device("sensor-logger")).recording
        if recording.duration_s < 30:
            print(f"{path.name} is too short to score")
            continue
        events = detector.detect(recording).events
        print(f"{path.name}: movements at {movements(events)['onset_s'].tolist()} s")
        false += len(movements(events))
        seconds += recording.duration_s - covered_s(to_spans(events, UNSCORABLE))
    print(f"{false} false movements in {seconds:.0f} scorable s, or {3600 * false / seconds:.0f} an hour\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="+", choices=["folds", "button", "chest"])
    parser.add_argument("--weights", type=int, choices=[1, 2], default=2)
    parser.add_argument("--keep", type=Path)
    arguments = parser.parse_args()
    if "button" in arguments.parts:
        button(arguments.data, arguments.weights)
    if "chest" in arguments.parts:
        chest(arguments.data, Pretrained(arguments.weights))
        chest(arguments.data, Pretrained(arguments.weights, aim="counting"))
    if "folds" in arguments.parts:
        folds(arguments.data, arguments.weights, arguments.keep)
