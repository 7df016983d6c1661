import logging

import pytest
from distributed import LocalCluster

from fmlib.problems import InputError
from tests.small_study import COUNTING, run_here, write_notebook

KILLS_ITS_WORKER_ONCE = """
import os, pathlib, signal, time
mark = pathlib.Path("../worker killed")
if not mark.exists():
    mark.write_text(str(os.getppid()))
    os.kill(os.getppid(), signal.SIGKILL)
    os._exit(1)
report.finish()
"""


@pytest.mark.slow
def test_a_cluster_gives_the_local_results_even_when_a_worker_dies(small_study, tmp_path, capsys, monkeypatch):
    local = run_here(small_study, tmp_path / "local", capsys)
    monkeypatch.setenv("FMLIB_CACHE", str(tmp_path / "shared cache"))
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with LocalCluster(
        n_workers=2, threads_per_worker=1, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **options
    ) as cluster:
        workers = {str(nanny.pid) for nanny in cluster.workers.values()}
        guarded = KILLS_ITS_WORKER_ONCE.replace("if not", f"if str(os.getppid()) in {sorted(workers)} and not")
        write_notebook(small_study / "count.ipynb", COUNTING, guarded)
        remote = run_here(small_study, tmp_path / "remote", capsys, scheduler=cluster.scheduler_address)
    assert remote.status == 0 and "3 scored" in remote.stderr
    assert (tmp_path / "worker killed").read_text() in workers
    for name in ("results.csv", "events.csv"):
        assert (remote.out / "all" / name).read_bytes() == (local.out / "all" / name).read_bytes()


def test_an_address_that_is_no_scheduler_gets_a_message(small_study, tmp_path, capsys):
    with pytest.raises(InputError, match="no dask scheduler answers"):
        run_here(small_study, tmp_path / "out", capsys, scheduler="nonsense://127.0.0.1")
