"""A verdict on each of the paper's claims, computed from the runs."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxopf.report.document import number
from jaxopf.report.labels import figure_label
from jaxopf.report.paper import published
from jaxopf.report.paper.experiments import (
    BARE_DAY,
    DAY,
    FIWCA,
    SUMMED,
    WCA,
    at_best,
    feasible_count,
    proven_least,
    tabulated,
)
from jaxopf.report.paper.published import CASE_1, CASE_57, CASES
from jaxopf.study.results import statistics
from jaxopf.study.results.comparison import Comparison
from jaxopf.study.results.optima import KNOWN_OPTIMA
from jaxopf.study.results.result import Result
from jaxopf.study.results.statistics import TOLERANCE, Row

ROUNDING = 5e-5  # the paper prints four decimals
SPREAD_FACTOR = 2
ALPHA = 0.05
CONVERGED = 1e-3  # relative gap; about what the eye resolves on a plot of the cost
LEEWAY = 5  # iterations that "about" allows
POINTS = 0.03  # by which a relative change on our profiles may differ from the paper's


class Finding(NamedTuple):
    subject: str
    holds: bool
    evidence: str


class Verdict(NamedTuple):
    """A claim, the criterion that it is judged by, and a finding for each case."""

    claim: str
    criterion: str
    findings: list[Finding]

    @property
    def outcome(self) -> str:
        held, count = sum(finding.holds for finding in self.findings), len(self.findings)
        if held == count:
            return "holds"
        return f"holds in {held} of {count}" if held else "does not hold"


def judge(runs: Comparison) -> list[Verdict]:
    """The verdicts, all on the search alone: the paper has no polish."""
    fiwca, wca = published.CONVERGED_BY[FIWCA], published.CONVERGED_BY[WCA]
    return [
        Verdict(
            "FIWCA reaches the published costs",
            f"Our min, and our mean where the paper gives one, are at most {TOLERANCE:.2%} above "
            "the paper's, after its rounding. A figure below the proven lower bound is out of "
            "reach under our limits and data. The paper's own limits, which we have not seen, may "
            "differ.",
            list(_costs(runs)),
        ),
        Verdict(
            "FIWCA's replications lie close together",
            f"All are feasible, and max - min is at most {SPREAD_FACTOR} times the paper's.",
            list(_spreads(runs)),
        ),
        Verdict(
            "FIWCA is better than WCA",
            f"A two-sided rank-sum test of the final objectives favours FIWCA at {ALPHA:.0%}, "
            "after Holm's correction over the cases. A12 is the chance that its run beats WCA's.",
            list(_leads(runs)),
        ),
        Verdict(
            f"FIWCA converges in about {fiwca} iterations, against WCA's {wca}",
            f"A replication has converged once its best feasible cost is within {CONVERGED:.1%} of "
            f"the reference optimum, and an iteration is {published.ITERATION} evaluations. "
            f"FIWCA's median is at most {fiwca + LEEWAY} iterations, and below WCA's.",
            list(_convergence(runs)),
        ),
        Verdict(
            "Chained pulls do better than the printed sum (our reading, not the paper's claim)",
            f"A two-sided rank-sum test favours the chained pulls at {ALPHA:.0%}.",
            [_pulls(runs)],
        ),
        Verdict(
            "Renewables cut the day's fuel cost, loss and emission as published",
            f"The change is within {100 * POINTS:.0f} percentage points of the paper's. The "
            "profiles are ours, so this tests only that its figures are plausible.",
            list(_day(runs)),
        ),
    ]


def _costs(runs: Comparison) -> Iterator[Finding]:
    for case in CASES:
        known, result = KNOWN_OPTIMA[case.problem], runs[case.problem, FIWCA]
        pairs = list(zip(("min", "mean"), tabulated(case, result), known.paper, strict=False))
        holds = all(ours <= paper * (1 + TOLERANCE) + ROUNDING for _, ours, paper in pairs)
        form = ".5f" if known.paper_figure else ".4f"  # there the fifth decimal can decide
        figures = ", ".join(f"{k} {number(x, form)} against {paper:.4f}" for k, x, paper in pairs)
        evidence = f"{case.quantity}: {figures}; {feasible_count(result)} feasible."
        if known.paper_undercuts:
            below = known.optimum - known.paper[0]
            evidence += f" The paper's min is {below:.4f} below the reference optimum."
        yield Finding(case.name, holds, evidence + _reach(case.problem))


def _reach(problem: str) -> str:
    """Which of the paper's figures no feasible point can have, whatever their rounding hides."""
    known, bound = KNOWN_OPTIMA[problem], proven_least(problem)
    figures = zip(("min", "mean", "max"), known.paper, strict=False)
    if below := [name for name, value in figures if value + ROUNDING < bound]:
        which = ", ".join(below)
        return f" Provably out of reach under our limits (lower bound {bound:.4f}): its {which}."
    return f" The lower bound, {bound:.4f}, does not rule it out." if known.paper_undercuts else ""


