"""Loads a study's sessions and events, from tables or from globs."""

import functools
import glob
import re
import unicodedata
from collections.abc import Callable, Iterable
from pathlib import Path

import pandas as pd

from fmlib.io.devices import load_device
from fmlib.io.recordings import recording_files, session_name
from fmlib.io.tables import TableOptions, read_events, read_sessions
from fmlib.io.tables.copies import doubt_shared_sessions
from fmlib.io.tables.headers import squash
from fmlib.io.values import fold_name, some
from fmlib.problems import InputError, Note, Problems, nearest, suggest
from fmlib.storage import OWN, located
from fmlib.study.contents import EVENT_COLUMNS, Study, no_events, sessions_named
from fmlib.study.corrections import corrections_file
from fmlib.study.lock_files import lock_around
from fmlib.study.own_notes import naming_women

_FIELD = r"\{(?:session|rater)\}"


def misspelt_watchers(study: Study) -> Iterable[Note]:
    """A slip in the `raters` column makes a rater who never marks, and takes the session from the real one."""
    real = {*study.typed_raters, *map(fold_name, study.detectors)}
    real |= {rater for _, device in study.recordings.values() for rater in device.raters}
    for rater in study.marks_raters:
        if rater not in real and (near := nearest(rater, sorted(real), 0.8)):
            text = f'The `raters` column names "{rater}", who has no marks. If it means "{near}", correct it.'
            yield Note("identifiers", text, caution=True)


def _is_pattern(folder: Path, text: str) -> bool:
    return bool(re.search(rf"[*?[]|{_FIELD}", text)) and not (folder / text).is_file()


def _matches(study: Study, key: str, pattern: str) -> list[Path]:
    found = glob.glob(str(located(Path(), re.sub(_FIELD, "?*", pattern))), root_dir=study.folder, recursive=True)  # noqa: PTH207 (may be absolute)
    paths = [study.folder / name for name in sorted(found)]
    config = study.config
    tables = {
        located(study.folder, name)
        for name in ("study.yml", config.sessions, config.participants, config.events)
        if name
    }
    tables.add(corrections_file(located(study.folder, config.corrections)))
    is_output = functools.cache(lambda folder: any((above / OWN).is_dir() for above in (folder, *folder.parents[:2])))
    in_lock = functools.cache(lock_around)
    paths = [path for path in paths if path not in tables and not is_output(path.parent) and not in_lock(path.parent)]
    if paths := [path for path in paths if path.is_file() and not path.name.startswith("~$")]:
        return paths
    fetch = study.config.device == "imperial-fmm" and key == "sessions"
    mend = (
        "`fmlib fetch imperial-2018 --to THIS_STUDY` downloads the public recordings." if fetch else "Check the path."
    )
    raise InputError(f'study.yml, {key}: no file matches "{pattern}". {mend}')


def load_sessions(study: Study, problems: Problems) -> None:
    config = study.config
    if not study.unsound & {"columns", "variables"}:
        problems += _stray_units(config)
    if config.simulate is not None:
        from fmlib.study.simulated import simulated_tables

        study.config = config = simulated_tables(config)
    if config.sessions is None:
        if (config.events or config.detectors) and not study.unsound & {"sessions", "simulate"}:
            raise InputError("study.yml, sessions: this is missing. Name a table of sessions, or a glob of recordings.")
    elif _is_pattern(study.folder, config.sessions):
        study.sessions = sessions_named(_globbed_recordings(study, config.sessions))
    elif config.device == "peradeniya-2021" and not located(study.folder, config.sessions).is_file():
        raise InputError(
            f'study.yml, sessions: there is no file "{Path(config.sessions).name}". '
            "`fmlib fetch peradeniya-2021 --from DIR --to THIS_STUDY` writes it from the publisher's folder."
        )
    else:
        blocks = [block for block in config.analyses.values() if isinstance(block, dict)]
        outcomes = {fold_name(block["outcome"]) for block in blocks if "outcome" in block}
        path = study.file("study.yml, sessions", config.sessions)
        study.sessions_table = table = read_sessions(path, config, outcomes, dated=config.participants is not None)
        study.sessions = table.frame
        study.notes += naming_women(table)


