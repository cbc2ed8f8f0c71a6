import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pypower.api import case118

import jaxopf
from jaxopf.grid.columns import Branch, Bus, BusType, Gen
from jaxopf.powerflow import blocks
from jaxopf.powerflow.network import Options, build_network
from tests.oracles import as_pypower, random_columns, run_pypower

IEEE30 = jaxopf.load_case("ieee30")
NONE = np.zeros(0, int)


@pytest.mark.parametrize("name", ["ieee30", "ieee57"])
def test_random_candidates_agree_with_pypower(name):
    case = jaxopf.load_case(name)
    columns = random_columns(case, 12)
    flow = jaxopf.power_flow(case, **columns)
    assert flow.converged.all()
    for i in range(12):
        solved = run_pypower(as_pypower(case, **{k: v[i] for k, v in columns.items()}))
        bus, gen, branch = solved["bus"], solved["gen"], solved["branch"]
        assert_allclose(flow.vm[i], bus[:, Bus.VM], atol=1e-7, rtol=0)
        assert_allclose(np.radians(flow.va_deg[i] - bus[:, Bus.VA]), 0, atol=1e-7)
        assert_allclose(flow.gen_p[i], gen[:, Gen.PG], atol=1e-5)
        assert_allclose(flow.gen_q[i], gen[:, Gen.QG], atol=1e-5)
        assert_allclose(flow.from_power[i], branch[:, 13] + 1j * branch[:, 14], atol=1e-5)
        assert_allclose(flow.to_power[i], branch[:, 15] + 1j * branch[:, 16], atol=1e-5)
        assert_allclose(flow.loss_mw[i], branch[:, [13, 15]].sum(), atol=1e-5)


def test_a_ratio_on_a_line_is_applied():
    tap = IEEE30.branch[:, Branch.RATIO].copy()
    tap[0] = 1.02
    expected = run_pypower(as_pypower(IEEE30, tap=tap))["bus"][:, Bus.VA]
    assert_allclose(jaxopf.power_flow(IEEE30, tap=tap).va_deg, expected, atol=1e-6)


def test_every_field_has_the_batch_axes():
    flow = jaxopf.power_flow(IEEE30, gen_v=np.full((2, 3, 6), 1.02))
    assert {leaf.shape[:2] for leaf in jax.tree.leaves(flow)} == {(2, 3)}
    assert (flow.tap[1, 2, 0], flow.tap[1, 2, 10]) == (1, 0.978)


def test_failed_candidates_disturb_no_other():
    columns = random_columns(IEEE30, 12)
    clean = jaxopf.power_flow(IEEE30, **columns)
    columns["load_p"][1] *= 30
    columns["gen_v"][4, 2] = np.nan
    columns["tap"][6, 10] = np.nan
    columns["load_p"][9, 0] = np.nan  # at the slack bus, which has no equation
    flow = jaxopf.power_flow(IEEE30, **columns)
    assert np.flatnonzero(~flow.converged).tolist() == [1, 4, 6, 9]
    assert np.isnan(flow.vm[~flow.converged]).all()
    assert_array_equal(flow.vm[flow.converged], clean.vm[flow.converged])


@pytest.mark.parametrize("count", [0, 1, 3, 105, 7000])
def test_any_batch_length_gives_each_candidate_its_own_result(count):
    gen_p = random_columns(IEEE30, count)["gen_p"]
    flow = jaxopf.power_flow(IEEE30, gen_p=gen_p)
    assert flow.vm.shape == (count, 30)
    assert_array_equal(flow.gen_p[:, 1:], gen_p[:, 1:])
    balance = flow.gen_p.sum(axis=1) - flow.loss_mw
    assert_allclose(balance, IEEE30.bus[:, Bus.PD].sum(), atol=1e-4)


def test_batch_axes_broadcast_and_nested_vmaps_agree(float64):
    columns = random_columns(IEEE30, 5)
    p, v = columns["gen_p"][:3], columns["gen_v"]
    expected = jaxopf.power_flow(IEEE30, gen_p=p[:, None], gen_v=v)
    assert expected.vm.shape == (3, 5, 30)

    def one(p, v):
        return jaxopf.power_flow(IEEE30, gen_p=p, gen_v=v)

    nested = jax.jit(jax.vmap(jax.vmap(one, (None, 0)), (0, None)))
    assert_allclose(nested(p, v).vm, expected.vm, atol=1e-9)
    assert_allclose(nested(p, v).from_power, expected.from_power, atol=1e-6)
    assert "f64[30,2,32]" in nested.lower(p, v).compile().as_text()  # 15 candidates, one tile


