"""A net keeps its own buses and its ties, and its JSON files load."""

import json

import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandapower import networks
from pandapower.control import ConstControl

import jaxopf
from jaxopf.grid.columns import Branch

LOSS = {"objective": [{"term": "loss"}]}


def with_star_point():
    net = pp.create_empty_network()
    high, middle, low, far = (pp.create_bus(net, kv) for kv in (110, 20, 10, 20))
    pp.create_ext_grid(net, high)
    pp.create_transformer3w(net, high, middle, low, "63/25/38 MVA 110/20/10 kV")
    net.trafo3w[["pfe_kw", "i0_percent"]] = 0.0
    lines = [pp.create_line(net, middle, far, 3, "NA2XS2Y 1x240 RM/25 12/20 kV") for _ in "ab"]
    pp.create_switch(net, far, lines[1], "l", closed=False)
    pp.create_loads(net, [low, far], [20, 5], [5, 1])
    return net


@pytest.mark.parametrize(("buses", "sites"), [("load", (2, 3, 4)), ("all", (1, 2, 3, 4))])
def test_only_the_nets_buses_are_sites_also_once_saved(tmp_path, buses, sites):
    case = jaxopf.load_case(with_star_point())
    assert case.auxiliary_buses == (5, 6)
    jaxopf.save_case(case, tmp_path / "saved.m")
    for source in (case, str(tmp_path / "saved.m")):
        dgs = [{"buses": buses, "min": 0, "max": 5}]
        problem = jaxopf.load_problem({"case": source, "dgs": dgs} | LOSS)
        assert problem.controls[0].sites == sites
        assert jaxopf.verify(problem.upper, problem).converged


def test_only_they_have_limits_and_terms():
    net = with_star_point()
    pp.runpp(net, numba=False)
    keys = {"objective": [{"term": "voltage-deviation"}, {"term": "l-index", "weight": 0}]}
    keys["limits"] = {"voltage": [{"buses": "load", "min": 1.04, "max": 1.05}]}
    problem = jaxopf.load_problem({"case": net} | keys)
    check, found = jaxopf.verify(problem.upper, problem), problem.evaluate(problem.upper)
    assert {limit.name for limit in check.violated} == {f"voltage at bus {k}" for k in (2, 3, 4)}
    assert_allclose([check.objective, found.objective], abs(net.res_bus.vm_pu - 1).sum(), 1e-6)
    assert_allclose(found.figures["l_index"], check.figures["l_index"], 1e-6)


@pytest.mark.parametrize(
    ("make", "loops"), [(networks.case33bw, 5), (networks.create_cigre_network_mv, 3)]
)
def test_open_lines_are_ties_and_a_new_layout_has_pandapowers_loss(make, loops):
    net = make()
    problem = jaxopf.load_problem({"case": net, "switches": {"branches": "all"}} | LOSS)
    switches = [control for control in problem.controls if control.name.startswith("Open")]
    assert len(switches) == loops
    opened = {5: ["7-8", "9-10", "14-15", "32-33", "25-29"], 3: ["6-7", "10-11", "14-15"]}[loops]
    point = dict(zip((each.name for each in switches), opened, strict=True))
    check = jaxopf.verify(point, problem)
    net.switch["closed"] = True
    names = [f"{a + 1}-{b + 1}" for a, b in net.line[["from_bus", "to_bus"]].to_numpy()]
    net.line["in_service"] = ~np.isin(names, opened)
    pp.runpp(net, numba=False)
    assert_allclose(check.objective, net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum(), 1e-6)


def test_a_json_file_is_the_net_itself(tmp_path):
    net = with_star_point()
    ConstControl(net, "load", "p_mw", [0])
    pp.to_json(net, tmp_path / "town.json")
    with pytest.warns(jaxopf.InputWarning, match="town.json.*controllers are left out"):
        case = jaxopf.load_case(tmp_path / "town.json")
    assert case.name == "town"
    assert_allclose(case.branch, jaxopf.load_case(with_star_point()).branch)
    assert_array_equal(case.branch[:, Branch.STATUS], [1, 1, 1, 1, 1, 0])
    pp.to_json(with_star_point(), tmp_path / "town.json")
    (tmp_path / "loss.toml").write_text(
        'format = 1\ncase = "town.json"\nobjective = [{term="loss"}]'
    )
    assert jaxopf.verify(tmp_path / "town.json", tmp_path / "loss.toml").converged


@pytest.mark.parametrize("in_a_cell", [False, True])
def test_a_json_file_cannot_run_code(tmp_path, in_a_cell):
    stored = json.loads(pp.to_json(with_star_point()))
    call = {"_module": "os", "_class": "mkdir", "_object": str(tmp_path / "ran")}
    table = json.loads(stored["_object"]["bus"]["_object"])
    table["data"][0][0] = call
    stored["_object"]["bus"] |= {"_object": json.dumps(table)} if in_a_cell else call
    (tmp_path / "net.json").write_text(json.dumps(stored))
    with pytest.raises(jaxopf.InputError, match=r"net.json: bus holds .*os mkdir.*could run code"):
        jaxopf.load_case(tmp_path / "net.json")
    assert not (tmp_path / "ran").exists()
