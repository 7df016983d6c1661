"""YAML that cannot run code, exhaust the machine, or turn a name into a number."""

import re
from pathlib import Path
from typing import Any

import yaml

from fmlib.io import limits
from fmlib.io.files import blocks, decode, reading
from fmlib.problems import InputError

_TAG = "tag:yaml.org,2002:"
_PATH_MEND = "Write paths with / in place of \\."
_WHOLE = r"-?(?:0|[1-9][0-9]{0,17})"
_TYPED = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": _WHOLE,
    "float": rf"(?:{_WHOLE}\.[0-9]+(?:[eE][-+]?[0-9]{{1,3}})?|{_WHOLE}[eE][-+][0-9]{{1,3}})",
    "merge": r"<<",
}


class _Loader(yaml.SafeLoader):
    """Types only what has one spelling, so that 007, NO, 12:30 and 2024-01-02 stay text."""

    yaml_implicit_resolvers = {  # noqa: RUF012
        None: [(_TAG + name, re.compile(rf"(?:{pattern})\Z")) for name, pattern in _TYPED.items()]
    }


def read_yaml(path: Path) -> Any:
    """Read one YAML document of plain values. A key given twice is an error."""
    path = Path(path)
    with reading(path):
        text, _ = decode(b"".join(blocks(path, limits.YAML_BYTES)))
        text = re.sub(r"(?m)[ \t]+$", "", text.replace("\xa0", " "))
        try:
            _check_size(text)
            loader = _Loader(text)
            root = loader.get_single_node()
            if root is None:
                return None
            _check_nodes(root)
            return loader.construct_document(root)
        except yaml.MarkedYAMLError as error:
            raise InputError(_explain(error, text)) from None
        except (OverflowError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(f"a \\ in double quotes stands for no letter. {_PATH_MEND}") from None
        except yaml.YAMLError:
            raise InputError("this holds a control character, which YAML forbids. Save it as plain text.") from None


def _check_size(text: str) -> None:
    """Measure the document as it will be once its aliases are expanded, without expanding them."""
    count = 0
    anchors: dict[str | None, tuple[int, int]] = {}  # the number of values in each, and its depth
    open_blocks: list[list[Any]] = []  # anchor, count at its start, depth of its contents
    for event in yaml.parse(text, _Loader):
        depth = 0
        line = event.start_mark.line + 1 if event.start_mark else 1
        if getattr(event, "tag", None) not in (None, _TAG + "str"):
            raise InputError(f"line {line}: tags that start with ! are not read. Remove it, or put the text in quotes.")
        if isinstance(event, yaml.CollectionStartEvent):
            open_blocks.append([event.anchor, count, 0])
            count += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before, inner = open_blocks.pop()
            depth = inner + 1
            anchors[anchor] = (count - before, depth)
        elif isinstance(event, yaml.AliasEvent):
            if any(event.anchor == block[0] for block in open_blocks):
                raise InputError(f"line {line}: the alias *{event.anchor} lies inside what it stands for. Remove it.")
            size, depth = anchors.get(event.anchor, (1, 0))
            count += size
        elif isinstance(event, yaml.ScalarEvent):
            count += 1
            event.value.encode()  # fails for an escape such as \ud800, which nothing could write out later
        if open_blocks:
            open_blocks[-1][2] = max(open_blocks[-1][2], depth)
        limits.YAML_DEPTH.check(len(open_blocks) + depth)
        limits.YAML_VALUES.check(count)


def _check_nodes(node: yaml.Node) -> None:
    if isinstance(node, yaml.ScalarNode) and node.tag == _TAG + "merge":
        node.tag = _TAG + "str"
    elif isinstance(node, yaml.SequenceNode):
        for item in node.value:
            _check_nodes(item)
    elif isinstance(node, yaml.MappingNode):
        lines: dict[str, int] = {}
        for key, value in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                raise InputError(f"line {line}: a key must be a name. Put it in quotes if it holds brackets.")
            if key.value in lines:
                raise InputError(f'line {line}: "{key.value}" is also given on line {lines[key.value]}. Keep one.')
            lines[key.value] = line
            if key.tag != _TAG + "merge":
                key.tag = _TAG + "str"  # keys are names: 1 and 1.0 and true must not collide
            _check_nodes(value)


def _explain(error: yaml.MarkedYAMLError, text: str) -> str:
    mark = error.problem_mark or error.context_mark
    line = mark.line + 1 if mark else 1
    found = [*text.split("\n"), ""][line - 1]
    if "\t" in found:
        mend = "Use spaces, not tabs."
    elif "alias" in f"{error.context} {error.problem}":
        mend = 'Put text that starts with * in quotes, such as "*.csv".'
    elif "\\" in found:
        mend = _PATH_MEND
    else:
        mend = "Check the indentation and brackets here and just above, and put text that holds a colon in quotes."
    return f"line {line}: this is not valid YAML ({error.problem}). {mend}"
