"""Records the files that running code opens, imports, lists and looks for.

Python's audit events report most of that. They miss a test of whether a file exists, and a file that compiled code
opens (HDF5, Arrow, safetensors). So for a user's code, a file also counts once its name is looked up, is turned into a
path, or stands in the code that runs. What another program reads cannot be seen at all, so starting one makes every
file in her folder count.
"""

import glob
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib.machinery import SourceFileLoader
from pathlib import Path, PurePath
from types import CodeType, FrameType
from typing import Any

from fmlib import shipped
from fmlib.dependencies.states import DETECTING, LIBRARIES, Uses, is_library, is_within, state
from fmlib.storage import CACHE_PARTS, NAMED, READ, cache_folder

_OF_A_NAME = ("open", "fmlib.stat", "fmlib.name")
_active: list["Recorder"] = []
_lasting: dict[str, "Recorder"] = {}
_hooked = threading.Event()
_thread = threading.local()


class Recorder:
    """Gathers, in `uses`, all that is used in its `recording` blocks.

    `folders` are those from which a user's code works and imports. Without any, it is fmlib's own work that is
    recorded. Whatever lies below `scratch` is no input.
    """

    def __init__(self, folders: Sequence[Path] = (), scratch: Path | None = None) -> None:
        self.folders = folders
        self.uses: Uses = {}
        self._opened: set[str] = set()
        self._written: set[str] = set()
        self._made = {str(cache_folder() / part) for part in CACHE_PARTS} | ({str(scratch)} if scratch else set())
        """Files and folders that hold only what the work itself put there."""

    @contextmanager
    def recording(self) -> Iterator[None]:
        """Record what any thread of this process uses. An enclosing recorder then depends on all of `uses`."""
        if not _hooked.is_set():  # a hook cannot be removed
            _hooked.set()
            sys.addaudithook(_audit)
        with ExitStack() as undo:
            if self.folders and not any(recorder.folders for recorder in _active):
                _watch_names(undo)
            undo.callback(depend_on, self.uses if self.folders else {})
            _active.append(self)
            undo.callback(_active.remove, self)
            yield

    def note(self, kind: str, path: str = "") -> None:
        """Record how a thing stands, unless it has been recorded or the work made it."""
        key = f"{kind} {path}"
        if key not in self.uses and self._made.isdisjoint(map(str, (path, *Path(path).parents))):
            self.uses[key] = state(key)

    def opened(self, path: str) -> None:
        self._opened.add(path)
        self.note("file", path)

    def named(self, path: str) -> None:
        if self.folders and path not in self._written:
            self.note("file", path)

    def written(self, path: str, *, anew: bool) -> None:
        """A file that is written without having been read is an output, even though its name was seen."""
        self._written.add(path)
        if path not in self._opened:
            self.uses.pop(f"file {path}", None)
            self._made.update([path] if anew else [])

    def note_names(self, values: Iterable[object]) -> None:
        """Record the files that any of these values names."""
        with unwatched():
            for value in values:
                if (path := _existing_file(value)) is not None:
                    self.named(path)

    def note_modules(self) -> None:
        """Record the user's modules that were already imported, for which no file is opened."""
        with unwatched():
            for name, module in list(sys.modules.items()):
                file = getattr(module, "__dict__", {}).get("__file__")
                if name not in ("__main__", "__mp_main__") and isinstance(file, str) and _is_input(file):
                    self.opened(file)


def recorder_of(code: str, folder: Path) -> Recorder:
    """Return this process's recorder for a piece of a user's code, which may read a file once and use it often.

    It is a new one if anything that the last one recorded has changed.
    """
    if code not in _lasting or changed(_lasting[code].uses):
        _lasting[code] = Recorder([folder])
    return _lasting[code]


def changed(uses: Uses) -> list[str]:
    """Return the keys of what no longer stands as it did. The work that asks comes to depend on all of them."""
    with unwatched():
        now = {key: state(key) for key in list(uses)}
    depend_on(now)
    return [key for key in now if now[key] != uses[key]]


