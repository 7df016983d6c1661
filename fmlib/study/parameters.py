"""What a notebook's parameters cell declares, read without running it."""

import ast
import functools
import json
import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from fmlib.problems import InputError, Problems, suggest
from fmlib.settings import validate_settings
from fmlib.shipped import NOTEBOOKS, PACKAGE, protocol_names
from fmlib.storage import located
from fmlib.study.parameter_types import Word, read_type
from fmlib.study.rules import Rule, read_rules
from fmlib.study.shipped_protocols import as_shipped, is_shipped

SET_BY_THE_RUN = ("study", "cohort", "analysis")

HOW_TO_TAG = 'In JupyterLab, select the cell, open the Property Inspector and add the tag "parameters".'

_AS_RELEASED = re.compile(r"""Report\.start\(globals\(\), protocol=["']?(\w*)""")
_TYPE_COMMENT = re.compile(r"\s*#\s*type:\s*(.+)")


@dataclass(frozen=True)
class Protocol:
    """A notebook, and what its parameters cell declares."""

    path: Path
    shipped: bool = False
    types: dict[str, Any] = field(default_factory=dict)
    defaults: dict[str, Any] = field(default_factory=dict)
    """Those that are plain values."""
    derived: dict[str, set[str]] = field(default_factory=dict)
    """For a default that is an expression, the names that it uses."""
    words: dict[str, list[Word]] = field(default_factory=dict)
    """For each parameter that has any, fmlib's own words in its type, the outermost first."""
    rules: list[Rule] = field(default_factory=list)
    quoted: frozenset[str] = frozenset()
    """The strings in its other cells, where it may name a detector without a parameter."""
    warning: str = ""
    """What to tell a user who has edited the shipped notebook, and may expect her study to follow."""

    @property
    def name(self) -> str:
        return self.path.stem

    def typed(self, *names: str) -> Iterator[tuple[str, Word]]:
        """Yield each parameter of one of these types, with its word."""
        return ((key, words[0]) for key, words in self.words.items() if words[0].name in names)

    def checked(self, values: Mapping[str, Any], problems: Problems) -> dict[str, Any]:
        """Return the values that have a known name and the declared type."""
        types = {name: kind for name, kind in self.types.items() if name not in SET_BY_THE_RUN}
        sound: dict[str, Any] = {}
        if values and not self.types:
            problems.append(f'{self.path.name} declares no parameters, such as "{next(iter(values))}". {HOW_TO_TAG}')
            return sound
        for name, value in values.items():
            with problems.gather():
                if name in SET_BY_THE_RUN:
                    raise InputError(f"{name}: the run sets this. Remove it, and choose a cohort with --cohort.")
                sound |= validate_settings({name: value}, types, f"a parameter of {self.name}")
        for name, uses in self.derived.items():
            if name not in values and (changed := sorted(uses & {*values, *SET_BY_THE_RUN} & self.types.keys())):
                problems.append(
                    f"{self.path.name} works out {name} from {changed[0]} in its parameters cell, where it would keep "
                    "its default. Move that line to a later cell."
                )
        return sound


def find_protocol(name: str, folder: Path) -> Protocol:
    """Return a shipped protocol, or the user's own notebook at a path from `folder`."""
    if is_shipped(name):
        path, warning = as_shipped(name)
        return replace(_read(path, shipped=True), warning=warning)
    path = NOTEBOOKS / f"{name}.ipynb" if name in protocol_names() else located(folder, name)
    if path.suffix != ".ipynb":
        raise InputError(
            f'"{name}" is neither a shipped protocol nor an .ipynb file. {suggest(name, protocol_names())}'
        )
    if not path.is_file():
        raise InputError(f'there is no notebook "{name}". Check the path, which starts at the study folder.')
    return _read(path, shipped=False)


