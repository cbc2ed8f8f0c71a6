"""Every algorithm, and every way of running one."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxopf
from jaxopf.search.registry import ALGORITHMS
from tests import processes
from tests.gpu.both import ON_GPU, SMALL, on_both, on_cpu, rosenbrock, solves_alike

pytestmark = ON_GPU
LIMITED = rosenbrock(constraints=lambda x: x.sum() - 3)


def test_the_readmes_command_gives_the_cpus_answer(environment):
    arguments = ["solve", "ieee30-fuel", "--replications", 2, "--evaluations", 600, "--json"]
    finished = processes.run(arguments, environment)
    assert finished.returncode == 0, finished.stderr
    assert "Warning" not in finished.stderr
    found = solves_alike("ieee30-fuel")
    assert processes.strict_json(finished.stdout)["best"]["objective"] == found.objective.min()


@pytest.mark.parametrize("problem", [LIMITED, pytest.param("ieee30-fuel", marks=pytest.mark.slow)])
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_every_algorithm(algorithm, problem):
    solves_alike(problem, algorithm)


def test_a_search_repeats_itself_bit_for_bit():
    first, second = (jaxopf.solve(LIMITED, **SMALL) for _ in range(2))
    assert (first.controls == second.controls).all()


def test_a_start_a_target_and_a_record():
    found = solves_alike(LIMITED, "de", start=np.zeros(6), target=5.5, record=True)
    assert found.evaluations.max() < SMALL["evaluations"]


def test_a_function_in_numpy():
    solves_alike(jaxopf.Function(lambda x: float(np.hypot(*x)), [-1, -1], [1, 1]), "de")


def test_minimize():
    bowl = lambda x: ((x - 1) ** 2).sum()  # noqa: E731
    found, expected = on_both(jaxopf.minimize, bowl, [-2] * 3, [2] * 3, "de", **SMALL)
    assert_allclose(found.objective, expected.objective, 1e-6)


def test_a_sweep():
    values = {"c": [1.5, 2.0]}
    found, expected = on_both(jaxopf.sweep, LIMITED, "fiwca", values, **SMALL)
    for ours, theirs in zip(found.results, expected.results, strict=True):
        assert_allclose(ours.objective, theirs.objective, 1e-6)


@pytest.mark.parametrize("problem", [LIMITED, pytest.param("ieee30-fuel", marks=pytest.mark.slow)])
def test_run_alone_and_under_vmap(problem, float64):
    def objective(key):
        return jaxopf.run(problem, "de", key, evaluations=600).objective

    keys = jax.random.split(SMALL["key"])
    with on_cpu():
        expected = [objective(key) for key in keys]
    assert_allclose(objective(keys[0]), expected[0], 1e-6)
    assert_allclose(jax.jit(jax.vmap(objective))(keys), expected, 1e-6)


@pytest.mark.parametrize(
    ("problem", "optimiser"),
    [
        ("ieee30-fuel", "mealpy:WOA.OriginalWOA"),
        (LIMITED, "pymoo:ga.GA"),
        (LIMITED, "evosax:CR_FM_NES"),
    ],
)
def test_other_peoples_optimisers(problem, optimiser):
    solves_alike(problem, optimiser, evaluations=150)
