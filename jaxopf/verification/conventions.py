"""Two habits of published codes: switching PV buses to PQ, and rating a branch's from end only."""

import numpy as np

from jaxopf.check.flow import solve_flow
from jaxopf.check.limits.rating import flows_at_ends
from jaxopf.check.measures import Limit
from jaxopf.check.point import Check
from jaxopf.check.states import checker_of
from jaxopf.grid import Case, elements
from jaxopf.grid.columns import Gen
from jaxopf.opf.problem import Problem


def switched_point(problem: Problem, point: np.ndarray) -> np.ndarray:
    """The point with the voltages that its buses reach once they are held to their MVAr limits."""
    checker, schedule = checker_of(problem), np.atleast_2d(point).copy()
    columns, buses = problem.setup.columns("gen_v"), problem.setup.rows("gen_v")
    for period, values in enumerate(schedule):
        reached = _switched_voltages(checker.dispatched(values, period), checker.given.regulating)
        values[columns] = np.where(np.isnan(reached[buses]), values[columns], reached[buses])
    return schedule.reshape(problem.shape)


def _switched_voltages(case: Case, regulating: np.ndarray) -> np.ndarray:
    """The voltages of the buses that switch to PQ; NaN elsewhere, or without a solution.

    As in MATPOWER, all that break a limit switch at once, and none goes back. Unlike there, a
    reference bus keeps its voltage.
    """
    topology, switched = case.topology, np.zeros(len(case.bus), bool)
    while (flow := solve_flow(case, regulating)).converged:
        gen = case.gen.copy()
        gen[:, Gen.QG] = flow.gen_q.clip(gen[:, Gen.QMIN], gen[:, Gen.QMAX])
        beyond = topology.gen_bus[regulating & (gen[:, Gen.QG] != flow.gen_q)]
        beyond = beyond[~topology.reference[beyond]]
        if not len(beyond):
            return np.where(switched, abs(flow.voltage), np.nan)
        switched[beyond] = True
        gen[~regulating, Gen.QG] = case.gen[~regulating, Gen.QG]
        case, regulating = case.replace(gen=gen), regulating & ~switched[topology.gen_bus]
    return np.full(len(case.bus), np.nan)


def far_end_only(check: Check, tolerance: float) -> tuple[Limit, ...]:
    """The violated ratings that hold at the branch's from end."""
    checker, case, found = checker_of(check.problem), check.problem.case, []
    rows = {label: row for row, label in enumerate(elements.branch_labels(case))}
    outages = {outage.name: outage for outage in checker.outages}
    by_state: dict[tuple, list[Limit]] = {}
    for limit in check.violated:
        if limit.kind == "rating":
            by_state.setdefault(((limit.period or 1) - 1, limit.outage), []).append(limit)
    for (period, outage), limits in by_state.items():
        state = checker.solved(np.atleast_2d(check.controls)[period], period, outages.get(outage))
        assert state is not None
        near = flows_at_ends(state, case.flow_limit)[0]
        for limit in limits:
            if near[rows[limit.name.split()[-1]]] <= limit.bound + tolerance * case.base_mva:
                found.append(limit)
    return tuple(found)
