"""A study of one problem, laid out as independent searches that can run in any order."""

import dataclasses

import jax
import numpy as np

from jaxopf.errors import InputError
from jaxopf.opf.evaluation import Aim, Scenario
from jaxopf.opf.problem import Problem
from jaxopf.search.algorithm import Algorithm
from jaxopf.search.arguments import as_key, check_effort

Records = dict[str, np.ndarray]  # one row for each search


@dataclasses.dataclass(frozen=True)
class Study:
    """Searches count scenarios fastest, then algorithms, then replications.

    More replications therefore only add searches at the end.

    Attributes:
        problem: What is solved.
        algorithms: One, or several that differ only in traced settings.
        key: Replication i draws from `fold_in(key, i)`.
        replications: How many there are.
        evaluations: The budget of each search.
        polish: Whether the polish follows the search.
        aims: The ε-constraint subproblems of a Pareto front, one a row.
    """

    problem: Problem
    algorithms: tuple[Algorithm, ...]
    key: jax.Array
    replications: int
    evaluations: int
    polish: bool
    aims: Aim | None = None

    def __post_init__(self) -> None:
        for algorithm in self.algorithms:
            check_effort(algorithm, self.replications, self.evaluations)
        if self.polish not in (True, False):
            raise InputError(f"polish must be True or False, not {self.polish!r}.")
        vars(self).update(key=as_key(self.key), polish=bool(self.polish))
        vars(self).update(replications=int(self.replications), evaluations=int(self.evaluations))

    @property
    def scenarios(self) -> int:
        """The searches of one replication: one for each aim or independent period."""
        return self.problem.horizon.searches if self.aims is None else len(self.aims.caps)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.replications, len(self.algorithms), self.scenarios

    @property
    def searches(self) -> int:
        return int(np.prod(self.shape))

    def place(self, searches: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The replication, algorithm and scenario of each search, also of those past the end."""
        rest, scenario = np.divmod(searches, self.scenarios)
        return *np.divmod(rest, len(self.algorithms)), scenario

    def scenario(self, searches: np.ndarray) -> Scenario:
        index = self.place(searches)[2].astype(np.int32)
        if self.aims is None:
            return Scenario(index)
        return Scenario(np.zeros_like(index), Aim(*(field[index] for field in self.aims)))


def plan(
    problem: Problem,
    algorithms: tuple[Algorithm, ...],
    key: jax.Array,
    replications: int,
    evaluations: int,
    polish: bool,
) -> Study:
    """A study from a caller's arguments."""
    return Study(problem, algorithms, key, replications, evaluations, polish)