def _stray_units(options: TableOptions) -> Iterable[str]:
    """A unit that is declared for no column would leave its numbers to be read as seconds."""
    names = ["onset_s", "end_s", "duration_s", "gestational_age", "gestation_at_birth"]
    names += [fold_name(name) for name, block in options.variables.items() if block.type == "weeks"]
    mapped = [to for name, to in options.columns.items() if fold_name(name) in names]
    names += [
        "sessions.duration_s",
        "events.duration_s",
        *(h for to in mapped for h in ([to] if isinstance(to, str) else to)),
    ]
    for key in options.units:
        if squash(key) not in map(squash, names):
            yield f'study.yml, units: "{key}" is no column of times or ages that `columns:` maps. {suggest(key, names)}'


def _globbed_recordings(study: Study, pattern: str) -> dict[str, str]:
    paths = _matches(study, "sessions", pattern)
    if study.config.device is not None:
        with Problems().gather():  # a faulty profile is reported with the recordings
            device = load_device(study.config.device, study.folder)
            companions = {other for path in paths for other in recording_files(path, device) if other != path}
            paths = [path for path in paths if path not in companions]
    named: dict[str, str] = {}
    for path in paths:
        if (name := session_name(path)) in named:
            raise InputError(
                f'study.yml, sessions: two recordings would both be session "{name}" ({study.shown(Path(named[name]))} '
                f"and {study.shown(path)}). Rename one, or list them in a sessions table."
            )
        named[name] = str(path)
    return dict(sorted(named.items()))


def load_events(study: Study, problems: Problems) -> None:
    name, tables = study.config.events, dict[str, pd.DataFrame]()
    study.marks_raters = sorted({rater for raters in study.sessions["raters"] for rater in raters or ()})
    if name is None or study.unsound & {"sessions", "simulate"} or study.config.sessions is None:
        return
    paths = _matches(study, "events", name) if _is_pattern(study.folder, name) else [Path(name)]
    names_in = _name_reader(str(located(Path(), name)), study.sessions["session"])
    faults, notes, coded = [], [], set()
    for path in paths:
        found = Problems()
        with found.gather():
            named = names_in(path)
            coded.add((named.get("session"), fold_name(named.get("rater") or study.config.events_rater or "")))
            path = study.file("study.yml, events", path)
            if "session" in named and path.stat().st_size < 5 and not path.read_bytes().strip(b"\xef\xbb\xbf\r\n "):
                notes.append((path.name, Note("no events", f"{path.name}: it is empty, so nothing was marked.")))
                continue
            table = read_events(path, study.sessions, study.config, named)
            study.saw_nothing.update(table.frame.attrs.pop("saw_nothing", ()))
            found += _unwatched(study, table.frame, path.name)
            tables[study.shown(path)] = table.frame[EVENT_COLUMNS]
            notes += [(path.name, note) for note in table.notes]
        faults += [(path.name, Note("", text)) for text in found]
    problems += [note.text for note in _once_for_all_files(faults)]
    study.notes += [*_once_for_all_files(notes), *doubt_shared_sessions(tables)]
    if "{session}" in name:
        study.marks_raters = sorted({*study.marks_raters, *(rater for _, rater in coded if rater)})
        study.notes += _uncoded(study.sessions, coded)
    study.typed_events = pd.concat([no_events(), *tables.values()]).sort_values(EVENT_COLUMNS, ignore_index=True)
    study.marks_raters = sorted({*study.marks_raters, *study.typed_raters})
    for detector in study.config.detectors:
        if fold_name(detector) in study.typed_raters:
            problems.append(
                f'study.yml, detectors.{detector}: the events table already has a rater "{detector}". '
                "Give the detector another name."
            )


