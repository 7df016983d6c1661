"""What is cached for a notebook's own code is reused only while that code, and all that it uses, is the same."""

import subprocess
import sys
import threading

import pytest

from fmlib.study import load_cohort
from fmlib.study.code_digests import value_digest

CELL = """
import functools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from sklearn.linear_model import Ridge

GAIN = 2
TABLE = np.array([1, 2, 3])
MODEL = Ridge(alpha=0.5)
UNUSED = 7

@functools.cache
def helper(x, power=4):
    return x**power if x in {"p", "q", "r"} else helper(x - 1)

@dataclass(frozen=True)
class Scaler:
    by: float = 9.0

    @property
    def twice(self):
        return self.by * 11

    @staticmethod
    def shift(x):
        return x - 12

def make(offset):
    return lambda x: x + offset

SCALER, MOVED, PART = Scaler(13.0), make(14), functools.partial(helper, power=15)

def fit(x):
    inner = [np.sin(v) * GAIN for v in TABLE]  # a remark
    return helper(inner), SCALER.twice, MOVED(x), PART, MODEL, np.loadtxt("numbers.txt")
"""


def digest_of(cell):
    namespace = {"__name__": "__main__"}
    exec(compile(cell, f"<cell {len(cell)}>", "exec"), namespace)
    return value_digest(namespace["fit"])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *[("GAIN = 2", "GAIN = 3"), ("2, 3]", "2, 4]"), ("0.5", "0.6"), ("power=4", "power=5"), ("x - 1)", "x + 1)")],
        *[("* 11", "/ 11"), ("12", "21"), ("13.0", "31.0"), ("14", "41"), ("15", "51"), ("np.sin", "np.cos")],
        ("import Ridge", "import Lasso as Ridge"),
    ],
)
def test_an_edit_to_anything_that_a_function_uses_is_noticed(old, new):
    assert digest_of(CELL.replace(old, new)) != digest_of(CELL)


@pytest.mark.parametrize(
    ("old", "new"), [("UNUSED = 7", "UNUSED = 8"), ("a remark", "another"), ("GAIN =", "\n\nGAIN =")]
)
def test_an_edit_to_anything_else_is_not(old, new):
    assert digest_of(CELL.replace(old, new)) == digest_of(CELL)


def test_a_module_that_it_imports_counts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    seen = set()
    for rule in ("x", "x", "-x - 1"):
        (tmp_path / "beside.py").write_text(f"def rule(x): return {rule}")
        seen.add(digest_of(CELL.replace("    inner =", "    from beside import rule\n    inner =")))
        del sys.modules["beside"]
    assert len(seen) == 2


def test_a_function_that_remembers_answers_is_never_taken_for_the_same():
    remembering = CELL.replace("x**power if", "x if") + "\nhelper('p')"
    assert digest_of(remembering) != digest_of(remembering)


def test_what_cannot_be_digested_is_never_taken_for_the_same():
    lock = threading.Lock()
    assert value_digest(lambda: lock) != value_digest(lambda: lock)


@pytest.mark.slow
def test_another_kernel_gets_the_same_digest():
    program = f"from fmlib.study.code_digests import value_digest\n{CELL}\nprint(value_digest(fit))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == digest_of(CELL)


def test_a_learner_defined_in_a_notebook_is_prepared_again_after_an_edit(small_study):
    cell = "from dataclasses import dataclass\n@dataclass\nclass L:\n    def prepare(self, _): return {'x': np.ones(N)}"
    cohort, namespace = load_cohort(small_study), {"__name__": "__main__"}
    for size in (1, 2):
        exec(f"import numpy as np\nN = {size}\n{cell}", namespace)
        assert len(cohort.examples(namespace["L"](), "ultrasound")[0].prepared["x"]) == size
