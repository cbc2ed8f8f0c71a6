"""Converted nets, solved by IPOPT and checked by `verify`, against pandapower's own OPF."""

import copy
import warnings

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pytest

from jaxopf import load_case, load_problem, verify
from jaxopf.errors import InputWarning
from jaxopf.grid.columns import Branch, Bus, Gen
from tests import ipopt

pytestmark = pytest.mark.filterwarnings("error::jaxopf.errors.InputWarning")
TIGHT = {f"PDIPM_{name}TOL": 1e-9 for name in ("FEAS", "GRAD", "COMP", "COST")}
RANGE = {"controllable": True, "min_p_mw": 0, "max_p_mw": 10}
NO_Q = {"min_q_mvar": 0, "max_q_mvar": 0}
SOME_Q = {"min_q_mvar": -2, "max_q_mvar": 2}


@pytest.fixture(scope="module")
def feeder():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, vm_pu=0.95, min_p_mw=-50, max_p_mw=50, min_q_mvar=-50, max_q_mvar=50)
    pp.create_line_from_parameters(net, 0, 1, 2, 0.3, 0.35, 0, 0.2)
    pp.create_load(net, 1, 10)
    pp.create_poly_cost(net, 0, "ext_grid", 10)
    return net


@pytest.fixture
def net(feeder):
    return copy.deepcopy(feeder)


def runopp_point(net, problem):
    """The controls at which runopp ends."""
    pp.runopp(net, numba=False, **TIGHT)
    powers = []
    for table in ("ext_grid", "gen", "sgen", "load", "storage"):
        rows = net[table].in_service
        if table not in ("ext_grid", "gen"):
            rows = rows & net[table].get("controllable", False)
        powers.extend(net[f"res_{table}"].p_mw[rows] * (-1 if table in ("load", "storage") else 1))
    vm = net.res_bus.vm_pu.reindex(problem.case.bus[:, Bus.NUMBER] - 1).to_numpy()
    return [(powers if each.kind == "gen_p" else vm)[each.row] for each in problem.controls]


def assert_same_optimum(case, net):
    """runopp's point is feasible here and costs the same, and IPOPT finds no other optimum."""
    problem = load_problem(case)
    check = verify(runopp_point(net, problem), problem)
    assert check.violation < 1e-5
    assert check.objective == pytest.approx(net.res_cost, rel=1e-5)
    assert ipopt.optimum(problem)[0] == pytest.approx(net.res_cost, rel=1e-5)


def cost_at(case, controls):
    return verify(controls, load_problem(case)).objective


SLOW = "case14 case30 case33bw case39 case118 case_ieee30 GBreducednetwork"


@pytest.mark.parametrize(
    "name",
    [
        "case6ww",
        "case9",
        "case24_ieee_rts",
        *(pytest.param(n, marks=pytest.mark.slow) for n in SLOW.split()),
    ],
)
def test_bundled_networks(name):
    net = getattr(networks, name)()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(shares the reactive power|iron losses)")
        case = load_case(net)
    assert_same_optimum(case, net)


def test_ratings_are_currents(net):
    net.line[["max_loading_percent", "df", "parallel"]] = 80, 0.9, 2
    pp.create_line_from_parameters(net, 0, 1, 2, 0.3, 0.35, 0, 0.2, max_loading_percent=np.nan)
    case = load_case(net)
    assert case.flow_limit == "current"
    assert case.branch[:, Branch.RATE_A] == pytest.approx([0.8 * 0.9 * 2 * 0.2 * 20 * 3**0.5, 0])


def test_fixed_outputs_are_no_controls(net):
    pp.create_sgen(net, 1, 0, **RANGE, **NO_Q)
    pp.create_poly_cost(net, 0, "sgen", 5)
    pp.create_load(net, 1, 1, **(RANGE | {"min_p_mw": 2, "max_p_mw": 2}), **NO_Q)
    case = load_case(net)
    assert [control.name for control in load_problem(case).controls] == ["Pg2#1", "Vg1"]
    assert_same_optimum(case, net)


