"""`Limit`, and how measured values become the limits that a point breaks or rests on."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxopf.feasibility import FEASIBLE

BINDING = 1e-4  # p.u. or radians from a bound
DIVERGENCE = "convergence"  # the kind of limit that a failed power flow after an outage breaks


class Limit(NamedTuple):
    """A limit that a point breaks or rests on.

    Attributes:
        kind: Such as "control", "step", "slack", "reactive", "voltage", "rating" or "custom".
        name: Such as "voltage at bus 29".
        side: "lower" or "upper".
        value: What the point gives, in `unit`.
        bound: The limit, in `unit`.
        unit: MW, MVAr, MVA, p.u., deg or MWh; empty for a share or a user's own limit.
        excess: How far the value is beyond the bound, in p.u. or radians; negative inside it.
        period: Counted from 1; None for a problem without profiles.
        outage: What is lost in the state, such as "branch 1-2"; None for the intact grid.
        in_scenario: Whether the period is a scenario.
    """

    kind: str
    name: str
    side: str
    value: float
    bound: float
    unit: str
    excess: float
    period: int | None
    outage: str | None = None
    in_scenario: bool = False

    def __str__(self) -> str:
        unit = f" {self.unit}" if self.unit else ""
        noun = "scenario" if self.in_scenario else "period"
        when = "" if self.period is None else f" in {noun} {self.period}"
        when += "" if self.outage is None else f" after the loss of {self.outage}"
        if self.kind == DIVERGENCE:
            return f"{self.name}{when} does not converge"
        state = f"{self.name}{when} is {self.value:.6g}{unit}"
        bound = {"step": "nearest step", "final-energy": "target"}.get(self.kind)
        bound = f"its {bound or self.side + ' limit'} of {self.bound:.6g}"
        if self.excess <= FEASIBLE:
            return f"{state}, at {bound}"
        direction = "above" if self.side == "upper" else "below"
        gap = float(f"{abs(self.value - self.bound):.3g}")  # so that 1020 has no exponent
        return f"{state}, {gap:g} {direction} {bound}"


class Measure(NamedTuple):
    """Limits of one kind. The arrays broadcast, with the names last; NaN values are not judged."""

    kind: str
    names: Sequence[str]
    unit: str
    value: np.ndarray
    lower: Any
    upper: Any
    can_bind: bool = True  # false if every feasible point meets it exactly


def broken_or_binding(
    measure: Measure, base_mva: float, first_period: int | None, outage: str | None = None
) -> Iterator[Limit]:
    """Rows of values are periods from `first_period`, which is None without profiles."""
    if not len(measure.names):
        return
    value, lower, upper = np.atleast_2d(measure.value), measure.lower, measure.upper
    with np.errstate(invalid="ignore"):
        above, below = value - upper, lower - value
    size = base_mva if measure.unit.startswith(("MW", "MVA")) else 1
    excess = np.fmax(above, below) / (np.degrees(1) if measure.unit == "deg" else size)
    notable = excess >= -BINDING if measure.can_bind else excess > FEASIBLE
    if not notable.any():
        return
    zeros = np.zeros(excess.shape)  # adding them is quicker than `broadcast_arrays`
    value, lower, upper, above, below = (x + zeros for x in (value, lower, upper, above, below))
    for at in zip(*np.nonzero(notable), strict=True):
        side, bound = ("lower", lower[at]) if below[at] > above[at] else ("upper", upper[at])
        yield Limit(
            kind=measure.kind,
            name=measure.names[at[1]],
            side=side,
            value=float(value[at]),
            bound=float(bound),
            unit=measure.unit,
            excess=float(excess[at]),
            period=None if first_period is None else first_period + int(at[0]),
            outage=outage,
        )
