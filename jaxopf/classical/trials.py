"""Sets up lanes for the interior-point method, in NumPy: their starts, loads, ranges and cells."""

import weakref
from collections.abc import Iterator

import numpy as np
from jaxtyping import Complex, Float, Integer

from jaxopf.classical.full_space import Lanes, plan_full_space
from jaxopf.classical.unknowns import ANGLE, NODE, VOLTAGE, lay_out
from jaxopf.grid.columns import Gen
from jaxopf.grid.start import level_start, unloaded_angles
from jaxopf.opf import roles
from jaxopf.opf.problem import Problem
from jaxopf.opf.smooth.cells import cell_moves, plan_cells
from jaxopf.opf.terms.fuel import FUEL_COST

# Generators with cells, up to which two move at a time. Each such move costs a solve.
MOST_SOLVED_IN_PAIRS = 10

Points = Float[np.ndarray, "#lane control"]
Cell = Integer[np.ndarray, "#lane row"]  # for each generator that has cells


def obstacles(problem: Problem) -> Iterator[str]:
    """What keeps the interior-point method from a problem, each as the end of a sentence."""
    model = problem.model()
    if problem.setup.outages:
        yield "outages, whose states share their controls"
    if model.span > 1:
        yield "periods that ramps, storage or sited devices link"
    fuel = any(each.minimised and each.figure == FUEL_COST.name for each in problem.features.terms)
    if fuel and model.sharing is not None:
        yield "reactive costs of several generators on one bus"
    yield from (f"your own term {term.name!r}" for term in problem.custom_terms if term.weight)
    yield from (f"your own limit {limit.name!r}" for limit in problem.custom_limits)
    for entry in problem.features.terms:
        if entry.minimised and not entry.term.local:
            yield f"the term {entry.term.term_name()}, which reads the whole grid at once"
    for limit in problem.features.limits:
        if limit.smooth and not limit.local and model.span == 1:
            yield f"the limits under {', '.join(limit.tables) or 'storage'}"


class Trials:
    """A problem in full space. Arrays have lanes first, and a single lane stands for all."""

    def __init__(self, problem: Problem, platform: str) -> None:
        setup, model = problem.setup, problem.model(platform)
        self.setup, self.layout, self.box = setup, lay_out(setup, model), model.box
        self.cells = plan_cells(setup, model)
        rows = None if self.cells is None else self.cells.rows
        self.space = plan_full_space(setup, model, self.layout, rows)
        self.level, self.unloaded = level_start(setup.case), unloaded_angles(setup.case)
        self.supplies = self._middle_supplies()

    def lanes(
        self,
        period: Integer[np.ndarray, " #lane"],
        controls: Points,
        voltage: Complex[np.ndarray, "#lane bus"],
        cell: Cell,
        held: np.ndarray | None = None,
    ) -> Lanes:
        """Lanes that start from some controls and voltages. `held` masks those that must stay."""
        loads = self.setup.periods.loads
        count = len(controls) if self.cells is None else len(cell)
        factors = loads.factors[period][:, loads.factor_of]
        variables = np.tile(np.append(self.box.lower, self.supplies), (count, 1))
        variables[:, : len(self.box.lower)] = controls / self.box.per_unit
        start = np.zeros((count, len(self.layout.unknowns.free)))
        buses = NODE * np.arange(voltage.shape[1])
        bounds, power = self._into_cells(variables, cell)
        start[:, self.layout.unknowns.places.variables] = variables
        start[:, buses + ANGLE], start[:, buses + VOLTAGE] = self._angles(voltage), abs(voltage)
        ranges = self.box.lower[None], self.box.upper[None]
        lower, upper = ranges if held is None else [np.where(held, controls, x) for x in ranges]
        return Lanes(
            start=start,
            period=period.astype(float),
            load_p=loads.active * factors,
            load_q=loads.reactive * factors,
            lower=lower,
            upper=upper,
            cell_bounds=bounds,
            cell_power=power,
        )

    def cell_of(self, gen_p: Float[np.ndarray, "lane gen"]) -> Cell:
        """The cells that some powers lie in, or nearest to."""
        if self.cells is None:
            return np.zeros((len(gen_p), 0), int)
        return self.cells.nearest(np.nan_to_num(gen_p), np)

    @property
    def cell_counts(self) -> Integer[np.ndarray, " row"]:
        return np.zeros(0, int) if self.cells is None else (self.cells.lower < np.inf).sum(axis=1)

    def cells_near(self, cell: Integer[np.ndarray, " row"]) -> Cell:
        """Those with one or two generators in a neighbouring cell."""
        reached = cell + cell_moves(len(cell), len(cell) <= MOST_SOLVED_IN_PAIRS)
        return reached[((reached >= 0) & (reached < self.cell_counts)).all(axis=1)]

    def _into_cells(self, variables: np.ndarray, cell: Cell) -> tuple[np.ndarray | None, ...]:
        """Moves the powers that start outside their cells in, and gives the cells' arrays."""
        if self.cells is None:
            return None, None
        case, rows, each = self.setup.case, self.cells.rows, np.arange(cell.shape[1])
        inside = self.cells.samples[each, cell]
        slacks = np.flatnonzero(case.topology.slack)
        variable = np.zeros(len(case.gen), int)
        variable[self.setup.rows("gen_p")] = self.setup.columns("gen_p")
        variable[slacks] = len(self.setup.controls) + np.arange(len(slacks))
        varies = np.isin(rows, np.append(self.setup.rows("gen_p"), slacks))
        ends = (inside[:, varies, k] / case.base_mva for k in (0, -1))
        variables[:, variable[rows[varies]]] = variables[:, variable[rows[varies]]].clip(*ends)
        ranges = np.nan_to_num(case.gen[:, [Gen.PMIN, Gen.PMAX]]) / 2
        power = np.tile(ranges.sum(axis=1), (len(cell), 1))  # which the others' one cell holds
        power[:, rows] = inside[..., 0]
        return np.stack([self.cells.lower[each, cell], self.cells.upper[each, cell]], axis=1), power

    def _angles(self, voltage: np.ndarray) -> np.ndarray:
        """Radians that do not jump by a turn between neighbours, if near the unloaded grid's."""
        return self.unloaded + np.angle(voltage * np.exp(-1j * self.unloaded))

    def _middle_supplies(self) -> np.ndarray:
        """The middle of the range of each slack's P, and then of each held bus's Q, in p.u."""
        case, regulating = self.setup.case, roles.regulating(self.setup.case)
        reactive = case.topology.bus_totals(case.gen[:, [Gen.QMIN, Gen.QMAX]], regulating)
        active = case.gen[case.topology.slack][:, [Gen.PMIN, Gen.PMAX]]
        lower, upper = np.concatenate([active, reactive[self.layout.supplied[1]]]).T / case.base_mva
        bounded = np.isfinite(lower) & np.isfinite(upper)
        middle = (np.where(bounded, lower, 0) + np.where(bounded, upper, 0)) / 2
        return middle.clip(lower, upper)


_trials: weakref.WeakKeyDictionary[Problem, dict[str, Trials]] = weakref.WeakKeyDictionary()


def trials_of(problem: Problem, platform: str) -> Trials:
    """Planned once for each problem and platform."""
    known = _trials.setdefault(problem, {})
    if platform not in known:
        known[platform] = Trials(problem, platform)
    return known[platform]
