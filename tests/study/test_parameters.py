"""What a notebook's parameters cell declares, to fmlib and to papermill."""

from typing import Any, Literal

import papermill
import pytest

from fmlib.shipped import protocol_names
from fmlib.study.parameters import find_protocol
from tests.helpers import ROOT
from tests.small_study import write_notebook


@pytest.mark.parametrize("name", protocol_names())
def test_papermill_sees_every_parameter_and_each_has_a_type(name):
    protocol = find_protocol(name, ROOT)
    assert list(papermill.inspect_notebook(str(protocol.path))) == list(protocol.types)
    assert Any not in protocol.types.values()


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("x: list[str] | None = None", list[str] | None),
        ("x = None  # type: list[str] | None", list[str] | None),
        ('x = "é±é"  # type: Literal["é±é", "b"]  # a remark', Literal["é±é", "b"]),
        ("x = [\n    1,\n]  # type: list[int]", list[int]),
        ('x = "# type: int"', Any),
        ("# type: of movement\nx = 1  # type: of movement, as a code", Any),
        ("x = 1  # type: ignore", Any),
    ],
)
def test_a_type_comes_from_an_annotation_or_a_comment(tmp_path, cell, expected):
    write_notebook(tmp_path / "own.ipynb", parameters=cell)
    assert find_protocol("own.ipynb", tmp_path).types == {"x": expected}
