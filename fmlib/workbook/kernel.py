"""Runs one notebook with papermill, in a kernel of its own."""

import contextlib
import json
import logging
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fmlib.dependencies import Uses
from fmlib.study.progress import PROGRESS_FILE, progress_from
from fmlib.threads import ONE_THREAD
from fmlib.workbook.forks import fork_kernel

_PROGRESS, _USES = "progress.jsonl", "uses.json"
_LAUNCH = "import sys, fmlib.workbook.launch as launch; launch.lighten(); launch.run_kernel(sys.argv[1:])"
_launched: set[Any] = set()
_stopping = threading.Event()


@dataclass(frozen=True)
class Job:
    notebook: bytes
    folder: Path
    """Where the kernel works."""
    parameters: Mapping[str, Any] = field(default_factory=dict)
    environment: Mapping[str, str] = field(default_factory=dict)
    modules: tuple[Path, ...] = ()
    """Folders from which it may import. They come last, so that no file in them can stand in for a library."""
    shipped: bool = False
    """Whether the notebook is one of ours, whose kernel may be forked."""


def execute(job: Job) -> tuple[dict[str, Any], str]:
    """Return the notebook with its outputs, and why it failed or stopped early, if it did."""
    import nbformat
    from nbclient.exceptions import DeadKernelError
    from papermill.engines import NBClientEngine
    from papermill.parameterize import parameterize_notebook

    notebook = _cleared(nbformat.reads(job.notebook.decode("utf-8-sig"), as_version=4))
    if job.parameters:
        notebook = parameterize_notebook(notebook, _listed(dict(job.parameters)))
    logging.getLogger("papermill").setLevel(logging.CRITICAL)  # we report what it would
    failure = ""
    with (
        tempfile.TemporaryDirectory(prefix="fmlib-", ignore_cleanup_errors=True) as scratch,
        progress_from(Path(scratch, _PROGRESS)),
    ):
        try:
            manager = _kernel_manager(job, Path(scratch))
            notebook = NBClientEngine.execute_notebook(
                notebook, "python3", progress_bar=False, kernel_manager_class=manager, start_timeout=300
            )
        except (DeadKernelError, RuntimeError):
            failure = "its kernel died, most often for want of memory, or because a cell made it exit."
        if job.modules:
            notebook.metadata[_USES] = _recorded(Path(scratch, _USES))
    return json.loads(json.dumps(notebook)), _first_failure(notebook) or failure


def take_uses(notebook: dict[str, Any]) -> Uses:
    """Return what a user's notebook opened and imported, and remove that list of paths from it."""
    return dict(notebook["metadata"].pop(_USES, {}))


def _recorded(path: Path) -> Uses:
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError):
        return {"fmlib ": "no record was left, so the report is never reused"}


@contextlib.contextmanager
def kernels_ending_on_error() -> Iterator[None]:
    """Kill this process's kernels if the block is interrupted, and start no more."""
    _stopping.clear()
    try:
        yield
    except BaseException:
        _stopping.set()
        for process in list(_launched):
            process.kill()
        raise


def _listed(value: Any) -> Any:
    """Turn tuples into lists: papermill would write a tuple as text."""
    if isinstance(value, dict):
        return {key: _listed(inner) for key, inner in value.items()}
    return [_listed(inner) for inner in value] if isinstance(value, list | tuple) else value


def _cleared(notebook: Any) -> Any:
    """Drop stored outputs, injected parameters and the stored kernel, which may be another environment's."""
    notebook.cells = [cell for cell in notebook.cells if "injected-parameters" not in cell.metadata.get("tags", ())]
    notebook.metadata = {
        "kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"},
        "papermill": {},
    }
    for cell in notebook.cells:
        cell.metadata = {"tags": list(cell.metadata.get("tags", ())), "papermill": {}}
    return notebook


def _kernel_manager(job: Job, scratch: Path) -> type:
    """Return a manager whose kernel is this Python, and needs neither a TCP port nor a change of our folder."""
    from jupyter_client.kernelspec import KernelSpec
    from jupyter_client.manager import AsyncKernelManager
    from jupyter_client.provisioning import LocalProvisioner

    command = [sys.executable, "-P", "-c", _LAUNCH, "-f", "{connection_file}"]
    if job.modules:
        startup = scratch / "profile_default" / "startup"
        startup.mkdir(parents=True)
        arguments = f"get_ipython(), {list(map(str, job.modules))!a}, {str(scratch / _USES)!a}"
        (startup / "uses.py").write_text(f"__import__('sys').modules['fmlib.workbook.launch'].record_uses({arguments})")
    settings = {"IPYTHONDIR": str(scratch), "PLOTLY_RENDERER": "plotly_mimetype", **ONE_THREAD, **job.environment}
    settings[PROGRESS_FILE] = str(scratch / _PROGRESS)

    class Provisioner(LocalProvisioner):
        async def launch_kernel(self, cmd: list[str], **options: Any) -> Any:
            if not (forked := job.shipped and fork_kernel(cmd[cmd.index("-f") :], job.folder, options["env"])):
                return await super().launch_kernel(cmd, **options)
            self.process, self.pid, self.pgid = forked, forked.pid, forked.pid  # type: ignore[assignment]
            return self.connection_info

    class Manager(AsyncKernelManager):
        kernel_spec = KernelSpec(argv=command, language="python", display_name="Python 3")

        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            self.connection_file = str(scratch / "kernel.json")
            if os.name == "posix" and len(bytes(scratch)) < 90:  # a socket's path is short
                self.transport, self.ip = "ipc", str(scratch / "ipc")
            self.provisioner = Provisioner(kernel_spec=self.kernel_spec, parent=self)
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            await super().start_kernel(**{**options, **quiet, "cwd": str(job.folder), "env": os.environ | settings})
            self._process = self.provisioner.process
            _launched.add(self._process)
            if self._process and _stopping.is_set():
                self._process.kill()

        async def cleanup_resources(self, restart: bool = False) -> None:  # type: ignore[override]
            _launched.discard(getattr(self, "_process", None))
            await super().cleanup_resources(restart)

    return Manager


def refused_its_input(notebook: Mapping[str, Any]) -> bool:
    """Tell whether a notebook stopped itself with an `InputError`, rather than by a fault."""
    return any(output.get("ename") == "InputError" for cell in notebook["cells"] for output in cell.get("outputs", ()))


def _first_failure(notebook: Any) -> str:
    for number, cell in enumerate(notebook.cells, start=1):
        if cell.metadata.papermill.get("status") == "failed":
            error = next((output for output in reversed(cell.outputs) if output.output_type == "error"), None)
            if error is None or error.ename == "SystemExit":
                return f"it stopped early, in cell {number}."
            plain = error.ename in ("InputError", "RunError")
            return str(error.evalue) if plain else f"cell {number} raised {error.ename}: {error.evalue}"
    return ""
