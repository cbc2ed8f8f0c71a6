"""Reconfiguration."""

import csv
import json

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxopf
from jaxopf.check.point import check_point
from jaxopf.check.states import dispatched_case
from jaxopf.grid.columns import Branch
from jaxopf.opf.controls.switch import feeder_loops
from jaxopf.opf.limits.radial import Radial
from jaxopf.report.records import as_json, result_record
from jaxopf.report.terminal import result_text
from tests.opf import samples
from tests.opf.controls.test_siting import pypower_loss_kw

FEEDER = jaxopf.load_problem("feeder33-switches")
BEST = ["7-8", "9-10", "14-15", "32-33", "25-29"]


def opening(*branches):
    return {f"Open{number}": branch for number, branch in enumerate(branches, 1)}


def repaired(problem, points):
    with jax.enable_x64(True):
        return np.asarray(jax.jit(Radial.repair)(Radial.plan(problem.setup), points[:, None]))[:, 0]


@pytest.mark.parametrize(
    ("rows", "loss_kw"), [((33, 34, 35, 36, 37), 202.677), ((7, 9, 14, 32, 37), 139.551)]
)
def test_the_feeders_known_losses(rows, loss_kw, tmp_path):
    check = jaxopf.verify(opening(*rows), FEEDER)
    assert check.feasible
    assert_array_equal(np.flatnonzero(check.solved_case().branch[:, Branch.STATUS] == 0) + 1, rows)
    assert_allclose([1000 * check.objective, pypower_loss_kw(check, tmp_path)], loss_kw, atol=5e-4)


@pytest.mark.parametrize(
    "text",
    [
        "Open1,7-8\nOpen2,10-9\nOpen3,14–15\nOpen4,32\nOpen5,25-29\n",
        "Open1,Open2,Open3,Open4,Open5\n7-8,9-10,14-15,32-33,25-29\n",
        "control,unit,value\n" + "".join(f"{k},branch,{x}\n" for k, x in opening(*BEST).items()),
    ],
)
def test_a_table_names_a_branch_by_its_buses_or_its_row(text, tmp_path):
    (tmp_path / "open.csv").write_text(text, "utf-8")
    assert_allclose(jaxopf.verify(tmp_path / "open.csv", FEEDER).objective, 0.139551, atol=5e-7)


def test_the_check_finds_a_loop_and_buses_without_supply():
    meshed = jaxopf.verify(opening(*BEST[:4], BEST[0]), FEEDER)
    assert [(x.kind, x.value) for x in meshed.violated] == [("radial", 1)]
    split = jaxopf.verify(opening(*BEST[:4], "30-31"), FEEDER)
    assert not split.feasible
    assert [x.name for x in split.violated] == [
        "number of buses without supply (buses 31 and 32)",
        "number of closed loops",
    ]


def test_the_loops_count_the_feeders_50751_radial_states():
    """The loops are a basis, so the states are as many as Kirchhoff's matrix-tree theorem says."""
    loops, topology = feeder_loops(FEEDER.case), FEEDER.case.topology
    assert loops.shape == (5, 37)
    for loop in loops:
        assert set(np.bincount([*topology.from_bus[loop], *topology.to_bus[loop]])) == {0, 2}
    kinds, counts = np.unique(loops.T @ 2 ** np.arange(5), return_counts=True)
    spans = {frozenset([0]): 1}
    for kind, count in zip(kinds.tolist(), counts.tolist(), strict=True):
        for span, ways in list(spans.items()):
            if kind not in span:
                wider = span | {kind ^ member for member in span}
                spans[wider] = spans.get(wider, 0) + ways * count
    assert spans[frozenset(range(32))] == 50751


@pytest.mark.parametrize("case", ["case16ci", pytest.param("case118zh", marks=pytest.mark.slow)])
def test_every_repaired_candidate_is_radial_and_whole_and_then_stays(case):
    problem = FEEDER.replace(case=case)
    points = repaired(problem, samples.random_points(problem, 30))
    assert_array_equal(repaired(problem, points), points)
    assert len(np.unique(np.sort(points), axis=0)) > 20
    for point in points:
        topology = dispatched_case(problem, point).topology
        assert topology.bus_on.all()
        assert topology.branch_on.sum() == (~topology.reference).sum()


def test_only_the_listed_branches_switch():
    listed = [[7, 8], [8, 21], [1, 2]]
    problem = FEEDER.replace(switches={"branches": listed})
    assert [control.sites for control in problem.controls] == [("7-8", "21-8")]
    assert_allclose(check_point(problem, [1]).objective, 0.202677, atol=5e-7)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"case": "case69"}, "has 0 loops"),
        ({"case": "ieee30", "switches": {"branches": [[1, 2]]}}, "can never be radial"),
        ({"switches": {"branches": [[8, 21], [21, 8]]}}, "21-8 is named more than once"),
        ({"switches": {"branches": [[1, 9]]}}, "switches.branches: .* buses 1 and 9"),
        ({"outages": {"branches": "all"}}, "cannot go with outages"),
    ],
)
def test_faults_are_named(keys, message):
    with pytest.raises(jaxopf.InputError, match=message):
        FEEDER.replace(**keys)


@pytest.mark.slow
def test_a_search_finds_the_best_state_and_names_its_branches_everywhere(tmp_path):
    result = jaxopf.solve(FEEDER, key=jax.random.key(0), replications=10, out=tmp_path / "run")
    assert result.feasible.all()
    assert sorted(result.best_controls.values()) == sorted(BEST)
    assert "= branch 14-15" in result_text(result)
    with (tmp_path / "run" / "controls.csv").open() as file:
        assert {row["value"] for row in csv.DictReader(file)} <= set(FEEDER.controls[0].sites)
    (tmp_path / "best.json").write_text(text := as_json(result_record(result)))
    assert json.loads(text)["best"]["controls"] == result.best_controls
    assert jaxopf.verify(tmp_path / "best.json", FEEDER).objective == result.check.objective
    assert jaxopf.load_result(tmp_path / "run").best_controls == result.best_controls
