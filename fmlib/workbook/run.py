"""`fmlib run`: from a study folder to a folder of reports for each cohort."""

import functools
import math
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from fmlib.problems import InputError, Note, Problems, suggest
from fmlib.report.context import much_lost
from fmlib.storage import digest, file_digest, located
from fmlib.study.cache import Cache
from fmlib.study.changes import account, trained_before
from fmlib.study.checks import Analysis, load_analyses
from fmlib.study.cohort import Cohort, store_cohort
from fmlib.study.definition import Study, load_study
from fmlib.study.loading import SNAPSHOT
from fmlib.study.progress import progress_bars
from fmlib.study.scoring import Scoring
from fmlib.study.workers import CORES, Workers
from fmlib.workbook.check import check_cohort, check_there_is_work, cohort_notes
from fmlib.workbook.folder import MANIFEST, LockedError, OutputFolder, locked
from fmlib.workbook.kernel import Job, execute, kernels_ending_on_error
from fmlib.workbook.messages import say, short, transcript, warn_of
from fmlib.workbook.reuse import Key, Keys, why_redo
from fmlib.workbook.unchanged_run import Receipt, paused, unwatched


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
    pending: list[str] = field(default_factory=list)
    """The analyses that are put off until `training` is done."""
    training: list[str] = field(default_factory=list)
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
    scheduler: str | None = None,
    fresh: bool = False,
    keep_going: bool = False,
    receipt: Receipt | None = None,
) -> bool:
    """Bring the reports up to date, and tell whether all went well. If so, `receipt` lets the next run end at once."""
    cohorts = list(dict.fromkeys(cohorts))
    with progress_bars(), Workers(jobs) as workers, ExitStack() as cleanup:
        cleanup.enter_context(receipt.watching() if receipt else nullcontext())
        study, analyses = _checked(path, cohorts, only, keep_going)
        out = located(Path.cwd(), out or Path("reports") / study.folder.name)
        cleanup.enter_context(locked(out))
        _publish_each(functools.partial(_resume, out / cohort) for cohort in cohorts)
        run = _Run(Scoring(study, Cache.open(fresh=fresh), workers), analyses, list(only), out, fresh, keep_going)
        plans = run.plans(cohorts)
        if scheduler and not all(plan.idle for plan in plans):
            workers.connect(scheduler, [study.folder / "study.yml"], run.scoring.cache.folder)
        succeeded = True
        if training := run.worth_putting_off(plans):
            succeeded = run.carry_out(run.plans(cohorts, training), training)
            say(f"The first reports are ready. Open {_indexes(out, run.made)} while the training goes on.")
            plans = run.plans(cohorts)
        succeeded &= run.carry_out(plans)
        left_out = list(run.scoring.found.unreadable.values())  # before the other cohorts add their own
        complete = succeeded and not left_out
        with transcript() as ending:
            run.flag_other_cohorts(cohorts)
            for why in left_out:
                say(f"Left out: {why}")
        last = f"{'Done' if complete else 'Not complete'}. Open {_indexes(out, cohorts)}"
        if receipt and complete and not run.blocked:
            run.leave(receipt, cohorts, [*ending, last])
    say(last)
    return complete


def _indexes(out: Path, cohorts: Iterable[str]) -> str:
    return " and ".join(short(out / cohort / "index.html") for cohort in cohorts)


def _resume(path: Path) -> None:
    if OutputFolder(path).resume():
        say(f"{short(path)}: the results that the last run left waiting are now in place.")


