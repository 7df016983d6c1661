"""The SHA-256 of every file of a lock, in the format that `sha256sum --check` reads."""

import hashlib
import os
import re
from pathlib import Path

from fmlib.storage import file_digest

CHECKSUMS = "SHA256SUMS"

_LINE = re.compile(r"([0-9a-f]{64})  (.+)")
_LITTER = re.compile(
    r"\.DS_Store|Thumbs\.db|desktop\.ini|\._.*|~\$.*|\.~lock\..*#|\.ipynb_checkpoints|__pycache__|\.git"
)
"""What systems and programs leave in a folder that has only been looked at, or kept in a repository."""


def files_in(folder: Path) -> list[str]:
    """Return the path of each file, from `folder` and with forward slashes."""
    found = []
    for above, subfolders, names in os.walk(folder):
        subfolders[:] = [name for name in subfolders if not _LITTER.fullmatch(name)]
        found += [Path(above, name).relative_to(folder).as_posix() for name in names if not _LITTER.fullmatch(name)]
    return sorted(found)


def write_checksums(folder: Path) -> None:
    lines = "".join(f"{file_digest(folder / name)}  {name}\n" for name in files_in(folder) if name != CHECKSUMS)
    (folder / CHECKSUMS).write_bytes(_sealed(lines.encode()))


def altered_files(folder: Path, below: tuple[str, ...] = ("",)) -> dict[str, str]:
    """Return "changed", "missing" or "added" for each file that is not as it was locked.

    Only paths that start with one of `below` are looked at.
    """
    if not (folder / CHECKSUMS).is_file():
        return {CHECKSUMS: "missing"}
    content = (folder / CHECKSUMS).read_bytes()
    lines = content[: max(content.rfind(b"\n#") + 1, 0)]
    altered = {} if content == _sealed(lines) else {CHECKSUMS: "changed"}
    listed = filter(None, map(_LINE.fullmatch, content.decode(errors="replace").splitlines()))
    locked = {line[2]: line[1] for line in listed}
    present = set(files_in(folder)) - {CHECKSUMS}
    for name in sorted(name for name in present | locked.keys() if name.startswith(below)):
        if name not in present:
            altered[name] = "missing"
        elif name not in locked:
            altered[name] = "added"
        elif file_digest(folder / name) != locked[name]:
            altered[name] = "changed"
    return altered


def _sealed(lines: bytes) -> bytes:
    """End the list with a comment that holds its own hash, so that damage to it is not blamed on another file."""
    return lines + f"# The lines above: {hashlib.sha256(lines).hexdigest()}\n".encode()
