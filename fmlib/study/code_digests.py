"""Digests of values that may hold a user's code, such as a function or a class that a notebook defines."""

import dis
import functools
import importlib.metadata
import importlib.util
import sys
import uuid
from collections.abc import Iterator
from contextlib import suppress
from types import CodeType, FunctionType, GetSetDescriptorType, MappingProxyType, MemberDescriptorType, ModuleType
from typing import Any

from fmlib.dependencies.states import DETECTING, is_library, is_within
from fmlib.study.cache import code_digest, versions

_BOOKKEEPING = ("__doc__", "__module__", "__dataclass_fields__", "__dataclass_params__", "__slotnames__", "_abc_impl")


def value_digest(value: object) -> str:
    """Digest a value. A user's function stands for its code, and for every value and function that it names.

    The files that it reads are no part of this: they are recorded when it runs.
    What cannot be digested gets a digest that never comes again, so that nothing which rests on it is reused.
    """
    from joblib.hashing import NumpyHasher

    class Hasher(NumpyHasher):
        def save(self, obj: Any, *_: Any) -> None:
            if id(obj) in met:
                obj = ("met before", met[id(obj)][0])
            elif (described := _described(obj)) is not None:
                met[id(obj)], obj = (len(met), obj), described
            elif not isinstance(obj, type | FunctionType) and not _is_installed(type(obj)):
                met[id(obj)], obj = (len(met), obj), (type(obj), _state(obj))
            super().save(obj)

    met: dict[int, tuple[int, object]] = {}
    try:
        return str(Hasher("sha1").hash(value))
    except MemoryError:
        raise
    except Exception:  # pickling fails in many ways
        return uuid.uuid4().hex


def _state(instance: Any) -> Any:
    _, arguments, *rest = instance.__reduce_ex__(4)
    state, *items = rest or [None]
    return arguments, state, [list(each or ()) for each in items[:2]]


def _described(obj: Any) -> tuple[Any, ...] | None:
    """Return what stands for a piece of code, or None for plain data."""
    if isinstance(obj, ModuleType):
        if _is_library(obj):
            return obj.__name__, _version_of(obj.__name__)
        return obj.__name__, {name: value for name, value in vars(obj).items() if not name.startswith("__")}
    if isinstance(obj, type | FunctionType) and _is_installed(obj):
        plain = obj.__module__ == "builtins"
        return (
            None if plain and isinstance(obj, type) else (obj.__module__, obj.__qualname__, _version_of(obj.__module__))
        )
    if isinstance(obj, FunctionType):
        return _function(obj)
    if isinstance(obj, type):
        members = {name: value for name, value in vars(obj).items() if name not in _BOOKKEEPING}
        return obj.__name__, obj.__bases__, members
    if isinstance(obj, CodeType):
        names = (obj.co_names, obj.co_varnames, obj.co_freevars, obj.co_argcount, obj.co_kwonlyargcount, obj.co_flags)
        return obj.co_code, obj.co_exceptiontable, obj.co_consts, names
    if isinstance(obj, frozenset):
        return "frozenset", sorted(map(value_digest, obj))
    if isinstance(obj, property):
        return obj.fget, obj.fset
    if isinstance(obj, functools.cached_property):
        return ("cached", obj.func)
    if isinstance(obj, GetSetDescriptorType | MemberDescriptorType):
        return (obj.__name__,)
    if isinstance(obj, MappingProxyType):
        return (dict(obj),)
    if callable(obj) or isinstance(obj, classmethod):
        wrapped = getattr(obj, "__wrapped__", None)  # as in functools.cache, which pickles by its name
        if wrapped is None or _is_installed(wrapped):
            return None
        if hasattr(obj, "cache_info") and obj.cache_info().currsize:
            raise ValueError("it remembers earlier answers, and what they came from is unknown")
        return type(obj).__name__, wrapped
    return None


def _function(function: FunctionType) -> tuple[Any, ...]:
    named, imported = {}, {}
    for instruction in _instructions(function.__code__):
        name = instruction.argval
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME") and name in function.__globals__:
            named[name] = function.__globals__[name]
        elif instruction.opname == "IMPORT_NAME" and name:
            imported[name] = _imported(name)
    enclosed = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not yet set
            enclosed.append(cell.cell_contents)
    return function.__code__, function.__defaults__, function.__kwdefaults__, enclosed, named, imported


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _instructions(inner)


def _imported(name: str) -> Any:
    """A user's module is imported here, as the function is about to import it. A library need not be."""
    spec = importlib.util.find_spec(name.partition(".")[0])
    if spec is None or _in_a_library(spec.origin or next(iter(spec.submodule_search_locations or ()), None)):
        return _version_of(name)
    return importlib.import_module(name)


def _is_installed(obj: Any) -> bool:
    """Tell whether a class or a function is a library's own, so that its name and a version say all of it."""
    module = sys.modules.get(getattr(obj, "__module__", None) or "")
    if module is None or not _is_library(module):
        return False
    if isinstance(obj, FunctionType):
        return "<" not in obj.__qualname__ and _in_a_library(obj.__code__.co_filename) and not _wraps_own(obj)
    in_c = not getattr(obj, "__flags__", 0) & (1 << 9)
    return in_c or module.__name__ not in ("builtins", "types", "abc") or hasattr(module, obj.__qualname__)


def _wraps_own(function: Any) -> bool:
    return hasattr(function, "__wrapped__") and not _is_installed(function.__wrapped__)


def _is_library(module: ModuleType) -> bool:
    file = vars(module).get("__file__")
    return module.__name__ != "__main__" and (_in_a_library(file) if file else module.__spec__ is not None)


def _in_a_library(file: str | None) -> bool:
    return file is None or file in ("built-in", "frozen") or file.startswith("<frozen") or is_library(file)


def _version_of(module: str) -> str:
    package, _, inside = module.partition(".")
    if package == "fmlib":
        return code_digest("detecting" if is_within(inside, DETECTING) else "reporting")
    return library_version(package)


@functools.cache
def library_version(package: str) -> str:
    """Return the version of what is imported under a name, without importing it. That of fmlib is in every key."""
    if package in sys.stdlib_module_names or package == "fmlib":
        return ""
    name = {"sklearn": "scikit-learn", "pywt": "pywavelets"}.get(package, package)
    with suppress(importlib.metadata.PackageNotFoundError):
        return versions().get(name) or importlib.metadata.version(name)
    return " ".join(map(importlib.metadata.version, importlib.metadata.packages_distributions().get(package, ())))
