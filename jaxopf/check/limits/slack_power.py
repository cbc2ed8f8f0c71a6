"""Pmin ≤ P ≤ Pmax for the slack generators."""

from collections.abc import Iterator

import numpy as np

from jaxopf.check.measures import Measure
from jaxopf.check.twins import LimitTwin, Solved
from jaxopf.grid.columns import Gen


class SlackPower(LimitTwin):
    def in_state(self, state: Solved) -> Iterator[Measure]:
        rows, gen = np.flatnonzero(state.case.topology.slack), state.case.gen
        names = [f"slack power at bus {self.given.generator_labels[row]}" for row in rows]
        bounds = gen[rows, Gen.PMIN], gen[rows, Gen.PMAX]
        yield Measure("slack", names, "MW", state.flow.gen_p[rows], *bounds)
