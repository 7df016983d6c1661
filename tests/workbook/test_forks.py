import json
import os
import sys

import nbformat
import psutil
import pytest

from fmlib.workbook.forks import forking_kernels
from fmlib.workbook.kernel import Job, execute
from tests.helpers import run_study
from tests.small_study import configure, run_here

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Only Linux forks kernels.")

LOOKING = """
import json, os, sys
imported = "pandas" in sys.modules
import numpy as np
seen = {"parent": os.getppid(), "imported": imported, "folder": os.getcwd(), "word": os.environ.get("WORD")}
print(json.dumps(seen | {"touched": hasattr(np, "touched"), "drawn": np.random.random()}))
np.touched = True
"""


def job(cell, folder, **more):
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell)])
    return Job(nbformat.writes(notebook).encode(), folder, **more)


def look(folder, **more):
    notebook, failure = execute(job(LOOKING, folder, **more))
    assert not failure
    return json.loads(notebook["cells"][0]["outputs"][0]["text"])


def test_forked_kernels_share_their_imports_and_nothing_else(tmp_path):
    (other := tmp_path / "other").mkdir()
    with forking_kernels():
        first, second = look(tmp_path, environment={"WORD": "one"}, shipped=True), look(other, shipped=True)
    assert first["parent"] == second["parent"] != os.getpid()
    assert first["imported"] and not psutil.pid_exists(first["parent"])
    assert (first["folder"], first["word"]) == (str(tmp_path.resolve()), "one")
    assert (second["folder"], second["word"], second["touched"]) == (str(other.resolve()), None, False)
    assert first["drawn"] != second["drawn"]


def test_a_users_notebook_starts_with_no_library_imported(tmp_path):
    with forking_kernels():
        seen = look(tmp_path)
    assert (seen["parent"], seen["imported"]) == (os.getpid(), False)


def test_kernels_start_in_the_usual_way_once_their_parent_has_died(tmp_path):
    with forking_kernels():
        psutil.Process(look(tmp_path, shipped=True)["parent"]).kill()
        assert look(tmp_path, shipped=True)["parent"] == os.getpid()


def test_a_forked_kernel_that_dies_is_reported(tmp_path):
    with forking_kernels():
        _, failure = execute(job("import os; os._exit(0)", tmp_path, shipped=True))
    assert "its kernel died" in failure


def test_a_shipped_protocol_gives_the_same_report_forked_or_not(small_study, tmp_path, capsys):
    configure(small_study, analyses={"events": {"protocol": "event_agreement", "reference": "ultrasound"}})
    forked, usual = run_study(small_study, tmp_path / "forked"), run_here(small_study, tmp_path / "usual", capsys)
    assert forked.value("events", "sensitivity", "device") == 1
    assert forked.results().equals(usual.results())
    stored = [(run.out / "all/.fmlib/analyses/events.json").read_bytes() for run in (forked, usual)]
    assert stored[0] == stored[1]
