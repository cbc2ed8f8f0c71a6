"""The differential search algorithm."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jaxopf.search import draws
from jaxopf.search.algorithm import Algorithm, Context, Points, Scores
from jaxopf.search.algorithms.population import Population, outside

MOST_SHARE = 0.3  # p1 and p2 are uniform up to this. It fixes a shape, so it is not a setting.


class DifferentialSearch(Algorithm):
    """The differential search algorithm of Civicioglu (2012), in its bijective form.

    Each member moves some of its controls towards a donor, and stays there unless that is worse.
    The donors are the members shuffled, and a batch shares one heavy-tailed scale. The author's
    code also has three forms that prefer good donors, and lets the old member win a tie.

        x ← x + s·(donor - x),   s = -2 / ln(rand)

    Examples:
        >>> import jax, jaxopf
        >>> bowl = jaxopf.Function(lambda x: ((x - 1) ** 2).sum(), [-5, -5], [5, 5])
        >>> found = jaxopf.run(bowl, jaxopf.DifferentialSearch(), jax.random.key(0))
        >>> found.point.round(1).tolist()
        [1.0, 1.0]

    References:
        Civicioglu, *Comput. Geosci.* 46, 2012.
    """

    population: int = 30

    def init(self, key: Array, points: Points, scores: Scores, context: Context) -> Population:
        return Population(points, scores)

    def ask(self, state: Population, key: Array, context: Context) -> tuple[Points, Population]:
        donor_key, scale_key, mask_key, wall_key, fresh_key = jax.random.split(draws.light(key), 5)
        members = state.points
        donors = members[jnp.argsort(jax.random.uniform(donor_key, (self.population,)))]
        scale = -2 / jnp.log(jax.random.uniform(scale_key, ()))  # 1 / Gamma(shape 1, scale 1/2)
        moves = jnp.where(moving(mask_key, *members.shape), scale * (donors - members), 0)
        stopovers = members + moves
        # Half of the controls that leave the box are drawn afresh. The driver clips the rest.
        lost = outside(stopovers, context) & (jax.random.uniform(wall_key, members.shape) < 0.5)
        return jnp.where(lost, context.uniform(fresh_key, self.population), stopovers), state

    def tell(
        self, state: Population, key: Array, points: Points, scores: Scores, context: Context
    ) -> Population:
        return state.challenged(Population(points, scores), context)


def moving(key: Array, count: int, controls: int) -> Array:
    """A mask of the controls that move, by one of three schemes for the whole batch.

    Half of the time each member picks ⌈p2·controls⌉ of them, with repeats. Otherwise it picks one
    or, with the chance p1, moves each at a random rate of its own.
    """
    scheme_key, pick_key, rate_key = jax.random.split(key, 3)
    coin, chance, first, second = jax.random.uniform(scheme_key, (4,))
    several, most = coin < 0.5, math.ceil(MOST_SHARE * controls)
    picks = jax.random.randint(pick_key, (count, most), 0, controls)
    used = jnp.arange(float(most)) < jnp.where(several, MOST_SHARE * second * controls, 1)
    picks = jnp.where(used[None], picks, picks[:, :1])
    picked = jnp.zeros((count, controls), bool).at[jnp.arange(count)[:, None], picks].set(True)
    rolls = jax.random.uniform(rate_key, (count, 1 + controls))
    by_rate = rolls[:, 1:] < rolls[:, :1]
    return jnp.where(~several & (chance < MOST_SHARE * first), by_rate, picked)
