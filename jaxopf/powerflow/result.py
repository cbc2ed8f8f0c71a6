"""`PowerFlow`: what `power_flow` returns, and what users' own terms and limits are given."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Integer

from jaxopf.grid import Case
from jaxopf.grid.columns import Branch, turns_ratios


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class PowerFlow:
    """Solved power flows, with the batch axes first and rows in the file's order.

    The figures of a candidate that did not converge are NaN. What is out of service carries no
    power, and an isolated bus keeps the file's voltage.

    Attributes:
        converged: Whether the largest mismatch fell to 1e-8 p.u.
        iterations: Newton steps taken.
        vm: Voltage magnitude of each bus, p.u.
        va_deg: Voltage angle of each bus, degrees.
        gen_p: Active power of each generator, MW.
        gen_q: Reactive power of each generator, MVAr.
        loss_mw: The sum of both end flows of all branches.
        tap: Turns ratio of each branch; 1 for a line.
        case: The grid.
        shift: Phase shift of each branch, degrees.
        resistance: Series resistance of each branch, p.u.
        reactance: Series reactance of each branch, p.u.
        branch_status: Whether each branch is in service.
        controls: For your own terms and limits, the candidate's controls in this period, by name.
            A site is its bus number, or its branch's row counted from 1.
        period_index: For the same, the period or scenario, counted from 0.
    """

    converged: Bool[Any, "*batch"]
    iterations: Integer[Any, "*batch"]
    vm: Float[Any, "*batch bus"]
    va_deg: Float[Any, "*batch bus"]
    gen_p: Float[Any, "*batch gen"]
    gen_q: Float[Any, "*batch gen"]
    loss_mw: Float[Any, "*batch"]
    tap: Float[Any, "*batch branch"]
    case: Case = dataclasses.field(metadata={"static": True})
    shift: Float[Any, "*batch branch"] = None
    resistance: Float[Any, "*batch branch"] = None
    reactance: Float[Any, "*batch branch"] = None
    branch_status: Bool[Any, "*batch branch"] = None
    controls: Mapping[str, Any] | None = None
    period_index: Integer[Any, "*batch"] = None

    @property
    def from_power(self) -> Any:
        """MW + j·MVAr entering each branch at its from end; computed when asked for."""
        return self._end_power(0)

    @property
    def to_power(self) -> Any:
        """MW + j·MVAr entering each branch at its to end; computed when asked for."""
        return self._end_power(1)

    def _end_power(self, end: int) -> Any:
        xp: Any = jnp if isinstance(self.vm, jax.Array) else np
        topology, branch = self.case.topology, self.case.branch
        tap, shift, resistance, reactance, on = (
            default if getattr(self, name) is None else getattr(self, name)
            for name, default in branch_columns(self.case).items()
        )
        with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
            impedance = xp.where(on, resistance + 1j * reactance, 1)
            voltage = self.vm * xp.exp(1j * xp.radians(self.va_deg))
            turns = tap * xp.exp(1j * xp.radians(shift))
            ends = voltage[..., topology.from_bus] / turns, voltage[..., topology.to_bus]
            near, far = ends[end], ends[1 - end]
            current = (near - far) / impedance + 0.5j * branch[:, Branch.B] * near
            return on * near * current.conj() * self.case.base_mva


def branch_columns(case: Case) -> dict[str, np.ndarray]:
    """The case's own values of a `PowerFlow`'s branch attributes."""
    return {
        "tap": turns_ratios(case.branch),
        "shift": case.branch[:, Branch.SHIFT],
        "resistance": case.branch[:, Branch.R],
        "reactance": case.branch[:, Branch.X],
        "branch_status": case.topology.branch_on,
    }
