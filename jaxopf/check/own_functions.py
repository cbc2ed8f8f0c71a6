"""Users' own terms and limits. They have no twin: this is the one place that calls their code."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxopf.check.measures import Measure
from jaxopf.check.twins import Solved
from jaxopf.grid.columns import Branch, turns_ratios


def own_rates(problem: Any, state: Solved) -> dict[str, float]:
    return {term.name: term.at(problem.setup, **_shown(state)) for term in problem.custom_terms}


def own_measures(problem: Any, state: Solved) -> Iterator[Measure]:
    for limit in problem.custom_limits:
        value, lower, upper = limit.at(problem.setup, **_shown(state))
        names = (
            [limit.name] if len(value) == 1 else [f"{limit.name}[{k}]" for k in range(len(value))]
        )
        # A function that gives NaN on a solved power flow has not shown that its limit holds.
        beyond = np.where(np.isfinite(upper), np.inf, -np.inf)
        yield Measure("custom", names, "", np.where(np.isnan(value), beyond, value), lower, upper)


def _shown(state: Solved) -> dict[str, Any]:
    """The attributes of the `PowerFlow` that such a function is given."""
    flow, branch = state.flow, state.case.branch
    return {
        "converged": True,
        "iterations": flow.iterations,
        "vm": abs(flow.voltage),
        "va_deg": np.angle(flow.voltage, deg=True),
        "gen_p": flow.gen_p,
        "gen_q": flow.gen_q,
        "loss_mw": flow.loss_mw,
        "tap": turns_ratios(branch),
        "shift": branch[:, Branch.SHIFT],
        "resistance": branch[:, Branch.R],
        "reactance": branch[:, Branch.X],
        "branch_status": state.case.topology.branch_on,
        "controls": list(state.controls.values()),
        "period_index": state.period,
    }
