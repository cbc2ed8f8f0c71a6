"""Pg of the generators in service that are no slack. One without a range stays at Pmin."""

from collections.abc import Iterator

import numpy as np

from jaxopf.check.twins import ControlTwin, Tables, Variable
from jaxopf.grid import Case
from jaxopf.grid.columns import Gen


class GeneratorPower(ControlTwin):
    def list_variables(self) -> Iterator[Variable]:
        case = self.given.case
        for row, label in enumerate(self.given.generator_labels):
            low, high = case.gen[row, Gen.PMIN], case.gen[row, Gen.PMAX]
            if case.topology.gen_on[row] and not case.topology.slack[row] and low != high:
                yield Variable(f"Pg{label}", row, "MW", low, high)

    def write(self, tables: Tables, values: np.ndarray, period: int) -> None:
        topology = self.given.case.topology
        scheduled = topology.gen_on & ~topology.slack
        tables.gen[scheduled, Gen.PG] = tables.gen[scheduled, Gen.PMIN]
        tables.gen[self.rows, Gen.PG] = values

    def read(self, solved: Case) -> np.ndarray:
        return solved.gen[self.rows, Gen.PG]
