"""The speed and memory of whole commands, each as a ratio to a baseline from the same run.

    python benchmarks/targets.py [--cpu] [detect] [unchanged] [cohort] [scaling] [nights]

The first three take about three minutes together. On a busy machine, `--cpu` compares CPU times in place of wall times.
`detect` needs the real recordings: set FMLIB_DATA, or run `fmlib fetch imperial-2018` first. All else is simulated.
"""

import functools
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
BY_CPU = "--cpu" in sys.argv
WEEKS = [24, 28, 32, 36]
EPOCHS = {"protocol": "epoch_agreement", "reference": "scorer", "raters": ["device"]}
TREND = {"protocol": "gestational_trend", "outcome": "movements_per_hour", "rater": "device", "visits": WEEKS}

# A child starts with its parent's peak memory, so a small process stands between us and the command.
_MEASURED = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:])
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss, file=sys.stderr)
sys.exit(status)
"""


class Cost(NamedTuple):
    taken_s: float
    peak_mb: float
    """Of the largest process."""
    stdout: str


def cost(*command: object) -> Cost:
    start_s = time.perf_counter()
    done = subprocess.run([sys.executable, "-Sc", _MEASURED, *map(str, command)], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    wall_s, (cpu_s, peak) = time.perf_counter() - start_s, map(float, done.stderr.split()[-2:])
    return Cost(cpu_s if BY_CPU else wall_s, peak / (1e6 if sys.platform == "darwin" else 1e3), done.stdout)


def median_s(*command: object) -> float:
    return float(np.median([cost(*command).taken_s for _ in range(3)]))


def show(work: str, measured: float, baseline: float, target: float | None, unit: str = "s") -> None:
    ratio = measured / baseline
    verdict = "" if target is None or BY_CPU else f"target ≤ {target}: {'met' if ratio <= target else 'MISSED'}"
    print(f"{work:44} {measured:7.2f} {unit} / {baseline:6.2f} {unit} = {ratio:5.2f}   {verdict}", flush=True)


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
    show(f"detect, lai2018, {len(files)} real files", ours.taken_s, plain.taken_s, 0.23)
    theirs = pd.read_csv(io.StringIO(plain.stdout), index_col="session")["candidates"]
    counts = pd.read_csv(io.StringIO(ours.stdout)).query("label == 'movement'").groupby("session").size()
    differing = counts.sub(theirs, fill_value=0).ne(0).sum()
    print(f"  {counts.sum()} candidates against {theirs.sum()}; the count differs in {differing} files")


@functools.cache
def overnight(scratch: Path) -> Path:
    """Return the example `overnight` as a user would have it, with its recordings in its folder, and run it once."""
    config, study = yaml.safe_load((STUDIES / "overnight" / "study.yml").read_text()), scratch / "overnight"
    (scratch / "simulate.yml").write_text(yaml.safe_dump(config.pop("simulate")))
    cost(*FMLIB, "simulate", study, "--settings", scratch / "simulate.yml")
    written = yaml.safe_load((study / "study.yml").read_text())
    write_config(study, **written | config, cohorts={"new": {"gestational_age": {"min": 26}}})
    cost(*FMLIB, "run", study, "--out", scratch / "out")
    return study


def unchanged(scratch: Path) -> None:
    metadata = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}
    (scratch / "empty.ipynb").write_text(
        json.dumps({"cells": [], "metadata": metadata, "nbformat": 4, "nbformat_minor": 5})
    )
    study = overnight(scratch.parent)
    size_mb = sum(path.stat().st_size for path in study.rglob("*") if path.is_file()) / 1e6
    run = (*FMLIB, "run", study, "--out", scratch.parent / "out")
    baseline_s = median_s(*PAPERMILL, scratch / "empty.ipynb", scratch / "out.ipynb")
    show(f"an unchanged run, 44 nights, {size_mb:.0f} MB", median_s(*run), baseline_s, 0.2)
    show("a first check, recordings already read", cost(*FMLIB, "check", study).taken_s, baseline_s, None)
    show("an unchanged check", median_s(*FMLIB, "check", study), baseline_s, 0.2)
    show("--help", median_s(*FMLIB, "--help"), baseline_s, None)


def cohort(scratch: Path) -> None:
    study = overnight(scratch.parent)
    config = yaml.safe_load((study / "study.yml").read_text())
    ours_s = cost(*FMLIB, "run", study, "--out", scratch / "out", "--cohort", "new").taken_s
    baseline_s = 0.0
    for name, block in config["analyses"].items():
        notebook, executed = NOTEBOOKS / f"{block.pop('protocol')}.ipynb", scratch / f"{name}.ipynb"
        parameters = json.dumps({"study": str(study), "cohort": "new", **block})
        baseline_s += cost(*PAPERMILL, notebook, executed, "-y", parameters).taken_s
        baseline_s += cost(sys.executable, "-m", "nbconvert", "--to", "html", executed).taken_s
    show(f"a new cohort's {len(config['analyses'])} reports, detections cached", ours_s, baseline_s, 0.2)


def scaling(scratch: Path) -> None:
    def cold(name: str, women: int, duration_s: int) -> Cost:
        study = simulated_nights(scratch / name, women, duration_s, {"epochs": EPOCHS, "trend": TREND})
        measured = cost(*FMLIB, "run", study, "--out", scratch / "out", "--fresh")
        shutil.rmtree(study)
        return measured

    usual, longer, more = cold("usual", 6, 7200), cold("longer", 6, 72_000), cold("more", 60, 7200)
    show("24 nights: 20 h against 2 h", longer.taken_s, usual.taken_s, 11)
    show("2 h nights: 240 against 24", more.taken_s, usual.taken_s, 11)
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
    show("8 h nights, from events: 1,000 against 48", many.taken_s, few.taken_s, 10)
    print(f"  the largest report: {max(page.stat().st_size for page in scratch.glob('out/all/*.html')) / 1e6:.1f} MB")


if __name__ == "__main__":
    parts: dict[str, Callable[[Path], None]] = {f.__name__: f for f in (detect, unchanged, cohort, scaling, nights)}
    with tempfile.TemporaryDirectory() as temporary:
        os.environ["FMLIB_CACHE"] = str(Path(temporary, "cache"))
        for part in [word for word in sys.argv[1:] if word != "--cpu"] or parts:
            Path(temporary, part).mkdir()
            parts[part](Path(temporary, part))
