"""The `gencost` table, read as MATPOWER reads it."""

from functools import cached_property

import numpy as np

from jaxopf.check.twins import Solved, TermTwin
from jaxopf.discovery import subclasses_in
from jaxopf.grid.columns import Cost, CostModel


class Fuel(TermTwin):
    term, figure = "fuel", "fuel_cost"

    @property
    def reported(self) -> bool:
        return self.given.case.gencost is not None

    def rate(self, state: Solved) -> float:
        case, flow = self.given.case, state.flow
        assert case.gencost is not None
        online, reactive_costs = np.flatnonzero(case.topology.gen_on), case.gencost[len(case.gen) :]
        own = (row for row in online if row not in self._priced_by_others)
        total = sum(curve_cost(case.gencost[row], flow.gen_p[row]) for row in own)
        if len(reactive_costs):
            total += sum(curve_cost(reactive_costs[row], flow.gen_q[row]) for row in online)
        return total

    @cached_property
    def _priced_by_others(self) -> set[int]:
        others = (kind(self.given) for kind in subclasses_in(__package__, TermTwin).values())
        return {row for twin in others if twin.entry for row in twin.priced()}


def curve_cost(curve: np.ndarray, power: float) -> float:
    count, values = int(curve[Cost.COUNT]), curve[Cost.FIRST :]
    if curve[Cost.MODEL] == CostModel.POLYNOMIAL:
        return float(np.polyval(values[:count], power))
    x, y = values[: 2 * count : 2], values[1 : 2 * count : 2]
    piece = np.searchsorted(x[1:-1], power)  # the end pieces extend
    return y[piece] + (power - x[piece]) * (np.diff(y) / np.diff(x))[piece]
