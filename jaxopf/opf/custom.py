"""Users' own JAX functions of a `PowerFlow`, as cost terms and limits."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxopf.errors import InputError, suggestion
from jaxopf.evaluation import Band
from jaxopf.fingerprint import fingerprint, software
from jaxopf.opf.features import LimitFeature, Parts, TermFeature, static
from jaxopf.opf.operation import Operation
from jaxopf.opf.setup import Control, Setup
from jaxopf.own_code import OwnCode, as_probes
from jaxopf.powerflow import PowerFlow
from jaxopf.powerflow.blocks import angle
from jaxopf.powerflow.lanes import lanes_first, lanes_last
from jaxopf.powerflow.result import branch_columns
from jaxopf.powerflow.threads import calls_lapack, in_background
from jaxopf.sources import source_digest

FlowFunction = Callable[[PowerFlow], Any]
PROBED_FLOWS = 4


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class NamedControls(Mapping):
    """A control vector that is read by name."""

    vector: Float[Any, "*batch control"]
    listed: tuple[Control, ...] = static()

    def __getitem__(self, name: str) -> Array:
        for place, control in enumerate(self.listed):
            if control.name == name and not control.sites:
                return self.vector[..., place]
            if control.name == name:
                numbers = control.sites if control.unit == "bus" else np.add(control.site_rows, 1)
                return jnp.asarray(numbers)[jnp.round(self.vector[..., place]).astype(int)]
        raise NoSuchControlError(f"There is no control {name!r}.{suggestion(str(name), self)}")

    def __iter__(self) -> Iterator[str]:
        return (control.name for control in self.listed)

    def __len__(self) -> int:
        return len(self.listed)


class NoSuchControlError(InputError, KeyError):
    __str__ = InputError.__str__


class CustomTerm(NamedTuple):
    name: str
    function: FlowFunction
    weight: float

    def at(self, setup: Setup, **solved: Any) -> float:
        """Its value at one power flow that the independent check has solved."""
        with jax.enable_x64(True):
            return float(_term_value(self.name, self.function(_as_flow(setup, solved))))


class CustomLimit(NamedTuple):
    name: str
    function: FlowFunction
    lower: np.ndarray
    upper: np.ndarray

    def at(self, setup: Setup, **solved: Any) -> list[np.ndarray]:
        """Its values and their bounds, at one power flow that the independent check has solved."""
        with jax.enable_x64(True):
            value = self.function(_as_flow(setup, solved))
            return list(map(np.asarray, _limit_rows(self.name, value, self.lower, self.upper)))


@dataclasses.dataclass(frozen=True)
class UsersCode:
    """A function as it is now. Once what it closes over changes, it is another one to JAX."""

    name: str
    function: FlowFunction
    setup: Setup
    fingerprint: str

    @classmethod
    def of(cls, part: CustomTerm | CustomLimit, setup: Setup) -> "UsersCode":
        return cls(part.name, part.function, setup, fingerprint(part.function, _any_flow(setup)))

    @functools.cached_property
    def calls_lapack(self) -> bool:
        trace = jax.make_jaxpr(lambda flow: self.function(flow))
        return calls_lapack(in_background(trace, _any_flow(self.setup)).result())


class OwnTerm(TermFeature):
    code: UsersCode = static()

    @property
    def calls_lapack(self) -> bool:
        return self.code.calls_lapack

    def __call__(self, operation: Operation) -> Parts:
        def value(flow: PowerFlow) -> Array:
            return _term_value(self.code.name, self.code.function(flow))

        return Parts(jax.vmap(value)(_lanes_as_flows(operation, self.code.setup)))


class OwnLimit(LimitFeature):
    lower: Any
    upper: Any
    code: UsersCode = static()

    @property
    def calls_lapack(self) -> bool:
        return self.code.calls_lapack

    def in_state(self, operation: Operation) -> list[Band]:
        def rows(flow: PowerFlow) -> list[Array]:
            return _limit_rows(self.code.name, self.code.function(flow), self.lower, self.upper)

        return [Band(*lanes_last(jax.vmap(rows)(_lanes_as_flows(operation, self.code.setup))))]


def identified(parts: Sequence[CustomTerm | CustomLimit], setup: Setup) -> Iterator[OwnCode]:
    """What identifies each of the user's terms and limits. It needs float64."""
    flows = _probed_flows(setup) if parts else []
    for part in parts:
        values = [np.asarray(part.function(flow)).ravel() for flow in flows]
        # Format 1 has the plain sums alone, which are blind to the order of a limit's values.
        weighted = (each @ np.arange(1, each.size + 1) for each in values)
        probes = as_probes([*map(np.sum, values), *weighted])
        given = tuple(repr(np.asarray(number).tolist()) for number in part[2:])
        traced = UsersCode.of(part, setup).fingerprint
        yield OwnCode(part.name, given, probes, traced, software(), source_digest(part.function))


