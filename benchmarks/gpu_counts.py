"""Counts what a step of FIWCA makes an emulated T4 do. It says nothing of any GPU's speed.

    tests/gpu/emulator/emulated-gpu python -m benchmarks.gpu_counts

Each figure is the difference between a long search and a short one, so that first populations and
best points drop out. Launches include copies, and instructions are summed over the threads.
"""

import collections
from collections.abc import Iterator

import jax

import jaxopf
from benchmarks.common import table
from jaxopf.study.engine import runner
from tests.gpu.emulator.counts import counted

# A problem, its replications, and the short and the long budget.
STUDIES = [
    ("ieee30-fuel", 8, 400, 10_400),
    ("ieee118-fuel", 8, 400, 4400),
    ("ieee30-fuel", 1000, 220, 300),
]
WAVE = jaxopf.FIWCA().wave


def work(name: str, replications: int, evaluations: int) -> collections.Counter:
    with counted() as counts:
        jaxopf.solve(
            name, key=jax.random.key(0), replications=replications, evaluations=evaluations
        )
    return counts


def rows() -> Iterator[list]:
    for name, replications, short, long in STUDIES:
        work(name, 1, 200)  # for the check against the CPU
        more = work(name, replications, long)
        more.subtract(work(name, replications, short))
        steps, evaluations = (long - short) / WAVE, (long - short) * replications
        yield [
            name,
            replications,
            *(more[key] / steps for key in ("launches", "stream_synchronisations")),
            *(more[key] / evaluations for key in ("instructions", "global_bytes_written")),
        ]


if __name__ == "__main__":
    jaxopf.use_cache()
    runner.CHUNK_SECONDS = 1e6  # as on a device that is fast, where few steps end a chunk
    print(f"JAX {jax.__version__} on an emulated {jax.devices('gpu')[0].device_kind}")
    each = ["launches a step", "waits a step", "instructions an evaluation", "bytes written"]
    table(["FIWCA", "replications", *each], rows())
