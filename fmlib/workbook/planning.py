"""Decides, for each cohort, which reports a run must make and which detectors they need."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from fmlib.storage import digest
from fmlib.study.changes import scored_before
from fmlib.study.checks import Analysis
from fmlib.study.cohort import Cohort
from fmlib.study.scoring import Scoring
from fmlib.workbook import criteria
from fmlib.workbook.check import unused_edits
from fmlib.workbook.folder import OutputFolder
from fmlib.workbook.request import Request
from fmlib.workbook.reuse import Key, Keys, why_changed, why_redo

_HAS_A_PROBLEM = "it has a problem, which `fmlib check` describes"


@dataclass
class Plan:
    """What one cohort's folder needs."""

    cohort: str
    folder: OutputFolder
    reasons: dict[str, str]
    """For each analysis, why its report is not current, or "" if it is."""
    to_run: list[Analysis]
    cannot_run: dict[str, str]
    """Why an analysis does not suit this cohort."""
    detectors: list[str] = field(default_factory=list)
    """Those whose events go into events.csv."""
    idle: bool = False
    """Whether the folder is to be left just as it is."""
    pending: list[str] = field(default_factory=list)
    """The analyses that are put off until `training` is done."""
    training: list[str] = field(default_factory=list)
    data: dict[tuple[str, ...], Cohort] = field(default_factory=dict)
    """Once the recordings are scored, the cohort with each set of detectors that the plan needs."""


