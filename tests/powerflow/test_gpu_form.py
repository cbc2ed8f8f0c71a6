"""The kernel as it is planned for a GPU, run on the CPU."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxopf
from jaxopf.grid.columns import Branch
from jaxopf.powerflow import solve
from jaxopf.powerflow.lu.gpu import TOP, LevelLU
from jaxopf.powerflow.lu.ordering import order_buses
from jaxopf.powerflow.network import FLAT, Options, build_network
from jaxopf.powerflow.newton import USUAL_ITERATIONS
from tests.oracles import random_columns

GRAPHS = {
    "lone reference": [],
    "star without a top": [(0, bus) for bus in range(1, TOP + 3)],
    "mesh": np.random.default_rng(0).integers(0, 2 * TOP, (3 * TOP, 2)),
}


def gpu_flow(case, columns, options):
    taps, shunts = np.flatnonzero(case.branch[:, Branch.RATIO]), np.arange(len(case.bus))
    network = build_network(case, taps, shunts, options, platform="gpu")
    return solve._solve(network, columns | {"tap": columns["tap"][:, taps]})[:3]


@pytest.mark.parametrize("graph", GRAPHS)
def test_the_elimination_agrees_with_a_dense_solve(graph, float64):
    edges, rng = np.array(GRAPHS[graph], int).reshape(-1, 2), np.random.default_rng(1)
    buses = edges.max(initial=0) + 1
    unknown, both = np.arange(buses) > 0, rng.random((buses, 1)) < 0.7
    ordering = order_buses(unknown, edges, 6, 4)
    joined = np.zeros((buses, buses))
    joined[tuple(edges.T)] = joined[tuple(edges.T[::-1])] = 1
    dense = rng.normal(size=(buses, 2, buses, 2)) * joined[:, None, :, None]
    dense += 10 * np.eye(2 * buses).reshape(dense.shape)
    matrix = np.array([dense[i, :, j] for i, j in ordering.slots])[..., None]
    right_side = rng.normal(size=(buses, 2, 1))
    found = jax.jit(LevelLU.solve)(LevelLU.plan(ordering, edges), matrix, both, right_side)

    free = np.stack([unknown, unknown & both[:, 0]], axis=1).ravel()
    expected = np.zeros(2 * buses)
    square = dense.reshape(2 * buses, -1)[np.ix_(free, free)]
    expected[free] = np.linalg.solve(square, right_side.ravel()[free])
    assert_allclose(found.ravel(), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "starts"),
    [("ieee30", (FLAT,)), pytest.param("case300", Options().starts, marks=pytest.mark.slow)],
)
def test_it_gives_the_voltages_of_the_cpu_form(name, starts, float64):
    case = jaxopf.load_case(name)
    columns = random_columns(case, 3, scale=0.05)
    converged, _, vm = gpu_flow(case, columns, Options(starts))
    assert converged.all()
    assert_allclose(vm, jaxopf.power_flow(case, **columns).vm, atol=1e-8)


def test_stragglers_and_failures_disturb_no_other_candidate(float64):
    case = jaxopf.load_case("ieee30")
    columns = random_columns(case, 3, scale=0.05)
    for name in ("load_p", "load_q", "gen_p"):
        columns[name] *= 0.1
    columns["gen_v"][:], columns["tap"][:] = 1, case.branch[:, Branch.RATIO]
    _, iterations, alone = gpu_flow(case, columns, Options((FLAT,)))
    assert iterations.max() <= USUAL_ITERATIONS
    columns["load_p"][1:] *= [[20], [300]]
    converged, iterations, vm = gpu_flow(case, columns, Options((FLAT,)))
    assert converged.tolist() == [True, True, False]
    assert iterations[1] > USUAL_ITERATIONS
    assert_array_equal(vm[0], alone[0])
