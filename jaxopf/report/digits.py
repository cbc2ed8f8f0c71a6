"""How many decimals a point needs, so that what is printed keeps the limits that it keeps."""

import numpy as np

from jaxopf.check.point import Check, check_point
from jaxopf.report.units import DECIMALS, shown_unit
from jaxopf.study.results.diagnosis import disagreement

MOST_DECIMALS = 10


def control_decimals(check: Check) -> int:
    """The fewest of 4, 6, 8 and 10 at which a feasible point is checked to the same figures.

    An optimum lies on its limits, and four decimals usually move it past one of them.
    """
    problem = check.problem
    if not check.feasible:
        return DECIMALS
    scales = np.array([shown_unit(control.unit, problem).scale for control in problem.controls])
    for decimals in range(DECIMALS, MOST_DECIMALS, 2):
        printed = check_point(problem, np.round(check.controls * scales, decimals) / scales)
        if not disagreement(printed, check.figures | {"objective": check.objective}):
            return decimals
    return MOST_DECIMALS
