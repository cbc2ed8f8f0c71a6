"""Scenarios, and results in which one period or scenario fails."""

import io

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxopf
from jaxopf import InputError, InputWarning, load_problem, verify
from jaxopf.opf.reading.stored import PROBLEM_FILE, problem_files
from jaxopf.report import records, tables, terminal, write_report
from jaxopf.study.plan import Study
from jaxopf.study.results.result import results_from
from jaxopf.study.store import tidy
from tests.ipopt import optimum
from tests.opf import samples

POINT = [30, 1.05, 1.03]  # feasible at loads of 0.5 to 1
THREE = "name,p,load\nlow,0.2,0.5\naverage,0.5,0.8\nhigh,0.3,1\n"


@pytest.fixture
def scenarios(tmp_path):
    def load(text, **keys):
        (tmp_path / "s.csv").write_text(text)
        periods = {"profiles": str(tmp_path / "s.csv"), "probability": "p", "load": "load"}
        periods |= keys.pop("periods", {})
        return load_problem({"case": samples.weak_line((0.9, 1.1), 0), "periods": periods} | keys)

    return load


def test_the_objective_and_the_figures_are_expectations_over_separate_cases(scenarios):
    problem, alone = scenarios(THREE), []
    for load in (0.5, 0.8, 1):
        bus = problem.case.bus.copy()
        bus[:, 2:4] *= load
        alone.append(verify(np.array(POINT), load_problem(problem.case.replace(bus=bus))))
    check = verify(np.array([POINT] * 3), problem)
    assert check.feasible
    assert_allclose(check.period_objective, [each.objective for each in alone])
    assert check.objective == pytest.approx(check.period_objective @ [0.2, 0.5, 0.3])
    losses = [each.figures["loss_mw"] for each in alone]
    assert check.figures["loss_mw"] == pytest.approx(np.dot(losses, [0.2, 0.5, 0.3]))
    assert f"{check.objective:.4f} $/h" in terminal.check_text(check)


def test_scenarios_need_no_order_in_time_and_are_stored_whole(scenarios, tmp_path):
    text = "hour;Chance (%);load\n19;25%;0,5\n7;75%;0,8\n"
    problem = scenarios(text, periods={"probability": "Chance (%)"})
    assert problem.setup.periods.weights.tolist() == [0.25, 0.75]
    for name, text in problem_files(problem).items():
        (tmp_path / name).write_text(text)
    stored = load_problem(tmp_path / PROBLEM_FILE)
    assert stored.digest == problem.digest
    assert stored.setup.periods.weights.tolist() == [0.25, 0.75]


def test_rounded_probabilities_are_scaled_with_a_warning(scenarios):
    with pytest.warns(InputWarning, match=r"add up to 0\.99, and are scaled"):
        problem = scenarios("p,load\n0.33,1\n0.33,1\n0.33,1\n")
    check = verify(np.array([POINT] * 3), problem)
    assert check.objective == pytest.approx(check.period_objective[0])
    assert_allclose(problem.setup.periods.weights, 1 / 3)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("p,load\n1,1\n0,1\n", {}, r"s\.csv, line 3: 'p' is 0, but a probability must be above 0"),
        ("p,load\n0.5,1\n0.4,1\n", {}, r"s\.csv: the probabilities under 'p' add up to 0\.9, not"),
        ("p,load\n25,1\n75,1\n", {}, "add up to 100, not 1. Write percentages with their sign"),
        (THREE + "Total,1,2.3\n", {}, "line 5: this row is a summary, not a scenario"),
        (THREE, {"periods": {"hours": 2}}, "periods.hours cannot go with probability"),
        (THREE, {"periods": {"load": None}}, "periods names no column"),
        (THREE, {"ramps": [{"bus": 1, "up": 5}]}, "ramps cannot go with periods.probability"),
        (THREE, {"storage": [{"bus": 2, "power_mw": 1, "energy_mwh": 1}]}, "storage cannot go"),
        (THREE, {"scenarios": {}}, r"Scenarios go under \[periods\]"),
    ],
)
def test_faulty_scenarios_are_refused(scenarios, text, keys, message):
    with pytest.raises(InputError, match=message):
        scenarios(text, **keys)


