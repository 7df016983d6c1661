"""EDF, BDF and their plus forms. Each signal keeps its own rate, and only those wanted are held in memory.

The records are streamed here, and not read by edfio, because a discontinuous file needs the onset of each.
"""

import itertools
import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fmlib.io import limits
from fmlib.io.devices import Device, Place
from fmlib.io.files import blocks
from fmlib.io.recordings.contents import Annotation, Contents, Floats, Trace, Wanted, counted, find_index, named_places
from fmlib.io.values import quoted
from fmlib.problems import InputError, Note

_FIELD_BYTES = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
_ANNOTATION_LABELS = ("EDF Annotations", "BDF Annotations")
_TIMED_TEXTS = re.compile(rb"([-+]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14(.*)\x14", re.DOTALL)
_NEXT_ENTRY = re.compile(
    rb"\0|(?<=\x14)(?=[-+]\d+\.\d+(?:\x15[\d.]+)?\x14[^\0])|(?<=\x14\x14)(?=[-+]\d+(?:\x15[\d.]+)?\x14[^\0])"
)
"""Each entry should end with a zero byte, but Nihon Kohden's run on."""
_MEND = "Export the file again."


class _Signal(NamedTuple):
    label: str
    unit: str
    ranges: tuple[str, ...]
    """The least and greatest physical values, then the least and greatest stored ones."""
    samples: int
    place: slice
    """Its bytes in each record."""


class _Header(NamedTuple):
    start: datetime | None
    discontinuous: bool
    records: int
    record_s: float
    sample_bytes: int
    signals: list[_Signal]


def read(path: Path, wanted: Wanted, device: Device) -> Contents:
    contents = Contents()
    stream = blocks(path, limits.RECORDING_BYTES, contents.notes)
    header, rest = _read_header(stream)
    measured = [signal for signal in header.signals if signal.label not in _ANNOTATION_LABELS]
    labels = [signal.label for signal in measured]
    chosen = {n: measured[find_index(n, s, labels, "signal")] for n, s in wanted.items()}
    texts = [signal for signal in header.signals if signal.label in _ANNOTATION_LABELS]
    stored = _read_records(itertools.chain([rest], stream), header, [*chosen.values(), *texts], contents.notes)
    count = len(stored[0])
    onsets_s, annotations = _read_annotations(stored[len(chosen) :], count, contents.notes)
    first_s = float(np.nan_to_num(onsets_s[0]))
    places_s = _record_places(onsets_s - first_s, header)
    for (name, signal), data in zip(chosen.items(), stored, strict=False):
        rate_hz = round(signal.samples / header.record_s, 9)
        limits.RATE_HZ.check(rate_hz)
        button = device.marks.get(name)
        if button and button.threshold is None and header.sample_bytes == 3 and signal.label.lower() == "status":
            values = data[:, ::3] + data[:, 1::3] * np.float32(256)  # the triggers; the top byte is the amplifier's
        else:
            values = _physical(data, signal, header.sample_bytes)
        if places_s is not None:
            limits.MISSING_SAMPLES.check((places_s[-1] - count * header.record_s) * rate_hz * len(chosen))
            values = _with_holes(values, np.round(places_s * rate_hz).astype(int))
        contents.traces[name] = Trace(values.ravel(), rate_hz, unit=signal.unit)
    contents.annotations = [mark._replace(onset_s=mark.onset_s - first_s) for mark in annotations]
    contents.start = header.start and header.start + timedelta(seconds=first_s)
    return contents


def places(path: Path) -> dict[str, Place]:
    """Return every series that a profile could name."""
    signals = _read_header(blocks(path, limits.RECORDING_BYTES, []))[0].signals
    return named_places([signal.label for signal in signals if signal.label not in _ANNOTATION_LABELS])


def _text(data: bytes) -> str:
    try:
        return data.decode().strip(" \0")
    except UnicodeDecodeError:
        return data.decode("latin-1").strip(" \0")


def _number(text: str, what: str) -> float:
    if not re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d\d?)?", text):
        raise InputError(f"the header gives {quoted(text) if text else 'nothing'} for {what}. {_MEND}")
    return float(text.replace(",", "."))


def _read_header(stream: Iterator[bytes]) -> tuple[_Header, bytes]:
    def at_least(data: bytes, size: int) -> bytes:
        while len(data) < size:
            if not (more := next(stream, b"")):
                raise InputError("the file ends inside its header. Copy it again.")
            data += more
        return data

    data = at_least(b"", 256)
    count = int(_number(_text(data[252:256]), "the number of signals"))
    record_s = _number(_text(data[244:252]), "the length of a record")
    if count < 1 or record_s <= 0:
        raise InputError("the file holds no signals. Name the recording itself, and not a file of annotations.")
    data, at, columns = at_least(data, 256 * (count + 1)), 256, []
    for width in _FIELD_BYTES:
        columns.append([_text(data[at + k * width : at + (k + 1) * width]) for k in range(count)])
        at += count * width
    sample_bytes, signals, first = 3 if data[0] == 0xFF else 2, [], 0
    for label, _, unit, *ranges, _, samples_text, _ in zip(*columns, strict=True):
        samples = int(_number(samples_text, f"the samples of {quoted(label)} in a record"))
        if samples < 1:
            raise InputError(f"the header gives {quoted(label)} no samples. {_MEND}")
        signals.append(_Signal(label, unit, tuple(ranges), samples, slice(first, first + samples * sample_bytes)))
        first += samples * sample_bytes
    records = int(_number(_text(data[236:244]) or "-1", "the number of records"))
    return _Header(_start(data), data[195:197] == b"+D", records, record_s, sample_bytes, signals), data[at:]


