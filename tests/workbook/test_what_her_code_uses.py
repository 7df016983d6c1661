"""A result of a user's own code is reused only while all that the code opened and imported is the same."""

import os
import py_compile
import sqlite3
import sys
import tempfile
from contextlib import closing

import numpy as np
import pytest

from fmlib.dependencies import Recorder, changed
from fmlib.events import movements
from fmlib.study import load_cohort
from fmlib.study.workers import CORES
from fmlib.workbook.train import train_detector
from tests.helpers import run_study
from tests.small_study import configure, write_notebook

TICKING = """
import functools, importlib, os, sqlite3, subprocess, sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fmlib.events import make_events

HERE = Path(__file__).parent

def optional():
    try:
        import extra
    except ImportError:
        return 60
    return 20

@functools.cache
def every_s(preset):
    return float({reading})

@dataclass(frozen=True)
class Clock:
    preset: str = "low"

    def detect(self, recording):
        return make_events(np.arange(0, 120, every_s(self.preset)))

@dataclass(frozen=True)
class Learnt:
    def prepare(self, recording):
        return {{"unused": np.zeros(1)}}

    def fit(self, examples):
        return {{"every_s": every_s("low")}}

    def predict(self, prepared, weights):
        return make_events(np.arange(0, 120, weights["every_s"]))
"""


def text(path, value):
    path.write_text(str(value))


def module(path, value):
    """Keep the date and size, and leave bytecode of the first version, as Python itself would trust."""
    path.write_text(f"EVERY_S = {value}")
    os.utime(path, (1e9, 1e9))
    if not (path.parent / "__pycache__").exists():
        py_compile.compile(str(path), invalidation_mode=py_compile.PycInvalidationMode.TIMESTAMP)


def hdf5(path, value):
    import h5py

    with h5py.File(path, "w") as file:
        file["s"] = value


def tensors(path, value):
    from safetensors.numpy import save_file

    save_file({"s": np.array([value])}, path)


def database(path, value):
    with closing(sqlite3.connect(path)) as connection:
        connection.execute(f"pragma user_version = {value}")


def only_if_20(path, value):
    if value == 20:
        path.write_text("")


LOAD_TENSORS = "importlib.import_module('safetensors.numpy').load_file"
READINGS = {
    "a joined path": ('(HERE / "params" / "joined.txt").read_text()', "params/joined.txt", text),
    "a name from a setting": ('Path(f"{preset}.txt").read_text()', "low.txt", text),
    "outside the study": ('np.loadtxt(HERE.parent / f"{preset}.txt")', "../low.txt", text),
    "a module": ('importlib.import_module("params." + preset).EVERY_S', "params/low.py", module),
    "HDF5": ('importlib.import_module("h5py").File(f"{preset}.h5")["s"][()]', "low.h5", hdf5),
    "compiled code, by path": (LOAD_TENSORS + '(HERE / f"{preset}.st")["s"][0]', "low.st", tensors),
    "compiled code, by name": (LOAD_TENSORS + '("low.st")["s"][0]', "low.st", tensors),
    "a database": ('sqlite3.connect(preset + ".db").execute("pragma user_version").fetchone()[0]', "low.db", database),
    "a file that appears": ('20 if Path(preset + ".flag").exists() else 60', "low.flag", only_if_20),
    "a module that appears": ("optional()", "extra.py", only_if_20),
    "a listing": ('20 if os.listdir("params") else 60', "params/any", only_if_20),
    "a program": ("subprocess.check_output([sys.executable, '-c', 'print(open(\"n\").read())'])", "n", text),
}


@pytest.fixture
def study(small_study, monkeypatch):
    monkeypatch.setenv(CORES, "1")
    (small_study / "params").mkdir()
    return small_study


def counts(study):
    return movements(load_cohort(study).events).query("rater == 'mine'").groupby("session").size().tolist()


@pytest.mark.parametrize(("reading", "name", "write"), READINGS.values(), ids=READINGS)
def test_a_detector_runs_again_when_what_it_read_changes(study, reading, name, write):
    (study / "mine.py").write_text(TICKING.format(reading=reading))
    configure(study, detectors={"mine": {"method": "mine.py:Clock"}})
    for every_s in (60, 20):
        write(study / name, every_s)
        assert counts(study) == [120 / every_s] * 3


