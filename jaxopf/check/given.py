"""`Given`: a problem as its file states it, which is all that the twins work from."""

import dataclasses
import math
from functools import cached_property
from typing import Any

import numpy as np

from jaxopf.grid import Case, elements
from jaxopf.grid.columns import Branch, Bus, Gen


@dataclasses.dataclass(frozen=True, eq=False)
class Given:
    """The settings have been validated, so nothing here looks for faults in them.

    Attributes:
        original_case: The grid as it was loaded, but with any switches closed.
        settings: The problem file's tables, by their keys.
        profiles: The columns of the profiles, by name.
        timestamp_hours: The length of a period that their timestamps show, if any.
    """

    original_case: Case
    settings: Any
    profiles: dict[str, np.ndarray]
    timestamp_hours: float | None

    @cached_property
    def case(self) -> Case:
        """The grid with its fixed values, and the limits that hold when it is intact."""
        case, fixed = self.unfixed_case, self.settings.fixed
        bus, gen, branch = case.bus.copy(), case.gen.copy(), case.branch.copy()
        powers = [Gen.PG, Gen.PMIN, Gen.PMAX]
        if fixed.powers is True:
            rows = case.topology.gen_on & ~case.topology.slack & ~dispatchable_loads(case)
            rows &= gen[:, Gen.PMIN] != gen[:, Gen.PMAX]
            gen[np.ix_(rows, powers)] = gen[rows, Gen.PG, None]
        elif fixed.powers:
            for name, power in fixed.powers.items():
                gen[self.generator_labels.index(name.removeprefix("Pg")), powers] = power
        for table in fixed.taps:
            branch[self.tap_rows(table), Branch.RATIO] = table.ratio
        for table in fixed.shunts:
            bus[self.bus_rows(table.buses), Bus.BS] = table.mvar
        return case.replace(bus=bus, gen=gen, branch=branch)

    @cached_property
    def unfixed_case(self) -> Case:
        """The grid with those limits alone."""
        case, limits = self.original_case, self.settings.limits
        gen, branch = case.gen.copy(), case.branch.copy()
        for unit in limits.generator:
            rows = self._overridden_generators(unit)
            stated = {Gen.PMIN: unit.p_min, Gen.PMAX: unit.p_max}
            for column, value in (stated | {Gen.QMIN: unit.q_min, Gen.QMAX: unit.q_max}).items():
                if value is not None:
                    gen[rows, column] = value
            if unit.p_min_share is not None:
                gen[rows, Gen.PMIN] = gen[rows, Gen.PMAX] * unit.p_min_share
        angles = branch[:, Branch.ANGLE_MIN : Branch.ANGLE_MAX + 1]
        if not limits.angle_limits:
            angles[:] = -360, 360
        if not limits.line_ratings:
            branch[:, Branch.RATE_A] = 0
        for line in limits.branch:
            for row in self.branch_rows([line.branch]):
                if line.rating is not None:
                    branch[row, Branch.RATE_A] = line.rating
                _override_angles(angles[row], line, branch[row, Branch.FROM] == line.branch[0])
        case = self.with_voltage_limits(case, limits.voltage)
        return case.replace(gen=gen, branch=branch, flow_limit=limits.flow or case.flow_limit)

    def with_voltage_limits(self, case: Case, bands: list[Any]) -> Case:
        bus, loads = case.bus.copy(), load_buses(case)
        groups = {"all": case.real_buses, "load": loads, "generator": case.real_buses & ~loads}
        for band in bands:
            rows = groups[band.buses] if isinstance(band.buses, str) else self.bus_rows(band.buses)
            for column, value in ((Bus.VMIN, band.min), (Bus.VMAX, band.max)):
                if value is not None:
                    bus[rows, column] = value
        return case.replace(bus=bus)

    @property
    def periods(self) -> int:
        return len(next(iter(self.profiles.values()))) if self.settings.periods else 1

    @property
    def hours(self) -> float:
        """The length of a period."""
        periods = self.settings.periods
        return (periods.hours or self.timestamp_hours or 1.0) if periods else 1.0

    @property
    def scenarios(self) -> bool:
        """Whether the periods are alternatives with probabilities, and not stretches of time."""
        return bool(self.settings.periods and self.settings.periods.probability)

    @property
    def weights(self) -> np.ndarray:
        """Each period's hours, or each scenario's probability."""
        if not self.scenarios:
            return np.full(self.periods, self.hours)
        stated = self.profiles[self.settings.periods.probability]
        return stated / math.fsum(stated)

    def loads(self, period: int) -> np.ndarray:
        """MW and MVAr of each bus, before renewables and storage."""
        stored, periods = self.case.bus[:, [Bus.PD, Bus.QD]], self.settings.periods
        loads = stored * (self.profiles[periods.load][period] if periods and periods.load else 1)
        for entry in periods.bus_loads if periods else []:
            value = self.profiles[entry.profile][period]
            for row in self.bus_rows(entry.buses):
                if entry.unit == "factor":
                    loads[row] = value * stored[row]
                else:
                    active, reactive = stored[row]
                    loads[row] = value, (value * reactive / active if active else 0)
        return loads

    @cached_property
    def regulating(self) -> np.ndarray:
        """Mask of the generators that hold a voltage: a slack, or one whose MVAr can vary."""
        gen, topology = self.case.gen, self.case.topology
        has_range = gen[:, Gen.QMAX] > gen[:, Gen.QMIN]
        return topology.slack | (topology.gen_on & has_range & ~dispatchable_loads(self.case))

    @cached_property
    def generator_labels(self) -> list[str]:
        return elements.generator_labels(self.original_case)

    @cached_property
    def branch_labels(self) -> list[str]:
        return elements.branch_labels(self.original_case)

    @cached_property
    def _bus_row(self) -> dict[int, int]:
        return {int(bus): row for row, bus in enumerate(self.original_case.bus[:, Bus.NUMBER])}

    def bus_rows(self, numbers: list[int]) -> list[int]:
        return [self._bus_row[number] for number in numbers]

    def generator_row(self, unit: Any) -> int:
        return elements.generator_row(self.original_case, unit, self.original_case.source)

    def branch_rows(self, names: list[list[int]]) -> list[int]:
        return elements.named_branches(self.original_case, names, self.original_case.source)

    def tap_rows(self, table: Any) -> list[int]:
        """Of a table's `branches`, which may be "transformers"."""
        case = self.original_case
        if table.branches != "transformers":
            return self.branch_rows(table.branches)
        return np.flatnonzero(case.topology.branch_on & (case.branch[:, Branch.RATIO] > 0)).tolist()

    def _overridden_generators(self, unit: Any) -> list[int]:
        if unit.buses is None:
            return [self.generator_row(unit)]
        gen, loads = self.original_case.gen, dispatchable_loads(self.original_case)
        rows = np.flatnonzero(~loads).tolist()
        return [row for row in rows if unit.buses == "all" or gen[row, Gen.BUS] in unit.buses]


