"""Priced load shedding, and users' terms that read the controls and the period."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxopf
from jaxopf.grid.columns import Bus, Gen
from jaxopf.study.results.diagnosis import explain
from tests.opf.samples import random_points
from tests.oracles import pypower_optimum

PRICED = {"objective": [{"term": "fuel"}, {"term": "shedding"}]}


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """Bus 8 has 30 MW of load, a DG, and a price that doubles in the second half hour."""
    path = tmp_path_factory.mktemp("profiles") / "day.csv"
    path.write_text("time,load,tariff\n0:00,0.8,1\n0:30,1,2\n")
    keys = {
        "case": "ieee30",
        "periods": {"profiles": str(path), "load": "load"},
        "shedding": [{"buses": [8], "price": 40, "profile": "tariff"}],
        "dgs": [{"buses": [7, 8], "min": 0, "max": 50}],
    }
    return jaxopf.load_problem(keys | PRICED)


def point_of(problem):
    point = random_points(problem, 1)[0]
    point[:, -3:] = [0.5, 1, 40], [0.25, 1, 10]
    assert [control.name for control in problem.controls[-3:]] == ["Shed8", "DGSite1", "DG1"]
    return point


def test_it_sheds_and_prices_the_load_alone_and_users_terms_see_the_same(day):
    def own_cost(flow):
        at_bus_8 = flow.controls["DGSite1"] == 8
        price_times_load = jnp.array([40 * 24, 80 * 30])[flow.period_index]
        return at_bus_8 * price_times_load * flow.controls["Shed8"]

    problem, point = day.with_term("own", own_cost, 0), point_of(day)
    check, found = jaxopf.verify(point, problem), problem.evaluate(point)
    costs = [each.figures[name] for each in (check, found) for name in ("shedding_cost", "own")]
    assert_allclose(costs, 0.5 * (40 * 12 + 80 * 7.5))
    loads = [check.solved_case(period).bus[7, [Bus.PD, Bus.QD]] for period in (1, 2)]
    assert_allclose(loads, [[12 - 40, 12], [22.5 - 10, 22.5]])
    assert_allclose(found.objective, check.objective, 1e-8)


def test_a_misspelt_control_is_named(day):
    with pytest.raises(jaxopf.InputError, match=r"no control 'Shed9'.*Did you mean 'Shed8'"):
        day.with_term("own", lambda flow: flow.controls["Shed9"]).evaluate(point_of(day))


def test_a_load_that_may_be_shed_is_not_called_impossible():
    limits = {"generator": [{"buses": "all", "p_min": 0, "p_max": 45}]}
    short = jaxopf.load_problem({"case": "ieee30", "limits": limits})
    shed = short.updated(shedding=[{"buses": [5], "price": 100}], **PRICED)
    for problem, hopeless in ((short, True), (shed, False)):
        reasons = explain(problem, jaxopf.verify(problem.lower, problem))
        assert any("above the total capacity" in reason for reason in reasons) == hopeless
    with pytest.warns(jaxopf.InputWarning, match="shedding is free"):
        shed.updated(objective=[{"term": "fuel"}])


@pytest.mark.slow
def test_the_optimum_is_that_of_matpowers_dispatchable_load():
    case = jaxopf.load_case("case9")
    problem = jaxopf.load_problem(
        {"case": case, "shedding": [{"buses": [5], "price": 22}]} | PRICED
    )
    bus, (active, reactive) = case.bus.copy(), case.bus[4, [Bus.PD, Bus.QD]]
    bus[4, [Bus.PD, Bus.QD]], load = 0, case.gen[0].copy()
    columns = [Gen.BUS, Gen.PG, Gen.QG, Gen.PMIN, Gen.PMAX, Gen.QMIN, Gen.QMAX]
    load[columns] = 5, -active, -reactive, -active, 0, -reactive, 0
    gencost = np.vstack([case.gencost, [2, 0, 0, 3, 0, 22, 22 * active]])
    twin = case.replace(bus=bus, gen=np.vstack([case.gen, load]), gencost=gencost)
    best = jaxopf.optimum(problem)
    assert 0.1 < best.named_controls["Shed5"] < 0.9
    assert_allclose(best.objective, pypower_optimum(twin)["f"], 1e-6)
    found = jaxopf.solve(problem, key=jax.random.key(0), replications=2, evaluations=4000)
    assert_allclose(found.objective, best.objective, 1e-4)
    with pytest.raises(jaxopf.InputError, match="does not model shedding"):
        jaxopf.lower_bound(problem)
