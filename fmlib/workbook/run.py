"""`fmlib run`: from a study folder to a folder of reports for each cohort."""

import functools
import uuid
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from fmlib.problems import InputError, Problems, suggest
from fmlib.storage import OWN, located
from fmlib.study.cache import Cache
from fmlib.study.changes import account
from fmlib.study.checks import Analysis, load_analyses
from fmlib.study.cohort import Cohort, store_cohort
from fmlib.study.definition import Study, load_study
from fmlib.study.loading import SNAPSHOT
from fmlib.study.progress import progress_bars
from fmlib.study.scoring import Scoring
from fmlib.study.workers import CORES, Workers
from fmlib.workbook.check import check_cohort, check_there_is_work, cohort_notes
from fmlib.workbook.folder import OutputFolder, locked
from fmlib.workbook.kernel import Job, execute, kernels_ending_on_error
from fmlib.workbook.messages import say, short, warn_of
from fmlib.workbook.reuse import Key, Keys, why_redo


@dataclass
class _Plan:
    """What one cohort's folder needs."""

    cohort: str
    folder: OutputFolder
    reasons: dict[str, str]
    """For each analysis, why its report is not current, or ""."""
    to_run: list[Analysis]
    detectors: list[str]
    """Those whose events go into events.csv."""
    idle: bool
    data: dict[tuple[str, ...], Cohort] = field(default_factory=dict)


class _Task(NamedTuple):
    """One notebook to run, and the key of what it is given."""

    job: Job
    analysis: Analysis
    data: Cohort
    key: Key


def run_study(
    path: str,
    cohorts: Sequence[str],
    only: Sequence[str],
    out: Path | None,
    *,
    jobs: int | None,
    scheduler: str | None,
    fresh: bool,
    keep_going: bool,
) -> bool:
    """Bring the reports up to date, and tell whether all went well."""
    cohorts = list(dict.fromkeys(cohorts))
    with progress_bars(), Workers(jobs) as workers, ExitStack() as cleanup:
        study, analyses = _checked(path, cohorts, only, keep_going)
        out = located(Path.cwd(), out or Path("reports") / study.folder.name)
        cleanup.enter_context(locked(out))
        run = _Run(Scoring(study, Cache.open(fresh=fresh), workers), analyses, list(only), out, fresh, keep_going)
        plans = [run.plan(cohort) for cohort in cohorts]
        if not all(plan.idle for plan in plans):
            if scheduler:
                workers.connect(scheduler, [study.folder / "study.yml"], run.scoring.cache.folder)
            plans = run.prepare(plans)
        run.explain(plans)
        succeeded = run.execute([plan for plan in plans if not plan.idle], cleanup)
        left_out = list(run.scoring.found.unreadable.values())  # before the other cohorts add their own
        run.flag_other_cohorts(cohorts)
    for why in left_out:
        say(f"Left out: {why}")
    complete = succeeded and not left_out
    pages = " and ".join(short(plan.folder.path / "index.html") for plan in plans)
    say(f"{'Done' if complete else 'Not complete'}. Open {pages}")
    return complete


def _checked(path: str, cohorts: list[str], only: Sequence[str], keep_going: bool) -> tuple[Study, dict[str, Analysis]]:
    problems = Problems()
    study, sound = load_study(path, problems), []
    missing: dict[str, str] = {}
    for cohort in cohorts:
        with problems.gather():
            members = study.members(cohort)
            sound.append(cohort)
            missing |= {} if keep_going else {s: study.missing[s] for s in members if s in study.missing}
    problems += _offering_keep_going(missing.values())
    analyses = load_analyses(study, sound, problems)
    known = study.config.analyses
    if "analyses" not in study.unsound:
        problems += [
            f'--only: there is no analysis "{name}". {suggest(name, known)}' for name in only if name not in known
        ]
    check_there_is_work(study, problems)
    problems.raise_any()
    return study, analyses


