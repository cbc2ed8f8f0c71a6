"""pymoo's algorithms for one objective. pymoo is an optional dependency."""

import contextlib
import copy
import inspect
import pkgutil
from typing import Any

import numpy as np

from jaxopf.errors import InputError
from jaxopf.search.external.library import SET_UP, Library, Task, classes_of, matching


class Pymoo(Library):
    package, example = "pymoo", "ga.GA"
    SINGLE, SEVERAL = ".algorithms.soo.nonconvex", ".algorithms.moo"

    def find(self, name: str) -> Any:
        try:
            return self.chosen(name, self._classes(self.SINGLE, name))
        except InputError:
            if not matching(name, self._classes(self.SEVERAL, name)):
                raise
        raise InputError(
            f"pymoo's {name} is for several objectives, and this search has one. Name one for a "
            f"single objective, as in pymoo:{self.example}."
        )

    def _classes(self, folder: str, name: str) -> dict[str, type]:
        """The algorithms of a folder, or only of the module that a name begins with."""
        names = [each.name for each in pkgutil.iter_modules(self.module(folder).__path__)]
        modules = []
        for each in [each for each in names if each == name.lower().partition(".")[0]] or names:
            with contextlib.suppress(Exception):  # some need further packages
                modules.append(self.module(f"{folder}.{each}"))
        return classes_of(modules, self.module(".core.algorithm").Algorithm)

    def takes_start(self, built: Any) -> bool:
        return hasattr(built, "x0") or hasattr(built, "initialization")

    def built(self, optimiser: Any, population: int, options: dict[str, Any]) -> Any:
        own = self.own_population(optimiser)
        if isinstance(optimiser, type):
            sized = own or "pop_size" in inspect.signature(optimiser).parameters
            return optimiser(**options, **({"pop_size": population} if sized else {}))
        if options or own not in (None, population):
            raise ValueError(SET_UP)
        return copy.deepcopy(optimiser)

    def run(self, optimiser: Any, task: Task) -> None:
        class Box(self.module(".core.problem").Problem):  # type: ignore[misc,name-defined]
            def _evaluate(self, points: np.ndarray, out: dict, *_: Any, **__: Any) -> None:
                out["F"] = task.objective(points)

        algorithm = self.built(optimiser, task.population, task.options)
        if task.start is not None and hasattr(algorithm, "x0"):
            algorithm.x0 = task.start[0]
        elif task.start is not None:
            algorithm.initialization.sampling = task.first_points()
        box = Box(n_var=len(task.bounds), n_obj=1, xl=task.bounds[:, 0], xu=task.bounds[:, 1])
        minimize = self.module(".optimize").minimize
        minimize(box, algorithm, ("n_eval", task.budget), seed=task.seed, copy_algorithm=False)
