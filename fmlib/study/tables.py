"""Loads a study's sessions and events, from tables or from globs."""

import functools
import glob
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from fmlib.events import make_events
from fmlib.io.devices import load_device
from fmlib.io.recordings import recording_files, session_name
from fmlib.io.tables import read_events, read_sessions
from fmlib.io.values import fold_name
from fmlib.problems import InputError, Note, Problems, nearest
from fmlib.storage import OWN, located
from fmlib.study.corrections import corrections_file

if TYPE_CHECKING:
    from fmlib.study.definition import Study

EVENT_COLUMNS = ["session", "rater", "onset_s", "duration_s", "label"]


def no_events() -> pd.DataFrame:
    return make_events(session="", rater="").astype({"session": str, "rater": str})[EVENT_COLUMNS]


def sessions_named(recordings: Mapping[str, str]) -> pd.DataFrame:
    names = pd.Series(list(recordings), dtype=str)
    unknown = {"duration_s": float("nan"), "start": None, "gestational_age": float("nan"), "device": "", "raters": None}
    files = pd.Series(list(recordings.values()), dtype=str)
    return pd.DataFrame({"session": names, "participant": names, "recording": files, **unknown})


def misspelt_watchers(study: "Study") -> Iterable[Note]:
    """A slip in the `raters` column makes a rater who never marks, and takes the session from the real one."""
    real = {*study.typed_events["rater"].unique(), *map(fold_name, study.detectors)}
    real |= {rater for _, device in study.recordings.values() for rater in device.raters}
    for rater in study.marks_raters:
        if rater not in real and (near := nearest(rater, sorted(real), 0.8)):
            text = f'The `raters` column names "{rater}", who has no marks. If it means "{near}", correct it.'
            yield Note("identifiers", text, caution=True)


def _is_pattern(folder: Path, text: str) -> bool:
    return any(sign in text for sign in "*?[") and not (folder / text).is_file()


def _matches(study: "Study", key: str, pattern: str) -> list[Path]:
    found = glob.glob(str(located(Path(), pattern)), root_dir=study.folder, recursive=True)  # noqa: PTH207 (may be absolute)
    paths = [study.folder / name for name in sorted(found)]
    config = study.config
    tables = {located(study.folder, name) for name in ("study.yml", config.sessions, config.events) if name}
    tables.add(corrections_file(located(study.folder, config.corrections)))
    is_output = functools.cache(lambda folder: any((above / OWN).is_dir() for above in (folder, *folder.parents[:2])))
    paths = [path for path in paths if path not in tables and not is_output(path.parent)]
    if paths := [path for path in paths if path.is_file() and not path.name.startswith("~$")]:
        return paths
    fetch = study.config.device == "imperial-fmm" and key == "sessions"
    mend = (
        "`fmlib fetch imperial-2018 --to THIS_STUDY` downloads the public recordings." if fetch else "Check the path."
    )
    raise InputError(f'study.yml, {key}: no file matches "{pattern}". {mend}')


def load_sessions(study: "Study", problems: Problems) -> None:
    config = study.config
    if config.simulate is not None:
        from fmlib.study.simulated import simulated_tables

        study.config = config = simulated_tables(config)
    if config.sessions is None:
        if (config.events or config.detectors) and not study.unsound & {"sessions", "simulate"}:
            raise InputError("study.yml, sessions: this is missing. Name a table of sessions, or a glob of recordings.")
    elif _is_pattern(study.folder, config.sessions):
        study.sessions = sessions_named(_globbed_recordings(study, config.sessions))
    else:
        table = read_sessions(study.file("study.yml, sessions", config.sessions), config)
        study.sessions = table.frame
        study.notes += table.notes


def _globbed_recordings(study: "Study", pattern: str) -> dict[str, str]:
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


def load_events(study: "Study", problems: Problems) -> None:
    name, tables = study.config.events, [no_events()]
    study.marks_raters = sorted({rater for raters in study.sessions["raters"] for rater in raters or ()})
    if name is None or study.unsound & {"sessions", "simulate"} or study.config.sessions is None:
        return
    globbed = _is_pattern(study.folder, name)
    for path in _matches(study, "events", name) if globbed else [Path(name)]:
        with problems.gather():
            table = read_events(study.file("study.yml, events", path), study.sessions, study.config)
            problems += _unwatched(study, table.frame, path.name)
            tables.append(table.frame[EVENT_COLUMNS])
            study.notes += table.notes
    study.typed_events = pd.concat(tables).sort_values(EVENT_COLUMNS, ignore_index=True)
    study.marks_raters = sorted({*study.marks_raters, *study.typed_events["rater"].unique()})
    for detector in study.config.detectors:
        if fold_name(detector) in set(study.typed_events["rater"].unique()):
            problems.append(
                f'study.yml, detectors.{detector}: the events table already has a rater "{detector}". '
                "Give the detector another name."
            )


def _unwatched(study: "Study", events: pd.DataFrame, file_name: str) -> Iterable[str]:
    watchers = dict(zip(study.sessions["session"], study.sessions["raters"], strict=True))
    firsts = events[events["label"] != "excluded"].drop_duplicates(["session", "rater"])
    for row, session, rater in firsts[["session", "rater"]].itertuples():
        if watchers[session] is not None and rater not in watchers[session]:
            yield (
                f'{file_name}, row {row}, rater: "{rater}" did not watch session "{session}", by the sessions table. '
                "Add the rater to that session's `raters`, or correct this row."
            )
