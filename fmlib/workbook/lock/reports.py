"""The reports of a data cut: made out of sight, from the current ones where there are any."""

import html
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from fmlib.storage import OWN, located
from fmlib.study.contents import Study
from fmlib.study.lock_files import NO_SIGNALS
from fmlib.workbook.folder import MANIFEST, OutputFolder
from fmlib.workbook.run import run_study
from fmlib.workbook.running_a_lock import KEPT, last_reports

States = dict[str, dict[str, Any]]
"""What each cohort's folder remembers of its last run."""


def make_reports(path: str, into: Path, jobs: int | None, **options: Any) -> tuple[bool, States]:
    """Run every cohort, and tell whether all went well."""
    complete = run_study(path, [], [], into, jobs=jobs, all_cohorts=True, by_user=False, **options)
    return complete, {folder.path.name: folder.state for folder in _folders(into)}


def start_from_earlier_reports(study: Study, out: Path | None, into: Path) -> None:
    """Copy the reports that `fmlib run` left, so that a run into the copy makes only those that are out of date."""
    places = [located(Path.cwd(), out)] if out else [last_reports(study), Path("reports", study.folder.name)]
    for folder in max((_folders(place) for place in places if place), key=_number_of_reports):
        if folder.path.name in study.cohorts:
            for name in [MANIFEST, *_published(folder.state)]:
                (copy := into / folder.path.name / name).parent.mkdir(parents=True, exist_ok=True)
                with suppress(OSError):  # then that report is made again
                    shutil.copyfile(folder.path / name, copy)


def move_reports(made: Path, states: States, to: Path) -> None:
    """Move what a reader needs, and leave the run's own records and any earlier reports that it set aside."""
    names = [f"{c}/{name}" for c, state in states.items() for name in _published(state) if not name.startswith(OWN)]
    for name in [*names, *(page.name for page in made.glob("index.html"))]:
        (to / name).parent.mkdir(parents=True, exist_ok=True)
        (made / name).replace(to / name)


def summary_of(states: States) -> dict[str, Any]:
    """Return what a comparison needs of each cohort's reports, besides results.csv."""
    kept = ("title", "findings", "main", "failure")
    return {
        cohort: {
            "analyses": {name: {key: entry[key] for key in kept} for name, entry in state["analyses"].items()},
            "cannot_run": state["cannot_run"],
            "criteria": {
                name: {key: one[key] for key in ("verdict", "value", "low", "high")}
                for name, one in state["criteria"].items()
            },
        }
        for cohort, state in states.items()
    }


def failures(states: States) -> dict[tuple[str, str], str]:
    """Return why each report failed, by its cohort and analysis."""
    entries = ((cohort, name, entry) for cohort, state in states.items() for name, entry in state["analyses"].items())
    return {(cohort, name): entry["failure"] for cohort, name, entry in entries if entry["failure"]}


def not_rerun(states: States) -> list[str]:
    """Return the analyses whose locked pages stand in for a run."""
    entries = (pair for state in states.values() for pair in state["analyses"].items())
    return list(dict.fromkeys(name for name, entry in entries if KEPT in entry["cautions"]))


def say_on_page_that_it_needs_signals(page: Path) -> None:
    if page.is_file() and (notice := html.escape(NO_SIGNALS).encode()) not in (content := page.read_bytes()):
        page.write_bytes(content.replace(b"<main>", b'<main>\n<p class="banner pending">' + notice + b"</p>", 1))


def _number_of_reports(folders: Iterable[OutputFolder]) -> int:
    return sum(len(folder.state["analyses"]) for folder in folders if not folder.state["outdated"])


def _folders(out: Path) -> list[OutputFolder]:
    folders = (OutputFolder(manifest.parents[1]) for manifest in sorted(out.glob(f"*/{MANIFEST}")))
    return sorted(
        (folder for folder in folders if "analyses" in folder.state), key=lambda folder: folder.path.name != "all"
    )


def _published(state: Mapping[str, Any]) -> Iterator[str]:
    for part in (state, state["events"], *state["analyses"].values()):
        yield from (name for name in part["files"] if not (Path(name).is_absolute() or ".." in Path(name).parts))
