"""`fmlib compare`: what changed between two data cuts, as a page, two tables and a short summary."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from fmlib.problems import InputError
from fmlib.report import words
from fmlib.storage import located
from fmlib.study.definition import study_folder
from fmlib.study.lock_files import RECORD, REPORTS, damaged, is_lock, read_record
from fmlib.workbook.checksums import altered_files
from fmlib.workbook.exports import table_csv
from fmlib.workbook.folder import OutputFolder, one_run_at_a_time
from fmlib.workbook.lock import reports
from fmlib.workbook.lock.cut import Taken, take_cut
from fmlib.workbook.lock.data_changes import (
    ADDED,
    CHANGED,
    REMOVED,
    SESSION,
    WOMAN,
    Change,
    data_changes,
    names_match,
    setting_changes,
)
from fmlib.workbook.lock.environment import versions_now
from fmlib.workbook.lock.main_results import Main, main_results
from fmlib.workbook.lock.own_files import add_own_files, own_files
from fmlib.workbook.lock.results import Difference, Estimate, Results, Row, differences, read_results
from fmlib.workbook.messages import say, short
from fmlib.workbook.pages import render
from fmlib.workbook.running_a_lock import refuse_inside_a_lock

_MOST_SAID = 5
_NOT_MATCHED = "Women and sessions cannot be matched, because a de-identified lock gives them names of its own."


@dataclass
class _Side:
    name: str
    what: str
    taken: Taken
    reports: dict[str, Any]
    results: Results
    versions: dict[str, str]
    cautions: list[str] = field(default_factory=list)

    def size(self, cohort: str) -> str:
        study = self.taken.study
        if cohort not in study.cohorts:
            return ""
        return f"{words.women(len(study.women[cohort]))}, {words.count(len(study.cohorts[cohort][0]), 'session')}"

    def findings(self, cohort: str, analysis: str) -> list[str]:
        summary = self.reports.get(cohort, {"analyses": {}, "cannot_run": {}})
        if analysis in summary["cannot_run"]:
            return [f"It cannot run in this cohort: {summary['cannot_run'][analysis]}"]
        entry = summary["analyses"].get(analysis, {"failure": "", "findings": []})
        return [f"It failed: {entry['failure']}"] if entry["failure"] else list(entry["findings"])


def compare_cuts(old: str, new: str, out: Path | None, jobs: int | None) -> None:
    """A lock's results are read as they were stored, and none of its code is run. A study is run as far as need be."""
    names = [study_folder(path).name for path in (old, new)]
    out = located(Path.cwd(), out or Path("reports") / f"{names[0]}-to-{names[1]}")
    refuse_inside_a_lock("--out", out)
    if OutputFolder(out).state.keys() - {"comparison"}:
        raise InputError(f"--out: {short(out)} holds a study's reports. Name another folder.")
    if names[0] == names[1]:
        names = [f"{names[0]} (old)", f"{names[1]} (new)"]
    before, after = _side(old, names[0], jobs), _side(new, names[1], jobs)
    cuts = (before.taken.cut, after.taken.cut)
    matched = names_match(*cuts)
    data, settings = data_changes(*cuts) if matched else [], setting_changes(*cuts)
    mains = main_results([before.reports, after.reports], [before.results, after.results])
    rows = [one for one in differences(before.results, after.results) if matched or one.row.pooled]
    versions = {
        name: (was, now) for name, was in before.versions.items() if (now := after.versions.get(name, was)) != was
    }

    cautions = [*before.cautions, *after.cautions, *([] if matched else [_NOT_MATCHED])]
    summary = [
        *_of_verdicts(mains),
        *(_of_data(data) if matched else [f"The old cut has {before.size('all')}, and the new {after.size('all')}."]),
        _of_settings(settings),
        _of_results(mains, rows),
        *([f"Versions differ: {words.listing(versions, _MOST_SAID)}."] if versions else []),
    ]
    page = render(
        "compare.html",
        old=before,
        new=after,
        cautions=cautions,
        summary=summary,
        mains=mains,
        findings=list(_changed_findings(before, after)),
        cohorts=list({**before.taken.study.cohorts, **after.taken.study.cohorts}),
        data=data,
        settings=settings,
        versions=versions,
    )
    tables = {"changes.csv": pd.DataFrame(data + settings, columns=Change._fields), "results.csv": _results_table(rows)}
    files = {name: table_csv(table) for name, table in tables.items()}
    with one_run_at_a_time(out):
        folder = OutputFolder(out)
        folder.publish({"comparison": folder.stage({**files, "index.html": page})})
    for line in [*(f"Warning: {text}" for text in cautions), *summary, f"Open {short(out / 'index.html')}"]:
        say(line)


