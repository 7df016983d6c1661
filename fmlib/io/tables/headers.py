"""Which row is the header, and which of fmlib's columns each header stands for."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache

from fmlib.io.tables.options import TableOptions
from fmlib.io.values import fold_name, quoted, some
from fmlib.problems import InputError, nearest

HEADER_WITHIN_ROWS = 50
TIME_OR_NUMBER = r"[0-9]+(?:[.,:][0-9]+)*"

_NEEDED = {
    "sessions": ("session", "participant"),
    "participants": ("participant",),
    "events": ("session", "rater", "onset_s"),
    "tally": ("count",),
    "corrections": ("action",),
}
OPTIONAL = {
    "sessions": ("recording", "duration_s", "start", "gestational_age", "device", "raters"),
    "participants": ("gestation_at_birth", "due_date"),
    "events": ("duration_s", "end_s", "label"),
    "tally": ("participant",),
    "corrections": ("when", "who", "why", "session", "rater", "onset_s", "duration_s", "label", "new_label", "undoes"),
}
_EVERY_COLUMN = {name for names in (*_NEEDED.values(), *OPTIONAL.values()) for name in names}
_EVERY_COLUMN -= set(OPTIONAL["participants"])  # which a sessions table may hold too
_OF_OTHER_TABLES = {"session", "date", "start", "duration_s", "recording", "gestational_age"}
_SPELLINGS = {
    "sessionid": "session",
    "participantid": "participant",
    "raterid": "rater",
    **{f"gestationalage{unit}": "gestational_age" for unit in ("weeks", "wks", "wk", "w", "weeksdays")},
    **{f"gestationatbirth{unit}": "gestation_at_birth" for unit in ("weeks", "wks", "wk", "w", "weeksdays")},
    **{stem + unit: f"{stem}_s" for stem in ("onset", "duration", "end") for unit in ("sec", "secs", "seconds")},
}
"""Other spellings that leave no doubt about the meaning or the unit."""


@lru_cache(maxsize=4096)
def squash(header: str) -> str:
    """Keep only letters and digits, so that "Onset (s)", "onset.s" and "OnsetS" are one name."""
    return re.sub(r"[\W_]", "", fold_name(header[:200]))


class Names:
    """The columns that one kind of table may have, under the study's `columns:`."""

    def __init__(
        self, kind: str, options: TableOptions, raters: Sequence[str] = (), given: Collection[str] = ()
    ) -> None:
        """`given` are the columns whose value comes from outside the file."""
        self.kind = kind
        self.needed = tuple(name for name in (*raters, *_NEEDED[kind]) if name not in given)
        self.known = (*raters, *_NEEDED[kind], *OPTIONAL[kind])
        self.declared_header = [name or "" for name in options.events_header] if kind == "events" else []
        self._wide = kind == "sessions" and options.wide is not None
        self._spellings = {other: name for other, name in _SPELLINGS.items() if name in self.known}
        self._spellings |= {squash(name): name for name in self.known}
        columns = {fold_name(name): (to,) if isinstance(to, str) else to for name, to in options.columns.items()}
        self._backwards = {fold_name(to[0]): name for name, to in columns.items() if to and name not in _EVERY_COLUMN}
        self.mapped = {
            name: headers
            for name, headers in columns.items()
            if name in self.known
            or (
                kind in ("sessions", "participants", "tally")
                and name not in _EVERY_COLUMN
                and name not in self._misdirected()
            )
        }
        self._recognised = {*self._spellings, *(squash(header) for to in self.mapped.values() for header in to)}
        self._recognised |= {"recordid", "redcapeventname"} if kind in ("sessions", "participants") else set()
        self._recognised -= {""}
        self.visits = {squash(visit) for visit in options.wide.visits} if options.wide and self._wide else set()

    def _misdirected(self) -> set[str]:
        return {name for target, name in self._backwards.items() if target in _EVERY_COLUMN}

    def recognised(self, row: Iterable[str]) -> int:
        """Count the cells of a row that name a column."""
        return len(self._recognised.intersection(map(squash, row)))

    def complete(self, row: Sequence[str]) -> bool:
        """Tell whether a row names every column that is needed."""
        found = self.assign(row)
        if self._wide or (self.kind == "sessions" and "record_id" in found):
            return "participant" in found or "record_id" in found
        return all(name in found for name in self.needed)

    def merit(self, row: Sequence[str]) -> int:
        """Rank a row as the header of this kind of table, from 0 to 3, so that a workbook's best sheet is chosen.

        A diary and a table of participants both need only `participant`, so their other columns must tell them apart.
        """
        if self.kind != "participants" and self.complete(row):
            return 3
        found = self.assign(row).keys()
        if self.kind not in ("sessions", "participants") or not found & {"participant", "record_id"}:
            return 0
        timed, of_a_birth = found & _OF_OTHER_TABLES, found & set(OPTIONAL["participants"])
        if self.kind == "sessions":
            return 2 if timed and not of_a_birth else 1
        return 1 if "session" in found else 3 if of_a_birth else 1 if timed else 2

    def assign(self, headers: Sequence[str]) -> dict[str, list[int]]:
        """Return the positions that have each name. A header that is none of fmlib's is only folded."""
        found: dict[str, list[int]] = {}
        for position, header in enumerate(headers):
            if header:
                found.setdefault(fold_name(header), []).append(position)
        written, taken = dict(found), set()
        for name, others in self.mapped.items():
            if name in written and self.kind == "corrections":
                continue  # fmlib writes this table under its own names
            matches = [h for h in written if h in map(fold_name, others)]
            matches = matches or [h for h in written if squash(h) and squash(h) in map(squash, others)]
            if matches:
                if name in written and name not in matches:
                    found[f"{name}_unmapped"] = written[name]
                found[name] = [position for header in matches for position in written[header]]
                taken |= set(matches) - set(self.known) - set(self.mapped)
        settled = set(found)
        for header in [h for h in written if h not in taken and h not in self.known]:
            spelt = self._spellings.get(squash(header))
            if spelt and spelt not in settled and header not in ("durations", "onsets", "ends"):
                found.setdefault(spelt, []).extend(written[header])
                taken.add(header)
        return dict(sorted(((n, at) for n, at in found.items() if n not in taken), key=lambda item: item[1]))

    def lookalike(self, name: str, headers: Iterable[str]) -> str | None:
        """Return a header that was probably meant for the column `name`."""
        spare = [header for header in headers if header not in self.known]
        stem = name.removesuffix("_s")
        for wanted in (*self.mapped.get(name, ()), name):
            if near := nearest(fold_name(wanted), spare, 0.8):
                return near
        return next((header for header in spare if re.match(rf"{re.escape(stem)}s?($|[\W_])", header)), None)

    def absence(self, name: str, headers: Sequence[str]) -> str:
        """Say that a column is missing, and how to supply it."""
        if name in self._backwards:
            theirs = self._backwards[name]
            return f'there is no "{name}" column. In `columns:`, put fmlib\'s name first: `{name}: {theirs}`.'
        sought = f" (`columns:` calls it {some(map(quoted, self.mapped[name]))})" if name in self.mapped else ""
        unit = " in seconds or h:mm:ss" if name.endswith("_s") else ""
        if len(headers) == 1 and re.search("[,;|]", headers[0]):
            mend = "Each row sits in a single cell. Split it with Excel's Text to Columns, and save it again."
        elif near := self.lookalike(name, headers):
            mapping = f'`columns: {{{name}: "{near}"}}`'
            mend = f"Did you mean {quoted(near)}? If that holds it{unit}, rename it or write {mapping}."
        else:
            mend = (
                f"The headers are {some(map(quoted, headers), 12)}. Add the column, or name its header in study.yml: "
                f"`columns: {{{name}: HEADER}}`."
            )
            if self.kind == "events" and name == "session":
                mend += " If each session has its own file, show where its name stands: `events: marks/{session}.txt`."
            elif self.kind == "events" and name == "rater":
                mend += " If one rater made all the marks, write `events_rater: NAME`."
            elif self.kind == "sessions" and "session" in headers:
                mend += " If each woman has one session, write `columns: {participant: session}`."
        return f'there is no "{name}" column{sought}. {mend}'


