"""Capacitors and SVCs, each added to Bs at the bus that it is given."""

from collections.abc import Iterator

import numpy as np

from jaxopf.check.siting import at_buses, find_devices, placed
from jaxopf.check.twins import ControlTwin, Tables, Variable
from jaxopf.grid import Case
from jaxopf.grid.columns import Bus


class SitedShunt(ControlTwin):
    def list_variables(self) -> Iterator[Variable]:
        given, settings = self.given, self.given.settings
        occupied = given.bus_rows([bus for table in settings.shunts for bus in table.buses])
        self.devices = at_buses(given, "Cap", settings.capacitors, occupied)
        self.devices += at_buses(given, "SVC", settings.svcs, occupied)
        for device in self.devices:
            yield from device.variables("MVAr")

    def write(self, tables: Tables, values: np.ndarray, period: int) -> None:
        for row, size in placed(self.devices, values):
            tables.bus[row, Bus.BS] += size

    def read(self, solved: Case) -> np.ndarray:
        added = solved.bus[:, Bus.BS] - self.given.case.bus[:, Bus.BS]
        return find_devices(self.devices, added).ravel()
