import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxopf
from jaxopf.grid.columns import Gen
from tests.oracles import random_columns

CASE = jaxopf.load_case("ieee30")
pytestmark = pytest.mark.usefixtures("float64")


def outputs(columns, case=CASE, **options):
    flow = jaxopf.power_flow(case, **columns, **options)
    parts = [flow.vm, flow.va_deg / 50, flow.gen_p / 100, flow.gen_q / 100]
    return jnp.concatenate([*parts, flow.loss_mw[..., None] / 100], axis=-1)


def point(seed):
    columns = {name: values[0] for name, values in random_columns(CASE, 1, seed).items()}
    columns["tap"] = np.where(columns["tap"] == 0, 1, columns["tap"])
    return columns


def central_difference(function, columns, direction, step=1e-4):
    ahead, behind = (
        function({name: columns[name] + sign * step * direction[name] for name in columns})
        for sign in (1, -1)
    )
    return (ahead - behind) / (2 * step)


@pytest.mark.parametrize("mode", [pytest.param(jax.jacfwd, marks=pytest.mark.slow), jax.jacrev])
def test_jacobians_match_finite_differences(mode):
    columns = point(0)
    jacobian = jax.jit(mode(outputs))(columns)
    rng = np.random.default_rng(1)
    for varied in columns:
        size = 1 if varied in ("gen_v", "tap") else 100
        direction = {
            name: size * rng.normal(size=values.shape) * (name == varied)
            for name, values in columns.items()
        }
        expected = central_difference(outputs, columns, direction)
        assert_allclose(jacobian[varied] @ direction[varied], expected, atol=2e-4, rtol=1e-4)


def test_gradients_hold_at_a_switched_bus():
    gen = CASE.gen.copy()
    gen[1, Gen.QMAX] = 5
    case, columns = CASE.replace(gen=gen), {"gen_v": gen[:, Gen.VG]}

    def total(columns):
        return outputs(columns, case, enforce_q_limits=True)[:30].sum()

    gradient = jax.jit(jax.grad(total))(columns)["gen_v"]
    expected = [central_difference(total, columns, {"gen_v": unit}) for unit in np.eye(6)]
    assert gradient[1] == 0
    assert_allclose(gradient, expected, atol=1e-3)


def test_a_failed_solve_poisons_no_gradient():
    loads = random_columns(CASE, 4)["load_p"]

    @jax.jit
    @jax.grad
    def gradient(gen_v, loads):
        flow = jaxopf.power_flow(CASE, gen_v=gen_v, load_p=loads)
        return jnp.where(flow.converged, flow.loss_mw**2, 0).sum()

    broken = loads.copy()
    broken[1] *= 30
    broken[3, 5] = np.nan
    twice = loads[[0, 2, 0, 2]]
    gen_v = CASE.gen[:, Gen.VG]
    assert_allclose(gradient(gen_v, broken), gradient(gen_v, twice) / 2, rtol=1e-9)
