"""Reading the tables of Saadat's "Power System Analysis", with the meaning of his programs."""

import re
from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import Any

import numpy as np

from jaxopf.errors import InputError
from jaxopf.grid.case import Case
from jaxopf.grid.checks import Origin, as_base_mva, as_numbers
from jaxopf.grid.columns import Branch, Bus, BusType, CostModel, Gen
from jaxopf.grid.readers.fields import Loaded, unknown_tables
from jaxopf.grid.topology import listed

VOLTAGE_LIMITS = (0.9, 1.1)  # p.u.; the tables have none

_HEADINGS = {
    "busdata": "bus, code, Vm, angle, Pd, Qd, Pg, Qg, Qmin, Qmax, injected MVAr",
    "linedata": "from, to, R, X, half of B, tap",
    "cost": "constant, linear, quadratic",
    "mwlimits": "Pmin, Pmax",
}
# Loss coefficients and machine data are for his dispatch and fault programs.
_KNOWN = (*_HEADINGS, "B", "B0", "gendata")
_SIMILAR_NAME = re.compile(r"(bus|line)_?(d|dt|dat|datas?)_?\d*", re.IGNORECASE)
_LOOK_ALIKE = "Layouts that only look like Saadat's order their columns and codes in other ways."


class _Code(IntEnum):
    LOAD = 0
    SLACK = 1
    PV = 2


def is_textbook(variables: Mapping[str, Any]) -> bool:
    """Whether these are Saadat's tables or a look-alike, rather than MATPOWER's."""
    if "branch" in variables and "bus" in variables:
        return False
    return any(map(_SIMILAR_NAME.fullmatch, variables)) or {"bus", "line"} <= set(variables)


def read_textbook(
    variables: Mapping[str, Any], name: str, source: str, lines: Mapping[str, Sequence[int]]
) -> Loaded:
    """Builds a case from `basemva`, `busdata`, `linedata`, and any `cost` and `mwlimits`.

    Args:
        variables: What the script or MAT-file holds.
        name: The case's name.
        source: What messages cite.
        lines: For each variable, the line of each row.
    """
    origin = Origin(source, lines)
    _check_names(variables, source)
    busdata, linedata = (_table(variables, table, origin) for table in ("busdata", "linedata"))
    _check_codes(busdata[:, 1], origin)
    base = variables.get("basemva", variables.get("baseMVA"))
    if base is None:
        raise InputError(f"{source}: Saadat's tables need their power base, as in basemva = 100;")
    base = as_base_mva(base, origin)

    # `dispatch` takes the rows of cost and mwlimits in the order of the bus numbers.
    units = np.flatnonzero(busdata[:, 1] != _Code.LOAD)
    units = units[np.argsort(busdata[units, 0])]
    bus, notes = _buses(busdata, source)
    gen, branch = _generators(busdata[units], bus[units, Bus.VM], base), _branches(linedata)
    if "mwlimits" in variables:
        gen[:, [Gen.PMIN, Gen.PMAX]] = _generator_table(variables, "mwlimits", len(gen), origin)
    _keep_charging_outside_taps(bus, linedata, base)
    bus_lines = lines.get("busdata", [])
    case_lines = {
        "bus": bus_lines,
        "gen": [bus_lines[row] for row in units.tolist()] if len(bus_lines) == len(bus) else [],
        "branch": lines.get("linedata", []),
    }
    case = Case(name, base, bus, gen, branch, source=source, lines=case_lines)
    if "cost" in variables:
        case = _with_costs(case, variables, origin)
        notes.append(
            f"{source}: Saadat's tables have no voltage limits, so an OPF keeps every bus between "
            f"{VOLTAGE_LIMITS[0]} and {VOLTAGE_LIMITS[1]} p.u., unless a problem file sets others."
        )
    return Loaded(case, notes + unknown_tables(variables, _KNOWN, source, loose=True))


def _check_names(variables: Mapping[str, Any], source: str) -> None:
    missing = [table for table in ("busdata", "linedata") if table not in variables]
    if missing:
        found = [name for name in variables if _SIMILAR_NAME.fullmatch(name)] or ["bus", "line"]
        raise InputError(
            f"{source}: it has {', '.join(found[:6])}, but is neither a MATPOWER case nor Saadat's "
            f"tables, which need {' and '.join(missing)}. {_LOOK_ALIKE}"
        )


def _table(variables: Mapping[str, Any], name: str, origin: Origin) -> np.ndarray:
    table = np.atleast_2d(as_numbers(variables[name], name, origin))
    headings = _HEADINGS[name].split(", ")
    if table.shape[1:] != (len(headings),):
        raise InputError(
            f"{origin.place(name, 0)}: {name} has {table.shape[1]} columns, but Saadat's has "
            f"{len(headings)}: {_HEADINGS[name]}. {_LOOK_ALIKE}"
        )
    for heading, column in zip(headings, table.T, strict=True):
        is_limit = heading.endswith(("min", "max"))
        faulty = np.isnan(column) if is_limit else ~np.isfinite(column)
        origin.refuse(name, faulty, f"{heading} is {{}}, not a finite number.", column)
    return table


