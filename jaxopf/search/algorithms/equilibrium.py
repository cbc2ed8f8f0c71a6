"""The equilibrium optimiser."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxopf.search import draws
from jaxopf.search.algorithm import Algorithm, Context, Points, Scores
from jaxopf.search.algorithms.population import Population

CANDIDATES = 4  # for the equilibrium; their mean is a fifth


class Mixture(NamedTuple):
    particles: Population
    candidates: Population  # the best so far


class EO(Algorithm):
    """The equilibrium optimiser of Faramarzi, Heidarinejad, Stephens and Mirjalili (2020).

    Each particle decays towards one of five candidates, and stays there unless that is worse. As
    published, the generation rate depends on where the origin lies. The candidates are the four
    best points so far and their mean, where the authors' code discards one that is displaced.

    With e the candidate, λ uniform from 0 to 1, and p the share of the budget that is spent:

        x ← e + (x - e)·F + G/λ·(1 - F)
        F = ±a1·(exp(-λ·t) - 1),   t = (1 - p)^(a2·p)
        G = rand/2·(e - λ·x)·F, or 0 with the chance GP

    Attributes:
        exploration: a1, the scale of a move.
        exploitation: a2, how fast the moves shrink over the budget.
        generation: GP, the chance that a move has no generation term.

    Examples:
        >>> import jax, jaxopf
        >>> bowl = jaxopf.Function(lambda x: ((x - 1) ** 2).sum(), [-5, -5], [5, 5])
        >>> found = jaxopf.run(bowl, jaxopf.EO(generation=0.3), jax.random.key(0))
        >>> found.point.round(1).tolist()
        [1.0, 1.0]

    References:
        Faramarzi, Heidarinejad, Stephens and Mirjalili, *Knowl.-Based Syst.* 191, 2020.
    """

    population: int = 30
    exploration: float = 2.0
    exploitation: float = 1.0
    generation: float = 0.5

    def check(self) -> None:
        self.require(
            self.population >= CANDIDATES,
            f"population must be at least {CANDIDATES}, not {self.population}",
        )
        self.require(self.exploration > 0, f"exploration must be positive, not {self.exploration}")
        self.require(self.exploitation >= 0, "exploitation must not be negative")
        self.require(0 <= self.generation <= 1, "generation must be a chance from 0 to 1")

    def init(self, key: Array, points: Points, scores: Scores, context: Context) -> Mixture:
        particles = Population(points, scores)
        return Mixture(particles, particles.fittest(CANDIDATES, context))

    def ask(self, state: Mixture, key: Array, context: Context) -> tuple[Points, Mixture]:
        pool_key, control_key, particle_key = jax.random.split(draws.light(key), 3)
        points, best = state.particles.points, state.candidates.points
        pool = jnp.concatenate([best, best.mean(axis=0, keepdims=True)])
        targets = pool[jax.random.randint(pool_key, (self.population,), 0, len(pool))]
        chance, side = jax.random.uniform(control_key, (2, *points.shape))
        size, coin = jax.random.uniform(particle_key, (2, self.population, 1))

        turnover = 1 - chance  # λ, a divisor, so never 0
        time = (1 - context.progress) ** (self.exploitation * context.progress)  # eq. 9
        decay = self.exploration * jnp.sign(side - 0.5) * (jnp.exp(-turnover * time) - 1)  # eq. 11
        weight = jnp.where(coin >= self.generation, size / 2, 0)  # GCP, eq. 15
        rate = weight * (targets - turnover * points) * decay  # G, eqs. 13 and 14
        return targets + (points - targets) * decay + rate / turnover * (1 - decay), state  # eq. 16

    def tell(
        self, state: Mixture, key: Array, points: Points, scores: Scores, context: Context
    ) -> Mixture:
        moved = Population(points, scores)
        candidates = state.candidates.joined(moved).fittest(CANDIDATES, context)
        return Mixture(state.particles.challenged(moved, context), candidates)
