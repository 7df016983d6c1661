"""A cache keyed on content. An entry is a zip of arrays, whose checksums reveal damage."""

import errno
import functools
import importlib.metadata
import json
import os
import sys
import tempfile
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from fmlib.dependencies import Uses, changed, depend_on
from fmlib.dependencies.states import DETECTING, READING, source_digest
from fmlib.problems import RunError
from fmlib.storage import cache_folder, digest, written_whole

_READING = ("numpy", "scipy", "pandas", "pyarrow", "edfio", "h5py", "openpyxl", "python-calamine", "pyreadstat")
_DETECTING = (*_READING, "scikit-learn", "torch", "pywavelets")
_REPORTING = (*_DETECTING, "statsmodels", "patsy", "firthmodels", "pingouin", "plotly", "papermill")
_STEPS = {
    "simulating": ((*READING, "simulate"), _READING),
    "reading": (READING, _READING),
    "detecting": (DETECTING, _DETECTING),
    "reporting": ((), _REPORTING),
}
"""The parts of fmlib, where none stands for all, and the libraries that each step uses."""


@functools.cache
def versions(step: str = "reporting") -> dict[str, str]:
    """Return the versions of Python and of the libraries that a step uses."""
    return {"python": sys.version.split()[0], **{name: _version(name) for name in _STEPS[step][1]}}


@functools.cache
def _version(library: str) -> str:
    try:
        return importlib.metadata.version(library)
    except importlib.metadata.PackageNotFoundError:
        return "not installed"


@functools.cache
def code_digest(step: str) -> str:
    """Return a digest of the source and the libraries on which a step's results depend."""
    return digest(source_digest(*_STEPS[step][0]), versions(step))


def table_digest(table: pd.DataFrame) -> str:
    rows = pd.util.hash_pandas_object(table, index=False) if table.size else pd.Series([len(table)])
    return digest(list(table.columns), rows.to_numpy().tobytes().hex())


@contextmanager
def _writing_in(folder: Path) -> Iterator[None]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise RunError(
            f"The cache in {folder} cannot be written ({error.strerror}). Set FMLIB_CACHE to a folder that you may "
            "write in."
        ) from None


@dataclass(frozen=True)
class Cache:
    folder: Path
    fresh_since_ns: int = 0
    """Entries written before this are ignored."""

    @classmethod
    def open(cls, *, fresh: bool = False) -> "Cache":
        folder = cache_folder()
        if not fresh:
            return cls(folder)
        with _writing_in(folder), tempfile.TemporaryFile(dir=folder) as clock:  # shared storage has a clock of its own
            return cls(folder, os.fstat(clock.fileno()).st_mtime_ns)

    def path(self, key: str) -> Path:
        return self.folder / "entries" / key[:2] / f"{key}.npz"

    def save(self, key: str, entry: Mapping[str, Any], uses: Uses | None = None) -> None:
        """Store named arrays, tables, and values that JSON can hold. They hold only while `uses` stand as they did."""
        members, kinds, values = {}, {}, {}
        for name, value in entry.items():
            if isinstance(value, pd.DataFrame):
                kinds[name], members[f"_{name}"] = "table", _table_to_bytes(value)
            elif isinstance(value, np.ndarray | np.generic):
                kinds[name], members[f"_{name}"] = "array", np.asarray(value)
            else:
                kinds[name], values[name] = "value", value
        header = json.dumps({"key": key, "kinds": kinds, "values": values, "uses": uses or {}}).encode()
        with _writing_in(self.folder), written_whole(self.path(key)) as file:
            np.savez(file, allow_pickle=False, header=np.frombuffer(header, np.uint8), **members)

    def load(self, key: str) -> dict[str, Any] | None:
        """Return an entry, or None where it is absent or damaged, or something that was used to make it has changed."""
        entry, uses = self._read(key)
        return None if changed(uses) else entry

    def require(self, key: str, what: str) -> dict[str, Any]:
        """Return an entry that this run has stored or seen. `what` begins the message if it has gone."""
        entry, uses = self._read(key)
        if entry is None:
            raise RunError(f"{what} vanished from the cache during the run. Run again.")
        depend_on(uses)
        return entry

    def uses(self, key: str) -> Uses:
        """Return what a user's code used to make an entry."""
        return self._read(key)[1]

    def arrays_on_disk(self, key: str) -> Mapping[str, NDArray[Any]]:
        """Return an entry of arrays, known to be whole, which are read only when looked up."""
        return _ArraysOnDisk(self.path(key))

    def _read(self, key: str) -> tuple[dict[str, Any] | None, Uses]:
        try:
            with self.path(key).open("rb") as file, np.load(file, allow_pickle=False) as stored:
                header = json.loads(stored["header"].tobytes())
                if header["key"] != key or os.fstat(file.fileno()).st_mtime_ns < self.fresh_since_ns:
                    return None, {}
                entry = {}
                for name, kind in header["kinds"].items():
                    value = header["values"][name] if kind == "value" else stored[f"_{name}"]
                    entry[name] = _table_from_bytes(value) if kind == "table" else value
                return entry, header.get("uses", {})
        except MemoryError:
            raise
        except Exception:  # damage can surface in the zip, the array header, JSON or Arrow
            return None, {}


class _ArraysOnDisk(Mapping[str, NDArray[Any]]):
    def __init__(self, path: Path) -> None:
        self._path = path
        with zipfile.ZipFile(path) as stored:
            self._names = [name[1 : -len(".npy")] for name in stored.namelist() if name.startswith("_")]

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self:
            raise KeyError(name)
        with np.load(self._path, allow_pickle=False) as stored:
            return np.asarray(stored[f"_{name}"])

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def _table_to_bytes(frame: pd.DataFrame) -> NDArray[np.uint8]:
    table, sink = pa.Table.from_pandas(frame, preserve_index=False, nthreads=1), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema, options=pa.ipc.IpcWriteOptions(compression="lz4")) as writer:
        writer.write_table(table)
    return np.frombuffer(sink.getvalue(), np.uint8)


def _table_from_bytes(stored: NDArray[np.uint8]) -> pd.DataFrame:
    return pa.ipc.open_stream(pa.py_buffer(stored)).read_all().to_pandas(use_threads=False)
