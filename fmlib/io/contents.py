"""What the reader of each format hands on: values as stored, before any unit or even grid."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fmlib.events import Spans, as_spans
from fmlib.io.devices import Source
from fmlib.io.values import fold_name
from fmlib.problems import InputError, Note, suggest

Wanted: TypeAlias = Mapping[str, Source]


class Trace(NamedTuple):
    values: NDArray[np.floating]
    """NaN where a value is missing."""
    rate_hz: float | None = None
    """Where the file states it."""
    times_s: NDArray[np.float64] | None = None
    """Where the file has timestamps. Traces on one clock share one array."""
    unit: str = ""
    """Where the file states it."""


class Annotation(NamedTuple):
    onset_s: float
    duration_s: float
    text: str
    source: str | None = None


@dataclass
class Contents:
    traces: dict[str, Trace] = field(default_factory=dict)
    annotations: list[Annotation] = field(default_factory=list)
    start: datetime | None = None
    gaps: Spans = field(default_factory=as_spans)
    notes: list[Note] = field(default_factory=list)


def find_name(wanted: str, names: Iterable[str], what: str) -> str:
    """Return the name that is `wanted`, or else the only one that differs from it in case and spacing alone."""
    names = list(names)
    found = [name for name in names if name == wanted] or [n for n in names if fold_name(n) == fold_name(wanted)]
    if len(found) > 1:
        raise InputError(f'more than one {what} is named "{wanted}". Rename all but one.')
    if not found:
        raise InputError(f'there is no {what} "{wanted}", which the device profile names. {suggest(wanted, names)}')
    return found[0]


def pick_column(matrix: np.ndarray, name: str, column: int | None) -> NDArray[np.floating]:
    """Return one series from a vector, or from a matrix whose longer side is time."""
    if matrix.dtype.kind not in "fiub" or matrix.ndim > 2 or matrix.size < 2:
        raise InputError(f'"{name}" is not a vector or matrix of real numbers. Check the device profile.')
    matrix = np.atleast_2d(matrix)
    series = matrix.T if matrix.shape[0] >= matrix.shape[1] else matrix
    if column is None and len(series) > 1:
        raise InputError(f'"{name}" has {len(series)} columns. Say which with `column:` in the device profile.')
    if (column or 1) > len(series):
        raise InputError(f'"{name}" has no column {column}, only {len(series)}. Check the device profile.')
    return np.ascontiguousarray(series[(column or 1) - 1], dtype=np.float32 if matrix.dtype == "f4" else float)
