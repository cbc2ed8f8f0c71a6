"""Classic differential evolution."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxopf.search import draws
from jaxopf.search.algorithm import Algorithm, Context, Points, Scores
from jaxopf.search.algorithms.population import Population, crossed, index_besides


class DE(Algorithm):
    """DE/rand/1/bin of Storn and Price (1997).

    From three other members a, b and c, each member x gets a mutant v and a trial u, which
    replaces it unless it is worse:

        v = a + F·(b - c)
        u_j = v_j with the chance CR, and for one j in any case; else x_j

    Attributes:
        scale: F, the weight of the difference.
        crossover: CR, the chance that a control comes from the mutant.

    Examples:
        >>> import jax, jaxopf
        >>> bowl = jaxopf.Function(lambda x: ((x - 1) ** 2).sum(), [-5, -5], [5, 5])
        >>> found = jaxopf.run(bowl, jaxopf.DE(scale=0.7), jax.random.key(0))
        >>> found.point.round(1).tolist()
        [1.0, 1.0]

    References:
        Storn and Price, *J. Global Optim.* 11(4), 1997.
    """

    population: int = 50
    scale: float = 0.5
    crossover: float = 0.9

    def check(self) -> None:
        self.require(self.population >= 4, f"population must be at least 4, not {self.population}")
        self.require(0 < self.scale <= 2, f"scale must be above 0 and at most 2, not {self.scale}")
        self.require(0 <= self.crossover <= 1, "crossover must be a chance from 0 to 1")

    def init(self, key: Array, points: Points, scores: Scores, context: Context) -> Population:
        return Population(points, scores)

    def ask(self, state: Population, key: Array, context: Context) -> tuple[Points, Population]:
        cross_key, *index_keys = jax.random.split(draws.light(key), 4)
        taken = [jnp.arange(self.population)]
        for index_key in index_keys:
            taken.append(index_besides(index_key, self.population, *taken))
        base, plus, minus = (state.points[index] for index in taken[1:])
        mutants = base + self.scale * (plus - minus)
        return crossed(cross_key, state.points, mutants, self.crossover), state

    def tell(
        self, state: Population, key: Array, points: Points, scores: Scores, context: Context
    ) -> Population:
        return state.challenged(Population(points, scores), context)
