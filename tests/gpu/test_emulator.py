"""The emulator itself: small JAX programs give the CPU's values on it.

Integers must be equal. Floats may differ by a program's `ulps`: of each element, or, where sums
cancel (`summed`), of the largest one.
"""

# ruff: noqa: E731

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from tests.gpu.both import emulated

pytestmark = [pytest.mark.gpu, emulated]

rng = np.random.default_rng(0)
X, Y = rng.normal(size=(2, 3001))
POSITIVE = np.exp(3 * X)
MATRIX = rng.normal(size=(131, 257))
INDEX = rng.integers(0, 97, X.size)
BITS, MORE_BITS = rng.integers(-(2**63), 2**63, (2, 1000)) >> rng.integers(0, 64, (2, 1000))
EDGES = np.array(
    [0.0, -0.0, 0.5, -0.5, 1, -1, 1.5, 2.5, -2.5, 3e9, -3e9, 1e30, np.inf, -np.inf, np.nan]
)
PAIRS = tuple(a.ravel() for a in np.meshgrid(EDGES, EDGES))
INTEGERS = ["int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64"]
PROGRAMS = {}


def program(name, function, *arguments, ulps=0, summed=False):
    PROGRAMS[name] = function, arguments, ulps, summed


def integer_operations(a, b):
    by = b & 127
    shifts = (
        lax.shift_left(a, by),
        lax.shift_right_logical(a, by),
        lax.shift_right_arithmetic(a, by),
    )
    quotients = lax.div(a, b), lax.rem(a, b), a // 7, a % 10
    bits = a & b, a | ~b, a ^ b, lax.clz(a), lax.population_count(a)
    return a + b, a - b, a * b, -a, abs(a), a < b, jnp.maximum(a, b), shifts, quotients, bits


def edge_operations(a, b):
    order = a < b, a <= b, a == b, a != b, ~(a > b), jnp.minimum(a, b), jnp.maximum(a, b)
    rounded = jnp.floor(a), jnp.ceil(a), jnp.round(a), lax.round(a), jnp.trunc(a), jnp.sign(a)
    return a + b, a * b, order, rounded, jnp.copysign(a, b), jnp.isfinite(a), jnp.fmod(a, b)


def elementary(x, p):
    growing = jnp.exp(5 * x), jnp.expm1(x), jnp.log(p), jnp.log1p(p), p**x, jnp.cbrt(x)
    return growing, x / p, jnp.sqrt(p), lax.rsqrt(p), jnp.tanh(x), lax.erf(x), jnp.arctan2(x, p)


