"""Checks on the arguments that every kind of run takes."""

import numbers
from typing import Any

import jax
import numpy as np

from jaxopf.errors import InputError
from jaxopf.search.algorithm import Algorithm


def as_key(key: Any) -> jax.Array:
    """A typed PRNG key, from one or from the raw form of `jax.random.PRNGKey`."""
    if isinstance(key, jax.core.Tracer):
        raise InputError("A run compiles and batches itself: use replications=, not jit or vmap.")
    if isinstance(key, jax.Array | np.ndarray):
        if jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key) and key.shape == ():
            return key  # type: ignore[return-value]
        if key.dtype == np.uint32 and key.shape == (2,):
            return jax.random.wrap_key_data(jax.numpy.asarray(key))
    example = key if isinstance(key, numbers.Integral) else 0
    raise InputError(f"key must be one JAX PRNG key, such as jax.random.key({example}).")


def check_effort(algorithm: Algorithm, replications: int, evaluations: int) -> None:
    """Refuses counts that make no sense."""
    for name, count in (("replications", replications), ("evaluations", evaluations)):
        if isinstance(count, bool) or not isinstance(count, numbers.Integral) or count < 1:
            raise InputError(f"{name} must be a whole number of at least 1, not {count!r}.")
    if evaluations < algorithm.population:
        raise InputError(
            f"A budget of {evaluations} evaluations is below {type(algorithm).__name__}'s "
            f"population of {algorithm.population}, which alone needs that many."
        )
