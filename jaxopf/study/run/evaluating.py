"""Evaluates points outside the search loop, with one program for a problem."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxopf.feasibility import ACCEPTED, FEASIBLE
from jaxopf.opf.model import Model
from jaxopf.opf.problem import model_of
from jaxopf.opf.totals import Subproblem, evaluate_candidates
from jaxopf.platforms import check_first_use
from jaxopf.study.balanced import balanced_point
from jaxopf.study.plan import Records, Study
from jaxopf.study.run.devices import Devices

CPU_TILES = 2  # in one call
MOST_LANES = 2**14  # in one call on a GPU, whose tile is as wide as a set amount of memory allows
CHECKED = 8  # points that each GPU and the CPU must agree on
STORED = ("objective", "violation", "figures", "controls", "gen_p")  # of a search's best point


class Evaluator:
    """Its program takes a fixed number of rows, each a point with its subproblem.

    So first populations, best points and polished points all share it, whatever the algorithm.
    """

    def __init__(self, study: Study, devices: Devices) -> None:
        self.study, self.devices = study, devices
        model = model_of(study.problem, devices.platform)
        self.model = devices.replicate(model)
        lanes = min(model.tile, MOST_LANES) if model.on_gpu else CPU_TILES * model.tile
        self.rows = max(1, lanes // len(model.states.period))  # on each device

    def __call__(
        self, subproblem: Subproblem, points: np.ndarray, names: tuple[str, ...] = STORED
    ) -> Records:
        """The named values of each row, from `STORED`, "total_violation" and "voltage"."""
        rows = jax.device_get((subproblem, points))
        return self.devices.run_rows(_evaluate, self.model, rows, self.rows, names)

    def program(self) -> Any:
        """Its traced program."""
        searches = np.zeros(self.rows * len(self.devices), int)
        points = np.zeros((len(searches), self.model.span * len(self.model.box.lower)))
        return self.devices.trace(_evaluate, self.model, (self.study.subproblem(searches), points))


def best_option(objective: np.ndarray, violation: np.ndarray) -> np.ndarray:
    """For each search, the column to keep. Column 0 is its own point, and the rest are polished.

    The search's point needs no margin: if it counts as feasible, nothing dearer may replace it.
    """
    accepted = violation <= ACCEPTED
    accepted[:, 0] = violation[:, 0] <= FEASIBLE
    by_objective = np.where(accepted, objective, np.inf).argmin(axis=1)
    return np.where(accepted.any(axis=1), by_objective, violation.argmin(axis=1))


def check_gpus(study: Study, devices: Devices) -> None:
    """Before the first study on GPUs, has each of them and the CPU evaluate the same few points."""

    def both(cpu: Any) -> tuple[Records, Records]:
        # From a dispatch whose power flow should converge to a corner, where it may not.
        problem, span = study.problem, model_of(study.problem, "cpu").span
        balanced = balanced_point(problem, 0, span)
        points = np.linspace(balanced, problem.upper.ravel()[: len(balanced)], CHECKED)
        points = np.tile(points, (len(devices), 1))
        rows = study.subproblem(np.zeros(len(points), int)), points
        return Evaluator(study, devices)(*rows), Evaluator(study, Devices([cpu]))(*rows)

    check_first_use(devices.all[0], devices.all, both)


def _evaluate(model: Model, rows: tuple[Subproblem, Array]) -> dict[str, Array]:
    def one(subproblem: Subproblem, point: Array) -> dict[str, Array]:
        found, applied = evaluate_candidates(model, subproblem, point[None])
        return {
            "objective": found.objective[0],
            "violation": found.violation[0],
            "total_violation": found.total_violation[0],
            "figures": jnp.concatenate([found.figures[name] for name in model.features.figures]),
            "controls": applied.controls.ravel(),
            "gen_p": applied.gen_p.ravel(),
            "voltage": applied.voltage[0, 0],
        }

    return jax.vmap(one)(*rows)
