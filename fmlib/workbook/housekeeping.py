"""`fmlib cache`: how much the cache holds, and removing it."""

import re
import shutil
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from fmlib.problems import RunError
from fmlib.storage import CACHE_PARTS, cache_folder
from fmlib.workbook.messages import say

_OURS = re.compile(r"\.?([0-9a-f]{24,64})(\..+)?")
"""A digest, with any suffix. FMLIB_CACHE may name a folder that holds other things too."""
_DAY_S = 86_400


class _Item(NamedTuple):
    """What is removed together, such as a simulated study and the record of its hashes."""

    paths: list[Path]
    size_bytes: int
    age_days: float


def show_cache(older_than_days: int | None) -> None:
    items = list(_items(folder := cache_folder()))
    print(f"{folder}: {_amount(items)}")
    if items:
        days = 30 if older_than_days is None else older_than_days
        print(f"Written over {days} days ago: {_amount([item for item in items if item.age_days > days])}")
        say(f"Remove those with `fmlib cache --clear --older-than {days}`, or everything with `fmlib cache --clear`.")


def clear_cache(older_than_days: int | None) -> None:
    items = list(_items(folder := cache_folder()))
    chosen = [item for item in items if older_than_days is None or item.age_days > older_than_days]
    failures = []
    for path in (path for item in chosen for path in item.paths):
        try:
            with suppress(FileNotFoundError):
                shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()
        except OSError as error:
            failures.append(f"{error.filename} ({error.strerror})")
    if failures:
        raise RunError(
            f"{len(failures):,} of the cache's files could not be removed, such as {failures[0]}. Wait until no run "
            "is going, check that the cache is yours, and clear it again."
        )
    say(f"Removed {_amount(chosen)} from {folder}, which leaves {_amount(list(_items(folder)))}.")


def _items(folder: Path) -> Iterator[_Item]:
    groups: dict[tuple[Path, str], list[Path]] = {}
    for part in CACHE_PARTS:
        for path in sorted(folder.glob(f"{part}/??/*" if part == "entries" else f"{part}/*")):
            if named := _OURS.fullmatch(path.name):
                groups.setdefault((path.parent, named[1]), []).append(path)
    for paths in groups.values():
        with suppress(FileNotFoundError):  # a run has just replaced it
            files = [file.lstat() for path in paths for file in (path, *path.rglob("*")) if not file.is_dir()]
            lasting = [status for status in files if status.st_size] or files  # an empty lock is touched at each use
            written_s = max((status.st_mtime for status in lasting), default=0)
            yield _Item(paths, sum(status.st_size for status in files), (time.time() - written_s) / _DAY_S)


def _amount(items: Sequence[_Item]) -> str:
    size_mb = sum(item.size_bytes for item in items) / 1e6
    size = f"{size_mb / 1000:,.1f} GB" if size_mb >= 1000 else f"{size_mb:.1f} MB"
    return f"{size} in {len(items):,} item{'' if len(items) == 1 else 's'}" if items else "nothing"
