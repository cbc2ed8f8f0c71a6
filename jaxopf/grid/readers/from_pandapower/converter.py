"""Running the converter that runpp and runopp use. All calls into pandapower are here.

Its public `to_ppc` takes only a few of the options, so this calls the functions behind it.
"""

import contextlib
import copy
import logging
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxopf.errors import InputError
from jaxopf.grid.columns import Branch, Bus, BusType, Gen
from jaxopf.grid.readers.from_pandapower.options import grid_options, stored_options
from jaxopf.grid.topology import listed

SOURCE = "pandapower net"
Element = tuple[str, int]  # a table of the net, and an index in it
_SMALL_REACTANCE = 1e-6  # p.u.; stands in for 0, which a DC power flow divides by


class Tables(NamedTuple):
    """A net in MATPOWER's layout, with buses given by their rows. Later steps edit it in place."""

    base_mva: float
    bus: np.ndarray
    gen: np.ndarray
    branch: np.ndarray
    branch_extras: dict[str, np.ndarray]  # the columns that MATPOWER lacks, named as by to_mpc
    is_transformer: np.ndarray  # mask of the branches
    generators: list[Element]  # what each row of `gen` stands for
    slacks: np.ndarray  # the rows of `gen` that are slacks in runpp
    bus_rows: np.ndarray  # by bus index; past the table's end for a bus that has no row
    numbers: np.ndarray  # the number that the case gives each bus row

    @property
    def gen_bus(self) -> np.ndarray:
        """The bus row of each generator."""
        return self.gen[:, Gen.BUS].astype(int)

    def name_buses(self, rows: np.ndarray) -> str:
        """Names some bus rows by their index in the net."""
        return listed("net.bus", "net.bus", np.unique(self.numbers[rows]) - 1)


def controllable(table: Any, default: bool) -> np.ndarray:
    """Mask of the controllable rows of an element table, whose column may be blank or missing."""
    if "controllable" not in table:
        return np.full(len(table), default)
    column = table["controllable"]
    return np.where(column.isna(), default, column).astype(bool)


def convert(net: Any) -> Tables:
    """Returns runopp's tables, with the grid, the powers and the starting voltages of runpp."""
    net = _copy_without_costs(net)
    ppc = _convert(net)
    _start_as_runpp(ppc)
    return _tables(net, ppc)


def _convert(net: Any) -> dict[str, Any]:
    stored = stored_options(net)
    # `set_voltage_limits` reads these, as the converter misplaces them or fails on valid nets.
    net.gen = net.gen.drop(columns=["min_vm_pu", "max_vm_pu"], errors="ignore")
    net.ext_grid["controllable"] = True
    try:
        _limit_sgens_as_runpp(net)
        return _run(net, enforce_p_lims=stored.get("enforce_p_lims", False), **grid_options(net))
    except Exception as error:  # It raises anything from KeyError to UserWarning.
        raise InputError(f"{SOURCE}: pandapower cannot convert it ({error}).") from error


def runopp_tables(net: Any) -> Tables | None:
    """Returns the tables just as runopp makes them, or None if it cannot."""
    net = _copy_without_costs(net)
    try:
        ppc = _run(net)
    except Exception:
        return None
    return _tables(net, ppc)


def tie_lines(net: Any, tables: Tables) -> np.ndarray:
    """Rows with status 0 for the lines that are out of service or behind an open switch."""
    switches = net.switch[(net.switch["et"] == "l") & ~net.switch["closed"].astype(bool)]
    is_tie = ~net.line["in_service"].astype(bool) | net.line.index.isin(switches["element"])
    ends = tables.bus_rows[net.line[["from_bus", "to_bus"]].to_numpy(int)]
    is_tie &= ((ends >= 0) & (ends < len(tables.bus))).all(axis=1) & (ends[:, 0] != ends[:, 1])
    is_tie &= net.line[["r_ohm_per_km", "x_ohm_per_km"]].any(axis=1) & (net.line["length_km"] > 0)
    if not is_tie.any():
        return tables.branch[:0]
    is_tie, net = is_tie.to_numpy(), _copy_without_costs(net)
    net.line["in_service"] |= is_tie
    net.switch.loc[switches.index, "closed"] = True
    _convert(net)
    first, last = net._pd2ppc_lookups["branch"]["line"]
    ties = np.array(net._ppc["branch"][first:last][is_tie, : len(Branch)].real)
    ties[:, [Branch.FROM, Branch.TO]] = ends[is_tie]
    ties[:, [Branch.STATUS, Branch.RATIO]] = 0
    ties[np.isnan(ties[:, Branch.RATE_A]), Branch.RATE_A] = 0
    return ties[np.isfinite(ties).all(axis=1)]


def runpp_powers(net: Any, elements: list[Element]) -> list[float] | None:
    """Returns the MW that runpp finds for some generators, or None if it finds no solution."""
    from pandapower import runpp

    net = copy.deepcopy(net)
    try:
        with quiet():
            runpp(net)
    except Exception:
        return None
    return [net[f"res_{table}"].at[index, "p_mw"] for table, index in elements]


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """Keeps pandapower from announcing an objective, and other choices that we do not take."""
    was_disabled = logging.root.manager.disable
    logging.disable(max(was_disabled, logging.WARNING))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)
            warnings.simplefilter("ignore", FutureWarning)
            yield
    finally:
        logging.disable(was_disabled)


