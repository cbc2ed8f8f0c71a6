"""Converting a pandapower net, through pandapower's own converter."""

import copy
import logging
from collections import defaultdict, deque
from typing import Any

import numpy as np

from jaxopf.errors import InputError
from jaxopf.grid.case import Case
from jaxopf.grid.columns import Branch, Bus, BusType, Gen
from jaxopf.grid.readers.branch_shunts import move_branch_shunts
from jaxopf.grid.readers.fields import Loaded

_SOURCE = "pandapower net"
_NO_LIMIT = 1e9  # what pandapower writes for a missing generator limit
_LOST_ELEMENTS = {
    "DC lines": "dcline",
    "a DC grid": "bus_dc line_dc load_dc source_dc vsc vsc_stacked vsc_bipolar b2b_vsc bi_vsc",
    "FACTS devices": "svc tcsc ssc",
    "unbalanced loads or generators": "asymmetric_load asymmetric_sgen",
}


def convert_net(net: Any) -> Loaded:
    """Returns the case of a net, which is left unchanged. Bus index i becomes bus number i + 1."""
    _refuse_lost_parts(net)
    net = copy.deepcopy(net)  # the converter writes its options and look-ups into the net
    has_costs = len(net.poly_cost) + len(net.pwl_cost) > 0
    ppc = _run_converter(net)
    if "branch_r_asym" in ppc or "branch_x_asym" in ppc:
        raise _lost("impedances that differ by direction", "impedance")
    bus, gen, branch = (
        np.array(ppc[table].real[:, : len(columns)])
        for table, columns in (("bus", Bus), ("gen", Gen), ("branch", Branch))
    )
    ends = branch[:, [Branch.FROM, Branch.TO]].astype(int)
    notes = move_branch_shunts(ppc, bus, branch, ends, _SOURCE) + _ignored_parts(net)
    _start_behind_phase_shifts(bus, branch)
    gen[np.isnan(gen[:, Gen.MBASE]), Gen.MBASE] = ppc["baseMVA"]
    limits = [Gen.QMAX, Gen.QMIN, Gen.PMAX, Gen.PMIN]
    bounds = gen[:, limits]
    gen[:, limits] = np.where(np.abs(bounds) >= _NO_LIMIT, np.copysign(np.inf, bounds), bounds)
    branch[np.isnan(branch[:, Branch.RATE_A]), Branch.RATE_A] = 0
    numbers = _bus_numbers(net, len(bus))
    for table, column in ((bus, 0), (gen, Gen.BUS), (branch, Branch.FROM), (branch, Branch.TO)):
        table[:, column] = numbers[table[:, column].astype(int)]
    gencost = ppc["gencost"] if has_costs else None
    case = Case(net.name or "pandapower", ppc["baseMVA"], bus, gen, branch, gencost, _SOURCE)
    return Loaded(case, notes)


def _run_converter(net: Any) -> dict[str, Any]:
    """Uses the OPF mode, as the other drops voltage limits and makes up ratings of 100 MVA."""
    from pandapower.converter.pypower.to_ppc import to_ppc

    for element in ("ext_grid", "gen", "sgen", "load", "storage"):
        for column in ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"):
            if column not in net[element]:
                net[element][column] = np.nan  # this mode insists on the column, even if blank
    # It would announce an objective of its own for a net without costs, which we do not take.
    logger = logging.getLogger("pandapower.opf.make_objective")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        return to_ppc(net, init="flat", mode="opf")
    except Exception as error:  # It raises anything from KeyError to UserWarning.
        raise InputError(f"{_SOURCE}: pandapower cannot convert it ({error}).") from error
    finally:
        logger.disabled = was_disabled


def _in_service(net: Any, element: str) -> Any:
    table = net.get(element)
    return () if table is None else table[table["in_service"].astype(bool)]


def _lost(feature: str, where: str) -> InputError:
    return InputError(
        f"{_SOURCE}: it has {feature} ({where}), which the conversion to MATPOWER's format loses. "
        "Replace them, or take them out of service."
    )


def _refuse_lost_parts(net: Any) -> None:
    for feature, elements in _LOST_ELEMENTS.items():
        if present := [element for element in elements.split() if len(_in_service(net, element))]:
            raise _lost(feature, ", ".join(present))
    loads = _in_service(net, "load")
    for column in loads.columns:
        if column.startswith(("const_z", "const_i")) and loads[column].fillna(0).any():
            raise _lost("voltage-dependent loads", f"load.{column}")


def _ignored_parts(net: Any) -> list[str]:
    notes = []
    if len(_in_service(net, "controller")):
        notes.append(f"{_SOURCE}: its controllers are left out, as in runpp without run_control.")
    if len(net.get("q_capability_curve_table", ())):
        notes.append(f"{_SOURCE}: capability curves (q_capability_curve_table) are not modelled.")
    return notes


def _start_behind_phase_shifts(bus: np.ndarray, branch: np.ndarray) -> None:
    """Carries the reference angles outwards, as no flat start survives a Dyn5 group's 150°."""
    neighbours = defaultdict(list)
    for start, end, shift in branch[:, [Branch.FROM, Branch.TO, Branch.SHIFT]].tolist():
        neighbours[int(start)].append((int(end), -shift))
        neighbours[int(end)].append((int(start), shift))
    reached = bus[:, Bus.TYPE] == BusType.REFERENCE
    queue = deque(np.flatnonzero(reached).tolist())
    while queue:
        here = queue.popleft()
        for there, shift in neighbours[here]:
            if not reached[there]:
                reached[there] = True
                # Vector groups turn by multiples of 30°. A phase shifter in a mesh moves far less.
                bus[there, Bus.VA] = bus[here, Bus.VA] + 30 * round(shift / 30)
                queue.append(there)


def _bus_numbers(net: Any, count: int) -> np.ndarray:
    """Numbers fused buses after their lowest index, and the converter's own after all others."""
    indices = np.sort(net.bus.index.to_numpy())
    rows, first = np.unique(net._pd2ppc_lookups["bus"][indices], return_index=True)
    kept = (rows >= 0) & (rows < count)
    numbers = np.zeros(count)
    numbers[rows[kept]] = indices[first[kept]] + 1
    added = numbers == 0
    numbers[added] = indices[-1] + 2 + np.arange(added.sum())
    return numbers
