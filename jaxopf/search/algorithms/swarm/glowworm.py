"""Glowworm swarm optimisation."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxopf.search import draws
from jaxopf.search.algorithm import Algorithm, Context, Points, Scores
from jaxopf.search.algorithms.population import shares

DARKEST = 1e200  # stands in for the fitness of a glowworm that could not be evaluated


class Glow(NamedTuple):
    points: Points
    scores: Scores  # a fading mean of each glowworm's scores, which stands for its luciferin
    ranges: Array  # within which each looks for brighter ones


class Glowworm(Algorithm):
    """Glowworm swarm optimisation of Krishnanand and Ghose (2009).

    Each glowworm takes a step of fixed length towards a brighter neighbour. It was made to find
    many peaks at once. Only the ratios of differences in luciferin matter, so the authors' γ and
    first level drop out.

    Unlike in their code, all move at once, and a step through a wall ends on it. Lengths are
    shares of the diagonal of the box, scaled to a cube. The defaults are the authors' on a square
    of ±3, but for the sensor range, which they choose for each problem.

    With l the luciferin, and y drawn from the n brighter ones in the range r by their lead in it:

        l ← (1 - ρ)·l - γ·fitness
        x ← x + s·(y - x)/‖y - x‖
        r ← clip(r + β·(n_t - n), 0, r_s)

    Attributes:
        step: s, the length of a step.
        sight: r_s, the sensor range, at which each range starts and which it never exceeds.
        widening: β, by how much a range grows for each neighbour that is missing.
        neighbours: n_t, how many brighter neighbours a glowworm wants.
        decay: ρ, the share of the luciferin that fades in a step.

    Examples:
        >>> import jax, jaxopf
        >>> bowl = jaxopf.Function(lambda x: ((x - 1) ** 2).sum(), [-5, -5], [5, 5])
        >>> found = jaxopf.run(bowl, jaxopf.Glowworm(step=0.005), jax.random.key(0))
        >>> found.point.round(1).tolist()
        [1.0, 1.0]

    References:
        Krishnanand and Ghose, *Swarm Intell.* 3(2), 2009.
    """

    population: int = 100
    step: float = 0.0035
    sight: float = 1.0
    widening: float = 0.0094
    neighbours: float = 5.0
    decay: float = 0.4

    def check(self) -> None:
        for name in ("step", "sight", "widening", "neighbours"):
            self.require(getattr(self, name) > 0, f"{name} must be positive")
        self.require(0 < self.decay <= 1, f"decay must be above 0 and at most 1, not {self.decay}")

    def init(self, key: Array, points: Points, scores: Scores, context: Context) -> Glow:
        return Glow(points, scores, jnp.full(self.population, self.sight, float))

    def ask(self, state: Glow, key: Array, context: Context) -> tuple[Points, Glow]:
        places = shares(state.points, context)
        free = jnp.maximum((context.upper > context.lower).sum(dtype=float), 1)
        distances = jnp.sqrt(((places[:, None] - places[None]) ** 2).sum(axis=2) / free)
        fitness = jnp.minimum(context.fitness(state.scores), DARKEST)
        leads = fitness[:, None] - fitness[None]  # of each column's glowworm over the row's
        seen = (leads > 0) & (distances < state.ranges[:, None])

        # A roulette on the neighbours' leads.
        wheel = jnp.cumsum(jnp.where(seen, leads, 0), axis=1)
        ball = jax.random.uniform(draws.light(key), (self.population, 1)) * wheel[:, -1:]
        chosen = jnp.argmax(seen & (wheel >= ball), axis=1)
        distance = distances[jnp.arange(self.population), chosen]
        share = jnp.where(seen.any(axis=1) & (distance > 0), self.step / distance, 0)
        moved = state.points + share[:, None] * (state.points[chosen] - state.points)

        missing = self.neighbours - seen.sum(axis=1, dtype=float)
        ranges = jnp.clip(state.ranges + self.widening * missing, 0, self.sight)
        return moved, state._replace(ranges=ranges)

    def tell(
        self, state: Glow, key: Array, points: Points, scores: Scores, context: Context
    ) -> Glow:
        # The weights 1, 1 - ρ, (1 - ρ)², ... of all batches so far, the first population included.
        total = (1 - (1 - self.decay) ** (context.step.astype(float) + 2)) / self.decay
        mean = state.scores + (scores - state.scores) / total
        # After a failed evaluation the mean starts afresh.
        return Glow(points, jnp.where(jnp.isfinite(mean), mean, scores), state.ranges)
