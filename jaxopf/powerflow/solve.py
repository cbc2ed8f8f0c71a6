"""`power_flow`, the kernel's public face."""

import dataclasses
import weakref
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Integer

from jaxopf.errors import InputError
from jaxopf.grid import Case, load_case
from jaxopf.grid.columns import Branch, Bus, Gen
from jaxopf.powerflow import flows
from jaxopf.powerflow.blocks import angle, squared_magnitude
from jaxopf.powerflow.eager import as_real_array, call_batched
from jaxopf.powerflow.implicit import Solver, batched
from jaxopf.powerflow.network import (
    FLAT,
    FROM_FILE,
    Network,
    Options,
    branch_admittances,
    build_network,
    default_platform,
)

STARTS = {"auto": (FROM_FILE, FLAT), "file": (FROM_FILE,), "flat": (FLAT,)}
PRECISIONS = ("auto", "mixed", "float64")

_networks: weakref.WeakKeyDictionary[Case, dict[tuple, Network]] = weakref.WeakKeyDictionary()


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class PowerFlow:
    """Solved power flows, with the batch axes first and rows in the file's order.

    The figures of a candidate that did not converge are NaN. What is out of service carries no
    power, and an isolated bus keeps the file's voltage.

    Attributes:
        converged: Whether the largest mismatch fell to 1e-8 p.u.
        iterations: Newton steps taken.
        vm: Voltage magnitude of each bus, p.u.
        va_deg: Voltage angle of each bus, degrees.
        gen_p: Active power of each generator, MW.
        gen_q: Reactive power of each generator, MVAr.
        loss_mw: The sum of both end flows of all branches.
        tap: Turns ratio of each branch; 1 for a line.
        case: The grid.
    """

    converged: Bool[Any, "*batch"]
    iterations: Integer[Any, "*batch"]
    vm: Float[Any, "*batch bus"]
    va_deg: Float[Any, "*batch bus"]
    gen_p: Float[Any, "*batch gen"]
    gen_q: Float[Any, "*batch gen"]
    loss_mw: Float[Any, "*batch"]
    tap: Float[Any, "*batch branch"]
    case: Case = dataclasses.field(metadata={"static": True})

    @property
    def from_power(self) -> Any:
        """MW + j·MVAr entering each branch at its from end; computed when asked for."""
        return self._end_power(0)

    @property
    def to_power(self) -> Any:
        """MW + j·MVAr entering each branch at its to end; computed when asked for."""
        return self._end_power(1)

    def _end_power(self, end: int) -> Any:
        xp: Any = jnp if isinstance(self.vm, jax.Array) else np
        topology, admittances = self.case.topology, branch_admittances(self.case, 1.0)
        of_from, of_to = admittances[2 * end : 2 * end + 2]
        with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
            voltage = self.vm * xp.exp(1j * xp.radians(self.va_deg))
            ends = voltage[..., topology.from_bus] / self.tap, voltage[..., topology.to_bus]
            return ends[end] * (of_from * ends[0] + of_to * ends[1]).conj() * self.case.base_mva


