"""Phase shifters and series capacitors as controls."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxopf
from jaxopf.grid.columns import Branch, Bus
from tests import ipopt
from tests.oracles import as_pypower, pypower_violation, run_pypower

FUEL = jaxopf.load_problem("ieee30-fuel")
DEVICES = FUEL.replace(
    phase_shifters=[{"branches": [[3, 1], [6, 9]], "min": -5, "max": 5}],
    series_capacitors=[{"branches": [[2, 5], [1, 3]], "min": 0, "max": 0.5}],
    limits={"branch": [{"branch": [1, 2], "rating": 90}]},
)


@pytest.fixture(scope="module")
def optimum():
    return ipopt.optimum(DEVICES)


def test_they_follow_the_other_controls():
    assert DEVICES.controls[:24] == FUEL.controls
    assert [(c.name, c.unit, c.row) for c in DEVICES.controls[24:]] == [
        ("Shift1-3", "deg", 1),
        ("Shift6-9", "deg", 10),
        ("Comp2-5", "share", 4),
        ("Comp1-3", "share", 1),
    ]


def test_they_relieve_a_line_and_pypower_agrees(optimum, tmp_path):
    best, point, _ = optimum
    assert best < ipopt.optimum(DEVICES.replace(phase_shifters=[], series_capacitors=[]))[0] - 1
    check = jaxopf.verify(point, DEVICES)
    assert check.feasible
    assert_allclose(check.objective, best, rtol=1e-8)
    case = check.solved_case()
    assert_allclose(case.branch[[1, 10], Branch.SHIFT], point[24:26])
    assert_allclose(case.branch[4, Branch.X], FUEL.case.branch[4, Branch.X] * (1 - point[26]))
    assert_allclose(run_pypower(as_pypower(case))["bus"][:, Bus.VA], check.va_deg[0], atol=1e-7)
    jaxopf.save_case(case, tmp_path / "best.m")
    assert_allclose(jaxopf.verify(tmp_path / "best.m", DEVICES).controls, point, atol=1e-12)


def test_verify_reads_them_as_papers_print_them(optimum):
    point = optimum[1]
    printed = dict(zip((control.name for control in FUEL.controls), point, strict=False))
    printed |= {"TCPS1-3 (rad)": np.radians(point[24]), "Shift11 (°)": point[25]}
    printed |= {"τ2-5 (%)": 100 * point[26], "TCSC2": point[27]}
    assert_allclose(jaxopf.verify(printed, DEVICES).controls, point)


@pytest.mark.slow
def test_the_polish_reaches_ipopts_optimum(optimum):
    options = {"key": jax.random.key(0), "replications": 5, "evaluations": 4000, "polish": True}
    result = jaxopf.solve(DEVICES, **options)
    assert_allclose(result.objective.min(), optimum[0], rtol=1e-6)
    assert pypower_violation(result.check.solved_case())[1] <= 1e-6


@pytest.mark.parametrize(
    ("key", "table", "message"),
    [
        ("phase_shifters", {"branches": [[1, 30]]}, r"phase_shifters\[1\]: .* buses 1 and 30"),
        ("phase_shifters", {"branches": [[1, 2], [2, 1]]}, "Shift1-2 is named more than once"),
        ("phase_shifters", {"min": 1}, "min, 1, is above max, 0.5"),
        ("series_capacitors", {"max": 50}, r"series_capacitors\[1\].max: should be less than 1"),
    ],
)
def test_faults_are_named(key, table, message):
    with pytest.raises(jaxopf.InputError, match=message):
        FUEL.replace(**{key: [{"branches": [[1, 2]], "min": 0, "max": 0.5} | table]})
