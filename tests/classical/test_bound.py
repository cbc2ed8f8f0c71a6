import math

import numpy as np
import pytest

from jaxopf import InputError, load_case, load_problem, lower_bound
from jaxopf.check.point import check_point
from jaxopf.classical import bound
from jaxopf.classical.bound import conic
from jaxopf.grid.columns import Branch, Bus, Gen
from jaxopf.study.results.optima import KNOWN_OPTIMA
from tests.ipopt import optimum
from tests.opf import samples

SLOW = pytest.mark.slow
PAST = 0.98e-6  # p.u.; nearly all that a feasible point may exceed a limit by


@pytest.mark.parametrize(
    ("name", "exceeds"),
    [
        ("ieee30-fuel", 798.865),
        ("ieee57-fuel", 41670),
        ("ieee30-multifuel", 646.7),
        ("ieee30-valve", 912),
        ("ieee30-voltage", 812),
        ("ieee30-emission", 11177),
        pytest.param("ieee30-secure", 798.865, marks=SLOW),
        pytest.param("ieee30-day", 13345, marks=SLOW),
    ],
)
def test_it_lies_just_below_the_known_optimum(name, exceeds):
    assert exceeds < lower_bound(name) < KNOWN_OPTIMA[name].optimum


def test_it_meets_pglibs_baseline_where_the_cone_relaxation_is_far_below():
    assert lower_bound("pglib_opf_case30_ieee") == pytest.approx(8208.5, abs=0.1)


def random_problem(rng):
    """Four buses with a shifter, a tap, shunts, a dispatchable load and costs of any shape."""
    case = samples.shared_bus([])
    bus, branch = case.bus.copy(), case.branch.copy()
    bus[2:, [Bus.GS, Bus.BS]], branch[:, Branch.SHIFT] = rng.uniform(0, 5, 2), rng.uniform(-2, 2, 4)
    gen = np.vstack([case.gen, [4, 0, 0, 0, -8, 1, 100, 1, 0, -10]])
    gen[:3, [Gen.QMIN, Gen.QMAX]], gen[0, Gen.PMAX] = (-np.inf, np.inf), np.inf

    def cost(linear):
        if rng.random() < 0.3:
            points = np.column_stack([[-20, 10, 30, 60], np.cumsum(rng.uniform(0, 500, 4))])
            return [1, 0, 0, 4, *points.ravel()]
        cubic = rng.choice([0, 1e-4])
        return [2, 0, 0, 4, cubic, rng.uniform(-0.02, 0.05), linear, 7, 0, 0, 0, 0]

    gencost = [cost(rng.uniform(5, 20)) for _ in range(4)] + [cost(0.1) for _ in range(4)]
    terms = [
        {"term": "loss"},
        {"term": "voltage-deviation"},
        {
            "term": "valve-point",
            "generators": [{"bus": 2, "unit": 1, "amplitude": 40, "frequency": 0.1}],
        },
        {
            "term": "multi-fuel",
            "generators": [
                {"bus": 2, "unit": 2, "pieces": [{"up_to": 20, "cost": [9, 90]}, {"cost": [5, 0]}]}
            ],
        },
        {
            "term": "emission",
            "generators": [{"bus": 2, "unit": 1, "polynomial": [3, -2, 1], "scale": 1, "rate": 3}],
        },
    ]
    objective = [t | {"weight": rng.uniform(0, 20)} for t in terms if rng.random() < 0.5]
    return load_problem(
        {
            "case": case.replace(
                bus=bus, gen=gen, branch=branch, gencost=gencost[: rng.choice([4, 8])]
            ),
            "taps": [{"branches": [[1, 3]], "min": 0.95, "max": 1.05}],
            "shunts": [{"buses": [4], "min": -5, "max": 10, "replace": bool(rng.integers(2))}],
            "limits": {"flow": str(rng.choice(["apparent", "active", "current"]))},
            "objective": [{"term": "fuel"}, *objective],
        }
    )


def closed_in(problem, check, rng, room):
    """The problem with each limit `room` from the point. A negative room puts the point past it."""
    case, base = problem.case, problem.case.base_mva
    bus, gen, branch = case.bus.copy(), case.gen.copy(), case.branch.copy()

    def around(value, unit):
        sign = rng.choice([-1, 1], np.shape(value))
        return np.sort([value + sign * room * unit, value - sign * (abs(room) + 1e-5) * unit], 0).T

    bus[:, [Bus.VMIN, Bus.VMAX]] = around(check.vm[0], 1)
    ripple_free = [0, 2]  # a ripple would move with Pmin
    gen[ripple_free, Gen.PMIN], gen[ripple_free, Gen.PMAX] = around(
        check.gen_p[0, ripple_free], base
    ).T
    gen[0, [Gen.QMIN, Gen.QMAX]] = around(check.gen_q[0, 0], base)
    branch[:, Branch.RATE_A] = check.branch_flow[0] + room * base
    across = check.va_deg[0, case.topology.from_bus] - check.va_deg[0, case.topology.to_bus]
    branch[:, [Branch.ANGLE_MIN, Branch.ANGLE_MAX]] = around(across, np.degrees(1))
    (tap,), (shunt,) = problem.settings.taps, problem.settings.shunts
    ranges = around(check.controls[-2], 1), around(check.controls[-1], base)
    tap, shunt = (
        table.model_dump() | {"min": low, "max": high}
        for table, (low, high) in zip((tap, shunt), ranges, strict=True)
    )
    return problem.replace(
        case=case.replace(bus=bus, gen=gen, branch=branch), taps=[tap], shunts=[shunt]
    )


