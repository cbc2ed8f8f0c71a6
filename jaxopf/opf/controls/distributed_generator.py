"""The bus and the MW of the DGs under `[[dgs]]`, and perhaps the angle φ of their power factor.

A DG injects P + j·P·tan φ. The control is φ and not cos φ, whose MVAr has an infinite slope at 1.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Annotated, Any, Literal, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Integer
from pydantic import Field

from jaxopf.errors import InputError
from jaxopf.grid.columns import Bus
from jaxopf.opf.features import ControlFeature, Controls
from jaxopf.opf.reading.schema import NonNegative, Number
from jaxopf.opf.setup import Control, Setup
from jaxopf.opf.siting import AtBusesTable, Placing, Sites
from jaxopf.opf.states import NO_ROW, State
from jaxopf.powerflow.flows import SetPoints
from jaxopf.powerflow.sums import Overwrite, take

PowerFactor = Annotated[Number, Field(gt=0, le=1)]
OVERSIZED = 50  # times the whole load; such a size is probably in kW


class DGTable(AtBusesTable):
    min: NonNegative
    max: NonNegative
    power_factor: PowerFactor | None = None
    min_power_factor: PowerFactor | None = None
    reactive: Literal["supply", "absorb", "either"] = "supply"

    def angles(self, place: str) -> tuple[float, float]:
        """The range of φ, in degrees; positive where the DG supplies reactive power."""
        if self.power_factor and self.min_power_factor:
            raise InputError(
                f"{place}: give power_factor to fix it or min_power_factor to control it, not both."
            )
        angle = float(np.degrees(np.arccos(self.min_power_factor or self.power_factor or 1)))
        if self.min_power_factor:
            ranges = {"supply": (0.0, angle), "absorb": (-angle, 0.0), "either": (-angle, angle)}
            return ranges[self.reactive]
        if self.reactive == "either":
            raise InputError(f'{place}: reactive = "either" needs min_power_factor.')
        return (angle, angle) if self.reactive == "supply" else (-angle, -angle)


class DistributedGenerator(ControlFeature):
    position = 100
    tables = {"dgs": (list[DGTable], [])}
    prefixes = {
        "DG": ("pdg", "dgsize"),
        "DGSite": ("dgbus", "dglocation"),
        "DGAngle": ("pf", "dgpf", "pfdg", "powerfactor"),  # see `from_shares`
    }

    sites: Sites
    powers: Integer[Any, " device"]  # columns of the control vector
    fixed_angle: Float[Any, "device 1"]  # degrees
    onto_angles: Overwrite

    @classmethod
    def controls(cls, setup: Setup) -> Iterator[Control]:
        placing = Placing(setup.case, "dg", "MW")
        for table, place in setup.entries("dgs"):
            low, high = table.angles(place)
            for site, size in placing.controls("DG", table, place):
                yield from (site, size)
                if low < high:
                    name = size.name.replace("DG", "DGAngle")
                    yield Control(name, "dg_angle", NO_ROW, "deg", low, high)

    @classmethod
    def warnings(cls, setup: Setup) -> Iterator[str]:
        load = setup.case.bus[:, Bus.PD].sum()
        for table, place in setup.entries("dgs"):
            if table.max > OVERSIZED * load > 0:
                yield f"{place}: max is {table.max:g} MW, but the load is {load:g} MW. Is it in kW?"

    @classmethod
    def plan(cls, setup: Setup) -> Self | None:
        if not setup.settings.dgs:
            return None
        entries = setup.entries("dgs")
        low, high = np.array([t.angles(at) for t, at in entries for _ in range(t.count)]).T
        onto = Overwrite.plan(np.flatnonzero(low < high), setup.columns("dg_angle"), len(low))
        return cls(Sites.plan(setup, "dg_site"), setup.columns("dg"), low[:, None], onto)

    @classmethod
    def remark(cls, control: Control, value: float) -> str:
        return f" (PF {np.cos(np.radians(value)):.4f})" if control.kind == "dg_angle" else ""

    @classmethod
    def from_shares(cls, control: Control, label: str) -> Callable[..., np.ndarray] | None:
        is_factor = control.kind == "dg_angle" and "angle" not in label.lower()
        return functools.partial(_power_factor_angles, control) if is_factor else None

    def apply(self, points: SetPoints, controls: Controls, state: State) -> SetPoints:
        active, buses = take(controls, self.powers), len(points.load_p)
        reactive = active * jnp.tan(jnp.radians(self.onto_angles(self.fixed_angle, controls)))
        return points._replace(
            load_p=points.load_p - self.sites.spread(controls, active, buses),
            load_q=points.load_q - self.sites.spread(controls, reactive, buses),
        )


def _power_factor_angles(control: Control, factors: np.ndarray, place: str) -> np.ndarray:
    """Degrees. Where a DG may supply or absorb reactive power, a negative factor absorbs."""
    if not (abs(factors) <= 1).all():
        raise InputError(f"{place}: the power factor for {control.name} is above 1.")
    absorbs = (factors < 0) | (control.upper <= 0)
    return np.where(absorbs, -1, 1) * np.degrees(np.arccos(abs(factors)))
