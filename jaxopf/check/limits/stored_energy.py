"""The energy in each storage unit after each period, and its target after the last."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from jaxopf.check.controls.storage import storage_labels, storage_powers
from jaxopf.check.given import Given
from jaxopf.check.measures import Measure
from jaxopf.check.twins import LimitTwin


class StoredEnergy(LimitTwin):
    def over_periods(self, controls: dict[str, np.ndarray], gen_p: np.ndarray) -> Iterator[Measure]:
        if not (units := self.given.settings.storage):
            return
        energy = stored_energy(self.given, controls)
        names = [f"energy stored at bus {label}" for label in storage_labels(self.given)]
        size = np.array([unit.energy_mwh for unit in units])
        yield Measure("energy", names, "MWh", energy, size * [unit.minimum for unit in units], size)
        final = np.full(energy.shape, np.nan)
        final[-1] = size * [unit.initial if unit.final is None else unit.final for unit in units]
        yield Measure("final-energy", names, "MWh", energy, final, final, can_bind=False)


def stored_energy(
    given: Given, controls: dict[str, np.ndarray]
) -> Float[np.ndarray, "period unit"]:
    """MWh at the end of each period."""
    units, (charge, discharge) = given.settings.storage, storage_powers(given, controls)
    stored = charge * [unit.charge_efficiency for unit in units]
    drawn = discharge / [unit.discharge_efficiency for unit in units]
    initial = [unit.initial * unit.energy_mwh for unit in units]
    return initial + given.hours * np.cumsum(stored - drawn, axis=0)
