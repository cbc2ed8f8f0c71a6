"""Devices whose sites are controls."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxopf
from jaxopf.check.point import check_point
from jaxopf.opf.limits.sites import OwnSites
from jaxopf.study.results.optima import KNOWN_OPTIMA
from tests.opf import samples
from tests.oracles import pypower_violation

DGS = jaxopf.load_problem("feeder33-dg")
BEST = {"DGSite1": 14, "DG1": 0.754, "DGSite2": 24, "DG2": 1.0994, "DGSite3": 30, "DG3": 1.0714}
BEST_69 = {"DGSite1": 11, "DG1": 0.5268, "DGSite2": 18, "DG2": 0.3804, "DGSite3": 61, "DG3": 1.719}
ONE = {"min": 0, "max": 3}


def pypower_loss_kw(check, folder):
    """Of the saved case, which must hold every limit and read back as the same point."""
    jaxopf.save_case(check.solved_case(), folder / "best.m")
    solved, violation = pypower_violation(jaxopf.load_case(folder / "best.m"))
    assert violation <= 1e-6
    again = jaxopf.verify(folder / "best.m", check.problem)
    assert again.feasible
    assert_allclose(again.objective, check.objective, rtol=1e-9)
    return 1000 * solved["branch"][:, [13, 15]].sum()


@pytest.mark.parametrize(
    ("name", "point", "loss_kw"),
    [
        ("feeder33-dg", BEST | {"DG1": 0, "DG2": 0, "DG3": 0}, 202.677),
        ("feeder69-dg", BEST_69 | {"DG1": 0, "DG2": 0, "DG3": 0}, 224.992),
        ("feeder33-dg", BEST | {"DGSite1": 6, "DG1": 2.5753, "DG2": 0, "DG3": 0}, 103.966),
        ("feeder33-dg", BEST, 1000 * KNOWN_OPTIMA["feeder33-dg"].optimum),
        ("feeder69-dg", BEST_69, 1000 * KNOWN_OPTIMA["feeder69-dg"].optimum),
    ],
)
def test_the_feeders_known_losses(name, point, loss_kw, tmp_path):
    check = jaxopf.verify(point, name)
    assert check.feasible
    assert check.problem.by_name(check.controls) == point
    assert_allclose([1000 * check.objective, pypower_loss_kw(check, tmp_path)], loss_kw, atol=5e-4)


def test_the_published_facts_point(tmp_path):
    point = {"P2": 40.5295, "P5": 49.7215, "P8": 10.0001, "P11": 41.8916, "P13": 12}
    point |= {"V1": 1.0755, "V2": 1.0606, "V5": 1.0386, "V8": 1.0385, "V11": 1.0706, "V13": 1.0789}
    point |= {"T6-9": 1, "T6-10": 0.92, "T4-12": 1, "T28-27": 0.96}
    point |= {"SVC bus 1": 21, "SVC1": 10, "SVC bus 2": 7, "SVC2": 9.9975}
    point |= {"TCSC branch 1": 37, "τ1": 0.0685, "TCSC branch 2": 30, "τ2": 0.4787}
    point |= {"TCPS branch 1": 33, "φ1 (deg)": 1.6699, "TCPS branch 2": 32, "φ2 (deg)": -0.2345}
    check = jaxopf.verify(point, "ieee30-facts")
    assert check.problem.shape == (27,)
    assert check.problem.by_name(check.controls)["CompSite1"] == "27-29"
    # The figure is that of unrounded controls, and half of V8's last digit is worth 5.5e-4.
    assert_allclose(check.objective, 807.4251, atol=5.5e-4)
    assert_allclose(pypower_loss_kw(check, tmp_path), 1000 * check.figures["loss_mw"], atol=1e-5)


def test_only_a_problem_with_sites_drops_the_control_of_a_fixed_voltage():
    assert [control.name for control in DGS.controls] == list(BEST)
    assert [control.name for control in DGS.replace(dgs=[]).controls] == ["Vg1"]
    raised = DGS.replace(limits={"voltage": [{"buses": [1], "min": 1.03, "max": 1.03}]})
    assert jaxopf.verify(BEST, raised).vm[0, 0] == 1.03


def test_a_saved_case_gives_every_kind_of_device_back(tmp_path):
    problem = samples.sited_feeder()
    checks = [check_point(problem, point) for point in samples.feeder_points(problem, 12)]
    checks = [check for check in checks if all(x.kind != "site" for x in check.violated)]
    assert len(checks) >= 3
    for check in checks:
        jaxopf.save_case(check.solved_case(), tmp_path / "point.m")
        again = jaxopf.verify(tmp_path / "point.m", problem)
        assert_allclose(again.vm, check.vm, atol=1e-9)
        assert {x.name for x in again.violated} == {x.name for x in check.violated}


@pytest.mark.parametrize(
    ("keys", "given", "mvar"),
    [
        ({"power_factor": 0.8}, {}, 0.75),
        ({"power_factor": 0.8, "reactive": "absorb"}, {}, -0.75),
        ({"min_power_factor": 0.7}, {"PF1": 0.8}, 0.75),
        ({"min_power_factor": 0.7, "reactive": "absorb"}, {"PF1": 0.8}, -0.75),
        ({"min_power_factor": 0.7, "reactive": "either"}, {"DGAngle1": -45}, -1),
    ],
)
def test_a_power_factor_gives_its_reactive_power(keys, given, mvar):
    problem = DGS.replace(dgs=[ONE | keys])
    check = jaxopf.verify({"DGSite1": 6, "DG1 (kW)": 1000} | given, problem)
    assert all(limit.kind != "control" for limit in check.violated)
    assert_allclose((problem.case.bus - check.solved_case().bus)[5, 2:4], [1, mvar])


def test_a_shared_site_is_a_violation_and_a_first_site_is_no_limit():
    check = jaxopf.verify(BEST | {"DGSite1": 2, "DGSite3": 24}, DGS)
    assert [str(limit) for limit in (*check.violated, *check.binding)] == [
        "number of DGs at bus 24 is 2, 1 above its upper limit of 1"
    ]


@pytest.mark.parametrize(("keys", "noun"), [({}, "period"), ({"probability": "p"}, "scenario")])
def test_a_site_that_moves_is_named_by_its_period_or_scenario(keys, noun, tmp_path):
    (tmp_path / "loads.csv").write_text("load,p\n1,0.5\n0.9,0.5\n")
    problem = DGS.replace(periods={"profiles": str(tmp_path / "loads.csv"), "load": "load"} | keys)
    moved = {name: [value] * 2 for name, value in BEST.items()} | {"DGSite1": [14, 13]}
    (limit,) = jaxopf.verify(moved, problem).violated
    assert str(limit).startswith(f"number of moves of DGSite1 from {noun} 1 in {noun} 2 is 1,")


def test_the_repair_parts_devices_and_keeps_them_in_place_over_the_periods():
    problem = DGS.replace(
        dgs=[ONE | {"buses": [3, 4]}, ONE | {"buses": [5, 4, 3], "count": 2}],
        periods={"profiles": "rts-gmlc-day", "load": "load"},
    )
    assert problem.searches == 1
    limit, points = OwnSites.plan(problem.setup), samples.random_points(problem, 40)
    with jax.enable_x64(True):
        repair = jax.jit(OwnSites.repair)
        repaired = np.asarray(repair(limit, points))
        assert_array_equal(repair(limit, repaired), repaired)
    assert_array_equal(repaired[..., 1::2], points[..., 1::2])
    for point in repaired:
        named = problem.by_name(point)
        assert sorted(named[f"DGSite{k}"] for k in (1, 2, 3)) == [[3] * 24, [4] * 24, [5] * 24]
    moved = BEST | {"DGSite1": 3, "DGSite2": 4, "DGSite3": 5}
    moved = {name: [value] * 24 for name, value in moved.items()}
    moved["DGSite2"][1], moved["DGSite3"][1] = 5, 4
    assert [x.period for x in jaxopf.verify(moved, problem).violated if x.kind == "site"] == [2, 2]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"dgs": [ONE | {"count": 33}]}, r"dgs\[1\]: count is 33, but there are 32 free"),
        ({"dgs": [ONE, ONE | {"buses": [5]}]}, r"dgs\[2\]: .* earlier tables may take 1"),
        ({"dgs": [ONE | {"buses": [5, 5]}]}, "bus 5 is named more than once"),
        ({"dgs": [ONE | {"buses": [99]}]}, "has no bus 99"),
        ({"dgs": [ONE | {"power_factor": 85}]}, "power_factor: should be less than or equal to 1"),
        ({"dgs": [ONE | {"power_factor": 1, "min_power_factor": 0.8}]}, "not both"),
        ({"dgs": [ONE | {"reactive": "either"}]}, "needs min_power_factor"),
        ({"capacitors": [{"min": -1, "max": 1}]}, r"capacitors\[1\].min"),
        ({"shunts": [ONE | {"buses": [5]}], "svcs": [ONE | {"buses": [5]}]}, "0 free site"),
        ({"phase_shifters": [ONE | {"branches": [[1, 2]], "count": 2}]}, "1 free site"),
    ],
)
def test_faults_are_named(keys, message):
    with pytest.raises(jaxopf.InputError, match=message):
        DGS.replace(**keys)


def test_a_size_in_kilowatts_and_a_site_that_is_no_candidate_are_pointed_out():
    with pytest.warns(jaxopf.InputWarning, match="Is it in kW"):
        DGS.replace(dgs=[{"min": 0, "max": 3000}])
    with pytest.raises(jaxopf.InputError, match=r"DGSite1 cannot be bus 1\. Its choices are 2, 3"):
        jaxopf.verify(BEST | {"DGSite1": 1}, DGS)
    with pytest.raises(jaxopf.InputError, match="DG1 must be a number"):
        jaxopf.verify(BEST | {"DG1": "2-3"}, DGS)


@pytest.mark.slow
def test_a_wide_shift_converges_wherever_it_is_placed():
    shifters = [{"branches": "lines", "count": 2, "min": -90, "max": 90}]
    problem = DGS.replace(dgs=[], phase_shifters=shifters)
    found = problem.evaluate(samples.random_points(problem, 50))
    assert_allclose(found.objective, 0.202677, atol=1e-6)  # a radial feeder only turns


@pytest.mark.slow
def test_the_continuous_controls_have_the_slopes_that_the_check_shows():
    problem = samples.sited_feeder()
    point = samples.feeder_points(problem, 1)[0]
    with jax.enable_x64(True):
        slopes = np.asarray(jax.jit(jax.grad(lambda x: problem.evaluate(x).objective))(point))
    for k, control in enumerate(problem.controls):
        if not control.step:
            ends = (point + side * np.eye(len(point))[k] for side in (1e-3, -1e-3))
            above, below = (check_point(problem, end).objective for end in ends)
            assert_allclose(slopes[k], (above - below) / 2e-3, rtol=1e-3, atol=1e-6)