def assigned(source: str) -> list[tuple[str, ast.expr | None, ast.expr | None]]:
    """Return the name, annotation and value of each plain assignment in a cell.

    A type comment counts as an annotation. It is the only form of `str | None` that papermill can read.
    """
    source = _without_magics(source)
    lines = source.encode().splitlines()  # ast counts columns in bytes
    found: list[tuple[str, ast.expr | None, ast.expr | None]] = []
    for statement in ast.parse(source).body:
        if isinstance(statement, ast.AnnAssign) and isinstance(statement.target, ast.Name):
            found.append((statement.target.id, statement.annotation, statement.value))
        elif isinstance(statement, ast.Assign):
            # ast's own type_comments would refuse the whole cell for a stray remark that starts with "type:".
            comment = _TYPE_COMMENT.match(lines[(statement.end_lineno or 1) - 1][statement.end_col_offset :].decode())
            annotation = ast.Constant(comment[1]) if comment else None
            names = (target.id for target in statement.targets if isinstance(target, ast.Name))
            found += [(name, annotation, statement.value) for name in names]
    return found


def read_cell(source: str, path: Path) -> Protocol:
    """Return what one cell declares."""
    place, protocol = f"{path.name}, parameters cell", Protocol(path)
    try:
        declared = assigned(source)
    except SyntaxError as error:
        raise InputError(f"{place}, line {error.lineno}: {error.msg}. Mend it in JupyterLab.") from None
    names, problems = [name for name, _, _ in declared], Problems()
    for name, annotation, value in declared:
        with problems.gather(f"{place}, {name}"):
            protocol.types[name], words = read_type(annotation, names)
            protocol.words.update({name: words} if words and name not in SET_BY_THE_RUN else {})
        if value is not None:
            try:
                json.dumps(default := ast.literal_eval(value))  # the provenance must be able to hold it
                protocol.defaults[name] = default
            except (ValueError, TypeError):
                protocol.derived[name] = {node.id for node in ast.walk(value) if isinstance(node, ast.Name)}
    with problems.gather(place):
        protocol.rules.extend(read_rules(source, names))
    problems.raise_any()
    return protocol


def released(name: str) -> Protocol:
    """Return the declarations of a notebook from before notebooks had any, which names its protocol instead."""
    if name not in (cells := _released_cells()):
        raise InputError(f'protocol: "{name}" was never one. Write `Report.start(globals())`, and declare the checks.')
    return read_cell(cells[name], Path(f"{name}.ipynb"))


@functools.cache
def _released_cells() -> dict[str, str]:
    return tomllib.loads((PACKAGE / "_released" / "parameters.toml").read_text("utf-8"))


def _read(path: Path, *, shipped: bool) -> Protocol:
    try:
        notebook = json.loads(path.read_bytes())
        cells, _ = notebook["cells"], notebook["nbformat"]
        tagged = ["".join(cell["source"]) for cell in cells if "parameters" in cell["metadata"].get("tags", ())]
        code = ["".join(cell["source"]) for cell in cells if cell.get("cell_type") == "code"]
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path.name}: this is not a Jupyter notebook. Save it again from JupyterLab.") from None
    protocol = read_cell(tagged[0] if tagged else "", path)
    if named := _AS_RELEASED.search("\n".join(code)):
        known = released(named[1] if shipped else "any_copy")
        lent = [name for name in known.words if name in protocol.types and name not in protocol.words]
        protocol.types.update({name: known.types[name] for name in lent})
        protocol.words.update({name: known.words[name] for name in lent})
        protocol.rules.extend(known.rules)
    quoted = frozenset(text for source in code if source not in tagged[:1] for text in _strings(source))
    return replace(protocol, shipped=shipped, quoted=quoted)


def _strings(source: str) -> Iterator[str]:
    try:
        nodes = list(ast.walk(ast.parse(_without_magics(source))))
    except (SyntaxError, ValueError):
        yield from re.findall(r"""(?<=["'])[^"'\n]+(?=["'])""", source)
    else:
        yield from (node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str))


def _without_magics(source: str) -> str:
    return re.sub(r"(?m)^[%!].*", "", source)
