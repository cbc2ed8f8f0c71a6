import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, minimize

from jaxopf.evaluation import Band
from jaxopf.search.polish.quadratic import solve_model

solve = jax.jit(solve_model)


@pytest.mark.parametrize("seed", range(5))
def test_limits_agree_with_scipy(seed, float64):
    rng = np.random.default_rng(seed)
    gradient, reach = 3 * rng.normal(size=5), rng.normal(size=(5, 9))
    lower, upper = np.append(-rng.random(6), [-np.inf] * 3), rng.random(9)
    step, multipliers = solve(gradient, reach, Band(np.zeros(9), lower, upper, np.full(9, np.inf)))
    limits = LinearConstraint(reach.T, lower, upper)
    expected = minimize(
        lambda p: gradient @ p + p @ p / 2, np.zeros(5), constraints=limits, tol=1e-12
    )
    assert_allclose(step, expected.x, atol=1e-5)
    assert_allclose(gradient + step + reach @ multipliers, 0, atol=1e-6)


def test_kinks_shrink_a_step_by_their_slope(float64):
    zero = np.zeros(3)
    step, _ = solve(np.array([3, -0.5, -2]), np.eye(3), Band(zero, zero, zero, np.ones(3)))
    assert_allclose(step, [-2, 0, 1], atol=1e-8)
