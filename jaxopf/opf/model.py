"""A problem as arrays, and one period's way from controls to power flow and limits."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Integer

from jaxopf.grid import Case
from jaxopf.grid.columns import Bus, Gen
from jaxopf.opf import limits
from jaxopf.opf.controls import Control, Kinds, rows_by_kind, split
from jaxopf.opf.custom import OnLanes
from jaxopf.opf.operation import Band, Operation
from jaxopf.opf.periods import Horizon
from jaxopf.opf.terms import Weighted
from jaxopf.powerflow import flows
from jaxopf.powerflow.blocks import angle, squared_magnitude, times_conjugate
from jaxopf.powerflow.implicit import Solver
from jaxopf.powerflow.network import (
    FLAT,
    FROM_FILE,
    Network,
    Options,
    build_network,
    start_voltages,
)
from jaxopf.powerflow.sums import BusSum, take


class Bounds(NamedTuple):
    """Limits on some rows of a table, in per unit or radians."""

    rows: Integer[Any, " row"]
    lower: Float[Any, "row 1"]
    upper: Float[Any, "row 1"]

    @classmethod
    def of(cls, applies: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> "Bounds":
        rows = np.flatnonzero(applies & (np.isfinite(lower) | np.isfinite(upper)))
        return cls(rows.astype(np.int32), lower[rows, None], upper[rows, None])

    def on(self, values: Array) -> Band:
        return Band(take(values, self.rows), self.lower, self.upper)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Model:
    """All that evaluation reads. Problems of the same shapes share compiled programs."""

    network: Network
    horizon: Horizon
    terms: tuple[Weighted, ...]
    # Controls of one period.
    rows: Kinds
    lower: Float[Any, " control"]
    upper: Float[Any, " control"]
    step: Float[Any, " control"] | None  # None if all are continuous
    # The control that sets each generator's power, if `p_is_control`.
    p_control: Integer[Any, " gen"]
    p_is_control: Bool[Any, "gen 1"]
    fixed_p: Float[Any, "gen 1"]
    v_control: Integer[Any, " gen"]
    fixed_shunt: Float[Any, "shunt 1"]
    reactive_ratio: Float[Any, "gen 1"] | None  # of dispatchable loads
    at_renewables: BusSum
    at_batteries: BusSum
    # Limits on what the power flow gives.
    slack_p: Bounds
    bus_q: Bounds
    voltage: Bounds
    rated: flows.BranchEnds
    rating: Float[Any, "end 1"]
    angle: Bounds
    angle_buses: Integer[Any, "2 limited"]
    custom_limits: tuple[OnLanes, ...]

    @property
    def tile(self) -> int:
        return self.network.tile

    @property
    def wide(self) -> bool:
        return self.network.wide

    @property
    def calls_lapack(self) -> bool:
        """Only users' own functions can."""
        parts = (*(entry.term for entry in self.terms), *self.custom_limits)
        return any(part.calls_lapack for part in parts if isinstance(part, OnLanes))

    @property
    def figures(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(entry.figure for entry in self.terms))

    def on_steps(self, controls: Array) -> Array:
        """Rounds discrete controls, which lie along the first axis."""
        if self.step is None:
            return controls
        lower, upper, step = self.lower[:, None], self.upper[:, None], self.step[:, None]
        stepped = lower + jnp.round((controls - lower) / jnp.where(step > 0, step, 1)) * step
        return jnp.where(step > 0, jnp.clip(stepped, lower, upper), controls)

    def operate(
        self,
        controls: Array,
        period: Array,
        solver: Solver,
        hold: Array | None = None,
        guess: Array | None = None,
    ) -> Operation:
        """Runs the power flow of (control, lane) controls, each lane in its own period."""
        network, horizon, set_by = self.network, self.horizon, split(controls, self.rows, 0)
        gen_p = jnp.where(self.p_is_control, take(controls, self.p_control), self.fixed_p)
        if horizon.count == 1:
            period = jnp.zeros(1, np.int32)  # lets every lane share the loads
        factor = take(take(horizon.factors, period).T, horizon.factor_of)
        load_p, load_q = horizon.load_p[:, None] * factor, horizon.load_q[:, None] * factor
        if len(horizon.renewable_bus):
            used = jnp.ones((len(horizon.renewable_bus), controls.shape[1]))
            used = used.at[horizon.curtailable].set(set_by.renewable)
            load_p -= self.at_renewables(used * take(horizon.available, period).T)
        if len(horizon.batteries.bus):
            load_p -= self.at_batteries(set_by.discharge - set_by.charge)
        if self.reactive_ratio is not None:
            load_q -= network.generators.total(self.reactive_ratio * gen_p)
        gen_v, shunt = take(controls, self.v_control), self.fixed_shunt + set_by.shunt
        points = flows.SetPoints(gen_p, gen_v, set_by.tap, shunt, load_p, load_q)
        schedule = flows.schedule_of(network, points)._replace(guess=guess)
        ratio = jnp.zeros(()) if self.reactive_ratio is None else self.reactive_ratio
        return Operation(network, points, schedule, solver(network, schedule), ratio, hold)

    def bands(self, operation: Operation) -> list[Band]:
        """Every limit of one period, eqs. 2-8."""
        voltage, power = operation.solution.voltage, operation.solution.power
        bands = [
            self.slack_p.on(operation.gen_p / self.network.base_mva),
            self.bus_q.on(power[:, 1] - operation.schedule.power[:, 1]),
            self.voltage.on(operation.vm),
        ]
        if len(self.rating):
            near, current = self.rated.voltage_and_current(voltage, operation.points.tap)
            # The tiny addend keeps the root differentiable on a branch that carries nothing.
            apparent = jnp.sqrt(squared_magnitude(near) * squared_magnitude(current) + 1e-30)
            bands.append(Band(apparent, -jnp.inf, self.rating))
        if len(self.angle.rows):
            across = times_conjugate(*(take(voltage, buses) for buses in self.angle_buses))
            bands.append(Band(angle(across), self.angle.lower, self.angle.upper))
        bands += [limit.band(operation) for limit in self.custom_limits]
        return [band for band in bands if len(band.value)]


