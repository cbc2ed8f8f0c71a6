"""Steps that several algorithms share."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxopf.search.algorithm import Context, Points, Scores


class Population(NamedTuple):
    points: Points
    scores: Scores

    def best(self, context: Context) -> Array:
        """The fittest point, as a batch of one."""
        return self.points[jnp.argmin(context.fitness(self.scores))][None]

    def replaced(self, where: Array, others: "Population") -> "Population":
        """The members of `others` where the mask holds, and its own elsewhere."""
        return jax.tree.map(lambda new, old: jnp.where(where[:, None], new, old), others, self)

    def challenged(self, rivals: "Population", context: Context) -> "Population":
        """Each member gives way to its rival, unless that is worse."""
        return self.replaced(context.fitness(rivals.scores) <= context.fitness(self.scores), rivals)


def index_besides(key: Array, size: Array | int, *taken: Array) -> Array:
    """For each member, a uniform index below `size` that is none of its distinct `taken` ones."""
    draw = jax.random.randint(key, taken[0].shape, 0, size - len(taken))
    # The draw-th free index is the draw plus the taken ones up to it; each pass finds one more.
    index = draw
    for _ in taken:
        index = draw + sum((other <= index).astype(draw.dtype) for other in taken)
    return index


def one_control(key: Array, points: Points) -> Array:
    """A mask that picks one control of each point at random."""
    count, controls = points.shape
    return jax.random.randint(key, (count, 1), 0, controls) == jnp.arange(controls)[None]


def crossed(key: Array, parents: Points, mutants: Points, rate: Array | float) -> Points:
    """Binomial crossover, which takes at least one control from the mutant."""
    chance_key, forced_key = jax.random.split(key)
    by_chance = jax.random.uniform(chance_key, parents.shape) < rate
    return jnp.where(by_chance | one_control(forced_key, parents), mutants, parents)
