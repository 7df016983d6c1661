import signal
import subprocess
import sys
import time

import psutil
import pytest

from tests.helpers import FMLIB, run_study
from tests.small_study import COUNTING, configure, contents, edit, run_here, write_notebook

WAITING = """
import os, pathlib, time
if word:
    # Renamed into place: the test signals as soon as the file exists, so it must be whole by then.
    pathlib.Path(word + ".part").write_text(str(os.getpid()))
    os.replace(word + ".part", word)
    time.sleep(600)
report.finish()
"""


def wait_for(condition, process=None):
    for _ in range(60_000):
        if condition():
            return
        assert process is None or process.poll() is None, process.stderr.read()
        time.sleep(0.002)
    raise AssertionError("It never happened.")


def start(study, out, *flags):
    """Start a run as a terminal does. A shell's background job ignores SIGINT, and its children would inherit that."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return subprocess.Popen([*FMLIB, "run", study, "--out", out, *flags], stderr=subprocess.PIPE, text=True)
    finally:
        signal.signal(signal.SIGINT, inherited)


def started(process, word):
    """The processes below a run that have `word` in their command."""
    try:
        return [one for one in psutil.Process(process.pid).children(recursive=True) if word in " ".join(one.cmdline())]
    except psutil.NoSuchProcess:
        return []


def stop(process, sign):
    """Signal a run, and wait until it and all that it started have ended."""
    children = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(sign)

    def ended(child):
        try:
            return not child.is_running() or child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(lambda: all(map(ended, children)))
    return process.communicate(timeout=120)[1]


@pytest.fixture
def earlier(small_study, tmp_path, capsys):
    write_notebook(small_study / "count.ipynb", COUNTING, WAITING)
    run_here(small_study, tmp_path / "out", capsys)
    return contents(tmp_path / "out")


@pytest.mark.slow
def test_a_run_stopped_at_any_stage_leaves_the_earlier_output_whole(small_study, tmp_path, capsys, earlier):
    out, mark = tmp_path / "out", tmp_path / "kernel.pid"
    analyses = {
        "count": {"protocol": "count.ipynb", "factor": 2},
        "slow": {"protocol": "count.ipynb", "word": str(mark)},
    }
    configure(small_study, analyses=analyses)
    edit(small_study / "events.csv", "a,ultrasound,20", "a,ultrasound,21")
    staged = out / "all" / ".fmlib" / "staging" / "count.html"
    stages = [
        ("detecting", lambda run: started(run, "loky"), ["--fresh", "--jobs", "2"], signal.SIGKILL),
        ("one report is staged", lambda run: staged.exists() and mark.exists(), ["--jobs", "2"], signal.SIGKILL),
        ("in a notebook", lambda run: mark.exists(), ["--only", "slow"], signal.SIGINT),
    ]
    for stage, reached, flags, sign in stages:
        mark.unlink(missing_ok=True)
        run = start(small_study, out, *flags)
        wait_for(lambda run=run, reached=reached: reached(run), run)
        stderr = stop(run, sign)
        assert run.returncode != 0 and "Done" not in stderr, stage
        assert contents(out) == earlier, stage
    assert "Traceback" not in stderr and "Stopped" in stderr
    assert not psutil.pid_exists(int(mark.read_text()))

    configure(small_study, analyses={"count": analyses["count"]})
    assert run_here(small_study, out, capsys).value("count", "movements", "device") == 12
    assert contents(out).keys() == earlier.keys()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux forks kernels.")
@pytest.mark.parametrize("sign", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_run_leaves_no_forked_kernel_behind(small_study, tmp_path, earlier, sign):
    configure(small_study, analyses={"quality": {"protocol": "data_quality"}})
    run = start(small_study, tmp_path / "out")
    wait_for(lambda: len(started(run, "fmlib.workbook.forks")) > 1, run)
    stderr = stop(run, sign)
    assert run.returncode != 0 and "Traceback" not in stderr
    assert contents(tmp_path / "out") == earlier


@pytest.mark.slow
def test_two_runs_at_once_take_turns(small_study, tmp_path):
    first = start(small_study, tmp_path / "out", "--jobs", "1")
    second = run_study(small_study, tmp_path / "out", "--jobs", "1")
    said = first.communicate(timeout=300)[1] + second.stderr
    assert (first.returncode, second.status) == (0, 0)
    assert said.count("running (new)") == said.count("unchanged, reused") == 1
    assert second.value("count", "movements", "device") == 6
