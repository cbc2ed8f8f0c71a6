"""The cost of the piece that a generator's power lies on; on a boundary, of the lower one."""

import numpy as np

from jaxopf.check.twins import Solved, TermTwin


class MultiFuel(TermTwin):
    term, figure = "multi-fuel", "fuel_cost"

    def priced(self) -> list[int]:
        return [row for row, _ in self.units()]

    def rate(self, state: Solved) -> float:
        total = 0.0
        for row, unit in self.units():
            power, edges = state.flow.gen_p[row], [piece.up_to for piece in unit.pieces[:-1]]
            total += float(np.polyval(unit.pieces[np.searchsorted(edges, power)].cost, power))
        return total
