"""Runs a function that wants its batch on the last axis, under any `vmap` and in tiles."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap

VECTOR = 8  # float32 lanes in a 256-bit register
NARROWEST = 32  # LLVM unrolls shorter loops into scalar code before it can vectorise them


def tile_width(lanes: int, widest: int) -> int:
    """The width of the equal tiles that hold `lanes` lanes with the least padding."""
    if lanes <= VECTOR:
        return lanes
    even = math.ceil(lanes / math.ceil(lanes / widest))
    return max(NARROWEST, VECTOR * math.ceil(even / VECTOR))


def batch_size(count: int, most: int) -> int:
    """For a GPU: a power of two, so that few programs are compiled and under half is padding."""
    return min(most, 1 << (count - 1).bit_length())


def lanes_last(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: jnp.moveaxis(leaf, 0, -1), tree)


def lanes_first(tree: Any, lanes: int | None = None) -> Any:
    """Moves the lane axis to the front and, if `lanes` is given, broadcasts it to that length."""

    def move(leaf: Array) -> Array:
        leaf = jnp.moveaxis(leaf, -1, 0)
        return jnp.broadcast_to(leaf, (lanes or len(leaf), *leaf.shape[1:]))

    return jax.tree.map(move, tree)


def lanewise(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """Gives `function(shared, batch)` a batch-first interface whose `vmap`s fold into its lanes.

    `shared.tile` is the widest tile. Leaves of `batch` have one entry for each lane, or a single
    one for all. `function` sees them with that axis last, and returns its results likewise.
    """
    jitted = jax.jit(function)

    @custom_vmap
    def tiled(shared: Any, batch: Any) -> Any:
        leaves, structure = jax.tree.flatten(batch)
        lanes = max(map(len, leaves))
        width = tile_width(lanes, shared.tile)
        count = math.ceil(lanes / width)

        def split(leaf: Array) -> Array:
            # Padding repeats the last lane, so it never holds a tile up.
            spare = jnp.broadcast_to(leaf[-1:], (count * width - lanes, *leaf.shape[1:]))
            return jnp.concatenate([leaf, spare]).reshape(count, width, *leaf.shape[1:])

        def run(tiles: list[Array | None]) -> Any:
            merged = [a if b is None else b for a, b in zip(leaves, tiles, strict=True)]
            results = jitted(shared, lanes_last(jax.tree.unflatten(structure, merged)))
            return lanes_first(results, width)

        results = lax.map(run, [split(leaf) if len(leaf) == lanes else None for leaf in leaves])
        return jax.tree.map(lambda x: x.reshape(count * width, *x.shape[2:])[:lanes], results)

    @tiled.def_vmap
    def fold(size: int, mapped: Any, shared: Any, batch: Any) -> tuple[Any, Any]:
        if any(jax.tree.leaves(mapped[0])):  # different grids cannot share lanes
            results = lax.map(
                lambda i: tiled(
                    *jax.tree.map(lambda m, x: x[i] if m else x, tuple(mapped), (shared, batch))
                ),
                jnp.arange(size),
            )
        else:
            lanes = max(jax.tree.leaves(jax.tree.map(lambda m, x: x.shape[m], mapped[1], batch)))

            def merge(is_mapped: bool, leaf: Array) -> Array:
                if not is_mapped and len(leaf) == 1:
                    return leaf
                leaf = leaf if is_mapped else leaf[None]
                rest = leaf.shape[2:]
                return jnp.broadcast_to(leaf, (size, lanes, *rest)).reshape(size * lanes, *rest)

            results = tiled(shared, jax.tree.map(merge, mapped[1], batch))
            results = jax.tree.map(lambda x: x.reshape(size, lanes, *x.shape[1:]), results)
        return results, jax.tree.map(lambda _: True, results)

    return tiled
