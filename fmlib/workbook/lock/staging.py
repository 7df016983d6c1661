"""Builds a folder out of sight, and gives it its name only when it is whole."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from fmlib.problems import InputError
from fmlib.workbook.checksums import files_in
from fmlib.workbook.messages import short

_BUSY = "busy"


def refuse_taken(to: Path) -> None:
    if os.path.lexists(to) and (to.is_symlink() or not to.is_dir() or any(to.iterdir()) or to.samefile(Path.cwd())):
        raise InputError(f"--to: {short(to)} already exists, and a lock never overwrites anything. Name a new folder.")
    if file := next((above for above in to.parents if above.is_file()), None):
        raise InputError(f"--to: {short(file)} is a file. Name a new folder.")


@contextmanager
def room_beside(to: Path) -> Iterator[Path]:
    """Give an empty, hidden folder on the same disk as `to`. If a kill leaves it behind, the next try clears it."""
    hidden = to.with_name(f".{to.name}.partial")
    hidden.mkdir(parents=True, exist_ok=True)
    busy = FileLock(hidden / _BUSY)
    try:
        busy.acquire(timeout=0)
    except Timeout:
        raise InputError(f"--to: another command is writing {short(to)}. Wait for it, or name a new folder.") from None
    try:
        if (room := hidden / "work").exists():
            shutil.rmtree(room)
        room.mkdir()
        yield room
    finally:
        shutil.rmtree(hidden / "work", ignore_errors=True)
        busy.release()
        shutil.rmtree(hidden, ignore_errors=True)


def put_in_place(built: Path, to: Path) -> None:
    """Write every file through to the disk, and then rename the folder in one step."""
    for name in files_in(built):
        with (built / name).open("ab") as file:
            os.fsync(file.fileno())
    refuse_taken(to)
    if to.is_dir():
        to.rmdir()
    built.rename(to)
