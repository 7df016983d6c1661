"""A process that imports what every report needs, once, and forks the kernels of the shipped notebooks.

Importing is half of a short notebook's time. Only Linux forks safely. There too, a user's notebook gets a kernel of
the usual kind, since its first cell may set something that a library reads when it is imported.
"""

import gc
import importlib
import json
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from fmlib.threads import ONE_THREAD
from fmlib.workbook.launch import lighten, run_kernel

_PRELOADED = ("ipykernel.kernelapp", "fmlib.report.data", "fmlib.report.plots")
_NO_THREADS = {**ONE_THREAD, "JE_ARROW_MALLOC_CONF": "background_thread:false"}
_parents: list["subprocess.Popen[str]"] = []
_asking = threading.Lock()


@contextmanager
def forking_kernels() -> Iterator[None]:
    """Start importing now, beside the caller's own work, so that `fork_kernel` is ready when it is needed."""
    if sys.platform != "linux":
        yield
        return
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | _NO_THREADS,
        text=True,
        start_new_session=True,
    ) as parent:
        _parents.append(parent)
        try:
            yield
        finally:
            _parents.remove(parent)
            parent.kill()


class Forked:
    """A kernel that is not our own child, with as much of `Popen` as Jupyter uses."""

    stdin = stdout = stderr = None

    def __init__(self, pid: int) -> None:
        import psutil

        self.pid, self._process = pid, None
        with suppress(psutil.NoSuchProcess):
            self._process = psutil.Process(pid)  # which is not fooled when another process takes the number

    def poll(self) -> int | None:
        import psutil

        with suppress(psutil.NoSuchProcess):
            if self._process and self._process.is_running() and self._process.status() != psutil.STATUS_ZOMBIE:
                return None
        return 0

    def wait(self) -> int | None:
        """Jupyter calls this only once `poll` has seen the end."""
        return self.poll()

    def send_signal(self, number: int) -> None:
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def kill(self) -> None:
        self.send_signal(signal.SIGKILL)


def fork_kernel(arguments: Sequence[str], folder: Path, environment: Mapping[str, str]) -> Forked | None:
    """Start a kernel in a process group of its own. Return None if nothing is there to fork it."""
    with _asking, suppress(IndexError, OSError, ValueError):
        parent = _parents[-1]
        assert parent.stdin and parent.stdout
        request = json.dumps([list(arguments), str(folder), dict(environment)])
        with open(parent.stdin.fileno(), "w", closefd=False) as pipe:  # a failed write then leaves nothing to flush
            pipe.write(f"{request}\n")
        return Forked(int(parent.stdout.readline()))
    return None


def _serve() -> None:
    """Fork for each request. If the requests end, the run was killed, and its kernels must end too."""
    import psutil

    lighten()
    os.environ["JPY_PARENT_PID"] = str(os.getpid())
    for name in _PRELOADED:
        importlib.import_module(name)
    gc.freeze()
    signal.signal(signal.SIGCHLD, _reap)
    for request in sys.stdin:
        if len(list(Path("/proc/self/task").iterdir())) > 1:  # another thread might hold a lock for ever in the copy
            return
        if pid := os.fork():
            with suppress(BrokenPipeError):
                print(pid, flush=True)
        else:
            _become_kernel(*json.loads(request))
            return
    for kernel in psutil.Process().children():
        with suppress(psutil.NoSuchProcess):
            kernel.kill()


def _reap(*_: object) -> None:
    """Wait for the kernels that have ended, so that their time and memory count as the run's."""
    with suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass


def _become_kernel(arguments: list[str], folder: str, environment: dict[str, str]) -> None:
    import numpy as np

    os.setsid()
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(nowhere, 1)
    os.chdir(folder)
    os.environ.update(environment)
    np.random.seed()  # noqa: NPY002 (or every copy would draw the same numbers)
    run_kernel(arguments)


if __name__ == "__main__":
    _serve()