def depend_on(uses: Uses) -> None:
    """Make the work that is being recorded depend on what an earlier piece of work used."""
    for recorder in _active:
        for key, stood in list(uses.items()):
            if recorder.uses.setdefault(key, stood) != stood:
                recorder.uses[key] = "it changed while in use"


@contextmanager
def unwatched() -> Iterator[None]:
    """Record nothing that this thread does in the block."""
    before, _thread.unwatched = getattr(_thread, "unwatched", False), True
    try:
        yield
    finally:
        _thread.unwatched = before


@contextmanager
def paused() -> Iterator[None]:
    """Record nothing that any thread does in the block."""
    before, _active[:] = _active[:], []
    try:
        yield
    finally:
        _active[:] = before


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in _HANDLERS or not _active or getattr(_thread, "unwatched", False):
        return
    if event in _OF_A_NAME and isinstance(arguments[0], str) and arguments[0].startswith(LIBRARIES):
        return  # by far the commonest case, as a library is imported
    with unwatched(), suppress(ValueError, TypeError, OSError):  # of a descriptor, or a name that no file can have
        caller = sys._getframe(1)  # noqa: SLF001
        for recorder in list(_active):
            _HANDLERS[event](recorder, caller, *arguments)


def _absolute(path: Any) -> str:
    return str(Path(os.fsdecode("." if path is None else path)).absolute())


def _is_input(path: str) -> bool:
    return os.path.isabs(path) and not (is_library(path) or "__pycache__" in path)  # noqa: PTH117


def _existing_file(name: Any) -> str | None:
    if isinstance(name, str | bytes | PurePath) and os.path.isfile(name) and _is_input(_absolute(name)):  # noqa: PTH113
        return _absolute(name)
    return None


def _on_open(recorder: Recorder, _: FrameType, name: Any, mode: str | None, flags: int) -> None:
    if not _is_input(path := _absolute(name)):
        return
    if not flags & (os.O_TRUNC | os.O_EXCL | os.O_WRONLY):
        recorder.opened(path)
    elif not Path(path).is_dir():  # a temporary file is opened under the name of its folder
        recorder.written(path, anew=bool(flags & (os.O_TRUNC | os.O_EXCL)))


def _on_mkdir(recorder: Recorder, _: FrameType, name: Any, *rest: Any) -> None:
    if recorder.folders and not os.path.lexists(name):
        recorder.written(_absolute(name), anew=True)


def _on_hash(recorder: Recorder, _: FrameType, path: Path) -> None:
    """A file that fmlib hashes counts wherever it lies. Its own source counts whole, as the kind "fmlib"."""
    if not path.is_relative_to(shipped.PACKAGE) or "_shipped" in path.parts:
        recorder.opened(_absolute(path))


def _on_listing(recorder: Recorder, caller: FrameType, name: Any) -> None:
    importing = "importlib" in caller.f_globals.get("__name__", "")  # what it finds or misses is recorded by name
    if not importing and _is_input(os.path.join(path := _absolute(name), "")):  # noqa: PTH118
        recorder.note("listing", path)


def _on_pattern(recorder: Recorder, folder: Any, pattern: Any) -> None:
    """Matching a pattern such as */marks.csv lists only some of the folders that it concerns."""
    whole = str(Path(glob.escape(_absolute(folder)), os.fsdecode(pattern)))
    if len(Path(os.fsdecode(pattern)).parts) > 1 and _is_input(whole):
        recorder.note("pattern", whole)


def _on_import(recorder: Recorder, caller: FrameType, name: str, compiled_file: str | None, *rest: Any) -> None:
    if compiled_file and _is_input(compiled_file):
        recorder.opened(compiled_file)
    if name.rpartition(".")[2].startswith("popen_"):  # multiprocessing or joblib is starting its workers
        _on_fork(recorder, caller)
    package = getattr(sys.modules.get(name.partition(".")[0]), "__file__", None)
    if _is_input(package or caller.f_code.co_filename):
        for place in (folder.joinpath(*name.split(".")) for folder in recorder.folders):  # where it may yet appear
            recorder.named(str(place))
            recorder.named(f"{place}.py")


