"""A data cut in memory: all that a lock holds but its reports, from a study or from another lock."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from fmlib.dependencies import files_in
from fmlib.detectors.user_defined import Own
from fmlib.io.recordings import recording_files
from fmlib.io.tables import read_tally
from fmlib.problems import Problems, RunError
from fmlib.storage import file_digest, located
from fmlib.study.cache import Cache
from fmlib.study.checks import Analysis, load_analyses
from fmlib.study.contents import Study
from fmlib.study.corrections import corrections_file
from fmlib.study.definition import load_study
from fmlib.study.lock_files import NOTEBOOKS, TABLES, is_lock, read_record, write_table
from fmlib.study.lock_tables import HOW_FILES_WERE_READ, Tables, study_facts, study_tables, table_path
from fmlib.study.locked import NO_SCORES, NOT_KEPT, findings_tables, scoring_of
from fmlib.study.parameter_types import named_by
from fmlib.study.progress import progress_bars
from fmlib.study.shipped_protocols import without_outputs
from fmlib.study.workers import Workers

_HEADING = "# A data cut that fmlib locked. README.txt says what it holds. To add an analysis, work on a copy.\n"


@dataclass
class Cut:
    settings: dict[str, Any]
    """The lock's study.yml."""
    tables: Tables
    facts: dict[str, Any]
    """What the study knows besides its tables, such as its raters, devices and detectors."""
    files: dict[str, bytes] = field(default_factory=dict)
    """Notebooks, and the user's own code and files, by their paths in the lock."""
    read_by: dict[str, list[str]] = field(default_factory=dict)
    """The files that each of the user's notebooks read."""
    origin: dict[str, Any] = field(default_factory=dict)
    """How the original files were read, and their hashes."""
    deidentified: bool = False


@dataclass
class Taken:
    """A cut, with the study that it was taken from."""

    cut: Cut
    study: Study
    analyses: dict[str, Analysis]
    sha256: dict[Path, str]
    """Of each file that was read. A file of corrections that is not there has ""."""
    of_detectors: set[Path] = field(default_factory=set)
    """The source of the user's own detectors, and what they read."""
    of_recordings: set[Path] = field(default_factory=set)
    """The recordings, the files that go with them, and the devices' profiles."""

    def refuse_if_changed(self) -> None:
        """The reports are made after the cut is taken, and must be of the same files."""
        for path, sha256 in self.sha256.items():
            if (file_digest(path) if path.is_file() else "") != sha256:
                raise RunError(f"{self.study.shown(path)} changed while fmlib was reading the study. Try again.")


def take_cut(path: str, jobs: int | None) -> Taken:
    """Read and check a study, and detect whatever the cache lacks."""
    problems = Problems()
    with progress_bars(), Workers(jobs) as workers:
        study = load_study(path, problems)
        analyses = load_analyses(study, ["all"], problems)
        problems += _must_be_mended(list(study.missing.values()))
        problems.raise_any()
        scoring = scoring_of(study, Cache.open(), workers)
        sessions, detectors = study.members("all"), list(study.detectors)
        scoring.read(sessions, detectors)
        Problems(_must_be_mended(list(scoring.found.unreadable.values()))).raise_any()
        scoring.score(sessions, detectors)
        described = scoring.cohort("all", detectors).detectors if detectors else {}
    found, devices = findings_tables(scoring)
    described = {name: {k: v for k, v in about.items() if k != "same_women"} for name, about in described.items()}
    facts = {**study_facts(study), "devices": devices, "detectors": described}
    cut = Cut(_settings(study), study_tables(study) | found, facts)
    for analysis in analyses.values():
        _add_notebook(cut, study, analysis)
        _add_tallies(cut, study, analysis)
    _drop_unread_scores(cut, study, analyses)

    sha256 = study.inputs | {a.protocol.path: file_digest(a.protocol.path) for a in analyses.values()}
    taken = Taken(cut, study, analyses, sha256)
    if is_lock(study.folder):
        record = read_record(study.folder)
        taken.of_detectors = {study.folder / name for name in record["own_files"] if name.endswith(".py")}
        cut.origin, cut.deidentified = record["origin"], record["deidentified"]
    else:
        sha256 |= {source.path: source.sha256 for source in scoring.found.sources.values()}
        own = (one.settings.code.path for one in study.detectors.values() if isinstance(one.settings, Own))
        taken.of_detectors = {*own, *(path for uses in scoring.uses.values() for path in files_in(uses))}
        taken.of_recordings = {
            file for path, device in study.recordings.values() for file in recording_files(path, device)
        }
        profiles = {study.config.device if isinstance(study.config.device, str) else "", *study.sessions["device"]}
        taken.of_recordings |= {located(study.folder, name) for name in profiles if name}
        corrections = corrections_file(located(study.folder, study.config.corrections))
        sha256[corrections] = file_digest(corrections) if corrections.is_file() else ""
        read_as = study.config.model_dump(mode="json", exclude_defaults=True, include=set(HOW_FILES_WERE_READ))
        inputs = study.by_shown_name(study.inputs)
        cut.origin = {"titled": bool(study.config.title), "read_as": read_as, "inputs_sha256": inputs}
    return taken


