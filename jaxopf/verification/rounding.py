"""Which violations could come from the digits that a table leaves off its controls."""

from collections.abc import Callable

import numpy as np

from jaxopf.check.measures import Limit
from jaxopf.check.point import Check
from jaxopf.opf.problem import Problem


def within_rounding(
    problem: Problem,
    point: np.ndarray,
    rounding: np.ndarray,
    violated: tuple[Limit, ...],
    tolerance: float,
    check_at: Callable[[np.ndarray], Check],
) -> tuple[Limit, ...]:
    """The limits that some point which prints the same would keep, each taken by itself.

    Each control is moved by its `rounding` both ways, as far as its range allows. Over so short a
    way the power flow is linear, so the gains of the better ways add up.
    """
    excess = np.array([limit.excess for limit in violated])
    left, off_step = excess.copy(), {limit.name for limit in violated if limit.kind == "step"}
    for k, control in enumerate(problem.controls):
        if (left <= tolerance).all():
            break
        if not rounding[k] or (control.step and control.name not in off_step):
            continue
        least = excess
        for way in (-1, 1):
            moved = point.copy()
            low, high = min(control.lower, point[k]), max(control.upper, point[k])
            moved[k] = np.clip(point[k] + way * rounding[k], low, high)
            if moved[k] != point[k] and (there := check_at(moved)).converged:
                found = {_identity(x): x.excess for x in (*there.violated, *there.binding)}
                least = np.minimum(least, [found.get(_identity(x), -np.inf) for x in violated])
        left -= excess - least
    return tuple(limit for limit, rest in zip(violated, left, strict=True) if rest <= tolerance)


def _identity(limit: Limit) -> tuple:
    return limit.kind, limit.name, limit.outage
