"""Ratings on apparent power, active power and current, as MATPOWER's `opf.flow_lim` has them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxopf
from jaxopf.grid.columns import Bus
from tests import ipopt
from tests.opf.samples import weak_line
from tests.oracles import as_pypower, run_pypower

CASE = weak_line((0.9, 1.1), stored_angle=0)
RATED = [{"branch": [1, 2], "rating": 70}]


@pytest.mark.parametrize(
    ("flow", "unit"), [("apparent", "MVA"), ("active", "MW"), ("current", "MVA at 1 p.u.")]
)
def test_the_optimum_rests_on_the_chosen_quantity(flow, unit, tmp_path):
    problem = jaxopf.load_problem({"case": CASE, "limits": {"flow": flow, "branch": RATED}})
    _, point, _ = ipopt.optimum(problem)
    check = jaxopf.verify(point, problem)
    assert check.feasible
    assert [(x.unit, x.bound) for x in check.binding if x.kind == "rating"] == [(unit, 70)]
    solved = run_pypower(as_pypower(check.solved_case()))
    power = solved["branch"][0, [13, 15]] + 1j * solved["branch"][0, [14, 16]]
    limited = {
        "apparent": power,
        "active": power.real,
        "current": power / solved["bus"][:2, Bus.VM],
    }
    assert_allclose([abs(limited[flow]).max(), check.branch_flow[0, 0]], 70, atol=1e-5)

    beyond = point - np.array([1, 0, 0])
    found = problem.evaluate(beyond)
    assert_allclose(found.violation, jaxopf.verify(beyond, problem).violation, atol=1e-8)
    assert not found.feasible
    jaxopf.save_case(check.solved_case(), tmp_path / "best.m")
    assert jaxopf.verify(tmp_path / "best.m").feasible


def test_a_problem_takes_its_cases_choice_unless_it_makes_one():
    problem = jaxopf.load_problem(CASE.replace(flow_limit="current"))
    assert problem.case.flow_limit == "current"
    assert problem.replace(limits={"flow": "active"}).case.flow_limit == "active"
    with pytest.raises(jaxopf.InputError, match=r"limits\.flow: should be 'apparent', 'active' or"):
        problem.replace(limits={"flow": "I"})
