import jax
import moocore
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxopf
from jaxopf.check.point import check_point
from jaxopf.check.states import dispatched_case
from jaxopf.opf.problem import model_of
from jaxopf.study.pareto import _traded
from jaxopf.study.results.optima import KNOWN_OPTIMA
from jaxopf.study.run import polishing
from tests import ipopt
from tests.oracles import pypower_violation

KEY = jax.random.key(0)
slow = pytest.mark.slow


def polished(problem, **options):
    result = jaxopf.solve(problem, key=KEY, polish=True, **options)
    before = result.before_polish
    assert result.feasible.all()
    assert (result.objective <= before.objective)[before.feasible].all()
    return result


@pytest.mark.parametrize(
    ("name", "best_gap", "worst_gap"),
    [
        ("ieee30-fuel", 1e-6, 1e-6),
        ("ieee30-valve", 1e-6, 1e-6),
        pytest.param("ieee30-voltage", 1e-5, 1e-5, marks=slow),
        pytest.param("ieee30-multifuel", 1e-6, 1e-6, marks=slow),
        pytest.param("ieee30-valve-rated", 1e-6, 1e-3, marks=slow),
        pytest.param("ieee30-emission", 1e-6, 1e-6, marks=slow),
        pytest.param("ieee57-fuel", 1e-6, 1e-6, marks=slow),
    ],
)
def test_the_polish_reaches_the_optimum(name, best_gap, worst_gap):
    result, optimum = polished(name), KNOWN_OPTIMA[name].optimum
    assert_allclose(result.objective.min(), optimum, rtol=best_gap)
    assert_allclose(result.objective.max(), optimum, rtol=worst_gap)
    assert result.objective.min() >= optimum * (1 - 1e-6)
    assert (result.label, result.before_polish.label) == ("fiwca+polish", "fiwca")
    assert (result.evaluations == 20_000).all()
    assert (result.polish_evaluations > 0).all()
    for controls in result.controls[:10]:
        assert pypower_violation(dispatched_case(result.problem, controls))[1] <= 1e-6


def test_it_rescues_infeasible_searches_whatever_their_number():
    problem = jaxopf.load_problem("ieee30-fuel")
    problem = problem.replace(limits={"voltage": [{"buses": "load", "min": 1.0, "max": 1.03}]})
    result = polished(problem, replications=40, evaluations=200)
    assert not result.before_polish.feasible.any()
    assert_allclose(result.objective, ipopt.optimum(problem)[0], rtol=1e-6)
    few = polished(problem, replications=3, evaluations=200)
    assert_array_equal(few.controls, result.controls[:3])


@slow
def test_the_gpu_form_reaches_the_optimum_too(monkeypatch):
    monkeypatch.setattr(polishing, "model_of", lambda problem, _: model_of(problem, "gpu"))
    result = polished("ieee30-fuel", replications=3, evaluations=400)
    assert_allclose(result.objective, KNOWN_OPTIMA["ieee30-fuel"].optimum, rtol=1e-6)


@slow
def test_discrete_controls_stay_on_their_steps():
    taps = [{"branches": "transformers", "min": 0.9, "max": 1.1, "step": 0.0125}]
    result = polished({"case": "ieee30", "taps": taps}, replications=5, evaluations=1000)
    steps = (result.controls[:, -4:] - 0.9) / 0.0125
    assert_allclose(steps, steps.round(), atol=1e-9)
    assert_allclose(result.controls[:, -4:], result.before_polish.controls[:, -4:], atol=1e-12)
    assert (result.objective < result.before_polish.objective).all()


@slow
def test_a_pglib_case_reaches_its_baseline():
    result = polished("pglib_opf_case24_ieee_rts", replications=8)
    assert_allclose(result.objective.min(), 6.3352e4, rtol=1e-4)  # PGLib-OPF v23.07, BASELINE.md


@slow
def test_it_starts_from_a_balanced_dispatch_where_no_power_flow_converged():
    result = polished("pglib_opf_case179_goc", replications=2, evaluations=200)
    assert np.isinf(result.before_polish.objective).all()
    assert "--polish" in result.before_polish.diagnosis[0]
    assert_allclose(result.objective, 7.5427e5, rtol=1e-4)  # PGLib-OPF v23.07, BASELINE.md


