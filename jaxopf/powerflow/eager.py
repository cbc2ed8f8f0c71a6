"""Calls a batched function on concrete arrays: in float64, in bounded chunks, on every core."""

import contextlib
import functools
import math
import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from jaxopf.errors import InputError

CHUNK_BYTES = 2**20  # of inputs and outputs in one call on a CPU; they then stay in its cache
SINGLY = 4  # so few candidates are quicker one by one than in a padded tile


def core_count() -> int:
    """The cores that this process may use, or `JAXOPF_THREADS` if that is set."""
    setting = os.environ.get("JAXOPF_THREADS")
    if setting:
        if not setting.isdecimal() or int(setting) < 1:
            raise InputError(f"JAXOPF_THREADS must be a positive whole number, not {setting!r}.")
        return int(setting)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _pool() -> ThreadPoolExecutor:
    # Callers limit their own concurrency; spare threads let a task wait for another.
    return ThreadPoolExecutor(4 * max(core_count(), 8), thread_name_prefix="jaxopf")


def in_background(function: Callable[..., Any], *arguments: Any) -> Future:
    """Runs a function on a worker thread, in float64 and outside any trace of the caller's."""
    device = jax.config.jax_default_device  # type: ignore[attr-defined]

    def task() -> Any:
        with jax.enable_x64(True), jax.default_device(device):
            return function(*arguments)

    return _pool().submit(task)


def as_real_array(name: str, given: Any) -> Any:
    """An argument as a float array: JAX's if it is being traced, else NumPy's."""
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(given)):
        return jax.numpy.asarray(given, float)
    with contextlib.suppress(TypeError, ValueError):
        if not np.iscomplexobj(given):
            return np.asarray(given, np.float64)
    raise InputError(f"{name} must be an array of real numbers.")


def call_batched(
    function: Callable[[Any, Any], Any], shared: Any, batch: Any, own_axes: Any, size: int
) -> Any:
    """Calls a jitted, `batched` function on arrays with any leading axes, which broadcast.

    Traced arguments give traced results, and concrete ones give NumPy arrays.

    Args:
        function: Takes `shared` and a batch with one leading axis.
        shared: What all candidates share.
        batch: The arguments.
        own_axes: For each argument, how many trailing axes are not batch axes.
        size: About how many numbers go in and out for each candidate.
    """
    leaves, structure = jax.tree.flatten(batch)
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in leaves)
    if traced and not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        raise RuntimeError(
            "jaxopf needs float64 under jit, vmap and grad. Turn it on first, with "
            "jax.config.update('jax_enable_x64', True) or `with jax.enable_x64(True):`."
        )
    xp: Any = jax.numpy if traced else np
    parts = [
        (leaf.shape[: leaf.ndim - own], leaf.shape[leaf.ndim - own :])
        for leaf, own in zip(leaves, jax.tree.leaves(own_axes), strict=True)
    ]
    try:
        shape = np.broadcast_shapes(*(lead for lead, _ in parts))
    except ValueError:
        shapes = ", ".join(str(lead) for lead, _ in parts if lead)
        raise InputError(f"The batch axes do not broadcast: {shapes}.") from None
    count = math.prod(shape)
    flat = [
        leaf.reshape(1, *rest)
        if math.prod(lead) == 1
        else xp.broadcast_to(leaf, shape + rest).reshape(count, *rest)
        for leaf, (lead, rest) in zip(leaves, parts, strict=True)
    ]
    if count == 0:
        one = structure.unflatten([np.ones((1, *x.shape[1:]), x.dtype) for x in flat])
        like = in_background(jax.eval_shape, function, shared, one).result()
        results = jax.tree.map(lambda x: xp.zeros((0, *x.shape[1:]), x.dtype), like)
    elif traced:
        results = function(shared, structure.unflatten(flat))
    else:
        results = _in_chunks(lambda s, b: function(s, structure.unflatten(b)), shared, flat, size)
    return jax.tree.map(lambda leaf: leaf.reshape(shape + leaf.shape[1:])[()], results)


def _in_chunks(function: Callable[..., Any], shared: Any, leaves: list, size: int) -> Any:
    """Chunks come in few sizes, so that batches of any length compile few programs."""
    count, tile = max(map(len, leaves)), shared.tile
    if shared.wide:
        chunk, threads = min(tile, 1 << (count - 1).bit_length()), 1
    else:
        most, threads = tile * max(1, CHUNK_BYTES // (8 * size * tile)), core_count()
        chunk = 1 if count <= SINGLY else most if count >= 4 * most else tile
    starts, results = iter(range(0, count, chunk)), {}  # type: ignore[var-annotated]

    def work() -> None:
        placed = jax.device_put(shared) if count > chunk else shared
        for start in starts:
            used = min(chunk, count - start)
            rows = slice(start, start + chunk)
            if used < chunk:
                rows = np.minimum(np.arange(start, start + chunk), count - 1)  # type: ignore[assignment]
            found = function(placed, [leaf[rows] if len(leaf) > 1 else leaf for leaf in leaves])
            values, structure = jax.tree.flatten(found)
            if not results:
                blank = [np.empty((count, *value.shape[1:]), value.dtype) for value in values]
                results.setdefault("all", (structure, blank))
            for output, value in zip(results["all"][1], values, strict=True):
                output[start : start + used] = np.asarray(value)[:used]

    workers = [in_background(work) for _ in range(min(threads, math.ceil(count / chunk)))]
    try:
        for worker in workers:
            worker.result()
    finally:
        for _ in starts:  # after Ctrl-C or an error, leave the other workers nothing to do
            pass
    structure, outputs = results["all"]
    return structure.unflatten(outputs)
