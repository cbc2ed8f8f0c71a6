import numpy as np
import pytest
from scipy import stats

from jaxopf.errors import InputError
from jaxopf.opf.reading.builtin import builtin_names
from jaxopf.study.results.comparison import Comparison
from jaxopf.study.results.optima import KNOWN_OPTIMA
from jaxopf.study.results.statistics import critical_difference, holm
from tests.report.synthetic import made_up, polished

PROBLEMS = ["ieee30-fuel", "ieee30-valve", "ieee30-voltage", "ieee30-emission"]
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def pair(first, second, **details):
    return Comparison([made_up(first, "a", **details), made_up(second, "b")])


def table(objectives):
    """A comparison of one replication each, from a row of objectives for each problem."""
    rows = zip(PROBLEMS, objectives, strict=False)
    return Comparison([made_up([x], "abc"[k], p) for p, row in rows for k, x in enumerate(row)])


def test_summary_counts_a_cheap_infeasible_run_as_a_failure():
    result = made_up(
        [100, 100.005, 103, 1], problem="ieee30", infeasible=[3], reached=[10, 30, 1, 1]
    )
    (row,) = Comparison([result]).summary()
    expected = {
        "replications": 4,
        "feasible": 3,
        "feasible_rate": 0.75,
        "min": 100,
        "median": 100.005,
        "mean": 303.005 / 3,
        "max": 103,
        "std": stats.tstd([100, 100.005, 103]),
        "target": 100,
        "success_rate": 0.5,
        "evaluations_to_target": 4000,
        "seconds": 0.5,
    }
    assert {name: row[name] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize(
    ("target", "tolerance", "rate"),
    [(-100, 1e-4, 0.5), (-100, 0.02, 1), (-101, 0, 0), ({"ieee30-fuel": -99}, 0, 1)],
)
def test_success_follows_the_target_and_tolerance_also_below_zero(target, tolerance, rate):
    (row,) = Comparison([made_up([-99.995, -99])]).summary(target, tolerance)
    assert row["success_rate"] == rate


def test_every_built_in_problem_has_a_known_optimum():
    assert set(builtin_names()) <= KNOWN_OPTIMA.keys()


def test_a_built_in_problem_is_measured_against_its_known_optimum():
    (row,) = Comparison([made_up([798.88, 799, 800, 801])]).summary()
    assert (row["target"], row["success_rate"]) == (798.8773, 0.25)


def test_evaluations_to_target_count_every_period_and_never_the_polish():
    day = made_up([5], problem="ieee30-day", reached=10)
    late = polished(made_up([7]), [5])
    rows = Comparison([day, late]).summary(target=5)
    assert [row["evaluations_to_target"] for row in rows] == [24 * 2000, 20_000]
    assert (rows[1]["algorithm"], rows[1]["polish_evaluations"]) == ("a+polish", 300)


def test_nothing_feasible_is_no_success_and_no_difference():
    comparison = pair([1, 2], [np.inf, np.inf], infeasible=[0, 1])
    for row in comparison.summary():
        assert row["success_rate"] == row["feasible_rate"] == 0
        assert np.isnan([row["mean"], row["evaluations_to_target"]]).all()
    assert np.isnan(comparison.intervals()[0]["mean_low"])
    (test,) = comparison.rank_tests()
    assert (test["a12"], test["p_value"], test["better"]) == (0.5, 1, None)


def test_intervals_are_seeded_and_near_the_normal_ones():
    values = np.random.default_rng(0).normal(10, 2, 200)
    comparison = Comparison([made_up([*values, -1000], infeasible=[200])])
    (row,) = comparison.intervals(0.9)
    normal = stats.norm.interval(0.9, values.mean(), stats.sem(values))
    assert (row["mean_low"], row["mean_high"]) == pytest.approx(normal, abs=0.01)
    assert row["median_low"] < np.median(values) < row["median_high"]
    assert comparison.intervals(0.9) == [row] != comparison.intervals(0.9, seed=1)


def test_intervals_of_identical_values_and_of_one():
    same, alone = pair([3, 3, 3], [4]).intervals()
    assert same["mean_low"] == same["median_high"] == 3
    assert alone["mean"] == 4
    assert np.isnan(alone["mean_high"])


def test_separated_samples_have_the_exact_p_value():
    (test,) = pair([6, 7, 8, 9, 10], [1, 2, 3, 4, 5]).rank_tests()
    assert (test["a12"], test["better"]) == (0, "b")
    assert test["p_value"] == pytest.approx(2 / 252)


def test_infeasible_runs_rank_last_and_ties_agree_with_scipy():
    (test,) = pair([0, 0, 2, 3], [2, 2, 4], infeasible=[0, 1]).rank_tests()
    expected = stats.mannwhitneyu([9, 9, 2, 3], [2, 2, 4], method=stats.PermutationMethod(np.inf))
    assert test["p_value"] == pytest.approx(expected.pvalue)
    assert test["a12"] == pytest.approx(3 / 12)


@pytest.mark.parametrize("samples", [([800] * 8, [800 + 1e-11] * 8), ([1], [2])])
def test_rounding_noise_and_single_runs_decide_nothing(samples):
    (test,) = pair(*samples).rank_tests()
    assert (test["p_holm"], test["better"]) == (1, None)


def test_three_tied_against_three_infeasible_get_the_exact_test():
    (test,) = Comparison([made_up([800] * 3), made_up([np.inf] * 3, "b")]).rank_tests()
    assert (test["p_value"], test["better"]) == (0.1, None)


@pytest.mark.parametrize("seed", range(5))
def test_small_samples_with_ties_agree_with_scipys_enumeration(seed):
    rng = np.random.default_rng(seed)
    first, second = (rng.integers(800, 804, rng.integers(2, 7)).tolist() for _ in "ab")
    (test,) = pair(first, second).rank_tests()
    exact = stats.mannwhitneyu(second, first, method=stats.PermutationMethod(np.inf))
    assert test["p_value"] == pytest.approx(exact.pvalue)
    assert test["a12"] == pytest.approx(exact.statistic / (len(first) * len(second)))


def test_holm_by_hand():
    assert holm([0.04, 0.01, 0.03, 0.005]) == pytest.approx([0.06, 0.03, 0.06, 0.02])
    assert holm([0.6, 0.7]) == [1, 1]


def test_the_correction_covers_the_tests_asked_for():
    comparison = Comparison([made_up(np.arange(4) + 10 * k, "abc"[k]) for k in range(3)])
    every = comparison.rank_tests(alpha=0.06)
    assert [(t["p_holm"], t["better"]) for t in every] == [(pytest.approx(6 / 70), None)] * 3
    against = comparison.rank_tests("b", alpha=0.06)
    assert [(t["first"], t["second"], t["better"]) for t in against] == [
        ("b", "a", "a"),
        ("b", "c", "b"),
    ]


def test_tests_in_batches_equal_scipys_one_by_one():
    rng = np.random.default_rng(0)
    samples = [
        rng.normal(k / 4, 1, rng.choice([2, 21, 25])).round(rng.choice([0, 8])) for k in range(9)
    ]
    comparison = Comparison([made_up(x, str(k)) for k, x in enumerate(samples)])
    for test in comparison.rank_tests():
        first, second = samples[int(test["first"])], samples[int(test["second"])]
        method = "auto" if len(first) * len(second) > 400 else stats.PermutationMethod(np.inf)
        expected = stats.mannwhitneyu(second, first, method=method)
        assert test["p_value"] == pytest.approx(expected.pvalue)
        assert test["a12"] == pytest.approx(expected.statistic / (len(first) * len(second)))


def test_wins_add_up_the_tests_of_every_problem():
    offsets = {"ieee30-fuel": (20, 0, 10), "ieee30-valve": (10, 0, 0)}
    comparison = Comparison(
        [made_up(np.arange(6) + x[k], "abc"[k], p) for p, x in offsets.items() for k in range(3)]
    )
    counts = [tuple(row.values()) for row in comparison.wins()]
    assert counts == [("b", 3, 1, 0), ("c", 2, 1, 1), ("a", 0, 0, 4)]
    counts = [tuple(row.values()) for row in comparison.wins("c")]
    assert counts == [("b", 1, 1, 0), ("c", 2, 1, 1), ("a", 0, 0, 2)]
    assert [row["ties"] for row in comparison.wins(alpha=1e-6)] == [4, 4, 4]


@pytest.mark.parametrize(
    ("alpha", "published"),
    [
        (0.05, {2: 1.959964, 3: 2.343701, 5: 2.727774, 10: 3.163684, 20: 3.543799}),
        (0.1, {2: 1.644854, 3: 2.052293, 5: 2.459516, 10: 2.919889, 20: 3.319233}),
    ],
)
def test_nemenyis_critical_values_are_the_published_ones(alpha, published):
    """The values are those of the table in Orange's `compute_CD`."""
    for k, q in published.items():
        expected = q * np.sqrt(k * (k + 1) / (6 * 14))
        assert critical_difference(k, 14, alpha) == pytest.approx(expected, rel=1e-6)


def test_one_problem_has_ranks_and_no_critical_difference():
    rows = table([[2, 1]]).friedman()
    assert [(row["algorithm"], row["mean_rank"]) for row in rows] == [("b", 1), ("a", 2)]
    assert np.isnan(rows[0]["critical_difference"])


def test_friedman_agrees_with_scipy_under_ties():
    objectives = np.array([[2, 1, 3], [1, 1, 3], [5, 2, 4], [2, 1, np.inf]])
    rows = table(objectives).friedman()
    ranks = [(row["algorithm"], row["mean_rank"]) for row in rows]
    assert ranks == [("b", 1.125), ("a", 2.125), ("c", 2.75)]
    expected = stats.permutation_test(
        tuple(objectives.T),
        lambda *samples: stats.friedmanchisquare(*samples).statistic,
        permutation_type="samples",
        vectorized=False,
        alternative="greater",
    )
    assert rows[0]["statistic"] == pytest.approx(expected.statistic)
    assert rows[0]["p_value"] == pytest.approx(expected.pvalue)


@pytest.mark.parametrize(
    ("objectives", "problems", "p_value"),
    [([[1, 2]] * 4, 4, 2 / 2**4), ([[1, 1]] * 2, 2, 1), ([[1, 2], [1]], 1, np.nan)],
)
def test_friedman_of_two_algorithms_is_the_sign_test(objectives, problems, p_value):
    row = table(objectives).friedman()[0]
    assert row["problems"] == problems
    assert row["p_value"] == pytest.approx(p_value, nan_ok=True)


@pytest.mark.parametrize(
    ("method", "arguments"),
    [
        ("summary", {"tolerance": -1}),
        ("summary", {"target": {"other": 1}}),
        ("intervals", {"confidence": 95}),
        ("rank_tests", {"alpha": 5}),
        ("rank_tests", {"baseline": "c"}),
        ("wins", {"baseline": "c"}),
        ("friedman", {"alpha": 0}),
    ],
)
def test_bad_arguments_are_named(method, arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        getattr(pair([1], [2]), method)(**arguments)
