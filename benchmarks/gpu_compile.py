"""Compiles the programs for a T4 and an A100, without either: python -m benchmarks.gpu_compile

It needs XLA's GPU compiler, from the jax-cuda12-plugin, jax-cuda12-pjrt and nvidia-cuda-nvcc-cu12
packages. It shows that the programs compile and fit, and says nothing of their speed.
"""

import os
import re
from collections.abc import Iterator
from typing import Any

os.environ |= {"JAX_PLATFORMS": "cpu", "JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1"}

import jax
import numpy as np
from jax.experimental import topologies

import jaxopf
from benchmarks.common import table, timed
from jaxopf.opf.problem import model_of
from jaxopf.powerflow import solve
from jaxopf.powerflow.network import FLAT, Options, build_network
from jaxopf.study.plan import plan
from jaxopf.study.run import polishing, searching
from jaxopf.study.run.devices import Devices

REPLICATIONS, LANES = 50, 1000
# From NVIDIA's data sheets: compute capability, multiprocessors, GHz, GB/s, GiB, MiB of L2,
# threads and KiB of shared memory for each multiprocessor.
GPUS = {
    "Tesla T4": (7, 5, 40, 1.59, 320, 15, 4, 1024, 64),
    "NVIDIA A100-SXM4-40GB": (8, 0, 108, 1.41, 1555, 40, 40, 2048, 164),
}


def device(name: str) -> Any:
    major, minor, cores, clock, bandwidth, memory, cache, threads, shared = GPUS[name]
    description = f"""
        platform_name: "CUDA" device_description_str: "{name}"
        gpu_device_info {{
          cuda_compute_capability {{ major: {major} minor: {minor} }}
          core_count: {cores} fpus_per_core: 64 clock_rate_ghz: {clock}
          memory_bandwidth: {bandwidth * 10**9} device_memory_size: {memory * 2**30}
          l2_cache_size: {cache * 2**20} threads_per_warp: 32 threads_per_block_limit: 1024
          threads_per_core_limit: {threads} shared_memory_per_block: 49152
          shared_memory_per_block_optin: {(shared - (major > 7)) * 1024}
          shared_memory_per_core: {shared * 1024}
          registers_per_block_limit: 65536 registers_per_core_limit: 65536
          block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
        }}"""
    options = {"platform": "cuda", "target_config": description, "topology": "1x1x1"}
    return topologies.get_topology_desc(**options).devices[0]


def power_flow(name: str) -> tuple[Any, tuple]:
    case, none = jaxopf.load_case(name), np.zeros(0, int)
    network = build_network(case, none, none, Options((FLAT,)), platform="gpu")
    varied, empty = np.ones((LANES, len(case.gen))), np.ones((1, 0))
    loads = np.ones((1, len(case.bus)))
    return solve._solve, (
        network,
        {"gen_p": varied, "gen_v": varied, "shunt": empty, "load_p": loads, "load_q": loads},
    )


def search_step(name: str) -> tuple[Any, tuple]:
    problem = jaxopf.load_problem(name)
    study = plan(problem, (jaxopf.FIWCA(),), jax.random.key(0), REPLICATIONS, 20_000, False)
    stage = searching.Search(study, Devices())
    inputs, shared = stage.inputs(np.arange(REPLICATIONS)), stage.shared
    values = (np.ones((REPLICATIONS, 200)),) * 3
    state = jax.eval_shape(searching._start, shared, (inputs, values))
    span = shared._replace(model=model_of(problem, "gpu")), np.int64(0), np.int64(1)
    return jax.jit(searching._advance), (span, (inputs, state))


def polish_round(name: str) -> tuple[Any, tuple]:
    problem = jaxopf.load_problem(name)
    starts = LANES // (len(problem.controls) + 1)  # a Hessian takes a candidate for each control
    study = plan(problem, (jaxopf.FIWCA(),), jax.random.key(0), starts, 20_000, True)
    searched = {
        "controls": np.ones((starts, len(problem.controls))),
        "gen_p": np.ones((starts, len(problem.case.gen))),
        "objective": np.ones(starts),
    }
    stage = polishing.Polish(study, Devices(), searched)
    inputs = stage.inputs(np.arange(starts))[1]
    shared = stage.shared._replace(model=model_of(problem, "gpu"))
    state = jax.eval_shape(polishing._begin, shared, inputs)
    return jax.jit(polishing._advance), ((shared, np.int64(1)), (inputs, state))


def rows() -> Iterator[list]:
    programs = {f"power flow, {n}": power_flow(n) for n in ("ieee30", "ieee57")}
    programs |= {f"search step, {n}": search_step(n) for n in ("ieee30-fuel", "ieee57-fuel")}
    programs["polish round, ieee30-fuel"] = polish_round("ieee30-fuel")
    for gpu in GPUS:
        sharding = jax.sharding.SingleDeviceSharding(device(gpu))
        for label, (function, arguments) in programs.items():
            shapes = jax.tree.map(
                lambda x, to=sharding: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=to),
                arguments,
            )
            seconds, compiled = timed(function.lower(*shapes).compile)
            kernels = len(re.findall(r" fusion\(", compiled.as_text()))
            scratch = compiled.memory_analysis().temp_size_in_bytes / LANES / 1000
            yield [gpu, label, kernels, scratch, f"{seconds:.0f}"]


if __name__ == "__main__":
    print(f"JAX {jax.__version__}, {LANES} candidates at a time")
    with jax.enable_x64(True):
        table(["GPU", "program", "kernels", "scratch for each candidate, kB", "compile, s"], rows())
