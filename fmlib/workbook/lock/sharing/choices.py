"""Decides what a shared lock keeps of a study, and draws its new names."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from fmlib.io.values import fold_name
from fmlib.study.checks import Analysis
from fmlib.study.contents import SESSION_COLUMNS, no_participants
from fmlib.study.lock_tables import LISTED
from fmlib.study.selection import is_blank
from fmlib.study.shipped_protocols import is_unedited_copy
from fmlib.workbook.lock.cut import Taken
from fmlib.workbook.lock.sharing.free_text import Replacer, holds_a_date
from fmlib.workbook.lock.sharing.new_names import NewNames
from fmlib.workbook.lock.sharing.used_columns import used_columns

WITHHELD = "withheld"
OWN_COLUMNS = (*SESSION_COLUMNS, *no_participants().columns)
"""fmlib's own, which every lock has."""
NAMES_AND_DATES = ("session", "participant", "recording", "device", "start", "due_date")

_USUAL_FILES = {"study.yml", "sessions.csv", "participants.csv", "events.csv", "corrections.csv"}
_CALENDAR = re.compile(r"(19[5-9]|20\d)\d([-/ ]?(\d\d|Q[1-4]))?|(\d\d?|[^\W\d]{3,9}|Q[1-4])[-/. ]20\d\d|4\d{4}(\.\d+)?")
"""A year, a month or a quarter, or a spreadsheet's number for a day."""
_CELLS_LOOKED_AT = 1000


class Choices:
    """`analyses` are those that can be shared, and `modules` has the user's own that each of them imports."""

    def __init__(self, taken: Taken, analyses: dict[str, Analysis], modules: Mapping[str, list[Path]]) -> None:
        self.old, self.study, self.analyses, self.modules = taken.cut, taken.study, analyses, modules
        tables, variables = self.old.tables, self.study.variables
        sessions, women = tables["sessions"], tables["participants"]
        recorded = sessions["session"].map(tables["recordings"].set_index("session")["start"])
        starts = sessions["start"].where(sessions["start"] != "", recorded).fillna("").astype(str)
        self.sessions = sessions.assign(start=starts)
        """With a recording's start where none is typed. Kept beside one, a clock at 1970 would tell the shift."""
        self._tables = {name: women if name in women else sessions for name in [*sessions, *women]}
        theirs = [name for name in self._tables if name not in OWN_COLUMNS]
        self.dates = {name for name in theirs if self._mostly(name, holds_a_date)}
        """The study's own columns that hold dates."""
        calendar = {name for name in theirs if self._mostly(name, _CALENDAR.fullmatch)}
        withheld = {name for name, variable in variables.items() if variable.withheld}
        gone = set(map(fold_name, {*NAMES_AND_DATES, *self.dates, *calendar, *withheld}))
        self.listed = [
            name
            for name, conditions in self.study.config.cohorts.items()
            if conditions == LISTED or not gone.isdisjoint(map(fold_name, conditions))
        ]
        """The cohorts whose conditions rest on something that is about to change or go."""
        used = self._used()
        self.kept = [name for name in theirs if fold_name(name) in used]
        identifying = [name for name, variable in variables.items() if variable.identifying]
        self.left_out = [
            name for name in dict.fromkeys([*identifying, *theirs]) if name not in (*self.kept, *OWN_COLUMNS)
        ]
        everyone = (table["participant"].unique() for table in tables.values() if "participant" in table)
        self.names = NewNames.draw((woman for names in everyone for woman in names), self.sessions)
        self.scrub = self._replacer()

    def is_ours(self, analysis: str) -> bool:
        """Tell whether its notebook is a shipped protocol, with no word of the user's."""
        protocol = self.analyses[analysis].protocol
        return protocol.shipped or is_unedited_copy(protocol.path.read_bytes())

    def cells_of(self, analysis: str) -> list[dict[str, Any]]:
        return list(json.loads(self.old.files[self.old.settings["analyses"][analysis]["protocol"]])["cells"])

    def _distinct(self, column: str) -> pd.Series:
        cells = self._tables[column][column]
        return pd.Series(cells[~is_blank(cells)].unique()).astype(str)

    def _mostly(self, column: str, test: Any) -> bool:
        distinct = self._distinct(column).head(_CELLS_LOOKED_AT)
        return 2 * sum(bool(test(text)) for text in distinct) >= max(len(distinct), 1)

    def _used(self) -> set[str]:
        cohorts = (conditions for name, conditions in self.study.config.cohorts.items() if name not in self.listed)
        used = {column for conditions in cohorts for column in conditions}
        for name, analysis in self.analyses.items():
            code = [path.read_text("utf-8", "replace") for path in self.modules.get(name, ())]
            if not self.is_ours(name):
                code += ["".join(cell["source"]) for cell in self.cells_of(name) if cell["cell_type"] == "code"]
            used |= used_columns(analysis, self.study.variables, code)
        return set(map(fold_name, used))

    def _replacer(self) -> Replacer:
        study, tables = self.study, self.old.tables
        # A reviewer who signs in small letters, as "test" or "student", has not given a name that text could hold.
        reviewers = {who for who in tables["corrections"]["who"] if not (who.isalpha() and who.islower())}
        identifying = {*study.identifying_values, *self.old.origin.get("identifying", ()), *reviewers}
        for name in (name for name in self.left_out if name in self._tables and study.variables[name].withheld):
            identifying.update(text for text in self._distinct(name) if not text.isalpha())
        files = [*tables["recordings"]["file"], *self.old.origin.get("inputs_sha256", ())]
        identifying |= {*tables["recordings"]["sha256"], *files, *(Path(file).name for file in files)} - _USUAL_FILES
        names = self.names.sessions | self.names.women
        of_people = {fold_name(word) for who in reviewers for word in (who, *who.split())}
        levels = [level for level in self._common_levels() if level not in names and fold_name(level) not in of_people]
        return Replacer(names, identifying, kept=[*study.raters, *self._tables, *levels])

    def _common_levels(self) -> list[str]:
        """A level that several women have is none of theirs, though "White" may also be a surname."""
        found: list[str] = []
        for name in (name for name in self.kept if self.study.variables[name].levels and name not in self.dates):
            women = self._tables[name].groupby(name)["participant"].nunique()
            found += [str(level) for level in women.index[women > 1]]
        return found
