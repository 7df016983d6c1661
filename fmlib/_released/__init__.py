"""Code that only users' copies of released notebooks still need. Nothing else in fmlib imports it.

A module here answers to the name that it had: `fmlib/_released/stats/trend.py` is `fmlib.stats.trend`.
"""

import importlib
import sys
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType

_HERE = Path(__file__).parent


def _exists(root: Path, parts: list[str]) -> bool:
    path = root.joinpath(*parts)
    return path.with_suffix(".py").is_file() or (path / "__init__.py").is_file()


class OldPaths:
    """An importer that gives a retired module, under its old name, where fmlib no longer has one."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        package, *parts = name.split(".")
        if package == "fmlib" and not _exists(_HERE.parent, parts) and _exists(_HERE, parts):
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(__name__ + module.__name__.removeprefix("fmlib"))
