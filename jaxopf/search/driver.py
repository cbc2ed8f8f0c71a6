"""The one loop that runs every algorithm: it counts evaluations and keeps the best point."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxopf.feasibility import ACCEPTED
from jaxopf.search.algorithm import Algorithm, Context, Points, Scores

TRUSTED = 0.1  # a leader that violates more may be a collapsed solution, and gives no hint
HISTORY = 100  # entries, at equal shares of the budget
MOST_STEPS = 10  # for each evaluation of the budget; it ends an algorithm that wants nothing
# The derived penalty starts at this share of the landscape's estimate. A gentle one lets a search
# cut across limits on its way along them, and it grows wherever that proves too gentle.
FIRST_SHARE = 0.1
GROWTH = 1.2  # of the derived penalty, for each hundredth of the budget with an infeasible leader


Values = tuple[Array, Array, Array]  # objectives, largest violations and summed violations


class Landscape(NamedTuple):
    """All that a search sees of a problem.

    Attributes:
        lower: The box's lower corner.
        upper: Its upper corner.
        evaluate: A `jax.tree_util.Partial` of a replication's scenario, a batch of points and a
            hint. It returns their values, and the hint that each of them would make.
        sensitivity: The share of the objective that a unit of violation is likely to be worth.
        hint: Anything that speeds evaluation near a point, such as its voltages, to begin with.
    """

    lower: Any
    upper: Any
    evaluate: Callable[[Any, Points, Any], tuple[Values, Any]]
    sensitivity: Any
    hint: Any = None


class Runs(NamedTuple):
    """What differs between the replications of a block; every leaf has them on its first axis."""

    algorithm: Algorithm
    key: Array
    scenario: Any


class Best(NamedTuple):
    """The best feasible point so far or, failing that, the least violating one."""

    point: Array
    objective: Array
    violation: Array


class State(NamedTuple):
    algorithm: Any
    best: Best
    history: Array  # the best feasible objective, infinite where there is none or none recorded
    evaluations: Array
    leader: Array  # the scores of the fittest point so far
    weight: Array
    least_weight: Array
    hint: Any  # the leader's


def first_population(landscape: Landscape, runs: Runs) -> Array:
    """Each replication's first points. Algorithms of one population size start alike."""

    def one(run: Runs) -> Points:
        shape = (run.algorithm.population, len(landscape.lower))
        share = jax.random.uniform(_keys(run.key, 0)[0], shape)
        return landscape.lower[None] + share * (landscape.upper - landscape.lower)[None]

    return jax.vmap(one)(runs)


def start(landscape: Landscape, budget: Array, runs: Runs, values: Values | None = None) -> State:
    """The state after the first population. `values` are its evaluation, if that is at hand."""

    def one(run: Runs, points: Points, values: Values | None) -> State:
        algorithm, count = run.algorithm, jnp.asarray(len(points), int)
        values = values or landscape.evaluate(run.scenario, points, landscape.hint)[0]
        scores, violation = _scored(values, jnp.asarray(True))
        weight = _first_weight(scores[:, 0], landscape.sensitivity)
        if algorithm.penalty is not None:
            weight = jnp.asarray(algorithm.penalty, float)
        context = _context(landscape, budget, algorithm, jnp.asarray(0), count, weight)
        best = better(Best(points, scores[:, 0], violation))
        return State(
            algorithm.init(_keys(run.key, 0)[1], points, scores, context),
            best,
            _record(jnp.full(HISTORY, jnp.inf, float), best, count, budget),
            count,
            scores[jnp.argmin(context.fitness(scores))],
            weight,
            weight,
            landscape.hint,
        )

    return jax.vmap(one)(runs, first_population(landscape, runs), values)


