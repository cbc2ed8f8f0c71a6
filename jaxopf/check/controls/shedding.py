"""The shed share of each bus's own load in the period, taken off whatever else stands there."""

from collections.abc import Iterator

import numpy as np

from jaxopf.check.twins import ControlTwin, Tables, Variable
from jaxopf.grid import Case
from jaxopf.grid.columns import Bus


class Shedding(ControlTwin):
    def list_variables(self) -> Iterator[Variable]:
        for table in self.given.settings.shedding:
            for number, row in zip(table.buses, self.given.bus_rows(table.buses), strict=True):
                yield Variable(f"Shed{number}", row, "share", 0, table.max)

    def write(self, tables: Tables, values: np.ndarray, period: int) -> None:
        if self.variables:
            tables.bus[self.rows, Bus.PD : Bus.QD + 1] -= values[:, None] * self._loads(period)

    def read(self, solved: Case) -> np.ndarray:
        load = self._loads(0)[:, 0]
        return np.divide(load - solved.bus[self.rows, Bus.PD], load, 0 * load, where=load > 0)

    def leeway(self, buses: np.ndarray) -> tuple[float, np.ndarray]:
        return 0, self._shed([each.upper * buses[each.row] for each in self.variables])

    def supplied(self, controls: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        shares = np.transpose([controls[each.name] for each in self.variables])
        return {"shed": self._shed(shares)} if self.variables else {}

    def _shed(self, shares: np.ndarray | list[float]) -> np.ndarray:
        """MW in each period."""
        loads = np.array([self._loads(period)[:, 0] for period in range(self.given.periods)])
        return (loads * shares).sum(axis=1)

    def _loads(self, period: int) -> np.ndarray:
        """MW and MVAr that can be shed. A negative load is none."""
        loads = self.given.loads(period)[self.rows]
        return np.where(loads[:, :1] > 0, loads, 0)
