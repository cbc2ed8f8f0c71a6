"""Harmony search."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxopf.search import draws
from jaxopf.search.algorithm import Algorithm, Context, Points, Scores
from jaxopf.search.algorithms.population import Population, widths


class HarmonySearch(Algorithm):
    """Harmony search of Geem, Kim and Loganathan (2001), for continuous controls.

    The original improvises one harmony at a time, which replaces the worst if it is better. Here
    a batch as large as the memory is improvised at once, and the best of old and new are kept.

    With y a harmony of the memory, drawn anew for each control j:

        x_j = y_j, with the chance HMCR; else uniform in its range
        x_j ← x_j + bandwidth·width·(2·rand - 1), with the chance PAR, if it came from y

    Attributes:
        population: The size of the harmony memory.
        recall: HMCR, the chance that a control comes from a random harmony of the memory, and is
            not drawn afresh.
        adjustment: PAR, the chance that a recalled control is shifted.
        bandwidth: The largest shift, as a share of the control's range.

    Examples:
        >>> import jax, jaxopf
        >>> bowl = jaxopf.Function(lambda x: ((x - 1) ** 2).sum(), [-5, -5], [5, 5])
        >>> found = jaxopf.run(bowl, jaxopf.HarmonySearch(recall=0.95), jax.random.key(0))
        >>> found.point.round(1).tolist()
        [1.0, 1.0]

    References:
        Geem, Kim and Loganathan, *Simulation* 76(2), 2001.
    """

    population: int = 30
    recall: float = 0.9
    adjustment: float = 0.3
    bandwidth: float = 0.01

    def check(self) -> None:
        for name in ("recall", "adjustment", "bandwidth"):
            self.require(0 <= getattr(self, name) <= 1, f"{name} must be from 0 to 1")

    def init(self, key: Array, points: Points, scores: Scores, context: Context) -> Population:
        return Population(points, scores)

    def ask(self, state: Population, key: Array, context: Context) -> tuple[Points, Population]:
        source_key, chance_key, fresh_key = jax.random.split(draws.light(key), 3)
        sources = jax.random.randint(source_key, state.points.shape, 0, self.population)
        recalling, adjusting, shift = jax.random.uniform(chance_key, (3, *sources.shape))
        shifts = jnp.where(adjusting < self.adjustment, self.bandwidth * (2 * shift - 1), 0)
        recalled = jnp.take_along_axis(state.points, sources, axis=0) + shifts * widths(context)
        fresh = context.uniform(fresh_key, self.population)
        return jnp.where(recalling < self.recall, recalled, fresh), state

    def tell(
        self, state: Population, key: Array, points: Points, scores: Scores, context: Context
    ) -> Population:
        return state.joined(Population(points, scores)).fittest(self.population, context)
