"""Shares a study between the processes of `jax.distributed`. With one process it does nothing."""

import hashlib
import importlib.metadata
import io
import os
import re
import sys
from collections.abc import Iterator, Sequence

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxopf.errors import InputError, StudyError

HEARTBEAT_SECONDS = 30


def join(coordinator: str | None, processes: int | None, process_id: int | None) -> None:
    """Starts `jax.distributed` from these flags, or from SLURM's variables under `srun`."""
    given = [flag is not None for flag in (coordinator, processes, process_id)]
    under_srun = _under_srun()
    if not any(given) and not under_srun:
        return
    if not under_srun and not all(given):
        raise InputError("--coordinator, --processes and --process-id go together.")
    if coordinator is not None and not coordinator.rpartition(":")[2].isdecimal():
        raise InputError(f"--coordinator must be HOST:PORT, not {coordinator!r}.")
    if processes is not None and process_id is not None and not 0 <= process_id < processes:
        raise InputError(f"--process-id must be from 0 to {processes - 1}, not {process_id}.")
    # JAX would listen on every interface; a study on loopback should stay there.
    local = (coordinator or "").startswith(("127.", "localhost:", "[::1]:"))
    jax.distributed.initialize(
        coordinator,
        processes,
        process_id,
        local_device_ids=_task_gpus() if under_srun else None,
        coordinator_bind_address=coordinator if local else None,
        cluster_detection_method="slurm" if under_srun else "deactivate",
        heartbeat_timeout_seconds=HEARTBEAT_SECONDS,
    )
    _connect()
    if jax.default_backend() == "cpu":
        # Gloo reports a closed connection as an error that we can explain, whereas the loss of the
        # coordination service aborts the process. A GPU's collectives would hang without it.
        jax.distributed.shutdown()


def _connect() -> None:
    """Makes the first exchange, during which Gloo greets on standard output."""
    sys.stdout.flush()
    output = os.dup(1)
    os.dup2(2, 1)
    try:
        total([0])
    finally:
        os.dup2(output, 1)
        os.close(output)


def is_first() -> bool:
    """Whether this process writes the results and prints them."""
    return jax.process_index() == 0


def share(blocks: np.ndarray) -> np.ndarray:
    """Which blocks are this process's. Fixed shares let each resume from a disk of its own."""
    return blocks % jax.process_count() == jax.process_index()


def total(numbers: Sequence[float]) -> np.ndarray:
    """Sums over the processes. Called often, it also finds out soon that one has gone."""
    return _gathered(np.array(numbers, np.float32)).sum(axis=0)


def agree(identity: str) -> None:
    """Waits for every process, and checks that all were given the same study."""
    prints = _gathered(np.frombuffer(hashlib.sha256(identity.encode()).digest(), np.uint8))
    if (prints != prints[0]).any():
        raise InputError("The processes were given different problems or settings.")


def exchanged(arrays: dict[str, np.ndarray]) -> Iterator[dict[str, np.ndarray]]:
    """Every process's arrays."""
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)  # type: ignore[arg-type]
    sizes = _gathered(np.array([len(mine := buffer.getvalue())], np.uint32))[:, 0]
    padded = np.frombuffer(mine.ljust(int(sizes.max())), np.uint8)
    for size, data in zip(sizes, _gathered(padded), strict=True):
        yield dict(np.load(io.BytesIO(data[:size].tobytes()), allow_pickle=False))


def _gathered(array: np.ndarray) -> np.ndarray:
    if jax.process_count() == 1:
        return array[None]
    from jax.experimental import multihost_utils

    # Through one device of each process, since JAX's own way needs all to have equally many.
    firsts = [jax.local_devices(process)[0] for process in range(jax.process_count())]
    sharding = NamedSharding(Mesh(np.array(firsts), ("processes",)), PartitionSpec("processes"))
    try:
        rows = jax.make_array_from_process_local_data(sharding, array[None])
        return np.asarray(multihost_utils.process_allgather(rows, tiled=True))
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        raise StudyError(
            "Another process of this study has stopped, or cannot be reached. Run the same command "
            "again; with --out it goes on from the last checkpoint. JAX said: "
            f"{' '.join(str(error).split()):.300}"
        ) from error


def _under_srun() -> bool:
    """An sbatch script or an interactive shell has the job's variables too, but no step."""
    return _number("SLURM_STEP_NUM_TASKS") > 1


def _task_gpus() -> list[int] | None:
    """This task's GPUs, by their places among those that it can see. None leaves it to JAX.

    JAX would take only the one whose place is the task's number on its node. That leaves the rest
    idle, and does not exist where SLURM shows each task only its own.

    Raises:
        InputError: Two tasks would get one GPU, which NVIDIA's collectives refuse.
    """
    listed = os.environ.get("CUDA_VISIBLE_DEVICES") or os.environ.get("ROCR_VISIBLE_DEVICES")
    if not listed or os.environ.get("JAX_LOCAL_DEVICE_IDS"):
        return None
    visible = list(range(len(listed.split(","))))
    bound = len(visible) == _number("SLURM_GPUS_PER_TASK")
    task, tasks = _number("SLURM_LOCALID"), _tasks_on_node()
    gpus = max(len(visible), _number("SLURM_GPUS_ON_NODE"))
    if not bound and (sharing := max(tasks, task + 1)) > gpus and _would_use_gpus():
        raise InputError(
            f"{sharing} tasks on this node would share {gpus} GPU{'s' * (gpus > 1)}, and each "
            f"needs its own. Use srun --ntasks-per-node={gpus}, or set JAX_PLATFORMS=cpu."
        )
    if bound or len(visible) < gpus:
        return visible
    # The tasks of this node all see the same GPUs, and deal them out.
    return visible[task % len(visible) :: tasks or len(visible)]


def _would_use_gpus() -> bool:
    """Asking JAX would start it, before its devices are chosen."""
    on_cpu = os.environ.get("JAX_PLATFORMS", "").partition(",")[0] == "cpu"
    return not on_cpu and bool(importlib.metadata.entry_points(group="jax_plugins"))


def _tasks_on_node() -> int:
    """From a list such as "2(x3),1", which is three nodes of two tasks and one of one; else 0."""
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""))
    counts = [int(tasks) for tasks, nodes in runs for _ in range(int(nodes or 1))]
    node = _number("SLURM_NODEID")
    return counts[node] if node < len(counts) else 0


def _number(name: str) -> int:
    """A variable's number, also after a GPU's type as in "a100:2"; 0 if it has none."""
    text = os.environ.get(name, "").rpartition(":")[2]
    return int(text) if text.isdecimal() else 0
