"""Whether the regression protocols' time grows no faster than the cohort, and their memory stays small.

Usage: python benchmarks/cohort_size.py [WOMEN]

Simulated studies of WOMEN (1,000) and of a tenth as many, with five nights each, are run by `fmlib run`, one analysis
at a time and with nothing cached. Memory is the peak of the largest process.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

MOST_RATIO, MOST_GB = 10, 1.0
GROUPS = {"protocol": "group_comparison", "rater": "device", "covariates": ["bmi", "placenta"], "compare_slopes": True}
FACTORS = {"protocol": "detection_factors", "reference": "scorer", "rater": "device", "factors": ["bmi", "placenta"]}
ANALYSES = {
    "trend": {"protocol": "gestational_trend", "rater": "device"},
    "difference": GROUPS | {"scale": "difference"},
    "ratio": GROUPS | {"scale": "ratio"},
    "reliability": {"protocol": "reliability", "rater": "device"},
    "centiles": {"protocol": "reference_centiles", "rater": "device"},
    "factors": FACTORS,
}


def write_study(folder: Path, women: int) -> Path:
    """Write an hour of each night, as marked by a scorer and by a device that finds 70 % of the movements."""
    random, woman = np.random.default_rng(0), np.repeat(np.arange(women), 5)
    days = 7 * 26 + 20 * np.tile(np.arange(5), women) + random.integers(20, size=len(woman))
    sessions = pd.DataFrame(
        {
            "session": [f"n{number}" for number in range(len(woman))],
            "participant": [f"W{number}" for number in woman],
            "gestational_age": [f"{day // 7}+{day % 7}" for day in days],
            "duration_s": 3600,
            "group": random.choice(["healthy", "fgr", "diabetes"], women)[woman],
            "bmi": random.normal(26, 4, women).round(1)[woman],
            "placenta": random.choice(["anterior", "posterior"], women)[woman],
        }
    )
    level = random.normal(0, 0.35, women)[woman] + random.normal(0, 0.2, len(woman)) - 0.004 * (days - 224)
    marked = sessions["session"].repeat(random.poisson(40 * np.exp(level)))
    scorer = pd.DataFrame({"session": marked, "rater": "scorer", "onset_s": random.uniform(0, 3599, len(marked))})
    device = scorer.sample(frac=0.7, random_state=0).assign(rater="device")
    false = scorer.sample(frac=0.1, random_state=1).assign(rater="device", onset_s=lambda rows: 3599 - rows["onset_s"])
    folder.mkdir()
    sessions.to_csv(folder / "sessions.csv", index=False)
    pd.concat([scorer, device, false]).round(2).to_csv(folder / "events.csv", index=False)
    tables = {"sessions": "sessions.csv", "events": "events.csv"}
    (folder / "study.yml").write_text(json.dumps({"format": 1, "simulated": True, **tables, "analyses": ANALYSES}))
    return folder


def run(study: Path, analysis: str) -> tuple[float, float]:
    """Return the seconds and the peak gigabytes."""
    command = [sys.executable, "-m", "fmlib", "run", study, "--only", analysis, "--out", study / analysis]
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        said = process.stderr.read() if process.stderr else ""
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(said)
    return time.perf_counter() - began, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def main(women: int) -> int:
    print(f"| analysis | {women // 10:,} women (s) | {women:,} women (s) | ratio | peak (GB) |\n|---|---|---|---|---|")
    missed = False
    with tempfile.TemporaryDirectory() as scratch:
        small, large = (write_study(Path(scratch, str(size)), size) for size in (women // 10, women))
        for analysis in ANALYSES:
            (few_s, _), (many_s, peak_gb) = run(small, analysis), run(large, analysis)
            missed |= many_s > MOST_RATIO * few_s or peak_gb >= MOST_GB
            print(f"| {analysis} | {few_s:.1f} | {many_s:.1f} | {many_s / few_s:.1f} | {peak_gb:.2f} |", flush=True)
    print(f"\nWanted: a ratio of at most {MOST_RATIO}, and under {MOST_GB:g} GB. {'Missed' if missed else 'Met'}.")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000))
