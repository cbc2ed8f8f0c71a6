"""A problem's cost terms in NumPy, read from its settings and not from its JAX terms."""

import numpy as np

from jaxopf.check.periods import Flows
from jaxopf.grid import Case, elements
from jaxopf.grid.columns import Cost, CostModel, Gen
from jaxopf.opf import limits
from jaxopf.opf.objective import FIGURES
from jaxopf.opf.problem import Problem
from jaxopf.opf.settings import (
    EmissionTerm,
    MultiFuelTerm,
    MultiFuelUnit,
    ValvePointTerm,
    ValvePointUnit,
)


def hourly_costs(problem: Problem, flows: Flows) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The objective and the figures of each period, as rates per hour."""
    weights: dict[str, float] = {entry.term: entry.weight for entry in problem.settings.objective}
    terms = _generator_terms(problem, flows)
    deviation = abs(abs(flows.voltage[:, limits.load_buses(problem.case)]) - 1)
    terms |= {"voltage-deviation": deviation.sum(axis=1), "loss": flows.loss_mw}
    if "l-index" in weights:
        terms["l-index"] = flows.l_index

    # Sums start from NaN where nothing converged, so that an empty one does not pass for zero.
    zero = 0 * flows.loss_mw
    objective, figures = zero, dict[str, np.ndarray]()
    for name, figure in FIGURES.items():
        if name in terms:
            figures[figure] = figures.get(figure, zero) + terms[name]
            if weights.get(name):
                objective = objective + weights[name] * terms[name]
    for name, _, weight in problem.custom_terms:
        figures[name] = flows.custom.get(name, zero)
        if weight:
            objective = objective + weight * figures[name]
    return objective, figures


def _generator_terms(problem: Problem, flows: Flows) -> dict[str, np.ndarray]:
    case, terms = problem.case, dict[str, np.ndarray]()
    on_own_curve = case.topology.gen_on.copy()
    for entry in problem.settings.objective:
        if not isinstance(entry, MultiFuelTerm | ValvePointTerm | EmissionTerm):
            continue
        total = terms[entry.term] = np.zeros(len(flows.gen_p))
        for unit in entry.generators:
            row = elements.generator_row(case, unit, problem.source)
            if not case.topology.gen_on[row]:
                continue
            power = flows.gen_p[:, row]
            if isinstance(unit, MultiFuelUnit):
                edges = np.array([piece.up_to for piece in unit.pieces[:-1]], float)
                costs = np.array([np.polyval(piece.cost, power) for piece in unit.pieces])
                total += costs[np.searchsorted(edges, power), np.arange(len(power))]
                on_own_curve[row] = False
            elif isinstance(unit, ValvePointUnit):
                ripple = np.sin(unit.frequency * (case.gen[row, Gen.PMIN] - power))
                total += unit.amplitude * abs(ripple) + np.polyval(unit.cost or [0], power)
                on_own_curve[row] &= unit.cost is None
            elif isinstance(entry, EmissionTerm):
                power = power / entry.base_mva
                total += np.polyval(unit.polynomial, power) + unit.scale * np.exp(unit.rate * power)
    if case.gencost is not None:
        terms["fuel"] = _table_cost(case, case.gencost, on_own_curve, flows)
    return terms


def _table_cost(case: Case, table: np.ndarray, priced: np.ndarray, flows: Flows) -> np.ndarray:
    total, count = np.zeros(len(flows.gen_p)), len(case.gen)
    for row in np.flatnonzero(priced):
        total += _curve(table[row], flows.gen_p[:, row])
    if len(table) > count:
        for row in np.flatnonzero(case.topology.gen_on):
            total += _curve(table[count + row], flows.gen_q[:, row])
    return total


def _curve(row: np.ndarray, power: np.ndarray) -> np.ndarray:
    count, values = int(row[Cost.COUNT]), row[Cost.FIRST :]
    if row[Cost.MODEL] == CostModel.POLYNOMIAL:
        return np.polyval(values[:count], power)
    x, y = values[: 2 * count : 2], values[1 : 2 * count : 2]
    piece = np.searchsorted(x[1:-1], power)  # the end pieces extend
    return y[piece] + (power - x[piece]) * (np.diff(y) / np.diff(x))[piece]
