"""`fmlib verify`: is a lock as it was written, and does a rerun give its results?"""

import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from fmlib.problems import InputError, RunError
from fmlib.report import words
from fmlib.storage import located
from fmlib.study.lock_files import RECORD, REPORTS, damaged, read_record
from fmlib.workbook.checksums import CHECKSUMS, altered_files, files_in
from fmlib.workbook.lock.environment import versions_now
from fmlib.workbook.lock.reports import failures, make_reports, not_rerun
from fmlib.workbook.lock.results import Row, differences, read_results
from fmlib.workbook.messages import say, short


def verify_lock(folder: Path, jobs: int | None) -> bool:
    """Name every file, version and result that differs. Tell whether no file and no result does."""
    folder = located(Path.cwd(), folder).resolve()
    if not ((folder / RECORD).is_file() or ((folder / CHECKSUMS).is_file() and (folder / "study.yml").is_file())):
        raise InputError(
            f"{short(folder)} is not a lock, as it has no {RECORD}. Name a folder that `fmlib lock` wrote."
        )
    if not (altered := altered_files(folder)):
        read_record(folder)  # a format that is too new is no fault of the lock
        say(f"Files: all {len(files_in(folder)):,} are as they were locked.")
    for name, how in altered.items():
        say(f"{how.capitalize()}: {name}")
    try:
        record = read_record(folder)
        _compare_versions(record["versions"])
        faults = _rerun(folder, record, jobs)
    except (KeyError, TypeError, AttributeError) as error:
        if RECORD not in altered:
            raise
        faults = [f"It could not be rerun. {damaged(RECORD, error)}"]
    except (InputError, RunError) as error:
        faults = [f"It could not be rerun. {error}"]
    for fault in faults:
        say(fault)
    say(_conclusion(folder, altered, faults))
    return not (altered or faults)


def _compare_versions(locked: Mapping[str, str]) -> None:
    now = versions_now()
    differing = [name for name in locked if now.get(name) != locked[name]]
    for name in differing:
        say(f"Version: {name} was {locked[name]}, and is {now.get(name, 'not installed')}.")
    if not differing:
        say("Versions: all are as they were.")


def _rerun(folder: Path, record: Mapping[str, Any], jobs: int | None) -> list[str]:
    """Return a line for each report that fails, and for each row of results that differs."""
    with tempfile.TemporaryDirectory(prefix="fmlib-", ignore_cleanup_errors=True) as scratch:
        complete, states = make_reports(str(folder), Path(scratch), jobs, fresh=True)
        again = read_results(Path(scratch), states)
    locked, failed, kept = read_results(folder / REPORTS, record["reports"]), failures(states), not_rerun(states)
    if kept:
        say(f"Not rerun, for want of the signals: {', '.join(kept)}. Only the files of these reports were checked.")

    def rerun(row: Row) -> bool:
        return row.analysis not in kept and (row.cohort, row.analysis) not in failed

    faults = [f"Failed: {cohort}/{name}: {why}" for (cohort, name), why in failed.items()]
    faults += [f"Result: {difference}" for difference in differences(locked, again) if rerun(difference.row)]
    if not (faults or complete):
        faults.append("The rerun was not complete, for the reason given above.")
    if not faults:
        say(f"Results: all {sum(map(rerun, locked)):,} rows are as they were locked.")
    return faults


def _conclusion(folder: Path, altered: Mapping[str, str], faults: Sequence[str]) -> str:
    if not (altered or faults):
        return f"Verified: {short(folder)} is unchanged, and a rerun gives its results."
    files = f"{words.count(len(altered), 'file is', 'files are')} not as locked" if altered else "no file has changed"
    results = "a rerun does not give its results" if faults else "a rerun gives its results"
    return f"Not verified: {files}, {'and' if altered and faults else 'but'} {results}."
