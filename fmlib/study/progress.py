"""Progress bars on stderr, shown only inside `progress_bars()`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_shown: list[tuple[Any, dict[str, Any]]] = []


@contextmanager
def progress_bars() -> Iterator[None]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    bars = Progress(*columns, console=Console(stderr=True), redirect_stdout=False, refresh_per_second=4)
    _shown.append((bars, {}))
    try:
        yield
    finally:
        _shown.pop()
        if bars.tasks:
            bars.stop()


def show_progress(description: str, fraction: float) -> None:
    """Move the bar of this description, adding it if it is new."""
    if not _shown:
        return
    bars, tasks = _shown[-1]
    if description not in tasks or (fraction == 0 and bars.tasks[tasks[description]].finished):
        bars.start()
        tasks[description] = bars.add_task(description, total=1)
    bars.update(tasks[description], completed=fraction)
