"""Kessel and Glavitsch's index: the largest |1 − V0/V| of a load bus, with V0 = −Yll⁻¹·Ylg·Vg."""

import numpy as np
from scipy.sparse.linalg import splu

from jaxopf.check.given import passive_buses
from jaxopf.check.twins import Solved, TermTwin


class LIndex(TermTwin):
    term, figure = "l-index", "l_index"

    def rate(self, state: Solved) -> float:
        loads, voltage = passive_buses(state.case), state.flow.voltage
        if not loads.any():
            return 0.0
        of_loads = state.flow.admittance.tocsr()[loads]
        try:
            unloaded = -splu(of_loads[:, loads].tocsc()).solve(
                of_loads[:, ~loads] @ voltage[~loads]
            )
        except RuntimeError:  # singular
            return np.nan
        return float(
            abs(1 - unloaded / voltage[loads])[state.case.real_buses[loads]].max(initial=0)
        )
