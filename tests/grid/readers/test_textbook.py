"""Saadat's tables, against the equations of his programs."""

import numpy as np
import pytest
from pypower.api import ppoption, runpf
from scipy.io import savemat

from jaxopf.errors import InputError, InputWarning
from jaxopf.grid import load_case
from jaxopf.grid.columns import Bus, Gen

TABLES = """clear
basemva = 100; accuracy = 0.001; maxiter = 10;
busdata = [3 2 1.02 0 10  5 40 0 -20 30 0
           1 1 1.04 0  0  0  0 0   0  0 0
           2 0 0    0 60 25  0 0   0  0 0];
linedata = [1 2 0.02 0.08 0.01 1
            2 3 0.01 0.12 0.03 0.95
            1 3 0.03 0.10 0.02 1];
"""
COSTS = "cost = [200 7 0.008; 180 6.3 0.009];\nmwlimits = [10 85; 20 80];\n"
COMMANDS = """lfybus  % the admittance matrix
lfnewton, busout, lineflow
bloss, gencost, dispatch
while dpslack > 0.001
    lfnewton
    dispatch
end
"""


def test_the_power_flow_solves_the_equations_of_his_programs(load_text):
    with pytest.warns(InputWarning, match="taken off the load at buses 3 and 2"):
        case = load_text(TABLES + "busdata(3, [7 8 11]) = [6 2 19]; busdata(1, 11) = 4;" + COMMANDS)
    tables = {name: getattr(case, name).copy() for name in ("bus", "gen", "branch")}
    tables["gen"] = np.pad(tables["gen"].clip(-999, 999), ((0, 0), (0, 11)))
    solved, converged = runpf({"baseMVA": 100.0} | tables, ppoption(VERBOSE=0, OUT_ALL=0))
    bus = solved["bus"][[1, 2, 0]]
    voltage = bus[:, Bus.VM] * np.exp(1j * np.radians(bus[:, Bus.VA]))
    admittance = np.zeros((3, 3), complex)
    for k, m, z, half_b, tap in [
        (0, 1, 0.02 + 0.08j, 0.01j, 1),
        (1, 2, 0.01 + 0.12j, 0.03j, 0.95),
        (0, 2, 0.03 + 0.10j, 0.02j, 1),
    ]:
        admittance[[k, m], [k, m]] += 1 / z / tap**2 + half_b, 1 / z + half_b
        admittance[[k, m], [m, k]] -= 1 / z / tap
    injected = 100 * voltage * (admittance @ voltage).conj()
    assert converged
    assert abs(voltage[[0, 2]]) == pytest.approx([1.04, 1.02])
    assert injected[1] == pytest.approx(6 - 60 + 1j * (2 - 25 + 19))
    assert injected[2] == pytest.approx(40 - 10 + 1j * (solved["gen"][1, Gen.QG] - 5 + 4))


def test_costs_and_limits_follow_the_bus_numbers(load_text):
    with pytest.warns(InputWarning, match="no voltage limits"):
        case = load_text(TABLES + COSTS + COMMANDS)
    assert case.gencost.tolist() == [[2, 0, 0, 3, 0.008, 7, 200], [2, 0, 0, 3, 0.009, 6.3, 180]]
    limits = case.gen[:, [Gen.BUS, Gen.PMIN, Gen.PMAX, Gen.QMIN, Gen.QMAX]]
    assert limits.tolist() == [[1, 10, 85, -np.inf, np.inf], [3, 20, 80, -20, 30]]


def test_faulty_costs_leave_the_grid_usable(load_text):
    with pytest.warns(InputWarning):
        case = load_text(TABLES + "cost = [200 7 0.008];")
    assert case.gencost is None
    assert "line 9 (cost row 1): cost has 1 rows" in case.cost_fault


def test_the_tables_in_a_mat_file(tmp_path):
    busdata = [[1, 1, 1.04, 0, 0, 0, 0, 0, 0, 0, 0], [2, 0, 1, 0, 40, 15, 0, 0, 0, 0, 0]]
    tables = {"basemva": 100, "busdata": busdata, "linedata": [1, 2, 0.02, 0.08, 0.01, 1]}
    savemat(tmp_path / "two.mat", tables)
    assert load_case(tmp_path / "two.mat").branch[0, :5].tolist() == [1, 2, 0.02, 0.08, 0.02]


def test_generation_before_load_gives_a_warning(load_text):
    with pytest.warns(InputWarning) as caught:
        load_text(TABLES + "busdata(:, 5:8) = busdata(:, [7 8 5 6]);")
    assert "comes before the generation" in str(caught[-1].message)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLES + "busdata(:, 11) = [];", "busdata has 10 columns, but Saadat's has 11"),
        (TABLES + "linedata(:, 7) = 90;", "line 6 .*linedata has 7 columns"),
        (TABLES + "busdata(3, 2) = 3;", "line 5 .*the code is 3, but Saadat's codes"),
        (TABLES + "busdata(:, 2) = [1 0 1];", "2 buses have the code 1"),
        (TABLES + "busdata(3, 5) = NaN;", "line 5 .*Pd is nan"),
        (TABLES + "linedata(2, 2) = 9;", "line 7 .*bus 9"),
        (TABLES + "mwlimits = [0 50];", "line 9 .*each of the 2 buses"),
        (TABLES.replace("basemva", "base"), "basemva = 100"),
        (TABLES.replace("busdata", "busd"), "busd, linedata, but is neither.*need busdata"),
        (TABLES.replace("data", ""), "bus, line, but is neither"),
        ("function busdata = six\n" + TABLES.partition("linedata")[0], "need linedata"),
    ],
)
def test_faults_and_look_alikes(text, message, load_text):
    with pytest.raises(InputError, match=f"grid.m.*{message}"):
        load_text(text)
