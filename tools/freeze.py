"""Keeps a release in tests/released. At its commit, add it to RELEASES there and run: python -m tools.freeze VERSION

It copies the notebooks, records the rows that they give, and adds the release's names to the manifest.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import pandas as pd

from fmlib.shipped import NOTEBOOKS
from tests.cells import run_cells
from tests.released import names
from tests.released.cases import CASES, RELEASES, cases_of, notebook_of, study_of

_COLUMNS = ["case", "participant", "session", "term", "statistic", "value", "low", "high"]


def freeze(version: str) -> None:
    shutil.copytree(NOTEBOOKS, RELEASES[version] / "notebooks", dirs_exist_ok=True)
    names.add_to_manifest()
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for case in cases_of(version):
            shown = run_cells(notebook_of(case, version), study_of(case, Path(folder)), **CASES[case][2])
            rows += [[case, *row] for row in shown.summary["results"]]
    pd.DataFrame(rows, columns=_COLUMNS).to_csv(RELEASES[version] / "rows.csv", index=False, float_format="%.8g")


if __name__ == "__main__":
    freeze(sys.argv[1])
