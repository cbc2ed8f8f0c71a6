"""The grey wolf optimiser."""

from typing import NamedTuple

import jax
from jax import Array

from jaxopf.search import draws
from jaxopf.search.algorithm import Algorithm, Context, Points, Scores
from jaxopf.search.algorithms.population import Population

LEADERS = 3  # alpha, beta and delta


class Pack(NamedTuple):
    wolves: Points
    leaders: Population  # the best so far


class GWO(Algorithm):
    """The grey wolf optimiser of Mirjalili, Mirjalili and Lewis (2014).

    Each wolf x moves to the mean of three points, one for each of the three best so far:

        leader - A·|C·leader - x|,   A = a·(2·rand - 1),   C = 2·rand

    Attributes:
        reach: The paper's a at the start. It falls linearly to 0 over the budget.

    Examples:
        >>> import jax, jaxopf
        >>> bowl = jaxopf.Function(lambda x: ((x - 1) ** 2).sum(), [-5, -5], [5, 5])
        >>> found = jaxopf.run(bowl, jaxopf.GWO(reach=1.5), jax.random.key(0))
        >>> found.point.round(1).tolist()
        [1.0, 1.0]

    References:
        Mirjalili, Mirjalili and Lewis, *Adv. Eng. Softw.* 69, 2014.
    """

    population: int = 30
    reach: float = 2.0

    def check(self) -> None:
        self.require(
            self.population >= LEADERS,
            f"population must be at least {LEADERS}, not {self.population}",
        )
        self.require(self.reach > 0, f"reach must be positive, not {self.reach}")

    def init(self, key: Array, points: Points, scores: Scores, context: Context) -> Pack:
        return Pack(points, Population(points, scores).fittest(LEADERS, context))

    def ask(self, state: Pack, key: Array, context: Context) -> tuple[Points, Pack]:
        first, second = jax.random.uniform(draws.light(key), (2, LEADERS, *state.wolves.shape))
        leaders = state.leaders.points[:, None]
        stride = self.reach * (1 - context.progress) * (2 * first - 1)  # A, eq. 3.3
        distance = abs(2 * second * leaders - state.wolves[None])  # eqs. 3.4 and 3.5
        return (leaders - stride * distance).mean(axis=0), state

    def tell(
        self, state: Pack, key: Array, points: Points, scores: Scores, context: Context
    ) -> Pack:
        seen = state.leaders.joined(Population(points, scores))
        return Pack(points, seen.fittest(LEADERS, context))
