"""The manifest: every name that a released notebook imports or a released reference lists, with its signature."""

import ast
import dataclasses
import importlib
import inspect
import json
from functools import cached_property
from pathlib import Path

from tools import reference

MANIFEST = Path(__file__).parent / "names.json"


def code_of(notebook):
    cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
    return "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")


def resolve(name):
    """What `from module import name` gives."""
    module, _, last = name.rpartition(".")
    if not module:
        return importlib.import_module(name)
    found = getattr(importlib.import_module(module), last, None)
    return importlib.import_module(name) if found is None else found


def imported_names(code):
    """What the code imports from fmlib, or takes from one of its modules."""
    tree, used, bound = ast.parse(code), set(), {}
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            used |= {alias.name for alias in node.names if alias.name.startswith("fmlib")}
        if isinstance(node, ast.ImportFrom) and node.module.startswith("fmlib"):
            bound |= {alias.asname or alias.name: f"{node.module}.{alias.name}" for alias in node.names}
    modules = {alias: name for alias, name in bound.items() if inspect.ismodule(resolve(name))}
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in modules:
            used.add(f"{modules[node.value.id]}.{node.attr}")
    return used | set(bound.values())


def signature(thing):
    """Each argument as [name, kind, default]. A default is None if there is none, and "…" unless it is plain."""
    if hasattr(thing, "model_rebuild"):  # pydantic gives a class its signature only when it is first used
        thing.model_rebuild()
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return None
    return [[each.name, each.kind.name, _default(each.default)] for each in parameters]


def _default(value):
    if value is inspect.Parameter.empty:
        return None
    return repr(value) if value is None or isinstance(value, str | int | float) else "…"


def members(kind):
    """The fields, properties and methods that fmlib gives a class. Only a method has a signature."""
    found = dict.fromkeys([*getattr(kind, "_fields", ()), *getattr(kind, "model_fields", ())])
    if dataclasses.is_dataclass(kind):
        found |= dict.fromkeys(field.name for field in dataclasses.fields(kind))
    for base in reversed(kind.__mro__):
        for name, member in list(vars(base).items()) if base.__module__.startswith("fmlib") else ():
            if isinstance(member, property | cached_property):
                found[name] = None
            elif inspect.isfunction(getattr(member, "__func__", member)):
                found[name] = signature(getattr(kind, name))
    return {name: arguments for name, arguments in found.items() if not name.startswith(("_", "model_post"))}


def describe(name):
    """The entries of the manifest for one name. A class's members follow it, after a colon."""
    thing = resolve(name)
    ours = (inspect.isclass(thing) or inspect.isfunction(thing)) and thing.__module__.startswith("fmlib")
    entries = {name: signature(thing) if ours else None}
    if ours and inspect.isclass(thing):
        entries |= {f"{name}:{member}": arguments for member, arguments in members(thing).items()}
    return entries


def add_to_manifest():
    names = {f"{module}.{name}" for module, name, _ in reference.public_names()}
    for notebook in MANIFEST.parent.glob("*/notebooks/**/*.ipynb"):
        names |= imported_names(code_of(notebook))
    entries = json.loads(MANIFEST.read_text(encoding="utf-8")) if MANIFEST.exists() else {}
    for name in names:
        entries |= describe(name)
    lines = [f"{json.dumps(name)}: {json.dumps(entries[name], ensure_ascii=False)}" for name in sorted(entries)]
    MANIFEST.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def breaks(released, today):
    """Why a call that was written for the released signature might fail today, or mean something else."""
    if released is None:
        return []
    if today is None:
        return ["it can no longer be called"]
    found, now = [], {name: (place, kind, default) for place, (name, kind, default) in enumerate(today)}
    for place, (name, kind, default) in enumerate(released):
        if kind.startswith("VAR_"):
            found += [] if kind in {each[1] for each in today} else [f"*{name} is gone"]
        elif name not in now:
            found.append(f"{name} is gone")
        elif kind != "KEYWORD_ONLY" and now[name][:2] != (place, kind):
            found.append(f"{name} has moved")
        elif default is not None and now[name][2] != default:
            found.append(f"{name} has another default")
    known = {each[0] for each in released}
    required = [name for name, kind, default in today if default is None and not kind.startswith("VAR_")]
    return found + [f"{name} is new and required" for name in required if name not in known]
