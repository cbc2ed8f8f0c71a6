"""Random numbers from an explicit key, by SplitMix64 (Steele, Lea and Flood, 2014).

On a CPU, JAX's default generator would take a fifth of a search's time, and most of an algorithm's
compile time, since each draw and each split is a loop of its own. Here a key seeds a stream whose
nth word is a few multiplications away.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.random import define_prng_impl

GAMMA = np.uint64(0x9E3779B97F4A7C15)
MIXERS = ((30, np.uint64(0xBF58476D1CE4E5B9)), (27, np.uint64(0x94D049BB133111EB)))


def words(key: Array, shape: tuple[int, ...]) -> Array:
    """64 random bits for each entry."""
    return _stream(jax.random.key_data(key), shape)


def uniform(key: Array, shape: tuple[int, ...]) -> Array:
    """Numbers in [0, 1), with 52 random bits each."""
    exponent_of_one = np.uint64(0x3FF << 52)
    return jax.lax.bitcast_convert_type(words(key, shape) >> 12 | exponent_of_one, np.float64) - 1


def step_keys(key: Array, step: Array | int) -> Array:
    """Two ordinary JAX keys for each step of a search."""
    data = _halves(_stream(jax.random.key_data(key), (2,), skip=2 * step))
    return jax.random.wrap_key_data(data, impl="threefry2x32")


def light(key: Array) -> Array:
    """A key with which `jax.random`'s functions draw by SplitMix64, if 64-bit types are on."""
    if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        return key
    return jax.random.wrap_key_data(jax.random.key_data(key)[:2], impl=_SPLITMIX)  # type: ignore[arg-type]


def _stream(data: Array, shape: tuple[int, ...], skip: Any = 0) -> Array:
    high, low = data[:2].astype(jnp.uint64)
    counter = jnp.arange(1, math.prod(shape) + 1, dtype=jnp.uint64).reshape(shape)
    word = (high << 32 | low) + (counter + jnp.asarray(skip).astype(jnp.uint64)) * GAMMA
    for shift, multiplier in MIXERS:
        word = (word ^ word >> shift) * multiplier
    return word ^ word >> 31


def _halves(word: Array) -> Array:
    """A word as the data of a key."""
    shifts = np.array([32, 0], np.uint64).reshape(*[1] * word.ndim, 2)
    return (word[..., None] >> shifts).astype(jnp.uint32)


_SPLITMIX = define_prng_impl(
    key_shape=(2,),
    seed=lambda seed: _halves(seed.astype(jnp.uint64)),
    split=lambda data, shape: _halves(_stream(data, tuple(shape))),
    random_bits=lambda data, bits, shape: (_stream(data, tuple(shape)) >> 64 - bits).astype(
        f"uint{bits}"
    ),
    fold_in=lambda data, number: _halves(_stream(data, (), skip=number)),
    name="splitmix64",
    tag="mix",
)
