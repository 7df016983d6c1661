"""The modules and files that a user's own code read, which a lock must hold to rerun it."""

from collections.abc import Mapping
from pathlib import Path

from fmlib.problems import InputError
from fmlib.study.lock_files import ENVIRONMENT, RECORD, REPORTS, is_lock, read_record
from fmlib.study.lock_tables import table_path
from fmlib.workbook.checksums import CHECKSUMS
from fmlib.workbook.lock.cut import Taken, is_within
from fmlib.workbook.lock.reports import States
from fmlib.workbook.reuse import files_read

_OF_THE_LOCK = {RECORD, CHECKSUMS, "README.txt", "study.yml"}


def own_files(taken: Taken, states: States) -> dict[str, list[Path]]:
    """Return the files that each of the user's notebooks read or imported, besides the study that fmlib gave it."""
    study, found = taken.study, {}
    if is_lock(study.folder):  # it ran in a copy, and whatever it may have read is in its record
        read = read_record(study.folder)["read_by"]
        return {name: [study.folder / path for path in read.get(name, ())] for name in taken.analyses}
    for name in (name for name, analysis in taken.analyses.items() if not analysis.protocol.shipped):
        entries = (state["analyses"][name] for state in states.values() if name in state["analyses"])
        paths = {path for entry in entries for path in files_read(entry["key"]) if _is_hers(path, study.folder)}
        if study.folder / "study.yml" in paths:  # it loaded another cohort, as it can in the lock too
            paths -= {*taken.sha256, *taken.companions}
        found[name] = sorted(paths - taken.of_detectors - {taken.analyses[name].protocol.path})
    return found


def _is_hers(path: Path, study: Path) -> bool:
    """Libraries keep their settings and caches in folders such as ~/.cache, and matplotlib reads some on import."""
    of_libraries = [part.startswith(".") or part in ("AppData", "Library") for part in path.parts]
    return path.is_file() and (is_within(path, study) or path.suffix == ".py" or not any(of_libraries))


def add_own_files(taken: Taken, read: Mapping[str, list[Path]]) -> list[str]:
    """Put these files in the cut, with the source of the user's detectors. Return a remark on any that cannot go."""
    study, cut, remarks = taken.study, taken.cut, []
    recordings = {*(path for path, _ in study.recordings.values()), *taken.companions}
    for name, paths in read.items():
        notebook = taken.analyses[name].protocol.path
        beside = Path(cut.settings["analyses"][name]["protocol"]).parent
        for path in paths:
            if is_within(path, study.folder) and path not in recordings and path.is_file():
                cut.read_by.setdefault(name, []).append(_add(taken, path, path.relative_to(study.folder)))
            elif is_within(path, notebook.parent) and path.suffix == ".py":
                cut.read_by.setdefault(name, []).append(_add(taken, path, beside / path.relative_to(notebook.parent)))
            else:
                cut.read_by.setdefault(name, []).append(path.name)
                remarks.append(f"{name} reads {path.name}, which is not in the lock, and cannot be rerun without it.")
            if study.identifying_values and path in study.inputs and is_within(path, study.folder):
                remarks.append(f"{name} reads {path.name} itself, so the lock holds it, with any identifying column.")
    for path in sorted(path for path in taken.of_detectors if path.suffix == ".py" and path.is_file()):
        _add(taken, path, path.relative_to(study.folder) if is_within(path, study.folder) else Path(path.name))
    return remarks


def _add(taken: Taken, path: Path, place: Path) -> str:
    content, name = path.read_bytes(), place.as_posix()
    ours = name in _OF_THE_LOCK or place.parts[0] in (REPORTS, ENVIRONMENT) or name in map(table_path, taken.cut.tables)
    if ours or taken.cut.files.setdefault(name, content) != content:
        raise InputError(f"{name}: your code reads this file, and a lock needs its place for another. Move it.")
    return name
