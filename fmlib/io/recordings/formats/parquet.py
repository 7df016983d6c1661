"""Recordings as Parquet, read one column at a time."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from fmlib.io import limits
from fmlib.io.devices import Device, Place
from fmlib.io.recordings.contents import (
    Contents,
    Floats,
    Trace,
    Wanted,
    as_floats,
    find_name,
    likely_time,
    named_places,
    split_unit,
    time_place,
)
from fmlib.io.recordings.formats.cells import TimeColumn, to_numbers, with_dates
from fmlib.io.recordings.formats.turns import OPENING_ROWS, Turns, notice_turns
from fmlib.io.recordings.timestamps import unused_time_column
from fmlib.io.values import quoted
from fmlib.problems import InputError

_NUMERIC = (pa.types.is_floating, pa.types.is_integer, pa.types.is_boolean, pa.types.is_decimal)
_WORDED = (pa.types.is_string, pa.types.is_large_string, pa.types.is_dictionary)


def read(path: Path, wanted: Wanted, device: Device) -> Contents:
    contents = Contents()
    with path.open("rb") as stream:
        file = pyarrow.parquet.ParquetFile(stream, page_checksum_verification=True)
        names, about = file.schema_arrow.names, file.metadata
        rows = max(about.num_rows, sum(about.row_group(k).num_rows for k in range(about.num_row_groups)))
        limits.SAMPLES.check(rows * len(wanted))
        limits.check_unpacked(path.stat().st_size, rows * len(wanted))

        def column(name: str, place: Place) -> tuple[str, pa.Array]:
            numbered = place.source is None and place.column is not None and place.column <= len(names)
            key = find_name(names[(place.column or 1) - 1] if numbered else place.source or name, names, "column")
            cells = file.read([key], use_threads=False).column(0).combine_chunks()
            cells = cells.dictionary_decode() if pa.types.is_dictionary(cells.type) else cells
            return key, pc.cast(cells, pa.string()) if pa.types.is_large_string(cells.type) else cells

        signals = []
        for name, source in wanted.items():
            key, cells = column(name, source)
            signals += [key] if name in device.channels else []
            contents.traces[name] = Trace(_samples(key, cells, device, name in device.marks), unit=split_unit(key)[1])
        turns, stamps = Turns(wanted), None
        for key in turns.columns:
            turns.add(key, column(key, Place(source=key))[1])
        spare = unused_time_column(names, device)
        if place := time_place(names, wanted, device) or (Place(source=spare) if spare else None):
            key, cells = column("time", place)
            if device.date_place:
                cells = with_dates(column("date", device.date_place)[1], cells)
            times = TimeColumn(key, device)
            try:
                for at in range(0, len(cells), 1_000_000):
                    times.add(cells[at : at + 1_000_000], device.decimal)
            except InputError:
                if not spare:
                    raise
            else:
                del cells
                stamps = times.stamps()
        turns.split(contents, stamps, device)
        if signals and not turns.columns and rows:
            plain = [one.name for one in file.schema_arrow if any(test(one.type) for test in (*_NUMERIC, *_WORDED))]
            opening = next(file.iter_batches(OPENING_ROWS, columns=plain, use_threads=False)).to_pydict()
            texts = {key: ["" if cell is None else str(cell) for cell in cells] for key, cells in opening.items()}
            notice_turns(contents, texts, [key for key in signals if key in texts])
    pa.default_memory_pool().release_unused()
    return contents


def places(path: Path) -> dict[str, Place]:
    """Return every series that a profile could name."""
    fields = pyarrow.parquet.read_schema(path)
    time = likely_time(fields.names)
    return named_places([one.name for one in fields if one.name == time or any(test(one.type) for test in _NUMERIC)])


def _samples(name: str, cells: pa.Array, device: Device, button: bool) -> Floats:
    kind = cells.type
    if pa.types.is_string(kind):
        values, wrong = to_numbers(cells, device.decimal, button=button)
        if len(wrong):
            found = quoted(cells[wrong[0]].as_py())
            raise InputError(f"row {wrong[0] + 1}, {name}: {found} is not a number. Store the column as numbers.")
        return as_floats(values)
    if pa.types.is_boolean(kind) or pa.types.is_decimal(kind) or pa.types.is_null(kind):
        cells = pc.cast(cells, pa.float64() if pa.types.is_decimal(kind) else pa.float32())
    elif not (pa.types.is_floating(kind) or pa.types.is_integer(kind)):
        raise InputError(f'"{name}" holds {kind}, not numbers. Check the device profile.')
    return as_floats(np.asarray(cells.to_numpy(zero_copy_only=False)))
