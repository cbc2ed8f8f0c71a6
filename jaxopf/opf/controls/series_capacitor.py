"""The compensation τ of `[[series_capacitors]]`, by which x becomes (1 − τ)·x, and their sites."""

from collections.abc import Iterator
from typing import Annotated, Any, Self

import jax.numpy as jnp
from jaxtyping import Integer
from pydantic import Field

from jaxopf.errors import InputError
from jaxopf.grid import Case, elements
from jaxopf.grid.columns import Branch
from jaxopf.opf.features import ControlFeature, Controls
from jaxopf.opf.reading.schema import Number
from jaxopf.opf.setup import Control, Setup
from jaxopf.opf.siting import OnBranchesTable, Sites, branch_controls
from jaxopf.opf.states import State
from jaxopf.powerflow.flows import SetPoints
from jaxopf.powerflow.sums import Overwrite, take

Compensation = Annotated[Number, Field(lt=1)]  # a share of the reactance; negative for a reactor


class SeriesCapacitorTable(OnBranchesTable):
    min: Compensation
    max: Compensation

    def candidates(self, case: Case, place: str) -> list[int]:
        rows = super().candidates(case, place)
        without = [row for row in rows if case.branch[row, Branch.X] == 0]
        if without and self.branches != "lines":
            label = elements.branch_labels(case)[without[0]]
            raise InputError(f"{place}: branch {label} has no reactance to compensate.")
        return [row for row in rows if row not in without]


class SeriesCapacitor(ControlFeature):
    position = 80
    local = True
    tables = {"series_capacitors": (list[SeriesCapacitorTable], [])}
    prefixes = {
        "Comp": ("tcsc", "tau", "τ"),
        "CompSite": ("tcscsite", "tcscbranch", "tcsclocation"),
    }
    varies = "branch"

    onto_branches: Overwrite
    sites: Sites | None
    sited: Integer[Any, " device"]  # the columns of their sizes

    @classmethod
    def controls(cls, setup: Setup) -> Iterator[Control]:
        return branch_controls(setup, "series_capacitors", "Comp", "compensation", "share")

    @classmethod
    def plan(cls, setup: Setup) -> Self | None:
        if not setup.settings.series_capacitors:
            return None
        varying, sited = setup.varying_branches, setup.columns("sited_compensation")
        sites = Sites.plan(setup, "sited_compensation_site", varying) if len(sited) else None
        return cls(setup.onto("compensation", varying), sites, sited)

    def apply(self, points: SetPoints, controls: Controls, state: State) -> SetPoints:
        reactance = points.branches.reactance
        reactance = reactance * (1 - self.onto_branches(jnp.zeros_like(reactance), controls))
        if self.sites is not None:
            stands = self.sites.stands(controls, len(reactance))
            for device, share in enumerate(take(controls, self.sited)):
                reactance = reactance * jnp.where(stands[:, device], 1 - share[None], 1)
        return points._replace(branches=points.branches._replace(reactance=reactance))
