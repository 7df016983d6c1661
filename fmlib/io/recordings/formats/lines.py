"""The cells of one line of a text recording, and what a serial monitor adds to it."""

import csv
import re
from collections import Counter
from collections.abc import Callable

from fmlib.io.values import MISSING

COMMENT = re.compile(r"[ \t]*(?!#(?:N/A|NV|[A-Z/0¡]+[!?]|#{3,}[,;\t]))(?:#+|%+|//+)")
"""The start of a comment, as opposed to a spreadsheet's #N/A, #DIV/0! or ####."""
SPACES = " "
MONITOR_STAMP = re.compile(r"(?m)^(?:([\d:.]{8,15}) -> ?|\[([-\d/ T]{0,11}\d\d:[\d:.]{5,12})\] ?)")
"""The time that a serial monitor puts before each line that it receives."""
DATUM = re.compile(r"""["' ]*[-+−]?[.,]?\d[-+\d.,:/ '’\xa0\u202feETZ]*(?: ?[AaPp][Mm])?["' ]*""")
WORDED_VALUES = MISSING | {"true", "false", "inf", "nat"}

_LABELLED_VALUE = re.compile(r"([A-Za-z]\w{0,30}(?: \w{1,10})?) ?[:=] *(?=[-+.\d])")


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|[^ \t]+', line)]
    if '"' not in line or len(line) > csv.field_size_limit():
        return line.split(delimiter)
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def is_stamped(lines: list[str]) -> bool:
    return sum(bool(MONITOR_STAMP.match(line)) for line in lines[:100]) > sum(map(bool, lines[:100])) / 2


def value_labels(lines: list[str]) -> tuple[str, Callable[[bytes], bytes]] | None:
    """For rows such as "x:0.1,y:0.2", return the header that they imply, and a function that takes their labels off."""
    bare = [MONITOR_STAMP.sub("", line).strip() for line in lines[:200] if line.strip()]
    labelled = {line: tuple(_LABELLED_VALUE.findall(line)) for line in bare if _LABELLED_VALUE.match(line)}
    labels, count = next(iter(Counter(map(labelled.get, filter(labelled.get, bare))).most_common(1)), ((), 0))
    if not labels or count < 0.8 * len(bare):
        return None
    row = next(line for line in labelled if labelled[line] == labels)
    delimiter = next((mark for mark in ";\t|," if row.count(mark) >= max(len(labels) - 1, 1)), SPACES)
    own = re.compile(rf"(?<![\w:.])(?:{'|'.join(labels)}) ?[:=] *".encode())
    return delimiter.join(label.replace(" ", "_") for label in labels), lambda piece: own.sub(b"", piece)
