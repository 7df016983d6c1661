"""Takes names, dates and paths out of the text that a shared lock must keep, such as a caveat or a notebook."""

import keyword
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import pandas as pd

from fmlib.io.values import fold_name

_YEAR, _DAY = r"(?:19|20)\d\d", r"\d\d?(?:st|nd|rd|th)?"
_MONTH = r"(?i:jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-zA-Z]{0,6}\.?"
_DATE = re.compile(
    rf"(?<!\d)(?<!\d\.)(?:{_YEAR}[-/._]\d\d?[-/._]\d\d?|\d\d?[-/._]\d\d?[-/._]{_YEAR}|\d\d?/\d\d?/\d\d|\d\d[-.]\d\d[-.]\d\d"
    rf"|{_YEAR}(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])|{_DAY}\.?[- ]?{_MONTH}(?:,?[- ]?{_YEAR}|-\d\d)"
    rf"|\b{_MONTH} {_DAY},? {_YEAR})(?!\d)"
)
_PATH = re.compile(r"""(?<![\w:/.)\]<*\\}])(?:[A-Za-z]:[\\/]|\\\\+[\w.-]{2,}\\|~/|/[\w.~-]+/)[^\s"'`<>]*[\w/]""")
_WORD_START = re.compile(r"(?<![^\W_])\S")
_NO_ONES_NAME = {"unknown", "missing", "withheld", "other", *map(str.casefold, keyword.kwlist)}
_MOST_WORDS_IN_A_NAME = 4


def holds_a_date(text: str) -> bool:
    """Tell whether text gives a day in one of the usual ways.

    >>> [holds_a_date(text) for text in ("2025-03-15", "seen 15/3/25", "15 March 2025", "20250315", "32+4", "3400")]
    [True, True, True, True, False, False]
    """
    return bool(_DATE.search(text))


class Replacer:
    """Gives women and sessions their new names, and other known identifiers, dates and paths a numbered stand-in.

    Two texts that differ never become one, so no groups are merged. A name so short that it could be a count or a
    grade is left alone.

    >>> replace = Replacer({"P017": "WBKTRZ", "12": "WDFGHJ"}, ["Ada Quill"], kept=[])
    >>> replace("P017 (Mrs Quill) left on 2025-03-15, after 12 visits; see C:/scans/P017.")
    'WBKTRZ (Mrs withheld_2) left on date_3, after 12 visits; see path_1.'
    """

    def __init__(self, new_names: Mapping[str, str], identifying: Iterable[str], kept: Collection[str]) -> None:
        """`kept` are words that must stay as they are, such as the names of columns."""
        whole = set(identifying)
        short = (value.split() for value in whole if len(value.split()) <= _MOST_WORDS_IN_A_NAME)
        parts = {word.strip(",.") for words in short for word in words if word[0].isupper()}
        candidates = {text for text in whole | parts if _is_distinctive(text, letters=4)}
        candidates |= {old for old in new_names if _is_distinctive(old, letters=3)}
        protected = _NO_ONES_NAME | set(map(fold_name, kept))
        self._known = {text for text in candidates if fold_name(text) not in protected}
        self._lengths = sorted({len(text) for text in self._known}, reverse=True)
        self._folded = {fold_name(text): text for text in self._known & (whole | new_names.keys())}
        self._new_names, self._stand_ins = new_names, dict[str, str]()
        self.replaced = Counter[str]()
        """How many replacements were made in each place."""

    def __call__(self, text: str, place: str = "", *, code: bool = False) -> str:
        """In `code`, a word in small letters is taken for a variable, and stays."""
        new = _PATH.sub(lambda found: self._stand_in("path", found[0]), text)
        new = _DATE.sub(lambda found: self._stand_in("date", found[0]), self._without_known(new, code))
        if place and new != text:
            self.replaced[place] += 1
        return new

    def knows(self, text: str) -> bool:
        return text in self._known

    def found(self) -> set[str]:
        """Return the identifying values that have been met so far."""
        return self._known & self._stand_ins.keys()

    def label(self, label: str, place: str = "") -> str:
        """Replace within a label, which has lost its capitals."""
        return fold_name(self(self._folded.get(label, label), place))

    def cells(self, cells: pd.Series, place: str) -> pd.Series:
        changed = {old: new for old in cells.dropna().unique() if (new := self(old, place)) != old}
        return cells.replace(changed) if changed else cells

    def settings(self, value: Any, place: str) -> Any:
        """Replace throughout a value that JSON could hold, keys included."""
        if isinstance(value, dict):
            return {self.settings(key, place): self.settings(inner, place) for key, inner in value.items()}
        if isinstance(value, list | tuple):
            return [self.settings(inner, place) for inner in value]
        if type(value) is int and self.knows(str(value)):
            value = str(value)
        return self(value, place) if isinstance(value, str) else value

    def _without_known(self, text: str, code: bool) -> str:
        pieces, done = [], 0
        for start in (found.start() for found in _WORD_START.finditer(text)):
            for end in (start + length for length in self._lengths if start >= done):
                old = text[start:end]
                if old in self._known and end <= len(text) and not text[end : end + 1].isalnum():
                    if not (code and old.isalpha() and old.islower()):
                        pieces += [text[done:start], self._new_names.get(old) or self._stand_in("withheld", old)]
                        done = end
                    break
        return "".join([*pieces, text[done:]])

    def _stand_in(self, kind: str, old: str) -> str:
        return self._stand_ins.setdefault(old, f"{kind}_{len(self._stand_ins) + 1}")


def _is_distinctive(text: str, letters: int) -> bool:
    """Tell whether text is unlikely to stand in a sentence or a cell for any other reason."""
    if re.fullmatch(r"[-+.\d]*", text):
        return sum(map(str.isdigit, text)) >= 5
    return len(text) >= (letters if text.isalpha() else 3)
