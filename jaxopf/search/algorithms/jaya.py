"""The Jaya algorithm."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxopf.search import draws
from jaxopf.search.algorithm import Algorithm, Context, Points, Scores
from jaxopf.search.algorithms.population import Population


class Jaya(Algorithm):
    """Jaya of Rao (2016): towards the best member and away from the worst."""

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
