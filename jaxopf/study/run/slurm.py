"""Reads from SLURM's variables whether this is one of several tasks, and which GPUs are its own."""

import importlib.metadata
import os
import re

from jaxopf.errors import InputError


def under_srun() -> bool:
    """An sbatch script or an interactive shell has the job's variables too, but no step."""
    return _number("SLURM_STEP_NUM_TASKS") > 1


def task_gpus() -> list[int] | None:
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
