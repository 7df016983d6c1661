"""What a kernel's process does before its first cell."""

import atexit
import gc
import json
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from fmlib.dependencies import Recorder

_until_exit = ExitStack()


def lighten() -> None:
    """Leave out the debugger, and do not keep searching the libraries' objects for garbage."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    sys.modules["debugpy"] = None  # type: ignore[assignment]


def record_uses(shell: Any, folders: Sequence[str], record: str) -> None:
    """Let a user's notebook import from `folders`. After each cell, write to `record` all that it has used."""
    sys.path.extend(folders)
    recorder = Recorder([Path.cwd(), *map(Path, folders)], scratch=Path(record).parent)
    _until_exit.enter_context(recorder.recording())
    shell.events.register("post_run_cell", lambda _: Path(record).write_text(json.dumps(recorder.uses)))


def run_kernel(arguments: Sequence[str]) -> None:
    """Be a kernel, until told to shut down."""
    from ipykernel.kernelapp import IPKernelApp

    kernel = IPKernelApp.instance()
    kernel.initialize(list(arguments))
    # ipykernel may stop its output thread while this one still waits for it, and then hangs until it is terminated.
    atexit.register(lambda: kernel.control_thread and kernel.control_thread.join(1))
    kernel.start()
