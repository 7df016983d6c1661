"""Reads, trains and detects what a run's plans need, and refuses data that no notebook could use."""

from collections.abc import Sequence

from fmlib.problems import InputError, Note, Problems
from fmlib.report.context import much_lost
from fmlib.study.changes import describe_reuse
from fmlib.workbook.check import check_cohort, cohort_notes, why_unsuited
from fmlib.workbook.messages import SaidOnce
from fmlib.workbook.planning import Plan, Planner
from fmlib.workbook.request import offering_keep_going


def prepare(
    planner: Planner, plans: list[Plan], training: Sequence[str], once: SaidOnce, *, keep_going: bool
) -> list[Plan]:
    """Return the plans with their data. They are made again if a recording proves unreadable."""
    scoring, study = planner.scoring, planner.study
    busy = [plan for plan in plans if not plan.idle]
    sessions, detectors = _needed(planner, busy, training)
    scoring.read(sessions, detectors)
    if unreadable := scoring.found.unreadable:
        if not keep_going:
            raise InputError(*offering_keep_going(unreadable.values()))
        if empty := [plan.cohort for plan in busy if set(study.members(plan.cohort)) <= unreadable.keys()]:
            raise InputError(*unreadable.values(), f'No session of cohort "{empty[0]}" is left to analyse.')
        plans = planner.plans([plan.cohort for plan in plans], training)
        sessions, detectors = _needed(planner, plans, training)
        scoring.read(sessions, detectors)
    scoring.score(sessions, detectors)
    once.say(describe_reuse(scoring, name) for name in detectors)

    problems, notes = Problems(), []
    for plan in (plan for plan in plans if not plan.idle):
        for wanted in {tuple(plan.detectors), *(tuple(analysis.detectors(study)) for analysis in plan.to_run)}:
            plan.data[wanted] = scoring.cohort(plan.cohort, wanted)
        cohort = plan.data[tuple(plan.detectors)]
        if planner.request.may_skip_in(plan.cohort):
            for analysis in plan.to_run:
                if why := why_unsuited(analysis, study, cohort):
                    key = planner.keys.of_report(plan.cohort, analysis)
                    planner.skip(plan, analysis, why, planner.keys.as_made(key, plan.detectors))
        else:
            check_cohort(study, cohort, plan.to_run, planner.analyses.values(), problems)
        notes += cohort_notes(cohort) + [Note("lost time", text, caution=True) for text in much_lost(cohort)]
    problems.raise_any()
    once.warn_of(note for note in notes if note.caution)
    return plans


def _needed(planner: Planner, plans: list[Plan], training: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return the sessions of these cohorts and of any other that their notebooks read, and the detectors to run."""
    cohorts = [plan.cohort for plan in plans]
    cohorts += [other for plan in plans for analysis in plan.to_run for other in analysis.other_cohorts]
    sessions = dict.fromkeys(session for cohort in cohorts for session in planner.study.members(cohort))
    wanted = {name for plan in plans for name in plan.detectors}.difference(training)
    return list(sessions), [name for name in planner.study.detectors if name in wanted]
