"""The block LU for a GPU: each level is a few wide gathers and one collision-free scatter."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxopf.powerflow.blocks import Block, Pair, apply, invert, multiply
from jaxopf.powerflow.lu.ordering import Ordering
from jaxopf.powerflow.sums import NOWHERE, Grouped, by_target, take

PADDING = 2.0  # levels share a scan while padding them alike at most doubles their work


class Level(NamedTuple):
    updates: Grouped  # slot (i, j) <- slot (i, k), pivot k, slot (k, j)
    forward: Grouped  # neighbour i <- slot (i, k), pivot k
    backward: Grouped  # pivot k <- slot (k, j), neighbour j


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class LevelLU:
    """Index tables of the factorisation. Factors are the reduced matrix and its inverted pivots.

    Runs of similar levels are stacked and scanned, so that a large grid's long, narrow top does
    not cost compile time.
    """

    runs: tuple[Level, ...]

    @classmethod
    def plan(cls, ordering: Ordering) -> "LevelLU":
        slots, near = ordering.slots, ordering.neighbours
        runs: list[list[Level]] = []
        for pivots in ordering.levels:
            pairs = [(k, i) for k in pivots for i in near[k]]
            updates = [
                (slots[i, j], slots[i, k], k, slots[k, j]) for k, i in pairs for j in near[k]
            ]
            level = Level(
                Grouped.of(by_target(updates), 3),
                Grouped.of(by_target((i, slots[i, k], k) for k, i in pairs), 2),
                Grouped.of({k: [(slots[k, j], j) for j in near[k]] for k in pivots}, 2),
            )
            if runs and _worth_joining([*runs[-1], level]):
                runs[-1].append(level)
            else:
                runs.append([level])
        return cls(tuple(Level(*map(_stack, zip(*run, strict=True))) for run in runs))

    def factor(self, matrix: Block, both: Array) -> tuple[Block, Block]:
        """Factors `matrix`; `both` masks the buses that have two unknowns."""

        def reduce(matrix: Block, level: Level) -> Block:
            # Inverting a pivot anew for each use is cheaper on a GPU than one more kernel launch.
            def term(left: Array, pivot: Array, right: Array) -> Block:
                inverse = invert(take(matrix, pivot), take(both, pivot))
                return multiply(take(matrix, left), multiply(inverse, take(matrix, right)))

            return level.updates.subtract(matrix, term)

        matrix = self._sweep(reduce, matrix)
        return matrix, invert(matrix[: len(both)], both)

    def solve(self, factors: tuple[Block, Block], right_side: Pair) -> Pair:
        matrix, inverses = factors

        def forward(rest: Pair, level: Level) -> Pair:
            def term(slot: Array, pivot: Array) -> Pair:
                return apply(take(matrix, slot), apply(take(inverses, pivot), take(rest, pivot)))

            return level.forward.subtract(rest, term)

        rest = self._sweep(forward, right_side)

        def backward(solution: Pair, level: Level) -> Pair:
            pivots = level.backward.targets
            known = level.backward.total(
                lambda slot, bus: apply(take(matrix, slot), take(solution, bus))
            )
            inside = jnp.minimum(pivots, len(rest) - 1)
            found = apply(take(inverses, inside), take(rest, inside) - known)
            return solution.at[pivots].set(
                found, unique_indices=True, mode="drop", wrap_negative_indices=False
            )

        return self._sweep(backward, jnp.zeros_like(rest), reverse=True)

    def _sweep(
        self, step: Callable[[Array, Level], Array], array: Array, reverse: bool = False
    ) -> Array:
        for run in self.runs[::-1] if reverse else self.runs:
            array, _ = lax.scan(
                lambda a, level: (step(a, level), None), array, run, reverse=reverse
            )
        return array


def _worth_joining(levels: list[Level]) -> bool:
    shapes = np.array([level.updates.used.shape for level in levels])
    small = 256  # so few block products cost no more than their launch
    return len(levels) * shapes.max(axis=0).prod() <= PADDING * (shapes.prod(axis=1) + small).sum()


def _stack(groups: tuple[Grouped, ...]) -> Grouped:
    def padded(arrays: tuple[Any, ...], fill: int) -> np.ndarray:
        shape = np.max([array.shape for array in arrays], axis=0)
        stacked = np.full((len(arrays), *shape), fill, arrays[0].dtype)
        for place, array in enumerate(arrays):
            stacked[place][tuple(map(slice, array.shape))] = array
        return stacked

    targets, sources, used = zip(*groups, strict=True)
    return Grouped(padded(targets, NOWHERE), padded(sources, 0), padded(used, 0))
