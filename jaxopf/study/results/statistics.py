"""Statistics of replications. Infeasible ones tie for last place and count as failures."""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxopf.errors import InputError
from jaxopf.study.results.result import Result

Row = dict[str, Any]

TOLERANCE = 1e-4  # relative; how far above its target a successful replication may end
DIGITS = 10  # objectives that agree this far differ by the power flow's tolerance, and tie
RESAMPLES = 9999
ALPHA = 0.05
MOST_EXACT_PAIRS = 400  # of one replication from each sample, for an exact rank-sum test
MOST_EXACT_ORDERS = 10**6  # of the algorithms on all problems but one, for an exact Friedman test
GAPS = tuple(np.logspace(2, -8, 51).tolist())  # COCO's ladder of targets, five to a decade


def final_objectives(result: Result) -> np.ndarray:
    """Each replication's objective, or infinity if it is infeasible."""
    return np.where(result.feasible, result.objective, np.inf)


def quantiles(values: np.ndarray, shares: Any) -> np.ndarray:
    """`np.quantile` over the first axis; infinite wherever an infinite value has a part in it."""
    finite = np.quantile(np.where(np.isinf(values), np.finfo(float).max, values), shares, axis=0)
    return np.where(np.isinf(np.quantile(values, shares, axis=0, method="higher")), np.inf, finite)


def progress(result: Result) -> tuple[np.ndarray, np.ndarray]:
    """The search evaluations spent and the best feasible objective, a row for each replication.

    The columns are the history's entries and then the end, so a polish counts as a last step that
    costs nothing. A replication that ends infeasible is infinite throughout.
    """
    # No search is done before its first population is.
    spent = np.maximum(result.history_evaluations, result.settings.get("population", 1))
    counts = np.append(spent * result.problem.searches, np.inf)
    final = final_objectives(result)[:, None]
    best = np.maximum(np.hstack([result.history, final]), final)
    return np.minimum(counts, result.evaluations[:, None]), best


def gap_unit(result: Result, target: float) -> float:
    """What gaps are shares of."""
    return max(abs(target), result.problem.least_gap_unit)


def evaluations_to_target(result: Result, target: float, tolerance: float) -> np.ndarray:
    """The search evaluations that each replication took to come within `tolerance` of `target`.

    It is infinite for a failure. One that only the polish brought there took its whole search.
    """
    if not 0 <= tolerance < np.inf:
        raise InputError(f"tolerance must be finite and not negative, not {tolerance!r}.")
    if not np.isfinite(target):
        return np.full(len(result.objective), np.inf)
    counts, best = progress(result)
    return np.where(best <= target + tolerance * gap_unit(result, target), counts, np.inf).min(
        axis=1
    )


def evaluations_to_ladder(result: Result, target: float, gaps: np.ndarray) -> np.ndarray:
    """Like `evaluations_to_target`, with a row for each gap above `target`.

    Gaps are relative, but absolute for a target between -1 and 1, where zero would leave no ladder.
    """
    if not np.isfinite(target):
        return np.full((len(gaps), len(result.objective)), np.inf)
    counts, best = progress(result)
    rungs = target + gaps * max(abs(target), 1)
    return np.where(best <= rungs[:, None, None], counts, np.inf).min(axis=2)


def describe(result: Result, target: float, tolerance: float) -> Row:
    """`Result.summary`, the rates, and the effort of one replication."""
    needed = evaluations_to_target(result, target, tolerance)
    succeeded = np.isfinite(needed)
    return result.summary() | {
        "feasible_rate": float(result.feasible.mean()),
        "target": float(target),
        "success_rate": float(succeeded.mean()),
        "evaluations_to_target": float(np.median(needed[succeeded])) if succeeded.any() else np.nan,
        "evaluations": float(result.evaluations.mean()),
        "seconds": float(result.seconds.mean()),
        "polish_evaluations": float(result.polish_evaluations.mean()),
        "polish_seconds": float(result.polish_seconds.mean()),
    }


