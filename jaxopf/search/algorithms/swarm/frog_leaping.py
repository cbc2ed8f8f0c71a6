"""The shuffled frog-leaping algorithm.

A batch holds one try from each memeplex. A memeplex that has made its leaps waits for the others,
at no cost, and then all are shuffled. That keeps the original's order.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxopf.search import draws
from jaxopf.search.algorithm import Algorithm, Context, Points, Scores
from jaxopf.search.algorithms.population import Population

TO_LOCAL_BEST, TO_GLOBAL_BEST, AT_RANDOM = range(3)  # a frog's tries, in order


class Pond(NamedTuple):
    frogs: Population
    memeplexes: Array  # the frogs of each, as (memeplex, member)
    leader: Points  # the best frog at the last shuffle, as a batch of one
    leaps: Array  # that each memeplex has made since then
    tries: Array  # that have failed in its leap under way
    leapers: Array  # the frog that makes that leap


class SFLA(Algorithm):
    """The shuffled frog-leaping algorithm of Eusuff, Lansey and Pasha (2006).

    The frogs are dealt into memeplexes by rank. In each, the worst of a random few leaps towards
    the best of those, failing that towards the best of all, and failing that anywhere. Unlike in
    the original, a leap is not rounded to whole numbers and has no longest length.

        worst ← worst + reach·rand·(goal - worst)

    Attributes:
        memeplex: n, the frogs in each. If some are left over, the worst sit out a round.
        submemeplex: q, how many of them are drawn for a leap. Better ones are likelier.
        leaps: N, how many each memeplex makes between two shuffles.
        reach: The longest leap, as a multiple of the way to its goal. At the original's 1, no
            frog ever passes its goal.

    Examples:
        >>> import jax, jaxopf
        >>> bowl = jaxopf.Function(lambda x: ((x - 1) ** 2).sum(), [-5, -5], [5, 5])
        >>> found = jaxopf.run(bowl, jaxopf.SFLA(reach=2), jax.random.key(0))
        >>> found.point.round(1).tolist()
        [1.0, 1.0]

    References:
        Eusuff, Lansey and Pasha, *Eng. Optim.* 38(2), 2006.
    """

    population: int = 200
    memeplex: int = 10
    submemeplex: int = 5
    leaps: int = 10
    reach: float = 1.0

    def check(self) -> None:
        self.require(
            2 <= self.submemeplex <= self.memeplex <= self.population,
            "submemeplex must be at least 2, memeplex at least that, and population at least that, "
            f"not {self.submemeplex}, {self.memeplex} and {self.population}",
        )
        self.require(self.leaps >= 1, f"leaps must be at least 1, not {self.leaps}")
        self.require(self.reach > 0, f"reach must be positive, not {self.reach}")

    def init(self, key: Array, points: Points, scores: Scores, context: Context) -> Pond:
        return self._shuffled(Population(points, scores), context)

    def ask(self, state: Pond, key: Array, context: Context) -> tuple[Points, Pond]:
        draw_key, share_key, fresh_key = jax.random.split(draws.light(key), 3)
        points, count = state.frogs.points, len(state.memeplexes)
        order = jnp.argsort(context.fitness(state.frogs.scores)[state.memeplexes], axis=1)
        ranked = jnp.take_along_axis(state.memeplexes, order, axis=1)
        # The first to arrive in a race at the rates n, ..., 1 are a weighted draw without repeats.
        rates = jnp.arange(float(self.memeplex), 0, -1)[None]
        times = -jnp.log(jax.random.uniform(draw_key, ranked.shape)) / rates
        drawn = jax.lax.top_k(-times, self.submemeplex)[1]
        best, worst = (ranked[jnp.arange(count), end] for end in (drawn.min(1), drawn.max(1)))

        first_try = state.tries == TO_LOCAL_BEST
        leapers = jnp.where(first_try, worst, state.leapers)
        goals = jnp.where(first_try[:, None], points[best], state.leader)
        share = self.reach * jax.random.uniform(share_key, (count, 1))
        landings = points[leapers] + share * (goals - points[leapers])
        fresh = context.uniform(fresh_key, count)
        landings = jnp.where(state.tries[:, None] == AT_RANDOM, fresh, landings)
        return landings, state._replace(leapers=leapers)

    def wanted(self, state: Pond, context: Context) -> Array:
        return state.leaps < self.leaps

    def tell(
        self, state: Pond, key: Array, points: Points, scores: Scores, context: Context
    ) -> Pond:
        leapers = jax.tree.map(lambda rows: rows[state.leapers], state.frogs)
        gained = context.fitness(scores) < context.fitness(leapers.scores)
        active = state.leaps < self.leaps
        landed = active & (gained | (state.tries == AT_RANDOM))
        leapers = leapers.replaced(landed, Population(points, scores))
        frogs = jax.tree.map(lambda old, new: old.at[state.leapers].set(new), state.frogs, leapers)
        state = state._replace(
            frogs=frogs,
            leaps=state.leaps + landed.astype(int),
            tries=jnp.where(active & ~landed, state.tries + 1, TO_LOCAL_BEST),
        )
        finished = (state.leaps == self.leaps).all()
        shuffled = self._shuffled(frogs, context)
        return jax.tree.map(lambda new, old: jnp.where(finished, new, old), shuffled, state)

    def _shuffled(self, frogs: Population, context: Context) -> Pond:
        count = self.population // self.memeplex
        order = jnp.argsort(context.fitness(frogs.scores))
        memeplexes = order[: count * self.memeplex].reshape(self.memeplex, count).T
        zeros = jnp.zeros(count, int)
        return Pond(frogs, memeplexes, frogs.points[order[:1]], zeros, zeros, memeplexes[:, -1])
