"""Bs of the buses under `[[shunts]]`: the control, plus the fixed shunt unless it is replaced."""

from collections.abc import Iterator

import numpy as np

from jaxopf.check.twins import ControlTwin, Tables, Variable
from jaxopf.grid import Case
from jaxopf.grid.columns import Bus


class Shunt(ControlTwin):
    def list_variables(self) -> Iterator[Variable]:
        for table in self.given.settings.shunts:
            for number, row in zip(table.buses, self.given.bus_rows(table.buses), strict=True):
                yield Variable.of_table(f"Qc{number}", row, "MVAr", table)

    def write(self, tables: Tables, values: np.ndarray, period: int) -> None:
        tables.bus[self.rows, Bus.BS] = self._fixed() + values

    def read(self, solved: Case) -> np.ndarray:
        return solved.bus[self.rows, Bus.BS] - self._fixed()

    def _fixed(self) -> np.ndarray:
        replaced = [table.replace for table in self.given.settings.shunts for _ in table.buses]
        return np.where(replaced, 0, self.given.case.bus[self.rows, Bus.BS])
