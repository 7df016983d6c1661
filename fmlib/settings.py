"""Typed settings, with errors in plain words."""

import re
import typing
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, TypeAdapter, ValidationError

from fmlib.problems import InputError, Problems, nearest, suggest

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=1)]
Remark = Annotated[str, BeforeValidator(lambda text: "" if text is None else text)]
"""Text for the reader, whose key may be left empty."""

_VALUES = ConfigDict(allow_inf_nan=False, coerce_numbers_to_str=True)


class Settings(BaseModel):
    """A frozen block of settings in which an unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True, **_VALUES)


Block = TypeVar("Block", bound=BaseModel)


def validate_block(block: type[Block], values: object) -> Block:
    """Build a block of settings, or raise an `InputError` with each problem after its key."""
    try:
        return block.model_validate(values)
    except ValidationError as error:
        raise InputError(*_explain(error, block, values)) from None


def validate_settings(
    values: Mapping[str, Any], types: Mapping[str, Any], what: str, context: object = None
) -> dict[str, Any]:
    """Check named values against their types, whose validators get `context`.

    `what` completes "… is not", for an unknown name.
    """
    problems, checked = Problems(), {}
    for name, value in values.items():
        if name not in types:
            problems.append(f'"{name}" is not {what}. {suggest(name, types)}')
            continue
        try:
            adapter = TypeAdapter(tuple[types[name]], config=_VALUES)  # type: ignore[valid-type]
            checked[name] = adapter.validate_python((value,), context=context)[0]
        except ValidationError as error:
            problems.extend(_explain(error, types[name], (value,), root=name))
    problems.raise_any()
    return checked


def _explain(error: ValidationError, annotation: Any, values: object, root: str | None = None) -> Iterator[str]:
    """Give one message for each place. A union fails once for each of its members."""
    causes: dict[str, list[str]] = {}
    for detail in error.errors():
        keys = _keys_present(detail["loc"], values, missing=detail["type"] == "missing")
        path = keys if root is None else [root, *keys[1:]]
        if detail["type"] == "extra_forbidden":
            known = _known_keys(annotation, [str(key) for key in (keys if root is None else keys[1:])[:-1]])
            cause = f'"{path[-1]}" is not a known key. {suggest(path[-1], known)}'
            path = path[:-1]
        elif detail["type"] == "missing":
            cause = "this is missing. Add it."
        elif detail["type"] == "value_error":
            cause = detail["msg"].removeprefix("Value error, ")
        elif detail["type"] == "literal_error" and (near := nearest(detail["input"], _choices(detail["msg"]))):
            cause = f'{_shown(detail["input"])} does not fit. {_wanted("", detail["msg"])} Did you mean "{near}"?'
        else:
            cause = f"{_shown(detail['input'])} does not fit. {_wanted(detail['type'], detail['msg'])}"
        place = ".".join(f"item {key + 1}" if isinstance(key, int) else str(key) for key in path)
        causes.setdefault(place, []).append(cause)
    for place, found in causes.items():
        misfits = [cause for cause in found if " does not fit. " in cause]
        deeper = any(other.startswith(f"{place}.") for other in causes)
        for cause in [c for c in found if c not in misfits] or ([] if deeper else misfits[:1]):
            yield f"{place}: {cause}" if place else cause


def _keys_present(location: tuple[int | str, ...], values: Any, *, missing: bool) -> list[int | str]:
    """Follow an error's location through the input, passing over the names of union members."""
    keys: list[int | str] = []
    for depth, key in enumerate(location, start=1):
        in_list = isinstance(values, list | tuple) and isinstance(key, int) and key < len(values)
        if in_list or (isinstance(values, Mapping) and key in values):
            keys.append(key if in_list else str(key))
            values = values[key]
        elif missing and depth == len(location):
            keys.append(key)
    return keys


def _known_keys(annotation: Any, path: list[str]) -> list[str]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = {field.alias or name: field for name, field in annotation.model_fields.items()}
        if not path:
            return list(fields)
        return _known_keys(fields[path[0]].annotation, path[1:]) if path[0] in fields else []
    rest = path[1:] if typing.get_origin(annotation) in (dict, list, tuple) else path
    return [key for inner in typing.get_args(annotation) for key in _known_keys(inner, rest)]


def _choices(message: str) -> list[str]:
    return re.findall(r"'([^']*)'", message)


def _shown(value: object) -> str:
    text = "an empty value" if value is None else f'"{value}"' if isinstance(value, str) else str(value)
    return text if len(text) <= 60 else f"{text[:57]}…"


def _wanted(kind: str, message: str) -> str:
    if kind in ("list_type", "tuple_type"):
        return "Write a list in square brackets, such as [a, b]."
    if kind in ("dict_type", "model_type"):
        return "Write keys with values, such as {key: value}."
    plain = message.replace("Input should be", "It should be").replace("a valid string", "text")
    return plain.split(", unable to")[0].replace("a valid ", "a ").replace("a integer", "a whole number") + "."
