"""The `# fmlib:` lines of a parameters cell, whose conditions can compare and count but cannot run code."""

import ast
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from fmlib.problems import InputError, suggest

NEEDS = ("sessions", "participants", "births", "ages", "durations", "signals", "cores")

_LINE = re.compile(r"(?m)^#\s*fmlib:\s*(\w*)(.*(?:\n#  +\S.*)*)")
_FUNCTIONS = {function.__name__: function for function in (abs, all, any, len, max, min, set, sorted, sum)}
_ALLOWED = (
    *(ast.Name, ast.Constant, ast.List, ast.Tuple, ast.Set, ast.Subscript, ast.Call, ast.IfExp, ast.expr_context),
    *(ast.Compare, ast.cmpop, ast.BoolOp, ast.boolop, ast.UnaryOp, ast.unaryop, ast.GeneratorExp, ast.comprehension),
    *(ast.BinOp, ast.Add, ast.Sub, ast.Mult, ast.Div),
)
_FORMS = {
    "needs": "needs ages, durations",
    "detectors": "detectors reference, raters",
    "check": 'check low < high, "low: it should be under high."',
}


@dataclass(frozen=True)
class Rule:
    """One thing that a line asks for, and the condition under which it does."""

    verb: str
    """`needs`, `detectors`, `check`, or `floor` for the least value of a column."""
    subject: str
    """What is needed, the parameter that is meant, or the message of a check."""
    condition: str = "True"
    floor: float = 0.0
    strict: bool = False

    def holds(self, values: Mapping[str, Any]) -> bool | None:
        """Evaluate the condition. None: a parameter that it uses has no sound value."""
        try:
            return bool(eval(self.condition, {**values, **_FUNCTIONS, "__builtins__": {}}))  # `_safe` has passed it
        except NameError:
            return None
        except (TypeError, ValueError, LookupError, ArithmeticError) as error:
            raise InputError(
                f"the notebook's condition `{self.condition}` fails on these parameters ({error}). Mend it."
            ) from None

    def message(self, values: Mapping[str, Any]) -> str:
        return re.sub(r"\{(\w+)\}", lambda name: str(values.get(name[1], name[0])), self.subject)


def read_rules(source: str, parameters: Collection[str]) -> list[Rule]:
    """Return the rules of a cell. A line goes on in the comments that are indented beneath it."""
    rules: list[Rule] = []
    for line in _LINE.finditer(source):
        verb, text = line[1], " ".join(line[2].replace("\n#", " ").split())
        try:
            if verb not in _FORMS:
                raise InputError(f'"{verb}" is not a kind of rule. {suggest(verb, _FORMS)}')
            try:
                rules += _rules(verb, text, parameters)
            except SyntaxError:
                raise InputError(f"it cannot be read. Write it as `# fmlib: {_FORMS[verb]}`.") from None
        except InputError as error:
            number = source.count("\n", 0, line.start()) + 1
            raise InputError(f"line {number}: {error}") from None
    return rules


def _rules(verb: str, text: str, parameters: Collection[str]) -> Iterator[Rule]:
    if verb == "check":
        match ast.parse(f"({text})", mode="eval").body:
            case ast.Tuple(elts=[test, ast.Constant(value=str(message))]):
                yield Rule(verb, message, _safe(test, parameters))
                return
        raise SyntaxError
    listed, _, when = text.partition(" if ")
    condition = _safe(ast.parse(when or "True", mode="eval").body, parameters)
    for item in (item.strip() for item in listed.split(",")):
        floor = re.fullmatch(r"(\w+)\s*(>=?)\s*(-?\d+\.?\d*)", item) if verb == "needs" else None
        name = floor[1] if floor else item
        known = NEEDS if verb == "needs" and not floor else (*parameters, "none")
        if name not in known:
            raise InputError(f'"{name}" does not fit after `{verb}`. {suggest(name, known)}')
        yield Rule("floor", name, condition, float(floor[3]), floor[2] == ">") if floor else Rule(verb, name, condition)


def _safe(condition: ast.expr, parameters: Collection[str]) -> str:
    """Return a condition as text, if it has no attribute, and no call but to a few built-in functions."""
    names = [node for node in ast.walk(condition) if isinstance(node, ast.Name)]
    looped = {name.id for name in names if isinstance(name.ctx, ast.Store)}
    for node in ast.walk(condition):
        called = isinstance(node, ast.Call) and getattr(node.func, "id", "") not in _FUNCTIONS.keys() - looped
        if called or not isinstance(node, _ALLOWED):
            raise InputError(
                f"`{ast.unparse(condition)}` is more than a condition may do. Use comparisons, + - * /, and "
                f"{', '.join(_FUNCTIONS)}."
            )
    if unknown := [name.id for name in names if name.id not in {*parameters, *looped, *_FUNCTIONS}]:
        raise InputError(f'"{unknown[0]}" is not a parameter. {suggest(unknown[0], parameters)}')
    return ast.unparse(condition)
