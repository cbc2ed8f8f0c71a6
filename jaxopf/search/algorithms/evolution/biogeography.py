"""Biogeography-based optimisation."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxopf.search import draws
from jaxopf.search.algorithm import Algorithm, Context, Points, Scores
from jaxopf.search.algorithms.population import Population


class BBO(Algorithm):
    """Biogeography-based optimisation of Simon (2008), with linear migration rates.

    The kth best of n habitats emigrates at the rate μ, and takes in each control with the chance λ,
    from a habitat that is drawn by its μ:

        λ = k/(n + 1),   μ = 1 - λ

    Unlike in Simon's program for whole numbers, λ is not stretched to run from 0 to 1, every
    habitat mutates at one rate, and duplicates are not removed.

    Attributes:
        mutation: The chance that a control is drawn afresh from its range.
        elites: How many of the best habitats replace the worst of the next generation.

    Examples:
        >>> import jax, jaxopf
        >>> bowl = jaxopf.Function(lambda x: ((x - 1) ** 2).sum(), [-5, -5], [5, 5])
        >>> found = jaxopf.run(bowl, jaxopf.BBO(mutation=0.1), jax.random.key(0))
        >>> found.point.round(1).tolist()
        [1.0, 1.0]

    References:
        Simon, *IEEE Trans. Evol. Comput.* 12(6), 2008.
    """

    population: int = 50
    mutation: float = 0.04
    elites: int = 2

    def check(self) -> None:
        self.require(0 <= self.mutation <= 1, "mutation must be a chance from 0 to 1")
        self.require(
            0 <= self.elites < self.population,
            f"elites must be at least 0 and below the population, not {self.elites}",
        )

    def init(self, key: Array, points: Points, scores: Scores, context: Context) -> Population:
        return Population(points, scores)

    def ask(self, state: Population, key: Array, context: Context) -> tuple[Points, Population]:
        chance_key, fresh_key = jax.random.split(draws.light(key))
        count, habitats = self.population, state.fittest(self.population, context).points
        arriving, wheel, mutating = jax.random.uniform(chance_key, (3, *habitats.shape))
        # A roulette on μ: the j worst habitats hold j(j + 1) of its n(n + 1) slots.
        worse = jnp.floor((jnp.sqrt(1 + 4 * wheel * count * (count + 1)) - 1) / 2).astype(int)
        migrants = jnp.take_along_axis(habitats, count - 1 - worse, axis=0, mode="clip")
        immigration = jnp.arange(1.0, count + 1)[:, None] / (count + 1)
        settled = jnp.where(arriving < immigration, migrants, habitats)
        fresh = context.uniform(fresh_key, count)
        return jnp.where(mutating < self.mutation, fresh, settled), state

    def tell(
        self, state: Population, key: Array, points: Points, scores: Scores, context: Context
    ) -> Population:
        newcomers = Population(points, scores).fittest(self.population - self.elites, context)
        return state.fittest(self.elites, context).joined(newcomers)