def test_a_file_read_in_training_counts_for_the_model_and_for_its_saved_copy(study):
    (study / "mine.py").write_text(TICKING.format(reading=READINGS["a name from a setting"][0]))
    configure(study, detectors={"mine": {"method": "mine.py:Learnt", "train": {"rater": "ultrasound"}}})
    for every_s in (60, 20):
        text(study / "low.txt", every_s)
        assert counts(study) == [120 / every_s] * 3
    train_detector(str(study), "mine", study / "model.safetensors", 1)
    configure(study, detectors={"mine": {"method": "mine.py:Learnt", "model_file": "model.safetensors"}})
    for every_s, cautioned in ((20, False), (30, True)):
        text(study / "low.txt", every_s)
        assert load_cohort(study).notes["text"].str.contains("has changed since model").any() == cautioned


def test_two_studies_with_the_same_code_keep_their_own_results(study, tmp_path):
    from tests.small_study import make_study

    for folder, every_s in ((study, 60), (make_study(tmp_path / "second"), 20)):
        (folder / "mine.py").write_text(TICKING.format(reading='__import__("beat").EVERY_S'))
        module(folder / "beat.py", every_s)
        configure(folder, detectors={"mine": {"method": "mine.py:Clock"}})
        assert counts(folder) == [120 / every_s] * 3
    assert "beat" not in sys.modules


def test_what_the_code_writes_is_no_input_unless_it_read_it_first(tmp_path):
    import pandas as pd

    for name in ("table.csv", "log.txt", "counter.txt"):
        text(tmp_path / name, 1)
    stat, recorder = os.stat, Recorder([tmp_path])
    with recorder.recording():
        tempfile.NamedTemporaryFile(dir=tmp_path).close()
        pd.DataFrame({"a": [2]}).to_csv(tmp_path / "table.csv")
        pd.read_csv(tmp_path / "table.csv")
        with (tmp_path / "log.txt").open("a") as log:
            log.write("more")
        text(tmp_path / "counter.txt", int((tmp_path / "counter.txt").read_text()) + 1)
    assert changed(recorder.uses) == [f"file {tmp_path / 'counter.txt'}"]
    assert os.stat is stat


def test_after_a_program_every_file_counts_through_links_but_not_the_reports(tmp_path):
    for folder in ("study/reports/all/.fmlib", "shared"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "study" / "helpers").symlink_to(tmp_path / "shared")
    (tmp_path / "shared" / "back").symlink_to(tmp_path)
    recorder = Recorder([tmp_path / "study"])
    with recorder.recording():
        os.system("exit 0")
    text(tmp_path / "study/reports/all/index.html", 1)
    assert not changed(recorder.uses)
    text(tmp_path / "shared" / "norms.R", 1)
    assert changed(recorder.uses)


@pytest.mark.slow
def test_a_run_follows_a_notebooks_imports_and_a_detectors_files(study, tmp_path):
    (library := tmp_path / "library" / "lablib-1.0.dist-info").mkdir(parents=True)
    (library.parent / "lablib.py").write_text("VALUE = 1.0")
    module(study / "helper.py", 10)
    text(study / "low.txt", 60)
    (study / "mine.py").write_text(TICKING.format(reading=READINGS["a name from a setting"][0]))
    cell = """
import helper, lablib
from fmlib.report import Report
report = Report.start(globals())
report.result("helper", helper.EVERY_S)
report.result("library", lablib.VALUE)
report.result("ticks", (report.data.events["rater"] == "mine").sum())
report.data.sessions.to_csv("written.csv")
report.finish()
"""
    write_notebook(study / "count.ipynb", cell)
    configure(study, detectors={"mine": {"method": "mine.py:Clock"}})
    paths = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(library.parent)]))
    environment = {**os.environ, "PYTHONPATH": paths, "PYTHONDONTWRITEBYTECODE": ""}

    def run(said):
        done = run_study(study, tmp_path / "out", "--jobs", "1", env=environment)
        assert said in done.stderr
        return [done.value("count", name) for name in ("helper", "library", "ticks")]

    assert run("(new)") == [10, 1, 6]
    text(study / "notes.txt", "Nothing reads this.")
    assert run("unchanged, reused") == [10, 1, 6]
    module(study / "helper.py", 99)
    assert run("helper.py, which your code uses, changed") == [99, 1, 6]
    text(study / "low.txt", 20)
    assert run("low.txt, which your code uses, changed") == [99, 1, 18]
    (library.parent / "lablib.py").write_text("VALUE = 2.5")
    library.rename(library.with_name("lablib-2.0.dist-info"))
    assert run("an installed library") == [99, 2.5, 18]
    outputs = (path for path in (tmp_path / "out").rglob("*") if path.is_file())
    assert not [path for path in outputs if str(tmp_path).encode() in path.read_bytes()]
