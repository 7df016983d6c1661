"""The public names: documented, kept from release to release, and enough to write a protocol with."""

import doctest
import inspect
import re

from fmlib.shipped import NOTEBOOKS
from tests.helpers import ROOT
from tests.released.names import code_of, imported_names
from tools import reference


def internals(code):
    """What the code imports from fmlib, or takes from one of its modules, that is not public."""
    public = {*reference.PUBLIC, *(f"{module}.{name}" for module, name, _ in reference.public_names())}
    return sorted(imported_names(code) - public)


def test_an_internal_name_is_noticed():
    code = "from fmlib.stats.power import quick_tests\nfrom fmlib.report import words\nwords.math, words.count"
    assert internals(code) == ["fmlib.report.words.math", "fmlib.stats.power.quick_tests"]


def test_shipped_notebooks_import_only_public_names_and_the_declared_helpers():
    notebooks = [*NOTEBOOKS.glob("*.ipynb"), *NOTEBOOKS.glob("lessons/*.ipynb")]
    assert {name for notebook in notebooks for name in internals(code_of(notebook))} == set(reference.helpers())


def test_the_manuals_code_imports_only_public_names():
    pages = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]
    code = [block for page in pages for block in re.findall(r"(?ms)^```python\n(.*?)^```", page.read_text())]
    assert any("from fmlib" in block for block in code)
    assert [name for block in code for name in internals(block)] == []


def test_every_public_function_has_an_example_and_every_class_a_docstring():
    lacking = [
        f"{module}.{name}"
        for module, name, thing in reference.public_names()
        if not (
            doctest.DocTestParser().get_examples(thing.__doc__ or "") if inspect.isfunction(thing) else thing.__doc__
        )
    ]
    assert lacking == []


def test_the_reference_page_is_up_to_date():
    assert reference.PAGE.read_text(encoding="utf-8") == reference.page(), "Run: python tools/reference.py"