def _name_reader(pattern: str, sessions: Iterable[str]) -> Callable[[Path], dict[str, str]]:
    """Return a function that gives what stands for {session} and {rater} in a file's path."""
    if not re.search(_FIELD, pattern):
        return lambda _: {}
    wildcards = {"**/": "(?:.*/)?", "*": "[^/]*?", "?": "[^/]"}
    parts = list(filter(None, re.split(rf"({_FIELD}|\*\*/|[*?]|\[[^]]+\])", Path(pattern).as_posix())))

    def compiled(session: str) -> re.Pattern[str]:
        pieces = []
        for at, part in enumerate(parts):
            if part in parts[:at] and re.fullmatch(_FIELD, part):
                pieces.append(f"(?P={part[1:-1]})")
            elif re.fullmatch(_FIELD, part):  # beside a wildcard, S1 is not in S10
                before = r"(?<![^\W_])" * (parts[at - 1 : at] == ["*"])
                after = r"(?![^\W_])" * (parts[at + 1 : at + 2] == ["*"])
                pieces.append(f"{before}(?P<{part[1:-1]}>{session if part == '{session}' else '[^/]+?'}){after}")
            else:
                pieces.append(wildcards.get(part, "[^/]" if part[0] == "[" else re.escape(part)))
        return re.compile(f"(?:^|/){''.join(pieces).removeprefix('/')}$")

    known = sorted(sessions, key=len, reverse=True)
    exact, loose = compiled("|".join(map(re.escape, known))), compiled("[^/]+?")

    def names_in(path: Path) -> dict[str, str]:
        if found := exact.search(text := unicodedata.normalize("NFC", path.as_posix())):
            return found.groupdict()
        session = (found := loose.search(text)) and found.groupdict().get("session")
        cause = f'its name gives the session "{session}", which is not in the sessions table' if session else ""
        raise InputError(
            f"{path.name}: {cause or 'its path does not fit `events:`'}. Rename the file, or add the session. "
            f"{suggest(session, known, 5) if session else ''}".strip()
        )

    return names_in


def _once_for_all_files(notes: list[tuple[str, Note]]) -> list[Note]:
    """Say once what is said of many files."""
    files: dict[Note, list[str]] = {}
    for name, note in notes:
        own = note.text.startswith(name)
        files.setdefault(note._replace(text=note.text.removeprefix(name)), []).extend([name] * own)
    return [note._replace(text=some(dict.fromkeys(names), 3) + note.text) for note, names in files.items()]


def _uncoded(sessions: pd.DataFrame, coded: set[tuple[str | None, str]]) -> Iterable[Note]:
    """A session that nobody has coded yet has no file, and would pass for one without a movement."""
    for rater in sorted({rater for _, rater in coded}):
        for session, watchers in sessions[["session", "raters"]].itertuples(index=False):
            if (session, rater) not in coded and (watchers is None or rater in watchers or not rater):
                text = (
                    f"There is no events file{f' by {rater}' if rater else ''}, which counts as no movement seen. "
                    "If so, add an empty file. If the session was not coded, say who watched it in a `raters` column."
                )
                yield Note("no events", text, session, caution=True)


def _unwatched(study: Study, events: pd.DataFrame, file_name: str) -> Iterable[str]:
    watchers = dict(zip(study.sessions["session"], study.sessions["raters"], strict=True))
    firsts = events[events["label"] != "excluded"].drop_duplicates(["session", "rater"])
    for row, session, rater in firsts[["session", "rater"]].itertuples():
        if watchers[session] is not None and rater not in watchers[session]:
            yield (
                f'{file_name}, row {row}, rater: "{rater}" did not watch session "{session}", by the sessions table. '
                "Add the rater to that session's `raters`, or correct this row."
            )
