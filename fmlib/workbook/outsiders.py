"""Keeps the women outside a cohort from being named by the list of a study's input files."""

import re
from collections.abc import Iterator, Mapping

from fmlib.storage import digest
from fmlib.study.contents import Study


def without_outsiders(sha256: Mapping[str, str], study: Study, cohort: str) -> dict[str, str]:
    """Replace the files that are named after another cohort's session or woman by one hash of them all."""
    sessions = set(study.sessions["session"]).difference(study.members(cohort))
    women = set(study.participants["participant"]).difference(study.women.get(cohort, ()))
    outside = {name.casefold() for name in sessions | women}
    hidden = {file: value for file, value in sha256.items() if not outside.isdisjoint(_names_in(file.casefold()))}
    kept = {file: value for file, value in sha256.items() if file not in hidden}
    if hidden:
        kept[f"files of women outside this cohort ({len(hidden):,})"] = digest(sorted(hidden.values()))
    return kept


def _names_in(file: str) -> Iterator[str]:
    """Give each run of whole words in a file's path, such as "w01" and "w01-28" in "marks/w01-28.csv"."""
    spans = [word.span() for word in re.finditer(r"[^\W_]+", file)]
    return (file[start:stop] for first, (start, _) in enumerate(spans) for _, stop in spans[first:])
