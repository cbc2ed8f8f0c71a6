"""Blocks of any size."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxopf
from jaxopf.study.engine import blocks, runner
from jaxopf.study.engine.blocks import Running, restored
from jaxopf.study.store.checkpoints import Checkpoints
from tests.study.engine.chunks import interrupt, watch


def solve(replications, out=None):
    size = {"replications": replications, "evaluations": 2000}
    return jaxopf.solve("ieee30-fuel", key=jax.random.key(0), out=out, **size)


def test_a_cpu_resumes_a_part_of_a_block_bit_for_bit(tmp_path, monkeypatch):
    chunks = watch(monkeypatch)
    interrupt(lambda: solve(2, tmp_path), chunks, monkeypatch)
    resumed = solve(4, tmp_path)
    assert chunks.firsts() == {(0, 1, 0, 0, 0): 3, (0, 1, 2, 3, 4): 0}
    assert_array_equal(resumed.controls, solve(4).controls)
    assert not (tmp_path / "checkpoints").exists()


@pytest.mark.parametrize("cost", [0.1, 3, 60])
def test_checkpoints_take_a_few_per_cent_of_the_time_at_most(tmp_path, monkeypatch, cost):
    """By a made-up clock, on which a checkpoint takes `cost` seconds."""
    chunks, saved = watch(monkeypatch), []
    step = max(1, cost)
    clock = iter(np.arange(10**5) * 1e-9)
    now = lambda: step * len(chunks) + cost * len(saved) + next(clock)  # noqa: E731
    monkeypatch.setattr(runner, "time", type("time", (), {"perf_counter": now}))
    monkeypatch.setattr(Checkpoints, "save_running", lambda *_: saved.append(len(chunks)))
    solve(2, tmp_path)
    assert len(saved) > 1
    assert cost / (step * np.diff(saved).min()) <= 0.025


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
