"""A protocol's parameters: read from its notebook without running it, and checked against the study."""

import ast
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from fmlib.problems import InputError, Problems, suggest
from fmlib.settings import validate_settings
from fmlib.shipped import NOTEBOOKS, protocol_names
from fmlib.storage import located

SET_BY_THE_RUN = ("study", "cohort", "analysis")

HOW_TO_TAG = 'In JupyterLab, select the cell, open the Property Inspector and add the tag "parameters".'

_AS_SHIPPED = re.compile(r"Report\.start\(globals\(\), protocol=")
_TYPE_COMMENT = re.compile(r"\s*#\s*type:\s*(.+)")
_TYPES = {"str": str, "int": int, "float": float, "bool": bool, "list": list, "dict": dict, "tuple": tuple}


@dataclass(frozen=True)
class Protocol:
    """A notebook, and what its parameters cell declares."""

    path: Path
    shipped: bool
    types: dict[str, Any]
    defaults: dict[str, Any]
    """Those that are plain values."""
    derived: dict[str, set[str]]
    """For a default that is an expression, the names that it uses."""
    adapted: bool = False
    """Whether it is a user's copy of a shipped protocol, whose parameters then mean what they do there."""

    @property
    def name(self) -> str:
        return self.path.stem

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
    if name in protocol_names():
        return _read(NOTEBOOKS / f"{name}.ipynb", shipped=True)
    path = located(folder, name)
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
    source = re.sub(r"(?m)^[%!].*", "", source)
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


def _read(path: Path, *, shipped: bool) -> Protocol:
    try:
        notebook = json.loads(path.read_bytes())
        cells, _ = notebook["cells"], notebook["nbformat"]
        sources = ["".join(cell["source"]) for cell in cells if "parameters" in cell["metadata"].get("tags", ())]
        declared = assigned(sources[0]) if sources else []
        adapted = not shipped and any(_AS_SHIPPED.search("".join(cell["source"])) for cell in cells)
    except SyntaxError as error:
        raise InputError(
            f"{path.name}, parameters cell, line {error.lineno}: {error.msg}. Mend it in JupyterLab."
        ) from None
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path.name}: this is not a Jupyter notebook. Save it again from JupyterLab.") from None
    types, defaults, derived = {}, {}, {}
    for name, annotation, value in declared:
        try:
            types[name] = _type(annotation)
        except (SyntaxError, ValueError, TypeError):
            types[name] = Any
        if value is not None:
            try:
                json.dumps(default := ast.literal_eval(value))  # the provenance must be able to hold it
                defaults[name] = default
            except (ValueError, TypeError):
                derived[name] = {node.id for node in ast.walk(value) if isinstance(node, ast.Name)}
    return Protocol(path, shipped, types, defaults, derived, adapted)


def _type(node: ast.expr | None) -> Any:
    """Build a type from an annotation without evaluating it. What is not understood allows any value."""
    match node:
        case ast.Constant(value=str(quoted)):
            return _type(ast.parse(quoted, mode="eval").body)
        case ast.Constant(value=None):
            return type(None)
        case ast.Constant(value=value) if value is ...:
            return ...
        case ast.Name(id=name) if name in _TYPES:
            return _TYPES[name]
        case ast.BinOp(op=ast.BitOr(), left=left, right=right):
            return _type(left) | _type(right)
        case ast.Subscript(value=ast.Name(id="Literal"), slice=choices):
            return Literal[ast.literal_eval(choices)]
        case ast.Subscript(value=ast.Name(id=name), slice=inner) if name in _TYPES:
            members = inner.elts if isinstance(inner, ast.Tuple) else [inner]
            return _TYPES[name][tuple(map(_type, members))]  # type: ignore[index]
    return Any
