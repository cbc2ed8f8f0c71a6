"""Inverts symmetric 4×4 pivots by cofactors, which need no pivoting and so suit every lane."""

import itertools

import numpy as np
from jax import Array
from jaxtyping import Float

from jaxopf.powerflow.sums import take

PAIRS = list(itertools.combinations(range(4), 2))


def _entry(row: int, column: int) -> int:
    """Only the upper triangle is read, so that rounding cannot make the inverse unsymmetric."""
    return 4 * min(row, column) + max(row, column)


def _expansion(row: int, column: int) -> list[tuple[int, int, int]]:
    """A cofactor along the row's partner: the sign, the entry and the minor of each term."""
    row, column = sorted((row, column))
    others, minors = [k for k in range(4) if k != column], 6 * (row < 2)
    return [
        ((-1) ** (row + column + n), _entry(row ^ 1, k), minors + PAIRS.index(tuple(rest)))
        for n, k in enumerate(others)
        for rest in [[j for j in others if j != k]]
    ]


# The entries of a·d − b·c for the six 2×2 minors of rows 0 and 1, then those of rows 2 and 3.
MINORS = np.int32(
    [
        [_entry(top, left), _entry(top + 1, right), _entry(top, right), _entry(top + 1, left)]
        for top in (0, 2)
        for left, right in PAIRS
    ]
).T
COFACTORS = np.int32([_expansion(i, j) for i in range(4) for j in range(4)]).transpose(1, 2, 0)


def invert_symmetric(block: Float[Array, "4 4 lane"]) -> Float[Array, "4 4 lane"]:
    entries = block.reshape(16, -1)
    a, d, b, c = (take(entries, places) for places in MINORS)
    minors = a * d - b * c
    cofactors = sum(
        np.float64(sign)[:, None] * take(entries, entry) * take(minors, minor)
        for sign, entry, minor in COFACTORS
    )
    determinant = sum(entries[k] * cofactors[k] for k in range(4))
    return (cofactors * (1 / determinant)[None]).reshape(block.shape)
