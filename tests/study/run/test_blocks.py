"""Blocks of any size, on a CPU and on a stand-in for a GPU that has so much memory."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxopf
from jaxopf.study.run import blocks, runner
from jaxopf.study.run.devices import Devices
from jaxopf.study.run.searching import Search
from jaxopf.study.store.checkpoints import Checkpoints, Running, restored

OUT_OF_MEMORY = jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")


def solve(replications, out=None):
    size = {"replications": replications, "evaluations": 2000}
    return jaxopf.solve("ieee30-fuel", key=jax.random.key(0), out=out, **size)


def as_gpu(monkeypatch, memory=2**34):
    monkeypatch.setattr(Devices, "memory", lambda self: memory)


class Chunks(list):
    """The replications and first step of each chunk. `fault` may give an error to raise in one."""

    def fault(self, replications, step):
        return None

    def firsts(self):
        """The step at which each block was first seen."""
        return dict(reversed(self))


@pytest.fixture
def chunks(monkeypatch):
    seen, advance = Chunks(), Search.advance

    def spy(self, inputs, state, begin, end):
        replications = tuple(inputs.replication.tolist())
        if error := seen.fault(replications, begin):
            raise error
        seen.append((replications, begin))
        return advance(self, inputs, state, begin, end)

    monkeypatch.setattr(Search, "advance", spy)
    monkeypatch.setattr(runner, "CHUNK_SECONDS", 0)
    monkeypatch.setenv("JAXOPF_THREADS", "1")
    return seen


def interrupt(replications, out, chunks, monkeypatch):
    """Leaves a running checkpoint of the first block at step 3."""
    chunks.fault = lambda _, step: InterruptedError() if step == 3 else None
    with monkeypatch.context() as patch, pytest.raises(InterruptedError):
        patch.setattr(runner, "CHECKPOINT_SECONDS", 0)
        solve(replications, out)
    del chunks.fault
    chunks.clear()


def test_a_gpus_blocks_shrink_until_the_compiled_program_fits(chunks, monkeypatch):
    needs, measure = [], runner.program_bytes
    monkeypatch.setattr(runner, "program_bytes", lambda x: needs.append(measure(x)) or needs[-1])
    as_gpu(monkeypatch)
    whole = solve(10)
    assert chunks.firsts() == {tuple(range(10)): 0}
    chunks.clear()
    as_gpu(monkeypatch, max(needs))
    assert_allclose(solve(10).objective, whole.objective, rtol=1e-6)
    assert chunks.firsts() == {(0, 1, 2, 3, 4): 0, (5, 6, 7, 8, 9): 0}


def test_a_gpu_that_runs_out_goes_on_in_halves(chunks, monkeypatch):
    expected = solve(10)
    chunks.clear()
    as_gpu(monkeypatch)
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

    as_gpu(monkeypatch)
    monkeypatch.setattr(Search, "programs", fail)
    with pytest.raises(type(error)):
        solve(5)
    assert tried == sizes


def test_more_replications_on_a_gpu_compute_only_the_new(tmp_path, chunks, monkeypatch):
    as_gpu(monkeypatch)
    interrupt(10, tmp_path, chunks, monkeypatch)
    solve(15, tmp_path)
    assert chunks.firsts() == {tuple(range(10)): 3, (10, 11, 12, 13, 14): 0}
    chunks.clear()
    grown = solve(20, tmp_path)
    assert chunks.firsts() == {(15, 16, 17, 18, 19): 0}
    as_gpu(monkeypatch, None)
    assert_allclose(grown.objective, solve(20).objective, rtol=1e-6)


def test_a_cpu_resumes_a_part_of_a_block_bit_for_bit(tmp_path, chunks, monkeypatch):
    interrupt(2, tmp_path, chunks, monkeypatch)
    resumed = solve(4, tmp_path)
    assert chunks.firsts() == {(0, 1, 0, 0, 0): 3, (0, 1, 2, 3, 4): 0}
    assert_array_equal(resumed.controls, solve(4).controls)
    assert not (tmp_path / "checkpoints").exists()


def test_a_cpu_splits_a_larger_block(tmp_path, chunks, monkeypatch):
    with monkeypatch.context() as patch:
        as_gpu(patch)
        interrupt(10, tmp_path, chunks, monkeypatch)
    resumed = solve(8, tmp_path)
    assert chunks.firsts() == {(0, 1, 2, 3, 4): 3, (5, 6, 7, 5, 5): 3}
    assert_allclose(resumed.objective, solve(8).objective, rtol=1e-6)


def state_of(searches, step):
    """With three rows for each search, as a polish from three starts has."""
    rows = (100 * searches[:, None] + np.arange(3)).ravel()
    return {"rows": rows, "step": np.full((len(rows), 2), step), "none": np.zeros((len(rows), 0))}


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("deal", [blocks.in_place, blocks.packed])
def test_every_search_goes_on_once_from_its_furthest_state(tmp_path, seed, deal):
    random, checkpoints = np.random.default_rng(seed), Checkpoints(tmp_path)
    furthest = np.zeros(40, int)
    for first in random.choice(30, 6, replace=False):
        searches, step = first + np.arange(random.integers(1, 10)), int(random.integers(1, 4))
        running = Running.of(searches, state_of(searches, step), step, 2.0 * len(searches))
        checkpoints.save_running("polish", running)
        furthest[searches] = np.maximum(furthest[searches], step)
    wanted, saved = random.random(32) < 0.8, list(checkpoints.running("polish"))
    block, devices, dealt = random.integers(1, 9), random.integers(1, 4), []
    for step, searches in blocks.by_step(wanted, saved):
        for group in deal(searches, step, block, devices):
            kept = group.searches[group.kept]
            dealt.extend(kept)
            assert len(group.searches) == block * devices
            assert (furthest[kept] == step).all()
            assert deal is blocks.packed or (group.kept % block == kept % block).all()
            if step:
                state, seconds = restored(saved, group.searches, step, state_of(group.searches, 0))
                jax.tree.map(assert_array_equal, state, state_of(group.searches, step))
                assert_allclose(seconds, 2 * len(group.searches))
    assert sorted(dealt) == np.flatnonzero(wanted).tolist()


def test_a_state_of_another_shape_is_not_used():
    searches = np.arange(2)
    saved = [Running.of(searches, state_of(searches, 1), 1, 0.0)]
    for change in ({"step": np.ones((6, 3), int)}, {"rows": np.ones(6)}, {"new": np.ones(6)}):
        assert restored(saved, searches, 1, state_of(searches, 0) | change) is None
