"""Success-history adaptive differential evolution with a shrinking population."""

from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxopf.search import draws
from jaxopf.search.algorithm import Algorithm, Context, Points, Scores
from jaxopf.search.algorithms.population import Population, crossed, index_besides

LAST_POPULATION = 4
ARCHIVE_RATE = 2.6  # it fixes a shape, so it cannot be a traced setting
SPREAD = 0.1  # of F and CR around a remembered value
TERMINAL = -1.0  # a remembered CR that gives 0 from then on
LARGEST_GAIN = 1e200  # stands in for the gain over a parent that could not be evaluated


class Memory(NamedTuple):
    scales: Array
    crossovers: Array
    slot: Array  # the next to be overwritten


class Lineage(NamedTuple):
    members: Population  # best first; the rows from `size` on are dead
    size: Array
    archive: Points  # beaten parents; the rows from `archived` on are empty
    archived: Array
    memory: Memory
    scales: Array  # F of each trial under way
    crossovers: Array  # and its CR


class LSHADE(Algorithm):
    """L-SHADE of Tanabe and Fukunaga (2014).

    It is `DE` with another mutant, and with F and CR drawn for each trial around values that
    have succeeded. The guide is one of the best members, and b may be a parent that was beaten:

        v = x + F·(guide - x) + F·(a - b)
        F ~ Cauchy(M_F, 0.1),   CR ~ Normal(M_CR, 0.1)
        M = Σ gain·value² / Σ gain·value, over a generation's successful trials

    Attributes:
        population: The first size, which falls linearly to 4. The paper takes 18 for each control.
        memory: H, how many generations' successful F and CR are remembered.
        elite: p, the share of the population that a mutant's guide is drawn from.

    Examples:
        >>> import jax, jaxopf
        >>> bowl = jaxopf.Function(lambda x: ((x - 1) ** 2).sum(), [-5, -5], [5, 5])
        >>> found = jaxopf.run(bowl, jaxopf.LSHADE(population=36), jax.random.key(0))
        >>> found.point.round(1).tolist()
        [1.0, 1.0]

    References:
        Tanabe and Fukunaga, IEEE CEC, 2014.
    """

    population: int = 100
    memory: int = 6
    elite: float = 0.11

    def check(self) -> None:
        self.require(
            self.population >= LAST_POPULATION,
            f"population must be at least {LAST_POPULATION}, not {self.population}",
        )
        self.require(self.memory >= 1, f"memory must be at least 1, not {self.memory}")
        self.require(0 < self.elite <= 1, f"elite must be above 0 and at most 1, not {self.elite}")

    def init(self, key: Array, points: Points, scores: Scores, context: Context) -> Lineage:
        size, zero = jnp.asarray(self.population, int), jnp.zeros((), int)
        members = _ranked(Population(points, scores), size, context)
        archive = jnp.zeros((round(ARCHIVE_RATE * self.population), points.shape[1]))
        half, unset = jnp.full(self.memory, 0.5, float), jnp.zeros(self.population)
        return Lineage(members, size, archive, zero, Memory(half, half, zero), unset, unset)

    def ask(self, state: Lineage, key: Array, context: Context) -> tuple[Points, Lineage]:
        memory_key, guide_key, plus_key, minus_key, cross_key = jax.random.split(
            draws.light(key), 5
        )
        scales, crossovers = recalled(state.memory, memory_key, self.population)
        parents, own = state.members.points, jnp.arange(self.population)

        # current-to-pbest/1, whose subtracted point may come from the archive
        elite = jnp.maximum(_share(self.elite, state.size), 2)
        guides = parents[jax.random.randint(guide_key, own.shape, 0, elite)]
        plus = index_besides(plus_key, state.size, own)
        minus = index_besides(minus_key, state.size + state.archived, own, plus)
        living = (minus < state.size)[:, None]
        subtracted = jnp.where(living, parents[minus], state.archive[minus - state.size])
        mutants = parents + scales[:, None] * (guides - parents + parents[plus] - subtracted)

        walls = jnp.clip(mutants, context.lower[None], context.upper[None])
        mutants = jnp.where(walls == mutants, mutants, (walls + parents) / 2)
        trials = crossed(cross_key, parents, mutants, crossovers[:, None])
        return trials, state._replace(scales=scales, crossovers=crossovers)

    def wanted(self, state: Lineage, context: Context) -> Array:
        return jnp.arange(self.population) < state.size

    def tell(
        self, state: Lineage, key: Array, points: Points, scores: Scores, context: Context
    ) -> Lineage:
        old, new = context.fitness(state.members.scores), context.fitness(scores)
        beaten = new < old
        gains = jnp.where(beaten, jnp.minimum(old - new, LARGEST_GAIN), 0)
        if self.constraints == "epsilon":
            gains = levelled(gains, old > state.members.scores[:, 0])
        planned = self.population + (LAST_POPULATION - self.population) * context.progress
        size = jnp.round(planned).astype(int)

        members = state.members.challenged(Population(points, scores), context)
        return state._replace(
            members=_ranked(members, size, context),
            size=size,
            archive=_with_beaten(state, beaten, draws.light(key)),
            archived=jnp.minimum(state.archived + beaten.sum(), _share(ARCHIVE_RATE, size)),
            memory=remembered(state.memory, state.scales, state.crossovers, gains),
        )


