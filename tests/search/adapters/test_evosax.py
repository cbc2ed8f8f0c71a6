import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxopf import InputError
from jaxopf.search import Evosax, minimize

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
