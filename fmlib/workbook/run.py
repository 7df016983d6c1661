"""`fmlib run`: from a study folder to a folder of reports for each cohort."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack, nullcontext
from pathlib import Path

from fmlib.dependencies import paused, unwatched
from fmlib.problems import Problems
from fmlib.storage import file_digest, located
from fmlib.study.cache import Cache
from fmlib.study.locked import scoring_of
from fmlib.study.progress import progress_bars
from fmlib.study.workers import Workers
from fmlib.workbook import criteria
from fmlib.workbook.folder import MANIFEST, OutputFolder, one_run_at_a_time
from fmlib.workbook.messages import SaidOnce, say, short, transcript
from fmlib.workbook.planning import Plan, Planner
from fmlib.workbook.preparing import prepare
from fmlib.workbook.publishing import finish_earlier_run, flag_other_cohorts, make_reports, publish_cohorts_page
from fmlib.workbook.request import Request, checked_request
from fmlib.workbook.running_a_lock import copy_of_a_lock, note_where_reports_are, refuse_inside_a_lock
from fmlib.workbook.unchanged_run import Receipt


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
    all_cohorts: bool = False,
    figures: bool = False,
    by_user: bool = True,
    receipt: Receipt | None = None,
) -> bool:
    """Bring the reports up to date, and tell whether all went well. If so, `receipt` lets the next run end at once.

    Unless it was asked for `by_user`, `out` is another command's scratch folder, which is not worth naming.
    """
    once = SaidOnce()

    def carry_out(plans: list[Plan], training: Sequence[str] = ()) -> bool:
        if not all(plan.idle for plan in plans):
            plans = prepare(planner, plans, training, once, keep_going=keep_going)
        once.say(planner.explained(plans))
        with paused():  # each notebook's kernel records what it uses
            return make_reports(planner, [plan for plan in plans if not plan.idle])

    with progress_bars(), Workers(jobs) as workers, ExitStack() as cleanup:
        cleanup.enter_context(receipt.recording() if receipt else nullcontext())
        path = cleanup.enter_context(copy_of_a_lock(path, warn=by_user))
        request = checked_request(path, cohorts, only, all_cohorts=all_cohorts, keep_going=keep_going)
        study, cohorts = request.study, request.cohorts
        out = located(Path.cwd(), out or Path("reports") / study.folder.name)
        refuse_inside_a_lock("--out", out)
        cleanup.enter_context(one_run_at_a_time(out))
        finish_earlier_run(out, cohorts)
        scoring = scoring_of(study, Cache.open(fresh=fresh), workers)
        planner = Planner(request, scoring, out, fresh=fresh, figures=figures)
        plans = planner.plans(cohorts)
        if scheduler and not all(plan.idle for plan in plans):
            workers.connect(scheduler, [study.folder / "study.yml"], scoring.cache.folder)
        succeeded = True
        if training := planner.training_to_put_off(plans):
            succeeded = carry_out(planner.plans(cohorts, training), training)
            say(f"The first reports are ready. Open {_indexes(out, planner.made)} while the training goes on.")
            plans = planner.plans(cohorts)
        succeeded &= carry_out(plans)
        left_out = list(scoring.found.unreadable.values())  # before the other cohorts add their own
        complete = succeeded and not left_out
        with transcript() as ending:
            all_marked = flag_other_cohorts(planner, cohorts)
            for why in left_out:
                say(f"Left out: {why}")
            with paused():
                publish_cohorts_page(planner)
            _check_criteria(request, out)
        pages = short(out / "index.html") if all_cohorts else _indexes(out, cohorts)
        last = f"{'Done' if complete else 'Not complete'}. Open {pages}"
        if receipt and complete and all_marked:
            _keep_receipt(receipt, planner, cohorts, [*ending, last])
    if by_user:
        note_where_reports_are(study, out)
        say(last)
    return complete


def _check_criteria(request: Request, out: Path) -> None:
    """Refuse a criterion whose row does not exist. If the whole study has the row, one cohort may lack it."""
    problems = Problems()
    for cohort in request.cohorts:
        for text in criteria.problems(OutputFolder(out / cohort).state):
            if request.may_skip_in(cohort):
                say(f"Warning: {text}")
            else:
                problems.append(text)
    problems.raise_any()


def _indexes(out: Path, cohorts: Iterable[str]) -> str:
    return " and ".join(short(out / cohort / "index.html") for cohort in cohorts)


def _keep_receipt(receipt: Receipt, planner: Planner, cohorts: Sequence[str], ending: Sequence[str]) -> None:
    """Plan as the next run would. If that leaves nothing to do, keep a receipt of what it would say."""
    planner.fresh, planner.made = False, {}
    plans = planner.plans(cohorts)
    if not all(plan.idle for plan in plans):
        return
    outputs: dict[Path, str] = {}
    for plan in plans:
        state = plan.folder.state
        for part in (state, state["events"], *state["analyses"].values()):
            outputs |= {plan.folder.path / name: sha256 for name, sha256 in part["files"].items()}
    with unwatched():
        outputs |= {
            planner.out / name: sha256 for name, sha256 in OutputFolder(planner.out).state.get("files", {}).items()
        }
        for manifest in (path / MANIFEST for path in (planner.out, *planner.out.iterdir()) if path.is_dir()):
            outputs[manifest] = file_digest(manifest) if manifest.is_file() else ""
    receipt.keep([*planner.explained(plans), *ending], outputs, planner.out)
