"""Limits, set-points and slacks, written so that MATPOWER's rules keep pandapower's meaning."""

from typing import Any

import numpy as np

from jaxopf.grid.columns import Bus, BusType, Gen
from jaxopf.grid.readers.from_pandapower.converter import Tables, controllable, runpp_powers

_NO_LIMIT = 1e9  # what pandapower writes for a missing generator limit
_JUST_ABOVE_ZERO = 1e-10  # MW; runopp's own margin on every limit
_VOLTAGE_SOURCES = ("ext_grid", "gen", "xward")  # the elements that hold a voltage in runpp


def set_generator_limits(gen: np.ndarray) -> None:
    """Makes missing limits infinite, and leaves a controllable load's power factor free."""
    limits = [Gen.QMAX, Gen.QMIN, Gen.PMAX, Gen.PMIN]
    bounds = gen[:, limits]
    gen[:, limits] = np.where(np.abs(bounds) >= _NO_LIMIT, np.copysign(np.inf, bounds), bounds)
    # Pmin < 0 = Pmax would mark a MATPOWER dispatchable load, whose Q is tied to its P.
    tied = (
        (gen[:, Gen.PMIN] < 0) & (gen[:, Gen.PMAX] == 0) & gen[:, [Gen.QMIN, Gen.QMAX]].any(axis=1)
    )
    gen[tied, Gen.PMAX] = _JUST_ABOVE_ZERO


def set_voltage_limits(net: Any, tables: Tables) -> None:
    """Gives each bus the tightest limits of the buses fused into it and of its gens.

    An ext_grid or gen that is not controllable fixes the voltage instead, whatever the limits.
    """
    bus, bus_rows = tables.bus, tables.bus_rows
    ext_grids, gens = (
        net[name].loc[[index for table, index in tables.generators if table == name]]
        for name in ("ext_grid", "gen")
    )
    buses = net.bus[bus_rows[net.bus.index] < len(bus)]
    for table, at in ((buses, buses.index), (gens, gens["bus"])):
        lowest, highest = table.reindex(columns=["min_vm_pu", "max_vm_pu"]).to_numpy(float).T
        np.fmax.at(bus[:, Bus.VMIN], bus_rows[at], lowest)
        np.fmin.at(bus[:, Bus.VMAX], bus_rows[at], highest)
    for table, default in ((ext_grids, False), (gens, True)):
        fixed = table[~controllable(table, default)]
        rows = bus_rows[fixed["bus"]]
        bus[rows, Bus.VMIN] = bus[rows, Bus.VMAX] = fixed["vm_pu"]


def share_set_points(tables: Tables) -> list[str]:
    """Gives sgens, loads and storage the set-point of their bus, as its last generator sets it."""
    gen, at = tables.gen, tables.gen_bus
    holds = np.array([table in _VOLTAGE_SOURCES for table, _ in tables.generators])
    set_points = dict(zip(at[holds], gen[holds, Gen.VG], strict=True))
    guests = ~holds & np.isin(at, at[holds])
    gen[guests, Gen.VG] = [set_points[row] for row in at[guests]]
    moving = guests & (gen[:, [Gen.QMIN, Gen.QMAX]] != gen[:, [Gen.QG]]).any(axis=1)
    if not moving.any():
        return []
    return [
        f"in a power flow, a controllable sgen, load or storage at {tables.name_buses(at[moving])} "
        "shares the reactive power of the gen or ext_grid there, where runpp keeps its q_mvar. "
        "The bus's voltage and total are the same."
    ]


def set_slacks(net: Any, tables: Tables, has_costs: bool) -> list[str]:
    """In runpp every slack keeps its angle, and in runopp only the first of each island."""
    notes, at, slacks = [], tables.gen_bus, tables.slacks
    freed = slacks[tables.bus[at[slacks], Bus.TYPE] != BusType.REFERENCE]
    if len(freed) and has_costs:
        if powers := runpp_powers(net, [tables.generators[row] for row in freed]):
            tables.gen[freed, Gen.PG] = powers
        notes.append(
            "an island has several slacks. The net has costs, so as in runopp the angle is free "
            f"at {tables.name_buses(at[freed])}. In a power flow the slacks there keep the power "
            "that runpp finds for the present loads."
        )
    elif len(freed):
        tables.bus[at[freed], Bus.TYPE] = BusType.REFERENCE
        notes.append(
            "an island has several slacks. The net has no costs, so as in runpp each keeps its "
            f"angle, where runopp would free it at {tables.name_buses(at[freed])}."
        )
    first_of_each_bus = np.unique(at, return_index=True)[1]
    if len(later := np.setdiff1d(slacks, first_of_each_bus)):
        notes.append(
            f"in a power flow, the first ext_grid or gen at {tables.name_buses(at[later])} takes "
            "the whole imbalance, where runpp shares it among the slacks by slack_weight."
        )
    return notes