def write_cut(cut: Cut, folder: Path) -> dict[str, Any]:
    """Write a cut's files, and return what the lock's record must say of them."""
    scored, scores = _write_scores(cut.tables["scored"], folder)
    tables = cut.tables | {"scored": scored}
    columns = {name: write_table(folder, table_path(name), table) for name, table in tables.items()}
    settings = _HEADING + yaml.dump(cut.settings, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=120)
    for name, content in (cut.files | {"study.yml": settings.encode()}).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    about = {"deidentified": cut.deidentified, "settings": cut.settings, "origin": cut.origin}
    about |= {"own_files": [name for name in cut.files if not name.endswith(".ipynb")], "read_by": cut.read_by}
    return about | cut.facts | {"columns": columns, "scores": scores}


class _Dumper(yaml.SafeDumper):
    """Writes YAML that fmlib's strict reader gives back unchanged."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_text(self, text: str) -> yaml.ScalarNode:
        plain = text[:1].isalpha() and text.isprintable()  # unquoted, 1e+3 would come back as a number
        return self.represent_scalar("tag:yaml.org,2002:str", text, style=None if plain else '"')


_Dumper.add_representer(str, _Dumper.represent_text)


def _must_be_mended(unreadable: list[str]) -> list[str]:
    advice = "A data cut leaves nothing out. If a recording is lost, empty its cell or remove its session."
    return unreadable[:-1] + [f"{last}\n{advice}" for last in unreadable[-1:]]


def _settings(study: Study) -> dict[str, Any]:
    given = study.config.model_dump(mode="json", exclude_defaults=True, exclude=set(HOW_FILES_WERE_READ))
    files = {key: table_path(key) for key in ("sessions", "participants", "events") if key in given}
    always = {"format": given["format"], "title": study.title, **({"simulated": True} if study.simulated else {})}
    return always | given | files | {"corrections": table_path("corrections")}


def _add_notebook(cut: Cut, study: Study, analysis: Analysis) -> None:
    """Keep a notebook of the study at its own path, so that it still finds the modules and files beside it."""
    path, name = analysis.protocol.path, f"{analysis.protocol.name}.ipynb"
    content = without_outputs(path.read_bytes())
    places = [study.shown(path)] if is_within(path, study.folder) else []
    places += [f"{NOTEBOOKS}/{name}", f"{NOTEBOOKS}/{analysis.name}/{name}"]
    place = next(place for place in places if cut.files.setdefault(place, content) == content)
    cut.settings["analyses"][analysis.name]["protocol"] = place


def is_within(path: Path, folder: Path) -> bool:
    return path.is_relative_to(folder) and ".." not in path.relative_to(folder).parts


def _add_tallies(cut: Cut, study: Study, analysis: Analysis) -> None:
    values = analysis.values
    for key, word in analysis.protocol.typed("Tally"):
        if values.get(key):
            named = list(named_by(word, values)) if all(values.get(name) for name in word.arguments) else []
            tally = read_tally(located(study.folder, values[key]), named or None, study.config).frame
            name = f"tally-{1 + sum(name.startswith('tally-') for name in cut.tables)}"
            cut.tables[name] = tally if (tally["participant"] != "").any() else tally.drop(columns="participant")
            cut.settings["analyses"][analysis.name][key] = table_path(name)


def _drop_unread_scores(cut: Cut, study: Study, analyses: Mapping[str, Analysis]) -> None:
    """A detector's scores are nearly as long as its signals, so keep only those that a notebook may ask for."""
    asking = (a for a in analyses.values() if any(a.protocol.typed("Entrants")) or _calls_scores(a.protocol.path))
    wanted = {detector for analysis in asking for detector in analysis.detectors(study)}
    scored = cut.tables["scored"]
    scored.loc[~scored["detector"].isin(wanted), "scores"] = ""


def _calls_scores(notebook: Path) -> bool:
    return b"data.scores(" in notebook.read_bytes()


def _write_scores(scored: pd.DataFrame, folder: Path) -> tuple[pd.DataFrame, dict[str, dict[str, str]]]:
    """Write the scores that the cache has under each row's key. Return the rows with files, and each file's types."""
    cache, types = Cache.open(), dict[str, dict[str, str]]()

    def files() -> Iterator[str]:
        for key in scored["scores"]:
            if not key:
                yield NOT_KEPT
            elif (scores := cache.require(key, "A detection")["scores"]) is None:
                yield NO_SCORES
            else:
                name = f"{TABLES}/scores/{len(types) + 1}.csv.gz"
                types[name] = write_table(folder, name, scores)
                yield name

    return scored.assign(scores=pd.array(list(files()), dtype=str)), types