def _spreads(runs: Comparison) -> Iterator[Finding]:
    for case in CASES:
        paper, result = KNOWN_OPTIMA[case.problem].paper, runs[case.problem, FIWCA]
        if len(paper) == 3:
            least, _, greatest = tabulated(case, result)
            ours, theirs = greatest - least, paper[2] - paper[0]
            several = result.feasible.all() and len(result.feasible) > 1
            evidence = (
                f"{case.quantity}: max - min {number(ours)} against {theirs:.4f}; "
                f"{feasible_count(result)} feasible."
            )
            yield Finding(case.name, bool(several and ours <= SPREAD_FACTOR * theirs), evidence)


def _leads(runs: Comparison) -> Iterator[Finding]:
    pairs = [(runs[case.problem, FIWCA], runs[case.problem, WCA]) for case in CASES]
    for case, pair, test in zip(CASES, pairs, statistics.rank_tests(pairs, ALPHA), strict=True):
        yield Finding(case.name, test["better"] == FIWCA, _tested(pair, test))


def _pulls(runs: Comparison) -> Finding:
    pair = runs[CASE_1.problem, FIWCA], runs[CASE_1.problem, SUMMED]
    (test,) = statistics.rank_tests([pair], ALPHA)
    return Finding(CASE_1.name, test["better"] == FIWCA, _tested(pair, test))


def _tested(pair: tuple[Result, Result], test: Row) -> str:
    ours, theirs = (number(result.summary()["median"]) for result in pair)
    outcome = f"{test['better']} is better" if test["better"] else "undecided"
    return (
        f"median objective {ours} against {theirs}; {' and '.join(map(feasible_count, pair))} "
        f"feasible; A12 {test['a12']:.2f}, p {test['p_holm']:.2g}: {outcome}."
    )


def _convergence(runs: Comparison) -> Iterator[Finding]:
    def iterations(problem: str, gap: float) -> list[float]:
        optimum = KNOWN_OPTIMA[problem].optimum
        needed = [
            statistics.evaluations_to_target(runs[problem, k], optimum, gap) for k in (FIWCA, WCA)
        ]
        return [float(np.median(each)) / published.ITERATION for each in needed]

    def phrase(problem: str, gap: float) -> str:
        counts = (f"{x:.3g}" if np.isfinite(x) else "never" for x in iterations(problem, gap))
        return f"to {100 * gap:g}%, {' against '.join(counts)}"

    for case in (CASE_1, CASE_57):
        ours, theirs = iterations(case.problem, CONVERGED)
        holds = ours <= published.CONVERGED_BY[FIWCA] + LEEWAY and ours < theirs
        # The count depends much on the gap, so its neighbours are given too.
        gaps = "; ".join(phrase(case.problem, CONVERGED * factor) for factor in (1, 10, 0.1))
        yield Finding(case.name, holds, f"median iterations: {gaps}.")


def _day(runs: Comparison) -> Iterator[Finding]:
    for figure, paper in published.DAY_CHANGES.items():
        change = at_best(runs[DAY, FIWCA], figure) / at_best(runs[BARE_DAY, FIWCA], figure) - 1
        evidence = f"{number(change, '+.1%')} against {paper:+.0%}."
        evidence = evidence if np.isfinite(change) else "no replication is feasible all day."
        yield Finding(figure_label(figure), abs(change - paper) <= POINTS, evidence)
