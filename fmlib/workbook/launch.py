"""What a kernel's process does before its first cell."""

import atexit
import gc
import sys
from collections.abc import Sequence


def lighten() -> None:
    """Leave out the debugger, and do not keep searching the libraries' objects for garbage."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    sys.modules["debugpy"] = None  # type: ignore[assignment]


def run_kernel(arguments: Sequence[str]) -> None:
    """Be a kernel, until told to shut down."""
    from ipykernel.kernelapp import IPKernelApp

    kernel = IPKernelApp.instance()
    kernel.initialize(list(arguments))
    # ipykernel may stop its output thread while this one still waits for it, and then hangs until it is terminated.
    atexit.register(lambda: kernel.control_thread and kernel.control_thread.join(1))
    kernel.start()
