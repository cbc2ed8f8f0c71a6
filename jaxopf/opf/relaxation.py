"""A problem as the polish sees it: a smooth objective, and rows for the limits and kinks."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxopf.opf import coupling
from jaxopf.opf.evaluation import Scenario, cap_bands, figure_totals, weighted_parts
from jaxopf.opf.model import Model
from jaxopf.opf.operation import Band
from jaxopf.opf.pieces import Hold
from jaxopf.powerflow.implicit import differentiable_newton
from jaxopf.powerflow.sums import take

TOLERANCE = 1e-10  # p.u.; the usual mismatch would be noise to a line search


def smooth_form(
    model: Model, scenario: Scenario, hold: Hold | None, point: Array
) -> tuple[Array, tuple[Array, Array, Array, Array]]:
    """The objective without its kinks, and each row's value, bounds and cost for leaving them.

    The objective is NaN where a power flow fails. Reactive limits are rows, never switches.
    """
    options = model.network.options._replace(enforce_q_limits=False, tolerance=TOLERANCE)
    network = dataclasses.replace(model.network, options=options)
    model, horizon = dataclasses.replace(model, network=network), model.horizon
    periods = np.arange(horizon.count) if horizon.coupled else scenario.period[None]
    schedule = point.reshape(len(periods), -1)
    picking = None if hold is None else hold.picking.reshape(len(periods), -1).T
    operation = model.operate(schedule.T, jnp.asarray(periods), differentiable_newton, picking)

    aim = jax.tree.map(lambda leaf: leaf[:, None], scenario.aim)
    parts = weighted_parts(model, operation, aim)
    minimised = [(weight, part) for entry, weight, part in parts if entry.minimised]
    objective = sum(jnp.sum(weight * part.smooth) for weight, part in minimised)

    limits = model.bands(operation) + cap_bands(aim, figure_totals(model, parts))
    if hold is not None:
        sides = (side.reshape(len(periods), -1).T for side in (hold.lower, hold.upper))
        held = (power / network.base_mva for power in (take(operation.gen_p, hold.rows), *sides))
        limits.append(Band(*held))
    if horizon.coupled:
        limits.append(coupling.ramp_band(model, operation.gen_p.T[None]))
        limits.append(coupling.energy_band(model, schedule[None]))
    priced = [(*band, jnp.inf) for band in limits]
    priced += [(*p.kinks, weight * p.slope) for weight, p in minimised if p.kinks is not None]
    columns = zip(*(jnp.broadcast_arrays(*row) for row in priced), strict=True)
    value, lower, upper, slope = (jnp.concatenate([a.ravel() for a in c]) for c in columns)
    objective = jnp.where(operation.solution.converged.all(), objective, jnp.nan)
    return objective, (value, lower, upper, slope)
