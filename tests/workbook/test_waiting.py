"""What the user sees while detectors train."""

import itertools
import json

import pytest

from fmlib.study import steps, workers
from fmlib.study.progress import progress_bars
from fmlib.study.workers import Workers
from tests.helpers import Run
from tests.small_study import COUNTING, PARAMETERS, configure, contents, run_here, write_notebook

TRAINED = {"method": "echo.py:Echo", "train": {"rater": "ultrasound", "folds": 2}}
LEARNER = '''
from dataclasses import dataclass

import numpy as np

from fmlib.detectors import Detection
from fmlib.events import from_spans


@dataclass(frozen=True)
class Echo:
    """Learns nothing, and finds one movement."""

    at_s: float = 20.0

    def prepare(self, recording):
        return {"x": np.zeros(1)}

    def fit(self, examples, progress=None):
        return {"w": np.zeros(1)}

    def predict(self, prepared, model):
        return Detection(from_spans(np.array([[self.at_s, self.at_s + 1]])))
'''


def with_training(folder, factor=1, **settings):
    (folder / "echo.py").write_text(LEARNER)
    declared = f'{PARAMETERS}\nrater = "device"  # type: Rater\n# fmlib: detectors rater'
    write_notebook(folder / "count.ipynb", COUNTING, "report.finish()", parameters=declared)
    count = {"protocol": "count.ipynb", "factor": factor}
    configure(
        folder,
        detectors={"device": {"method": "nishihara2015"}, "learnt": {**TRAINED, **settings}},
        analyses={"late": {**count, "rater": "learnt"}, "early": count},
    )


@pytest.mark.slow
def test_reports_that_need_no_training_are_published_before_it(small_study, tmp_path, capsys, monkeypatch):
    out, fit, during = tmp_path / "out", steps.fit, []
    sofar = Run(out, 0, "")

    def watched_fit(*arguments):
        events = (out / "all" / "events.csv").read_text()
        during.append((set(sofar.results()["analysis"]), sofar.text("index"), "learnt" in events))
        fit(*arguments)

    monkeypatch.setattr(steps, "fit", watched_fit)
    with_training(small_study)
    run = run_here(small_study, out, capsys)
    analyses, index, has_events = during[0]
    assert analyses == {"early"} and not has_events
    assert "Counted 12" in index and "late Pending" in index and "before the training of learnt" in index
    assert run.status == 0 and run.stderr.count("early: running") == 1 and "late: waits for training" in run.stderr
    assert run.value("late", "movements", "learnt") == 3 and run.value("early", "movements", "device") == 6
    assert "ending" not in run.text("index") and "Not finished" not in run.text("index")
    assert "pending" not in json.loads((out / "all" / "provenance.json").read_text())
    whole = contents(out).keys()

    def stopped(*arguments):
        raise KeyboardInterrupt

    with_training(small_study, factor=2, at_s=30)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(steps, "fit", stopped)
        run_here(small_study, out, capsys)
    assert set(sofar.results()["analysis"]) == {"early"} and "late Pending" in sofar.text("index")
    assert not (out / "all" / "late.html").exists() and (out / "all" / "outdated" / "late.html").exists()
    capsys.readouterr()
    again = run_here(small_study, out, capsys)
    assert "early: unchanged, reused" in again.stderr and again.value("late", "movements", "learnt") == 6
    assert contents(out).keys() == whole


def test_long_work_says_how_long_it_expects_to_take(monkeypatch, capsys):
    clock_s, done = [0.0], []
    monkeypatch.setattr(workers.time, "monotonic", lambda: clock_s[0])

    def work(kind, number):
        clock_s[0] += {"quick": 60, "slow": 300}[kind]
        done.append(kind)
        return kind, number

    tasks = list(itertools.product(["quick", "slow"], range(5)))
    with progress_bars(), Workers(1) as pool:
        assert pool.map(work, tasks, "Training", kinds=[kind for kind, _ in tasks]) == tasks
    assert done[:2] == ["quick", "slow"]
    assert "Training: expect about 24 min more." in capsys.readouterr().err  # four more of 1 min, and of 5
