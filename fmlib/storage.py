"""Files that are whole or absent, and digests of content."""

import functools
import hashlib
import json
import os
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

OWN = ".fmlib"
"""The subfolder in which a folder of outputs keeps its records, and by which it is known."""

CACHE_PARTS = ("entries", "simulated", "receipts", "protocols")
"""The subfolders of the cache. Nothing else in its folder is fmlib's."""

READ, NAMED = "fmlib.read", "fmlib.named"
"""Audit events, for `fmlib.dependencies`: a file's content was used, or a user's path was looked up."""


@contextmanager
def written_whole(path: Path) -> Iterator[BinaryIO]:
    """Write beside `path` and then take its place, so that a kill or a full disk leaves the old file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def located(folder: Path, name: str | Path) -> Path:
    """Return the path that a user wrote: from `folder`, from ~, or absolute, and with either kind of slash."""
    path = folder / os.path.expanduser(str(name).replace("\\", "/"))  # noqa: PTH111 (Path's own raises for ~night.csv)
    sys.audit(NAMED, path)
    return path


def cache_folder() -> Path:
    if not (named := os.environ.get("FMLIB_CACHE")):
        import platformdirs

        named = platformdirs.user_cache_dir("fmlib")
    return Path(named).expanduser().resolve()


def digest(*parts: object) -> str:
    """Return the SHA-256 of values that JSON can hold."""
    return hashlib.sha256(json.dumps(parts, default=str).encode()).hexdigest()


def file_stamp(path: Path) -> tuple[int, int, int]:
    """Return what changes whenever a file is written to."""
    status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def file_digest(path: Path) -> str:
    """Return a file's SHA-256. It is remembered only within this process."""
    sys.audit(READ, path)
    return _file_digest(path.resolve(), file_stamp(path))


@functools.lru_cache(maxsize=65536)
def _file_digest(path: Path, stamp: tuple[int, int, int]) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
