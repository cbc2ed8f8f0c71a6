"""The `[limits]` table, whose overrides are written into the case before anything reads it."""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from jaxopf.errors import InputError
from jaxopf.grid import Case, elements
from jaxopf.grid.case import FlowLimit
from jaxopf.grid.columns import Branch, Bus, Gen
from jaxopf.opf import roles
from jaxopf.opf.reading.schema import Bound, BranchName, Buses, NonNegative, Number, Share, Table

MOST_PER_UNIT = 2  # a voltage or a turns ratio beyond this is in percent or kV
FULL_TURN = 360  # degrees; an angle limit at or past it is none


class VoltageLimit(Table):
    buses: Literal["all", "load", "generator"] | Buses = "all"
    min: NonNegative | None = None
    max: Annotated[float, Field(gt=0)] | None = None


class GeneratorLimit(Table):
    """For one generator, by `bus` and perhaps `unit`, or for all those at some `buses`."""

    bus: int | None = None
    unit: Annotated[int, Field(ge=1)] | None = None
    buses: Literal["all"] | Buses | None = None
    p_min: Bound | None = None
    p_min_share: Share | None = None  # of Pmax
    p_max: Bound | None = None
    q_min: Bound | None = None
    q_max: Bound | None = None


class BranchLimit(Table):
    branch: BranchName
    rating: NonNegative | None = None
    angle_min: Number | None = None
    angle_max: Number | None = None


class Overrides(Table):
    line_ratings: bool = True
    angle_limits: bool = True
    reactive: Literal["penalty", "switch"] = "penalty"
    flow: FlowLimit | None = None  # by default the case's
    voltage: list[VoltageLimit] = []
    generator: list[GeneratorLimit] = []
    branch: list[BranchLimit] = []


def with_overrides(case: Case, limits: Overrides, place: str) -> Case:
    """The case with the overrides written into its tables. Contradictory limits are refused.

    `place` is the file and the table that an error cites.
    """
    bus, gen, branch = case.bus.copy(), case.gen.copy(), case.branch.copy()
    angles = [Branch.ANGLE_MIN, Branch.ANGLE_MAX]
    if not limits.line_ratings:
        branch[:, Branch.RATE_A] = 0
    if not limits.angle_limits:
        branch[:, angles] = -FULL_TURN, FULL_TURN

    loads = roles.load_buses(case)
    groups = {"all": case.real_buses, "load": loads, "generator": case.real_buses & ~loads}
    for k, band in enumerate(limits.voltage, 1):
        if isinstance(band.buses, str):
            rows: Any = groups[band.buses]
        else:
            rows = [elements.bus_row(case, bus, f"{place}.voltage[{k}]") for bus in band.buses]
        _write(bus, rows, {Bus.VMIN: band.min, Bus.VMAX: band.max})
    for k, unit in enumerate(limits.generator, 1):
        _override_generators(case, gen, unit, f"{place}.generator[{k}]")
    for k, line in enumerate(limits.branch, 1):
        for row in elements.branch_rows(case, line.branch, f"{place}.branch[{k}]"):
            _write(branch, row, {Branch.RATE_A: line.rating})
            if (line.angle_min, line.angle_max) == (None, None):
                continue
            if not branch[row, angles].any():  # 0/0 is no limit
                branch[row, angles] = -FULL_TURN, FULL_TURN
            low, high = line.angle_min, line.angle_max
            if branch[row, Branch.FROM] != line.branch[0]:  # named against the file's direction
                low, high = (None if side is None else -side for side in (high, low))
            _write(branch, row, {Branch.ANGLE_MIN: low, Branch.ANGLE_MAX: high})
    case = case.replace(bus=bus, gen=gen, branch=branch, flow_limit=limits.flow or case.flow_limit)
    _refuse_contradictions(case, place)
    return case


def angle_limits(case: Case) -> tuple[np.ndarray, np.ndarray]:
    """Each branch's limits on θfrom − θto in degrees; infinite where there is none."""
    low, high = case.branch[:, Branch.ANGLE_MIN], case.branch[:, Branch.ANGLE_MAX]
    some = case.topology.branch_on & ((low != 0) | (high != 0))
    return (
        np.where(some & (low > -FULL_TURN), low, -np.inf),
        np.where(some & (high < FULL_TURN), high, np.inf),
    )


def not_per_unit(place: str, tables: Sequence[Any]) -> Iterator[str]:
    """A warning for each `min` or `max` of a list of tables that seems to be in percent or kV."""
    for k, table in enumerate(tables, 1):
        for side, value in (("min", table.min), ("max", table.max)):
            if value is not None and MOST_PER_UNIT < value < math.inf:
                yield f"{place}[{k}].{side} is {value:g}. It is read in p.u., not percent or kV."


def _override_generators(case: Case, gen: np.ndarray, unit: GeneratorLimit, place: str) -> None:
    rows = _generator_rows(case, unit, place)
    _write(gen, rows, {Gen.PMIN: unit.p_min, Gen.PMAX: unit.p_max})
    _write(gen, rows, {Gen.QMIN: unit.q_min, Gen.QMAX: unit.q_max})
    if unit.p_min_share is not None:
        if unit.p_min is not None:
            raise InputError(f"{place}: give p_min or p_min_share, not both.")
        if not np.isfinite(gen[rows, Gen.PMAX]).all():
            raise InputError(f"{place}: p_min_share is a share of Pmax, which must be finite.")
        gen[rows, Gen.PMIN] = unit.p_min_share * gen[rows, Gen.PMAX]


def _generator_rows(case: Case, unit: Any, place: str) -> list[int]:
    """`buses` passes over dispatchable loads, which other limits would turn into generators."""
    if unit.buses is None:
        if unit.bus is None:
            raise InputError(f"{place}: the key bus is missing, or buses for several generators.")
        return [elements.generator_row(case, unit, place)]
    if (unit.bus, unit.unit) != (None, None):
        raise InputError(f"{place}: buses cannot go with bus or unit.")
    chosen = ~roles.dispatchable_loads(case)
    if unit.buses != "all":
        for bus in unit.buses:
            if bus not in case.gen[chosen, Gen.BUS]:
                raise InputError(f"{place}: {case.name} has no generator at bus {bus}.")
        chosen &= np.isin(case.gen[:, Gen.BUS], unit.buses)
    return np.flatnonzero(chosen).tolist()


def _write(table: np.ndarray, rows: Any, values: dict[int, float | None]) -> None:
    for column, value in values.items():
        if value is not None:
            table[rows, column] = value


def _refuse_contradictions(case: Case, place: str) -> None:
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
        if (crossed := on & (low > high)).any():
            row = crossed.argmax()
            raise InputError(
                f"{place}: {kind} {labels(case)[row]} (row {row + 1}) has a lower {quantity} "
                f"limit, {low[row]:g}, above its upper one, {high[row]:g}. No point is feasible."
            )