def _copy_without_costs(net: Any) -> Any:
    net = copy.deepcopy(net)  # the converter writes its options and look-ups into the net
    net.poly_cost, net.pwl_cost = net.poly_cost[:0], net.pwl_cost[:0]
    net.gen["controllable"] = controllable(net.gen, default=True)
    return net


def _run(net: Any, **options: Any) -> dict[str, Any]:
    from pandapower.auxiliary import _init_runopp_options
    from pandapower.pd2ppc import _pd2ppc

    with quiet():
        _init_runopp_options(
            net,
            calculate_voltage_angles=True,
            check_connectivity=True,
            switch_rx_ratio=2,
            delta=0,  # any margin would make a control of every fixed P and Q
            init="flat",
            numba=True,
            trafo3w_losses="hv",
        )
        net._options.update(options)
        return _pd2ppc(net)[1]


def _limit_sgens_as_runpp(net: Any) -> None:
    """runopp holds every fixed sgen within its limits, and runpp only if an option says so."""
    stored = stored_options(net)
    fixed = ~controllable(net.sgen, default=False)
    for power, option in (("p_mw", "enforce_p_lims"), ("q_mvar", "enforce_q_lims")):
        bounds = net.sgen.reindex(columns=[f"min_{power}", f"max_{power}"]).astype(float)
        if stored.get(option):  # the converter then clips the fixed ones itself
            clipped = net.sgen[power].clip(bounds.iloc[:, 0], bounds.iloc[:, 1])
            net.sgen[power] = np.where(fixed, net.sgen[power], clipped)
        else:
            bounds.loc[fixed] = np.nan
            net.sgen[bounds.columns] = bounds
    if "reactive_capability_curve" in net.sgen and not stored.get("enforce_q_lims"):
        net.sgen.loc[fixed, "reactive_capability_curve"] = False


def _start_as_runpp(ppc: dict[str, Any]) -> None:
    """Starts from a DC power flow, as no flat start survives a Dyn5 group or the French grid."""
    from pandapower.pf.run_dc_pf import _run_dc_pf

    bus, trial = ppc["bus"], copy.deepcopy(ppc)
    held = bus[:, Bus.TYPE] != BusType.PQ
    bus[~held, Bus.VM] = bus[held, Bus.VM].mean()
    slack_buses = ppc["gen"][ppc["internal"]["ref_gens"], Gen.BUS].astype(int)
    trial["bus"][slack_buses, Bus.TYPE] = BusType.REFERENCE
    reactance = trial["branch"][:, Branch.X]
    reactance[reactance == 0] = _SMALL_REACTANCE
    with quiet():
        angles = _run_dc_pf(trial, False)["bus"][:, Bus.VA]
    bus[:, Bus.VA] = np.where(np.isfinite(angles), angles, bus[:, Bus.VA])


def _tables(net: Any, ppc: dict[str, Any]) -> Tables:
    from pandapower.pypower import idx_brch

    bus, gen, branch = (
        np.array(ppc[table].real[:, : len(columns)])
        for table, columns in (("bus", Bus), ("gen", Gen), ("branch", Branch))
    )
    extras = {
        f"branch_{name}": ppc["branch"].real[:, getattr(idx_brch, f"BR_{name.upper()}")]
        for name in ("g", "g_asym", "b_asym", "r_asym", "x_asym")
    }
    lookups, kept = net._pd2ppc_lookups, ppc["internal"]["branch_is"]
    is_transformer = np.zeros(len(kept), bool)
    for table in ("trafo", "trafo3w"):
        start, end = lookups["branch"].get(table, (0, 0))
        is_transformer[start:end] = True
    generators = []
    for kind in net._gen_order:
        table = kind.removesuffix("_controllable")
        generators += [(table, int(index)) for index in net[table].index[net._is_elements[kind]]]
    slacks = [
        row
        for row, (table, index) in enumerate(generators)
        if table == "ext_grid" or (table == "gen" and net.gen.at[index, "slack"])
    ]
    return Tables(
        base_mva=ppc["baseMVA"],
        bus=bus,
        gen=gen,
        branch=branch,
        branch_extras=extras,
        is_transformer=is_transformer[kept],
        generators=generators,
        slacks=np.array(slacks),
        bus_rows=lookups["bus"],
        numbers=_bus_numbers(net, lookups["bus"], len(bus)),
    )


def _bus_numbers(net: Any, bus_rows: np.ndarray, count: int) -> np.ndarray:
    """Numbers fused buses after their lowest index, and the converter's own after all others."""
    indices = np.sort(net.bus.index.to_numpy())
    rows, first = np.unique(bus_rows[indices], return_index=True)
    kept = (rows >= 0) & (rows < count)
    numbers = np.zeros(count)
    numbers[rows[kept]] = indices[first[kept]] + 1
    added = numbers == 0
    numbers[added] = indices[-1] + 2 + np.arange(added.sum())
    return numbers
