"""Lets an unchanged `run` or `check` answer at once, without importing a numerical library.

What such a command says depends only on its arguments, the installed libraries and the files that it looks at. So it
keeps a receipt of them, and the next one repeats its words if every one is as it was. Python's audit events tell
which files those are, so a new kind of input is covered without being listed here.
"""

import glob
import importlib.util
import json
import os
import sys
import sysconfig
import threading
from collections.abc import Collection, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from fmlib.shipped import PACKAGE
from fmlib.storage import CACHE_PARTS, NAMED, OWN, READ, cache_folder, digest, file_digest, file_stamp, written_whole
from fmlib.workbook.messages import say

_EVENTS = {"open", "os.listdir", "os.scandir", "glob.glob/2", "pathlib.Path.glob", READ, NAMED}
_NO_INPUT = {"__pycache__", f"{OWN}.lock"}
_watching: list["Receipt"] = []
_hooked = threading.Event()
_thread = threading.local()


class Receipt:
    """`replay` the last answer. Failing that, work while `watching`, and then `keep` the new answer."""

    def __init__(self, *arguments: object) -> None:
        self._cache = cache_folder()
        name = digest(arguments, Path.cwd(), os.path.expanduser("~"), sys.executable)  # noqa: PTH111 (never raises)
        self._path = self._cache / "receipts" / f"{name}.json"
        self._libraries = _libraries()
        self._read: dict[str, tuple[int, ...] | None] = {}
        self._named: dict[str, str] = {}
        self._listed: dict[str, list[str] | None] = {}
        self._matched: dict[str, list[str]] = {}
        libraries = [sysconfig.get_path("stdlib"), *(path for path in sys.path if path.endswith("-packages"))]
        self._system = tuple(f"{path}{os.sep}" for path in (*libraries, "/proc", "/sys", "/dev"))
        """Folders whose files count only if fmlib hashes them, or a user names them."""
        self._derived = tuple(f"{self._cache / part}{os.sep}" for part in CACHE_PARTS)

    def replay(self) -> bool:
        """Say again what was said last time, if nothing that it depended on has changed."""
        try:
            kept = json.loads(self._path.read_bytes())
            holds = (
                kept.pop("sha256") == digest(kept)
                and kept["libraries"] == self._libraries
                and all(_place(path) == place for path, place in kept["named"].items())
                and all(_listing(path) == names for path, names in kept["listed"].items())
                and all(_matches(pattern) == paths for pattern, paths in kept["matched"].items())
                and _hashes(kept["read"]) == kept["read"]
            )
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return False
        if holds:
            say("\n".join(kept["lines"]))
        return bool(holds)

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Note each file that this process reads, each folder that it lists, and each path that a user wrote."""
        if not _hooked.is_set():  # a hook cannot be removed
            _hooked.set()
            sys.addaudithook(_audit)
        for path in PACKAGE.rglob("*"):
            if path.is_file() and path.parent.name != "__pycache__":
                self.note(READ, path)
        _watching.append(self)
        try:
            yield
        finally:
            _watching.remove(self)

    def keep(self, lines: Sequence[str], outputs: Mapping[Path, str] | None = None, out: Path | None = None) -> None:
        """Store the answer, unless an input changed while it was worked out.

        `outputs` gives the SHA-256 that each file written below `out` must go on having, or "" if it must be absent.
        """

        def made_by_us(path: Path) -> bool:
            path = path.resolve()
            ancestor = any(ours.resolve().is_relative_to(path) for ours in (self._cache, out) if ours)
            return ancestor or (path / OWN).is_dir()

        with unwatched(), suppress(OSError):  # with no receipt, the next command only takes longer
            read, listed = _hashes(self._read), {path: _listing(path) for path in self._listed}
            strays = (
                Path(path, name)
                for path, names in self._listed.items()
                for name in set(names or ()) ^ set(listed[path] or ())
            )
            if (
                all(_stamp(path) == stamp for path, stamp in self._read.items())
                and all(_place(path) == place for path, place in self._named.items())
                and all(_matches(pattern) == paths for pattern, paths in self._matched.items())
                and all(map(made_by_us, strays))
            ):
                read |= {str(path): sha256 for path, sha256 in (outputs or {}).items()}
                inputs = {"libraries": self._libraries, "named": self._named, "listed": listed, "read": read}
                kept = {**inputs, "matched": self._matched, "lines": list(lines)}
                with written_whole(self._path) as file:
                    file.write(json.dumps({**kept, "sha256": digest(kept)}).encode())

    def note(self, event: str, path: Path) -> None:
        """Record how a path stands, the first time that an event concerns it."""
        if path.parent.name == "__pycache__":
            path = Path(importlib.util.source_from_cache(str(path)))
        passed_over = self._derived if event in (READ, NAMED) else self._derived + self._system
        if path.name in _NO_INPUT or f"{path}{os.sep}".startswith(passed_over):
            return
        if event == NAMED:
            self._named.setdefault(str(path), _place(str(path)))
            return
        if event in (READ, "open"):
            self._read.setdefault(str(path), _stamp(str(path)))
            path = path.parent  # where a companion or a namesake could appear
        if str(path) not in self._listed:
            self._listed[str(path)] = _listing(str(path))

    def note_pattern(self, folder: Path, pattern: str) -> None:
        """Record what a pattern such as */marks.csv matches: finding that out lists only some of the folders."""
        whole = str(Path(glob.escape(str(folder)), pattern))
        if len(Path(pattern).parts) > 1 and whole not in self._matched:
            self._matched[whole] = _matches(whole)


@contextmanager
def unwatched() -> Iterator[None]:
    """Note nothing that this thread does in the block."""
    before, _thread.unwatched = getattr(_thread, "unwatched", False), True
    try:
        yield
    finally:
        _thread.unwatched = before


@contextmanager
def paused() -> Iterator[None]:
    """Note nothing that any thread does in the block."""
    before, _watching[:] = _watching[:], []
    try:
        yield
    finally:
        _watching[:] = before


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in _EVENTS or not _watching or getattr(_thread, "unwatched", False):
        return
    with unwatched(), suppress(ValueError):  # which is for a name that no file can have
        if event == "glob.glob/2":
            _watching[-1].note_pattern(_absolute(arguments[2]), os.fsdecode(arguments[0]))
        elif event == "pathlib.Path.glob":
            _watching[-1].note_pattern(_absolute(arguments[0]), os.fsdecode(arguments[1]))
        elif not (isinstance(arguments[0], int) or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR))):
            _watching[-1].note(event, _absolute(arguments[0]))


def _absolute(path: Any) -> Path:
    return Path(os.fsdecode(path or ".")).absolute()


def _matches(pattern: str) -> list[str]:
    return sorted(glob.glob(pattern, recursive=True, include_hidden=True))  # noqa: PTH207 (it is absolute)


def _libraries() -> str:
    """Digest the installed libraries' names and versions, which their records' folders spell out."""
    names = (name for path in sys.path for name in _listing(path or ".") or ())
    return digest(sys.version, [name for name in names if name.rstrip("/").endswith((".dist-info", ".egg-info"))])


def _stamp(path: str) -> tuple[int, ...] | None:
    return file_stamp(Path(path)) if os.path.isfile(path) else None  # noqa: PTH113 (never raises)


def _place(path: str) -> str:
    """Say where a path leads, and whether a file is there."""
    return f"{os.path.realpath(path)} {os.path.isfile(path)}"  # noqa: PTH113


def _listing(path: str) -> list[str] | None:
    try:
        with os.scandir(path) as entries:
            return sorted(entry.name + "/" * entry.is_dir() for entry in entries if entry.name not in _NO_INPUT)
    except OSError:
        return None


def _hashes(paths: Collection[str]) -> dict[str, str]:
    def sha256(path: str) -> str:
        with unwatched():
            return file_digest(Path(path)) if _stamp(path) else ""

    with ThreadPoolExecutor(4) as threads:
        return dict(zip(paths, threads.map(sha256, paths), strict=True))
