"""The speed and memory of whole commands, each as a ratio to a baseline from the same run.

    python benchmarks/targets.py [detect] [unchanged] [cohort] [scaling] [nights]

`detect` needs the real recordings: set FMLIB_DATA, or run `fmlib fetch imperial-2018` first. All else is simulated.
"""

import io
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import yaml
from common import imperial_files

from fmlib.shipped import NOTEBOOKS, STUDIES

FMLIB = (sys.executable, "-m", "fmlib")
PAPERMILL = (sys.executable, "-m", "papermill")
WEEKS = [24, 28, 32, 36]
EPOCHS = {"protocol": "epoch_agreement", "reference": "scorer", "raters": ["device"]}
TREND = {"protocol": "gestational_trend", "outcome": "movements_per_hour", "rater": "device", "visits": WEEKS}

# A child starts with its parent's peak memory, so a small process stands between us and the command.
_MEASURED = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:])
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)
sys.exit(status)
"""


class Cost(NamedTuple):
    wall_s: float
    peak_mb: float
    """Of the largest process."""
    stdout: str


def cost(*command: object) -> Cost:
    start_s = time.perf_counter()
    done = subprocess.run([sys.executable, "-Sc", _MEASURED, *map(str, command)], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    peak_mb = int(done.stderr.split()[-1]) / (1e6 if sys.platform == "darwin" else 1e3)
    return Cost(time.perf_counter() - start_s, peak_mb, done.stdout)


def median_s(*command: object) -> float:
    return float(np.median([cost(*command).wall_s for _ in range(3)]))


def show(work: str, measured: float, baseline: float, target: float | None, unit: str = "s") -> None:
    ratio = measured / baseline
    verdict = "" if target is None else f"target ≤ {target}: {'met' if ratio <= target else 'MISSED'}"
    print(f"{work:44} {measured:7.1f} {unit} / {baseline:6.1f} {unit} = {ratio:5.2f}   {verdict}", flush=True)


def write_config(folder: Path, **config: Any) -> None:
    (folder / "study.yml").write_text(yaml.safe_dump(config, sort_keys=False))


def simulated_nights(folder: Path, women: int, duration_s: int, analyses: dict[str, Any], **more: Any) -> Path:
    weeks = [part for week in WEEKS for part in ("--week", week)]
    cost(*FMLIB, "simulate", folder, "--women", women, "--duration-s", duration_s, *weeks)
    config = yaml.safe_load((folder / "study.yml").read_text())
    write_config(folder, **config | {"detectors": {"device": {"method": "nishihara2015"}}, "analyses": analyses} | more)
    return folder


def detect(scratch: Path) -> None:
    if not (files := imperial_files()):
        print("detect: skipped, for want of the real recordings")
        return
    plain = cost(sys.executable, Path(__file__).with_name("plain_lai.py"), *files)
    ours = cost(*FMLIB, "detect", *files, "--method", "lai2018", "--device", "imperial-fmm")
    show(f"detect, lai2018, {len(files)} real files", ours.wall_s, plain.wall_s, 0.4)
    theirs = pd.read_csv(io.StringIO(plain.stdout), index_col="session")["candidates"]
    counts = pd.read_csv(io.StringIO(ours.stdout)).query("label == 'movement'").groupby("session").size()
    differing = counts.sub(theirs, fill_value=0).ne(0).sum()
    print(f"  {counts.sum()} candidates against {theirs.sum()}; the count differs in {differing} files")


def unchanged(scratch: Path) -> None:
    metadata = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}
    (scratch / "empty.ipynb").write_text(
        json.dumps({"cells": [], "metadata": metadata, "nbformat": 4, "nbformat_minor": 5})
    )
    run = (*FMLIB, "run", STUDIES / "overnight", "--out", scratch / "out")
    cost(*run)
    baseline_s = median_s(*PAPERMILL, scratch / "empty.ipynb", scratch / "out.ipynb")
    show("an unchanged run, 44 nights", median_s(*run), baseline_s, 0.7)
    show("check, 44 nights, cached", median_s(*FMLIB, "check", STUDIES / "overnight"), baseline_s, None)
    show("--help", median_s(*FMLIB, "--help"), baseline_s, None)


def cohort(scratch: Path) -> None:
    study = shutil.copytree(STUDIES / "overnight", scratch / "study")
    config = yaml.safe_load((study / "study.yml").read_text())
    write_config(study, **config, cohorts={"new": {"gestational_age": {"min": 26}}})
    cost(*FMLIB, "run", study, "--out", scratch / "out", "--only", "agreement")
    ours_s = cost(*FMLIB, "run", study, "--out", scratch / "out", "--cohort", "new").wall_s
    baseline_s = 0.0
    for name, block in config["analyses"].items():
        notebook, executed = NOTEBOOKS / f"{block.pop('protocol')}.ipynb", scratch / f"{name}.ipynb"
        parameters = json.dumps({"study": str(study), "cohort": "new", **block})
        baseline_s += cost(*PAPERMILL, notebook, executed, "-y", parameters).wall_s
        baseline_s += cost(sys.executable, "-m", "nbconvert", "--to", "html", executed).wall_s
    show(f"a new cohort's {len(config['analyses'])} reports, detections cached", ours_s, baseline_s, 0.5)


def scaling(scratch: Path) -> None:
    def cold(name: str, women: int, duration_s: int) -> Cost:
        study = simulated_nights(scratch / name, women, duration_s, {"epochs": EPOCHS, "trend": TREND})
        measured = cost(*FMLIB, "run", study, "--out", scratch / "out", "--fresh")
        shutil.rmtree(study)
        return measured

    usual, longer, more = cold("usual", 6, 7200), cold("longer", 6, 72_000), cold("more", 60, 7200)
    show("24 nights: 20 h against 2 h", longer.wall_s, usual.wall_s, 11)
    show("2 h nights: 240 against 24", more.wall_s, usual.wall_s, 11)
    show("  peak memory of a process", more.peak_mb, usual.peak_mb, 1.5, "MB")


def nights(scratch: Path) -> None:
    def from_events(women: int) -> Cost:
        generator, folder = np.random.default_rng(0), scratch / str(women)
        folder.mkdir()
        visits = [(f"W{woman}-{week}", f"W{woman}", week, 28_800) for woman in range(women) for week in WEEKS]
        columns = ["session", "participant", "gestational_age", "duration_s"]
        pd.DataFrame(visits, columns=columns).to_csv(folder / "sessions.csv", index=False)
        events = []
        for session, *_ in visits:
            true_s = generator.uniform(0, 28_800, generator.poisson(8 * 70))
            for rater in ("scorer", "device"):
                seen_s = true_s[generator.random(len(true_s)) < 0.85].round(1)
                events.append(pd.DataFrame({"session": session, "rater": rater, "onset_s": seen_s}))
        pd.concat(events).to_csv(folder / "events.csv", index=False)
        tables = {"sessions": "sessions.csv", "events": "events.csv"}
        write_config(folder, format=1, simulated=True, **tables, analyses={"epochs": EPOCHS, "trend": TREND})
        return cost(*FMLIB, "run", folder, "--out", scratch / "out")

    few, many = from_events(12), from_events(250)
    show("8 h nights, from events: 1,000 against 48", many.wall_s, few.wall_s, 10)
    print(f"  the largest report: {max(page.stat().st_size for page in scratch.glob('out/all/*.html')) / 1e6:.1f} MB")


if __name__ == "__main__":
    parts: dict[str, Callable[[Path], None]] = {f.__name__: f for f in (detect, unchanged, cohort, scaling, nights)}
    with tempfile.TemporaryDirectory() as temporary:
        os.environ["FMLIB_CACHE"] = str(Path(temporary, "cache"))
        for part in sys.argv[1:] or parts:
            Path(temporary, part).mkdir()
            parts[part](Path(temporary, part))
