"""Every released name can still be imported, and called as it was."""

import importlib
import json

import pytest

from fmlib._released.moves import MOVES
from tests.released.cases import RELEASES
from tests.released.names import MANIFEST, breaks, code_of, describe, imported_names, resolve, signature

RELEASED = json.loads(MANIFEST.read_text(encoding="utf-8"))


def test_every_released_name_takes_the_calls_that_it_took():
    today = {}
    for name in RELEASED:
        if ":" not in name:
            today |= describe(name)
    broken = {name: breaks(was, today[name]) if name in today else ["it is gone"] for name, was in RELEASED.items()}
    assert {name: reasons for name, reasons in broken.items() if reasons} == {}


def test_the_manifest_holds_all_that_a_released_notebook_imports():
    notebooks = [path for release in RELEASES.values() for path in release.glob("notebooks/**/*.ipynb")]
    assert len(notebooks) > 30
    assert {name for path in notebooks for name in imported_names(code_of(path))} <= RELEASED.keys()


@pytest.mark.parametrize(
    ("today", "expected"),
    [
        (lambda a, b=1, c=2, *, d=None: 0, []),
        (lambda a, c=2, b=1: 0, ["b has moved"]),
        (lambda a, *, b=1: 0, ["b has moved"]),
        (lambda a, b=2: 0, ["b has another default"]),
        (lambda a: 0, ["b is gone"]),
        (lambda a, b=1, *, c: 0, ["c is new and required"]),
    ],
)
def test_a_signature_may_change_only_by_addition(today, expected):
    assert breaks(signature(lambda a, b=1: 0), signature(today)) == expected


@pytest.mark.parametrize("old", MOVES)
def test_an_old_path_gives_the_module_that_moved(old):
    assert resolve(f"fmlib.{old}") is importlib.import_module(f"fmlib.{MOVES[old]}")
