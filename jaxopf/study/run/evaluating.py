"""Evaluates points outside the search loop, with one program for a problem."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxopf.opf.model import Model
from jaxopf.opf.problem import model_of
from jaxopf.opf.totals import Subproblem, evaluate_candidates
from jaxopf.platforms import check_first_use
from jaxopf.study.balanced import balanced_controls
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
        """The named values of each row, from `STORED` and "total_violation".

        Each device takes an equal share of the rows, so a block's points are in the same places
        however many devices there are.
        """
        devices, rows = self.devices, jax.device_get((subproblem, points))
        shares = np.arange(len(points)).reshape(len(devices), -1)
        count = shares.shape[1]
        padded = np.pad(shares, ((0, 0), (0, -count % self.rows)), mode="edge")

        def evaluated(chunk: np.ndarray) -> dict[str, Array]:
            given = devices.split(jax.tree.map(lambda leaf: leaf[chunk.ravel()], rows))
            found = devices.run(_evaluate, self.model, given)
            return {name: found[name] for name in names}

        def joined(*chunks: Array) -> np.ndarray:
            by_device = [np.asarray(x).reshape(len(devices), -1, *x.shape[1:]) for x in chunks]
            return np.concatenate(np.concatenate(by_device, axis=1)[:, :count])

        chunks = np.split(padded, padded.shape[1] // self.rows, axis=1)
        return jax.tree.map(joined, *map(evaluated, chunks))

    def program(self) -> Any:
        """Its traced program."""
        searches = np.zeros(self.rows * len(self.devices), int)
        points = np.zeros((len(searches), self.model.span * len(self.model.box.lower)))
        return self.devices.trace(_evaluate, self.model, (self.study.subproblem(searches), points))


def check_gpus(study: Study, devices: Devices) -> None:
    """Before the first study on GPUs, has each of them and the CPU evaluate the same few points."""

    def both(cpu: Any) -> tuple[Records, Records]:
        # From a dispatch whose power flow should converge to a corner, where it may not.
        problem, span = study.problem, model_of(study.problem, "cpu").span
        balanced = np.concatenate([balanced_controls(problem, period) for period in range(span)])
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
        }

    return jax.vmap(one)(*rows)
