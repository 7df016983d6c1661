"""Recordings as delimited text, read in pieces so that memory follows the samples and not the file."""

import codecs
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from fmlib.io import limits
from fmlib.io.devices import Device, Place
from fmlib.io.files import blocks, marked_encoding
from fmlib.io.recordings.contents import Contents, Trace, Wanted, counted
from fmlib.io.recordings.formats.cells import TimeColumn, to_numbers, with_dates
from fmlib.io.recordings.formats.layout import Layout, every_column, find_layout, is_commented_row, opening_columns
from fmlib.io.recordings.formats.lines import COMMENT, MONITOR_STAMP, SPACES, split, value_labels
from fmlib.io.recordings.formats.titles import read_titles, with_date_order
from fmlib.io.recordings.formats.turns import Turns, notice_turns
from fmlib.io.recordings.timestamps import counted_on
from fmlib.io.values import MISSING, Decimal, decimal_marks, quoted
from fmlib.problems import InputError, Note

PIECE_BYTES = 1 << 22

_HEAD_LINES = 1500
_MOST_DAMAGED = 0.01
"""The share of rows that may be unreadable. More means that the file is not what its profile says."""
_FOOTER_LINES = 20
_SUMMARY = re.compile(rb'(?im)^"?(totals?|sum|summe|gesamt|mean|average|mittelwert|moyenne)\b')


def read(path: Path, wanted: Wanted, device: Device) -> Contents:
    contents = Contents()
    lines, pieces, added = _opened(path, contents.notes)
    head = [_decoded(line, device.encoding) for line in lines[:_HEAD_LINES]]
    layout = find_layout(head, wanted, device)
    device = device if device.date_order else with_date_order(head[: layout.first_line], device)
    rows = _Rows(layout, Turns(wanted), device, contents.notes, layout.first_line + 1 - added, head[0])
    for piece in itertools.chain([b"\n".join(lines[layout.first_line :])], pieces):
        rows.add(piece)
    count = rows.finish()
    for name in wanted:
        contents.traces[name] = Trace(np.frombuffer(rows.values[name])[:count], unit=layout.units[name])
    stamps, rows.times = rows.times.stamps() if rows.times else None, None
    contents.comments = rows.comments
    rows.turns.split(contents, stamps._replace(offsets=stamps.offsets[:count]) if stamps else None, device)
    signals = [index for name, index in layout.columns.items() if name in device.channels]
    if signals and not layout.whose:
        opening = opening_columns(head, layout)
        notice_turns(contents, dict(opening.values()), [opening[index][0] for index in signals if index in opening])
    if layout.counter is not None and not layout.whose:
        counts = np.frombuffer(rows.counts)[:count]
        name = (
            "".join(layout.header[layout.counter : layout.counter + 1])
            or f"column {layout.counter + 1 - layout.stamped}"
        )
        contents.unused_counter = name, counted_on(counts[np.isfinite(counts)], 0)
    contents.start = contents.start or layout.numeric.start
    if layout.numeric.rate_hz:
        contents.stated_rates.append(("the rate in the file's opening rows", layout.numeric.rate_hz))
    read_titles(
        [line for line in head[: layout.first_line] if split(line, layout.delimiter) != layout.header], contents, device
    )
    for name in sorted({profile.source for profile in device.annotators if profile.source} - set(layout.texts)):
        text = f'There is no column "{name}", which the device profile names under `annotations`.'
        contents.notes.append(Note("marks", text, caution=True))
    return contents


def places(path: Path) -> dict[str, Place]:
    """Return every series that a profile could name."""
    return every_column([_decoded(line, None) for line in _opened(path, [])[0][:_HEAD_LINES]])


def _opened(path: Path, notes: list[Note]) -> tuple[list[bytes], Iterator[bytes], int]:
    """Return the first piece as its opening lines and its rest, the other pieces, and how many lines were added."""
    pieces = _whole_lines(_as_bytes_with_newlines(blocks(path, limits.RECORDING_BYTES, notes)))
    head = next(pieces, b"")
    if head[:1024].rstrip(b"\0").count(0) > 2 and not re.match(rb"[^\0]*\n[^\0]*\n", head):
        raise InputError(
            "this is not text, EDF, BDF, MATLAB, HDF5 or Parquet. If it is a logger's own format, export it as CSV "
            "with the maker's program."
        )
    if labels := value_labels([_decoded(line, None) for line in head.split(b"\n", 200)[:200]]):
        header, unlabelled = labels
        return [header.encode(), *unlabelled(head).split(b"\n", _HEAD_LINES)], map(unlabelled, pieces), 1
    return head.split(b"\n", _HEAD_LINES), pieces, 0