def intervals(result: Result, confidence: float, seed: int) -> Row:
    """Percentile bootstrap intervals of the feasible replications' mean and median."""
    from scipy import stats

    if not 0 < confidence < 1:
        raise InputError(f"confidence must be between 0 and 1, not {confidence!r}.")
    values, summary = result.objective[result.feasible], result.summary()
    row = {name: summary[name] for name in ("replications", "feasible")}
    for name, statistic in (("mean", np.mean), ("median", np.median)):
        low = high = np.nan
        if len(values) > 1:
            low, high = stats.bootstrap(
                (values,),
                statistic,
                n_resamples=RESAMPLES,
                batch=500,
                confidence_level=confidence,
                method="percentile",  # BCa is undefined for identical values
                random_state=np.random.default_rng(seed),
            ).confidence_interval
        row |= {name: summary[name], f"{name}_low": float(low), f"{name}_high": float(high)}
    return row


def rank_tests(pairs: Sequence[tuple[Result, Result]], alpha: float) -> list[Row]:
    """A two-sided rank-sum test for each pair, with Holm's correction over all of them."""
    _check_alpha(alpha)
    values = {result: _rounded(result) for result in {each for pair in pairs for each in pair}}
    tests = _rank_sums([(values[first], values[second]) for first, second in pairs])
    rows: list[Row] = [
        {
            "problem": first.problem.name,
            "first": first.label,
            "second": second.label,
            "a12": a12,
            "p_value": p_value,
        }
        for (first, second), (a12, p_value) in zip(pairs, tests.tolist(), strict=True)
    ]
    for row, adjusted in zip(rows, holm([row["p_value"] for row in rows]), strict=True):
        winner = row["first" if row["a12"] > 0.5 else "second"]
        row |= {"p_holm": adjusted, "better": winner if adjusted < alpha else None}
    return rows


def _rank_sums(samples: Sequence[tuple[list[float], list[float]]]) -> np.ndarray:
    """A12 and the p-value of each pair of samples.

    Small samples get the exact test, which SciPy has only without ties. The other pairs go to it
    in batches, as a call costs far more than a test: by their sizes, and by whether there are ties.
    """
    from scipy import stats

    tests = np.tile([0.5, 1.0], (len(samples), 1))  # which stays where all values are equal
    batches = defaultdict(list)
    for index, (ours, theirs) in enumerate(samples):
        distinct = len({*ours, *theirs})
        if distinct > 1 and len(ours) * len(theirs) <= MOST_EXACT_PAIRS:
            tests[index] = _exact_rank_sum(ours, theirs)
        elif distinct > 1:
            batches[len(ours), len(theirs), distinct < len(ours) + len(theirs)].append(index)
    for (size, other_size, _), batch in batches.items():
        firsts, seconds = ([samples[index][side] for index in batch] for side in (0, 1))
        test = stats.mannwhitneyu(seconds, firsts, axis=1)
        tests[batch] = np.column_stack([test.statistic / (size * other_size), test.pvalue])
    return tests


def _exact_rank_sum(ours: list[float], theirs: list[float]) -> tuple[float, float]:
    """A12, and twice the share of all ways to split the ranks that are as extreme on that side."""
    a12 = np.less.outer(ours, theirs).mean() + np.equal.outer(ours, theirs).mean() / 2
    fewer, more = sorted([ours, theirs], key=len)
    pooled = np.array([*fewer, *more])
    # Twice the mean rank of each value and its ties is a whole number.
    ranks = np.less.outer(pooled, pooled).sum(axis=0) + np.less_equal.outer(pooled, pooled).sum(
        axis=0
    )
    ways, total = _rank_sum_counts(tuple(sorted(ranks)), len(fewer)), ranks[: len(fewer)].sum()
    return a12, min(1, 2 * min(ways[: total + 1].sum(), ways[total:].sum()) / ways.sum())


