"""Keeps compiled programs on disk by the shapes of their arguments, for the command line.

JAX's own cache spares the compilation but not the tracing, which takes seconds. This one is sound
only where all traced code is installed code, so it is off unless a command turns it on. Like JAX's
it holds executable code, and belongs in a folder that only its user can write.
"""

import contextlib
import functools
import hashlib
import importlib.metadata
import os
import pickle
import platform
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import jax

from jaxopf.grid.files import write_atomically

Value = TypeVar("Value")

folder: Path | None = None


def remembered(name: str, arguments: Any, compute: Callable[[], Value]) -> Value:
    """`compute()`, which may depend on nothing but the name and the arguments' structure."""
    if folder is None:
        return compute()
    key = hashlib.sha256(repr((_installation(), name, signature(arguments))).encode()).hexdigest()
    path = folder / f"jaxopf-{key}.pickle"
    with contextlib.suppress(Exception):  # missing or damaged
        return pickle.loads(path.read_bytes())
    value = compute()
    with contextlib.suppress(OSError):
        write_atomically(path, pickle.dumps(value))
    return value


def signature(arguments: Any) -> tuple:
    leaves, structure = jax.tree.flatten(arguments)
    return structure, tuple(map(jax.typeof, leaves))


def call(jitted: Any, arguments: tuple, device: Any) -> Any:
    """Calls a jitted function on one device, through its stored executable."""
    key = jitted, device, signature(arguments)
    if key not in _loaded:
        from jax.experimental import serialize_executable as executables

        name = f"{jitted.__module__}.{jitted.__name__} on {device.device_kind} {device}"
        code, inputs, outputs = remembered(
            name, arguments, lambda: executables.serialize(jitted.lower(*arguments).compile())
        )
        _loaded[key] = executables.deserialize_and_load(
            code, inputs, outputs, device.client, [device]
        )
    return _loaded[key](*arguments)


_loaded: dict[tuple, Any] = {}


@functools.cache
def _installation() -> list:
    """All else that a program depends on: the code, the settings and the processor."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    facts: list = [hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()]
    for package in ("jax", "jaxlib", "numpy", "optax", "evosax"):
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            facts.append(importlib.metadata.version(package))
    facts += sorted(item for item in os.environ.items() if item[0].startswith(("JAX_", "XLA_")))
    facts += [
        platform.python_version(),
        platform.machine(),
        jax.devices()[0].client.platform_version,
    ]
    cpu = Path("/proc/cpuinfo")
    lines = cpu.read_text().splitlines() if cpu.exists() else [platform.node()]
    return facts + sorted(
        {x for x in lines if x.startswith(("flags", "Features"))} or set(lines[:1])
    )
