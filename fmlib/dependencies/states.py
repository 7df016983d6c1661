"""The kinds of thing that a result can depend on, and how each one stands now."""

import functools
import glob
import os
import site
import sys
import sysconfig
from collections.abc import Callable, Iterator
from pathlib import Path

from fmlib import shipped
from fmlib.storage import OWN, cache_folder, digest, file_digest

Uses = dict[str, str]
"""How each thing stood when it was used. Its key is a kind and a path, as in "file /study/limits.txt"."""

READING = ("dsp", "events", "io", "problems", "recording", "settings", "study.cache", "study.steps")
DETECTING = (*READING, "detectors", "stats.confidence", "stats.scoring", "study.methods")
"""The modules and packages of fmlib that can change a recording's summary, and a detection or a model."""

_NO_INPUT = {"__pycache__", ".ipynb_checkpoints", f"{OWN}.lock"}
_NO_FILE = {"absent": "", "folder": "a folder", "unreadable": "unreadable"}
_INSTALLED = (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages(), str(shipped.PACKAGE))
LIBRARIES = tuple(
    f"{form}{os.sep}"
    for folder in _INSTALLED
    for form in (folder, os.path.realpath(folder))
    if folder != sys.prefix  # which Windows lists among its site folders
)
_SYSTEM = ("/proc/", "/sys/", "/etc/", "/lib/", "/usr/lib/", "/usr/share/")


def state(key: str) -> str:
    kind, _, path = key.partition(" ")
    return _KINDS[kind](path)


def files_in(uses: Uses) -> dict[Path, str]:
    """Return the files that were there to be read, each with its SHA-256."""
    files = {key.removeprefix("file "): sha256 for key, sha256 in uses.items() if key.startswith("file ")}
    return {Path(path): sha256 for path, sha256 in files.items() if sha256 not in _NO_FILE.values()}


def is_library(path: str) -> bool:
    """Tell whether a file is part of Python, fmlib, an installed library or the system, and so is no user's."""
    return path.startswith(LIBRARIES + _SYSTEM) or _real(path).startswith(LIBRARIES)


_real = functools.lru_cache(maxsize=4096)(os.path.realpath)


def installed_libraries() -> str:
    """Digest the versions of Python and of every library. One installed from a folder or by git counts by content."""
    records = []
    for folder in dict.fromkeys(filter(None, sys.path)):
        for name in listing(folder).split("\n"):
            if name.endswith((".dist-info/", ".egg-info/", ".egg-info")):
                unnumbered = _file(f"{folder}/{name}direct_url.json")
                records.append((name, unnumbered and _file(f"{folder}/{name}RECORD")))
    return digest(sys.version, sorted(records))


@functools.cache
def source_digest(*parts: str) -> str:
    """Digest these modules and packages of fmlib, or all of it, as they were when this process first asked."""
    package = shipped.PACKAGE
    names = []
    for folder, subfolders, files in os.walk(package):
        subfolders[:] = [name for name in subfolders if not name.startswith((".", "__pycache__", "_shipped"))]
        names += [Path(folder, name).relative_to(package).as_posix() for name in files if not name.startswith(".")]
    wanted = [name for name in names if not parts or is_within(name.replace("/", "."), parts)]
    return digest([(name, _file(f"{package}/{name}")) for name in sorted(wanted)])


def is_within(module: str, parts: tuple[str, ...]) -> bool:
    return f"{module}.".startswith(tuple(f"{part}." for part in parts))


def listing(path: str) -> str:
    """Return the names in a folder, one on each line, with a slash after those of folders."""
    try:
        with os.scandir(path) as entries:
            names = [f"{entry.name}/" if entry.is_dir() else entry.name for entry in entries]
    except (OSError, ValueError):
        return ""
    return "\n".join(sorted(name for name in names if name.rstrip("/") not in _NO_INPUT))


def _file(path: str) -> str:
    if not os.path.isfile(path):  # noqa: PTH113 (unlike Path's, these never raise)
        return _NO_FILE["folder" if os.path.isdir(path) else "absent"]  # noqa: PTH112
    try:
        return file_digest(Path(path))
    except OSError:
        return _NO_FILE["unreadable"]


def _matches(pattern: str) -> str:
    return digest(sorted(glob.glob(pattern, recursive=True, include_hidden=True)))  # noqa: PTH207 (it is absolute)


def _destination(path: str) -> str:
    return f"{os.path.realpath(path)} {os.path.isfile(path)}"  # noqa: PTH113


def _every_file(path: str) -> str:
    return digest([(str(file), _file(str(file))) for file in _inputs_below(Path(path), set())])


def _inputs_below(folder: Path, walked: set[Path]) -> Iterator[Path]:
    """Yield the files below a folder, but for hidden ones, reports, the cache and virtual environments."""
    walked.add(folder.resolve())
    for name in listing(str(folder)).split("\n"):
        path = folder / name
        if not name or name.startswith((".", "~$")):
            continue
        if not name.endswith("/"):
            yield path
        elif not any(done.is_relative_to(path.resolve()) for done in walked):  # or it is a link that leads back
            made = any(os.path.lexists(path / sign) for sign in (OWN, f"{OWN}.lock", "pyvenv.cfg"))
            yield from () if made or path.resolve() == cache_folder() else _inputs_below(path, walked)


_KINDS: dict[str, Callable[[str], str]] = {
    "file": _file,
    "listing": listing,
    "pattern": _matches,
    "destination": _destination,
    "folder": _every_file,
    "fmlib": lambda _: source_digest(),
}
