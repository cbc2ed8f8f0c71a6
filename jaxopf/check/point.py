"""The independent check: a point's power flow, costs and limits, recomputed in NumPy and SciPy."""

import dataclasses

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxopf.check.costs import hourly_costs
from jaxopf.check.measures import Limit, measure_limits
from jaxopf.check.periods import balance, run_periods
from jaxopf.errors import InputError
from jaxopf.feasibility import FEASIBLE
from jaxopf.grid import Case
from jaxopf.grid.columns import Branch, Bus, Gen
from jaxopf.opf.dispatch import dispatched_case
from jaxopf.opf.objective import total_name
from jaxopf.opf.problem import Problem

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
        period_figures: The same for each period, as rates per hour; the loss is `loss_mw`.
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
    controls: Float[np.ndarray, "*point"]
    converged: bool
    feasible: bool
    objective: float
    violation: float
    figures: dict[str, float]
    period_figures: dict[str, np.ndarray]
    violated: tuple[Limit, ...]
    binding: tuple[Limit, ...]
    vm: Float[np.ndarray, "period bus"]
    va_deg: Float[np.ndarray, "period bus"]
    gen_p: Float[np.ndarray, "period gen"]
    gen_q: Float[np.ndarray, "period gen"]
    branch_mva: Float[np.ndarray, "period branch"]
    demand_mw: Float[np.ndarray, " period"]
    renewable_mw: Float[np.ndarray, " period"]
    storage_mw: Float[np.ndarray, "period unit"]
    energy_mwh: Float[np.ndarray, "period unit"]
    notes: tuple[str, ...] = ()

    def solved_case(self, period: int | None = None) -> Case:
        """The case with its set-points and its solution.

        Renewables and storage appear as negative load. If the power flow did not converge, only
        the set-points are written.

        Args:
            period: Counted from 1, like `Limit.period`. It is needed if there are several.
        """
        count = len(self.vm)
        if period is None and count == 1:
            period = 1
        if period is None or period not in range(1, count + 1):
            given = "" if period is None else f", not {period!r}"
            raise InputError(f"A case holds one period: give a period from 1 to {count}{given}.")
        row = int(period) - 1
        case = dispatched_case(self.problem, np.atleast_2d(self.controls)[row], row)
        # Later columns would hold the results of whoever solved the file before.
        bus, gen = case.bus[:, : len(Bus)].copy(), case.gen[:, :GEN_INPUT_COLUMNS].copy()
        if np.isfinite(self.vm[row]).all():
            on = case.topology.gen_on
            bus[:, Bus.VM], bus[:, Bus.VA] = self.vm[row], self.va_deg[row]
            gen[:, Gen.PG], gen[:, Gen.QG] = self.gen_p[row], self.gen_q[row]
            gen[on, Gen.VG] = self.vm[row, case.topology.gen_bus[on]]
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
        figures={
            total_name(name, problem.settings): float(rates.sum() * hours)
            for name, rates in period_figures.items()
        },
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
