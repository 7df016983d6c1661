"""The command line. Each command imports what it needs, so that `--help` is instant."""

import atexit
import errno
import gc
import os
import signal
import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

from fmlib import __version__
from fmlib.problems import InputError, RunError
from fmlib.threads import ONE_THREAD
from fmlib.workbook.messages import say, transcript

app = typer.Typer(
    help="Clinical studies of fetal movement, from recordings to reports. Research software, not a medical device.",
    epilog="Exit status: 0 done, 1 something failed while running, 2 invalid input.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_Study = Annotated[str, typer.Argument(metavar="STUDY", help="A folder that holds study.yml.", show_default=False)]
_Jobs = Annotated[int | None, typer.Option(min=1, metavar="N", help="How many cores to use. By default, all.")]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"fmlib {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    pass


@app.command()
def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")] = Path("reports"),
    jobs: _Jobs = None,
) -> None:
    """Run the examples that need no download, and the lessons. Start here."""
    from fmlib.workbook.demo import run_demo
    from fmlib.workbook.forks import forking_kernels

    with forking_kernels():
        if not run_demo(out, jobs):
            raise typer.Exit(1)


@app.command()
def new(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to start the study in.")],
    example: Annotated[str | None, typer.Option(metavar="NAME", help="Copy this shipped example.")] = None,
) -> None:
    """Start a study from a commented template or an example."""
    from fmlib.workbook.new import new_study

    new_study(folder, example)


@app.command()
def copy(
    protocol: Annotated[str, typer.Argument(metavar="NAME", help="A shipped protocol, such as group_comparison.")],
    study: _Study,
    name: Annotated[str | None, typer.Option("--as", metavar="NAME", help="Another name for the copy.")] = None,
    with_edits: Annotated[bool, typer.Option("--with-edits", help="Keep the edits that you saved over it.")] = False,
) -> None:
    """Put a copy of a protocol in a study, for you to change."""
    from fmlib.workbook.copying import copy_protocol

    copy_protocol(protocol, study, name, with_edits=with_edits)


@app.command()
def check(study: _Study, jobs: _Jobs = None) -> None:
    """List every problem in a study, without analysing."""
    from fmlib.workbook.unchanged_run import Receipt

    if not (receipt := Receipt("check", study)).replay():
        from fmlib.workbook.check import check_study

        with receipt.recording(), transcript() as lines:
            check_study(study, jobs)
        receipt.keep(lines)


@app.command()
def run(
    study: _Study,
    cohort: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A cohort to report on. Default: all.")
    ] = None,
    all_cohorts: Annotated[
        bool, typer.Option("--all-cohorts", help="Run every cohort, and set them side by side.")
    ] = False,
    only: Annotated[list[str] | None, typer.Option(metavar="ANALYSIS", help="Run only this analysis.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Default: reports/<the study folder's name>.")] = None,
    figures: Annotated[
        bool, typer.Option("--figures", help="Save figures as files, and put them in tables.docx.")
    ] = False,
    jobs: _Jobs = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Work on this dask cluster.")] = None,
    fresh: Annotated[bool, typer.Option("--fresh", help="Reuse nothing from earlier runs.")] = False,
    keep_going: Annotated[bool, typer.Option("--keep-going", help="Leave out unreadable recordings.")] = False,
) -> None:
    """Run a study's analyses, and write their reports. --cohort and --only may be repeated."""
    from fmlib.workbook.unchanged_run import Receipt

    if all_cohorts and cohort:
        raise InputError("--all-cohorts already includes every cohort. Leave out either it or --cohort.")
    cohorts = cohort or ["all"]
    flags = [flag for flag, given in {"--all-cohorts": all_cohorts, "--figures": figures}.items() if given]
    receipt = Receipt("run", study, cohorts, only or [], out, *flags)
    if not fresh and receipt.replay():
        return
    from fmlib.workbook.forks import forking_kernels

    with nullcontext() if scheduler else forking_kernels():
        from fmlib.workbook.run import run_study

        options: dict[str, Any] = {"jobs": jobs, "scheduler": scheduler, "fresh": fresh, "keep_going": keep_going}
        if not run_study(
            study, cohorts, only or [], out, **options, all_cohorts=all_cohorts, figures=figures, receipt=receipt
        ):
            raise typer.Exit(1)


@app.command()
def lock(
    study: _Study,
    to: Annotated[Path, typer.Option(metavar="DIR", help="A new folder for the lock.")],
    deidentify: Annotated[
        bool, typer.Option("--deidentify", help="Give new names and move dates, to share it.")
    ] = False,
    key: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the old and new names here.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Where `run` wrote the reports to reuse.")] = None,
    figures: Annotated[bool, typer.Option("--figures", help="Also save the figures as files.")] = False,
    jobs: _Jobs = None,
) -> None:
    """Keep a data cut, with its reports, in a folder that reruns without the recordings."""
    from fmlib.workbook.forks import forking_kernels

    with forking_kernels():
        from fmlib.workbook.lock.writing import lock_study

        lock_study(study, to, deidentify=deidentify, key=key, out=out, figures=figures, jobs=jobs)


@app.command()
def verify(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that `fmlib lock` wrote.")], jobs: _Jobs = None
) -> None:
    """Check a lock's files, and that a rerun gives its results. This runs its notebooks."""
    from fmlib.workbook.forks import forking_kernels

    with forking_kernels():
        from fmlib.workbook.lock.verifying import verify_lock

        if not verify_lock(folder, jobs):
            raise typer.Exit(1)


