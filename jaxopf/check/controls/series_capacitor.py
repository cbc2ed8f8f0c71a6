"""The reactance of the branches under `[[series_capacitors]]`, less the compensated share."""

from collections.abc import Iterator

import numpy as np

from jaxopf.check.twins import ControlTwin, Tables, Variable
from jaxopf.grid import Case
from jaxopf.grid.columns import Branch


class SeriesCapacitor(ControlTwin):
    def list_variables(self) -> Iterator[Variable]:
        for table in self.given.settings.series_capacitors:
            for row in self.given.branch_rows(table.branches):
                yield Variable.of_table(f"Comp{self.given.branch_labels[row]}", row, "share", table)

    def write(self, tables: Tables, values: np.ndarray, period: int) -> None:
        tables.branch[self.rows, Branch.X] *= 1 - values

    def read(self, solved: Case) -> np.ndarray:
        return 1 - solved.branch[self.rows, Branch.X] / self.given.case.branch[self.rows, Branch.X]
