"""Progress, shown only inside one of these contexts: as bars on stderr, or passed from a notebook to its run."""

import json
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

PROGRESS_FILE = "FMLIB_PROGRESS_FILE"
"""The variable in which `fmlib run` tells a notebook where to leave its progress."""

_watchers: list[Callable[[str, float], None]] = []
_listeners: list[Callable[[str], None]] = []


def show_progress(description: str, fraction: float) -> None:
    """Move the bar of this description, adding it if it is new."""
    if _watchers:
        _watchers[-1](description, fraction)


def announce(text: str) -> None:
    """Write a line above the bars. Unlike them, it also shows at once in a log file."""
    if _listeners:
        _listeners[-1](text)


@contextmanager
def progress_to(watcher: Callable[[str, float], None]) -> Iterator[None]:
    _watchers.append(watcher)
    try:
        yield
    finally:
        _watchers.pop()


@contextmanager
def progress_bars() -> Iterator[None]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    bars = Progress(*columns, console=Console(stderr=True), redirect_stdout=False, refresh_per_second=4)
    tasks: dict[str, Any] = {}

    def move(description: str, fraction: float) -> None:
        if description not in tasks or (fraction == 0 and bars.tasks[tasks[description]].finished):
            bars.start()
            tasks[description] = bars.add_task(description, total=1)
        bars.update(tasks[description], completed=fraction)

    _listeners.append(lambda text: bars.console.out(text, highlight=False))
    try:
        with progress_to(move):
            yield
    finally:
        _listeners.pop()
        if bars.tasks:
            bars.stop()


def leave_progress(path: Path, description: str, fraction: float) -> None:
    with path.open("a") as file:
        print(json.dumps([description, fraction]), file=file)


@contextmanager
def progress_from(path: Path) -> Iterator[None]:
    """Show what another process leaves in a file, until the block ends."""
    ended = threading.Event()

    def relay() -> None:
        shown, last = 0, False
        while not last:
            last = ended.wait(0.5)
            with suppress(FileNotFoundError):
                for line in path.read_text().split("\n")[shown:-1]:  # the last may be half written
                    show_progress(*json.loads(line))
                    shown += 1

    thread = threading.Thread(target=relay, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
