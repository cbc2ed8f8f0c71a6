"""The ratio column of the branches under `[[taps]]`."""

from collections.abc import Iterator

import numpy as np

from jaxopf.check.twins import ControlTwin, Tables, Variable
from jaxopf.grid import Case
from jaxopf.grid.columns import Branch, turns_ratios


class Tap(ControlTwin):
    def list_variables(self) -> Iterator[Variable]:
        given = self.given
        fixed = {row for table in given.settings.fixed.taps for row in given.tap_rows(table)}
        for table in given.settings.taps:
            for row in given.tap_rows(table):
                if row not in fixed:
                    yield Variable.of_table(f"T{given.branch_labels[row]}", row, "p.u.", table)

    def write(self, tables: Tables, values: np.ndarray, period: int) -> None:
        tables.branch[self.rows, Branch.RATIO] = values

    def read(self, solved: Case) -> np.ndarray:
        return turns_ratios(solved.branch)[self.rows]
