"""Whether the protocols of pregnancies keep up with a large diary study, in time, memory and the size of their pages.

Usage: python benchmarks/diary_size.py [WOMEN]

Simulated studies of WOMEN (5,000) and of a tenth as many, with 80 days each, are run by `fmlib run`, one analysis at a
time and with nothing cached. Memory is the peak of the largest process.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from cohort_size import run

MOST_RATIO, MOST_GB, MOST_MB, DAYS = 12, 2.0, 15.0, 80
EVENT = {"endpoint": "compromise", "case": "yes"}
RULES = {"low": {"below": 10}, "halved": {"ratio_below": 0.5}, "twice": {"ratio_below": 0.7, "in_a_row": 2}}
PAIRED = {"protocol": "condition_comparison", "outcome": "kicks", "condition": "posture"}
ANALYSES = {
    "baseline_table": {"protocol": "baseline_table", "group": "compromise"},
    "birth_outcomes": {
        "protocol": "birth_outcomes",
        **EVENT,
        "predictor": "kicks",
        "weeks": [28, 32],
        "covariates": ["bmi"],
    },
    "alarm_rules": {"protocol": "alarm_rules", "outcome": "kicks", **EVENT, "rules": RULES},
    "condition_difference": PAIRED,
    "condition_ratio": PAIRED | {"scale": "ratio"},
}


def write_study(folder: Path, women: int) -> Path:
    """Write each woman's last 80 days, with a count in one posture on each."""
    random = np.random.default_rng(0)
    case = random.random(women) < 0.1
    birth_day = random.normal(np.where(case, 260, 277), 9).round().astype(int).clip(max=294)
    woman = np.repeat(np.arange(women), DAYS)
    day = birth_day[woman] - np.tile(np.arange(DAYS)[::-1], women)
    hours = random.choice([0.5, 1, 2], len(woman))
    rate = 30 * 0.97 ** (day / 7 - 32) * random.lognormal(0, 0.3, women)[woman] * random.lognormal(0, 0.2, len(woman))
    participants = {
        "participant": [f"W{number}" for number in range(women)],
        "bmi": random.normal(26, 4, women).round(1),
        "compromise": np.where(case, "yes", "no"),
        "gestation_at_birth": [f"{one // 7}+{one % 7}" for one in birth_day],
    }
    sessions = {
        "participant": [f"W{number}" for number in woman],
        "gestational_age": [f"{one // 7}+{one % 7}" for one in day],
        "posture": random.choice(["lying", "sitting"], len(woman)),
        "duration_s": (3600 * hours).astype(int),
        "kicks": random.poisson(rate * hours),
    }
    folder.mkdir()
    pd.DataFrame(participants).to_csv(folder / "participants.csv", index=False)
    pd.DataFrame(sessions).to_csv(folder / "sessions.csv", index=False)
    keys = {"participants": "participants.csv", "sessions": "sessions.csv", "variables": {"kicks": {"type": "count"}}}
    (folder / "study.yml").write_text(json.dumps({"format": 1, "simulated": True, **keys, "analyses": ANALYSES}))
    return folder


def main(women: int) -> int:
    print(f"| analysis | {women // 10:,} women (s) | {women:,} women (s) | ratio | peak (GB) | page (MB) |")
    print("|---|---|---|---|---|---|")
    missed = False
    for analysis in ANALYSES:
        with tempfile.TemporaryDirectory() as scratch:
            small, large = (write_study(Path(scratch, str(size)), size) for size in (women // 10, women))
            (few_s, _), (many_s, peak_gb) = run(small, analysis), run(large, analysis)
            page_mb = (large / analysis / "all" / f"{analysis}.html").stat().st_size / 1e6
        missed |= many_s > MOST_RATIO * few_s or peak_gb >= MOST_GB or page_mb >= MOST_MB
        times = f"{few_s:.1f} | {many_s:.1f} | {many_s / few_s:.1f}"
        print(f"| {analysis} | {times} | {peak_gb:.2f} | {page_mb:.1f} |", flush=True)
    wanted = f"a ratio of at most {MOST_RATIO}, under {MOST_GB:g} GB, and pages under {MOST_MB:g} MB"
    print(f"\nWanted: {wanted}. {'Missed' if missed else 'Met'}.")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 5000))
