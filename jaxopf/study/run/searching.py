"""The search stage: a block of searches from its first population to its best points."""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxopf.evaluation import Evaluation
from jaxopf.opf.model import Model
from jaxopf.opf.problem import model_of
from jaxopf.opf.totals import Subproblem, evaluate_candidates, first_guess
from jaxopf.powerflow.threads import calls_lapack
from jaxopf.search import driver
from jaxopf.search.algorithm import Algorithm
from jaxopf.search.registry import name_of, shrinks
from jaxopf.search.tracing import Version, algorithm_fingerprint, traced_step
from jaxopf.study.balanced import balanced_point
from jaxopf.study.plan import Records, Study
from jaxopf.study.run.devices import Devices
from jaxopf.study.run.evaluating import STORED, Evaluator
from jaxopf.study.run.program_cache import remembered

LIVING_AT_ONCE = 8  # members of a shrinking population; a block of such searches fills a tile
SCORED = ("objective", "violation", "total_violation")  # what the driver reads of an evaluation
ENOUGH = 0.1  # the share of a first population that must converge, to give the search its leaders
SPREADS = (1 / 4, 1 / 16, 1 / 64, 1 / 256)  # of the box, around a balanced dispatch, tried in turn
DRAWING_SHARE = 0.5  # of the budget, at most; all five tries fit a budget of ten populations


class Shared(NamedTuple):
    model: Model
    budget: Any
    key: Any
    version: Version  # of a user's own algorithm


class Searches(NamedTuple):
    algorithm: Any
    replication: Any
    subproblem: Subproblem
    stream: Any  # tells apart the searches of one replication; None if it has only one


