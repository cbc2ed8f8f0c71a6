"""The polish by gradients, for a plain function or where the interior-point method cannot go."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxopf.evaluation import Band
from jaxopf.opf.model import Model
from jaxopf.opf.plain.model import FunctionModel
from jaxopf.opf.searchable import SearchModel
from jaxopf.opf.smooth.cells import Cells, choose_cells
from jaxopf.opf.smooth.form import smooth_form
from jaxopf.opf.totals import Subproblem
from jaxopf.powerflow.lanes import NARROWEST
from jaxopf.search.polish import lagrangian
from jaxopf.study.engine.devices import Devices
from jaxopf.study.engine.evaluating import STORED, Evaluator, best_option
from jaxopf.study.plan import Records, Study

WIDE_BLOCK_BUSES = 100  # on larger grids the Hessians fill the lanes, and a block is kept short
MOST_BUSES = 2**18  # over all states, of the gradients that one start takes at once


class Shared(NamedTuple):
    model: SearchModel
    cells: Cells | None


class Starts(NamedTuple):
    """One row for each start of each search."""

    subproblem: Subproblem
    point: Any
    gen_p: Any
    objective: Any
    choice: Any


class Polish:
    """A `runner.Stage` whose steps are the rounds of the augmented Lagrangian."""

    name = "polish"
    in_python = False
    most_steps = lagrangian.ROUNDS

    def __init__(self, study: Study, devices: Devices, searched: Records) -> None:
        self.study, self.devices, self.searched = study, devices, searched
        self.evaluator = Evaluator(study, devices)
        problem, model = study.problem, study.problem.model(devices.platform)
        cells, states = problem.cells(devices.platform), model.lanes
        self.shared = devices.replicate(Shared(model, cells))
        self.starts = cells.starts if cells else 1
        width = NARROWEST // (states if problem.buses <= WIDE_BLOCK_BUSES or states > 1 else 8)
        self.block = max(1, width // self.starts)
        self.threads = devices.threads(model.calls_lapack)

    def inputs(self, searches: np.ndarray) -> tuple[np.ndarray, Starts]:
        searches = np.minimum(searches, self.study.searches - 1)
        each = searches.repeat(self.starts)
        point, gen_p, objective = (
            self.searched[n][each] for n in ("controls", "gen_p", "objective")
        )
        choice = np.arange(len(each)) % self.starts
        starts = Starts(self.study.subproblem(each), point, gen_p, objective, choice)
        return searches, self.devices.split(self._rescued(starts))

    def _rescued(self, starts: Starts) -> Starts:
        """Where no power flow of the search converged, starts from a balanced dispatch."""
        lost, problem = ~np.isfinite(starts.objective), self.study.problem
        if not lost.any():
            return starts
        points = starts.point.copy()
        for first in np.unique(starts.subproblem.period[lost]):
            balanced = problem.first_point(int(first))
            points[lost & (starts.subproblem.period == first)] = balanced
        found = self.evaluator(starts.subproblem, points)
        return starts._replace(
            point=points,
            gen_p=np.where(lost[:, None], found["gen_p"], starts.gen_p),
            objective=np.where(lost, found["objective"], starts.objective),
        )

    def programs(self, inputs: tuple[np.ndarray, Starts]) -> Iterator[Any]:
        first = self.devices.trace(_begin, self.shared, inputs[1])
        yield first
        searches = (inputs[1], first.out_info)
        yield self.devices.trace(_advance, (self.shared, np.int64(0)), searches)
        yield self.devices.trace(_polished, self.shared, searches)
        yield self.evaluator.prepare(len(inputs[1].point))

    def begin(self, inputs: tuple[np.ndarray, Starts]) -> lagrangian.PolishState:
        return self.devices.run(_begin, self.shared, inputs[1])

    def advance(self, inputs: tuple[np.ndarray, Starts], state: Any, begin: int, end: int) -> Any:
        return self.devices.run(_advance, (self.shared, np.int64(end - begin)), (inputs[1], state))

    def progress(self, state: lagrangian.PolishState, step: int) -> float:
        return 1.0 if np.asarray(state.done).all() else step / self.most_steps

    def finish(self, inputs: tuple[np.ndarray, Starts], state: lagrangian.PolishState) -> Records:
        """Keeps a polished point only where an ordinary evaluation finds it better."""
        searches, starts = inputs
        points = self.devices.run(_polished, self.shared, (starts, state))
        found = self.evaluator(starts.subproblem, points)
        options = {}
        for name in STORED:
            own = self.searched[name][searches, None]
            polished = found[name].reshape(len(searches), self.starts, *own.shape[2:])
            options[name] = np.concatenate([own, polished], axis=1)
        chosen = best_option(options["objective"], options["violation"])
        spent = (np.asarray(state.evaluations) + 1).reshape(len(searches), -1).sum(axis=1)
        kept = {name: values[np.arange(len(searches)), chosen] for name, values in options.items()}
        return kept | {"evaluations": spent}


def _task(shared: Shared, start: Starts) -> tuple[lagrangian.Task, Array]:
    model, point, cells = shared.model, start.point, None
    size = abs(start.objective)
    size = jnp.where((size > 0) & (size < math.inf), size, 1)
    lower, upper = model.box.corners(model.span)
    if isinstance(model, FunctionModel):
        return lagrangian.Task(model.smooth, lower, upper, size, model.tile), point
    assert isinstance(model, Model)
    if shared.cells is not None:
        point, cells = choose_cells(model, shared.cells, point, start.gen_p, start.choice)
    if model.box.step is not None:  # a box of no width keeps a discrete control on its step
        discrete = jnp.tile(model.box.step > 0, model.span)
        lower, upper = jnp.where(discrete, point, lower), jnp.where(discrete, point, upper)

    def smooth(point: Array) -> tuple[Array, Band]:
        return smooth_form(model, start.subproblem, cells, point)

    return lagrangian.Task(smooth, lower, upper, size, _gradients_at_once(model)), point


def _gradients_at_once(model: Model) -> int:
    return max(1, MOST_BUSES // (model.lanes * len(model.network.held)))


def _begin(shared: Shared, starts: Starts) -> lagrangian.PolishState:
    return jax.vmap(lambda start: lagrangian.begin(*_task(shared, start)))(starts)


def _advance(
    span: tuple[Shared, Array], searches: tuple[Starts, lagrangian.PolishState]
) -> lagrangian.PolishState:
    (shared, rounds), (starts, state) = span, searches

    def minimised(
        start: Starts, state: lagrangian.PolishState, model: lagrangian.LocalModel
    ) -> lagrangian.PolishState:
        return lagrangian.polish_round(_task(shared, start)[0], state, model)

    def one_round(carry: tuple[Any, lagrangian.PolishState]) -> tuple[Any, lagrangian.PolishState]:
        count, state = carry
        return count + 1, jax.vmap(minimised)(starts, state, _local_models(shared, starts, state))

    return lax.while_loop(
        lambda carry: (carry[0] < rounds) & ~carry[1].done.all(), one_round, (0, state)
    )[1]


def _local_models(
    shared: Shared, starts: Starts, states: lagrangian.PolishState
) -> lagrangian.LocalModel:
    """A GPU makes all at once, and a CPU one after another.

    There a Hessian fills the lanes by itself and a finished start can be skipped. Besides, jaxlib's
    batched LAPACK calls deadlock when every core runs a block.
    """

    @jax.jit
    def model(start: Starts, state: lagrangian.PolishState) -> lagrangian.LocalModel:
        return lagrangian.local_model(_task(shared, start)[0], state)

    def unless_done(search: tuple[Starts, lagrangian.PolishState]) -> lagrangian.LocalModel:
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(model, *search))
        idle = blank._replace(stiffness=blank.stiffness + 1)  # allows no step, and makes no NaN
        return lax.cond(search[1].done, lambda: idle, lambda: model(*search))

    if shared.model.on_gpu:
        return jax.vmap(model)(starts, states)
    return lax.map(unless_done, (starts, states))


def _polished(shared: Shared, searches: tuple[Starts, lagrangian.PolishState]) -> Array:
    each = jax.vmap(lambda start, state: lagrangian.result(_task(shared, start)[0], state))
    return each(*searches)
