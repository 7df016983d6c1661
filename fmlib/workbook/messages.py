"""Messages to the user. They go to stderr, which leaves stdout to data."""

import re
import shlex
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from fmlib.problems import Note

_transcripts: list[list[str]] = []


@contextmanager
def transcript() -> Iterator[list[str]]:
    """Give a list that gathers all that is said in the block."""
    _transcripts.append([])
    try:
        yield _transcripts[-1]
    finally:
        _transcripts.pop()


def say(text: str) -> None:
    for lines in _transcripts:
        lines.append(text)
    print("".join(c if c.isprintable() or c == "\n" else " " for c in text), file=sys.stderr, flush=True)


def warn_of(notes: Iterable[Note], most: int | None = None) -> None:
    """Give each distinct note once, with the sessions that it concerns."""
    sessions: dict[str, list[str]] = {}
    for note in notes:
        sessions.setdefault(note.text, []).extend([note.session] if note.session else [])
    for text, names in list(sessions.items())[:most]:
        names = list(dict.fromkeys(names))
        more = f" and {len(names) - 3:,} more" if len(names) > 3 else ""
        say(f"Warning: {'session ' + ', '.join(names[:3]) + more + ': ' if names else ''}{text}")
    if most is not None and len(sessions) > most:
        say(f"Warning: there are {len(sessions) - most:,} more. `fmlib check` lists them all.")


class SaidOnce:
    """Says each thing only once, for a run that works in two rounds."""

    def __init__(self) -> None:
        self._said: set[str | Note] = set()

    def say(self, lines: Iterable[str]) -> None:
        for line in lines:
            if line not in self._said:
                self._said.add(line)
                say(line)

    def warn_of(self, notes: Iterable[Note]) -> None:
        new = [note for note in notes if note not in self._said]
        self._said.update(new)
        warn_of(new, most=8)


def short(path: Path) -> str:
    """Name a path from the current folder, where it lies below it."""
    path = path.absolute()
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def quoted(path: Path) -> str:
    """Write a path as the user would type it in a command. Both cmd.exe and PowerShell read double quotes."""
    text = short(path)
    text = f"./{text}" if text.startswith("-") else text  # or it would be read as an option
    if sys.platform != "win32":
        return shlex.quote(text)
    return text if re.fullmatch(r"[\w.:/\\-]+", text) else f'"{text}"'