def test_float64_needs_no_setting_and_none_is_changed():
    assert jaxopf.power_flow(IEEE30).vm.dtype == np.float64
    assert not jax.config.jax_enable_x64
    with pytest.raises(RuntimeError, match="jax_enable_x64"):
        jax.jit(lambda p: jaxopf.power_flow(IEEE30, gen_p=p).vm)(np.ones(6, np.float32))


def test_other_loads_compile_nothing(compilations):
    jaxopf.power_flow(IEEE30)
    compilations.clear()
    bus = IEEE30.bus.copy()
    bus[:, Bus.PD] *= 0.9
    assert jaxopf.power_flow(IEEE30.replace(bus=bus)).converged
    assert compilations == []


def test_both_precisions_give_the_same_voltages():
    gen_p = random_columns(IEEE30, 12)["gen_p"]
    mixed, double = (
        jaxopf.power_flow(IEEE30, gen_p=gen_p, precision=p, start="flat")
        for p in ("mixed", "float64")
    )
    assert_allclose(mixed.vm, double.vm, atol=1e-9)


def test_an_ill_conditioned_grid_falls_back_to_float64():
    branch = IEEE30.branch.copy()
    branch[:, [Branch.R, Branch.X]] *= np.where(np.arange(41) == 33, 4, 1)[:, None]
    branch[[22, 28, 38], Branch.R], branch[[22, 28, 38], Branch.X] = 0, 1e-7
    stiff = IEEE30.replace(branch=branch)
    assert build_network(IEEE30, NONE, NONE, Options()).mixed
    assert not build_network(stiff, NONE, NONE, Options()).mixed
    flow = jaxopf.power_flow(stiff)
    assert flow.converged
    assert flow.iterations < jaxopf.power_flow(stiff, precision="mixed").iterations


def test_a_bad_stored_start_is_retried_flat():
    bus = IEEE30.bus.copy()
    bus[1:, Bus.VA] = np.random.default_rng(0).uniform(-180, 180, 29)
    case = IEEE30.replace(bus=bus)
    assert not jaxopf.power_flow(case, start="file").converged
    assert_allclose(jaxopf.power_flow(case).vm, jaxopf.power_flow(IEEE30).vm, atol=1e-8)


def test_q_limits_agree_with_switching_in_pypower():
    case = jaxopf.load_case(case118())
    gen_v = random_columns(case, 6)["gen_v"]
    flow = jaxopf.power_flow(case, gen_v=gen_v, enforce_q_limits=True)
    switched = set()
    for i in range(6):
        # PYPOWER's own ENFORCE_Q_LIMS raises an IndexError, so the rounds are made here.
        tables = as_pypower(case, gen_v=gen_v[i])
        while True:
            solved = run_pypower(tables)
            q = solved["gen"][:, Gen.QG]
            allowed = np.clip(q, case.gen[:, Gen.QMIN], case.gen[:, Gen.QMAX])
            over = (abs(q - allowed) > 1e-5) & ~case.topology.slack
            if not over.any():
                break
            tables["gen"][over, Gen.QG] = allowed[over]
            tables["bus"][case.topology.gen_bus[over], Bus.TYPE] = BusType.PQ
        switched.add(tables["bus"][:, Bus.TYPE].tobytes())
        assert_allclose(flow.vm[i], solved["bus"][:, Bus.VM], atol=1e-7)
        assert_allclose(flow.gen_q[i], q, atol=1e-5)
    assert len(switched) == 6


def test_the_angle_matches_arctan2(float64):
    points = np.random.default_rng(0).normal(size=(500, 2, 4))
    points[:4, :, 0] = [[1, 0], [0, 1], [-1, 0], [0, -1]]
    expected = np.arctan2(points[:, 1], points[:, 0])
    assert_allclose(blocks.angle(jax.numpy.asarray(points)), expected, atol=2e-14, rtol=0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"gen_p": np.ones(5)}, "gen_p needs 6 entries"),
        ({"gen_p": np.ones((2, 6)), "gen_v": np.ones((3, 6))}, "do not broadcast"),
        ({"load_p": ["a"] * 30}, "real numbers"),
        ({"start": "warm"}, "start must be one of"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(jaxopf.InputError, match=message):
        jaxopf.power_flow(IEEE30, **arguments)
