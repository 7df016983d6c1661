"""A study small enough to run many times: three women, two minutes each, and a notebook that counts."""

import copy
import json
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import yaml

from fmlib.workbook.run import run_study
from tests.helpers import Run

KICKS_S = {"a": [20, 50], "b": [30, 60, 90], "c": [40]}
DEVICE = {
    "rate_hz": 20,
    "channels": {
        "belly": {"kind": "acceleration", "site": "abdomen", "unit": "g"},
        "thigh": {"kind": "acceleration", "site": "reference", "unit": "g"},
    },
}
CONFIG = {
    "format": 1,
    "title": "Small",
    "simulated": True,
    "sessions": "sessions.csv",
    "events": "events.csv",
    "device": DEVICE,
    "detectors": {"device": {"method": "nishihara2015"}},
    "cohorts": {"north": {"site": ["north"]}},
    "analyses": {"count": {"protocol": "count.ipynb"}},
}
PARAMETERS = 'study: str = "."\ncohort: str = "all"\nfactor: float = 1.0\nword: str = ""'
COUNTING = """
from fmlib.events import movements
from fmlib.report import Report

report = Report.start(globals())
counts = movements(report.data.events).groupby("rater").size() * factor
for rater, count in counts.items():
    report.result("movements", count, term=rater)
report.table(counts.reset_index(name="count"), "Counts")
report.finding(f"Counted {counts.sum():g}. {word}")
"""


def write_notebook(path, *cells, parameters=PARAMETERS):
    first = nbformat.v4.new_code_cell(parameters, metadata={"tags": ["parameters"]})
    notebook = nbformat.v4.new_notebook(cells=[first, *map(nbformat.v4.new_code_cell, cells)])
    notebook.metadata["kernelspec"] = {"name": "gone", "display_name": "Another environment", "language": "python"}
    Path(path).write_text(json.dumps(notebook))


def write_recording(path, kicks_s, seed=0):
    time_s = np.arange(120 * 20) / 20
    belly, thigh = 1 + np.random.default_rng([seed, *kicks_s]).normal(0, 0.0005, (2, len(time_s)))
    belly += 0.002 * np.sin(2 * np.pi * 0.25 * time_s)  # breathing, without which the sensor is off the body
    for kick_s in kicks_s:
        belly += 0.05 * np.exp(-(((time_s - kick_s) / 0.15) ** 2)) * np.sin(2 * np.pi * 2 * (time_s - kick_s))
    pd.DataFrame({"belly": belly, "thigh": thigh}).to_csv(path, index=False, float_format="%.5f")


def configure(folder, **changes):
    """Write study.yml. A change to None removes its key."""
    config = {key: value for key, value in {**copy.deepcopy(CONFIG), **changes}.items() if value is not None}
    (folder / "study.yml").write_text(yaml.safe_dump(config, sort_keys=False))


def make_study(folder, **changes):
    folder.mkdir(parents=True, exist_ok=True)
    for session, kicks_s in KICKS_S.items():
        write_recording(folder / f"{session}.csv", kicks_s)
    (folder / "sessions.csv").write_text(
        "session,participant,recording,site\na,007,a.csv,north\nb,07,b.csv,north\nc,NA,c.csv,south\n"
    )
    marks = [f"{session},ultrasound,{kick_s},general\n" for session, kicks_s in KICKS_S.items() for kick_s in kicks_s]
    (folder / "events.csv").write_text("session,rater,onset_s,label\n" + "".join(marks))
    write_notebook(folder / "count.ipynb", COUNTING, "report.finish()")
    configure(folder, **changes)
    return folder


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def append(path, text):
    path.write_text(path.read_text() + text)


def run_here(folder, out, capsys, cohorts=("all",), only=(), **options):
    """`fmlib run` in this process, which saves its start-up."""
    options = {"jobs": 1, "scheduler": None, "fresh": False, "keep_going": False, **options}
    complete = run_study(str(folder), cohorts, only, out, **options)
    return Run(out, 0 if complete else 1, capsys.readouterr().err)


def contents(folder):
    """Every file that a reader sees."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {p.relative_to(folder): p.read_bytes() for p in files if ".fmlib" not in str(p.relative_to(folder))}
