"""Runs a protocol's cells in this process, which takes a fraction of the time that a kernel needs to start."""

import base64
import json
import warnings
from dataclasses import dataclass
from unittest import mock

import numpy as np
import pandas as pd

from fmlib.report.report import MIME
from fmlib.shipped import NOTEBOOKS

WEEKS = [24, 28, 32, 36]


@dataclass
class Shown:
    blocks: list
    html: str

    @property
    def summary(self):
        return self.blocks[-1]

    @property
    def findings(self):
        return " ".join(self.summary["finding"])

    @property
    def cautions(self):
        return " ".join(self.summary["caution"])

    @property
    def notes(self):
        return " ".join(block.get("text", "") + block.get("note", "") for block in self.blocks)

    @property
    def pages(self):
        return {file["name"]: base64.b64decode(file["base64"]).decode() for file in self.summary["files"].values()}

    def value(self, statistic, term="", participant="", session=""):
        """None where it is undefined."""
        return self.row(statistic, term, participant, session)[0]

    def row(self, statistic, term="", participant="", session=""):
        return {tuple(row[:4]): row[4:] for row in self.summary["results"]}[participant, session, term, statistic]


def run_cells(protocol, study=None, **parameters):
    """Any warning is an error, since it would appear in the notebook."""
    namespace, shown = {}, []
    display = mock.patch("fmlib.report.report.display", lambda bundle, **_: shown.append(bundle))
    with display, warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("error", UserWarning)
        for cell in json.loads((NOTEBOOKS / f"{protocol}.ipynb").read_text())["cells"]:
            if cell["cell_type"] == "code":
                exec("".join(cell["source"]), namespace)
            if "parameters" in cell["metadata"].get("tags", ()):
                namespace.update(parameters, **({"study": str(study)} if study else {}))
    shown = [bundle for bundle in shown if MIME in bundle]
    return Shown([bundle[MIME] for bundle in shown], "".join(bundle["text/html"] for bundle in shown))


def write_study(folder, sessions=None, events=None, **keys):
    folder.mkdir(exist_ok=True)
    for name, rows in (("sessions", sessions), ("events", events)):
        if rows is not None:
            pd.DataFrame(rows).to_csv(folder / f"{name}.csv", index=False)
            keys[name] = f"{name}.csv"
    (folder / "study.yml").write_text(json.dumps({"format": 1, **keys}))
    return folder


def visits_made(values, column="y"):
    """Turn women by visits, with NaN for a missed visit, into the rows of a sessions table."""
    return [
        {"session": f"W{woman:02}-{week}", "participant": f"W{woman:02}", "gestational_age": week, column: value}
        for woman, row in enumerate(values)
        for week, value in zip(WEEKS, row, strict=False)
        if not np.isnan(value)
    ]


def cohort(women=12, between_sd=20, seed=0):
    random = np.random.default_rng(seed)
    return (100 + between_sd * random.normal(size=(women, 1)) + 15 * random.normal(size=(women, 4))).round(1)