def _side(path: str, name: str, jobs: int | None) -> _Side:
    try:
        taken = take_cut(path, jobs)
        return _of_a_lock(name, taken) if is_lock(taken.study.folder) else _of_a_study(name, taken, path, jobs)
    except InputError as error:
        raise InputError(*(f"{name}: {text}" for text in error.problems)) from None


def _of_a_lock(name: str, taken: Taken) -> _Side:
    folder = taken.study.folder
    record = read_record(folder)
    try:
        results = read_results(folder / REPORTS, record["reports"])
        side = _Side(name, f"locked on {record['created']}", taken, record["reports"], results, record["versions"])
    except KeyError as error:
        raise damaged(RECORD, error) from None
    add_own_files(taken, own_files(taken, {}))
    if altered := altered_files(folder):
        side.cautions.append(
            f"{name} is not as it was locked ({words.listing(altered, _MOST_SAID)}), so its stored results may not be "
            "those of its tables. Run `fmlib verify` on it."
        )
    return side


def _of_a_study(name: str, taken: Taken, path: str, jobs: int | None) -> _Side:
    with tempfile.TemporaryDirectory(prefix="fmlib-", ignore_cleanup_errors=True) as scratch:
        reports.start_from_earlier_reports(taken.study, None, Path(scratch))
        _, states = reports.make_reports(path, Path(scratch), jobs)
        results = read_results(Path(scratch), states)
    taken.refuse_if_changed()
    add_own_files(taken, own_files(taken, states))
    side = _Side(name, "the study as it stands", taken, reports.summary_of(states), results, versions_now())
    if failed := reports.failures(states):
        side.cautions.append(f"In {name}, these failed and have no results: {', '.join(map('/'.join, failed))}.")
    return side


def _of_verdicts(mains: Sequence[Main]) -> list[str]:
    if not (changed := [main for main in mains if main.verdict_changed]):
        return ["No verdict changed."]
    lines = [
        f"Verdict changed, in {main.cohort}/{main.analysis}: {main.label} was {main.old_verdict}, at {main.old}, and "
        + (f"is now {main.new_verdict}, at {main.new}." if main.new else "now has no result.")
        for main in changed[:_MOST_SAID]
    ]
    more = len(changed) - len(lines)
    return [*lines, f"{words.count(more, 'more verdict')} changed."] if more else lines


def _of_data(data: Sequence[Change]) -> Iterator[str]:
    for of, heading, column in ((WOMAN, "Women", "participant"), (SESSION, "Sessions", "session")):
        parts = []
        for how in (ADDED, REMOVED, CHANGED):
            names = list(dict.fromkeys(getattr(one, column) for one in data if one.of == of and one.change == how))
            which = f" ({words.listing(names, _MOST_SAID)})" if names else ""
            parts.append(f"{len(names):,} {how}{which}")
        cells = [one for one in data if one.of == of and one.change == CHANGED]
        filled = sum(one.fills_a_blank for one in cells)
        of_which = f" Of their {words.count(len(cells), 'change')}, {filled:,} only filled in an empty cell."
        yield f"{heading}: {', '.join(parts)}.{of_which if filled else ''}"


def _of_settings(settings: Sequence[Change]) -> str:
    named = (f"{one.what} ({one.change} column)" if one.of == "column" else one.what for one in settings)
    return f"Settings changed: {words.listing(named, _MOST_SAID)}." if settings else "No setting changed."


def _of_results(mains: Sequence[Main], rows: Sequence[Difference]) -> str:
    if not rows:
        return "No result changed."
    of_mains = f", among them {sum(main.changed for main in mains):,} of the {len(mains):,} main ones" if mains else ""
    return f"{words.count(len(rows), 'result is', 'results are')} new, gone or changed{of_mains}."


def _changed_findings(old: _Side, new: _Side) -> Iterator[tuple[str, str, list[str], list[str]]]:
    for cohort in {**old.reports, **new.reports}:
        for analysis in {**old.taken.analyses, **new.taken.analyses}:
            before, after = (side.findings(cohort, analysis) for side in (old, new))
            if before != after:
                yield cohort, analysis, before, after


def _results_table(rows: Sequence[Difference]) -> pd.DataFrame:
    absent = (None, None, None)
    numbers = [f"{side}_{number}" for side in ("old", "new") for number in Estimate._fields]
    return pd.DataFrame(
        [
            [*row, ADDED if old is None else REMOVED if new is None else CHANGED, *(old or absent), *(new or absent)]
            for row, old, new in rows
        ],
        columns=[*Row._fields, "change", *numbers],
    ).astype(dict.fromkeys(numbers, float))
