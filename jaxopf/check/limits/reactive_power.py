"""Qmin ≤ Q ≤ Qmax for the total of the generators that hold a bus's voltage."""

from collections.abc import Iterator

import numpy as np

from jaxopf.check.measures import Measure
from jaxopf.check.twins import LimitTwin, Solved
from jaxopf.grid.columns import Gen


class ReactivePower(LimitTwin):
    def in_state(self, state: Solved) -> Iterator[Measure]:
        units = state.case.gen[state.regulating]
        numbers, group = np.unique(units[:, Gen.BUS], return_inverse=True)
        columns = state.flow.gen_q[state.regulating], units[:, Gen.QMIN], units[:, Gen.QMAX]
        names = [f"reactive power at bus {number:.0f}" for number in numbers]
        total, lower, upper = (np.bincount(group, column) for column in columns)
        yield Measure("reactive", names, "MVAr", total, lower, upper)
