"""The compensation τ of the branches under `[[series_capacitors]]`: x becomes (1 − τ)·x."""

from collections.abc import Iterator
from typing import Annotated, Self

import jax.numpy as jnp
from pydantic import Field

from jaxopf.errors import InputError
from jaxopf.grid import elements
from jaxopf.grid.columns import Branch
from jaxopf.opf.features import (
    ControlFeature,
    Controls,
)
from jaxopf.opf.reading.schema import (
    BranchNames,
    Number,
    RangeTable,
)
from jaxopf.opf.setup import Control, Setup
from jaxopf.opf.states import State
from jaxopf.powerflow.flows import SetPoints
from jaxopf.powerflow.sums import Overwrite

Compensation = Annotated[Number, Field(lt=1)]  # a share of the reactance; negative for a reactor


class SeriesCapacitorTable(RangeTable):
    branches: BranchNames
    min: Compensation
    max: Compensation


class SeriesCapacitor(ControlFeature):
    position = 80
    local = True
    tables = {"series_capacitors": (list[SeriesCapacitorTable], [])}
    prefixes = {"Comp": ("tcsc", "tau", "τ")}
    varies = "branch"

    onto_branches: Overwrite

    @classmethod
    def controls(cls, setup: Setup) -> Iterator[Control]:
        case, labels = setup.case, elements.branch_labels(setup.case)
        for table, place in setup.entries("series_capacitors"):
            for row in elements.named_branches(case, table.branches, place):
                if case.branch[row, Branch.X] == 0:
                    raise InputError(
                        f"{place}: branch {labels[row]} has no reactance to compensate."
                    )
                yield Control(
                    f"Comp{labels[row]}", "compensation", row, "share", *table.range(place)
                )

    @classmethod
    def plan(cls, setup: Setup) -> Self | None:
        onto = setup.onto("compensation", setup.varying_branches)
        return cls(onto) if setup.settings.series_capacitors else None

    def apply(self, points: SetPoints, controls: Controls, state: State) -> SetPoints:
        reactance = points.branches.reactance
        reactance = reactance * (1 - self.onto_branches(jnp.zeros_like(reactance), controls))
        return points._replace(branches=points.branches._replace(reactance=reactance))
