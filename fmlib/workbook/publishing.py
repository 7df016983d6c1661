"""Puts a run's reports in their cohorts' folders, and marks the folders that it leaves behind."""

import functools
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from pathlib import Path

from fmlib.workbook.folder import MANIFEST, FileInUseError, OutputFolder
from fmlib.workbook.kernel import kernels_ending_on_error, refused_its_input, take_uses
from fmlib.workbook.messages import say, short
from fmlib.workbook.planning import Plan, Planner
from fmlib.workbook.scheduling import run_notebooks


def make_reports(planner: Planner, plans: list[Plan]) -> bool:
    """Run the plans' notebooks, and then publish each cohort's folder. Tell whether every notebook succeeded."""
    if not plans:
        return True
    from fmlib.workbook.outputs import Edition

    editions = {plan.cohort: Edition(plan.folder, planner.study, plan.data[tuple(plan.detectors)]) for plan in plans}
    keys = {(plan.cohort, a.name): planner.keys.of_report(plan.cohort, a) for plan in plans for a in plan.to_run}
    plan_of, succeeded = {plan.cohort: plan for plan in plans}, True
    with closing(run_notebooks(planner.scoring, plans)) as executed, kernels_ending_on_error():
        for (_, analysis, data, _), notebook, failure in executed:
            key = planner.made.setdefault(data.name, {})[analysis.name] = keys[data.name, analysis.name]
            key = planner.keys.as_made(key, list(data.detectors), take_uses(notebook))
            if failure and planner.request.may_skip_in(data.name) and refused_its_input(notebook):
                planner.skip(plan_of[data.name], analysis, failure, key)
                say(f"{data.name}/{analysis.name}: cannot run in this cohort: {failure}")
            elif failure := editions[data.name].add(analysis, data, key, notebook, failure):
                say(f"{data.name}/{analysis.name} failed: {failure}")
                succeeded = False

    def publish(plan: Plan) -> None:
        current = {name: not reason for name, reason in plan.reasons.items()}
        key = planner.keys.as_made(planner.keys.of_data(plan.cohort, plan.detectors), plan.detectors)
        unreadable = planner.scoring.found.unreadable
        lines = editions[plan.cohort].publish(
            current, key, unreadable, plan.pending, plan.training, figures=planner.figures, cannot_run=plan.cannot_run
        )
        for line in lines:
            say(line)

    _each_despite_files_in_use(functools.partial(publish, plan) for plan in plans)
    return succeeded


def finish_earlier_run(out: Path, cohorts: Sequence[str]) -> None:
    """Put in place the results that an earlier run made but could not publish."""

    def resume(path: Path) -> None:
        if OutputFolder(path).resume():
            say(f"{short(path)}: the results that the last run left waiting are now in place.")

    _each_despite_files_in_use(functools.partial(resume, out / cohort) for cohort in cohorts)


def flag_other_cohorts(planner: Planner, cohorts: Sequence[str]) -> bool:
    """Mark the index of each other cohort that no longer matches the study. Tell whether all could be marked."""
    all_marked = True
    for path in sorted(manifest.parents[1] for manifest in planner.out.glob(f"*/{MANIFEST}")):
        if path.name in cohorts:
            continue
        try:
            (folder := OutputFolder(path)).resume()
            if not folder.state.get("events"):
                continue
            if (outdated := planner.is_outdated(folder)) != folder.state["outdated"]:
                from fmlib.workbook.outputs import flag_outdated

                flag_outdated(folder, outdated)
        except FileInUseError as error:
            say(f"{short(path)} may no longer match the study. {error}")
            all_marked = False
            continue
        if outdated and path.name not in ("all", *planner.study.config.cohorts):
            say(f"{short(path)} is of a cohort that the study no longer has. You can delete that folder.")
        elif outdated:
            say(f"{short(path)} no longer matches the study, and its index says so. Run that cohort to renew it.")
    return all_marked


def publish_cohorts_page(planner: Planner) -> None:
    """Set the cohorts side by side if that is asked for, or was before: the page must never outlive their folders."""
    if planner.request.all_cohorts or (planner.out / MANIFEST).is_file():
        from fmlib.workbook import cohorts_page

        cohorts_page.publish(planner.out, planner.study)


def _each_despite_files_in_use(steps: Iterable[Callable[[], None]]) -> None:
    """Take every step, so that a file held open in one cohort's folder costs the others nothing."""
    refusals = []
    for step in steps:
        try:
            step()
        except FileInUseError as error:
            refusals.append(str(error))
    if refusals:
        raise FileInUseError("\n".join(refusals))
