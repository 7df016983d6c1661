"""The variables of a MATLAB file of version 5 to 7.

SciPy's reader is not used: it takes longer to import than a recording takes to read, copies every matrix,
unpacks without limit, and can crash the interpreter on a damaged file. The tests compare the two.
"""

import math
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from isal import isal_zlib

from fmlib.io import limits

_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_LETTERS = {1: "u1", 2: "u1", 4: "u2", 17: "u2", 18: "u4"}
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_CELL, _STRUCT, _CHAR, _DOUBLE, _UINT64, _OPAQUE = 1, 2, 4, 6, 15, 17
_COMPLEX = 0x800
_PIECE_BYTES = 16_384
"""Packed bytes to inflate at once, so that what they give is still in the processor's cache when it is copied."""


def variables(path: Path) -> dict[str, Any]:
    """Return arrays, strings, dicts for structs, object arrays for cells, and None for any other sort of value."""
    data = memoryview(np.fromfile(path, np.uint8).data)
    order = "<" if data[126:128] == b"IM" else ">"
    found, unpacked = {}, 0
    for kind, body in _elements(data[128:], order):
        if not kind and not len(body):
            continue  # padding
        if kind == _COMPRESSED:
            kind, size = struct.unpack(order + "II", isal_zlib.decompressobj().decompress(body[:_PIECE_BYTES], 8))
            unpacked += size
            limits.check_unpacked(len(data), unpacked)
            body = _inflate(body, 8 + size)[8:]
        if kind != _MATRIX:
            raise ValueError("it holds something that is not a variable")
        name, value = _matrix(body, order)
        found[name] = value
    return found


def _inflate(packed: memoryview, size: int) -> memoryview:
    whole, inflater, filled = memoryview(np.empty(size, np.uint8).data), isal_zlib.decompressobj(), 0
    for at in range(0, len(packed), _PIECE_BYTES):
        piece = inflater.decompress(packed[at : at + _PIECE_BYTES])
        whole[filled : filled + len(piece)] = piece
        filled += len(piece)
    if filled != size or not inflater.eof:
        raise EOFError
    return whole


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(order + "II", data, at)
        if kind >> 16:  # up to four bytes share the tag
            yield kind & 0xFFFF, data[at + 4 : at + 4 + min(kind >> 16, 4)]
            at += 8
        elif at + 8 + size > len(data):
            raise EOFError
        else:
            yield kind, data[at + 8 : at + 8 + size]
            at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _matrix(body: memoryview, order: str) -> tuple[str, Any]:
    if not len(body):
        return "", np.empty((0, 0))
    parts = _elements(body, order)
    flags = struct.unpack_from(order + "I", next(parts)[1])[0]
    sort = flags & 0xFF
    if sort == _OPAQUE:
        return _name(next(parts)[1]), None
    shape = np.frombuffer(next(parts)[1], order + "u4").tolist()
    name, count = _name(next(parts)[1]), math.prod(shape)
    if _DOUBLE <= sort <= _UINT64 and not flags & _COMPLEX:
        kind, data = next(parts)
        return name, np.frombuffer(data, order + _NUMBERS[kind]).reshape(shape, order="F")
    if sort == _CHAR:
        return name, _text(*next(parts), shape[0], order) if count else ""
    if sort == _CELL:
        limits.TABLE_ROWS.check(count)
        cells = np.fromiter((_matrix(cell, order)[1] for _, cell in parts), object, count)
        return name, cells.reshape(shape, order="F")
    if sort == _STRUCT and count == 1:
        width, names = struct.unpack_from(order + "I", next(parts)[1])[0], next(parts)[1]
        fields = [_name(names[at : at + width]) for at in range(0, len(names), width or 1)]
        return name, {field: _matrix(value, order)[1] for field, (_, value) in zip(fields, parts, strict=True)}
    return name, None


def _name(data: memoryview) -> str:
    return bytes(data).split(b"\0")[0].decode("utf-8", "replace")


def _text(kind: int, data: memoryview, rows: int, order: str) -> str:
    if kind == _UTF8:
        letters = bytes(data).decode("utf-8", "replace")
    else:
        letters = "".join(map(chr, np.frombuffer(data, order + _LETTERS[kind]).tolist()))
    lines = (letters[row::rows] for row in range(min(rows, len(letters))))
    return " ".join(lines).encode("utf-16", "surrogatepass").decode("utf-16", "replace")
