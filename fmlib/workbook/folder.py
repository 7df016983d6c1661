"""A folder of outputs. It knows which files it wrote, and touches no others."""

import hashlib
import itertools
import json
import shutil
import signal
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Any

from filelock import FileLock, Timeout

from fmlib.problems import InputError
from fmlib.storage import OWN, file_digest, written_whole
from fmlib.workbook.messages import say, short

FORMAT = 1
_OUTDATED = "outdated"


@contextmanager
def locked(out: Path) -> Iterator[None]:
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

    def __init__(self, path: Path) -> None:
        self.path = path
        self.state: dict[str, Any] = {}
        """Whatever the last `publish` was given to remember."""
        self._written: dict[str, list[str]] = {}
        """The SHA-256 of each file of ours. While files are being replaced, it has the old and the new."""
        self._staged: dict[str, str] = {}
        self._retired: dict[str, bool] = {}
        self._staging = path / OWN / "staging"
        try:
            stored = json.loads((path / OWN / "manifest.json").read_bytes())
            version, state, written = stored["format"], stored["state"], dict(stored["files"])
        except (OSError, ValueError, KeyError, TypeError):
            return  # then no file here counts as ours
        if version != FORMAT:
            raise InputError(f"{short(path)} was written by a newer fmlib. Upgrade, or choose another --out.")
        self.state, self._written = state, {name: sums for name, sums in written.items() if _stays_inside(name)}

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

    def retire(self, names: Iterable[str], *, keep: bool) -> None:
        """Mark files as no longer current. With `keep` they go to the `outdated` folder."""
        self._retired |= {name: keep and not name.startswith(f"{OWN}/") for name in names}

    def publish(self, state: Mapping[str, Any]) -> None:
        ours = {name: self._sha256(name) for name in self._retired if self._is_ours(name)}
        moves = {f"{_OUTDATED}/{name}": (self.path / name, sha) for name, sha in ours.items() if self._retired[name]}
        moves |= {name: (self._staging / name, sha256) for name, sha256 in self._staged.items()}
        gone = [name for name in ours if not self._retired[name] and name not in self._staged]
        foreign = [name for name in {*moves, *self._retired} if self._is_foreign(name, moves.get(name, (0, ""))[1])]
        for name in moves:
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
        settled = {name: sums for name, sums in self._written.items() if name not in self._retired}
        settled |= {name: [sha256] for name, (_, sha256) in moves.items()}
        either = {name: [*self._written.get(name, ()), *settled.get(name, ())] for name in self._written | settled}
        self._save(self.state, either)
        with _uninterrupted():
            for name in sorted(foreign):
                self._set_aside(name)
            for name, (source, _) in moves.items():
                source.replace(self.path / name)
            for name in gone:
                (self.path / name).unlink()
            self._save(state, settled)
        shutil.rmtree(self._staging, ignore_errors=True)
        for folder in {(self.path / name).parent for name in self._retired} - {self.path}:
            with suppress(OSError):
                folder.rmdir()
        self.state, self._written, self._staged, self._retired = dict(state), settled, {}, {}

    def _save(self, state: Mapping[str, Any], written: Mapping[str, list[str]]) -> None:
        with written_whole(self.path / OWN / "manifest.json") as file:
            file.write(json.dumps({"format": FORMAT, "state": state, "files": written}).encode())

    def _sha256(self, name: str) -> str:
        return file_digest(self.path / name) if (self.path / name).is_file() else ""

    def _is_ours(self, name: str) -> bool:
        return self._sha256(name) in self._written.get(name, ())

    def _is_foreign(self, name: str, coming_sha256: str) -> bool:
        if name.startswith(f"{OWN}/") or not _stays_inside(name) or not (self.path / name).exists():
            return False
        return not self._is_ours(name) and self._sha256(name) != coming_sha256

    def _set_aside(self, name: str) -> None:
        path = self.path / name
        free = (path.with_stem(f"{path.stem} (kept {number})") for number in itertools.count(1))
        kept = path.rename(next(candidate for candidate in free if not candidate.exists()))
        say(f'{short(path)} was not as fmlib had written it, so it is kept as "{kept.name}".')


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
