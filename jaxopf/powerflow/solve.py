"""`power_flow`, the kernel's public face."""

import weakref
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxopf.errors import InputError
from jaxopf.grid import Case, load_case
from jaxopf.grid.columns import Branch, Bus, Gen
from jaxopf.grid.load import CaseLike
from jaxopf.platforms import default_platform
from jaxopf.powerflow import flows
from jaxopf.powerflow.blocks import angle, squared_magnitude
from jaxopf.powerflow.branches import all_connected, rotation
from jaxopf.powerflow.eager import as_real_array, call_batched
from jaxopf.powerflow.implicit import Solver, batched
from jaxopf.powerflow.lu.first_step import with_first_factors
from jaxopf.powerflow.network import FLAT, FROM_FILE, Network, Options, build_network
from jaxopf.powerflow.result import PowerFlow, branch_columns

STARTS = {"auto": (FROM_FILE, FLAT), "file": (FROM_FILE,), "flat": (FLAT,)}
PRECISIONS = ("auto", "mixed", "float64")

_networks: weakref.WeakKeyDictionary[Case, dict[tuple, Network]] = weakref.WeakKeyDictionary()


def power_flow(
    case: CaseLike,
    *,
    gen_p: ArrayLike | None = None,
    gen_v: ArrayLike | None = None,
    tap: ArrayLike | None = None,
    shift: ArrayLike | None = None,
    resistance: ArrayLike | None = None,
    reactance: ArrayLike | None = None,
    branch_status: ArrayLike | None = None,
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
        shift: Branch phase shifts, degrees.
        resistance: Branch series resistances, p.u.
        reactance: Branch series reactances, p.u.
        branch_status: 1 for a branch in service and 0 for one out of it. A candidate that cuts a
            bus off from every reference does not converge.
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
    columns = branch_columns(case)
    arguments = zip(columns, (tap, shift, resistance, reactance, branch_status), strict=True)
    given = {
        name: _column(name, values, columns[name], "branch")
        for name, values in arguments
        if values is not None
    }
    if "branch_status" in given:
        given["branch_status"] = _in_service(case, given["branch_status"])
    branches = np.flatnonzero(_may_vary(case, given))
    shunts = np.flatnonzero(case.topology.bus_on & (shunt is not None))
    inputs = {name: values[..., branches] for name, values in given.items()} | {
        "gen_p": _column("gen_p", gen_p, case.gen[:, Gen.PG], "generator"),
        "gen_v": _column("gen_v", gen_v, case.gen[:, Gen.VG], "generator"),
        "shunt": _column("shunt", shunt, case.bus[:, Bus.BS], "bus")[..., shunts],
        "load_p": _column("load_p", load_p, case.bus[:, Bus.PD], "bus"),
        "load_q": _column("load_q", load_q, case.bus[:, Bus.QD], "bus"),
    }

    known = _networks.setdefault(case, {})
    options = Options(STARTS[start], "strict" if enforce_q_limits else None)
    key = (branches.tobytes(), shunts.tobytes(), options, precision, default_platform())
    if key not in known:
        network = build_network(case, branches, shunts, options, precision=precision)
        known[key] = with_first_factors(network, case)
    size = 2 * len(case.bus) + 4 * len(case.gen)
    own_axes, plain = dict.fromkeys(inputs, 1), branch_status is None and not enforce_q_limits
    results = call_batched(_solve, known[key], inputs, own_axes, size, scatter_free=plain)

    xp: Any = jnp if isinstance(results[0], jax.Array) else np
    columns |= given
    columns["tap"] = xp.where(columns["tap"] == 0, 1, columns["tap"])
    columns["branch_status"] = columns["branch_status"] != 0
    shape = (*results[0].shape, len(case.branch))
    columns = {name: xp.broadcast_to(values, shape) for name, values in columns.items()}
    return PowerFlow(*results, **columns, case=case)  # type: ignore[misc, arg-type]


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


def _in_service(case: Case, status: Any) -> Any:
    """Statuses as given, but 0 for a branch that touches an isolated bus."""
    if isinstance(status, np.ndarray) and not np.isin(status, (0, 1)).all():
        odd = status[~np.isin(status, (0, 1))][0]
        raise InputError(f"branch_status must hold only 0 and 1, not {odd:g}.")
    return status * case.topology.closable.astype(float).reshape(*[1] * (status.ndim - 1), -1)


def _may_vary(case: Case, given: dict[str, Any]) -> np.ndarray:
    """Mask of the branches to vary. There are few choices, since each is a program of its own."""
    topology, lines = case.topology, case.branch[:, Branch.RATIO] == 0
    if not given:
        return np.zeros(len(lines), bool)
    if "branch_status" in given:
        return case.topology.closable
    concrete_taps_alone = given.keys() == {"tap"} and isinstance(given["tap"], np.ndarray)
    if concrete_taps_alone and np.isin(given["tap"][..., lines], (0, 1)).all():
        return topology.branch_on & ~lines
    return topology.branch_on


def _set_points(network: Network, inputs: dict[str, Any]) -> flows.SetPoints:
    stored, ratio = network.branches, inputs.get("tap", network.branches.ratio)
    branches = stored._replace(
        ratio=jnp.where(ratio == 0, 1, ratio),
        rotation=rotation(inputs["shift"]) if "shift" in inputs else stored.rotation,
        resistance=inputs.get("resistance", stored.resistance),
        reactance=inputs.get("reactance", stored.reactance),
        on=inputs["branch_status"] > 0 if "branch_status" in inputs else stored.on,
    )
    others = {name: inputs[name] for name in ("gen_p", "gen_v", "shunt", "load_p", "load_q")}
    return flows.SetPoints(branches=branches, **others)


@jax.jit
@batched
def _solve(network: Network, inputs: dict[str, Any], solver: Solver) -> tuple:
    points = _set_points(network, inputs)
    specified = flows.specify(network, points)
    found = solver(network, specified)
    figures = (
        jnp.sqrt(squared_magnitude(found.voltage)),
        jnp.degrees(angle(found.voltage)),
        flows.active_outputs(network, points, specified, found),
        flows.reactive_outputs(network, points, specified, found),
        flows.loss(network, found),
    )
    # The slack bus has no equation, so a NaN there would otherwise pass for a solution.
    converged = found.converged & jnp.isfinite(figures[2] + figures[3]).all(axis=0)
    if "branch_status" in inputs:
        converged &= all_connected(network.branch_buses, points.branches.on, network.unknown)
    return converged, found.iterations, *(jnp.where(converged, x, jnp.nan) for x in figures)