class Search:
    """A `runner.Stage`. A CPU's block is as many searches as fill one tile with their batches."""

    name = "search"

    def __init__(self, study: Study, devices: Devices) -> None:
        self.study, self.devices, self.evaluator = study, devices, Evaluator(study, devices)
        model, algorithm = model_of(study.problem, devices.platform), study.algorithms[0]
        empty = np.zeros(model.span * len(model.box.lower))
        version = Version(algorithm_fingerprint(algorithm, len(empty)))
        self.shared = devices.replicate(
            Shared(model, np.int64(study.evaluations), study.key, version)
        )
        batch, lapack = remembered(
            "needs", (algorithm, empty), lambda: _needs(algorithm, len(empty))
        )
        lanes = (_at_once(model, algorithm) or batch) * len(model.states.period)
        self.block = max(1, model.tile // lanes)
        self.most_steps = driver.MOST_STEPS * study.evaluations
        self.threads = devices.threads(lapack or model.features.calls_lapack)
        self._settings = jax.tree.map(lambda *values: np.array(values), *study.algorithms)
        self._balanced = functools.cache(lambda k: balanced_point(study.problem, k, model.span))

    def inputs(self, searches: np.ndarray) -> Searches:
        replication, variant, subproblem = self.study.place(searches)
        algorithm = jax.tree.map(lambda values: values[variant], self._settings)
        stream = subproblem if self.study.subproblems > 1 else None
        return self.devices.split(
            Searches(algorithm, replication, self.study.subproblem(searches), stream)
        )

    def programs(self, inputs: Searches) -> Iterator[Any]:
        first = self.devices.trace(_begin, self.shared, (inputs, self._unevaluated(inputs)))
        yield first
        shared = (self.shared, np.int64(0), np.int64(0))
        yield self.devices.trace(_advance, shared, (inputs, first.out_info[1]))
        yield self.evaluator.program()

    def begin(self, inputs: Searches) -> driver.State:
        """One program draws the first population and, given its values, makes the first state."""
        blank = self.devices.split(self._unevaluated(inputs))
        drawn = np.asarray(self.devices.run(_begin, self.shared, (inputs, blank))[0])
        first = self._converging(jax.device_get(inputs.subproblem), drawn)
        return self.devices.run(_begin, self.shared, (inputs, self.devices.split(first)))[1]

    def _converging(self, subproblem: Subproblem, drawn: np.ndarray) -> driver.Population:
        """The drawn points or, where too few converge, the same nearer to a balanced dispatch.

        Each search decides for itself, and pays for every try out of its own budget.
        """
        first, size = self._evaluated(subproblem, drawn), drawn.shape[1]
        spent, allowed = first.evaluations.copy(), DRAWING_SHARE * self.study.evaluations
        for spread in SPREADS:
            again = (_converged(first) < ENOUGH) & (spent + size <= allowed)
            if not again.any():
                break
            centre = np.array([self._balanced(period) for period in subproblem.period.tolist()])
            points = centre[:, None] + spread * (drawn - centre[:, None])
            nearer = self._evaluated(subproblem, points)
            spent[again] += size
            better = again & (_converged(nearer) > _converged(first))
            for kept, new in zip(jax.tree.leaves(first), jax.tree.leaves(nearer), strict=True):
                kept[better] = new[better]
        return first._replace(evaluations=spent)

    def _evaluated(self, subproblem: Subproblem, points: np.ndarray) -> driver.Population:
        searches, size, controls = points.shape
        each = jax.tree.map(lambda leaf: leaf.repeat(size, 0), subproblem)
        found = self.evaluator(each, points.reshape(-1, controls), SCORED)
        scored = {name: found[name].reshape(searches, size) for name in SCORED}
        values = Evaluation(**scored, feasible=None, figures={})
        return driver.Population(points.copy(), values, np.full(searches, size))

    def _unevaluated(self, inputs: Searches) -> driver.Population:
        model, shape = self.shared.model, (len(inputs.replication), inputs.algorithm.population)
        points = np.broadcast_to(0.0, (*shape, model.span * len(model.box.lower)))
        failed = np.broadcast_to(np.inf, shape)
        values = Evaluation(failed, failed, failed, feasible=None, figures={})
        return driver.Population(points, values, np.zeros(shape[0], int))

    def advance(self, inputs: Searches, state: driver.State, begin: int, end: int) -> driver.State:
        shared = (self.shared, np.int64(begin), np.int64(end))
        return self.devices.run(_advance, shared, (inputs, state))

    def progress(self, state: driver.State, step: int) -> float:
        return np.asarray(state.evaluations).min() / self.study.evaluations

    def finish(self, inputs: Searches, state: driver.State) -> Records:
        found = self.evaluator(inputs.subproblem, np.asarray(state.best.point))
        wanted = np.asarray(inputs.replication) < self.study.replications
        driver.warn_of_undefined(
            name_of(self.study.algorithms[0]), np.asarray(state.undefined)[wanted]
        )
        return {name: found[name] for name in STORED} | {
            "evaluations": np.asarray(state.evaluations),
            "history": driver.filled_history(np.asarray(state.history)),
        }


def box(model: Model) -> tuple[Array, Array]:
    """The corners of the box of one search."""
    return jnp.tile(model.box.lower, model.span), jnp.tile(model.box.upper, model.span)


def _converged(population: driver.Population) -> np.ndarray:
    """The share of each search's points whose power flows all converged."""
    return np.isfinite(population.values.violation).mean(axis=1)


def _needs(algorithm: Algorithm, controls: int) -> tuple[int, bool]:
    """How many candidates the algorithm asks for at a time, and whether it calls LAPACK."""
    step = traced_step(algorithm, controls)
    return step.out_avals[0].shape[0], calls_lapack(step)


def _at_once(model: Model, algorithm: Algorithm) -> int | None:
    """A CPU skips the dead members of a shrinking population. A GPU is no faster for it."""
    return LIVING_AT_ONCE if shrinks(algorithm) and not model.on_gpu else None


def _landscape(model: Model) -> driver.Landscape:
    # Objective over demand is the average price of a per-unit of power. A limit's multiplier is
    # of that order, whatever the size of the grid and the unit of the objective.
    loads = model.loads
    factors = loads.factors.mean(axis=0) * model.span
    demand = abs(loads.active * factors[loads.factor_of]).sum() / model.network.base_mva
    sensitivity = 1 / jnp.where(demand > 0, demand, 1)
    evaluate = jax.tree_util.Partial(_with_next_guess, model)
    return driver.Landscape(*box(model), evaluate, sensitivity, first_guess(model))


def _with_next_guess(
    model: Model, subproblem: Subproblem, points: Array, guess: Array
) -> tuple[Evaluation, Array]:
    found, applied = evaluate_candidates(model, subproblem, points, guess)
    return found, applied.voltage.reshape(len(points), *guess.shape)


def _runs(shared: Shared, searches: Searches) -> driver.Runs:
    keys = jax.vmap(jax.random.fold_in, (None, 0))(shared.key, searches.replication)
    if searches.stream is not None:
        keys = jax.vmap(jax.random.fold_in)(keys, searches.stream)
    return driver.Runs(searches.algorithm, keys, searches.subproblem)


def _begin(
    shared: Shared, searches: tuple[Searches, driver.Population]
) -> tuple[Array, driver.State]:
    points = driver.first_population(_landscape(shared.model), _runs(shared, searches[0]))
    return points, _start(shared, searches)


def _start(shared: Shared, searches: tuple[Searches, driver.Population]) -> driver.State:
    return driver.start(
        _landscape(shared.model), shared.budget, _runs(shared, searches[0]), searches[1]
    )


def _advance(
    span: tuple[Shared, Array, Array], searches: tuple[Searches, driver.State]
) -> driver.State:
    (shared, begin, end), (inputs, state) = span, searches
    runs = _runs(shared, inputs)
    landscape = _landscape(shared.model)._replace(at_once=_at_once(shared.model, runs.algorithm))
    return driver.advance(landscape, shared.budget, runs, state, begin, end)
