import numpy as np
import pytest

from jaxopf import InputError, load_case, load_problem
from jaxopf.check.flow import solve_flow
from jaxopf.check.given import load_buses
from jaxopf.check.point import Limit, check_point
from jaxopf.grid.columns import Bus, Gen
from tests.opf import samples
from tests.oracles import as_pypower, pypower_violation, run_pypower


@pytest.mark.parametrize("name", ["ieee57", "case24_ieee_rts", "case89pegase", "case300"])
def test_the_independent_flow_matches_pypower(name):
    case = load_case(name)
    flow, solved = solve_flow(case), run_pypower(as_pypower(case))
    voltage = solved["bus"][:, Bus.VM] * np.exp(1j * np.radians(solved["bus"][:, Bus.VA]))
    np.testing.assert_allclose(flow.voltage, voltage, atol=1e-9)
    np.testing.assert_allclose(flow.gen_p, solved["gen"][:, Gen.PG], atol=1e-6)
    ends = solved["branch"][:, [13, 15]] + 1j * solved["branch"][:, [14, 16]]
    np.testing.assert_allclose([flow.from_power, flow.to_power], ends.T, atol=1e-6)
    np.testing.assert_allclose(flow.gen_q, solved["gen"][:, Gen.QG], atol=1e-6)


def test_a_flat_start_follows_a_hopeless_one():
    case = load_case("ieee57")
    bus = case.bus.copy()
    bus[1:, Bus.VA] = np.random.default_rng(0).uniform(-180, 180, 56)
    found, expected = solve_flow(case.replace(bus=bus)), solve_flow(case)
    np.testing.assert_allclose(found.voltage, expected.voltage, atol=1e-9)


def test_the_l_index_is_that_of_the_textbook():
    problem = load_problem("ieee30").replace(objective=[{"term": "l-index"}])
    check = check_point(problem, samples.random_points(problem, 1)[0])
    flow, loads = solve_flow(check.solved_case()), load_buses(problem.case)
    matrix = flow.admittance.toarray()
    f = -np.linalg.inv(matrix[loads][:, loads]) @ matrix[loads][:, ~loads]
    expected = abs(1 - f @ flow.voltage[~loads] / flow.voltage[loads]).max()
    assert check.objective == pytest.approx(expected)


@pytest.mark.parametrize("name", ["ieee30-fuel", "ieee57-fuel"])
def test_pypower_finds_the_solved_case_and_its_violation(name):
    problem = load_problem(name)
    for point in samples.random_points(problem, 4):
        check = check_point(problem, point)
        case = check.solved_case()
        solved, violation = pypower_violation(case)
        assert check.violation == pytest.approx(max(violation, 0), abs=1e-8)
        np.testing.assert_allclose(case.bus, solved["bus"], atol=1e-7)
        np.testing.assert_allclose(case.gen[:, :10], solved["gen"][:, :10], atol=1e-6)
        excesses = [limit.excess for limit in check.violated]
        assert excesses == sorted(excesses, reverse=True)


def test_periods_balance_power_and_energy(tmp_path):
    problem = samples.coupled(tmp_path)
    point = samples.random_points(problem, 1)[0]
    point[:, -3:] = [[1, 4, 0], [0.5, 0, 4.8], [0, 0, 0], [1, 2, 1]]
    check = check_point(problem, point)
    assert check.demand_mw == pytest.approx(272.8 * np.array([0.7, 0.65, 1, 1.05]) + [5, 9, 7, 4])
    assert check.renewable_mw == pytest.approx([0, 30, 5, 0])
    assert check.energy_mwh[:, 0] == pytest.approx([7.96, 5.46, 5.46, 6.44 - 0.5 / 0.96])
    supply = check.gen_p.sum(axis=1) + check.renewable_mw + check.storage_mw[:, 0]
    assert supply - check.demand_mw == pytest.approx(check.period_figures["loss_mw"])
    assert check.figures["loss_mwh"] == pytest.approx(check.period_figures["loss_mw"].sum() / 2)
    broken = {(limit.kind, limit.period): limit for limit in check.violated}
    assert broken["simultaneous", 4].value == 1
    assert broken["final-energy", 4].bound == pytest.approx(7.2)
    solved = run_pypower(as_pypower(check.solved_case(2)))
    np.testing.assert_allclose(solved["bus"][:, Bus.VM], check.vm[1], atol=1e-9)


def test_steps_and_ranges():
    problem = samples.awkward()
    names, point = [control.name for control in problem.controls], problem.upper
    point[names.index("T6-9")], point[names.index("Qc24")] = 1.004, 6
    check = check_point(problem, point)
    broken = {limit.name: limit for limit in check.violated}
    assert str(broken["T6-9"]) == "T6-9 is 1.004 p.u., 0.004 above its nearest step of 1"
    assert broken["Qc24"] == Limit("control", "Qc24", "upper", 6, 5, "MVAr", 0.01, None)
    binding = {limit.name: limit for limit in check.binding}
    assert str(binding["Qc10"]) == "Qc10 is 20 MVAr, at its upper limit of 20"
    assert "Qc24" not in binding


def test_a_users_limit_that_gives_nan_does_not_hold():
    problem = load_problem("ieee30").with_limit("root", lambda flow: (-flow.vm[0]) ** 0.5, upper=1)
    check = check_point(problem, problem.upper)
    assert (check.violation, check.violated[0].name) == (np.inf, "root")


def test_bad_points_are_refused():
    problem = load_problem("ieee30")
    with pytest.raises(InputError, match=r"has shape \(11,\), but controls has \(1, 11\)"):
        check_point(problem, problem.upper[None])
    with pytest.raises(InputError, match="Pg2 is not a finite number"):
        check_point(problem, np.full(11, np.nan))
    with pytest.raises(InputError, match="give a period from 1 to 1, not 2"):
        check_point(problem, problem.upper).solved_case(2)


def test_a_check_from_a_nearby_one_finds_the_same(tmp_path):
    for problem, points in samples.every_feature(tmp_path):
        checks = [check_point(problem, point) for point in points[:4]]
        near = next(check for check in checks if check.converged)
        for check in checks:
            quick = check_point(problem, check.controls, near)
            np.testing.assert_allclose(quick.objective, check.objective, 1e-9)
            assert {x.name for x in quick.violated} == {x.name for x in check.violated}
