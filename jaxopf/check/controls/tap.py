"""The ratio column of the branches under `[[taps]]`."""

from collections.abc import Iterator

import numpy as np

from jaxopf.check.twins import ControlTwin, Tables, Variable
from jaxopf.grid import Case
from jaxopf.grid.columns import Branch, turns_ratios


class Tap(ControlTwin):
    def list_variables(self) -> Iterator[Variable]:
        case, labels = self.given.case, self.given.branch_labels
        transformers = np.flatnonzero(case.topology.branch_on & (case.branch[:, Branch.RATIO] > 0))
        for table in self.given.settings.taps:
            named = table.branches != "transformers"
            for row in self.given.branch_rows(table.branches) if named else transformers.tolist():
                yield Variable.of_table(f"T{labels[row]}", row, "p.u.", table)

    def write(self, tables: Tables, values: np.ndarray, period: int) -> None:
        tables.branch[self.rows, Branch.RATIO] = values

    def read(self, solved: Case) -> np.ndarray:
        return turns_ratios(solved.branch)[self.rows]
