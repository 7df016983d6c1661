"""The public names: documented, kept from release to release, and enough to write a protocol with."""

import ast
import doctest
import importlib
import inspect
import json
import re

import pytest

from fmlib.shipped import NOTEBOOKS
from tests.helpers import ROOT
from tools import reference

RELEASED = {
    "fmlib.report": "Report words",
    "fmlib.report.words": "count estimate listing number p_value percent",
    "fmlib.study": "Cohort load_cohort",
    "fmlib.events": "Timeline contains covered_s make_events movements to_spans touches union",
    "fmlib.recording": "Channel Recording",
    "fmlib.io.devices": "load_device",
    "fmlib.io.recordings": "read_recording",
    "fmlib.detectors": "Detection Detector Example Learner make_detector",
    "fmlib.detectors.model": "load_model",
    "fmlib.simulate": "SimulatedSession Simulation simulate_cohort write_study",
    "fmlib.problems": "InputError",
}
ON_PUBLIC_NAMES = [
    *("gestational_trend", "epoch_agreement", "event_agreement", "study_planning", "movement_types"),
    *("group_comparison", "detection_factors", "reliability", "reference_centiles"),
]


def internals(code):
    """What the code imports from fmlib, or takes from one of its modules, that is not public."""
    tree, used, modules = ast.parse(code), [], {}
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            used += [alias.name for alias in node.names if alias.name.startswith("fmlib")]
        if isinstance(node, ast.ImportFrom) and node.module.startswith("fmlib"):
            modules |= {alias.asname or alias.name: f"{node.module}.{alias.name}" for alias in node.names}
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and modules.get(getattr(node.value, "id", "")) in reference.PUBLIC:
            used.append(f"{modules[node.value.id]}.{node.attr}")
    public = {*reference.PUBLIC, *(f"{module}.{name}" for module, name, _ in reference.public_names())}
    return sorted({*used, *modules.values()} - public)


def test_an_internal_name_is_noticed():
    code = "from fmlib.stats import trials, power\nfrom fmlib.report import words\nwords.math, words.count, power.Plan"
    assert internals(code) == ["fmlib.report.words.math", "fmlib.stats.power.quick_tests"]


@pytest.mark.parametrize("protocol", ON_PUBLIC_NAMES)
def test_a_protocol_imports_only_public_names(protocol):
    cells = json.loads((NOTEBOOKS / f"{protocol}.ipynb").read_text())["cells"]
    assert internals("\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")) == []


def test_the_manuals_code_imports_only_public_names():
    pages = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]
    code = [block for page in pages for block in re.findall(r"(?ms)^```python\n(.*?)^```", page.read_text())]
    assert any("from fmlib" in block for block in code)
    assert [name for block in code for name in internals(block)] == []


@pytest.mark.parametrize("module", RELEASED)
def test_what_was_public_in_a_release_still_is(module):
    assert module in reference.PUBLIC
    assert set(RELEASED[module].split()) <= set(importlib.import_module(module).__all__)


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