@app.command()
def compare(
    old: Annotated[str, typer.Argument(metavar="OLD", help="The earlier study or lock.")],
    new: Annotated[str, typer.Argument(metavar="NEW", help="The later study or lock.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Default: reports/<OLD>-to-<NEW>.")] = None,
    jobs: _Jobs = None,
) -> None:
    """Show what changed between two data cuts: verdicts, results, women, sessions and settings."""
    from fmlib.workbook.forks import forking_kernels

    with forking_kernels():
        from fmlib.workbook.lock.comparing import compare_cuts

        compare_cuts(old, new, out, jobs)


@app.command()
def detect(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recordings.")],
    method: Annotated[str, typer.Option(metavar="NAME", help="The method, such as pretrained, or mine.py:Clock.")],
    device: Annotated[str, typer.Option(metavar="NAME_OR_YAML", help="A built-in profile, its file, or a study.yml.")],
    model_file: Annotated[Path | None, typer.Option(metavar="PATH", help="What `fmlib train` saved.")] = None,
    all_time: Annotated[bool, typer.Option("--no-signal-quality", help="Score all time, as the papers do.")] = False,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A setting of the method, such as weights=2.")
    ] = None,
    jobs: _Jobs = None,
) -> None:
    """Find movements in recordings, and write them to stdout as CSV."""
    from fmlib.workbook.detect import detect_files

    detect_files(files, method, device, model_file, jobs, signal_quality=not all_time, settings=settings or ())


@app.command()
def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording, or a table of sessions or marks.")],
) -> None:
    """Show what a file holds, and write a draft device profile, or a table's `columns:`, to stdout."""
    from fmlib.workbook.inspection import inspect_file

    inspect_file(file)


@app.command()
def train(
    study: _Study,
    detector: Annotated[str, typer.Option(metavar="NAME", help="A key of `detectors` that has `train`.")],
    out: Annotated[Path, typer.Option(metavar="PATH", help="The model file to write.")],
    jobs: _Jobs = None,
) -> None:
    """Train one of a study's detectors, and save the model."""
    from fmlib.workbook.train import train_detector

    train_detector(study, detector, out, jobs)


@app.command()
def fetch(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The data set: imperial-2018 or peradeniya-2021.")],
    source: Annotated[Path | None, typer.Option("--from", metavar="DIR", help="Take the files from here.")] = None,
    to: Annotated[Path | None, typer.Option(metavar="DIR", help="A study, or a folder for the files.")] = None,
) -> None:
    """Download a public data set, or take it from a folder, and verify its checksums."""
    from fmlib.workbook.fetch import fetch_data

    fetch_data(name, source, to)


@app.command()
def simulate(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new folder for the study.")],
    rig: Annotated[str | None, typer.Option(metavar="NAME", help="nishihara, lai, delay, qin or spicher.")] = None,
    women: Annotated[int | None, typer.Option(metavar="N", help="How many women.")] = None,
    week: Annotated[list[float] | None, typer.Option(metavar="W", help="The week of a visit. Repeat for more.")] = None,
    duration_s: Annotated[int | None, typer.Option(metavar="S", help="The length of each session.")] = None,
    rate_hz: Annotated[int | None, typer.Option(metavar="HZ", help="The sampling rate.")] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="The same seed gives the same cohort.")] = None,
    settings: Annotated[Path | None, typer.Option(metavar="YAML", help="A file of further settings.")] = None,
) -> None:
    """Write a simulated study, with recordings and known truth."""
    from fmlib.workbook.new import new_simulated_study

    given = {"rig": rig, "women": women, "weeks": week, "duration_s": duration_s, "rate_hz": rate_hz, "seed": seed}
    new_simulated_study(folder, settings, {key: value for key, value in given.items() if value not in (None, [])})


@app.command()
def lessons(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")] = Path("reports/lessons"),
    jobs: _Jobs = None,
) -> None:
    """Run the lessons, and write each as a notebook and a page."""
    from fmlib.workbook.lessons import export_lessons

    if not export_lessons(out, jobs):
        raise typer.Exit(1)


@app.command()
def cache(
    clear: Annotated[bool, typer.Option("--clear", help="Remove what it holds. Reports stay.")] = False,
    older_than: Annotated[
        int | None, typer.Option(min=0, metavar="DAYS", help="Only what was written over this many days ago.")
    ] = None,
) -> None:
    """Show the cache's folder and size, or clear it. It holds data from your recordings."""
    from fmlib.workbook.housekeeping import clear_cache, show_cache

    (clear_cache if clear else show_cache)(older_than)


def main() -> None:
    os.environ.update(ONE_THREAD)
    gc.set_threshold(100_000)  # the libraries' objects are not garbage, and searching them is a fifth of a short run
    atexit.register(gc.freeze)
    # nbformat would import this optional checker of web addresses, which takes two seconds, and never use it.
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app(prog_name="fmlib")
    except SystemExit as ending:
        if ending.code == 128 + signal.SIGINT:
            say("Stopped. No output is half written, and finished detections and models are cached.")
        raise
    except InputError as error:
        say(str(error) + (f"\n{len(error.problems)} problems." if len(error.problems) > 1 else ""))
        sys.exit(2)
    except RunError as error:
        say(str(error))
        sys.exit(1)
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        mend = "Free some space" if full else "Close it in any other program, or check that you may write there"
        say(f"{error.filename or 'A file could not be written'}: {error.strerror or error}. {mend}, and run again.")
        sys.exit(1)
