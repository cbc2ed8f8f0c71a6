"""The search stage: a block of lanes from its first population to its best points."""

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
from jaxopf.study.run.devices import Devices
from jaxopf.study.run.job import Job, Records
from jaxopf.study.run.program_cache import remembered


class Shared(NamedTuple):
    model: Model
    budget: Any
    key: Any


class Lanes(NamedTuple):
    algorithm: Any
    replication: Any
    scenario: evaluation.Scenario
    stream: Any  # tells apart the searches of one replication; None if it has only one


class Search:
    """A `runner.Stage`. A CPU's block is as many lanes as fill one tile with their batches."""

    name = "search"

    def __init__(self, job: Job, devices: Devices) -> None:
        self.job, self.devices = job, devices
        model, algorithm = model_of(job.problem, devices.platform), job.algorithms[0]
        self.shared = devices.replicate(Shared(model, np.int64(job.evaluations), job.key))
        empty = np.zeros(model.horizon.span * len(model.lower))
        batch, lapack = remembered(
            "needs", (algorithm, empty), lambda: _needs(algorithm, len(empty))
        )
        copies = 32  # of the population: the state, random numbers and temporaries, generously
        size = copies * algorithm.population * empty.nbytes
        self.block = devices.block(model.tile // (batch * model.horizon.span), job.lanes, size)
        self.most_steps = driver.MOST_STEPS * job.evaluations
        self.threads = devices.threads(lapack or model.calls_lapack)
        self._settings = jax.tree.map(lambda *values: np.array(values), *job.algorithms)

    def inputs(self, lanes: np.ndarray) -> Lanes:
        replication, variant, scenario = self.job.place(lanes)
        algorithm = jax.tree.map(lambda values: values[variant], self._settings)
        stream = scenario if self.job.scenarios > 1 else None
        return self.devices.split(Lanes(algorithm, replication, self.job.scenario(lanes), stream))

    def begin(self, inputs: Lanes) -> driver.State:
        points = self.devices.run(_draw, self.shared, inputs)
        first = self.devices.run(outcomes, self.shared.model, (inputs.scenario, points))
        return self.devices.run(_start, self.shared, (inputs, first[:3]))

    def advance(self, inputs: Lanes, state: driver.State, begin: int, end: int) -> driver.State:
        shared = (self.shared, np.int64(begin), np.int64(end))
        return self.devices.run(_advance, shared, (inputs, state))

    def progress(self, state: driver.State, step: int) -> float:
        return np.asarray(state.evaluations).min() / self.job.evaluations

    def finish(self, inputs: Lanes, state: driver.State) -> Records:
        # Repeating the best point reuses the program that evaluated the first population.
        best = np.asarray(state.best.point)[:, None]
        points = self.devices.split(best.repeat(self.job.algorithms[0].population, axis=1))
        found = self.devices.run(outcomes, self.shared.model, (inputs.scenario, points))
        return as_records(jax.tree.map(lambda leaf: np.asarray(leaf)[:, 0], found)) | {
            "evaluations": np.asarray(state.evaluations),
            "history": driver.filled_history(np.asarray(state.history)),
        }


def as_records(found: evaluation.Outcome) -> Records:
    names = ("objective", "violation", "figures", "controls", "gen_p")
    return {name: getattr(found, name) for name in names}


def outcomes(model: Model, lanes: tuple[evaluation.Scenario, Array]) -> evaluation.Outcome:
    """Evaluates (lane, candidate, control) points."""
    return jax.vmap(evaluation.outcome, (None, 0, 0))(model, *lanes)


def box(model: Model) -> tuple[Array, Array]:
    """The corners of the box that one lane searches."""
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


def _runs(shared: Shared, lanes: Lanes) -> driver.Runs:
    keys = jax.vmap(jax.random.fold_in, (None, 0))(shared.key, lanes.replication)
    if lanes.stream is not None:
        keys = jax.vmap(jax.random.fold_in)(keys, lanes.stream)
    return driver.Runs(lanes.algorithm, keys, lanes.scenario)


def _draw(shared: Shared, lanes: Lanes) -> Array:
    return driver.first_population(_landscape(shared.model), _runs(shared, lanes))


def _start(shared: Shared, lanes: tuple[Lanes, driver.Values]) -> driver.State:
    return driver.start(_landscape(shared.model), shared.budget, _runs(shared, lanes[0]), lanes[1])


def _advance(span: tuple[Shared, Array, Array], lanes: tuple[Lanes, driver.State]) -> driver.State:
    (shared, begin, end), (inputs, state) = span, lanes
    runs = _runs(shared, inputs)
    return driver.advance(_landscape(shared.model), shared.budget, runs, state, begin, end)
