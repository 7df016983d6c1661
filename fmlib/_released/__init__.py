"""Old import paths, and the code that only users' copies of released notebooks still need."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

from fmlib._released.moves import MOVES


class OldPaths:
    """An importer that gives a module that has moved under its old name."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        package, _dot, inside = name.partition(".")
        return ModuleSpec(name, self) if package == "fmlib" and inside in MOVES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module("fmlib." + MOVES[module.__name__.removeprefix("fmlib.")])
