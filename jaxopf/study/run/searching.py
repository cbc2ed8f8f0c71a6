"""The search stage: a block of searches from its first population to its best points."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxopf.opf import evaluation
from jaxopf.opf.model import Model
from jaxopf.opf.problem import model_of
from jaxopf.powerflow.threads import calls_lapack
from jaxopf.search import driver
from jaxopf.search.algorithm import Algorithm
from jaxopf.search.tracing import traced_step
from jaxopf.study.plan import Records, Study
from jaxopf.study.run.devices import Devices
from jaxopf.study.run.program_cache import remembered


class Shared(NamedTuple):
    model: Model
    budget: Any
    key: Any


class Searches(NamedTuple):
    algorithm: Any
    replication: Any
    scenario: evaluation.Scenario
    stream: Any  # tells apart the searches of one replication; None if it has only one


class Search:
    """A `runner.Stage`. A CPU's block is as many searches as fill one tile with their batches."""

    name = "search"

    def __init__(self, study: Study, devices: Devices) -> None:
        self.study, self.devices = study, devices
        model, algorithm = model_of(study.problem, devices.platform), study.algorithms[0]
        self.shared = devices.replicate(Shared(model, np.int64(study.evaluations), study.key))
        empty = np.zeros(model.horizon.span * len(model.lower))
        batch, lapack = remembered(
            "needs", (algorithm, empty), lambda: _needs(algorithm, len(empty))
        )
        copies = 32  # of the population: the state, random numbers and temporaries, generously
        size = copies * algorithm.population * empty.nbytes
        self.block = devices.block(model.tile // (batch * model.horizon.span), study.searches, size)
        self.most_steps = driver.MOST_STEPS * study.evaluations
        self.threads = devices.threads(lapack or model.calls_lapack)
        self._settings = jax.tree.map(lambda *values: np.array(values), *study.algorithms)

    def inputs(self, searches: np.ndarray) -> Searches:
        replication, variant, scenario = self.study.place(searches)
        algorithm = jax.tree.map(lambda values: values[variant], self._settings)
        stream = scenario if self.study.scenarios > 1 else None
        return self.devices.split(
            Searches(algorithm, replication, self.study.scenario(searches), stream)
        )

    def begin(self, inputs: Searches) -> driver.State:
        points = self.devices.run(_draw, self.shared, inputs)
        first = self.devices.run(outcomes, self.shared.model, (inputs.scenario, points))
        return self.devices.run(_start, self.shared, (inputs, first[:3]))

    def advance(self, inputs: Searches, state: driver.State, begin: int, end: int) -> driver.State:
        shared = (self.shared, np.int64(begin), np.int64(end))
        return self.devices.run(_advance, shared, (inputs, state))

    def progress(self, state: driver.State, step: int) -> float:
        return np.asarray(state.evaluations).min() / self.study.evaluations

    def finish(self, inputs: Searches, state: driver.State) -> Records:
        # Repeating the best point reuses the program that evaluated the first population.
        best = np.asarray(state.best.point)[:, None]
        points = self.devices.split(best.repeat(self.study.algorithms[0].population, axis=1))
        found = self.devices.run(outcomes, self.shared.model, (inputs.scenario, points))
        return as_records(jax.tree.map(lambda leaf: np.asarray(leaf)[:, 0], found)) | {
            "evaluations": np.asarray(state.evaluations),
            "history": driver.filled_history(np.asarray(state.history)),
        }


def as_records(found: evaluation.Outcome) -> Records:
    names = ("objective", "violation", "figures", "controls", "gen_p")
    return {name: getattr(found, name) for name in names}


def outcomes(model: Model, searches: tuple[evaluation.Scenario, Array]) -> evaluation.Outcome:
    """Evaluates (search, candidate, control) points."""
    return jax.vmap(evaluation.outcome, (None, 0, 0))(model, *searches)


def box(model: Model) -> tuple[Array, Array]:
    """The corners of the box that one search searches."""
    return jnp.tile(model.lower, model.horizon.span), jnp.tile(model.upper, model.horizon.span)


def _needs(algorithm: Algorithm, controls: int) -> tuple[int, bool]:
    """How many candidates the algorithm asks for at a time, and whether it calls LAPACK."""
    step = traced_step(algorithm, controls)
    return step.out_avals[0].shape[0], calls_lapack(step)


def _landscape(model: Model) -> driver.Landscape:
    # Objective over demand is the average price of a per-unit of power. A limit's multiplier is
    # of that order, whatever the size of the grid and the unit of the objective.
    horizon = model.horizon
    factors = horizon.factors.sum(axis=0) / horizon.searches
    demand = abs(horizon.load_p * factors[horizon.factor_of]).sum() / model.network.base_mva
    evaluate = jax.tree_util.Partial(evaluation.scores, model)
    sensitivity = 1 / jnp.where(demand > 0, demand, 1)
    return driver.Landscape(*box(model), evaluate, sensitivity, evaluation.first_guess(model))


def _runs(shared: Shared, searches: Searches) -> driver.Runs:
    keys = jax.vmap(jax.random.fold_in, (None, 0))(shared.key, searches.replication)
    if searches.stream is not None:
        keys = jax.vmap(jax.random.fold_in)(keys, searches.stream)
    return driver.Runs(searches.algorithm, keys, searches.scenario)


def _draw(shared: Shared, searches: Searches) -> Array:
    return driver.first_population(_landscape(shared.model), _runs(shared, searches))


def _start(shared: Shared, searches: tuple[Searches, driver.Values]) -> driver.State:
    return driver.start(
        _landscape(shared.model), shared.budget, _runs(shared, searches[0]), searches[1]
    )


def _advance(
    span: tuple[Shared, Array, Array], searches: tuple[Searches, driver.State]
) -> driver.State:
    (shared, begin, end), (inputs, state) = span, searches
    runs = _runs(shared, inputs)
    return driver.advance(_landscape(shared.model), shared.budget, runs, state, begin, end)
