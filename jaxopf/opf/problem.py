"""`Problem`: a grid, its controls, its limits and what to minimise."""

import dataclasses
import math
import re
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Bool, Float

from jaxopf.errors import InputError
from jaxopf.feasibility import FEASIBLE
from jaxopf.grid import Case, load_case
from jaxopf.opf import coupling, evaluation
from jaxopf.opf.controls import Control, fixed_shunts, list_controls, rows_by_kind, split
from jaxopf.opf.custom import CustomLimit, CustomTerm, OnLanes
from jaxopf.opf.limits import with_overrides
from jaxopf.opf.model import Model, build_model
from jaxopf.opf.objective import FIGURES, build_terms, total_name
from jaxopf.opf.periods import Horizon, load_profiles, plan_horizon, profile_names
from jaxopf.opf.reading.profiles import Profiles
from jaxopf.opf.settings import Settings, parse_settings
from jaxopf.opf.terms import Weighted
from jaxopf.powerflow import PowerFlow
from jaxopf.powerflow.eager import as_real_array, call_batched
from jaxopf.powerflow.network import default_platform

# Columns of the result tables, which a term's own column must not replace.
RESERVED = re.compile(
    "problem|algorithm|replication|violation|loss_mwh|point|compromise|period"
    "|(feasible|objective)(_before_polish)?|(polish_)?(evaluations|seconds)"
)


class Evaluation(NamedTuple):
    """What `Problem.evaluate` gives for each point.

    Attributes:
        objective: The weighted sum of the terms; infinite where a power flow failed.
        violation: The largest excess over a limit, in per unit or radians; infinite likewise.
        total_violation: The sum of those excesses, which suits a penalty.
        feasible: Whether `violation` is at most 1e-6.
        figures: Each term's unweighted value, such as `fuel_cost`, summed over the hours.
    """

    objective: Float[Any, "*batch"]
    violation: Float[Any, "*batch"]
    total_violation: Float[Any, "*batch"]
    feasible: Bool[Any, "*batch"]
    figures: dict[str, Any]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """An optimal power flow problem. `load_problem` makes one, and it never changes.

    Attributes:
        case: The grid, with the problem's limit overrides written into it.
        controls: The control variables of one period, in the order of a control vector.

    Its other fields are what the package works from, and are not public.
    """

    original_case: Case
    settings: Settings
    source: str
    profiles: Profiles
    folder: Path = Path()  # that relative paths start from
    custom_terms: tuple[CustomTerm, ...] = ()
    custom_limits: tuple[CustomLimit, ...] = ()
    case: Case = dataclasses.field(init=False)
    horizon: Horizon = dataclasses.field(init=False)
    controls: tuple[Control, ...] = dataclasses.field(init=False)
    terms: tuple[Weighted, ...] = dataclasses.field(init=False)

    def __post_init__(self) -> None:
        case = with_overrides(self.original_case, self.settings.limits, self.source)
        horizon = plan_horizon(case, self.settings, self.profiles, self.source)
        vars(self).update(
            case=case,
            horizon=horizon,
            controls=list_controls(case, self.settings, horizon, self.source),
            terms=build_terms(case, self.settings, self.source),
        )

    @property
    def name(self) -> str:
        return self.settings.name or self.case.name

    @property
    def periods(self) -> int:
        """How many periods there are; 1 for a problem without profiles."""
        return self.horizon.count

    @property
    def shape(self) -> tuple[int, ...]:
        """Of one point: (controls,), or (periods, controls) for a problem with profiles."""
        return (*([self.periods] if self.settings.periods else []), len(self.controls))

    @property
    def lower(self) -> np.ndarray:
        """Each control's least value, in the shape of a point."""
        return np.broadcast_to([control.lower for control in self.controls], self.shape).copy()

    @property
    def upper(self) -> np.ndarray:
        """Each control's greatest value, in the shape of a point."""
        return np.broadcast_to([control.upper for control in self.controls], self.shape).copy()

    def replace(self, **settings: Any) -> "Problem":
        """Returns a copy with some top-level keys of the problem file replaced."""
        case = load_case(settings.pop("case", self.original_case))
        merged = self.settings.model_dump(exclude_none=True) | settings
        changed, profiles = parse_settings(merged, self.source), self.profiles
        names, old = profile_names(changed), self.settings.periods
        same_file = old and changed.periods and old.profiles == changed.periods.profiles
        if not (same_file and set(names) <= profiles.columns.keys()):
            profiles = load_profiles(changed, self.folder)
        return dataclasses.replace(self, original_case=case, settings=changed, profiles=profiles)

    def with_term(
        self, name: str, function: Callable[[PowerFlow], Any], weight: float = 1.0
    ) -> "Problem":
        """Returns a copy whose objective also has `weight * function(flow)`.

        `function` is a JAX function from one candidate's `PowerFlow` to a number.
        """
        self._check_addition(name, function)
        if not 0 <= weight < math.inf:
            raise InputError(f"The weight of {name!r} must be finite and not negative.")
        term = CustomTerm(name, function, float(weight))
        return dataclasses.replace(self, custom_terms=(*self.custom_terms, term))

    def with_limit(
        self,
        name: str,
        function: Callable[[PowerFlow], Any],
        lower: ArrayLike = -math.inf,
        upper: ArrayLike = math.inf,
    ) -> "Problem":
        """Returns a copy that also requires `lower <= function(flow) <= upper`.

        `function` is a JAX function from one candidate's `PowerFlow` to a number or an array. It is
        held to 1e-6 in its own unit and penalised like a per-unit limit, so scale it to about one.
        """
        self._check_addition(name, function)
        limit = CustomLimit(name, function, np.asarray(lower, float), np.asarray(upper, float))
        if np.isneginf(limit.lower).all() and np.isposinf(limit.upper).all():
            raise InputError(f"The limit {name!r} needs a lower or an upper bound.")
        if not (limit.lower <= limit.upper).all():
            raise InputError(f"The limit {name!r} has a lower bound above its upper one.")
        return dataclasses.replace(self, custom_limits=(*self.custom_limits, limit))

    def evaluate(self, controls: ArrayLike) -> Evaluation:
        """Evaluates points of shape `(..., *self.shape)`.

        NumPy arrays give NumPy results, so any optimiser can call this. It also works under
        `jax.jit`, `jax.vmap` and `jax.grad`, once float64 is turned on. Discrete controls are
        rounded to their steps. A control outside its range is a violation like any other.
        """
        points = as_real_array("controls", controls)
        if points.shape[points.ndim - len(self.shape) :] != self.shape:
            raise InputError(
                f"A point of {self.name} has shape {self.shape}, but controls has {points.shape}."
            )
        size = math.prod(self.shape) * 4
        model = model_of(self)
        found = call_batched(_evaluate, model, points, len(self.shape), size, model.calls_lapack)
        totals = {total_name(name, self.settings): x for name, x in found.figures.items()}
        return found._replace(figures=totals)

    def _check_addition(self, name: str, function: Any) -> None:
        taken = [each[0] for each in (*self.custom_terms, *self.custom_limits)]
        if not isinstance(name, str) or not callable(function):
            raise InputError("Give a name first, and then a function of a PowerFlow.")
        if name in (*taken, *FIGURES.values()) or RESERVED.fullmatch(name):
            raise InputError(f"The name {name!r} is taken; choose another.")

    def __repr__(self) -> str:
        periods = f", {self.periods} periods" if self.settings.periods else ""
        return (
            f"Problem({self.name!r}, {len(self.case.bus)} buses, "
            f"{len(self.controls)} controls{periods})"
        )


