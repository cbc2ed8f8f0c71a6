"""The usual slips in Python get a message that says what to do."""

import re

import jax
import pytest

import jaxopf
from jaxopf import report
from tests.report.synthetic import made_up, problem_named

KEY = jax.random.key(0)
FUEL = problem_named("ieee30-fuel")
RESULT = made_up([800])


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda: jaxopf.load_case("ieee30-fuel"), "its case is 'ieee30'"),
        (lambda: jaxopf.load_case("ieee14"), "like 'case14'"),
        (lambda: jaxopf.load_problem("ieee30_fuel"), "Did you mean 'ieee30-fuel'"),
        (lambda: jaxopf.load_problem("ieee3"), "Did you mean 'ieee30'"),
        (lambda: jaxopf.power_flow(FUEL), "Pass its `.case`"),
        (lambda: jaxopf.save_case(RESULT, "best.m"), "`.save_case(path)`"),
        (lambda: jaxopf.FIWCA(river=3), "Did you mean 'rivers'"),
        (lambda: jaxopf.solve(FUEL, jaxopf.FIWCA, key=KEY), "such as jaxopf.FIWCA()"),
        (lambda: jaxopf.solve(FUEL, key=KEY, polish="no"), "True or False"),
        (lambda: jaxopf.solve(FUEL, key=KEY, devices=jax.devices()[0]), "a list of JAX devices"),
        (lambda: jax.jit(lambda key: jaxopf.solve(FUEL, key=key))(KEY), "use replications="),
        (lambda: jaxopf.minimize(sum, [0], [1], "de", key=7), "jax.random.key(7)"),
        (lambda: jaxopf.solve(FUEL, seed=3), "Pass key=jax.random.key(3)"),
        (lambda: jaxopf.compare(FUEL, ["de"], seed=3), "Pass key=jax.random.key(3)"),
        (lambda: jaxopf.sweep(FUEL, "fiwca", {"c": [1]}, seed=3), "Pass key=jax.random.key(3)"),
        (lambda: jaxopf.pareto(FUEL, random_state=3), "Pass key=jax.random.key(3)"),
        (lambda: report.reproduce(seed=3), "Pass key=jax.random.key(3)"),
        (lambda: jaxopf.minimize(sum, [0], [1], seed=3), "Pass key=jax.random.key(3)"),
        (lambda: jaxopf.solve(FUEL, key=KEY, evaluations=2000.5), "must be a whole number"),
        (lambda: jaxopf.DE(population=1e7), "at most 100,000"),
        (lambda: jaxopf.sweep(FUEL, "wca", {"c": range(1, 10**12)}, key=KEY), "at most 10,000"),
        (lambda: jaxopf.minimize(sum, [0], [1], key=KEY, replications=1e8), "at most 100,000"),
        (lambda: jaxopf.verify(FUEL, FUEL.lower), "the solution first"),
        (lambda: jaxopf.verify(FUEL.lower), "Name the problem too"),
        (lambda: jaxopf.verify(RESULT, "ieee57-fuel"), "is this the right problem"),
        (lambda: FUEL.with_limit("mine", sum), "needs a lower or an upper bound"),
        (lambda: FUEL.with_term("polish_seconds", sum), "is taken"),
        (lambda: report.plot_front(RESULT), "the Front that pareto returns"),
        (lambda: made_up([1], problem="ieee30-day").check.solved_case(), "from 1 to 24"),
    ],
)
def test_a_slip_is_explained(slip, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(jaxopf.InputError, match=re.escape(message)):
        slip()