def step(landscape: Landscape, budget: Array, run: Runs, state: State, index: Array) -> State:
    """Asks for one batch, evaluates it and tells the algorithm, for one replication."""
    algorithm, (ask_key, tell_key) = run.algorithm, _keys(run.key, index + 1)
    context = _context(landscape, budget, algorithm, index, state.evaluations, state.weight)
    points, inner = algorithm.ask(state.algorithm, ask_key, context)
    points = jnp.clip(points, landscape.lower[None], landscape.upper[None])
    wanted = jnp.broadcast_to(algorithm.wanted(inner, context), (len(points),))
    counted = wanted & (jnp.cumsum(wanted) <= budget - state.evaluations)
    values, hints = landscape.evaluate(run.scenario, points, state.hint)
    scores, violation = _scored(values, counted)
    evaluations = state.evaluations + counted.sum()
    context = dataclasses.replace(context, evaluations=evaluations)

    best = better(Best(points, scores[:, 0], violation), state.best)
    rivals = jnp.concatenate([state.leader[None], scores])
    winner = jnp.argmin(context.fitness(rivals))
    leader, trusted = rivals[winner], (winner > 0) & (violation[winner - 1] < TRUSTED)
    return State(
        algorithm.tell(inner, tell_key, points, scores, context),
        best,
        _record(state.history, best, evaluations, budget),
        evaluations,
        leader,
        state.weight if algorithm.penalty is not None else _adapted(state, leader, context),
        state.least_weight,
        jax.tree.map(lambda new, old: jnp.where(trusted, new[winner - 1], old), hints, state.hint),
    )


def advance(
    landscape: Landscape, budget: Array, runs: Runs, state: State, begin: Array, end: Array
) -> State:
    """Takes steps `begin` to `end` of a block of replications, or fewer if all have finished."""

    def body(carry: tuple[Array, State]) -> tuple[Array, State]:
        index, state = carry
        each = jax.vmap(step, (None, None, 0, 0, None))
        return index + 1, each(landscape, budget, runs, state, index)

    def unfinished(carry: tuple[Array, State]) -> Array:
        return (carry[0] < end) & (carry[1].evaluations < budget).any()

    return lax.while_loop(unfinished, body, (begin, state))[1]


def better(batch: Best, incumbent: Best | None = None) -> Best:
    """The best of a batch and an incumbent, which wins a tie."""
    if incumbent is not None:
        batch = jax.tree.map(lambda a, b: jnp.concatenate([a[None], b]), incumbent, batch)
    accepted = batch.violation <= ACCEPTED
    rank = jnp.where(accepted.any(), jnp.where(accepted, batch.objective, jnp.inf), batch.violation)
    return jax.tree.map(lambda leaf: leaf[jnp.argmin(rank)], batch)


def filled_history(history: np.ndarray) -> np.ndarray:
    """Carries the best objective into entries that a large batch skipped."""
    return np.minimum.accumulate(history, axis=-1)


def history_evaluations(budget: int) -> np.ndarray:
    """The evaluation count that each entry of a history does not exceed."""
    return np.arange(1, HISTORY + 1) * budget // HISTORY


def _keys(key: Array, index: Array | int) -> Array:
    return jax.random.split(jax.random.fold_in(key, index))


def _context(
    landscape: Landscape,
    budget: Array,
    algorithm: Algorithm,
    step: Array,
    spent: Array,
    weight: Any,
) -> Context:
    weight = weight if algorithm.constraints == "penalty" else None
    return Context(landscape.lower, landscape.upper, step, spent, budget, weight)


def _scored(values: Values, counted: Array) -> tuple[Scores, Array]:
    objective, violation, excess = values
    usable = counted & jnp.isfinite(objective) & jnp.isfinite(excess)
    scores = jnp.where(usable[:, None], jnp.stack([objective, excess], axis=1), jnp.inf)
    return scores, jnp.where(usable, violation, jnp.inf)


def _record(history: Array, best: Best, evaluations: Array, budget: Array) -> Array:
    entry = (evaluations * HISTORY - 1) // budget
    objective = jnp.where(best.violation <= ACCEPTED, best.objective, jnp.inf)
    return jnp.where(jnp.arange(HISTORY) == entry, objective, history)


def _first_weight(objective: Array, sensitivity: Array) -> Array:
    finite = jnp.isfinite(objective)
    typical = jnp.where(finite, abs(objective), 0).sum() / jnp.maximum(finite.sum(dtype=float), 1)
    return jnp.where(typical > 0, typical, 1) * sensitivity * FIRST_SHARE


def _adapted(state: State, leader: Array, context: Context) -> Array:
    """Raises the weight while the leader's violation lags behind a falling allowance."""
    allowance = 1e-2 * (ACCEPTED / 1e-2) ** context.progress
    factor = GROWTH ** (100 * (context.evaluations - state.evaluations) / context.budget)
    changed = jnp.where(leader[1] > allowance, state.weight * factor, state.weight / factor)
    return jnp.maximum(changed, state.least_weight)
