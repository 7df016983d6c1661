"""Users' copies of the released notebooks keep running, and they and today's notebooks give every released row."""

import json
import re

import pandas as pd
import pytest

from tests.cells import run_cells
from tests.released.cases import CASES, CORRECTED, RELEASE, study_of

ROWS = pd.read_csv(RELEASE / "rows.csv", dtype=str, keep_default_na=False)

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("released")


def test_every_released_notebook_has_a_case():
    assert {path.stem for path in (RELEASE / "notebooks").glob("*.ipynb")} == {case[0] for case in CASES.values()}


@pytest.mark.parametrize("copy", [True, False], ids=["her copy", "today's"])
@pytest.mark.parametrize("case", CASES)
def test_the_released_rows_are_kept_and_only_corrected_ones_change(case, copy, folder):
    protocol, _, parameters = CASES[case]
    shown = run_cells(
        RELEASE / "notebooks" / f"{protocol}.ipynb" if copy else protocol, study_of(case, folder), **parameters
    )
    found = {tuple(row[:4]): row[4] for row in shown.summary["results"]}
    rows = ROWS[ROWS["case"] == case].drop(columns="case").itertuples(index=False)
    released = {tuple(row[:4]): float(row.value) if row.value else None for row in rows}
    # A plan's curve is drawn round its answer, so a corrected answer renames those terms.
    sized = {key for key in released if re.fullmatch(r"\d+ women", key[2])}
    assert sorted(released.keys() - found.keys() - sized) == []
    assert {key[3] for key in sized} <= {key[3] for key in found}

    kept = [key for key in released.keys() - sized if not re.fullmatch(CORRECTED.get(case, ""), key[3])]
    same = {key: released[key] and pytest.approx(released[key], rel=1e-4, abs=1e-7) for key in kept}
    assert {key: (found[key], released[key]) for key in kept if found[key] != same[key]} == {}


@pytest.mark.parametrize(
    "path", sorted((RELEASE / "notebooks" / "lessons").glob("*.ipynb")), ids=lambda path: path.stem
)
def test_a_copy_of_a_released_lesson_runs_and_draws(path, monkeypatch, tmp_path):
    drawn, namespace = [], {"display": print}
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("plotly.io.show", lambda figure, *_, **__: drawn.append(figure))
    for cell in json.loads(path.read_text())["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), namespace)
    assert drawn or any(type(value).__name__ == "Figure" for value in namespace.values())
