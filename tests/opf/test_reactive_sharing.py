"""Generators on one bus share priced reactive power at least cost."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxopf
from jaxopf.check.reactive_sharing import shared_by_cost
from jaxopf.check.terms.fuel import curve_cost
from jaxopf.opf.reactive_sharing import plan_sharing
from tests import ipopt
from tests.opf.samples import shared_bus

QUADRATIC = [2, 0, 0, 3, 0.01, 0, 0]
CURVES = {
    "quadratic": [2, 0, 0, 3, 0.03, -0.2, 0],
    "linear": [2, 0, 0, 2, 0.1, 0],
    "free": [2, 0, 0, 1, 0],
    "quartic": [2, 0, 0, 5, 1e-5, 0, 0.01, 0, 0],
    "broken": [1, 0, 0, 4, -50, 10, 0, 0, 12, 1.2, 50, 20],
}


def test_the_optimum_is_ipopts_in_which_each_generator_is_free():
    problem = jaxopf.load_problem(shared_bus([QUADRATIC] * 3))
    best, point, _ = ipopt.optimum(problem)
    check = jaxopf.verify(point, problem)
    assert_allclose(
        [best, check.objective, problem.evaluate(point).objective], 1705.8908, atol=1e-4
    )
    assert_allclose(check.gen_q[0, 1], check.gen_q[0, 2])


@pytest.mark.slow
def test_the_polish_reaches_it():
    options = {"key": jax.random.key(0), "replications": 2, "evaluations": 1000, "polish": True}
    result = jaxopf.solve(shared_bus([QUADRATIC] * 3), **options)
    assert_allclose(result.objective, 1705.8908, atol=1e-3)


@pytest.mark.parametrize(
    ("first", "second"),
    [("quadratic", "linear"), ("linear", "linear"), ("broken", "quartic"), ("free", "broken")],
)
def test_both_forms_find_the_cheapest_share(first, second, float64):
    case = shared_bus([QUADRATIC, CURVES[first], CURVES[second]])
    totals = np.random.default_rng(0).uniform(-50, 60, 4)
    by_range = np.stack([0 * totals, -40 + (totals + 50) * 8 / 11, -10 + (totals + 50) * 3 / 11])
    fast = plan_sharing(case)(by_range, np.tile(totals, (4, 1)))

    def cost(one, other):
        return curve_cost(case.gencost[4], one) + curve_cost(case.gencost[5], other)

    for total, given, found in zip(totals, by_range.T, np.asarray(fast).T, strict=True):
        assert_allclose(shared_by_cost(case, np.ones(3, bool), given), found, atol=1e-3)
        assert_allclose(found.sum(), total)
        tried = np.linspace(max(-40, total - 20), min(40, total + 10), 200)
        assert cost(*found[1:]) <= min(cost(q, total - q) for q in tried) + 1e-7


def test_concave_costs_and_broken_limits_leave_the_share_by_range(float64):
    concave = shared_bus([QUADRATIC, QUADRATIC, [2, 0, 0, 3, -0.01, 0, 0]])
    assert plan_sharing(concave) is None
    assert shared_by_cost(concave, np.ones(3, bool), np.array([0, 8.0, 3])).tolist() == [0, 8, 3]
    convex, beyond = shared_bus([QUADRATIC] * 3), np.array([0, 48.0, 23])
    assert_allclose(plan_sharing(convex)(beyond[:, None], np.full((4, 1), 71.0))[:, 0], beyond)
    assert_allclose(shared_by_cost(convex, np.ones(3, bool), beyond), beyond)
