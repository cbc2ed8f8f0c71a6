"""The polish by the interior-point method, with a local search over cells, steps and sites.

The first round solves from each search's point, and from level voltages. Each later round solves
all the neighbours of the best point so far, until none of them is better.
"""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxopf.classical.full_space import FullSpace, Lanes
from jaxopf.classical.interior import minimise
from jaxopf.classical.trials import trials_of
from jaxopf.feasibility import FEASIBLE
from jaxopf.opf.balanced import balanced_controls
from jaxopf.opf.problem import on_a_grid
from jaxopf.opf.totals import Subproblem
from jaxopf.powerflow.lanes import batch_size
from jaxopf.study.engine.devices import Devices
from jaxopf.study.engine.evaluating import STORED, Evaluator, best_option
from jaxopf.study.plan import Records, Study

MOST_ROUNDS = 100
LEAST_GAIN = 1e-7  # of the objective or the violation, relatively, for another round to follow
MOST_GPU_LANES = 2**10
TILES_AT_ONCE = 16
FIRST_STARTS = 2  # for each search
KEPT = ("controls", "iterations")  # of a solve


class Start(NamedTuple):
    """Where one solve begins. `relaxed` lets the controls that have steps leave them."""

    controls: np.ndarray
    voltage: np.ndarray
    cell: np.ndarray
    relaxed: bool = False


class Progress(NamedTuple):
    """One row for each search."""

    best: Records
    iterations: np.ndarray
    done: np.ndarray


