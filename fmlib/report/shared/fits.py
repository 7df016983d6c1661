"""Runs a protocol's own model fits in parallel, with a progress bar, and caches each result."""

import functools
import html
import os
from collections.abc import Callable, Hashable, Mapping
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

from IPython.display import DisplayHandle

from fmlib.dependencies import recorder_of
from fmlib.report import Report, words
from fmlib.storage import digest
from fmlib.study.cache import Cache
from fmlib.study.code_digests import value_digest
from fmlib.study.progress import PROGRESS_FILE, leave_progress, progress_to
from fmlib.study.workers import Workers

Name = TypeVar("Name", bound=Hashable)


def run_fits(
    report: Report,
    fit: Callable[..., Any],
    arguments: Mapping[Name, tuple[Any, ...]],
    description: str,
    returns: Callable[..., Any] | None = None,
) -> dict[Name, Any]:
    """Return what `fit` gives for each tuple of arguments, from the cache if it has been given the same before.

    The code of `fit`, and of all that it and the arguments use, is part of the key. It returns an array, or the named
    tuple `returns`. Each result is stored as it comes, so a run that is stopped loses only the fits under way.
    """
    cache, code = report.data.cache, value_digest(fit)
    hashes = {id(value): value for each in arguments.values() for value in each}
    hashes = {identity: value_digest(value) for identity, value in hashes.items()}
    keys = {name: digest(code, [hashes[id(value)] for value in each]) for name, each in arguments.items()}
    lacking = {key: (cache, key, code, fit, arguments[name]) for name, key in keys.items() if cache.load(key) is None}
    reused = len(set(keys.values())) - len(lacking)
    size = words.count(len(lacking), "fit")
    if reused:
        size += f", {reused} more from the cache"
    with progress_to(_watcher()), Workers() as workers:
        workers.map(_store, list(lacking.values()), f"{description} ({size})")
    entries = {name: cache.require(key, "A fit") for name, key in keys.items()}
    return {name: returns(**entry) if returns else entry["result"] for name, entry in entries.items()}


def _store(cache: Cache, key: str, code: str, fit: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
    recorder = recorder_of(code, Path.cwd())
    with recorder.recording():
        recorder.note_names([*arguments, *(fit.__code__.co_consts if isinstance(fit, FunctionType) else ())])
        result = fit(*arguments)
    entry = result._asdict() if isinstance(result, tuple) else {"result": result}  # type: ignore[attr-defined]
    cache.save(key, entry, recorder.uses)


def _watcher() -> Callable[[str, float], None]:
    """Pass progress to `fmlib run`, or else draw a bar under the cell."""
    if path := os.environ.get(PROGRESS_FILE):
        return functools.partial(leave_progress, Path(path))
    handle = DisplayHandle()

    def draw(description: str, fraction: float) -> None:
        bar = f'{html.escape(description)} <progress value="{fraction}"></progress> {fraction:.0%}'
        (handle.update if fraction else handle.display)({"text/html": bar}, raw=True)

    return draw
