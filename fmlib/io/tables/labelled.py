"""SPSS, Stata and SAS files, with their value labels, dates and declared missing values."""

import re
import unicodedata
import warnings
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pyreadstat

from fmlib.io import limits
from fmlib.io.files import damaged_as
from fmlib.io.tables.grid import Grid, make_grid, pack, stored_text
from fmlib.io.tables.options import TableOptions
from fmlib.io.values import Decimal
from fmlib.problems import InputError, Note

_PROGRAMS = {"sav": "an SPSS", "por": "an SPSS", "dta": "a Stata", "sas7bdat": "a SAS", "xport": "a SAS"}
_DURATION_FORMAT = re.compile(r"(?i)([DM]?TIME|HHMM|MMSS)[0-9.]*")


def read_labelled(path: Path, form: str, options: TableOptions) -> Grid:
    """Read a file with pyreadstat's reader for `form`. Rows are numbered as cases are, from 1."""
    limits.TABLE_BYTES.check(path.stat().st_size)
    if form == "xport" and path.stat().st_size % 80:  # it stores no count of its rows, but is made of whole cards
        raise InputError("this SAS transport file is cut short. Save or copy it again.")
    with damaged_as(f"{_PROGRAMS[form]} file"), warnings.catch_warnings(action="ignore"):
        _, meta = _read(path, form, options.encoding, metadataonly=True)
        limits.TABLE_COLUMNS.check(meta.number_columns)
        limits.TABLE_ROWS.check(meta.number_rows or 0)
        limits.TABLE_CELLS.check((meta.number_rows or 0) * meta.number_columns)
        columns, meta = _read(path, form, options.encoding)
        timed = [name for name in columns if _DURATION_FORMAT.fullmatch(meta.original_variable_types[name] or "")]
        if timed:  # pyreadstat wraps a duration at 24 hours
            seconds, _ = _read(path, form, options.encoding, usecols=timed, disable_datetime_conversion=True)
            columns |= {name: [_duration(value) for value in seconds[name]] for name in timed}
        notes, texts, value_labels = [], [], {}
        for position, (name, values) in enumerate(columns.items()):
            cells = _texts(values, name, meta, options.decimal)
            missing = [_declared_missing(value, meta.missing_ranges.get(name, ())) for value in values]
            if any(missing):
                cells = ["" if absent else cell for cell, absent in zip(cells, missing, strict=True)]
                text = (
                    f"Column {name} has {sum(missing):,} of the values that the file declares missing, read as empty."
                )
                notes.append(Note("missing values", text))
            texts.append([name, *cells])
            if labels := meta.variable_value_labels.get(name):
                codes = _texts(list(labels), name, meta, options.decimal)
                value_labels[position] = dict(zip(codes, map(str.strip, labels.values()), strict=True))
        grid = make_grid(pack(zip(*texts, strict=True)), first_row=0)
    grid.notes, grid.value_labels = notes, value_labels
    return grid


def _read(path: Path, form: str, encoding: str | None, **choices: Any) -> tuple[dict[str, Any], Any]:
    """The file's own encoding comes first, as the study's may be meant for another table."""
    read = getattr(pyreadstat, f"read_{form}")
    choices |= {"output_format": "dict"} | ({"user_missing": True} if form == "sav" else {})
    try:
        return read(str(path), **choices)
    except (UnicodeError, pyreadstat.ReadstatError) as error:
        if form == "por" or not (isinstance(error, UnicodeError) or "encoding" in str(error)):
            raise
        if encoding is None:
            raise InputError(
                "its text is not in the encoding that it declares. Name its code page, such as `encoding: cp1252`."
            ) from None
        return read(str(path), encoding=encoding, **choices)


def _duration(seconds: Any) -> timedelta | None:
    return None if seconds is None or seconds != seconds else timedelta(seconds=seconds)


def _declared_missing(value: Any, ranges: Sequence[dict[str, Any]]) -> bool:
    return any(
        isinstance(value, str if isinstance(span["lo"], str) else int | float) and span["lo"] <= value <= span["hi"]
        for span in ranges
    )


def _texts(values: Sequence[Any], name: str, meta: Any, decimal: Decimal | None) -> list[str]:
    single = meta.readstat_variable_types[name] == "float"  # Stata's default, in which 12.3 is 12.30000019
    zeros = re.fullmatch(r"(?:[NZ]|%0)([0-9]{1,2})(?:\.0?[fg]?)?", meta.original_variable_types[name] or "")
    texts = []
    for value in values:
        if single and isinstance(value, float):
            value = float(str(np.float32(value)))
        elif isinstance(value, datetime):
            value = value.replace(microsecond=0) + timedelta(milliseconds=round(value.microsecond / 1000))
        text = unicodedata.normalize("NFC", stored_text(value, decimal))
        texts.append(text.zfill(int(zeros[1])) if zeros and text.isdigit() else text)
    return texts
