"""`optimum`: a problem's local optimum by the interior-point method, for one load or a batch."""

import dataclasses
import math
import warnings
from collections.abc import Sequence

import numpy as np
from jax.typing import ArrayLike

from jaxopf.check.point import check_point
from jaxopf.classical.combinations import Loads, best_over_cells, tries_all
from jaxopf.classical.interior import Minimum, Termination
from jaxopf.classical.trials import obstacles, trials_of
from jaxopf.errors import InputError
from jaxopf.feasibility import ACCEPTED
from jaxopf.grid.columns import Bus
from jaxopf.opf.balanced import balanced_controls
from jaxopf.opf.problem import Problem, on_a_grid
from jaxopf.opf.reading.files import ProblemLike, load_problem
from jaxopf.opf.searchable import Searchable
from jaxopf.opf.totals import Demand
from jaxopf.platforms import default_platform
from jaxopf.study.results.diagnosis import disagreement, explain, partial_failure
from jaxopf.study.results.optimum import Optimum

CONTINUOUS = (
    "The discrete controls are taken as continuous, so a point on their steps may cost more."
)
DESCENDED = (
    "The generators' cells have too many combinations to try all. No change to a neighbouring cell "
    "improves on this one."
)


def optimum(
    problem: ProblemLike, *, load_p: ArrayLike | None = None, load_q: ArrayLike | None = None
) -> Optimum:
    """Finds a local optimum by a primal-dual interior-point method, in float64 and on every core.

    It is a local method's result and no proof; `lower_bound` says how much better a point could
    be. Discrete controls are taken as continuous. Where valve points, fuels or prohibited zones
    cut the generators' ranges into cells, it solves in each combination and keeps the best.

    Args:
        problem: A `Problem`, or anything that `load_problem` takes.
        load_p: Bus demand in MW, in place of the case's: an entry for each bus, after any batch
            axes. They broadcast against those of `load_q`.
        load_q: Bus demand in MVAr.

    Raises:
        InputError: The problem has outages, linked periods, sites or switches to choose, the
            L-index, reactive costs on a shared bus, or your own functions.
            `solve` with `polish=True` takes those.

    Examples:
        >>> best = optimum("ieee30-fuel")
        >>> best.feasible, round(best.objective, 4), best.prices[[0, 29]].round(2).tolist()
        (True, 798.8773, [3.33, 3.75])
    """
    given = on_a_grid(load_problem(problem))
    if reason := _refusal(given):
        raise InputError(reason)
    loads, shape = _loads(given.demand(load_p, load_q))
    problem = _without_steps(given)
    if loads and not shape:
        problem, loads = _with_loads(problem, loads), {}
    trials = trials_of(problem, default_platform())
    found = best_over_cells(trials, balanced_controls(problem, 0), loads)
    notes = [CONTINUOUS] if any(control.step for control in given.controls) else []
    notes += [] if tries_all(trials) else [DESCENDED]
    best = _batch(problem, found, shape) if loads else _checked(problem, found)
    return dataclasses.replace(best, notes=tuple(notes))


def optima_of(problems: Sequence[Searchable], wanted: bool) -> list[Optimum | None]:
    """What a study's `optimum` argument asks for. It is found first, so that a refusal is early."""
    if wanted not in (True, False):
        raise InputError(f"optimum must be True or False, not {wanted!r}.")
    found = [optimum(problem) if wanted else None for problem in problems]
    for each in filter(None, found):
        if each.status != Termination.OPTIMAL:
            why = Termination(int(each.status)).message
            note = f"{each.problem.source} has no optimum to measure against. {why}"
            warnings.warn(note, RuntimeWarning, stacklevel=4)
    return found


def _refusal(problem: Problem) -> str | None:
    """Why `optimum` cannot take a problem, if it cannot."""
    reasons = list(obstacles(problem))
    if choices := [control.name for control in problem.controls if control.sites]:
        reasons.append(f"the choice of sites or switches, such as {choices[0]}")
    if not reasons:
        return None
    return (
        f"{problem.source}: the interior-point method cannot take {'; nor '.join(reasons)}. "
        "A search can, and its polish."
    )


def _loads(demand: Demand | None) -> tuple[Loads, tuple[int, ...]]:
    """Those that are given, with their batch axes broadcast and flattened, and those axes."""
    if demand is None:
        return {}, ()
    if not all(isinstance(values, np.ndarray) for values in demand):
        raise InputError("optimum takes concrete arrays, and does not run under jit or vmap.")
    try:
        shape = np.broadcast_shapes(*(values.shape for values in demand))
    except ValueError:
        shapes = " and ".join(str(values.shape[:-1]) for values in demand)
        raise InputError(f"The batch axes do not broadcast: {shapes}.") from None
    loads = demand._asdict().items()
    return {k: np.broadcast_to(x, shape).reshape(-1, shape[-1]) for k, x in loads}, shape[:-1]


def _without_steps(problem: Problem) -> Problem:
    stated = problem.settings.model_dump(exclude_none=True)
    changes = {
        key: [{name: x for name, x in table.items() if name != "step"} for table in tables]
        for key, tables in stated.items()
        if isinstance(tables, list) and any("step" in table for table in tables)
    }
    return problem.replace(**changes) if changes else problem


def _with_loads(problem: Problem, loads: Loads) -> Problem:
    bus = problem.original_case.bus.copy()
    for name, values in loads.items():
        bus[:, Bus.PD if name == "load_p" else Bus.QD] = values[0]
    return dataclasses.replace(problem, original_case=problem.original_case.replace(bus=bus))


def _batch(problem: Problem, found: Minimum, shape: tuple[int, ...]) -> Optimum:
    found = Minimum(*(each.reshape(shape + each.shape[1:]) for each in found))
    feasible, optimal = found.violation <= ACCEPTED, found.status == Termination.OPTIMAL
    return Optimum(
        problem=problem,
        status=found.status,
        feasible=feasible,
        objective=np.where(feasible, found.objective, np.inf),
        controls=found.controls,
        prices=np.where(optimal[..., None], found.prices, np.nan),
        reactive_prices=np.where(optimal[..., None], found.reactive_prices, np.nan),
        iterations=found.iterations,
    )


def _checked(problem: Problem, found: Minimum) -> Optimum:
    """Joins the periods, and has the independent check judge their point."""
    periods = _batch(problem, found, problem.shape[:-1])
    check = check_point(problem, periods.controls)
    status, reasons = Termination(found.status.max()), []
    claimed = {"objective": problem.setup.periods.weights @ found.objective}
    if status == Termination.OPTIMAL and (reason := disagreement(check, claimed)):
        status, reasons = Termination.REFUTED, [f"At that point, {reason}."]
        periods.prices[:] = periods.reactive_prices[:] = np.nan
    if status != Termination.OPTIMAL:
        reasons = [status.message, *reasons, *partial_failure(check), *explain(problem, check)]
    return dataclasses.replace(
        periods,
        status=status,
        feasible=bool(check.feasible),
        objective=check.objective if check.feasible else math.inf,
        iterations=int(found.iterations.max()),
        check=check,
        diagnosis=tuple(reasons),
    )
