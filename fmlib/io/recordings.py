"""Reading a recording of any format into even channels in standard units, with its gaps, marks and notes."""

import importlib
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from fmlib.events import to_spans
from fmlib.io import limits
from fmlib.io.buttons import button_marks
from fmlib.io.channels import make_channels
from fmlib.io.clocks import Clocks
from fmlib.io.contents import Contents, Wanted
from fmlib.io.devices import Device
from fmlib.io.files import damaged_as, first_bytes, reading
from fmlib.io.marks import annotation_marks, marks_table
from fmlib.io.plausibility import doubt_units
from fmlib.problems import InputError, Note
from fmlib.recording import CALIBRATION_LABELS, Recording

__all__ = ["read_recording"]

_FORMAT_NAMES = {"text": "text", "matlab": "a MATLAB file", "edf": "EDF", "parquet": "Parquet", "hdf5": "HDF5"}


class Loaded(NamedTuple):
    recording: Recording
    marks: pd.DataFrame
    """rater, onset_s, duration_s and label, sorted by onset."""
    notes: list[Note]


def session_name(path: Path) -> str:
    """Return a file's name without its extension, or without both of .csv.gz."""
    path = Path(path)
    return Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem


def recording_files(path: Path, device: Device) -> list[Path]:
    """Return the recording and the files beside it that its profile names, whether or not they exist."""
    path = Path(path)
    return list(dict.fromkeys([path, *(_beside(path, button.file) for button in device.marks.values())]))


def read_recording(path: Path, device: Device) -> Loaded:
    """Read a recording as its device profile describes it. Whatever is wrong with the file raises `InputError`."""
    path = Path(path)
    homes = {name: _beside(path, button.file) for name, button in device.marks.items()}
    buttons = {
        file: {name: device.marks[name] for name, home in homes.items() if home == file}
        for file in recording_files(path, device)
    }
    with _reading(path):
        contents = _read(path, {**device.channels, **buttons[path]}, device)
        notes, clocks = contents.notes, Clocks(contents, device)
        channels, gaps = make_channels(contents, clocks, device)
        clocks.check_unused_times()
        recording = Recording(channels, gaps, clocks.start, device.hum_hz)
        notes += doubt_units(recording, device)
        found = annotation_marks(contents.annotations, device, recording.duration_s, notes)
    for file, wanted in buttons.items():
        with _reading(file):
            other = contents if file == path else _read(file, wanted, device.model_copy(update={"annotations": ()}))
            for name, button in wanted.items():
                sampled = clocks.of(name, button) if file == path else clocks.of_companion(other, name, button)
                found += button_marks(name, sampled, button, recording, notes)
        if file != path:
            notes += [note._replace(text=f"{file.name}: {note.text}") for note in other.notes]
    marks = marks_table(found)
    postures = {label: to_spans(marks, label) for label in CALIBRATION_LABELS if any(m.label == label for m in found)}
    notes = [note._replace(caution=bool(note.caution)) for note in dict.fromkeys(notes)]
    return Loaded(replace(recording, calibration=postures), marks, notes)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Whatever goes wrong is a problem with the file. A damaged one holds any float, which the checks allow for."""
    with reading(path), damaged_as("a recording"), np.errstate(all="ignore"):
        yield


def _beside(path: Path, pattern: str | None) -> Path:
    return path if pattern is None else path.parent / pattern.replace("{stem}", session_name(path))


def _read(path: Path, wanted: Wanted, device: Device) -> Contents:
    limits.RECORDING_BYTES.check(path.stat().st_size)
    name = _format(path)
    reader = importlib.import_module(f"fmlib.io.formats.{name}")  # each has a library that is slow to import
    with damaged_as(_FORMAT_NAMES[name]):
        return reader.read(path, wanted, device)


def _format(path: Path) -> str:
    """Go by the first bytes, since files get renamed."""
    head = first_bytes(path)
    if packed := head.startswith(b"\x1f\x8b"):
        head = zlib.decompressobj(31).decompress(first_bytes(path, 65_536), 1024)
    if packed and head.startswith((b"MATLAB", b"\x89HDF", b"PAR1")):
        raise InputError("only text, EDF and BDF are read from gzip. Unpack the file.")
    if head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI"):
        return "matlab"
    if head.startswith(b"\x89HDF"):
        return "hdf5"
    if head.startswith(b"PAR1"):
        return "parquet"
    if head.startswith((b"0       ", b"\xffBIOSEMI")) and b"\n" not in head[:88]:
        return "edf"
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("this is a spreadsheet or a zip archive. Save the recording as CSV, or unpack it.")
    if path.suffix.lower() == ".mat":
        raise InputError("this is not a MATLAB file of version 5 to 7.3. Save it again with -v7, or copy it again.")
    if path.suffix.lower() in (".edf", ".bdf", ".h5", ".hdf5", ".parquet"):
        raise InputError(f"this does not start as {path.suffix.lower()} files do. Export or copy it again.")
    return "text"
