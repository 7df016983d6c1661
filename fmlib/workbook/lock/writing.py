"""`fmlib lock`: a study as it stands today, with its reports, in a folder that is a study of its own."""

import json
import tempfile
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from fmlib.problems import InputError, RunError
from fmlib.report import words
from fmlib.storage import located
from fmlib.study.lock_files import ENVIRONMENT, FORMAT, NO_SIGNALS, RECORD, REPORTS, is_lock, read_record
from fmlib.workbook.checksums import altered_files, write_checksums
from fmlib.workbook.lock import reports
from fmlib.workbook.lock.cut import Cut, Taken, take_cut, write_cut
from fmlib.workbook.lock.environment import versions_now, write_environment
from fmlib.workbook.lock.own_files import add_own_files, needing_signals, own_files, read_in
from fmlib.workbook.lock.readme import readme
from fmlib.workbook.lock.results import read_results
from fmlib.workbook.lock.sharing.account import against_the_original, what_was_kept, write_key
from fmlib.workbook.lock.sharing.deidentify import Shared, deidentified, identifying_words
from fmlib.workbook.lock.staging import put_in_place, refuse_taken, room_beside
from fmlib.workbook.messages import quoted, say, short
from fmlib.workbook.running_a_lock import refuse_inside_a_lock


def lock_study(
    path: str,
    to: Path,
    *,
    deidentify: bool = False,
    key: Path | None = None,
    out: Path | None = None,
    figures: bool = False,
    jobs: int | None = None,
) -> None:
    """Write the lock whole, or else nothing. Reports below `out` that are current are not made again."""
    to, key = located(Path.cwd(), to), key and located(Path.cwd(), key)
    refuse_taken(to)
    to = to.resolve()
    refuse_inside_a_lock("--to", to)
    if key:
        _check_key(key, to, deidentify)
    taken = take_cut(path, jobs)
    with room_beside(to) as room:
        built, shared = room / "lock", None
        if deidentify:
            shared, record = _build_shared(path, taken, out, built, jobs, figures)
        else:
            record = _build(path, taken, out, built, jobs, figures)
        record |= {"versions": versions_now(), "wheel": write_environment(built / ENVIRONMENT)}
        _write_record(built, record)
        (built / "README.txt").write_bytes(readme(record).encode())
        write_checksums(built)
        if key and shared:
            write_key(key, shared)  # first, so that a lock never lacks the key that was asked for
        put_in_place(built, to)
    for line in record["remarks"]:
        say(line)
    if shared and shared.columns_left_out:
        say(f"Left out: the columns {', '.join(shared.columns_left_out)}.")
    if key:
        say(f"The key to the new names is in {short(key)}. Keep it with the study, and never send it with the lock.")
    size = f"{words.women(record['women'])} and {words.count(record['sessions'], 'session')}"
    say(f"Locked {size} in {short(to)}. Open {short(to / REPORTS / 'index.html')}, or run `fmlib verify {quoted(to)}`.")


def _check_key(key: Path, to: Path, deidentify: bool) -> None:
    if not deidentify:
        raise InputError("--key: only a lock with new names has a key. Add --deidentify.")
    if key.resolve().is_relative_to(to):
        raise InputError(f"--key: {short(key)} would be in the lock, and be shared with it. Name a file outside it.")
    refuse_inside_a_lock("--key", key)
    if key.exists():
        raise InputError(f"--key: {short(key)} already exists, and may be the key of another lock. Name a new file.")


def _build(path: str, taken: Taken, out: Path | None, built: Path, jobs: int | None, figures: bool) -> dict[str, Any]:
    """Lock a study with its own reports."""
    made = built.with_name("reports")
    states = _current_reports(path, taken, out, made, jobs, figures)
    remarks = add_own_files(taken, own_files(taken, states))
    signals = needing_signals(taken, states)
    if taken.study.identifying_values:
        taken.cut.origin["identifying"] = identifying_words(taken)
    record = _begin_record(taken.cut, built)
    reports.move_reports(made, states, built / REPORTS)
    for page in (built / REPORTS / cohort / f"{name}.html" for cohort in states for name in signals):
        reports.say_on_page_that_it_needs_signals(page)
    if signals:
        remarks.append(f"These reports are kept, but cannot be rerun without the signals: {', '.join(signals)}.")
    return record | {"reports": reports.summary_of(states), "remarks": remarks, "need_signals": signals}


def _build_shared(
    path: str, taken: Taken, out: Path | None, built: Path, jobs: int | None, figures: bool
) -> tuple[Shared, dict[str, Any]]:
    """Make the tables anonymous, and only then make the reports, from them. The originals serve as a check."""
    source, states = taken.study.folder, reports.States()
    if is_lock(source) and not altered_files(source):
        original = read_results(source / REPORTS, read_record(source)["reports"])
    else:
        with tempfile.TemporaryDirectory(prefix="fmlib-", ignore_cleanup_errors=True) as private:
            states = _current_reports(path, taken, out, Path(private), jobs, figures=False)
            original = read_results(Path(private), states)
    own, signals = own_files(taken, states), needing_signals(taken, states)
    while True:
        attempt = Path(tempfile.mkdtemp(dir=built.parent))
        shared = deidentified(taken, own, signals)
        record = _begin_record(shared.cut, attempt / "lock")
        say("Making the reports again, from the de-identified tables.")
        complete, states = reports.make_reports(str(attempt / "lock"), attempt / "reports", jobs, figures=figures)
        # Only this run shows that a notebook asks for signals after all, or reaches out of the lock for a file.
        blind = {name for (_, name), why in reports.failures(states).items() if NO_SIGNALS in why}
        outside = {name: read_in(states, shared.scrub(name), attempt) for name in taken.analyses}
        outside = {name: paths for name, paths in outside.items() if any(path.suffix != ".py" for path in paths)}
        if not (blind or outside):
            break
        signals += [name for name in taken.analyses if shared.scrub(name) in blind]
        own |= {name: list(paths) for name, paths in outside.items()}
    if not complete:
        raise RunError(
            "Nothing was locked, because the reports could not all be made from the de-identified tables. A notebook "
            "may rely on a woman's name, a date or a column that it does not name. Mend it, or remove the analysis."
        )
    remarks = what_was_kept(shared) + against_the_original(shared, original, read_results(attempt / "reports", states))
    (attempt / "lock").rename(built)
    reports.move_reports(attempt / "reports", states, built / REPORTS)
    return shared, record | {"reports": reports.summary_of(states), "remarks": remarks}


def _current_reports(
    path: str, taken: Taken, out: Path | None, into: Path, jobs: int | None, figures: bool
) -> reports.States:
    reports.start_from_earlier_reports(taken.study, out, into)
    complete, states = reports.make_reports(path, into, jobs, figures=figures)
    if not complete:
        raise RunError("Nothing was locked, because the run was not complete. Mend what it names, and lock again.")
    taken.refuse_if_changed()
    return states


def _begin_record(cut: Cut, folder: Path) -> dict[str, Any]:
    """Write a cut so that it can be run, and return its record so far."""
    record = {
        "format": FORMAT,
        "created": datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
        "women": len(cut.tables["participants"]),
        "sessions": len(cut.tables["sessions"]),
        "need_signals": [],
        **write_cut(cut, folder),
    }
    _write_record(folder, record)
    return record


def _write_record(folder: Path, record: Mapping[str, Any]) -> None:
    (folder / RECORD).write_bytes(json.dumps(record, indent=1, ensure_ascii=False).encode() + b"\n")
