"""Opening files and decoding text: the one place where bytes become characters."""

import codecs
import gzip
import io
import re
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator

from fmlib.io import limits
from fmlib.problems import InputError, Note

_GZIP = b"\x1f\x8b"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UTF8_READ_AS_WESTERN = re.compile("Ã[\x80-\xbf„–œŸ‰…˜]|â€.|Â[\xa0-\xbf]")
_DAMAGE = (EOFError, zlib.error, gzip.BadGzipFile)
_PROVES_DAMAGE = "truncated file|checksum|Bad CRC|magic bytes not found|number of rows|Unable to read from file"


def _known_encoding(name: str) -> str:
    try:
        b"a".decode(name, "ignore")
    except (LookupError, ValueError):
        raise ValueError(f'"{name}" is not a known encoding. Write one such as cp1252, cp1251 or shift_jis.') from None
    return name


Encoding = Annotated[str, AfterValidator(_known_encoding)]


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Check that a file is there, and put its name before each problem raised in the block."""
    try:
        if path.is_dir():
            raise InputError("this is a folder. Name a file.")
        if not path.is_file():
            raise InputError("there is no such file. Check its name and its folder.")
        if not path.stat().st_size:
            raise InputError("the file is empty. Save or copy it again.")
        yield
    except InputError as error:
        joined = (f"{',' if re.match('(rows?|line) [0-9]', text) else ':'} {text}" for text in error.problems)
        raise InputError(*(path.name + text for text in joined)) from None
    except _DAMAGE:
        raise InputError(f"{path.name}: the compressed data is damaged or cut short. Copy the file again.") from None
    except OSError as error:
        cause = error.strerror or error
        raise InputError(
            f"{path.name}: the file cannot be read ({cause}). Close it elsewhere, or copy it again."
        ) from None
    except MemoryError:
        raise InputError(f"{path.name}: the file does not fit in memory. Split it into shorter ones.") from None


@contextmanager
def unreadable_as(kind: str) -> Iterator[None]:
    """Pass on the cause that a reader gives. Readers raise on sound files too, so only some causes prove damage."""
    try:
        yield
    except (InputError, MemoryError, ImportError, PermissionError):
        raise
    except Exception as error:
        cause = "".join(filter(str.isprintable, " ".join(str(error).split())[:200])).rstrip(".") or type(error).__name__
        if isinstance(error, _DAMAGE) or re.search(_PROVES_DAMAGE, cause):
            raise InputError(f"this cannot be read as {kind}: it is damaged or cut short. Copy it again.") from error
        raise InputError(f"this cannot be read as {kind} ({cause}). Export it again, or as CSV.") from error


damaged_as = unreadable_as  # its released name


def first_bytes(path: Path, count: int = 1024) -> bytes:
    with path.open("rb") as file:
        return file.read(count)


def blocks(path: Path, limit: limits.Limit, notes: list[Note] | None = None) -> Iterator[bytes]:
    """Yield a file's bytes, unpacked if it is gzip. Given `notes`, a gzip file may be cut short."""
    packed, total = path.stat().st_size, 0
    limit.check(packed)
    file: io.BufferedIOBase
    with gzip.open(path) if first_bytes(path, 2) == _GZIP else path.open("rb") as file:
        try:
            while block := file.read1(1 << 22):
                total += len(block)
                limits.check_unpacked(packed, total, limit)
                yield block
        except EOFError:
            if notes is None:
                raise
            notes.append(Note("cut short", f"{path.name} is cut short. It was read as far as it goes.", caution=True))
            yield b"\x00"  # as a logger leaves it: the last line is not to be trusted


def marked_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) / 4 and min(even, odd) <= max(even, odd) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def decode(data: bytes, encoding: str | None = None, mend: str = "Save the file as UTF-8.") -> tuple[str, bool]:
    """Return text with plain line ends, and whether Windows-1252 had to be assumed.

    A byte-order mark or valid UTF-8 outranks `encoding`, since one study may hold files of both sorts.
    """
    marked, assumed = marked_encoding(data), False
    try:
        text = data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        problem = InputError(f"line {line}: this is not {marked or encoding or 'UTF-8'} text. {mend}")
        if marked:
            raise problem from None
        try:
            text = data.decode(encoding or "cp1252")
        except ValueError:
            raise problem from None
        assumed = encoding is None
        if assumed and not _looks_western(text):
            raise problem from None
        if _UTF8_READ_AS_WESTERN.search(text):
            raise InputError(
                f"line {line}: this is not UTF-8 text, though other parts of the file are. "
                "Type its accented letters again, and save the file as UTF-8."
            ) from None
    text = text.rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError("this is not a text file, or it is damaged. Check that it is the right file.")
    if "\r" in text:
        text = re.sub("\r+\n|\r", "\n", text) if "\r\r" in text else text.replace("\r\n", "\n").replace("\r", "\n")
    return text if text.isascii() else unicodedata.normalize("NFC", text.replace("\ufeff", "")), assumed


def _looks_western(text: str) -> bool:
    """Other code pages, read as Windows-1252, give runs of accents, or symbols inside words."""
    return not re.search(r"[^\x00-\x7f\xa0]{3}|[A-Za-z][ƒ†‡ˆ‰‹›˜¡-¬¯³¶¸¹¼-¿„‚Ÿ][A-Za-z]|[ƒ‚][^\s,;]", text)
