"""The block LU for a GPU, where a launch costs more than the arithmetic of a small grid.

Each level of pivots is one kernel, which gathers from the blocks that are left and writes a new,
shorter array of them. The right side is one more column, so there is no forward substitution, and
no factors are kept.
"""

import dataclasses
import itertools
from collections import defaultdict
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Integer

from jaxopf.powerflow.blocks import Block, Pair, apply, multiply, pair, pattern
from jaxopf.powerflow.lu import cofactors
from jaxopf.powerflow.lu.ordering import Ordering
from jaxopf.powerflow.sums import Grouped, spread, take

# The last buses are eliminated from each other's rows too (Gauss-Jordan). That fills their block,
# and spares a launch of back substitution for each of their many narrow levels.
TOP = 16
RIGHT = -1  # the column of the right side

Places = dict[tuple[int, int], int]  # where an array holds the block of a row and a column


class Reduction(NamedTuple):
    """A_ij − Σ A_ik·A_kk⁻¹·A_kj over a level's pivots k, for some of the blocks that are left."""

    terms: Grouped  # place of (i, j) <- places of (i, k), (k, k) and (k, j)
    exists: Bool[Any, " block"]  # whether (i, j) had a place, or is new fill


class Substitution(NamedTuple):
    """x_k = A_kk⁻¹·(b_k − Σ A_kj·x_j), for some buses k."""

    terms: Grouped  # place of (k, k) <- place of (k, j), and of x_j among the solved
    right: Integer[Any, " bus"]  # place of b_k


class Level(NamedTuple):
    reductions: tuple[Reduction, ...]  # their results, joined, are the next level's blocks
    substitution: Substitution | None  # of its pivots, unless they are in the top


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class LevelLU:
    """Index tables of the elimination."""

    rows: Integer[Any, " slot"]  # the bus of each slot's row
    levels: tuple[Level, ...]
    top: Substitution
    place: Integer[Any, " bus"]  # of each bus among the solved, which begin with a zero

    @classmethod
    def plan(cls, ordering: Ordering, edges: np.ndarray) -> "LevelLU":
        """`edges` are those that were ordered."""
        slots, buses = ordering.slots, sum(i == j for i, j in ordering.slots)
        order = [bus for pivots in ordering.levels[::-1] for bus in pivots]
        solved = {bus: place for place, bus in enumerate(order, 1)}
        joined = [(i, j) for ends in edges.tolist() for i, j in (ends, ends[::-1])]
        places = {(bus, bus): bus for bus in order}
        places |= {(i, j): slots[i, j] for i, j in joined if i in solved and j in solved}
        places |= {(bus, RIGHT): len(slots) + bus for bus in order}

        levels: list[Level] = []
        top: list[int] = []
        for pivots in ordering.levels:
            in_top = solved[pivots[-1]] <= TOP
            substitution = None if in_top else _substitution(places, pivots, solved)
            reductions, places = _eliminate(places, set(pivots), in_top)
            levels.append(Level(reductions, substitution))
            top = pivots + top if in_top else top
        return cls(
            rows=np.array([row for row, _ in slots], np.int32),
            levels=tuple(levels),
            top=_substitution(places, top, solved),
            place=np.array([solved.get(bus, 0) for bus in range(buses)], np.int32),
        )

    def solve(self, matrix: Block, both: Array, right_side: Pair) -> Pair:
        """Solves one system; `both` masks the buses that have two unknowns."""
        # A bus that holds its voltage has the equation Δ|V| = 0 in place of its reactive one.
        own = (np.arange(len(matrix)) < len(both))[:, None, None, None]
        held = ~spread(both[:, None, None], self.rows, matrix.shape[1:])
        held &= pattern(matrix, 0, 0, 1, 1) > 0
        matrix = jnp.where(held, own * pattern(matrix, 0, 0, 0, 1), matrix)
        right_side = jnp.where(pair(jnp.ones_like(both), both), right_side, 0)
        return self.solve_whole(matrix, right_side)[0]

    def solve_whole(self, matrix: Block, right_side: Pair) -> tuple[Pair, Block]:
        """The solution with nothing masked, and the pivots. Blocks may be 4×4, if symmetric."""
        # The right side fills every column of a block, so that it is reduced like any other.
        columns = jnp.repeat(right_side[:, :, None], matrix.shape[2], axis=2)
        blocks = _in_one_kernel([matrix, columns])

        pending = []
        for level in self.levels:
            if level.substitution is not None:
                pending.append((level.substitution, blocks))
            if level.reductions:
                blocks = _in_one_kernel([_reduce(each, blocks) for each in level.reductions])
        solution, pivots = jnp.zeros_like(right_side[:1]), []
        for substitution, reduced in [(self.top, blocks), *pending[::-1]]:
            solution = _in_one_kernel([solution, _substitute(substitution, reduced, solution)])
            pivots.append(take(reduced, substitution.terms.targets))
        return take(solution, self.place), jnp.concatenate(pivots)


