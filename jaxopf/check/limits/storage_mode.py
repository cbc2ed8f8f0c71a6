"""The smaller of a storage unit's charge and discharge, which must be zero."""

from collections.abc import Iterator

import numpy as np

from jaxopf.check.controls.storage import storage_labels, storage_powers
from jaxopf.check.measures import Measure
from jaxopf.check.twins import LimitTwin


class StorageMode(LimitTwin):
    def over_periods(self, controls: dict[str, np.ndarray], gen_p: np.ndarray) -> Iterator[Measure]:
        labels, both = storage_labels(self.given), storage_powers(self.given, controls).min(axis=0)
        names = [f"simultaneous charge and discharge at bus {label}" for label in labels]
        yield Measure("simultaneous", names, "MW", both, -np.inf, 0, can_bind=False)
