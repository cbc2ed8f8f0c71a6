"""Renewables as negative load: capacity × profile, × the share that is used if it is a control."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxopf.check.given import Given
from jaxopf.check.twins import ControlTwin, Tables, Variable
from jaxopf.grid import elements
from jaxopf.grid.columns import Bus


class Renewable(ControlTwin):
    def list_variables(self) -> Iterator[Variable]:
        for site, (name, _, plant) in enumerate(renewable_sites(self.given)):
            if plant.curtail:
                yield Variable(name, site, "share", 0, 1)

    def write(self, tables: Tables, values: np.ndarray, period: int) -> None:
        used = dict(zip(self.rows, values, strict=True))
        for site, (_, bus, plant) in enumerate(renewable_sites(self.given)):
            available = plant.capacity_mw * self.given.profiles[plant.profile][period]
            tables.bus[bus, Bus.PD] -= available * used.get(site, 1)

    def leeway(self, buses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        here = buses[[bus for _, bus, _ in renewable_sites(self.given)]]
        firm = renewable_powers(self.given, {variable.name: 0 for variable in self.variables})
        return firm[:, here].sum(axis=1), renewable_powers(self.given, {})[:, here].sum(axis=1)


def renewable_sites(given: Given) -> list[tuple[str, int, Any]]:
    """The name that each site's control would have, its bus row and its table."""
    plants = [plant for plant in given.settings.renewables for _ in plant.buses]
    buses = [bus for plant in given.settings.renewables for bus in plant.buses]
    names = [f"Use{label}" for label in elements.site_labels(buses)]
    return list(zip(names, given.bus_rows(buses), plants, strict=True))


def renewable_powers(given: Given, controls: dict[str, Any]) -> Float[np.ndarray, "period site"]:
    """The MW used. A site without a value in `controls` is not curtailed."""
    powers = [
        plant.capacity_mw * given.profiles[plant.profile] * controls.get(name, 1)
        for name, _, plant in renewable_sites(given)
    ]
    return np.reshape(powers, (len(powers), given.periods)).T
