"""The whale optimisation algorithm."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxopf.search import draws
from jaxopf.search.algorithm import Algorithm, Context, Points, Scores
from jaxopf.search.algorithms.population import Followers, Population


class WOA(Algorithm):
    """The whale optimisation algorithm of Mirjalili and Lewis (2016).

    A whale either spirals round the best point so far, or encircles a prey: that point or, on a
    long stride, random whales. As published, encircling depends on where the origin lies. In the
    authors' code a random whale may have moved already; here all move at once.

        x ← best + exp(b·l)·cos(2π·l)·|best - x|,   l uniform from -1 or -2 to 1
        x ← prey - A·|C·prey - x|,   A = a·(2·rand - 1),   C = 2·rand

    Attributes:
        reach: The paper's a at the start. It falls linearly to 0 over the budget.
        spiral: b, how fast the spiral widens.

    Examples:
        >>> import jax, jaxopf
        >>> bowl = jaxopf.Function(lambda x: ((x - 1) ** 2).sum(), [-5, -5], [5, 5])
        >>> found = jaxopf.run(bowl, jaxopf.WOA(spiral=0.5), jax.random.key(0))
        >>> found.point.round(1).tolist()
        [1.0, 1.0]

    References:
        Mirjalili and Lewis, *Adv. Eng. Softw.* 95, 2016.
    """

    population: int = 30
    reach: float = 2.0
    spiral: float = 1.0

    def check(self) -> None:
        self.require(self.reach > 0, f"reach must be positive, not {self.reach}")
        self.require(0 <= self.spiral <= 100, f"spiral must be from 0 to 100, not {self.spiral}")

    def init(self, key: Array, points: Points, scores: Scores, context: Context) -> Followers:
        return Followers(points, Population(points, scores).fittest(1, context))

    def ask(self, state: Followers, key: Array, context: Context) -> tuple[Points, Followers]:
        whale_key, other_key = jax.random.split(draws.light(key))
        whales, best = state.points, state.leader.points
        first, second, along, coin = jax.random.uniform(whale_key, (4, self.population, 1))
        stride = self.reach * (1 - context.progress) * (2 * first - 1)  # A, eq. 2.3
        # The code, unlike the paper, draws another whale for each control, and lets l fall to -2.
        others = jax.random.randint(other_key, whales.shape, 0, self.population)
        prey = jnp.where(abs(stride) < 1, best, jnp.take_along_axis(whales, others, axis=0))
        encircling = prey - stride * abs(2 * second * prey - whales)  # eqs. 2.2 and 2.8
        turns = 1 - (2 + context.progress) * along  # l
        coil = jnp.exp(self.spiral * turns) * jnp.cos(2 * jnp.pi * turns)
        return jnp.where(coin < 0.5, encircling, best + coil * abs(best - whales)), state

    def tell(
        self, state: Followers, key: Array, points: Points, scores: Scores, context: Context
    ) -> Followers:
        return state.moved(Population(points, scores), context)
