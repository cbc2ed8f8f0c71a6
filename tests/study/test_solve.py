import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxopf
from jaxopf.check.states import dispatched_case
from jaxopf.grid.columns import Bus, Gen
from jaxopf.study.engine import searching
from jaxopf.study.engine.devices import Devices
from jaxopf.study.plan import Study, plan
from jaxopf.study.results.optima import KNOWN_OPTIMA
from tests.oracles import pypower_violation

KEY = jax.random.key(0)
FUEL = jaxopf.load_problem("ieee30-fuel")
SMALL = {"key": KEY, "replications": 7, "evaluations": 2000}


@pytest.mark.parametrize(
    ("name", "at_most"),
    [
        ("ieee30-fuel", {"min": 798.8775, "mean": 798.879, "max": 798.89}),
        pytest.param("ieee30-voltage", {"min": 812.65, "mean": 813.1}, marks=pytest.mark.slow),
        pytest.param("ieee30-multifuel", {"min": 646.90, "median": 647.45}, marks=pytest.mark.slow),
        ("ieee30-valve", {"min": 917.10, "median": 917.5}),
        pytest.param("ieee30-emission", {"min": 11179.41, "mean": 11179.5}, marks=pytest.mark.slow),
        pytest.param("ieee57-fuel", {"min": 41685, "mean": 41720}, marks=pytest.mark.slow),
    ],
)
def test_the_papers_study_reaches_its_targets_and_holds_in_pypower(name, at_most):
    problem = jaxopf.load_problem(name)
    result = jaxopf.solve(problem, jaxopf.FIWCA(), key=KEY, replications=50)
    assert result.feasible.all()
    assert (result.evaluations == 20_000).all()
    for statistic, limit in at_most.items():
        assert result.summary()[statistic] <= limit
    assert result.objective.min() >= KNOWN_OPTIMA[name].optimum * (1 - 1e-6)
    for controls, loss in zip(result.controls, result.figures["loss_mw"], strict=True):
        solved, violation = pypower_violation(dispatched_case(problem, controls))
        assert violation <= 1e-6
        assert_allclose(solved["branch"][:, [13, 15]].sum(), loss, atol=1e-5)


def test_a_replication_is_the_same_whether_5_or_500_run():
    few, many = (jaxopf.solve(FUEL, key=KEY, replications=n, evaluations=600) for n in (5, 500))
    assert_array_equal(few.controls, many.controls[:5])
    assert_array_equal(few.objective, many.objective[:5])
    assert_array_equal(few.history, many.history[:5])
    assert len(set(many.objective)) == 500


def test_the_key_decides_the_result_and_the_threads_do_not(monkeypatch):
    first = jaxopf.solve(FUEL, **SMALL)
    monkeypatch.setenv("JAXOPF_THREADS", "1")
    assert_array_equal(jaxopf.solve(FUEL, **SMALL).controls, first.controls)
    raw = jaxopf.solve(FUEL, **SMALL | {"key": jax.random.PRNGKey(0)})
    assert_array_equal(raw.controls, first.controls)
    other = jaxopf.solve(FUEL, **SMALL | {"key": jax.random.key(1)})
    assert not np.isin(other.objective, first.objective).any()


def test_other_settings_seeds_counts_and_loads_compile_nothing(compilations):
    jaxopf.solve(FUEL, **SMALL)
    bus = FUEL.case.bus.copy()
    bus[:, Bus.PD] *= 0.9
    lighter = FUEL.replace(case=FUEL.case.replace(bus=bus))
    key = jax.random.key(5)
    compilations.clear()
    result = jaxopf.solve(lighter, jaxopf.FIWCA(c=1.8), key=key, replications=12, evaluations=1234)
    assert compilations == []
    assert (result.evaluations == 1234).all()
    assert result.objective.max() < 750


