"""Shares a run's notebooks among the cores."""

import math
import uuid
from collections.abc import Generator, Iterator
from contextlib import ExitStack
from typing import Any, NamedTuple

from fmlib.storage import digest
from fmlib.study.cache import Cache
from fmlib.study.checks import Analysis
from fmlib.study.cohort import Cohort, store_cohort
from fmlib.study.loading import SNAPSHOT
from fmlib.study.lock_files import NO_SIGNALS
from fmlib.study.scoring import Scoring
from fmlib.study.shipped_protocols import is_unedited_copy
from fmlib.study.workers import CORES
from fmlib.workbook.kernel import Job, execute
from fmlib.workbook.planning import Plan
from fmlib.workbook.running_a_lock import locked_notebook, needs_signals


class Task(NamedTuple):
    """One notebook to run on one cohort."""

    job: Job
    analysis: Analysis
    data: Cohort
    cores: int


def run_notebooks(scoring: Scoring, plans: list[Plan]) -> Generator[tuple[Task, dict[str, Any], str], None, None]:
    """Yield each task as it ends, with its executed notebook and why it failed, if it did.

    Notebooks run side by side on one core each. Those that make many fits come after, in turn, with all the cores.
    """
    cache, workers = scoring.cache, scoring.workers
    record = digest("notebooks' times", scoring.study.folder)
    taken_s = Cache(cache.folder).load(record) or {}
    with ExitStack() as cleanup:
        tasks = [task for plan in plans for task in _tasks(scoring, plan, cleanup)]
        for task in [task for task in tasks if needs_signals(scoring.study, task.analysis)]:
            if kept := locked_notebook(scoring.study, task.data.name, task.analysis):
                tasks = [other for other in tasks if other is not task]
                yield task, kept, ""
        together = [task for task in tasks if task.cores == 1]
        if len(together) > workers.cores_for_one > 1:  # longest first, so that no core waits for a long one at the end
            together.sort(key=lambda task: -taken_s.get(task.analysis.name, math.inf))
        for batch in [together, *([task] for task in tasks if task.cores > 1)]:
            what = "notebooks" if batch is together else f"{batch[0].data.name}/{batch[0].analysis.name}"
            jobs = [(task.job,) for task in batch]
            for position, (notebook, failure) in workers.each(execute, jobs, f"Running {what}", in_threads=True):
                taken_s[batch[position].analysis.name] = notebook["metadata"]["papermill"].get("duration") or 0
                task = batch[position]
                if NO_SIGNALS in failure and (kept := locked_notebook(scoring.study, task.data.name, task.analysis)):
                    notebook, failure = kept, ""
                yield task, notebook, failure
    cache.save(record, taken_s)


def _tasks(scoring: Scoring, plan: Plan, cleanup: ExitStack) -> Iterator[Task]:
    """Put the cohort in the cache until `cleanup`, so that each notebook sees exactly what was checked."""
    study, cache = scoring.study, scoring.cache
    snapshots: dict[tuple[str, ...], str] = {}
    for analysis in plan.to_run:
        if (wanted := tuple(analysis.detectors(study))) not in snapshots:
            snapshots[wanted] = uuid.uuid4().hex
            cleanup.callback(cache.path(snapshots[wanted]).unlink, missing_ok=True)
            store_cohort(plan.data[wanted], snapshots[wanted])
        protocol = analysis.protocol
        standard = {"study": ".", "cohort": plan.cohort, "analysis": analysis.name}
        parameters = {name: value for name, value in standard.items() if name in protocol.types} | analysis.parameters
        cores = scoring.workers.cores_for_one if analysis.needs("cores") else 1
        environment = {SNAPSHOT: snapshots[wanted], "FMLIB_CACHE": str(cache.folder), CORES: str(cores)}
        modules = () if protocol.shipped else (protocol.path.parent, study.folder)
        notebook = protocol.path.read_bytes()
        ours = protocol.shipped or is_unedited_copy(notebook)
        job = Job(notebook, study.folder, parameters, environment, modules, ours)
        yield Task(job, analysis, plan.data[wanted], cores)
