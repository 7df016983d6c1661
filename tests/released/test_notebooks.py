"""Users' copies of the released notebooks keep running, and they and today's notebooks give every released row."""

import functools
import json
import re

import numpy as np
import pandas as pd
import pytest

from fmlib.shipped import NOTEBOOKS
from tests.cells import run_cells
from tests.released.cases import CASES, CORRECTED, RELEASES, cases_of, notebook_of, study_of
from tests.released.names import code_of

pytestmark = pytest.mark.slow

RELEASED = [(version, case) for version in RELEASES for case in cases_of(version)]
LESSONS = {f"{version} {path.stem}": path for version in RELEASES for path in RELEASES[version].glob("*/lessons/*")}


@pytest.fixture(scope="module")
def rows_of(tmp_path_factory):
    """Gives the rows of a notebook on a case. Notebooks with the same code are run once."""
    folder, rows = tmp_path_factory.mktemp("released"), {}

    def run(notebook, case):
        key = code_of(notebook), case
        if key not in rows:
            shown = run_cells(notebook, study_of(case, folder), **CASES[case][2])
            rows[key] = {tuple(row[:4]): row[4:] for row in shown.summary["results"]}
        return rows[key]

    return run


@functools.cache
def released_rows(version, case):
    """Each row's value, and its interval where the release's file has one."""
    rows = pd.read_csv(RELEASES[version] / "rows.csv", dtype=str, keep_default_na=False)
    rows = rows[rows["case"] == case].drop(columns="case").itertuples(index=False)
    return {tuple(row[:4]): [float(cell or "nan") for cell in row[4:]] for row in rows}


@pytest.mark.parametrize("version", RELEASES)
def test_every_released_notebook_has_a_case(version):
    notebooks = {path.stem for path in (RELEASES[version] / "notebooks").glob("*.ipynb")}
    assert notebooks == {CASES[case][0] for case in cases_of(version)}


@pytest.mark.parametrize("copy", [True, False], ids=["her copy", "today's"])
@pytest.mark.parametrize(("version", "case"), RELEASED)
def test_the_released_rows_are_kept_and_only_corrected_ones_change(version, case, copy, rows_of):
    found = rows_of(notebook_of(case, version) if copy else NOTEBOOKS / f"{CASES[case][0]}.ipynb", case)
    since = list(CORRECTED.values())[list(CORRECTED).index(version) :]
    released, corrected = released_rows(version, case), "|".join(each[case] for each in since if case in each)
    # A plan's curve is drawn round its answer, so a corrected answer renames those terms.
    sized = {key for key in released if corrected and re.fullmatch(r"\d+ women", key[2])}
    assert sorted(released.keys() - found.keys() - sized) == []
    assert {key[3] for key in sized} <= {key[3] for key in found}

    changed = {
        key: (found[key], numbers)
        for key, numbers in released.items()
        if key not in sized
        and not re.fullmatch(corrected, key[3])
        and np.array(found[key][: len(numbers)], float) != pytest.approx(numbers, rel=1e-4, abs=1e-7, nan_ok=True)
    }
    assert changed == {}


@pytest.mark.parametrize("lesson", LESSONS)
def test_a_copy_of_a_released_lesson_runs_and_draws(lesson, monkeypatch, tmp_path):
    drawn, namespace = [], {"display": print}
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("plotly.io.show", lambda figure, *_, **__: drawn.append(figure))
    for cell in json.loads(LESSONS[lesson].read_text())["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), namespace)
    assert drawn or any(type(value).__name__ == "Figure" for value in namespace.values())
