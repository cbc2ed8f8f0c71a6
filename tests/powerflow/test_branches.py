"""Branch statuses, shifts and impedances for each candidate, against PYPOWER."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxopf
from jaxopf.grid.columns import Branch, Bus
from tests.oracles import as_pypower, run_pypower

IEEE30 = jaxopf.load_case("ieee30")


def assert_like_pypower(case, columns):
    flow = jaxopf.power_flow(case, **columns)
    for k in range(len(flow.vm)):
        solved = run_pypower(as_pypower(case, **{name: x[k] for name, x in columns.items()}))
        bus, branch = solved["bus"], solved["branch"]
        assert_allclose([flow.vm[k], flow.va_deg[k]], bus[:, [Bus.VM, Bus.VA]].T, atol=1e-6)
        assert_allclose(flow.from_power[k], branch[:, 13] + 1j * branch[:, 14], atol=1e-5)
        assert_allclose(flow.to_power[k], branch[:, 15] + 1j * branch[:, 16], atol=1e-5)
        assert_allclose(flow.loss_mw[k], branch[:, [13, 15]].sum(), atol=1e-5)


def test_random_branches_agree_with_pypower():
    rng, shape = np.random.default_rng(0), (8, 41)
    status = np.ones(shape)
    status[np.arange(8), [0, 2, 4, 6, 10, 17, 26, 40]] = 0
    columns = {
        "tap": rng.uniform(0.98, 1.02, shape),
        "shift": rng.uniform(-2, 2, shape),
        "resistance": IEEE30.branch[:, Branch.R] * rng.uniform(0.5, 1.5, shape),
        "reactance": IEEE30.branch[:, Branch.X] * rng.uniform(0.6, 1.2, shape),
        "branch_status": status,
    }
    assert_like_pypower(IEEE30, columns)


def test_a_feeder_is_reconfigured_and_an_island_never_passes_for_a_solution():
    case = jaxopf.load_case("case33bw")
    status = np.ones((5, 37))
    status[0, [6, 8, 13, 31, 36]] = status[1, 32:] = 0
    assert_like_pypower(case, {"branch_status": status})
    assert_allclose(jaxopf.power_flow(case, branch_status=status).loss_mw[0], 0.139551, atol=1e-6)

    # Without load and with some charging, zero voltage would solve the island of buses 17 and 18.
    bus, branch = case.bus.copy(), case.branch.copy()
    bus[16:18, [Bus.PD, Bus.QD]], branch[16, Branch.B] = 0, 0.01
    status[2, [15, 35]] = status[3, 0] = 0
    flow = jaxopf.power_flow(case.replace(bus=bus, branch=branch), branch_status=status)
    assert flow.converged.tolist() == [True, True, False, False, True]
    assert np.isnan(flow.vm[2:4]).all()


def test_the_gradient_agrees_with_differences(float64):
    status = np.arange(41) != 5

    def loss(shift, reactance):
        return jaxopf.power_flow(
            IEEE30, shift=shift, reactance=reactance, branch_status=status
        ).loss_mw

    at = np.zeros(41), IEEE30.branch[:, Branch.X]
    steps = np.random.default_rng(0).normal(size=(2, 41)) * [[1e-3], [1e-5]]
    ahead, behind = (
        run_pypower(as_pypower(IEEE30, shift=s, reactance=x, branch_status=status))["gen"][0, 1]
        for s, x in (at + steps, at - steps)
    )
    gradient = jax.jit(jax.grad(loss, (0, 1)))(*at)
    assert_allclose(np.vdot(np.array(gradient), steps), (ahead - behind) / 2, rtol=1e-4)


def test_a_status_is_zero_or_one():
    with pytest.raises(jaxopf.InputError, match=r"only 0 and 1, not 0\.5"):
        jaxopf.power_flow(IEEE30, branch_status=np.full(41, 0.5))