def find_header(top: list[list[str]], names: Names) -> tuple[list[str], int, int]:
    """Return the header among a table's first rows, and the positions of its first and its last row."""
    known = [names.recognised(row) for row in top]
    filled = [sum(map(bool, row)) for row in top]
    at = max(range(len(top)), key=lambda i: (known[i], known[i] == 1 and filled[i] > 1, not known[i] and filled[i], -i))
    rows = [row for row in top[: at + 1] if sum(map(bool, row)) > 1 or row is top[at]]
    if not known[at] and all(any(re.fullmatch(TIME_OR_NUMBER, cell) for cell in row) for row in rows):
        mend = "Add one. If that is the header, say what its columns hold under `columns:` in study.yml."
        if names.kind == "events":
            mend = "Add one, or name its columns in study.yml, such as `events_header: [onset_s, end_s, label]`."
        raise InputError(f"it has no header row, only rows such as {quoted(' '.join(top[at]))}. {mend}")
    if names.kind != "sessions":
        return top[at], at, at
    for first in (row for row in (at - 1, at) if 0 <= row < len(top) - 1):
        if joined := _joined(top[first], top[first + 1], names):
            return joined, first, first + 1
    return _numbered(top[at], names), at, at


def _joined(upper: list[str], lower: list[str], names: Names) -> list[str] | None:
    """Join a header of two rows, in which a visit's name spans the columns that each visit repeats."""
    repeated = [text for text, count in Counter(filter(None, lower)).items() if count > 1]
    listed = names.visits and names.visits <= set(map(squash, upper))
    spanned = any(below and not above for above, below in zip(upper, lower, strict=True))
    if not (names.recognised(repeated) or (listed and spanned and any(map(str.isalpha, map(squash, repeated))))):
        return None
    joined, visit = [], ""
    for above, below in zip(upper, lower, strict=True):
        visit = (above or visit) if below not in ("", above) else ""
        shared = not visit or (below not in repeated and "participant" in names.assign([below]))
        joined.append(below or above if shared else f"{visit} {below}")
    return joined if len(set(filter(None, joined))) == sum(map(bool, joined)) else None


def _numbered(header: list[str], names: Names) -> list[str]:
    """Number the covariates that share a header in REDCap's export with labels, where each form ends in "Complete?"."""
    if "complete?" not in map(fold_name, header):
        return header
    counts, seen = Counter(map(fold_name, header)), Counter[str]()
    numbered = []
    for text in header:
        seen[name := fold_name(text)] += 1
        numbered.append(f"{text} {seen[name]}" if text and counts[name] > 1 and not names.recognised([text]) else text)
    return numbered
