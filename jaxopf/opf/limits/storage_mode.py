"""A storage unit does not charge and discharge at once."""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Integer

from jaxopf.evaluation import Band
from jaxopf.opf.features import LimitFeature, Schedules
from jaxopf.opf.setup import Setup


class StorageMode(LimitFeature):
    position = 80
    smooth = False  # the repair of the stored energy nets the two, also after the polish

    charge: Integer[Any, " unit"]  # columns of the control vector
    discharge: Integer[Any, " unit"]
    base_mva: Float[Any, ""]

    @classmethod
    def plan(cls, setup: Setup) -> Self | None:
        if not setup.settings.storage:
            return None
        base = np.float64(setup.case.base_mva)
        return cls(setup.columns("charge"), setup.columns("discharge"), base)

    def over_periods(self, schedules: Schedules, gen_p: Array) -> list[Band]:
        both = jnp.minimum(schedules[..., self.charge], schedules[..., self.discharge])
        return [Band(both / self.base_mva, -jnp.inf, 0.0)]
