"""The hybrid of particle swarm and gravitational search."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxopf.search import draws
from jaxopf.search.algorithm import Algorithm, Context, Points, Scores
from jaxopf.search.algorithms.gravitational_search import masses
from jaxopf.search.algorithms.population import Population, widths

TOTAL_MASS = 5
FIRST_SPEED = 0.3  # a standard deviation, in widths


class Particles(NamedTuple):
    members: Population
    velocities: Points  # in the controls' own units
    leader: Population  # the best so far


class PSOGSA(Algorithm):
    """PSOGSA of Mirjalili and Mohd Hashim (2010), a particle swarm with gravity.

    As in the authors' code, every particle pulls on each control apart, whatever the distance.
    Unlike there, lengths are shares of the box's widths, and the masses are GSA's. The code
    measures them from 0.99 times the worst fitness, so a constant added to the objective would
    change them.

        v ← rand·v + c1·rand·G·Σ rand·m_k·sign(x_k - x) + c2·rand·(best - x)
        x ← x + v

    Attributes:
        gravity: G0, in widths. The authors take 1, whatever the box.
        decay: α, in G = G0·exp(-α·progress).
        c1: The weight of gravity.
        c2: The weight of the pull to the best point so far.

    Examples:
        >>> import jax, jaxopf
        >>> bowl = jaxopf.Function(lambda x: ((x - 1) ** 2).sum(), [-5, -5], [5, 5])
        >>> found = jaxopf.run(bowl, jaxopf.PSOGSA(c2=2), jax.random.key(0))
        >>> found.point.round(1).tolist()
        [1.0, 1.0]

    References:
        Mirjalili and Mohd Hashim, ICCIA, 2010.
    """

    population: int = 30
    gravity: float = 1.0
    decay: float = 23.0
    c1: float = 0.5
    c2: float = 1.5

    def check(self) -> None:
        for name in ("gravity", "decay", "c1", "c2"):
            self.require(getattr(self, name) >= 0, f"{name} must not be negative")

    def init(self, key: Array, points: Points, scores: Scores, context: Context) -> Particles:
        members = Population(points, scores)
        speeds = FIRST_SPEED * jax.random.normal(draws.light(key), points.shape)
        return Particles(members, speeds * widths(context), members.fittest(1, context))

    def ask(self, state: Particles, key: Array, context: Context) -> tuple[Points, Particles]:
        pull_key, weight_key = jax.random.split(draws.light(key))
        points = state.members.points
        mass = TOTAL_MASS * masses(context.fitness(state.members.scores))
        sides = jnp.sign(points[:, None] - points[None])  # (pulling, pulled, control)
        pulls = jax.random.uniform(pull_key, sides.shape) * mass[:, None, None] * sides
        gravity = self.gravity * jnp.exp(-self.decay * context.progress) * widths(context)

        inertia, first, second = jax.random.uniform(weight_key, (3, *points.shape))
        velocities = (  # eq. 9
            inertia * state.velocities
            + self.c1 * first * gravity * pulls.sum(axis=0)
            + self.c2 * second * (state.leader.points - points)
        )
        return points + velocities, state._replace(velocities=velocities)

    def tell(
        self, state: Particles, key: Array, points: Points, scores: Scores, context: Context
    ) -> Particles:
        members = Population(points, scores)
        leader = state.leader.joined(members).fittest(1, context)
        return Particles(members, state.velocities, leader)
