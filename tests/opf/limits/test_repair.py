"""The repair of ramps and stored energy, by which a search's schedules are made to fit."""

import numpy as np
from numpy.testing import assert_allclose

from jaxopf.check.point import check_point
from tests.ipopt import optimum
from tests.opf import samples

REPAIRED = {"energy", "final-energy", "simultaneous", "ramp"}


def repaired(problem, schedules):
    for limit in problem.features.limits:
        schedules = limit.repair(schedules)
    return np.asarray(schedules)


def broken(problem, schedule):
    """The slack's ramp is left to the penalty."""
    violated = check_point(problem, schedule).violated
    return {limit.kind for limit in violated if not limit.name.endswith("bus 1")}


def test_any_schedule_is_brought_within_the_limits_and_then_left_alone(tmp_path, float64):
    problem = samples.coupled(tmp_path)
    schedules = np.random.default_rng(0).uniform(problem.lower, problem.upper, (12, *problem.shape))
    assert set().union(*(broken(problem, each) for each in schedules)) >= REPAIRED
    once = repaired(problem, schedules)
    for schedule in once:
        assert not broken(problem, schedule) & {*REPAIRED, "control"}
    assert_allclose(repaired(problem, once), once, atol=1e-12)
    untouched = [
        c.kind not in ("charge", "discharge") and c.name != "Pg2" for c in problem.controls
    ]
    assert_allclose(once[..., untouched], schedules[..., untouched], rtol=0)


def test_the_optimum_needs_no_repair(tmp_path, float64):
    problem = samples.coupled(tmp_path)
    _, point, _ = optimum(problem)
    assert_allclose(repaired(problem, point[None])[0], point, atol=1e-4)
