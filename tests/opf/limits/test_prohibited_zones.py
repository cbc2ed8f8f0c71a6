import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxopf
from jaxopf.opf.smooth.cells import plan_cells
from tests import ipopt
from tests.opf.samples import shared_bus, weak_line

KEY = jax.random.key(0)
FUEL = jaxopf.load_problem("ieee30-fuel")


def zoned(problem, **zones):
    tables = [{"bus": int(name[3:]), "zones": each} for name, each in zones.items()]
    return problem.replace(prohibited_zones=tables)


def best_of_all_cells(problem, **ranges):
    """IPOPT's optimum, solved once for each choice of an allowed range for each generator."""
    buses, optima = [int(name[3:]) for name in ranges], []
    for choice in itertools.product(*ranges.values()):
        limits = [
            {"bus": b, "p_min": r[0], "p_max": r[1]} for b, r in zip(buses, choice, strict=True)
        ]
        optima.append(ipopt.optimum(problem.replace(limits={"generator": limits}))[0])
    return min(optima)


def test_verify_finds_a_power_inside_a_zone_and_none_on_its_edge():
    problem, point = zoned(FUEL, bus2=[[55, 65], [30, 40]]), ipopt.optimum(FUEL)[1]
    found = {}
    for power in (30, 33, 39, 40, 48):
        point[0] = power
        limits = jaxopf.verify(point, problem).violated
        found[power] = [str(limit) for limit in limits if limit.kind == "zone"]
    name = "power at bus 2 (prohibited from 30 to 40 MW)"
    assert found.pop(33) == [f"{name} is 33 MW, 3 above its upper limit of 30"]
    assert found.pop(39) == [f"{name} is 39 MW, 1 below its lower limit of 40"]
    assert not any(found.values())


def test_the_search_leaves_the_zone_that_holds_the_free_optimum():
    free = jaxopf.load_problem(weak_line((0.95, 1.05), stored_angle=0))
    power = ipopt.optimum(free)[1][0]
    problem = zoned(free, bus3=[[power - 4, power + 9]])
    result = jaxopf.solve(problem, key=KEY, replications=2, evaluations=2000)
    assert result.feasible.all()
    assert_allclose(result.controls[:, 0], power - 4)
    expected = best_of_all_cells(free, bus3=[(0, power - 4), (power + 9, 80)])
    assert_allclose(result.objective, expected, rtol=1e-5)


def test_a_repair_takes_the_nearer_edge_that_is_in_range(float64):
    problem = zoned(FUEL, bus2=[[0, 35], [40, 50], [70, 200]], bus1=[[100, 120]])
    schedules = np.tile(FUEL.lower, (7, 1, 1))
    schedules[:, 0, 0] = 20, 35, 44, 46, 60, 80, 50
    repaired = schedules
    for limit in problem.features.limits:
        repaired = limit.repair(repaired)
    assert repaired[:, 0, 0].tolist() == [35, 35, 40, 50, 60, 70, 50]
    assert_allclose(repaired[..., 1:], schedules[..., 1:], rtol=0)


def test_zones_and_valve_points_cut_a_range_into_cells_together():
    problem = zoned(jaxopf.load_problem("ieee30-valve"), bus2=[[30, 40], [75, 90]])
    cells = plan_cells(problem.setup, problem.model())
    crest = 20 + 1.5 * np.pi / 0.098  # the first, at 36 MW, lies inside a zone
    row = cells.rows.tolist().index(1)
    assert_allclose(cells.lower[row, :3], [-np.inf, 40, crest], atol=2e-4)
    assert_allclose(cells.upper[row, :3], [30, crest, 75], atol=2e-4)
    assert np.isposinf(cells.lower[row, 3:]).all()


@pytest.mark.slow
def test_the_polish_ends_on_the_best_edges_also_for_the_slack():
    problem = zoned(FUEL, bus1=[[170, 180]], bus2=[[30, 40], [45, 55]])
    result = jaxopf.solve(problem, key=KEY, replications=5, evaluations=2000, polish=True)
    ranges = {"bus1": [(50, 170), (180, 200)], "bus2": [(20, 30), (40, 45), (55, 80)]}
    assert result.feasible.all()
    assert_allclose(result.objective.min(), best_of_all_cells(FUEL, **ranges), rtol=1e-6)


@pytest.mark.slow
def test_the_polish_keeps_the_slack_out_of_a_zone_after_an_outage_too():
    outages = {"branches": [[1, 2]], "generators": [{"bus": 2, "unit": 2}]}
    keys = {"case": shared_bus([]), "limits": {"voltage": [{"min": 0.8}]}, "outages": outages}
    problem = zoned(jaxopf.load_problem(keys), bus1=[[70, 110]])
    result = jaxopf.solve(problem, key=KEY, replications=4, evaluations=200, polish=True)
    long = jaxopf.solve(problem, key=KEY, replications=4, evaluations=8000)
    assert result.objective.min() <= long.objective.min() * (1 + 1e-6)
    assert ("zone", "branch 1-2") in [(limit.kind, limit.outage) for limit in result.check.binding]


@pytest.mark.parametrize(
    ("zones", "message"),
    [
        ({"bus2": [[40, 30]]}, r"prohibited_zones\[1\]: the zone \[40, 30\] must end above"),
        ({"bus2": [[30, 40], [35, 50]]}, "overlap at 35 MW"),
        ({"bus2": [[0, 100]]}, "covers the generator's whole range, 20 to 80 MW"),
        ({"bus3": [[30, 40]]}, "no generator at bus 3"),
        ({"bus2": [30, 40]}, r"zones\[1\]: should be a valid list"),
    ],
)
def test_faults_are_named(zones, message):
    with pytest.raises(jaxopf.InputError, match=message):
        zoned(FUEL, **zones)