def _in_one_kernel(parts: list[Array]) -> Array:
    """Joins arrays. Without the barrier XLA joins them in their users, and launches each part."""
    return lax.optimization_barrier(jnp.concatenate(parts))


def _reduce(reduction: Reduction, blocks: Block) -> Block:
    def term(left: Array, pivot: Array, right: Array) -> Block:
        shape = blocks.shape[1:]
        if shape[0] == 4:
            adjugate, determinant = cofactors.adjugate(take(blocks, pivot))
            product = multiply(take(blocks, left), multiply(adjugate, take(blocks, right)))
            return product / determinant[..., None, None, :]
        rows = (spread(blocks[:, k, None], right, shape) for k in (0, 1))
        columns = (spread(blocks[:, :, k, None], left, shape) for k in (0, 1))
        upper, lower, determinant = _cramer(blocks[:, :, :, None, None], pivot, *rows)
        return (next(columns) * upper + next(columns) * lower) / determinant

    old = jnp.where(reduction.exists[:, None, None, None], take(blocks, reduction.terms.targets), 0)
    return old - reduction.terms.total(term) if reduction.terms.used.size else old


def _substitute(substitution: Substitution, blocks: Block, solution: Pair) -> Pair:
    terms, shape = substitution.terms, solution.shape[1:]

    def rest(rows: slice) -> Array:
        def term(block: Array, bus: Array) -> Any:
            return sum(
                spread(blocks[:, rows, k], block, shape) * spread(solution[:, k, None], bus, shape)
                for k in range(shape[0])
            )

        right = spread(blocks[:, rows, 0], substitution.right, shape)
        return right - terms.total(term) if terms.used.size else right

    if shape[0] == 4:
        adjugate, determinant = cofactors.adjugate(take(blocks, terms.targets))
        return apply(adjugate, rest(slice(4))) / determinant[..., None, :]
    sides = rest(slice(0, 1)), rest(slice(1, 2))
    upper, lower, determinant = _cramer(blocks[:, :, :, None], terms.targets, *sides)
    return jnp.where(pattern(solution, 1, 0) > 0, upper, lower) / determinant


def _cramer(blocks: Array, pivot: Array, first: Array, second: Array) -> tuple[Array, Array, Array]:
    """Two numerators and the determinant: XLA gives a division its own kernel unless it is last."""
    shape = first.shape[pivot.ndim :]
    a, b, c, d = (spread(blocks[:, i, j], pivot, shape) for i in (0, 1) for j in (0, 1))
    return d * first - b * second, a * second - c * first, a * d - b * c


def _columns(places: Places) -> dict[int, list[int]]:
    """For each row, where it has blocks off the diagonal."""
    columns = defaultdict(list)
    for i, j in places:
        if i != j:
            columns[i].append(j)
    return columns


def _eliminate(
    places: Places, pivots: set[int], keep_rows: bool
) -> tuple[tuple[Reduction, ...], Places]:
    """The reductions that clear the columns of `pivots`, and the places of the blocks after it."""
    columns = _columns(places)
    terms: dict[tuple[int, int], list[tuple[int, ...]]] = defaultdict(list)
    for i, k in places:
        if k in pivots and i != k:
            for j in columns[k]:
                terms[i, j].append((places[i, k], places[k, k], places[k, j]))
        elif keep_rows or i not in pivots:
            terms.setdefault((i, k), [])
    # Most blocks have no term or one. Taken apart from the rest, they are not padded.
    groups = [[key for key in terms if min(len(terms[key]), 2) == count] for count in range(3)]
    reductions = []
    for keys in filter(None, groups):
        grouped = Grouped.of({n: terms[key] for n, key in enumerate(keys)}, 3)
        old = np.array([places.get(key, 0) for key in keys], np.int32)
        exists = np.array([key in places for key in keys])
        reductions.append(Reduction(grouped._replace(targets=old), exists))
    return tuple(reductions), {key: n for n, key in enumerate(itertools.chain(*groups))}


def _substitution(places: Places, buses: list[int], solved: dict[int, int]) -> Substitution:
    columns = _columns(places)
    terms = {
        places[k, k]: [(places[k, j], solved[j]) for j in columns[k] if j != RIGHT] for k in buses
    }
    return Substitution(Grouped.of(terms, 2), np.array([places[k, RIGHT] for k in buses], np.int32))
