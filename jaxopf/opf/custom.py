"""Users' own JAX functions as cost terms and limits."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxopf.errors import InputError
from jaxopf.fingerprint import fingerprint
from jaxopf.grid import Case
from jaxopf.grid.columns import turns_ratios
from jaxopf.opf.operation import Band, Operation
from jaxopf.opf.terms import Parts
from jaxopf.powerflow import PowerFlow
from jaxopf.powerflow.blocks import angle
from jaxopf.powerflow.lanes import lanes_first, lanes_last
from jaxopf.powerflow.threads import calls_lapack, in_background


class CustomTerm(NamedTuple):
    name: str
    function: Callable[[PowerFlow], Any]
    weight: float


class CustomLimit(NamedTuple):
    name: str
    function: Callable[[PowerFlow], Any]
    lower: np.ndarray
    upper: np.ndarray


def function_fingerprint(function: Callable[[PowerFlow], Any], case: Case) -> str:
    """Identifies what a user's term or limit computes now, with all that it closes over."""
    return fingerprint(function, _any_flow(case))


def _any_flow(case: Case) -> PowerFlow:
    bus, gen, branch = (np.ones(len(table)) for table in (case.bus, case.gen, case.branch))
    return PowerFlow(np.True_, np.int32(0), bus, bus, gen, gen, np.zeros(()), branch, case)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class OnLanes:
    """Applies a function of one `PowerFlow` to each lane. It is a term, or with bounds a limit."""

    taps: Any  # rows of the branches whose ratio is a control
    lower: Any
    upper: Any
    name: str = dataclasses.field(metadata={"static": True})
    function: Callable[[PowerFlow], Any] = dataclasses.field(metadata={"static": True})
    case: Case = dataclasses.field(metadata={"static": True})

    @functools.cached_property
    def calls_lapack(self) -> bool:
        flow = _any_flow(self.case)
        return calls_lapack(in_background(jax.make_jaxpr(self.function), flow).result())

    def __call__(self, operation: Operation) -> Parts:
        values = self._values(operation)
        if values.ndim != 1:
            raise InputError(
                f"The term {self.name!r} must return one number, not shape {values.shape[1:]}."
            )
        return Parts(values)

    def band(self, operation: Operation) -> Band:
        values = self._values(operation)
        try:
            bounds = [jnp.broadcast_to(side, values.shape[1:]) for side in (self.lower, self.upper)]
        except ValueError:
            raise InputError(
                f"The limit {self.name!r} returns shape {values.shape[1:]}, unlike its bounds."
            ) from None
        rows = lanes_last(values.reshape(len(values), -1))
        return Band(rows, *(side.reshape(-1, 1) for side in bounds))

    def _values(self, operation: Operation) -> Array:
        solution = operation.solution
        lanes = len(solution.converged)
        ratios = jnp.tile(turns_ratios(self.case.branch)[:, None], (1, lanes))
        flow = PowerFlow(
            converged=solution.converged,
            iterations=solution.iterations,
            vm=operation.vm,
            va_deg=jnp.degrees(angle(solution.voltage)),
            gen_p=operation.gen_p,
            gen_q=operation.gen_q,
            loss_mw=operation.loss_mw,
            tap=ratios.at[self.taps].set(operation.points.tap),
            case=self.case,
        )
        values = jax.vmap(lambda one: jnp.asarray(self.function(one)))(lanes_first(flow, lanes))
        if jnp.iscomplexobj(values):
            raise InputError(f"{self.name!r} must return real numbers, not complex ones.")
        return values.astype(float)