_models: weakref.WeakKeyDictionary[Problem, dict[str, Model]] = weakref.WeakKeyDictionary()


def model_of(problem: Problem, platform: str | None = None) -> Model:
    """The arrays that evaluation reads, planned once for each JAX platform."""
    platform, known = platform or default_platform(), _models.setdefault(problem, {})
    if platform not in known:
        case, settings, taps = problem.case, problem.settings, rows_by_kind(problem.controls).tap
        terms = problem.terms + tuple(
            Weighted(OnLanes(taps, None, None, name, function, case), weight, name, weight > 0)
            for name, function, weight in problem.custom_terms
        )
        if not any(term.minimised for term in terms):
            raise InputError(f"{problem.source}: the objective has no term of positive weight.")
        limits = tuple(
            OnLanes(taps, lower, upper, name, function, case)
            for name, function, lower, upper in problem.custom_limits
        )
        shunts, switch = fixed_shunts(case, settings), settings.limits.reactive == "switch"
        known[platform] = build_model(
            case, problem.controls, shunts, problem.horizon, terms, limits, switch, platform
        )
    return known[platform]


@jax.jit
def _evaluate(model: Model, points: jax.Array) -> Evaluation:
    schedules = points.reshape(len(points), model.horizon.count, -1)
    found = evaluation.every_period(model, schedules)
    base, kinds = model.network.base_mva, zip(model.rows._fields, model.rows, strict=True)
    in_mw = np.concatenate(
        [[kind not in ("gen_v", "tap", "renewable")] * len(rows) for kind, rows in kinds]
    )
    outside = evaluation.Band(schedules, model.lower[None, None], model.upper[None, None]).excess
    others = [outside / jnp.where(in_mw > 0, base, 1)[None, None]]
    if model.horizon.coupled:
        bands = coupling.ramp_band(model, found.gen_p), coupling.energy_band(model, schedules)
        set_by = split(schedules, model.rows, -1)
        at_once = jnp.maximum(jnp.minimum(set_by.charge, set_by.discharge), 0) / base
        others += [at_once, *(band.excess for band in bands)]
    rest = jnp.concatenate([other.reshape(len(points), -1) for other in others], axis=1)
    rest = jnp.where(jnp.isnan(rest), jnp.inf, rest)
    violation = jnp.maximum(found.violation.max(axis=1), rest.max(axis=1))
    return Evaluation(
        found.objective.sum(axis=1),
        violation,
        found.excess.sum(axis=1) + rest.sum(axis=1),
        violation <= FEASIBLE,
        dict(zip(model.figures, found.figures.sum(axis=1).T, strict=True)),
    )