def _start(header: bytes) -> datetime | None:
    """Return None where the date is unreadable or was removed for anonymity."""
    recording = header[88:168]
    try:
        day, month, year = map(int, re.split(rb"\D", header[168:176].strip()))
        hour, minute, second = map(int, re.split(rb"\D", header[176:184].strip()))
        full = re.match(rb"Startdate \d\d-\w\w\w-(\d{4})", recording)
        year = int(full[1]) if full else year + (1900 if year >= 85 else 2000)
        start = datetime(year, month, day, hour, minute, second)
    except ValueError:
        return None
    return None if recording.startswith(b"Startdate X") or (year, month, day) == (1985, 1, 1) else start


def _read_records(stream: Iterator[bytes], header: _Header, kept: list[_Signal], notes: list[Note]) -> list[np.ndarray]:
    """Return the bytes of each signal kept, with a row for each whole record."""
    size, waiting, count = header.signals[-1].place.stop, bytearray(), 0
    pieces: list[list[np.ndarray]] = [[] for _ in kept]
    for block in stream:
        waiting += block
        if whole := len(waiting) // size:
            records = np.frombuffer(waiting[: whole * size], np.uint8).reshape(whole, size)
            del waiting[: whole * size]
            for signal, piece in zip(kept, pieces, strict=True):
                piece.append(records[:, signal.place].copy())
            count += whole
            limits.DURATION_S.check(count * header.record_s)
    if not count:
        raise InputError("the file ends before its first whole record. Copy it again.")
    held = f"{count * header.record_s:,.1f} s"
    promised = f"{header.records * header.record_s:,.1f} s"
    if header.records <= 0:
        notes.append(Note("cut short", f"The recorder did not close the file. Its {held} of whole records were read."))
    elif count < header.records:
        notes.append(Note("cut short", f"The file holds {held} of the {promised} that its header gives.", caution=True))
    elif count > header.records:
        text = f"The file holds {held}, but its header gives {promised}, and only that was read."
        notes.append(Note("cut short", text, caution=True))
        count = header.records
    return [np.concatenate(pieces.pop(0))[:count] for _ in kept]


def _physical(data: np.ndarray, signal: _Signal, sample_bytes: int) -> Floats:
    low, high, least, most = (_number(text, f"the range of {quoted(signal.label)}") for text in signal.ranges)
    if low == high or least == most:
        raise InputError(f"the header gives {quoted(signal.label)} an empty range, so it has no scale. {_MEND}")
    if sample_bytes == 2:
        whole = data.view("<i2")
    else:
        whole = data[:, 2::3].view(np.int8).astype(np.int32)
        for byte in (1, 0):
            whole <<= 8
            whole |= data[:, byte::3]
    gain = (high - low) / (most - least)
    values = np.empty(whole.shape, np.float32 if sample_bytes == 2 else np.float64)
    rows = max(1, 1_000_000 // signal.samples)
    for at in range(0, len(whole), rows):
        values[at : at + rows] = whole[at : at + rows] * gain + (low - least * gain)
    return values


def _read_annotations(signals: list[np.ndarray], count: int, notes: list[Note]) -> tuple[Floats, list[Annotation]]:
    """Return the onset of each record, which is its first and empty annotation, and all the others."""
    onsets_s, annotations, broken = np.full(count, np.nan), [], 0
    for number, records in enumerate(signals):
        for row, record in enumerate(records):
            for position, entry in enumerate(filter(None, _NEXT_ENTRY.split(record.tobytes().rstrip(b"\0")))):
                if not (found := _TIMED_TEXTS.fullmatch(entry)):
                    broken += not re.fullmatch(rb"[-+][\d.]+\x14", entry)
                    continue
                onset_s, texts = float(found[1]), found[3].split(b"\x14")
                if number == position == 0 and not texts[0]:
                    onsets_s[row] = onset_s
                annotations += [Annotation(onset_s, float(found[2] or 0), _text(text)) for text in texts if text]
    if broken:
        notes.append(Note("ignored mark", f"Not counted: {counted(broken, 'unreadable annotation')}.", caution=True))
    return onsets_s, annotations


def _record_places(onsets_s: Floats, header: _Header) -> Floats | None:
    """Return when each record starts, or None if they follow one another without a break."""
    breaks_s = np.diff(onsets_s) - header.record_s
    slack_s = min(1e-3, header.record_s / 10)
    wrong = np.flatnonzero(~(breaks_s > -slack_s))
    if len(wrong) and header.discontinuous:
        raise InputError(f"record {wrong[0] + 2:,} has no onset, or starts before the one before it ends. {_MEND}")
    if len(wrong) or not (breaks_s > slack_s).any():
        return None
    limits.DURATION_S.check(onsets_s[-1])
    return onsets_s


def _with_holes(records: Floats, firsts: np.ndarray) -> Floats:
    values = np.full(firsts[-1] + records.shape[1], np.nan, records.dtype)
    for first, record in zip(firsts.tolist(), records, strict=True):
        values[first : first + len(record)] = record
    return values