def stored_as_searches(problem, points):
    """A study and its result, as if each period's search had ended at these points."""
    checks, weights = [verify(point, problem) for point in points], problem.setup.periods.weights
    study = Study(
        **{"kind": "solve", "problem": problem, "algorithm_name": "a", "settings": ({},)},
        **{"key": jax.random.key(0), "evaluations": 100, "polish": False, "tradeoffs": None},
        **{"figures": problem.features.figures, "custom": ()},
    )
    count = len(points) * problem.periods
    found = {
        "objective": np.concatenate([c.period_objective * weights for c in checks]),
        "violation": np.concatenate([c.period_violation for c in checks]),
        "figures": np.hstack([list(c.period_figures.values()) * weights[None] for c in checks]).T,
        "controls": points.reshape(count, -1),
        "history": np.full((count, 100), np.inf),
        **dict.fromkeys(("evaluations", "seconds"), np.ones(count, int)),
    }
    return study, results_from(study, {"search": found})[0], checks


@pytest.mark.parametrize("noun", ["scenario", "period"])
def test_one_that_cannot_be_solved_leaves_the_others_in_view(scenarios, tmp_path, noun):
    periods = {} if noun == "scenario" else {"probability": None, "hours": 2}
    problem = scenarios("p,load\n0.2,0.5\n0.1,40\n0.7,1\n", periods=periods)
    points = np.array([[POINT] * 3] * 3)
    points[0, 2, 1], points[1, 0, 0] = 1.2, 0  # a second failure, and a dearer dispatch
    study, result, checks = stored_as_searches(problem, points)
    assert (result.best_replication, result.feasible.any()) == (2, False)

    table = pd.read_csv(io.StringIO(tidy.tables_of(study)["periods.csv"]([result])))
    assert table.feasible.tolist() == [True, False, False] + [True, False, True] * 2
    assert table.checked.tolist() == [False] * 6 + [True] * 3
    assert_allclose(table.objective, np.concatenate([c.period_objective for c in checks]))
    assert_allclose(table.loss_mw, np.concatenate([c.period_figures["loss_mw"] for c in checks]))

    first, _, last = result.check.period_objective
    rest = (0.2 * first + 0.7 * last) / 0.9 if noun == "scenario" else 2 * (first + last)
    text, best = terminal.result_text(result), records.result_record(result)["best"]
    assert f"not feasible in {noun} 2. The rest, 2 of 3, are feasible" in text
    assert f"objective of {rest:.4f}" in text
    assert f"{last:.2f}" in text
    assert (best["feasible"], best["period_feasible"].tolist()) == (False, [True, False, True])
    assert [row[1] for row in tables.period_table(result.check).rows] == [
        "yes",
        "NO, unsolved",
        "yes",
    ]
    assert f"in {noun} 3 is 1.2 p.u." in terminal.check_text(checks[0])
    with pytest.warns(InputWarning, match=f"No file is written for {noun} 2"):
        written = result.save_case(tmp_path / "best.m")
    assert [path.name for path in written] == ["best_1.m", "best_3.m"]


@pytest.mark.slow
def test_a_study_reaches_each_scenarios_optimum_beside_an_impossible_one(scenarios, tmp_path):
    least, point, _ = optimum(possible := scenarios(THREE))
    assert possible.evaluate(point).objective == pytest.approx(least)
    each = verify(point, possible).period_objective

    problem, out = scenarios("p,load\n0.2,0.5\n1e-9,0.8\n0.7,1\n0.1,40\n"), tmp_path / "out"
    result = jaxopf.solve(problem, key=jax.random.key(0), replications=2, out=out)
    table = pd.read_csv(out / "periods.csv")
    assert not result.feasible.any()
    assert table.feasible.tolist() == [True, True, True, False] * 2
    assert_allclose(table.objective, [*each, np.nan] * 2, rtol=1e-5)
    page = write_report(out).read_text()
    assert "not feasible in scenario 4" in page
    assert f"{result.check.period_objective[2]:.4f}" in page
