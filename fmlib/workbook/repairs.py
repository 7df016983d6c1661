"""The reader's routine repairs in one line, so that a real caution stands out among the warnings."""

import re
from collections.abc import Iterable

from fmlib.io.recordings.contents import counted
from fmlib.problems import Note

_ROUTINE = {
    "uneven samples put on an even rate": r"The samples are unevenly spaced|.* got evenly spread times\.$",
    "brief breaks interpolated": r"Interpolated[:,] ",
    "gaps excluded, under 5% of the time": r"[\d,]+ gaps? with no signal, .* \([0-4]%\)",
    "rows sorted": r"Rows were out of order|The rows run from last to first",
    "repeated rows dropped": r"Left out: .* written twice",
    "an unfinished end dropped": r"The last line .* is unfinished|Left out: [\d,]+ (empty rows|lines?) at the end",
}
_LISTED_SINGLY = 2


def grouped(notes: Iterable[Note]) -> list[Note]:
    """Return one note for all the routine repairs, then the other notes, with the cautions last."""
    sessions: dict[str, set[str]] = {}
    routine, others = [], []
    for note in notes:
        repair = next((name for name, words in _ROUTINE.items() if re.match(words, note.text)), None)
        if repair and note.session and not note.caution:
            sessions.setdefault(repair, set()).add(note.session)
            routine.append(note)
        else:
            others.append(note)
    if len(routine) > _LISTED_SINGLY:
        each = "; ".join(f"{repair} ({len(names):,})" for repair, names in sessions.items())
        count = counted(len({note.session for note in routine}), "recording")
        routine = [Note("repairs", f"routine repairs in {count}: {each}. The data_quality report lists them.")]
    return routine + sorted(others, key=lambda note: note.caution)
