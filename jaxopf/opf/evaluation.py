"""The objective, violation and figures of a batch of points, in one period or in all."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxopf.opf import coupling
from jaxopf.opf.controls import split
from jaxopf.opf.model import Model
from jaxopf.opf.operation import Band, Operation
from jaxopf.opf.terms import Parts, Weighted
from jaxopf.powerflow.implicit import Solver, batched
from jaxopf.powerflow.sums import take


class Aim(NamedTuple):
    """An ε-constraint subproblem. Its figures are the model's."""

    weights: Float[Any, "*lane figure"]  # multiply the terms' own
    caps: Float[Any, "*lane figure"]  # may be infinite
    # The amount of a figure that counts as one per unit of violation.
    spans: Float[Any, "*lane figure"]


class Scenario(NamedTuple):
    """What sets one search of a problem apart from the others, besides its random numbers."""

    period: Any  # ignored where the periods are coupled, since a point then spans them all
    aim: Aim | None = None


class Outcome(NamedTuple):
    objective: Float[Any, "*batch"]  # infinite, like the violations, where the power flow failed
    violation: Float[Any, "*batch"]  # the largest
    excess: Float[Any, "*batch"]  # the sum
    figures: Float[Any, "*batch figure"]  # totals over the hours
    # As applied: on their steps, repaired, and at the voltages of switched buses.
    controls: Float[Any, "*batch control"]
    gen_p: Float[Any, "*batch gen"]
    voltage: Any


def outcome(model: Model, scenario: Scenario, points: Array, guess: Any = None) -> Outcome:
    """Evaluates (candidate, control) points in one scenario, from a `guess` at the voltages."""
    horizon, count = model.horizon, len(points)
    if not horizon.coupled:
        return _period(model, (points, *jax.tree.map(lambda leaf: leaf[None], (scenario, guess))))
    schedules = coupling.repaired(model, points.reshape(count, horizon.count, -1))
    found = every_period(model, schedules, guess)
    ramps = coupling.ramp_band(model, found.gen_p).excess.reshape(count, -1)
    ramps = jnp.where(jnp.isnan(ramps), jnp.inf, ramps)
    return Outcome(
        found.objective.sum(axis=1),
        jnp.maximum(found.violation.max(axis=1), ramps.max(axis=1, initial=0)),
        found.excess.sum(axis=1) + ramps.sum(axis=1),
        found.figures.sum(axis=1),
        found.controls.reshape(count, -1),
        found.gen_p.reshape(count, -1),
        found.voltage,
    )


def every_period(model: Model, schedules: Array, guess: Any = None) -> Outcome:
    """Evaluates each period of (candidate, period, control) schedules on its own."""
    periods = Scenario(jnp.arange(model.horizon.count, dtype=np.int32))
    return jax.vmap(lambda schedule: _period(model, (schedule, periods, guess)))(schedules)


def scores(model: Model, scenario: Scenario, points: Array, guess: Any) -> tuple[tuple, Array]:
    """What a search needs of `outcome`: the objective and violations, and the next guess."""
    found = outcome(model, scenario, points, guess)
    return (found.objective, found.violation, found.excess), found.voltage


def first_guess(model: Model) -> Array:
    """The voltages that a power flow starts from if it is given none."""
    network, horizon = model.network, model.horizon
    voltage = network.starts[network.options.starts[0], ..., 0]
    return jnp.tile(voltage, (horizon.count, 1, 1)) if horizon.coupled else voltage


def weighted_parts(
    model: Model, operation: Operation, aim: Aim | None
) -> list[tuple[Weighted, Any, Parts]]:
    """Each term, with its weight over the period's hours and its parts."""

    def weight(entry: Weighted) -> Any:
        chosen = 1.0 if aim is None else aim.weights[model.figures.index(entry.figure)]
        return entry.weight * chosen * model.horizon.hours

    return [(entry, weight(entry), entry.term(operation)) for entry in model.terms]


def figure_totals(model: Model, parts: list[tuple[Weighted, Any, Parts]]) -> Array:
    totals = [sum(p.value for entry, _, p in parts if entry.figure == f) for f in model.figures]
    return jnp.stack(jnp.broadcast_arrays(*totals)) * model.horizon.hours


def cap_bands(aim: Aim | None, figures: Array) -> list[Band]:
    return [] if aim is None else [Band(figures / aim.spans, -jnp.inf, aim.caps / aim.spans)]


@batched
def _period(model: Model, batch: tuple[Array, Scenario, Any], solver: Solver) -> Outcome:
    controls, scenario = model.on_steps(batch[0]), batch[1]
    operation = model.operate(controls, scenario.period, solver, guess=batch[2])
    parts = weighted_parts(model, operation, scenario.aim)
    objective = sum(weight * part.value for entry, weight, part in parts if entry.minimised)
    figures = figure_totals(model, parts)
    excesses = [band.excess for band in model.bands(operation) + cap_bands(scenario.aim, figures)]
    zero = jnp.zeros(controls.shape[1])
    violation = functools.reduce(jnp.maximum, (rows.max(axis=0) for rows in excesses), zero)
    excess = sum((rows.sum(axis=0) for rows in excesses), zero)

    if model.network.options.enforce_q_limits:
        set_by = split(controls, model.rows, 0)
        reached = jnp.concatenate(set_by._replace(gen_v=take(operation.vm, model.rows.gen_v)))
        controls = jnp.where(operation.solution.converged, reached, controls)
    good = operation.solution.converged & jnp.isfinite(objective + excess)
    objective, violation, excess = (
        jnp.where(good, x, jnp.inf) for x in (objective, violation, excess)
    )
    figures, gen_p = (jnp.where(good, value, jnp.nan) for value in (figures, operation.gen_p))
    return Outcome(
        objective, violation, excess, figures, controls, gen_p, operation.solution.voltage
    )