def _offering_keep_going(unreadable: Iterable[str]) -> list[str]:
    problems = list(unreadable)
    return problems[:-1] + [f"{last}\nWith --keep-going, the other recordings are analysed." for last in problems[-1:]]


@dataclass
class _Run:
    scoring: Scoring
    analyses: dict[str, Analysis]
    only: list[str]
    out: Path
    fresh: bool
    keep_going: bool

    @functools.cached_property
    def keys(self) -> Keys:
        return Keys(self.scoring)

    @property
    def study(self) -> Study:
        return self.scoring.study

    def plan(self, cohort: str) -> _Plan:
        folder = OutputFolder(self.out / cohort)
        state, entries = folder.state, folder.state.get("analyses", {})
        reasons = {
            name: why_redo(entries.get(name), self.keys.of_report(cohort, analysis), folder)
            for name, analysis in self.analyses.items()
        }
        chosen = [name for name in self.analyses if name in self.only or not self.only]
        reasons |= dict.fromkeys(chosen, "--fresh") if self.fresh else {}
        to_run = [self.analyses[name] for name in chosen if reasons[name]]
        shown = [analysis for name, analysis in self.analyses.items() if name in chosen or not reasons[name]]
        detectors = list(self.study.detectors)
        if self.only and why_redo(state.get("events"), self.keys.of_data(cohort, detectors), folder):
            detectors = [name for name in detectors if any(name in a.detectors(self.study) for a in shown)]
        idle = (
            not (self.fresh or any(reasons.values()) or state.get("outdated"))
            and list(entries) == list(self.analyses)
            and not why_redo(state.get("events"), self.keys.of_data(cohort, detectors), folder)
            and folder.holds(state["files"])
        )
        return _Plan(cohort, folder, reasons, to_run, detectors, idle)

    def prepare(self, plans: list[_Plan]) -> list[_Plan]:
        """Read and score, refuse what no notebook could use, and plan again now that unreadable files are known."""
        scoring, busy = self.scoring, [plan for plan in plans if not plan.idle]
        sessions = self._sessions(busy)
        detectors = [name for name in self.study.detectors if any(name in plan.detectors for plan in busy)]
        scoring.read(sessions, detectors)
        if unreadable := scoring.found.unreadable:
            if not self.keep_going:
                raise InputError(*_offering_keep_going(unreadable.values()))
            if empty := [plan.cohort for plan in busy if set(self.study.members(plan.cohort)) <= unreadable.keys()]:
                raise InputError(*unreadable.values(), f'No session of cohort "{empty[0]}" is left to analyse.')
            plans = [self.plan(plan.cohort) for plan in plans]
            sessions = self._sessions(plans)
            detectors = [name for name in self.study.detectors if any(name in plan.detectors for plan in plans)]
            scoring.read(sessions, detectors)
        scoring.score(sessions, detectors)
        for name in detectors:
            say(account(scoring, name))
        problems, notes = Problems(), []
        for plan in (plan for plan in plans if not plan.idle):
            for wanted in {tuple(plan.detectors), *(tuple(a.detectors(self.study)) for a in plan.to_run)}:
                plan.data[wanted] = scoring.cohort(plan.cohort, wanted)
            cohort = plan.data[tuple(plan.detectors)]
            check_cohort(self.study, cohort, plan.to_run, self.analyses.values(), problems)
            notes += cohort_notes(cohort)
        problems.raise_any()
        warn_of((note for note in notes if note.caution), most=8)
        return plans

    def _sessions(self, plans: list[_Plan]) -> list[str]:
        """Return the sessions of these cohorts, and of any other that one of their notebooks reads."""
        cohorts = [plan.cohort for plan in plans]
        cohorts += [other for plan in plans for analysis in plan.to_run for other in analysis.other_cohorts]
        return list(dict.fromkeys(session for cohort in cohorts for session in self.study.members(cohort)))

    def explain(self, plans: list[_Plan]) -> None:
        for plan in plans:
            running = {analysis.name for analysis in plan.to_run}
            for name, reason in plan.reasons.items():
                action = f"running ({reason})" if name in running else "unchanged, reused"
                action = f"not run, because of --only ({reason})" if reason and name not in running else action
                say(f"{plan.cohort}/{name}: {action}")

    def execute(self, plans: list[_Plan], cleanup: ExitStack) -> bool:
        """Run the notebooks of all cohorts, and then publish each cohort's folder.

        They run side by side on one core each. Those that make many fits come after, in turn, with all the cores.
        """
        if not plans:
            return True
        from fmlib.workbook.outputs import Edition

        cache, workers = self.scoring.cache, self.scoring.workers
        editions = {}
        together: list[_Task] = []
        in_turn: list[_Task] = []
        for plan in plans:
            editions[plan.cohort] = Edition(plan.folder, self.study, plan.data[tuple(plan.detectors)])
            snapshots: dict[tuple[str, ...], str] = {}
            for analysis in plan.to_run:
                if (wanted := tuple(analysis.detectors(self.study))) not in snapshots:
                    snapshots[wanted] = uuid.uuid4().hex
                    cleanup.callback(cache.path(snapshots[wanted]).unlink, missing_ok=True)
                    store_cohort(plan.data[wanted], snapshots[wanted])
                standard = {"study": ".", "cohort": plan.cohort, "analysis": analysis.name}
                parameters = {name: value for name, value in standard.items() if name in analysis.protocol.types}
                cores = workers.cores_for_one if analysis.needs("cores") else 1
                environment = {SNAPSHOT: snapshots[wanted], "FMLIB_CACHE": str(cache.folder), CORES: str(cores)}
                notebook = analysis.protocol.path.read_bytes()
                folder = self.study.folder
                modules = () if analysis.protocol.shipped else (analysis.protocol.path.parent, folder)
                job = Job(notebook, folder, parameters | analysis.parameters, environment, modules)
                task = _Task(job, analysis, plan.data[wanted], self.keys.of_report(plan.cohort, analysis))
                (together if cores == 1 else in_turn).append(task)
        succeeded = True
        with kernels_ending_on_error():
            for batch in [together, *([task] for task in in_turn)]:
                what = "notebooks" if batch is together else f"{batch[0].data.name}/{batch[0].analysis.name}"
                jobs = [(task.job,) for task in batch]
                for position, executed in workers.each(execute, jobs, f"Running {what}", in_threads=True):
                    _, analysis, data, key = batch[position]
                    if failure := editions[data.name].add(analysis, data, key, *executed):
                        say(f"{data.name}/{analysis.name} failed: {failure}")
                        succeeded = False
        for plan in plans:
            current = {name: not reason for name, reason in plan.reasons.items()}
            events_key = self.keys.of_data(plan.cohort, plan.detectors)
            editions[plan.cohort].publish(current, events_key, self.scoring.found.unreadable)
        return succeeded

    def flag_other_cohorts(self, cohorts: Sequence[str]) -> None:
        """Say on its index that an earlier cohort's folder no longer matches the study."""
        for path in sorted(manifest.parents[1] for manifest in self.out.glob(f"*/{OWN}/manifest.json")):
            if path.name in cohorts or not (folder := OutputFolder(path)).state.get("events"):
                continue
            if (outdated := self._is_outdated(folder)) != folder.state["outdated"]:
                from fmlib.workbook.outputs import flag_outdated

                flag_outdated(folder, outdated)
            if outdated:
                say(f"{short(path)} no longer matches the study, and its index says so. Run that cohort to renew it.")

    def _is_outdated(self, folder: OutputFolder) -> bool:
        cohort, state = folder.path.name, folder.state
        if cohort not in self.study.cohorts or not set(state["detectors"]) <= self.study.detectors.keys():
            return True
        self.scoring.read(state.get("unreadable", ()))  # its keys say why each was left out
        return state["events"]["key"] != self.keys.of_data(cohort, state["detectors"]) or any(
            name not in self.analyses or entry["key"] != self.keys.of_report(cohort, self.analyses[name])
            for name, entry in state["analyses"].items()
        )
