"""`minimize` never gives an old function's answer, or a NaN's."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxopf import Algorithm, Evosax, minimize

pytestmark = pytest.mark.usefixtures("strict")
SMALL = {"key": jax.random.key(0), "replications": 2, "evaluations": 200}
CHANGING = {"centre": 1.0, "ask": 0.5}


def bowl(point):
    return ((point - CHANGING["centre"]) ** 2).sum()


class Stubborn(Algorithm):
    """Always asks for the same point."""

    population: int = 4

    def init(self, key, points, scores, context):
        return points

    def ask(self, state, key, context):
        return jnp.full_like(state, CHANGING["ask"]), state

    def tell(self, state, key, points, scores, context):
        return state


def test_a_changed_global_of_the_function_or_the_algorithm_is_seen(monkeypatch, compilations):
    def best():
        return minimize(bowl, [-500, -500], [500, 500], Stubborn(), **SMALL).objective

    assert_allclose(best(), 0.5)
    compilations.clear()
    assert_allclose(best(), 0.5)
    assert compilations == []
    monkeypatch.setitem(CHANGING, "centre", 2.5)
    assert_allclose(best(), 8)
    monkeypatch.setitem(CHANGING, "ask", 2.0)
    assert_allclose(best(), 0.5)


def test_a_nan_candidate_fails_even_where_the_function_forgives_it(monkeypatch):
    monkeypatch.setitem(CHANGING, "ask", np.nan)
    with pytest.warns(RuntimeWarning, match="Stubborn asked for candidates that are NaN"):
        found = minimize(lambda x: jnp.nansum(x**2), [1, 1], [2, 2], Stubborn(), **SMALL)
    assert (found.objective >= 2).all()
    assert np.isfinite(found.point).all()
    assert (found.evaluations == 200).all()
    # Entries before the end of the first population hold its best too.
    assert_allclose(found.history, np.tile(found.objective[:, None], 100))


def test_a_collapsed_evosax_strategy_is_not_credited_with_the_centre_of_the_box():
    pytest.importorskip("evosax")

    def rastrigin(x):
        return (10 + x**2 - 10 * jnp.cos(2 * jnp.pi * x)).sum()

    box, algorithm = ([-5.12] * 10, [5.12] * 10), Evosax(strategy="LM_MA_ES")
    with pytest.warns(RuntimeWarning, match="LM_MA_ES asked for candidates that are NaN"):
        found = minimize(rastrigin, *box, algorithm, **SMALL | {"evaluations": 5000})
    assert (found.objective > 1).all()
