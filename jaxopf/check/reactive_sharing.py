"""Shares a bus's reactive power between its generators at least cost, by bisection on the price."""

import numpy as np

from jaxopf.grid import Case
from jaxopf.grid.columns import Cost, CostModel, Gen

UNLIMITED = 100  # p.u. that stand in for an infinite reactive limit
HALVINGS = 60
SAMPLES = 257  # at which a marginal cost is tested for rising


def shared_by_cost(case: Case, regulating: np.ndarray, gen_q: np.ndarray) -> np.ndarray:
    """`gen_q` shared anew at each bus that keeps its limits and whose costs are convex."""
    if case.gencost is None or len(case.gencost) == len(case.gen):
        return gen_q
    gen_q, most = gen_q.copy(), UNLIMITED * case.base_mva
    for bus in np.unique(case.gen[regulating, Gen.BUS]):
        rows = np.flatnonzero(regulating & (case.gen[:, Gen.BUS] == bus))
        low, high = case.gen[rows][:, [Gen.QMIN, Gen.QMAX]].clip(-most, most).T
        if len(rows) > 1 and low.sum() <= gen_q[rows].sum() <= high.sum():
            gen_q[rows] = _cheapest(case.gencost[len(case.gen) + rows], low, high, gen_q[rows])
    return gen_q


def _cheapest(curves: np.ndarray, low: np.ndarray, high: np.ndarray, now: np.ndarray) -> np.ndarray:
    def slopes(outputs: np.ndarray) -> np.ndarray:
        return np.array([_slope(curve, q) for curve, q in zip(curves, outputs, strict=True)])

    sampled = slopes(np.linspace(low, high, SAMPLES, axis=1))
    if (np.diff(sampled) < 0).any():
        return now

    # Outputs at a price that is too low, and at one that is too high. Those at a price between the
    # two lie between them, so both close in together.
    cheap, dear, under, over = sampled.min() - 1, sampled.max() + 1, low, high
    for _ in range(HALVINGS):
        price, least, most = (cheap + dear) / 2, under, over
        for _ in range(HALVINGS):
            middle = (least + most) / 2
            below = slopes(middle) < price
            least, most = np.where(below, middle, least), np.where(below, most, middle)
            if (most - least).max() < 1e-12:
                break
        if least.sum() < now.sum():
            cheap, under = price, least
        else:
            dear, over = price, most
    # Units whose marginal cost is the price over a whole range share the rest by those ranges.
    room = (over - under).sum()
    return under + (over - under) * ((now.sum() - under.sum()) / room if room else 0)


def _slope(curve: np.ndarray, mvar: np.ndarray) -> np.ndarray:
    count, values = int(curve[Cost.COUNT]), curve[Cost.FIRST :]
    if curve[Cost.MODEL] == CostModel.POLYNOMIAL:
        return np.polyval(values[: count - 1] * np.arange(count - 1, 0, -1), mvar)
    x, y = values[: 2 * count : 2], values[1 : 2 * count : 2]
    return (np.diff(y) / np.diff(x))[np.searchsorted(x[1:-1], mvar)]