class Refinement:
    """A `runner.Stage` whose steps are those rounds."""

    name = "polish"
    in_python = False
    most_steps = MOST_ROUNDS

    def __init__(self, study: Study, devices: Devices, searched: Records) -> None:
        self.study, self.devices, self.searched = study, devices, searched
        self.problem = on_a_grid(study.problem)
        self.evaluator = Evaluator(study, devices)
        self.trials = trials_of(self.problem, devices.platform)
        self.space = devices.replicate(self.trials.space)
        self.width = self.widest = min(self.space.tile, MOST_GPU_LANES)
        controls = self.problem.controls
        self.is_choice = np.array([bool(each.sites) for each in controls])
        self.is_discrete = np.array([each.step > 0 for each in controls])
        # A local search fills the lanes by itself.
        self.block = 1 if self.is_discrete.any() else max(1, self.width // FIRST_STARTS)
        self.threads = devices.threads(self.space.model.calls_lapack)

    def inputs(self, searches: np.ndarray) -> np.ndarray:
        return np.minimum(searches, self.study.searches - 1)

    def programs(self, searches: np.ndarray) -> Iterator[Any]:
        trials, devices = self.trials, len(self.devices)
        start = Start(trials.box.lower, trials.level, trials.cell_counts // 2)
        if self.space.on_gpu:  # as wide as a round of this block needs
            each = max(FIRST_STARTS, len(list(self._neighbours(start))))
            self.width = batch_size(len(searches) // devices * each, self.widest)
        count = self.width * devices
        lanes = self._lanes(np.zeros(count, int), [start] * count)
        yield self.devices.trace(_local_minimum, self.space, lanes)
        yield self.evaluator.prepare(count)

    def begin(self, searches: np.ndarray) -> Progress:
        best = {name: self.searched[name][searches] for name in STORED}
        return Progress(best, np.zeros(len(searches), int), np.zeros(len(searches), bool))

    def advance(self, searches: np.ndarray, state: Progress, begin: int, end: int) -> Progress:
        state = jax.tree.map(np.array, state)
        for number in range(begin, end):
            self._round(searches, state, first=number == 0)
        return state

    def progress(self, state: Progress, step: int) -> float:
        return float(np.mean(state.done))

    def finish(self, searches: np.ndarray, state: Progress) -> Records:
        return jax.device_get(state.best | {"evaluations": state.iterations})

    def _round(self, searches: np.ndarray, state: Progress, first: bool) -> None:
        """Updates `state`. A point is kept only where an ordinary evaluation finds it better."""
        going, period = np.flatnonzero(~state.done), self.study.subproblem(searches).period
        moves = self._first_starts if first else self._neighbours
        starts = [list(moves(own)) for own in self._present(state.best, period, going)]
        counts = [len(each) for each in starts]
        state.done[:] = True  # but for those that gain below
        if not any(counts):
            return
        found = self._solved(period[going].repeat(counts), list(itertools.chain(*starts)))
        for row, end, count in zip(going, np.cumsum(counts), counts, strict=True):
            mine = {name: values[end - count : end] for name, values in found.items()}
            options = {n: np.concatenate([state.best[n][row, None], mine[n]]) for n in STORED}
            objective, violation = options["objective"], options["violation"]
            (chosen,) = best_option(objective[None], violation[None])
            for name in STORED:
                state.best[name][row] = options[name][chosen]
            state.iterations[row] += mine["iterations"].sum()
            before, after = (objective if violation[0] <= FEASIBLE else violation)[[0, chosen]]
            state.done[row] = not first and np.isclose(before, after, LEAST_GAIN, 0)

    def _present(self, best: Records, period: np.ndarray, rows: np.ndarray) -> Iterator[Start]:
        """Where some searches stand or, if their power flow fails, a balanced dispatch."""
        if not len(rows):
            return
        at = self.evaluator(
            Subproblem(period[rows]), best["controls"][rows], ("objective", "voltage")
        )
        voltages, cells = at["voltage"] @ [1, 1j], self.trials.cell_of(best["gen_p"][rows])
        for k, row in enumerate(rows):
            if np.isfinite(at["objective"][k]):
                yield Start(best["controls"][row], voltages[k], cells[k])
            else:
                balanced = balanced_controls(self.problem, period[row])
                controls = np.where(self.is_choice, best["controls"][row], balanced)
                yield Start(controls, self.trials.level, cells[k])

    def _first_starts(self, own: Start) -> Iterator[Start]:
        """The search's point, then the same without its voltages, taps and shunts."""
        yield own
        setup, box = self.problem.setup, self.trials.box
        kept = self.is_discrete.copy()
        kept[setup.columns("gen_p")] = True
        middle = np.where(kept, own.controls, (box.lower + box.upper) / 2)
        yield Start(middle, self.trials.level, own.cell)

    def _neighbours(self, own: Start) -> Iterator[Start]:
        """Starts in other cells, with all steps chosen anew, one step on, or at another site."""
        yield from (own._replace(cell=cell) for cell in self.trials.cells_near(own.cell))
        if (self.is_discrete & ~self.is_choice).any():
            yield own._replace(relaxed=True)
        for column in np.flatnonzero(self.is_discrete):
            control, now = self.problem.controls[column], own.controls[column]
            reach = len(control.sites) or 1
            for value in now + control.step * np.delete(np.arange(-reach, reach + 1), reach):
                if control.lower - control.step / 2 < value < control.upper + control.step / 2:
                    moved = np.where(np.arange(len(own.controls)) == column, value, own.controls)
                    yield own._replace(controls=moved)

    def _solved(self, period: np.ndarray, starts: list[Start]) -> Records:
        """The evaluation of where each start leads, and the iterations that it took."""
        relaxed = np.flatnonzero([start.relaxed for start in starts])
        controls = np.array([start.controls for start in starts])
        iterations = np.zeros(len(starts), int)
        if len(relaxed):
            found = self._minimised(period[relaxed], [starts[k] for k in relaxed])
            controls[relaxed], iterations[relaxed] = found["controls"], found["iterations"]
        if self.is_discrete.any():  # an evaluation rounds to steps, and mends a choice of sites
            repaired = self.evaluator(Subproblem(period), controls, ("controls",))["controls"]
            controls = np.where(self.is_discrete, repaired, controls)
        if not self.is_discrete.all():
            held = [
                each._replace(controls=x, relaxed=False)
                for each, x in zip(starts, controls, strict=True)
            ]
            found = self._minimised(period, held)
            controls, iterations = found["controls"], iterations + found["iterations"]
        spent = np.maximum(iterations, 1)  # an evaluation, if nothing is continuous
        return self.evaluator(Subproblem(period), controls) | {"iterations": spent}

    def _minimised(self, period: np.ndarray, starts: list[Start]) -> Records:
        """A few tiles at a time, since a start is as long as all the unknowns."""
        size, parts = TILES_AT_ONCE * self.width * len(self.devices), []
        for first in range(0, len(starts), size):
            lanes = self._lanes(period[first : first + size], starts[first : first + size])
            parts.append(self.devices.run_rows(_local_minimum, self.space, lanes, self.width, KEPT))
        return {name: np.concatenate([part[name] for part in parts]) for name in KEPT}

    def _lanes(self, period: np.ndarray, starts: list[Start]) -> Lanes:
        controls, voltage, cell, relaxed = map(np.array, zip(*starts, strict=True))
        held = np.where(relaxed[:, None], self.is_choice, self.is_discrete)
        return self.trials.lanes(period, controls, voltage, cell, held)


def _local_minimum(space: FullSpace, lanes: Lanes) -> dict[str, Any]:
    found = minimise(space, lanes)
    return {name: getattr(found, name) for name in KEPT}
