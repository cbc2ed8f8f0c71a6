"""Resuming, memory, several devices, and the check of a GPU against the CPU."""

import json

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxopf
from jaxopf import platforms
from jaxopf.powerflow import eager
from jaxopf.study.engine.evaluating import Evaluator
from jaxopf.study.engine.searching import Search
from tests import processes
from tests.gpu.both import IS_EMULATED, ON_GPU, SMALL, on_cpu, rosenbrock
from tests.study.engine.chunks import interrupt, watch

pytestmark = [*ON_GPU, pytest.mark.filterwarnings("ignore::jaxopf.InputWarning")]  # other devices
OUT_OF_MEMORY = jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
VALLEY = rosenbrock()


def solve(replications, out=None, problem=VALLEY, algorithm="de"):
    size = SMALL | {"replications": replications, "devices": [platforms.default_device()]}
    return jaxopf.solve(problem, algorithm, out=out, **size)


@pytest.fixture
def chunks(monkeypatch):
    return watch(monkeypatch)


def test_more_replications_compute_only_the_new(tmp_path, chunks, monkeypatch):
    interrupt(lambda: solve(10, tmp_path), chunks, monkeypatch)
    solve(15, tmp_path)
    assert chunks.firsts() == {tuple(range(10)): 3, (10, 11, 12, 13, 14): 0}
    chunks.clear()
    grown = solve(20, tmp_path)
    assert chunks.firsts() == {(15, 16, 17, 18, 19): 0}
    with on_cpu():
        assert_allclose(grown.objective, solve(20).objective, rtol=1e-6)


@pytest.mark.parametrize("order", [("cpu", "gpu"), ("gpu", "cpu")], ids="-".join)
def test_a_folder_goes_on_from_the_other_device(tmp_path, chunks, monkeypatch, order):
    first, second = (jax.devices(platform)[0] for platform in order)
    with jax.default_device(first):
        interrupt(lambda: solve(2, tmp_path, "ieee30-fuel", "fiwca"), chunks, monkeypatch)
    with jax.default_device(second):
        resumed = solve(2, tmp_path, "ieee30-fuel", "fiwca")
        assert list(chunks.firsts().values()) == [3]
        assert_allclose(resumed.objective, solve(2, None, "ieee30-fuel", "fiwca").objective, 1e-6)
    assert [each["device"] for each in resumed.environments] == [
        first.device_kind,
        second.device_kind,
    ]


def test_a_search_that_runs_out_midway_goes_on_in_halves(chunks):
    expected = solve(10)
    chunks.clear()
    chunks.fault = lambda block, step: OUT_OF_MEMORY if len(block) > 5 and step == 3 else None
    assert_allclose(solve(10).objective, expected.objective, rtol=1e-6)
    assert chunks.firsts() == {tuple(range(10)): 0, (0, 1, 2, 3, 4): 3, (5, 6, 7, 8, 9): 3}


@pytest.mark.parametrize(
    ("error", "sizes"), [(OUT_OF_MEMORY, [5, 3, 2, 1]), (ValueError("another fault"), [5])]
)
def test_halving_ends_at_one_search_and_hides_no_other_fault(monkeypatch, error, sizes):
    tried = []

    def fail(self, inputs):
        tried.append(len(inputs.replication))
        raise error

    monkeypatch.setattr(Search, "programs", fail)
    with pytest.raises(type(error)):
        solve(5)
    assert tried == sizes


def printed_by(script, environment):
    finished = processes.run(["-c", script], environment, command=processes.COMMAND[:1])
    assert finished.returncode == 0, finished.stderr
    return json.loads(finished.stdout)


