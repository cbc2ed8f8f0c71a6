"""The turns ratios of the transformers under `[[taps]]`."""

from collections.abc import Iterator
from typing import Literal, Self

import numpy as np

from jaxopf.errors import InputError
from jaxopf.grid import elements
from jaxopf.grid.columns import Branch
from jaxopf.opf.features import (
    ControlFeature,
    Controls,
)
from jaxopf.opf.overrides import not_per_unit
from jaxopf.opf.reading.schema import (
    BranchNames,
    Positive,
    RangeTable,
)
from jaxopf.opf.setup import Control, Setup
from jaxopf.opf.states import State
from jaxopf.powerflow.flows import SetPoints
from jaxopf.powerflow.sums import Overwrite


class TapTable(RangeTable):
    branches: Literal["transformers"] | BranchNames
    min: Positive
    max: Positive


class Tap(ControlFeature):
    position = 30
    local = True
    tables = {"taps": (list[TapTable], [])}
    prefixes = {"T": ("tap",)}
    varies = "branch"

    onto_branches: Overwrite

    @classmethod
    def controls(cls, setup: Setup) -> Iterator[Control]:
        case, labels = setup.case, elements.branch_labels(setup.case)
        for table, place in setup.entries("taps"):
            if table.branches == "transformers":
                has_ratio = case.branch[:, Branch.RATIO] != 0
                rows = np.flatnonzero(case.topology.branch_on & has_ratio).tolist()
            else:
                rows = elements.named_branches(case, table.branches, place)
            if not rows:
                raise InputError(
                    f"{place}: no branch of {case.name} has a ratio. Name the taps by their buses."
                )
            for row in rows:
                yield Control(f"T{labels[row]}", "tap", row, "p.u.", *table.range(place))

    @classmethod
    def warnings(cls, setup: Setup) -> Iterator[str]:
        return not_per_unit(f"{setup.source}: taps", setup.settings.taps)

    @classmethod
    def plan(cls, setup: Setup) -> Self:
        return cls(setup.onto("tap", setup.varying_branches))

    def apply(self, points: SetPoints, controls: Controls, state: State) -> SetPoints:
        ratio = self.onto_branches(points.branches.ratio, controls)
        return points._replace(branches=points.branches._replace(ratio=ratio))
