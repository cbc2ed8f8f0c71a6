"""Converted nets, solved by PYPOWER, against pandapower's own power flow."""

import copy
import warnings

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pandas as pd
import pytest
from pypower.ppoption import ppoption
from pypower.runpf import runpf

from jaxopf.errors import InputError, InputWarning
from jaxopf.grid import load_case
from jaxopf.grid.columns import Branch, Bus, BusType, Gen

pytestmark = pytest.mark.filterwarnings("error::jaxopf.errors.InputWarning")
CABLE = "NA2XS2Y 1x240 RM/25 12/20 kV"


def assert_same_flow(case, net):
    tables = {name: np.array(getattr(case, name)) for name in ("bus", "gen", "branch")}
    # PYPOWER takes a table of under 21 columns for version 1, and cannot share infinite ranges.
    tables["gen"] = np.pad(tables["gen"].clip(-1e9, 1e9), ((0, 0), (0, 11)))
    solved, converged = runpf(tables | {"baseMVA": case.base_mva}, ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged
    pp.runpp(net, numba=False)
    bus = solved["bus"][np.isin(case.bus[:, Bus.NUMBER] - 1, net.bus.index)]
    expected = net.res_bus.loc[bus[:, Bus.NUMBER].astype(int) - 1]
    np.testing.assert_allclose(bus[:, Bus.VM], expected.vm_pu, atol=1e-7)
    np.testing.assert_allclose(bus[:, Bus.VA], expected.va_degree, atol=1e-5)
    return solved


def load_noting(net):
    """The case, and all that loading it warns of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        case = load_case(net)
    return case, "\n".join(str(warning.message) for warning in caught)


@pytest.fixture
def net(feeder):
    return copy.deepcopy(feeder)


@pytest.fixture(scope="module")
def feeder():
    net = pp.create_empty_network(name="feeder")
    for index in (10, 4, 7):
        pp.create_bus(net, 20, index=index, min_vm_pu=0.93, max_vm_pu=1.07)
    pp.create_ext_grid(net, 10, vm_pu=1.02, va_degree=5)
    for ends in ((10, 4), (4, 7)):
        pp.create_line(net, *ends, 2, CABLE)
    pp.create_load(net, 7, 2, 0.5)
    return net


def test_a_net_without_costs(net):
    pp.create_sgen(net, 4, 0.5, 0.1, controllable=True)
    keys = set(net)
    case = load_case(net)
    assert set(net) == keys
    assert (case.name, case.gencost) == ("feeder", None)
    assert case.bus[:, Bus.NUMBER].tolist() == [11, 5, 8]
    assert case.bus[2, [Bus.VMIN, Bus.VMAX]].tolist() == [0.93, 1.07]
    assert not case.branch[:, Branch.RATE_A].any()
    assert case.gen[0, Gen.PMAX] == np.inf
    assert_same_flow(case, net)


def test_a_net_with_costs():
    net = networks.case9()
    case = load_case(net)
    np.testing.assert_allclose(case.gencost[:, 3:], load_case("case9").gencost[:, 3:])
    assert_same_flow(case, net)


def test_switches_vector_groups_and_iron_losses():
    net = networks.example_multivoltage()
    net.line.loc[0, "in_service"] = False
    net.trafo["tap_pos"] = 1
    with pytest.warns(InputWarning, match="iron losses"):
        case = load_case(net)
    assert_same_flow(case, net)


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (lambda net: pp.create_dcline(net, 4, 7, 1, 0, 0, 1, 1), "DC lines"),
        (lambda net: pp.create_svc(net, 7, 1, -10, 1, 145), "svc"),
        (lambda net: pp.create_load(net, 7, 1, const_z_p_percent=50), "voltage-dependent"),
        (lambda net: pp.create_impedance(net, 4, 7, 0.1, 0.1, 1, rtf_pu=0.2), "by direction"),
        (lambda net: net.ext_grid.drop(0, inplace=True), "cannot convert"),
    ],
)
def test_what_the_conversion_loses_is_refused(add, message, net):
    add(net)
    with pytest.raises(InputError, match=message):
        load_case(net)


QUICK = ["case24_ieee_rts", "create_cigre_network_lv", "example_simple"]
# The French grids need runpp's start: from a flat one, case2848rte has another solution.
SLOW = (
    "case5 case14 case39 case57 case89pegase case118 case145 case300 case_illinois200 iceland "
    "case1354pegase case1888rte case2848rte case6495rte GBreducednetwork create_cigre_network_hv "
    "create_cigre_network_mv mv_oberrhein simple_mv_open_ring_net"
)


@pytest.mark.parametrize(
    "name", QUICK + [pytest.param(name, marks=pytest.mark.slow) for name in SLOW.split()]
)
def test_bundled_networks(name):
    net = getattr(networks, name)()
    assert_same_flow(load_noting(net)[0], net)


def test_every_kind_of_injection_with_scaling(net):
    pp.create_gen(net, 4, 3, 1.025, scaling=0.5, min_p_mw=0, max_p_mw=1)
    pp.create_sgen(net, 7, 2, 0.4, scaling=0.7, controllable=True, max_p_mw=1, max_q_mvar=0.1)
    pp.create_load(net, 7, 1, 0.3, scaling=1.2, controllable=True, min_p_mw=0, max_p_mw=3)
    pp.create_storage(net, 7, -0.6, 5, q_mvar=0.2, scaling=0.9, controllable=True)
    pp.create_motor(net, 7, 0.4, 0.85, efficiency_percent=90, loading_percent=80)
    pp.create_shunt(net, 7, -0.2, 0.01, vn_kv=21, step=3, max_step=4)
    pp.create_ward(net, 7, 0.1, 0.05, 0.2, -0.1)
    pp.create_xward(net, 7, 0.1, 0.05, 0.2, -0.1, 2, 8, 1.01)
    pp.create_line(net, 10, 7, 5, CABLE, parallel=2)
    solved = assert_same_flow(load_case(net), net)
    assert solved["gen"][0, Gen.PG] == pytest.approx(net.res_ext_grid.p_mw[0])


def test_characteristic_tables(net):
    low = pp.create_bus(net, 0.4)
    pp.create_load(net, low, 0.3)
    table = {"id_characteristic_table": 0}
    pp.create_transformer(
        net, 7, low, "0.4 MVA 20/0.4 kV", tap_pos=1, tap_dependency_table=True, **table
    )
    pp.create_shunt(net, 4, -0.1, step=1, step_dependency_table=True, **table)
    step = {"id_characteristic": [0], "step": 1}
    tap = {"voltage_ratio": 1.07, "angle_deg": 0.0, "vk_percent": 9.0, "vkr_percent": 2.0}
    net["trafo_characteristic_table"] = pd.DataFrame(step | tap)
    net["shunt_characteristic_table"] = pd.DataFrame(step | {"q_mvar": -2.0, "p_mw": 0.1})
    case, _ = load_noting(net)
    assert_same_flow(case, net)
    assert case.branch[:, Branch.RATIO].tolist() == pytest.approx([0, 0, 1.07])  # 0 marks a line
    assert case.bus[1, Bus.BS] == pytest.approx(2)


@pytest.mark.parametrize("create", [pp.create_sgen, pp.create_load])
@pytest.mark.parametrize(("index", "set_point"), [(4, 1.04), (10, 1.02)])
def test_a_controllable_element_leaves_its_bus_at_the_set_point(create, index, set_point, net):
    pp.create_gen(net, 4, 1, vm_pu=1.04)
    create(net, index, 0.5, 0.1, controllable=True)
    with pytest.warns(InputWarning, match=f"net.bus {index} shares the reactive power"):
        case = load_case(net)
    assert set(case.gen[case.gen[:, Gen.BUS] == index + 1, Gen.VG]) == {set_point}
    assert_same_flow(case, net)


@pytest.mark.parametrize(
    "option",
    [
        {"trafo_model": "pi"},
        {"calculate_voltage_angles": False},
        {"trafo3w_losses": "star"},
        {"switch_rx_ratio": 0.1},
        {"consider_line_temperature": True},
        {"neglect_open_switch_branches": True},
        {"enforce_p_lims": True},
    ],
    ids=lambda option: next(iter(option)),
)
def test_stored_options_are_applied(option, net):
    high, middle, low = (pp.create_bus(net, kv) for kv in (20, 10, 0.4))
    pp.create_switch(net, 7, high, "b", z_ohm=1)
    pp.create_transformer3w_from_parameters(
        net, high, middle, low, 20, 10, 0.4, 2, 1, 1, 8, 8, 8, 1, 1, 1, 90, 9, shift_lv_degree=150
    )
    pp.create_load(net, low, 0.5)
    pp.create_gen(net, middle, 0.9, max_p_mw=0.2)
    pp.create_switch(net, 7, pp.create_line(net, 4, 7, 20, CABLE), "l", closed=False)
    net.line[["temperature_degree_celsius", "alpha"]] = 80.0, 0.004
    pp.runpp(net, numba=False)
    without = net.res_bus[["vm_pu", "va_degree"]].to_numpy()
    pp.set_user_pf_options(net, **option)
    case, notes = load_noting(net)
    assert "option" not in notes
    assert_same_flow(case, net)
    assert abs(net.res_bus[["vm_pu", "va_degree"]].to_numpy() - without).max() > 1e-4


def test_voltage_dependence_can_be_switched_off(net):
    pp.create_load(net, 7, 5, const_z_p_percent=100)
    pp.set_user_pf_options(net, voltage_depend_loads=False)
    assert_same_flow(load_case(net), net)


def test_other_stored_options_are_named(net):
    harmless = {"numba": False, "max_iteration": 30, "init": "dc", "tdpf": False, "ac": True}
    pp.set_user_pf_options(net, **harmless)
    load_case(net)
    changed = {"enforce_q_lims": True, "distributed_slack": True, "tdpf": True, "ac": False}
    changed |= {"trafo_loading": "power", "of_a_later_version": 1}
    pp.set_user_pf_options(net, trafo_model="pi", **changed)
    pp.create_poly_cost(net, 0, "ext_grid", 1)
    _, notes = load_noting(net)
    for name, value in changed.items():
        assert f"{name}={value!r} is not applied" in notes
    assert "enforce_q_limits=True" in notes
    assert "trafo_model='pi' is applied as in runpp" in notes


def test_a_fixed_sgen_outside_its_limits(net):
    pp.create_sgen(net, 7, 2, 1, max_p_mw=1, max_q_mvar=0.2)
    with pytest.warns(InputWarning, match="sgen at net.bus 7 .* runopp would move it"):
        assert_same_flow(load_case(net), net)
    pp.create_sgen(net, 4, 2, 1, max_p_mw=1, max_q_mvar=0.2, controllable=True)
    pp.set_user_pf_options(net, enforce_p_lims=True, enforce_q_lims=True)
    case, notes = load_noting(net)
    assert "would move" not in notes
    assert_same_flow(case, net)


@pytest.mark.parametrize(("costs", "kind"), [(False, BusType.REFERENCE), (True, BusType.PV)])
def test_two_ext_grids_in_one_island(costs, kind, net):
    pp.create_ext_grid(net, 7, vm_pu=1.01, va_degree=4.5)
    if costs:
        pp.create_poly_cost(net, 0, "ext_grid", 1)
    case, notes = load_noting(net)
    assert "several slacks" in notes
    assert case.bus[2, Bus.TYPE] == kind
    assert_same_flow(case, net)


def test_a_slack_gen(net):
    net.ext_grid["in_service"] = False
    pp.create_gen(net, 4, 0, 1.03, slack=True)
    assert_same_flow(load_case(net), net)
    pp.create_gen(net, 4, 0, 1.03, slack=True)
    with pytest.warns(InputWarning, match="net.bus 4 takes the whole imbalance"):
        load_case(net)


def test_branches_that_a_closed_switch_bypasses(net):
    pp.create_switch(net, 4, 7, "b")
    pp.create_transformer_from_parameters(net, 4, 7, 5, 21, 20, 1, 8, 0, 1, shift_degree=3)
    case, notes = load_noting(net)
    assert "both ends of a branch at net.bus 4" in notes
    assert len(case.branch) == 1
    assert_same_flow(case, net)


def test_a_line_without_reactance(net):
    net.line.loc[1, "x_ohm_per_km"] = 0
    pp.set_user_pf_options(net, init="flat")
    assert_same_flow(load_case(net), net)


@pytest.mark.parametrize("seed", range(4))
def test_random_nets_with_idle_and_unsupplied_parts(seed, net):
    random = np.random.default_rng(seed)
    for index in random.permutation(np.arange(20, 28)).tolist():
        neighbour = random.choice(net.bus.index)
        pp.create_bus(net, 20, index=index, in_service=random.random() < 0.9)
        if random.random() < 0.2:
            pp.create_switch(net, neighbour, index, "b")
        else:
            pp.create_line(net, neighbour, index, 3, CABLE, in_service=random.random() < 0.8)
        for create in (pp.create_gen, pp.create_sgen, pp.create_load):
            power, (on, controllable) = random.random(), random.random(2) < 0.6
            keys = {"vm_pu": 1.02} if create is pp.create_gen else {"q_mvar": power / 3}
            create(net, index, power, index=index, in_service=on, controllable=controllable, **keys)
    case, _ = load_noting(net)
    solved = assert_same_flow(case, net)
    assert solved["gen"][0, Gen.PG] == pytest.approx(net.res_ext_grid.p_mw[0], abs=1e-6)
