"""What verify says of a violation, and the options that forgive one."""

import numpy as np
import pytest

from jaxopf import InputError, load_problem, verify
from jaxopf.check.point import check_point
from jaxopf.grid.columns import Gen
from tests.opf import samples
from tests.oracles import as_pypower, run_pypower
from tests.verification.test_printed_tables import POINT, WIND, labelled

ARCHIVES = labelled("PTG2 Pws5 PTG8 Pws11 Pss13")


def named(problem, point):
    return {control.name: x for control, x in zip(problem.controls, point, strict=True)}


def test_the_archives_point_is_strictly_infeasible_but_for_its_rounding_or_switching():
    check = verify(ARCHIVES, WIND)
    assert not check.feasible
    assert [(x.name, round(x.value, 2)) for x in check.violated] == [
        ("reactive power at bus 11", 30.01)
    ]
    assert check.within_rounding == check.violated
    rounding, switching = check.remarks
    assert "could come from rounding" in rounding
    assert "(--enforce-q-limits), the point is feasible" in switching


def test_the_same_point_with_more_digits_has_no_such_excuse(tmp_path):
    (tmp_path / "six.csv").write_text("".join(f"{k},{x:.6f}\n" for k, x in ARCHIVES.items()))
    check = verify(tmp_path / "six.csv", WIND)
    assert (len(check.violated), check.within_rounding) == (1, ())
    assert "cannot explain the violation" in check.remarks[0]
    assert verify(POINT, WIND).within_rounding is None


@pytest.mark.parametrize("decimals", [2, 3, 4])
def test_rounding_a_feasible_point_is_always_recognised(decimals):
    problem, broken = load_problem(samples.shared_bus([])), 0
    rng = np.random.default_rng(decimals)
    for point in rng.uniform([20, 10, 1.02, 1.02], [40, 30, 1.03, 1.03], (6, 4)):
        at = check_point(problem, point)
        limits = {
            "voltage": [{"buses": [3], "max": at.vm[0, 2]}],
            "generator": [{"bus": 1, "q_min": at.gen_q[0, 0]}],
            "branch": [{"branch": [1, 3], "rating": at.branch_flow[0, 1]}],
        }
        tight = problem.replace(limits=limits)
        assert check_point(tight, point).feasible
        check = verify(named(tight, point.round(decimals)), tight)
        assert check.within_rounding == check.violated
        broken += len(check.violated)
    assert broken


def test_dropped_zeros_and_controls_on_their_steps_excuse_nothing():
    taps = [{"branches": [[1, 3]], "min": 0.9, "max": 1.1, "step": 0.1}]
    problem = load_problem({"case": samples.shared_bus([]), "taps": taps})
    point = [30, 20.0001, 1, 1.0001, 1]
    voltage = check_point(problem, point).vm[0, 2]
    low = problem.replace(limits={"voltage": [{"buses": [3], "min": voltage + 2e-4}]})
    check = verify(named(low, point), low)
    assert ([x.name for x in check.violated], check.within_rounding) == (["voltage at bus 3"], ())
    in_full = verify(named(low, [30, 20 + 1 / 3e4, 1, 1, 1]), low)
    assert (len(in_full.violated), in_full.within_rounding) == (1, ())


def test_a_tolerance_forgives_only_what_lies_within_it():
    excess = verify(POINT, WIND).violation
    lenient = verify(POINT, WIND, tolerance=1.01 * excess)
    assert (lenient.feasible, lenient.violated, lenient.violation) == (True, (), excess)
    assert lenient.period_feasible.all()
    assert "would fail the default tolerance" in lenient.remarks[0]
    assert not verify(POINT, WIND, tolerance=0.99 * excess).feasible
    for wrong in (-1, np.nan, np.inf, "1e-4"):
        with pytest.raises(InputError, match="tolerance must be"):
            verify(POINT, WIND, tolerance=wrong)


def test_switching_holds_the_limits_in_pypower_and_judges_the_voltages_reached():
    point = POINT.copy()
    point[[7, 9, 10]] = 0.96, 1.1, 1.1  # Vg5 low; Vg11 and Vg13 high
    assert sum(x.kind == "reactive" for x in verify(point, WIND).violated) >= 2
    check = verify(point, WIND, enforce_q_limits=True)
    gen = run_pypower(as_pypower(check.solved_case()))["gen"]
    moved = np.flatnonzero(check.controls[5:] != point[5:])
    assert len(moved) >= 2
    assert abs(gen[moved][:, [Gen.QMIN, Gen.QMAX]].T - gen[moved, Gen.QG]).min(0).max() < 1e-6
    assert "Vg5 from 0.96 to 0.9" in check.remarks[0]

    floor = WIND.settings.limits.model_dump() | {"voltage": [{"buses": [11], "min": 1.0982}]}
    sunk = verify(POINT, WIND.replace(limits=floor), enforce_q_limits=True)
    assert [limit.name for limit in sunk.violated] == ["Vg11"]


def test_a_rating_that_is_broken_only_at_the_far_end():
    """Power flows from bus 3 to bus 1, against the direction of the branch."""
    case = samples.shared_bus([])
    branch = case.branch.copy()
    branch[1, :2] = 3, 1
    problem, point = load_problem(case.replace(branch=branch)), [30, 20, 1.02, 1.02]
    flows = run_pypower(as_pypower(verify(point, problem).solved_case()))["branch"][1]
    near, far = np.hypot(*flows[13:15]), np.hypot(*flows[15:17])
    for rating, only in (((near + far) / 2, True), (near - 0.01, False)):
        rated = problem.replace(limits={"branch": [{"branch": [3, 1], "rating": rating}]})
        check = verify(point, rated)
        assert [limit.name for limit in check.violated] == ["flow on branch 3-1"]
        assert check.far_end_only == (check.violated if only else ())
