import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxopf import InputError, minimize
from jaxopf.search import Evosax
from jaxopf.search.adapters import evosax

pytest.importorskip("evosax")
pytestmark = pytest.mark.usefixtures("strict")


def found(algorithm):
    """The widths of the box differ a millionfold, and the minimum lies on a wall."""

    def bowl(point):
        return ((point / jnp.array([1e3, 1e-3]) - jnp.array([0.3, 2.0])) ** 2).sum()

    key = jax.random.key(0)
    return minimize(bowl, [0, 0], [1e3, 1e-3], algorithm, key=key, replications=1, evaluations=2000)


def test_a_population_based_strategy_runs():
    point = found(Evosax(strategy="DifferentialEvolution", population=20)).point
    np.testing.assert_allclose(point, [[300, 1e-3]], rtol=1e-3)


@pytest.mark.parametrize(
    ("strategy", "population", "cause"),
    [("SV_CMA_ES", 20, "num_populations"), ("PGPE", 21, "even")],
)
def test_a_strategy_that_cannot_be_set_up_says_why(strategy, population, cause):
    with pytest.raises(InputError, match=cause):
        found(Evosax(strategy=strategy, population=population))


def test_its_own_parameters_reach_evosax():
    usual = Evosax(strategy="DifferentialEvolution", population=20)
    stuck = usual.replace(differential_weight=0.0, crossover_rate=1.0)
    assert abs(found(stuck).point[0, 0] - 300) > 1
    strategy, params = evosax._built("SimpleES", 20, 2, (("elite_ratio", 0.25), ("std_init", 0.1)))
    assert (strategy.num_elites, params.std_init, (params.weights > 0).sum()) == (5, 0.1, 5)
    with pytest.raises(InputError, match="Did you mean 'std_init'"):
        Evosax(options={"std_int": 1})
