"""Shares a study between the processes of `jax.distributed`. With one process it does nothing."""

import hashlib
import os
import sys
from collections.abc import Sequence

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxopf.errors import InputError, StudyError
from jaxopf.study.run import slurm
from jaxopf.study.run.ledger import Ledger
from jaxopf.study.store import archive

HEARTBEAT_SECONDS = 30


def join(coordinator: str | None, processes: int | None, process_id: int | None) -> None:
    """Starts `jax.distributed` from these flags, or from SLURM's variables under `srun`."""
    given = [flag is not None for flag in (coordinator, processes, process_id)]
    under_srun = slurm.under_srun()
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
        local_device_ids=slurm.task_gpus() if under_srun else None,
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


def exchange(ledger: Ledger) -> None:
    """Gives every process the searches that any has finished."""
    if jax.process_count() == 1:
        return
    searches = np.flatnonzero(ledger.done)
    mine = archive.pack(
        {name: x[searches] for name, x in ledger.records.items()} | {"searches": searches}
    )
    sizes = _gathered(np.array([len(mine)], np.uint32))[:, 0]
    padded = np.frombuffer(mine.ljust(int(sizes.max())), np.uint8)
    for size, data in zip(sizes, _gathered(padded), strict=True):
        arrays = archive.unpack(data[:size].tobytes())
        ledger.add(arrays.pop("searches"), arrays)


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
