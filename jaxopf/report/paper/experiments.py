"""The names under which the paper's experiments are run and looked up."""

import functools

import numpy as np

from jaxopf.classical.bound import lower_bound
from jaxopf.report.paper.published import PaperCase
from jaxopf.study.results.optima import KNOWN_OPTIMA
from jaxopf.study.results.result import Result

FIWCA, WCA, POLISHED, SUMMED = "fiwca", "wca", "fiwca+polish", "fiwca-summed"
DAY, BARE_DAY = "ieee30-day", "ieee30-day-no-renewables"
# IPOPT's optimum of each day.
DAY_OPTIMA = {
    BARE_DAY: {"fuel_cost": 14985.74, "loss_mwh": 140.44, "emission": 7.3757},
    DAY: {"fuel_cost": KNOWN_OPTIMA[DAY].optimum, "loss_mwh": 114.18, "emission": 6.8853},
}


def tabulated(case: PaperCase, result: Result) -> list[float]:
    """Min, mean and max, over the feasible replications, of what the case's table holds."""
    figure = KNOWN_OPTIMA[case.problem].paper_figure
    values = (result.figures[figure] if figure else result.objective)[result.feasible]
    return [float(f(values)) if len(values) else np.nan for f in (np.min, np.mean, np.max)]


@functools.cache
def proven_least(problem: str) -> float:
    """The lower bound of a case whose table holds the objective, and otherwise NaN."""
    return np.nan if KNOWN_OPTIMA[problem].paper_figure else lower_bound(problem)


def at_best(result: Result, figure: str) -> float:
    """A figure at the best point; NaN if that is infeasible or the problem has no such figure."""
    known = result.feasible.any() and figure in result.figures
    return float(result.figures[figure][result.best_replication]) if known else np.nan


def feasible_count(result: Result) -> str:
    return f"{result.feasible.sum()}/{len(result.feasible)}"