def test_another_algorithm_and_population_compile_no_evaluation(compilations):
    jaxopf.solve(FUEL, **SMALL)
    compilations.clear()
    jaxopf.solve(FUEL, jaxopf.Jaya(population=13), key=KEY, replications=1, evaluations=26)
    assert sorted(compilations) == ["jit(_advance)", "jit(_begin)"]


def test_the_history_falls_to_the_objective():
    result = jaxopf.solve(FUEL, **SMALL)
    assert (result.history[:, 1:] <= result.history[:, :-1]).all()
    assert_allclose(result.history[:, -1], result.objective, rtol=1e-7)


def test_an_impossible_problem_is_reported_infeasible_with_its_cause():
    result = jaxopf.solve(
        FUEL.replace(limits={"generator": [{"bus": 1, "p_max": 50, "p_min": 0}]}), **SMALL
    )
    assert result.status == [jaxopf.Status.INFEASIBLE] * 7
    assert result.summary()["feasible"] == 0
    assert np.isinf(result.history).all()
    assert "bus 1" in " ".join(result.diagnosis)


def test_whole_floats_are_counts():
    result = jaxopf.solve(FUEL, key=KEY, replications=2.0, evaluations=2e3)
    assert repr((result.budget, result.evaluations.tolist())) == "(2000, [2000, 2000])"


def test_switching_holds_reactive_limits_and_reports_the_voltages_reached():
    tight = [{"bus": bus, "q_min": 0, "q_max": 8} for bus in (2, 5, 8)]
    problem = FUEL.replace(limits={"reactive": "switch", "generator": tight})
    result = jaxopf.solve(problem, **SMALL)
    assert result.feasible.all()
    for controls in result.controls:
        solved, violation = pypower_violation(dispatched_case(problem, controls))
        assert violation <= 1e-6
        assert np.isclose(solved["gen"][1:4, Gen.QG], 8, atol=1e-4).any()


def test_a_users_term_and_limit_steer_the_search():
    problem = FUEL.with_term("spread", lambda flow: flow.vm.max() - flow.vm.min(), weight=100)
    problem = problem.with_limit("line 1-2", lambda flow: flow.from_power[0].real / 100, upper=1.0)
    result = jaxopf.solve(problem, **SMALL)
    assert result.feasible.all()
    assert_allclose(result.objective, result.figures["fuel_cost"] + 100 * result.figures["spread"])
    solved, _ = pypower_violation(result.check.solved_case())
    assert 90 < solved["branch"][0, 13] <= 100.0001


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"replications": 0}, "replications must be"),
        ({"evaluations": 100}, "below FIWCA's population"),
        ({"key": 3}, r"jax.random.key\(3\)"),
        ({"algorithm": jaxopf.FIWCA}, "Expected an algorithm"),
        ({"devices": []}, "JAX devices"),
    ],
)
def test_nonsense_is_refused(arguments, message):
    with pytest.raises(jaxopf.InputError, match=message):
        jaxopf.solve(FUEL, **SMALL | arguments)


def test_the_search_step_lowers_for_cuda_without_callbacks_or_colliding_scatters(float64):
    stage = searching.Search(
        plan(
            Study(
                problem=FUEL,
                algorithms=(jaxopf.FIWCA(),),
                key=KEY,
                replications=5,
                evaluations=2000,
                polish=False,
            )
        ),
        Devices(),
    )
    inputs = stage.inputs(np.arange(5))
    shared = stage.request._replace(model=FUEL.model("gpu"))
    arguments = (shared, np.int64(0), np.int64(10)), (inputs, stage.begin(inputs))
    export = jax.export.export(jax.jit(searching._advance), platforms=["cuda"])
    text = export(*arguments).mlir_module()
    assert "stablehlo.while" in text
    assert "custom_call" not in text
    assert "xla_cpu_small_call" not in text
    scatters = [line for line in text.splitlines() if '"stablehlo.scatter"' in line]
    assert scatters
    assert all("unique_indices = true" in line for line in scatters)