class Planner:
    """Compares the folders below `out` with the study as it now stands."""

    def __init__(self, request: Request, scoring: Scoring, out: Path, *, fresh: bool, figures: bool) -> None:
        self.request, self.scoring, self.out, self.fresh, self.figures = request, scoring, out, fresh, figures
        self.study, self.analyses = request.study, request.analyses
        self.keys = Keys(scoring)
        self.made: dict[str, dict[str, Key]] = {}
        """For each cohort, the key of each notebook that this run has executed."""

    def plans(self, cohorts: Iterable[str], training: Sequence[str] = ()) -> list[Plan]:
        """Plan each cohort's work, or only the part that does not need the detectors in `training`."""
        plans = [self._plan(cohort) for cohort in cohorts]
        return [self._without(training, plan) if training and not plan.idle else plan for plan in plans]

    def training_to_put_off(self, plans: list[Plan]) -> list[str]:
        """Return the detectors that are yet to be trained, if some report can be made without them."""
        needed = {name for plan in plans if not plan.idle for name in plan.detectors}
        training = [
            name
            for name, detector in self.study.detectors.items()
            if name in needed and detector.train and not scored_before(self.scoring, name)
        ]
        return training if any(self._without(training, plan).to_run for plan in plans) else []

    def skip(self, plan: Plan, analysis: Analysis, why: str, key: Key) -> None:
        """Pass over an analysis that a cohort's data proved not to suit, now and for as long as `key` holds."""
        plan.to_run, plan.cannot_run[analysis.name] = [other for other in plan.to_run if other is not analysis], why
        self.scoring.cache.save(self._refusal_record(plan.cohort, analysis.name), {"key": key, "why": why})

    def explained(self, plans: list[Plan]) -> Iterator[str]:
        """Say of each analysis what the plans do with it, and why."""
        yield from (f"Warning: {text}" for text in unused_edits(self.study, self.analyses.values()))
        for cohort in self.request.empty_cohorts:
            yield f"{cohort}: not run, as nobody meets its conditions."
        for plan in plans:
            running = {analysis.name for analysis in plan.to_run}
            for name, reason in plan.reasons.items():
                if name in plan.cannot_run:
                    yield f"{plan.cohort}/{name}: cannot run in this cohort: {plan.cannot_run[name]}"
                elif name in running:
                    yield f"{plan.cohort}/{name}: running ({reason})"
                elif name in plan.pending:
                    yield f"{plan.cohort}/{name}: waits for training"
                elif reason:
                    yield f"{plan.cohort}/{name}: not run, because of --only ({reason})"
                elif name not in self.made.get(plan.cohort, ()):
                    yield f"{plan.cohort}/{name}: unchanged, reused"

    def is_outdated(self, folder: OutputFolder) -> bool:
        """Tell whether the folder of a cohort that this run leaves alone no longer matches the study."""
        cohort, state = folder.path.name, folder.state
        if cohort not in self.study.cohorts or not set(state["detectors"]) <= self.study.detectors.keys():
            return True
        if not criteria.are_current(self.study, state):
            return True
        self.scoring.read(state.get("unreadable", ()))  # its keys say why each was left out
        return bool(why_changed(state["events"]["key"], self.keys.of_data(cohort, state["detectors"]))) or any(
            name not in self.analyses or why_changed(entry["key"], self.keys.of_report(cohort, self.analyses[name]))
            for name, entry in state["analyses"].items()
        )

    def _plan(self, cohort: str) -> Plan:
        folder = OutputFolder(self.out / cohort)
        entries, made = folder.state.get("analyses", {}), self.made.get(cohort, {})
        reasons = dict.fromkeys(self.study.config.analyses, _HAS_A_PROBLEM)
        plan = Plan(cohort, folder, reasons, [], dict(self.request.cannot_run.get(cohort, {})))
        for name, analysis in self.analyses.items():
            key = self.keys.of_report(cohort, analysis)
            if why := plan.cannot_run.get(name) or self._earlier_refusal(cohort, name, key):
                reasons[name] = plan.cannot_run[name] = why
            elif made.get(name) == key:
                reasons[name] = ""
            elif self.request.wants(name):
                reasons[name] = "--fresh" if self.fresh else why_redo(entries.get(name), key, folder)
                plan.to_run += [analysis] if reasons[name] else []
            else:
                reasons[name] = why_redo(entries.get(name), key, folder)
        plan.idle = self._is_idle(plan)
        plan.detectors = folder.state["detectors"] if plan.idle else self._detectors(plan)
        return plan

    def _refusal_record(self, cohort: str, analysis: str) -> str:
        return digest("cannot run", self.study.folder, cohort, analysis)

    def _earlier_refusal(self, cohort: str, analysis: str, key: Key) -> str:
        record = self.request.may_skip_in(cohort) and self.scoring.cache.load(self._refusal_record(cohort, analysis))
        return record["why"] if record and not why_changed(record["key"], key) else ""

    def _needed(self) -> set[str]:
        """Return the detectors that the run is asked for: all, or with --only those of its analyses."""
        if not self.request.only:
            return set(self.study.detectors)
        return {name for analysis in self.request.only for name in self.analyses[analysis].detectors(self.study)}

    def _detectors(self, plan: Plan) -> list[str]:
        """Add to the needed detectors those of the last events.csv that there is no need to run again."""
        needed, before = self._needed(), plan.folder.state.get("detectors", ())
        current = [self.analyses[name] for name, reason in plan.reasons.items() if not reason]
        kept = before if self._events_are_current(plan) else [d for a in current for d in a.detectors(self.study)]
        return [d for d in self.study.detectors if d in needed or (d in kept and scored_before(self.scoring, d))]

    def _events_are_current(self, plan: Plan) -> bool:
        state = plan.folder.state
        if "events" not in state or not set(state["detectors"]) <= self.study.detectors.keys():
            return False
        detectors = [name for name in self.study.detectors if name in state["detectors"]]
        return not why_redo(state["events"], self.keys.of_data(plan.cohort, detectors), plan.folder)

    def _is_idle(self, plan: Plan) -> bool:
        state = plan.folder.state
        if self.fresh or plan.to_run or not state or state["outdated"] or state.get("training"):
            return False
        absent = [name for name, reason in plan.reasons.items() if reason]
        return (
            list(state["analyses"]) == [name for name in plan.reasons if name not in absent]
            and state["not_run"] == [name for name in absent if name not in plan.cannot_run]
            and state.get("cannot_run", {}).keys() == plan.cannot_run.keys()
            and criteria.are_current(self.study, state)
            and not (self.figures and any(_lacks_figures(entry) for entry in state["analyses"].values()))
            and self._needed() <= set(state["detectors"])
            and self._events_are_current(plan)
            and plan.folder.holds(state["files"])
        )

    def _without(self, training: Sequence[str], plan: Plan) -> Plan:
        ready = [analysis for analysis in plan.to_run if set(training).isdisjoint(analysis.detectors(self.study))]
        return replace(
            plan,
            to_run=ready,
            detectors=[name for name in plan.detectors if name not in training],
            idle=not ready,
            pending=[analysis.name for analysis in plan.to_run if analysis not in ready],
            training=[name for name in plan.detectors if name in training],
        )


def _lacks_figures(entry: dict[str, Any]) -> bool:
    return not entry["failure"] and "figures" not in entry
