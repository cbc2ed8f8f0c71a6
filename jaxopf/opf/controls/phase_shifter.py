"""The shifts, in degrees, of `[[phase_shifters]]`, and their sites."""

from collections.abc import Iterator
from typing import Annotated, Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Integer
from pydantic import Field

from jaxopf.grid import Case
from jaxopf.grid.columns import Branch
from jaxopf.grid.start import unloaded_angles
from jaxopf.opf.features import ControlFeature, Controls
from jaxopf.opf.reading.schema import Number
from jaxopf.opf.setup import Control, Setup
from jaxopf.opf.siting import OnBranchesTable, Sites, branch_controls
from jaxopf.opf.states import State
from jaxopf.powerflow.blocks import times
from jaxopf.powerflow.branches import rotation
from jaxopf.powerflow.flows import SetPoints
from jaxopf.powerflow.sums import Overwrite, take

Shift = Annotated[Number, Field(ge=-180, le=180)]


class PhaseShifterTable(OnBranchesTable):
    min: Shift
    max: Shift


class PhaseShifter(ControlFeature):
    """The from end's voltage is delayed by the shift, as in MATPOWER.

    A shifter that stays on its branch replaces the case's shift, and a sited one adds to it.
    """

    position = 70
    local = True
    tables = {"phase_shifters": (list[PhaseShifterTable], [])}
    prefixes = {
        "Shift": ("tcps", "phi", "φ"),
        "ShiftSite": ("tcpssite", "tcpsbranch", "tcpslocation"),
    }
    varies = "branch"

    columns: Integer[Any, " shifter"]  # of the control vector
    onto_branches: Overwrite  # from those alone, since a rotation costs a sine and a cosine
    stored: Float[Any, "shifter 1"]  # the case's shifts
    sensitivity: Float[Any, "bus shifter"]  # of the unloaded grid's angles to each shift
    sites: Sites | None
    sited: Integer[Any, " device"]  # the columns of their shifts
    site_sensitivity: Float[Any, "bus branch"] | None  # likewise, for each varying branch

    @classmethod
    def controls(cls, setup: Setup) -> Iterator[Control]:
        return branch_controls(setup, "phase_shifters", "Shift", "shift", "deg")

    @classmethod
    def plan(cls, setup: Setup) -> Self | None:
        if not setup.settings.phase_shifters:
            return None
        case, varying = setup.case, setup.varying_branches
        rows, sited = setup.rows("shift"), setup.columns("sited_shift")
        return cls(
            columns=setup.columns("shift"),
            onto_branches=Overwrite.plan(
                np.searchsorted(varying, rows), np.arange(len(rows)), len(varying)
            ),
            stored=case.branch[rows][:, [Branch.SHIFT]],
            sensitivity=_sensitivity(case, rows),
            sites=Sites.plan(setup, "sited_shift_site", varying) if len(sited) else None,
            sited=sited,
            site_sensitivity=_sensitivity(case, varying) if len(sited) else None,
        )

    def apply(self, points: SetPoints, controls: Controls, state: State) -> SetPoints:
        turned = self.onto_branches(
            points.branches.rotation, rotation(take(controls, self.columns))
        )
        if self.sites is not None:
            stands = self.sites.stands(controls, len(turned))
            for device, by in enumerate(rotation(take(controls, self.sited))):
                turned = jnp.where(stands[:, device, None], times(turned, by[None]), turned)
        return points._replace(branches=points.branches._replace(rotation=turned))

    def turn(self, controls: Controls) -> Array:
        degrees = self.sensitivity @ (take(controls, self.columns) - self.stored)
        if self.sites is not None:
            slopes = jnp.asarray(self.site_sensitivity)[:, self.sites.chosen(controls)]
            degrees += (slopes * take(controls, self.sited)[None]).sum(axis=1)
        return degrees


def _sensitivity(case: Case, rows: np.ndarray) -> Float[np.ndarray, "bus row"]:
    turns, unturned = np.zeros((len(rows), len(case.bus))), unloaded_angles(case)
    for turn, row in zip(turns, rows, strict=True):
        branch = case.branch.copy()
        branch[row, Branch.SHIFT] += 1
        turn[:] = unloaded_angles(case.replace(branch=branch)) - unturned
    return np.degrees(turns).T
