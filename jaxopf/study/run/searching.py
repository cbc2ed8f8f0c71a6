"""The search stage: a block of searches from its first population to its best points."""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxopf.opf.model import Model
from jaxopf.opf.totals import Subproblem
from jaxopf.powerflow.threads import calls_lapack
from jaxopf.search import driver, recording
from jaxopf.search.algorithm import Algorithm
from jaxopf.search.registry import shrinks
from jaxopf.search.tracing import Version, algorithm_fingerprint, traced_step
from jaxopf.study.balanced import balanced_point
from jaxopf.study.plan import Records, Study
from jaxopf.study.run import first_population
from jaxopf.study.run.devices import Devices
from jaxopf.study.run.evaluating import STORED, Evaluator
from jaxopf.study.run.first_population import SCORED
from jaxopf.study.run.landscape import AnyModel, calls_back, landscape, search_model, size_of
from jaxopf.study.run.program_cache import remembered

LIVING_AT_ONCE = 8  # members of a shrinking population; a block of such searches fills a tile


class Shared(NamedTuple):
    model: AnyModel
    budget: Any
    key: Any
    version: Version  # of a user's own algorithm
    target: Any = None
    recorder: recording.Recorder | None = None


class Searches(NamedTuple):
    algorithm: Any
    replication: Any
    subproblem: Subproblem
    stream: Any  # tells apart the searches of one replication; None if it has only one
    start: Any = None


