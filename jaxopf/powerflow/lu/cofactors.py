"""Inverts symmetric 4×4 pivots by cofactors, which need no pivoting and so suit every lane."""

import functools
import itertools

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxopf.powerflow.blocks import Block
from jaxopf.powerflow.sums import take

PAIRS = list(itertools.combinations(range(4), 2))


def _entry(row: int, column: int) -> int:
    """Only the upper triangle is read, so that rounding cannot make the inverse unsymmetric."""
    return 4 * min(row, column) + max(row, column)


def _expansion(row: int, column: int) -> list[tuple[int, int, int]]:
    """A cofactor along the other row of its half: each term's sign, entry and minor."""
    row, column = sorted((row, column))
    others, terms = [k for k in range(4) if k != column], []
    for n, k in enumerate(others):
        left, right = (j for j in others if j != k)
        minor = PAIRS.index((left, right)) + (len(PAIRS) if row < 2 else 0)
        terms.append(((-1) ** (row + column + n), _entry(row ^ 1, k), minor))
    return terms


# The entries of a·d − b·c for the six 2×2 minors of rows 0 and 1, then those of rows 2 and 3.
MINORS = np.array(
    [
        [_entry(top, left), _entry(top + 1, right), _entry(top, right), _entry(top + 1, left)]
        for top in (0, 2)
        for left, right in PAIRS
    ],
    np.int32,
).T
COFACTORS = np.array([_expansion(i, j) for i in range(4) for j in range(4)], np.int32)


def adjugate(block: Block) -> tuple[Block, Array]:
    """The inverse times the determinant, and the determinant."""
    entries = jnp.moveaxis(block.reshape(*block.shape[:-3], 16, -1), -2, 0)
    a, d, b, c = (take(entries, places) for places in MINORS)
    minors, shape = a * d - b * c, (16, *[1] * (entries.ndim - 1))
    terms = (
        sign.astype(float).reshape(shape) * take(entries, entry) * take(minors, minor)
        for sign, entry, minor in COFACTORS.transpose(1, 2, 0)
    )
    cofactors = functools.reduce(jnp.add, terms)
    determinant = functools.reduce(jnp.add, (entries[k] * cofactors[k] for k in range(4)))
    return jnp.moveaxis(cofactors, 0, -2).reshape(block.shape), determinant


def invert_symmetric(block: Block) -> Block:
    cofactors, determinant = adjugate(block)
    return cofactors * (1 / determinant)[..., None, None, :]


def negative_eigenvalues(blocks: Block) -> Array:
    """How many some blocks have in all: by Jacobi, the changes of sign of their leading minors."""
    a, b, c, d, e, f, g, h, i, j = (
        blocks[:, row, column] for row in range(4) for column in range(row, 4)
    )
    top = a * e - b * b, a * f - b * c, a * g - b * d, b * f - c * e, b * g - d * e, c * g - d * f
    low = c * g - d * f, c * i - d * h, c * j - d * i, f * i - g * h, f * j - g * i, h * j - i * i
    third = h * top[0] - f * top[1] + c * top[3]
    signs = 1, -1, 1, 1, -1, 1
    fourth = sum(sign * x * y for sign, x, y in zip(signs, top, low[::-1], strict=True))
    negative = [minor < 0 for minor in (jnp.ones_like(a), a, top[0], third, fourth)]
    changes = (jnp.sum(x != y, axis=0) for x, y in itertools.pairwise(negative))
    return functools.reduce(jnp.add, changes)