def _publish_each(steps: Iterable[Callable[[], None]]) -> None:
    """Take every step, so that a locked file in one cohort's folder costs the others nothing."""
    refusals = []
    for step in steps:
        try:
            step()
        except LockedError as error:
            refusals.append(str(error))
    if refusals:
        raise LockedError("\n".join(refusals))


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
    made: dict[str, dict[str, Key]] = field(default_factory=dict)
    """For each cohort, the key of each notebook that this run has executed."""
    blocked: bool = False
    """Whether a locked file kept another cohort's folder from being marked."""
    _said: set[str | Note] = field(default_factory=set)

    @functools.cached_property
    def keys(self) -> Keys:
        return Keys(self.scoring)

    @property
    def study(self) -> Study:
        return self.scoring.study

    def plans(self, cohorts: Iterable[str], training: Sequence[str] = ()) -> list[_Plan]:
        """Plan each cohort's work, or only the part that does not need the detectors in `training`."""
        plans = [self._plan(cohort) for cohort in cohorts]
        return [self._before(training, plan) if training and not plan.idle else plan for plan in plans]

    def worth_putting_off(self, plans: list[_Plan]) -> list[str]:
        """Return the detectors that are yet to be trained, if some report can be made without them."""
        needed = {name for plan in plans if not plan.idle for name in plan.detectors}
        training = [
            name
            for name, detector in self.study.detectors.items()
            if name in needed and detector.train and not trained_before(self.scoring, name)
        ]
        return training if any(self._before(training, plan).to_run for plan in plans) else []

    def _before(self, training: Sequence[str], plan: _Plan) -> _Plan:
        ready = [analysis for analysis in plan.to_run if set(training).isdisjoint(analysis.detectors(self.study))]
        return replace(
            plan,
            to_run=ready,
            detectors=[name for name in plan.detectors if name not in training],
            idle=not ready,
            pending=[analysis.name for analysis in plan.to_run if analysis not in ready],
            training=[name for name in plan.detectors if name in training],
        )

    def carry_out(self, plans: list[_Plan], training: Sequence[str] = ()) -> bool:
        if not all(plan.idle for plan in plans):
            plans = self.prepare(plans, training)
        self._say_once(self._explained(plans))
        with paused(), ExitStack() as cleanup:  # the keys have already seen whatever the notebooks depend on
            return self.execute([plan for plan in plans if not plan.idle], cleanup)

    def _say_once(self, lines: Iterable[str]) -> None:
        for line in lines:
            if line not in self._said:
                self._said.add(line)
                say(line)

    def _plan(self, cohort: str) -> _Plan:
        folder = OutputFolder(self.out / cohort)
        state, entries = folder.state, folder.state.get("analyses", {})
        keys = {name: self.keys.of_report(cohort, analysis) for name, analysis in self.analyses.items()}
        reasons = {name: why_redo(entries.get(name), key, folder) for name, key in keys.items()}
        chosen = [name for name in self.analyses if name in self.only or not self.only]
        reasons |= dict.fromkeys(chosen, "--fresh") if self.fresh else {}
        reasons |= {name: "" for name, key in self.made.get(cohort, {}).items() if key == keys[name]}
        to_run = [self.analyses[name] for name in chosen if reasons[name]]
        shown = [analysis for name, analysis in self.analyses.items() if name in chosen or not reasons[name]]
        detectors = list(self.study.detectors)
        if self.only and why_redo(state.get("events"), self.keys.of_data(cohort, detectors), folder):
            detectors = [name for name in detectors if any(name in a.detectors(self.study) for a in shown)]
        idle = (
            not (self.fresh or any(reasons.values()) or state.get("outdated") or state.get("training"))
            and list(entries) == list(self.analyses)
            and not why_redo(state.get("events"), self.keys.of_data(cohort, detectors), folder)
            and folder.holds(state["files"])
        )
        return _Plan(cohort, folder, reasons, to_run, detectors, idle)

    def prepare(self, plans: list[_Plan], training: Sequence[str]) -> list[_Plan]:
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
            plans = self.plans([plan.cohort for plan in plans], training)
            sessions = self._sessions(plans)
            wanted_by_any = {name for plan in plans for name in plan.detectors}.difference(training)
            detectors = [name for name in self.study.detectors if name in wanted_by_any]
            scoring.read(sessions, detectors)
        scoring.score(sessions, detectors)
        self._say_once(account(scoring, name) for name in detectors)
        problems, notes = Problems(), []
        for plan in (plan for plan in plans if not plan.idle):
            for wanted in {tuple(plan.detectors), *(tuple(a.detectors(self.study)) for a in plan.to_run)}:
                plan.data[wanted] = scoring.cohort(plan.cohort, wanted)
            cohort = plan.data[tuple(plan.detectors)]
            check_cohort(self.study, cohort, plan.to_run, self.analyses.values(), problems)
            notes += cohort_notes(cohort) + [Note("lost time", text, caution=True) for text in much_lost(cohort)]
        problems.raise_any()
        warn_of([note for note in notes if note.caution and note not in self._said], most=8)
        self._said.update(notes)
        return plans

    def _sessions(self, plans: list[_Plan]) -> list[str]:
        """Return the sessions of these cohorts, and of any other that one of their notebooks reads."""
        cohorts = [plan.cohort for plan in plans]
        cohorts += [other for plan in plans for analysis in plan.to_run for other in analysis.other_cohorts]
        return list(dict.fromkeys(session for cohort in cohorts for session in self.study.members(cohort)))

    def _explained(self, plans: list[_Plan]) -> Iterator[str]:
        for plan in plans:
            running = {analysis.name for analysis in plan.to_run}
            for name, reason in plan.reasons.items():
                if name in running:
                    yield f"{plan.cohort}/{name}: running ({reason})"
                elif name in plan.pending:
                    yield f"{plan.cohort}/{name}: waits for training"
                elif reason:
                    yield f"{plan.cohort}/{name}: not run, because of --only ({reason})"
                elif name not in self.made.get(plan.cohort, ()):
                    yield f"{plan.cohort}/{name}: unchanged, reused"

    def leave(self, receipt: Receipt, cohorts: Sequence[str], ending: Sequence[str]) -> None:
        """Plan as the next run would. If that leaves nothing to do, keep a receipt of what it would say."""
        self.fresh, self.made = False, {}
        plans = self.plans(cohorts)
        if not all(plan.idle for plan in plans):
            return
        outputs: dict[Path, str] = {}
        for plan in plans:
            state = plan.folder.state
            for part in (state, state["events"], *state["analyses"].values()):
                outputs |= {plan.folder.path / name: sha256 for name, sha256 in part["files"].items()}
        with unwatched():
            for manifest in (path / MANIFEST for path in self.out.iterdir() if path.is_dir()):
                outputs[manifest] = file_digest(manifest) if manifest.is_file() else ""
        receipt.keep([*self._explained(plans), *ending], outputs, self.out)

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
                folder, shipped = self.study.folder, analysis.protocol.shipped
                modules = () if shipped else (analysis.protocol.path.parent, folder)
                job = Job(notebook, folder, parameters | analysis.parameters, environment, modules, shipped)
                task = _Task(job, analysis, plan.data[wanted], self.keys.of_report(plan.cohort, analysis))
                (together if cores == 1 else in_turn).append(task)
        record = digest("notebooks' times", self.study.folder)
        taken_s = Cache(cache.folder).load(record) or {}
        if len(together) > workers.cores_for_one > 1:  # then no core is left waiting for a long one at the end
            together.sort(key=lambda task: -taken_s.get(task.analysis.name, math.inf))
        succeeded = True
        with kernels_ending_on_error():
            for batch in [together, *([task] for task in in_turn)]:
                what = "notebooks" if batch is together else f"{batch[0].data.name}/{batch[0].analysis.name}"
                jobs = [(task.job,) for task in batch]
                for position, executed in workers.each(execute, jobs, f"Running {what}", in_threads=True):
                    _, analysis, data, key = batch[position]
                    taken_s[analysis.name] = executed[0]["metadata"]["papermill"].get("duration") or 0
                    self.made.setdefault(data.name, {})[analysis.name] = key
                    if failure := editions[data.name].add(analysis, data, key, *executed):
                        say(f"{data.name}/{analysis.name} failed: {failure}")
                        succeeded = False
        cache.save(record, taken_s)

        def publish(plan: _Plan) -> None:
            current = {name: not reason for name, reason in plan.reasons.items()}
            key, unreadable = self.keys.of_data(plan.cohort, plan.detectors), self.scoring.found.unreadable
            editions[plan.cohort].publish(current, key, unreadable, plan.pending, plan.training)

        _publish_each(functools.partial(publish, plan) for plan in plans)
        return succeeded

    def flag_other_cohorts(self, cohorts: Sequence[str]) -> None:
        """Say on its index that an earlier cohort's folder no longer matches the study."""
        for path in sorted(manifest.parents[1] for manifest in self.out.glob(f"*/{MANIFEST}")):
            if path.name in cohorts:
                continue
            try:
                (folder := OutputFolder(path)).resume()
                if not folder.state.get("events"):
                    continue
                if (outdated := self._is_outdated(folder)) != folder.state["outdated"]:
                    from fmlib.workbook.outputs import flag_outdated

                    flag_outdated(folder, outdated)
            except LockedError as error:
                say(f"{short(path)} may no longer match the study. {error}")
                self.blocked = True
                continue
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