@pytest.mark.filterwarnings("ignore:.*look like tap limits")
@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(k, marks=SLOW) for k in range(2, 20))])
def test_no_feasible_point_is_below_it_however_early_the_solver_stops(seed, monkeypatch):
    """Limits that close in on a point make it the optimum, so any flaw would show."""
    rng = np.random.default_rng(seed)
    loose = random_problem(rng)
    point = samples.random_points(loose, 1, seed)[0]
    for room in (0.02, -PAST):
        problem = closed_in(loose, check_point(loose, point), rng, room)
        check = check_point(problem, point)
        assert check.feasible
        for iterations in (0, 1, 3, 6, 10, 200):
            monkeypatch.setattr(conic, "MOST_ITERATIONS", iterations)
            assert -math.inf < lower_bound(problem) <= check.objective


@pytest.mark.parametrize("noise", [1e-6, 1e-3, 1, math.nan])
def test_wrong_multipliers_only_loosen_it(noise, monkeypatch):
    problem = load_problem(samples.shared_bus([]))
    solve, rng, tight = conic._solve, np.random.default_rng(0), lower_bound(problem)

    def spoilt(*program):
        z = solve(*program)
        return z + noise * rng.normal(size=len(z))

    monkeypatch.setattr(conic, "_solve", spoilt)
    assert -math.inf < lower_bound(problem) < tight


@pytest.mark.parametrize(
    "limits",
    [
        {"flow": "apparent", "branch": [{"branch": [1, 3], "rating": 50}]},
        {"flow": "active", "branch": [{"branch": [1, 3], "rating": 45}]},
        {"flow": "current", "branch": [{"branch": [1, 3], "rating": 45}]},
        {"branch": [{"branch": [1, 3], "angle_min": -30, "angle_max": 1.9}]},
        {"branch": [{"branch": [3, 1], "angle_min": -1.9, "angle_max": 30}]},
    ],
)
def test_a_branch_limit_raises_it_towards_ipopts_optimum(limits):
    free = load_problem(samples.shared_bus([]))
    limited = free.replace(limits=limits)
    least, dearer = optimum(free)[0], optimum(limited)[0]
    assert least + (dearer - least) / 2 < lower_bound(limited) < dearer


@SLOW
def test_an_awkward_grid_and_its_loss():
    problem = samples.awkward().replace(limits={}, taps=[], shunts=[])
    for each in (problem, problem.replace(objective=[{"term": "loss"}])):
        best = optimum(each)[0]
        assert 0.99 * best < lower_bound(each) < best


def test_periods_add_up_with_their_loads_and_renewables(tmp_path):
    (tmp_path / "day.csv").write_text("load,sun\n0.6,1\n1.1,0.3\n")
    problem = load_problem(
        {
            "case": samples.shared_bus([]),
            "periods": {"profiles": str(tmp_path / "day.csv"), "load": "load", "hours": 0.5},
            "renewables": [
                {"buses": [3], "capacity_mw": 90, "profile": "sun", "curtail": True},
                {"buses": [4], "capacity_mw": 5, "profile": "sun"},
            ],
        }
    )
    best = optimum(problem)[0]
    assert best - 0.05 < lower_bound(problem) < best


def test_scenarios_count_by_their_probabilities(tmp_path):
    def bound_of(rows, **keys):
        (tmp_path / "cases.csv").write_text("load,p\n" + rows)
        periods = {"profiles": str(tmp_path / "cases.csv"), "load": "load"} | keys
        return lower_bound({"case": samples.shared_bus([]), "periods": periods})

    expected = 0.25 * bound_of("0.6,1") + 0.75 * bound_of("1.1,1")
    assert bound_of("0.6,0.25\n1.1,0.75", probability="p") == pytest.approx(expected)
    assert bound_of("0.6,0.99\n9,0.01", probability="p") == math.inf


def test_it_proves_that_nothing_is_feasible():
    case = samples.shared_bus([])
    cut_off = [{"branch": ends, "rating": 40} for ends in ([1, 3], [2, 4])]
    assert lower_bound({"case": case, "limits": {"branch": cut_off}}) == math.inf


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"phase_shifters": [{"branches": [[2, 4]], "min": -3, "max": 3}]}, "phase_shifters"),
        ({"series_capacitors": [{"branches": [[2, 4]], "min": 0, "max": 0.3}]}, "series_capac"),
        ({"dgs": [{"min": 0, "max": 3}]}, "dgs"),
        ({"objective": [{"term": "l-index"}]}, "the term l-index"),
        ({"case": "case_ACTIVSg500"}, "500 buses"),
    ],
)
def test_it_says_why_there_is_none(changes, cause):
    with pytest.raises(InputError, match=f"no lower bound, since .*{cause}"):
        lower_bound({"case": load_case("ieee30")} | changes)


def test_storage_and_own_terms_are_refused_and_own_limits_dropped():
    problem = load_problem(samples.shared_bus([]))
    with pytest.raises(InputError, match="does not model storage"):
        lower_bound("ieee30-storage")
    with pytest.raises(InputError, match="your own term 'rebate'"):
        lower_bound(problem.with_term("rebate", lambda flow: -flow.gen_p[0]))
    limited = problem.with_limit("cap", lambda flow: flow.gen_p[0], upper=1)
    assert lower_bound(limited) == lower_bound(problem)


@pytest.mark.parametrize(
    ("name", "known", "cause"),
    [
        ("CONTROLS", bound.CONTROLS - {"tap"}, "the control T6-9"),
        ("TABLES", bound.TABLES | {"taps": {"branches", "min"}}, r"taps\.max"),
    ],
)
def test_a_feature_that_it_has_not_heard_of_is_refused(name, known, cause, monkeypatch):
    monkeypatch.setattr(bound, name, known)
    with pytest.raises(InputError, match=f"does not model {cause}"):
        lower_bound("ieee30-fuel")
