"""Keeps traced programs on disk by the shapes of their arguments, for the command line.

JAX's own cache spares the compilation but not the tracing, which takes seconds. This one is sound
only where all traced code is installed code, so it is off unless a command turns it on. Like JAX's
it holds code that will be run, and belongs in a folder that only its user can write.
"""

import contextlib
import functools
import hashlib
import os
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import jax

from jaxopf.fingerprint import software
from jaxopf.grid.files import write_atomically

Value = TypeVar("Value")

folder: Path | None = None
_programs: dict[tuple, Callable[..., Any]] = {}


def remembered(name: str, arguments: Any, compute: Callable[[], Value]) -> Value:
    """`compute()`, which may depend on nothing but the name and the arguments' structure."""
    if folder is None:
        return compute()
    settings = sorted(item for item in os.environ.items() if item[0].startswith("JAX_"))
    facts = software(), settings, name, _signature(arguments)
    key = hashlib.sha256(repr(facts).encode()).hexdigest()
    path = folder / f"jaxopf-{key}.pickle"
    with contextlib.suppress(Exception):  # missing or damaged
        return pickle.loads(path.read_bytes())
    value = compute()
    with contextlib.suppress(OSError):
        write_atomically(path, pickle.dumps(value))
    return value


def stored(function: Callable[..., Any], arguments: tuple, platform: str) -> Callable[..., Any]:
    """The function for one device and arguments of these shapes, as its stored trace."""
    leaves, structure = jax.tree.flatten(arguments)

    def trace() -> tuple[bytearray, Any]:
        results = []

        def flat(*leaves: Any) -> list:
            values, shape = jax.tree.flatten(function(*jax.tree.unflatten(structure, leaves)))
            results.append(shape)
            return values

        exported = jax.export.export(jax.jit(flat))(*leaves)
        return exported.serialize(), results[0]

    name = f"{function.__module__}.{function.__name__} on {platform}"
    key = name, _signature(arguments)
    if key not in _programs:
        code, shape = remembered(name, arguments, trace)
        call = jax.export.deserialize(code).call

        @functools.wraps(function)
        def replayed(*given: Any) -> Any:
            return jax.tree.unflatten(shape, call(*jax.tree.leaves(given)))

        _programs.setdefault(key, replayed)
    return _programs[key]


def _signature(arguments: Any) -> tuple:
    leaves, structure = jax.tree.flatten(arguments)
    return structure, tuple((x.shape, x.dtype) for x in map(jax.typeof, leaves))
