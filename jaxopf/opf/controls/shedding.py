"""Load shedding: the share of a bus's load that is not served, in MW and MVAr alike."""

from collections.abc import Iterator
from typing import Self

import jax.numpy as jnp
import numpy as np

from jaxopf.errors import InputError
from jaxopf.grid import elements
from jaxopf.opf.features import ControlFeature, Controls
from jaxopf.opf.reading.schema import Buses, NonNegative, Share, Table
from jaxopf.opf.setup import Control, Setup
from jaxopf.opf.states import State
from jaxopf.powerflow.flows import SetPoints
from jaxopf.powerflow.sums import Overwrite


class SheddingTable(Table):
    buses: Buses
    price: NonNegative  # $/MWh
    max: Share = 1
    profile: str | None = None  # multiplies the price


class Shedding(ControlFeature):
    position = 45  # before all that inject power, so that it sees the load alone
    local = True
    tables = {"shedding": (list[SheddingTable], [])}
    prefixes = {"Shed": ()}

    onto_buses: Overwrite

    @classmethod
    def controls(cls, setup: Setup) -> Iterator[Control]:
        for table, place in setup.entries("shedding"):
            if table.profile and not setup.settings.periods:
                raise InputError(f"{place}: a profile needs a [periods] table.")
            for number in table.buses:
                row = elements.bus_row(setup.case, number, place)
                yield Control(f"Shed{number}", "shed", row, "share", 0.0, table.max)

    @classmethod
    def warnings(cls, setup: Setup) -> Iterator[str]:
        terms = [entry.term for entry in setup.settings.objective if entry.weight]
        if setup.settings.shedding and "shedding" not in terms:
            yield f'{setup.source}: shedding is free, as the objective lacks the term "shedding".'

    @classmethod
    def plan(cls, setup: Setup) -> Self | None:
        buses = np.arange(len(setup.case.bus))
        return cls(setup.onto("shed", buses)) if setup.settings.shedding else None

    def apply(self, points: SetPoints, controls: Controls, state: State) -> SetPoints:
        shed = self.onto_buses(jnp.zeros_like(points.load_p), controls)
        served = jnp.where(points.load_p > 0, 1 - shed, 1)
        return points._replace(load_p=served * points.load_p, load_q=served * points.load_q)
