"""Writes docs/reference.md from the docstrings of the public names. Run: python tools/reference.py"""

import importlib
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"
HELPERS = Path(__file__).with_name("protocol_helpers.txt")
PUBLIC = (
    "fmlib.report",
    "fmlib.report.data",
    "fmlib.report.raters",
    "fmlib.report.candidates",
    "fmlib.report.estimates",
    "fmlib.report.plots",
    "fmlib.report.words",
    "fmlib.stats.models",
    "fmlib.stats.repeated",
    "fmlib.stats.agreement",
    "fmlib.stats.classifiers",
    "fmlib.stats.curves",
    "fmlib.stats.power",
    "fmlib.stats.births",
    "fmlib.study",
    "fmlib.events",
    "fmlib.recording",
    "fmlib.io.devices",
    "fmlib.io.recordings",
    "fmlib.detectors",
    "fmlib.detectors.model",
    "fmlib.simulate",
    "fmlib.problems",
)
_OPENING = """# Reference

These are the Python names that later releases keep working. A few shipped notebooks also use the protocol helpers
that `tools/protocol_helpers.txt` lists, which keep working for copies of those notebooks. Any other name may change.

This page is made from the docstrings by `tools/reference.py`, and the tests run
its examples. In them, `np` is NumPy and `pd` is pandas.
"""


def public_names() -> Iterator[tuple[str, str, Any]]:
    for module in map(importlib.import_module, PUBLIC):
        for name in module.__all__:
            if not inspect.ismodule(thing := getattr(module, name)):
                yield module.__name__, name, thing


def helpers() -> list[str]:
    """Return the names outside the reference that shipped notebooks may import."""
    return [line for line in HELPERS.read_text(encoding="utf-8").splitlines() if line and not line.startswith("#")]


def page() -> str:
    contents = "\n".join(f"- [`{name}`](#{name.replace('.', '')})" for name in PUBLIC)
    parts, last = [_OPENING.rstrip(), contents], ""
    for module, name, thing in public_names():
        if module != last:
            parts += [f"## {module}", _markdown(importlib.import_module(module).__doc__)]
        parts += [f"### {name}", f"`{name}{_signature(thing)}`" * callable(thing), _markdown(thing.__doc__)]
        parts += ["\n".join(_members(thing)) if inspect.isclass(thing) else ""]
        last = module
    return "\n\n".join(filter(None, parts)) + "\n"


def _members(kind: type) -> Iterator[str]:
    for name, member in list(vars(kind).items()):
        function = getattr(member, "fget", None) or getattr(member, "func", None) or getattr(member, "__func__", member)
        if not name.startswith(("_", "model_")) and inspect.isfunction(function) and function.__doc__:
            called = _signature(function) if callable(member) or isinstance(member, classmethod) else ""
            text = textwrap.indent(_markdown(function.__doc__), "  ").strip()
            yield f"- `{name}{called}`: {text}"


def _signature(thing: Any) -> str:
    """Names and plain defaults. Types would be spelt differently by each version of Python and pandas."""
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return ""
    if inspect.isclass(thing) and not getattr(thing.__init__, "__module__", "").startswith(("fmlib", "pydantic")):
        return ""
    kept = [each for name, each in inspect.signature(thing).parameters.items() if name not in ("self", "cls")]
    if any(each.name.startswith("_") for each in kept) or hasattr(thing, "model_fields"):
        return "(…)"
    text = str(inspect.Signature([each.replace(annotation=each.empty) for each in kept]))
    return re.sub(r"<[^<>]*(<[^<>]*>[^<>]*)*>", "…", text).replace("(/, ", "(")


def _markdown(docstring: str | None) -> str:
    """Turn doctests into code blocks, and NumPy's sections into lists."""
    parts, listing = [], False
    for paragraph in inspect.cleandoc(docstring or "").split("\n\n"):
        if section := re.match(r"(\w+)\n-+\n", paragraph):
            paragraph, listing = paragraph[section.end() :], section[1] in ("Parameters", "Attributes", "Returns")
        if paragraph.startswith(">>>"):
            paragraph = "```pycon\n" + re.sub(r" *# doctest:.*", "", paragraph) + "\n```"
        elif listing:
            paragraph = re.sub(r"(?m)^(\S.*)\n +", r"- `\1`: ", paragraph).replace("\n    ", "\n  ")
        parts.append(paragraph)
    return "\n\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
