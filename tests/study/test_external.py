"""Optimisers from outside JAX, on one function so that they share one compiled evaluation."""

# ruff: noqa: NPY002

import contextlib
import functools
import io
import json
import random
import sys
import warnings

import jax
import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal

import jaxopf
from jaxopf import External, InputError, Status
from jaxopf.report import records, terminal
from jaxopf.study.engine import external

SMALL = {"key": jax.random.key(0), "replications": 3, "evaluations": 130}
BOWL = jaxopf.Function(
    lambda x: (x**2).sum(), [-5] * 3, 5, constraints=lambda x: 1 - x[0] - x[1], name="bowl"
)


def sampling(objective, bounds, budget, seed, width=1.0):
    """It draws from both global generators, seeds neither, and never stops."""
    while True:
        objective(width * np.random.normal(size=len(bounds)) + random.random())


def logging_to(log, batch=None):
    def logged(objective, bounds, budget, seed):
        rng, log[seed] = np.random.default_rng(seed), []
        while True:
            points = rng.uniform(-6, 6, (batch, 3) if batch else 3)
            log[seed].append([points, None])
            log[seed][-1][1] = objective(points)

    return logged


@pytest.mark.parametrize("batch", [None, 40])
def test_the_budget_the_best_point_and_the_history_are_those_of_what_it_asked(batch):
    log = {}
    result = jaxopf.solve(BOWL, External(optimiser=logging_to(log, batch), penalty=7), **SMALL)
    assert result.evaluations.tolist() == [130] * 3
    for k, calls in enumerate(log.values()):
        points = np.vstack([points for points, _ in calls]).clip(-5, 5)[:130]
        objective, excess = (points**2).sum(axis=1), np.maximum(1 - points[:, :2].sum(axis=1), 0)
        told = np.hstack([values for _, values in calls[:-1]])
        assert len(told) == (120 if batch else 130)
        assert_allclose(told, (objective + 7 * excess)[: len(told)])
        feasible = np.where(excess > 0, np.inf, objective)
        assert_array_equal(result.controls[k], points[feasible.argmin()])
        best = np.minimum.accumulate(feasible)[result.history_evaluations - 1]
        assert_allclose(result.history[k], best)


@pytest.mark.parametrize("handling", ["rules", "epsilon"])
def test_under_the_rules_any_feasible_point_beats_a_far_infeasible_one(handling):
    told = []

    def two_points(objective, bounds, budget, seed):
        objective(np.tile([4.0, 4, 4], (60, 1)))
        told.extend(objective([[5, 5, 5], [0, 0, 0], [np.nan, 0, 0]]))

    with pytest.warns(RuntimeWarning, match="NaN"):
        result = jaxopf.solve(BOWL, External(optimiser=two_points, constraints=handling), **SMALL)
    assert told[0] == 75 < told[1] < told[2] < np.inf
    assert "spent less than their budget" in jaxopf.Comparison([result]).caveats[0]


def test_the_penalty_comes_from_the_first_points_that_did_not_fail_and_then_stays():
    told = []

    def lost_at_first(objective, bounds, budget, seed):
        objective(np.full((50, 3), np.nan))
        objective(np.tile([2.0, 2, 2], (50, 1)))
        told.extend(objective([0, 0, 0]) for _ in range(30))

    with pytest.warns(RuntimeWarning, match="NaN"):
        jaxopf.solve(BOWL, lost_at_first, **SMALL)
    assert_allclose(told, 12)  # the typical objective, for a violation of 1


def test_single_points_are_batched_across_replications(monkeypatch):
    sizes, evaluate = [], external.ExternalSearch._evaluated

    def spy(self, subproblem, points):
        sizes.append(len(points))
        return evaluate(self, subproblem, points)

    monkeypatch.setattr(external.ExternalSearch, "_evaluated", spy)
    jaxopf.solve(BOWL, sampling, **SMALL)
    assert sizes == [3] * 130


def test_seeds_repeat_whatever_runs_beside_and_the_callers_generators_are_untouched():
    np.random.seed(1)
    random.seed(1)
    expected = np.random.normal(size=2)[1], random.random()
    np.random.seed(1)
    random.seed(1)
    np.random.normal()  # which keeps a second number for later
    together = jaxopf.solve(BOWL, sampling, **SMALL)
    assert (np.random.normal(), random.random()) == expected
    alone = jaxopf.solve(BOWL, External(optimiser=sampling, at_once=1), **SMALL)
    assert_array_equal(together.controls, alone.controls)
    assert len(set(together.objective)) == 3


def test_what_one_sets_by_with_reaches_neither_the_others_nor_the_caller():
    def settings():
        names = "enable_x64", "default_device", "disable_jit", "transfer_guard_host_to_device"
        return [getattr(jax.config, f"jax_{n}") for n in names], sys.stdout, warnings.filters[:]

    met, kept = [], []

    def particular(objective, bounds, budget, seed):
        met.append(settings())
        rng = np.random.default_rng(seed)
        with (
            jax.enable_x64(False),
            jax.default_device("cpu"),
            jax.disable_jit(),
            jax.transfer_guard("disallow"),
            contextlib.redirect_stdout(io.StringIO()),
            warnings.catch_warnings(action="ignore"),
        ):
            own = settings()
            while True:
                objective(rng.uniform(-6, 6, 3))
                kept.append(settings() == own)

    before = settings()
    result = jaxopf.solve(BOWL, particular, **SMALL)
    assert settings() == before
    assert met[0] == met[1] == met[2] and kept == [True] * 390
    assert_array_equal(result.objective, jaxopf.solve(BOWL, logging_to({}), **SMALL).objective)


