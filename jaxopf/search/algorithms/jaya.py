"""The Jaya algorithm."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxopf.search import draws
from jaxopf.search.algorithm import Algorithm, Context, Points, Scores
from jaxopf.search.algorithms.population import Population


class Jaya(Algorithm):
    """Jaya of Rao (2016): towards the best member and away from the worst.

    A member x gives way to its trial, unless that is worse:

        x + rand·(best - |x|) - rand·(worst - |x|)

    Examples:
        >>> import jax, jaxopf
        >>> bowl = jaxopf.Function(lambda x: ((x - 1) ** 2).sum(), [-5, -5], [5, 5])
        >>> found = jaxopf.run(bowl, jaxopf.Jaya(population=20), jax.random.key(0))
        >>> found.point.round(1).tolist()
        [1.0, 1.0]

    References:
        Rao, *Int. J. Ind. Eng. Comput.* 7(1), 2016.
    """

    population: int = 50

    def init(self, key: Array, points: Points, scores: Scores, context: Context) -> Population:
        return Population(points, scores)

    def ask(self, state: Population, key: Array, context: Context) -> tuple[Points, Population]:
        towards, away = jax.random.uniform(draws.light(key), (2, *state.points.shape))
        worst = state.points[jnp.argmax(context.fitness(state.scores))][None]
        magnitude = abs(state.points)  # as published, though it makes the origin special
        moves = towards * (state.best(context) - magnitude) - away * (worst - magnitude)
        return state.points + moves, state

    def tell(
        self, state: Population, key: Array, points: Points, scores: Scores, context: Context
    ) -> Population:
        return state.challenged(Population(points, scores), context)
