"""The gravitational search algorithm."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxopf.search import draws
from jaxopf.search.algorithm import Algorithm, Context, Points, Scores
from jaxopf.search.algorithms.population import Population, outside, shares, widths

LAST_ATTRACTORS = 0.02  # the share of the agents that still pull at the end
SOFTENING = 2.0**-52  # ε, which is added to each distance


class Agents(NamedTuple):
    members: Population
    velocities: Points  # in shares of the box's widths


class GSA(Algorithm):
    """The gravitational search algorithm of Rashedi, Nezamabadi-pour and Saryazdi (2009).

    The heaviest agents pull on all, and their number falls linearly over the budget. Unlike in
    the authors' code, lengths are shares of the box's widths, and at least one agent pulls.

    An agent's mass m is its lead over the worst, scaled so that the masses add up to 1:

        v ← rand·v + G·Σ rand·m_k·(x_k - x)/‖x_k - x‖
        x ← x + v

    Attributes:
        gravity: G0, in widths. The authors take 100, whatever the box. With much less, the agents
            bunch together and stop before they reach a minimum.
        decay: α, in G = G0·exp(-α·progress).

    Examples:
        >>> import jax, jaxopf
        >>> bowl = jaxopf.Function(lambda x: ((x - 1) ** 2).sum(), [-5, -5], [5, 5])
        >>> found = jaxopf.run(bowl, jaxopf.GSA(decay=15), jax.random.key(0))
        >>> found.point.round(1).tolist()
        [1.0, 1.0]

    References:
        Rashedi, Nezamabadi-pour and Saryazdi, *Inf. Sci.* 179(13), 2009.
    """

    population: int = 50
    gravity: float = 100.0
    decay: float = 20.0

    def check(self) -> None:
        self.require(self.gravity > 0, f"gravity must be positive, not {self.gravity}")
        self.require(self.decay >= 0, "decay must not be negative")

    def init(self, key: Array, points: Points, scores: Scores, context: Context) -> Agents:
        return Agents(Population(points, scores), jnp.zeros_like(points))

    def ask(self, state: Agents, key: Array, context: Context) -> tuple[Points, Agents]:
        pull_key, inertia_key, fresh_key = jax.random.split(draws.light(key), 3)
        points, fitness = state.members.points, context.fitness(state.members.scores)
        share = 1 + (LAST_ATTRACTORS - 1) * context.progress
        attractors = jnp.maximum(jnp.floor(share * self.population + 0.5), 1)  # Kbest, eq. 21
        fitter = (fitness[None] < fitness[:, None]).sum(axis=1, dtype=float)
        pulling = jnp.where(fitter < attractors, masses(fitness), 0)

        places = shares(points, context)
        gaps = places[:, None] - places[None]  # (pulling agent, pulled agent, control)
        strengths = pulling[:, None] / (jnp.linalg.norm(gaps, axis=2) + SOFTENING)
        pulls = jax.random.uniform(pull_key, gaps.shape) * strengths[..., None] * gaps
        acceleration = self.gravity * jnp.exp(-self.decay * context.progress) * pulls.sum(axis=0)
        inertia = jax.random.uniform(inertia_key, points.shape)
        velocities = inertia * state.velocities + acceleration  # eq. 11

        moved = points + velocities * widths(context)
        fresh = context.uniform(fresh_key, self.population)
        moved = jnp.where(outside(moved, context), fresh, moved)
        return moved, state._replace(velocities=velocities)

    def tell(
        self, state: Agents, key: Array, points: Points, scores: Scores, context: Context
    ) -> Agents:
        return state._replace(members=Population(points, scores))


def masses(fitness: Array) -> Array:
    """Each agent's lead over the worst, scaled to a sum of 1 (eqs. 15 and 16).

    One that could not be evaluated has no mass, unless none could.
    """
    known = jnp.isfinite(fitness)
    leads = jnp.where(known, jnp.where(known, fitness, -jnp.inf).max() - fitness, 0)
    leads = jnp.where(leads.max() > 0, leads, (known | ~known.any()).astype(float))
    return leads / leads.sum()