def test_every_hour_of_the_day_is_feasible_and_near_its_optimum():
    result = jaxopf.solve("ieee30-day", key=KEY, replications=2)
    assert result.feasible.all()
    assert_allclose(result.objective.min(), 13349.84, rtol=1e-4)
    assert result.controls.shape == (2, 24, 24)
    assert (result.evaluations == 24 * 20_000).all()


@slow
@pytest.mark.parametrize(("renewables", "optimum"), [(True, 13349.84), (False, 14985.74)])
def test_the_best_of_50_polished_days_is_the_optimum(renewables, optimum):
    """One day is not enough: some hours have a second local optimum, with two taps mirrored."""
    day = jaxopf.load_problem("ieee30-day")
    result = polished(day if renewables else day.replace(renewables=[]), evaluations=2000)
    assert_allclose(result.objective.min(), optimum, rtol=1e-6)


@slow
def test_storage_comes_close_to_ipopt_and_keeps_its_energy_balance():
    problem = jaxopf.load_problem("ieee30-storage")
    result = polished(problem, replications=2, evaluations=2000)
    assert_allclose(result.objective.min(), ipopt.optimum(problem)[0], rtol=5e-4)
    power = np.array(result.best_controls["Discharge5"]) - result.best_controls["Charge5"]
    energy = 40 - np.cumsum(np.where(power > 0, power / 0.95, power * 0.95))
    assert_allclose(energy[-1], 40, atol=1e-4)
    assert 8 - 1e-4 <= energy.min() < energy.max() - 20 < 60 + 1e-4


@slow
def test_the_cost_emission_front_matches_ipopts(tmp_path):
    problem = jaxopf.load_problem("ieee30-fuel")
    front = jaxopf.pareto(problem, key=KEY, points=9, replications=1, out=tmp_path)
    exact = ipopt.front(problem, 9)
    assert len(front.values) == 9
    assert_allclose(front.values.min(axis=0), exact.min(axis=0), rtol=1e-6)
    reference = exact.max(axis=0) + 0.1 * np.ptp(exact, axis=0)
    assert front.hypervolume(reference) >= 0.999 * moocore.hypervolume(exact, ref=reference)
    assert 0 < front.compromise < 8
    assert_array_equal(jaxopf.load_result(tmp_path).values, front.values)
    assert_allclose(pd.read_csv(tmp_path / "front.csv").emission, front.values[:, 1])


def test_a_front_of_three_terms_has_only_feasible_undominated_points():
    terms = ["fuel", "loss", "voltage-deviation"]
    small = {"points": 10, "replications": 1, "evaluations": 4000, "polish": False}
    front = jaxopf.pareto("ieee30-fuel", terms, key=KEY, **small)
    assert 5 <= len(front.values) <= 10
    for values, controls in zip(front.values, front.controls, strict=True):
        check = check_point(front.problem, controls)
        assert check.feasible
        assert_allclose([check.figures[name] for name in front.figures], values, rtol=1e-5)
        assert (front.values <= values).all(axis=1).sum() == 1


def test_a_users_term_comes_before_a_built_in_one_of_its_name():
    problem = jaxopf.load_problem("ieee30-fuel").with_term("loss", lambda flow: flow.vm[3])
    traded, figures = _traded(problem, ["fuel", "loss"])
    assert figures == ("fuel_cost", "loss")
    minimised = [entry.figure for entry in model_of(traded).features.terms if entry.minimised]
    assert minimised == ["fuel_cost", "loss"]


@pytest.mark.parametrize(
    ("problem", "terms", "message"),
    [
        ("ieee30-fuel", ["fuel"], "two or three different"),
        ("ieee30-fuel", ["fuel", "emision"], "Did you mean 'emission'"),
        ("ieee57-fuel", ["fuel", "emission"], "no emission term"),
        ("ieee30-day", ["fuel", "loss"], "searched apart"),
    ],
)
def test_impossible_fronts_are_refused(problem, terms, message):
    with pytest.raises(jaxopf.InputError, match=message):
        jaxopf.pareto(problem, terms, key=KEY)
