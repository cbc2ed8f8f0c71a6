"""`Verification`: the independent check, with what `verify` can add about someone's solution."""

import dataclasses
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxopf.check.measures import Limit
from jaxopf.check.point import Check, check_point
from jaxopf.errors import some
from jaxopf.feasibility import FEASIBLE
from jaxopf.study.results.feeders import limit_text
from jaxopf.verification import conventions, rounding
from jaxopf.verification.claims import against_bound
from jaxopf.verification.control_names import Solution


class Rules(NamedTuple):
    """How leniently a point is judged."""

    tolerance: float = FEASIBLE
    enforce_q_limits: bool = False

    def check(self, solution: Solution) -> Check:
        problem, point = solution.problem, solution.point
        strict = check_point(problem, point)
        if self.enforce_q_limits and any(limit.kind == "reactive" for limit in strict.violated):
            return check_point(problem, conventions.switched_point(problem, point))
        return strict


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Verification(Check):
    """A `Check` whose `feasible`, `violated` and `binding` go by the tolerance that was asked for.

    Attributes:
        lower_bound: The problem's, if it was asked for.
    """

    lower_bound: float | None = None
    _solution: Solution = dataclasses.field(kw_only=True)
    _rules: Rules = dataclasses.field(kw_only=True)

    @property
    def tolerance(self) -> float:
        """By how much a limit may be exceeded, in p.u. or radians."""
        return self._rules.tolerance

    @property
    def period_feasible(self) -> np.ndarray:
        """Whether each period keeps every limit to the tolerance."""
        return self.period_violation <= self.tolerance

    @cached_property
    def within_rounding(self) -> tuple[Limit, ...] | None:
        """The violations that could come from rounding the controls to their printed digits.

        None unless the source names its controls, for a single period, and the flow converges.
        """
        solution = self._solution
        if solution.rounding is None or not self.converged or self.problem.periods > 1:
            return None

        def check_at(point: np.ndarray) -> Check:
            return self._rules.check(solution._replace(point=point.reshape(self.problem.shape)))

        point = solution.point.ravel()
        return rounding.within_rounding(
            self.problem, point, solution.rounding, self.violated, self.tolerance, check_at
        )

    @cached_property
    def far_end_only(self) -> tuple[Limit, ...]:
        """The violated ratings that hold at the branch's from end."""
        return conventions.far_end_only(self, self.tolerance)

    @cached_property
    def remarks(self) -> tuple[str, ...]:
        """Sentences on how to read the verdict."""
        remarks = [*self._on_leniency(), *self._on_violations()]
        if self.lower_bound is not None:
            remarks.append(against_bound(self, self._solution.stated, self.lower_bound))
        return tuple(remarks)

    def _on_leniency(self) -> Iterator[str]:
        given, reached = (np.atleast_2d(x).T for x in (self._solution.point, self.controls))
        moved = []
        for control, old, new in zip(self.problem.controls, given, reached, strict=True):
            k = abs(new - old).argmax()
            if new[k] != old[k]:
                moved.append(f"{control.name} from {old[k]:.7g} to {new[k]:.7g}")
        if moved:
            yield f"Switching PV buses to PQ moved {some(moved)}."
        if self.feasible and self.violation > FEASIBLE:
            worst = limit_text(self.binding[0], self.problem)
            yield f"It would fail the default tolerance of 1e-6: {worst}."

    def _on_violations(self) -> Iterator[str]:
        if self.violated and self.within_rounding is not None:
            beyond = len(self.violated) - len(self.within_rounding)
            if not beyond:
                yield "Each violation could come from rounding the controls to the printed digits."
            else:
                count = f"{beyond} of the {len(self.violated)} violations"
                if beyond == len(self.violated):
                    count = "the violation" if beyond == 1 else "any of the violations"
                yield f"Rounding the controls to the printed digits cannot explain {count}."
        if self.far_end_only:
            yield "Many published codes rate only a branch's from end, and so miss its far end."
        if not self._rules.enforce_q_limits and any(x.kind == "reactive" for x in self.violated):
            switched = Rules(enforce_q_limits=True).check(self._solution)
            if not np.array_equal(switched.controls, self.controls):
                verdict = f"still violates by {switched.violation:.3g} p.u."
                verdict = "is feasible" if switched.violation <= self.tolerance else verdict
                yield (
                    "Many published codes switch PV buses to PQ. With that (--enforce-q-limits), "
                    f"the point {verdict}, at an objective of {switched.objective:.4f}."
                )


def verification_of(
    check: Check, solution: Solution, rules: Rules, bound: float | None
) -> Verification:
    """The check, with its limits sorted anew by the tolerance."""
    limits = sorted((*check.violated, *check.binding), key=lambda limit: -limit.excess)
    verdict: dict[str, Any] = {
        "feasible": check.violation <= rules.tolerance,
        "violated": tuple(limit for limit in limits if limit.excess > rules.tolerance),
        "binding": tuple(limit for limit in limits if limit.excess <= rules.tolerance),
    }
    fields = {field.name: getattr(check, field.name) for field in dataclasses.fields(Check)}
    return Verification(**fields | verdict, lower_bound=bound, _solution=solution, _rules=rules)