@pytest.mark.parametrize("error", [ZeroDivisionError("no"), SystemExit(1)])
def test_an_error_costs_only_its_own_replication(error, tmp_path):
    seeds = {}
    sound = jaxopf.solve(BOWL, logging_to(seeds), **SMALL)

    def fragile(objective, bounds, budget, seed):
        if seed == list(seeds)[1]:
            objective([2, 2, 2])
            raise error
        logging_to({})(objective, bounds, budget, seed)

    with pytest.warns(RuntimeWarning, match="fragile stopped on an error in replication 1"):
        jaxopf.solve(BOWL, fragile, out=tmp_path, **SMALL)
    result = jaxopf.load_result(tmp_path)
    assert result.status == [Status.FEASIBLE, Status.FAILED, Status.FEASIBLE]
    assert result.objective.tolist() == [sound.objective[0], 12, sound.objective[2]]
    assert result.errors[1].startswith(f"{type(error).__name__} in test_external.py, line")
    assert "stopped on an error" in jaxopf.Comparison([result]).caveats[0]
    assert result.errors[1] in (tmp_path / "replications.csv").read_text()


def test_an_optimiser_that_evaluates_nothing_has_no_feasible_point(tmp_path):
    with pytest.warns(RuntimeWarning, match="a point of 24 numbers"):
        result = jaxopf.solve("ieee30-fuel", lambda f, *_: f([1]), out=tmp_path, **SMALL)
    assert result.status == [Status.FAILED] * 3
    assert np.isinf(result.objective).all()
    assert "violating point" not in terminal.result_text(result)
    assert json.loads(records.as_json(records.result_record(result)))["best"]["feasible"] is False


def test_one_that_swallows_the_end_of_its_budget_is_left_behind():
    def stubborn(objective, bounds, budget, seed):
        while True:
            with contextlib.suppress(BaseException):
                objective(np.random.uniform(*bounds.T))

    result = jaxopf.solve(BOWL, stubborn, **SMALL)
    assert (result.evaluations.tolist(), result.errors) == ([130] * 3, {})


def test_a_folder_runs_only_what_it_lacks_and_refuses_an_edit(tmp_path):
    log = {}
    whole = jaxopf.solve(BOWL, logging_to(log), **SMALL)
    seeds = list(log)
    jaxopf.solve(BOWL, logging_to({}), out=tmp_path, **SMALL | {"replications": 2})
    log.clear()
    assert_array_equal(
        jaxopf.solve(BOWL, logging_to(log), out=tmp_path, **SMALL).history, whole.history
    )
    assert list(log) == [0, seeds[2]]  # zero is the seed of the probe

    def logged(objective, bounds, budget, seed):
        sampling(objective, bounds, budget, seed)

    with pytest.raises(InputError, match="'logged' has been edited"):
        jaxopf.solve(BOWL, logged, out=tmp_path, **SMALL)


def test_start_target_record_and_a_sweep_of_options():
    def from_start(objective, bounds, budget, seed, start, width=1.0):
        objective(start)
        sampling(objective, bounds, budget, seed, width)

    steered = {"start": [[3, 3, 3], [0.5, 0.5, 0]], "target": 0.5, "record": True}
    swept = jaxopf.sweep(BOWL, from_start, {"width": [1, 2]}, **steered, **SMALL)
    assert swept.labels == ["from_start width=1", "from_start width=2"]
    for result in swept:
        assert result.evaluations.tolist() == [2] * 3
        # Each is half their distance from the centre, and the box's diagonal is 10 sqrt(3).
        assert_allclose(np.nanmax(result.record["diversity"]), np.sqrt(21.5 / 300) / 2)


@pytest.mark.parametrize(
    "name",
    [
        "mealpy:WOA.OriginalWOA",
        "mealpy:TLO.OriginalTLO",
        "pymoo:ga.GA",
        "pymoo:cmaes.CMAES",
        "scipy:differential_evolution",
        "scipy:dual_annealing",
        "scipy:minimize",
    ],
)
def test_each_library_spends_its_budget_repeats_and_takes_a_start(name):
    pytest.importorskip(name.partition(":")[0])
    algorithm, effort = External(optimiser=name, population=10), SMALL | {"evaluations": 305}
    result = jaxopf.solve(BOWL, algorithm, **effort)
    assert (result.label, result.errors, result.evaluations.tolist()) == (name, {}, [305] * 3)
    assert result.objective.min() < 2 and len(set(result.objective)) == 3
    alone = jaxopf.solve(BOWL, algorithm.replace(at_once=1), **effort | {"replications": 2})
    assert_array_equal(alone.controls, result.controls[:2])
    started = jaxopf.solve(BOWL, algorithm, start=[0.5, 0.5, 0], target=0.51, **effort)
    assert (started.evaluations <= 11).all()