def power_flow(
    case: Any,
    *,
    gen_p: ArrayLike | None = None,
    gen_v: ArrayLike | None = None,
    tap: ArrayLike | None = None,
    shunt: ArrayLike | None = None,
    load_p: ArrayLike | None = None,
    load_q: ArrayLike | None = None,
    start: Literal["auto", "file", "flat"] = "auto",
    enforce_q_limits: bool = False,
    precision: Literal["auto", "mixed", "float64"] = "auto",
) -> PowerFlow:
    """Solves AC power flows by Newton-Raphson, to a largest mismatch of 1e-8 p.u.

    Each array replaces a column of the case. It has one entry for each row of that table, after
    any batch axes, which broadcast. Concrete arrays give NumPy results and use every core. The
    function also works under `jax.jit`, `jax.vmap` and `jax.grad`, once float64 is turned on.

    Args:
        case: A `Case`, or anything that `load_case` takes.
        gen_p: Generator active power, MW. The slack generator's entry is ignored.
        gen_v: Generator voltage set-points, p.u.
        tap: Branch turns ratios; 0 means 1.
        shunt: Bus shunt susceptance, MVAr at 1 p.u.
        load_p: Bus demand, MW.
        load_q: Bus demand, MVAr.
        start: "auto" starts from the file's voltages, and again flat where that fails.
        enforce_q_limits: Whether a PV bus that passes its reactive limit becomes PQ at that limit.
        precision: Of the LU. "mixed" factors in float32, and "auto" does unless the grid is
            ill-conditioned. The mismatch, and so the accuracy, is float64 in all three.

    Examples:
        >>> flow = power_flow("ieee57", load_p=np.outer([1, 9], load_case("ieee57").bus[:, 2]))
        >>> flow.converged.tolist(), flow.vm.shape
        ([True, False], (2, 57))
    """
    case = load_case(case)
    for name, value, allowed in (("start", start, STARTS), ("precision", precision, PRECISIONS)):
        if value not in allowed:
            raise InputError(f"{name} must be one of {', '.join(allowed)}, not {value!r}.")
    ratios = _column("tap", tap, case.branch[:, Branch.RATIO], "branch")
    susceptances = _column("shunt", shunt, case.bus[:, Bus.BS], "bus")
    taps = np.flatnonzero(_may_vary(case, ratios) & (tap is not None))
    shunts = np.flatnonzero(case.topology.bus_on & (shunt is not None))
    points = flows.SetPoints(
        _column("gen_p", gen_p, case.gen[:, Gen.PG], "generator"),
        _column("gen_v", gen_v, case.gen[:, Gen.VG], "generator"),
        ratios[..., taps],
        susceptances[..., shunts],
        _column("load_p", load_p, case.bus[:, Bus.PD], "bus"),
        _column("load_q", load_q, case.bus[:, Bus.QD], "bus"),
    )

    known = _networks.setdefault(case, {})
    options = Options(STARTS[start], bool(enforce_q_limits))
    key = (taps.tobytes(), shunts.tobytes(), options, precision, default_platform())
    if key not in known:
        known[key] = build_network(case, taps, shunts, options, precision=precision)
    size = 2 * len(case.bus) + 4 * len(case.gen)
    results = call_batched(_solve, known[key], points, [1] * len(points), size)
    xp: Any = jnp if isinstance(results[0], jax.Array) else np
    ratios = xp.broadcast_to(xp.where(ratios == 0, 1, ratios), results[0].shape + ratios.shape[-1:])
    return PowerFlow(*results, tap=ratios, case=case)  # type: ignore[misc]


def _column(name: str, given: Any, default: np.ndarray, rows: str) -> Any:
    if given is None:
        return default
    array = as_real_array(name, given)
    if array.shape[-1:] != default.shape:
        raise InputError(
            f"{name} needs {len(default)} entries on its last axis, one for each {rows}, "
            f"but has shape {array.shape}."
        )
    return array


def _may_vary(case: Case, ratios: Any) -> np.ndarray:
    """The transformers if only they differ from the file, which is faster; else all branches."""
    on, lines = case.topology.branch_on, case.branch[:, Branch.RATIO] == 0
    if isinstance(ratios, np.ndarray):
        on_lines = ratios[..., lines]
        if ((on_lines == 0) | (on_lines == 1)).all():
            return on & ~lines
    return on


@jax.jit
@batched
def _solve(network: Network, points: flows.SetPoints, solver: Solver) -> tuple:
    points = points._replace(tap=jnp.where(points.tap == 0, 1, points.tap))
    schedule = flows.schedule_of(network, points)
    found = solver(network, schedule)
    figures = (
        jnp.sqrt(squared_magnitude(found.voltage)),
        jnp.degrees(angle(found.voltage)),
        flows.active_outputs(network, points, schedule, found),
        flows.reactive_outputs(network, schedule, found),
        flows.loss(network, found),
    )
    # The slack bus has no equation, so a NaN there would otherwise pass for a solution.
    converged = found.converged & jnp.isfinite(figures[2] + figures[3]).all(axis=0)
    return converged, found.iterations, *(jnp.where(converged, x, jnp.nan) for x in figures)
