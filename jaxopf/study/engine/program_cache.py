"""Keeps traced programs on disk by the shapes of their arguments.

JAX's own cache spares the compilation but not the tracing, which takes seconds. This one is sound
only where all traced code is installed code. So a user's own algorithm, term or limit is traced
anew, and left to JAX's cache, which goes by the trace.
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
import platformdirs
from jax.extend.backend import backends

from jaxopf.fingerprint import software
from jaxopf.grid.files import write_atomically

Value = TypeVar("Value")
INSTALLED = ("builtins", "jaxopf", "jax", "optax", "evosax")  # whose code `software()` identifies
JAX_OPTIONS = sorted(jax.config.values)  # as of now, since later imports add their own

folder: Path | None = None
_programs: dict[tuple, Callable[..., Any]] = {}


def use_cache() -> Path | None:
    """Keeps compiled programs on disk from now on, as the command does, for later runs to load.

    They go to `jaxopf` in the user's cache folder, unless JAX was given another, as by
    `JAX_COMPILATION_CACHE_DIR`. It holds code that will be run, so only you should be able to
    write to it. Edits to your own algorithms, terms and limits are noticed.

    Returns:
        The folder, or None if it cannot be written, which only costs the time to compile.
    """
    global folder
    chosen = jax.config.values["jax_compilation_cache_dir"] or platformdirs.user_cache_dir("jaxopf")
    with contextlib.suppress(OSError):
        Path(chosen).mkdir(0o700, parents=True, exist_ok=True)
    if not (Path(chosen).is_dir() and os.access(chosen, os.W_OK)):
        return None
    jax.config.update("jax_compilation_cache_dir", chosen)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    software()  # reads the sources now, before an upgrade under a running notebook changes them
    folder = Path(chosen)
    return folder


def remembered(name: str, arguments: Any, compute: Callable[[], Value]) -> Value:
    """`compute()`, which may depend on nothing but the name and the arguments' structure."""
    if folder is None or not _is_installed(jax.tree.structure(arguments)):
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


def stored(function: Callable[..., Any], arguments: tuple, device: Any) -> Callable[..., Any]:
    """The function for one device and arguments of these shapes, as its stored trace if sound."""
    leaves, structure = jax.tree.flatten(arguments)
    if folder is None or not _is_installed(structure):
        return function
    # A GPU calls its platform "gpu", but a trace is for "cuda" or "rocm".
    platform = next(name for name, client in backends().items() if client is device.client)

    def trace() -> tuple[bytearray, Any]:
        results = []

        def flat(*leaves: Any) -> list:
            values, shape = jax.tree.flatten(function(*jax.tree.unflatten(structure, leaves)))
            results.append(shape)
            return values

        exported = jax.export.export(jax.jit(flat), platforms=[platform])(*leaves)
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
    options = jax.config.values
    shapes = tuple((x.shape, x.dtype) for x in map(jax.typeof, leaves))
    return structure, shapes, repr([options[name] for name in JAX_OPTIONS])


@functools.lru_cache(maxsize=256)
def _is_installed(structure: Any) -> bool:
    """Whether a pytree has only installed classes, and only plain values as its static fields."""
    return _is_plain(structure.node_data()) and all(map(_is_installed, structure.children()))


def _is_plain(value: Any) -> bool:
    if isinstance(value, type):
        return value.__module__.partition(".")[0] in INSTALLED
    if isinstance(value, tuple | list):
        return _is_plain(type(value)) and all(map(_is_plain, value))
    return _is_plain(type(value)) and isinstance(value, str | bytes | int | float | None)
