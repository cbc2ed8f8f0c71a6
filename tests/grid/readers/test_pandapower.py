"""Converted nets, solved by PYPOWER, against pandapower's own power flow."""

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pytest
from pypower.ppoption import ppoption
from pypower.runpf import runpf

from jaxopf.errors import InputError, InputWarning
from jaxopf.grid import load_case
from jaxopf.grid.columns import Branch, Bus, Gen


def assert_same_flow(case, net):
    tables = {name: np.array(getattr(case, name)) for name in ("bus", "gen", "branch")}
    # PYPOWER takes a table of under 21 columns for version 1, and cannot share infinite ranges.
    tables["gen"] = np.pad(tables["gen"].clip(-1e9, 1e9), ((0, 0), (0, 11)))
    solved, converged = runpf(tables | {"baseMVA": case.base_mva}, ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged
    pp.runpp(net, numba=False, calculate_voltage_angles=True)
    bus = solved["bus"][np.isin(case.bus[:, Bus.NUMBER] - 1, net.bus.index)]
    expected = net.res_bus.loc[bus[:, Bus.NUMBER].astype(int) - 1]
    np.testing.assert_allclose(bus[:, Bus.VM], expected.vm_pu, atol=1e-7)
    np.testing.assert_allclose(bus[:, Bus.VA], expected.va_degree, atol=1e-5)


@pytest.fixture
def net():
    net = pp.create_empty_network(name="feeder")
    for index in (10, 4, 7):
        pp.create_bus(net, 20, index=index, min_vm_pu=0.93, max_vm_pu=1.07)
    pp.create_ext_grid(net, 10, vm_pu=1.02, va_degree=5)
    for ends in ((10, 4), (4, 7)):
        pp.create_line(net, *ends, 2, "NA2XS2Y 1x240 RM/25 12/20 kV")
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
