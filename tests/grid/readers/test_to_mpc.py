"""MAT-files that pandapower writes, against its own power flow."""

import numpy as np
import pandapower
import pandapower.networks
import pytest
from pandapower.converter.matpower.to_mpc import to_mpc
from pypower.api import ppoption, runpf

from jaxopf.errors import InputError, InputWarning
from jaxopf.grid import load_case
from jaxopf.grid.columns import Bus, Gen
from tests.grid.samples import fields


def exported(net, path):
    pandapower.runpp(net, numba=False)
    to_mpc(net, str(path))
    return path


def slack_mw(case):
    tables = {name: getattr(case, name).copy() for name in ("bus", "gen", "branch")}
    solved, converged = runpf({"baseMVA": case.base_mva} | tables, ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged
    return solved["gen"][0, Gen.PG]


def test_machines_without_a_rating(tmp_path):
    case = load_case(exported(pandapower.networks.case9(), tmp_path / "nine.mat"))
    assert slack_mw(case) == pytest.approx(71.9547, abs=1e-4)


def test_iron_losses(tmp_path):
    net = pandapower.networks.example_simple()
    with pytest.warns(InputWarning, match="became bus shunts"):
        case = load_case(exported(net, tmp_path / "simple.mat"))
    assert slack_mw(case) == pytest.approx(net.res_ext_grid.p_mw[0], abs=1e-6)


def test_a_branch_to_an_isolated_bus_adds_no_conductance():
    data = fields() | {"branch_g": np.array([0.1, 0, 0])}
    data["bus"][1, Bus.TYPE] = 4
    assert not load_case(data).bus[:, Bus.GS].any()


def test_conductances_must_fit_the_branches():
    with pytest.raises(InputError, match=r"branch_g must hold .* each of the 3 branches"):
        load_case(fields() | {"branch_g": np.ones(2)})