def _probed_flows(setup: Setup) -> list[PowerFlow]:
    """Made-up solutions. Stored probes rest on these very draws, in this order."""
    rng, flows, case = np.random.default_rng(0), [], setup.case
    buses, units, branches = len(case.bus), len(case.gen), len(case.branch)
    for number in range(PROBED_FLOWS):
        vm, tap = rng.uniform(0.9, 1.1, buses), rng.uniform(0.9, 1.1, branches)
        va_deg = rng.uniform(-20, 20, buses)
        gen_p, gen_q = rng.uniform(0, case.base_mva, (2, units))
        solved: dict[str, Any] = {
            "converged": np.True_,
            "iterations": np.int32(1),
            "vm": vm,
            "va_deg": va_deg,
        }
        solved |= {"gen_p": gen_p, "gen_q": gen_q, "loss_mw": rng.uniform(1, 20), "tap": tap}
        share = (number + 1) / (PROBED_FLOWS + 1)
        solved["controls"] = [c.lower + share * (c.upper - c.lower) for c in setup.controls]
        solved["period_index"] = number % setup.periods.count
        flows.append(_as_flow(setup, branch_columns(case) | solved))
    return flows


def _term_value(name: str, value: Any) -> Array:
    value = _real(name, value)
    if value.ndim:
        raise InputError(f"The term {name!r} must return one number, not shape {value.shape}.")
    return value


def _limit_rows(name: str, value: Any, lower: Any, upper: Any) -> list[Array]:
    value = _real(name, value)
    try:
        return [jnp.broadcast_to(part, value.shape).ravel() for part in (value, lower, upper)]
    except ValueError:
        raise InputError(
            f"The limit {name!r} returns shape {value.shape}, unlike its bounds."
        ) from None


def _real(name: str, value: Any) -> Array:
    if jnp.iscomplexobj(jnp.asarray(value)):
        raise InputError(f"{name!r} must return real numbers, not complex ones.")
    return jnp.asarray(value).astype(float)


def _as_flow(setup: Setup, solved: dict[str, Any]) -> PowerFlow:
    arrays: dict[str, Any] = {name: jnp.asarray(value) for name, value in solved.items()}
    controls = NamedControls(arrays.pop("controls"), setup.controls)
    return PowerFlow(**arrays, case=setup.case, controls=controls)


def _any_flow(setup: Setup) -> PowerFlow:
    case, controls = setup.case, NamedControls(np.zeros(len(setup.controls)), setup.controls)
    bus, gen = np.ones(len(case.bus)), np.ones(len(case.gen))
    columns: dict[str, Any] = branch_columns(case)
    flow = PowerFlow(np.True_, np.int32(0), bus, bus, gen, gen, np.zeros(()), case=case, **columns)
    return dataclasses.replace(flow, controls=controls, period_index=np.int32(0))


def _lanes_as_flows(operation: Operation, setup: Setup) -> PowerFlow:
    solution, branches = operation.solution, operation.points.branches
    lanes, rows = len(solution.converged), operation.network.branch_rows
    varying = {
        "tap": branches.ratio,
        "shift": jnp.degrees(angle(branches.rotation)),
        "resistance": branches.resistance,
        "reactance": branches.reactance,
        "branch_status": branches.on,
    }
    columns = {
        name: jnp.tile(stored[:, None], varying[name].shape[1]).at[rows].set(varying[name])
        for name, stored in branch_columns(setup.case).items()
    }
    flow = PowerFlow(
        converged=solution.converged,
        iterations=solution.iterations,
        vm=operation.vm,
        va_deg=jnp.degrees(angle(solution.voltage)),
        gen_p=operation.gen_p,
        gen_q=operation.gen_q,
        loss_mw=operation.loss_mw,
        case=setup.case,
        controls=NamedControls(operation.controls, setup.controls),
        period_index=operation.state.period,
        **columns,
    )
    return lanes_first(flow, lanes)
