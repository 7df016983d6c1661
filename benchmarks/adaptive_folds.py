"""The epoch benchmark for `adaptive`, cross-fitted by woman, under several deals of the women into five folds.

Usage: python benchmarks/adaptive_folds.py FOLDER [SEED]...

FOLDER holds the imperial-2018 recordings. Each seed takes five fits.
"""

import itertools
import os
import resource
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from fmlib.threads import ONE_THREAD

os.environ.update(ONE_THREAD)

import pandas as pd

from fmlib.detectors import Detection, Example
from fmlib.detectors.adaptive import Adaptive
from fmlib.detectors.folds import participant_folds
from fmlib.events import Timeline, make_events, movements
from fmlib.io.devices import load_device
from fmlib.io.recordings import read_recording
from fmlib.stats.agreement import count_validity, session_counts
from fmlib.stats.agreement.epoch_scores import ranking_statistics, score_epochs
from fmlib.stats.agreement.event_scores import event_counts, pair_events, pooled_events
from fmlib.stats.scoring.epochs import epoch_counts, pooled_epochs

MOST_STARTLES_WITHOUT_HICCUPS = 100


def example(path: Path) -> Example:
    recording, marks, _ = read_recording(path, load_device("imperial-fmm"))
    prepared, targets = Adaptive().prepare(recording), movements(marks, ["general", "startle"])
    return Example(path.stem, path.stem, recording.duration_s, prepared, targets, make_events(), recording.gaps)


def cross_fit(examples: Sequence[Example], seed: int, learner: Adaptive) -> dict[str, Detection]:
    found = {}
    for fold in participant_folds((e.participant for e in examples), 5, seed):
        weights = learner.fit([e for e in examples if e.participant not in fold])
        found |= {e.session: learner.predict(e.prepared, weights) for e in examples if e.participant in fold}
    return found


def figures(examples: Sequence[Example], found: dict[str, Detection]) -> pd.DataFrame:
    timelines = [
        Timeline(e.session, e.participant, e.duration_s, e.excluded, {"us": e.targets, "ours": found[e.session].events})
        for e in examples
    ]
    epochs = epoch_counts(timelines, "us", ["ours"])
    hiccups = [e.session for e in examples if (e.targets["label"] == "startle").sum() > MOST_STARTLES_WITHOUT_HICCUPS]
    scored = pd.concat([score_epochs(one, "us", "ours", found[one.session].scores) for one in timelines])
    events = pooled_events(event_counts(pair_events(timelines, "us", "ours")))
    counts = session_counts([one for one in timelines if one.session not in hiccups], "us", "ours")
    parts = [
        pooled_epochs(epochs).loc[["kappa"]],
        pooled_epochs(epochs[~epochs["session"].isin(hiccups)]).loc[["kappa"]].add_suffix(" without hiccups", axis=0),
        ranking_statistics({"ours": scored})["ours"].loc[["auroc", "brier"]],
        events.loc[["sensitivity", "chance_sensitivity", "ppv", "false_events_per_hour"]],
        count_validity(counts).loc[["halving_ratio", "still_rate_per_hour", "rank_correlation", "rater_per_hour"]],
    ]
    return pd.concat(parts)


if __name__ == "__main__":
    if len(sys.argv) < 2 or not (paths := sorted(Path(sys.argv[1]).glob("*.mat"))):
        sys.exit(__doc__)
    cohort = [example(path) for path in paths]
    print(f"{len(cohort)} recordings read and prepared in {time.process_time():.0f} CPU s", flush=True)
    for fold_seed, aim in itertools.product(map(int, sys.argv[2:] or "012"), ("agreement", "counting")):
        start_s = time.process_time()
        detections = cross_fit(cohort, fold_seed, Adaptive(aim=aim))
        print(f"\nfold seed {fold_seed}, aim {aim}: {(time.process_time() - start_s) / 5:.0f} CPU s a fit")
        print(figures(cohort, detections).round(3).to_string(), flush=True)
    print(f"\npeak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")
