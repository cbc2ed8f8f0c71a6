"""Holds the results that a source states against its controls, and against the lower bound."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxopf.check.point import Check
from jaxopf.opf.problem import Problem
from jaxopf.study.results.feeders import is_feeder, scaled_unit
from jaxopf.verification.control_names import Stated

AGREEMENT = 1e-4  # relative, or p.u.: about what printing controls to four decimals loses
REACTIVE_GAIN = 20  # p.u. by which reactive power moves, roughly, for one p.u. of a voltage


def against_bound(check: Check, stated: Sequence[Stated], bound: float) -> str:
    """Whether the stated objective, or else the recomputed one, is out of reach."""
    if bound == np.inf:
        return "The relaxation proves that no point keeps this problem's limits."
    proof = f"No point that keeps the limits to 1e-6 p.u. has an objective below {bound:.8g}."
    claimed, rounding = _claimed_objective(check.problem, stated) or (check.objective, None)
    which = f"The {'recomputed' if rounding is None else 'stated'} {claimed:.10g}"
    if claimed + (rounding or 0) < bound:
        return (
            f"{proof} {which} is {bound - claimed:.3g} BELOW THE BOUND, so it is out of reach "
            "under this problem's limits and data. Its source may have used others."
        )
    return f"{proof} {which} is not ruled out by that." if np.isfinite(claimed) else proof


def _claimed_objective(problem: Problem, stated: Sequence[Stated]) -> tuple[float, float] | None:
    """The objective that is stated or follows from stated figures, and its rounding."""
    totals = {each.kind: each for each in stated if len(each.values) == 1}
    weights = {(t.figure, float(t.weight)) for t in problem.features.terms if t.minimised}
    if "objective" in totals:
        weights = {("objective", 1.0)}
    if len(dict(weights)) < len(weights) or not dict(weights).keys() <= totals.keys():
        return None
    return (
        sum(weight * float(totals[figure].values[0]) for figure, weight in weights),
        sum(weight * totals[figure].rounding for figure, weight in weights),
    )


def disagreements(check: Check, stated: Sequence[Stated]) -> Iterator[str]:
    if not check.converged:
        return
    totals = check.figures | {"objective": check.objective}
    for name, kind, row, values, rounding, factor in stated:
        if kind in ("gen_p", "gen_q"):
            found = getattr(check, kind)[:, row]
        elif check.problem.total_name(kind) in totals and len(values) == 1:
            found = np.array([totals[check.problem.total_name(kind)]])
        elif kind in check.period_figures and len(values) == check.problem.periods:
            found = check.period_figures[kind]
        else:
            yield f"{name} is stated, but {check.problem.name} has no such figure to compare."
            continue
        scale = check.problem.case.base_mva if kind in ("gen_p", "gen_q", "loss_mw") else 1
        if kind == "loss_mw" and is_feeder(check.problem):  # 1e-4 p.u. would hide 1% of it
            scale = 1
        margin = AGREEMENT * scale * (REACTIVE_GAIN if kind == "gen_q" else 1)
        differs = ~np.isclose(values, found, AGREEMENT, margin + rounding)
        if kind == "fuel_cost" and "fuel" not in name.lower():  # a total cost may include a tax
            differs &= ~np.isclose(values, check.objective, AGREEMENT, rounding)
        if differs.any():
            k = differs.argmax()
            when = f" in {check.problem.setup.periods.noun} {k + 1}" if len(values) > 1 else ""
            said, given = _as_written(check.problem, kind, factor, values[k], found[k])
            yield f"{name}{when} is stated as {said}, but the controls give {given}."


def _as_written(
    problem: Problem, kind: str, factor: float | None, said: float, found: float
) -> tuple[str, str]:
    """Both in the source's unit. Where it names none for a feeder's power, each says its own."""
    stored = {"gen_p": "MW", "gen_q": "MVAr", "loss_mw": "MW"}.get(kind, "")
    shown, scale = scaled_unit(stored, problem)
    if factor is None and shown != stored and problem.periods == 1:
        return f"{said:.8g} {stored}", f"{scale * found:.8g} {shown}"
    return f"{said / (factor or 1):.8g}", f"{found / (factor or 1):.8g}"