def collatz(n):
    step = lambda s: (jnp.where(s[0] % 2, 3 * s[0] + 1, s[0] // 2), s[1] + 1)
    return lax.while_loop(lambda s: s[0] > 1, step, (n, 0))[1]


def scatters(x, i):
    zero = jnp.zeros(97, x.dtype)
    return zero.at[i].add(x), zero.at[i].max(x), zero.at[i].min(x)


def random_integers(seed):
    key = jax.random.key(seed)
    draws = jax.random.bits(key, (999,)), jax.random.randint(key, (999,), 0, 77)
    return draws, jax.random.permutation(key, 200), jax.random.uniform(key, (999,))


for t in INTEGERS:
    program(t, integer_operations, BITS.astype(t), MORE_BITS.astype(t))
for t in "float32", "float64":
    x, positive = X.astype(t), POSITIVE.astype(t)
    program(f"edges-{t}", edge_operations, *(a.astype(t) for a in PAIRS))
    program(f"elementary-{t}", elementary, x, positive, ulps=8)
    angles = x * 10 ** (INDEX % 30.0).astype(t)  # the large ones take libdevice's slow path
    program(f"trigonometry-{t}", lambda x: (jnp.sin(x), jnp.cos(x), jnp.tan(x)), angles, ulps=4)
    values = np.concatenate([EDGES, x * 200]).astype(t)
    program(f"to-integer-{t}", lambda x: [x.astype(t) for t in INTEGERS], values)
    sums = lambda m: (m.sum(), m.sum(0), m.sum(1), m.max(0), m.min(1), m[:, :8].sum(1))
    program(f"reduce-{t}", sums, MATRIX.astype(t) + 1, ulps=16, summed=True)
    program(f"scatter-{t}", scatters, x, INDEX, ulps=8, summed=True)
    program(f"sort-{t}", lambda x: (jnp.sort(x), jnp.argsort(x)), values)
for t in "int8", "int32", "int64":
    program(f"scatter-{t}", scatters, BITS.astype(t), INDEX[: BITS.size])
for t in jnp.float16, jnp.bfloat16:
    halves = lambda a, b: (a + b, a * b, a < b, -a, jnp.maximum(a, b), a.astype("float32"))
    program(t.dtype.name, halves, X[:2048].astype(t), Y[:2048].astype(t))
program("to-float", lambda i: [i.astype(t).astype(f) for t in INTEGERS for f in "fd"], BITS)
program("narrow", lambda x: (x.astype("float32"), x.astype("float32").astype("float16")), X * 1e3)
program("complex", lambda z: (z * z[::-1], 1 / z, abs(z), jnp.exp(z)), X + 1j * Y, ulps=8)
program("argmin", lambda m: (m.argmin(), m.argmin(0), m.argmax(1)), MATRIX.round(1))
program("any-all", lambda m: ((m > 3).any(0), (m > -3).all(1), (m > 0).sum()), MATRIX)
program(
    "cumulative",
    lambda x, i: (x.cumsum(), i.cumsum(), lax.cummax(x)),
    X,
    INDEX,
    ulps=32,
    summed=True,
)
program(
    "sort-rows",
    lambda m: (jnp.sort(m, 0), jnp.argsort(m.round(), 1), jnp.argsort(m.ravel())),
    MATRIX,
)
program("top-k", lambda m: lax.top_k(m, 5), MATRIX)
program(
    "transpose",
    lambda m: (m.T + 1, (m > 0).T, m[:128, :256].reshape(8, 64, 64).swapaxes(0, 2)),
    MATRIX,
)
program(
    "transpose-vectors",
    lambda m: [m.astype(t).T for t in ("float32", "int16", "int8")],
    MATRIX[:128, :256] * 9,
)
program(
    "concatenate",
    lambda x, y: (jnp.concatenate([x, -y, x[::3]]), jnp.pad(x, 5), jnp.roll(y, 7)),
    X,
    Y,
)
program("gather", lambda m, i: (m[i, i[::-1]], m[i[:40]], jnp.asarray(POSITIVE)[i]), MATRIX, INDEX)
program(
    "update",
    lambda m, k: lax.dynamic_update_slice(m, -lax.dynamic_slice(m, (k, 2), (9, 50)), (3, k)),
    MATRIX,
    17,
)
program("contract", lambda m: (m[:20, None] * m[None, :30]).sum(-1), MATRIX, ulps=16, summed=True)
program("window", lambda m: lax.reduce_window(m, -np.inf, lax.max, (3, 4), (2, 1), "SAME"), MATRIX)
program("search", lambda x, y: jnp.searchsorted(jnp.sort(x), y), X, Y)
program("while", jax.vmap(collatz), INDEX[:100] + 1)
program("scan", lambda m: lax.scan(lambda c, r: (c / 2 + r, c.max()), m[0], m), MATRIX)
program(
    "switch",
    lambda k, x: [lax.switch(k + j, [jnp.negative, jnp.abs, jnp.square], x) for j in range(3)],
    0,
    X,
)
program("random-integers", random_integers, 5)
program(
    "random-normal",
    lambda s: [jax.random.normal(jax.random.key(s), (5000,), t) for t in "fd"],
    5,
    ulps=16,
    summed=True,
)
program("gradient", jax.grad(lambda x: jax.nn.logsumexp(jnp.sin(x) * x)), X, ulps=16, summed=True)
program("large", lambda k: (jnp.arange(3_000_000) * k % 1001).reshape(3, -1).sum(1), 12345)


def error_in_ulps(got, wanted, summed):
    """Infinite if integers, NaNs or infinities differ."""
    if got.dtype != wanted.dtype or got.shape != wanted.shape:
        return np.inf
    if not jnp.issubdtype(wanted.dtype, jnp.inexact):
        return 0 if np.array_equal(got, wanted) else np.inf
    limits = jnp.finfo(wanted.dtype)
    got, wanted = (a.astype(complex) for a in (got, wanted))
    differ = (got != wanted) & ~(np.isnan(got) & np.isnan(wanted))
    scale = (
        np.abs(wanted).max() if summed else np.maximum(np.abs(wanted[differ]), float(limits.tiny))
    )
    errors = np.abs(got[differ] - wanted[differ]) / scale / float(limits.eps)
    return np.nan_to_num(errors, nan=np.inf, posinf=np.inf).max(initial=0)


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_program_gives_the_cpus_values(float64, name):
    function, arguments, ulps, summed = PROGRAMS[name]
    results = []
    for device in jax.devices("gpu")[0], jax.devices("cpu")[0]:
        leaves = jax.tree.leaves(jax.jit(function)(*jax.device_put(arguments, device)))
        assert all(leaf.devices() == {device} for leaf in leaves)
        results.append([np.asarray(leaf) for leaf in leaves])
    assert max(error_in_ulps(*pair, summed) for pair in zip(*results, strict=True)) <= ulps
