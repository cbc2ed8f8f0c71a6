"""Storage as load: its charge less its discharge."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from jaxopf.check.given import Given
from jaxopf.check.twins import ControlTwin, Tables, Variable
from jaxopf.grid import elements
from jaxopf.grid.columns import Bus


class Storage(ControlTwin):
    def list_variables(self) -> Iterator[Variable]:
        units = self.given.settings.storage
        buses = self.given.bus_rows([unit.bus for unit in units])
        for prefix in ("Charge", "Discharge"):
            for label, bus, unit in zip(storage_labels(self.given), buses, units, strict=True):
                yield Variable(prefix + label, bus, "MW", 0, unit.power_mw)

    def write(self, tables: Tables, values: np.ndarray, period: int) -> None:
        signs = np.repeat([1, -1], len(values) // 2)
        np.add.at(tables.bus[:, Bus.PD], self.rows, signs * values)

    def leeway(self, buses: np.ndarray) -> tuple[float, float]:
        power = sum(each.upper for each in self.variables if buses[each.row]) / 2  # both ways
        return -power, power


def storage_labels(given: Given) -> list[str]:
    return elements.site_labels([unit.bus for unit in given.settings.storage])


def storage_powers(
    given: Given, controls: dict[str, np.ndarray]
) -> Float[np.ndarray, "2 period unit"]:
    """The charge and the discharge, in MW."""
    labels = storage_labels(given)
    powers = [[controls[prefix + label] for label in labels] for prefix in ("Charge", "Discharge")]
    return np.reshape(powers, (2, len(labels), given.periods)).swapaxes(1, 2)
