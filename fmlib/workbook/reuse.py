"""Decides whether a report still matches the study, and says why not."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from fmlib.dependencies import Uses, changed, files_in, installed_libraries
from fmlib.dependencies.states import state
from fmlib.storage import digest, file_digest, located
from fmlib.study.cache import Cache, code_digest
from fmlib.study.changes import fingerprint
from fmlib.study.checks import Analysis
from fmlib.study.scoring import Scoring
from fmlib.workbook.folder import OutputFolder

Key = dict[str, str]
"""A digest of each thing that an output depends on, under a name fit for a message."""

_USES = "what your code used"
"""In a stored key, the cache's entry that lists it. The list holds paths, so it is kept out of the reports' folder."""


class Keys:
    """The keys of a study's outputs, as it now stands."""

    def __init__(self, scoring: Scoring) -> None:
        self._scoring = scoring
        self._known: dict[tuple[Any, ...], Key] = {}
        self._libraries = installed_libraries()

    def of_data(self, cohort: str, detectors: Sequence[str]) -> Key:
        asked = (cohort, *detectors, len(self._scoring.found.unreadable))
        if asked not in self._known:
            self._known[asked] = fingerprint(self._scoring, cohort, detectors)
        return {"fmlib or a library": code_digest("reporting"), **self._known[asked]}

    def of_report(self, cohort: str, analysis: Analysis) -> Key:
        study, protocol = self._scoring.study, analysis.protocol
        files = [located(study.folder, name) for name in analysis.files]
        detectors, others = analysis.detectors(study), [name for name in analysis.other_cohorts if name != cohort]
        key = {
            **self.of_data(cohort, detectors),
            "another cohort that it reads": digest([self.of_data(other, detectors) for other in others]),
            "its notebook": file_digest(protocol.path),
            "its parameters": digest(analysis.parameters),
            "a file that it names": digest([(study.shown(path), state(f"file {path}")) for path in files]),
        }
        if not protocol.shipped:
            key["an installed library"] = self._libraries
            key["the folder of the study or notebook"] = digest(study.folder, protocol.path)
        return key

    def as_made(self, key: Key, detectors: Sequence[str], notebook_uses: Uses | None = None) -> Key:
        """Add to the key of a new output what the user's detectors and notebook were found to use."""
        uses: Uses = {}
        for more in (*(self._scoring.uses.get(name, {}) for name in detectors), notebook_uses or {}):
            uses |= {name: stood if uses.get(name, stood) == stood else "it changed" for name, stood in more.items()}
        if not uses:
            return key
        self._scoring.cache.save(entry := digest(_USES, uses), {"uses": uses})
        return {**key, _USES: entry}


def why_changed(stored: Key, key: Key) -> str:
    """Say how the study differs from that of which an output was made, or return "" if it does not."""
    if causes := [cause for cause in key if stored.get(cause) != key[cause]]:
        return f"{' and '.join(causes[:2])} changed"
    if (uses := _uses(stored)) is None:
        return "the cache no longer lists the files that your code read"
    if things := changed(uses):
        kind, _, path = things[0].partition(" ")
        return f"{Path(path).name if kind == 'file' else 'a folder'}, which your code uses, changed"
    return ""


def why_redo(entry: Mapping[str, Any] | None, key: Key, folder: OutputFolder) -> str:
    """Return why an earlier output is not current, or "" if it is."""
    if entry is None:
        return "new"
    if why := why_changed(entry["key"], key):
        return why
    if entry.get("failure"):
        return "it failed last time"
    return "" if folder.holds(entry["files"]) else "its files were removed or edited"


def files_read(stored: Key) -> list[Path]:
    """Return the files that a user's notebook and detectors read while an output was made."""
    return list(files_in(_uses(stored) or {}))


def _uses(stored: Key) -> Uses | None:
    if _USES not in stored:
        return {}
    entry = Cache.open().load(stored[_USES])
    return entry and entry["uses"]