def build_model(
    case: Case,
    controls: tuple[Control, ...],
    fixed_shunt: np.ndarray,
    horizon: Horizon,
    terms: tuple[Weighted, ...],
    custom_limits: tuple[OnLanes, ...],
    switch: bool,
    platform: str,
) -> Model:
    """`switch` holds reactive limits by PV-to-PQ switching."""
    topology, base, buses = case.topology, case.base_mva, len(case.bus)
    rows, regulating = rows_by_kind(controls), limits.regulating(case)
    places = split(np.arange(len(controls)), rows, 0)
    p_control, v_of_bus = np.zeros(len(case.gen), np.int32), np.zeros(buses, np.int32)
    p_control[rows.gen_p], v_of_bus[rows.gen_v] = places.gen_p, places.gen_v

    gen = case.gen.copy()
    gen[:, Gen.QG], ratio = limits.unregulated_reactive_power(case)
    starts = (FLAT,) if np.allclose(*start_voltages(case)) else (FROM_FILE, FLAT)
    network = build_network(
        case.replace(gen=gen),
        rows.tap,
        rows.shunt,
        Options(starts, switch),
        regulating=regulating,
        platform=platform,
    )

    bus_q = np.zeros((buses, 2))
    np.add.at(bus_q, topology.gen_bus[regulating], gen[regulating][:, [Gen.QMIN, Gen.QMAX]] / base)
    held = np.isin(np.arange(buses), rows.gen_v)
    rating = limits.ratings(case) / base
    rated = np.flatnonzero(np.isfinite(rating))
    angles = Bounds.of(topology.branch_on, *np.radians(limits.angle_limits(case)))
    step = np.array([control.step for control in controls])

    def at(rows: np.ndarray) -> BusSum:
        return BusSum.plan(rows, np.ones(len(rows), bool), buses)

    return Model(
        network=network,
        horizon=horizon,
        terms=terms,
        rows=rows,
        lower=np.array([control.lower for control in controls], float),
        upper=np.array([control.upper for control in controls], float),
        step=step if step.any() else None,
        p_control=p_control,
        p_is_control=np.isin(np.arange(len(gen)), rows.gen_p)[:, None],
        fixed_p=np.where(topology.gen_on & ~topology.slack, gen[:, Gen.PMIN], 0)[:, None],
        v_control=v_of_bus[topology.gen_bus],
        fixed_shunt=fixed_shunt[:, None],
        reactive_ratio=ratio[:, None] if ratio.any() else None,
        at_renewables=at(horizon.renewable_bus),
        at_batteries=at(horizon.batteries.bus),
        slack_p=Bounds.of(topology.slack, gen[:, Gen.PMIN] / base, gen[:, Gen.PMAX] / base),
        bus_q=Bounds.of(held, *bus_q.T),
        voltage=Bounds.of(
            topology.bus_on & (switch | ~held), case.bus[:, Bus.VMIN], case.bus[:, Bus.VMAX]
        ),
        rated=flows.BranchEnds.plan(case, rated, rows.tap),
        rating=np.tile(rating[rated], 2)[:, None],
        angle=angles,
        angle_buses=np.stack([topology.from_bus, topology.to_bus])[:, angles.rows].astype(np.int32),
        custom_limits=custom_limits,
    )
