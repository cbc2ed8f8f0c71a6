"""An OPF is solved on the ordinary power flow solution, whatever voltages its case stores."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxopf
from jaxopf.check.flow import solve_flow
from jaxopf.check.states import checker_of
from jaxopf.grid.columns import Branch, Bus, Gen
from jaxopf.grid.start import decoupled_start, stored_start
from jaxopf.study.results.diagnosis import other_solution
from tests import ipopt
from tests.opf.samples import weak_line
from tests.oracles import as_pypower, run_pypower


def without_voltages(case):
    bus = case.bus.copy()
    bus[:, Bus.VM], bus[~case.topology.reference, Bus.VA] = 1, 0
    return case.replace(bus=bus)


@pytest.mark.parametrize(("band", "optimum"), [((0.6, 1.2), 2455.46), ((0.95, 1.05), 2469.81)])
def test_stale_angles_do_not_lead_the_search_or_the_check_astray(band, optimum):
    case = weak_line(band, stored_angle=-150)
    options = {"key": jax.random.key(0), "replications": 2, "evaluations": 2000}
    result = jaxopf.solve(case, **options)
    assert_allclose([*result.objective, result.check.objective], optimum, atol=0.02)
    assert_allclose(ipopt.optimum(result.problem)[0], optimum, atol=0.01)
    assert_array_equal(jaxopf.solve(without_voltages(case), **options).controls, result.controls)
    saved = result.check.solved_case()
    assert_allclose(run_pypower(as_pypower(saved))["bus"][:, Bus.VM], result.check.vm[0], atol=1e-8)


@pytest.mark.parametrize(("column", "value"), [(Gen.PG, 160), (Gen.VG, 0.6)])
def test_a_stored_dispatch_near_collapse_does_not_matter_either(column, value):
    case = weak_line((0.6, 1.2), stored_angle=0)
    gen = case.gen.copy()
    gen[1, column] = value
    starts = (jaxopf.load_problem(c).model().network.starts for c in (case, case.replace(gen=gen)))
    assert_array_equal(*starts)


def test_the_start_turns_with_a_phase_shifter():
    """On a radial branch a shift changes nothing but the angles behind it."""
    shifters = [{"branches": [[2, 3]], "min": -180, "max": 180}]
    problem = jaxopf.load_problem({"case": weak_line((0.6, 1.2), 0), "phase_shifters": shifters})
    points = [[40, 1.05, 1.05, shift] for shift in (-180, -45, 0, 60, 150)]
    expected = jaxopf.verify(points[2], problem).objective
    assert_allclose(problem.evaluate(points).objective, expected, rtol=1e-8)


def test_a_plain_power_flow_keeps_to_the_stored_start_and_the_other_solution_is_named():
    stale, fresh = (weak_line((0.6, 1.2), angle) for angle in (-150, 0))
    followed = run_pypower(as_pypower(stale))["bus"][:, Bus.VM]
    assert_allclose(abs(solve_flow(stale, stored=True).voltage), followed, atol=1e-8)
    assert "a flat start finds another, with bus 3" in other_solution(stale)
    assert other_solution(fresh) is None


@pytest.mark.parametrize("name", ["case1888rte", "case2848rte", "case3012wp", "case6468rte"])
def test_grids_on_which_a_flat_start_fails_need_no_stored_voltages(name):
    """On case2848rte it even converges, to another solution."""
    case = jaxopf.load_case(name)
    expected = solve_flow(case, stored=True)
    assert abs(expected.voltage - stored_start(case)).max() < 0.1
    assert_allclose(solve_flow(without_voltages(case)).voltage, expected.voltage, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["case1888rte", "case2848rte", "case3012wp", "case6468rte"])
def test_the_search_converges_on_them_too(name):
    case = jaxopf.load_case(name)
    problem = jaxopf.load_problem(without_voltages(case))
    point = checker_of(problem).read(case)
    check = jaxopf.verify(point, problem)
    assert abs(check.vm[0] - case.bus[:, Bus.VM]).max() < 0.1
    assert_allclose(problem.evaluate(point).objective, check.objective, rtol=1e-8)


def test_a_vector_group_is_followed_also_where_the_files_dispatch_has_no_solution():
    case = weak_line((0.9, 1.1), stored_angle=0)
    bus, branch = case.bus.copy(), case.branch.copy()
    bus[2, Bus.PD], branch[1, Branch.SHIFT] = 500, 150
    case = case.replace(bus=bus, branch=branch)
    assert decoupled_start(case, case.topology.holding) is None
    real, imaginary = jaxopf.load_problem(case).model().network.starts[0, ..., 0].T
    assert_allclose(np.angle(real + 1j * imaginary, deg=True), [0, 0, -150], atol=1e-9)
