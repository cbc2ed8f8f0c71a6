"""Results with chosen objectives, made without a search."""

import dataclasses
import functools

import numpy as np
import pytest

from jaxopf.opf.reading.files import load_problem
from jaxopf.study.results.result import Result

BUDGET = 20_000
problem_named = functools.cache(load_problem)
# Colab's matplotlib uses names that its pyparsing deprecates, with a kind of UserWarning.
NO_WARNINGS = pytest.mark.filterwarnings(
    "error::RuntimeWarning", "error::UserWarning", "ignore::DeprecationWarning"
)


def made_up(objectives, label="a", problem="ieee30-fuel", *, infeasible=(), reached=1, **fields):
    """Each history is 10% too high until entry `reached`, counted from 1, and final from there."""
    problem = problem_named(problem) if isinstance(problem, str) else problem
    objective = np.array(objectives, float)
    count = len(objective)
    violation = np.where(np.isfinite(objective), 0.0, np.inf)
    violation[list(infeasible)] = 0.1
    early = np.arange(1, 101)[None] < np.reshape(reached, (-1, 1))
    history = np.where(violation > 0, np.inf, objective)[:, None] * np.where(early, 1.1, 1)
    result = Result(
        problem=problem,
        algorithm="fiwca",
        settings={"population": 200},
        label=label,
        seed=0,
        budget=BUDGET,
        objective=objective,
        violation=violation,
        controls=np.stack([(problem.lower + problem.upper) / 2] * count),
        figures={"fuel_cost": objective},
        evaluations=np.full(count, BUDGET * problem.searches),
        history=history,
        seconds=np.full(count, 0.5),
        environments=[{"jax": "0"}],
        custom=(),
        before_polish=None,
        polish_evaluations=np.zeros(count, int),
        polish_seconds=np.zeros(count),
    )
    return dataclasses.replace(result, **fields)


def polished(result, objectives):
    return dataclasses.replace(
        result,
        label=result.label + "+polish",
        objective=np.array(objectives, float),
        before_polish=result,
        polish_evaluations=np.full(len(objectives), 300),
    )