class Search:
    """A `runner.Stage`. A CPU's block is as many searches as fill one tile with their batches."""

    name = "search"
    in_python = False

    def __init__(self, study: Study, devices: Devices) -> None:
        self.study, self.devices, self.evaluator = study, devices, Evaluator(study, devices)
        model, algorithm = search_model(study.problem, devices.platform), study.algorithms[0]
        empty = np.zeros(size_of(model))
        version = Version(algorithm_fingerprint(algorithm, len(empty)))
        target = None if study.target is None else np.float64(study.target)
        self.shared = devices.replicate(
            Shared(model, np.int64(study.evaluations), study.key, version, target, study.recorder)
        )
        batch, lapack = remembered(
            "needs", (algorithm, empty), lambda: _needs(algorithm, len(empty))
        )
        lanes = (_at_once(model, algorithm) or batch) * model.lanes
        self.block = 1 if calls_back(model) else max(1, model.tile // lanes)
        self.most_steps = driver.MOST_STEPS * study.evaluations
        self.threads = devices.threads(lapack or model.calls_lapack)
        self._settings = jax.tree.map(lambda *values: np.array(values), *study.algorithms)
        self._balanced = functools.cache(lambda k: balanced_point(study.problem, k, model.span))

    def inputs(self, searches: np.ndarray) -> Searches:
        study = self.study
        replication, variant, subproblem = study.place(searches)
        algorithm = jax.tree.map(lambda values: values[variant], self._settings)
        stream = subproblem if study.subproblems > 1 else None
        start = study.start_of(searches)
        return self.devices.split(
            Searches(algorithm, replication, study.subproblem(searches), stream, start)
        )

    def programs(self, inputs: Searches) -> Iterator[Any]:
        first = self.devices.trace(_begin, self.shared, (inputs, self._unevaluated(inputs)))
        yield first
        shared = (self.shared, np.int64(0), np.int64(0))
        yield self.devices.trace(_advance, shared, (inputs, first.out_info[1]))
        yield self.evaluator.prepare(len(inputs.replication) * inputs.algorithm.population)

    def begin(self, inputs: Searches) -> driver.State:
        """One program draws the first population and, given its values, makes the first state."""
        blank = self.devices.split(self._unevaluated(inputs))
        drawn = np.asarray(self.devices.run(_begin, self.shared, (inputs, blank))[0])
        first = self._converging(jax.device_get(inputs.subproblem), drawn)
        return self.devices.run(_begin, self.shared, (inputs, self.devices.split(first)))[1]

    def _converging(self, subproblem: Subproblem, drawn: np.ndarray) -> driver.Population:
        """The drawn points or, where too few converge, the same nearer to a balanced dispatch."""
        study, first, points = self.study, first_population.unevaluated(*drawn.shape), drawn
        each = jax.tree.map(lambda leaf: leaf.repeat(drawn.shape[1], 0), subproblem)
        given = 0 if study.start is None else len(study.start)
        for spread in first_population.spreads_of(study.problem):
            again = first_population.wants_another(first, study.evaluations, np)
            if not again.any():
                break
            if spread < 1:
                centre = np.array([self._balanced(k) for k in subproblem.period.tolist()])
                points = first_population.nearer(drawn, centre, spread, given, np)
            found = self.evaluator(each, points.reshape(-1, drawn.shape[2]), SCORED)
            found = {name: values.reshape(drawn.shape[:2]) for name, values in found.items()}
            first = first_population.after_try(first, points, found, again, np)
        return first

    def _unevaluated(self, inputs: Searches) -> driver.Population:
        shape = len(inputs.replication), inputs.algorithm.population, size_of(self.shared.model)
        return first_population.unevaluated(*shape)

    def advance(self, inputs: Searches, state: driver.State, begin: int, end: int) -> driver.State:
        shared = (self.shared, np.int64(begin), np.int64(end))
        return self.devices.run(_advance, shared, (inputs, state))

    def progress(self, state: driver.State, step: int) -> float:
        shares = np.asarray(state.evaluations) / self.study.evaluations
        if self.study.target is not None:
            values = jax.device_get((state.best.objective, state.best.violation))
            shares[driver.reached(*values, self.study.target)] = 1
        return shares.min()

    def finish(self, inputs: Searches, state: driver.State) -> Records:
        wanted = np.asarray(inputs.replication) < self.study.replications
        driver.warn_of_undefined(self.study.algorithm_name, np.asarray(state.undefined)[wanted])
        found = self.evaluator(inputs.subproblem, np.asarray(state.best.point), STORED)
        return found | course(state.evaluations, state.history, state.record)


def course(evaluations: Any, history: Any, sums: Any) -> Records:
    """What is stored of how some searches went."""
    records = {
        "evaluations": np.asarray(evaluations),
        "history": driver.filled_history(np.asarray(history)),
    }
    return records if sums is None else records | {"record": recording.means(np.asarray(sums))}


def search_keys(key: Array, replication: Any, stream: Any) -> Array:
    """The key of each search, by its replication and its stream if there are several."""
    keys = jax.vmap(jax.random.fold_in, (None, 0))(key, replication)
    return keys if stream is None else jax.vmap(jax.random.fold_in)(keys, stream)


def _needs(algorithm: Algorithm, controls: int) -> tuple[int, bool]:
    """How many candidates the algorithm asks for at a time, and whether it calls LAPACK."""
    step = traced_step(algorithm, controls)
    return step.out_avals[0].shape[0], calls_lapack(step)


def _at_once(model: AnyModel, algorithm: Algorithm) -> int | None:
    """A CPU skips the dead members of a shrinking population. A GPU is no faster for it."""
    worthwhile = shrinks(algorithm) and not model.on_gpu and isinstance(model, Model)
    return LIVING_AT_ONCE if worthwhile else None


def _landscape(shared: Shared) -> driver.Landscape:
    return landscape(shared.model)._replace(target=shared.target, recorder=shared.recorder)


def _runs(shared: Shared, searches: Searches) -> driver.Runs:
    keys = search_keys(shared.key, searches.replication, searches.stream)
    return driver.Runs(searches.algorithm, keys, searches.subproblem, searches.start)


def _begin(
    shared: Shared, searches: tuple[Searches, driver.Population]
) -> tuple[Array, driver.State]:
    seen, runs = _landscape(shared), _runs(shared, searches[0])
    return driver.first_population(seen, runs), driver.start(seen, shared.budget, runs, searches[1])


def _advance(
    span: tuple[Shared, Array, Array], searches: tuple[Searches, driver.State]
) -> driver.State:
    (shared, begin, end), (inputs, state) = span, searches
    runs = _runs(shared, inputs)
    seen = _landscape(shared)._replace(at_once=_at_once(shared.model, runs.algorithm))
    return driver.advance(seen, shared.budget, runs, state, begin, end)
