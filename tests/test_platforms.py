"""A plain object stands in for a device without float64."""

import types

import jax
import pytest
from numpy.testing import assert_array_equal

import jaxopf
from jaxopf import platforms
from jaxopf.study.engine.devices import Devices

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
FUEL = jaxopf.load_problem("ieee30-fuel")
SMALL = {"key": jax.random.key(0), "replications": 2, "evaluations": 400}
USES = {
    "power_flow": lambda: jaxopf.power_flow("ieee30").vm,
    "evaluate": lambda: FUEL.evaluate((FUEL.lower + FUEL.upper) / 2).objective,
    "solve": lambda: jaxopf.solve(FUEL, **SMALL).objective,
}
each_use = pytest.mark.parametrize("use", USES.values(), ids=USES)


def default_to(monkeypatch, platform):
    real, other = jax.local_devices, [types.SimpleNamespace(platform=platform)]
    monkeypatch.setattr(
        jax, "local_devices", lambda backend=None: real(backend="cpu") if backend else other
    )


@each_use
@pytest.mark.parametrize("platform", ["tpu", "METAL"])
def test_a_device_without_float64_gives_way_to_the_cpu(monkeypatch, use, platform):
    expected = use()
    default_to(monkeypatch, platform)
    with pytest.warns(RuntimeWarning, match=f"{platform.upper()} device lacks float64.*on the CPU"):
        assert_array_equal(use(), expected)


def test_so_does_one_that_is_asked_for(monkeypatch):
    monkeypatch.setattr(jax, "Device", types.SimpleNamespace)
    with pytest.warns(RuntimeWarning, match="lacks float64"):
        devices = Devices([types.SimpleNamespace(platform="tpu", id=n) for n in range(4)])
    assert (devices.platform, len(devices)) == ("cpu", 1)


def test_with_neither_float64_nor_a_cpu_the_remedy_is_named(monkeypatch):
    default_to(monkeypatch, "tpu")
    monkeypatch.setattr(platforms, "_cpu", lambda: None)
    with pytest.raises(jaxopf.InputError, match="JAX_PLATFORMS=cpu"):
        USES["power_flow"]()


@pytest.mark.parametrize(
    ("scatter_free", "level", "without"),
    [(False, 3, "small-while-loop-hoisting"), (True, None, "fusion-wrapper")],
)
def test_slow_fused_writes_always_have_a_remedy(monkeypatch, scatter_free, level, without):
    monkeypatch.setattr(platforms, "SLOW_FUSED_WRITES", True)
    monkeypatch.setattr(platforms, "sound_options", dict)
    monkeypatch.setattr(jax, "jit", lambda function, compiler_options: compiler_options)
    options = platforms.compiled.__wrapped__(abs, "cpu", scatter_free)
    assert options.get("xla_backend_optimization_level") == level
    assert options["xla_disable_hlo_passes"] == without
