"""The fits that a protocol makes itself are reused, and only while all that they were given is the same."""

import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest

from fmlib.detectors import make_detector
from fmlib.problems import InputError
from fmlib.report.shared.fits import run_fits
from fmlib.study import load_cohort
from fmlib.study.cache import Cache
from fmlib.study.workers import CORES
from tests.small_study import edit, write_recording

LEARNER = make_detector("delay2021")


@pytest.fixture
def fitted(small_study, monkeypatch):
    """Run some fits on the study as it stands, and return those that were really made."""
    monkeypatch.setenv(CORES, "1")
    made = []

    def fit(learner, examples, split):
        made.append(split)
        if split == 0:
            raise InputError("Too little to learn from.")
        return np.array([split, len(examples)])

    def fitted(*splits, learner=LEARNER, **changes):
        made.clear()
        data = dataclasses.replace(load_cohort(small_study), **changes)
        examples = data.examples(learner, "ultrasound")
        wanted = {position: (learner, examples, split) for position, split in enumerate(splits)}
        results = run_fits(SimpleNamespace(data=data), fit, wanted, "Training")
        assert [result.tolist() for result in results.values()] == [[split, 3] for split in splits]
        return list(made)

    return fitted


def test_a_fit_is_made_again_only_when_something_that_it_rests_on_changes(fitted, small_study):
    assert fitted(1, 2, 1) == [1, 2]
    assert fitted(2, 3) == [3]
    assert fitted(1, learner=make_detector("delay2021", seed=1)) == [1]
    assert fitted(1, cache=Cache.open(fresh=True)) == [1]
    edit(small_study / "events.csv", "a,ultrasound,20", "a,ultrasound,21")
    assert fitted(1) == [1]
    write_recording(small_study / "a.csv", [20, 50], seed=1)
    assert fitted(1) == [1]
    assert fitted(1) == []


def test_the_fits_before_a_failure_are_kept(fitted):
    with pytest.raises(InputError, match="Too little"):
        fitted(1, 0, 2)
    assert fitted(1, 2) == [2]


def test_a_fit_is_made_again_when_a_file_that_it_read_changes(small_study, monkeypatch):
    monkeypatch.setenv(CORES, "1")
    report, folder = SimpleNamespace(data=load_cohort(small_study)), str(small_study)

    def fit(name):
        return np.loadtxt(f"{folder}/{name}.txt")

    for gain in (1, 2):
        (small_study / "gain.txt").write_text(str(gain))
        assert run_fits(report, fit, {"only": ("gain",)}, "Fitting")["only"] == gain
