"""The bus and the MVAr at 1 p.u. of the shunts under `[[capacitors]]` and `[[svcs]]`.

The two differ in name and range only, and count as one kind of device with those of `[[shunts]]`.
"""

from collections.abc import Iterator
from typing import Any, Self

from jaxtyping import Integer

from jaxopf.grid import elements
from jaxopf.opf.features import ControlFeature, Controls
from jaxopf.opf.reading.schema import NonNegative
from jaxopf.opf.setup import Control, Setup
from jaxopf.opf.siting import AtBusesTable, Placing, Sites
from jaxopf.opf.states import State
from jaxopf.powerflow.flows import SetPoints
from jaxopf.powerflow.sums import take


class CapacitorTable(AtBusesTable):
    min: NonNegative
    max: NonNegative


class SitedShunt(ControlFeature):
    position = 110
    tables = {"capacitors": (list[CapacitorTable], []), "svcs": (list[AtBusesTable], [])}
    prefixes = {
        "Cap": ("qcap", "capsize"),
        "CapSite": ("capbus", "caplocation"),
        "SVC": ("qsvc", "svcsize"),
        "SVCSite": ("svcbus", "svclocation"),
    }
    varies = "shunt"

    sites: Sites
    sizes: Integer[Any, " device"]  # columns of the control vector

    @classmethod
    def controls(cls, setup: Setup) -> Iterator[Control]:
        case, shunts = setup.case, setup.entries("shunts")
        occupied = [elements.bus_row(case, bus, at) for table, at in shunts for bus in table.buses]
        placing = Placing(case, "sited_shunt", "MVAr", occupied)
        for key, prefix in (("capacitors", "Cap"), ("svcs", "SVC")):
            for table, place in setup.entries(key):
                for pair in placing.controls(prefix, table, place):
                    yield from pair

    @classmethod
    def plan(cls, setup: Setup) -> Self | None:
        sizes = setup.columns("sited_shunt")
        if not len(sizes):
            return None
        return cls(Sites.plan(setup, "sited_shunt_site", setup.varying_shunts), sizes)

    def apply(self, points: SetPoints, controls: Controls, state: State) -> SetPoints:
        placed = self.sites.spread(controls, take(controls, self.sizes), len(points.shunt))
        return points._replace(shunt=points.shunt + placed)
