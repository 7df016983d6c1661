"""A detector in a user's own file, as `method: "mine.py:Clock"`."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from fmlib.detectors.model import load_model, read_model
from fmlib.events import movements
from fmlib.problems import InputError, Problems, RunError
from fmlib.study import load_cohort, methods
from fmlib.study.cache import Cache
from fmlib.study.definition import load_study
from fmlib.study.scoring import Scoring
from fmlib.study.workers import CORES, Workers
from fmlib.workbook.check import check_study
from fmlib.workbook.detect import detect_files
from fmlib.workbook.train import train_detector
from tests.cells import run_cells
from tests.small_study import append, configure, edit

MINE = '''
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import beat
from fmlib.detectors import Detection
from fmlib.events import make_events

LOG = Path(__file__).with_suffix(".log")
with LOG.open("a") as log:
    log.write("imported\\n")


@dataclass(frozen=True)
class Clock:
    """Ticks at even steps."""

    every_s: float = 30.0

    def detect(self, recording):
        with LOG.open("a") as log:
            log.write("detected\\n")
        return Detection(make_events(np.arange(beat.FIRST_S, recording.duration_s, self.every_s)))


@dataclass(frozen=True)
class Total:
    """Fires once, at as many seconds as there were marks to learn from."""

    more_s: float = 0.0

    def prepare(self, recording):
        return {"length": np.array([recording.duration_s])}

    def fit(self, examples):
        return {"marks": sum(len(example.targets) for example in examples)}

    def predict(self, prepared, weights):
        return make_events([weights["marks"] + self.more_s])
'''
CLOCK = {"method": "mine.py:Clock", "every_s": 50}
TOTAL = {"method": "mine.py:Total", "train": {"rater": "ultrasound"}}


@pytest.fixture
def study(small_study, monkeypatch):
    monkeypatch.setenv(CORES, "1")
    (small_study / "mine.py").write_text(MINE)
    (small_study / "beat.py").write_text("FIRST_S = 10\n")
    configure(small_study, detectors={"mine": CLOCK})
    return small_study


def onsets(study, cohort="all"):
    events = movements(load_cohort(study, cohort).events).query("rater == 'mine'")
    return {session: list(rows["onset_s"]) for session, rows in events.groupby("session")}


def logged(study, word):
    return (study / "mine.log").read_text().count(word) if (study / "mine.log").exists() else 0


def test_her_detector_is_a_rater_with_its_settings_and_code_on_record(study):
    assert onsets(study) == {session: [10, 60, 110] for session in "abc"}
    cohort = load_cohort(study)
    described = cohort.detectors["mine"]
    assert described["settings"] == {"every_s": 50, "signal_quality": True}
    assert described["summary"] == "Ticks at even steps."
    assert cohort.detector("mine").every_s == 50
    assert list(cohort.detector("mine").detect(cohort.recording("a")).events["onset_s"]) == [10, 60, 110]
    scoring = Scoring(load_study(study, Problems()), Cache.open(), Workers(1))
    scoring.read(["a"], ["mine"])
    scoring.score(["a"], ["mine"])
    assert {path.name for path in scoring.study.inputs} >= {"mine.py", "beat.py"}


def test_it_runs_again_only_after_an_edit_to_its_file_or_to_what_that_uses(study):
    onsets(study), onsets(study)
    (study / "notes.txt").write_text("It never reads this.")
    onsets(study)
    assert logged(study, "detected") == 3
    edit(study / "beat.py", "10", "20")
    assert onsets(study)["a"] == [20, 70]


def test_a_trained_one_is_cross_fitted(study):
    configure(study, detectors={"mine": TOTAL})
    assert onsets(study) == {"a": [3 + 1], "b": [2 + 1], "c": [2 + 3]}  # the marks of the other two women


@pytest.mark.slow
def test_it_runs_in_worker_processes(study, monkeypatch):
    monkeypatch.setenv(CORES, "2")
    configure(study, detectors={"mine": TOTAL, "clock": CLOCK})
    assert onsets(study) == {"a": [4], "b": [3], "c": [5]}


def test_check_runs_none_of_it(study, capsys):
    configure(study, detectors={"mine": CLOCK, "total": TOTAL})
    check_study(str(study), 1)
    assert "No problems found" in capsys.readouterr().err
    assert logged(study, "imported") == 0


@pytest.mark.parametrize(
    ("block", "old", "new", "message"),
    [
        ({"method": "mine.py"}, "", "", 'as in "mine.py:Clock"'),
        ({"method": "mien.py:Clock"}, "", "", 'Did you mean "mine.py"?'),
        ({"method": "mine.py:Clok"}, "", "", 'Did you mean "Clock"?'),
        ({**CLOCK, "evry_s": 1}, "", "", 'is not a setting of Clock. Did you mean "every_s"?'),
        ({**CLOCK, "every_s": "often"}, "", "", 'every_s: "often" does not fit'),
        ({"method": "mine.py:Clock"}, " = 30.0", "", "every_s: this is missing"),
        (CLOCK, "def detect(self, recording):", "def detect(self, recording)", "mine.py, line 22: expected ':'"),
        (CLOCK, "def detect", "def find", "has no method `detect`"),
        (CLOCK, "@dataclass(frozen=True)", "", "is not a dataclass"),
        ({**CLOCK, "train": {"rater": "ultrasound"}}, "", "", "Remove `train`"),
        ({"method": "mine.py:Total"}, "", "", "learns from marks"),
    ],
)
def test_check_finds_what_the_source_shows(study, block, old, new, message):
    configure(study, detectors={"mine": block})
    edit(study / "mine.py", old, new)
    with pytest.raises(InputError, match=r"study.yml, detectors.mine") as refused:
        check_study(str(study), 1)
    assert message in str(refused.value)
    assert logged(study, "imported") == 0


@pytest.mark.parametrize(
    ("old", "new", "kind", "message"),
    [
        ("import beat", "import no_such_module", InputError, "mine.py, line 7: ModuleNotFoundError"),
        ("beat.FIRST_S", "1 / 0", RunError, "mine.py, line 25, in detect: ZeroDivisionError.*\n.* a.csv"),
        ("beat.FIRST_S", "__import__('sys').exit(0)", RunError, "line 25, in detect: SystemExit"),
        ("return Detection(make_events(", "return ((", RunError, "Clock.detect returned ndarray"),
        ("beat.FIRST_S", "-5", RunError, "negative or not a number"),
        ("recording.duration_s, self", "2400, self", RunError, "not samples"),
    ],
)
def test_a_fault_in_her_code_is_named_and_never_taken_for_a_still_baby(study, old, new, kind, message):
    edit(study / "mine.py", old, new)
    with pytest.raises(kind, match=message):
        load_cohort(study)


def test_her_detector_heeds_signal_quality_unless_told_not_to(study):
    pd.read_csv(study / "a.csv").assign(belly=1.0).to_csv(study / "a.csv", index=False)
    assert set(load_cohort(study).events.query("rater == 'mine' and session == 'a'")["label"]) == {"unscorable"}
    configure(study, detectors={"mine": {**CLOCK, "signal_quality": False}})
    assert onsets(study)["a"] == [10, 60, 110]


def test_a_note_that_is_a_caution_reaches_the_reports_as_one(study):
    edit(study / "mine.py", "self.every_s)))", 'self.every_s)), notes=("Caution: too noisy.", "No reference."))')
    notes = load_cohort(study).notes.query("topic == 'detector' and session == 'a'")
    assert notes[["text", "caution"]].to_numpy().tolist() == [
        ["mine: too noisy.", True],
        ["mine: No reference.", False],
    ]


@pytest.mark.slow
def test_it_runs_on_a_cluster_whose_workers_notice_an_edit(study):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    configure(study, detectors={"mine": CLOCK, "total": TOTAL})
    with distributed.LocalCluster(**options) as cluster:
        for first_s in (10, 20):
            (study / "beat.py").write_text(f"FIRST_S = {first_s}\n")
            with Workers() as workers:
                workers.connect(cluster.scheduler_address, [study / "study.yml"], Cache.open().folder)
                scoring = Scoring(load_study(study, Problems()), Cache.open(), workers)
                scoring.read(list("abc"), ["mine", "total"])
                scoring.score(list("abc"), ["mine", "total"])
            first = movements(scoring.cohort("all", ["mine", "total"]).events).groupby("rater")["onset_s"].first()
            assert (first["mine"], first["total"]) == (first_s, 4)


@pytest.mark.slow
def test_it_enters_the_contest(study):
    edit(study / "mine.py", "np.arange(beat.FIRST_S, recording.duration_s, self.every_s)", "[20, 30, 40]")
    configure(study, detectors={"mine": CLOCK, "total": TOTAL})
    shown = run_cells("detector_comparison", study)
    assert (shown.value("sensitivity", "mine"), shown.value("sensitivity", "total")) == (3 / 6, 0)


def test_a_model_of_hers_is_used_only_with_a_class_that_she_names(study, capsys):
    configure(study, detectors={"mine": {**TOTAL, "more_s": 1, "train": {"rater": "ultrasound", "cohort": "north"}}})
    train_detector(str(study), "mine", path := study / "total.safetensors", 1)
    edit(study / "mine.py", '"imported', '"again')
    with pytest.raises(InputError, match="a model file cannot import code"):
        load_model(path)
    configure(study, detectors={"mine": {"method": "adaptive", "model_file": path.name}})
    with pytest.raises(InputError, match=r"holds a mine.py:Total model"):
        load_cohort(study)
    assert (logged(study, "again"), read_model(path)[0].settings["more_s"]) == (0, 1)

    configure(study, detectors={"mine": {"method": "mine.py:Total", "model_file": path.name}})
    assert onsets(study) == {"c": [5 + 1]}
    cohort = load_cohort(study)
    assert "has changed since total.safetensors was trained" in " ".join(cohort.notes.query("caution")["text"])
    hers = type(cohort.detector("mine").load())
    assert load_model(path, own=hers).weights["marks"] == np.array(5)


def test_detect_takes_her_file(study, capfd):
    detect_files([study / "a.csv"], f"{study / 'mine.py'}:Clock", str(study / "study.yml"), None, 1)
    assert [line.split(",")[1:3] for line in capfd.readouterr().out.split()[1:3]] == [
        ["Clock", "10.0"],
        ["Clock", "40.0"],
    ]


def test_detect_warns_of_lost_time(study, capfd):
    pd.read_csv(study / "a.csv").assign(belly=1.0).to_csv(study / "a.csv", index=False)
    detect_files([study / "a.csv"], f"{study / 'mine.py'}:Clock", str(study / "study.yml"), None, 1)
    shown = capfd.readouterr()
    assert "movement" not in shown.out
    assert "the signal is flat" in shown.err


def test_a_class_built_on_one_of_ours_takes_its_settings(study):
    append(study / "mine.py", "from fmlib.detectors.nishihara2015 import Nishihara2015\nclass Same(Nishihara2015): ...")
    configure(study, detectors={"mine": {"method": "mine.py:Same", "ratio": 2.5}})
    hers = onsets(study)
    configure(study, detectors={"mine": {"method": "nishihara2015", "ratio": 2.5}})
    assert hers == onsets(study) != {}
    configure(study, detectors={"mine": {"method": "mine.py:Same", "ration": 2.5}})
    with pytest.raises(InputError, match='Did you mean "ratio"'):
        load_cohort(study)


def test_a_model_of_release_0_2_0_is_cautioned_only_if_its_code_has_changed(tmp_path):
    (tmp_path / "mine.py").write_bytes(b'import beat\n\nclass L(beat.Base):\n    SOURCE = "low.txt"\n')
    (tmp_path / "beat.py").write_bytes(b"class Base: ...\n")
    stored = SimpleNamespace(  # as that release digested these files, with 60 in low.txt
        code_inputs=None, code_sha256="5f48e6b2a66e137b1e469dff99bcc566e71509307c80aa24cefd0e6e98698cfd"
    )
    for text, changed in (("60", False), ("20", True)):
        (tmp_path / "low.txt").write_text(text)
        learner = methods.named_method("mine.py:L", tmp_path, {}, trained=True)
        assert methods._changed_since_training(learner, stored) == changed
