"""The modules and files that a user's own code read, which a lock must hold to rerun it."""

from collections.abc import Mapping
from pathlib import Path

from fmlib.problems import InputError
from fmlib.storage import located
from fmlib.study.corrections import corrections_file
from fmlib.study.lock_files import ENVIRONMENT, RECORD, REPORTS, is_lock, read_record
from fmlib.study.lock_tables import table_path
from fmlib.workbook.checksums import CHECKSUMS
from fmlib.workbook.lock.cut import Taken, is_within
from fmlib.workbook.lock.reports import States
from fmlib.workbook.reuse import files_read
from fmlib.workbook.running_a_lock import needs_signals

_OF_THE_LOCK = {RECORD, CHECKSUMS, "README.txt", "study.yml"}


def read_in(states: States, analysis: str, study: Path) -> set[Path]:
    """Return the files that an analysis's code read in any cohort, and that are still there.

    Libraries keep their settings and caches in folders such as ~/.cache, and those do not count.
    """
    entries = (state["analyses"][analysis] for state in states.values() if analysis in state["analyses"])
    return {
        path
        for path in {path for entry in entries for path in files_read(entry["key"]) if path.is_file()}
        if is_within(path, study)
        or path.suffix == ".py"
        or not any(part.startswith(".") or part in ("AppData", "Library") for part in path.parts)
    }


def own_files(taken: Taken, states: States) -> dict[str, list[Path]]:
    """Return the files that each of the user's notebooks read or imported, besides those that fmlib read for it."""
    study, found = taken.study, {}
    if is_lock(study.folder):  # it ran in a copy, and whatever it may have read is in its record
        read = read_record(study.folder)["read_by"]
        return {name: [study.folder / path for path in read.get(name, ())] for name in taken.analyses}
    corrections = corrections_file(located(study.folder, study.config.corrections))
    for name, analysis in taken.analyses.items():
        paths = read_in(states, name, study.folder)
        if study.folder / "study.yml" in paths:  # it loaded another cohort, as it can in the lock too
            paths -= taken.sha256.keys()
        paths -= {analysis.protocol.path, corrections, *(located(study.folder, tally) for tally in analysis.files)}
        found[name] = sorted(paths - taken.of_detectors - taken.of_recordings)
    return found


def needing_signals(taken: Taken, states: States) -> list[str]:
    """Return the analyses that declare that they read the recordings, or were seen to."""
    study, found = taken.study, []
    for name, analysis in taken.analyses.items():
        paths = read_in(states, name, study.folder) - taken.of_detectors
        if needs_signals(study, analysis) or (paths & taken.of_recordings and study.folder / "study.yml" not in paths):
            found.append(name)
    return found


def add_own_files(taken: Taken, read: Mapping[str, list[Path]]) -> list[str]:
    """Put these files in the cut, with the source of the user's detectors. Return a remark on any that cannot go."""
    study, cut, remarks = taken.study, taken.cut, []
    tables = [located(study.folder, name) for name in (study.config.sessions, study.config.participants) if name]
    for name, paths in read.items():
        notebook = taken.analyses[name].protocol.path
        beside = Path(cut.settings["analyses"][name]["protocol"]).parent
        for path in paths:
            identifies = bool(study.identifying_values) and path in tables
            if is_within(path, study.folder) and path.is_file() and not identifies:
                place = _add(taken, path, path.relative_to(study.folder))
            elif is_within(path, notebook.parent) and path.suffix == ".py":
                place = _add(taken, path, beside / path.relative_to(notebook.parent))
            else:
                place, why = path.name, "may have identifying columns" if identifies else "is outside the study"
                remarks.append(f"Warning: {name} reads {place}, which {why} and is left out. It may not rerun.")
            cut.read_by.setdefault(name, []).append(place)
    for path in sorted(path for path in taken.of_detectors if path.suffix == ".py" and path.is_file()):
        _add(taken, path, path.relative_to(study.folder) if is_within(path, study.folder) else Path(path.name))
    return remarks


def _add(taken: Taken, path: Path, place: Path) -> str:
    content, name = path.read_bytes(), place.as_posix()
    ours = name in _OF_THE_LOCK or place.parts[0] in (REPORTS, ENVIRONMENT) or name in map(table_path, taken.cut.tables)
    if ours or taken.cut.files.setdefault(name, content) != content:
        raise InputError(f"{name}: your code reads this file, and a lock needs its place for another. Move it.")
    return name
