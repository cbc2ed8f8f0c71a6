"""The shift column of the branches under `[[phase_shifters]]`."""

from collections.abc import Iterator

import numpy as np

from jaxopf.check.twins import ControlTwin, Tables, Variable
from jaxopf.grid import Case
from jaxopf.grid.columns import Branch


class PhaseShifter(ControlTwin):
    def list_variables(self) -> Iterator[Variable]:
        for table in self.given.settings.phase_shifters:
            for row in self.given.branch_rows(table.branches):
                yield Variable.of_table(f"Shift{self.given.branch_labels[row]}", row, "deg", table)

    def write(self, tables: Tables, values: np.ndarray, period: int) -> None:
        tables.branch[self.rows, Branch.SHIFT] = values

    def read(self, solved: Case) -> np.ndarray:
        return solved.branch[self.rows, Branch.SHIFT]