def _generator_table(
    variables: Mapping[str, Any], name: str, generators: int, origin: Origin
) -> np.ndarray:
    table = _table(variables, name, origin)
    if len(table) != generators:
        raise InputError(
            f"{origin.place(name, 0)}: {name} has {len(table)} rows, but needs one for each of the "
            f"{generators} buses with code 1 or 2."
        )
    return table


def _check_codes(codes: np.ndarray, origin: Origin) -> None:
    meaning = f"Saadat's codes are 1 (slack), 2 (PV) and 0 (load). {_LOOK_ALIKE}"
    origin.refuse(
        "busdata", ~np.isin(codes, list(_Code)), f"the code is {{}}, but {meaning}", codes
    )
    if (slacks := np.count_nonzero(codes == _Code.SLACK)) != 1:
        raise InputError(
            f"{origin.place('busdata', 0)}: {slacks} buses have the code 1, but one must. {meaning}"
        )


def _buses(busdata: np.ndarray, source: str) -> tuple[np.ndarray, list[str]]:
    number, code, vm, angle, pd, qd, pg, qg, _, _, injected = busdata.T
    is_load = code == _Code.LOAD
    # His programs hold these injections constant whatever the voltage, so they are no shunts.
    fixed_p, fixed_q = pg * is_load, qg * is_load + injected
    bus = np.zeros((len(busdata), len(Bus)))
    bus[:, Bus.NUMBER], bus[:, Bus.VA] = number, angle
    bus[:, Bus.TYPE] = np.array([BusType.PQ, BusType.REFERENCE, BusType.PV])[code.astype(int)]
    bus[:, Bus.PD], bus[:, Bus.QD] = pd - fixed_p, qd - fixed_q
    bus[:, Bus.VM] = np.where(vm > 0, vm, 1)
    bus[:, [Bus.AREA, Bus.ZONE]] = 1
    bus[:, [Bus.VMIN, Bus.VMAX]] = VOLTAGE_LIMITS
    notes = []
    if (netted := (fixed_p != 0) | (fixed_q != 0)).any():
        notes.append(
            f"{source}: injected MVAr, and generation at load buses, are constant in Saadat's "
            f"programs, so they are taken off the load at {listed('bus', 'buses', number[netted])}."
        )
    if fixed_p.any() and not pd[is_load].any():
        notes.append(
            f"{source}: the load buses generate, and none has a load. In Saadat's busdata, the "
            "load (columns 5 and 6) comes before the generation (7 and 8)."
        )
    return bus, notes


def _generators(busdata: np.ndarray, set_points: np.ndarray, base: float) -> np.ndarray:
    number, _, _, _, _, _, pg, qg, q_min, q_max, _ = busdata.T
    gen = np.zeros((len(busdata), len(Gen)))
    gen[:, Gen.BUS], gen[:, Gen.PG], gen[:, Gen.QG], gen[:, Gen.VG] = number, pg, qg, set_points
    # His programs test neither reactive limit when Qmax is 0.
    gen[:, Gen.QMIN] = np.where(q_max == 0, -np.inf, q_min)
    gen[:, Gen.QMAX] = np.where(q_max == 0, np.inf, q_max)
    gen[:, [Gen.MBASE, Gen.STATUS, Gen.PMAX]] = base, 1, np.inf
    return gen


def _branches(linedata: np.ndarray) -> np.ndarray:
    start, end, r, x, half_b, tap = linedata.T
    branch = np.zeros((len(linedata), Branch.STATUS + 1))
    branch[:, Branch.FROM], branch[:, Branch.TO], branch[:, Branch.STATUS] = start, end, 1
    branch[:, Branch.R], branch[:, Branch.X], branch[:, Branch.B] = r, x, 2 * half_b
    branch[:, Branch.RATIO] = np.where((tap <= 0) | (tap == 1), 0, tap)
    return branch


def _keep_charging_outside_taps(bus: np.ndarray, linedata: np.ndarray, base: float) -> None:
    """`lfybus` has Yff = y/a² + jB/2, and MATPOWER (y + jB/2)/a². A shunt makes up the gap."""
    start, _, _, _, half_b, tap = linedata.T
    for row in np.flatnonzero((half_b != 0) & (tap > 0) & (tap != 1)):
        bus[bus[:, Bus.NUMBER] == start[row], Bus.BS] += base * half_b[row] * (1 - tap[row] ** -2)


def _with_costs(case: Case, variables: Mapping[str, Any], origin: Origin) -> Case:
    try:
        cost = _generator_table(variables, "cost", len(case.gen), origin)
    except InputError as error:
        return case.replace(cost_fault=str(error))
    head = np.tile([CostModel.POLYNOMIAL, 0, 0, cost.shape[1]], (len(cost), 1))
    return case.replace(gencost=np.hstack([head, cost[:, ::-1]]))
