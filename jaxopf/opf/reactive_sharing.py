"""How generators on one bus share reactive power that has a price: at equal marginal cost."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Integer

from jaxopf.grid import Case
from jaxopf.grid.columns import Cost, CostModel, Gen
from jaxopf.opf import roles
from jaxopf.powerflow.sums import Overwrite, take

PIECES = 256  # of the marginal cost of a polynomial above degree two, which is no straight line
UNLIMITED = 100  # p.u. that stand in for an infinite reactive limit


class ReactiveSharing(NamedTuple):
    """For each generator that shares, its cheapest MVAr as a broken line of its bus's total."""

    bus: Integer[Any, " unit"]
    totals: Float[Any, "unit point"]
    outputs: Float[Any, "unit point"]
    onto_generators: Overwrite

    def __call__(self, gen_q: Array, bus_mvar: Array) -> Array:
        """`gen_q`, which also holds where a bus is beyond its limits, shared anew inside them."""
        total = take(bus_mvar, self.bus)
        shares = jax.vmap(jnp.interp)(total, self.totals, self.outputs)
        inside = (total >= self.totals[:, :1]) & (total <= self.totals[:, -1:])
        shared = self.onto_generators(gen_q, jnp.where(inside, shares, jnp.nan))
        return jnp.where(jnp.isnan(shared), gen_q, shared)


def plan_sharing(case: Case) -> ReactiveSharing | None:
    """None unless some bus has several regulating generators, all with convex reactive costs."""
    if case.gencost is None or len(case.gencost) == len(case.gen):
        return None
    regulating, gen_bus = roles.regulating(case), case.topology.gen_bus
    rows, lines = [], []
    for bus in np.flatnonzero(np.bincount(gen_bus[regulating]) > 1):
        units = np.flatnonzero(regulating & (gen_bus == bus))
        curves = [_marginal_cost(case, row) for row in units.tolist()]
        if all((np.diff(price) >= 0).all() for price, _ in curves):
            outputs = _at_equal_prices(curves)
            rows += units.tolist()
            lines += [(outputs.sum(axis=0), output) for output in outputs]
    if not rows:
        return None
    most = max(len(totals) for totals, _ in lines)
    padded = np.array([np.pad(line, ((0, 0), (0, most - len(line[0]))), "edge") for line in lines])
    onto = Overwrite.plan(np.array(rows), np.arange(len(rows)), len(case.gen))
    return ReactiveSharing(gen_bus[rows].astype(np.int32), padded[:, 0], padded[:, 1], onto)


def _marginal_cost(case: Case, row: int) -> tuple[np.ndarray, np.ndarray]:
    """The corners of a generator's marginal cost over its reactive range: prices, and MVAr."""
    assert case.gencost is not None
    curve, most = case.gencost[len(case.gen) + row], UNLIMITED * case.base_mva
    low, high = case.gen[row, [Gen.QMIN, Gen.QMAX]].clip(-most, most)
    count, values = int(curve[Cost.COUNT]), curve[Cost.FIRST :]
    if curve[Cost.MODEL] == CostModel.POLYNOMIAL:
        slope = np.polyder(np.poly1d(values[:count]))
        mvar = np.linspace(low, high, 2 if slope.order < 2 else PIECES + 1)
        return slope(mvar), mvar
    x, y = values[: 2 * count].reshape(count, 2).T
    corners = np.concatenate([[low], x[1:-1].clip(low, high), [high]])
    return (np.diff(y) / np.diff(x)).repeat(2), corners.repeat(2)[1:-1]


def _at_equal_prices(curves: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Each unit's MVAr just below and just above each price at which some curve has a corner."""
    corners = np.unique(np.concatenate([price for price, _ in curves]))
    gap = 1e-12 * (1 + abs(corners))
    prices = np.sort(np.append(corners - gap, corners + gap))
    return np.array([np.interp(prices, *curve) for curve in curves])