def test_a_controllable_load_has_a_free_power_factor(net):
    pp.create_load(net, 1, 1, **RANGE, min_q_mvar=0, max_q_mvar=8)
    pp.create_poly_cost(net, 1, "load", -30)
    assert_same_optimum(load_case(net), net)
    assert net.res_load.loc[1].tolist() == pytest.approx([10, 0], abs=1e-2)


def test_a_gen_that_is_not_controllable(net):
    pp.create_gen(net, 1, 4, 0.942, scaling=0.5, **(RANGE | {"controllable": False}), **SOME_Q)
    pp.create_poly_cost(net, 0, "gen", 50)
    case = load_case(net)
    assert case.gen[1, [Gen.PG, Gen.PMIN, Gen.PMAX]].tolist() == [2, 4, 4]  # runopp does not scale
    assert_same_optimum(case, net)


def test_a_controllable_ext_grid_and_a_gens_voltage_limits(net):
    net.ext_grid["controllable"] = True
    pp.create_gen(net, 1, 0, **RANGE, **SOME_Q, min_vm_pu=0.95, max_vm_pu=1.01)
    pp.create_poly_cost(net, 0, "gen", 1, cp2_eur_per_mw2=2, cp0_eur=7, cq2_eur_per_mvar2=3)
    assert_same_optimum(load_case(net), net)
    assert net.res_bus.vm_pu[1] == pytest.approx(1.01, abs=1e-4)


def test_two_ext_grids_trade_freely(net):
    pp.create_ext_grid(net, 1, 0.945, min_p_mw=0, max_p_mw=6, min_q_mvar=-50, max_q_mvar=50)
    pp.create_poly_cost(net, 1, "ext_grid", 5)
    with pytest.warns(InputWarning, match="angle is free at net.bus 1"):
        assert_same_optimum(load_case(net), net)


@pytest.mark.parametrize("table", ["load", "storage"])
def test_the_signs_of_a_consumers_costs(table, net):
    if table == "load":
        index = pp.create_load(net, 1, 1, **RANGE, **SOME_Q)
    else:
        index = pp.create_storage(net, 1, 1, 20, **(RANGE | {"min_p_mw": -10}), **SOME_Q)
    pp.create_poly_cost(net, index, table, -30, 4, 0.5, 0, -2, -1)
    with pytest.warns(InputWarning, match=f"{table} {index} has the signs .* reversed"):
        assert_same_optimum(load_case(net), net)


def test_curves_beside_linear_costs(net):
    pp.create_sgen(net, 1, 0, **(RANGE | {"min_p_mw": 1}), **NO_Q)
    pp.create_pwl_cost(net, 0, "sgen", [[1, 3, 4], [3, 6, 8], [6, 10, 20]])
    pp.create_load(net, 1, 1, **RANGE, **NO_Q)
    pp.create_pwl_cost(net, 1, "load", [[0, 10, -12]])
    problem = load_problem(load_case(net))
    check = verify(runopp_point(net, problem), problem)
    assert net.res_sgen.p_mw[0] == pytest.approx(6, abs=1e-4)
    assert check.objective == pytest.approx(net.res_cost, rel=1e-6)


@pytest.mark.parametrize(
    ("table", "points", "power", "message", "at_8_mw"),
    [
        ("sgen", [[0, 5, 30], [5, 10, 10]], "p", "sgen 1 is not convex", 180),
        ("load", [[0, 5, -30], [5, 10, -10]], "p", "load 1 has its pieces in consumed", -180),
        ("sgen", [[-1, 0, 3], [0, 2, 5]], "q", "sgen 1 prices its own reactive power", 5),
    ],
)
def test_curves_that_runopp_misreads_are_followed(table, points, power, message, at_8_mw, net):
    net.poly_cost["cp1_eur_per_mw"] = 0.0
    create = pp.create_sgen if table == "sgen" else pp.create_load
    create(net, 1, 0, index=1, **RANGE, min_q_mvar=1, max_q_mvar=1)
    pp.create_pwl_cost(net, 1, table, points, power)
    with pytest.warns(InputWarning, match=message):
        case = load_case(net)
    assert cost_at(case, [8 if table == "sgen" else -8, 0.95]) == pytest.approx(at_8_mw)


