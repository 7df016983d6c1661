"""Does `detection_factors` blame BMI for what chance explains, and does it scale? All data are simulated.

    python benchmarks/detection_factors.py [blind] [scaling]

`blind` runs the notebook on studies of 30 women with two scans each. The blind detector fires at random, and less often
at a higher BMI. The real one catches fewer movements at a higher BMI. `scaling` runs it on 100 and on 1,000 women with
five scans each.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from targets import FMLIB, cost

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.cells import run_cells

STUDIES = 100
SCAN_S = 1200


def write_study(folder: Path, women: int, scans: int, seed: int) -> Path:
    random, sessions, events = np.random.default_rng(seed), [], []
    for woman in range(women):
        bmi, busy, noisy, luck = random.normal(27, 4), *random.lognormal(0, 0.3, 2), random.normal(0, 0.4)
        for session in (f"w{woman}-{scan}" for scan in range(scans)):
            marks_s = random.uniform(0, SCAN_S, random.poisson(30 * busy))
            caught = random.random(len(marks_s)) < 1 / (1 + np.exp(0.1 * (bmi - 27) - 0.5 - luck))
            onsets_s = {
                "ultrasound": marks_s,
                "blind": random.uniform(0, SCAN_S, random.poisson(100 * noisy * np.exp(-0.08 * (bmi - 27)))),
                "real": np.r_[marks_s[caught], random.uniform(0, SCAN_S, random.poisson(10 * noisy))],
            }
            sessions.append((session, f"w{woman}", SCAN_S, round(bmi, 1)))
            events += [(session, rater, round(at, 2)) for rater, times in onsets_s.items() for at in times]
    folder.mkdir()
    columns = ["session", "participant", "duration_s", "bmi"]
    pd.DataFrame(sessions, columns=columns).to_csv(folder / "sessions.csv", index=False)
    pd.DataFrame(events, columns=["session", "rater", "onset_s"]).to_csv(folder / "events.csv", index=False)
    analysis = {"protocol": "detection_factors", "rater": "real", "factors": ["bmi"]}
    tables = {"sessions": "sessions.csv", "events": "events.csv"}
    study = {"format": 1, "simulated": True, **tables, "analyses": {"factors": analysis}}
    (folder / "study.yml").write_text(json.dumps(study))
    return folder


def blind(scratch: Path) -> None:
    rows = []
    for seed in range(STUDIES):
        study = write_study(scratch / f"study-{seed}", 30, 2, seed)
        for rater in ("blind", "real"):
            shown = run_cells("detection_factors", study, rater=rater, factors=["bmi"])
            rows.append((rater, shown.value("p", "bmi") < 0.05, "holds after allowing for chance" in shown.findings))
    shares = pd.DataFrame(rows, columns=["detector", "odds ratio shown", "said to hold beyond chance"])
    print(f"An effect of BMI on sensitivity, in % of {STUDIES} simulated studies")
    print((100 * shares.groupby("detector").mean()).to_string())


def scaling(scratch: Path) -> None:
    small, large = (
        cost(*FMLIB, "run", write_study(scratch / f"{women}", women, 5, 0), "--out", scratch / f"out-{women}")
        for women in (100, 1000)
    )
    print(f"1,000 women take {large.taken_s / small.taken_s:.1f} times as long as 100 (target: 10 or less)")
    print(f"They take {large.taken_s:.0f} s and {large.peak_mb:.0f} MB (target: under 1,000 MB)")


if __name__ == "__main__":
    chosen = [part for part in (blind, scaling) if part.__name__ in sys.argv] or [blind, scaling]
    with tempfile.TemporaryDirectory() as scratch:
        for part in chosen:
            part(Path(scratch))
