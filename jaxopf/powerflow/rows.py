"""Work that is the same for every row of some arrays.

A GPU takes all rows at once. A CPU takes them in turn: what a row needs in between then
stays in the first cache, and XLA cannot fuse the work into each of its users and so repeat it.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxopf.powerflow.loops import get, loop, put


def each_row(on_gpu: bool, function: Callable[..., Array], into: Array, *arrays: Array) -> Array:
    """`function(*arrays)`, written over `into`."""
    return update_rows(on_gpu, lambda _, *rows: function(*rows), into, *arrays)


def update_rows(
    on_gpu: bool, function: Callable[..., Array], array: Array, *others: Array
) -> Array:
    """`function(array, *others)`, in place."""
    if on_gpu:
        return function(array, *others)

    def body(index: Array, array: Array) -> Array:
        return put(array, index, function(*(get(each, index) for each in (array, *others))))

    return loop(0, len(array), body, array)


def largest(on_gpu: bool, function: Callable[..., Array], *arrays: Array) -> Array:
    """In each lane, the largest of the non-negative `function(*arrays)`; NaN if there is one."""
    if on_gpu:
        return function(*arrays).max(axis=0)

    def body(index: Array, most: Array) -> Array:
        return jnp.maximum(most, function(*(get(array, index) for array in arrays)))

    return loop(0, len(arrays[0]), body, jnp.zeros(max(array.shape[-1] for array in arrays)))
