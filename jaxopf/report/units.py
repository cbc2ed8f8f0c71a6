"""The units that people are shown. A feeder's powers are in kW, though JSON and folders keep MW."""

from typing import NamedTuple

import numpy as np

from jaxopf.check.controls.switch import count_loops
from jaxopf.check.measures import Limit
from jaxopf.grid import Case
from jaxopf.grid.columns import Bus
from jaxopf.opf.problem import Problem, total_name
from jaxopf.opf.setup import Control
from jaxopf.report.document import number
from jaxopf.report.labels import figure_label, figure_unit, rate_unit

FEEDER_MW = 50  # a radial grid with less load is a feeder


class Unit(NamedTuple):
    """What to call a unit, and what to multiply a stored value by."""

    name: str
    scale: float = 1

    def number(self, value: float | None, form: str = ".4f") -> str:
        """A cell for a stored value, which may be missing."""
        return number(None if value is None else self.scale * value, form)

    def text(self, value: float) -> str:
        return f"{self.number(value)} {self.name}".rstrip()

    def heading(self, label: str) -> str:
        """Such as "loss (kW)"."""
        return f"{label} ({self.name})" if self.name else label


def is_feeder(grid: Problem | Case) -> bool:
    """Whether it is small, and radial or kept so by switches."""
    case = grid.case if isinstance(grid, Problem) else grid
    switched = isinstance(grid, Problem) and grid.settings.switches is not None
    load = np.abs(case.bus[case.topology.bus_on, Bus.PD]).sum()
    return load < FEEDER_MW and (switched or count_loops(case) == 0)


def shown_unit(stored: str, grid: Problem | Case) -> Unit:
    if stored.startswith(("MW", "MVA")) and is_feeder(grid):
        return Unit(f"k{stored[1:]}", 1000)
    return Unit(stored)


def shown_figure(name: str, problem: Problem, rate: bool = False) -> Unit:
    """Of a figure's total, or of its `rate` in one period."""
    return shown_unit(rate_unit(name) if rate else figure_unit(name, problem), problem)


def figure_heading(name: str, problem: Problem) -> str:
    """Such as "fuel cost ($/h)"."""
    return shown_figure(name, problem).heading(figure_label(name))


def shown_objective(problem: Problem, rate: bool = False) -> Unit:
    """An objective has no unit, unless it is a feeder's loss and nothing else."""
    terms = [(each.term, each.weight) for each in problem.settings.objective if each.weight]
    own = any(term.weight for term in problem.custom_terms)
    if terms == [("loss", 1)] and not own and is_feeder(problem):
        return shown_figure(total_name(problem, "loss_mw"), problem, rate)
    return Unit("")


def control_text(control: Control, value: float, problem: Problem) -> str:
    """Such as "754.0000 kW" or "bus 14"."""
    if control.sites:
        return f"{control.unit} {control.readable(value)}"
    if control.kind == "dg_angle":
        return f"{value:.4f} deg (PF {np.cos(np.radians(value)):.4f})"
    return shown_unit(control.unit, problem).text(value)


def limit_text(limit: Limit, problem: Problem) -> str:
    name, scale = shown_unit(limit.unit, problem)
    return str(limit._replace(value=scale * limit.value, bound=scale * limit.bound, unit=name))
