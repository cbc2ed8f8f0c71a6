"""`Study`: the one record of what is run on a problem, in memory and in a result folder."""

import dataclasses
import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxopf.errors import InputError
from jaxopf.fingerprint import ADDRESS
from jaxopf.opf.function import Function, require_gradients
from jaxopf.opf.problem import Problem, model_of, searches_of
from jaxopf.opf.totals import Subproblem, Tradeoff
from jaxopf.search.algorithm import Algorithm
from jaxopf.search.arguments import as_effort, as_key
from jaxopf.search.external.optimiser import External
from jaxopf.search.recording import Recorder
from jaxopf.search.registry import name_of, settings_of
from jaxopf.study import steering
from jaxopf.study.own_code import OwnCode, identify_records, identify_terms_and_limits

MOST_SEARCHES = 10_000_000  # a year of quarter hours, 50 times over, is 1.75 million
ERROR_BYTES = 400  # that are kept of what an external optimiser raised

Records = dict[str, np.ndarray]  # one row for each search
Stages = dict[str, Records]  # of "search" and, if there is one, "polish"


class Refutation(NamedTuple):
    """A point that a stage called feasible, and that the independent check does not confirm.

    Attributes:
        stage: "search" or "polish".
        variant: Which of the study's algorithms found it.
        row: Its row in that algorithm's `Result`.
        violation: What the check found, or infinity if the fault is not a broken limit.
        reason: The end of a sentence, such as "its power flow does not converge".
    """

    stage: str
    variant: int
    row: int
    violation: float
    reason: str


@dataclasses.dataclass(frozen=True, kw_only=True)
class Study:
    """Independent searches of one problem, which can run in any order.

    They are numbered by subproblem first, then by algorithm, then by replication, so more
    replications only add searches at the end. A study read from a folder has no Python code: its
    `algorithms` are empty, and its problem lacks the user's own terms and limits.

    Attributes:
        kind: "solve", "sweep", or one of a front's two runs.
        problem: What is solved.
        algorithms: One, or several variants that differ only in float settings.
        algorithm_name: What they are all called.
        settings: Those of each variant, as JSON values.
        key: Replication i draws from `fold_in(key, i)`.
        replications: How many are wanted. A folder does not fix it, and gives 0.
        evaluations: The budget of each search.
        polish: Whether the polish follows the search.
        tradeoffs: The ε-constraint subproblems of a Pareto front, one a row.
        figures: The names of the columns of each search's figures.
        custom: What identifies the user's own terms and limits.
        own_algorithm: The same for the user's own algorithm, once a folder needs it.
        start: Points for the head of each first population, as `steering.as_start` gives them.
        target: The objective at which a search stops.
        recorder: What is recorded. Read from a folder, it has names alone.
        own_records: What identifies the user's own functions in it.
        environments: The versions and devices that have worked on the study.
        checked: How many replications of each variant the independent check has taken, besides
            the best.
        refutations: What the independent check has overruled.
    """

    kind: str
    problem: Problem
    algorithms: tuple[Algorithm, ...] = ()
    algorithm_name: str
    settings: tuple[dict[str, Any], ...]
    key: jax.Array
    replications: int = 0
    evaluations: int
    polish: bool
    tradeoffs: Tradeoff | None
    figures: tuple[str, ...]
    custom: tuple[OwnCode, ...]
    own_algorithm: OwnCode | None = None
    start: np.ndarray | None = None
    target: float | None = None
    recorder: Recorder | None = None
    own_records: tuple[OwnCode, ...] = ()
    environments: tuple[dict[str, str], ...] = ()
    checked: int = 0
    refutations: tuple[Refutation, ...] = ()

    @property
    def seed(self) -> int | None:
        """The number that `jax.random.key` makes the key from, if it is of the usual kind."""
        if str(jax.random.key_impl(self.key)) != "threefry2x32":
            return None
        high, low = np.asarray(jax.random.key_data(self.key)).tolist()
        return (high << 32) + low

    @property
    def is_external(self) -> bool:
        return isinstance(self.algorithms[0], External)

    @property
    def stages(self) -> tuple[str, ...]:
        return ("search", "polish") if self.polish else ("search",)

    @property
    def subproblems(self) -> int:
        """The searches of one replication: one for each tradeoff or independent period."""
        return searches_of(self.problem) if self.tradeoffs is None else len(self.tradeoffs.caps)

    @property
    def searches(self) -> int:
        return self.replications * len(self.settings) * self.subproblems

    def place(self, searches: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The replication, algorithm and subproblem of each search, also of those past the end."""
        rest, subproblem = np.divmod(searches, self.subproblems)
        return *np.divmod(rest, len(self.settings)), subproblem

    def start_of(self, searches: np.ndarray) -> np.ndarray | None:
        """The points that each search starts from, if there are any."""
        if self.start is None:
            return None
        return self.start.swapaxes(0, 1)[self.place(searches)[2]]

    def subproblem(self, searches: np.ndarray) -> Subproblem:
        index = self.place(searches)[2].astype(np.int32)
        if self.tradeoffs is None:
            return Subproblem(index)
        return Subproblem(
            np.zeros_like(index), Tradeoff(*(field[index] for field in self.tradeoffs))
        )


def plan(
    problem: Problem,
    algorithms: Sequence[Algorithm],
    key: jax.Array,
    replications: int,
    evaluations: int,
    polish: bool,
    kind: str = "solve",
    tradeoffs: Tradeoff | None = None,
    start: Any = None,
    target: Any = None,
    record: Any = False,
) -> Study:
    """Checks a caller's arguments, which are the attributes of `Study`, and makes the study."""
    replications, evaluations = as_effort(algorithms[0], replications, evaluations)
    if polish not in (True, False):
        raise InputError(f"polish must be True or False, not {polish!r}.")
    require_few_enough(replications, len(algorithms), searches_of(problem))
    if polish and isinstance(problem, Function):
        require_gradients(problem)
    settings = [settings_of(algorithm) for algorithm in algorithms]
    recorder = steering.as_recording(problem, algorithms[0], record)
    return Study(
        kind=kind,
        problem=problem,
        algorithms=tuple(algorithms),
        algorithm_name=name_of(algorithms[0]),
        settings=tuple(json.loads(json.dumps(settings, default=_as_text))),
        key=as_key(key),
        replications=replications,
        evaluations=evaluations,
        polish=bool(polish),
        tradeoffs=tradeoffs,
        figures=() if isinstance(problem, Function) else model_of(problem).figures,
        custom=identify_terms_and_limits(problem),
        start=steering.as_start(problem, algorithms[0], start),
        target=steering.as_target(problem, target),
        recorder=recorder,
        own_records=identify_records(recorder),
    )


def require_few_enough(replications: int, variants: int, subproblems: int) -> None:
    """Refuses more searches than a study may have."""
    if (searches := replications * variants * subproblems) > MOST_SEARCHES:
        raise InputError(
            f"{replications:,} replications x {variants:,} algorithms or swept values x "
            f"{subproblems:,} periods or points are {searches:,} searches, above the limit of "
            f"{MOST_SEARCHES:,}."
        )


def _as_text(setting: Any) -> str:
    """A setting that JSON cannot hold, such as a function, in words that every process shares."""
    if isinstance(setting, frozenset):
        return f"frozenset({{{', '.join(sorted(map(repr, setting)))}}})"
    return ADDRESS.sub("", repr(setting))
