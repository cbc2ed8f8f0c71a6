"""Tells a feeder from a grid, since people read a feeder's powers in kW."""

import numpy as np

from jaxopf.check.controls.switch import count_loops
from jaxopf.check.measures import Limit
from jaxopf.grid import Case
from jaxopf.grid.columns import Bus
from jaxopf.opf.problem import Problem

FEEDER_MW = 50  # a radial grid with less load is a feeder


def is_feeder(grid: Problem | Case) -> bool:
    """Whether it is small, and radial or kept so by switches."""
    case = grid.case if isinstance(grid, Problem) else grid
    switched = isinstance(grid, Problem) and grid.settings.switches is not None
    load = np.abs(case.bus[case.topology.bus_on, Bus.PD]).sum()
    return load < FEEDER_MW and (switched or count_loops(case) == 0)


def scaled_unit(stored: str, grid: Problem | Case) -> tuple[str, float]:
    """The unit to show, and what to multiply a stored value by."""
    if stored.startswith(("MW", "MVA")) and is_feeder(grid):
        return f"k{stored[1:]}", 1000
    return stored, 1


def power_text(mw: float, grid: Problem | Case) -> str:
    name, scale = scaled_unit("MW", grid)
    return f"{scale * mw:.6g} {name}"


def limit_text(limit: Limit, problem: Problem) -> str:
    name, scale = scaled_unit(limit.unit, problem)
    return str(limit._replace(value=scale * limit.value, bound=scale * limit.bound, unit=name))
