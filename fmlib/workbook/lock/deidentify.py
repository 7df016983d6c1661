"""Makes a cut anonymous. It is built anew from what is known to be needed, so that nothing else comes along."""

import dataclasses
import json
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from fmlib.io.tables.dates import split_times, written_days
from fmlib.io.values import fold_name
from fmlib.problems import InputError
from fmlib.shipped import protocol_names
from fmlib.study.checks import Analysis
from fmlib.study.contents import SESSION_COLUMNS, no_participants
from fmlib.study.lock_files import NOTEBOOKS
from fmlib.study.lock_tables import LISTED, Tables, members_tables, table_path
from fmlib.study.own_detector import is_own
from fmlib.study.selection import is_blank
from fmlib.study.shipped_protocols import is_unedited_copy
from fmlib.workbook.lock.cut import Cut, Taken, is_within
from fmlib.workbook.lock.free_text import Replacer, holds_a_date
from fmlib.workbook.lock.new_names import NewNames
from fmlib.workbook.lock.used_columns import used_columns

WITHHELD = "withheld"

_WITHHELD_NOTE = "The words of note {number} on the original files ({topic}) are withheld, as they may name a woman."
_OWN_COLUMNS = (*SESSION_COLUMNS, *no_participants().columns)
_NAMES_AND_DATES = ("session", "participant", "recording", "device", "start", "due_date")
_USUAL_FILES = {"study.yml", "sessions.csv", "participants.csv", "events.csv", "corrections.csv"}


@dataclasses.dataclass
class Shared:
    """An anonymous cut, and what its maker must be told."""

    cut: Cut
    names: NewNames
    scrub: Replacer
    columns: list[str]
    """The study's own columns that were kept."""
    columns_left_out: list[str]
    analyses_left_out: dict[str, str]
    """Each with the reason."""


def deidentified(taken: Taken, own_files: Mapping[str, list[Path]], need_signals: Collection[str]) -> Shared:
    """`own_files` has what each analysis read besides its cohort. Only code among them can be made anonymous."""
    reading = [name for name, paths in own_files.items() if not all(map(_is_code, paths))]
    left_out = dict.fromkeys(reading, "it reads a file of its own, which fmlib cannot de-identify")
    left_out |= dict.fromkeys(need_signals, "it needs the signals")
    analyses = {name: analysis for name, analysis in taken.analyses.items() if name not in left_out}
    if not (analyses or taken.study.detectors):
        reasons = (f"study.yml, analyses.{name}: {why}, so it cannot be shared." for name, why in left_out.items())
        raise InputError(*reasons, "No analysis is left. Add one, such as `quality: {protocol: data_quality}`.")
    maker = _Maker(taken, analyses, own_files)
    cut = Cut({}, {}, {}, deidentified=True)
    cut.tables = maker.tables()
    cut.facts = maker.facts(cut.tables)
    maker.add_settings(cut)
    cut.tables = {name: _renamed(table, maker.names) for name, table in cut.tables.items()}
    _number_the_recordings(cut.tables)
    _withhold_the_notes(
        [cut.tables[name] for name in ("notes", "recording-notes", "member-notes") if name in cut.tables]
    )
    dropped = [name for name in taken.study.variables if name not in (*maker.kept, *_OWN_COLUMNS, *maker.indices)]
    return Shared(cut, maker.names, maker.scrub, maker.kept, dropped, left_out)


def identifying_words(taken: Taken) -> list[str]:
    """Return the identifying values that stand elsewhere in a cut, such as a woman's name in a caveat.

    A lock has no identifying columns. It notes these, so that a shared lock can still be made from it.
    """
    cut, replace = taken.cut, Replacer({}, taken.study.identifying_values, ())
    replace.settings([cut.settings, cut.facts], "")
    for content in cut.files.values():
        replace(content.decode(errors="replace"))
    for name, table in cut.tables.items():
        for column in table.select_dtypes(["str", "object"]).columns.difference(_NAMES_AND_DATES):
            for text in table[column].dropna().unique() if "notes" not in name else ():
                (replace.label if column.endswith("label") else replace)(text)
    return sorted({*replace.found(), *cut.origin.get("identifying", ())})


