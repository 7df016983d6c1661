"""What nishihara2015 finds on simulated nights, and on real chests with no fetus. All settings are the defaults.

Usage: python benchmarks/nishihara_accuracy.py [FOLDER_OF_CHEST_CONTROLS]

The defaults were chosen on seeds 1, 2 and 5 of the simulator, which nothing here uses.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fmlib.detectors.nishihara2015 import Nishihara2015
from fmlib.events import HICCUP, UNSCORABLE, contains, covered_s, movements, to_spans, touches, union
from fmlib.io.devices import load_device
from fmlib.io.recordings import read_recording
from fmlib.simulate import Simulation, simulate_cohort
from fmlib.stats.confidence.over_women import exact_rate, pooled
from fmlib.stats.scoring.epochs import CELLS, epoch_cells, epoch_statistics, positive_epochs
from fmlib.stats.scoring.spacing import suspect_peaks

DETECTOR = Nishihara2015()
WITHOUT = {
    "breathing": Nishihara2015(level_factor=1.4, breathing_factor=0),
    "hiccups": Nishihara2015(hiccups_per_min=1000),
}
"""Settings that let an artefact through, to see whether the histogram of intervals notices."""
ALONE: dict[str, dict[str, float]] = {
    "noise": {},
    "heartbeat": {},
    "breathing": {"irregular_breathing": 2},
    "turning": {"turning": 20},
    "legs": {"legs": 30},
    "periodic_legs": {"periodic_legs": 4},
    "laughs": {},
    "waking": {"waking": 4},
    "hiccup": {"hiccup": 2},
}


def nights(**settings: Any) -> None:
    simulation, rows = Simulation(seed=1000, raters=("truth",), **settings), []
    for night in simulate_cohort(simulation):
        events, true = DETECTOR.detect(night.recording).events, movements(night.events)
        found = movements(events)
        cells = epoch_cells(*(positive_epochs(to_spans(e), simulation.session_s) for e in (true, found)))
        hours = (simulation.session_s - covered_s(to_spans(events, UNSCORABLE))) / 3600
        rates = {"rate": len(found) / hours, "true_rate": len(true) * 3600 / simulation.session_s}
        rows.append({"woman": night.participant, **cells, **rates, "flagged": flagged(found)})
    table = pd.DataFrame(rows).set_index("woman")
    kappa, each = pooled(table[CELLS], epoch_statistics).loc["kappa"], epoch_statistics(table)["kappa"]
    share = (table["rate"] / table["true_rate"]).groupby(table["true_rate"] > table["true_rate"].median()).mean()
    print(
        f"{len(table)} sessions of {simulation.session_s / 3600:g} h at {simulation.sampling_hz:g} Hz: "
        f"kappa {kappa.value:.3f} ({kappa.low:.3f} to "
        f"{kappa.high:.3f}); by night {each.min():.2f} to {each.max():.2f}; rate over true rate {share[False]:.2f} in "
        f"the quieter half and {share[True]:.2f} in the busier; {table['flagged'].map(bool).sum()} flagged"
    )


def flagged(events: pd.DataFrame) -> list[str]:
    return list(suspect_peaks(movements(events)["onset_s"]))


def artefacts_alone() -> None:
    for artefact, episodes in ALONE.items():
        settings: dict[str, Any] = {"movement_types": (), "artefacts": ("noise",), "episodes_per_hour": episodes}
        settings |= {"movement_types": (HICCUP,)} if artefact == HICCUP else {"artefacts": (artefact, "noise")}
        cohort = simulate_cohort(Simulation(women=10, duration_s=3600, seed=1001, raters=("truth",), **settings))
        unscreened = Nishihara2015(signal_quality=False)  # a body with no breathing or pulse is off the body
        false = sum(len(movements(unscreened.detect(night.recording).events)) for night in cohort)
        print(f"{artefact} alone: {false / 10:.1f} false movements an hour")


def warnings_when_let_through() -> None:
    rows = []
    for night in simulate_cohort(Simulation(women=12, seed=1002, raters=("truth",), episodes_per_hour={HICCUP: 0.25})):
        usual = len(movements(DETECTOR.detect(night.recording).events))
        for name, detector in WITHOUT.items():
            found = movements(detector.detect(night.recording).events)
            rows.append((name, len(found) / usual - 1, name in flagged(found), bool(flagged(found))))
    for name, table in pd.DataFrame(rows, columns=["name", "added", "named", "any"]).groupby("name"):
        print(
            f"{name} let through: the count rises by {table['added'].median():.0%} (median); flagged in "
            f"{table['any'].sum()} of {len(table)} nights, and as {name} in {table['named'].sum()}"
        )


def chest_controls(folder: Path) -> None:
    counts, hours = [], []
    for path in sorted(folder.glob("*.csv")):
        recording = read_recording(path, load_device("sensor-logger")).recording
        events = DETECTOR.detect(recording).events
        unscored = union(recording.gaps, to_spans(events, UNSCORABLE))
        onset_s = movements(events)["onset_s"].to_numpy()
        onset_s = onset_s[~contains(unscored, onset_s)]
        counts.append(len(onset_s))
        hours.append((recording.duration_s - covered_s(unscored)) / 3600)
        print(f"{path.stem}: {counts[-1]} in {3600 * hours[-1]:.0f} s, at {onset_s.round(1)}")
    low, high = exact_rate(sum(counts), sum(hours))
    print(
        f"chest controls: {sum(counts)} false movements in {60 * sum(hours):.1f} min, or "
        f"{sum(counts) / sum(hours):.0f} an hour (Poisson 95 % interval {low:.0f} to {high:.0f})"
    )


def four_imu(folder: Path) -> None:
    """Show why a noisy sensor gives next to nothing: how high the felt movements stand, and what other settings do."""
    files = [read_recording(path, load_device("peradeniya-2021")) for path in sorted(folder.glob("Sub*/*.csv"))]
    windows, heights, levels = [to_spans(file.marks)[:, :1] + np.array([-3.5, 1.5]) for file in files], [], []
    for file, spans in zip(files, windows, strict=True):
        fetal = DETECTOR.steps(file.recording).fetal
        edges = (spans * fetal.integral.rate_hz).clip(0).astype(int)
        heights += [fetal.integral.values[a:b].max() / fetal.level * DETECTOR.level_factor for a, b in edges]
        levels.append(fetal.level)
    print(f"four-imu: minimum level {np.median(levels):.3f} g; median movement {np.median(heights):.2f} quiet levels")
    channels = [{"channel": channel.name} for channel in files[0].recording.select("acceleration")]
    for settings in [{}, {"level_factor": 1.5, "breathing_factor": 0}, *channels]:
        found = (to_spans(movements(Nishihara2015(**settings).detect(file.recording).events)) for file in files)
        print(
            f"  {settings}: {sum(touches(w, f).sum() for w, f in zip(windows, found, strict=True))} of {len(heights)}"
        )


if __name__ == "__main__":
    if len(sys.argv) > 1:
        chest_controls(Path(sys.argv[1]))
        if (beside := Path(sys.argv[1]).with_name("four-imu")).is_dir():
            four_imu(beside)
    nights(women=12, weeks=(24, 28, 32, 36))
    for rate_hz in (20, 256):
        nights(women=12, duration_s=7200, rate_hz=rate_hz)
    nights(women=24, duration_s=1800, episodes_per_hour={HICCUP: 2})
    artefacts_alone()
    warnings_when_let_through()