def test_terms_that_runopp_drops_are_kept(net):
    net.poly_cost[["cp1_eur_per_mw", "cp0_eur", "cq0_eur"]] = 0.0, 7.0, 2.0
    with pytest.warns(InputWarning, match="ext_grid 0 keeps cq0_eur"):
        assert cost_at(load_case(net), [0.95]) == pytest.approx(9)
    pp.create_sgen(net, 1, 0, **RANGE, **NO_Q)
    pp.create_pwl_cost(net, 0, "sgen", [[0, 10, 3]])
    with pytest.warns(InputWarning, match="ext_grid 0 keeps its constant"):
        assert cost_at(load_case(net), [2, 0.95]) == pytest.approx(15)


def test_the_cost_of_an_idle_element_goes_to_no_other(net):
    for in_service in (False, True):
        pp.create_sgen(net, 1, 0, in_service=in_service, **(RANGE | {"max_p_mw": 4}), **NO_Q)
    pp.create_poly_cost(net, 0, "sgen", 99)
    with pytest.warns(InputWarning, match="sgen 0 is left out"):
        case = load_case(net)
    net.poly_cost = net.poly_cost[:1]
    assert_same_optimum(case, net)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([[0, 4, 1], [5, 9, 2]], "do not follow each other"),
        ([[0, 0], [5, 9]], r"not \[from, to, slope\]"),
        ([[0, 4, np.nan]], "NaN"),
        ([[0, 4, 1]], "ext_grid 0 is given more than once"),
    ],
)
def test_faulty_costs_leave_the_power_flow(points, message, net):
    if "more than once" not in message:
        net.poly_cost = net.poly_cost[:0]
    pp.create_pwl_cost(net, 0, "ext_grid", points, check=False)
    with pytest.warns(InputWarning, match=message):
        case = load_case(net)
    assert case.gencost is None
    assert "the cost of ext_grid 0" in case.cost_fault


def test_fused_buses_keep_all_their_limits(net):
    pp.create_switch(net, 1, pp.create_bus(net, 20, min_vm_pu=0.94, max_vm_pu=1.2), "b")
    with pytest.warns(InputWarning, match="voltage limits at net.bus 1"):
        assert load_case(net).bus[1, [Bus.VMIN, Bus.VMAX]].tolist() == [0.94, 1.1]


def test_a_gen_with_blank_voltage_limits_keeps_its_buss(net):
    pp.create_gen(net, 1, 0, **RANGE, **SOME_Q)
    net.gen["max_vm_pu"] = np.nan
    with pytest.warns(InputWarning, match="voltage limits at net.bus 1"):
        assert load_case(net).bus[1, Bus.VMAX] == 1.1


def test_an_ext_grid_of_any_index_fixes_its_voltage(net):
    net.ext_grid.index = net.poly_cost["element"] = [5]
    assert load_case(net).bus[0, [Bus.VMIN, Bus.VMAX]].tolist() == [0.95, 0.95]


def test_a_line_is_loaded_by_its_current(net):
    net.line["max_loading_percent"] = 100
    pp.create_sgen(net, 1, 0, **RANGE, **NO_Q)
    pp.create_poly_cost(net, 0, "sgen", 50)
    case = load_case(net)
    assert_same_optimum(case, net)
    assert net.res_cost == pytest.approx(240.35, abs=0.005)
    # Just under the sgen's optimal power, the line is within its MVA but over its current.
    assert not verify([net.res_sgen.p_mw[0] - 0.1, 0.95], load_problem(case)).feasible
