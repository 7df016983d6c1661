"""The files of a lock: where each is, the version of their format, and tables that read back as they were written.

A lock holds only text: JSON, YAML and CSV. Reading it runs no code.
"""

import json
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from fmlib.io.formulas import guarded_frame, unguarded
from fmlib.problems import InputError

FORMAT = 1
RECORD = "fmlib-lock.json"
"""The file by which a folder is known to be a lock."""
TABLES, NOTEBOOKS, REPORTS, ENVIRONMENT = "tables", "notebooks", "reports", "environment"

NO_SIGNALS = "This report needs the signals, which a lock does not hold, and cannot be rerun without them."

_MEND = "Run `fmlib verify` on the lock, and restore what it names from another copy."
_DTYPES = {"number": "float64", "single-precision number": "float32", "integer": "int64", "logical": "bool"}
_TEXT, _OPTIONAL_TEXT = "text", "text, missing where empty"


def is_lock(folder: Path) -> bool:
    return (folder / RECORD).is_file()


def lock_around(path: Path) -> Path | None:
    """Return the lock that a path is, or lies in."""
    path = path.resolve()
    return next(filter(is_lock, (path, *path.parents)), None)


def read_record(folder: Path) -> dict[str, Any]:
    """Return what a lock says of itself, if this fmlib can read its format."""
    try:
        record = dict(json.loads((folder / RECORD).read_bytes()))
        version = int(record["format"])
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{RECORD}: it is damaged or missing. {_MEND}") from None
    if version > FORMAT:
        raise InputError(
            f"{RECORD}: this lock is in format {version}, and this fmlib reads up to format {FORMAT}. Upgrade fmlib, "
            f"or install the one in the lock's {ENVIRONMENT} folder."
        )
    return record


def damaged(name: str, error: Exception) -> InputError:
    cause = "it is missing" if isinstance(error, FileNotFoundError) else f"it is damaged ({error})"
    return InputError(f"{name}: {cause}. {_MEND}")


def write_table(folder: Path, name: str, table: pd.DataFrame) -> dict[str, str]:
    """Write `name`, a path from the lock's folder, and return the type of each column."""
    types = {str(column): _type_of(cells) for column, cells in table.items()}
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    compression: Any = {"method": "gzip", "compresslevel": 1, "mtime": 0} if name.endswith(".gz") else None
    # The line ending of RFC 4180. With it, text that holds either of its characters is put in quotes.
    guarded_frame(table).to_csv(folder / name, index=False, lineterminator="\r\n", compression=compression)
    return types


def read_table(folder: Path, name: str, types: Mapping[str, str]) -> pd.DataFrame:
    """Read what `write_table` wrote. Numbers come back to the last bit, and "NA" and "007" as text."""
    columns = list(types)
    try:
        cells = pd.read_csv(folder / name, header=None, dtype=str, na_filter=False, skip_blank_lines=False)
        if [unguarded(header) for header in cells.iloc[0]] != columns:
            raise ValueError(f"its columns should be {', '.join(columns)}")
        cells = cells.iloc[1:].set_axis(columns, axis=1).reset_index(drop=True)
        return pd.DataFrame({column: _typed(cells[column], kind) for column, kind in types.items()})
    except (OSError, ValueError, KeyError, EOFError, zlib.error) as error:
        raise damaged(name, error) from None


def _type_of(cells: pd.Series) -> str:
    if pd.api.types.is_integer_dtype(cells):
        return "integer"
    for kind, dtype in _DTYPES.items():
        if cells.dtype == dtype:
            return kind
    return _OPTIONAL_TEXT if cells.isna().any() else _TEXT


def _typed(cells: pd.Series, kind: str) -> pd.Series:
    if kind in (_TEXT, _OPTIONAL_TEXT):
        guarded = cells.str.startswith("'")
        text = cells.mask(guarded, cells[guarded].map(unguarded)) if guarded.any() else cells
        return text if kind == _TEXT else text.where(text != "")
    if kind == "logical":
        if not cells.isin(["True", "False"]).all():
            raise ValueError(f"{cells.name} should hold only True and False")
        return cells == "True"
    return pd.Series(cells.replace("", "nan").to_numpy(object).astype(_DTYPES[kind]))
