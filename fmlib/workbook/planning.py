"""Decides, for each cohort, which reports a run must make and which detectors they need."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from fmlib.study.changes import trained_before
from fmlib.study.checks import Analysis
from fmlib.study.cohort import Cohort
from fmlib.study.scoring import Scoring
from fmlib.workbook.folder import OutputFolder
from fmlib.workbook.reuse import Key, Keys, why_redo


@dataclass
class Plan:
    """What one cohort's folder needs."""

    cohort: str
    folder: OutputFolder
    reasons: dict[str, str]
    """For each analysis, why its report is not current, or "" if it is."""
    to_run: list[Analysis]
    detectors: list[str]
    """Those whose events go into events.csv."""
    idle: bool
    """Whether the folder is to be left just as it is."""
    pending: list[str] = field(default_factory=list)
    """The analyses that are put off until `training` is done."""
    training: list[str] = field(default_factory=list)
    data: dict[tuple[str, ...], Cohort] = field(default_factory=dict)
    """Once the recordings are scored, the cohort with each set of detectors that the plan needs."""


class Planner:
    """Compares the folders below `out` with the study as it now stands."""

    def __init__(
        self, scoring: Scoring, analyses: Mapping[str, Analysis], out: Path, only: Sequence[str], *, fresh: bool
    ) -> None:
        self.scoring, self.study, self.analyses, self.out = scoring, scoring.study, analyses, out
        self.only, self.fresh = only, fresh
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
            if name in needed and detector.train and not trained_before(self.scoring, name)
        ]
        return training if any(self._without(training, plan).to_run for plan in plans) else []

    def explained(self, plans: list[Plan]) -> Iterator[str]:
        """Say of each analysis what the plans do with it, and why."""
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

    def is_outdated(self, folder: OutputFolder) -> bool:
        """Tell whether the folder of a cohort that this run leaves alone no longer matches the study."""
        cohort, state = folder.path.name, folder.state
        if cohort not in self.study.cohorts or not set(state["detectors"]) <= self.study.detectors.keys():
            return True
        self.scoring.read(state.get("unreadable", ()))  # its keys say why each was left out
        return state["events"]["key"] != self.keys.of_data(cohort, state["detectors"]) or any(
            name not in self.analyses or entry["key"] != self.keys.of_report(cohort, self.analyses[name])
            for name, entry in state["analyses"].items()
        )

    def _plan(self, cohort: str) -> Plan:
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
        return Plan(cohort, folder, reasons, to_run, detectors, idle)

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