CRAMPED = """
import json, jax, jaxopf, numpy as np, pytest
from jaxopf.study.engine.devices import Devices
from tests.gpu.both import SMALL, rosenbrock
from tests.study.engine.chunks import watch

jaxopf.use_cache()
chunks, device = watch(pytest.MonkeyPatch()), jax.devices()[0]
def blocks():
    chunks.clear()
    size = SMALL | {"replications": 32, "evaluations": 150, "devices": [device]}
    found = jaxopf.solve(rosenbrock(500), "de", **size)
    return max(map(len, chunks.firsts())), found.objective.tolist()
limit = device.memory_stats()["bytes_limit"]
hogs = [jax.device_put(np.zeros(int(share * limit), "u1")) for share in (0.4, 0.25)]
planned = blocks()
memory, mistaken = Devices.memory, [10 * limit]  # as if it were taken after the planning
Devices.memory = lambda self: mistaken.pop() if mistaken else memory(self)
print(json.dumps([planned, blocks()]))
"""


def test_blocks_shrink_to_a_small_memory_and_again_if_it_is_taken(environment):
    whole = jax.devices()[0].memory_stats()["bytes_limit"] / 0.75  # JAX takes that share
    cramped = environment | {
        "XLA_PYTHON_CLIENT_MEM_FRACTION": f"{16e6 / whole:.9f}",
        "XLA_PYTHON_CLIENT_PREALLOCATE": "true",
    }
    blocks, found = zip(*printed_by(CRAMPED, cramped), strict=True)
    assert max(blocks) <= 8  # of 32
    with on_cpu():
        size = SMALL | {"replications": 32, "evaluations": 150}
        expected = jaxopf.solve(rosenbrock(500), "de", **size).objective
    assert_allclose(found, [expected] * 2, 1e-6)


ON_TWO = """
import json, jax, jaxopf
from tests.gpu.both import SMALL

jaxopf.use_cache()
two = jax.devices("gpu")[:2]
found = jaxopf.solve("ieee30-fuel", **SMALL | {"replications": 3}, devices=two)
print(json.dumps([found.objective.tolist(), [d.memory_stats()["peak_bytes_in_use"] for d in two]]))
"""


def test_two_devices_share_a_study(environment):
    if not IS_EMULATED and jax.device_count() < 2:
        pytest.skip("There is one GPU.")
    found, used = printed_by(ON_TWO, environment | {"EMULATED_GPUS": "2"})
    with on_cpu():
        assert_allclose(found, solve(3, None, "ieee30-fuel", "fiwca").objective, 1e-6)
    assert min(used) > max(used) / 2


USES = {
    "power_flow": lambda: jaxopf.power_flow("ieee30", start="flat"),
    "evaluate": lambda: VALLEY.evaluate(VALLEY.upper),
    "solve": lambda: solve(2),
}
each_use = pytest.mark.parametrize("use", USES.values(), ids=USES)


def spoil_first_batch(monkeypatch, factor):
    factors = [factor]

    def spoilt(function):
        def call(*arguments):
            by = factors.pop() if factors else 1
            return jax.tree.map(lambda x: x * by if x.dtype == float else x, function(*arguments))

        return call

    monkeypatch.setattr(platforms, "_checked", set())
    monkeypatch.setattr(eager, "_in_chunks", spoilt(eager._in_chunks))
    monkeypatch.setattr(Evaluator, "__call__", spoilt(Evaluator.__call__))


@each_use
def test_a_gpu_that_differs_by_rounding_passes_in_silence(monkeypatch, use):
    spoil_first_batch(monkeypatch, 1 + 1e-9)
    use()
    assert len(platforms._checked) == 1


@each_use
@pytest.mark.parametrize("factor", [1.001, np.nan])
def test_a_gpu_that_differs_is_reported_once(monkeypatch, use, factor):
    spoil_first_batch(monkeypatch, factor)
    with pytest.warns(RuntimeWarning, match=r"and the CPU give different results.* against \S"):
        use()
    monkeypatch.setattr(platforms, "_first_difference", lambda *_: pytest.fail("checked again"))
    use()


def test_without_a_cpu_the_gpu_is_said_to_be_unchecked(environment):
    script = "import jaxopf; print(jaxopf.power_flow('ieee30', start='flat').converged)"
    alone = environment | {"JAX_PLATFORMS": "cuda"}
    finished = processes.run(["-c", script], alone, command=processes.COMMAND[:1])
    assert finished.stdout == "True\n"
    assert "not checked against the CPU" in finished.stderr