def dispatchable_loads(case: Case) -> np.ndarray:
    """Mask of MATPOWER's negative generators, which have one reactive limit of zero."""
    p_min, p_max, q_min, q_max = case.gen[:, [Gen.PMIN, Gen.PMAX, Gen.QMIN, Gen.QMAX]].T
    return (p_min < 0) & (p_max == 0) & ((q_min == 0) | (q_max == 0)) & ~case.topology.slack


def load_buses(case: Case) -> np.ndarray:
    """Mask of the passive buses that are not auxiliary."""
    return passive_buses(case) & case.real_buses


def passive_buses(case: Case) -> np.ndarray:
    """Mask of the buses in service at which nothing generates."""
    topology, loads = case.topology, case.topology.bus_on.copy()
    loads[topology.gen_bus[topology.gen_on & ~dispatchable_loads(case)]] = False
    return loads


def _override_angles(limits: np.ndarray, line: Any, forwards: bool) -> None:
    """A branch that is named against the file's direction has its limits mirrored."""
    for side, value in enumerate((line.angle_min, line.angle_max)):
        if value is not None:
            if not limits.any() and (side == 0 or line.angle_min is None):  # 0 and 0 mean none
                limits[:] = -360, 360
            limits[side if forwards else 1 - side] = value if forwards else -value
