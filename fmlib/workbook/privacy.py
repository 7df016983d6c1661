"""Keeps the names of this computer's folders, and so its user's name, out of the outputs."""

import re
import sys
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from fmlib.shipped import PACKAGE

_BINARY = ("bdata", "base64", "image/png", "image/jpeg", "results")


def scrubber(folders: Mapping[Path, str]) -> Callable[[Any], Any]:
    """Return a function that, throughout a JSON value, replaces these folders and the user's own by labels."""
    usual = {
        Path.home(): "~",
        Path(tempfile.gettempdir()): "<temporary>",
        Path(sys.base_prefix): "<python>",
        Path(sys.prefix): "<python>",
        PACKAGE: "fmlib",
    }
    labels = {
        spelling: label
        for folder, label in {**usual, **folders}.items()
        if folder != folder.parent
        for spelling in (str(folder), folder.as_posix(), str(folder).replace("\\", "\\\\"))
    }
    longest_first = "|".join(map(re.escape, sorted(labels, key=len, reverse=True)))
    pattern = re.compile(rf"(?:(?<![\w.+])|(?<=\dm))(?:{longest_first})(?![\w+-])")  # \dm ends a colour code

    def scrub(value: Any) -> Any:
        if isinstance(value, str):
            return pattern.sub(lambda found: labels[found[0]], value) if "/" in value or "\\" in value else value
        if isinstance(value, dict):
            return {scrub(key): inner if key in _BINARY else scrub(inner) for key, inner in value.items()}
        return [scrub(inner) for inner in value] if isinstance(value, list | tuple) else value

    return scrub
