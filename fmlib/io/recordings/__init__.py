"""Reading a recording of any format into even channels in standard units, with its gaps, marks and notes."""

import glob
import importlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np
import pandas as pd

from fmlib.events import to_spans
from fmlib.io import limits
from fmlib.io.devices import ButtonProfile, Device
from fmlib.io.files import reading, unreadable_as
from fmlib.io.recordings.buttons import button_marks
from fmlib.io.recordings.channels import make_channels
from fmlib.io.recordings.clocks import Clocks
from fmlib.io.recordings.contents import Contents, Wanted
from fmlib.io.recordings.dropouts import blank_zero_rows
from fmlib.io.recordings.formats.signatures import format_of
from fmlib.io.recordings.marks import annotation_marks, as_meant, marks_table
from fmlib.io.recordings.plausibility import doubt_sensors, doubt_units
from fmlib.problems import InputError, Note
from fmlib.recording import CALIBRATION_LABELS, Recording

__all__ = ["read_recording"]

FORMAT_NAMES = {"text": "text", "matlab": "a MATLAB file", "edf": "EDF", "parquet": "Parquet", "hdf5": "HDF5"}
_LAST_WORD = re.compile(r"(.+)[-_ .][^\W\d_]+")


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
    return list(dict.fromkeys([path, *(_beside(path, button) for button in device.marks.values())]))


def read_recording(path: Path, device: Device) -> Loaded:
    """Read a recording as its device profile describes it. Whatever is wrong with the file raises `InputError`.

    Parameters
    ----------
    path
        The recording, in any format that docs/devices.md lists.
    device
        Its profile, from `load_device`.

    Returns
    -------
    The `recording`, in g, deg/s or V; its `marks`, in seconds from the first sample; and `notes` of each repair.

    Examples
    --------
    >>> import tempfile
    >>> from fmlib.io.devices import load_device
    >>> belt = load_device({"rate_hz": 2, "channels": {"z": {"kind": "acceleration", "site": "abdomen", "unit": "mg"}}})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "night.csv").write_text("z\\n1000\\n1500\\n500\\n")
    ...     recording, marks, notes = read_recording(Path(folder, "night.csv"), belt)
    >>> recording.duration_s, recording.channels[0].values.tolist()
    (1.5, [1.0, 1.5, 0.5])
    """
    path = Path(path)
    homes = {name: _beside(path, button) for name, button in device.marks.items()}
    buttons = {
        file: {name: device.marks[name] for name, home in homes.items() if home == file}
        for file in recording_files(path, device)
    }
    with reading_recording(path):
        contents = read_contents(path, {**device.channels, **buttons[path]}, device)
        notes, clocks = contents.notes, Clocks(contents, device)
        blank_zero_rows(contents, device)
        channels, gaps = make_channels(contents, clocks, device)
        notes += doubt_sensors(contents, clocks, device)
        clocks.check({channel.rate_hz for channel in channels})
        recording = Recording(channels, gaps, clocks.start, device.hum_hz)
        notes += doubt_units(recording, device)
        found = annotation_marks(contents.annotations + clocks.comments(), device, recording.duration_s, notes)
        notes += filter(None, (_check_pair(path, button) for button in device.marks.values()))
    unannotated = device.model_copy(update={"annotations": ()})
    for file, wanted in buttons.items():
        with reading_recording(file):
            other = contents if file == path else read_contents(file, wanted, unannotated)
            for name, button in wanted.items():
                sampled = clocks.of(name, button) if file == path else clocks.of_companion(other, name, button)
                found += button_marks(name, sampled, button, recording, notes)
        if file != path:
            notes += [note._replace(text=f"{file.name}: {note.text}") for note in other.notes]
    marks = marks_table(as_meant(found, notes))
    postures = {label: to_spans(marks, label) for label in CALIBRATION_LABELS if any(m.label == label for m in found)}
    notes = [note._replace(caution=bool(note.caution)) for note in dict.fromkeys(notes)]
    return Loaded(replace(recording, calibration=postures), marks, notes)


@contextmanager
def reading_recording(path: Path) -> Iterator[None]:
    """Report any failure as a problem with the file. Silence NumPy, since a damaged file may hold any float."""
    with reading(path), unreadable_as("a recording"), np.errstate(all="ignore"):
        yield


def _beside(path: Path, button: ButtonProfile) -> Path:
    """Return a button's file. If the whole name finds none, 001_signal.mat may go with 001_bp.mat."""
    if button.file is None:
        return path
    stems = [session_name(path)]
    if button.beside:
        pattern = "(.+)".join(map(re.escape, button.beside.split("{stem}")))
        stems = [found[1]] if (found := re.fullmatch(pattern, path.name, re.IGNORECASE)) else stems
    elif found := _LAST_WORD.fullmatch(stems[0]):
        stems.append(found[1])
    files = [path.parent / button.file.replace("{stem}", stem) for stem in stems]
    return next((file for file in files if file.exists()), files[0])


def _check_pair(path: Path, button: ButtonProfile) -> Note | None:
    """Note a button's file whose name differs in its last word. Refuse it if it fits another recording too."""
    file = _beside(path, button)
    if not button.file or button.beside or file.name == button.file.replace("{stem}", session_name(path)):
        return None
    stem = str(_LAST_WORD.sub(r"\1", session_name(path)))
    for other in sorted(path.parent.glob(f"{glob.escape(stem)}*{glob.escape(path.suffix)}")):
        if file == path or (other not in (path, file) and _beside(other, button) == file):
            raise InputError(
                f"it is not clear which recording {file.name} goes with. Give the recording's own name in the device "
                'profile, as in `beside: "{stem}_signal.mat"`.'
            )
    return Note("marks", f"The button was read from {file.name}, whose name differs in its last word.")


def read_contents(path: Path, wanted: Wanted, device: Device) -> Contents:
    limits.RECORDING_BYTES.check(path.stat().st_size)
    name = format_of(path)
    dated = device.date_column is not None and any(name in device.channels for name in wanted)
    if name not in ("text", "parquet") and (dated or any(source.where for source in wanted.values())):
        key = "date_column" if dated else "where"
        raise InputError(f"`{key}` in the device profile is only for text and Parquet. Remove it, or export as CSV.")
    with unreadable_as(FORMAT_NAMES[name]):
        return reader_of(name).read(path, wanted, device)


def reader_of(name: str) -> ModuleType:
    return importlib.import_module(f"fmlib.io.recordings.formats.{name}")  # each has a library that is slow to import
