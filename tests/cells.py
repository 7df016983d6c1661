"""Runs a protocol's cells in this process, which takes a fraction of the time that a kernel needs to start."""

import base64
import json
import warnings
from dataclasses import dataclass
from unittest import mock

from fmlib.report.report import MIME
from fmlib.shipped import NOTEBOOKS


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


def run_cells(protocol, study=None, *, edits=None, **parameters):
    """Run a shipped protocol, or the notebook at a path. Any warning is an error, as it would appear in the notebook.

    `edits` maps text in its cells to what a user would write there instead.
    """
    path = NOTEBOOKS / f"{protocol}.ipynb" if isinstance(protocol, str) else protocol
    cells = json.loads(path.read_text())["cells"]
    for old, new in (edits or {}).items():
        assert any(old in "".join(cell["source"]) for cell in cells), old
        cells = [cell | {"source": "".join(cell["source"]).replace(old, new)} for cell in cells]
    namespace, shown = {"In": [""]}, []
    display = mock.patch("fmlib.report.report.display", lambda bundle, **_: shown.append(bundle))
    with display, warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("error", UserWarning)
        for cell in cells:
            if cell["cell_type"] == "code":
                namespace["In"].append("".join(cell["source"]))
                exec(namespace["In"][-1], namespace)
            if "parameters" in cell["metadata"].get("tags", ()):
                namespace.update(parameters, **({"study": str(study)} if study else {}))
    shown = [bundle for bundle in shown if MIME in bundle]
    return Shown([bundle[MIME] for bundle in shown], "".join(bundle["text/html"] for bundle in shown))
