"""Decides whether a report still matches the study, and says why not."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from fmlib.storage import OWN, digest, file_digest, located
from fmlib.study.cache import code_digest
from fmlib.study.changes import fingerprint
from fmlib.study.checks import Analysis
from fmlib.study.scoring import Scoring
from fmlib.workbook.folder import OutputFolder

Key = dict[str, str]
"""A digest of each thing that an output depends on, under a name fit for a message."""


class Keys:
    """The keys of a study's outputs, as it now stands."""

    def __init__(self, scoring: Scoring) -> None:
        self._scoring = scoring
        self._known: dict[tuple[Any, ...], Key] = {}

    def of_data(self, cohort: str, detectors: Sequence[str]) -> Key:
        asked = (cohort, *detectors, len(self._scoring.found.unreadable))
        if asked not in self._known:
            self._known[asked] = fingerprint(self._scoring, cohort, detectors)
        return {"fmlib or a library": code_digest("reporting"), **self._known[asked]}

    def of_report(self, cohort: str, analysis: Analysis) -> Key:
        study = self._scoring.study
        files = [located(study.folder, name) for name in analysis.files]
        files += [] if analysis.protocol.shipped else sorted(set(self._within_reach(analysis)))
        detectors, others = analysis.detectors(study), [name for name in analysis.other_cohorts if name != cohort]
        return {
            **self.of_data(cohort, detectors),
            "another cohort that it reads": digest([self.of_data(other, detectors) for other in others]),
            "its notebook": file_digest(analysis.protocol.path),
            "its parameters": digest(analysis.parameters),
            "a file that it may read": digest([(study.shown(path), _digest_if_readable(path)) for path in files]),
        }

    def _within_reach(self, analysis: Analysis) -> Iterator[Path]:
        """A user's notebook may read any file in the study, a module beside it, or a path that it spells out."""
        study, notebook = self._scoring.study, analysis.protocol.path
        recordings = {path for path, _ in study.recordings.values()}  # the data's key has those of the cohort
        walked: set[Path] = set()
        for folder, subfolders, names in os.walk(study.folder, followlinks=True):
            walked.add(Path(folder).resolve())
            subfolders[:] = [name for name in sorted(subfolders) if self._holds_input(Path(folder, name), walked)]
            paths = (Path(folder, name) for name in names if not name.startswith((".", "~$")))
            yield from (path for path in paths if path not in recordings and path.is_file())
        yield from notebook.parent.glob("*.py")
        written = notebook.read_text("utf-8").replace('\\"', '"') + repr(analysis.parameters)
        if "load_cohort" in written or ".other(" in written:  # which can open any cohort
            yield from recordings
        for text in set(re.findall(r"""(?<=["'])[^"'\n]{3,300}(?=["'])""", written)):
            with suppress(OSError, ValueError):
                if (path := located(study.folder, text)).is_file():
                    yield path

    def _holds_input(self, folder: Path, walked: set[Path]) -> bool:
        if any(done.is_relative_to(folder.resolve()) for done in walked if folder.is_symlink()):
            return False  # a link that leads back
        ours = folder.resolve() == self._scoring.cache.folder or (folder / OWN).exists()
        return not (ours or folder.name.startswith((".", "__pycache__")) or (folder / "pyvenv.cfg").exists())


def _digest_if_readable(path: Path) -> str:
    try:
        return file_digest(path)
    except OSError:
        return ""


def why_redo(entry: Mapping[str, Any] | None, key: Key, folder: OutputFolder) -> str:
    """Return why an earlier output is not current, or "" if it is."""
    if entry is None:
        return "new"
    if changed := [cause for cause in key if entry["key"].get(cause) != key[cause]]:
        return f"{' and '.join(changed[:2])} changed"
    if entry.get("failure"):
        return "it failed last time"
    return "" if folder.holds(entry["files"]) else "its files were removed or edited"
