"""Statistics of replications. Infeasible ones tie for last place and count as failures."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxopf.errors import InputError
from jaxopf.opf.problem import searches_of
from jaxopf.study.results.result import Result

Row = dict[str, Any]

TOLERANCE = 1e-4  # relative; how far above its target a successful replication may end
DIGITS = 10  # objectives that agree this far differ by the power flow's tolerance, and tie
RESAMPLES = 9999


def final_objectives(result: Result) -> np.ndarray:
    """Each replication's objective, or infinity if it is infeasible."""
    return np.where(result.feasible, result.objective, np.inf)


def quantiles(values: np.ndarray, shares: Any) -> np.ndarray:
    """`np.quantile` over the first axis; infinite wherever an infinite value has a part in it."""
    finite = np.quantile(np.where(np.isinf(values), np.finfo(float).max, values), shares, axis=0)
    return np.where(np.isinf(np.quantile(values, shares, axis=0, method="higher")), np.inf, finite)


def evaluations_to_target(result: Result, target: float, tolerance: float) -> np.ndarray:
    """The search evaluations that each replication took to come within `tolerance` of `target`.

    It is infinite for a failure. One that only the polish brought there took its whole search.
    """
    if not 0 <= tolerance < np.inf:
        raise InputError(f"tolerance must be finite and not negative, not {tolerance!r}.")
    if not np.isfinite(target):
        return np.full(len(result.objective), np.inf)
    threshold = target + tolerance * abs(target)
    # No search is done before its first population is.
    spent = np.maximum(result.history_evaluations, result.settings.get("population", 0))
    counts = spent * searches_of(result.problem)
    first = np.where(result.history <= threshold, counts, np.inf).min(axis=1)
    succeeded = final_objectives(result) <= threshold
    return np.where(succeeded, np.minimum(first, result.evaluations), np.inf)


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
    from scipy import stats

    if not 0 < alpha < 1:
        raise InputError(f"alpha must be between 0 and 1, not {alpha!r}.")
    rows: list[Row] = []
    for first, second in pairs:
        ours, theirs = _pooled_ranks([first, second])
        test = stats.mannwhitneyu(theirs, ours)
        all_tie = np.ptp(np.concatenate([ours, theirs])) == 0
        rows.append(
            {
                "problem": first.problem.name,
                "first": first.label,
                "second": second.label,
                "a12": float(test.statistic / (len(ours) * len(theirs))),
                "p_value": 1.0 if all_tie else float(test.pvalue),
            }
        )
    for row, adjusted in zip(rows, holm([row["p_value"] for row in rows]), strict=True):
        winner = row["first" if row["a12"] > 0.5 else "second"]
        row |= {"p_holm": adjusted, "better": winner if adjusted < alpha else None}
    return rows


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
    return means, statistic, float(stats.chi2.sf(statistic, algorithms - 1))


def _pooled_ranks(results: Sequence[Result]) -> list[np.ndarray]:
    from scipy import stats

    rounded = [float(f"{x:.{DIGITS}g}") for result in results for x in final_objectives(result)]
    ends = np.cumsum([len(result.objective) for result in results])
    return np.split(stats.rankdata(rounded), ends[:-1])
