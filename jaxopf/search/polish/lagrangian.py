"""Gradient polish: an augmented Lagrangian, minimised in rounds by optax's L-BFGS.

Limits and convex kinks are one thing here: a row whose distance from a band costs `slope` a unit,
infinite for a limit. A round first solves a quadratic model, which gives the multipliers, a first
step, and coordinates in which the Hessian is near the identity. Without them L-BFGS needs thousands
of steps on a grid's stiff reactive limits. Written for one start and vmapped; a finished start is
frozen.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from jaxopf.evaluation import Band
from jaxopf.search.polish.descent import descend
from jaxopf.search.polish.quadratic import solve_model

ROUNDS = 40
STEPS = 12  # gradient evaluations in a whitened round
PLAIN_STEPS = 200  # and in a round with too many controls to whiten
MOST_WHITENED = 256  # controls; a Hessian costs a gradient for each, and then its eigenvectors
SIZE = 100.0  # the objective is scaled to about this
FIRST_STIFFNESS, STIFFENING, MOST_STIFFNESS = 100.0, 3.0, 1e8
LEAST_FALL = 4  # the factor by which a round must cut the error, or else the stiffness grows
LEAST_REACH = 1e-8  # squared; bounds the stiffness of a row that the controls hardly move
LEAST_GAIN = 1e-7  # in a round, for another to follow
FLATTEST = 1e-3  # the least curvature assumed in any direction
MARGIN = 1e-7  # of a control's range, so that iterates end inside the box and not about its face
DIFFERENCE = 1e-5  # of a control's range, for the Hessian


class Task(NamedTuple):
    """One start. `smooth(point)` gives the smooth part of the objective, and the rows."""

    smooth: Callable[[Array], tuple[Array, Band]]
    lower: Array
    upper: Array
    size: Array  # the magnitude of the objective
    at_once: int  # how many points' gradients may be taken together, which bounds the memory


class Visited(NamedTuple):
    unit: Array  # the point, in the unit box
    objective: Array  # infinite until a feasible point is seen


class PolishState(NamedTuple):
    unit: Array
    multipliers: Array
    stiffness: Array
    error: Array  # how far the rows were from agreeing with their multipliers
    best: Visited
    evaluations: Array
    done: Array


def begin(task: Task, point: Array) -> PolishState:
    width = task.upper - task.lower
    unit = jnp.where(width > 0, (point - task.lower) / jnp.where(width > 0, width, 1), 0.5)
    rows = jax.eval_shape(task.smooth, point)[1].value.size + len(unit)
    infinite = jnp.asarray(jnp.inf, float)
    # Without a model the stiffness is absolute, and is matched to each control's share of the size.
    first = FIRST_STIFFNESS if len(unit) <= MOST_WHITENED else SIZE / len(unit)
    stiffness, count = jnp.asarray(first, float), jnp.asarray(0, int)
    best = Visited(unit, infinite)
    return PolishState(unit, jnp.zeros(rows), stiffness, infinite, best, count, jnp.asarray(False))


def result(task: Task, state: PolishState) -> Array:
    """The best feasible point that was evaluated or, failing that, the last."""
    unit = jnp.where(jnp.isfinite(state.best.objective), state.best.unit, state.unit)
    return jnp.clip(task.lower + unit * (task.upper - task.lower), task.lower, task.upper)


class LocalModel(NamedTuple):
    stiffness: Array  # of each row
    multipliers: Array
    basis: Array | None  # whitens the Hessian
    step: Array | None  # to the model's minimum, in that basis


def local_model(task: Task, state: PolishState) -> LocalModel:
    """Solves a quadratic model about the present point, unless there are too many controls."""
    if len(state.unit) > MOST_WHITENED:
        return LocalModel(state.stiffness, state.multipliers, None, None)
    return _solved(*_derivatives(task, state), state)


def polish_round(task: Task, state: PolishState, model: LocalModel) -> PolishState:
    """Minimises the augmented Lagrangian, then updates the multipliers."""
    stiffness, estimates, basis, guess = model
    steps, spent = (PLAIN_STEPS, 0) if basis is None else (STEPS, len(state.unit) + 1)

    def lagrangian(move: Array) -> tuple[Array, tuple[Visited, Array, Array]]:
        unit = state.unit + (move if basis is None else basis @ move)
        objective, rows = _scaled(task, unit)
        beyond, multipliers = _pressure(rows, estimates, stiffness)
        fixed = lax.stop_gradient(multipliers)  # they maximise the term, so it is flat in them
        value = objective + (fixed * beyond - fixed**2 / (2 * stiffness)).sum()
        return value, (_visited(unit, objective, rows), unit, multipliers)

    def remember(best: Visited, seen: tuple[Visited, Array, Array]) -> Visited:
        improved = seen[0].objective < best.objective
        return jax.tree.map(lambda new, old: jnp.where(improved, new, old), seen[0], best)

    end = descend(lagrangian, len(state.unit), steps, guess, remember, state.best)
    _, unit, multipliers = end.extra
    error = (abs(multipliers - estimates) / stiffness).max()
    slow = (error > state.error / LEAST_FALL) & (error > MARGIN)
    stalled = end.converged | (end.first_value - end.value < LEAST_GAIN)
    after = PolishState(
        unit,
        multipliers,
        jnp.minimum(state.stiffness * jnp.where(slow, STIFFENING, 1.0), MOST_STIFFNESS),
        error,
        end.memory,
        state.evaluations + spent + end.evaluations,
        (stalled & (error <= MARGIN)) | ~jnp.isfinite(end.value),
    )
    return jax.tree.map(lambda old, new: jnp.where(state.done, old, new), state, after)


def _scaled(task: Task, unit: Array) -> tuple[Array, Band]:
    """The task on the unit box, whose faces are rows too, with an objective of about `SIZE`."""
    objective, rows = task.smooth(task.lower + unit * (task.upper - task.lower))
    one = jnp.ones_like(unit)
    box = Band(unit, MARGIN * one, (1 - MARGIN) * one, jnp.inf * one)
    rows = rows._replace(slope=rows.slope * SIZE / task.size)
    return objective * SIZE / task.size, jax.tree.map(jnp.append, rows, box)


def _pressure(rows: Band, multipliers: Array, stiffness: Any) -> tuple[Array, Array]:
    """How far each shifted row lies beyond its band, and the multiplier that this implies."""
    shifted = rows.value + multipliers / stiffness
    beyond = shifted - lax.stop_gradient(jnp.clip(shifted, rows.lower, rows.upper))
    return beyond, jnp.clip(stiffness * beyond, -rows.slope, rows.slope)


def _visited(unit: Array, objective: Array, rows: Band) -> Visited:
    excess, limit = rows.excess, jnp.isinf(rows.slope)
    feasible = (jnp.where(limit, excess, 0) <= MARGIN).all()
    inside = ((unit >= 0) & (unit <= 1)).all()
    total = objective + (jnp.where(limit, 0, rows.slope) * excess).sum()
    return Visited(unit, jnp.where(feasible & inside, total, jnp.inf))


def _derivatives(task: Task, state: PolishState) -> tuple[Array, Array, Array, Band]:
    """The objective's gradient, the Lagrangian's Hessian, the rows' slopes, and the rows.

    Differences of exact gradients fill lanes as well as any other candidates, and their error only
    affects the speed of convergence.
    """

    def plain(unit: Array) -> tuple[Array, Band]:
        objective, rows = _scaled(task, unit)
        return objective + (state.multipliers * rows.value).sum(), rows

    count = len(state.unit)
    nearby = state.unit[None] + DIFFERENCE * jnp.eye(count + 1, count, -1)
    gradients, rows = _in_batches(jax.grad(plain, has_aux=True), nearby, task.at_once)
    curvature = jnp.nan_to_num((gradients[1:] - gradients[:1]) / DIFFERENCE, posinf=0, neginf=0)
    slopes = jnp.nan_to_num((rows.value[1:] - rows.value[:1]) / DIFFERENCE, posinf=0, neginf=0)
    gradient = jnp.nan_to_num(gradients[0]) - slopes @ state.multipliers
    return gradient, curvature, slopes, jax.tree.map(lambda leaf: leaf[0], rows)


def _in_batches(function: Callable[[Array], Any], points: Array, most: int) -> Any:
    """`vmap` over equal batches, since a shorter last one would be compiled apart."""
    count, batches = len(points), math.ceil(len(points) / most)
    if batches == 1:
        return jax.vmap(function)(points)
    padded = jnp.pad(points, ((0, -count % batches), (0, 0)), "edge")
    results = lax.map(jax.vmap(function), padded.reshape(batches, -1, points.shape[1]))
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:count], results)


def _solved(
    gradient: Array, curvature: Array, slopes: Array, rows: Band, state: PolishState
) -> LocalModel:
    values, vectors = jnp.linalg.eigh(curvature)
    basis = vectors / jnp.sqrt(jnp.maximum(abs(values), FLATTEST))[None]
    reach = basis.T @ slopes  # how far each row moves for a unit of cost
    stiffness = state.stiffness / jnp.maximum((reach**2).sum(axis=0), LEAST_REACH)
    step, estimates = solve_model(basis.T @ gradient, reach, rows)

    after = rows._replace(value=rows.value + step @ reach)
    beyond, pressure = _pressure(after, estimates, stiffness)
    active = (beyond != 0) & (abs(pressure) < rows.slope)
    hessian = jnp.eye(len(step)) + (reach * jnp.where(active, stiffness, 0)[None]) @ reach.T
    root = jnp.linalg.cholesky(hessian)
    whitening = solve_triangular(root, basis.T, lower=True).T
    return LocalModel(stiffness, estimates, whitening, root.T @ step)
