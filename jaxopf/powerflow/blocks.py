"""Arithmetic on complex numbers and small blocks that are held as real arrays, lanes last."""

import functools
import operator

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

Pair = Float[Array, "*rows 2 lane"]
Block = Float[Array, "*rows 2 2 lane"]

TAN_EIGHTH = float(np.tan(np.pi / 8))
# arctan(s)/s as a polynomial in s², highest power first: Chebyshev interpolation up to tan²(π/8).
ARCTAN_SERIES = (
    np.polynomial.Chebyshev.interpolate(
        lambda z: np.arctan(np.sqrt(z)) / np.sqrt(z), 10, domain=(0, TAN_EIGHTH**2)
    )
    .convert(kind=np.polynomial.Polynomial)
    .coef[::-1]
    .tolist()
)


def pattern(like: Array, *values: int) -> np.ndarray:
    """Two or four constants as a pair or a block that broadcasts against `like`."""
    shape = (2, 1) if len(values) == 2 else (2, 2, 1)
    return np.array(values, like.dtype).reshape((1,) * (like.ndim - len(shape)) + shape)


def as_pairs(values: np.ndarray) -> np.ndarray:
    """Complex numbers as real pairs with a lane axis."""
    return np.stack([values.real, values.imag], axis=-1)[..., None]


def pair(real: Float[Array, "*rows lane"], imaginary: Float[Array, "*rows lane"]) -> Pair:
    """Stacks by a select, which XLA fuses into vector code where a concatenation branches."""
    real, imaginary = real[..., None, :], imaginary[..., None, :]
    return jnp.where(pattern(real, 1, 0) > 0, real, imaginary)


def times(a: Pair, b: Pair) -> Pair:
    """The complex product a·b."""
    return a[..., :1, :] * b + (a[..., 1:, :] * pattern(a, -1, 1)) * b[..., ::-1, :]


def times_conjugate(a: Pair, b: Pair) -> Pair:
    """The complex product a·conj(b)."""
    return b[..., :1, :] * a + (b[..., 1:, :] * pattern(b, 1, -1)) * a[..., ::-1, :]


def squared_magnitude(a: Pair) -> Float[Array, "*rows lane"]:
    return a[..., 0, :] ** 2 + a[..., 1, :] ** 2


def angle(a: Pair) -> Float[Array, "*rows lane"]:
    """The argument in radians, to the last bit or two.

    XLA's arctan2 is a scalar library call that would take a fifth of a power flow's time.
    """
    x, y = a[..., 0, :], a[..., 1, :]
    across, up = jnp.where(x < 0, -x, x), jnp.where(y < 0, -y, y)
    # Turn the first quadrant back by 0, π/4 or π/2, which leaves at most π/8 for the series.
    low, high = up <= TAN_EIGHTH * across, across < TAN_EIGHTH * up
    rise = jnp.where(low, up, jnp.where(high, -across, up - across))
    run = jnp.where(low, across, jnp.where(high, up, up + across))
    slope = rise / jnp.where(run == 0, 1, run)
    series = functools.reduce(lambda total, c: total * slope**2 + c, ARCTAN_SERIES)
    turn = slope * series + jnp.where(low, 0.0, jnp.where(high, np.pi / 2, np.pi / 4))
    turn = jnp.where(x < 0, np.pi - turn, turn)
    return jnp.where(y < 0, -turn, turn)


def apply(block: Block, vector: Pair) -> Pair:
    """The product of a block and a vector, of any size."""
    terms = (block[..., k, :] * vector[..., k : k + 1, :] for k in range(vector.shape[-2]))
    return functools.reduce(operator.add, terms)


def multiply(a: Block, b: Block) -> Block:
    """The product of two blocks, of any size."""
    terms = (a[..., k : k + 1, :] * b[..., k : k + 1, :, :] for k in range(a.shape[-2]))
    return functools.reduce(operator.add, terms)


def invert(block: Block, both: Bool[Array, "*rows lane"]) -> Block:
    """Inverts a pivot, or only its upper left entry where `both` is false.

    That one mask takes a PV bus's reactive equation and its voltage out of the system: whatever
    stands in their row and column is only ever multiplied by the zeros put here.
    """
    a, b, c, d = (block[..., row, column, :] for row in (0, 1) for column in (0, 1))
    scale = 1 / jnp.where(both, a * d - b * c, a)
    adjugate = jnp.where(pattern(block, 1, 0, 0, 1) > 0, block[..., ::-1, ::-1, :], -block)
    masked = jnp.where(both[..., None, None, :], adjugate, pattern(block, 1, 0, 0, 0))
    return masked * scale[..., None, None, :]
