"""Adding rows to a text table that people also edit, in whatever dialect their spreadsheet saved it."""

import codecs
import csv
import io
import math
import os
import re
import shutil
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock, Timeout

from fmlib.io.formulas import guarded
from fmlib.io.tables import TableOptions, read_table
from fmlib.problems import InputError

_LOCK_WAIT_S = 20.0
_MARKS = {codecs.BOM_UTF8: "utf-8", codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


def append_rows(
    path: Path,
    options: TableOptions,
    columns: Sequence[str],
    rows: Sequence[Mapping[str, Any]],
    check: Callable[[Path], object],
) -> None:
    """Add all the rows or none. `check` raises an `InputError` for a file that must not be kept.

    The longer table is written aside and read back, and takes the old one's place only if it gives
    the old rows and the new. So a kill, a full disk or a misjudged dialect leaves the old one whole.
    """
    if path.suffix.lower() not in (".csv", ".tsv", ".txt"):
        raise InputError(
            f"{path.name}: fmlib adds rows only to text tables. Type the row into it yourself, or save it as "
            f'"CSV UTF-8" and move {path.name} out of the study\'s folder.'
        )
    real = path.resolve()
    try:
        with (
            FileLock(real.with_name(f".{real.name}.lock"), timeout=_LOCK_WAIT_S),
            _draft_beside(real, path.name) as draft,
        ):
            check(path)
            old = real.read_bytes() if real.exists() else b""
            if old and not os.access(real, os.W_OK):
                raise InputError(f"{path.name} is read-only. Nothing was added. Make it writable, and try again.")
            before = read_table(path, options).frame if old else pd.DataFrame(columns=list(columns))
            _write_draft(draft, old, before, rows, options)
            check(draft)
            if real.exists():
                shutil.copymode(real, draft)
                if real.read_bytes() != old:
                    raise InputError(
                        f"{path.name} was saved by another program just now. Nothing was added. Try again."
                    )
            draft.replace(real)
    except Timeout:
        raise InputError(f"Someone else is writing to {path.name}. Nothing was added. Try again.") from None
    except OSError as error:
        raise InputError(
            f"{path.name} could not be written ({error.strerror}). Nothing was added, and its rows are as they were. "
            "Close it in Excel, check that the disk has room, and try again."
        ) from None


@contextmanager
def _draft_beside(real: Path, name: str) -> Iterator[Path]:
    """Give a hidden path in the table's own folder, and let messages about it speak of `name`.

    On Windows a file keeps the rights of the folder that it was made in, and a temporary folder's shut others out.
    """
    draft = real.with_name(f".{uuid.uuid4().hex[:8]}.{name}")
    try:
        yield draft
    except InputError as error:
        raise InputError(*(text.replace(draft.name, name) for text in error.problems)) from None
    finally:
        draft.unlink(missing_ok=True)


def _write_draft(
    draft: Path, old: bytes, before: pd.DataFrame, rows: Sequence[Mapping[str, Any]], options: TableOptions
) -> None:
    used = dict.fromkeys(name for row in rows for name, value in row.items() if _cell(value, "."))
    lacking = [name for name in used if name not in before]
    names = [*before.columns, *lacking]
    kept = before.reindex(columns=names, fill_value="").to_numpy().tolist()
    for content, added in _dialects(old, before, rows, lacking, options):
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        try:
            after = read_table(draft, options).frame
        except InputError:
            continue
        if list(after.columns) == names and _trimmed(after.to_numpy().tolist()) == _trimmed(kept + added):
            return
    raise InputError(
        f"{draft.name} is saved in a form that the new row cannot be added to, perhaps because its encoding lacks "
        'one of the letters. Nothing was added. Save it as "CSV UTF-8", with a name over each column, and try again.'
    )


def _dialects(
    old: bytes, before: pd.DataFrame, rows: Sequence[Mapping[str, Any]], lacking: list[str], options: TableOptions
) -> Iterator[tuple[bytes, list[list[str]]]]:
    """Give the longer file and its new cells, for each dialect that the old one may be in."""
    old = old or codecs.BOM_UTF8 + ",".join(before.columns).encode() + b"\r\n"  # the mark tells Excel that it is UTF-8
    mark = next((mark for mark in _MARKS if old.startswith(mark)), b"")
    encodings = [_MARKS[mark]] if mark else [*filter(None, [options.encoding]), "utf-8", "cp1252"]
    numbers = " ".join(cell for name in before if name.endswith("_s") for cell in before[name])
    for encoding in encodings:
        try:
            text = old[len(mark) :].decode(encoding)
        except UnicodeError:
            continue
        lines = re.split(r"(\r\n|\n|\r)", text)
        header = max(range(len(lines)), key=lambda i: (sum(n in lines[i].casefold() for n in before.columns), -i))
        delimiter = max(",;\t|", key=lines[header].count)
        comma = "," in numbers or (delimiter == ";" and "." not in numbers)
        lines[header] += "".join(delimiter + name for name in lacking)
        newline = lines[1] if len(lines) > 1 else "\r\n"
        cells = [[_cell(row.get(name, ""), "," if comma else ".") for name in [*before, *lacking]] for row in rows]
        longer = io.StringIO(newline="")
        longer.write("".join(lines) + (newline if lines[-1] else ""))
        csv.writer(longer, delimiter=delimiter, lineterminator=newline).writerows(map(guarded, row) for row in cells)
        try:
            yield mark + longer.getvalue().encode(encoding), cells
        except UnicodeError:
            continue


def _cell(value: object, decimal: str) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(value).removesuffix(".0").replace(".", decimal)
    return str(value)


def _trimmed(rows: list[list[str]]) -> list[list[str]]:
    return [[cell.strip() for cell in row] for row in rows]