def _is_code(path: Path) -> bool:
    return path.suffix == ".py" and path.is_file()


class _Maker:
    """Until the last step, women and sessions keep their old names in the columns `participant` and `session`."""

    def __init__(self, taken: Taken, analyses: dict[str, Analysis], own_files: Mapping[str, list[Path]]) -> None:
        self.old, self.study, self.analyses, self.own_files = taken.cut, taken.study, analyses, own_files
        sessions, women = self.old.tables["sessions"], self.old.tables["participants"]
        recorded = sessions["session"].map(self.old.tables["recordings"].set_index("session")["start"])
        # A recording's start counts only where none is typed. Kept beside one, a clock at 1970 would tell the shift.
        starts = sessions["start"].where(sessions["start"] != "", recorded).fillna("").astype(str)
        self.sessions = sessions.assign(start=starts)
        self.cells = {name: (women if name in women else sessions)[name] for name in [*sessions, *women]}
        variables = self.study.variables
        self.indices = [name for name in variables if name not in self.cells and not variables[name].identifying]
        self.dates = {name for name in self.cells if name not in _OWN_COLUMNS and self._is_of_dates(name)}
        self.listed = [name for name in self.study.config.cohorts if self._must_be_listed(name)]
        self.kept = self._kept_columns()
        tallied = [
            woman for table in self.old.tables.values() for woman in table.get("participant", pd.Series()).unique()
        ]
        self.names = NewNames.draw(filter(None, tallied), self.sessions)
        self.scrub = self._replacer()

    def _is_of_dates(self, name: str) -> bool:
        distinct = self.cells[name][~is_blank(self.cells[name])].astype(str).unique()[:1000]
        return 2 * sum(map(holds_a_date, distinct)) >= max(len(distinct), 1)

    def _must_be_listed(self, cohort: str) -> bool:
        """Tell whether a cohort's conditions rest on something that is about to change or go."""
        conditions = self.study.config.cohorts[cohort]
        gone = {*_NAMES_AND_DATES, *self.dates, *(name for name, v in self.study.variables.items() if v.withheld)}
        return conditions == LISTED or not set(map(fold_name, gone)).isdisjoint(map(fold_name, conditions))

    def _kept_columns(self) -> list[str]:
        cohorts = (conditions for name, conditions in self.study.config.cohorts.items() if name not in self.listed)
        used = {fold_name(column) for conditions in cohorts for column in conditions}
        for name, analysis in self.analyses.items():
            code = [path.read_text("utf-8", "replace") for path in self.own_files.get(name, ())]
            if not self._is_ours(name):
                code += ["".join(cell["source"]) for cell in self._cells(name) if cell["cell_type"] == "code"]
            used.update(map(fold_name, used_columns(analysis, self.study.variables, code)))
        return [name for name in self.cells if fold_name(name) in used and name not in _OWN_COLUMNS]

    def _is_ours(self, analysis: str) -> bool:
        protocol = self.analyses[analysis].protocol
        return protocol.shipped or is_unedited_copy(protocol.path.read_bytes())

    def _cells(self, analysis: str) -> list[dict[str, Any]]:
        return list(json.loads(self.old.files[self.old.settings["analyses"][analysis]["protocol"]])["cells"])

    def _replacer(self) -> Replacer:
        study, tables = self.study, self.old.tables
        identifying = {*study.identifying_values, *self.old.origin.get("identifying", ())}
        identifying |= {*tables["corrections"]["who"], *tables["recordings"]["sha256"]}
        for name, variable in study.variables.items():
            if variable.withheld and name in self.cells and name not in (*self.kept, *_OWN_COLUMNS):
                identifying.update(self.cells[name].unique())
        files = [*tables["recordings"]["file"], *self.old.origin.get("inputs_sha256", ())]
        identifying |= {*files, *(Path(file).name for file in files)} - _USUAL_FILES
        return Replacer(self.names.sessions | self.names.women, identifying, [*study.raters, *self.cells])

    def tables(self) -> Tables:
        old, scrub = self.old.tables, self.scrub
        devices = {name: f"profile {n}" for n, name in enumerate(sorted(set(self.sessions["device"]) - {""}), start=1)}
        sessions = self.sessions.assign(device=self.sessions["device"].replace(devices))
        own = [name for name, about in self.old.facts["detectors"].items() if is_own(about["method"])]

        def of_detectors(table: pd.DataFrame, column: str) -> pd.DataFrame:
            """fmlib's own detectors speak only of signals. A user's may say anything."""
            texts = table[column].mask(table["detector"].isin(own) & (table[column] != ""), "its reason is withheld.")
            return table.assign(**{column: scrub.cells(texts, "what the detectors said")})

        channels, detections = old["recording-channels"], self._labelled(old["detections"])
        named = {column: scrub.cells(channels[column], "the channels") for column in ("channel",) if column in channels}
        tables = {
            "participants": self._of_kept_columns(old["participants"]),
            "sessions": self._of_kept_columns(sessions),
            "events": self._labelled(old["events"]),
            "corrections": self._labelled(_without_reviewers(old["corrections"])),
            "notes": old["notes"],
            "recordings": old["recordings"].assign(start=""),
            "recording-gaps": old["recording-gaps"],
            "recording-marks": self._labelled(old["recording-marks"]),
            "recording-channels": channels.assign(**named),
            "recording-notes": old["recording-notes"],
            "scored": of_detectors(old["scored"], "refusal"),
            "detections": detections.assign(reason=scrub.cells(detections["reason"], "what the detectors said")),
            "detector-notes": of_detectors(old["detector-notes"], "text"),
        }
        if self.listed:
            for name, table in members_tables(self.study, self.listed).items():
                tables[name] = table.assign(cohort=[scrub.settings(cohort, "") for cohort in table["cohort"]])
        paths = [value for name in self.analyses for value in self.old.settings["analyses"][name].values()]
        return tables | {name: table for name, table in old.items() if table_path(name) in paths}

    def _labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        for column in (column for column in ("label", "new_label") if column in table):
            labels = {label: self.scrub.label(label, "the events' labels") for label in table[column].unique()}
            table = table.assign(**{column: table[column].map(labels).astype(str)})
        return table

    def _of_kept_columns(self, table: pd.DataFrame) -> pd.DataFrame:
        table = table[[name for name in table if name in _OWN_COLUMNS or name in self.kept]].copy()
        for name in table:
            cells = table[name]
            if name in ("start", "due_date") or name in self.dates:
                dates = cells if name == "start" else self._as_iso(cells)
                moved = map(self.names.moved, dates, table["participant"])
                table[name] = pd.array(list(moved), dtype=str)
            elif name in (*self.kept, "gestation_at_birth") and self._may_hold_names(name, cells):
                table[name] = self.scrub.cells(cells, f"the column {name}")
        return table

    def _may_hold_names(self, name: str, cells: pd.Series) -> bool:
        """A measurement may equal some woman's number by chance, but not in half of its cells."""
        if pd.api.types.is_numeric_dtype(cells):
            return False
        distinct = cells.unique()
        return self.study.variables[name].type == "category" or 2 * sum(map(self.scrub.knows, distinct)) > len(distinct)

    def _as_iso(self, cells: pd.Series) -> pd.Series:
        """Return the day in each cell. One order of day and month must fit them all."""
        given = pd.Series(cells[~is_blank(cells)].unique(), dtype=str)
        parts = split_times(given).date
        readings = {cell: written_days(part or cell) for cell, part in zip(given, parts, strict=True)}
        declared = self.old.origin.get("read_as", {}).get("date_order")
        fitting = [order for order in ("ymd", "dmy", "mdy") if all(order in days for days in readings.values())]
        ways = {tuple(days[order] for days in readings.values()) for order in fitting}
        if declared not in fitting and len(ways) != 1:
            raise InputError(
                f"{cells.name}: its dates cannot all be read in one way, so they cannot be moved. Write each as "
                "2025-03-15, or declare the column `identifying` and use it in no analysis."
            )
        order = declared if declared in fitting else fitting[0]
        return cells.map(lambda cell: readings[cell][order].isoformat() if cell in readings else "")

    def facts(self, tables: Tables) -> dict[str, Any]:
        variables = {}
        for name, variable in self.old.facts["variables"].items():
            if name in (*self.kept, *_OWN_COLUMNS, *self.indices):
                texts = {key: variable[key] for key in ("label", "unit", "levels", "codes")}
                if name in self.dates or name == "due_date":
                    texts |= {"levels": [], "codes": {}}
                variables[name] = variable | self.scrub.settings(texts, f"the description of {name}")
        return {
            "raters": self.old.facts["raters"],
            "saw_nothing": self.old.facts["saw_nothing"],
            "variables": variables,
            "devices": {name: self._device(profile) for name, profile in self.old.facts["devices"].items()},
            "detectors": {name: self._detector(about) for name, about in self.old.facts["detectors"].items()},
        }

    def _device(self, profile: Mapping[str, Any]) -> dict[str, Any]:
        """Keep what a device measures and who marked on it, and nothing of its files."""

        def only(block: Mapping[str, Any], *keys: str) -> dict[str, Any]:
            return {key: block[key] for key in keys if key in block}

        annotations = profile.get("annotations", [])
        annotations = [annotations] if isinstance(annotations, dict) else annotations
        channels = profile["channels"].items()
        return {
            **only(profile, "rate_hz", "hum_hz"),
            "channels": {self.scrub(name): only(one, "kind", "site", "unit") for name, one in channels},
            "marks": {self.scrub(name): only(one, "rater") for name, one in profile.get("marks", {}).items()},
            "annotations": [only(one, "rater", "optional") for one in annotations],
        }

    def _detector(self, about: Mapping[str, Any]) -> dict[str, Any]:
        about = dict(about)
        if is_own(about["method"]):
            settings = {key: value for key, value in about["settings"].items() if isinstance(value, int | float)}
            about |= {"method": f"own.py:{about['method'].rpartition(':')[2]}", "settings": settings}
            about["summary"] = self.scrub(about["summary"], "a detector's description")
        if training := about["training"]:
            # A digest of the women's names in each fold could be matched against a list of them.
            gone = {key: WITHHELD for key in ("split", "session_split", "model_file") if key in training}
            about["training"] = self.scrub.settings(training | gone, "study.yml")
        return about

    def add_settings(self, cut: Cut) -> None:
        old, scrub = self.old.settings, self.scrub
        kept = ("format", "simulated", "sessions", "participants", "events", "corrections", "min_scorable_h")
        title = self.study.config.title if self.old.origin.get("titled") else "A de-identified study"
        criteria = {name: one for name, one in old.get("criteria", {}).items() if one["analysis"] in self.analyses}
        cohorts = {name: LISTED if name in self.listed else one for name, one in old.get("cohorts", {}).items()}
        written = {"title": title, "caveat": old.get("caveat"), "cohorts": cohorts, "criteria": criteria}
        cut.settings = {key: old[key] for key in kept if key in old}
        cut.settings |= {key: scrub.settings(value, "study.yml") for key, value in written.items() if value}
        if detectors := cut.facts["detectors"]:
            cut.settings["detectors"] = {name: {"method": about["method"]} for name, about in detectors.items()}
        analyses = {scrub.settings(name, "study.yml"): self._analysis(cut, name) for name in self.analyses}
        cut.settings["analyses"], cut.origin = analyses, {"titled": True}

    def _analysis(self, cut: Cut, name: str) -> dict[str, Any]:
        analysis, block = self.analyses[name], dict(self.old.settings["analyses"][name])
        for key, words in analysis.protocol.words.items():
            kinds, value = {word.name for word in words}, analysis.values.get(key)
            if value is not None and kinds & {"Session", "Participant"}:
                new = self.names.sessions if "Session" in kinds else self.names.women
                block[key] = [new[str(old)] for old in value] if isinstance(value, list) else new[str(value)]
            elif value and "ParticipantColumns" in kinds:  # a report only says of a withheld one that it is withheld
                block[key] = [column for column in value if column in (*self.kept, *_OWN_COLUMNS)]
            elif value and "Labels" in kinds:
                block[key] = [self.scrub.label(label) for label in value]
        block = self.scrub.settings(block | {"protocol": ""}, "study.yml")
        content, path = self._notebook(name), analysis.protocol.path
        stem = path.stem if path.stem in protocol_names() else "own"
        places = (f"{NOTEBOOKS}/{stem}{f'-{n}' if n > 1 else ''}.ipynb" for n in range(1, len(self.analyses) + 1))
        block["protocol"] = next(place for place in places if cut.files.setdefault(place, content) == content)
        for module in self.own_files.get(name, ()):
            for folder, place in ((path.parent, f"{NOTEBOOKS}/"), (self.study.folder, "")):
                if is_within(module, folder):
                    code = self.scrub(module.read_text("utf-8", "replace"), "the study's own modules", code=True)
                    cut.files[file := place + module.relative_to(folder).as_posix()] = code.encode()
                    cut.read_by.setdefault(self.scrub.settings(name, ""), []).append(file)
                    break
        return block

    def _notebook(self, analysis: str) -> bytes:
        """Keep only the cells' text and tags. Pictures and other metadata go."""
        cells, ours, place = [], self._is_ours(analysis), f"the notebook of {self.scrub(analysis)}"
        for number, cell in enumerate(self._cells(analysis), start=1):
            code, tags = cell["cell_type"] == "code", cell["metadata"].get("tags", [])
            if "injected-parameters" not in tags:
                source = "".join(cell["source"])
                source = source if ours else self.scrub(source, place, code=code)
                new = {"id": f"cell-{number}", "cell_type": cell["cell_type"], "metadata": {"tags": tags}}
                new |= {"source": source.splitlines(keepends=True)}
                cells.append(new | {"outputs": [], "execution_count": None} if code else new)
        kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
        notebook = {"cells": cells, "metadata": {"kernelspec": kernel}, "nbformat": 4, "nbformat_minor": 5}
        return json.dumps(notebook, indent=1, ensure_ascii=False).encode()


