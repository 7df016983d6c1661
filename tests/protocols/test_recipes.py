"""Each recipe of the manual is a sound study, just as it is printed."""

import re

import pytest
import yaml

from tests.cells import run_cells
from tests.helpers import ROOT

RECIPES = re.split(r"(?m)^## ", (ROOT / "docs" / "recipes.md").read_text("utf-8"))[1:]


@pytest.mark.parametrize("recipe", RECIPES, ids=lambda recipe: recipe.splitlines()[0])
def test_a_recipe_runs_on_its_own_rows(recipe, tmp_path):
    (text,), tables = (re.findall(rf"(?ms)^```{kind}\n(.*?)^```", recipe) for kind in ("yaml", "csv"))
    study = yaml.safe_load(text)
    (tmp_path / "study.yml").write_text(text, "utf-8")
    for name, rows in zip([study[key] for key in ("participants", "sessions") if key in study], tables, strict=True):
        (tmp_path / name).write_text(rows)
    for analysis in study["analyses"].values():
        shown = run_cells(analysis.pop("protocol"), tmp_path, **analysis)
        assert shown.findings
        assert not shown.summary["left_out"]
