"""What reports measure gaps and successes against."""

from collections.abc import Mapping

from jaxopf.errors import InputError
from jaxopf.report.references import reference_for
from jaxopf.study.comparison import Comparison, Target
from jaxopf.study.result import Result


def as_comparison(source: Result | Comparison) -> Comparison:
    if not isinstance(source, Result | Comparison):
        raise InputError(f"Expected a Result or a Comparison, not {source!r:.80}.")
    return Comparison([source]) if isinstance(source, Result) else source


def optima(comparison: Comparison) -> dict[str, float]:
    """The reference optimum of each problem that has one."""
    firsts = (comparison.on(name)[0] for name in comparison.problems)
    found = {r.problem.name: reference_for(r.problem) for r in firsts if not r.custom}
    return {name: reference.optimum for name, reference in found.items() if reference}


def targets(comparison: Comparison, target: Target) -> dict[str, tuple[float, str]]:
    """Each problem's target and what it is: given, the reference optimum, or the best found."""
    values, known = comparison.targets(target), optima(comparison)
    named = {}
    for name, value in values.items():
        if target is not None and (not isinstance(target, Mapping) or name in target):
            named[name] = value, "target"
        elif name in known:
            named[name] = known[name], "reference optimum"
        else:
            named[name] = value, "best found"
    return named
