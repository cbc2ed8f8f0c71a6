"""The cells between the jumps and crests of cost curves, and which of them to polish in.

A gradient method cannot leave the fuel or the valve-point valley that it starts in. So it is held
in one cell for each such generator, and is started in the most promising neighbouring ones too.
"""

import itertools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Integer

from jaxopf.grid import Case
from jaxopf.grid.columns import Gen
from jaxopf.opf.model import Model
from jaxopf.opf.terms import MultiFuel, ValvePoint

STARTS = 4  # the search's own cells, and the best three changes of one or two generators
SAMPLES = 33  # of a cell, to find its cheapest power
MARGIN = 1e-6  # p.u. that a held power keeps from a jump, more than the polish's tolerance
MOST_PAIRED = 40  # generators; of more, only one changes its cell at a time


class Hold(NamedTuple):
    """The cells of one start, in MW. Periods that are coupled follow each other."""

    rows: Integer[Any, " row"]
    lower: Float[Any, "period row"]
    upper: Float[Any, "period row"]
    picking: Float[Any, "period gen"]  # for every generator, a power inside its cell


class Cells(NamedTuple):
    rows: Integer[Any, " row"]  # the generators whose cost has several cells
    edges: Float[Any, "row cell+1"]  # MW; infinite at both ends, and as padding
    samples: Float[Any, "row cell sample"]  # MW
    moves: Integer[Any, "move row"]  # changes of cell; the first is none

    @property
    def starts(self) -> int:
        return min(STARTS, len(self.moves))


def plan_cells(case: Case, model: Model) -> Cells | None:
    """None if no minimised cost has a jump or a crest."""
    low, high = case.gen[:, Gen.PMIN], case.gen[:, Gen.PMAX]
    cuts: dict[int, list[float]] = {}
    for term in (entry.term for entry in model.terms if entry.minimised):
        for k, row in enumerate(term.rows if isinstance(term, MultiFuel | ValvePoint) else []):
            if isinstance(term, MultiFuel):
                found = term.up_to[k, :, 0]
            else:
                period = np.pi / term.frequency[k, 0]
                count = min((high[row] - low[row]) / period, 100)
                found = low[row] + period * (np.arange(count) + 0.5)
            cuts.setdefault(int(row), []).extend(found[(found > low[row]) & (found < high[row])])
    rows = [row for row in cuts if cuts[row]]
    if not rows:
        return None

    edges = np.full((len(rows), max(len(set(cuts[row])) for row in rows) + 2), np.inf)
    for line, row in zip(edges, rows, strict=True):
        line[: len(set(cuts[row])) + 1] = [-np.inf, *sorted(set(cuts[row]))]
    reach = case.base_mva  # stands in for a slack generator's infinite limit
    least = [np.nan_to_num(low[row], neginf=min(cuts[row]) - reach) for row in rows]
    most = [np.nan_to_num(high[row], posinf=max(cuts[row]) + reach) for row in rows]
    ends = np.clip(edges.T, least, most).T
    inset = np.linspace(1e-3, 1 - 1e-3, SAMPLES)
    samples = ends[:, :-1, None] + np.diff(ends)[..., None] * inset

    moves = [np.zeros(len(rows), int)]
    if not model.horizon.coupled:
        single = [sign * unit for unit in np.eye(len(rows), dtype=int) for sign in (1, -1)]
        pairs = itertools.combinations(single, 2) if len(rows) <= MOST_PAIRED else []
        moves += single + [a + b for a, b in pairs if (a + b).any()]
    return Cells(np.array(rows, np.int32), edges, samples, np.array(moves))


def held_start(
    model: Model, cells: Cells, point: Array, gen_p: Array, choice: Array
) -> tuple[Array, Hold]:
    """The start and the cells of rank `choice` about a point whose generators give `gen_p`."""
    powers = jnp.nan_to_num(gen_p).reshape(-1, len(model.p_control))  # (period, generator)
    own = (powers[:, cells.rows, None] > cells.edges[None, :, 1:]).sum(axis=-1)
    each = jnp.arange(len(cells.rows))
    cell = own
    if len(cells.moves) > 1:
        merit, cheapest = _merits(model, cells, powers[0])
        reached = own + cells.moves
        exists = (reached >= 0) & (reached < merit.shape[1])
        totals = jnp.where(exists, merit[each[None], reached], jnp.inf).sum(axis=1)
        move = jnp.argsort(totals.at[0].set(-jnp.inf))[choice]
        cell = jnp.where(jnp.isfinite(totals[move]), reached[move], own[0])[None]
        moved = jnp.where(cell[0] != own[0], cheapest[each, cell[0]], powers[0, cells.rows])
        set_p = powers[0].at[cells.rows].set(moved)[model.rows.gen_p]
        point = point.at[: len(set_p)].set(jnp.where(choice > 0, set_p, point[: len(set_p)]))
    margin = MARGIN * model.network.base_mva
    lower, upper = (jnp.asarray(cells.edges)[each[None], cell + side] for side in (0, 1))
    picking = powers.at[:, cells.rows].set(jnp.asarray(cells.samples)[each[None], cell, 0])
    return point, Hold(cells.rows, lower + margin, upper - margin, picking)


def _merits(model: Model, cells: Cells, gen_p: Array) -> tuple[Array, Array]:
    """Each cell's least cost, net of its power's worth at the average price, and that power."""
    grid = jnp.broadcast_to(gen_p[:, None], (len(gen_p), cells.samples[0].size + 1))
    grid = grid.at[cells.rows, 1:].set(cells.samples.reshape(len(cells.rows), -1))
    fuel = [entry for entry in model.terms if entry.minimised and entry.figure == "fuel_cost"]
    costs = sum((entry.weight * entry.term.of_generators(grid) for entry in fuel), 0 * grid)
    price = costs[:, 0].sum() / gen_p.sum()
    net = (costs - price * grid)[cells.rows, 1:].reshape(cells.samples.shape)
    cheapest = jnp.take_along_axis(cells.samples, net.argmin(axis=-1)[..., None], -1)[..., 0]
    return jnp.where(cells.edges[:, :-1] < jnp.inf, net.min(axis=-1), jnp.inf), cheapest
