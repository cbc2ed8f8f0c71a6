"""`Comparison`: results at equal budgets, and their statistics."""

import dataclasses
import itertools
from collections.abc import Iterator, Mapping
from typing import Any

from jaxopf.errors import InputError
from jaxopf.study import statistics
from jaxopf.study.notebook import html_table
from jaxopf.study.result import Result
from jaxopf.study.statistics import TOLERANCE, Row

Target = float | Mapping[str, float] | None


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Results at equal budgets, indexed by `[problem name, label]`.

    A polished result's label ends in "+polish"; without that ending, the index gives its search
    alone. The statistics are lists of plain dicts, which `pandas.DataFrame` takes as they are.

    Attributes:
        results: One for each problem and algorithm.
    """

    results: list[Result]

    @property
    def problems(self) -> list[str]:
        """The problems' names."""
        return list(dict.fromkeys(result.problem.name for result in self.results))

    @property
    def labels(self) -> list[str]:
        """The algorithms' labels."""
        return list(dict.fromkeys(result.label for result in self.results))

    @property
    def any_feasible(self) -> bool:
        """Whether any replication of any result is feasible."""
        return any(result.feasible.any() for result in self.results)

    def on(self, problem: str) -> list[Result]:
        """The results on the problem of that name."""
        return [result for result in self.results if result.problem.name == problem]

    def targets(self, target: Target = None) -> dict[str, float]:
        """Each problem's target: the one given, or else the best feasible objective found."""
        given = dict.fromkeys(self.problems, target)
        given = dict(target) if isinstance(target, Mapping) else given
        if unknown := [name for name in given if name not in self.problems]:
            raise InputError(f"target names {unknown[0]!r}; the problems are {self.problems}.")
        targets = {}
        for name in self.problems:
            best = min(statistics.final_objectives(result).min() for result in self.on(name))
            chosen: Any = given.get(name)
            targets[name] = float(best if chosen is None else chosen)
        return targets

    def summary(self, target: Target = None, tolerance: float = TOLERANCE) -> list[Row]:
        """For each result: the feasible objectives' statistics, the rates, and the effort.

        Args:
            target: An objective, or one for each problem name; by default the best one found.
            tolerance: A success ends feasible and at most this far above it, relatively.
        """
        targets = self.targets(target)
        return [
            _names(result) | statistics.describe(result, targets[result.problem.name], tolerance)
            for result in self.results
        ]

    def intervals(self, confidence: float = 0.95, seed: int = 0) -> list[Row]:
        """For each result: bootstrap intervals of its feasible objectives' mean and median."""
        return [_names(r) | statistics.intervals(r, confidence, seed) for r in self.results]

    def rank_tests(self, baseline: str | None = None, alpha: float = 0.05) -> list[Row]:
        """Rank-sum tests of every pair, or of one label against the rest, on each problem.

        Holm's correction covers one problem's tests. `a12` is the chance that a replication of
        `first` beats one of `second`, and `better` is None unless `p_holm` is below `alpha`.
        """
        if baseline is not None and baseline not in self.labels:
            raise InputError(f"There is no baseline {baseline!r}; the labels are {self.labels}.")
        rows = []
        for name in self.problems:
            results = sorted(self.on(name), key=lambda result: result.label != baseline)
            pairs = itertools.combinations(results, 2)
            chosen = [pair for pair in pairs if baseline in (None, pair[0].label)]
            rows += statistics.rank_tests(chosen, alpha)
        return rows

    def friedman(self) -> list[Row]:
        """Each algorithm's mean rank, best first, over the problems on which all of them ran."""
        labels = self.labels
        complete = [name for name in self.problems if len(self.on(name)) == len(labels)]
        if not complete:
            return []
        blocks = [[self[name, label] for label in labels] for name in complete]
        ranks, statistic, p_value = statistics.friedman(blocks)
        test = {"problems": len(complete), "statistic": statistic, "p_value": p_value}
        ranked = sorted(zip(ranks, labels, strict=True), key=lambda pair: pair[0])
        return [{"algorithm": label, "mean_rank": rank} | test for rank, label in ranked]

    def __getitem__(self, index: tuple[str, str]) -> Result:
        for result in filter(None, [*self.results, *(r.before_polish for r in self.results)]):
            if (result.problem.name, result.label) == index:
                return result
        raise KeyError(f"{index!r} is not a problem of {self.problems} and one of {self.labels}")

    def __iter__(self) -> Iterator[Result]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def __repr__(self) -> str:
        return "\n".join(["Comparison(", *(f"    {result!r}," for result in self.results), ")"])

    def _repr_html_(self) -> str:
        return html_table([_names(result) | result.summary() for result in self.results])


def _names(result: Result) -> Row:
    return {"problem": result.problem.name, "algorithm": result.label}
