"""SPSS, Stata and SAS files, with their value labels, dates and declared missing values."""

import re
import unicodedata
import warnings
from collections.abc import Mapping, Sequence
from datetime import date, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyreadstat

from fmlib.io import limits
from fmlib.io.files import unreadable_as
from fmlib.io.tables.grid import Grid, make_grid, pack, stored_text
from fmlib.io.tables.options import TableOptions
from fmlib.io.values import Decimal, some
from fmlib.problems import InputError, Note

_PROGRAMS = {"sav": "an SPSS", "por": "an SPSS", "dta": "a Stata", "sas7bdat": "a SAS", "xport": "a SAS"}
_SPSS_FORMATS = {"[AEJS]?DATE|QYR|MOYR|WKYR": ("date", 1), "DATETIME|YMDHMS": ("moment", 1), "[DM]?TIME": ("span", 1)}
_STATA_FORMATS: dict[str, tuple[str, float]] = {
    "%-?T?D.*": ("date", 86_400),
    r"%-?TC(?:HH?|MM|SS|\.S+|[AP]\.?M|[-_:.,+ ]|!.)+": ("span", 0.001),
    "%-?TC.*": ("moment", 0.001),
}
_SAS_FORMATS = {
    "DATE|(?:DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|WEEKDAT[EX]|WORDDAT[EX]|MONYY|NLDATE|(?:[BE]|IS)8601DA": ("date", 86_400),
    "DTDATE|(?:[BE]|IS)8601DN": ("date", 1),
    "DATETIME|DATEAMPM|MDYAMPM|NLDATM|(?:[BE]|IS)8601DT": ("moment", 1),
    "TIME|HHMM|MMSS|HOUR|TOD|TIMEAMPM|NLTIME|(?:[BE]|IS)8601TM": ("span", 1),
}
"""For each display format of a time: what its number stands for, and the seconds in one of its steps."""
_CLOCKS: dict[str, tuple[datetime, Mapping[str, tuple[str, float]]]] = {
    **dict.fromkeys(("sav", "por"), (datetime(1582, 10, 14), _SPSS_FORMATS)),
    "dta": (datetime(1960, 1, 1), _STATA_FORMATS),
    **dict.fromkeys(("sas7bdat", "xport"), (datetime(1960, 1, 1), _SAS_FORMATS)),
}
_NO_DATE = "(impossible date)"


def read_labelled(path: Path, form: str, options: TableOptions) -> Grid:
    """Read a file with pyreadstat's reader for `form`. Rows are numbered as cases are, from 1."""
    limits.TABLE_BYTES.check(path.stat().st_size)
    if form == "xport" and path.stat().st_size % 80:  # it stores no count of its rows, but is made of whole cards
        raise InputError("this SAS transport file is cut short. Save or copy it again.")
    with unreadable_as(f"{_PROGRAMS[form]} file"), warnings.catch_warnings(action="ignore"):
        _, meta = _read(path, form, options.encoding, metadataonly=True)
        limits.TABLE_COLUMNS.check(meta.number_columns)
        limits.TABLE_ROWS.check(meta.number_rows or 0)
        limits.TABLE_CELLS.check((meta.number_rows or 0) * meta.number_columns)
        columns, meta = _read(path, form, options.encoding)
        notes, texts, value_labels, missing_codes, captions = [], [], {}, {}, {}
        for position, (name, values) in enumerate(columns.items()):
            write = partial(_texts, name=name, meta=meta, form=form, decimal=options.decimal)
            cells = write(values)
            texts.append([name, *cells])
            if wrong := [case for case, cell in enumerate(cells, start=1) if cell == _NO_DATE]:
                notes.append(Note("dates", f"In case {some(wrong)}, {name} has a year that is not from 1 to 9999."))
            spans, letters = meta.missing_ranges.get(name, ()), meta.missing_user_values.get(name, ())
            if spans or letters:
                pairs = zip(values, cells, strict=True)
                missing_codes[position] = {cell for value, cell in pairs if value in letters or _within(value, spans)}
            if labels := meta.variable_value_labels.get(name):
                value_labels[position] = dict(zip(write(list(labels)), map(str.strip, labels.values()), strict=True))
            if caption := meta.column_names_to_labels.get(name):
                captions[position] = {caption}
        grid = make_grid(pack(zip(*texts, strict=True)), first_row=0)
    grid.notes, grid.value_labels, grid.missing_codes, grid.captions = notes, value_labels, missing_codes, captions
    grid.variable_labels = {position: " ".join(min(labels).split()) for position, labels in captions.items()}
    return grid


def _read(path: Path, form: str, encoding: str | None, **choices: Any) -> tuple[dict[str, Any], Any]:
    """The file's own encoding comes first, as the study's may be meant for another table."""
    read = getattr(pyreadstat, f"read_{form}")
    choices |= {"output_format": "dict", "disable_datetime_conversion": True}  # it wraps durations at 24 hours
    choices |= {"user_missing": True} if form in ("sav", "dta", "sas7bdat") else {}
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


def _time(seconds: float, kind: str, epoch: datetime) -> date | timedelta | str:
    """A format that shows only the time may hide a date."""
    try:
        span = timedelta(milliseconds=round(seconds * 1000))
        if kind == "span" and abs(seconds) <= 12 * limits.DURATION_S.most:
            return span
        return (epoch + span).date() if kind == "date" else epoch + span
    except OverflowError:
        return _NO_DATE


def _within(value: Any, ranges: Sequence[dict[str, Any]]) -> bool:
    return any(
        isinstance(value, str if isinstance(span["lo"], str) else int | float) and span["lo"] <= value <= span["hi"]
        for span in ranges
    )


def _texts(values: Sequence[Any], name: str, meta: Any, form: str, decimal: Decimal | None) -> list[str]:
    epoch, formats = _CLOCKS[form]
    shown = (meta.original_variable_types[name] or "").upper()
    clock = next((clock for pattern, clock in formats.items() if re.fullmatch(f"(?:{pattern})[0-9.]*", shown)), None)
    single = meta.readstat_variable_types[name] == "float"  # Stata's default, in which 12.3 is 12.30000019
    zeros = re.fullmatch(r"(?:[NZ]|%0)([0-9]{1,2})(?:\.0?[fg]?)?", meta.original_variable_types[name] or "")
    texts = []
    for value in values:
        if single and isinstance(value, float):
            value = float(str(np.float32(value)))
        if clock and isinstance(value, int | float) and value == value:
            value = _time(value * clock[1], clock[0], epoch)
        text = unicodedata.normalize("NFC", stored_text(value, decimal))
        texts.append(text.zfill(int(zeros[1])) if zeros and text.isdigit() else text)
    return texts
