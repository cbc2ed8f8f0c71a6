"""A case's limits as an OPF reads them, after a problem's overrides."""

import numpy as np

from jaxopf.errors import InputError
from jaxopf.grid import Case, elements
from jaxopf.grid.columns import Branch, Bus, Gen
from jaxopf.opf.settings import Limits


def with_overrides(case: Case, limits: Limits, source: str) -> Case:
    """The case with the overrides written into its tables. Contradictory limits are refused."""
    bus, gen, branch = case.bus.copy(), case.gen.copy(), case.branch.copy()
    if not limits.line_ratings:
        branch[:, Branch.RATE_A] = 0
    if not limits.angle_limits:
        branch[:, [Branch.ANGLE_MIN, Branch.ANGLE_MAX]] = -360, 360

    def write(table: np.ndarray, rows: object, values: dict[int, float | None]) -> None:
        for column, value in values.items():
            if value is not None:
                table[rows, column] = value  # type: ignore[index]

    loads = load_buses(case)
    groups = {"all": slice(None), "load": loads, "generator": ~loads}
    for k, band in enumerate(limits.voltage, 1):
        place = f"{source}: limits.voltage[{k}]"
        rows = (
            groups[band.buses]
            if isinstance(band.buses, str)
            else [elements.bus_row(case, number, place) for number in band.buses]
        )
        write(bus, rows, {Bus.VMIN: band.min, Bus.VMAX: band.max})
    for k, unit in enumerate(limits.generator, 1):
        row = elements.generator_row(case, unit, f"{source}: limits.generator[{k}]")
        write(gen, row, {Gen.PMIN: unit.p_min, Gen.PMAX: unit.p_max})
        write(gen, row, {Gen.QMIN: unit.q_min, Gen.QMAX: unit.q_max})
    for k, line in enumerate(limits.branch, 1):
        for row in elements.branch_rows(case, line.branch, f"{source}: limits.branch[{k}]"):
            write(branch, row, {Branch.RATE_A: line.rating})
            if (line.angle_min, line.angle_max) == (None, None):
                continue
            if not branch[row, [Branch.ANGLE_MIN, Branch.ANGLE_MAX]].any():  # 0/0 is no limit
                branch[row, [Branch.ANGLE_MIN, Branch.ANGLE_MAX]] = -360, 360
            low, high = line.angle_min, line.angle_max
            if branch[row, Branch.FROM] != line.branch[0]:  # named against the file's direction
                low, high = (None if side is None else -side for side in (high, low))
            write(branch, row, {Branch.ANGLE_MIN: low, Branch.ANGLE_MAX: high})
    case = case.replace(bus=bus, gen=gen, branch=branch)
    _refuse_contradictions(case, source)
    return case


def load_buses(case: Case) -> np.ndarray:
    """Mask of the buses in service that have no generator, dispatchable loads apart."""
    topology = case.topology
    sources = topology.gen_bus[topology.gen_on & ~dispatchable_loads(case)]
    return topology.bus_on & ~np.isin(np.arange(len(case.bus)), sources)


def dispatchable_loads(case: Case) -> np.ndarray:
    """Mask of the negative generators that, as in MATPOWER, keep a constant power factor."""
    gen = case.gen
    negative = (gen[:, Gen.PMIN] < 0) & (gen[:, Gen.PMAX] == 0) & ~case.topology.slack
    return negative & ((gen[:, Gen.QMIN] == 0) | (gen[:, Gen.QMAX] == 0))


def regulating(case: Case) -> np.ndarray:
    """Mask of the generators that hold a voltage: all whose reactive power is free to vary."""
    topology = case.topology
    free = (case.gen[:, Gen.QMIN] < case.gen[:, Gen.QMAX]) & ~dispatchable_loads(case)
    return topology.gen_on & (free | topology.slack)


def unregulated_reactive_power(case: Case) -> tuple[np.ndarray, np.ndarray]:
    """For generators that hold no voltage, `fixed` and `ratio` in Qg = fixed + ratio · Pg."""
    gen, loads = case.gen, dispatchable_loads(case) & case.topology.gen_on
    fixed = np.where(case.topology.gen_on & ~regulating(case) & ~loads, gen[:, Gen.QMIN], 0)
    ratio = np.zeros(len(gen))
    ratio[loads] = (gen[loads, Gen.QMIN] + gen[loads, Gen.QMAX]) / gen[loads, Gen.PMIN]
    return fixed, ratio


def ratings(case: Case) -> np.ndarray:
    """Each branch's MVA limit; infinite where there is none."""
    rating = case.branch[:, Branch.RATE_A]
    return np.where(case.topology.branch_on & (rating > 0), rating, np.inf)


def angle_limits(case: Case) -> tuple[np.ndarray, np.ndarray]:
    """Each branch's limits on θfrom − θto in degrees; infinite where there is none."""
    low, high = case.branch[:, Branch.ANGLE_MIN], case.branch[:, Branch.ANGLE_MAX]
    some = case.topology.branch_on & ((low != 0) | (high != 0))
    return np.where(some & (low > -360), low, -np.inf), np.where(some & (high < 360), high, np.inf)


def _refuse_contradictions(case: Case, source: str) -> None:
    bus, gen, topology = case.bus, case.gen, case.topology
    buses = elements.bus_labels, topology.bus_on, "bus"
    generators = elements.generator_labels, topology.gen_on, "the generator at bus"
    branches = elements.branch_labels, topology.branch_on, "branch"
    for (labels, on, kind), quantity, (low, high) in (
        (buses, "voltage", (bus[:, Bus.VMIN], bus[:, Bus.VMAX])),
        (generators, "active power", (gen[:, Gen.PMIN], gen[:, Gen.PMAX])),
        (generators, "reactive power", (gen[:, Gen.QMIN], gen[:, Gen.QMAX])),
        (branches, "angle", angle_limits(case)),
    ):
        for row in np.flatnonzero(on & (low > high))[:1]:
            raise InputError(
                f"{source}: {kind} {labels(case)[row]} (row {row + 1}) has a lower {quantity} "
                f"limit, {low[row]:g}, above its upper one, {high[row]:g}. No point is feasible."
            )
