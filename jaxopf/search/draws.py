"""Bulk random numbers from an explicit key, by SplitMix64 (Steele, Lea and Flood, 2014).

On a CPU, `jax.random` would take a fifth of a search's time for the hundred numbers that each
candidate needs. Here the key, itself a `jax.random` output, seeds a counter-based stream.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

GAMMA = np.uint64(0x9E3779B97F4A7C15)
MIXERS = ((30, np.uint64(0xBF58476D1CE4E5B9)), (27, np.uint64(0x94D049BB133111EB)))


def words(key: Array, shape: tuple[int, ...]) -> Array:
    """64 random bits for each entry."""
    high, low = jax.random.key_data(key)[:2].astype(jnp.uint64)
    counter = jnp.arange(1, math.prod(shape) + 1, dtype=jnp.uint64).reshape(shape)
    word = (high << 32 | low) + counter * GAMMA
    for shift, multiplier in MIXERS:
        word = (word ^ word >> shift) * multiplier
    return word ^ word >> 31


def uniform(key: Array, shape: tuple[int, ...]) -> Array:
    """Numbers in [0, 1), with 52 random bits each."""
    exponent_of_one = np.uint64(0x3FF << 52)
    return jax.lax.bitcast_convert_type(words(key, shape) >> 12 | exponent_of_one, np.float64) - 1