def _on_exec(recorder: Recorder, caller: FrameType, code: Any) -> None:
    if not (recorder.folders and isinstance(code, CodeType) and _is_input(code.co_filename)):
        return
    recorder.note_names(_flat(code.co_consts))
    for module in (name for name in code.co_names if name.partition(".")[0] == "fmlib"):
        if not is_within(module.removeprefix("fmlib."), DETECTING):
            recorder.note("fmlib")
    for inner in code.co_consts:
        _on_exec(recorder, caller, inner)


def _flat(constants: Iterable[Any]) -> Iterator[Any]:
    for constant in constants:
        yield from _flat(constant) if isinstance(constant, tuple | frozenset) else [constant]


def _on_fork(recorder: Recorder, *_: Any) -> None:
    if recorder.folders:
        recorder.note("folder", str(recorder.folders[0]))


def _on_program(recorder: Recorder, caller: FrameType | None, *_: Any) -> None:
    """A program that a library starts, for instance to count the cores, reads nothing of the user's."""
    while caller and caller.f_globals.get("__name__", "").partition(".")[0] in ("subprocess", "os", "asyncio"):
        caller = caller.f_back
    name = caller.f_globals.get("__name__", "") if caller else ""
    if caller and (name.startswith("IPython.") or _is_input(caller.f_code.co_filename)):
        _on_fork(recorder)


_HANDLERS: dict[str, Callable[..., None]] = {
    "open": _on_open,
    "os.mkdir": _on_mkdir,
    READ: _on_hash,
    NAMED: lambda recorder, _, path: recorder.note("destination", _absolute(path)),
    "os.listdir": _on_listing,
    "os.scandir": _on_listing,
    "glob.glob/2": lambda recorder, _, pattern, __, folder, *rest: _on_pattern(recorder, folder, pattern),
    "pathlib.Path.glob": lambda recorder, _, folder, pattern: _on_pattern(recorder, folder, pattern),
    "sqlite3.connect": lambda recorder, _, name: recorder.note_names([name]),
    "import": _on_import,
    "exec": _on_exec,
    "os.fork": _on_fork,
    "os.forkpty": _on_fork,
    "os.system": _on_program,
    "subprocess.Popen": _on_program,
    "fmlib.stat": lambda recorder, _, name: recorder.named(_absolute(name)) if _is_input(_absolute(name)) else None,
    "fmlib.name": lambda recorder, _, name: recorder.note_names([name]),
}


def _watch_names(undo: ExitStack) -> None:
    """Until `undo`, add the audit events that Python lacks, and import the user's modules from their source."""
    stat, fspath, as_text, get_code = os.stat, os.fspath, PurePath.__str__, SourceFileLoader.get_code

    def watched_stat(path: Any, **options: Any) -> os.stat_result:
        _audit("fmlib.stat", (path,))
        return stat(path, **options)

    def watched_fspath(path: Any) -> Any:
        _audit("fmlib.name", (name := fspath(path),))
        return name

    def watched_text(path: PurePath) -> str:
        _audit("fmlib.name", (name := as_text(path),))
        return name

    def code_from_source(loader: SourceFileLoader, name: str) -> CodeType | None:
        """Bytecode is trusted by its source's date and size, so it can outlive an edit."""
        with unwatched():
            hers = not is_library(loader.path)
        return loader.source_to_code(loader.get_data(loader.path), loader.path) if hers else get_code(loader, name)

    for owner, name, replacement in (
        (os, "stat", watched_stat),
        (os, "fspath", watched_fspath),
        (PurePath, "__str__", watched_text),
        (SourceFileLoader, "get_code", code_from_source),
    ):
        undo.callback(setattr, owner, name, getattr(owner, name))
        setattr(owner, name, replacement)
    for able in (os.supports_dir_fd, os.supports_fd, os.supports_follow_symlinks):  # shutil asks these
        if stat in able:
            able.add(watched_stat)
            undo.callback(able.discard, watched_stat)
