"""Runs independent tasks: in this process, on this machine's cores, or on a dask cluster."""

import os
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from types import TracebackType
from typing import Any, Self, TypeVar

from fmlib.problems import InputError, RunError
from fmlib.study.cache import code_digest
from fmlib.study.progress import announce, show_progress
from fmlib.threads import ONE_THREAD

Result = TypeVar("Result")

CORES = "FMLIB_CORES"
"""The variable in which `fmlib run` tells a notebook how many cores it may use."""

_ONE_TASK_AT_A_TIME = threading.Lock()
_KEEP_WORKERS = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}
"""loky would take the import of torch for a memory leak, and restart the worker after every task."""
_SAFE_PATH = {"PYTHONSAFEPATH": "1"}
"""A worker may start in the study's folder, where no file must stand in for a library."""


class Workers:
    """A pool that starts only when there is work for it."""

    def __init__(self, jobs: int | None = None) -> None:
        self.jobs = jobs
        self._pool: Any = None
        self._threads: ThreadPoolExecutor | None = None
        self._client: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        if self._pool is not None:
            self._pool.shutdown(wait=True, kill_workers=True)
        if self._threads is not None:
            self._threads.shutdown(cancel_futures=True)
        if self._client is not None:
            self._client.close()

    def connect(self, scheduler: str, shared_folders: Sequence[Path], cache_folder: Path) -> None:
        """Send all tasks to a dask scheduler, whose workers must have the same code and see the same files."""
        try:
            from distributed import Client
        except ImportError:
            raise InputError('--scheduler needs dask. In the checkout, run: pip install ".[cluster]"') from None
        try:
            self._client = Client(scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError):
            raise InputError(
                f"--scheduler: no dask scheduler answers at {scheduler}. Start one, or check the address."
            ) from None
        show_progress("Waiting for a cluster worker", 0)
        cache_folder.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=cache_folder) as token:
            paths = [Path(token.name), *shared_folders]
            unseen = self._client.submit(_unseen, paths, pure=False).result()
        show_progress("Waiting for a cluster worker", 1)
        if unseen:
            raise InputError(
                f"--scheduler: the workers cannot see {unseen[0].parent}. Keep the study and FMLIB_CACHE on "
                "storage that every worker mounts at the same path."
            )
        self._code = code_digest("reporting")

    def map(
        self,
        task: Callable[..., Result],
        arguments: Sequence[tuple[Any, ...]],
        description: str,
        kinds: Sequence[str] | None = None,
    ) -> list[Result]:
        """Call `task` with each tuple of arguments, and return the results in the same order.

        `kinds` is for long work. It names each task's kind, such as its detector. One task of each kind goes first,
        and the user is told from their times how long the rest should take.
        """
        results = dict(
            self._with_time_estimate(task, arguments, description, kinds)
            if kinds
            else self.each(task, arguments, description)
        )
        return [results[position] for position in range(len(arguments))]

    def _with_time_estimate(
        self, task: Callable[..., Result], arguments: Sequence[tuple[Any, ...]], description: str, kinds: Sequence[str]
    ) -> Iterator[tuple[int, Result]]:
        order = sorted(range(len(kinds)), key=lambda position: kinds[:position].count(kinds[position]))
        counts, started_s, told = Counter(kinds), time.monotonic(), False
        cores = self._count if self._client is None else max(len(self._client.nthreads()), 1)
        taken_s: dict[str, list[float]] = {kind: [] for kind in counts}
        if len(kinds) > max(cores, len(counts)):
            announce(f"{description}: {len(kinds)} to do, {cores} at a time. The first will show how long that takes.")
        for turn, (result, took_s) in self.each(_timed, [(task, *arguments[each]) for each in order], description):
            taken_s[kinds[order[turn]]].append(took_s)
            if not told and all(taken_s.values()) and sum(map(len, taken_s.values())) < len(kinds):
                work_s = sum(counts[kind] * sum(times_s) / len(times_s) for kind, times_s in taken_s.items())
                rounds = -(-len(kinds) // cores)
                left_s = work_s / len(kinds) * rounds - (time.monotonic() - started_s)
                left = f"about {left_s / 60:.0f} min" if left_s >= 60 else "under a minute"
                announce(f"{description}: expect {left} more.")
                told = True
            yield order[turn], result

    def each(
        self,
        task: Callable[..., Result],
        arguments: Sequence[tuple[Any, ...]],
        description: str,
        in_threads: bool = False,
    ) -> Iterator[tuple[int, Result]]:
        """Yield each position and result as it is ready. `in_threads` suits a task that only waits for a process."""
        if not arguments:
            return
        finished: Iterable[tuple[int, Result]]
        if self._client is not None:
            finished = self._on_cluster(task, arguments)
        elif in_threads:
            finished = self._in_threads(task, arguments)
        elif len(arguments) == 1 or self._count == 1:
            finished = enumerate(task(*each) for each in arguments)
        else:
            finished = self._on_cores(task, arguments)
        show_progress(description, 0)
        for done, result in enumerate(finished, start=1):
            show_progress(description, done / len(arguments))
            yield result

    @property
    def cores_for_one(self) -> int:
        """How many cores a task may use while it is the only one. On a cluster it has its worker's."""
        return 1 if self._client is not None else self._count

    @property
    def _count(self) -> int:
        import loky

        return int(self.jobs or os.environ.get(CORES) or loky.cpu_count())

    def _in_threads(self, task: Callable[..., Any], arguments: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, Any]]:
        self._threads = self._threads or ThreadPoolExecutor(self._count)
        futures = {self._threads.submit(task, *each): position for position, each in enumerate(arguments)}
        for future in as_completed(futures):
            yield futures.pop(future), future.result()

    def _on_cores(self, task: Callable[..., Any], arguments: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, Any]]:
        import loky

        if self._pool is None:
            environment = ONE_THREAD | _KEEP_WORKERS | _SAFE_PATH
            self._pool = loky.ProcessPoolExecutor(
                self._count, env=environment, initializer=_end_with, initargs=(os.getpid(),)
            )
        futures = {self._pool.submit(task, *each): position for position, each in enumerate(arguments)}
        try:
            for future in as_completed(futures):
                yield futures[future], future.result()
        except loky.BrokenProcessPool:
            raise RunError("A worker process died, most often for want of memory. Run again with --jobs 1.") from None

    def _on_cluster(self, task: Callable[..., Any], arguments: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, Any]]:
        import distributed

        futures = [self._client.submit(_ClusterTask(task, each, self._code), pure=False) for each in arguments]
        positions = {future.key: position for position, future in enumerate(futures)}
        try:
            for future in distributed.as_completed(futures, loop=self._client.loop):
                yield positions[future.key], future.result()
        except distributed.KilledWorker:
            raise RunError("One task killed several cluster workers in turn. Give the workers more memory.") from None


class _ClusterTask:
    """A task with its arguments, which dask would otherwise take apart."""

    def __init__(self, task: Callable[..., Any], arguments: tuple[Any, ...], code: str) -> None:
        self.task, self.arguments, self.code = task, arguments, code

    def __call__(self) -> Any:
        from threadpoolctl import threadpool_limits

        if code_digest("reporting") != self.code:
            raise RunError(
                "A cluster worker has other versions of fmlib or its libraries. Use one environment for all."
            )
        with _ONE_TASK_AT_A_TIME, threadpool_limits(1):  # torch's seed and the working folder belong to the process
            os.environ.update(ONE_THREAD)
            return self.task(*self.arguments)


def _timed(task: Callable[..., Result], *arguments: Any) -> tuple[Result, float]:
    started_s = time.monotonic()
    return task(*arguments), time.monotonic() - started_s


def _unseen(paths: Sequence[Path]) -> list[Path]:
    return [path for path in paths if not path.exists()]


def _end_with(parent_pid: int) -> None:
    """Leave Ctrl-C to the parent, and end this worker if the parent is killed."""
    import signal

    import psutil

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = psutil.Process(parent_pid)

    def watch() -> None:
        try:
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        finally:
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
