"""Reads `method: "mine.py:Clock"`, and checks all that it can without running the file."""

import ast
import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fmlib.dependencies import installed_libraries
from fmlib.detectors.screening import SETTING
from fmlib.detectors.user_defined import TRAINED, OwnCode, OwnDetector, OwnLearner
from fmlib.problems import InputError, nearest, suggest
from fmlib.settings import Count, NonNegative, Positive, validate_settings
from fmlib.storage import file_digest, located
from fmlib.study.annotations import build_type

_KEYS = ("method", "train", "model_file", "other_women")


def is_own(method: str) -> bool:
    return ":" in method or method.endswith(".py")


def own_detector(method: str, folder: Path, settings: Mapping[str, Any], *, trained: bool) -> OwnDetector | OwnLearner:
    """Return a stand-in for the class that `method` names, in a file whose path starts at `folder`."""
    file, _, name = (part.strip() for part in method.rpartition(":"))
    if not file.endswith(".py") or not name.isidentifier():
        raise InputError(f'method: "{method}" should name a Python file and a class in it, as in "mine.py:Clock".')
    if not (path := located(folder, file).absolute()).is_file():
        near = nearest(path.name, [other.name for other in path.parent.glob("*.py")])
        raise InputError(
            f'method: there is no file "{file}". ' + (f'Did you mean "{near}"?' if near else "Check the path.")
        )
    declared = _Declared.of(name, _parsed(path), path)
    declared.check(trained)
    given = validate_settings(settings, declared.types(settings), f"a setting of {name}")
    if lacking := [key for key in declared.required if key not in given]:
        raise InputError(f"{lacking[0]}: this is missing, and {name} gives it no default. Add it.")
    given = {key: value if key == SETTING else _as_json(key, value) for key, value in given.items()}
    prepares = declared.constants.get("PREPARE_SETTINGS")
    code = OwnCode(
        path,
        name,
        file_digest(path),
        installed_libraries(),
        summary=str(declared.constants.get("SUMMARY", declared.docstring)),
        defaults={key: value for key, value in declared.constants.items() if key in declared.fields},
        prepare_settings=(*prepares, SETTING) if isinstance(prepares, list) else None,
        remembers="learned_from" in declared.members or not declared.whole,
    )
    screens = given.pop(SETTING, code.defaults.get(SETTING, True))
    return (OwnLearner if trained else OwnDetector)(code, given, screens)


@dataclass
class _Declared:
    """What the source says of a class, and of its bases in the same file."""

    name: str
    path: Path
    fields: dict[str, ast.expr] = field(default_factory=dict)
    required: dict[str, None] = field(default_factory=dict)
    constants: dict[str, Any] = field(default_factory=dict)
    members: set[str] = field(default_factory=set)
    docstring: str = ""
    decorated: bool = False
    whole: bool = True
    """False if part of it is made elsewhere, so that what it seems to lack proves nothing."""

    @classmethod
    def of(cls, name: str, tree: ast.Module, path: Path) -> "_Declared":
        classes = {node.name: node for node in tree.body if isinstance(node, ast.ClassDef)}
        declared = cls(name, path, whole=name in classes)
        if name in classes:
            declared._add(classes.pop(name), classes)
        elif not {name, "*"} & set(_bound(tree)):
            raise InputError(f'method: {path.name} has no class "{name}". {suggest(name, classes)}')
        return declared

    def _add(self, node: ast.ClassDef, classes: dict[str, ast.ClassDef]) -> None:
        for base in map(ast.unparse, reversed(node.bases)):
            if base in classes:
                self._add(classes.pop(base), classes)
            elif base not in ("object", "Detector", "Learner"):
                self.whole = False
        self.decorated |= bool(node.decorator_list)
        self.docstring = " ".join((ast.get_docstring(node) or "").partition("\n\n")[0].split()) or self.docstring
        for statement in node.body:
            self.members.update(_bound(statement) if not isinstance(statement, ast.FunctionDef) else [statement.name])
            match statement:
                case ast.AnnAssign(target=ast.Name(id=key), annotation=kind, value=value):
                    if not any(word in ast.unparse(kind) for word in ("ClassVar", "KW_ONLY")):
                        self.fields[key] = kind
                        self.required.update({key: None} if value is None else {})
                case ast.Assign(targets=[ast.Name(id=key)], value=value):
                    pass
                case _:
                    continue
            if value is not None:
                self.required.pop(key, None)
                self.constants.pop(key, None)
                with suppress(ValueError, TypeError):
                    self.constants[key] = _as_json(key, ast.literal_eval(value))

    def check(self, trained: bool) -> None:
        name = f"{self.name} in {self.path.name}"
        if taken := [key for key in _KEYS if key in self.fields]:
            raise InputError(f'{name} has a setting "{taken[0]}", which is a key of study.yml. Rename it.')
        if not self.whole:
            return
        if not self.decorated:
            raise InputError(f"{name} is not a dataclass. Put `@dataclass(frozen=True)` above it.")
        lacking = [method for method in TRAINED if method not in self.members]
        if trained and lacking:
            mend = "Remove `train` and `model_file`" if "detect" in self.members else "Add it"
            raise InputError(f"{name} is not trained, as it has no method `{lacking[0]}`. {mend}.")
        if not trained and not lacking and "detect" not in self.members:
            raise InputError(f"{name} learns from marks. Give either `train: {{rater: …}}` or `model_file:`.")
        if not trained and "detect" not in self.members:
            raise InputError(f"{name} has no method `detect`. Add it, or `prepare`, `fit` and `predict` to be trained.")

    def types(self, given: Mapping[str, Any]) -> dict[str, Any]:
        unknown = {} if self.whole else dict.fromkeys(given, Any)
        return {**unknown, **{key: _type(kind) for key, kind in self.fields.items()}, SETTING: bool}


def _type(annotation: ast.expr) -> Any:
    """What only running the file would explain is checked then."""
    known = {"Positive": Positive, "NonNegative": NonNegative, "Count": Count}
    try:
        return build_type(annotation, lambda name, _: known.get(name, Any))
    except (SyntaxError, ValueError, TypeError):
        return Any


def _as_json(key: str, value: Any) -> Any:
    try:
        return json.loads(json.dumps(value))
    except TypeError:
        raise InputError(f"{key}: {value} cannot be recorded. Put it in quotes.") from None


def _bound(tree: ast.AST) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id
        elif isinstance(node, ast.alias):
            yield node.asname or node.name
        elif isinstance(node, ast.ClassDef):
            yield node.name


def _parsed(path: Path) -> ast.Module:
    try:
        return ast.parse(path.read_bytes())
    except SyntaxError as error:
        raise InputError(f"{path.name}, line {error.lineno}: {error.msg}. Mend it.") from None
    except ValueError:
        raise InputError(f"{path.name}: this is not Python source. Save it as plain text, in UTF-8.") from None
