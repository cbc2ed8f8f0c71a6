"""Power flow engines behind one interface: flat start, 1e-8, taps and shunts fixed.

An engine takes a case, generator powers and voltages, and a core count. It prepares all that it
can, and returns a function to time and one that turns its output into complex voltages.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from pypower.api import bustypes, ext2int, makeSbus, makeYbus, ppoption, runpf

import jaxopf
from jaxopf.grid.columns import Bus, Gen
from tests.oracles import as_pypower

TOLERANCE, MOST_ITERATIONS = 1e-8, 20
Prepared = tuple[Callable[[], Any], Callable[[Any], np.ndarray]]


class Matrices(NamedTuple):
    admittance: Any
    pv: np.ndarray
    pq: np.ndarray
    power: np.ndarray  # (candidate, bus)
    start: np.ndarray


def candidates(case: jaxopf.Case, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Set-points about the file's: ±20% and ±0.02 p.u., or a tenth of that from 300 buses on."""
    rng, shape = np.random.default_rng(0), (count, len(case.gen))
    spread = 0.2 if len(case.bus) < 300 else 0.02
    gen_p = case.gen[:, Gen.PG] * rng.uniform(1 - spread, 1 + spread, shape)
    return gen_p, case.gen[:, Gen.VG] + rng.uniform(-spread / 10, spread / 10, shape)


def flat_start(case: jaxopf.Case) -> np.ndarray:
    angle = np.radians(case.bus[case.topology.reference, Bus.VA][0])
    return np.full(len(case.bus), np.exp(1j * angle))


def matrices(case: jaxopf.Case, gen_p: np.ndarray, gen_v: np.ndarray) -> Matrices:
    tables = ext2int(as_pypower(case, gen_p=0))
    admittance = makeYbus(case.base_mva, tables["bus"], tables["branch"])[0].tocsr()
    admittance.sort_indices()
    _, pv, pq = bustypes(tables["bus"], tables["gen"])
    power = np.tile(makeSbus(case.base_mva, tables["bus"], tables["gen"]), (len(gen_p), 1))
    np.add.at(power.T, case.topology.gen_bus, gen_p.T / case.base_mva)
    start = np.tile(flat_start(case), (len(gen_p), 1))
    start[:, case.topology.gen_bus] *= gen_v
    return Matrices(admittance, pv, pq, power, start)


def ours(case: jaxopf.Case, gen_p: Any, gen_v: Any, cores: int, **options: Any) -> Prepared:
    return (
        lambda: jaxopf.power_flow(case, gen_p=gen_p, gen_v=gen_v, start="flat", **options),
        lambda flow: flow.vm * np.exp(1j * np.radians(flow.va_deg)),
    )


def p3s(case: jaxopf.Case, gen_p: Any, gen_v: Any, cores: int) -> Prepared:
    from p3s import nr_klu

    y, pv, pq, power, start = matrices(case, gen_p, gen_v)
    solver = nr_klu.Solver(y.indptr, y.indices, y.data, pv, pq)
    power, start = np.ascontiguousarray(power.T), np.ascontiguousarray(start.T)
    return (
        lambda: solver.solve_batch(power, start, MOST_ITERATIONS, TOLERANCE, cores, False),
        lambda found: np.where(found["converged"], found["V"], np.nan).T,
    )


def lightsim(case: jaxopf.Case, gen_p: Any, gen_v: Any, cores: int) -> Prepared:
    from lightsim2grid.algorithm import AlgorithmType
    from lightsim2grid.network import init_from_matpower
    from lightsim2grid.scenarioSweep import ScenarioSweepCPP

    grid = init_from_matpower(as_pypower(case))
    sweep = ScenarioSweepCPP(grid)
    sweep.change_algorithm(AlgorithmType.NRSing_KLU)
    sweep.nb_thread = cores
    sweep.modify_gen_p(gen_p)
    sweep.modify_gen_v(gen_v)
    start = np.resize(flat_start(case), grid.total_bus())
    return (
        # Its tolerance is in MVA.
        lambda: sweep.compute(start, MOST_ITERATIONS, TOLERANCE * case.base_mva),
        lambda _: sweep.get_voltages()[:, : len(case.bus)],
    )


def pypower(case: jaxopf.Case, gen_p: Any, gen_v: Any, cores: int) -> Prepared:
    options = ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=TOLERANCE)
    tables = [as_pypower(case, gen_p=p, gen_v=v) for p, v in zip(gen_p, gen_v, strict=True)]
    for each in tables:
        each["bus"][:, Bus.VM], each["bus"][:, Bus.VA] = 1, np.angle(flat_start(case), deg=True)
    return (
        lambda: np.array([runpf(each, options)[0]["bus"] for each in tables]),
        lambda bus: bus[..., Bus.VM] * np.exp(1j * np.radians(bus[..., Bus.VA])),
    )


def dense(case: jaxopf.Case, gen_p: Any, gen_v: Any, cores: int) -> Prepared:
    """Textbook Newton-Raphson on `jnp.linalg.solve`, under `vmap`."""
    sparse, pv, pq, power, start = matrices(case, gen_p, gen_v)
    y, angles = sparse.toarray(), np.append(pv, pq)
    free = np.append(angles, len(y) + pq)

    def mismatch(voltage: Any, power: Any) -> Any:
        error = voltage * (y @ voltage).conj() - power
        return jnp.append(error.real, error.imag)[free]

    def solve(power: Any, voltage: Any) -> Any:
        def step(state: Any) -> Any:
            count, voltage = state
            terms = voltage[:, None] * (y * voltage).conj()
            own = jnp.diag(terms.sum(axis=1))
            both = jnp.hstack([1j * (own - terms), own + terms])
            jacobian = jnp.vstack([both.real, both.imag])[free][:, free]
            change = jnp.linalg.solve(jacobian, -mismatch(voltage, power))
            turn, stretch = jnp.zeros(2 * len(y)).at[free].set(change).reshape(2, -1)
            return count + 1, voltage * (1 + stretch) * jnp.exp(1j * turn)

        def going(state: Any) -> Any:
            return (state[0] < MOST_ITERATIONS) & (abs(mismatch(state[1], power)).max() > TOLERANCE)

        return jax.lax.while_loop(going, step, (0, voltage))[1]

    compiled = jax.jit(jax.vmap(solve))

    def run() -> np.ndarray:
        with jax.enable_x64(True):
            return np.asarray(compiled(power, start))

    return run, lambda voltage: voltage