@functools.lru_cache(maxsize=64)
def _rank_sum_counts(ranks: tuple[int, ...], size: int) -> np.ndarray:
    """For each sum, in how many ways so many of the ranks give it."""
    ways = np.zeros((size + 1, sum(ranks[-size:]) + 1))
    ways[0, 0] = 1
    for rank in ranks:
        ways[1:, rank:] += ways[:-1, :-rank].copy()
    return ways[size]


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's step-down adjustment, in the order given."""
    order = np.argsort(p_values)
    scaled = np.asarray(p_values)[order] * np.arange(len(order), 0, -1)
    return np.minimum(np.maximum.accumulate(scaled), 1)[np.argsort(order)].tolist()


def friedman(blocks: Sequence[Sequence[Result]]) -> tuple[list[float], float, float]:
    """Mean ranks, the statistic and its p-value, from each problem's results in one order.

    On a problem, algorithms are ordered by the mean rank of their pooled replications, which
    infeasible ones have too. SciPy's own test refuses two algorithms and divides by zero on ties.
    """
    from scipy import stats

    ranks = np.array([stats.rankdata([r.mean() for r in _pooled_ranks(b)]) for b in blocks])
    problems, algorithms = ranks.shape
    means = ranks.mean(axis=0).tolist()
    if problems < 2 or algorithms < 2:
        return means, np.nan, np.nan
    centred = ranks - (algorithms + 1) / 2
    if not centred.any():
        return means, 0.0, 1.0
    statistic = float((algorithms - 1) * (centred.sum(axis=0) ** 2).sum() / (centred**2).sum())
    if math.factorial(algorithms) ** (problems - 1) > MOST_EXACT_ORDERS:
        return means, statistic, float(stats.chi2.sf(statistic, algorithms - 1))
    sums = centred[:1]
    for row in centred[1:]:
        sums = (sums[:, None] + np.array(list(itertools.permutations(row)))).reshape(-1, algorithms)
    as_far = (sums**2).sum(axis=1) >= (centred.sum(axis=0) ** 2).sum()  # exact, being quarters
    return means, statistic, float(as_far.mean())


def critical_difference(algorithms: int, problems: int, alpha: float) -> float:
    """Nemenyi's: two mean ranks differ significantly if they are at least this far apart.

    It is q·sqrt(k(k + 1) / 6N) for k algorithms on N problems, where q is the studentised range's
    quantile over sqrt(2) (Demšar, JMLR 7, 2006). Like Friedman's test, it needs two of each.
    """
    from scipy import stats

    _check_alpha(alpha)
    if problems < 2 or algorithms < 2:
        return np.nan
    q = stats.studentized_range.ppf(1 - alpha, algorithms, np.inf) / np.sqrt(2)
    return float(q * np.sqrt(algorithms * (algorithms + 1) / (6 * problems)))


def indistinct_groups(ranks: Sequence[Row], alpha: float) -> list[range]:
    """The longest runs of `Comparison.friedman`'s rows within which no two differ significantly.

    Nemenyi's test follows only where Friedman's finds a difference; otherwise all are one group.
    """
    if not ranks[0]["p_value"] < alpha:
        return [range(len(ranks))]
    means = np.array([row["mean_rank"] for row in ranks])
    ends = np.searchsorted(means, means + ranks[0]["critical_difference"]).tolist()
    return [range(k, end) for k, end in enumerate(ends) if k == 0 or end > ends[k - 1]]


def _check_alpha(alpha: float) -> None:
    if not 0 < alpha < 1:
        raise InputError(f"alpha must be between 0 and 1, not {alpha!r}.")


def _rounded(result: Result) -> list[float]:
    return [float(f"{x:.{DIGITS}g}") for x in final_objectives(result)]


def _pooled_ranks(results: Sequence[Result]) -> list[np.ndarray]:
    from scipy import stats

    rounded = [x for result in results for x in _rounded(result)]
    ends = np.cumsum([len(result.objective) for result in results])
    return np.split(stats.rankdata(rounded), ends[:-1])
