"""The artificial bee colony.

A round is two batches, the employed bees' and the onlookers'. Row 0 of a batch is the scout's, and
counts only when a source is abandoned. That happens at the head of the employed bees' batch, which
keeps the original's order without a third batch.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxopf.search import draws
from jaxopf.search.algorithm import Algorithm, Context, Points, Scores
from jaxopf.search.algorithms.population import Population, index_besides, one_control

LEAST_NECTAR = 1e-300  # onlookers choose evenly if no source could be evaluated


class Hive(NamedTuple):
    sources: Population
    failures: Array  # of each source, since it last improved
    visited: Array  # the source of each bee under way


class ABC(Algorithm):
    """The artificial bee colony of Karaboga and Basturk (2007).

    A bee changes one control j of a source x by way of another source y, and the better point
    stays. Each source has an employed bee, and onlookers choose by roulette on 1/(1 + fitness):

        v_j = x_j + φ·(x_j - y_j),   φ uniform from -1 to 1

    Attributes:
        population: The number of food sources, which is half the colony.
        patience: The failures after which a source is abandoned (the paper's limit), as a
            multiple of sources times controls.

    Examples:
        >>> import jax, jaxopf
        >>> bowl = jaxopf.Function(lambda x: ((x - 1) ** 2).sum(), [-5, -5], [5, 5])
        >>> found = jaxopf.run(bowl, jaxopf.ABC(patience=2), jax.random.key(0))
        >>> found.point.round(1).tolist()
        [1.0, 1.0]

    References:
        Karaboga and Basturk, *J. Global Optim.* 39(3), 2007.
    """

    population: int = 25
    patience: float = 1.0

    def check(self) -> None:
        self.require(self.patience > 0, f"patience must be positive, not {self.patience}")

    def init(self, key: Array, points: Points, scores: Scores, context: Context) -> Hive:
        own = jnp.arange(self.population)
        return Hive(Population(points, scores), jnp.zeros_like(own), own)

    def ask(self, state: Hive, key: Array, context: Context) -> tuple[Points, Hive]:
        scout_key, choice_key, other_key, control_key, share_key = jax.random.split(
            draws.light(key), 5
        )
        scout = context.uniform(scout_key, 1)
        sources = jnp.where(self._abandoned(state, context)[:, None], scout, state.sources.points)

        own = jnp.arange(self.population)
        appeal = nectar(context.fitness(state.sources.scores))
        chosen = jax.random.choice(choice_key, own, own.shape, p=appeal / appeal.sum())
        visited = jnp.where(context.step % 2 == 0, own, chosen)
        here, other = sources[visited], sources[index_besides(other_key, self.population, visited)]
        share = jax.random.uniform(share_key, (self.population, 1), minval=-1, maxval=1)
        bees = jnp.where(one_control(control_key, here), here + share * (here - other), here)
        return jnp.concatenate([scout, bees]), state._replace(visited=visited)

    def wanted(self, state: Hive, context: Context) -> Array:
        return (jnp.arange(self.population + 1) > 0) | self._abandoned(state, context).any()

    def tell(
        self, state: Hive, key: Array, points: Points, scores: Scores, context: Context
    ) -> Hive:
        abandoned = self._abandoned(state, context)
        sources = state.sources.replaced(abandoned, Population(points[:1], scores[:1]))
        failures = jnp.where(abandoned, 0, state.failures)

        # Several onlookers can visit one source, and the best of them challenges it.
        visits = state.visited[None] == jnp.arange(self.population)[:, None]
        offers = jnp.where(visits, context.fitness(scores[1:])[None], jnp.inf)
        improved = offers.min(axis=1) < context.fitness(sources.scores)
        champions = 1 + jnp.argmin(offers, axis=1)
        return state._replace(
            sources=sources.replaced(improved, Population(points[champions], scores[champions])),
            failures=jnp.where(improved, 0, failures + visits.sum(axis=1)),
        )

    def _abandoned(self, state: Hive, context: Context) -> Array:
        """A mask of at most one source."""
        exhausted = state.failures.astype(float) > self.patience * state.sources.points.size
        stalest = jnp.arange(self.population) == jnp.argmax(state.failures)
        return exhausted & stalest & (context.step % 2 == 0)


def nectar(fitness: Array) -> Array:
    """A source's appeal to onlookers."""
    return jnp.where(fitness >= 0, 1 / (1 + abs(fitness)), 1 - fitness) + LEAST_NECTAR
