"""Compiler options for our own programs on a CPU, as far as this JAX computes rightly with them."""

import contextlib
import functools
import itertools
import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jaxlib
import numpy as np
from jax import Array, lax

Options = dict[str, Any]

# They are for speed alone, and stand in the order in which they are given up.
FAST: Options = {
    "xla_cpu_prefer_vector_width": 512,
    # At level 3, LLVM unrolls a loop over few lanes into scalar code before it can vectorise it.
    "xla_backend_optimization_level": 2,
    # The older emitters, while XLA has them, compile in 0.6 of the time and run as fast.
    "xla_cpu_use_fusion_emitters": False,
}
if jaxlib.__version__ == "0.11.1":  # with AVX-512, its arctan is then wrong by up to 1
    del FAST["xla_cpu_prefer_vector_width"]

# XLA has vector code of its own for such functions. Each stands with its reference.
FUNCTIONS: dict[Callable[..., Any], Callable[..., Any]] = {
    lax.atan: np.arctan,
    lax.sin: np.sin,
    lax.cos: np.cos,
    lax.tan: np.tan,
    lax.tanh: np.tanh,
    lax.exp: np.exp,
    lax.expm1: np.expm1,
    lax.log: np.log,
    lax.log1p: np.log1p,
    lax.rsqrt: lambda x: x**-0.5,
    lax.erf: np.vectorize(math.erf),
}
SAMPLE = np.linspace(-3.1, 3.3, 67)  # enough for several of the widest vectors, and a remainder
ULPS = 64  # by which a sound function may differ


@functools.cache
def sound_options() -> Options:
    """The most of `FAST` that XLA accepts, and under which the `FUNCTIONS` are right.

    That depends on the processor as well as on JAX, so each process tries for itself.
    """
    wrong: list[str] = []
    cpu = jax.local_devices(backend="cpu")[0]
    with jax.enable_x64(True), jax.default_device(cpu), jax.core.eval_context():
        samples: list[np.ndarray] = [SAMPLE, SAMPLE.astype(np.float32)]
        program = jax.jit(_every_function).lower(samples)
        for options in _subsets(FAST):
            with contextlib.suppress(jax.errors.JaxRuntimeError):  # XLA has dropped an option
                if not (wrong := _wrong(samples, program.compile(options)(samples))):
                    return options
    warnings.warn(
        f"JAX {jax.__version__} computes {' and '.join(wrong)} wrongly on this CPU, whatever its "
        "options. Do not trust these results, and install another version of JAX.",
        RuntimeWarning,
        stacklevel=1,
    )
    return {}


def _subsets(options: Options) -> Iterator[Options]:
    for count in range(len(options) + 1):
        for dropped in itertools.combinations(options, count):
            yield {name: value for name, value in options.items() if name not in dropped}


def _every_function(samples: list[Array]) -> list[list[Array]]:
    return [[function(x) for x in samples] for function in FUNCTIONS]


def _wrong(samples: list[np.ndarray], results: list[list[Array]]) -> list[str]:
    def agrees(found: Array, expected: np.ndarray) -> bool:
        return np.allclose(found, expected, ULPS * np.finfo(found.dtype).eps, 0, equal_nan=True)

    with np.errstate(invalid="ignore"):
        return [
            function.__name__
            for (function, reference), found in zip(FUNCTIONS.items(), results, strict=True)
            if not all(map(agrees, found, map(reference, samples)))
        ]
