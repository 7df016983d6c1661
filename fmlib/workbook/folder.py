"""A folder of outputs. It knows which files it wrote, and touches no others."""

import hashlib
import itertools
import json
import os
import shutil
import signal
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Any

from filelock import FileLock, Timeout

from fmlib.dependencies import unwatched
from fmlib.problems import InputError, RunError
from fmlib.storage import OWN, file_digest, written_whole
from fmlib.workbook.messages import say, short

FORMAT = 1
MANIFEST = f"{OWN}/manifest.json"
OUTDATED = "outdated"
_STAGING, _LEAVING, _MARKER = f"{OWN}/staging", f"{OWN}/leaving", f"{OWN}/incomplete.html"
_INDEX = "index.html"
_INCOMPLETE = b"""<!DOCTYPE html><html lang="en"><meta charset="utf-8"><title>Incomplete</title>
<body style="font: 18px sans-serif; margin: 3em"><h1>This folder is incomplete</h1>
<p>A run was stopped while it put its files in place. Use none of them. Run it again, and it will finish.</p></html>
"""


class FileInUseError(RunError):
    """Outputs cannot be replaced while another program holds them."""


@contextmanager
def one_run_at_a_time(out: Path) -> Iterator[None]:
    """Let one run at a time write below `out`. The system frees the lock of a killed run."""
    if file := next((path for path in (out, *out.parents) if path.is_file()), None):
        raise InputError(f"--out: {short(file)} is a file. Name a folder.")
    out.mkdir(parents=True, exist_ok=True)
    lock = FileLock(out / f"{OWN}.lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        say(f"Another run is writing to {short(out)}. Waiting for it to end.")
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


class OutputFolder:
    """`stage` and `retire` change nothing that a reader sees, until `publish` makes all the changes together."""

    @unwatched()
    def __init__(self, path: Path) -> None:
        self.path = path
        self.state: dict[str, Any] = {}
        """Whatever the last `publish` was given to remember."""
        self._written: dict[str, list[str]] = {}
        """The SHA-256 of each file of ours. While files are being replaced, it has the old and the new."""
        self._staged: dict[str, str] = {}
        self._retired: dict[str, bool] = {}
        self._staging = path / _STAGING
        self._waiting: dict[str, Any] | None = None
        """What a `publish` that has not ended was to do."""
        try:
            stored = json.loads((path / MANIFEST).read_bytes())
            version, state, written = stored["format"], stored["state"], dict(stored["files"])
        except (OSError, ValueError, KeyError, TypeError):
            return  # then no file here counts as ours
        if version != FORMAT:
            raise InputError(f"{short(path)} was written by a newer fmlib. Upgrade, or choose another --out.")
        self.state, self._written = state, {name: sums for name, sums in written.items() if _stays_inside(name)}
        self._waiting = stored.get("waiting")

    def holds(self, files: Mapping[str, str]) -> bool:
        """Tell whether these files are here, with these hashes."""
        return all(self._sha256(name) == sha256 for name, sha256 in files.items())

    def stage(self, files: Mapping[str, bytes]) -> dict[str, str]:
        """Write files out of sight, and return their hashes."""
        if not self._staged:
            shutil.rmtree(self._staging, ignore_errors=True)
        for name, content in files.items():
            with written_whole(self._staging / name) as file:
                file.write(content)
            self._staged[name] = hashlib.sha256(content).hexdigest()
        return {name: self._staged[name] for name in files}

    def upcoming(self, name: str) -> Path:
        """Return where a file is now, whether it is staged or already in place."""
        return (self._staging if name in self._staged else self.path) / name

    def discard(self) -> None:
        """Forget what was staged."""
        shutil.rmtree(self._staging, ignore_errors=True)
        self._staged = {}

    def retire(self, names: Iterable[str], *, keep: bool) -> None:
        """Mark files as no longer current. With `keep` they go to the `outdated` folder."""
        self._retired |= {name: keep and not name.startswith(f"{OWN}/") for name in names}

    def publish(self, state: Mapping[str, Any]) -> None:
        """Make all the changes or none. If a file in use or a kill prevents it, `resume` can finish them later."""
        retired = {name: keep for name, keep in self._retired.items() if _stays_inside(name)}
        self._waiting = {"state": dict(state), "staged": self._staged, "retired": retired}
        self._staged, self._retired = {}, {}
        self._finish(**self._waiting)

    def resume(self) -> bool:
        """Publish what an earlier run made and could not put in place. Tell whether there was any."""
        if not (waiting := self._waiting) or not all(map(_stays_inside, [*waiting["staged"], *waiting["retired"]])):
            return False
        for name, sha256 in waiting["staged"].items():
            if self._sha256(f"{_STAGING}/{name}") != sha256 and self._sha256(name) != sha256:
                return False
        self._finish(**waiting)
        return True

    def _finish(self, state: Mapping[str, Any], staged: Mapping[str, str], retired: Mapping[str, bool]) -> None:
        """Rename the old files out and then the new ones in, while the index says that the folder is incomplete."""
        shutil.rmtree(self.path / _LEAVING, ignore_errors=True)
        coming = {name: sha256 for name, sha256 in staged.items() if (self._staging / name).exists()}
        kept = {f"{OUTDATED}/{name}": self._written.get(name, []) for name, keep in retired.items() if keep}
        written = {name: list(sums) for name, sums in self._written.items()}
        for name, sums in [*kept.items(), *((name, [sha256]) for name, sha256 in staged.items())]:
            written[name] = sorted({*written.get(name, ()), *sums})
        if _INDEX in coming:
            written[_INDEX].append(hashlib.sha256(_INCOMPLETE).hexdigest())
        self._save(self.state, written)

        found = self._hashes_unless_in_use({*staged, *retired, *kept})
        ours = {name for name, sha256 in found.items() if sha256 in written.get(name, ()) or name.startswith(f"{OWN}/")}
        coming = {name: sha256 for name, sha256 in coming.items() if found.get(name) != sha256 or name == _INDEX}
        stays = staged.keys() - coming.keys()
        outdated = {name for name in ours - stays if retired.get(name)}
        leaving = {*coming, *retired, *(f"{OUTDATED}/{name}" for name in outdated)} & found.keys() - stays
        _refuse_in_use([self.path / name for name in sorted(leaving) if not _can_move(self.path / name)])

        aside = {name: self._free_name(name) for name in sorted(leaving - ours)}
        places = {name: f"{_LEAVING}/{name}" for name in sorted(leaving - outdated)} | aside
        places |= {name: f"{OUTDATED}/{name}" for name in sorted(outdated)}
        first = [(_INDEX, places.pop(_INDEX))] if _INDEX in places else []
        renames = [*places.items(), *((f"{_STAGING}/{name}", name) for name in coming if name != _INDEX)]
        if _INDEX in coming:
            with written_whole(self.path / _MARKER) as file:
                file.write(_INCOMPLETE)
            renames = [(_MARKER, _INDEX), *renames, (_INDEX, _MARKER), (f"{_STAGING}/{_INDEX}", _INDEX)]
        settled = {name: sums for name, sums in written.items() if name not in retired and name not in kept}
        settled |= {name: [found[name]] for name in kept if name in ours}
        settled |= {f"{OUTDATED}/{name}": [found[name]] for name in outdated}
        settled |= {name: [sha256] for name, sha256 in staged.items()}
        with _uninterrupted():
            _rename_all([(self.path / source, self.path / target) for source, target in first + renames])
            self.state, self._written, self._waiting = dict(state), settled, None
            self._save(state, settled)
        for name, place in aside.items():
            say(f'{short(self.path / name)} was not as fmlib had written it, so it is kept as "{Path(place).name}".')
        for folder in (_STAGING, _LEAVING):
            shutil.rmtree(self.path / folder, ignore_errors=True)
        for emptied in sorted({parent for name in retired for parent in Path(name).parents[:-1]}, reverse=True):
            with suppress(OSError):
                (self.path / emptied).rmdir()

    def _hashes_unless_in_use(self, names: Iterable[str]) -> dict[str, str]:
        """Return the SHA-256 of those that exist. A folder in a file's place has ""."""
        found, in_use = {}, []
        for name in sorted(name for name in names if os.path.lexists(self.path / name)):
            try:
                found[name] = self._sha256(name)
            except PermissionError:
                in_use.append(self.path / name)
        _refuse_in_use(in_use)
        return found

    def _save(self, state: Mapping[str, Any], written: Mapping[str, list[str]]) -> None:
        manifest = {"format": FORMAT, "state": state, "files": written}
        with written_whole(self.path / MANIFEST) as file:
            file.write(json.dumps(manifest | ({"waiting": self._waiting} if self._waiting else {})).encode())

    @unwatched()
    def _sha256(self, name: str) -> str:
        return file_digest(self.path / name) if (self.path / name).is_file() else ""

    def _free_name(self, name: str) -> str:
        path = PurePosixPath(name)
        names = (path.with_stem(f"{path.stem} (kept {number})") for number in itertools.count(1))
        return str(next(candidate for candidate in names if not (self.path / candidate).exists()))


def _can_move(path: Path) -> bool:
    """Windows refuses to rename a file that is open, even to its own name. A virus scanner soon lets go."""
    for wait_s in (0.05, 0.2, 0):
        try:
            path.replace(path)
        except PermissionError:
            time.sleep(wait_s)
        else:
            return True
    return False


def _refuse_in_use(paths: Sequence[Path]) -> None:
    if paths:
        are, them = ("is", "it") if len(paths) == 1 else ("are", "them")
        raise FileInUseError(
            f"{' and '.join(map(short, paths))} {are} open in another program, or not yours to replace. Close {them} "
            "and run again. The folder is as it was, and the new results are saved, so nothing will be recomputed."
        )


def _rename_all(renames: Sequence[tuple[Path, Path]]) -> None:
    """Make these renames, or else take back those that were made."""
    for done, (source, target) in enumerate(renames):
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            source.replace(target)
        except OSError as error:
            for origin, moved in reversed(renames[:done]):
                moved.replace(origin)
            if isinstance(error, PermissionError):
                _refuse_in_use([target if OWN in source.parts else source])
            raise


def _stays_inside(name: str) -> bool:
    return not (name.startswith("/") or ".." in PurePosixPath(name).parts or {"\\", ":"} & set(name))


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C until the block has ended."""
    caught: list[int] = []
    before = {sign: signal.signal(sign, lambda n, _: caught.append(n)) for sign in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for sign, handler in before.items():
            signal.signal(sign, handler)
    if caught:
        raise KeyboardInterrupt
