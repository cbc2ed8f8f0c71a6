"""`Problem.evaluate` against the independent check, IPOPT and finite differences."""

import jax
import numpy as np
import pytest
from scipy.optimize import minimize

from jaxopf import InputError, load_problem
from jaxopf.check.point import check_point
from tests.ipopt import optimum
from tests.opf import samples


def assert_agree(problem, points):
    """Returns the kinds of limit that the points break."""
    found, kinds = problem.evaluate(points), set()
    for k, point in enumerate(points):
        check = check_point(problem, point)
        assert check.converged
        assert found.objective[k] == pytest.approx(check.objective, rel=1e-7)
        assert found.violation[k] == pytest.approx(check.violation, abs=1e-6)
        assert found.feasible[k] == check.feasible
        figures = {name: values[k] for name, values in found.figures.items()}
        assert figures == pytest.approx(check.figures, rel=1e-6)
        # The sum sees every limit, where the largest sees one. It differs by design where both
        # ends of a branch count, and where storage is held to what can still reach its target.
        broken = {limit.kind for limit in check.violated}
        if not broken & {"energy", "final-energy"}:
            total = sum(limit.excess for limit in check.violated)
            far_ends = sum(limit.excess for limit in check.violated if limit.kind == "rating")
            assert total - 1e-5 <= found.total_violation[k] <= total + far_ends + 1e-5
        kinds |= broken
    return kinds


def test_a_users_term_follows_a_global_that_changes(compilations):
    scale = {"by": 1.0}
    problem = load_problem(samples.weak_line((0.9, 1.1), 0))
    problem = problem.with_term("mine", lambda flow: scale["by"] * flow.vm[0])
    assert problem.evaluate([20, 1.02, 1]).figures["mine"] == pytest.approx(1.02)
    compilations.clear()
    problem.evaluate([20, 1.03, 1])
    assert compilations == []
    scale["by"] = 3.0
    assert problem.evaluate([20, 1.02, 1]).figures["mine"] == pytest.approx(3.06)


def test_every_term_and_a_users_own():
    problem = samples.every_term()
    kinds = assert_agree(problem, samples.random_points(problem, 24))
    assert {"custom", "voltage", "reactive", "rating"} <= kinds


def test_shared_buses_dispatchable_loads_offline_rows_steps_and_angles():
    problem = samples.awkward()
    points = samples.random_points(problem, 24)
    points[0, 0], points[1, -1], points[2, :6] = 200, -30, problem.lower[:6]
    assert {"angle", "control", "slack"} <= assert_agree(problem, points)

    between = points.copy()
    between[:, [control.kind == "tap" for control in problem.controls]] += 0.004
    rounded, exact = problem.evaluate(between), problem.evaluate(points)
    np.testing.assert_allclose(rounded.objective, exact.objective, rtol=1e-10)


@pytest.mark.parametrize("name", ["case30pwl", "case9Q"])
def test_piecewise_linear_and_reactive_costs(name):
    problem = load_problem(name)
    assert_agree(problem, samples.random_points(problem, 12))


def test_periods_storage_and_ramps(tmp_path):
    problem = samples.coupled(tmp_path)
    best, point, _ = optimum(problem)
    points = samples.random_points(problem, 12)
    # Each of these breaks one kind of limit only, so that it decides the violation.
    points[:3] = point
    points[1, -1, -2:] = 10, 0
    points[2, 0, 0] += 15
    assert {"ramp", "energy", "final-energy"} <= assert_agree(problem, points)
    check = check_point(problem, point)
    assert check.feasible
    assert check.objective == pytest.approx(best, rel=1e-8)
    assert {"ramp", "energy"} <= {limit.kind for limit in check.binding}
    assert check.renewable_mw[1] < 45  # of 50 MW; the line to bus 26 forces curtailment


@pytest.mark.slow
def test_gradient_with_the_l_index(float64):
    problem = samples.every_term()
    point = samples.random_points(problem, 1)[0]
    gradient = jax.jit(jax.grad(lambda x: problem.evaluate(x).objective))(point)
    for direction in np.random.default_rng(0).normal(size=(4, len(point))):
        step = 1e-5 * direction * (problem.upper - problem.lower)
        ahead, behind = (check_point(problem, point + sign * step).objective for sign in (1, -1))
        assert gradient @ step == pytest.approx((ahead - behind) / 2, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "published"),
    [("ieee30-fuel", 798.8773), ("ieee30-emission", 11179.4029), ("ieee57-fuel", 41676.6258)],
)
def test_ipopts_optimum_is_feasible_at_the_same_objective(name, published):
    problem = load_problem(name)
    best, point, figures = optimum(problem)
    assert best == pytest.approx(published, abs=1e-4)
    for found in (problem.evaluate(point), check_point(problem, point)):
        assert found.feasible
        assert found.objective == pytest.approx(best, rel=1e-8)
        assert {name: found.figures[name] for name in figures} == pytest.approx(figures, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "pinned"), [("ieee30-day", 13349.84), ("ieee30-storage", 13332.15)]
)
def test_ipopts_day_passes_the_check(name, pinned):
    problem = load_problem(name)
    best, point, _ = optimum(problem)
    check = check_point(problem, point)
    assert check.feasible
    assert [best, check.objective] == pytest.approx([pinned, pinned], abs=0.01)
    assert (abs(check.storage_mw).max(axis=0) > 5).all()


def test_ipopt_holds_angle_limits_and_caps():
    problem = samples.awkward().replace(taps=[], shunts=[])
    best, point, figures = optimum(problem)
    check = check_point(problem, point)
    assert check.feasible
    assert check.objective == pytest.approx(best, rel=1e-8)
    assert "angle across branch 1-2" in [limit.name for limit in check.binding]

    least = optimum(problem, weights={"loss_mw": 1})[0]
    cap = (least + figures["loss_mw"]) / 2
    capped, point, _ = optimum(problem, caps={"loss_mw": cap})
    assert capped > best
    assert check_point(problem, point).figures["loss_mw"] == pytest.approx(cap, rel=1e-5)


def test_scipy_can_minimise_it():
    problem = load_problem("ieee30-fuel")
    start = optimum(problem, weights={"loss_mw": 1})[1]

    def penalised(powers):
        found = problem.evaluate(np.append(powers, start[5:]))
        return found.objective + 100 * found.total_violation

    bounds = np.column_stack([problem.lower, problem.upper])[:5]
    found = minimize(penalised, start[:5], method="Powell", bounds=bounds, options={"maxfev": 400})
    assert 798.8 < found.fun < 830 < 950 < penalised(start[:5])


def test_a_failed_power_flow_ranks_last_in_both():
    problem = load_problem("ieee30-fuel")
    point = (problem.lower + problem.upper) / 2
    point[5:11] = 0.2
    for found in (problem.evaluate(point), check_point(problem, point)):
        assert (found.objective, found.violation, found.feasible) == (np.inf, np.inf, False)
        assert np.isnan(list(found.figures.values())).all()


def test_a_point_of_the_wrong_shape_is_refused():
    with pytest.raises(InputError, match=r"shape \(24,\), but controls has \(23,\)"):
        load_problem("ieee30-fuel").evaluate(np.ones(23))