def test_mealpy_has_as_many_epochs_as_the_budget_pays_for():
    mealpy, epochs = pytest.importorskip("mealpy"), []

    class Teaching(mealpy.TLO.OriginalTLO):  # two evaluations for each member and epoch
        def evolve(self, epoch):
            epochs.append((epoch, self.epoch))
            super().evolve(epoch)

    result = jaxopf.solve(BOWL, Teaching(pop_size=10), **SMALL | {"evaluations": 410})
    assert (result.label, result.settings["population"]) == ("Teaching", 10)
    assert epochs[-1] == (20, 20)


def test_a_mealpy_object_keeps_settings_that_mealpy_does_not_know_of():
    mealpy, seen = pytest.importorskip("mealpy"), set()

    class Whale(mealpy.WOA.OriginalWOA):
        def __init__(self, alpha=1, **others):
            super().__init__(**others)
            self.alpha = alpha

        def evolve(self, epoch):
            seen.add(self.alpha)
            super().evolve(epoch)

    jaxopf.solve(BOWL, Whale(alpha=9, pop_size=10), **SMALL)
    assert seen == {9}
    # This one checks a setting against its epochs.
    result = jaxopf.solve(
        BOWL, "mealpy:CRO.OCRO", **SMALL | {"replications": 1, "evaluations": 6000}
    )
    assert (result.errors, result.evaluations.tolist()) == ({}, [6000])


def test_settings_reach_the_optimiser_or_are_refused():
    sizes = []

    def sized(objective, bounds, budget, seed, population=7):
        sizes.append(population)

    for algorithm in (sized, External(optimiser=sized, population=9)):
        jaxopf.solve(BOWL, algorithm, **SMALL | {"replications": 1})
    assert sizes == [7, 9]
    locking = External(optimiser=functools.partial(scipy.optimize.minimize, method="COBYQA"))
    assert (locking.label, locking.at_once) == ("scipy:minimize", 1)
    with pytest.raises(InputError, match="from the setting population"):
        External(optimiser="scipy:differential_evolution", options={"popsize": 5})


def test_a_folder_notices_that_a_late_error_was_mended(tmp_path):
    def late(objective, bounds, budget, seed):
        objective(np.ones((450, 3)))
        raise ValueError

    effort = SMALL | {"evaluations": 500, "out": tmp_path}
    with pytest.warns(RuntimeWarning):
        jaxopf.solve(BOWL, late, **effort)
    with pytest.warns(jaxopf.InputWarning, match="they are not run again"):
        jaxopf.solve(BOWL, late, **effort)

    def late(objective, bounds, budget, seed):
        objective(np.ones((450, 3)))

    with pytest.raises(InputError, match="'late' has been edited"):
        jaxopf.solve(BOWL, late, **effort)


def test_objects_and_functions_of_the_libraries_in_one_comparison():
    ga = pytest.importorskip("pymoo.algorithms.soo.nonconvex.ga")
    found = jaxopf.compare(BOWL, [ga.GA(pop_size=20), scipy.optimize.direct, sampling], **SMALL)
    assert found.labels == ["pymoo:ga.GA", "scipy:direct", "sampling"]
    assert [row["evaluations"] for row in found.summary()] == [130] * 3
    (caveat,) = found.caveats  # DIRECT draws no random numbers
    assert "2 of scipy:direct's 3 replications are IDENTICAL" in caveat


@pytest.mark.slow
def test_on_a_grid_a_library_ends_feasible_near_the_optimum():
    pytest.importorskip("pymoo")
    result = jaxopf.solve("ieee30-fuel", "pymoo:de.DE", **SMALL | {"evaluations": 10_000})
    assert result.feasible.all() and result.check.feasible
    assert_allclose(result.objective, 798.8773, rtol=2e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: External(optimiser=lambda f, bounds: 0), r"\(objective, bounds, budget, seed\)"),
        (lambda: External(optimiser=sampling).replace(widht=2), "widht"),
        (lambda: External(optimiser="scipy:direkt"), "Did you mean 'direct'"),
        (lambda: External(optimiser="scipy:direct", options={"epz": 1}), "Did you mean 'eps'"),
        (lambda: External(optimiser=scipy.optimize.brute), "call it in a function"),
        (lambda: External(optimiser="nowhere:x"), "no optimiser 'nowhere:x'"),
        (lambda: jaxopf.solve(BOWL, sampling, start=[0, 0, 0], **SMALL), "takes no argument start"),
        (lambda: jaxopf.solve(BOWL, sampling, record=len, **SMALL), "only record=True"),
        (lambda: jaxopf.run(BOWL, sampling, SMALL["key"]), "not written in JAX"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_options_that_can_be_read_only_once_are_kept():
    def stepping(objective, bounds, budget, seed, step=1):
        objective(step * bounds[:, 0])

    given = zip(["step"], [2], strict=True)
    assert jaxopf.External(optimiser=stepping, options=given).options == (("step", 2),)