def _withhold_the_notes(tables: list[pd.DataFrame]) -> None:
    """A note may quote any cell or file. That there was one, of which kind and in which session, is kept."""
    numbers: dict[str, int] = {}
    for notes in tables:
        pairs = zip(notes["topic"], notes["text"], strict=True)
        texts = [_WITHHELD_NOTE.format(number=numbers.setdefault(text, len(numbers) + 1), topic=t) for t, text in pairs]
        notes["text"] = pd.array(texts, dtype=str)


def _without_reviewers(corrections: pd.DataFrame) -> pd.DataFrame:
    """An id may be a hash of its session's name, so they are numbered anew, in their order."""
    old = sorted(set(corrections["id"]))
    new = {"": ""} | {name: f"c-{number:0{len(str(len(old)))}}" for number, name in enumerate(old, start=1)}
    ids = {column: corrections[column].map(new).astype(str) for column in ("id", "undoes")}
    return corrections.assign(**ids, **dict.fromkeys(("when", "who", "why"), WITHHELD))


def _renamed(table: pd.DataFrame, names: NewNames) -> pd.DataFrame:
    """Give the new names, and sort by them, since the order of the rows may be that of enrolment."""
    columns = {name: new for name, new in (("participant", names.women), ("session", names.sessions)) if name in table}
    table = table.assign(**{name: table[name].map(new).fillna("").astype(str) for name, new in columns.items()})
    return table.sort_values(next(iter(columns)), kind="stable", ignore_index=True) if columns else table


def _number_the_recordings(tables: Tables) -> None:
    """Name each file after its session. A number stands for its hash, so that a copy is still seen to be one."""
    sessions, recordings = tables["sessions"], tables["recordings"]
    sessions["recording"] = ("recording of " + sessions["session"]).where(sessions["recording"] != "", "")
    recordings["file"] = "recording of " + recordings["session"]
    recordings["sha256"] = pd.array([f"{WITHHELD} {n + 1}" for n in pd.factorize(recordings["sha256"])[0]], dtype=str)
