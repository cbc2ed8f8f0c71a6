"""The phase shifts, in degrees, of the branches under `[[phase_shifters]]`."""

from collections.abc import Iterator
from typing import Annotated, Any, Self

import numpy as np
from jax import Array
from jaxtyping import Float, Integer
from pydantic import Field

from jaxopf.grid import elements
from jaxopf.grid.columns import Branch
from jaxopf.grid.start import unloaded_angles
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
from jaxopf.powerflow.branches import rotation
from jaxopf.powerflow.flows import SetPoints
from jaxopf.powerflow.sums import Overwrite, take

Shift = Annotated[Number, Field(ge=-180, le=180)]


class PhaseShifterTable(RangeTable):
    branches: BranchNames
    min: Shift
    max: Shift


class PhaseShifter(ControlFeature):
    """Replaces the case's shift: the from end's voltage is delayed by it, as in MATPOWER."""

    position = 70
    local = True
    tables = {"phase_shifters": (list[PhaseShifterTable], [])}
    prefixes = {"Shift": ("tcps", "phi", "φ")}
    varies = "branch"

    columns: Integer[Any, " shifter"]  # of the control vector
    onto_branches: Overwrite  # from those alone, since a rotation costs a sine and a cosine
    stored: Float[Any, "shifter 1"]  # the case's shifts
    sensitivity: Float[Any, "bus shifter"]  # of the unloaded grid's angles to each shift

    @classmethod
    def controls(cls, setup: Setup) -> Iterator[Control]:
        labels = elements.branch_labels(setup.case)
        for table, place in setup.entries("phase_shifters"):
            for row in elements.named_branches(setup.case, table.branches, place):
                yield Control(f"Shift{labels[row]}", "shift", row, "deg", *table.range(place))

    @classmethod
    def plan(cls, setup: Setup) -> Self | None:
        case, columns, rows = setup.case, setup.columns("shift"), setup.rows("shift")
        if not len(rows):
            return None
        places = np.searchsorted(setup.varying_branches, rows)
        onto = Overwrite.plan(places, np.arange(len(rows)), len(setup.varying_branches))
        turns = []
        for row in rows:
            branch = case.branch.copy()
            branch[row, Branch.SHIFT] += 1
            turns.append(unloaded_angles(case.replace(branch=branch)) - unloaded_angles(case))
        return cls(columns, onto, case.branch[rows][:, [Branch.SHIFT]], np.degrees(turns).T)

    def apply(self, points: SetPoints, controls: Controls, state: State) -> SetPoints:
        turned = self.onto_branches(
            points.branches.rotation, rotation(take(controls, self.columns))
        )
        return points._replace(branches=points.branches._replace(rotation=turned))

    def turn(self, controls: Controls) -> Array:
        return self.sensitivity @ (take(controls, self.columns) - self.stored)
