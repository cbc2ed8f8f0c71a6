"""An edit of the user's own source files is noticed, and one algorithm can be replaced."""

import json
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

import jaxopf

MINE = """
import numpy as np
import jaxopf
import helpers

LATE = 0.25
TABLE = {"late": 0.35}
LOG = []
calls = 0

class Stepper:
    share = 0.45

    def width(self, step):
        import lazily
        return 1 if step < 450 else LATE + TABLE["late"] + self.share + lazily.more() + 0.55

def walk(objective, bounds, budget, seed):
    global calls
    rng = np.random.default_rng(seed)
    print("a word from the optimiser")
    for step in range(budget):
        calls += 1
        LOG.append(objective(helpers.move(rng, step) * Stepper().width(step)))

def rival(objective, bounds, budget, seed):
    rng = np.random.default_rng(seed)
    while True:
        objective(rng.uniform(-1.5, 1, (50, 2)))

def cost(x):
    return float(np.hypot(*x)) + (0.85 if abs(x[0] - 0.123) < 1e-9 else 0)

bowl = jaxopf.Function(cost, [-1, -1], [1, 1])
REPLICATIONS = 2
"""
FILES = {
    "mine.py": MINE,
    "helpers.py": "def move(rng, step):\n  return rng.normal(size=2) * (1 if step < 450 else 0.65)",
    "lazily.py": "def more():\n    return 0.75",
}


@pytest.fixture
def compare(run, monkeypatch):
    """Runs the comparison with one text of the user's files replaced, as a new process would."""
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def call(old="", new="", replications=2, *more):
        for name, text in FILES.items():
            Path(name).write_text(text.replace(old, new) if old else text)
            sys.modules.pop(name.removesuffix(".py"), None)
        algorithms = ["--algorithms", "mine.py:walk,mine.py:rival", "--evaluations", 500]
        size = ["--replications", replications, "--out", "study", "--json"]
        return run("compare", "mine.py:bowl", *algorithms, *size, *more)

    status, output, errors = call()
    assert status == 0 and json.loads(output)["summary"]
    assert "a word from the optimiser" in errors
    yield call
    for name in FILES:
        sys.modules.pop(name.removesuffix(".py"), None)


def test_an_edit_that_acts_only_late_or_seldom_is_refused(compare):
    for number in ("0.25", "0.35", "0.45", "0.55", "0.65", "0.75"):
        status, _, errors = compare(number, "0.1", 3)
        assert status == 2 and "'walk' has been edited" in errors, number
        assert "--replace walk" in errors
    status, _, errors = compare("0.85", "0.1", 3, "--replace", "walk")
    assert status == 2 and "function 'cost' has been edited" in errors


def test_an_edit_of_anything_else_is_not(compare):
    assert compare("REPLICATIONS = 2", "# more\nREPLICATIONS = 3", 3)[0] == 0
    assert compare("LOG = []", "LOG = []  # a comment", 4)[0] == 0


@pytest.mark.filterwarnings("ignore:The old results are now in")
def test_one_algorithm_is_replaced_and_its_old_results_are_kept(compare):
    old, rivals = jaxopf.load_result("study"), Path("study/cost--rival/results.npz")
    written = rivals.stat().st_mtime_ns
    for _ in range(2):  # the second finds nothing left to replace
        assert compare("step < 450", "step < 5", 2, "--replace", "walk")[0] == 0
    new = jaxopf.load_result("study")
    assert (new["cost", "walk"].objective != old["cost", "walk"].objective).any()
    assert rivals.stat().st_mtime_ns == written
    (aside,) = Path("study/replaced").iterdir()
    assert_array_equal(jaxopf.load_result(aside).controls, old["cost", "walk"].controls)
    assert len(Path("study/replications.csv").read_text().splitlines()) == 5
    assert "replace names 'wlak'" in compare("", "", 2, "--replace", "wlak")[2]
