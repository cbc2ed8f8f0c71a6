"""The independent check: a point's power flow, costs and limits, recomputed in NumPy and SciPy."""

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from jaxopf.errors import InputError
from jaxopf.grid import Case
from jaxopf.grid.columns import Branch, Bus, Gen
from jaxopf.opf.dispatch import dispatched_case
from jaxopf.opf.problem import FEASIBLE, Problem
from jaxopf.study.reference_costs import hourly_costs
from jaxopf.study.reference_limits import Limit, measure_limits
from jaxopf.study.reference_periods import balance, run_periods

__all__ = ["Check", "Limit", "check_point"]

GEN_INPUT_COLUMNS = 21  # MATPOWER's results follow them


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Check:
    """What the independent check finds at one point.

    Arrays have a leading period axis, also for a problem without profiles, and then the file's
    row order. What depends on a power flow is NaN in a period that did not converge.

    Attributes:
        problem: The problem that the point was checked against.
        controls: The point, of shape `problem.shape`.
        converged: Whether the power flow of every period converged.
        feasible: Whether it did and `violation` is at most 1e-6.
        objective: The weighted sum of the terms over the hours; infinite unless converged.
        violation: The largest excess over a limit, in p.u. or radians; infinite likewise.
        figures: Each term's unweighted value, such as `fuel_cost`, summed over the hours.
        period_figures: The same for each period, as rates per hour.
        violated: The limits exceeded by more than 1e-6, worst first.
        binding: The other limits within 1e-4 of a bound. Control ranges have kind "control".
        vm: Voltage magnitude of each bus, p.u.
        va_deg: Voltage angle of each bus, degrees.
        gen_p: Active power of each generator, MW.
        gen_q: Reactive power of each generator, MVAr.
        branch_mva: Apparent power at the more loaded end of each branch.
        demand_mw: Total load, before renewables and storage.
        renewable_mw: Total renewable power used.
        storage_mw: Power of each storage unit; discharge is positive.
        energy_mwh: Energy in each storage unit at the period's end.
        notes: Sentences from `verify` on figures that its source states and the check does not
            reproduce.
    """

    problem: Problem
    controls: np.ndarray
    converged: bool
    feasible: bool
    objective: float
    violation: float
    figures: dict[str, float]
    period_figures: dict[str, np.ndarray]
    violated: tuple[Limit, ...]
    binding: tuple[Limit, ...]
    vm: np.ndarray
    va_deg: np.ndarray
    gen_p: np.ndarray
    gen_q: np.ndarray
    branch_mva: np.ndarray
    demand_mw: np.ndarray
    renewable_mw: np.ndarray
    storage_mw: np.ndarray
    energy_mwh: np.ndarray
    notes: tuple[str, ...] = ()

    def solved_case(self, period: int = 0) -> Case:
        """The case of one period, counted from 0, with its set-points and its solution.

        Renewables and storage appear as negative load. If the period did not converge, only the
        set-points are written.
        """
        if not 0 <= period < len(self.vm):
            raise InputError(f"period must be from 0 to {len(self.vm) - 1}, not {period}.")
        case = dispatched_case(self.problem, np.atleast_2d(self.controls)[period], period)
        # Later columns would hold the results of whoever solved the file before.
        bus, gen = case.bus[:, : len(Bus)].copy(), case.gen[:, :GEN_INPUT_COLUMNS].copy()
        if np.isfinite(self.vm[period]).all():
            on = case.topology.gen_on
            bus[:, Bus.VM], bus[:, Bus.VA] = self.vm[period], self.va_deg[period]
            gen[:, Gen.PG], gen[:, Gen.QG] = self.gen_p[period], self.gen_q[period]
            gen[on, Gen.VG] = self.vm[period, case.topology.gen_bus[on]]
        return case.replace(bus=bus, gen=gen, branch=case.branch[:, : len(Branch)])

    def __repr__(self) -> str:
        if not self.converged:
            return f"Check({self.problem.name!r}, not converged)"
        verdict = "feasible" if self.feasible else f"infeasible, {len(self.violated)} violated"
        return f"Check({self.problem.name!r}, objective {self.objective:.4f}, {verdict})"


def check_point(problem: Problem, controls: ArrayLike) -> Check:
    """Recomputes one point of shape `problem.shape`, exactly as it is given.

    Unlike a search, the check never rounds a control to its step and never switches a PV bus to
    PQ. A control between its steps is a violation, and so is charging while discharging.

    Raises:
        InputError: The point has another shape, or a value that is not finite.
    """
    point = np.array(controls, float)
    if point.shape != problem.shape:
        raise InputError(
            f"A point of {problem.name} has shape {problem.shape}, but controls has {point.shape}."
        )
    schedule = np.atleast_2d(point)
    for control, values in zip(problem.controls, schedule.T, strict=True):
        if not np.isfinite(values).all():
            raise InputError(f"The control {control.name} is not a finite number.")

    flows, asked = run_periods(problem, schedule), balance(problem, schedule)
    hourly, period_figures = hourly_costs(problem, flows)
    violation, violated, binding = measure_limits(problem, schedule, flows, asked.energy_mwh)
    converged, hours = bool(np.isfinite(flows.voltage).all()), problem.horizon.hours
    objective = float(hourly.sum() * hours)
    if not converged or not np.isfinite(objective):
        objective = violation = np.inf
    return Check(
        problem=problem,
        controls=point,
        converged=converged,
        feasible=violation <= FEASIBLE,
        objective=objective,
        violation=violation,
        figures={name: float(rates.sum() * hours) for name, rates in period_figures.items()},
        period_figures=period_figures,
        violated=violated,
        binding=binding,
        vm=abs(flows.voltage),
        va_deg=np.angle(flows.voltage, deg=True),
        gen_p=flows.gen_p,
        gen_q=flows.gen_q,
        branch_mva=flows.branch_mva,
        **asked._asdict(),
    )
