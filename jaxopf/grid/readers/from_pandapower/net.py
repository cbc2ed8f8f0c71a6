"""From a net to a Case: what is refused, the steps of the conversion, and what it changes."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxopf.errors import InputError
from jaxopf.grid.case import Case
from jaxopf.grid.columns import Branch, Bus, Gen
from jaxopf.grid.readers.fields import Loaded
from jaxopf.grid.readers.from_pandapower import generators
from jaxopf.grid.readers.from_pandapower.branches import convert_branches
from jaxopf.grid.readers.from_pandapower.converter import (
    SOURCE,
    Tables,
    convert,
    runopp_tables,
    tie_lines,
)
from jaxopf.grid.readers.from_pandapower.costs import convert_costs
from jaxopf.grid.readers.from_pandapower.options import option_notes, stored_options

NO_VOLTAGE_LIMITS = 0, 2  # as pandapower has it
_LOST_ELEMENTS = {
    "DC lines": "dcline",
    "a DC grid": "bus_dc line_dc load_dc source_dc vsc vsc_stacked vsc_bipolar b2b_vsc bi_vsc",
    "FACTS devices": "svc tcsc ssc",
    "unbalanced loads or generators": "asymmetric_load asymmetric_sgen",
}


def convert_net(net: Any) -> Loaded:
    """Returns the case of a net, which is left unchanged. Bus index i becomes bus number i + 1."""
    _refuse_lost_parts(net)
    tables = convert(net)
    if any(tables.branch_extras[name].any() for name in ("branch_r_asym", "branch_x_asym")):
        raise _lost("impedances that differ by direction", "impedance")
    bus, gen = tables.bus, tables.gen
    branch, branch_notes = convert_branches(tables)
    branch = np.vstack([branch, tie_lines(net, tables)])
    cost_fault = None
    try:
        gencost, notes = convert_costs(net, tables.generators)
    except InputError as error:  # a power flow needs no costs
        gencost, notes, cost_fault = None, [], str(error)
    has_costs = gencost is not None
    gen[np.isnan(gen[:, Gen.MBASE]), Gen.MBASE] = tables.base_mva
    generators.set_generator_limits(gen)
    generators.set_voltage_limits(net, tables)
    notes += generators.share_set_points(tables)
    notes += generators.set_slacks(net, tables, has_costs)
    notes += option_notes(net, has_costs)
    notes += _ignored_parts(net)
    notes += _differences_from_runopp(net, tables)
    auxiliary = tables.numbers > net.bus.index.max() + 1
    passive = ~np.isin(np.arange(len(bus)), tables.gen_bus)
    bus[np.ix_(auxiliary & passive, [Bus.VMIN, Bus.VMAX])] = NO_VOLTAGE_LIMITS

    for table, column in ((bus, 0), (gen, Gen.BUS), (branch, Branch.FROM), (branch, Branch.TO)):
        table[:, column] = tables.numbers[table[:, column].astype(int)]
    name = net.name or "pandapower"
    case = Case(
        name,
        tables.base_mva,
        bus,
        gen,
        branch,
        gencost,
        SOURCE,
        flow_limit="current",
        cost_fault=cost_fault,
        auxiliary_buses=tuple(tables.numbers[auxiliary]),
    )
    return Loaded(case, branch_notes + [f"{SOURCE}: {note}" for note in notes])


def _in_service(net: Any, element: str) -> Any:
    table = net.get(element)
    return () if table is None else table[table["in_service"].astype(bool)]


def _lost(feature: str, where: str) -> InputError:
    return InputError(
        f"{SOURCE}: it has {feature} ({where}), which the conversion to MATPOWER's format loses. "
        "Replace them, or take them out of service."
    )


def _refuse_lost_parts(net: Any) -> None:
    for feature, elements in _LOST_ELEMENTS.items():
        if present := [element for element in elements.split() if len(_in_service(net, element))]:
            raise _lost(feature, ", ".join(present))
    if not (len(_in_service(net, "ext_grid")) or _in_service(net, "gen")["slack"].any()):
        raise InputError(
            f"{SOURCE}: pandapower cannot convert it without an ext_grid, or a gen with "
            "slack=True, in service."
        )
    if not stored_options(net).get("voltage_depend_loads", True):
        return
    loads = _in_service(net, "load")
    for column in loads.columns:
        if column.startswith(("const_z", "const_i")) and loads[column].fillna(0).any():
            raise _lost("voltage-dependent loads", f"load.{column}")


def _ignored_parts(net: Any) -> Iterator[str]:
    if len(_in_service(net, "controller")):
        yield "its controllers are left out, as in runpp without run_control."
    if len(net.get("q_capability_curve_table", ())):
        yield (
            "capability curves (q_capability_curve_table) give reactive limits at the present "
            "p_mw only, as in runopp. The limits do not follow the dispatch."
        )


def _differences_from_runopp(net: Any, ours: Tables) -> Iterator[str]:
    """Compares the net's own buses with those that runopp would solve."""
    theirs = runopp_tables(net)
    if theirs is None:
        return
    _, our_rows, their_rows = np.intersect1d(ours.numbers, theirs.numbers, return_indices=True)
    differs = ~np.isclose(ours.bus[our_rows], theirs.bus[their_rows])
    differs[ours.numbers[our_rows] > net.bus.index.max() + 1] = False
    if len(rows := our_rows[differs[:, Bus.VMIN] | differs[:, Bus.VMAX]]):
        yield (
            f"the voltage limits at {ours.name_buses(rows)} are the tightest min_vm_pu and "
            "max_vm_pu of the buses fused there and of their gens, or else a fixed vm_pu. runopp "
            "takes others."
        )
    if len(rows := our_rows[differs[:, Bus.PD] | differs[:, Bus.QD]]):
        yield (
            f"an sgen at {ours.name_buses(rows)} is not controllable, and is outside its limits. "
            "It keeps its power as in runpp, where runopp would move it to the limit."
        )