class LSHADEEC(LSHADE):
    """L-SHADE with the epsilon-constraint comparison of Takahama and Sakai (2006).

    Points whose summed violation is within a level ε rank by objective, and the others behind them
    by violation. With t the share of the budget that is spent:

        ε = max(ε(0)·(1 - 2t)⁵, 5e-7)

    Examples:
        >>> import jax, jaxopf
        >>> bowl = jaxopf.Function(lambda x: ((x - 1) ** 2).sum(), [-5, -5], [5, 5])
        >>> found = jaxopf.run(bowl, jaxopf.LSHADEEC(), jax.random.key(0))
        >>> found.point.round(1).tolist()
        [1.0, 1.0]

    References:
        Takahama and Sakai, IEEE CEC, 2006.
    """

    constraints: Literal["penalty", "static", "rules", "epsilon"] = "epsilon"


def levelled(gains: Array, beyond: Array) -> Array:
    """Scales the gains of the parents within the ε level, and of those `beyond`, to means of 1.

    The former gain in objective and the latter in violation, and the two have no common unit.
    """

    def mean(kind: Array) -> Array:
        return jnp.where(kind, gains, 0).sum() / (kind & (gains > 0)).sum(dtype=float)

    return jnp.where(gains > 0, gains / jnp.where(beyond, mean(beyond), mean(~beyond)), 0)


def recalled(memory: Memory, key: Array, count: int) -> tuple[Array, Array]:
    """Draws F and CR for each trial, around a random slot of the memory."""
    slot_key, scale_key, crossover_key = jax.random.split(key, 3)
    slots = jax.random.randint(slot_key, (count,), 0, len(memory.scales))
    scale, crossover = memory.scales[slots], memory.crossovers[slots]
    # A Cauchy draw repeated until it is positive, by inverting its distribution from zero up.
    least = jnp.arctan(-scale / SPREAD)
    angles = jax.random.uniform(scale_key, (count,), minval=least, maxval=jnp.pi / 2)
    normal = crossover + SPREAD * jax.random.normal(crossover_key, (count,))
    crossovers = jnp.where(crossover == TERMINAL, 0, jnp.clip(normal, 0, 1))
    return jnp.minimum(scale + SPREAD * jnp.tan(angles), 1), crossovers


def remembered(memory: Memory, scales: Array, crossovers: Array, gains: Array) -> Memory:
    """Stores the Lehmer means of F and CR, weighted by gain, if any trial gained."""

    def lehmer_mean(values: Array) -> Array:
        total = gains @ values
        return gains @ values**2 / jnp.where(total > 0, total, 1)

    success = (gains > 0).any()
    here = success & (jnp.arange(len(memory.scales)) == memory.slot)
    ended = (memory.crossovers == TERMINAL) | (gains @ crossovers == 0)
    return Memory(
        jnp.where(here, lehmer_mean(scales), memory.scales),
        jnp.where(here, jnp.where(ended, TERMINAL, lehmer_mean(crossovers)), memory.crossovers),
        (memory.slot + success.astype(int)) % len(memory.scales),
    )


def _with_beaten(state: Lineage, beaten: Array, key: Array) -> Points:
    """The archive with the beaten parents: in its free rows, then in place of random ones."""
    room, rows = _share(ARCHIVE_RATE, state.size), len(state.archive)
    free = state.archived + jnp.cumsum(beaten) - 1
    place = jnp.where(free < room, free, jax.random.randint(key, beaten.shape, 0, room))
    # The last to claim a row gets it, on any device.
    claims = jnp.where(beaten, jnp.arange(len(beaten)), -1)
    parent = jnp.full(rows, -1).at[place].max(claims)
    return jnp.where(parent[:, None] >= 0, state.members.points[parent], state.archive)


def _share(rate: Array | float, size: Array) -> Array:
    return jnp.round(rate * size.astype(float)).astype(int)


def _ranked(members: Population, size: Array, context: Context) -> Population:
    """Dead rows score infinity, so that a stable sort leaves them last."""
    order = jnp.argsort(context.fitness(members.scores), stable=True)
    living = (jnp.arange(len(order)) < size)[:, None]
    return Population(members.points[order], jnp.where(living, members.scores[order], jnp.inf))