def _decoded(line: bytes, encoding: str | None) -> str:
    """Decode leniently. A wrong code page can spoil a column's name, but cannot change its numbers."""
    try:
        return line.decode().replace("\ufeff", "").replace("\0", "\ufffd")
    except UnicodeDecodeError:
        return line.decode(encoding or "cp1252", "replace").replace("\0", "\ufffd")


def _as_bytes_with_newlines(stream: Iterator[bytes]) -> Iterator[bytes]:
    first = next(stream, b"")
    encoding, held = marked_encoding(first), b""
    decoder = codecs.getincrementaldecoder(encoding)("replace") if encoding and encoding != "utf-8-sig" else None
    for block in itertools.chain([first.removeprefix(codecs.BOM_UTF8)], stream):
        block = held + (decoder.decode(block).encode() if decoder else block)
        if b"\r" in block:
            whole = block.rstrip(b"\r")
            held = block[len(whole) :][:2]
            block = whole.replace(b"\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        yield block
    yield held[:1].replace(b"\r", b"\n")


def _whole_lines(stream: Iterator[bytes]) -> Iterator[bytes]:
    """Yield pieces that end at the end of a line. Only the last may not."""
    waiting = bytearray()
    for block in stream:
        waiting += block
        while len(waiting) > 2 * PIECE_BYTES:
            if not (stop := waiting.rfind(b"\n", 0, PIECE_BYTES) + 1):
                if waiting.count(0) < PIECE_BYTES:
                    raise InputError(f"a line is over {PIECE_BYTES:,} bytes long. Save one row for each sample.")
                waiting = bytearray(re.sub(b"\0+", b"\0", waiting))  # space that a logger took and never filled
                continue
            yield bytes(waiting[:stop])
            del waiting[:stop]
    yield bytes(waiting)


def _joined(lines: list[bytes], delimiter: bytes, width: int) -> Iterator[tuple[int, bytes]]:
    """Number the lines, and join those of a quoted remark. A stray quote must not swallow the rows after it."""
    taken = 0
    for number, line in enumerate(lines):
        if number < taken:
            continue
        if line.count(b'"') % 2:
            following = lines[number + 1 : number + 20]
            closing = next((k for k, other in enumerate(following) if b'"' in other), None)
            inside = [other.split(b'"')[0] for other in following[: (closing or 0) + 1]]
            is_row = re.compile(rb"[-+\d\s.,;|:eE]*\d[-+\s.,;|:eE]*").fullmatch
            if closing is not None and not any(o.count(delimiter) >= width - 1 and is_row(o[:200]) for o in inside):
                taken = number + closing + 2
                line = b" ".join(lines[number:taken])
        yield number, line


def _remarks_in(text: str) -> list[str]:
    """LabChart may put several on a line, each after #* or a channel's number."""
    return [part.strip() for part in re.split(r"#(?:\*|\d+ )|^\s*(?:#+|%+|//+)", text) if part.strip()]


class _Rows:
    """Gathers the wanted columns. A row that cannot be read keeps its place, as missing values."""

    def __init__(self, layout: Layout, turns: Turns, device: Device, notes: list[Note], line: int, title: str) -> None:
        self._title, self._title_again = None if layout.first_line < 2 else title.strip(), 0
        self._layout, self._device, self._notes = layout, device, notes
        self.turns = turns
        self.values = {name: bytearray() for name in layout.columns}
        self.times = None if layout.time is None else TimeColumn(layout.time_name, device)
        self._timed = device.time is not None and layout.time is not None
        self._used = sorted(
            {
                *layout.columns.values(),
                *layout.texts.values(),
                *layout.whose.values(),
                *(k for k in (layout.time, layout.date, layout.counter) if k is not None),
            }
        )
        self.counts = bytearray()
        self.comments: list[tuple[int, str, str | None]] = []
        needed = [index for name, index in layout.columns.items() if name in device.channels]
        self._least_width = 1 + max([*needed, (layout.time or 0) * self._timed])
        self._decimal = device.decimal
        self._line, self._count, self._filled = line, 0, 0
        self._faults: list[tuple[int, str]] = []  # the row, and what is wrong on its line

    def add(self, piece: bytes) -> None:
        if self._layout.stamped:
            piece = re.sub(MONITOR_STAMP.pattern.encode(), rb"\1\2" + self._layout.delimiter.encode(), piece)
            piece = re.sub(rb"(?m)^([-\d/]{8,10}) ", rb"\1T", piece)  # a space may be the delimiter
        piece = self._without_cut_line(piece)
        if self._layout.delimiter == SPACES and b'"' not in piece:
            piece = re.sub(rb"(?m)^ | $", b"", re.sub(rb"[ \t]{2,}|\t", b" ", piece))
        count = piece.count(b"\n")
        if not count:
            return
        columns, lines, faults = self._quick(piece, count), np.arange(count), dict[int, str]()
        remarks: list[tuple[int, str]] = []
        if columns is None:
            piece, remarks = self._without_remarks(piece)
            columns = self._quick(piece, count) if remarks else None
        if columns is None:
            columns, lines, faults = self._careful(piece, remarks)
        self.comments += [(self._count + int(np.searchsorted(lines, line)), text, None) for line, text in remarks]
        for name, index in self._layout.texts.items():
            rows = np.flatnonzero(pc.is_valid(columns[index]).to_numpy(zero_copy_only=False))
            texts = zip(rows.tolist(), columns[index].drop_null().to_pylist(), strict=True)
            self.comments += [
                (self._count + row, text, name) for row, text in texts if text.strip().lower() not in MISSING
            ]
        limits.TABLE_ROWS.check(len(self.comments))
        for name, index in self._layout.whose.items():
            self.turns.add(name, columns[index])
        if self._layout.date is not None and self._layout.time is not None:
            columns[self._layout.time] = with_dates(columns[self._layout.date], columns[self._layout.time])
        self._decimal = self._decimal or self._find_decimal(columns)
        filled = np.zeros(len(lines), bool)
        for name, index in self._layout.columns.items():
            values, wrong = to_numbers(columns[index], self._decimal, button=name in self._device.marks)
            self.values[name].extend(values.tobytes())
            filled |= ~np.isnan(values)
            faults = self._wrong_cells(columns[index], wrong, f"{name} is not a number") | faults
        if self._layout.counter is not None:
            self.counts += to_numbers(columns[self._layout.counter], ".").values.tobytes()
        if self.times is not None and self._layout.time is not None:
            try:
                wrong = self.times.add(columns[self._layout.time], self._decimal)
            except InputError:
                if self._timed:
                    raise
                self.times = None
            if self._timed:
                faults = (
                    self._wrong_cells(columns[self._layout.time], wrong, f"{self._layout.time_name} is not a time")
                    | faults
                )
                filled = pc.is_valid(columns[self._layout.time]).to_numpy(zero_copy_only=False)
                filled[wrong] = False
        sound = lines < piece.rstrip(b',;|"\t \n').count(b"\n") + bool(piece.strip(b',;|"\t \n'))  # not empty
        sound[list(faults)] = filled[list(faults)]
        if sound.any():
            self._filled = self._count + len(sound) - int(sound[::-1].argmax())
        self._faults += [
            (self._count + row, f"line {self._line + lines[row]}: {faults[row]}") for row in sorted(faults)
        ]
        self._line, self._count = self._line + count, self._count + len(lines)
        limits.SAMPLES.check(self._count * len(self.values))
        self._refuse_if_damaged(len(self._faults) - _FOOTER_LINES, max(self._count, 1_000_000))

    def finish(self) -> int:
        """Report the rows that could not be read, and return how many stand before any footer or empty rows."""
        footer = [fault for row, fault in self._faults if row >= self._filled]
        inside = [fault for row, fault in self._faults if row < self._filled]
        self._refuse_if_damaged(
            len(inside) if self._filled and len(footer) <= _FOOTER_LINES else len(self._faults),
            self._count if self._filled else -1,
        )
        if inside:
            text = f"Read as missing: values on {counted(len(inside), 'line')}. The first is {inside[0]}."
            self._notes.append(Note("missing values", text, caution=True))
        if self._title_again and not self._timed:
            text = f"The titles start again on line {self._title_again:,}, as when recordings are joined."
            self._notes.append(Note("repeated header", f"{text} Any time lost there is unknown.", caution=True))
        if footer:
            text = f"Left out: {counted(len(footer), 'line')} at the end; {footer[0]}."
            self._notes.append(Note("cut short", text, caution=len(footer) > _FOOTER_LINES))
        if not self._count:
            raise InputError("there are no rows of numbers under the header. Check that it is the right file.")
        if not self._timed and not any(name in self._device.channels for name in self.values):
            return self._count - len(footer)  # a button may be blank at rest
        if (empty := self._count - self._filled - len(footer)) > _FOOTER_LINES:
            self._notes.append(Note("cut short", f"Left out: {counted(empty, 'empty row')} at the end."))
        return self._filled

    def _refuse_if_damaged(self, damaged: int, count: int) -> None:
        if damaged > max(3 * (count >= 0), _MOST_DAMAGED * count):
            if self._title_again:
                raise InputError(
                    f"line {self._title_again}: the titles start again, so the file holds several recordings. "
                    "Export each block to a file of its own."
                )
            raise InputError(
                f"{self._faults[0][1]}. In all, {len(self._faults):,} of {self._count:,} rows cannot be read. "
                "Check the columns and `decimal` in the device profile, or export the file again."
            )

    @staticmethod
    def _wrong_cells(cells: pa.Array, rows: np.ndarray, cause: str) -> dict[int, str]:
        texts = cells.take(rows).to_pylist()
        return {row: f"{quoted(text)} under {cause}" for row, text in zip(rows.tolist(), texts, strict=True)}

    def _without_cut_line(self, piece: bytes) -> bytes:
        """Many sound files lack a final newline, so keep such a line unless it is shorter than those before it."""
        if piece.endswith(b"\n") or not piece:
            return piece
        stop = piece.rfind(b"\n") + 1
        last = piece[stop:].rstrip(b"\x1a")
        if not last.strip(b"\0\xff \t"):
            return piece[:stop]
        lines = [*piece[max(0, stop - 20_000) : stop].split(b"\n")[1:-1][-100:], last]
        *before, cells = (split(_decoded(line, self._device.encoding), self._layout.delimiter) for line in lines)
        shortest = min((len(row[-1]) for row in before if len(row) == len(cells) and row), default=np.inf)
        unused = len(cells) == self._layout.width and len(cells) - 1 not in self._used
        if b"\0" not in last and cells and (unused or len(cells[-1]) >= shortest or not before):
            return piece[:stop] + last + b"\n"
        line = self._line + piece.count(b"\n")
        self._notes.append(Note("cut short", f"The last line ({line:,}) is unfinished, and was left out."))
        return piece[:stop]

    def _without_remarks(self, piece: bytes) -> tuple[bytes, list[tuple[int, str]]]:
        """Take off what stands after a row's last column, if it is words or a comment. Return each with its line."""
        layout, mark = self._layout, re.escape(self._layout.delimiter)
        cell = rf'[^{mark}\n#"]*+'
        row = rf"[-+.\d ](?:{cell}{mark}){{{max(layout.width, len(layout.header)) - 1}}}"
        after = rf"(?:{mark} *(?=[#A-Za-z]|//)|(?<=[\d ])(?=#))"
        kept, remarks, line, at = [], [], 0, 0
        for found in re.finditer(rf"(?m)^{row}{cell}({after}(.*))".encode(), piece):
            text = _decoded(found[2], self._device.encoding)
            if text.strip(f" {layout.delimiter}").lower() in MISSING or re.match(
                r"\s*[-+.\d]*[A-Za-z]", found[0].decode("latin-1")
            ):
                continue
            kept.append(piece[at : found.start(1)].rstrip(b" "))
            line, at = line + piece.count(b"\n", at, found.end()), found.end()
            remarks += [(line, part) for part in _remarks_in(text.rstrip(layout.delimiter))]
        return b"".join([*kept, piece[at:]]), remarks

    def _quick(self, piece: bytes, count: int) -> dict[int, pa.Array] | None:
        """Let Arrow split a piece in which every line is a whole row."""
        if self._used[-1] >= self._layout.width or any(sign in piece for sign in (b"#", b"%", b"\0")):
            return None
        if _SUMMARY.search(piece, len(piece) - 2000):
            return None
        if b"//" in piece or self._repeats_header(piece):
            return None
        used = [str(index) for index in self._used]
        try:
            table = pyarrow.csv.read_csv(
                pa.py_buffer(piece),
                pyarrow.csv.ReadOptions(
                    use_threads=False, block_size=len(piece) + 1, column_names=list(map(str, range(self._layout.width)))
                ),
                pyarrow.csv.ParseOptions(delimiter=self._layout.delimiter),
                pyarrow.csv.ConvertOptions(
                    include_columns=used,
                    column_types=dict.fromkeys(used, pa.string()),
                    null_values=[""],
                    strings_can_be_null=True,
                ),
            )
        except pa.ArrowInvalid:
            return None
        return {int(name): table[name].combine_chunks() for name in used} if len(table) == count else None

    def _repeats_header(self, piece: bytes) -> bool:
        header = self._layout.header
        name = next((header[k] for k in self._used if header[k : k + 1] not in ([], [""])), None)
        if name is None or name.encode() not in piece:
            return False
        return re.search(rb'\n(?:\xef\xbb\xbf)?"?' + re.escape(header[0].encode()), b"\n" + piece) is not None

    def _careful(
        self, piece: bytes, remarks: list[tuple[int, str]]
    ) -> tuple[dict[int, pa.Array], np.ndarray, dict[int, str]]:
        """Split line by line. Return the cells, the line of each row, and the faults by row."""
        layout, rows, lines, faults = self._layout, list[list[str]](), [], {}
        most = max(layout.width, len(layout.header))
        for number, raw in _joined(piece.split(b"\n")[:-1], layout.delimiter.encode(), self._least_width):
            line = _decoded(raw, self._device.encoding)
            if self._title and line.strip() == self._title:
                self._title_again = self._title_again or self._line + number
            if comment := COMMENT.match(line):
                if not is_commented_row(line, layout.delimiter, layout.width):
                    remarks += [(number, text) for text in _remarks_in(line) if self._device.annotators]
                    continue
            elif not line.strip() and most > 1 and layout.delimiter not in line:
                continue
            cells = [cell.strip() for cell in split(line, layout.delimiter)] or [""]
            if cells == layout.header:
                text = f"The header is repeated on line {self._line + number:,}, as when files are joined."
                unknown = "" if self._timed else " Without timestamps, any time lost there is unknown."
                self._notes.append(Note("repeated header", text + unknown, caution=not self._timed))
                continue
            misshapen = any(cells[most:]) or (len(cells) < self._least_width and any(cells))
            if misshapen or comment or b"\0" in raw or _SUMMARY.match(raw):
                faults[len(rows)] = f"{quoted(line)} is not a row of samples"
                cells = []
            rows.append(cells)
            lines.append(number)
        columns = {
            k: pa.array([row[k] or None if k < len(row) else None for row in rows], pa.string()) for k in self._used
        }
        return columns, np.array(lines, int), faults

    def _find_decimal(self, columns: dict[int, pa.Array]) -> Decimal | None:
        """Return the mark that the cells prove, or None while none has one."""
        used = [cells for index, cells in columns.items() if index != self._layout.counter]
        if not any(pc.any(pc.match_substring(cells, ",")).as_py() for cells in used) and self._layout.delimiter != ";":
            return "." if any(pc.any(pc.match_substring(cells, ".")).as_py() for cells in used) else None
        marked = [cells.filter(pc.match_substring_regex(cells, "^[^:]*[.,][^:]*$"))[:2000] for cells in used]
        sample = pd.Series(pa.concat_arrays(marked), dtype=str).str.strip()
        proved = decimal_marks(sample)
        if len(proved) == 2:  # the rarer is then a fault
            return "," if sample.str.contains(",").mean() > sample.str.contains(".", regex=False).mean() else "."
        if proved:
            return "," if "," in proved else "."
        if len(unclear := sample[sample.str.fullmatch(r"[-+]?\d+[.,]\d{3}")]):
            raise InputError(
                f"{quoted(unclear.iloc[0])} may hold a decimal mark or a thousands separator. "
                'Set `decimal: "."` or `decimal: ","` in the device profile.'
            )
        return None
