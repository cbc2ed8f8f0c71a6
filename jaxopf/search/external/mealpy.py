"""mealpy's optimisers, which ask for one point at a time. mealpy is an optional dependency."""

import copy
import math
from types import ModuleType
from typing import Any

import numpy as np

from jaxopf.search.external.library import SET_UP, Library, Task, classes_of

MOST_EPOCHS = 100_000  # that mealpy accepts
TRIAL_EPOCHS = 10


class Mealpy(Library):
    package, example = "mealpy", "WOA.OriginalWOA"

    def find(self, name: str) -> Any:
        mealpy = self.module()
        modules = [each for each in vars(mealpy).values() if isinstance(each, ModuleType)]
        return self.chosen(name, classes_of(modules, mealpy.Optimizer))

    def built(self, optimiser: Any, population: int, options: dict[str, Any]) -> Any:
        if isinstance(optimiser, type):
            return optimiser(pop_size=population, **options)
        if options.keys() - {"epoch"} or population != optimiser.pop_size:
            raise ValueError(SET_UP)
        model = copy.deepcopy(optimiser)
        vars(model).update(options)
        return model

    def run(self, optimiser: Any, task: Task) -> None:
        """Its schedules go by the epoch, so there are as many epochs as the budget pays for."""
        if "epoch" not in task.options:
            first, each = self._costs(optimiser, task)
            epochs = min(max(math.ceil((task.budget - first) / each), 2), MOST_EPOCHS)
            task = task._replace(options=task.options | {"epoch": epochs})
        self._solve(self.built(optimiser, task.population, task.options), task)

    def _costs(self, optimiser: Any, task: Task) -> tuple[int, float]:
        """The evaluations before the first epoch and in each, by a trial on a bowl."""
        middle, values = task.bounds.mean(axis=1), []

        def bowl(point: np.ndarray) -> float:
            values.append(1 + float(((point - middle) ** 2).sum()))
            return values[-1]

        # Some settings are checked against the epochs, so the trial plans many and stops early.
        options = task.options | {"epoch": MOST_EPOCHS}
        trial = task._replace(objective=bowl, options=options, start=None)
        model, epochs = self.built(optimiser, task.population, options), TRIAL_EPOCHS
        try:
            self._solve(model, trial, termination={"max_epoch": TRIAL_EPOCHS})
        except Exception:  # some fail on a bowl, which says nothing of the real problem
            epochs = len(getattr(model.history, "list_epoch_time", ())) + 1
        return task.population, max((len(values) - task.population) / epochs, 1)

    def _solve(self, model: Any, task: Task, **more: Any) -> None:
        bounds = self.module().FloatVar(*task.bounds.T)
        problem = {"obj_func": task.objective, "bounds": bounds, "minmax": "min", "log_to": None}
        first = None if task.start is None else task.first_points()
        model.solve(problem, seed=task.seed, starting_solutions=first, **more)
