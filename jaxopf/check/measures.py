"""Every limit of a problem, measured in NumPy on the reference power flow."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxopf.check.periods import Flows
from jaxopf.feasibility import FEASIBLE
from jaxopf.grid import elements
from jaxopf.grid.columns import Bus, Gen
from jaxopf.opf import limits
from jaxopf.opf.controls import rows_by_kind, split
from jaxopf.opf.problem import Problem

BINDING = 1e-4  # p.u. or radians from a bound
RADIAN = 180 / np.pi


class Limit(NamedTuple):
    """A limit that a point breaks or rests on.

    Attributes:
        kind: "control", "step", "slack", "reactive", "voltage", "rating", "angle", "ramp",
            "energy", "final-energy", "simultaneous" or "custom".
        name: Such as "voltage at bus 29".
        side: "lower" or "upper".
        value: What the point gives, in `unit`.
        bound: The limit, in `unit`.
        unit: MW, MVAr, MVA, p.u., deg or MWh; empty for a share or a user's own limit.
        excess: How far the value is beyond the bound, in p.u. or radians; negative inside it.
        period: Counted from 1; None for a problem without profiles.
    """

    kind: str
    name: str
    side: str
    value: float
    bound: float
    unit: str
    excess: float
    period: int | None

    def __str__(self) -> str:
        unit = f" {self.unit}" if self.unit else ""
        when = "" if self.period is None else f" in period {self.period}"
        state = f"{self.name}{when} is {self.value:.6g}{unit}"
        bound = {"step": "nearest step", "final-energy": "target"}.get(self.kind)
        bound = f"its {bound or self.side + ' limit'} of {self.bound:.6g}"
        if self.excess <= FEASIBLE:
            return f"{state}, at {bound}"
        direction = "above" if self.side == "upper" else "below"
        return f"{state}, {abs(self.value - self.bound):.3g} {direction} {bound}"


class _Group(NamedTuple):
    """Limits of one kind. The arrays broadcast to (period, name); NaN values are not judged."""

    kind: str
    names: Sequence[str]
    unit: str
    per_unit: float  # how much of `unit` makes one p.u. or radian
    value: np.ndarray
    lower: Any
    upper: Any


_ALWAYS_MET_EXACTLY = ("step", "final-energy", "simultaneous")


def measure_limits(
    problem: Problem, schedule: np.ndarray, flows: Flows, energy: np.ndarray
) -> tuple[float, tuple[Limit, ...], tuple[Limit, ...]]:
    """The largest excess, then the violated and the binding limits, each worst first."""
    groups = (
        *_controls(problem, schedule),
        *_generators(problem, flows),
        *_network(problem, flows),
        *_storage(problem, schedule, energy),
        *_custom(problem, flows),
    )
    found = [limit for group in groups for limit in _near(group, bool(problem.settings.periods))]
    found.sort(key=lambda limit: -limit.excess)
    return (
        max(0.0, found[0].excess) if found else 0.0,
        tuple(limit for limit in found if limit.excess > FEASIBLE),
        tuple(x for x in found if x.excess <= FEASIBLE and x.kind not in _ALWAYS_MET_EXACTLY),
    )


def _near(group: _Group, has_periods: bool) -> Iterator[Limit]:
    value, lower, upper = np.broadcast_arrays(group.value, group.lower, group.upper)
    with np.errstate(invalid="ignore"):
        above, below = value - upper, lower - value
    excess = np.fmax(above, below) / group.per_unit
    for at in zip(*np.nonzero(excess >= -BINDING), strict=True):
        side, bound = ("lower", lower[at]) if below[at] > above[at] else ("upper", upper[at])
        period = int(at[0]) + 1 if has_periods else None
        figures = float(value[at]), float(bound), group.unit, float(excess[at])
        yield Limit(group.kind, group.names[at[1]], side, *figures, period)


def _controls(problem: Problem, schedule: np.ndarray) -> Iterator[_Group]:
    for control, value in zip(problem.controls, schedule.T[..., None], strict=True):
        per_unit = problem.case.base_mva if control.unit in ("MW", "MVAr") else 1
        shown = [control.name], "" if control.unit == "share" else control.unit, per_unit, value
        yield _Group("control", *shown, control.lower, control.upper)
        if control.step:
            nearest = control.lower + np.rint((value - control.lower) / control.step) * control.step
            inside = (control.lower <= value) & (value <= control.upper)
            yield _Group("step", *shown, *[np.where(inside, nearest, np.nan)] * 2)


def _generators(problem: Problem, flows: Flows) -> Iterator[_Group]:
    case, topology = problem.case, problem.case.topology
    gen, base, labels = case.gen, case.base_mva, elements.generator_labels(case)
    rows = np.flatnonzero(topology.slack)
    names = [f"slack power at bus {labels[row]}" for row in rows]
    bounds = gen[rows, Gen.PMIN], gen[rows, Gen.PMAX]
    yield _Group("slack", names, "MW", base, flows.gen_p[:, rows], *bounds)

    regulating = limits.regulating(case)
    for number in np.unique(gen[regulating, Gen.BUS]):
        units = regulating & (gen[:, Gen.BUS] == number)
        total = flows.gen_q[:, units].sum(axis=1, keepdims=True)
        bounds = gen[units, Gen.QMIN].sum(), gen[units, Gen.QMAX].sum()
        names = [f"reactive power at bus {number:.0f}"]
        yield _Group("reactive", names, "MVAr", base, total, *bounds)

    for ramp in problem.settings.ramps:
        row, hours = elements.generator_row(case, ramp, problem.source), problem.horizon.hours
        change = np.diff(flows.gen_p[:, [row]], axis=0, prepend=np.nan)
        down = ramp.up if ramp.down is None else ramp.down
        names = [f"ramp of the generator at bus {labels[row]}"]
        yield _Group("ramp", names, "MW", base, change, -down * hours, ramp.up * hours)


def _network(problem: Problem, flows: Flows) -> Iterator[_Group]:
    case, topology = problem.case, problem.case.topology
    # The band of a bus that holds its voltage is the range of its control.
    rows = np.setdiff1d(np.flatnonzero(topology.bus_on), rows_by_kind(problem.controls).gen_v)
    names = [f"voltage at bus {number:.0f}" for number in case.bus[rows, Bus.NUMBER]]
    band = case.bus[rows, Bus.VMIN], case.bus[rows, Bus.VMAX]
    yield _Group("voltage", names, "p.u.", 1, abs(flows.voltage[:, rows]), *band)

    labels, ratings = elements.branch_labels(case), limits.ratings(case)
    names = [f"flow on branch {label}" for label in labels]
    yield _Group("rating", names, "MVA", case.base_mva, flows.branch_mva, -np.inf, ratings)

    low, high = limits.angle_limits(case)
    rows = np.flatnonzero(np.isfinite(low) | np.isfinite(high))
    near, far = (flows.voltage[:, end[rows]] for end in (topology.from_bus, topology.to_bus))
    names = [f"angle across branch {labels[row]}" for row in rows]
    across = np.angle(near * far.conj(), deg=True)
    yield _Group("angle", names, "deg", RADIAN, across, low[rows], high[rows])


def _storage(problem: Problem, schedule: np.ndarray, energy: np.ndarray) -> Iterator[_Group]:
    units, base = problem.settings.storage, problem.case.base_mva
    buses = [str(unit.bus) for unit in units]
    set_by = split(schedule, rows_by_kind(problem.controls), -1)
    last = np.arange(len(schedule))[:, None] == len(schedule) - 1
    for k, (unit, label) in enumerate(zip(units, elements.numbered(buses, buses), strict=True)):
        stored, size = energy[:, [k]], unit.energy_mwh
        names = [f"energy stored at bus {label}"]
        yield _Group("energy", names, "MWh", base, stored, unit.minimum * size, size)
        final = np.where(last, size * (unit.initial if unit.final is None else unit.final), np.nan)
        yield _Group("final-energy", names, "MWh", base, stored, final, final)
        both = np.minimum(set_by.charge[:, [k]], set_by.discharge[:, [k]])
        names = [f"simultaneous charge and discharge at bus {label}"]
        yield _Group(
            "simultaneous", names, "MW", base, np.where(both > 0, both, np.nan), -np.inf, 0
        )


def _custom(problem: Problem, flows: Flows) -> Iterator[_Group]:
    for name in (limit.name for limit in problem.custom_limits if limit.name in flows.custom):
        value, lower, upper = flows.custom[name].swapaxes(0, 1)
        count = value.shape[1]
        names = [name] if count == 1 else [f"{name}[{k}]" for k in range(count)]
        # A function that gives NaN on a solved power flow has not shown that its limit holds.
        undefined = np.isnan(value) & ~np.isnan(lower)
        value = np.where(undefined, np.where(np.isfinite(upper), np.inf, -np.inf), value)
        yield _Group("custom", names, "", 1, value, lower, upper)
