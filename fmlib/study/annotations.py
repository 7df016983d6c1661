"""Builds a type from an annotation's syntax, without evaluating it."""

import ast
import operator
from collections.abc import Callable
from typing import Any, Literal

_PLAIN = {"str": str, "int": int, "float": float, "bool": bool, "list": list, "dict": dict, "tuple": tuple}


def build_type(node: ast.expr | None, named: Callable[[str, list[ast.expr]], Any]) -> Any:
    """`named` gives the type of any name that is not Python's own, from the name and what stands in its brackets."""
    match node:
        case ast.Constant(value=str(quoted)):
            return build_type(ast.parse(quoted, mode="eval").body, named)
        case ast.Constant(value=None):
            return type(None)
        case ast.Constant(value=value) if value is ...:
            return ...
        case ast.BinOp(op=ast.BitOr(), left=left, right=right):
            return operator.or_(build_type(left, named), build_type(right, named))
        case ast.Name(id=name):
            return _PLAIN.get(name) or named(name, [])
        case ast.Subscript(value=ast.Name(id=name), slice=inner):
            members = inner.elts if isinstance(inner, ast.Tuple) else [inner]
            if name in _PLAIN:
                return _PLAIN[name][tuple(build_type(member, named) for member in members)]  # type: ignore[index]
            return Literal[tuple(map(ast.literal_eval, members))] if name == "Literal" else named(name, members)
    return Any
