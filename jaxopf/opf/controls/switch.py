"""Reconfiguration: which of the branches under `[switches]` are open.

With every switch closed the feeder has some loops. There is one control for each, and each names an
open branch, so that changing one is a branch exchange. `limits/radial.py` keeps the choice radial.
"""

from collections.abc import Iterator
from typing import Any, Literal, Self

import numpy as np
from jaxtyping import Bool

from jaxopf.errors import InputError
from jaxopf.grid import Case, elements
from jaxopf.grid.spanning_tree import fundamental_loops
from jaxopf.grid.ties import with_closed
from jaxopf.opf.features import ControlFeature, Controls
from jaxopf.opf.reading.schema import BranchNames, Table
from jaxopf.opf.setup import Control, Setup
from jaxopf.opf.siting import Sites, site_control
from jaxopf.opf.states import State
from jaxopf.powerflow.flows import SetPoints

MOST_LOOPS = 200  # keeping a candidate radial takes loops² × branches operations


class SwitchTable(Table):
    branches: Literal["all"] | BranchNames


class Switch(ControlFeature):
    position = 120
    tables = {"switches": (SwitchTable | None, None)}
    prefixes = {"Open": ("openswitch", "switch", "sw", "tie")}
    varies = "branch"

    sites: Sites

    @classmethod
    def prepared(cls, case: Case, settings: Any, source: str) -> Case:
        if settings.switches is None:
            return case
        return with_closed(case, _switchable(case, settings, source))

    @classmethod
    def controls(cls, setup: Setup) -> Iterator[Control]:
        case, settings, place = setup.case, setup.settings, f"{setup.source}: switches"
        if settings.switches is None:
            return
        if settings.outages and settings.outages.branches:
            raise InputError(
                f"{place} cannot go with outages of branches, each of which splits a radial feeder."
            )
        loops, rows = feeder_loops(case), _switchable(case, settings, setup.source)
        if not 0 < len(loops) <= MOST_LOOPS:
            raise InputError(
                f"{place}: with them all closed, {case.name} has {len(loops)} loops, but needs 1 "
                f"to {MOST_LOOPS}. A tie line is a row of the branch table with status 0."
            )
        _refuse_fixed_loop(case, loops, rows, place)
        on_loops = [row for row in rows if loops[:, row].any()]
        for number in range(1, len(loops) + 1):
            yield site_control(case, f"Open{number}", "open_branch", "branch", on_loops)

    @classmethod
    def plan(cls, setup: Setup) -> Self | None:
        if setup.settings.switches is None:
            return None
        return cls(Sites.plan(setup, "open_branch", setup.varying_branches))

    def apply(self, points: SetPoints, controls: Controls, state: State) -> SetPoints:
        on = points.branches.on
        on = on & ~self.sites.stands(controls, len(on)).any(axis=1)
        return points._replace(branches=points.branches._replace(on=on))


def feeder_loops(case: Case) -> Bool[np.ndarray, "loop branch"]:
    """The loop that each branch outside a spanning tree closes. All sources count as one bus."""
    sources = np.flatnonzero(case.topology.reference).tolist()
    members = list(fundamental_loops(case.topology, sources))
    loops = np.zeros((len(members), len(case.branch)), bool)
    for loop, rows in zip(loops, members, strict=True):
        loop[rows] = True
    return loops


def after_opening(loops: Any, branch: Any) -> Any:
    """The loops that are left, in NumPy or JAX.

    Two loops through the branch make one that avoids it: their branches but for the common ones.
    So the first such loop is merged into each, and into itself, which leaves it empty.
    """
    through = loops[:, branch]
    return loops ^ (through[:, None] & loops[through.argmax()][None])


def _switchable(case: Case, settings: Any, source: str) -> list[int]:
    live, names = case.topology.closable, settings.switches.branches
    if names == "all":
        return np.flatnonzero(live).tolist()
    place, labels = f"{source}: switches.branches", elements.branch_labels(case)
    rows = [row for name in names for row in elements.branch_rows(case, name, place, among=live)]
    elements.refuse_repeats((labels[row] for row in rows), place, "branch")
    return rows


def _refuse_fixed_loop(case: Case, loops: np.ndarray, rows: list[int], place: str) -> None:
    for row in rows:
        loops = after_opening(loops, row)
    if loops.any():
        labels, loop = elements.branch_labels(case), loops[loops.any(axis=1).argmax()]
        members = ", ".join(labels[row] for row in np.flatnonzero(loop))
        raise InputError(
            f"{place}: the feeder can never be radial, since no branch of this loop, or path "
            f"between sources, is a switch: {members:.300}."
        )
